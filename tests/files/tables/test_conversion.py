"""A unit that a file states is converted, or the user is told. Other warnings fail a test."""

import pytest

import bayesgum as bg


def headed(heading):
    return f"No,{heading}\n1,20\n2,30\n"


@pytest.mark.parametrize(
    ("content", "column", "unit", "expected"),
    [
        ("time/s\tI/mA\n1\t20\n2\t30\n", "I/mA", "A", [0.02, 0.03]),
        (headed("m/g"), "m", "kg", [0.02, 0.03]),
        (headed("c/(mmol/L)"), "c", "mol/L", [0.02, 0.03]),
        (headed("v/mm/s"), "v", "m/s", [0.02, 0.03]),
        (headed("Pressure mBar"), "Pressure mBar", "Pa", [2000, 3000]),
        (headed("Speed km/h"), "Speed", "m/h", [20000, 30000]),
        (headed("time_ms"), "time_ms", "s", [0.02, 0.03]),
        (headed("Length in mm"), "Length", "m", [0.02, 0.03]),
        (headed("m in mg"), "m", "g", [0.02, 0.03]),
        (headed("F kN"), "F", "N", [20000, 30000]),
        (headed("Wavelength nm."), "Wavelength", "um", [0.02, 0.03]),
        (headed("102 (VDC)"), "102", "mV", [20000, 30000]),
        ("Reading,Unit\n20,Volt DC\n30,Volt DC\n", "Reading", "mV", [20000, 30000]),
        (headed("Force (kN) (left)"), 2, "N", [20000, 30000]),
        (headed("Force [kN] left"), 2, "N", [20000, 30000]),
        (headed("Probe (C)"), "Probe", "K", [293.15, 303.15]),
        (headed("Probe [deg C]"), "Probe", "K", [293.15, 303.15]),
        (headed("Probe (F)"), "Probe", "degC", [-20 / 3, -10 / 9]),
        (headed("Charge (C)"), "Charge", "mC", [20000, 30000]),
        (headed("LOAD [KN]"), "load", "N", [20000, 30000]),
        (headed("CAP [PF]"), "cap", "nF", [0.02, 0.03]),
        (headed("Power [MW]"), "Power", "kW", [20000, 30000]),
        ("X,CH1,\nSecond,Volt,\n0,20,\n1,30,\n", "CH1", "mV", [20000, 30000]),
        ("t,n,Baro\nTS,RN,hPa\n,,Avg\n1 May,0,20\n2 May,1,30\n", "Baro", "kPa", [2, 3]),
        ("id,Mean d.,Dilution\n,(microns),factor\na,20,3\nb,30,3\n", "Mean d.", "mm", [0.02, 0.03]),
        ("When,Unit,Value\n08:00,°C,20\n09:00,°C,30\n", "Value", "K", [293.15, 303.15]),
        ("No,Unit,Value\n1,mV,20\n2,mV,30\n", "Value", "V", [0.02, 0.03]),
        ("U,Unit,I,Unit\n20,mV,1,A\n30,V,2,A\n", "U", "V", [0.02, 30]),
        ("20 mV\n30 mV\n", 1, "V", [0.02, 0.03]),
        ("U\n998,5 mV\n1,25 V\n", "U", "V", [0.9985, 1.25]),
        ("Recovery\n98.5%\n99%\n", "Recovery", "%", [98.5, 99]),
        ("lot;Recovery\na;98,5 %\nb;99 %\n", "Recovery", "", [0.985, 0.99]),
        # These hold no unit, or the one that is wanted.
        (headed("Channel A"), "Channel A", "mA", [20, 30]),
        (headed("N mm"), 2, "N mm", [20, 30]),
        ("# 5 V, 2 A\n" + headed("I"), "I", "mA", [20, 30]),
        (headed("g cm-3"), 2, "g/cm^3", [20, 30]),
        ("# A V\n1 20\n2 30\n", "V", "mV", [20, 30]),
        (headed("Set point"), "Set point", "mm", [20, 30]),
        (headed("Force (left)"), "Force", "N", [20, 30]),
        (headed("Current A"), "Current A", "A", [20, 30]),
        (headed("V"), "V", "mV", [20, 30]),
        (headed("U [MV]"), "U", "MV", [20, 30]),
        ("Unit,I\nA,20\nB,30\n", "I", "mA", [20, 30]),
    ],
)
def test_a_stated_unit_is_converted(content, column, unit, expected, convert):
    assert convert(content, column, unit) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("content", "unit", "message", "meant", "expected"),
    [
        ("LOAD [KN],SIGNAL [MV]\n1,20\n2,30\n", "mV", "MV or mV; mV is taken", "mV", [20, 30]),
        (headed("U [MV]"), "V", "MV or mV", "mV", [0.02, 0.03]),
        (headed("F [10^3 N]"), "N", "not understood", "kN", [20000, 30000]),
        (headed("F (N) (x1000)"), "N", "not understood", "kN", [20000, 30000]),
        (headed("U [mV]"), "kg", "cannot be converted to kg", "", [20, 30]),
        (headed("U [mV]"), "", "the entry has no unit", "", [20, 30]),
        (headed("Current A"), "mA", "may be in 'A'", "A", [20000, 30000]),
        ("t\tIm\n#\ts\tA\n1\t20\n2\t30\n", "mA", "may be in 'A'", "A", [20000, 30000]),
        ("# GHz S RI R 50\n! a f\n1 20\n2 30\n", "MHz", "may be in 'GHz'", "GHz", [20000, 30000]),
        (headed("x_m"), "mm", "may be in 'm'", "", [20, 30]),
        (headed("mV"), "V", "may be in 'mV'", "mV", [0.02, 0.03]),
        ("Vertical units: mV\n\n" + headed("CH1"), "V", "may be in 'mV'", "mV", [0.02, 0.03]),
        ("No,Value,Unit\n1,20,mV\n2,30,mA\n", "V", "rows in 'mV' and rows in 'mA'", "", [20, 30]),
    ],
)
def test_a_unit_in_doubt_is_flagged_in_python_and_column_unit_settles_it(
    content, unit, message, meant, expected, convert
):
    with pytest.warns(bg.BayesGumWarning, match=rf"{message}.*column_unit.*\[table_unit\]"):
        convert(content, 2, unit)
    assert convert(content, 2, unit, column_unit=meant) == pytest.approx(expected, rel=1e-12)


def test_read_table_gives_the_numbers_as_shown_and_their_units(read):
    table = read("t/s,p mbar,Channel A,S/N,well,gain,Value,Unit\n" + "1,2,3,4,1A,5%,6,mV\n" * 2)
    assert table.iloc[0].tolist() == [1, 2, 3, 4, "1A", 5, 6, "mV"]
    assert table.attrs["units"] == {"t/s": "s", "p mbar": "mbar", "gain": "%", "Value": "mV"}


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("F [KN]", "N"), ("I/mA", "A"), ("U Volt", "mV"), ("F [10^3 N]", "N"), ("T (C)", "K")],
)
def test_a_column_given_with_another_unit_is_flagged_in_python(heading, unit, read):
    column = read(headed(heading))[heading]
    with pytest.warns(bg.BayesGumWarning, match="is marked as"):
        bg.gum(bg.Model({"y": bg.normal("x", column, 1, unit=unit)}))


@pytest.mark.parametrize(
    ("heading", "unit"), [("F [KN]", "kN"), ("T (C)", "degC"), ("F (left)", "N")]
)
def test_a_column_given_with_its_own_unit_is_not_flagged(heading, unit, read):
    x = bg.normal("x", read(headed(heading))[heading], 1, unit=unit)
    assert bg.gum(bg.Model({"y": x}))["y"].value.tolist() == [20, 30]


def test_read_table_warns_of_a_unit_that_changes(read):
    content = "Value,Unit\n998,mV\n999,mV\n1.5,V\n"
    with pytest.warns(bg.BayesGumWarning, match="rows in 'mV' and rows in 'V'.*Choose rows"):
        assert read(content).attrs["units"] == {}
    assert read(content, rows=[2, 3]).attrs["units"] == {"Value": "mV"}
