"""`python -m bayesgum`."""

from bayesgum.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
