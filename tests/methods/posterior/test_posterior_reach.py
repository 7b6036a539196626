"""Probability far from the main peak, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import bayesgum as bg
from support import problems
from support.checks import Z, assert_moments, codes, grid_moments, midpoints, quiet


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
    "plateau": flat(np.tanh, -100, 100, 0.6, 0.1),
    "long plateau": flat(np.tanh, -1000, 1000, 0.6, 0.1),
    "two plateaus": flat(lambda y: np.exp(-(y**2)), -50, 50, 0.5, 0.13),
    "plateau under a prior": (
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


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_what_the_first_proposal_misses_is_found_and_weighed(case, seed):
    observation, exact = CASES[case]
    result = quiet(bg.posterior, problems.observed(observation()), seed=seed)
    assert result.diagnostics.converged, result.diagnostics
    assert_moments(result, "y", *exact())


def test_a_plateau_in_one_of_several_unknowns():
    x = np.array([-1.0, 0, 1, 2])
    y, offset = bg.unknown("y", low=-200, high=200), bg.unknown("offset")
    result = quiet(
        bg.posterior,
        problems.observed(bg.observe(offset + np.tanh(y) * x, 3 + 0.6 * x, u=0.1 * 5**0.5)),
        seed=1,
    )
    assert result.diagnostics.converged, result.diagnostics
    assert_moments(result, "y", *flat(np.tanh, -200, 200, 0.6, 0.1)[1]())


def test_a_plateau_that_only_great_noise_excuses_matches_quadrature():
    y = np.array([-6.5821, -6.5606, -7.4644, -7.8905, -6.5233])
    x = bg.unknown("x", low=-3.3, high=3.8)
    model = bg.Model(observations=[bg.observe(np.log(abs(x - 0.04)), y, u=bg.unknown_scale("s"))])
    result = quiet(bg.posterior, model, seed=1)
    assert result.diagnostics.converged
    # The scale is integrated out, and the grid is even in the logarithm of the distance.
    logs = [midpoints(-30, np.log(reach), 10**5) for reach in (3.34, 3.76)]
    log = np.concatenate(logs)
    weights = np.exp(log) * ((y[:, None] - log) ** 2).sum(axis=0) ** -2.5
    weights *= np.repeat([side[1] - side[0] for side in logs], 10**5)
    at = 0.04 + np.exp(log) * np.repeat([-1, 1], 10**5)
    mean = np.average(at, weights=weights)
    assert_moments(result, "x", mean, np.average((at - mean) ** 2, weights=weights) ** 0.5)


def slight_far_mode(depth):
    """A second root at y = 40, whose probability is e^-depth times that of the first, at 0."""
    y = bg.normal("y", 0, 40 / (2 * depth) ** 0.5, prior=True)
    share = special.expit(-depth)
    model = problems.observed(bg.observe(y * (y - 40) / 40, [0, 0], u=0.01 * 2**0.5))
    return model, 40 * share, np.sqrt(0.01**2 + 40**2 * share * (1 - share))


def test_a_slight_far_mode_that_decides_u_gets_a_run_long_enough_to_weigh_it():
    model, value, u = slight_far_mode(7)
    result = quiet(bg.posterior, model, seed=1)
    assert result.diagnostics.converged
    assert result["y"].u == pytest.approx(u, rel=Z * 0.03)
    assert abs(result["y"].value - value) < 0.1 * u
    short = quiet(bg.posterior, model, seed=1, draws=5000)
    assert "A slight and far mode decides" in short.diagnostics.reasons[0]


def test_a_far_mode_too_slight_to_sample_is_left_out_and_named():
    model, _, u = slight_far_mode(13)
    result = quiet(bg.posterior, model, seed=1)
    assert u > 5 * 0.01
    assert codes(result) == {"remote_probability"}
    assert_moments(result, "y", 0, 0.01)


def test_a_far_mode_that_leaves_u_alone_raises_no_warning():
    result = bg.posterior(slight_far_mode(24)[0], seed=1)
    assert_moments(result, "y", 0, 0.01)
