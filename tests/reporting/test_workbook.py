import math
import zipfile

import openpyxl
import pandas as pd
import pytest

import bayesgum as bg
from support.checks import quiet


def read(path):
    return list(openpyxl.load_workbook(path).active.values)


def test_users_text_stays_text_and_numbers_are_numbers(tmp_path):
    texts = ["=1+1", "#N/A", "+2", "007", "1/2", "@x", "µ\x07"]
    table = pd.DataFrame({"=A1": [1 / 3, math.nan, math.inf, 4, 5, 6, 7], "flag": True}, texts)
    bg.export(table, path := tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(path).active
    assert [cell.value for cell in sheet["A"][1:]] == [*texts[:-1], "µ\ufffd"]
    assert {cell.data_type for cell in (*sheet["A"][1:], sheet["B1"])} == {"s"}
    assert [cell.value for cell in sheet["B"][1:5]] == [
        pytest.approx(1 / 3, rel=1e-15),
        None,
        "inf",
        4,
    ]
    assert sheet["C2"].value is True
    with zipfile.ZipFile(path) as archive:
        assert b"<f>" not in archive.read("xl/worksheets/sheet1.xml")


def test_a_budget_has_every_row_and_then_its_closing_figures(tmp_path):
    y = bg.normal("=a", 1, 0.3) + bg.normal("b", 1, 0.4) + 0 * bg.normal("idle", 1, 1)
    bg.export(bg.budget(y, sampled=False, k=2), path := tmp_path / "b.xlsx")
    headings, *rows = read(path)
    found = {row[0]: row[headings.index("contribution")] for row in rows}
    expected = {"=a": 0.3, "b": 0.4, "idle": 0, "value": 2, "u_c": 0.5, "k": 2, "U": 1}
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    bg.export(bg.budget([1, 2] * y, by="type", k=2), path)
    assert read(path)[0] == ("quantity", "B", "value", "u_c", "effective dof", "k", "U", "p")
    assert read(path)[2] == pytest.approx(("y[1]", 1, 4, 1, "inf", 2, 2, math.erf(2**0.5)))


def test_a_result_keeps_its_warnings(tmp_path):
    bg.export(quiet(bg.gum, bg.normal("x", 0.1, 1) ** 2), path := tmp_path / "r.xlsx", k=2)
    headings, row, _, warning = read(path)
    assert row[headings.index("U")] == pytest.approx(0.4) and "[nonlinear]" in warning[0]


def test_a_text_that_excel_would_cut_short_is_refused(tmp_path):
    with pytest.raises(bg.BayesGumError, match="Shorten it"):
        bg.export(pd.DataFrame({"note": ["x" * 40_000]}), tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_decision_is_exported_with_its_rule(tmp_path):
    x = bg.normal("x", [0.1, 0.4], 0.1, unit="K", coords={"point": ["low", "high"]})
    decision = bg.decide(bg.gum(x), (-0.5, 0.5), rule="guarded")
    for suffix in ("xlsx", "csv", "md"):
        bg.export(decision, tmp_path / f"d.{suffix}")
    _, _, row, *_, note = openpyxl.load_workbook(tmp_path / "d.xlsx").active.values
    # Φ(1) of the second point is within its limits.
    expected = ("y[high]", 0.4, 0.2, "K", -0.5, 0.5, -0.3, 0.3, 2.5, 0.8413447, "fail")
    assert row == pytest.approx(expected)
    assert note[0].startswith("Verdict (guarded acceptance, band U, k = 2): fail.")
    assert (tmp_path / "d.csv").read_text().splitlines()[2].startswith("y[high],0.4,0.2,K,-0.5,")
    assert "| ±0.300 | 2.5 | 84.1 % | fail |" in (tmp_path / "d.md").read_text("utf-8")
