"""Search for every peak of the posterior, from dispersed starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Flat
from bayesgum.engine.evaluation import first_invalid
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import BayesGumError
from bayesgum.methods.checks import describe_step
from bayesgum.methods.gum.starts import draw_starts
from bayesgum.methods.posterior.ascent import Peaks, ascend, ascend_large
from bayesgum.methods.posterior.problem import Problem, total
from bayesgum.methods.posterior.target import Target

MOST_DENSE = 250
#: Probability this far below the main peak's, in natural logarithms, is disregarded.
NEGLIGIBLE = 25.0
_MOST_MODES = 40


@dataclass(frozen=True, eq=False)
class Mode:
    """A peak, by Laplace's approximation. `root` is a vector of widths beyond `MOST_DENSE`."""

    v: Array
    root: Array
    share: float = 1.0


class Search(NamedTuple):
    """The peaks, the most probable first and at v = 0."""

    modes: list[Mode]
    #: Whether more peaks are likely to exist.
    unending: bool = False
    #: Elements along which a climb never ended, though it did as well as the best peak.
    runaway: Sequence[str] = ()


def find_modes(target: Target, starts: Array, rng: np.random.Generator) -> Search:
    problem = target.problem
    if problem.size > MOST_DENSE:
        return Search([_only_mode(target, starts)])
    work = target.cost * problem.size + problem.size**3 // 30
    count = int(np.clip(400_000 // work, 2, 32)) if problem.quick else 2
    if target.is_effect.any():
        first = _climbed(
            target, np.hstack([starts, _dispersed(target, starts[:, 0], count // 4, rng)])
        )
        if (usable := np.isfinite(first.height) & ~target.has_run_away(first.v).any(axis=0)).any():
            starts = target.natural(
                first.v[:, [np.argmax(np.where(usable, first.height, -np.inf))]]
            )
        _standardise_effects(target, starts[:, 0])
    peaks = _climbed(target, np.hstack([starts, _dispersed(target, starts[:, 0], count, rng)]))
    if runaway := _runaway(target, peaks):
        roots = np.diag(_first_scales(target, starts[:, :1])[:, 0])
        v = target.unconstrained(starts[:, :1])
        return Search(
            [Mode(v[:, 0], _calibrated(target, v[:, 0], target.guide(v)[0], roots))],
            runaway=runaway,
        )
    modes, lonely = _distinct(target, peaks)
    for _ in range(3):
        if len(modes) < 2 or (len(modes) == 2 and not lonely and len(peaks.height) > 2 * count):
            break
        # Where there are two peaks there may be more, so look harder and around each.
        centres = target.natural(np.array([mode.v for mode in modes[:4]]).T).T
        more = _climbed(
            target,
            np.hstack([_dispersed(target, c, 6 * count // len(centres), rng) for c in centres]),
        )
        peaks = Peaks(
            np.hstack([peaks.v, more.v]),
            *map(np.concatenate, zip(peaks[1:], more[1:], strict=True)),
        )
        modes, lonely = _distinct(target, peaks)
        if not lonely:
            break
    places = target.natural(np.array([mode.v for mode in modes]).T)
    _recentre(target, places[:, 0])
    moved = target.unconstrained(places)
    shifted = [
        Mode(v if np.isfinite(v).all() else m.v, m.root, m.share)
        for v, m in zip(moved.T, modes, strict=True)
    ]
    return Search(shifted[:_MOST_MODES], len(modes) > _MOST_MODES or (lonely and len(modes) > 3))


def _runaway(target: Target, peaks: Peaks) -> list[str]:
    gone = target.has_run_away(peaks.v)
    if not gone.any():
        return []
    # A flat prior makes any plateau rise without end in v, so compare the densities of x.
    flat = target.problem.mask(item for item in target.problem.improper if item.family is Flat)
    levels = peaks.height - peaks.v[flat & target.is_logarithmic & ~target.is_two_sided].sum(axis=0)
    serious = levels > levels[~gone.any(axis=0)].max(initial=-np.inf) - 10
    return [
        target.problem.names[row]
        for row in np.flatnonzero(
            (np.abs(peaks.v) > 50)[:, serious & gone.any(axis=0)].any(axis=1) & target.is_open
        )
    ]


def _recentre(target: Target, x: Array) -> None:
    inside = np.isfinite(target.unconstrained(x[:, None])[:, 0])
    if inside.all():
        target.place(np.where(target.is_effect, target.reference, x), target.precision)


def _dispersed(target: Target, centre: Array, count: int, rng: np.random.Generator) -> Array:
    problem = target.problem
    free = [item for item in problem.inputs if not item.is_hierarchical]
    rows = problem.mask(free)
    x = np.repeat(centre[:, None], count, axis=1)
    x[rows] = draw_starts(free, centre[rows], count, rng)
    if rows.all():
        return x
    v = np.where(rows[:, None], target.unconstrained(x), rng.standard_normal(x.shape))
    return target.natural(v)


def _first_scales(target: Target, x: Array) -> Array:
    spreads = target.problem.typical()[1][:, None]
    natural = np.where(spreads > 0, spreads, np.where(x != 0, np.abs(x), 1.0))
    return np.where((target.is_logarithmic | target.is_effect)[:, None], 1.0, natural)


def _climbed(target: Target, x: Array) -> Peaks:
    roots = _first_scales(target, x).T[:, :, None] * np.eye(len(x))
    peaks = ascend(target, target.unconstrained(x), roots, iterations=40)
    for _ in range(8):
        best = [
            np.argmax(np.where(target.has_run_away(peaks.v).any(axis=0), -np.inf, peaks.height))
        ]
        if peaks.arrived[best]:
            break
        further = ascend(target, peaks.v[:, best], peaks.roots[best], iterations=400)
        peaks.v[:, best], peaks.height[best], peaks.roots[best], peaks.arrived[best] = further
        if not target.has_run_away(further.v).any():
            break
    return peaks


def _distinct(target: Target, peaks: Peaks) -> tuple[list[Mode], bool]:
    """The different peaks that matter, and whether one of them was reached only once."""
    peaks = peaks._replace(
        height=np.where(target.has_run_away(peaks.v).any(axis=0), -np.inf, peaks.height)
    )
    if not np.isfinite(peaks.height).any():
        raise _undefined(target.problem, target.reference)
    found: list[tuple[float, Array, Array]] = []
    visits: list[int] = []
    for index in np.argsort(-peaks.height):
        v, height = peaks.v[:, index], peaks.height[index]
        if found and not (peaks.arrived[index] and height > peaks.height.max() - 8 * NEGLIGIBLE):
            continue
        same = [
            i
            for i, (_, other, root) in enumerate(found)
            if _is_same_hill(target, other, root, v, height)
        ]
        if same:
            visits[same[0]] += 1
            continue
        root = _calibrated(target, v, height, peaks.roots[index])
        # A level shelf has no width of its own, and the one it is given could outweigh any peak.
        if height > peaks.height.max() - NEGLIGIBLE or _falls(target, v, height, root).min() > 0.05:
            found.append((height + np.linalg.slogdet(root)[1], v, root))
            visits.append(1)
    masses = np.array([mass for mass, _, _ in found])
    shares = np.exp(masses - masses.max()) / np.exp(masses - masses.max()).sum()
    order = [i for i in np.argsort(-shares) if shares[i] > np.exp(-NEGLIGIBLE)]
    lonely = any(visits[i] == 1 and shares[i] > 1e-3 for i in order)
    return [Mode(found[i][1], found[i][2], float(shares[i])) for i in order], lonely


def _is_same_hill(target: Target, top: Array, root: Array, v: Array, height: float) -> bool:
    if (v == top).all() or (widths := np.linalg.norm(np.linalg.solve(root, v - top))) < 0.5:
        return True
    # A flat top or a rough slope stops climbs at different places with no valley between them.
    way = top[:, None] + (v - top)[:, None] * np.array([0.02, 0.11, 0.29, 0.5, 0.73, 0.9, 0.98])
    return bool(widths < 6 and (target.guide(way) > height - 0.1).all())


def _calibrated(target: Target, v: Array, height: float, root: Array) -> Array:
    """Widths over which the density really falls; at a corner or a flat top the Hessian
    misleads.
    """
    root = root.copy()
    columns = np.arange(len(v))
    for _ in range(24):
        fall = _falls(target, v, height, root[:, columns])
        factor = np.where(
            fall > 4, 0.25, np.where((fall < 0.01) & ~target.is_logarithmic.any(), 3.0, 1.0)
        )
        root[:, columns] *= factor
        columns = columns[factor != 1]
        if not len(columns):
            break
    return root


def _falls(target: Target, v: Array, height: float, ways: Array) -> Array:
    """How far the density falls over each of the `ways`, on the side where it falls least."""
    ends = target.guide(np.hstack([v[:, None] + ways, v[:, None] - ways]))
    return np.asarray(height - ends.reshape(2, -1).max(axis=0))


def _only_mode(target: Target, starts: Array) -> Mode:
    v = target.unconstrained(starts)
    heights = target.guide(v)
    if not np.isfinite(heights).any():
        raise _undefined(target.problem, target.reference)
    best = np.argmax(heights)
    scales = _first_scales(target, starts)[:, best]
    x = target.natural(ascend_large(target, v[:, best], scales)[0][:, None])
    if target.is_effect.any():
        _standardise_effects(target, x[:, 0])
    _recentre(target, x[:, 0])
    return Mode(*ascend_large(target, target.unconstrained(x)[:, 0], scales))


def _standardise_effects(target: Target, x: Array) -> None:
    """Fit a Gaussian to each random effect's likelihood, the other inputs being held at `x`."""
    problem, rows = target.problem, np.flatnonzero(target.is_effect)
    likelihood = VectorFunction(
        [total([o.log_likelihood() for o in problem.observations])], problem.inputs
    )
    v = target.unconstrained(x[:, None])
    steps = 0.1 * np.abs(target.natural(v + target.is_effect[:, None])[:, 0] - x)
    reference, precision = target.reference.copy(), np.zeros(len(x))
    size = max(2**20 // likelihood.program.width, 1)
    with np.errstate(all="ignore"):
        here = likelihood(x[:, None])[0]
        for some in (rows[at : at + size] for at in range(0, len(rows), size)):
            shifts = (np.arange(len(x))[:, None] == some) * steps[some]
            above, below = (likelihood(x[:, None] + side * shifts)[0] for side in (1, -1))
            bend = 2 * here - above - below
            usable = np.isfinite(bend) & (bend > 1e-11 * (1 + np.abs(here)))
            precision[some] = np.where(usable, bend / steps[some] ** 2, 0.0)
            reference[some] = x[some] + np.where(
                usable, steps[some] * (above - below) / (2 * bend), 0.0
            )
    target.place(reference, precision)


def _undefined(problem: Problem, x: Array) -> BayesGumError:
    likelihood = [observation.log_likelihood() for observation in problem.observations]
    try:
        cause = ", because of " + describe_step(
            *first_invalid(likelihood, split(x, problem.inputs))
        )
    except StopIteration:
        cause = ""
    return BayesGumError(
        f"posterior: the readings have no probability at the start, {problem.shown(x)}{cause}, "
        "nor at any dispersed start. Give starts and limits where the model is defined."
    )
