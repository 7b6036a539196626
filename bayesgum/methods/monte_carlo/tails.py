"""Quantities whose standard deviation does not exist, or will not settle."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.model.decorrelation import LATENT
from bayesgum.results import access
from bayesgum.results.sampled import SampledResult
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.moments import is_unsettled, one_draw_decides, range_settles


def heavy_tails(
    result: SampledResult, draws: Array, drawn: Iterable[Input], known: Iterable[str] = ()
) -> tuple[tuple[str, ...], list[ResultWarning]]:
    """The elements `known` for it or whose `draws` show it, and a warning that also names the
    `drawn` inputs to blame.
    """
    heavy, outlying = [], []
    count, extremes = access.find_extremes(result)
    for name, row, moments, ends in zip(
        result.elements, draws, _moments(result), extremes, strict=True
    ):
        cleared = len(row) == count and range_settles(moments, ends, count)
        if name in known or (not cleared and is_unsettled(row)):
            heavy.append(name)
        elif one_draw_decides(moments, ends, count):
            outlying.append(name)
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
    sentences = []
    if heavy:
        sentences += [
            f"The u of {listing(heavy)} does not exist or will not settle: the tails are so "
            "heavy that a few draws decide it. Quote the coverage interval and the median.",
            cause if sources else "Common causes are 3 or fewer readings, and a divisor near zero.",
        ]
    elif sources:
        sentences += [cause, "A u that depends on it may jump from run to run; the intervals hold."]
    if outlying:
        sentences.append(
            f"The u of {listing(outlying)} has not settled: one draw makes up over a tenth of the "
            "variance. If a divisor can come near zero, u does not exist, so quote the coverage "
            "interval and the median. If the cause is a rare event, run more trials."
        )
    doubts = [ResultWarning("no_variance", " ".join(sentences))] if sentences else []
    flagged = {*heavy, *outlying}
    return tuple(name for name in result.elements if name in flagged), doubts


def _moments(result: SampledResult) -> Iterator[tuple[float, float]]:
    for estimate in map(result.__getitem__, result):
        for value, u in zip(np.ravel(estimate.value), np.ravel(estimate.u), strict=True):
            yield float(value), float(u)


def _has_no_variance(item: Input) -> bool:
    if item.is_hierarchical:
        return False
    with np.errstate(all="ignore"):
        return not np.isfinite(item.distribution.moments()[1]).all()
