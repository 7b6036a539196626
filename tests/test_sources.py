"""The page that maps the source documents names only calls and tests that exist."""

import functools
import importlib
import inspect
import re

import bayesgum as bg
from support.problems import ROOT

PAGE = (ROOT / "docs" / "sources.md").read_text(encoding="utf-8")
ROWS = [
    line.split(" | ")
    for line in PAGE.splitlines()
    if re.match(r"\| (?!Section|Clause|Slide)", line)
]


def test_every_row_names_a_test_that_is_run():
    assert len(ROWS) > 70
    for *_, tests in ROWS:
        named = re.findall(r"`([\w/]+)\.py::(\w+)`", tests)
        assert named, tests
        for file, name in named:
            if file.startswith("published/"):
                cases = importlib.import_module(file.replace("/", ".")).CASES
                assert name in [case.__name__ for case in cases], (file, name)
            else:
                source = (ROOT / "tests" / f"{file}.py").read_text(encoding="utf-8")
                assert name.startswith("test_") and f"\ndef {name}(" in source, (file, name)


def test_every_row_names_a_call_and_keywords_that_exist():
    result = bg.gum(bg.normal("x", 0, 1))
    names = {**vars(bg), "result": result, "estimate": result["y"]}
    for *_, calls, _ in ROWS:
        named = re.findall(r"`([\w.]+)(?:\((\w+)=[^`]*)?`", calls)
        assert named, calls
        for path, keyword in named:
            first, *rest = path.split(".")
            call = functools.reduce(getattr, rest, names[first])
            assert not keyword or keyword in inspect.signature(call).parameters, path


def test_every_example_of_the_npl_report_has_a_row():
    section = PAGE.partition("## NPL Report")[2].partition("\n## ")[0]
    clauses = "; ".join(re.findall(r"(?m)^\| (.*?) \|", section))
    listed = " ".join(re.findall(r"examples? ((?:\d+(?:, | and )?)+)", clauses))
    assert set(map(int, re.findall(r"\d+", listed))) == set(range(1, 27))
    assert set(map(int, re.findall(r"\b9\.(\d+)", clauses))) == set(range(1, 16))
