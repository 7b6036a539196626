"""Random effects that are not normal, against quadrature."""

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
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
