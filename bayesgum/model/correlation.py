"""Which inputs are correlated, and whether their correlations can hold together."""

from __future__ import annotations

import contextlib
import functools
import itertools
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import StudentT
from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.graph.coords.arrays import conform
from bayesgum.graph.input import Input, Joint
from bayesgum.graph.node import element_names
from bayesgum.graph.quantity import literal, relabel
from bayesgum.graph.values import exact_values
from bayesgum.units.unit import NUMBER

#: Correlation coefficients, by the names of two inputs. Two vectors may have an array of them.
Pairs = dict[frozenset[str], Any]

#: A correlation may be asymmetric, or beyond ±1, by this much from rounding.
CORRELATION_ROUNDING = 1e-9
# Two statements of one coefficient agree if they differ by no more than rounding.
_SAME_COEFFICIENT = 1e-12
# A negative eigenvalue down to this, times the matrix's size, is put down to rounded coefficients.
_NEGATIVE_TOLERANCE = 1e-10
# Cholesky's method is safe if the least eigenvalue is this many times its own rounding error.
_CHOLESKY_MARGIN = 1e3
# A smaller pivot of a correlation matrix may be rounding error, in place of zero.
_MIN_PIVOT = 1e-13
# More pairs of a group's vectors' elements than this would swamp a budget.
_MAX_LISTED_PAIRS = 30


@dataclass(frozen=True, eq=False)
class CorrelatedGroup:
    """Inputs linked by correlations, or by having been read together. It has one of three forms.

    - k scalars, with a k by k `correlation`.
    - One vector of n elements, with an n by n `correlation`. If that is 1 by 1, the elements are
      uncorrelated, and only share an estimate of their variance.
    - k vectors of n elements, correlated element by element. `correlation` has a k by k matrix for
      each of the n points, or one for all, along its first axis.
    """

    inputs: tuple[Input, ...]
    correlation: Array
    #: Whether they are all from one set of simultaneous readings.
    simultaneous: bool = False

    @property
    def names(self) -> list[str]:
        """The inputs' names."""
        return [item.name for item in self.inputs]

    @property
    def is_elementwise(self) -> bool:
        """Whether it is several vectors, correlated element by element."""
        return self.correlation.ndim == 3

    @property
    def is_pooled(self) -> bool:
        """Whether it is vectors whose points all rest on one estimate of a standard deviation."""
        return (
            self.is_elementwise
            and self.simultaneous
            and all(q.family is StudentT for q in self.inputs)
            and not any(parameter.shape for q in self.inputs for parameter in q.operands[1:])
        )

    @functools.cached_property
    def orders(self) -> list[Array]:
        """For each input, the flat position of its element at each point, by their labels."""
        labels = next((item.labels for item in self.inputs if item.labels), ())
        place = f"correlation of {listing(self.names)}"
        return [
            conform(relabel(literal(item.positions()), item.labels), labels, place)
            .detail.astype(int)
            .ravel()
            for item in self.inputs
        ]

    def get_coefficient(self, i: int, j: int) -> Any:
        """Return the r of two inputs: one number, or an array in the shape of the vectors."""
        return _read_coefficient(self.correlation, i, j, self.inputs[0].shape)

    def list_blocks(self) -> Iterator[tuple[list[str], Array]]:
        """Yield each set of elements that is uncorrelated with the rest, and its correlation."""
        names = [element_names(item.name, item.shape) for item in self.inputs]
        if self.is_elementwise:
            for point, positions in enumerate(zip(*self.orders, strict=True)):
                own = [each[position] for each, position in zip(names, positions, strict=True)]
                yield own, self.correlation[point % len(self.correlation)]
        elif len(self.correlation) > 1:
            yield list(itertools.chain(*names)), self.correlation

    def list_pairs(self) -> Iterator[tuple[str, str, float]]:
        """Yield the names of each two elements that are correlated, and their r."""
        for names, matrix in self.list_blocks():
            for i, row in enumerate(matrix):
                for j in np.flatnonzero(row[i + 1 :]) + i + 1:
                    yield names[i], names[j], float(row[j])

    def list_cross_terms(self, signed: Mapping[str, float]) -> list[tuple[str, float, float]]:
        """List each pair's name, r and term of the variance, given the `signed` contributions.

        For vectors, terms of zero are left out, and many are added up as one without an r.
        """
        if not self.inputs[0].shape:
            pairs = [(a, b, r) for a, b, r in self.list_pairs() if a in signed and b in signed]
            return [(f"r({a}, {b})", r, 2 * r * signed[a] * signed[b]) for a, b, r in pairs]
        found, total = list[tuple[str, float, float]](), 0.0
        for names, matrix in self.list_blocks():
            own = np.array([signed.get(name, 0.0) for name in names])
            if len(used := np.flatnonzero(own)) < 2:
                continue
            terms = np.triu(2 * matrix[np.ix_(used, used)] * np.outer(own[used], own[used]), 1)
            total += terms.sum()
            for i, j in np.argwhere(terms)[: max(_MAX_LISTED_PAIRS + 1 - len(found), 0)]:
                a, b = used[i], used[j]
                found.append((f"r({names[a]}, {names[b]})", matrix[a, b], terms[i, j]))
        if len(found) > _MAX_LISTED_PAIRS:
            return [(f"r({', '.join(self.names)})", np.nan, total)]
        return found


def _read_coefficient(correlation: Array, i: int, j: int, shape: tuple[int, ...]) -> Any:
    r = correlation[..., i, j]
    return r.item() if r.size == 1 else r.reshape(shape)


def parse_correlations(inputs: Mapping[str, Input], stated: Any) -> Pairs:
    """Check the `correlations` argument of `Model`, and key it by the inputs' names."""
    if stated is not None and not isinstance(stated, Mapping):
        raise BayesGumError('correlations: expected a mapping. Write {("a", "b"): 0.5}.')
    pairs: Pairs = {}
    for key, r in (stated or {}).items():
        pair = _parse_pair(key, inputs)
        _add(pairs, pair, _parse_coefficient(r, [inputs[name] for name in sorted(pair)]))
    return pairs


def _parse_coefficient(r: Any, members: list[Input]) -> Any:
    """Check the r of two inputs: one number, or for vectors one for each element."""
    place = f"correlation of {listing(item.name for item in members)}"
    shape = members[0].shape
    if shape and not isinstance(r, numbers.Real | str | None):
        labels = next((item.labels for item in members if item.labels), ())
        values = exact_values(conform(r, labels, place), NUMBER, f"{place}: r")
        if values.shape not in ((), shape) or (np.abs(values) > 1).any():
            raise BayesGumError(
                f"{place}: r has shape {values.shape}, and reaches {np.abs(values).max():g}. Give "
                f"one number from -1 to 1, or an array of them of shape {shape}."
            )
        return values if np.ptp(values) else float(values.flat[0])
    if isinstance(r, bool) or not isinstance(r, numbers.Real) or not -1 <= float(r) <= 1:
        raise BayesGumError(f"{place}: r is {r!r}. Give a number from -1 to 1.")
    return float(r)


def _add(pairs: Pairs, pair: frozenset[str], r: Any) -> None:
    if pairs.setdefault(pair, r) is r:
        return
    old, new = map(np.ravel, np.broadcast_arrays(pairs[pair], r))
    if abs(old - new).max() > _SAME_COEFFICIENT:
        at = abs(old - new).argmax()
        raise BayesGumError(
            f"correlation of {listing(sorted(pair))}: stated as both {old[at]:g} and {new[at]:g}. "
            "Keep one."
        )


def correlated_groups(
    inputs: Mapping[str, Input], duplicates: Iterable[Input], stated: Pairs
) -> tuple[CorrelatedGroup, ...]:
    """Group the inputs that the `stated` correlations or the joint constructors connect."""
    joints = list(dict.fromkeys(q.joint for q in (*inputs.values(), *duplicates) if q.joint))
    names = {item.id: name for name, item in inputs.items()}
    pairs: Pairs = {}
    vectors: dict[str, CorrelatedGroup] = {}
    for joint in joints:
        if len(joint.ids) == 1 and (item := inputs[names[joint.ids[0]]]).shape:
            vectors[item.name] = CorrelatedGroup((item,), joint.correlation, joint.simultaneous)
        present = [(index, names[key]) for index, key in enumerate(joint.ids) if key in names]
        if len(present) == 1:
            # The points of a complex table share their pooled s, even if only one part is used.
            alone = CorrelatedGroup((inputs[present[0][1]],), joint.correlation, joint.simultaneous)
            if alone.is_pooled:
                vectors[present[0][1]] = CorrelatedGroup(alone.inputs, np.eye(1), True)
        for (i, a), (j, b) in itertools.combinations(present, 2):
            r = _read_coefficient(joint.correlation, i, j, inputs[a].shape)
            if joint.simultaneous or not isinstance(r, float) or r:
                _add(pairs, frozenset((a, b)), r)
    for pair, r in stated.items():
        if np.any(r) or pair in pairs:
            if within := sorted(pair & vectors.keys()):
                raise BayesGumError(
                    f"correlations: the elements of {within[0]} already depend on each other, so "
                    "it cannot be correlated element by element too. State both vectors as one "
                    "multivariate_normal, or their shared effect as an input of its own."
                )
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
    return (*(_make_group(each, pairs, joints) for each in groups.values()), *vectors.values())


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
        if item.is_hierarchical or not item.distribution.proper:
            raise BayesGumError(
                f"correlations: {name} is an unknown or has uncertain parameters. Only inputs with "
                "a distribution of their own can be correlated."
            )
        names.append(name)
    if names[0] == names[1]:
        raise BayesGumError(f"correlations: {names[0]} is paired with itself. Name two inputs.")
    a, b = (inputs[name] for name in names)
    is_by_name = bool(a.labels) and None not in a.labels and set(a.dims) == set(b.dims)
    if a.shape != b.shape and not is_by_name:
        raise BayesGumError(
            f"correlations: {a.name} has shape {a.shape}, and {b.name} {b.shape}. Vectors are "
            "correlated element by element, so give both one shape; for any other pattern, use "
            "multivariate_normal."
        )
    return frozenset(names)


def _make_group(members: list[Input], pairs: Pairs, joints: list[Joint]) -> CorrelatedGroup:
    matrix = np.eye(len(members))
    listed = (
        (i, j, pairs.get(frozenset((a.name, b.name)), 0.0))
        for (i, a), (j, b) in itertools.combinations(enumerate(members), 2)
    )
    if members[0].shape:  # Vectors have a matrix for each point, if any r differs between points.
        by_point = [(i, j, np.ravel(r)) for i, j, r in listed]
        matrix = np.tile(matrix, (max(len(r) for _, _, r in by_point), 1, 1))
        for i, j, r in by_point:
            matrix[:, i, j] = matrix[:, j, i] = r
    else:
        for i, j, r in listed:
            matrix[i, j] = matrix[j, i] = r
    ids = {item.id for item in members}
    together = any(joint.simultaneous and ids <= set(joint.ids) for joint in joints)
    group = CorrelatedGroup(tuple(members), matrix, together)
    if group.is_elementwise:
        _require_one_order(group)
    if factor_correlation(matrix) is None:
        raise BayesGumError(
            f"correlations: those between {listing(group.names)} cannot hold together: their "
            f"matrix has the negative eigenvalue {np.linalg.eigvalsh(matrix).min():.3g}. Check "
            "their signs and digits; a pair that is not listed counts as uncorrelated."
        )
    return group


def _require_one_order(group: CorrelatedGroup) -> None:
    """Refuse vectors whose elements cannot be paired, or could be paired in two ways."""
    if len(set(map(len, group.orders))) > 1:
        raise BayesGumError(
            f"correlation of {listing(group.names)}: their axes differ. Give them the same."
        )
    is_reordered = any((np.diff(order) != 1).any() for order in group.orders)
    if is_reordered and (len(group.correlation) > 1 or not all(q.labels for q in group.inputs)):
        raise BayesGumError(
            f"correlation of {listing(group.names)}: their labels are in different orders, so an "
            "array without those labels could follow either. Declare them with the same coords."
        )


def require_symmetry(covariance: Array, place: str) -> None:
    """Refuse a matrix whose correlations differ on the two sides of its diagonal."""
    u = np.sqrt(np.abs(np.diag(covariance)))
    if (np.abs(covariance - covariance.T) > CORRELATION_ROUNDING * np.outer(u, u)).any():
        raise BayesGumError(f"{place} is not symmetric. Check the off-diagonal entries.")


def factor_correlation(correlation: Array, large: bool = False) -> Array | None:
    """Return L with L Lᵀ = `correlation`, or None if that is indefinite.

    L is the Cholesky factor; for a singular matrix it has only as many columns as the rank. A stack
    of matrices gives a stack of square factors. A `large` matrix is first tried by Cholesky's
    method alone, which is several times as fast.
    """
    if correlation.ndim == 3:
        return _factor_each(correlation)
    if large:
        with contextlib.suppress(np.linalg.LinAlgError):
            if np.diag(chol := np.linalg.cholesky(correlation)).min() ** 2 > _MIN_PIVOT:
                return chol
    values, vectors = np.linalg.eigh(correlation)
    rounding = 8 * np.finfo(float).eps * len(values) * values[-1]
    if values[0] < -_NEGATIVE_TOLERANCE * len(values):
        return None
    if values[0] > _CHOLESKY_MARGIN * rounding:
        return np.linalg.cholesky(correlation)
    return np.asarray(vectors[:, values > rounding] * np.sqrt(values[values > rounding]))


def _factor_each(matrices: Array) -> Array | None:
    """Apply Cholesky's method to many small matrices at once. A zero pivot leaves a zero column."""
    k = matrices.shape[-1]
    if np.linalg.eigvalsh(matrices).min() < -_NEGATIVE_TOLERANCE * k:
        return None
    chol = np.zeros(matrices.shape)
    for j in range(k):
        column = matrices[:, j:, j] - (chol[:, j:, :j] * chol[:, j : j + 1, :j]).sum(axis=2)
        pivot = column[:, :1]
        chol[:, j:, j] = column / np.sqrt(np.where(pivot > _MIN_PIVOT, pivot, np.inf))
    return chol
