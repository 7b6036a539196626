"""Quantities whose standard deviation does not exist, or will not settle."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest

import numpy as np

from bayesgum.distributions.base import Array
from bayesgum.errors import listing
from bayesgum.graph.decorrelation import LATENT
from bayesgum.graph.input import Input
from bayesgum.results.sampled import SampledResult
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.moments import is_unsettled
from bayesgum.summaries.running import Summary


def heavy_tails(
    result: SampledResult,
    draws: Array,
    drawn: Iterable[Input],
    known: Iterable[str] = (),
    summaries: Sequence[Summary] = (),
) -> tuple[tuple[str, ...], list[ResultWarning]]:
    """The elements `known` for it or whose `draws` show it, and a warning that also names the
    `drawn` inputs to blame.
    """
    extremes = (each.extremes for each in summaries)
    unsettled = tuple(
        name
        for name, row, moments, ends in zip_longest(
            result.elements, draws, _moments(result), extremes
        )
        if name in known or is_unsettled(row, moments, ends)
    )
    model = result.model
    sources = [item.name for item in drawn if item.kind != LATENT and _has_no_variance(item)]
    if any(item.kind == LATENT and item.name != "noise" for item in drawn):
        sources += [
            q.name for group in model.correlated for q in group.inputs if _has_no_variance(q)
        ]
    cause = (
        f"{listing(sources)}: the distribution has no variance, as with a t of 2 or fewer degrees "
        "of freedom (3 or fewer readings)."
    )
    if unsettled:
        message = (
            f"The u of {listing(unsettled)} does not exist or will not settle: the tails are so "
            "heavy that a few draws decide it. Quote the coverage interval and the median. "
            + (
                cause
                if sources
                else "Common causes are 3 or fewer readings, and a divisor near zero."
            )
        )
    elif sources:
        message = f"{cause} A u that depends on it may jump from run to run; the intervals hold."
    else:
        return (), []
    return unsettled, [ResultWarning("no_variance", message)]


def _moments(result: SampledResult) -> Iterator[tuple[float, float] | None]:
    """Each element's value and u; None where they are of more trials than were kept."""
    for estimate in map(result.__getitem__, result):
        kept = estimate.samples is not None
        for pair in zip(np.ravel(estimate.value), np.ravel(estimate.u), strict=True):
            yield (float(pair[0]), float(pair[1])) if kept else None


def _has_no_variance(item: Input) -> bool:
    if item.is_hierarchical:
        return False
    with np.errstate(all="ignore"):
        return not np.isfinite(item.distribution.moments()[1]).all()
