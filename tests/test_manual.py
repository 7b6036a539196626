"""Every code block of the manual runs, prints what it shows, and the manual names everything.

A block or a notebook's cell must give exactly the warnings that it announces, with a comment such
as `# warns: nonlinear, no_variance`.
"""

import contextlib
import doctest
import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import bayesgum as bg
from bayesgum import cli
from bayesgum.files import equations, functions, inputs, observations, recipes, settings
from bayesgum.files.tables.reader import OPTIONS
from support.problems import EXAMPLES, ROOT
from support.processes import environment

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW_PAGES = ("gallery", "calibration", "long-runs", "reports")
#: `.ci/run` and the test of the demo run these.
SETTING_UP = ("make ", "pip install", "python -m pytest", "bayesgum run examples/decay.toml")
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.(\d+))?(?:e-?\d+)?")


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def alike(shown, printed):
    """Equal, but for the last digit of a number, which another processor may round otherwise."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    for a, b in zip(NUMBER.finditer(shown), NUMBER.finditer(printed), strict=True):
        x, y = (float(found[0].replace(",", "")) for found in (a, b))
        unit = 10.0 ** (int(a[0].partition("e")[2] or 0) - len(a[1] or ""))
        if abs(x - y) > (0.01 * x if "," in a[0].rstrip(",") else 1.01 * unit):
            return False
    return True


class Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return alike(want, got)


def announced(source):
    return {code for codes in re.findall(r"# warns: (.*)", source) for code in codes.split(", ")}


def codes_in(text):
    """Return the codes of the warnings in a text. Each message ends with its code in brackets."""
    return set(re.findall(r"(?m)(?:^| )\[([a-z_]+)\]$", text))


def command(arguments, capsys):
    """Run `bayesgum`, and return what it wrote to each stream."""
    capsys.readouterr()
    status = cli.main(arguments)
    written = capsys.readouterr()
    assert status == 0, written
    return written


def shell(block, capsys):
    """Run the lines of a shell block, and return the commands' standard error."""
    errors = ""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        block = block.replace("8786", str(probe.getsockname()[1]))
    with contextlib.ExitStack() as running:
        for line in block.splitlines():
            words = shlex.split(line, comments=True)
            if words[-1] == "&":
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                process = running.enter_context(
                    subprocess.Popen(
                        [sys.executable, "-m", *words[:-1]],
                        env=environment(),
                        start_new_session=True,
                        **quiet,
                    )
                )
                running.callback(os.killpg, process.pid, signal.SIGKILL)
            elif not line.startswith(SETTING_UP):
                assert words[0] == "bayesgum"
                errors += command(words[1:], capsys).err
    return errors


def run_block(kind, block, names, capsys):
    """Run one block with the page's `names`, and return the codes of the warnings that it gave."""
    errors = ""
    # Any other kind of warning stays an error, as pytest is configured.
    with warnings.catch_warnings(record=True) as emitted:
        warnings.simplefilter("always", bg.BayesGumWarning)
        if kind == "python":
            exec(block, names)
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(block, names, "block", "block", 0)
            assert not doctest.DocTestRunner(Checker()).run(test, clear_globs=False).failed
            names.update(test.globs)
        elif kind == "console":
            for line, shown in re.findall(r"(?m)^\$ bayesgum (.*)\n((?:(?!\$).*\n)*)", block):
                written = command(shlex.split(line, comments=True), capsys)
                assert alike(shown, written.out), written.out
                errors += written.err
        elif kind == "sh":
            errors = shell(block, capsys)
        else:
            assert kind in ("csv", "toml")
            name, _, content = block.partition("\n")
            Path(name.removeprefix("# ")).write_text(content, encoding="utf-8")
    messages = [str(warning.message) for warning in emitted]
    return codes_in(errors).union(*(codes_in(text) or {text} for text in messages))


def test_the_warnings_of_python_and_of_the_command_are_both_seen(capsys):
    square = "bg.gum(bg.Model({'y': bg.normal('x', 0, 1) ** 2}))"
    run = f"bayesgum run {shlex.quote(str(EXAMPLES / 'mass.toml'))} --method gum"
    for kind, block in [("python", square), ("pycon", f">>> _ = {square}\n"), ("sh", run)]:
        assert run_block(kind, block, {"bg": bg}, capsys) == {"nonlinear"}


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(
            path, id=path.name, marks=[pytest.mark.slow] if path.stem in SLOW_PAGES else []
        )
        for path in PAGES
        if "```" in path.read_text("utf-8")
    ],
)
def test_every_code_block_runs_and_prints_what_it_shows(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, surprises = {}, []
    for kind, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", path.read_text(encoding="utf-8")):
        if (given := run_block(kind, block, names, capsys)) != announced(block):
            surprises.append(f"{sorted(given)} from:\n{block}")
    assert not surprises, "\n".join(surprises)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["propagation", "spectrum", "fitting", "convergence"])
@pytest.mark.filterwarnings("ignore")  # Jupyter's own. The notebook runs in another process.
def test_each_notebook_runs(name, tmp_path):
    import nbclient
    import nbformat

    assert cli.main(["example", name, str(tmp_path)]) == 0
    notebook = nbformat.read(tmp_path / f"{name}.ipynb", as_version=4)
    client = nbclient.NotebookClient(
        notebook, timeout=200, resources={"metadata": {"path": tmp_path}}
    )
    client.execute(env=environment())
    surprises = []
    for cell in notebook.cells:
        errors = "".join(x.text for x in cell.get("outputs", ()) if x.get("name") == "stderr")
        given = codes_in(errors) | set(re.findall(r"\w+Warning", errors)) - {"BayesGumWarning"}
        if given != announced(cell.source):
            surprises.append(f"{sorted(given)} from:\n{cell.source}")
    assert not surprises, "\n".join(surprises)
    shown = json.dumps([cell.get("outputs") for cell in notebook.cells])
    assert "image/png" in shown and "<table>" in shown
    assert ("NOT CONVERGED" in shown) == (name == "convergence")
    assert (EXAMPLES / f"{name}.ipynb").stat().st_size < 20_000, "Store it without its outputs."


def test_links_lead_somewhere():
    for path in PAGES:
        for file, anchor in re.findall(
            r"\]\(([^)#]+)#?([^)]*)\)", path.read_text(encoding="utf-8")
        ):
            target = path.parent / file
            assert target.exists(), (path.name, file)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
                anchors = [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
                assert anchor in anchors, (path.name, file, anchor)
    assert all(f"docs/{path.name}" in PAGES[0].read_text(encoding="utf-8") for path in PAGES[1:])


def test_the_gallery_keeps_just_the_figures_that_its_code_draws():
    drawn = re.findall(r'savefig\("(.*?)"', page("gallery"))
    assert re.findall(r"\]\(gallery/(.*?)\)", page("gallery")) == drawn
    sizes = {path.name: path.stat().st_size for path in ROOT.glob("docs/gallery/*.png")}
    assert sorted(sizes) == sorted(drawn) and max(sizes.values()) < 30_000


def missing(names, text):
    return [name for name in names if not re.search(rf"[`( ]{re.escape(name)}\b", text)]


def test_every_public_name_is_in_the_reference():
    names = {*bg.__all__, *(f"plots.{name}" for name in bg.plots.__all__)}
    assert not missing(names - {"__version__", "plots"}, page("api"))


def test_every_key_function_and_option_is_documented(capsys):
    keys = [
        *observations.OBSERVATION_KEYS,
        "log_density",
        *settings.SETTINGS,
        *equations.SOLVE_KEYS,
        *functions.FUNCTIONS,
        *OPTIONS,
    ]
    keys += [key for kind in recipes.RECIPES for key in recipes.list_recipe_keys(kind)]
    keys += [key for kind in inputs.DISTRIBUTIONS for key in (kind, *inputs.list_input_keys(kind))]
    assert not missing(keys, page("model-files") + page("inputs") + page("tables"))
    with pytest.raises(SystemExit):
        cli.main(["run", "--help"])
    assert not missing(set(re.findall(r"\[(--[a-z-]+)", capsys.readouterr().out)), page("command"))


def test_every_warning_code_is_documented():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("bayesgum/**/*.py"))
    forms = (
        r'\(\s*"(\w+)", message\)|ResultWarning\(\s*"(\w+)"|(?:found|doubts)\["(\w+)"\] '
        r'=|\[(\w+_\w+)\]"'
    )
    codes = {"".join(found) for found in re.findall(forms, source)}
    assert len(codes) > 20 and not missing(codes, page("warnings"))
