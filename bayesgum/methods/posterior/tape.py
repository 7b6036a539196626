"""A small graph as a list of scalar steps, which one compiled loop runs.

Compiling a model's own code for NUTS takes ten to thirty seconds. A tape is data, so small
models share a compilation, and a step costs less than an array of a few elements would.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity

_MOST_STEPS = 20_000
#: `run` knows each by its position here. "accumulate" adds a product to its target.
STEPS = (
    "accumulate multiply add subtract divide negative square reciprocal sqrt exp log where "
    "power log1p expm1 absolute sign maximum minimum less less_equal greater greater_equal "
    "equal not_equal expit gammaln erf erfc sin cos tanh arctan"
).split()
_MOVES = ("reshape", "broadcast", "take", "concatenate")


def recorded(outputs: Sequence[Quantity], variable: Quantity) -> tuple[Any, Array] | None:
    """The steps, and the memory to start from; None if the graph is too large or has other steps.

    A step is its kind, its target and three operands. The memory begins with the `variable`, then
    the outputs.
    """
    nodes, count = walk(outputs), variable.size + sum(output.size for output in outputs)
    if sum(map(_cost, nodes)) > _MOST_STEPS:
        return None
    memory, steps, one = [np.zeros(count), np.ones(1)], [], count
    places: dict[Quantity, Any] = {variable: np.arange(variable.size)}
    used = count + 1

    def step(kind: str, target: Any, *operands: Any) -> None:
        columns = np.broadcast_arrays(STEPS.index(kind), target, *(*operands, one, one)[:3])
        steps.append(np.stack(columns, axis=-1).reshape(-1, 5))

    for node in nodes:
        name, reads = node.op.name, [places[operand] for operand in node.operands]
        if name in _MOVES:
            places[node] = np.asarray(node.op.kernel(node, *reads))
        elif node is not variable:
            target = places[node] = used + np.arange(node.size).reshape(node.shape)
            memory.append(np.ravel(node.detail) if node.is_constant else np.zeros(node.size))
            used += node.size
            if name == "sum":
                step("accumulate", np.expand_dims(target, node.detail), *reads)
            elif name == "scatter":
                step("accumulate", target.ravel()[node.detail.ravel()], reads[0].ravel())
            elif name == "matmul":
                step("accumulate", target[:, None], reads[0][..., None], reads[1])
            elif not node.is_constant:
                step(name, target, *reads)
    results = np.concatenate([np.ravel(places[output]) for output in outputs])
    step("accumulate", np.arange(variable.size, count), results)
    return np.concatenate(steps).astype(np.int32), np.concatenate(memory)


def _cost(node: Quantity) -> float:
    name = node.op.name
    if name in ("sum", "scatter", "matmul"):
        return node.operands[0].size * (node.shape[1] if name == "matmul" else 1)
    if name in STEPS:
        return node.size
    return 0 if name in (*_MOVES, "constant", "placeholder") else math.inf


@numba.njit(error_model="numpy")
def run(steps: Any, start: Array, variable: Array) -> Array:
    """The memory after the last step."""
    memory = start.copy()
    for index in range(len(variable)):
        memory[index] = variable[index]
    for index in range(len(steps)):
        kind, target = steps[index, 0], steps[index, 1]
        a, b = memory[steps[index, 2]], memory[steps[index, 3]]
        if kind == 0:
            memory[target] += a * b
        elif kind == 1:
            memory[target] = a * b
        elif kind == 2:
            memory[target] = a + b
        elif kind == 11:
            memory[target] = a if a != a else b if a != 0 else memory[steps[index, 4]]
        else:
            memory[target] = _rarer(kind, a, b)
    return memory


@numba.njit(error_model="numpy")
def _rarer(kind: int, a: float, b: float) -> float:
    if a != a or b != b:
        return math.nan
    match kind:
        case 3:
            return a - b
        case 4:
            return a / b
        case 5:
            return -a
        case 6:
            return a * a
        case 7:
            return 1 / a
        case 8:
            return math.sqrt(a)
        case 9:
            return math.exp(a)
        case 10:
            return math.log(a)
        case 12:
            return math.pow(a, b)
        case 13:
            return math.log1p(a)
        case 14:
            return math.expm1(a)
        case 15:
            return abs(a)
        case 16:
            return np.sign(a)
        case 17:
            return max(a, b)
        case 18:
            return min(a, b)
        case 19:
            return 1.0 if a < b else 0.0
        case 20:
            return 1.0 if a <= b else 0.0
        case 21:
            return 1.0 if a > b else 0.0
        case 22:
            return 1.0 if a >= b else 0.0
        case 23:
            return 1.0 if a == b else 0.0
        case 24:
            return 1.0 if a != b else 0.0
        case 25:
            return 1 / (1 + math.exp(-a))
        case 26:
            return math.lgamma(a)
        case 27:
            return math.erf(a)
        case 28:
            return math.erfc(a)
        case 29:
            return math.sin(a)
        case 30:
            return math.cos(a)
        case 31:
            return math.tanh(a)
    return math.atan(a)
