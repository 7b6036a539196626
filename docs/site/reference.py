"""The API reference: a page for each name that docs/api.md lists, made from its docstring."""

import functools
import inspect
import re
import shutil
import sys
from pathlib import Path

import bayesgum

FOLDER = "build/api"
NAME = re.compile(r"`([\w.]+)`(?=,| \|\n)")


def find(name):
    """Return an exported object, or else the class of this name that some function returns."""
    if name.partition(".")[0] in bayesgum.__all__:
        return f"bayesgum.{name}", functools.reduce(getattr, name.split("."), bayesgum)
    modules = [module for key, module in sys.modules.items() if key.startswith("bayesgum.")]
    classes = {getattr(module, name, None) for module in modules}
    (found,) = (kind for kind in classes if inspect.isclass(kind) and ">>>" in (kind.__doc__ or ""))
    return f"{found.__module__}.{name}", found


def write_pages(app):
    folder = Path(app.srcdir, FOLDER)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for name in NAME.findall(Path(app.srcdir, "docs/api.md").read_text(encoding="utf-8")):
        path, item = find(name)
        if not inspect.isclass(item):
            directive = f".. autofunction:: {path}"
        else:
            # Users call only these constructors. The other classes come from functions.
            signature = "" if item in (bayesgum.Model, bayesgum.Compact) else "()"
            directive = f".. autoclass:: {path}{signature}\n   :members:"
            if item.__name__ in ("Quantity", "ComplexQuantity"):
                directive += "\n   :inherited-members:"
        text = f":orphan:\n\n{name}\n{'=' * len(name)}\n\n{directive}\n"
        (folder / f"{page_name(name)}.rst").write_text(text, encoding="utf-8")


def page_name(name):
    # Some file systems cannot tell `compact` from `Compact`.
    return f"class-{name}" if name[0].isupper() else name


def link_names(app, page, source):
    if page == "docs/api":
        source[0] = NAME.sub(lambda m: f"[{m[0]}](/{FOLDER}/{page_name(m[1])}.rst)", source[0])


def skip_internal_members(app, what, name, member, skip, options):
    """Public members have an example. The others only serve bayesgum's own layers."""
    return skip or ">>>" not in (getattr(member, "__doc__", None) or "")


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("source-read", link_names)
    app.connect("autodoc-skip-member", skip_internal_members)
