"""Posteriors: against PyMC with nutpie, at scale, and by simulation-based calibration."""

import statistics
import subprocess
import sys
from pathlib import Path

import bayesgum as bg
from support import calibration, problems
from timing import Figure, in_new_process, side_by_side, timed

DRAWS = 25_000


def _against_nutpie(label, ours, theirs, target):
    """Our whole call, with its search and diagnostics, against nutpie's sampling."""
    import nutpie
    from arviz_stats.base import array_stats

    nutpie.compile_pymc_model(theirs())
    bg.posterior(ours(), draws=DRAWS, seed=0)
    compiling, compiled = timed(lambda: nutpie.compile_pymc_model(theirs()))
    rates = []
    for seed in range(1, 16):
        seconds, result = timed(lambda seed=seed: bg.posterior(ours(), draws=DRAWS, seed=seed))
        assert result.diagnostics.converged
        other, trace = timed(
            lambda seed=seed: nutpie.sample(
                compiled, draws=DRAWS, chains=4, seed=seed, progress_bar=False
            )
        )
        ess = min(
            array_stats.ess(x.values)
            for name, x in trace["posterior"].data_vars.items()
            if not name.endswith("__")
        )
        rates.append(
            (
                result.diagnostics.table["ess_bulk"].min() / seconds,
                ess / other,
                ess / (other + compiling),
                seconds,
            )
        )
    rate, sampling, whole, seconds = map(statistics.median, zip(*rates, strict=True))
    yield Figure(
        f"{label}: least bulk ESS per second over nutpie's, its compilation excluded",
        rate / sampling,
        target,
        f"{seconds:.2f} s",
    )
    yield Figure(f"{label}: the same, its warm compilation included", rate / whole, target)


def decay():
    import by_hand

    yield from _against_nutpie("Decay", problems.decay, by_hand.decay, ">= 50")


def regressions():
    import by_hand

    p = problems
    yield from _against_nutpie(
        "Six-point line", p.line, lambda: by_hand.line(p.LINE_X, p.LINE_Y), ">= 5"
    )
    yield from _against_nutpie(
        "Misra1a", p.misra1a, lambda: by_hand.misra1a(p.MISRA_X, p.MISRA_Y), ">= 5"
    )
    yield from _against_nutpie(
        "Cadmium",
        lambda: p.example("cadmium"),
        lambda: by_hand.cadmium(p.CADMIUM_X, p.CADMIUM_Y, p.CADMIUM_NEW),
        ">= 5",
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
