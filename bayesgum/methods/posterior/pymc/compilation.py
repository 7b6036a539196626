"""Compile the density of a target's standardised variables for nutpie."""

from __future__ import annotations

import contextlib
import ctypes
import dataclasses
import functools
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.process_state import filter_warnings
from bayesgum.engine.pytensor_import import import_pytensor
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity
from bayesgum.methods.posterior.density.target import Target
from bayesgum.methods.posterior.pymc.exact_elements import pin_exact_elements

# Compiling takes seconds, so numbers are passed as data and models of one form share the code.
_COMPILED: OrderedDict[Any, Any] = OrderedDict()
_MAX_COMPILED = 8
_COMPILING = threading.Lock()
# nutpie compiles a PyMC model anew in every process, which takes some ten seconds. Parallel chains
# repay that only if the density has more elementwise operations than this.
_PARALLEL_COST = 40_000
_THREAD = threading.local()

#: Takes the numbers and a function that gives a chain's start, and returns nutpie's model.
Builder = Callable[[Array, Callable[[int], Array]], Any]


@contextlib.contextmanager
def quiet_pymc() -> Iterator[None]:
    """Silence the libraries' notices about their speed and future, which users cannot act on."""
    import_pytensor()
    libraries, notices = (
        "(arviz|numba|nutpie|pymc|pytensor).*",
        ".*(object mode|Cannot cache|faster on contiguous).*",
    )
    with filter_warnings("ignore", module=libraries), filter_warnings("ignore", message=notices):
        yield


def runs_in_parallel(target: Target) -> bool:
    """Tell whether the compiled density leaves the interpreter free for other chains."""
    return target.cost > _PARALLEL_COST


def compile_target(target: Target, centre: Array, scale: Array, starts: Array) -> Any:
    """Return nutpie's model of z, where v = centre + scale · z. Chains begin at `starts` of v."""
    import pytensor
    import pytensor.tensor as pt

    log_density = pin_exact_elements(target, starts)
    nodes = walk([log_density])
    position = {node: index for index, node in enumerate(nodes)}
    leaves = [node for node in nodes if _is_data(node) or node in target.given]
    arrays = [node.detail if node.is_constant else target.given[node] for node in leaves]
    numbers = np.concatenate([np.ravel(array) for array in [*arrays, centre, scale]])
    steps = [(n.op.name, n.shape, *map(position.get, n.operands), _fixed_part(n)) for n in nodes]
    form = (*steps, *map(position.get, target.variables))
    with _COMPILING:
        if form not in _COMPILED:
            build_model = _compile_model if runs_in_parallel(target) else _compile_function
            z, data = (pt.tensor(dtype="float64", shape=(n,)) for n in (target.size, len(numbers)))
            with pytensor.config.change_flags(floatX="float64"):
                value = _lower(log_density, leaves, target.variables, z, data)
                _COMPILED[form] = build_model(z, data, value, numbers)
        _COMPILED.move_to_end(form)
        if len(_COMPILED) > _MAX_COMPILED:
            _COMPILED.popitem(last=False)
        builder = _COMPILED[form]
    standardised = (starts - centre[:, None]) / scale[:, None]
    return builder(numbers, functools.partial(_choose_start, standardised))


def _choose_start(starts: Array, seed: int) -> Array:
    return starts[:, np.random.default_rng(seed).integers(starts.shape[1])].copy()


def _is_data(node: Quantity) -> bool:
    """Keep 0, 1 and their like in the code, where PyTensor can simplify with them."""
    return node.is_constant and bool(node.shape or abs(node.detail) not in (0, 0.5, 1, 2, math.inf))


def _fixed_part(node: Quantity) -> Any:
    if _is_data(node):
        return None
    return node.detail.tobytes() if isinstance(node.detail, np.ndarray) else node.detail


def _lower(
    log_density: Quantity, leaves: list[Quantity], variables: list[Quantity], z: Any, numbers: Any
) -> Any:
    """Return the log density as a tensor. `numbers` holds the leaves, the centre and the scale."""
    from bayesgum.engine.lowering import lower

    def cut(vector: Any, quantities: list[Quantity]) -> Iterator[tuple[Quantity, Any]]:
        end = 0
        for q in quantities:
            start, end = end, end + q.size
            yield q, vector[start:end].reshape(q.shape) if q.shape else vector[start]

    size = sum(variable.size for variable in variables)
    v = numbers[-2 * size : -size] + numbers[-size:] * z
    return lower([log_density], dict([*cut(numbers, leaves), *cut(v, variables)]))[0]


def _compile_model(z: Any, data: Any, log_density: Any, numbers: Array) -> Builder:
    """Compile a PyMC model, whose chains run side by side without the interpreter."""
    import nutpie
    import pymc as pm
    from pytensor.compile.builders import OpFromGraph

    # nutpie simplifies a model's graph before it compiles it, and with PyTensor 2 that pass can go
    # on for ever. As one operation, the density is left to the compiler's own passes.
    density = OpFromGraph([z, data], [log_density], inline=True)
    with pm.Model(model=None) as model:
        shared = pm.Data("numbers", numbers, shape=numbers.shape)
        pm.Potential("posterior", density(pm.Flat("z", shape=z.type.shape), shared))
    compiled = nutpie.compile_pymc_model(model, freeze_model=False)
    return lambda numbers, start: dataclasses.replace(
        compiled.with_data(numbers=numbers), initial_point_func=start
    )


def _compile_function(z: Any, data: Any, log_density: Any, numbers: Array) -> Builder:
    """Compile only the density and its gradient, which PyTensor keeps on disk for the next run."""
    import pytensor
    from nutpie.compiled_pyfunc import from_pyfunc

    (size,) = z.type.shape
    outputs = [log_density, pytensor.grad(log_density, z)]
    function = pytensor.function([z, data], outputs, mode="NUMBA", trust_input=True)
    function(np.zeros(size), numbers)  # Numba compiles at the first call.
    lock = threading.Lock()

    def evaluate(point: Array, numbers: Array) -> tuple[float, Array]:
        _keep_thread_state()
        with lock:
            value, gradient = function(point, numbers)
        return float(value), gradient

    return lambda numbers, start: from_pyfunc(
        size,
        lambda: evaluate,
        lambda *seeds: lambda point, numbers: {"z": point},
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        shared_data={"numbers": numbers},
        make_initial_point_fn=start,
    )


def _keep_thread_state() -> None:
    """Keep Python's record of the calling thread, which costs some kilobytes until exit.

    nutpie's threads are not Python's, so the record would be made and destroyed for each gradient.
    That takes as long as the gradient itself. One `PyGILState_Ensure` that is never released
    prevents it.
    """
    if not hasattr(_THREAD, "state"):
        _THREAD.state = ctypes.pythonapi.PyGILState_Ensure()
