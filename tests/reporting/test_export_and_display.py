import csv

import pytest

import bayesgum as bg
from support import problems
from support.checks import quiet


@pytest.fixture
def result():
    return bg.gum(bg.Model({"=cmd|a_b$": bg.normal("x", -0.99925, 0.0996, unit="%")}))


def test_one_rounding_rule_in_every_format(result, tmp_path):
    for suffix in ("md", "tex"):
        bg.export(result, tmp_path / f"r.{suffix}")
    assert (
        r"| =cmd\|a\_b\$ | -1.00 | 0.10 | % | [-1.19, -0.80] |" in (tmp_path / "r.md").read_text()
    )
    assert (
        r"=cmd\textbar{}a\_b\$ & -1.00 & 0.10 & \% & {[}-1.19, -0.80{]} \\"
        in (tmp_path / "r.tex").read_text()
    )
    assert "-1.00  0.10  %" in str(result) and ">-1.00<" in result._repr_html_()
    assert str(result["=cmd|a_b$"]).endswith("= -1.00 %, u = 0.10 %")


def test_csv_keeps_every_digit_and_holds_no_formula(result, tmp_path):
    bg.export(result, tmp_path / "r.csv")
    assert list(csv.reader((tmp_path / "r.csv").read_text().splitlines()))[1][:3] == [
        "'=cmd|a_b$",
        "-0.99925",
        "0.0996",
    ]


def test_a_budget_exports_rounded(tmp_path):
    bg.export(bg.budget(problems.mass(), trials=256), tmp_path / "b.md")
    assert (
        r"| m\_R | 100000.000 | 0.050 | normal | 1 | B | 1 | 0.050 | 86.2 % |"
        in (tmp_path / "b.md").read_text()
    )


def test_everything_displays_in_a_notebook_with_its_text_escaped():
    x = bg.unknown("<b>x")
    model = bg.Model({"z": x + 1j * x}, observations=bg.observe(2 * x, 1, u=1), title="<b>")
    posterior = quiet(bg.posterior, model, draws=500, seed=1)
    for shown in (
        x,
        2 * x,
        x + 1j,
        model,
        posterior,
        posterior.diagnostics,
        bg.validate(model, digits=1, seed=1),
    ):
        assert "&lt;b&gt;x" in shown._repr_html_() and "<b>x" not in shown._repr_html_()
