"""The examples that come with the package."""

from __future__ import annotations

import re
from pathlib import Path

from bayesgum._util.atomic import replace_atomically
from bayesgum.errors import BayesGumError, suggestion


def _folder() -> Path:
    package = Path(__file__).parents[1]
    # A wheel has them inside the package; a checkout has them beside it.
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"


def examples() -> dict[str, str]:
    """Each example's title, by name."""
    titles = {}
    for path in sorted(
        [*_folder().glob("*.toml"), *_folder().glob("*.ipynb")],
        key=lambda p: (p.suffix != ".toml", p.name),
    ):
        found = re.search(
            r'^title = "(.*)"|"# (.*?)(?:\\n)?"', path.read_text(encoding="utf-8"), re.MULTILINE
        )
        titles[path.stem] = (found[1] or f"Notebook: {found[2]}") if found else ""
    return titles


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy an example and the files that it reads. No file of the user's is overwritten."""
    name = name.removesuffix(".toml").removesuffix(".ipynb")
    if name not in examples():
        raise BayesGumError(f"there is no example '{name}'. {suggestion(name, examples())}")
    main = next(
        path for suffix in (".toml", ".ipynb") if (path := _folder() / f"{name}{suffix}").exists()
    )
    names = dict.fromkeys(
        [main.name, *re.findall(r'file = "([^"]+)"', main.read_text(encoding="utf-8"))]
    )
    contents = {folder / each: (_folder() / each).read_bytes() for each in names}
    for path, data in contents.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == data):
            raise BayesGumError(
                f"{path} exists already, and differs. Move it, or choose another folder."
            )
    for path, data in contents.items():
        with replace_atomically(path) as temporary:
            temporary.write_bytes(data)
    return list(contents)
