"""Unrolled values against NumPy on plain arrays, and their derivatives against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesgum.engine.repeated_function import UnrolledFunction, repeated_function
from bayesgum.graph.quantity import placeholder
from support.functions import FUNCTIONS, X

POINTS = X[:, None] + np.array([0.0, 0.013, -0.02, 0.031])
WRITTEN_OUT = sorted(set(FUNCTIONS) - {"linear_system", "inverse"})


def unrolled(function, size=3):
    x = placeholder((size,))
    return UnrolledFunction([function(x)], [x])


def differences(function, x, h):
    """Central, with the columns last."""
    return np.stack([function(x + d) - function(x - d) for d in h * np.eye(len(x))], -1) / (2 * h)


@pytest.mark.parametrize("trials", [1, 4])
@pytest.mark.parametrize("name", WRITTEN_OUT)
def test_values_and_jacobian_match_numpy(name, trials):
    function, points = FUNCTIONS[name], POINTS[:, :trials]
    ours = unrolled(function)
    values, slopes = ours(points), ours.jacobian(points)
    for at, x in enumerate(points.T):
        np.testing.assert_allclose(values[:, at], np.ravel(function(x)), rtol=1e-12)
        expected = differences(lambda x: np.ravel(function(x)), x, 1e-6)
        np.testing.assert_allclose(slopes[..., at], expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", ["power", "where", "index", "matrices", "gammaln", "maximum"])
def test_gradient_and_hessian_match_differences(name):
    def function(x):
        return np.sum(FUNCTIONS[name](x) ** 2 / -0.3)

    directions = np.random.default_rng(0).normal(size=(3, 2, 4))
    gradients, bends = unrolled(function).second_order(POINTS, directions, {})
    for at, x in enumerate(POINTS.T):
        hessian = differences(lambda x: differences(function, x, 1e-4), x, 1e-4)
        np.testing.assert_allclose(gradients[:, at], differences(function, x, 1e-6), rtol=1e-6)
        np.testing.assert_allclose(bends[..., at], hessian @ directions[..., at], rtol=1e-5)


STEPS = {
    "add": lambda a, b, c: a + b,
    "less": lambda a, b, c: c - a,
    "times": lambda a, b, c: a * b,
    "scaled": lambda a, b, c: -(c * a) / 0.7,
    "shifted": lambda a, b, c: a + c,
    "ratio": lambda a, b, c: a / (2 + b * b),
    "powers": lambda a, b, c: (1 + a * a) ** np.array([-1, 0, 1]),
    "turned": lambda a, b, c: np.sin(a[::-1]) - b,
    "summed": lambda a, b, c: a * np.sum(b) / 3,
}
CONSTANTS = st.lists(st.sampled_from([0.0, 1, -1, 2, 0.3]), min_size=3, max_size=3).map(np.array)
PROGRAMS = st.lists(
    st.tuples(st.sampled_from(sorted(STEPS)), st.integers(1, 8), st.integers(1, 8), CONSTANTS),
    min_size=1,
    max_size=7,
)


@given(PROGRAMS)
def test_random_programs_match_numpy_and_the_complex_step(program):
    """Values are shared and returned, so a row that is overwritten too soon would show."""

    def function(x):
        values = [x]
        for name, a, b, c in program:
            values.append(STEPS[name](values[-a % len(values)], values[-b % len(values)], c))
        return np.concatenate(values[::-3])

    ours, points = unrolled(function), POINTS.copy()
    values, slopes = ours(points), ours.jacobian(points)
    assert (points == POINTS).all()
    for at, x in enumerate(POINTS.T):
        exact = np.stack([function(x + 1e-30j * d).imag / 1e-30 for d in np.eye(3)], -1)
        np.testing.assert_allclose(values[:, at], function(x), rtol=1e-11, atol=1e-13)
        np.testing.assert_allclose(slopes[..., at], exact, rtol=1e-10, atol=1e-12)


def test_a_zero_annuls_an_infinite_slope_but_not_an_undefined_value():
    t, at = np.array([0.0, 4]), np.array([[4.0, -1]])
    assert unrolled(lambda a: np.sqrt(a * t), 1).jacobian(at)[:, 0, 0].tolist() == [0, 0.5]
    assert np.isnan(unrolled(lambda a: t * np.log(a), 1)(at)[:, 1]).all()
    chosen = unrolled(lambda a: np.sum(np.where(a > 0, np.sqrt(a), -3 * a)), 1)
    assert chosen.jacobian(at).ravel().tolist() == [0.25, -3]
    gradient, bend = chosen.second_order(at, np.eye(1), {})
    assert (gradient.ravel().tolist(), bend.ravel().tolist()) == ([0.25, -3], [-1 / 32, 0])


def test_graphs_share_their_steps_only_if_they_are_equal():
    a, b, x = placeholder(()), placeholder(()), np.array([[2.0, 3], [5, 7]])
    assert UnrolledFunction([a - 2 * b], [a, b])(x).tolist() == [[-8, -11]]
    assert UnrolledFunction([a - 3 * b], [a, b])(x).tolist() == [[-13, -18]]
    assert UnrolledFunction([a - 2 * b], [b, a])(x).tolist() == [[1, 1]]
    assert UnrolledFunction([a - 2 * b], [a])(x[:1], {b: np.ones(1)}).tolist() == [[0, 1]]
    assert UnrolledFunction([a - 2 * b], [a])(x[:1], {b: x[1]}).tolist() == [[-8, -11]]
    for index in ([0, 1], [1, 0]):
        assert (unrolled(lambda v, index=index: -v[index], 2)(x) == -x[index]).all()


def test_an_equal_graph_finds_what_its_own_slopes_depend_on():
    for _ in range(2):
        a, b, c = (placeholder(()) for _ in range(3))
        assert UnrolledFunction([a * b + c], [a])._slope_leaves == {b}
        assert UnrolledFunction([c + a * b], [a])._slope_leaves == {b}
        assert UnrolledFunction([a * b + c], [c])._slope_leaves == set()
        assert UnrolledFunction([a * a * b + c], [a])._slope_leaves == {a, b}


def test_long_vectors_and_rules_are_left_to_numpy():
    x = placeholder((3,))
    assert isinstance(repeated_function([np.exp(x)], [x]), UnrolledFunction)
    for output in (x[0] * np.arange(100), FUNCTIONS["linear_system"](x)):
        assert not isinstance(repeated_function([output], [x]), UnrolledFunction)
