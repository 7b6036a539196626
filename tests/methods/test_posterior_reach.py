"""Probability far from the main peak, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import bayesgum as bg
from support import problems
from support.checks import assert_moments, grid_moments, midpoints, quiet


def flat(function, low, high, reading, u):
    return (
        lambda: bg.observe(function(bg.unknown("y", low=low, high=high)), reading, u=u),
        lambda: grid_moments(
            lambda y: stats.norm(reading, u).logpdf(function(y)), midpoints(low, high, 10**6)
        )[0],
    )


def spiked_prior():
    y = stats.gamma(0.01, scale=100).ppf(midpoints(0, 1, 400_000))
    mean = np.average(y, weights=(weights := stats.norm(4, 1).pdf(y)))
    return mean, np.average((y - mean) ** 2, weights=weights) ** 0.5


CASES = {
    "shelf": flat(np.tanh, -100, 100, 0.6, 0.1),
    "long shelf": flat(np.tanh, -1000, 1000, 0.6, 0.1),
    "two shelves": flat(lambda y: np.exp(-(y**2)), -50, 50, 0.5, 0.13),
    "shelf under a prior": (
        lambda: bg.observe(special.expit(bg.normal("y", 0, 30)), 0.7, u=0.08),
        lambda: grid_moments(
            lambda y: -((y / 30) ** 2) / 2 + stats.norm(0.7, 0.08).logpdf(special.expit(y)),
            midpoints(-200, 200, 10**5),
        )[0],
    ),
    "hidden floor": (
        lambda: bg.observe(
            bg.external(lambda y: np.maximum(y, 2), bg.unknown("y", low=0, high=10)), 2.35, u=0.1
        ),
        flat(lambda y: np.maximum(y, 2), 0, 10, 2.35, 0.1)[1],
    ),
    "outlier or not": (
        lambda: bg.observe(bg.normal("y", 0, 1), 6, noise="student_t", scale=0.01, dof=3),
        lambda: grid_moments(
            lambda y: -(y**2) / 2 + stats.t(3, 6, 0.01).logpdf(y), midpoints(-8, 9, 10**5)
        )[0],
    ),
    "spiked prior": (lambda: bg.observe(bg.gamma("y", 0.01, 0.01), 4, u=1), spiked_prior),
    "jump": flat(lambda y: np.angle(np.exp(1j * y)), 0, 6, 3.1, 0.1),
}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_what_the_first_proposal_misses_is_found_and_weighed(case, seed):
    observation, exact = CASES[case]
    result = quiet(bg.posterior, problems.observed(observation()), seed=seed)
    assert result.diagnostics.converged, result.diagnostics
    assert_moments(result, "y", *exact())


@pytest.mark.parametrize("seed", [5, 7, 17, 19])
def test_a_wide_scout_on_the_peak_does_not_hide_a_shelf(seed):
    observation, exact = CASES["hidden floor"]
    assert_moments(quiet(bg.posterior, problems.observed(observation()), seed=seed), "y", *exact())


def test_a_shelf_in_one_of_several_unknowns():
    x = np.array([-1.0, 0, 1, 2])
    y, offset = bg.unknown("y", low=-200, high=200), bg.unknown("offset")
    result = quiet(
        bg.posterior,
        problems.observed(bg.observe(offset + np.tanh(y) * x, 3 + 0.6 * x, u=0.1 * 5**0.5)),
        seed=1,
    )
    assert result.diagnostics.converged, result.diagnostics
    assert_moments(result, "y", *flat(np.tanh, -200, 200, 0.6, 0.1)[1]())
