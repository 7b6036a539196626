"""What a spreadsheet shows is what is read. Any warning that a test does not expect fails it."""

import datetime
import re

import pytest
from openpyxl.chart import BarChart

import bayesgum as bg
from bayesgum.files.tables import workbook as workbooks
from support.tables import replace_xml, workbook

ROWS = [["m"], [1.25], [1.5], [9.75], [1.75]]


def formatted(heading, values, *codes):
    def adjust(book):
        for row in range(len(values)):
            book["run"].cell(row + 2, 1).number_format = codes[row % len(codes)]

    return workbook(adjust, run=[[heading], *([value] for value in values)])


def test_percentages_are_read_as_shown_and_stay_fractions_to_a_model_without_units(read, convert):
    content = formatted("Yield [%]", [0.985, 0.57], "0.0%")
    assert read(content)["Yield"].tolist() == convert(content, "Yield", "%") == [98.5, 57]
    assert convert(content, "Yield", "") == [0.985, 0.57]


def test_percentages_under_a_plain_heading_stay_fractions_in_python(read, convert):
    content = formatted("Yield", [0.985, 0.57], "0%")
    with pytest.warns(bg.BayesGumWarning, match=r"read as the fractions.*\[table_unit\]"):
        table = read(content)
    assert (table["Yield"].tolist(), table.attrs["units"]) == ([0.985, 0.57], {})
    assert convert(content, "Yield", "%") == [98.5, 57]


@pytest.mark.parametrize(
    ("codes", "unit", "expected"),
    [
        (['0.00" mV"'], "V", [1.5, 0.002]),
        ([r"0.0\ \m\V;[Red]\-0.0\ \m\V"], "V", [1.5, 0.002]),
        (['General" mm"', "General"], "m", [1.5, 0.002]),
        (['0" mV"', '0" V"'], "V", [1.5, 2]),
        (['0.0," kV"'], "V", [1500, 2]),
        (['0.0"%"'], "%", [1500, 2]),
        (["#,##0.00_);(#,##0.00)", "0.00E+00"], "V", [1500, 2]),
    ],
)
def test_a_unit_in_a_number_format_is_converted(codes, unit, expected, convert):
    assert convert(formatted("U", [1500, 2], *codes), "U", unit) == pytest.approx(expected)


def test_a_number_shown_in_thousands_is_read_as_stored_and_flagged(read, convert):
    content = formatted("F", [1500, 2500], "0.0,")
    with pytest.warns(bg.BayesGumWarning, match="shown in thousands"):
        assert read(content)["F"].tolist() == [1500, 2500]
    with pytest.warns(bg.BayesGumWarning, match="shown in thousands"):
        assert convert(content, "F", "N") == [1500, 2500]
    assert convert(content, "F", "kN", column_unit="N") == [1.5, 2.5]


def test_a_format_that_contradicts_the_heading_is_flagged(convert):
    with pytest.warns(bg.BayesGumWarning, match="headed 'V', but is read in the 'mV'"):
        assert convert(formatted("U [V]", [1500, 2], '0" mV"'), "U", "mV") == [1500, 2]


def test_a_hidden_row_is_read_with_a_warning_that_rows_settles(read):
    content = workbook(lambda book: book["run"].row_dimensions.group(4, hidden=True), run=ROWS)
    with pytest.warns(bg.BayesGumWarning, match=r"row 4 read, though hidden.*\[2, 5\]"):
        assert read(content)["m"].tolist() == [1.25, 1.5, 9.75, 1.75]
    assert read(content, rows="2-3, 5")["m"].tolist() == [1.25, 1.5, 1.75]
    assert read(content, rows=[2, 5])["m"].tolist() == [1.25, 1.5, 9.75, 1.75]


def store_results(content, *results):
    stored = iter(results)
    return replace_xml(
        content, "sheet1.xml", lambda xml: re.sub("<v ?/>|<v></v>", lambda _: next(stored), xml)
    )


def test_formulas_that_were_never_computed_are_flagged(read):
    content = workbook(run=[*ROWS[:3], ["=A2+1"], ["=A3-1.5"]])
    for uncomputed in (content, store_results(content, "<v>0</v>", "<v>0</v>")):
        with pytest.warns(bg.BayesGumWarning, match="rows 4-5 left out as formulas"):
            assert read(uncomputed)["m"].tolist() == [1.25, 1.5]
    assert len(read(content, rows=[2, 3])) == 2
    computed = store_results(content, "<v>2.25</v>", "<v>0</v>")
    assert read(computed)["m"].tolist() == [1.25, 1.5, 2.25, 0]
    with pytest.raises(bg.BayesGumError, match="row 4: .* is a formula with no result"):
        read(workbook(run=[["n", "m"], [1, 1.25], [2, 1.5], [3, "=B2+1"]]))


def test_a_formula_for_the_mean_is_no_reading(read):
    content = store_results(workbook(run=[*ROWS[:3], ["=AVERAGE(A2:A3)"]]), "<v>1.375</v>")
    with pytest.warns(bg.BayesGumWarning, match="row 4 left out as a formula's summary"):
        assert read(content)["m"].tolist() == [1.25, 1.5]


@pytest.mark.parametrize("error", ["#SPILL!", "#NULL!", "#CALC!", "#DIV/0!", "#GETTING_DATA"])
def test_an_error_value_is_no_comment(error, read):
    with pytest.raises(bg.BayesGumError, match=f"row 3: '{error}' in column 'x'"):
        read(workbook(run=[["x", "y"], [1.25, 1], [error, 2], [1.5, 3]]))


def test_sheets_count_as_their_tabs_do(read):
    def adjust(book):
        book["old"].sheet_state = "hidden"
        book.create_chartsheet("plot", 1).add_chart(BarChart())

    content = workbook(adjust, old=[["m"], [7]], run=ROWS, notes=[["See the plot."]])
    assert len(read(content, sheet=2)) == len(read(content)) == 4
    assert read(content, sheet="old")["m"].tolist() == [7]
    with pytest.raises(bg.BayesGumError, match="sheet 1 is the chart 'plot'"):
        read(content, sheet=1)


def test_a_position_that_a_hidden_sheet_shifts_is_flagged(read, convert):
    def adjust(book):
        book["old"].sheet_state = "hidden"

    content = workbook(adjust, first=[["m"], [5]], old=[["m"], [7]], run=ROWS)
    with pytest.warns(bg.BayesGumWarning, match=r"tab 'run', but is 'old'.*\[table_layout\]"):
        assert len(convert(content, "m", "", sheet=2)) == 4
    assert (len(read(content, sheet=1)), len(read(content, sheet="run"))) == (1, 4)


def test_true_numbers_need_no_decimal_sign_and_dates_are_no_numbers(read):
    day = datetime.datetime(2024, 3, 1, 9, 30)
    table = read(workbook(run=[["m", "day"], [1.234, day], ["2,5", day]]), decimal=",")
    assert table.to_dict("list") == {"m": [1.234, 2.5], "day": [str(day)] * 2}


def test_wrapped_headings_are_found_by_any_line(convert):
    rows = [["Counter"], [], ["id", "Mean\ndiam.", "Total"], [None, "(microns)", "cells"]]
    content = workbook(run=[*rows, ["a", 14, 900], ["b", 15, 950]])
    assert convert(content, "Mean diam.", "mm") == pytest.approx([0.014, 0.015])
    assert convert(content, "Total cells", "") == [900, 950]


def test_an_odd_style_sheet_does_not_matter(read):
    content = replace_xml(
        workbook(run=ROWS), "styles.xml", lambda xml: xml.replace("</fills>", "<fill/></fills>")
    )
    assert read(content)["m"].tolist() == [1.25, 1.5, 9.75, 1.75]


@pytest.mark.parametrize(
    "places", [["XFD1048576"], ["A9000000"], [f"XFD{n}" for n in range(6, 3200)]]
)
def test_too_many_cells_are_refused_before_any_row_is_filled_out(places, read, monkeypatch):
    monkeypatch.setattr(workbooks, "Row", None)
    rows = "".join(f'<row r="{x.lstrip("AXFD")}"><c r="{x}"><v>1</v></c></row>' for x in places)
    content = replace_xml(
        workbook(run=ROWS),
        "sheet1.xml",
        lambda xml: xml.replace("</sheetData>", rows + "</sheetData>"),
    )
    with pytest.raises(bg.BayesGumError, match="over 50,000,000 cells"):
        read(content)


def test_a_wrongly_declared_size_does_not_matter(read):
    wide = replace_xml(
        workbook(run=ROWS), "sheet1.xml", lambda x: x.replace("A1:A5", "A1:XFD99999")
    )
    assert len(read(wide)) == 4
