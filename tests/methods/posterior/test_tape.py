"""The tape's steps against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import special

from bayesgum.engine.derivatives import pullback
from bayesgum.graph.quantity import literal, placeholder
from bayesgum.methods.posterior import tape

X = np.array([0.3, -0.5, 0.8, 0.3, np.nan])
M = np.arange(12.0).reshape(3, 4)


def taped(output, x, values):
    return tape.run(*tape.recorded([output], x), values)[x.size : x.size + output.size]


@pytest.mark.parametrize("name", sorted(set(tape.STEPS) - {"accumulate", "where"}))
def test_each_elementwise_step(name):
    function, x = getattr(np, name, None) or getattr(special, name), placeholder(X.shape)
    others = [0.3] * (function.nin - 1)
    with np.errstate(all="ignore"):
        expected = np.where(np.isnan(X), np.nan, function(X, *others))
    np.testing.assert_allclose(taped(function(x, *others), x, X), expected, rtol=1e-14)


def test_structural_steps_and_a_gradient():
    def function(x):
        chosen = np.where(x > 0, x, 2 * x)[[0, 0, 3, 1]]
        return (np.outer(M @ chosen, np.concatenate([x, x[:1]])).sum(axis=0) ** 2).sum()

    x, at = placeholder((4,)), X[:4]
    assert taped(function(x), x, at) == pytest.approx([function(at)])
    slopes = [(function(at + h) - function(at - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    assert taped(pullback([function(x)], [literal(1)], [x])[0], x, at) == pytest.approx(slopes)


def test_a_large_graph_or_an_unknown_step_has_no_tape():
    x = placeholder(())
    assert tape.recorded([x * np.ones(50_000)], x) is tape.recorded([np.arcsin(x)], x) is None
