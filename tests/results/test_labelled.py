"""Labels reach a result's estimates, tables, files and exports, and change none of its numbers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesgum as bg
from bayesgum.model.digests import structure_digest

LABS = {"lab": ["PTB", "NPL", "NIST"]}
Z95 = 1.959963984540054


def state(coords=LABS):
    x = bg.normal("x", [1.0, 2.0, 4.0], [0.3, 0.6, 0.9], unit="g", coords=coords)
    y = x + bg.normal("shift", 0, 0.4, unit="g")
    return bg.Model({"y": y, "total": y.sum()})


@pytest.fixture(scope="module")
def result():
    return bg.gum(state())


def test_labels_change_neither_the_draws_nor_the_digest():
    labelled, plain = state(), state(None)
    assert structure_digest(labelled) == structure_digest(plain)
    a, b = (bg.monte_carlo(model, trials=1000, seed=1) for model in (labelled, plain))
    assert np.array_equal(a["y"].samples, b["y"].samples)
    assert a.elements == b.elements == ["y[0]", "y[1]", "y[2]", "total"]
    assert list(b.summary()) == ["value", "u", "unit", "dof", "low", "high"]
    assert b.to_datatree()["posterior"]["y"].dims == ("chain", "draw", "y_dim_0")


@pytest.mark.parametrize("keep", [True, False])
def test_a_selection_is_the_estimate_of_those_elements(keep):
    found = bg.monte_carlo(state(), trials=2000, seed=1, keep_samples=keep)
    y = pickle.loads(pickle.dumps(found["y"]))
    assert y.sel(lab="NPL").value == found["y[1]"].value == found["y[NPL]"].value
    some = y.sel(lab=["NIST", "PTB"])
    assert some.coords["lab"].values.tolist() == ["NIST", "PTB"]
    assert np.array_equal(some.interval(), np.array(y.interval())[:, [2, 0]])
    assert some.sel(lab="NIST").u == y.u[2]


def test_to_xarray_has_every_figure(result):
    data = result["y"].to_xarray().sel(lab="PTB")
    expected = {"value": 1, "u": 0.5, "low": 1 - Z95 / 2, "high": 1 + Z95 / 2, "U": Z95 / 2}
    assert {key: float(x) for key, x in data.items()} == pytest.approx(
        {**expected, "k": Z95, "dof": np.inf}
    )
    assert data["U"].attrs == {"units": "g"}
    assert result["total"].to_xarray(k=2)["k"] == 2
    assert bg.gum(state(None))["y"].to_xarray()["u"].dims == ("y_dim_0",)


def test_tables_show_the_labels(result, tmp_path):
    assert "y[NPL]" in repr(result) and "y[NPL]" in result["y"]._repr_html_()
    assert repr(result["y"].sel(lab="PTB")) == "y[PTB] = 1.00 g, u = 0.50 g"
    assert result.summary()["lab"].tolist()[:3] == LABS["lab"]
    for suffix, row in (("csv", "y[1],2.0"), ("md", "| y[NPL] | 2.00 |")):
        bg.export(result, path := tmp_path / f"table.{suffix}")
        assert row in path.read_text() and "NIST" in path.read_text()
    html = result.correlation()._repr_html_()
    assert "y[NPL]" in html and f">{0.16 / (0.5 * 0.52**0.5):.3f}<" in html
    assert isinstance(result.correlation(), xr.DataArray)
    assert "xr-wrap" in result.correlation()[0]._repr_html_()


def test_numbers_as_labels_cannot_be_taken_for_positions():
    x = bg.normal("x", [5, 6], 0.1, coords={"point": [1, 0]})
    found = bg.gum({"x": x, "w": x.sum() * bg.constant(1, coords={"u": bg.constant([4], "nm")})})
    assert [line.split("]")[0] for line in repr(found).splitlines()[2:]] == [
        "x[point=1",
        "x[point=0",
        "w[4 nm",
    ]
    assert (found["x[0]"].value, found["x[point=0]"].value) == (5, 6)
    assert found.summary().loc["w[0]", ["u_label", "u_label_unit"]].tolist() == [4, "nm"]


def test_labels_are_saved_and_go_on_to_the_next_stage(tmp_path):
    f = {"f": bg.constant([0.5, 1.5], "GHz")}
    y = state().outputs["y"] * bg.constant([1, 10], coords=f, name="gain")
    outputs = {"y": y, "some": y.sel(lab=["NIST", "PTB"]), "f": y.sum()}
    for found in (bg.gum(outputs), bg.monte_carlo(outputs, trials=1000, seed=1)):
        found.save(tmp_path / "result.nc")
        loaded = bg.load(tmp_path / "result.nc")
        assert repr(loaded) == repr(found)
        xr.testing.assert_identical(loaded["y"].to_xarray(), found["y"].to_xarray())
        later = loaded.as_inputs()
        zero = later["y"].sel(lab=["PTB", "NIST"]) - later["some"]
        assert not bg.monte_carlo(zero, trials=1000, seed=1)["y"].u.any()
    draws = found.to_datatree()["posterior"]
    assert draws["y"].dims == ("chain", "draw", "lab", "y_dim_1")  # A variable is called f.
    assert draws["some"]["some_dim_0"].values.tolist() == ["NIST", "PTB"]
    assert not draws["some"].isnull().any()


def test_a_replacement_is_read_by_label():
    backwards = {"lab": LABS["lab"][::-1]}
    new = bg.normal("x", [40, 20, 10], 0.1, unit="g", coords=backwards)
    y = bg.gum(state().replace(x=new))["y"]
    assert (y.value.tolist(), y.dims) == ([10, 20, 40], ("lab",))
    c = bg.constant([1, 2, 3], name="c", coords=LABS)
    model = bg.Model({"y": c * bg.normal("x", 1, 0.1)})
    series = pd.Series([30, 20, 10], pd.Index(backwards["lab"], name="lab"))
    assert bg.gum(model.replace(c=series))["y"].sel(lab="PTB").value == 10


def test_readings_are_paired_by_label_and_reach_arviz():
    m = bg.unknown("m", coords=LABS)
    values = xr.DataArray(
        [[3.0, 3.2], [2.0, 2.2], [1.0, 1.2]], {"lab": LABS["lab"][::-1], "run": [1, 2]}
    )
    u = pd.Series([0.2, 0.1, 0.3], pd.Index(["NPL", "PTB", "NIST"], name="lab"))
    model = bg.Model(observations=[bg.observe(m, values, u=u, name="y")])
    fit = bg.gum(model)["m"]
    np.testing.assert_allclose([fit.value, fit.u * 2**0.5], [[1.1, 2.1, 3.1], [0.1, 0.2, 0.3]])
    tree = bg.posterior(model, draws=1000, seed=1).to_datatree(log_likelihood=True, thin=50)
    assert tree["posterior"]["m"]["lab"].values.tolist() == LABS["lab"]
    assert tree["log_likelihood"]["y"].dims == ("chain", "draw", "lab", "run")
    assert tree["observed_data"]["y"].sel(lab="PTB", run=2) == 1.2


def test_predictions_follow_the_data_when_the_readings_are_in_another_order():
    x = bg.constant([1, 2, 3], name="x", coords=LABS)
    values = xr.DataArray([6.0, 2.0, 4.0], {"lab": ["NIST", "PTB", "NPL"]})
    fit = bg.gum(bg.Model(observations=[bg.observe(bg.unknown("b") * x, values, u=1, name="y")]))
    np.testing.assert_allclose(fit.predict(x=[10, 20, 30])["y"].value, [20, 40, 60])
    np.testing.assert_allclose(fit.predict(x=values)["y"].sel(lab=LABS["lab"]).value, [4, 8, 12])


def test_columns_with_gaps_and_text_are_paired_by_label():
    index = pd.Index(["NIST", "NPL", "PTB"], name="lab")
    m = bg.normal("m", [1.5, 2.2, 3.7], 0.01, coords=LABS)
    censored = pd.Series(["none", "none", "left"], index[::-1])
    o = bg.observe(m, pd.Series([3.0, np.nan, 1.0], index), u=1, censored=censored, missing="drop")
    assert o.labels[0].index.tolist() == ["NIST", "PTB"]
    plain = bg.observe(m.reshape(3)[[2, 0]], [3.0, 1.0], u=1, censored=["left", "none"])
    a, b = (bg.gum(x.log_likelihood().sum())["y"].value for x in (o, plain))
    assert a == b


def test_implicit_and_external_steps_pair_equal_labels():
    a = bg.normal("a", [1, 2, 3], 0.01, coords=LABS)
    b = bg.normal("b", [30, 20, 10], 0.01, coords={"lab": LABS["lab"][::-1]})
    for start in (1.0, np.ones(3)):
        root = bg.gum(bg.solve(lambda y: y * a + b * y - 66, start))["y"]
        np.testing.assert_allclose(root.sel(lab=LABS["lab"]).value, [6, 3, 2])
    assert bg.gum(bg.external(np.add, a, b, shape=3))["y"].value.tolist() == [11, 22, 33]


def test_to_pymc_has_the_dims():
    m = bg.normal("m", 0, 5, coords=LABS)
    exported = bg.to_pymc(bg.Model({"d": 2 * m}, observations=[bg.observe(m, [1, 2, 3], u=1)]))
    assert exported.coords == {"lab": tuple(LABS["lab"])}
    assert dict(exported.named_vars_to_dims) == dict.fromkeys(["m", "d", "observed"], ("lab",))


def test_plots_name_elements_by_their_labels(result):
    assert bg.plots.densities(result, "y").axes[1].get_xlabel() == "y[NPL] / g"
    ticks = bg.plots.correlation(result).axes[0].get_yticklabels()
    assert ticks[0].get_text() == "y[PTB]"


def test_a_complex_vector_prints_one_row_for_each_point():
    z = bg.normal("z", [1 - 2j, 3 + 4j], 0.1, unit="V", coords={"f": bg.constant([1, 2], "GHz")})
    found = bg.gum({"z": z})
    assert repr(found["z"]).splitlines() == [
        "z[1 GHz] = (1.00 - 2.00j) V, u = (0.10, 0.10) V",
        "z[2 GHz] = (3.00 + 4.00j) V, u = (0.10, 0.10) V",
    ]
    assert len(rows := repr(found).splitlines()[2:]) == 2
    assert (
        rows[1].split() == "z[2 GHz] 3.00 + 4.00j 0.10, 0.10 V [2.80, 3.20], [3.80, 4.20]".split()
    )
    assert complex(found["z"].sel(f=2)) == complex(found["z[2 GHz]"]) == 3 + 4j


def test_float_format_and_median(result):
    total = result["total"]
    assert (float(total), total.median, f"{total:.2u}", f"{total}") == (
        7,
        7,
        "7.0+/-1.6",
        repr(total),
    )
    with pytest.raises(bg.BayesGumError, match="y is a vector"):
        float(result["y"])
    for exact in (total, [total, total]):  # float() must not let an estimate lose its u unnoticed.
        with pytest.raises(bg.BayesGumError, match="as_inputs"):
            bg.normal("x", exact, 1)


def test_jupyter_shows_a_quantitys_value_where_that_is_quick():
    x = bg.normal("x", 3, 0.1, coords={"lab": ["<b>", "$a$"]})
    html = (x**2)._repr_html_()
    assert ">9.00<" in html and ">0.60<" in html and "&lt;b&gt;" in html
    assert "3.00j" in (1j * x)._repr_html_()
    for slow in (x * bg.unknown("m"), bg.external(pytest.fail, x)):
        assert "first order" not in slow._repr_html_()


def test_warnings_and_diagnostics_call_elements_by_their_labels(tmp_path):
    x = bg.normal("x", [100.0, 0.0, 100.0], 1, coords=LABS)
    with pytest.warns(bg.BayesGumWarning, match=r"describe y\[NPL\].* of x\[NPL\]"):
        bg.gum(x**2)
    mean = bg.unknown("mean", coords=LABS)
    model = bg.Model(observations=[bg.observe(mean, [1.0, 2.0, 3.0], u=0.1)])
    bg.posterior(model, seed=1).save(tmp_path / "mean.nc")
    diagnostics = bg.load(tmp_path / "mean.nc").diagnostics
    assert "mean[NIST]" in repr(diagnostics)
    assert diagnostics.table.index[2] == "mean[2]"
