"""Users' text stays plain, whole and printable."""

import contextlib
import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.reporting.plots.style import escape_labels


def resistance(name="R", **options):
    return bg.Model({name: bg.normal(name, 100, 1, unit="Ω")}, **options)


@pytest.mark.parametrize(
    ("encoding", "unit", "sign"),
    [("cp1252", "ohm", "<="), ("ascii", "ohm", "<="), ("utf-8", "Ω", "≤")],
)
def test_printing_works_in_any_encoding(encoding, unit, sign):
    result = bg.gum(resistance(title="抵抗", limits={"R": (None, 103)}))
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as output:
        print(result, result["R"], result.model, bg.conformity(result), flush=True)
    text = output.buffer.getvalue().decode(encoding).replace("\u2126", "\u03a9")
    assert f"R = 100.0 {unit}, u = 1.0 {unit}" in text and f"R {sign} 103" in text


def test_a_soft_hyphen_is_dropped():
    assert repr(bg.gum(resistance(title="Wider\u00adstand\u200b"))).startswith("Widerstand\n")


def test_an_escape_code_reaches_no_terminal():
    model = resistance(name := "R\x1bc")
    x = model.inputs[name]
    for item in (
        model,
        x,
        2 * x,
        1j * x,
        bg.observe(x, 1, u=1, unit="Ω", name=name),
        bg.gum(model),
    ):
        assert "R\ufffdc" in repr(item)


def test_long_labels_that_begin_alike_show_where_they_differ():
    labels = [f"National Metrology Institute of {land}" for land in ("Japan", "Germany")]
    assert escape_labels([*labels, "PTB"], 18) == ["Nation…Japan", "Nation…Germany", "PTB"]


@given(st.lists(st.text("ab …", max_size=14).map(lambda end: "a" * 8 + end), unique=True))
def test_labels_that_differ_stay_apart_and_short(labels):
    shown = escape_labels(labels, 12)
    assert len(set(shown)) == len(labels) and all(len(label) <= 12 for label in shown)


@pytest.mark.parametrize(("name", "marked"), [("R", False), ("Δ", True)])
def test_a_csv_file_has_a_byte_order_mark_if_excel_needs_one(name, marked, tmp_path):
    bg.export(bg.gum(bg.Model({name: bg.normal("x", 0, 1)})), path := tmp_path / "r.csv")
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") == marked
    assert pd.read_csv(path)["quantity"].tolist() == [name]
