"""Values against NumPy on plain arrays, and derivatives against differences of those."""

import math

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import bayesgum as bg
from support.checks import quiet
from support.functions import FUNCTIONS, X


@pytest.mark.parametrize("name", FUNCTIONS)
def test_value_and_covariance_match_numpy(name):
    function, u = FUNCTIONS[name], np.array([1e-4, 2e-4, 3e-4])
    model = bg.Model({"y": function(bg.normal("x", X, u))})
    result = bg.gum(model)
    slopes = np.array(
        [np.ravel(function(X + h) - function(X - h)) / 0.02 for h in np.diag(u / 100)]
    ).T
    np.testing.assert_allclose(result["y"].value, function(X), rtol=1e-12)
    np.testing.assert_allclose(result.covariance(), slopes @ slopes.T, rtol=1e-6, atol=1e-15)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_trial_matches_numpy(name):
    x = bg.normal("x", X, 0.02)
    result = bg.monte_carlo(bg.Model({"x": x, "y": FUNCTIONS[name](x)}), trials=7, seed=1)
    np.testing.assert_allclose(
        result["y"].samples, [FUNCTIONS[name](row) for row in result["x"].samples], rtol=1e-11
    )


def test_an_input_used_twice_is_one_input():
    x = bg.normal("x", 1, 0.1)
    model = bg.Model({"none": x - x, "twice": x + x})
    assert bg.gum(model)["twice"].u == pytest.approx(0.2)
    assert bg.gum(model)["none"].u == bg.monte_carlo(model, trials=100)["none"].u == 0


def test_names_never_merge_inputs_and_ids_do():
    with pytest.raises(bg.BayesGumError, match="two different inputs are named 'x'"):
        bg.Model({"y": bg.normal("x", 1, 0.1) - bg.normal("x", 1, 0.1)})
    assert (
        bg.gum(bg.Model({"y": bg.normal("a", 1, 0.1, id="K") - bg.normal("b", 1, 0.1, id="K")}))[
            "y"
        ].u
        == 0
    )
    with pytest.raises(bg.BayesGumError, match="share the id 'K'"):
        bg.Model({"y": bg.normal("a", 1, 0.1, id="K") - bg.normal("b", 1, 0.2, id="K")})


def test_depth_is_no_limit():
    total = sum(bg.normal(f"x{i}", 1, 0.5) for i in range(1600))
    assert bg.gum(bg.Model({"y": total}))["y"].u == pytest.approx(20)
    assert "f" in total._repr_html_()


@pytest.mark.parametrize(
    "kind",
    [
        list,
        tuple,
        np.array,
        pd.Series,
        xr.DataArray,
        lambda v: pint.Quantity(np.array(v) / 1000, "g"),
    ],
)
def test_every_kind_of_array_gives_the_same(kind):
    x = bg.readings("x", kind([9, 10, 11, 10]), unit="mg")
    fit = bg.Model(
        observations=bg.observe(bg.unknown("m", unit="mg"), kind([9, 10, 11, 10]), u=2, unit="mg")
    )
    assert (
        bg.gum(bg.Model({"y": x}))["y"].value,
        bg.gum(bg.Model({"y": x}))["y"].u,
    ) == pytest.approx((10, 6**-0.5))
    assert (bg.gum(fit)["m"].value, bg.gum(fit)["m"].u) == pytest.approx((10, 1))


def test_integers_give_the_results_of_floats():
    for method, options in ((bg.gum, {}), (bg.monte_carlo, {"trials": 1000, "seed": 1})):
        whole, real = (
            quiet(
                method,
                bg.Model({"y": bg.normal("x", kind(10**10), kind(3)) ** kind(-3) / kind(7)}),
                **options,
            )
            for kind in (int, float)
        )
        assert (whole["y"].value, whole["y"].u) == (real["y"].value, real["y"].u) != (0, 0)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda x: math.exp(x[0]), "np.exp"),
        (lambda x: max(x[0], 0), "np.maximum"),
        (lambda x: x ^ 2, r"\*\*"),
        (lambda x: x + np.ones(2), r"shapes \(3,\) and \(2,\)"),
        (lambda x: x[3], "cannot index"),
        (lambda x: np.median(x), "np.median cannot"),
        (lambda x: bg.gum(x), "expected a Model"),
        (lambda x: bg.gum(bg.Model({"y": x}))["Y"], "Did you mean 'y'"),
        (lambda x: bg.observe(x, [1, 2], u=1), "shape"),
    ],
)
def test_slips_are_named(slip, message):
    with pytest.raises(bg.BayesGumError, match=message):
        slip(bg.normal("x", X, 0.1))
