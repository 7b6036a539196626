"""Posteriors: against PyMC with nutpie, at scale, and by simulation-based calibration."""

import statistics
import subprocess
import sys
from pathlib import Path

import bayesgum as bg
from support import calibration, problems
from support import families as random_problems
from support.checks import codes, quiet
from timing import Figure, in_new_process, timed

DRAWS = 25_000
#: The ESS per second over nutpie's, below which no change may take the decay posterior.
DECAY_FLOOR = ">= 25"


def _against_nutpie(label, ours, theirs, target="", rounds=7):
    """Compare whole warm calls, from stating the model to having the draws.

    Ours includes its exploration and diagnostics. Theirs includes a compilation from warm caches,
    and no diagnostics.
    """
    import nutpie
    from arviz_stats.base import array_stats

    def our_rate(seed):
        seconds, result = timed(lambda: bg.posterior(ours(), draws=DRAWS, seed=seed))
        assert result.diagnostics.converged
        return result.diagnostics.table["ess_bulk"].min() / seconds, seconds

    def their_rate(seed):
        options = {"draws": DRAWS, "chains": 4, "seed": seed, "progress_bar": False}
        seconds, trace = timed(
            lambda: nutpie.sample(nutpie.compile_pymc_model(theirs()), **options)
        )
        variables = trace["posterior"].data_vars.items()
        ess = min(array_stats.ess(x.values) for name, x in variables if not name.endswith("__"))
        return ess / seconds, seconds

    _, *warm = [(*our_rate(seed), *their_rate(seed)) for seed in range(rounds + 1)]
    rate, seconds, rival_rate, rival_seconds = map(statistics.median, zip(*warm, strict=True))
    yield Figure(
        f"{label}: least bulk ESS per second over nutpie's, in whole warm calls",
        rate / rival_rate,
        target,
        f"{seconds:.2f} s against {rival_seconds:.1f} s",
    )


def decay():
    import by_hand

    yield from _against_nutpie("Decay", problems.decay, by_hand.decay, DECAY_FLOOR)


def _in_race(name, side):
    """Return the seconds of a new process, once a first one has warmed the caches."""
    command = [sys.executable, str(Path(__file__).with_name("race.py")), name, side]
    runs = [
        timed(lambda: subprocess.run(command, check=True, capture_output=True)) for _ in range(2)
    ]
    return runs[-1][0]


def race():
    from race import PROBLEMS

    speeds = []
    for name in PROBLEMS:
        ours, theirs = _in_race(name, "bayesgum"), _in_race(name, "pymc")
        speeds.append(theirs / ours)
        yield Figure(
            f"New process to a converged posterior, {name}: speed over PyMC with nutpie",
            speeds[-1],
            ">= 1" if name == "regression" else ">= 0.8",
            f"{ours:.1f} s against {theirs:.1f} s",
        )
    yield Figure("Those speeds: geometric mean", statistics.geometric_mean(speeds), ">= 2.5")


def growth():
    code = (
        f"sys.path.append({str(Path(__file__).parent)!r}); import bayesgum as bg, race\n"
        "bg.posterior(race.{0}(race.Ours, 30), seed=1); began = time.perf_counter()\n"
        "assert bg.posterior(race.{0}(race.Ours, {1}), seed=1).diagnostics.converged\n"
        "print(time.perf_counter() - began)"
    )
    for name, what, count in [
        ("groups", "groups", 300),
        ("errors_in_x", "points with errors in x", 1000),
    ]:
        (short, _), (long, memory) = (
            in_new_process(code.format(name, n)) for n in (count, 10 * count)
        )
        label = f"Posterior of {10 * count:,} {what}"
        yield Figure(
            f"{label}: time over that of {count:,}", long / short, "<= 15", f"{long:.1f} s"
        )
        yield Figure(f"{label}: peak memory in MB", memory, "<= 1000")


def families():
    for name in ("MULTIMODAL", "HIERARCHICAL"):
        converged = wrong = left_out = 0
        for number in range(100):
            model, exact = random_problems.draw_problem(getattr(random_problems, name), number)
            result = quiet(bg.posterior, model, seed=number)
            converged += result.trusted
            wrong += result.trusted and not random_problems.is_right(result, exact)
            left_out += "remote_probability" in codes(result)
        label = f"100 random {name.lower()} problems"
        yield Figure(
            f"{label}: converged", converged, ">= 95", f"{left_out} warn of remote probability"
        )
        yield Figure(f"{label}: converged and wrong", wrong, "<= 0")


def large_regression():
    code = (
        "import numpy as np, bayesgum as bg; from support import problems\ndef line(n): x = "
        "np.linspace(0, 1, n); return problems.line(x, 1 + 2 * x + "
        "np.random.default_rng(0).normal(size=n))\nbg.posterior(line(20), seed=1); began = "
        "time.perf_counter()\nassert bg.posterior(line({}), seed=1).diagnostics.converged; "
        "print(time.perf_counter() - began)"
    )
    (short, small), (long, large) = (in_new_process(code.format(count)) for count in (10**4, 10**5))
    yield Figure(
        "Posterior of a line through 10^4 points: peak memory in MB",
        small,
        "<= 1000",
        f"{short:.1f} s",
    )
    yield Figure(
        "10^5 points: time over that of 10^4",
        long / short,
        "<= 13",
        f"{long:.1f} s, {large:.0f} MB",
    )


def autocorrelation():
    import numpy as np
    from scipy.signal import lfilter

    def fit(count):
        t, sigma = np.linspace(0, 1, count), bg.unknown_scale("sigma")
        y = 1 + 2 * t + lfilter([1], [1, -0.7], np.random.default_rng(0).normal(0, 0.1, count))
        drift, rho = bg.unknown("a") + bg.unknown("b") * t, bg.rectangular("rho", -1, 1)
        model = bg.Model(observations=[bg.observe(drift, y, u=sigma, autocorrelation=rho)])
        assert bg.posterior(model, seed=1).diagnostics.converged

    _, short, long = (timed(lambda n=n: fit(n))[0] for n in (1000, 10**4, 10**5))
    label = "Posterior of a drift with AR(1) noise, 10^5 readings: time over that of 10^4"
    yield Figure(label, long / short, "<= 15", f"{long:.1f} s")


def long_calibration():
    for simulate in calibration.MODELS:
        for sampler in ("independence", "nuts", "smc"):
            p = calibration.least_p_value(simulate, sampler, simulations=300)
            yield Figure(
                f"Calibration over 300 simulations, {simulate.__name__}, {sampler}: p",
                p,
                ">= 0.001",
            )


BENCHMARKS = [decay, race, growth, large_regression, autocorrelation, families, long_calibration]
