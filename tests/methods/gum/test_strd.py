import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from support import strd
from support.checks import assert_interval, assert_moments, codes, quiet

pytestmark = strd.needed


def assert_certified(result, name, values, sd):
    found, u = strd.estimates(result, len(values))
    np.testing.assert_allclose(found, values, rtol=1e-6)
    if name != "Lanczos1":  # Its residuals are rounding error.
        np.testing.assert_allclose(u, sd, rtol=1e-4)


@pytest.mark.parametrize("name", strd.NONLINEAR)
def test_nonlinear_fit_from_the_near_start_is_certified(name):
    model, values, sd = strd.nonlinear(name, start=2)
    assert_certified(quiet(bg.gum, model), name, values, sd)


@pytest.mark.slow
def test_nonlinear_fits_from_the_far_start_are_certified_or_refused():
    solved = 0
    for name in strd.NONLINEAR:
        model, values, sd = strd.nonlinear(name, start=1)
        try:
            result = quiet(bg.gum, model)
        except bg.BayesGumError:
            continue
        assert_certified(result, name, values, sd)
        solved += 1
    assert solved >= 24


@pytest.mark.parametrize("name", strd.LINEAR)
def test_linear_fit_is_certified_to_five_digits(name):
    model, values, sd = strd.linear(name)
    found, u = strd.estimates(quiet(bg.gum, model), len(values))
    np.testing.assert_allclose(found, values, rtol=1e-5)
    np.testing.assert_allclose(u, sd, rtol=1e-5, atol=0 if sd.all() else 1e-8)


@pytest.mark.parametrize("name", ["Norris", "Pontius", "Longley"])
def test_linear_posterior_is_the_exact_t(name):
    model, values, sd = strd.linear(name)
    result = bg.posterior(model, seed=1)
    assert result.diagnostics.converged
    for index, parameters in enumerate(zip(values, sd, strict=True)):
        t = stats.t(model.observations[0].values.size - len(values), *parameters)
        assert_moments(result, f"b{index}", t.mean(), t.std())
        assert_interval(result, f"b{index}", *t.interval(0.95))


@pytest.mark.parametrize("name", strd.UNIVARIATE)
def test_readings_have_the_certified_mean_and_deviation(name):
    y, mean, sd = strd.univariate(name)
    result = quiet(bg.gum, bg.Model({"y": bg.readings("x", y)}))
    assert result["y"].value == pytest.approx(mean, rel=1e-14)
    assert result["y"].u * np.sqrt(len(y)) == pytest.approx(sd, rel=1e-7)
    assert result["y"].dof == pytest.approx(len(y) - 1)
    if name in ("Mavro", "Lottery"):
        assert ("autocorrelation" in codes(result)) == (name == "Mavro")
