"""What a model's formulas alone tell about the tails of its outputs.

Draws cannot always tell a variance that is infinite from one that is merely large: a log-normal
tail imitates a power law over many decades. The formula often can. The rules here are our own, and
ignore cancellation, so a class is only ever used to explain far draws that did occur.
"""

from __future__ import annotations

from collections.abc import Collection
from enum import IntEnum

import numpy as np

from bayesgum.distributions import (
    Asymmetric,
    Gamma,
    HalfNormal,
    Laplace,
    LogNormal,
    LogNormalByMedian,
    Normal,
    TruncatedNormal,
    Weibull,
)
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity
from bayesgum.model.model import Model


class Tail(IntEnum):
    """The classes of tail, from the lightest. A sum has the class of its heaviest term."""

    BOUNDED = 0
    #: No heavier than a normal distribution's, so that its exponential has all its moments.
    NORMAL = 1
    ALL_MOMENTS = 2
    UNKNOWN = 3
    #: A divisor can be zero, however seldom.
    POLE = 4
    #: An input that has no variance passes through.
    NO_VARIANCE = 5


_OF_FAMILY: dict[object, Tail] = {
    **dict.fromkeys([Normal, Asymmetric, HalfNormal, TruncatedNormal], Tail.NORMAL),
    **dict.fromkeys([Gamma, Laplace, LogNormal, LogNormalByMedian, Weibull], Tail.ALL_MOMENTS),
}
_BOUNDED = frozenset("sin cos arcsin arccos arctan arctan2 tanh erf erfc expit".split())
_LINEAR = frozenset(
    "add subtract negative absolute maximum minimum where sum reshape broadcast take".split()
)
_EXPONENTIAL = frozenset("exp expm1 sinh cosh".split())
_CONCAVE = frozenset("sqrt log log1p log2 log10 arcsinh arccosh".split())


def classify_tails(model: Model, without_variance: Collection[str]) -> list[Tail]:
    """Return the class of each reported element, given the inputs that have no variance."""
    classes: dict[Quantity, Tail] = {}
    for node in walk(model.reported.values()):
        if not isinstance(node, Input):
            classes[node] = _classify_step(node, [classes[q] for q in node.operands])
        elif node.name in without_variance:
            everywhere = not np.isfinite(node.distribution.moments()[1]).any()
            classes[node] = Tail.NO_VARIANCE if everywhere else Tail.UNKNOWN
        elif model.observations or node.is_hierarchical:
            classes[node] = Tail.UNKNOWN
        elif all(np.isfinite(end).all() for end in node.distribution.support()):
            classes[node] = Tail.BOUNDED
        else:
            classes[node] = _OF_FAMILY.get(type(node.distribution), Tail.UNKNOWN)
    return [classes[q] for q in model.reported.values() for _ in range(q.size)]


def _classify_step(node: Quantity, operands: list[Tail]) -> Tail:
    name, heaviest = node.op.name, max(operands, default=Tail.BOUNDED)
    if node.is_constant or node.op.stepped or name in _BOUNDED:
        return Tail.BOUNDED
    if name in _LINEAR:
        return heaviest
    if name == "concatenate":  # One heavy element says nothing of the others.
        return heaviest if min(operands) == heaviest else min(heaviest, Tail.UNKNOWN)
    if name in ("multiply", "matmul"):
        return _classify_product(*operands)
    if name == "divide":
        return _classify_product(operands[0], _classify_reciprocal(node.operands[1], operands[1]))
    if name == "reciprocal":
        return _classify_reciprocal(node.operands[0], heaviest)
    if name == "square":
        return _classify_product(heaviest, heaviest)
    if name in _EXPONENTIAL or (name == "power" and node.operands[0].is_constant):
        return {Tail.BOUNDED: Tail.BOUNDED, Tail.NORMAL: Tail.ALL_MOMENTS}.get(
            heaviest, Tail.UNKNOWN
        )
    if name == "power" and node.operands[1].is_constant:
        exponent = node.operands[1].detail
        if (exponent >= 1).all():
            return _classify_product(heaviest, heaviest)
        if (exponent < 0).any():
            inverse = _classify_reciprocal(node.operands[0], heaviest)
            return inverse if (exponent <= -1).all() else Tail.UNKNOWN
    elif name not in _CONCAVE:
        return Tail.UNKNOWN
    return Tail.ALL_MOMENTS if heaviest <= Tail.ALL_MOMENTS else Tail.UNKNOWN


def _classify_product(a: Tail, b: Tail) -> Tail:
    return max(a, b) if Tail.BOUNDED in (a, b) else max(a, b, Tail.ALL_MOMENTS)


def _classify_reciprocal(divisor: Quantity, tail: Tail) -> Tail:
    if divisor.is_constant:
        return Tail.BOUNDED
    if divisor.op.name == "exp":
        return min(tail, Tail.UNKNOWN)
    if isinstance(divisor, Input) and not divisor.is_hierarchical:
        low, high = divisor.distribution.support()
        if np.all((low < 0) & (high > 0)):
            return Tail.POLE
        if np.all((low > 0) | (high < 0)):
            return Tail.BOUNDED
        return tail if divisor.family in (LogNormal, LogNormalByMedian) else Tail.UNKNOWN
    return Tail.POLE if tail == Tail.NORMAL else Tail.UNKNOWN
