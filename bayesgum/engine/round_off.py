"""How much floating point rounds a model's outputs, as when a small term is added to a large one
that a later step takes away.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.engine.sampling import Sampler
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity

_TRIALS = 8
_EXACT = {"negative", "absolute", "maximum", "minimum", "where"}


def round_off(sampler: Sampler) -> list[Array]:
    """For each element of the outputs, the size of its rounding error, to a factor of a few.

    Some trials are computed twice, the second time with each rounded step disturbed in its last
    bit. The result is 0 where they are all invalid.
    """
    rng = generator(0)

    def step(node: Quantity, arrays: list[Array], compute: Callable[[], Array]) -> Array:
        if isinstance(node, Input):
            law = node.family(*(array[..., :_TRIALS] for array in arrays))
            return np.concatenate([law.draw(rng, (*node.shape, _TRIALS))] * 2, axis=-1)
        values = compute()
        if _rounds(node, arrays):
            noise = rng.standard_normal((*node.shape, _TRIALS))
            values[..., _TRIALS:] += values[..., _TRIALS:] * (noise * np.finfo(float).eps)
        return values

    with np.errstate(all="ignore"):
        outputs = sampler.program.stepwise(step)
        changes = [np.abs(x[..., :_TRIALS] - x[..., -_TRIALS:]) for x in outputs]
        return [np.where(np.isfinite(x), x, 0).mean(axis=-1) for x in changes]


def _rounds(node: Quantity, arrays: list[Array]) -> bool:
    """Steps on counts and on constants are left alone, since a comparison may rely on them."""
    op = node.op
    computes = op.elementwise or op.name in ("sum", "matmul")
    if not computes or op.stepped or op.name in _EXACT:
        return False
    return any(((x != x[..., :1]) & (x != np.rint(x))).any() for x in arrays if x.shape[-1] > 1)
