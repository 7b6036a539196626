"""Judge a sampler's draws: by their statistics, and against the peaks that the survey found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import listing
from bayesgum.methods.execution import Workers
from bayesgum.methods.posterior.chain import Draws
from bayesgum.methods.posterior.scouts import Beyond
from bayesgum.methods.posterior.survey import Survey
from bayesgum.results.diagnostics import Diagnostics
from bayesgum.results.result import Layout
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries import mixture
from bayesgum.summaries.chains import COLUMNS, chain_statistics


def diagnose(
    survey: Survey, draws: Draws, reported: Array, chains: int, workers: Workers
) -> tuple[Diagnostics, Beyond]:
    each = workers.local().map
    table = chain_statistics(reported.reshape(len(reported), chains, -1), each)
    diagnostics = Diagnostics(
        draws.sampler,
        draws.proposal,
        draws.acceptance_rate,
        draws.pareto_k,
        draws.divergences,
        draws.failed_inversions,
        tuple(Layout(survey.target.problem.model).elements),
        dict(zip(COLUMNS, table.T, strict=True)),
    )
    beyond, reasons = Beyond([], draws.x[:, 0], []), list(survey.reasons)
    if not reasons:
        has_variance = np.isin(survey.target.problem.names, survey.tails.no_variance, invert=True)
        beyond = survey.scouts.beyond(draws.x, diagnostics.least_ess, has_variance)
        missed = [] if beyond.endless else _missed_modes(survey, draws, chains)
        reasons = missed or _missed_ground(survey, beyond)
    return replace(diagnostics, reasons=(*reasons, *diagnostics.failed_checks())), beyond


def _missed_ground(survey: Survey, beyond: Beyond) -> list[str]:
    if not beyond.missed:
        return []
    if beyond.endless:
        return [
            "The posterior is improper: far from its peak the probability of "
            f"{listing(beyond.endless)} levels off, as when a prediction saturates. Give limits "
            "or a proper prior."
        ]
    return [
        "The chains missed a part of the posterior, with a probability of about "
        f"{min(beyond.missed[0].share, 1):.1g}, which includes "
        f"{survey.target.problem.shown(beyond.place)}. "
        'Give limits or a prior that exclude it, or use sampler="auto".'
    ]


def nearest_modes(survey: Survey, x: Array, within: float = np.inf) -> Array:
    """Each draw's peak; −1 if its squared distance from that, in widths, is not `within` this."""
    peaks = [mixture.Component(mode.share, mode.v, mode.root, 5.0) for mode in survey.modes]
    with np.errstate(all="ignore"):
        v = np.nan_to_num(survey.target.unconstrained(x), posinf=40, neginf=-40)
        squares = np.array([peak.squared_distances(v) for peak in peaks])
        nearest = np.argmax([p.log_density(s) for p, s in zip(peaks, squares, strict=True)], axis=0)
    return np.where(np.take_along_axis(squares, nearest[None], 0)[0] > within, -1, nearest)


def _missed_modes(survey: Survey, draws: Draws, chains: int) -> list[str]:
    if len(survey.modes) < 2:
        return []
    target, size = survey.target, len(draws.x)
    nearest = nearest_modes(survey, draws.x, size + 4 * np.sqrt(2 * size)).reshape(chains, -1)
    # A chain in a tail is still at the peak that it came from.
    last = np.maximum.accumulate(np.where(nearest >= 0, np.arange(nearest.shape[1]), 0), axis=1)
    nearest = np.take_along_axis(nearest, last, axis=1)
    mean, u = draws.x.mean(axis=1), draws.x.std(axis=1)
    for index, mode in enumerate(survey.modes):
        here = nearest == index
        visits = np.count_nonzero(here[:, 1:] != here[:, :-1]) / 2
        x = target.natural(mode.v[:, None])[:, 0]
        with np.errstate(all="ignore"):
            leverage = mode.share * np.nanmax(((x - mean) / u) ** 2, initial=0)
        share = max(mode.share, here.mean()) if index else 0
        if visits < 20 and index and (share > 5e-3 or leverage > 0.05):
            remedy = (
                'Use sampler="independence", or give limits that exclude it.'
                if draws.sampler == "nuts"
                else "Give limits that exclude it, or ask for more draws."
            )
            return [
                f"The posterior has another peak, at {target.problem.shown(x)}, with a "
                f"probability of about {mode.share:.1g}; the chains moved between peaks too "
                f"rarely to weigh it. {remedy}"
            ]
    return []


def several_peaks(survey: Survey, x: Array) -> list[ResultWarning]:
    if len(survey.modes) < 2 or survey.reasons:
        return []
    shares = np.bincount(nearest_modes(survey, x), minlength=len(survey.modes)) / x.shape[1]
    order = [index for index in np.argsort(-shares) if shares[index] > 0.01]
    if len(order) < 2:
        return []
    target = survey.target
    places = [
        f"{shares[i]:.0%} near "
        f"({target.problem.shown(target.natural(survey.modes[i].v[:, None])[:, 0])})"
        for i in order
    ]
    message = (
        f"The posterior has {len(order)} peaks: {listing(places, most=3)}. A value may lie between "
        "them; use highest_density(), or give limits that exclude the peaks you do not believe."
    )
    return [ResultWarning("multimodal", message)]
