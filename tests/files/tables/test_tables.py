import csv
import io
import zipfile

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.files.tables import workbook as workbooks
from support.checks import quiet
from support.problems import ROOT
from support.tables import workbook

DATA = [[0.5, -1.25], [1.0, 2.5], [1.5, 3.0625], [2.0, 40.0]]
PLAIN = "load,signal\n0.5,-1.25\n1,2.5\n1.5,3.0625\n2,40\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": PLAIN,
    "no final newline": PLAIN.rstrip(),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "marked utf-8": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "western code page": ("Prüfung bei 20 °C\n" + GERMAN).encode("cp1252"),
    "cyrillic code page": ("Протокол калибровки датчика силы\n" + GERMAN).encode("cp1251"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 'load,signal\n"0,5","-1,25"\n1,"2,5"\n"1,5","3,0625"\n2,40\n',
    "aligned": (
        "  load    signal\n   0.5     -1.25\n   1.0      2.5\n   1.5      3.0625\n   2.0     40\n"
    ),
    "titles": "Force calibration\nDate,2024-03-01\nTemperature,20.1\n\n" + PLAIN,
    "long preamble": "".join(f"setting {i}: {i * 0.5}\n" for i in range(500)) + PLAIN,
    "units row": PLAIN.replace("\n", "\nkN,mV/V\n", 1),
    "units in headings": PLAIN.replace("load,signal", "load [kN],signal (mV)"),
    "comments": "# made by hand\n" + PLAIN.replace("1,2.5\n", "1,2.5\n# range changed\n"),
    "empty rows": "\n" + PLAIN.replace("1,2.5\n", "1,2.5\n,\n\n") + "\n\n",
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "unicode minus": PLAIN.replace("-", "−"),
    "case and spaces": PLAIN.replace("load,signal", " Load , SIGNAL "),
    "stated separator": "sep=;\n" + GERMAN,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_numbers(form, read):
    assert read(FORMS[form], columns=["load", "signal"]).to_numpy().tolist() == DATA


@pytest.mark.skipif(
    not (ROOT.parent / "shared/tables").is_dir(), reason="the shared tables are absent"
)
def test_the_shared_tables_equal_the_clean_one():
    folder = ROOT.parent / "shared/tables"
    clean = np.loadtxt(folder / "clean.csv", delimiter=",", skiprows=1)
    for path in folder.glob("[!.]*"):
        found = bg.read_table(path, columns=["load", "response"])
        np.testing.assert_array_equal(found.to_numpy(), clean, path.name)


def test_workbooks_by_sheet_and_columns_by_position(read):
    data = workbook(
        notes=[["operator", 7]], run=[["Force"], [], ["load", "signal"], ["kN", "mV"], *DATA]
    )
    assert (
        read(data, sheet="Run").to_numpy().tolist()
        == read(data, sheet=2, columns=[1, 2]).to_numpy().tolist()
        == DATA
    )
    assert read(data, sheet=2).attrs["units"] == {"load": "kN", "signal": "mV"}
    with pytest.raises(bg.BayesGumError, match="notes and run. Choose one with sheet"):
        read(data)


def test_a_workbook_that_unpacks_too_large_is_refused(read, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_MEGABYTES", 1)
    with zipfile.ZipFile(
        buffer := io.BytesIO(workbook(a=DATA)), "a", zipfile.ZIP_DEFLATED
    ) as archive:
        archive.writestr("padding", b"0" * 2 * 10**6)
    with pytest.raises(bg.BayesGumError, match="unpacks to 2 MB"):
        read(buffer.getvalue())


@pytest.mark.parametrize(
    ("content", "message", "remedy", "last"),
    [
        ("n;m\n1;1,234\n2;2,345\n", "row 2: '1,234'.*decimal", {"decimal": ","}, 2.345),
        ("n;m\n1;1,234\n2;2,345\n", "row 2: '1,234'.*decimal", {"decimal": "."}, 2345),
        (PLAIN.replace("2.5", "overload"), "row 3: 'overload'.*rows", {"rows": "2, 4-"}, 40),
        (PLAIN.replace("-1.25", "n/a"), "row 2: 'n/a'.*gap.*rows", {"rows": [3, 5]}, 40),
        (PLAIN.replace("2.5", ""), "row 3: .*gap.*rows", {"rows": "2, 4-5"}, 40),
        (PLAIN + "mean,11.08\n", r"row 6: 'mean'.*rows = \[2, 5\]", {"rows": [2, 5]}, 40),
        (PLAIN + "\n1.25,11.078\n", "row 7: .*mean.*rows", {"rows": [2, 5]}, 40),
        (PLAIN + "3,1,5\n", "row 6: it has 3 cells", {"rows": [2, 5]}, 40),
    ],
)
def test_doubt_is_an_error_with_its_row_and_the_key_that_settles_it(
    content, message, remedy, last, read
):
    with pytest.raises(bg.BayesGumError, match=f"run.csv: {message}"):
        read(content)
    assert read(content, **remedy).iloc[-1, 1] == last


def test_rows_left_out_are_reported(read):
    assert read(FORMS["titles"]).attrs["left_out"] == ["rows 1-3 left out (above the table)"]
    with pytest.warns(bg.BayesGumWarning, match="row 3 left out as comments"):
        assert len(read(PLAIN.replace("1,2.5", "# 1,2.5"))) == 3


@pytest.mark.slow
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), (" ", ".")])
def test_long_files_are_exact_and_their_late_faults_are_found(
    separator, decimal, labelled, read, monkeypatch
):
    monkeypatch.setattr("bayesgum.files.tables.long._CHUNK_CHARACTERS", 50_000)
    values = np.random.default_rng(0).normal(size=(6000, 2))
    lines = [
        separator.join([*map(repr, row), *["a"] * labelled]).replace(".", decimal)
        for row in values.tolist()
    ]
    head = separator.join("xyz"[: 2 + labelled])
    np.testing.assert_array_equal(read("\n".join([head, *lines]))[["x", "y"]], values)
    marked = read("\n".join([head, *lines, "", "END", ""]))
    np.testing.assert_array_equal(marked[["x", "y"]], values)
    assert marked.attrs["left_out"][-1] == "row 6003 left out (below the table)"
    for fault in ("nan", "1_0", "inf", "1e-999", "True", "", "0x10"):
        lines[5000] = separator.join(["1", fault, *["a"] * labelled])
        with pytest.raises(bg.BayesGumError, match="row 5002"):
            read("\n".join([head, *lines]))


NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9999, 9999).map(
    lambda n: n / 100
)


UNITS = ["s", "mV", "kPa", "°C"]
#: Each way to head the columns, as a function from their names and units to rows of cells.
HEADINGS = {
    "no units": lambda names, units: [names],
    "brackets": lambda names, units: [list(map("{}[{}]".format, names, units))],
    "slashes": lambda names, units: [list(map("{}/{}".format, names, units))],
    "units row": lambda names, units: [names, units],
    "bracketed row": lambda names, units: [names, [f"({unit})" for unit in units]],
    "statistics": lambda names, units: [names, units, *[["Avg"] * len(names)] * (len(names) > 1)],
    "dashes": lambda names, units: [names, ["-"] * len(names)],
}


@given(
    st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(NUMBERS, min_size=width, max_size=width), min_size=1, max_size=12
        )
    ),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", ",,", "xlsx"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "Run 7 at 20 °C\n\n", "# a comment\n", "Meter: K2\0\0\0\n\n"]),
    st.sampled_from(list(HEADINGS)),
    st.booleans(),
    st.sampled_from(["", "END", "<<< end of data >>>"]),
)
@example([[0.0]], ",.", "utf-8", "\n", "Run 7 at 20 °C\n\n", "no units", False, "")
def test_any_table_in_any_dialect_reads_back_equal(
    read, rows, dialect, encoding, newline, preamble, heading, is_repeated, trailer
):
    names = ["time", "signal", "größe", "drift"][: len(rows[0])]
    top = HEADINGS[heading](names, UNITS[: len(names)])

    def lay_out(data):
        return [*top, data[0], *top * (is_repeated and len(data) > 1), *data[1:]]

    if dialect == "xlsx":
        rows = [[float(f"{x:.12g}") if abs(x) < 1e300 else 0.0 for x in row] for row in rows]
        content = workbook(data=[*lay_out(rows), [trailer]])
    else:
        texts = [[repr(x).replace(".", dialect[1]) for x in row] for row in rows]
        writer = csv.writer(text := io.StringIO(), delimiter=dialect[0], lineterminator="\n")
        writer.writerows(lay_out(texts))
        content = (preamble + text.getvalue() + trailer).replace("\n", newline).encode(encoding)
    try:
        frame = read(content)
    except bg.BayesGumError as error:
        assert "Say which with decimal" in str(error)
        frame = read(content, decimal=dialect[1])
    assert (list(frame), frame[names].to_numpy().tolist()) == (top[0], rows)
    stated = [] if heading in ("no units", "dashes") else UNITS[: len(names)]
    assert list(frame.attrs["units"].values()) == stated


WORDS = ["mean", "x", "kN", "1,234", "n/a", "sep=", "END", " mV", "Unit"]
PIECES = st.sampled_from([*'0123456789,,;;\t  \n\n\n..-−"#e\r[\0%/', *WORDS])


@given(
    st.lists(PIECES, max_size=60).map("".join).map(str.encode) | st.binary(max_size=60),
    st.sampled_from([{}, {"header": 1}, {"rows": "2-"}, {"decimal": ","}]),
)
@example(b"PK\x03\x04", {})
def test_arbitrary_bytes_give_a_table_or_a_clear_error(read, content, options):
    try:
        frame = quiet(read, content, **options)
    except bg.BayesGumError as error:
        assert "run.csv: " in str(error)
    else:
        assert np.isfinite(frame.select_dtypes(float).to_numpy()).all()
