"""Draw normal inputs that act only through one weighted sum as a single normal, which is exact.

Drawing takes most of a cheap model's time, and Sobol points gain from fewer dimensions too.
"""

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

#: A sum is left as it is if its steps round it by more than this share of its u. The carrier takes
#: the whole variation through its own steps, which may round more than the others'.
_MAX_ROUND_OFF = 1e-5


@dataclass(frozen=True)
class MergedSum:
    """A sum in which one member, the `carrier`, is made wide enough to vary it for all.

    `members` has each member's name and mean, and its regression coefficient on the carrier.
    """

    carrier: Input
    members: list[tuple[str, float, float]]

    def member_values(self, draw: Array) -> list[tuple[str, Array]]:
        """Return the members' likeliest values for one draw of the carrier, for a message."""
        deviation = draw - _mean(self.carrier)
        return [(name, mean + coefficient * deviation) for name, mean, coefficient in self.members]


def merge_normals(model: CanonicalModel) -> tuple[CanonicalModel, list[MergedSum]]:
    """Rewrite the model with fewer inputs, and the same joint distribution of what it reports.

    All members of a sum but its carrier are held at their means.
    """
    replacements: dict[Quantity, Quantity] = {}
    merged = []
    sums = _find_sums([*model.reported.values(), *model.observed_parts])
    errors = round_off(Sampler(list(sums))) if sums else []
    for weights, error in zip(sums.values(), errors, strict=True):
        parts = {item: weight * _sd(item) for item, weight in weights.items()}
        parts = {item: part for item, part in parts.items() if 0 < abs(part) < math.inf}
        if len(parts) < 2:
            continue
        largest, u = max(parts, key=lambda item: abs(parts[item])), math.hypot(*parts.values())
        carrier_sd = u / abs(weights[largest])
        if not math.isfinite(carrier_sd) or error > _MAX_ROUND_OFF * u:
            continue
        carrier = largest.with_parameters([largest.operands[0], literal(carrier_sd)])
        replacements.update((item, literal(_mean(item))) for item in parts)
        replacements[largest] = carrier
        signed_sd = math.copysign(carrier_sd, weights[largest])
        members = [
            (item.name, _mean(item), parts[item] / u * _sd(item) / signed_sd)
            for item in sorted(parts, key=lambda item: item.serial)
        ]
        merged.append(MergedSum(carrier, members))
    if not merged:
        return model, []
    return model.rewrite_inputs(lambda item: item, replacements), merged


def _find_sums(roots: list[Quantity]) -> dict[Quantity, dict[Input, float]]:
    """Map the last step of each linear part to the weights of the normals that only it reads."""
    nodes = walk(roots, parameters=True)
    readers = Counter([*roots, *(operand for node in nodes for operand in node.operands)])
    # For each node within a linear part: that part's last step, and the node's weight in it.
    within: dict[Quantity, tuple[Quantity, float]] = {}
    sums: dict[Quantity, dict[Input, float]] = defaultdict(dict)
    for node in reversed(nodes):
        if node.shape or not node.operands:
            continue
        total, weight = within.get(node, (node, 1.0))
        if not isinstance(node, Input):
            for operand, coefficient in _linear_terms(node):
                if readers[operand] == 1:
                    within[operand] = total, weight * coefficient
        elif _is_plain_normal(node):
            sums[total][node] = weight
    return {total: weights for total, weights in sums.items() if len(weights) > 1}


def _linear_terms(node: Quantity) -> list[tuple[Quantity, float]]:
    """List the operands in which a scalar step is linear, each with its constant coefficient."""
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
    return stated and _sd(item) > 0


def _mean(item: Input) -> float:
    return float(item.operands[0].detail)


def _sd(item: Input) -> float:
    return float(item.operands[1].detail)
