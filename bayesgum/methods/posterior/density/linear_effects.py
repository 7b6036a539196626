"""Integrate out the normal and flat inputs that enter normal observations linearly.

Given the other inputs, these effects have a normal posterior. So their integral is exact, and they
are drawn afterwards from that conditional distribution (Knorr-Held and Rue 2002). Each is written
as its mean plus its sd times a standard normal z, which stays accurate as the sd goes to zero.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Flat, Normal
from bayesgum.engine.evaluation import Feed, Program
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.graph.input import Input
from bayesgum.graph.linearity import is_linear_step
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, call, literal, placeholder
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.posterior.density import affine
from bayesgum.methods.posterior.density.affine import ABSENT, Affine, Term
from bayesgum.methods.posterior.density.problem import Problem, total
from bayesgum.methods.posterior.density.sufficient import Rows, reduce_rows
from bayesgum.model.likelihoods.correlated import CorrelatedNormal
from bayesgum.model.observation import Observation
from bayesgum.numerics.block_qr import BlockQR, BlockTriangle

_LOG_TWO_PI = math.log(2 * math.pi)
# A pivot this small beside its column is rounding error: the effects are not determined there.
_SINGULAR = 1e-13
# A residual is never taken as smaller than its rounding error, which could pass for a perfect fit.
_ROUNDING = np.finfo(float).eps
# Beyond this work for one trial, in all and for each reading, NUTS on the whole model is quicker.
_MAX_COST, _MAX_COST_PER_READING = 1_500_000, 100


def find_linear_effects(
    problem: Problem, kind: type[LinearEffects] | None = None
) -> LinearEffects | None:
    """Choose effects to integrate out, large and vague inputs first; None if there are none."""
    nodes = walk(problem.canonical.observed_parts, parameters=True)
    candidates = [item for item in reversed(problem.inputs) if _is_normal_or_flat(item)]
    candidates.sort(key=lambda item: (-item.size, item.distribution.proper, not item.prior))
    chosen = set(candidates)
    if not _are_linear(chosen, nodes, problem.observations):
        chosen = set()
        # Twice, because a mean becomes linear only once the effects about it are chosen.
        for item in candidates * 2:
            if item not in chosen and _are_linear({*chosen, item}, nodes, problem.observations):
                chosen.add(item)
    if not chosen:
        return None
    try:
        effects = (kind or LinearEffects)(
            problem, [item for item in problem.inputs if item in chosen]
        )
    except affine.TooDense:
        return None
    readings = sum(observation.values.size for observation in problem.observations)
    return effects if effects.cost <= _MAX_COST + _MAX_COST_PER_READING * readings else None


def _is_normal_or_flat(item: Input) -> bool:
    if item.family is Flat:
        return all(np.isinf(end).all() for end in item.distribution.support())
    return item.family is Normal


def _are_linear(
    chosen: Collection[Quantity], nodes: list[Quantity], observations: Collection[Observation]
) -> bool:
    dependent = set(chosen)
    for node in nodes:
        if dependent.isdisjoint(node.operands):
            continue
        if isinstance(node, Input):
            if node not in chosen or node.operands[1] in dependent:
                return False
        elif not is_linear_step(node, dependent):
            return False
        dependent.add(node)
    return all(
        dependent.isdisjoint(o.parts[1:] if o.likelihood.is_normal else o.parts)
        for o in observations
    )


class _Arrangement(NamedTuple):
    """Where each effect stands in the block-diagonal design."""

    #: For each effect, its column, and its block if that column is local.
    columns: Array
    blocks: Array
    slots: int
    #: The number of columns, with the right-hand side.
    width: int

    def cost(self, height: int) -> int:
        """Estimate the work for one trial, in elementwise operations."""
        shared = self.width - self.slots
        return height * (self.width * (3 + 4 * self.slots) + shared**2 // 6)


class LinearEffects:
    """The marginal likelihood of `observations`, and the conditional draws of `inputs`.

    Methods take a `Feed` of the other inputs.
    """

    def __init__(self, problem: Problem, inputs: list[Input]) -> None:
        self.inputs = inputs
        ends = np.cumsum([item.size for item in inputs])
        self._indices = {
            item: item.positions() + end - item.size for item, end in zip(inputs, ends, strict=True)
        }
        forms = self._express_inputs()
        affine.expand([o.prediction for o in problem.observations], forms)
        self.observations = [o for o in problem.observations if o.prediction in forms]
        self.scaled = self._find_scaled_unknowns([forms[o.prediction] for o in self.observations])

        row_sets = []
        for o in self.observations:
            (residual,) = affine.expand([o.whiten(o.prediction - o.values, o.spread)], forms)
            row_sets += self._reduce(Rows(o.values.shape, residual))
        normal = [self._indices[item].ravel() for item in inputs if item.family is Normal]
        if normal:
            index = np.concatenate(normal)
            row_sets.append(Rows(index.shape, Affine(literal(0), [Term(index, literal(1))])))
        self._lay_out(row_sets)
        self._to_inputs = self._build_values()

    def _reduce(self, rows: Rows) -> list[Rows]:
        return reduce_rows(rows)

    def _express_inputs(self) -> dict[Quantity, Affine]:
        forms: dict[Quantity, Affine] = {}
        for item, index in self._indices.items():
            mean, sd = item.operands if item.family is Normal else (literal(0), literal(1))
            (form,) = affine.expand([mean], forms)
            forms[item] = Affine(form.offset, [*form.terms, Term(np.asarray(index), sd)])
        return forms

    def _find_scaled_unknowns(self, predictions: list[Affine]) -> list[Input]:
        """Return the flat effects, if any has an uncertain coefficient and so can grow without end.

        The others grow with it where their columns become alike, as a and b do in a + b·exp(−t/τ).
        """
        terms = [t for form in predictions for t in form.terms if not t.coefficient.is_constant]
        flat = [item for item in self.inputs if item.family is Flat]
        is_scaled = (np.isin(t.effects, self._indices[item]).any() for item in flat for t in terms)
        return flat if any(is_scaled) else []

    def _lay_out(self, row_sets: list[Rows]) -> None:
        """Decide where each coefficient goes in the design, and prepare to compute them all."""
        entries: list[tuple[Array, Array | None]] = []
        quantities, height = [], 0
        for shape, (offset, terms) in row_sets:
            rows = height + np.arange(math.prod(shape))
            height += len(rows)
            entries += [(rows, np.broadcast_to(term.effects, shape).ravel()) for term in terms]
            entries.append((rows, None))
            quantities += [
                build("broadcast", [q], shape) for q in [*(t.coefficient for t in terms), offset]
            ]
        pairs = np.hstack([[rows, index] for rows, index in entries if index is not None])
        rows, effects = pairs[:, pairs[1] != ABSENT]
        sizes = np.concatenate([np.full(item.size, item.size) for item in self.inputs])
        options = [_arrange(rows, effects, sizes > size) for size in [0, *np.unique(sizes)]]
        self._places = places = min(options, key=lambda option: option.cost(height))
        self._is_local = places.columns < places.slots
        row_blocks, local = np.zeros(height, dtype=int), self._is_local[effects]
        row_blocks[rows[local]] = places.blocks[effects[local]]
        self._qr = BlockQR(row_blocks, places.slots)
        # An absent term has a zero coefficient, so it may be added to any column.
        self._cells = [
            _as_slice(
                rows + height * (places.width - 1 if index is None else places.columns[index])
            )
            for rows, index in entries
        ]
        self._program = Program([*quantities, self._build_normalisation()])
        #: The numbers held at once for one trial, and the work for it.
        self.width = self._program.width + height * (places.width + 2)
        self.cost = self._program.cost + places.cost(height)

    def _build_normalisation(self) -> Quantity:
        """Return the log of the normalising constants, which is −∞ where an sd is not positive."""
        terms = [literal(sum(q.size for q in self.inputs if q.family is Flat) * _LOG_TWO_PI / 2)]
        for o in self.observations:
            parts = affine.separate_scalars(o.spread) or {}
            is_product = len(parts) == 1 and all((values > 0).all() for values in parts.values())
            factors = [*parts, *map(literal, parts.values())] if is_product else [o.spread]
            terms += [call("log", q) * -(o.values.size / q.size) for q in factors]
            terms.append(literal(-o.values.size * _LOG_TWO_PI / 2))
            if isinstance(o.likelihood, CorrelatedNormal):
                terms.append(-o.likelihood.log_determinant(o.dof))
        sds = [item.operands[1] for item in self.inputs if item.family is Normal]
        return total([*terms, *(call("where", sd >= 0, 0, -np.inf) for sd in sds)])

    def _build_values(self) -> VectorFunction:
        scores = [placeholder(item.shape) for item in self.inputs]
        replaced: dict[Quantity, Quantity] = {}
        for item, z in zip(self.inputs, scores, strict=True):
            if item.family is Normal:
                mean, sd = substitute(item.operands, replaced)
                z = mean + sd * z
            replaced[item] = z
        return VectorFunction([replaced[item] for item in self.inputs], scores)

    def integrate(self, given: Feed, trials: int) -> tuple[Array, Array]:
        """Return the log marginal likelihood, and the log magnitude of each input in `scaled`."""
        design, log_density = self._build_design(given, trials)
        norms = np.sqrt(np.einsum("cnt,cnt->ct", *[design[self._qr.slots :]] * 2))
        triangle = self._qr.factorise(design)
        local, shared = triangle.diagonal()
        residual = np.maximum(shared[-1], _ROUNDING * norms[-1])
        pivots = self._gather(local, np.where(shared > _SINGULAR * norms, shared, np.nan))
        log_density = log_density - residual**2 / 2 - np.log(pivots).sum(axis=0)
        if not self.scaled:
            return log_density, np.empty((0, trials))
        magnitudes = np.log(np.hypot(self._gather(*triangle.solve(0.0, 0.0)), 1 / pivots))
        sizes = [magnitudes[self._indices[item].ravel()].mean(axis=0) for item in self.scaled]
        return log_density, np.array(sizes)

    def draw(self, given: Feed, trials: int, rng: np.random.Generator) -> Array:
        """Draw the effects given the other inputs, with one row for each element."""
        triangle: BlockTriangle = self._qr.factorise(self._build_design(given, trials)[0])
        local, shared = triangle.diagonal()
        noise = rng.standard_normal(local.shape), rng.standard_normal(shared[:-1].shape)
        return self._to_inputs(self._gather(*triangle.solve(*noise)), given)

    def _build_design(self, given: Feed, trials: int) -> tuple[Array, Array]:
        *coefficients, normalisation = self._program(given)
        design = np.zeros((self._places.width * len(self._qr.blocks), trials))
        for cells, values in zip(self._cells, coefficients, strict=True):
            design[cells] += values.reshape(-1, values.shape[-1])
        return design.reshape(self._places.width, -1, trials), normalisation

    def _gather(self, local: Array, shared: Array) -> Array:
        """Return one row for each effect, from arrays laid out as `BlockTriangle.diagonal`."""
        columns, blocks, slots, _ = self._places
        gathered, own = np.empty((len(columns), shared.shape[-1])), self._is_local
        gathered[own] = local[columns[own], blocks[own]]
        gathered[~own] = shared[columns[~own] - slots]
        return gathered


def _arrange(rows: Array, effects: Array, is_local: Array) -> _Arrangement:
    """Put local effects into one block if any row joins them, and give the rest a column each."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, kept = len(is_local), is_local[effects]
    edges = (np.ones(kept.sum()), (effects[kept], count + rows[kept]))
    graph = coo_array(edges, shape=(count + rows.max() + 1,) * 2)
    labels = connected_components(graph, directed=False)[1][:count][is_local]
    blocks, columns = np.zeros((2, count), dtype=int)
    blocks[is_local] = labels = np.unique(labels, return_inverse=True)[1]
    order = np.argsort(labels, kind="stable")
    ranks = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    columns[np.flatnonzero(is_local)[order]] = ranks
    slots, shared = int(ranks.max(initial=-1)) + 1, count - len(order)
    columns[~is_local] = slots + np.arange(shared)
    return _Arrangement(columns, blocks, slots, slots + shared + 1)


def _as_slice(cells: Array) -> Any:
    return slice(cells[0], cells[-1] + 1) if (np.diff(cells) == 1).all() else cells
