"""What every likelihood must satisfy, with its log density as the oracle, by quadrature.

Each case is the observation in its class's docstring, so a new likelihood is covered unasked.
"""

import inspect

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.engine.estimates import at_estimates
from bayesgum.engine.evaluation import Program
from bayesgum.graph.quantity import as_quantity, literal, placeholder
from bayesgum.model.likelihoods import LIKELIHOODS, Likelihood
from bayesgum.model.likelihoods.custom import CustomLikelihood
from bayesgum.model.likelihoods.normal_laplace import NORMAL_LAPLACE
from bayesgum.model.likelihoods.recorded import Recorded
from bayesgum.model.observation import Observation
from support.checks import assert_moments, grid_moments, midpoints
from support.contracts import (
    DRAWS,
    MAX_CDF_ERROR,
    cdf_error,
    made_in_example,
    saved_and_loaded,
    subclasses,
    tensor_function,
)

# The error of the grid's sums, where a density jumps at a hard limit.
TOLERANCE = 5e-4


def run(function, *arrays):
    """Call a function of quantities on arrays."""
    feed = {placeholder(np.shape(x)): np.asarray(x, dtype=float) for x in arrays}
    return Program([as_quantity(function(*feed))], rank=0)(feed)[0]


def grid_around(centre):
    """Return points that are dense near `centre` and reach far out, and the width of each."""
    t = midpoints(-10, 10, 100_000)
    return centre + np.sinh(t), np.cosh(t) * (t[1] - t[0])


def masses(log_density, widths):
    return np.exp(np.nan_to_num(log_density, nan=-np.inf)) * widths


class Case:
    """A likelihood at one prediction, with its probabilities `p` on a grid of readings `y`."""

    def __init__(self, name):
        self.likelihood = LIKELIHOODS[name]
        found = made_in_example(type(self.likelihood), Observation)
        assert [o.likelihood.name for o in found] == [name], "Observe it in its docstring."
        self.observation = found[0]
        self.parts = [x.flat[0] for x in at_estimates(self.observation.parts)]
        self.prediction, self.spread, self.dof = self.parts
        self.y, widths = grid_around(self.prediction)
        if self.likelihood.is_count:
            self.y, widths = np.arange(10_000.0), 1.0
        if self.likelihood.has_trials:
            self.y = np.arange(self.spread + 1)
        self.log_density = run(self.likelihood.log_density, self.y, *self.parts)
        self.p = masses(self.log_density, widths)
        self.sd = np.sqrt(self.p @ (self.y - self.p @ self.y) ** 2)

    def cdf(self, y):
        return np.interp(y, self.y, np.cumsum(self.p))


def cases(*abilities):
    names = [name for name, x in LIKELIHOODS.items() if all(map(x.supports, abilities))]
    return pytest.mark.parametrize("case", names, indirect=True)


@pytest.fixture
def case(request):
    return Case(request.param)


def test_every_likelihood_is_registered():
    written = {
        kind
        for kind in subclasses(Likelihood)
        if kind.__module__.startswith("bayesgum.model") and not inspect.isabstract(kind)
    }
    written = {kind for kind in written if not kind.is_correlated}  # These have their own tests.
    written -= {Recorded, CustomLikelihood, type(NORMAL_LAPLACE)}
    assert written == set(map(type, LIKELIHOODS.values()))


@cases()
def test_density_integrates_to_one(case):
    assert case.p.sum() == pytest.approx(1, abs=TOLERANCE)


@cases()
def test_flags_describe_the_density(case):
    def is_density_of(frozen):
        likely = case.p > 1e-12
        return np.allclose(case.log_density[likely], frozen.logpdf(case.y[likely]))

    likelihood, dof = case.likelihood, min(case.dof, 1e6)
    assert likelihood.is_normal == is_density_of(stats.norm(case.prediction, case.spread))
    assert likelihood.is_sample_sd == is_density_of(stats.chi(dof, 0, case.prediction / dof**0.5))
    moved = run(likelihood.log_density, case.y, 1.01 * case.prediction, case.spread, case.dof)
    assert likelihood.has_hard_limits == (np.isfinite(moved) != np.isfinite(case.log_density)).any()
    assert likelihood.supports("standard_uncertainty") or not likelihood.has_hard_limits
    assert likelihood.supports("draw_fiducial") == likelihood.supports("fiducial_log_weight")
    assert likelihood.supports("spread_from_u") == ("u" in likelihood.spread_keys)
    assert likelihood.is_normal or "cov" not in likelihood.spread_keys


@cases("simulate")
def test_simulated_readings_follow_the_density(case):
    draws = case.likelihood.simulate(np.random.default_rng(1), *case.parts, (DRAWS,))
    assert cdf_error(draws, case.cdf) < MAX_CDF_ERROR
    case.likelihood.check_values(draws, "simulated")


@cases("error_distribution")
def test_additive_errors_follow_the_density_and_are_symmetric(case):
    errors, z = case.likelihood.error_distribution(case.dof), np.linspace(-3, 3, 13)
    expected = case.cdf(case.prediction + case.spread * z)
    np.testing.assert_allclose(errors.cdf(z), expected, atol=TOLERANCE)
    np.testing.assert_allclose(expected, 1 - expected[::-1], atol=TOLERANCE)
    assert case.spread * case.likelihood.error_sd(case.dof) == pytest.approx(case.sd, TOLERANCE)


@cases("spread_from_u")
def test_u_is_the_standard_deviation(case):
    spread = case.likelihood.spread_from_u(literal(case.sd), literal(case.dof), "here")
    assert spread.detail == pytest.approx(case.spread, TOLERANCE)


@cases("standard_uncertainty")
def test_standard_uncertainty_is_the_standard_deviation_or_the_scale_of_a_t(case):
    u = case.likelihood.standard_uncertainty(case.prediction, case.spread)
    inflation = np.sqrt(1 / (1 - 2 / case.dof)) if case.likelihood.is_additive else 1
    assert u * inflation == pytest.approx(case.sd, TOLERANCE)


@cases("squared_residual")
def test_squared_residuals_are_near_enough_to_chi_squared(case):
    # The check of fit sums them, and warns in the far tail: both the mean and the tail matter.
    squares = run(case.likelihood.squared_residual, case.y, *case.parts)
    squares = np.where(case.y > case.likelihood.lowest - case.likelihood.is_count, squares, 0)
    assert case.p @ squares == pytest.approx(1, abs=0.05)
    assert 0.005 < case.p @ (squares > stats.chi2(1).isf(0.01)) < 0.02


@cases("distance_outside")
def test_distance_outside_is_that_from_the_support(case):
    inside = case.y[np.isfinite(case.log_density)]
    expected = np.abs(case.y - case.y.clip(inside[0], inside[-1])) / case.spread
    distance = run(case.likelihood.distance_outside, case.y, *case.parts)
    np.testing.assert_allclose(distance, expected, atol=TOLERANCE)


@cases("draw_fiducial")
def test_weighted_fiducial_draws_follow_the_likelihood(case):
    likelihood, y = case.likelihood, case.observation.values.flat[0]
    predictions, widths = grid_around(case.prediction)
    log_likelihood = run(likelihood.log_density, y, predictions, case.spread, case.dof)
    with np.errstate(invalid="ignore"):
        p = masses(
            log_likelihood - likelihood.fiducial_log_weight(predictions, y, case.spread), widths
        )
    draws = likelihood.draw_fiducial(np.random.default_rng(1), y, *case.parts[1:], (DRAWS,))
    assert cdf_error(draws, lambda x: np.interp(x, predictions, p.cumsum() / p.sum())) < (
        MAX_CDF_ERROR
    )


@cases("draw_fiducial")
def test_the_fiducial_weight_holds_for_an_uncertain_spread(case):
    # Less the weight, the likelihood must have the same integral over predictions for any spread.
    likelihood, y = case.likelihood, case.observation.values.flat[0]
    predictions, widths = grid_around(case.prediction)
    integrals = []
    for spread in case.spread * np.array([1, 1 if likelihood.has_trials else 1.5]):
        logs = run(likelihood.log_density, y, predictions, spread, case.dof)
        with np.errstate(invalid="ignore"):
            logs = logs - likelihood.fiducial_log_weight(predictions, y, spread)
        integrals.append(masses(logs, widths).sum())
    assert integrals[0] == pytest.approx(integrals[1], TOLERANCE)


@pytest.mark.parametrize("kind", ["varied", "uncertain", "common"])
@cases("reduce_repeats")
def test_sufficient_statistics_keep_the_likelihood(case, kind):
    y = np.interp([[0.1, 0.5, 0.7], [0.3, 0.8, 0.95]], np.cumsum(case.p), case.y)
    y = np.round(y) if case.likelihood.is_count else y
    prediction, scale, dof = placeholder((2, 1)), placeholder(()), literal(case.dof)
    spread = literal(case.spread * (np.array([1, 2, 3]) if kind == "varied" else 1))
    spread = scale if kind == "uncertain" and not case.likelihood.has_trials else spread
    statistics = case.likelihood.reduce_repeats(y, prediction, spread, dof)
    # These two have sufficient statistics only if the repeats share one known shape.
    if case.likelihood.name in ("weibull", "negative_binomial") and kind != "common":
        assert statistics is None
        return
    assert sum(statistic.values.size for statistic in statistics) < y.size
    ratio = case.likelihood.log_density(literal(y), prediction, spread, dof).sum()
    for index, s in enumerate(statistics):
        own = s.spread * statistics[index - 1].prediction if s.shares_scale else s.spread
        ratio -= s.likelihood.log_density(literal(s.values), s.prediction, own, s.dof).sum()
    factors = np.random.default_rng(1).uniform(0.9, 1.1, (3, 5))
    feed = {prediction: case.prediction * factors[:2, None], scale: case.spread * factors[2]}
    assert np.ptp(Program([ratio])(feed)[0]) < 1e-9


@cases()
def test_it_is_the_same_after_saving_and_loading(case):
    (loaded,) = saved_and_loaded(bg.Model(observations=case.observation)).observations
    assert loaded.likelihood is case.likelihood
    np.testing.assert_array_equal(
        *at_estimates([loaded.log_likelihood(), case.observation.log_likelihood()])
    )


def assert_pymc_has_the_same_density(observation):
    model = bg.Model(observations=observation)
    exported = bg.to_pymc(model)
    import pymc as pm

    (variable,) = exported.observed_RVs
    density = pm.logp(variable, exported.rvs_to_values[variable], warn_rvs=False)
    function = tensor_function([exported[name] for name in model.inputs], density)
    found = function(*map(np.array, at_estimates(list(model.inputs.values()))))
    np.testing.assert_allclose(found, at_estimates([observation.log_likelihood()])[0], rtol=1e-6)


@cases()
def test_pymc_has_the_same_density(case):
    assert_pymc_has_the_same_density(case.observation)


class Logistic(Likelihood):
    """A likelihood with no ability beyond its density."""

    name = "logistic"

    def log_density(self, y, prediction, spread, dof):
        return -2 * np.logaddexp((y - prediction) / 2, (prediction - y) / 2)


@pytest.fixture
def logistic(monkeypatch):
    monkeypatch.setitem(LIKELIHOODS, "logistic", Logistic())
    return lambda values: bg.observe(bg.unknown("m"), values, noise="logistic")


@pytest.mark.parametrize("method", [bg.gum, bg.monte_carlo])
def test_least_squares_refuses_a_likelihood_that_has_only_a_density(logistic, method):
    with pytest.raises(bg.NotApplicableError, match="logistic noise"):
        method(bg.Model(observations=logistic([1.0, 2.0, 9.0])))


@pytest.mark.parametrize("values", [[1.0], [1.0, 2.0, 9.0]])
def test_the_posterior_of_a_likelihood_that_has_only_a_density_matches_quadrature(logistic, values):
    result = bg.posterior(bg.Model(observations=logistic(values)), draws=2000, seed=1)
    ((mean, sd),) = grid_moments(
        lambda m: sum(stats.logistic.logpdf(y, m) for y in values), midpoints(-40, 40, 8000)
    )
    assert_moments(result, "m", mean, sd)
    with pytest.raises(bg.NotApplicableError, match="no predictive draws"):
        result.to_datatree(posterior_predictive=True)


def test_pymc_takes_a_likelihood_that_has_only_a_density(logistic):
    assert_pymc_has_the_same_density(logistic([1.0, 2.0, 9.0]))
