"""Arguments whose labels, shapes or attached units disagree."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesgum as bg
from bayesgum.methods.checks import input_warnings
from support.checks import codes, quiet

LABS = list("ABCD")
VALUES, U = pd.Series([1.0, 2.1, 2.9, 4.0], LABS), pd.Series([0.1, 0.2, 0.3, 0.4], LABS)
X, Y = np.arange(1, 7) / 2, [1.047, 2.012, 3.095, 4.061, 5.118, 6.073]


def found(stated):
    """Return the codes that come with a model, an observation, an input or several inputs."""
    if hasattr(stated, "likelihood"):
        stated = bg.Model(observations=[stated])
    elif not isinstance(stated, bg.Model):
        stated = bg.Model(stated if isinstance(stated, dict) else {"y": stated})
    return {warning.code for warning in input_warnings(stated)}


PAIRED = {
    "normal": lambda a, b, **unit: bg.normal("x", a, b, **unit),
    "certificate": lambda a, b, **unit: bg.certificate("x", a, b, k=2, **unit),
    "rectangular": lambda a, b, **unit: bg.rectangular("x", value=a, half_width=b, **unit),
    "lognormal": lambda a, b, **unit: bg.lognormal("x", a, b, **unit),
    "unknown": lambda a, b, **unit: bg.unknown("x", a, low=b, **unit),
    "joint_readings": lambda a, b, **unit: bg.joint_readings({"a": a, "b": b}, **unit),
    "observe": lambda a, b, **unit: bg.observe(bg.unknown("m", **unit), a, u=b, **unit),
    "consensus": lambda a, b, **unit: bg.consensus(a, b, **unit),
    "calibration u": lambda a, b, unit=None: bg.calibration(X[:4], a, u=b, y_unit=unit),
    "calibration u_x": lambda a, b, unit=None: bg.calibration(a, X[:4], u=1, u_x=b, x_unit=unit),
}
ONLY_LABELS = {
    "complex": lambda a, b: bg.normal("x", a + 1j, b),
    "calibration": bg.calibration,
    "prediction": lambda a, b: bg.observe(bg.unknown("m") * a + 1, b, u=1),
    "input in a prediction": lambda a, b: bg.observe(bg.normal("x", a, 1), b, u=1),
}


@pytest.mark.parametrize("convert", [pd.Series, xr.DataArray])
@pytest.mark.parametrize(
    "call", [*PAIRED.values(), *ONLY_LABELS.values()], ids=[*PAIRED, *ONLY_LABELS]
)
def test_labels_in_another_order_are_flagged(call, convert):
    assert found(call(convert(VALUES), convert(U[::-1]))) == {"labels_disagree"}
    assert not found(call(convert(VALUES), convert(U)))
    assert not found(call(convert(VALUES), U[::-1].to_numpy()))
    assert not found(call(convert(VALUES), convert(U.reset_index(drop=True))))


def test_the_pairing_stays_by_position_and_the_warning_is_saved(tmp_path):
    assert quiet(bg.gum, bg.Model({"x": bg.normal("x", VALUES, U[::-1])}))["x[0]"].u == 0.4
    quiet(bg.gum, bg.calibration(VALUES, U[::-1])).save(tmp_path / "fit.nc")
    assert codes(quiet(bg.gum, bg.load(tmp_path / "fit.nc").model)) == {"labels_disagree"}


@pytest.mark.parametrize("gap", [3, 4])
def test_gaps_dropped_from_each_column_alone_are_flagged(gap):
    table = pd.DataFrame({"x": X, "y": Y})
    table.loc[2, "x"] = table.loc[gap, "y"] = np.nan
    with pytest.warns(bg.BayesGumWarning, match="3 meets 2 at position 2.*labels_disagree"):
        bg.gum(bg.calibration(table.x.dropna(), table.y.dropna()))
    whole = table.dropna()
    slope = np.polyfit(whole.x, whole.y, 1)[0]
    assert bg.gum(bg.calibration(whole.x, whole.y))["b1"].value == pytest.approx(slope)


def test_other_labels_that_disagree():
    square = xr.DataArray(np.ones((2, 2)), dims=["lab", "run"])
    cov = pd.DataFrame(np.diag(U**2), LABS, LABS)
    for stated in [
        bg.normal("x", square, square.T),
        bg.normal("x", square, square.mean("run")),
        bg.normal("x", pd.DataFrame(np.eye(4), LABS), U),
        bg.observe(bg.unknown("m"), VALUES[::-1], cov=cov),
        bg.consensus(VALUES, U, labels=LABS[::-1]),
        bg.multivariate_normal(list("wxyz"), VALUES[::-1], cov),
    ]:
        assert found(stated) == {"labels_disagree"}
    assert not found(bg.normal("x", square, square.mean("lab")))
    assert not found(bg.observe(bg.unknown("m"), VALUES, cov=cov))
    assert not found(bg.consensus(VALUES.reset_index(drop=True), 1, labels=[1, 2, 3, 4]))


COV = pd.DataFrame([[9.0, 1.0], [1.0, 4.0]], ["b", "a"], ["b", "a"])


@pytest.mark.parametrize("values", [[1, 2], pd.Series([1, 2]), pd.Series({"b": 2, "a": 1})])
@pytest.mark.parametrize(
    "cov", [COV, COV[["a", "b"]], COV.reset_index(drop=True), xr.DataArray(COV)]
)
def test_multivariate_normal_reads_by_label(values, cov):
    result = bg.gum(bg.Model(bg.multivariate_normal(["a", "b"], values, cov)))
    assert [result[name].value for name in "ab"] == [1, 2]
    assert np.asarray(result.covariance()) == pytest.approx(np.array([[4, 1], [1, 9]]))


def marked(series, unit):
    return xr.DataArray(series, attrs={"units": unit})


@pytest.mark.parametrize("call", PAIRED.values(), ids=PAIRED)
def test_an_attached_unit_that_is_not_applied_is_flagged(call):
    assert found(call(marked(VALUES, "mV"), U, unit="V")) == {"unit_not_applied"}
    assert found(call(VALUES, marked(U, "mV"), unit="V")) == {"unit_not_applied"}
    assert not found(call(marked(VALUES, "volt"), marked(U, "see the log"), unit="V"))
    assert not found(call(marked(VALUES, "mV"), marked(U, "mV")))


def test_a_column_is_flagged_and_not_converted_and_the_remedies_work(tmp_path):
    (tmp_path / "table.csv").write_text("n,U,u\n,mV,uV\n1,1.0,5\n2,1.2,6\n3,1.1,5\n")
    table = bg.read_table(tmp_path / "table.csv")

    def mean(values):
        result = quiet(bg.gum, bg.Model({"y": bg.readings("x", values, unit="V")}))
        return round(result["y"].value, 9), codes(result)

    assert mean(table["U"]) == (1.1, {"unit_not_applied"})
    assert mean(table["U"] / 1000)[0] == 0.0011
    assert mean(bg.constant(table["U"], "mV")) == (0.0011, set())
    assert mean((table["U"] / 1000).to_numpy()) == (0.0011, set())
    for stated in [
        bg.normal("x", table["U"], table["u"]),
        bg.calibration(table["n"], table["U"], new=table["u"]),
        bg.joint_readings(table[["n", "U"]], unit=["", "V"]),
        bg.multivariate_normal(["U"], table[["U"]].iloc[0], [[1]], unit="V"),
    ]:
        assert found(stated) == {"unit_not_applied"}
    with pytest.warns(bg.BayesGumWarning, match="unit_not_applied"):
        bg.constant(table["U"], "V")


def test_a_spread_in_kelvins_suits_celsius_but_a_value_does_not():
    assert not found(bg.normal("t", VALUES, marked(U, "K"), unit="degC"))
    assert found(bg.normal("t", marked(VALUES, "K"), U, unit="degC")) == {"unit_not_applied"}


def test_a_column_against_a_row_is_flagged():
    d = pd.DataFrame({"m": [10, 20, 50], "u": [0.1, 0.2, 0.3]})
    assert found(bg.normal("m", d[["m"]], d["u"]).sum()) == {"column_against_row"}
    assert found(bg.rectangular("m", d["u"], d[["m"]].to_numpy())) == {"column_against_row"}
    total = bg.normal("m", np.ravel(d[["m"]]), d["u"]).sum()
    assert bg.gum(bg.Model({"y": total}))["y"].value == 80
    assert not found(bg.normal("m", d[["m"]].to_numpy(), d["u"], shape=(3, 3)))
    assert not found(bg.normal("m", d[["m"]].to_numpy(), [0.1, 0.2]))


def test_each_row_of_new_readings_is_a_sample():
    new = np.array([[1.5, 1.52], [3.5, 3.51], [5.5, 5.49]])
    slope, intercept = np.polyfit(X, Y, 1)
    table = bg.gum(bg.calibration(X, Y, new=new))["x0"]
    assert table.value == pytest.approx((new.mean(axis=1) - intercept) / slope)
    named = bg.gum(bg.calibration(X, Y, new=dict(zip("abc", new, strict=True))))
    assert table.u == pytest.approx([named[name].u for name in "abc"])


def test_a_single_row_or_column_of_new_readings_stays_one_sample():
    value = bg.gum(bg.calibration(X, Y, new=[3.5, 3.51]))["x0"].value
    assert bg.gum(bg.calibration(X, Y, new=[[3.5, 3.51]]))["x0"].value == pytest.approx(value)
    column = quiet(bg.gum, bg.calibration(X, Y, new=[[3.5], [3.51]]))
    assert column["x0"].value == pytest.approx(value) and codes(column) == {"column_against_row"}


@pytest.mark.parametrize("finish", [np.negative, np.sum, lambda q: q[0]])
def test_a_formula_that_pairs_arrays_against_their_labels_is_flagged(finish):
    x, reversed_u = bg.normal("x", VALUES, 0.1), U[::-1]
    assert found(finish(x * reversed_u)) == {"labels_disagree"}
    assert found(finish(x - bg.normal("z", reversed_u, 0.1))) == {"labels_disagree"}
    assert not found(finish(x * U))
    assert not found(finish(x * reversed_u.to_numpy()))
    assert not found(finish(x * np.sum(bg.normal("z", reversed_u, 0.1))))
