"""Rough values and spreads of inputs and quantities, for starting points and step sizes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution
from bayesgum.engine.evaluation import Program
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.named import fix
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity

# The median, and the probabilities at one standard deviation either side of it for a normal.
_ONE_SIGMA_LEVELS = (0.16, 0.5, 0.84)
# A start between two limits is off centre, since the middle of symmetric limits is 0.
_START_FRACTION = 0.55
# `rough_spreads` shifts the inputs at random, by a quarter of their spreads so as to stay within
# their support. The largest of six such changes is about 0.4 standard uncertainties.
_PROBES, _PROBE_SIZE, _CHANGE_TO_SPREAD = 6, 0.25, 2.5


def inputs_of(quantities: Iterable[Quantity]) -> list[Input]:
    """Return the inputs under `quantities` in the order of declaration, which is parents first."""
    found = [node for node in walk(quantities, parameters=True) if isinstance(node, Input)]
    return sorted(found, key=lambda item: item.serial)


def typical_value(item: Input, distribution: Distribution) -> tuple[Array, Array]:
    """Return a central value and a spread for each element of an input.

    They are the GUM's estimate and u, or come from quantiles where those do not exist. An input
    with an improper prior has its start, and a spread of zero.
    """
    if not distribution.proper:
        value = _default_start(*distribution.support()) if item.start is None else item.start
        spread = np.zeros(())
    else:
        with np.errstate(all="ignore"):
            value, spread, _ = distribution.gum_summary()
            if not (np.isfinite(value) & np.isfinite(spread)).all():
                low, value, high = (distribution.quantile(np.array(q)) for q in _ONE_SIGMA_LEVELS)
                spread = (high - low) / 2
    return np.broadcast_to(value, item.shape), np.broadcast_to(spread, item.shape)


def _default_start(low: Array, high: Array) -> Array:
    """Choose a point within the limits. It is 1 by default, since 0 makes products singular."""
    with np.errstate(invalid="ignore"):
        near_limit = np.where(
            np.isfinite(low), low + np.maximum(abs(low), 1), high - np.maximum(abs(high), 1)
        )
        one_sided = np.where((low < 1) & (high > 1), 1.0, near_limit)
        return np.where(np.isfinite(high - low), low + _START_FRACTION * (high - low), one_sided)


def typical_values(inputs: Sequence[Input]) -> tuple[dict[Quantity, Array], dict[Quantity, Array]]:
    """Return each input's `typical_value`, with its parents at theirs. Parents must come first."""
    values: dict[Quantity, Array] = {}
    spreads: dict[Quantity, Array] = {}
    for item in inputs:
        distribution = item.distribution
        if item.is_hierarchical:
            distribution = item.family(*Program(item.operands, rank=0)(values))
        values[item], spreads[item] = typical_value(item, distribution)
    return values, spreads


def has_placeholders(quantities: Iterable[Quantity]) -> bool:
    """Return whether they depend on a placeholder, such as the unknown inside a `solve`."""
    return any(node.op.name == "placeholder" for node in walk(quantities))


def at_estimates(quantities: Sequence[Quantity]) -> list[Array]:
    """Evaluate the quantities at their inputs' typical values."""
    return Program(quantities, rank=0)(typical_values(inputs_of(quantities))[0])


def require_estimate(quantity: Quantity, where: str) -> Array:
    """Return a quantity's value at its inputs' estimates, or refuse one that has to be fitted."""
    if quantity.is_constant:
        return np.asarray(quantity.detail)
    if unknowns := [item.name for item in inputs_of([quantity]) if item.prior]:
        raise BayesGumError(
            f"{where}: this depends on {listing(unknowns)}, which has no estimate until it is "
            "fitted. Give a number."
        )
    with np.errstate(all="ignore"):
        return np.array(at_estimates([quantity])[0])


def fix_estimates(quantity: Quantity, use: str) -> None:
    """Record that a quantity's estimate was copied, so that nothing under it may be replaced."""
    for node in walk([quantity], parameters=True):
        fix(node, use)
        if isinstance(node, Input):
            node.fixed_as = use


def rough_spreads(quantities: Sequence[Quantity]) -> list[Array]:
    """Estimate each element's u, to a factor of about two. Unknowns contribute nothing."""
    values, spreads = typical_values(inputs_of(quantities))
    rng = np.random.default_rng(0)
    feed = {}
    for item, value in values.items():
        shifts = _PROBE_SIZE * rng.standard_normal((*item.shape, 1 + _PROBES))
        shifts[..., 0] = 0
        feed[item] = value[..., None] + spreads[item][..., None] * shifts
    with np.errstate(all="ignore"):
        changes = [
            np.nan_to_num(x - x[..., :1], posinf=0, neginf=0) for x in Program(quantities)(feed)
        ]
    return [_CHANGE_TO_SPREAD * np.abs(change).max(axis=-1) for change in changes]
