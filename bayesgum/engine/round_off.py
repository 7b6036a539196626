"""Estimate the rounding error in a model's outputs.

It matters where a small term is added to a large one that a later step takes away again.
"""

from __future__ import annotations

import functools

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.engine.sampling import Sampler
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity

# Enough for the size of the error to within a factor of a few, which is all that callers need.
_TRIALS = 8
# The elementwise operations that never round.
_EXACT = {"negative", "absolute", "maximum", "minimum", "where"}


def round_off(sampler: Sampler) -> list[Array]:
    """Estimate the rounding error of each element of the outputs, to a factor of a few.

    Some trials are computed twice, the second time with each rounded step disturbed in its last
    bit. The result is 0 where they are all invalid.
    """
    rng = generator(0)

    def step(node: Quantity, arrays: list[Array]) -> Array:
        if isinstance(node, Input):
            distribution = node.family(*(array[..., :_TRIALS] for array in arrays))
            return np.concatenate([distribution.draw(rng, (*node.shape, _TRIALS))] * 2, axis=-1)
        values = node.op.compute(node, arrays)
        if (rounds := _find_rounded(node, arrays)).any():
            noise = rng.standard_normal((*node.shape, _TRIALS)) * rounds
            values[..., _TRIALS:] += values[..., _TRIALS:] * (noise * np.finfo(float).eps)
        return values

    with np.errstate(all="ignore"):
        outputs = sampler.program.stepwise(step)
        changes = [np.abs(x[..., :_TRIALS] - x[..., -_TRIALS:]) for x in outputs]
        return [np.where(np.isfinite(x), x, 0).mean(axis=-1) for x in changes]


def _find_rounded(node: Quantity, arrays: list[Array]) -> Array:
    """Return which elements of this step to disturb, with a last axis of length one.

    Steps on whole numbers and on constants are left alone, since a comparison may rely on them.
    """
    op = node.op
    computes = op.elementwise or op.name in ("sum", "matmul")
    if not computes or op.stepped or op.name in _EXACT:
        return np.zeros(1, dtype=bool)
    varies = [((x != x[..., :1]) & (x != np.rint(x))).any(axis=-1, keepdims=True) for x in arrays]
    if op.elementwise:
        return np.asarray(functools.reduce(np.logical_or, varies))
    if op.name == "sum":
        return op.compute(node, varies) > 0
    a, b = ((x != 0).any(axis=-1, keepdims=True) * 1.0 for x in arrays)
    return op.compute(node, [varies[0] * 1.0, b]) + op.compute(node, [a, varies[1] * 1.0]) > 0
