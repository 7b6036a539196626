"""Posteriors that no start leads to, against quadrature and closed forms."""

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.methods.posterior.exploration.modes import Mode, describe_modes
from support import families, problems
from support.checks import Z, assert_moments, codes, grid_moments, midpoints, quiet
from support.problems import observed


@pytest.mark.parametrize("size", [1e-34, 1e-19, 1, 1e10, -1e23])
def test_an_unknown_of_any_size_needs_no_start(size):
    x = np.array([1.0, 2, 3])
    y = np.exp(-x / 2) + np.array([1, -2, 1]) * 1e-3
    a = bg.unknown("a")
    result = bg.posterior(
        observed(bg.observe(np.exp(-x * a / size), y, u=2e-3)), seed=1, draws=2000
    )
    ((mean, u),) = grid_moments(
        lambda k: stats.norm.logpdf(y, np.exp(-np.outer(k, x)), 2e-3).sum(axis=1),
        midpoints(0.4, 0.6, 2000),
    )
    assert_moments(result, "a", mean * size, u * abs(size))


def test_a_vague_inverse_gamma_gives_its_conjugate_posterior():
    y = 1e4 * np.random.default_rng(0).normal(size=20)
    variance = bg.inverse_gamma("v", 1e-3, 1e-3)
    result = bg.posterior(observed(bg.observe(0, y, u=np.sqrt(variance))), seed=1)
    exact = stats.invgamma(10.001, scale=1e-3 + y @ y / 2)
    assert_moments(result, "v", exact.mean(), exact.std())


def test_roots_of_very_different_size_share_a_flat_prior():
    x = bg.unknown("x", low=0)
    result = quiet(bg.posterior, observed(bg.observe((x - 0.02) * (x - 50), 0, u=0.1)), seed=1)
    assert codes(result) == {"multimodal"}
    assert "(x = 50)" in result.warnings[0].message
    far = result["x"].samples > 25
    assert abs(far.mean() - 0.5) < Z * 0.5 / result.diagnostics.least_ess**0.5
    assert result["x"].samples[far].std() == pytest.approx(0.1 / 49.98, rel=Z / far.sum() ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["auto", "smc"])
def test_a_ring_is_one_mode(sampler):
    a, b = bg.normal("a", 0.5, 1), bg.normal("b", 0, 1)
    model = observed(bg.observe(np.hypot(a, b), [1, 1], u=0.005))
    result = bg.posterior(model, sampler=sampler, draws=2000, seed=1)
    x = np.cos(midpoints(0, np.pi, 1000))
    mean = np.average(x, weights=np.exp(x / 2))
    assert_moments(result, "a", mean, np.average((x - mean) ** 2, weights=np.exp(x / 2)) ** 0.5)


def test_a_phase_at_its_cut_is_one_mode():
    phase = bg.unknown("phase", low=-np.pi, high=np.pi)
    model = observed(bg.observe(np.stack([np.cos(phase), np.sin(phase)]), [-1, 0.002], u=0.01))
    result = bg.posterior(model, seed=1)
    assert np.cos(result["phase"].value - np.arctan2(0.002, -1)) > np.cos(0.001)
    assert result["phase"].u == pytest.approx(0.01, rel=0.02)


def test_a_sample_beyond_the_default_range_of_a_calibration_is_flagged():
    stated = {"degree": 2, "u": 0.03, "new": [7.45]}
    x, y = problems.LINE_X, problems.LINE_Y
    with pytest.warns(bg.BayesGumWarning, match="cut off by the default x_range"):
        bg.posterior(bg.calibration(x, y, **stated), seed=1, draws=2000)
    result = bg.posterior(bg.calibration(x, y, x_range=(0, 5), **stated), seed=1, draws=2000)
    assert (result["x0"].value, result["x0"].u) == pytest.approx((3.687, 0.037), abs=0.003)


def test_an_external_function_may_fail_where_the_posterior_is_not():
    def table(x):
        if (np.abs(x) > 1000).any():
            raise KeyError("outside the table")
        return 2 * x

    model = observed(bg.observe(bg.external(table, bg.unknown("a")), [3.0, 3.2], u=0.1))
    assert_moments(bg.posterior(model, seed=1), "a", 1.55, 0.1 / 8**0.5)


def assert_evidence(result, exact):
    value, error = result.log_evidence
    assert abs(value - exact) <= Z * error + 1e-9
    assert error < 0.02


def test_the_evidence_of_a_linear_model_is_exact():
    y = [1.0, 2.5, 1.5]
    result = bg.posterior(observed(bg.observe(bg.normal("m", 0, 3), y, u=0.7)), seed=1, draws=500)
    assert_evidence(result, stats.multivariate_normal(cov=9 + 0.49 * np.eye(3)).logpdf(y))


def test_the_evidence_of_counts_is_the_negative_binomial_and_is_saved(tmp_path):
    model = observed(bg.observe(bg.gamma("rate", 3, 0.5), 11, noise="poisson"))
    result = bg.posterior(model, seed=1, draws=500)
    assert_evidence(result, stats.nbinom(3, 1 / 3).logpmf(11))
    result.save(tmp_path / "counts.nc")
    assert bg.load(tmp_path / "counts.nc").log_evidence == result.log_evidence


def test_the_evidence_counts_every_mode():
    a = midpoints(-3, 3, 10**5)
    exact = np.log(stats.norm.pdf(4, a**2, 0.2).mean())
    assert_evidence(quiet(bg.posterior, problems.two_roots(), seed=1, draws=500), exact)


def test_an_improper_prior_has_no_evidence():
    assert bg.posterior(problems.line(), seed=1).log_evidence is None


@pytest.mark.slow
@pytest.mark.parametrize("number", range(10))
@pytest.mark.parametrize("family", ["MULTIMODAL", "HIERARCHICAL"])
def test_random_problems_match_quadrature(family, number):
    """`make bench` runs a hundred of each.

    In one, a mode that the chain visits a few times decides u. It may be flagged for that alone.
    """
    model, exact = families.draw_problem(getattr(families, family), number)
    result = quiet(bg.posterior, model, seed=number)
    if (family, number) == ("MULTIMODAL", 5):
        assert all("slight and far mode" in reason for reason in result.diagnostics.reasons)
    else:
        assert result.diagnostics.converged
    assert families.is_right(result, exact)
    assert not codes(result) & {"improper", "no_variance", "prior_conflict"}


@pytest.mark.slow
@pytest.mark.parametrize("u", [1e-2, 1e-5])
def test_a_mode_at_zero_does_not_hide_its_mirror_image(u):
    """Two distances fix a point up to a reflection in the line through the stations."""
    x, y = bg.unknown("x"), bg.unknown("y")
    distances = np.hypot(x - np.array([3, 12]), y - np.array([4, 5]))
    result = quiet(bg.posterior, observed(bg.observe(distances, [5, 13], u=u)), seed=1, draws=2000)
    assert "multimodal" in codes(result)
    mirrored = np.mean(result["y"].samples > 3)
    assert abs(mirrored - 0.5) < Z * 0.5 / result.diagnostics.least_ess**0.5


def test_a_scale_that_can_be_exactly_zero_keeps_that_probability():
    y, t = np.array([0.3, -0.5, 0.1, 0.8, -1, 0.2]), bg.normal("t", 0, 1)
    model = observed(bg.observe(np.maximum(t, 0) * bg.normal("z", 0, 1, shape=6), y, u=1))

    def density(t):
        return -(t**2) / 2 + stats.norm.logpdf(y, 0, np.hypot(np.maximum(t, 0), 1)[:, None]).sum(
            axis=1
        )

    assert_moments(
        bg.posterior(model, seed=1), "t", *grid_moments(density, midpoints(-6, 6, 4000))[0]
    )


def test_readings_near_the_resolution_of_floating_point_are_not_called_improper():
    y = 429228004229873 + np.array([0.2, -0.4, 0.6, 0.1, -0.3, 0.5, -0.7, 0, 0.4, -0.2])
    assert codes(quiet(bg.posterior, problems.repeated(y), seed=1, draws=2000)) == {"resolution"}


@pytest.mark.slow
def test_a_posterior_that_underflows_is_not_converged():
    model = observed(bg.observe(bg.gamma("rate", 1e-3, 1e-3), 0, noise="poisson"))
    result = quiet(bg.posterior, model, seed=1, draws=2000)
    assert "below the smallest floating-point number" in result.diagnostics.reasons[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_roots_of_one_unknown_are_found_seven_decades_apart(seed):
    """The slopes at the two roots are equal in size, so each holds half of the probability."""
    x = bg.unknown("x", low=0)
    model = observed(bg.observe((x - 1e-3) * (x - 1e4) / 1e4, 0, u=1e-5))
    result = quiet(bg.posterior, model, seed=seed, draws=2000)
    larger = np.mean(result["x"].samples > 1)
    assert abs(larger - 0.5) < Z * 0.5 / result.diagnostics.least_ess**0.5


@pytest.mark.parametrize(
    ("positions", "expected"),
    [
        ([-2.0012345, 1.9987654], ["-2", "2"]),
        ([1.2345678, 1000.0123456, 1000.0234567], ["1.23457", "1000.01", "1000.02"]),
        ([1e9 + 0.1234, 1e9 + 0.3456], ["1000000000.1", "1000000000.3"]),
    ],
)
def test_modes_are_written_with_the_digits_that_tell_them_apart(positions, expected):
    # b differs between them only by chance.
    modes = [
        Mode(0.3, np.array([a, 3.14159 + 1e-5 * i]), np.array([1e-3, 0.1]))
        for i, a in enumerate(positions)
    ]
    found = describe_modes([bg.unknown("a"), bg.unknown("b")], modes)
    assert found == [f"30% near (a = {text} and b = 3.14)" for text in expected]
