"""How quantities combine, what they accept, and what they refuse."""

import math

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from scipy import special

import bayesgum as bg
from support.checks import quiet

X = np.array([0.3, 0.5, 0.8])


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


def test_second_order_of_gammaln_has_its_third_derivative():
    first, second, third = special.polygamma([0, 1, 2], 0.8)
    variance = (first * 0.05) ** 2 + (second**2 / 2 + first * third) * 0.05**4  # GUM 5.1.2
    model = bg.Model({"y": special.gammaln(bg.normal("x", 0.8, 0.05))})
    assert quiet(bg.gum, model, order=2)["y"].u == pytest.approx(math.sqrt(variance), rel=1e-9)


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
        (lambda x: np.tile([1, 2], x), "only the first argument"),
        (lambda x: np.median(x), "np.median cannot"),
        (lambda x: bg.gum([x]), "expected a Model"),
        (lambda x: bg.gum(bg.Model({"y": x}))["Y"], "Did you mean 'y'"),
        (lambda x: bg.observe(x, [1, 2], u=1), "shape"),
    ],
)
def test_slips_are_named(slip, message):
    with pytest.raises(bg.BayesGumError, match=message):
        slip(bg.normal("x", X, 0.1))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x.max() - x.min(axis=0),
        lambda x: x.ravel() * x.T.flatten(),
        lambda x: x / x.sum(1, keepdims=True) - x.mean(keepdims=True),
        lambda x: x.max(-1, keepdims=True) + np.min(x, axis=0, keepdims=True),
        lambda x: np.prod(x, 1, keepdims=True) + np.sum(x, (0, 1), keepdims=True),
        lambda x: (x * 1j + 2).mean(1, keepdims=True).imag,
    ],
)
def test_methods_and_keepdims_match_numpy(function):
    table = np.array([X, 4 - X**2])
    found = function(bg.constant(table))
    assert found.shape == function(table).shape
    np.testing.assert_allclose(found.detail, function(table))


def test_a_kept_axis_broadcasts_against_the_labels_that_it_had():
    table = np.array([X, 4 - X**2])
    x = bg.constant(table, "V", coords={"lab": ["a", "b"], "point": [1, 2, 3]})
    found = x - x.max("point", keepdims=True)
    assert (found.dims, found.unit, x.min("lab").dims) == (("lab", "point"), "V", ("point",))
    np.testing.assert_allclose(found.detail, table - table.max(1, keepdims=True))
