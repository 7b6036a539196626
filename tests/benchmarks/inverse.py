"""Posteriors: against PyMC with nutpie, at scale, and by simulation-based calibration."""

import statistics
import subprocess
import sys
from pathlib import Path

import bayesgum as bg
from support import calibration, problems
from timing import Figure, in_new_process, side_by_side, timed

DRAWS = 25_000
#: The ESS per second over nutpie's, below which no change may take the decay posterior.
DECAY_FLOOR = ">= 25"


def _against_nutpie(label, ours, theirs, target="", rounds=7):
    """Compare whole warm calls, from stating the model to having the draws.

    Ours includes its search and diagnostics. Theirs includes a compilation from warm caches, and
    no diagnostics.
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


def regressions():
    import by_hand

    p = problems
    yield from _against_nutpie("Six-point line", p.line, lambda: by_hand.line(p.LINE_X, p.LINE_Y))
    yield from _against_nutpie("Misra1a", p.misra1a, lambda: by_hand.misra1a(p.MISRA_X, p.MISRA_Y))
    yield from _against_nutpie(
        "Cadmium",
        lambda: p.example("cadmium"),
        lambda: by_hand.cadmium(p.CADMIUM_X, p.CADMIUM_Y, p.CADMIUM_NEW),
    )


def start_up():
    commands = {
        "ours": [
            "-m",
            "bayesgum",
            "run",
            str(problems.EXAMPLES / "decay.toml"),
            "--method",
            "posterior",
        ],
        "theirs": [str(Path(__file__).with_name("by_hand.py"))],
    }
    run = {
        name: lambda c=c: subprocess.run(
            [sys.executable, *c], check=True, capture_output=True, cwd=problems.ROOT
        )
        for name, c in commands.items()
    }
    times = side_by_side(run, 3)
    yield Figure(
        "New process to printed decay posterior: time over the PyMC script's",
        times["ours"] / times["theirs"],
        "<= 0.5",
        f"{times['ours']:.1f} s",
    )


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


def long_calibration():
    for simulate in calibration.MODELS:
        for sampler in ("independence", "nuts"):
            p = calibration.least_p_value(simulate, sampler, simulations=300)
            yield Figure(
                f"Calibration over 300 simulations, {simulate.__name__}, {sampler}: p",
                p,
                ">= 0.001",
            )


BENCHMARKS = [decay, regressions, start_up, large_regression, long_calibration]
