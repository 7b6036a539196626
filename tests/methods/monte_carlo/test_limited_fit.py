"""`monte_carlo(constrained=True)`, trial by trial against SciPy's fits of the same data."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayesgum as bg
from support.checks import Z, codes, quiet
from support.problems import observed


def run(model, **options):
    return quiet(bg.monte_carlo, model, trials=300, seed=1, **options)


def draw_readings(values, u):
    """Return the perturbed readings of `run`, as the estimates of one unknown for each."""
    return run(observed(bg.observe(bg.unknown("y", shape=len(values)), values, u=u)))["y"].samples


def test_correlated_coefficients_match_bounded_least_squares(tmp_path):
    A, y = np.vander(np.linspace(1, 2, 7), 4), np.linspace(1, 0.5, 7)
    low, high = np.array([0, -np.inf, -1, 0]), np.array([np.inf, 0.2, 1, np.inf])
    model = observed(bg.observe(A @ bg.unknown("b", low=low, high=high), y, u=0.1))
    run(model, constrained=True).save(tmp_path / "b.nc")
    result = bg.load(tmp_path / "b.nc")
    expected = [optimize.lsq_linear(A, z, (low, high), "bvls").x for z in draw_readings(y, 0.1)]
    assert result["b"].samples == pytest.approx(np.array(expected), abs=1e-4)
    assert result.constrained and not codes(result) and codes(run(model)) == {"crosses_bound"}
    assert ((result["b"].samples >= low) & (result["b"].samples <= high)).all()


@pytest.mark.parametrize("count", [3, 6])
def test_a_decay_matches_bounded_nonlinear_least_squares(count):
    t = np.linspace(0, 2, count)
    y = np.exp(-t) + 0.02
    a, b, k = bg.unknown("a"), bg.unknown("b", low=0), bg.unknown("k", low=0, high=1.1)
    result = run(observed(bg.observe(a * np.exp(-k * t) + b, y, u=0.02)), constrained=True)
    draws = np.column_stack([result[name].samples for name in "abk"])
    assert (draws[:, 1] == 0).any() and (draws[:, 2] == 1.1).any()
    for z, found in zip(draw_readings(y, 0.02)[:30], draws, strict=False):
        expected = optimize.least_squares(
            lambda x, z=z: x[0] * np.exp(-x[2] * t) + x[1] - z,
            [1, 0.02, 1],
            bounds=([-np.inf, 0, 0], [np.inf, np.inf, 1.1]),
            method="dogbox",
            gtol=1e-14,
            ftol=1e-14,
        )
        assert found == pytest.approx(expected.x, abs=1e-4)


def test_fractions_that_sum_to_one_are_projected_onto_the_simplex():
    y, read = bg.unknown("y", low=0, high=1, shape=4), [0.01, 0.6, 0.4, 0.0]
    model = observed(bg.observe(y, read, u=0.05), bg.observe(y.sum(), 1, u=0))
    draws = run(model, constrained=True)["y"].samples
    for z, found in zip(draw_readings(read, 0.05), draws, strict=True):
        level = optimize.brentq(lambda c, z=z: np.maximum(z - c, 0).sum() - 1, -1, 1)
        assert found == pytest.approx(np.maximum(z - level, 0), abs=1e-8)
        assert ((found == 0) == (z < level)).all()


def test_a_checkpoint_does_not_serve_the_other_kind_of_fit(tmp_path):
    model = observed(bg.observe(bg.unknown("c", low=0), 10, u=1))
    run(model, checkpoint=tmp_path / "run", constrained=True)
    with pytest.raises(bg.BayesGumError, match="constrained"):
        run(model, checkpoint=tmp_path / "run")


def test_a_limit_at_which_the_prediction_has_no_derivative_is_reached():
    area = bg.unknown("area", start=0.5, low=0)
    model = bg.Model(observations=[bg.observe(np.sqrt(area), 0.1, u=0.1)])
    draws = quiet(bg.monte_carlo, model, trials=1000, seed=1, constrained=True)["area"].samples
    # The fit is the square of a positive reading, and zero for any other.
    for side in (0, 0.02, 0.1):
        share = stats.norm.cdf(side, 0.1, 0.1)
        assert abs((draws <= side**2).mean() - share) < Z * np.sqrt(share * (1 - share) / 1000)
