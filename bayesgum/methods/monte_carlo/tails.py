"""Warn of quantities whose standard deviation does not exist, or will not settle."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.model import Model
from bayesgum.results import access
from bayesgum.results.sampled import SampledResult
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.moments import is_unsettled, one_draw_decides, range_settles


def check_heavy_tails(
    result: SampledResult, draws: Array, drawn: Collection[Input], known: Collection[str] = ()
) -> tuple[tuple[str, ...], list[ResultWarning]]:
    """Return the elements whose u is unusable, and a warning about them.

    `draws` are those of the result's elements, and `known` names any that are already known to have
    no variance. The warning also names those of the `drawn` inputs that have none.
    """
    heavy, outlying = [], []
    count, extremes = access.find_extremes(result)
    for name, row, moments, ends in zip(
        result.elements, draws, _moments(result), extremes, strict=True
    ):
        # The range is that of all trials, so it says nothing of a binned run's pilot.
        is_settled = len(row) == count and range_settles(moments, ends, count)
        if name in known or (not is_settled and is_unsettled(row)):
            heavy.append(name)
        elif one_draw_decides(moments, ends, count):
            outlying.append(name)
    message = _compose_message(heavy, outlying, _inputs_without_variance(result.model, drawn))
    flagged = {*heavy, *outlying}
    unsettled = tuple(name for name in result.elements if name in flagged)
    return unsettled, [ResultWarning("no_variance", message)] if message else []


def _moments(result: SampledResult) -> Iterator[tuple[float, float]]:
    """Yield the value and u of each element."""
    for name in result:
        estimate = result[name]
        for value, u in zip(np.ravel(estimate.value), np.ravel(estimate.u), strict=True):
            yield float(value), float(u)


def _inputs_without_variance(model: Model, drawn: Collection[Input]) -> list[str]:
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


def _compose_message(heavy: list[str], outlying: list[str], inputs: list[str]) -> str:
    cause = (
        f"{listing(inputs)}: the distribution has no variance, as with a t of 2 or fewer degrees "
        "of freedom (3 or fewer readings)."
    )
    sentences = []
    if heavy:
        sentences += [
            f"The u of {listing(heavy)} does not exist or will not settle: the tails are so "
            "heavy that a few draws decide it. Quote the coverage interval and the median.",
            cause if inputs else "Common causes are 3 or fewer readings, and a divisor near zero.",
        ]
    elif inputs:
        sentences += [cause, "A u that depends on it may jump from run to run; the intervals hold."]
    if outlying:
        sentences.append(
            f"The u of {listing(outlying)} has not settled: one draw makes up over a tenth of the "
            "variance. If a divisor can come near zero, u does not exist, so quote the coverage "
            "interval and the median. If the cause is a rare event, run more trials."
        )
    return " ".join(sentences)
