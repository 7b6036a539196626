"""Posteriors of counts, lifetimes and censored readings, against closed forms and quadrature."""

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import bayesgum as bg
from support.checks import assert_moments, codes, grid_moments, midpoints, quiet


def posterior(observation, **options):
    result = quiet(bg.posterior, bg.Model(observations=observation), draws=2000, seed=1, **options)
    assert result.diagnostics.converged
    return result


def uses_supplement_1(result):
    return result.diagnostics.proposal == "supplement_1"


def test_binomial_counts_give_a_beta_by_supplement_1_proposals():
    p = bg.unknown("p", low=0, high=1)
    result = posterior(bg.observe(p, [0, 3], noise="binomial", trials=[10, 20]))
    assert_moments(result, "p", stats.beta(4, 28).mean(), stats.beta(4, 28).std())
    assert uses_supplement_1(result) and not codes(result)


def test_weibull_lifetimes_of_known_shape_give_a_gamma_by_supplement_1_proposals():
    rate, y = bg.unknown("rate", low=0), np.array([0.4, 1.1, 0.9])
    result = posterior(bg.observe(rate**-0.5, y, noise="weibull", alpha=2))
    assert_moments(result, "rate", 4 / (y @ y), 2 / (y @ y))
    assert uses_supplement_1(result)


def test_a_count_with_an_uncertain_dispersion_matches_quadrature_by_supplement_1_proposals():
    mean, k = bg.unknown("mean", low=0, high=40), bg.rectangular("k", 1, 9)
    result = posterior(bg.observe(mean, 6, noise="negative_binomial", dispersion=k))
    moments = grid_moments(
        lambda m, k: stats.nbinom.logpmf(6, k, k / (k + m)),
        midpoints(0, 40, 400),
        midpoints(1, 9, 80),
    )
    for name, (value, u) in zip(["mean", "k"], moments, strict=True):
        assert_moments(result, name, value, u)
    assert uses_supplement_1(result)


def test_no_failures_give_an_exponential_without_a_false_alarm():
    rate = bg.unknown("rate", low=0)
    result = posterior(bg.observe(1 / rate, [100, 300], noise="weibull", alpha=1, censored="right"))
    assert_moments(result, "rate", 1 / 400, 1 / 400)
    assert not codes(result)


def test_a_truncated_normal_under_a_flat_prior_matches_quadrature():
    # Far from the limit, the density and the probability of being recorded cancel.
    y = np.array([10.2, 10.9, 11.4, 10.1, 12.3, 10.6, 11.0, 10.4])
    result = posterior(bg.observe(bg.unknown("m"), y, u=1, truncated=(10, None)))
    ((mean, sd),) = grid_moments(
        lambda m: sum(stats.truncnorm.logpdf(x, 10 - m, np.inf, m) for x in y),
        midpoints(0, 14, 200),
    )
    assert_moments(result, "m", mean, sd)


@pytest.mark.parametrize("noise", ["normal", "laplace"])
def test_a_centre_that_may_lie_anywhere_beyond_the_truncation_is_improper(noise):
    y, u = [10.2, 10.9, 11.4, 10.1, 12.3], bg.unknown_scale("u") if noise == "normal" else 1
    observation = bg.observe(bg.unknown("m"), y, noise=noise, u=u, truncated=(10, None))
    result = quiet(bg.posterior, bg.Model(observations=observation), draws=200, seed=1)
    assert "improper" in codes(result) and not result.diagnostics.converged


def test_censored_rectangular_noise_matches_quadrature():
    observation = bg.observe(
        bg.unknown("m"), [0.4, "<0.2", ">0.9"], noise="rectangular", half_width=1
    )
    noise = stats.uniform(-1, 2)
    ((mean, sd),) = grid_moments(
        lambda m: noise.logpdf(0.4 - m) + noise.logcdf(0.2 - m) + noise.logsf(0.9 - m),
        midpoints(-0.1, 1.2, 2000),
    )
    assert_moments(posterior(observation), "m", mean, sd)


def test_a_censored_line_is_not_integrated_as_a_normal_one_and_is_saved_as_format_3(tmp_path):
    x, a, b = np.arange(5.0), bg.unknown("a"), bg.unknown("b")
    result = posterior(bg.observe(a + b * x, ["<1", "<1", 1.4, 2.9, 3.6], u=0.5, name="y"))

    def log_density(a, b):
        terms = [stats.norm.logpdf(y, a + b * x, 0.5) for x, y in [(2, 1.4), (3, 2.9), (4, 3.6)]]
        return sum(terms) + sum(stats.norm.logcdf(1, a + b * x, 0.5) for x in (0, 1))

    moments = grid_moments(log_density, midpoints(-7, 4, 300), midpoints(-1, 3.5, 300))
    for name, (value, u) in zip("ab", moments, strict=True):
        assert_moments(result, name, value, u)
    result.save(tmp_path / "r.nc")
    with xr.open_dataset(tmp_path / "r.nc", engine="h5netcdf") as saved:
        assert saved.attrs["bayesgum_format"] == 3
    assert bg.load(tmp_path / "r.nc").model.observations[0].is_censored.sum() == 2


def test_one_summed_log_density_determines_several_unknowns(tmp_path):
    a, b = bg.unknown("a"), bg.unknown("b")
    result = posterior(bg.likelihood(-((a - 1) ** 2) / 2 - 2 * (b - a) ** 2, name="own"))
    assert_moments(result, "b", 1, 1.25**0.5)
    assert not codes(result)
    with pytest.raises(bg.NotApplicableError, match="no predictive draws"):
        result.to_datatree(posterior_predictive=True)
    result.save(tmp_path / "r.nc")
    assert bg.gum(bg.load(tmp_path / "r.nc").model)["b"].u == pytest.approx(1.25**0.5)
    assert [term.name for term in bg.to_pymc(result.model).potentials] == ["own"]


@pytest.mark.slow
def test_nuts_matches_quadrature_for_censored_counts_whose_tail_is_a_custom_op():
    eta = bg.normal("eta", 0, 2)
    observation = bg.observe(special.expit(eta), ["<3", 4, ">5"], noise="binomial", trials=12)

    def log_density(eta):
        counts = stats.binom(12, special.expit(eta))
        return counts.logcdf(2) + counts.logpmf(4) + counts.logsf(5) - eta**2 / 8

    ((mean, sd),) = grid_moments(log_density, midpoints(-5, 4, 2000))
    assert_moments(posterior(observation, sampler="nuts", chains=2), "eta", mean, sd)
