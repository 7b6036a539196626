"""Put another sampler's draws to each check that their record allows, and say what to do."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.analysis.chains import mixing, patterns
from bayesgum.analysis.chains.record import Chains
from bayesgum.errors import listing
from bayesgum.results import checks
from bayesgum.results.checks import MAX_RHAT, MIN_ESS, Check
from bayesgum.results.diagnosed import ChainDiagnostics
from bayesgum.results.layout import Layout
from bayesgum.summaries.chains import arviz

STUCK, WARMUP, DENSITY = "Stuck chains", "Far starts", "Log density"
AGREEMENT, LENGTH, WALKERS = "Agreement between chains", "Autocorrelation time", "Odd walkers"

#: Draws whose range is within this share of their size differ only by rounding, as does the sum of
#: a simplex.
_ROUNDING = 8 * np.finfo(float).eps
#: With more quantities than this, some would pass the limit on R-hat by chance. One of them may
#: then go as far as sound chains take any of them with this probability, but never beyond the
#: older limit of 1.05.
_FEW_QUANTITIES, _FALSE_ALARMS, _MAX_CHANCE_RHAT = 5, 0.002, 1.05
#: The log density mixes more slowly than most quantities, so it gets Gelman and Rubin's limit.
_MAX_DENSITY_RHAT = 1.1
#: One kind of fault is described for at most this many sets of chains.
_MAX_REASONS_OF_A_KIND = 3
#: emcee's manual trusts an autocorrelation time only from a run this many times as long.
_MIN_TIMES = 50
#: The advice aims at this ESS for each chain, and for at least four, since R-hat then passes too.
#: An autocorrelation time from a short run is too low, so it gets a margin of this factor.
_AIMED_ESS_PER_CHAIN, _MARGIN = 300, 2
#: An ESS below this is too rough to say how many draws would do.
_MIN_ESS_TO_FORECAST = 50

_PATTERNS = {
    "still": (
        "The chains never move in {names}, and each stays at a value of its own. Check the starts "
        "and the step size; more draws will not help."
    ),
    "walk": (
        "The draws of {names} wander like a random walk, so the run has not found their range. "
        "Check that the posterior is proper and that the data identify them. If so, reparameterise "
        "or run at least {walk} draws in each chain."
    ),
    "drift": (
        "The draws of {names} drift{within}: the early ones differ from the late ones by {size} "
        "standard deviations. If the trace levels off, leave out more warm-up; if not, run the "
        "sampler until it does."
    ),
    "apart": (
        "{Chain} {lie} apart from the rest in {names}, by {size} standard deviations. That may be "
        "another mode, and more draws would not join them. Compare their log densities, and choose "
        "priors or starts that exclude a mode you do not believe."
    ),
    "spread": (
        "The chains have unequal variances in {names}: the spread of {chain} is {size} times that "
        "of the rest. Some chains miss the tails, so warm up for longer, or reparameterise."
    ),
}


class Judge:
    """Makes the checks on `draws` of shape (element, chain, draw), and collects their findings."""

    def __init__(
        self, chains: Chains, draws: Array, layout: Layout, columns: dict[str, Array]
    ) -> None:
        self._chains, self._draws, self._elements = chains, draws, layout.elements
        self._captions = [layout.captions.get(name, name) for name in layout.elements]
        self._checks: list[Check] = []
        self._reasons, self._notes = list(chains.faults), list(chains.notes)
        self._blamed: list[int] = []
        self._columns = columns
        low, high = draws.min(axis=(1, 2)), draws.max(axis=(1, 2))
        self._varies = high - low > _ROUNDING * np.abs(high)
        for key in ("rhat", "ess_bulk", "ess_tail", "digits"):
            self._columns[key][~self._varies] = np.nan
        self._ess = np.fmin(self._columns["ess_bulk"], self._columns["ess_tail"])

    def conclude(self) -> ChainDiagnostics:
        """Make every check, and return the verdict. Causes come before their symptoms."""
        chains, statistics = self._chains, self._chains.statistics
        if not self._varies.any():
            self._reasons.append("The chains never moved. Check the starts and the step size.")
        elif not self._varies.all():
            constants = self._list(np.flatnonzero(~self._varies))
            self._notes.append(f"Constant in every draw, so not checked: {constants}.")
        if not chains.is_ensemble:
            self._check_trajectories()
        self._check_stuck_chains()
        self._check_starts()
        self._check_mixing()
        self._check_log_density()
        self._checks.sort(key=lambda check: check.name not in (checks.RHAT, checks.ESS, LENGTH))
        accepted = statistics.get("acceptance_rate", chains.settings.get("acceptance_rate", np.nan))
        return ChainDiagnostics(
            self._identify_sampler(),
            None,
            float(np.mean(accepted)) if np.isfinite(accepted).all() else None,
            None,
            int(statistics["diverging"].sum()) if "diverging" in statistics else None,
            0.0,
            tuple(self._elements),
            self._columns,
            tuple(self._reasons),
            tuple(self._notes),
            tuple(self._checks),
            tuple(self._elements[row] for row in dict.fromkeys(self._blamed)),
        )

    def _identify_sampler(self) -> str:
        recorded = set(self._chains.statistics)
        if self._chains.is_ensemble:
            return "ensemble"
        if recorded & {"tree_depth", "reached_max_treedepth"}:
            return "nuts"
        return "hmc" if recorded & {"diverging", "energy"} else "other"

    def _list(self, rows: Iterable[int]) -> str:
        return listing(self._captions[row] for row in rows)

    def _name_chains(self, indices: Iterable[int]) -> str:
        labels = [self._chains.labels[index] for index in indices]
        word = "walker" if self._chains.is_ensemble else "chain"
        return f"{word}{'s' * (len(labels) > 1)} {listing(labels)}"

    def _check_trajectories(self) -> None:
        statistics = self._chains.statistics
        sampler = "NUTS" if self._identify_sampler() == "nuts" else "The sampler"
        divergences, depth, bfmi = found = checks.check_trajectories(statistics)
        self._checks += found
        if divergences.passed is False:
            diverging, rows = statistics["diverging"], self._draws.reshape(len(self._draws), -1)
            places = patterns.locate_divergences(rows, diverging)
            remedy = "Raise the target acceptance (adapt_delta or target_accept) towards 0.99"
            if places:
                self._blamed.append(places[0].row)
                remedy = (
                    f"If {self._list([places[0].row])} sets the spread of other quantities, this "
                    f"is a funnel: write those in non-centred form. Otherwise r{remedy[1:]}"
                )
            self._reasons.append(
                f"{checks.describe_divergences(int(diverging.sum()), sampler)} "
                f"{patterns.describe_gathering(places, self._captions, rows)} {remedy}."
            )
        if depth.passed is False:
            limit = self._chains.settings.get("max_depth")
            self._reasons.append(
                f"{checks.describe_tree_depth(statistics['reached_max_treedepth'])} Raise the "
                f"maximum depth{f' above {limit}' if limit else ''}, or use a dense mass matrix."
            )
        if bfmi.passed is False:
            self._reasons.append(
                f"{checks.describe_bfmi(statistics['energy'], sampler)} Write hierarchies in "
                "non-centred form, or give scales priors with lighter tails."
            )

    def _check_stuck_chains(self) -> None:
        found = {row: patterns.find_stuck_chains(x) for row, x in self._varying()}
        rows = [row for row, stuck in found.items() if stuck]
        stuck = sorted({index for row in rows for index in found[row]})
        self._checks.append(Check(STUCK, not stuck, str(len(stuck)), "0"))
        if stuck:
            self._blamed += rows
            self._reasons.append(
                f"{_capitalise(self._name_chains(stuck))} {'is' if len(stuck) == 1 else 'are'} "
                f"stuck in {self._list(rows)}, at one value for a quarter of the run or more. "
                "Check the start and the step size, and sample again."
            )

    def _check_starts(self) -> None:
        is_ensemble = self._chains.is_ensemble
        count_far = patterns.count_shared_approach if is_ensemble else patterns.count_approach
        counts = {row: count_far(x) for row, x in self._varying()}
        rows = [row for row, count in counts.items() if count]
        self._checks.append(
            Check(WARMUP, not rows, f"in {len(rows):,}" if rows else "none", "none")
        )
        if rows:
            self._blamed += rows
            longest, length = max(counts.values()), self._draws.shape[2]
            warmup = self._chains.settings.get("discarded", 0) + min(
                round_up(3 * longest), length // 2
            )
            self._reasons.append(
                f"The first {longest:,} draws of {self._list(rows)} drift in from a far start, so "
                f"warm-up is still in the chains. Set warmup to {warmup}."
            )

    def _check_log_density(self) -> None:
        """Compare the chains' log densities, which also depend on quantities that are not given."""
        density = self._chains.statistics.get("lp")
        if density is None or self._chains.is_ensemble or not 0 < np.ptp(density) < np.inf:
            return
        rhat = float(arviz().rhat(density))
        passed, found = not rhat > _MAX_DENSITY_RHAT, checks.format_rhat(rhat)
        self._checks.append(Check(DENSITY, passed, f"R-hat {found}", f"≤ {_MAX_DENSITY_RHAT}"))
        if not passed and not self._reasons:  # Beside another fault it is only a symptom.
            self._reasons.append(
                f"The log density has not settled on one level: its R-hat is {found}, above "
                f"{_MAX_DENSITY_RHAT}. A parameter that is not among these quantities may drift, "
                "or lie in several modes. Diagnose all the parameters; if they pass, run longer."
            )

    def _varying(self) -> Iterable[tuple[int, Array]]:
        return ((int(row), self._draws[row]) for row in np.flatnonzero(self._varies))

    def _check_mixing(self) -> None:
        """Check R-hat or the autocorrelation time, and the ESS. Then name the pattern at fault."""
        length, least = self._draws.shape[2], float(np.nanmin(self._ess, initial=np.inf))
        check = self._check_length if self._chains.is_ensemble else self._check_rhat
        disagree, findings = check()
        too_few = np.flatnonzero(self._ess < MIN_ESS)
        too_few = too_few[np.argsort(self._ess[too_few])].tolist()
        self._checks.append(checks.check_ess(least if least < np.inf else 0.0))
        if too_few:
            findings.append(checks.describe_ess((self._captions[row] for row in too_few), least))
        if not findings:
            return
        failing = list(dict.fromkeys([*disagree, *too_few]))
        explained, before = set(self._blamed), len(self._reasons)
        self._name_patterns([row for row in failing if row not in explained])
        is_explained = bool(self._blamed) or len(self._reasons) > before
        self._blamed += failing
        if self._reasons and (is_explained or least < _MIN_ESS_TO_FORECAST):
            remedy = "Mend the faults above first: more draws alone may not do."
        else:
            needed = self._forecast_draws(failing)
            word = "walker" if self._chains.is_ensemble else "chain"
            remedy = (
                f"Run {'about' if least >= _MIN_ESS_TO_FORECAST else 'at least'} {needed:,} draws "
                f"in each {word}, which is {needed - length:,} more."
            )
        self._reasons.append(" ".join([*findings, remedy]))

    def _check_rhat(self) -> tuple[list[int], list[str]]:
        """Return the rows that fail R-hat, worst first, and the finding."""
        rhat, count = self._columns["rhat"], int(self._varies.sum())
        above = [row for row in np.argsort(-rhat).tolist() if rhat[row] > MAX_RHAT]
        failing = [row for row in above if not self._is_chance(row, count)]
        check, who = checks.check_rhat(rhat), "The chains"
        if by_chance := len(above) - len(failing):
            check = check._replace(passed=not failing, needed=f"{check.needed}, or within chance")
            self._notes.append(
                f"R-hat is a little above {MAX_RHAT} for {by_chance:,} {'more ' * bool(failing)}of "
                f"the {count:,} quantities, which chance alone could explain among so many."
            )
        self._checks.append(check)
        if self._draws.shape[1] == 1:
            who = "The halves of the chain"
            self._checks.append(Check(AGREEMENT, None, "there is only one"))
            self._notes.append(
                "There is one chain, so R-hat compares only its two halves. Run four from "
                "different starts."
            )
        names = [self._captions[row] for row in failing]
        return failing, [checks.describe_rhat(names, rhat[failing[0]], who)] if failing else []

    def _is_chance(self, row: int, count: int) -> bool:
        """Tell whether a row's R-hat is no more than the largest of `count` sound ones may be."""
        rhat = self._columns["rhat"][row]
        if count <= _FEW_QUANTITIES or self._ess[row] < MIN_ESS or rhat > _MAX_CHANCE_RHAT:
            return False
        return bool(rhat <= mixing.compute_chance_rhat(self._draws[row], _FALSE_ALARMS / count))

    def _check_length(self) -> tuple[list[int], list[str]]:
        """Return the rows in which an ensemble's run is too short, worst first, and the finding."""
        times, length = np.full(len(self._draws), np.nan), self._draws.shape[2]
        for row, x in self._varying():
            times[row] = mixing.compute_autocorrelation_time(x)
        self._columns["autocorrelation_time"] = times
        self._check_walkers(_MIN_TIMES * times <= length)
        self._columns["rhat"][:] = np.nan
        failing = [row for row in np.argsort(-times).tolist() if _MIN_TIMES * times[row] > length]
        longest = np.nanmax(times, initial=0)
        needed = f"≤ {length / _MIN_TIMES:,.1f}, 1/{_MIN_TIMES} of the run"
        self._checks += [
            Check(LENGTH, not failing, f"{longest:,.1f} steps", needed),
            Check(checks.RHAT, None, "walkers are not independent chains"),
        ]
        finding = (
            f"The autocorrelation time of {self._list(failing)} reaches {longest:,.1f} steps, and "
            f"the run of {length:,} is shorter than {_MIN_TIMES} of them."
        )
        return failing, [finding] if failing else []

    def _check_walkers(self, is_long_enough: Array) -> None:
        """Look for a walker unlike the rest, which the autocorrelation time cannot show.

        R-hat only picks the suspects. Over 50 autocorrelation times a sound one is about 1.02.
        """
        suspects = np.flatnonzero(is_long_enough & (self._columns["rhat"] > _MAX_CHANCE_RHAT))
        explained = set(self._blamed)
        rows = [
            int(x) for x in suspects if x not in explained and patterns.classify(self._draws[x])
        ]
        check = Check(WALKERS, not rows, f"in {len(rows):,}" if rows else "none", "none")
        if not rows and not is_long_enough[self._varies].all():
            check = Check(WALKERS, None, "the run is too short")
        self._checks.append(check)
        self._name_patterns(rows)
        self._blamed += rows

    def _name_patterns(self, rows: list[int]) -> None:
        """Add a reason for each fault and set of chains, sized by the first row that has it."""
        faults: dict[tuple[str, tuple[int, ...]], list[tuple[int, patterns.Pattern]]] = {}
        for row in rows:
            pattern = patterns.classify(self._draws[row])
            # A short run of an ensemble always wanders, and its own check says how long to run.
            if pattern and not (self._chains.is_ensemble and pattern.kind == "walk"):
                indices = [] if pattern.chain is None else [pattern.chain]
                if pattern.kind == "apart":
                    indices = patterns.find_companions(self._draws[row], indices[0])
                faults.setdefault((pattern.kind, tuple(indices)), []).append((row, pattern))
        told: Counter[str] = Counter()
        for (kind, group), found in faults.items():
            told[kind] += 1
            if told[kind] > _MAX_REASONS_OF_A_KIND:
                continue
            size, chain = found[0][1].size, self._name_chains(group) if group else ""
            is_one_chain = chain and self._draws.shape[1] > 1
            self._reasons.append(
                _PATTERNS[kind].format(
                    names=self._list(row for row, _ in found),
                    chain=chain,
                    lie="lie" if len(group) > 1 else "lies",
                    Chain=_capitalise(chain),
                    within=f", most of all in {chain}" if is_one_chain else "",
                    size=f"{float(f'{size:.2g}'):g}",
                    walk=f"{self._forecast_draws([row for row, _ in found]):,}",
                )
            )

    def _forecast_draws(self, rows: list[int]) -> int:
        """Return the draws in each chain with which these rows should pass."""
        _, count, length = self._draws.shape
        if self._chains.is_ensemble:
            spans = _MIN_TIMES * np.nanmax(self._columns["autocorrelation_time"]) / length
            factor = _MARGIN * max(spans, MIN_ESS / self._ess[rows].min())
        else:
            factor = max(_AIMED_ESS_PER_CHAIN * max(count, 4) / self._ess[rows].min(), _MARGIN)
        return round_up(factor * length)


def round_up(count: float) -> int:
    """Round up to two significant digits."""
    step = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return math.ceil(count / step) * step


def _capitalise(text: str) -> str:
    return text[:1].upper() + text[1:]
