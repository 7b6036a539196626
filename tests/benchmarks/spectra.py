"""Spectra and large fits: growth with size, and side by side with `uncertainties` and punpy."""

import importlib.util

import numpy as np

import bayesgum as bg
from timing import Figure, in_new_process, side_by_side

GAIN, U_GAIN, U_SIGNAL, DARK, U_DARK = 2.0, 0.02, 5.0, 50.0, 1.0


def _signal(count):
    return 1000 + 500 * np.sin(np.linspace(0, 20, count))


def spectrum(count, normalised=False):
    """gain × (signal − dark), with one gain for all the points."""
    signal, dark = (
        bg.normal("signal", _signal(count), U_SIGNAL),
        bg.normal("dark", DARK, U_DARK, shape=count),
    )
    y = bg.normal("gain", GAIN, U_GAIN) * (signal - dark)
    return bg.Model({"y": y / np.trapezoid(y) if normalised else y})


def line(count):
    rng, x = np.random.default_rng(1), np.linspace(0, 10, count)
    y = 1 + 2 * x + rng.normal(0, 0.05, count)
    return bg.calibration(x + rng.normal(0, 0.02, count), y, u=0.05, u_x=0.02)


def _measure_growth(label, work, sizes, prepare="", rounds=3):
    """Time `work`, a text in n, at two sizes. Each has a process of its own, for its memory."""
    code = (
        "import statistics, tempfile, warnings; import bayesgum as bg\n"
        "sys.path.append(sys.path[1] + '/benchmarks'); from spectra import line, spectrum\n"
        "warnings.simplefilter('ignore'); folder = tempfile.TemporaryDirectory()\n"
        f"def run(n):\n    {prepare or 'pass'}\n    began = time.perf_counter()\n    {work}\n"
        "    return time.perf_counter() - began\n"
        "run({warm}); print(statistics.median(run({size}) for _ in range({rounds})))"
    )
    (short, _), (long, peak) = (
        in_new_process(code.format(warm=sizes[0] if rounds > 1 else 2, size=n, rounds=rounds))
        for n in sizes
    )
    label = f"{label}: time for {sizes[1]:,} over that for {sizes[0]:,}"
    yield Figure(label, long / short, "<= 15", f"{long:.2g} s")
    yield Figure("The same: peak memory in MB", peak, "<= 1000")


def large_spectra():
    sizes = 10**4, 10**5
    yield from _measure_growth("gum of a spectrum", "bg.gum(spectrum(n))['y'].u", sizes)
    yield from _measure_growth(
        "gum of a spectrum over its integral", "bg.gum(spectrum(n, True))['y'].u", sizes
    )
    yield from _measure_growth(
        "Saving the GUM result of a spectrum",
        "result.save(folder.name + '/y.nc')",
        sizes,
        "result = bg.gum(spectrum(n))",
    )


def errors_in_x():
    yield from _measure_growth("gum with errors in x", "bg.gum(line(n))", (1000, 10_000))


def wide_monte_carlo():
    work = "bg.monte_carlo(spectrum(n), seed=1)['y'].u"
    yield from _measure_growth("Default monte_carlo of a spectrum", work, (100, 1000), rounds=1)


def _race(label, package, rivals, rtol, target):
    if not importlib.util.find_spec(package):
        yield Figure(f"{package} is not installed, so NOT compared", np.nan)
        return
    # A peer that computes something else is no peer.
    np.testing.assert_allclose(rivals["peer"](), rivals["ours"](), rtol=rtol)
    times = side_by_side(rivals, 7, warm=False)
    detail = f"{times['ours']:.2g} s against {times['peer']:.2g} s"
    yield Figure(f"{label}: speed over {package}", times["peer"] / times["ours"], target, detail)


def spectrum_peers(points=20_000, sampled_points=2000, trials=10**4):
    """Each side goes from plain arrays to the u of every point."""

    def uncertainties():
        from uncertainties import ufloat, unumpy

        signal, dark = _signal(points), np.full(points, DARK)
        net = unumpy.uarray(signal, U_SIGNAL) - unumpy.uarray(dark, U_DARK)
        return unumpy.std_devs(ufloat(GAIN, U_GAIN) * net)

    def punpy():
        from punpy import MCPropagation

        ones = np.ones(sampled_points)
        return MCPropagation(trials, parallel_cores=0).propagate_standard(
            lambda gain, signal, dark: gain * (signal - dark),
            [GAIN, _signal(sampled_points), DARK * ones],
            [U_GAIN, U_SIGNAL * ones, U_DARK * ones],
            ["syst", "rand", "rand"],
        )

    def sampled():
        return bg.monte_carlo(spectrum(sampled_points), trials=trials, seed=1)["y"].u

    rivals = {"ours": lambda: bg.gum(spectrum(points))["y"].u, "peer": uncertainties}
    yield from _race(f"gum of a spectrum of {points:,}", "uncertainties", rivals, 1e-12, ">= 10")
    # The ratio of two sampled u has the standard deviation 1/√trials.
    label = f"monte_carlo of a spectrum of {sampled_points:,}, {trials:,} trials"
    yield from _race(label, "punpy", {"ours": sampled, "peer": punpy}, 6 / trials**0.5, ">= 2")


BENCHMARKS = [large_spectra, errors_in_x, wide_monte_carlo, spectrum_peers]
