"""Judge a sampler's draws: by their statistics, and against the peaks that the survey found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesgum.distributions.base import Array
from bayesgum.errors import listing
from bayesgum.methods.execution import Workers
from bayesgum.methods.posterior.chain import Draws
from bayesgum.methods.posterior.survey import Survey
from bayesgum.results.diagnostics import Diagnostics
from bayesgum.results.result import Layout
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries import mixture
from bayesgum.summaries.chains import COLUMNS, arviz, chain_statistics


def diagnose(survey: Survey, draws: Draws, reported: Array, chains: int) -> Diagnostics:
    arviz()
    rows = Workers().map(chain_statistics, reported.reshape(len(reported), chains, -1))
    diagnostics = Diagnostics(
        draws.sampler,
        draws.proposal,
        draws.acceptance_rate,
        draws.pareto_k,
        draws.divergences,
        draws.failed_inversions,
        tuple(Layout(survey.target.problem.model).elements),
        dict(zip(COLUMNS, np.array(list(rows)).T, strict=True)),
    )
    return replace(
        diagnostics,
        reasons=(
            *survey.reasons,
            *_missed_modes(survey, draws, chains),
            *diagnostics.failed_checks(),
        ),
    )


def nearest_modes(survey: Survey, x: Array) -> Array:
    peaks = [mixture.Component(mode.share, mode.v, mode.root, 5.0) for mode in survey.modes]
    with np.errstate(all="ignore"):
        v = np.nan_to_num(survey.target.unconstrained(x), posinf=40, neginf=-40)
        return np.argmax(mixture.log_densities(peaks, v), axis=0)


def _missed_modes(survey: Survey, draws: Draws, chains: int) -> list[str]:
    if len(survey.modes) < 2 or survey.reasons:
        return []
    target, nearest = survey.target, nearest_modes(survey, draws.x).reshape(chains, -1)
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
