"""Random effects that are not normal, against quadrature."""

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.distributions import Beta, Gamma
from bayesgum.graph.quantity import literal
from bayesgum.methods.posterior.density.effect_forms import find_form
from support.checks import assert_moments, grid_moments, midpoints, quiet

Y, U = np.array([2.1, 2.9, 1.6, 4.4]), 0.4
#: Each effect, and the same as a function of a standard variable with SciPy's distribution.
EFFECTS = {
    "laplace": (bg.laplace, lambda z, tau: 2.5 + tau * z, stats.laplace(0, 0.5**0.5)),
    "cauchy": (bg.cauchy, lambda z, tau: 2.5 + tau * z, stats.cauchy()),
    "lognormal": (
        lambda name, median, sd, **options: bg.lognormal(name, median=median, log_sd=sd, **options),
        lambda z, tau: 2.5 * np.exp(tau * z),
        stats.norm(),
    ),
}


@pytest.mark.parametrize("kind", EFFECTS)
def test_the_spread_of_effects_matches_quadrature(kind):
    declare, of_standard, standard = EFFECTS[kind]
    effects = declare("effect", 2.5, bg.half_normal("tau", 0.5), shape=4)
    model = bg.Model(observations=[bg.observe(effects, Y, u=U)])
    z = standard.ppf(midpoints(0, 1, 2000))[:, None, None]

    def log_density(tau):
        marginal = stats.norm.pdf(Y[:, None], of_standard(z, tau), U).mean(axis=0)
        return np.log(marginal).sum(axis=0) + stats.halfnorm.logpdf(tau, scale=0.5)

    (exact,) = grid_moments(log_density, midpoints(0, 3, 150))
    result = quiet(bg.posterior, model, draws=2000, seed=1)
    assert result.diagnostics.converged
    assert_moments(result, "tau", *exact)


@pytest.mark.parametrize("a", [0.05, 3, 99, 101, 1e7, 1e11, 1e13, 1e40])
def test_standardised_gamma_and_beta_effects_have_scipys_density(a):
    z = np.array([-2, -0.3, 0, 1.5])
    for family, frozen in [
        (Gamma, stats.gamma(a, scale=1 / (4 * a))),
        (Beta, stats.beta(a, 4 * a)),
    ]:
        form = find_form(family(a, 4 * a))
        x, log_slope = form.unlink(form.location + form.scale * literal(z))
        exact = stats.norm.logpdf(z)  # The limit, which the density nears as 1/√a.
        if a < 1e3:
            exact = frozen.logpdf(x.detail) + log_slope.detail + np.log(form.scale.detail)
        tolerance = 1e-9 + (a > 1e3) * 2 / a**0.5
        np.testing.assert_allclose(form.log_density(literal(z)).detail, exact, 0, tolerance)


@pytest.mark.slow
def test_the_long_tail_of_a_beta_binomial_concentration_matches_quadrature():
    trials, successes = np.array([150, 120, 800, 210, 200, 360]), np.array([18, 8, 46, 8, 13, 24])
    kappa = bg.lognormal("kappa", median=100, log_sd=1)
    p = bg.beta("p", 0.07 * kappa, 0.93 * kappa, shape=6)
    model = bg.Model(observations=[bg.observe(p, successes, noise="binomial", trials=trials)])

    def log_density(k):
        counts = stats.betabinom.logpmf(successes, trials, 0.07 * k[:, None], 0.93 * k[:, None])
        return counts.sum(axis=1) + stats.lognorm.logpdf(k, 1, scale=100)

    (exact,) = grid_moments(log_density, midpoints(0, 50_000, 25_000))
    assert_moments(quiet(bg.posterior, model, seed=1), "kappa", *exact)


def test_standard_effects_that_are_marked_as_priors_are_not_called_unidentified():
    mu, z = bg.normal("mu", 0, 10, prior=True), bg.normal("z", 0, 1, shape=4, prior=True)
    model = bg.Model(observations=[bg.observe(mu + bg.half_normal("tau", 1) * z, Y, u=U)])
    assert bg.posterior(model, draws=1000, seed=1).warnings == ()


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: bg.beta("p", 2, 3, unit="%"), "between 0 and 1"),
        (lambda: bg.lognormal("c", 2, log_sd=0.1), "value and u, or else median and log_sd"),
        (lambda: bg.weibull("t", 0, 1), "alpha is 0"),
    ],
)
def test_bad_priors_are_refused(declare, message):
    with pytest.raises(bg.BayesGumError, match=message):
        declare()
