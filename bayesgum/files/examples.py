"""The examples that come with the package."""

from __future__ import annotations

import re
from pathlib import Path

from bayesgum._util.atomic import write_atomically
from bayesgum.errors import BayesGumError, suggestion

#: A model file's title, or the first heading in a notebook's JSON.
_TITLE = re.compile(r'^title = "(.*)"|"# (.*?)(?:\\n)?"', re.MULTILINE)
#: A table that a model file names, or that a notebook reads.
_TABLE = re.compile(r'(?:file = |read_table\(\\)"([^"\\]+)')


def _find_folder() -> Path:
    package = Path(__file__).parents[1]
    # A wheel has them inside the package; a checkout has them beside it.
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"


def list_examples() -> dict[str, str]:
    """Return each example's title by its name: the model files first, and then the notebooks."""
    folder, titles = _find_folder(), {}
    for path in [*sorted(folder.glob("*.toml")), *sorted(folder.glob("*.ipynb"))]:
        found = _TITLE.search(path.read_text(encoding="utf-8"))
        titles[path.stem] = (found[1] or f"Notebook: {found[2]}") if found else ""
    return titles


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy an example and the files that it reads. No file of the user's is overwritten."""
    name = name.removesuffix(".toml").removesuffix(".ipynb")
    if name not in list_examples():
        raise BayesGumError(f"there is no example '{name}'. {suggestion(name, list_examples())}")
    source = _find_folder()
    main = next(path for x in (".toml", ".ipynb") if (path := source / f"{name}{x}").exists())
    tables = _TABLE.findall(main.read_text(encoding="utf-8"))
    contents = {folder / file: (source / file).read_bytes() for file in [main.name, *tables]}
    for path, data in contents.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == data):
            raise BayesGumError(
                f"{path} exists already, and differs. Move it, or choose another folder."
            )
    for path, data in contents.items():
        write_atomically(path, data)
    return list(contents)
