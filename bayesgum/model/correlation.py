"""Which inputs are correlated, and whether their correlations can hold together."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.graph.input import Input, Joint

#: Correlation coefficients, by the names of two inputs.
Pairs = dict[frozenset[str], float]

# Two statements of one coefficient agree if they differ by no more than rounding.
_SAME_COEFFICIENT = 1e-12
# A negative eigenvalue down to this, times the matrix's size, is put down to rounded coefficients.
_NEGATIVE_TOLERANCE = 1e-10
# Cholesky's method is safe if the least eigenvalue is this many times its own rounding error.
_CHOLESKY_MARGIN = 1e3


@dataclass(frozen=True, eq=False)
class CorrelatedGroup:
    """Scalar inputs linked by correlations, or by having been read together."""

    inputs: tuple[Input, ...]
    correlation: Array
    #: Whether they are all from one set of simultaneous readings.
    simultaneous: bool = False

    @property
    def names(self) -> list[str]:
        """The inputs' names."""
        return [item.name for item in self.inputs]


def parse_correlations(inputs: Mapping[str, Input], stated: Any) -> Pairs:
    """Check the `correlations` argument of `Model`, and key it by the inputs' names."""
    if stated is not None and not isinstance(stated, Mapping):
        raise BayesGumError('correlations: expected a mapping. Write {("a", "b"): 0.5}.')
    pairs: Pairs = {}
    for key, r in (stated or {}).items():
        pair = _parse_pair(key, inputs)
        if isinstance(r, bool) or not isinstance(r, numbers.Real) or not -1 <= float(r) <= 1:
            raise BayesGumError(
                f"correlation of {listing(sorted(pair))}: r is {r!r}. Give a number from -1 to 1."
            )
        _add(pairs, pair, float(r))
    return pairs


def _add(pairs: Pairs, pair: frozenset[str], r: float) -> None:
    if abs(pairs.setdefault(pair, r) - r) > _SAME_COEFFICIENT:
        raise BayesGumError(
            f"correlation of {listing(sorted(pair))}: stated as both {pairs[pair]:g} and {r:g}. "
            "Keep one."
        )


def correlated_groups(
    inputs: Mapping[str, Input], duplicates: Iterable[Input], stated: Pairs
) -> tuple[CorrelatedGroup, ...]:
    """Group the inputs that the `stated` correlations or the joint constructors connect."""
    joints = list(dict.fromkeys(q.joint for q in (*inputs.values(), *duplicates) if q.joint))
    names = {item.id: name for name, item in inputs.items()}
    pairs: Pairs = {}
    for joint in joints:
        present = [(index, names[key]) for index, key in enumerate(joint.ids) if key in names]
        for (i, a), (j, b) in itertools.combinations(present, 2):
            if joint.correlation[i, j] or joint.simultaneous:
                _add(pairs, frozenset((a, b)), float(joint.correlation[i, j]))
    for pair, r in stated.items():
        if r or pair in pairs:
            _add(pairs, pair, r)
    # Connected components: all names in one of them share one set.
    linked: dict[str, set[str]] = {}
    for a, b in pairs:
        members = linked.setdefault(a, {a})
        if b not in members:
            members |= linked.get(b, {b})
            linked.update(dict.fromkeys(members, members))
    groups: dict[int, list[Input]] = {}
    for name, item in inputs.items():
        if name in linked:
            groups.setdefault(id(linked[name]), []).append(item)
    return tuple(_make_group(members, pairs, joints) for members in groups.values())


def _parse_pair(key: Any, inputs: Mapping[str, Input]) -> frozenset[str]:
    if not isinstance(key, tuple) or len(key) != 2:
        raise BayesGumError(f'correlations: {key!r} is not a pair. Write {{("a", "b"): 0.5}}.')
    names = []
    for member in key:
        if not isinstance(member, Input | str):
            raise BayesGumError(
                f"correlations: {member!r} is not an input. Correlate the inputs themselves; "
                "quantities computed from them follow."
            )
        name = member if isinstance(member, str) else member.name
        item = inputs.get(name)
        if item is None or getattr(member, "id", item.id) != item.id:
            raise BayesGumError(
                f"correlations: '{name}' is not an input of this model. {suggestion(name, inputs)}"
            )
        if item.shape or item.is_hierarchical or not item.distribution.proper:
            raise BayesGumError(
                f"correlations: {name} is a vector, an unknown or has uncertain parameters. Only "
                "scalar inputs with a distribution of their own can be correlated; for a vector, "
                "use multivariate_normal and np.stack."
            )
        names.append(name)
    if names[0] == names[1]:
        raise BayesGumError(f"correlations: {names[0]} is paired with itself. Name two inputs.")
    return frozenset(names)


def _make_group(members: list[Input], pairs: Pairs, joints: list[Joint]) -> CorrelatedGroup:
    matrix = np.eye(len(members))
    for i, a in enumerate(members):
        for j, b in enumerate(members[:i]):
            matrix[i, j] = matrix[j, i] = pairs.get(frozenset((a.name, b.name)), 0.0)
    ids = {item.id for item in members}
    together = any(joint.simultaneous and ids <= set(joint.ids) for joint in joints)
    group = CorrelatedGroup(tuple(members), matrix, together)
    if factor_correlation(matrix) is None:
        raise BayesGumError(
            f"correlations: those between {listing(group.names)} cannot hold together: their "
            f"matrix has the negative eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}. Check "
            "their signs and digits; a pair that is not listed counts as uncorrelated."
        )
    return group


def factor_correlation(correlation: Array) -> Array | None:
    """Return L with L Lᵀ = `correlation`, or None if that is indefinite.

    L is the Cholesky factor; for a singular matrix it has only as many columns as the rank.
    """
    values, vectors = np.linalg.eigh(correlation)
    rounding = 8 * np.finfo(float).eps * len(values) * values[-1]
    if values[0] < -_NEGATIVE_TOLERANCE * len(values):
        return None
    if values[0] > _CHOLESKY_MARGIN * rounding:
        return np.linalg.cholesky(correlation)
    return np.asarray(vectors[:, values > rounding] * np.sqrt(values[values > rounding]))
