"""What every operation must satisfy: NumPy's or SciPy's values, and the derivatives of those.

The cases come from the registries, so a new operation is covered unasked.
"""

import functools

import numpy as np
import pytest
from scipy import special

import bayesgum as bg
from bayesgum.engine.derivatives import pullback
from bayesgum.engine.evaluation import Program
from bayesgum.graph.custom_op import CUSTOM_OPS
from bayesgum.graph.node import walk
from bayesgum.graph.operations import OPERATIONS
from bayesgum.graph.quantity import COMPOSITES, as_quantity, call, function_arities, literal
from bayesgum.ops.cholesky import solve_lower
from support.checks import quiet
from support.contracts import saved_and_loaded, tensor_function

X, U = np.array([0.3, 0.5, 0.8]), np.array([1e-4, 2e-4, 3e-4])
M = np.array([[2.0, 1, 0], [0.5, 3, 1], [1, 0, 4]])
ELEMENTWISE = [name for name, op in OPERATIONS.items() if op.elementwise]

#: Ways to make a function's arguments from x. Each function gets the first that suits it.
ARGUMENTS = [
    lambda x: [x],
    lambda x: [x + 1],
    lambda x: [x[::-1] + 0.1, x],
    lambda x: [x, x[::-1] - 0.1, x**2 + 0.45],
    lambda x: [M @ M.T + np.outer(x, x)],
    lambda x: [M * x, x**2],
    lambda x: [x > 0.4, x < 0.7],
    lambda x: [x, 3],
    lambda x: [x, 1],
    lambda x: [M * x, 0, 1],
    lambda x: [M * x],
]

#: What no single function of a vector reaches.
COMBINATIONS = {
    "both_branches": lambda x: np.where((x > 0.4) & (x < 0.7), x**2, 1 / x),
    "fixed_limits": lambda x: np.clip(x, 0.4, 0.7),
    "index": lambda x: x[[2, 2, 0]] * x[1],
    "joins": lambda x: np.concatenate([np.stack([x[0], 2 * x[2]]), x]),
    "matrices": lambda x: (M @ np.outer(x, x).T @ M).sum(axis=0),
    "complex_ratio": lambda x: ((x[0] + 1j * x[1]) / (1 - 2j * x[2])).imag,
    "complex_polar": lambda x: np.angle(np.exp(1j * x) + x) * np.abs(x + 2j),
    "complex_functions": lambda x: (
        (np.sqrt(x - 1j) * np.log(x + 1j) + np.conj(x + 1j * x[0]) ** 3 + np.sin(1j * x + 1)).real
    ),
    "forward_substitution": lambda x: (
        solve_lower if isinstance(x, bg.Quantity) else np.linalg.solve
    )(np.tril(M) + np.tri(3) * x, x**2),
    "interp": lambda x: np.interp(x**2 + 0.3, x, np.exp(x)),
    "stacked_systems": lambda x: np.linalg.solve(np.stack([M * x, M.T + x]), x**2),
    "implicit": lambda x: (
        bg.solve(lambda y: y * np.exp(y) - x, 0.5)
        if isinstance(x, bg.Quantity)
        else special.lambertw(x).real
    ),
}


def trigamma(x):
    return call("trigamma", x) if isinstance(x, bg.Quantity) else special.polygamma(1, x)


@functools.cache
def function_of_x(name):
    """Return a case that works alike on an array, as the oracle, and on a quantity."""
    if name in COMBINATIONS:
        return COMBINATIONS[name]
    found = (
        getattr(module, name)
        for module in (np.fft, np, np.linalg, special)
        if hasattr(module, name)
    )
    function = trigamma if name == "trigamma" else next(found, None)
    assert function, f"Neither NumPy nor SciPy has {name} to check it against."
    arity = getattr(function, "nin", function_arities().get(name))
    for arguments in ARGUMENTS:
        if arity not in (None, len(arguments(X))):
            continue
        try:
            with np.errstate(all="raise"):
                function(*arguments(X))
            function(*arguments(bg.normal("x", X, U)))
        except (ArithmeticError, IndexError, TypeError, ValueError, bg.BayesGumError):
            continue
        return lambda x, arguments=arguments: 1.0 * _as_numbers(function(*arguments(x)))
    pytest.fail(f"None of the ARGUMENTS suits {name}. Add some that do.")


def _as_numbers(value):
    if np.iscomplexobj(value) if isinstance(value, np.ndarray) else hasattr(value, "parts"):
        return value.real + 0.7 * value.imag
    return value if isinstance(value, bg.Quantity) else np.asarray(value)


NAMES = list(dict.fromkeys([*ELEMENTWISE, *COMPOSITES, *COMBINATIONS]))


def test_every_operation_and_stored_custom_op_is_in_a_case():
    x = bg.normal("x", X, U)
    nodes = walk(as_quantity(function_of_x(name)(x)) for name in NAMES)
    in_derivatives = {"broadcast", "scatter", "placeholder"}
    assert set(OPERATIONS) - {node.op.name for node in nodes} <= in_derivatives
    used = {node.detail.stored_name for node in nodes if node.is_custom}
    assert set(CUSTOM_OPS) - used == {"resample", "external"}  # These have tests of their own.


@pytest.mark.parametrize("name", NAMES)
def test_value_and_covariance_match_numpy_after_saving_and_loading(name):
    function = function_of_x(name)
    result = quiet(bg.gum, saved_and_loaded(bg.Model({"y": function(bg.normal("x", X, U))})))
    changes = np.array([np.ravel(function(X + h) - function(X - h)) for h in np.diag(U / 100)]) * 50
    np.testing.assert_allclose(result["y"].value, function(X), rtol=1e-12)
    np.testing.assert_allclose(result.covariance(), changes.T @ changes, rtol=1e-6, atol=1e-15)


@pytest.mark.parametrize("name", NAMES)
def test_each_trial_and_pytensor_match_numpy(name):
    import pytensor.tensor as pt

    from bayesgum.engine.lowering import lower

    function, x = function_of_x(name), bg.normal("x", X, U)
    y, trials = as_quantity(function(x)), np.random.default_rng(1).normal(X, 0.01, (7, 3))
    values = np.broadcast_to(Program([y])({x: trials.T.copy()})[0], (*y.shape, 7))
    np.testing.assert_allclose(np.moveaxis(values, -1, 0), list(map(function, trials)), rtol=1e-11)
    tensor = pt.tensor(dtype="float64", shape=(3,))
    lowered = tensor_function([tensor], lower([y], {x: tensor})[0])
    np.testing.assert_allclose(lowered(X), function(X), rtol=1e-11)


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_three_orders_of_derivative_match_differences(name):
    # The law of propagation needs third derivatives at its second order (GUM 5.1.2).
    x, step = bg.normal("x", X, U), 1e-5 * np.array([1.0, 2.0, -1.5])
    derivatives = [function_of_x(name)(x).sum()]
    for _ in range(3):
        derivatives.append((pullback(derivatives[-1:], [literal(1)], [x])[0] * step).sum() / 1e-5)
    points = np.column_stack([X - step, X, X + step])
    values = np.broadcast_arrays(*Program(derivatives)({x: points}), points[0])[:-1]
    below, here, above = np.transpose(values)
    np.testing.assert_allclose(here[1:], (above - below)[:-1] / 2e-5, rtol=1e-5, atol=1e-7)
