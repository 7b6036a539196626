"""Dask, tables and reports."""

import math
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import bayesgum as bg
from support import problems
from support.chains import autoregression
from timing import Figure, in_new_process, side_by_side, timed


def many_chains():
    def run(size, folder):
        draws, path = {"x": autoregression(size, 0.5, (4, 1000, size))}, Path(folder, "r.html")
        seconds, _ = timed(lambda: bg.report(None, bg.diagnose(draws), path))
        return seconds, path.stat().st_size / 1e6

    with tempfile.TemporaryDirectory() as folder:
        _, (few, _), (many, megabytes) = (run(size, folder) for size in (10, 1000, 10_000))
    yield Figure(
        "`diagnose` and its report, 4 × 1,000 draws: 10,000 quantities' time over 1,000's",
        many / few,
        "<= 15",
        f"{many:.0f} s and {few:.1f} s",
    )
    yield Figure("That report of 10,000 quantities, in MB", megabytes, "<= 3")


def dask_workers():
    from dask.distributed import Client, LocalCluster

    def busy(x):
        return sum(math.sin(x + k) for k in range(200_000))

    model = bg.Model({"y": bg.external(busy, bg.normal("x", 0, 1), vectorized=False)})
    idle = bg.Model({"y": bg.external(abs, bg.normal("x", 0, 1), vectorized=False)})
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}

    def run(model, trials, workers):
        """Seconds and tasks. One cluster at a time, since even an idle one takes processor time."""
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            bg.monte_carlo(model, trials=20, seed=0, executor=client)
            with mock.patch.object(client, "submit", wraps=client.submit) as submit:
                seconds, _ = timed(
                    lambda: bg.monte_carlo(model, trials=trials, seed=1, executor=client)
                )
            return seconds, submit.call_count

    ratios = sorted(run(model, 200, 1)[0] / run(model, 200, 2)[0] for _ in range(7))
    yield Figure(
        "A CPU-bound external function: two Dask workers' speed over one's",
        ratios[3],
        detail=f"{ratios[0]:.2f} to {ratios[-1]:.2f} in 7 rounds",
    )
    seconds, tasks = run(idle, 1000, 2)
    yield Figure("Dask's overhead for one task, in ms", 1000 * seconds / tasks)


def tables():
    with tempfile.TemporaryDirectory() as folder:
        times, peaks = {}, {}
        for rows in (10**5, 10**6):
            path = Path(folder) / f"{rows}.csv"
            np.savetxt(
                path,
                np.random.default_rng(0).normal(size=(rows, 3)),
                "%.6f",
                ",",
                header="a,b,c",
                comments="",
            )
            times[rows] = side_by_side(
                {"ours": lambda p=path: bg.read_table(p), "pandas": lambda p=path: pd.read_csv(p)},
                5,
            )
            yield Figure(
                f"Table of {rows:,} rows: time over pandas.read_csv",
                times[rows]["ours"] / times[rows]["pandas"],
                "<= 3",
                f"{times[rows]['ours']:.2f} s",
            )
            start = "import pandas, bayesgum as bg; print(0)"
            base = in_new_process(start)[-1]
            peaks[rows] = in_new_process(f"{start}; bg.read_table({str(path)!r})")[-1] - base
        yield Figure(
            "Table of 10^6 rows: time over that of 10^5",
            times[10**6]["ours"] / times[10**5]["ours"],
            "<= 13",
        )
        yield Figure(
            "Table of 10^6 rows: added memory over that of 10^5",
            peaks[10**6] / peaks[10**5],
            "<= 13",
            f"{peaks[10**6]:.0f} MB",
        )


def reports():
    with tempfile.TemporaryDirectory() as folder:
        path, runs = Path(folder) / "report.html", {}
        for count in (5, 50):
            x, common = bg.normal("x", 1, 0.01, shape=4), bg.rectangular("common", 0.99, 1.01)
            model = bg.Model({f"y{i}": (i + 1) * x[i % 4] * common for i in range(count)})
            results = [bg.gum(model), bg.monte_carlo(model, trials=200_000, seed=1)]
            runs[count] = lambda model=model, results=results: bg.report(model, results, path)
        times = side_by_side(runs, 3)
        yield Figure(
            "Report on 50 outputs: time over that on 5",
            times[50] / times[5],
            "<= 10",
            f"{times[50]:.1f} s",
        )
        yield Figure("Report on 50 outputs: size in MB", path.stat().st_size / 1e6, "<= 3")
        result = bg.monte_carlo(problems.mass(), trials=10**7, seed=1)
        yield Figure(
            "Densities of 10^7 draws: seconds to plot",
            side_by_side({0: lambda: bg.plots.densities(result)}, 3)[0],
        )


_SWEEP_REPORT = """
import warnings; warnings.simplefilter("ignore")
import numpy as np, bayesgum as bg
f = bg.constant(np.linspace(1, 18, {points}), "GHz")
signal = bg.normal("signal", np.linspace(1, 2, {points}), 0.01, coords={{"f": f}})
dark, gain = bg.normal("dark", 0.1, 0.005, coords={{"f": f}}), bg.rectangular("gain", 0.99, 1.01)
model = bg.Model({{"y": gain * (signal - dark)}}, limits={{"y": (0.5, 1.91)}})
results = [bg.gum(model), bg.monte_carlo(model, trials=20_000, seed=1)]
bg.report(small := bg.Model({{"y": gain}}), bg.gum(small), {path!r})  # Pays for the imports.
began = time.perf_counter()
bg.report(model, results, {path!r})
print(time.perf_counter() - began)
"""


def sweep_reports():
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "report.html")
        (few, _), (many, peak) = (
            in_new_process(_SWEEP_REPORT.format(points=points, path=path)) for points in (100, 1000)
        )
    yield Figure("Report on a sweep of 100 points: seconds", few, "<= 10")
    yield Figure(
        "Report on 1,000 points: time over that on 100", many / few, "<= 15", f"{many:.1f} s"
    )
    yield Figure("Report on 1,000 points: peak memory in MB, with its results", peak, "<= 1000")


BENCHMARKS = [many_chains, dask_workers, tables, reports, sweep_reports]
