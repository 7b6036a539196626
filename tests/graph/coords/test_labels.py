"""Labels on inputs and constants: their kinds, selection by them, and the errors that they give."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesgum as bg

LABS = {"lab": ["A", "B", "C"]}


def values(quantity):
    return bg.gum(quantity)["y"].value


@pytest.fixture
def x():
    return bg.normal("x", [1.0, 2.0, 4.0], 0.1, coords=LABS)


def test_every_constructor_of_one_input_takes_coords():
    stats = pytest.importorskip("scipy.stats")
    inputs = [
        bg.rectangular("a", 0, 1, coords=LABS),
        bg.certificate("b", 1, 0.1, k=2, coords=LABS),
        bg.counts("c", [3, 4, 5], coords=LABS),
        bg.unknown("d", coords=LABS),
        bg.unknown("e", 1j, coords=LABS),
        bg.unknown_scale("f", coords=LABS),
        bg.from_scipy("g", stats.norm(), coords=LABS),
        bg.constant(1j, "V", coords=LABS),
    ]
    assert {(q.shape, q.dims) for q in inputs} == {((3,), ("lab",))}


def test_parameters_are_read_by_label(x):
    u = pd.Series([0.3, 0.2, 0.1], pd.Index(["C", "B", "A"], name="lab"))
    value = xr.DataArray([5.0, 6.0], {"run": [2, 1]})
    y = bg.gum(bg.normal("z", value, u, unit="g", coords={**LABS, "run": [1, 2]}))["y"]
    assert y.value.tolist() == [[6, 5]] * 3
    assert y.u.tolist() == [[0.1, 0.1], [0.2, 0.2], [0.3, 0.3]]
    assert not y.warnings


def test_an_input_takes_on_the_labels_of_its_parameters(x):
    spread = bg.constant([3.0, 2.0, 1.0], coords={"lab": ["C", "B", "A"]})
    child = bg.normal("child", x, spread)
    assert child.dims == ("lab",)
    found = bg.monte_carlo(child, trials=4000, seed=1)["y"]
    np.testing.assert_allclose(found.u, np.hypot([1, 2, 3], 0.1), rtol=4 / np.sqrt(8000))


def test_row_numbers_are_not_taken_for_labels():
    table = pd.DataFrame({"point": [1, 2, 3], "value": [5.0, 6.0, 7.0]})
    x = bg.normal("x", table["value"], 0.1, coords={"point": table["point"]})
    assert not bg.gum(x * table["value"]).warnings
    shuffled = table.sort_values("value", ascending=False)
    other = bg.normal("w", shuffled["value"], 0.1, coords={"point": shuffled["point"]})
    assert values(x - other).tolist() == [0, 0, 0]


def test_numbers_with_a_unit_match_across_units_and_rounding():
    f = np.linspace(0.1, 0.5, 5)
    x = bg.normal("x", f, 0.1, coords={"f": bg.constant(f, "GHz")})
    y = bg.constant(f[::-1], coords={"f": bg.constant([500, 400, 300, 200, 100], "MHz")})
    assert values(x - y).tolist() == [0] * 5
    assert values(x.sel(f=0.3)) == values(x.sel(f=bg.constant(300, "MHz"))) == f[2]
    assert values(x.sel(f=slice(0.15, 0.3))).tolist() == f[1:3].tolist()
    assert bg.constant(1, coords=x.coords).coords["f"].attrs == {"units": "GHz"}
    with pytest.raises(bg.BayesGumError, match="no label '0.30001'"):
        x.sel(f=0.30001)
    with pytest.raises(bg.BayesGumError, match="are in GHz, but meet labels in nm"):
        x.sel(f=bg.constant(300, "nm"))


def test_dates_are_labels():
    days = pd.date_range("2024-01-30", periods=3)
    x = bg.normal("x", [1, 2, 3], 0.1, coords={"day": days})
    assert values(x.sel(day="2024-01-31")) == values(x.sel(day=days[1])) == 2
    assert values(x - xr.DataArray([3, 2, 1], {"day": days[::-1]})).tolist() == [0, 0, 0]


def test_columns_select_one_element_for_each_row(x):
    rows = pd.DataFrame({"lab": ["C", "A"], "run": [2, 1]})
    run = bg.normal("run", [10, 20], 0.1, coords={"run": [1, 2]})
    assert values(x.sel(lab=rows["lab"]) + run.sel(run=rows["run"])).tolist() == [24, 11]
    assert values((x + run).sel(lab=rows["lab"], run=rows["run"])).tolist() == [24, 11]
    assert values(x.sel(lab=["B", "B", "A"])).tolist() == [2, 2, 1]
    assert x.sel(lab=rows.rename_axis("sample")["lab"]).dims == ("sample",)


def test_labels_survive_units_and_functions(x):
    length = bg.normal("l", [1, 2, 4], 0.1, unit="m", coords=LABS)
    power = bg.normal("p", 3, 0.1, unit="dBm", coords=LABS)
    kept = [length.to("mm"), length.m_as("km"), power.to("mW"), length**2, np.cumsum(x), -x]
    kept += [np.polyval([1, 2], x), np.clip(x, 0, 3), abs(x * 1j), np.exp(1j * x), x[[2, 0]]]
    assert {q.dims for q in kept} == {("lab",)}
    assert np.diff(x).coords["lab"].values.tolist() == ["B", "C"]
    assert values(x - np.roll(x, 1)).tolist() == [-3, 1, 2]
    assert values(x[1:] - np.ravel(x[:-1])).tolist() == [1, 2]
    assert (x[:, None] * np.ones(2)).dims == ("lab", None)
    assert np.outer(x, x).dims == x.reshape(3).dims is None


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (
            lambda x: x + bg.constant(1, coords={"lab": ["A", "B", "D"]}),
            "has C, and only the other D",
        ),
        (lambda x: x + x[:2], "only one side has C"),
        (lambda x: xr.DataArray([1, 2], {"lab": ["A", "B"]}) * x, "only one side has C"),
        (lambda x: x + bg.constant(1, coords={"lab": [1, 2, 3]}), "text and the other numbers"),
        (lambda x: x * pd.Series([1, 2, 3], pd.Index([*"ABA"], name="lab")), "'A' of 'lab' is rep"),
        (lambda x: x * np.ones(2), "'lab' has 3 labels, but meets 2 values"),
        (lambda x: x[:1] * np.ones(2), "'lab' has 1 labels, but meets 2 values"),
        (lambda x: x[:, None] * x, "do not line up"),
        (lambda x: x @ bg.constant(1, coords={"run": [1, 2, 3]}), "'lab' meets the axis 'run'"),
        (lambda x: x.sel(lab="b"), "no label 'b'. Did you mean 'B'"),
        (lambda x: x.sel(labs="A"), "no axis 'labs'. Did you mean 'lab'"),
        (lambda x: x.sum("run"), "no axis 'run'"),
        (lambda x: x.reshape(3).sel(lab="A"), "Name the axes with coords"),
        (lambda x: bg.normal("z", 0, 1, coords={"lab": ["A", "A"]}), "'A' of 'lab' is repeated"),
        (lambda x: bg.normal("z", [1, 2], 1, coords=LABS), "3 labels, but meets 2 values"),
        (lambda x: bg.normal("z", x, 1, coords={"run": [1, 2, 3]}), "runs along 'lab'"),
        (lambda x: bg.normal("z", 0, 1, shape=2, coords=LABS), "Remove shape"),
        (lambda x: bg.normal("z", 0, 1, coords=["A", "B"]), "no mapping"),
        (lambda x: bg.normal("z", 0, 1, coords={"lab": "AB"}), "bare label"),
        (lambda x: bg.normal("z", 0, 1, coords={"lab": ["A", 1]}), "neither all text"),
        (lambda x: bg.normal("z", 0, 1, coords={"lab": ["A", None]}), "gap at position 1"),
        (lambda x: bg.normal("z", 0, 1, coords={"lab": x}), "uncertain"),
        (lambda x: bg.constant(np.ones((2, 3)), coords=LABS), "have 2 axes"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(x, mistake, message):
    with pytest.raises(bg.BayesGumError, match=message):
        mistake(x)
