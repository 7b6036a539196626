"""The PyMC model that serves every posterior with a tape, compiled once for each size."""

from __future__ import annotations

import functools
from typing import Any

import numba
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayesgum._util.arrays import Array
from bayesgum.engine.derivatives import pullback
from bayesgum.engine.vector_function import split
from bayesgum.graph.quantity import call, literal, placeholder
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.posterior import tape
from bayesgum.methods.posterior.frame import Frame
from bayesgum.methods.posterior.target import Target


@numba.njit
def _density_and_gradient(z: Array, steps: Any, memory: Array) -> tuple[Array, Array]:
    found, size = tape.run(steps, memory, z), len(z)
    return np.array(found[size]), found[size + 1 : 2 * size + 1]


class _Taped(Op):
    __props__ = ()

    def make_node(self, z: Any, steps: Any, memory: Any) -> Any:
        return Apply(self, [z, steps, memory], [pt.dscalar(), z.type()])

    def perform(self, node: Any, inputs: list[Any], outputs: list[Any]) -> None:
        outputs[0][0], outputs[1][0] = _density_and_gradient(*inputs)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [cotangents[0] * outputs[1], *(x.zeros_like(dtype="float64") for x in inputs[1:])]

    if not hasattr(Op, "pullback"):  # PyTensor 2
        L_op = pullback


numba_funcify.register(_Taped)(lambda *_, **__: _density_and_gradient)


def taped_model(target: Target, frame: Frame) -> Any:
    """The model as nutpie samples it; None if it does not fit on a tape."""
    z = placeholder((target.problem.size,))
    stretch = literal(0) if frame.flare is None else frame.flare @ z
    flared = z * call("exp", stretch)
    v = frame.centre + (frame.root @ flared if frame.root.ndim == 2 else frame.root * flared)
    replaced = {leaf: literal(x[..., 0]) for leaf, x in target.given.items()}
    replaced.update(
        {leaf: v[at] for leaf, at in split(np.arange(z.size), target.variables).items()}
    )
    density = substitute([target.log_density], replaced)[0] + stretch.sum()
    if tape.recorded([density], z) is None:
        return None
    found = tape.recorded([density, *pullback([density], [literal(1)], [z])], z)
    return found and _compiled(z.size).with_data(steps=found[0], memory=found[1])


@functools.lru_cache(maxsize=32)
def _compiled(size: int) -> Any:
    with pm.Model(model=None) as model:
        # Any tape of two outputs will do until the real one is given.
        steps, memory = np.zeros((1, 5), dtype=np.int32), np.zeros(2 * size + 1)
        data = pm.Data("steps", steps), pm.Data("memory", memory)
        pm.Potential("posterior", _Taped()(pm.Flat("z", shape=size), *data)[0])
    return nutpie.compile_pymc_model(model, freeze_model=False)
