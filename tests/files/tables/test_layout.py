"""Preambles, headings, blocks and trailers. Any warning that a test does not expect fails it."""

import pickle
import re

import pytest

import bayesgum as bg

XY = "x,y\n1,4.5\n2,4.75\n3,4.25\n"
Y = [4.5, 4.75, 4.25]
LOGGER = (
    '"LOG","roof","fw 2","0042","prog","7"\n"Stamp","Rec","Batt","y"\n"TS","RN","V","hPa"\n'
    '"","","Min","Min"\n'
    + "".join(f'"2024-06-0{i} 12:00:00",{i},12.5,{y}\n' for i, y in enumerate(Y, 1))
)
SCOPE = "Length,3.0e+00,,0.0,4.5,\nAverage,16,,0.1,4.75,\n,,,0.2,4.25,\n"
FILES = {
    "end mark": XY + "END\n",
    "marks at both ends": "!sweep\nBEGIN\n" + XY + "\n[EOF]\n",
    "a closing line": XY + "--------\n",
    "a closing sentence": XY.replace(",", " ") + "Run finished without faults\n",
    "settings among the units": XY.replace("y\n", "y,Start\nIndex,Volt,-6e-3\n"),
    "another table without the column": "a,b\n1,2\n3,4\n\n" + XY,
    "code fence": f"```csv\n{XY}```\n",
    "closing text": XY + "\nOperator,Kim\nExported by the bench\n",
    "settings after the end": XY + "End of data\nPoints,3\n",
    "NULs in the preamble": "Meter: K2\0\0\0\r\nx;y\r\n[nm];[mV]\r\n1;4.5\r\n2;4.75\r\n3;4.25\r\n",
    "NULs after the last line": XY + "\0" * 20,
    "text among the units": "x,y,state\nV,mA,ok\n1,4.5,ok\n2,4.75,ok\n3,4.25,ok\n",
    "units as words": XY.replace("y\n", "y,\nSecond,Volt,\n"),
    "dashes for units": XY.replace("y\n", "y\n-,-\n"),
    "a ruler": "x     y\n---  ----\n1    4.5\n2    4.75\n3    4.25\n",
    "a wider title": "a.csv,q,Kim,3/4/2024 9:00,Type,77,2.00\n" + XY.replace("x", "nm"),
    "repeated headings": XY.replace("3,", "x,y\n3,"),
    "pages": "Run\nx,y\ns,V\n1,4.5\n2,4.75\n\nPage 2\nRun\nx,y\ns,V\n3,4.25\n",
    "an empty column": "y,z\n4.5,\n4.75,\n4.25,\n",
    "an empty first column": "z;y\n;4,5\n;4,75\n;4,25\n",
    "an empty last column, with decimal commas": "y;z\n4,5;\n4,75;\n4,25;\n",
    "empty outer columns": (
        "Separator\tTab\n***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t3\t3\t\n"
        "X0\t0,0\t0,0\t\n***End_of_Header***\t\t\t\nX\ty\tz\tComment\n"
        "\t4,5\t1,0\n\t4,75\t1,1\n\t4,25\t1,2\n"
    ),
    "three rows of headings": LOGGER,
    "a group above the names": "Input,Output\n" + XY,
    "a second line below the names": XY.replace("y\n", "y\nfirst,second\n"),
    "statistics to the right": "x,y\n1,4.5,,mean,4.5\n2,4.75,,sd,0.25\n3,4.25\n",
    "settings above labels": "Bench,B2\nSerial,123\nRoom,20.5\n\nlab,y\nA,4.5\nB,4.75\nC,4.25\n",
    "headings that sound like failures": "Room,20.5\nAir,45\n\nEnd,Error,y\n"
    + "".join(f"lot,1,{y}\n" for y in Y),
    "headings that are amounts": "y,20 °C,30 °C\n4.5,1,2\n4.75,1,2\n4.25,1,2\n",
}


@pytest.mark.parametrize("name", FILES)
def test_the_readings_are_found_in_silence(name, read):
    assert read(FILES[name], columns="y").iloc[:, 0].tolist() == Y


def test_a_whole_table_is_read_without_its_surroundings(read):
    table = read(SCOPE)
    assert table.to_dict("list") == {4: [0, 0.1, 0.2], 5: Y}
    assert table.attrs["left_out"] == ["columns 1 and 2 left out (settings beside the table)"]
    assert read("Scan\nSweeps: 5\n>>Begin<<\n1\t4.5\n2\t4.75\n3\t4.25\n>>End<<\n")[2].tolist() == Y
    touching = "Length,4,Points,0,4.5\nStep,1,s,1,4.75\n,,,2,4.25\n,,,3,4.5\n,,,4,4.5\n"
    assert read(touching, columns=5)[5].tolist() == [*Y, 4.5, 4.5]
    assert list(read("a.csv,q,Kim,Type,77\nnm,A\n400,0.5\n401,0.25\n")) == ["nm", "A"]
    assert read(FILES["pages"]).attrs["left_out"][-1] == "rows 7-10 left out (repeated headings)"


@pytest.mark.parametrize(
    "options", [{}, {"header": 2}, {"rows": "5-"}, {"header": 2, "rows": "5-"}]
)
def test_a_logger_s_units_are_found_under_any_options(options, read):
    table = read(LOGGER, **options)
    assert (table["y"].tolist(), table.attrs["units"]["y"]) == (Y, "hPa")


def test_aligned_units_go_to_the_columns_that_they_stand_under(read):
    table = read("No   load   signal\n     kN     mV\n1    0.5    4.5\n2    1.0    4.75\n")
    assert table.attrs["units"] == {"load": "kN", "signal": "mV"}


@pytest.mark.parametrize(
    ("first", "named", "rows"),
    [
        ("Log\n\n,Serial:,P1\nday,site,y\n1.6.24,n,7.5\n2.6.24,n,7.25\n\n", "rows 5-6", [5, 6]),
        ("Run 1\nx,y\n1,7.5\n2,7.25\nRun 2\n", "rows 3-4", [3, 4]),
        ("x,y\nms,mV\n1,7.5\n2,7.25\n\n", "rows 3-4", [3, 4]),
        ("x,y,note\nms,mV\n1,7.5\n2,7.25\n\n", "rows 3-4", [3, 4]),
        ("lab,y\nA,7.5\nB,7.25\n\n", "rows 2-3", [2, 3]),
        ("y\n7.5\n7.25\n\n", "rows 2-3", [2, 3]),
    ],
)
def test_another_table_is_announced_and_can_be_chosen(first, named, rows, read):
    content = first + XY.replace("y\n", "y\ns,V\n")
    with pytest.warns(bg.BayesGumWarning, match=rf"{named} left out.*rows.*\[rows_left_out\]"):
        assert read(content)["y"].tolist() == Y
    with pytest.warns(bg.BayesGumWarning, match=f"{named} left out"):
        read(content, columns="y")
    assert read(content, rows=rows)["y"].tolist() == [7.5, 7.25]
    assert read(content, rows=f"{first.count(chr(10)) + 3}-")["y"].tolist() == Y


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (XY + "END\n4,9.5\n", "row 6"),
        ("Operator,Kim\nRoom,20\nAir,45\n\ny\n4.5\n", "row 6"),
        ("y\n4.5\n4.75\n4.25\nEND\n9.5\n", "row 6"),
        (XY.replace("y\n", "y\n0,\n\n"), "row 2"),
        (XY.replace("3,", "#####,9.5\n3,"), "row 4"),
        ("lab,y\nA,4.5\nB,4.75\n\nC,broken\nD,4.25\nE,4.5\n", "rows 2-3"),
    ],
)
def test_no_reading_is_left_out_unannounced(content, named, read):
    with pytest.warns(bg.BayesGumWarning, match=f"{named} left out"):
        read(content)


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("y\n4.5\n4.75\noverload\n", 4),
        ("y\n4.5\n4.75\nbroken\nEND\n", 4),
        ("y\nmV\noverload\n4.5\n4.75\n", 3),
        ("y\n4.5\n#SPILL!\n4.75\n", 3),
        ("y;x\n4,5;1\n#WERT!;2\n4,75;3\n", 3),
        ("lab,y\nA,4.5\nB,broken\nC,4.25\n", 3),
        (XY + "OVLD,OVLD\n", 5),
        (XY.replace("2,4.75", "sat,sat"), 3),
        (XY.replace("2,4.75", "-,-"), 3),
        (XY + "4,4.\0\0\0", 5),
        (XY.replace("2,", "\0\0\0\0" + "2,"), 3),
        ("n,,y\na,,4.5\nb,,4.75\nmean,,4.625\n", 4),
        ("y\n98.5%\n0.99\n97%\n98%\n", 3),
    ],
)
def test_a_failed_reading_is_not_taken_for_a_heading_or_a_trailer(content, row, read):
    with pytest.raises(bg.BayesGumError, match=f"row {row}: "):
        read(content)


def test_a_name_that_is_not_found_points_to_the_other_table(read):
    with pytest.raises(bg.BayesGumError, match=r"Another table has rows = \[2, 3\]"):
        read("a,b\n1,2\n3,4\n\n" + XY, columns="c")


def test_a_column_is_read_from_the_only_table_that_has_it(read, convert):
    content = XY + "\nResults\nname,value\nslope,2.5\noffset,0.5\n"
    with pytest.warns(bg.BayesGumWarning, match="rows 8-9 left out"):
        assert read(content, columns="y")["y"].tolist() == convert(content, "y", "") == Y


def test_a_bare_name_finds_its_column_in_the_frame(read):
    table = read("r1 [bar],I/mA,t [s],t [h]\n1,2,3,4\n5,6,7,8\n")
    assert list(table) == ["r1 [bar]", "I/mA", "t [s]", "t [h]"]
    for frame in (table, table[table["I"] > 0], pickle.loads(pickle.dumps(table))):
        assert frame[["r1", "I"]].to_numpy().tolist() == [[1, 2], [5, 6]]
    assert table["r1"].attrs["units"][table["r1"].name] == "bar"
    with pytest.raises(KeyError):
        table["t"]


ROWS = XY.partition("\n")[2]


@pytest.mark.parametrize("names", ["ms,mw", "nm,Abs"])
@pytest.mark.parametrize(
    "title", ["Laser test,bench 2", "run,B,Kim", "Operator,Kim", "Sweep,2024-03-01", ",Sweep"]
)
def test_names_that_look_like_units_stay_names_under_a_title(title, names, read, convert):
    content, name = f"{title}\n{names}\n{ROWS}", names[3:]
    assert list(read(content)) == names.split(",")
    assert convert(content, name, "") == Y


def test_a_row_that_may_be_names_or_units_finds_its_columns_either_way(read):
    table = read("Laser,bench\nms,mw\n" + ROWS)
    assert table["mw"].tolist() == table["bench"].tolist() == Y


def test_settings_above_a_table_without_headings_are_no_readings(read):
    assert read("Instrument,K2\nSerial,1234\nGain,10\n\n" + ROWS).iloc[:, 1].tolist() == Y
    with pytest.warns(bg.BayesGumWarning, match="rows 2-3 left out"):
        read("n,y\nblank,0.1\nspike,20\n\n" + ROWS)


@pytest.mark.parametrize(
    ("top", "rows", "named"),
    [
        ("Tare,10\nZero,0.5\n", ROWS, "rows 1-2"),
        ("x,y\nGain,10\n", ROWS, "row 2"),
        ("Serial,1234\n", "S1,4.5\nS2,4.75\nS3,4.25\n", "row 1"),
        ("Operator,Kim\nHumidity,45\n", "1 May,4.5\n2 May,4.75\n3 May,4.25\n", "row 2"),
        ("Fit\nSlope,1.02\nR2,0.99\n\n", "S1,4.5\nS2,4.75\nS3,4.25\n", "rows 2-3"),
        ("3,2\n\n", ROWS, "row 1"),
        ("Plate 1\n,1,2,3\n", "A,4.5,1,0.5\nB,4.75,1,0.5\nC,4.25,1,0.5\n", "row 2"),
    ],
)
def test_a_preamble_that_passes_for_data_is_flagged_and_rows_settles_it(top, rows, named, convert):
    with pytest.warns(bg.BayesGumWarning, match=rf"{named} read as data.*table_layout") as caught:
        everything = convert(top + rows, 2, "")
    without, whole = re.findall('rows = "(.*?)"', str(caught[0].message))
    assert convert(top + rows, 2, "", rows=without) == Y
    assert convert(top + rows, 2, "", rows=whole) == everything != Y


def test_a_count_above_the_readings_is_flagged(read):
    with pytest.warns(bg.BayesGumWarning, match="row 1 read as data"):
        read("3\n0.5\n0.75\n0.25\n")


@pytest.mark.parametrize("top", ["0,0\n", "3,5\n", "n,y\nblank,0.1\n"])
def test_an_odd_first_reading_is_no_preamble(top, read):
    assert len(read(top + ROWS, columns=2)) == 4
