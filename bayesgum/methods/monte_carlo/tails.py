"""Warn of quantities whose standard deviation does not exist, or has not settled."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.methods.monte_carlo.tail_classes import Tail, classify_tails
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.model import Model
from bayesgum.results import access
from bayesgum.results.sampled import SampledResult
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.moments import (
    has_outlier,
    is_unsettled,
    lacks_variance,
    one_draw_decides,
    range_settles,
)


def check_heavy_tails(
    result: SampledResult,
    draws: Array,
    drawn: Collection[Input],
    known: Collection[str] = (),
    slow: Collection[str] = (),
    finite: Collection[str] = (),
) -> tuple[tuple[str, ...], list[ResultWarning]]:
    """Return the elements whose u is unusable, and the warnings `no_variance` and `unsettled`.

    `draws` are those of the result's elements. `known` names any that are already known to have no
    variance, `slow` any whose u is known not to have settled, and `finite` any known to have one.
    The first warning also names those of the `drawn` inputs that have no variance.
    """
    inputs = list_inputs_without_variance(result.model, drawn)
    classes = classify_tails(result.model, inputs)
    count, extremes = access.find_extremes(result)
    infinite, unsettled = [], {}
    for name, row, moments, ends, tail in zip(
        result.elements, draws, _moments(result), extremes, classes, strict=True
    ):
        if name in known:
            infinite.append(name)
        elif has_unusable_u(row, moments, ends, count, tail):
            is_suspect = tail >= Tail.POLE or (tail == Tail.UNKNOWN and lacks_variance(row))
            if is_suspect and name not in finite:
                infinite.append(name)
            else:
                unsettled[name] = tail
        elif name in slow:
            unsettled[name] = tail
    # No advice on what to quote, if the result is unusable or the posterior should replace it.
    is_final = result.trusted and (result.method == "posterior" or not result.model.observations)
    quote = " Quote the coverage interval and the median." if is_final else ""
    found = []
    if infinite or inputs:
        found.append(ResultWarning("no_variance", _describe_infinite(infinite, inputs, quote)))
    if unsettled:
        found.append(ResultWarning("unsettled", _describe_unsettled(unsettled, quote)))
    flagged = {*infinite, *unsettled}
    return tuple(name for name in result.elements if name in flagged), found


def has_unusable_u(
    draws: Array, moments: tuple[float, float], ends: tuple[float, float], count: int, tail: Tail
) -> bool:
    """Tell whether far draws spoil an element's u.

    The `moments` and the `ends` of the range are those of all `count` draws, of which a binned run
    still has only the first `draws`.
    """
    if one_draw_decides(moments, ends, count):
        return True
    if tail == Tail.NO_VARIANCE and has_outlier(moments, ends):
        return True
    return not (len(draws) == count and range_settles(moments, ends, count)) and is_unsettled(draws)


def _moments(result: SampledResult) -> Iterator[tuple[float, float]]:
    """Yield the value and u of each element."""
    for name in result:
        estimate = result[name]
        for value, u in zip(np.ravel(estimate.value), np.ravel(estimate.u), strict=True):
            yield float(value), float(u)


def list_inputs_without_variance(model: Model, drawn: Collection[Input]) -> list[str]:
    """Name those of the `drawn` inputs whose distribution has no variance."""
    inputs = [item for item in drawn if item.kind != LATENT]
    # Correlated inputs are drawn through latent ones, as is the noise of readings.
    if any(item.kind == LATENT and item.name != "noise" for item in drawn):
        inputs += [item for group in model.correlated for item in group.inputs]
    with np.errstate(all="ignore"):
        return [
            item.name
            for item in inputs
            if not item.is_hierarchical and not np.isfinite(item.distribution.moments()[1]).all()
        ]


def _describe_infinite(names: list[str], inputs: list[str], quote: str) -> str:
    cause = "Common causes are 3 or fewer readings, and a divisor that can come near zero."
    if inputs:
        cause = (
            f"{listing(inputs)}: the distribution has no variance, as with a t of 2 or fewer "
            "degrees of freedom (3 or fewer readings)."
        )
    if not names:
        return f"{cause} A u that depends on it may jump from run to run."
    return (
        f"The sampled u of {listing(names)} does not exist: the tails are so heavy that a few "
        f"draws decide it.{quote} {cause}"
    )


def _describe_unsettled(classes: dict[str, Tail], quote: str) -> str:
    outlook = "It exists, but only" if max(classes.values()) < Tail.UNKNOWN else "At best, only"
    return (
        f"The sampled u of {listing(classes)} has not settled, because a few far draws weigh "
        f"heavily in it. {outlook} many more draws would fix it.{quote}"
    )
