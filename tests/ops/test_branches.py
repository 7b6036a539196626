"""Every trial keeps to the branch of the root at the estimates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.numerics.newton import solve_with_determinant
from support.checks import quiet


def draw(outputs, trials=2000, **options):
    model = bg.Model(outputs, **options)
    result = quiet(bg.monte_carlo, model, trials=trials, seed=1)
    return {name: result[name].samples for name in result}


def positive_root(c):
    """Solve h² − c h − 10⁻¹⁴ = 0, without cancellation."""
    larger = (abs(c) + np.sqrt(c**2 + 4e-14)) / 2
    return np.where(c > 0, larger, 1e-14 / larger)


@pytest.mark.parametrize(("value", "u"), [(2e-7, 2e-7), (-1e-7, 1e-6), (1e-4, 1e-3)])
def test_the_acidity_of_water_stays_positive(value, u):
    c, vector = bg.normal("c", value, u), bg.normal("vector", [value, 0], u)
    draws = draw(
        {
            "c": c,
            "vector": vector,
            "h": bg.solve(lambda h: h**2 - c * h - 1e-14, 2 * abs(value) + 2e-7),
            "each": bg.solve(lambda h: h**2 - vector * h - 1e-14, 2 * abs(value) + 2e-7),
            "ions": bg.solve(
                lambda x: [x[0] - x[1] - c, x[0] * x[1] - 1e-14], [2 * abs(value) + 2e-7, 1e-7]
            ),
        }
    )
    np.testing.assert_allclose(draws["h"], positive_root(draws["c"]), rtol=1e-7)
    np.testing.assert_allclose(draws["ions"][:, 0], positive_root(draws["c"]), rtol=1e-6)
    np.testing.assert_allclose(draws["each"], positive_root(draws["vector"]), rtol=1e-7)


@pytest.mark.parametrize(("centre", "half_width"), [(0, 10), (7.725, 1), (0, 1000)])
def test_the_tangent_is_inverted_on_the_branch_of_the_start(centre, half_width):
    x = bg.rectangular("x", value=centre, half_width=half_width)
    draws = draw({"x": x, "y": bg.solve(lambda y: np.tan(y) - x, 0)})
    np.testing.assert_allclose(draws["y"], np.arctan(draws["x"]), rtol=1e-10)


@pytest.mark.parametrize("trials", [100, 4000, 20_000], ids=["together", "in parts", "one by one"])
def test_every_element_of_a_table_keeps_to_its_branch(trials):
    x = bg.normal("x", [[0], [1]], 2) + bg.normal("shift", [-1, 0, 1], 0.1)
    draws = draw({"sum": x, "y": bg.solve(lambda y: np.tan(y) - x, 0)}, trials)
    np.testing.assert_allclose(draws["y"], np.arctan(draws["sum"]), rtol=1e-10)


def test_a_periodic_equation_does_not_slip_by_a_period():
    x = bg.normal("x", 0, 4)
    draws = draw({"x": x, "y": bg.solve(lambda y: np.sin(y - x), 0)})
    np.testing.assert_allclose(draws["y"], draws["x"], atol=1e-9)


def test_a_trial_beyond_the_end_of_the_branch_takes_the_root_that_is_left():
    x = bg.normal("x", 1, 1)
    model = bg.Model({"x": x, "y": bg.solve(lambda y: y**3 - y - x, 1.5)})
    result = quiet(bg.monte_carlo, model, trials=500, seed=1, on_invalid="drop")
    largest = [
        max(root.real for root in np.roots([1, 0, -1, -value]) if abs(root.imag) < 1e-9)
        for value in result["x"].samples
    ]
    np.testing.assert_allclose(result["y"].samples, largest, rtol=1e-8)
    assert result["y"].samples.min() < 0


def test_a_saved_model_keeps_to_the_branch(tmp_path):
    c = bg.normal("c", 2e-7, 2e-7)
    model = bg.Model({"h": bg.solve(lambda h: h**2 - c * h - 1e-14, 2e-7)})
    first = bg.monte_carlo(model, trials=2000, seed=1)
    first.save(tmp_path / "h.nc")
    again = bg.monte_carlo(bg.load(tmp_path / "h.nc").model, trials=2000, seed=1)
    np.testing.assert_array_equal(again["h"].samples, first["h"].samples)
    assert again["h"].samples.min() > 0


def test_inverted_observations_keep_to_the_branch():
    h, c = bg.unknown("h", 2e-7), bg.normal("c", 2e-7, 2e-7)
    draws = draw({}, observations=[bg.observe(h**2 - c * h, 1e-14, u=1e-22)])
    np.testing.assert_allclose(draws["h"], positive_root(draws["c"]), rtol=1e-6)
    angle = draw({}, observations=[bg.observe(np.tan(bg.unknown("y", 0)), 0, u=6)])["y"]
    assert abs(angle).max() < np.pi / 2


@settings(max_examples=20)
@given(st.integers(1, 6), st.sampled_from([1, 199, 200]), st.integers(0, 99))
def test_the_determinant_matches_lapack(size, trials, seed):
    matrix = np.random.default_rng(seed).standard_cauchy((size, size, trials))
    _, logarithm, sign = solve_with_determinant(matrix, np.ones((size, trials)))
    expected = np.linalg.det(np.moveaxis(matrix, -1, 0))
    np.testing.assert_allclose(sign * np.exp(logarithm), expected, rtol=1e-7)
