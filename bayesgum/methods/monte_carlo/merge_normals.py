"""Normal inputs that act only through one weighted sum, which a single draw gives exactly."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal
from bayesgum.engine.round_off import round_off
from bayesgum.engine.sampling import Sampler
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, literal
from bayesgum.model.canonical import CanonicalModel
from bayesgum.model.decorrelation import LATENT

# The carrier takes the whole sum through its own steps, which may round more than the others'.
_MOST_ROUND_OFF = 1e-5


@dataclass(frozen=True)
class Pool:
    """The members of a sum by name, with their means and their slopes on the `carrier`.

    The carrier is one of them, made wide enough to vary the sum for all.
    """

    carrier: Input
    members: list[tuple[str, float, float]]

    def apart(self, draw: Array) -> list[tuple[str, Array]]:
        """The likeliest values of the members that give the sum of this draw of the carrier."""
        deviation = draw - self.carrier.operands[0].detail
        return [(name, mean + slope * deviation) for name, mean, slope in self.members]


def pooled(model: CanonicalModel) -> tuple[CanonicalModel, list[Pool]]:
    """A model whose reported quantities have the same joint distribution, from fewer inputs.

    All members of a sum but its carrier are held at their means. A sum whose steps round it
    noticeably is left as it is.
    """
    replaced: dict[Quantity, Quantity] = {}
    pools = []
    sums = _sums([*model.reported.values(), *model.observed_parts])
    errors = round_off(Sampler(list(sums))) if sums else []
    for weights, error in zip(sums.values(), errors, strict=True):
        parts = {item: weight * _parameter(item, 1) for item, weight in weights.items()}
        parts = {item: part for item, part in parts.items() if 0 < abs(part) < math.inf}
        if len(parts) < 2:
            continue
        widest, u = max(parts, key=lambda item: abs(parts[item])), math.hypot(*parts.values())
        width = u / abs(weights[widest])
        if not math.isfinite(width) or error > _MOST_ROUND_OFF * u:
            continue
        replaced.update((item, literal(_parameter(item, 0))) for item in parts)
        carrier = replaced[widest] = widest.with_parameters([widest.operands[0], literal(width)])
        step = math.copysign(width, weights[widest])
        members = [
            (item.name, _parameter(item, 0), parts[item] / u * _parameter(item, 1) / step)
            for item in sorted(parts, key=lambda item: item.serial)
        ]
        pools.append(Pool(carrier, members))
    return model.rewrite_inputs(lambda item: item, replaced) if pools else model, pools


def _sums(roots: list[Quantity]) -> dict[Quantity, dict[Input, float]]:
    """By a linear part's last step, the weights of the normal inputs that only that part reads."""
    nodes = walk(roots, parameters=True)
    readers = Counter([*roots, *(operand for node in nodes for operand in node.operands)])
    places: dict[Quantity, tuple[Quantity, float]] = {}
    sums: dict[Quantity, dict[Input, float]] = defaultdict(dict)
    for node in reversed(nodes):
        if node.shape or not node.operands:
            continue
        top, weight = places.get(node, (node, 1.0))
        if not isinstance(node, Input):
            for operand, slope in _slopes(node):
                if readers[operand] == 1:
                    places[operand] = top, weight * slope
        elif _is_plain_normal(node):
            sums[top][node] = weight
    return {top: weights for top, weights in sums.items() if len(weights) > 1}


def _slopes(node: Quantity) -> list[tuple[Quantity, float]]:
    """The operands in which a scalar step is linear with a constant slope, and those slopes."""
    name, first, last = node.op.name, node.operands[0], node.operands[-1]
    if name in ("add", "subtract"):
        return [(first, 1.0), (last, 1.0 if name == "add" else -1.0)]
    if name == "negative":
        return [(first, -1.0)]
    if name == "multiply" and first.is_constant:
        return [(last, float(first.detail))]
    if name == "multiply" and last.is_constant:
        return [(first, float(last.detail))]
    if name == "divide" and last.is_constant and last.detail != 0:
        return [(first, 1 / float(last.detail))]
    return []


def _is_plain_normal(item: Input) -> bool:
    stated = item.family is Normal and item.kind != LATENT and not item.is_hierarchical
    return stated and _parameter(item, 1) > 0


def _parameter(item: Input, index: int) -> float:
    return float(item.operands[index].detail)
