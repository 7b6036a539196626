"""Sphinx's settings. `make docs` builds the site from the README, these pages and the notebooks.

The site needs no network: mathematics becomes MathML, and the theme brings its own files.
"""

import json
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from pygments.lexers import PythonLexer, TextLexer

import bayesgum

sys.path.insert(0, str(Path(__file__).with_name("site")))

project, release = "bayesgum", bayesgum.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "reference"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "build/api/*.rst", "examples/*.ipynb"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode, nb_execution_in_temp, nb_execution_raise_on_error = "force", True, True
nb_execution_timeout, nb_merge_streams = 300, True

autodoc_typehints, add_module_names = "none", False
numpydoc_show_class_members = False
default_role, smartquotes = "literal", False

html_theme, html_title = "furo", f"bayesgum {release}"
html_static_path, html_css_files = ["site/manual.css"], ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False


def add_contents(app, name, source):
    """Make the site's menu from the README's tables of pages, so that there is only one list."""
    if name == root_doc:
        manual = source[0].partition("\n## Manual\n")[2]
        for caption, table in re.findall(r"(?m)^\| ([^|\[]+) \|.*\n\|-.*\n((?:\|.*\n)+)", manual):
            pages = re.findall(r"(?m)^\| \[(.*?)\]\((.*?)\.\w+\)", table)
            entries = "\n".join(f"{title} <{page}>" for title, page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def supply_tables(app, name, source):
    """Begin each notebook with a hidden cell that copies the examples' tables to where it runs."""
    if name.startswith("examples/"):
        notebook, tables = json.loads(source[0]), Path(app.srcdir, "examples").glob("*.csv")
        lines = ["import shutil\n", *(f"_ = shutil.copy({str(path)!r}, '.')\n" for path in tables)]
        cell = {"cell_type": "code", "id": "tables", "execution_count": None, "outputs": []}
        notebook["cells"].insert(
            0, {**cell, "metadata": {"tags": ["remove-cell"]}, "source": lines}
        )
        source[0] = json.dumps(notebook)


def write_mathml(translator, node):
    is_block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext(), as_block=is_block)
    translator.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def add_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.add_lexer("toml", PythonLexer)  # That of TOML refuses the Greek names of model files.
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("source-read", supply_tables)
    app.connect("build-finished", add_front_page)
