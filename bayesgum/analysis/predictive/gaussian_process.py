"""Predict from a Gaussian process, given its readings.

The covariance matrix is restated for the old and the new points together. The last rows of its
Cholesky factor then turn the whitened residuals, and new standard normal inputs, into a joint draw
of the process at the new points.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from bayesgum.distributions import Normal
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.named import stated
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, call, describe, literal
from bayesgum.graph.resizing import Resizing
from bayesgum.graph.restating import evaluate_stated, restate_step
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.observation import Observation
from bayesgum.ops.cholesky import Cholesky, cholesky

#: This share is added to each new point's variance. Without it, rounding leaves the matrix of a
#: smooth process at close points without a Cholesky factor.
_JITTER = 1e-12


def find_factorised(quantity: Quantity, data: Collection[Any], stop: Any) -> Quantity | None:
    """Return a matrix that depends on the `data`, and whose Cholesky factor `quantity` uses."""
    nodes: list[Any] = walk([quantity], stop=stop, origins=True)
    for node in nodes:
        is_factor = node.is_custom and isinstance(node.detail, Cholesky)
        if is_factor and not set(data).isdisjoint(walk(node.operands, stop=stop, origins=True)):
            return node.operands[0]
    return None


def condition_process(
    o: Observation,
    mean: Quantity,
    cov: Quantity,
    data: dict[Any, Quantity],
    stop: Any,
    noise_name: str,
    noise: bool,
) -> Quantity:
    """Return the process at the new rows of the `data`, or with `noise` new readings there.

    `mean` is that of all the readings of `o`, the missing ones too.
    """
    kept = np.ones(len(cov), dtype=bool) if o.kept is None else o.kept
    if any(node.shape[:1] != kept.shape or node.size != kept.size for node in data):
        raise BayesGumError("only data with one number for each reading can take new values")
    count = max(new.size for new in data.values())
    if any(
        new.size not in (1, count) or new.size != max(new.shape or [1]) for new in data.values()
    ):
        raise BayesGumError("the new values are not lists of one length")
    size, both = len(kept) + count, {}
    for node, new in data.items():
        parts = [evaluate_stated(node), build("broadcast", [new.reshape(-1)], (count,), new.units)]
        both[node] = build("concatenate", parts, (size,), node.units).reshape(-1, *node.shape[1:])
    resizing = Resizing([mean, cov], both, stop)
    is_new = np.arange(size) >= len(kept)
    matrix = _extend_matrix(cov, resizing, len(kept), size, noise)
    matrix = matrix * (1 + _JITTER * np.diag(is_new))
    used = np.flatnonzero(np.append(kept, np.ones(count)))
    chol = cholesky(matrix.take_flat(matrix.positions()[np.ix_(used, used)]))
    residuals = o.whiten(literal(o.values) - o.prediction, o.spread)
    z = Input(noise_name, Normal, [literal(0), literal(1)], shape=(count,), kind=LATENT)
    centre = build("broadcast", [resizing.fit(mean, -1)], (size,))[len(kept) :]
    process = centre + chol[-count:] @ call("concatenate", [residuals, z])
    return process if any(new.shape for new in data.values()) else process[0]


def _extend_matrix(node: Any, resizing: Resizing, old: int, size: int, noise: bool) -> Quantity:
    """Restate one step of a kernel for `size` points, of which the first are the `old` ones.

    A diagonal term is the noise of the readings, which the new points get only with `noise`.
    """
    if node.ndim != 2 or 1 in node.shape:
        return resizing.fit(node, -2 if node.shape == (old, 1) else -1)
    step, value = stated(node), evaluate_stated(node)
    if step.op.name == "take" and len(value) < old and step.operands[0].shape == (old, old):
        # This step left out the missing readings.
        return _extend_matrix(step.operands[0], resizing, old, size, noise)
    if not noise and _is_diagonal(value) and len(value) == old:
        is_old = np.arange(size) < old
        diagonal = value.take_flat(np.diag(value.positions())[np.arange(size) * is_old])
        return build("multiply", [diagonal, literal(np.diag(is_old * 1.0))], units=value.units)
    if resizing.is_changed(node) or not value.is_constant:
        if step.op.elementwise or (step.op.view and step.operands[0].shape == step.shape):
            operands = [_extend_matrix(q, resizing, old, size, noise) for q in step.operands]
            return restate_step(step, operands)
    else:
        for pattern in (np.eye, lambda n: np.ones((n, n))):
            if np.array_equal(value.detail, value.detail[0, 0] * pattern(len(value))):
                return literal(value.detail[0, 0] * pattern(size), value.units)
    raise BayesGumError(f"{describe(value)} in its covariance does not extend to other points")


def _is_diagonal(matrix: Quantity) -> bool:
    """Tell whether a matrix is diagonal, whatever the values of its inputs."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 1:
        return False
    if matrix.is_constant:
        return np.array_equal(matrix.detail, np.diag(np.diag(matrix.detail)))
    return matrix.op.name == "multiply" and any(map(_is_diagonal, matrix.operands))
