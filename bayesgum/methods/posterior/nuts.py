"""NUTS through PyMC and nutpie, on standardised variables."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import threading
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.progress import Progress
from bayesgum._util.streams import generator
from bayesgum.errors import BayesGumError
from bayesgum.graph.node import walk
from bayesgum.methods.posterior.chain import Draws
from bayesgum.methods.posterior.frame import Frame
from bayesgum.methods.posterior.target import Target

_NUTS_STREAM = 5
# Compiling takes seconds, so numbers are passed as data and models of one form share the code.
_COMPILED: OrderedDict[Any, Any] = OrderedDict()
_COMPILING = threading.Lock()


@contextlib.contextmanager
def quiet_pymc() -> Iterator[None]:
    """Without the libraries' notices about their own speed and future, which users cannot
    act on.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="(arviz|numba|nutpie|pymc|pytensor).*")
        warnings.filterwarnings(
            "ignore", message=".*(object mode|Cannot cache|faster on contiguous).*"
        )
        yield


def run_nuts(
    target: Target,
    frame: Frame,
    starts: Array,
    draws: int,
    chains: int,
    seed: int,
    attempt: int,
    target_accept: float,
    progress: Progress,
) -> Draws:
    """`starts` are standardised points, of which each chain takes one."""
    progress("Compiling NUTS", 0, None)
    with quiet_pymc():
        import nutpie

        from bayesgum.methods.posterior.taped_model import taped_model

        model = taped_model(target, frame) or _compiled(target, frame)
        model = dataclasses.replace(model, initial_point_func=functools.partial(_start, starts))
        progress("NUTS", 0, None)
        try:
            trace = nutpie.sample(
                model,
                draws=draws,
                tune=1000,
                chains=chains,
                seed=int(generator(seed, _NUTS_STREAM, attempt).integers(2**62)),
                save_warmup=False,
                progress_bar=False,
                target_accept=target_accept,
            )
        except RuntimeError as error:
            raise BayesGumError(
                f"NUTS could not run ({str(error).splitlines()[0]}). The model may have no "
                'derivative near its peak; use sampler="independence".'
            ) from None
    z = trace["posterior"]["z"].values
    if z.shape[1] < draws:  # nutpie answers Ctrl-C with the draws so far.
        raise KeyboardInterrupt
    found = trace["sample_stats"]
    names = {
        "diverging": "diverging",
        "energy": "energy",
        "acceptance_rate": "mean_tree_accept",
        "tree_depth": "depth",
        "step_size": "step_size",
    }
    statistics = {ours: found[theirs].values for ours, theirs in names.items()}
    return Draws(
        target.natural(frame.variables(z.reshape(-1, z.shape[2]).T)[0]),
        "nuts",
        float(statistics["acceptance_rate"].mean()),
        statistics,
        divergences=int(statistics["diverging"].sum()),
    )


def _start(starts: Array, seed: int) -> Array:
    return starts[:, np.random.default_rng(seed).integers(starts.shape[1])].copy()


def _compiled(target: Target, frame: Frame) -> Any:
    nodes = walk([target.log_density])
    position = {node: index for index, node in enumerate(nodes)}
    leaves = [node for node in nodes if node.is_constant or node in target.given]
    arrays = [
        np.asarray(node.detail if node.is_constant else target.given[node][..., 0])
        for node in leaves
    ]
    arrays += [frame.centre, frame.root, *([] if frame.flare is None else [frame.flare])]
    form = (
        tuple(
            (n.op.name, n.shape, tuple(position[q] for q in n.operands), _fixed(n)) for n in nodes
        ),
        tuple(position.get(variable) for variable in target.variables),
        tuple(array.shape for array in arrays),
    )
    numbers = np.concatenate([array.ravel() for array in arrays])
    with _COMPILING:
        if form not in _COMPILED:
            _COMPILED[form] = _compile(target, leaves, [array.shape for array in arrays], numbers)
        _COMPILED.move_to_end(form)
        if len(_COMPILED) > 8:
            _COMPILED.popitem(last=False)
        return _COMPILED[form].with_data(numbers=numbers)


def _fixed(node: Any) -> Any:
    if node.is_constant:
        return None
    return node.detail.tobytes() if isinstance(node.detail, np.ndarray) else node.detail


def _compile(
    target: Target, leaves: list[Any], shapes: list[tuple[int, ...]], numbers: Array
) -> Any:
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    from bayesgum.engine.lowering import lower

    def pieces(vector: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
        ends = np.cumsum([int(np.prod(shape)) for shape in shapes]).tolist()
        return [
            vector[start:end].reshape(shape) if shape else vector[start]
            for start, end, shape in zip([0, *ends], ends, shapes, strict=False)
        ]

    with pm.Model(model=None) as model:
        data = pieces(pm.Data("numbers", numbers), shapes)
        centre, root, *flare = data[len(leaves) :]
        z = pm.Flat("z", shape=target.problem.size)
        stretch = (flare[0] * z).sum(axis=1) if flare else pt.zeros(1)
        flared = z * pt.exp(stretch) if flare else z
        v = centre + ((root * flared).sum(axis=1) if root.ndim == 2 else root * flared)
        given = dict(zip(leaves, data, strict=False))
        given.update(
            zip(target.variables, pieces(v, [q.shape for q in target.variables]), strict=True)
        )
        pm.Potential("posterior", lower([target.log_density], given)[0] + stretch.sum())
    return nutpie.compile_pymc_model(model, freeze_model=False)
