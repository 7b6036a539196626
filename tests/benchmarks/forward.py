"""Forward Monte Carlo: against plain NumPy and the peers, by design, and at scale."""

import functools
import importlib.util

import numpy as np
from scipy import optimize, stats

import bayesgum as bg
from support import problems
from timing import Figure, in_new_process, side_by_side, timed

MASS = "(m_R + dm_R) * (1 + (rho_a - 1.2) * (1 / rho_W - 1 / rho_R)) - 100000"
NAMES = ["m_R", "dm_R", "rho_a", "rho_W", "rho_R"]
NORMAL, LIMITS = [(100_000, 0.05), (1.234, 0.02)], [(1.1, 1.3), (7000, 9000), (7950, 8050)]
#: The speed over plain NumPy at 10^6 trials, below which no change may take the mass model.
MASS_FLOOR = ">= 2.3"


def _mass(m_R, dm_R, rho_a, rho_W, rho_R):
    return (m_R + dm_R) * (1 + (rho_a - 1.2) * (1 / rho_W - 1 / rho_R)) - 100_000


def _draws(trials, seed=1):
    rng = np.random.default_rng(seed)
    return [rng.normal(*x, trials) for x in NORMAL] + [rng.uniform(*x, trials) for x in LIMITS]


def plain_numpy(trials, seed=1):
    y = _mass(*_draws(trials, seed))
    ordered = np.sort(y)
    return y.mean(), y.std(ddof=1), ordered[int(0.025 * trials)], ordered[int(0.975 * trials)]


def ours(trials, seed=1, **options):
    dm = bg.monte_carlo(problems.mass(), trials=trials, seed=seed, **options)["dm"]
    return dm.value, dm.u, *dm.interval()


def metrolopy(trials):
    import metrolopy as uc

    flat = [uc.gummy(uc.UniformDist(center=(a + b) / 2, half_width=(b - a) / 2)) for a, b in LIMITS]
    y = _mass(*(uc.gummy(*x) for x in NORMAL), *flat)
    y.p, y.cimethod = 0.95, "symmetric"
    y.sim(trials)
    return y.xsim, y.usim, *y.cisim


def suncal(trials):
    import suncal

    model = suncal.Model(f"dm = {MASS}")
    for name, (value, u) in zip(NAMES, NORMAL, strict=False):
        model.var(name).measure(value).typeb(std=u)
    for name, (a, b) in zip(NAMES[2:], LIMITS, strict=True):
        model.var(name).measure((a + b) / 2).typeb(dist="uniform", a=(b - a) / 2)
    result = model.monte_carlo(samples=trials)
    ends = result.expand("dm", conf=0.95)
    return result.expected["dm"], result.uncertainty["dm"], ends.low, ends.high


def openturns(trials):
    import openturns as ot

    inputs = ot.JointDistribution(
        [ot.Normal(*x) for x in NORMAL] + [ot.Uniform(*x) for x in LIMITS]
    )
    y = ot.SymbolicFunction(NAMES, [MASS])(inputs.getSample(trials))
    return (
        y.computeMean()[0],
        y.computeStandardDeviation()[0],
        *(x[0] for x in y.computeQuantile([0.025, 0.975])),
    )


def mass_model():
    peers = {"plain NumPy": plain_numpy}
    for name, peer in {"MetroloPy": metrolopy, "suncal": suncal, "OpenTURNS": openturns}.items():
        if importlib.util.find_spec(peer.__name__):
            peers[name] = peer
        else:
            yield Figure(f"{name} is not installed, so NOT compared", np.nan)
    for peer in peers.values():  # A peer that computes something else is no peer.
        np.testing.assert_allclose(np.array(peer(10**6), dtype=float), ours(10**6), atol=0.003)
    for power in (6, 7):
        rivals = {"ours": ours, **peers}
        times = side_by_side(
            {k: functools.partial(f, 10**power) for k, f in rivals.items()},
            21 if power == 6 else 5,
            power == 6,
        )
        label, detail = (
            f"Mass model, 10^{power} trials: speed over",
            f"{times['ours'] * 1e3:.0f} ms",
        )
        for name in peers:
            yield Figure(
                f"{label} {name}",
                times[name] / times["ours"],
                MASS_FLOOR if (name, power) == ("plain NumPy", 6) else "",
            )
        yield Figure(
            f"{label} the fastest of them",
            min(times[name] for name in peers) / times["ours"],
            detail=detail,
        )


def sobol_points():
    """Plain NumPy's error falls as 1/√time, so the ratio of variance times time is that of the
    times.
    """
    rivals = {"sobol": functools.partial(ours, design="sobol"), "plain": plain_numpy}
    for run in rivals.values():
        run(2**20)
    rounds = [
        {name: timed(functools.partial(run, 2**20, seed)) for name, run in rivals.items()}
        for seed in range(100)
    ]
    cost = {}
    for name in rivals:
        times, found = zip(*(each[name] for each in rounds), strict=True)
        cost[name] = np.median(times) * np.var(np.array(found)[:, 2:], axis=0, ddof=1).mean()
    yield Figure(
        "Sobol points: speed to a given error in the interval, over plain NumPy",
        cost["plain"] / cost["sobol"],
        ">= 8",
        "100 seeds, so ±15 %",
    )


def implicit_model():
    model = problems.example("thermometer")
    r = model.inputs["r"].distribution.mu

    def one_by_one(trials=300):
        rng = np.random.default_rng(1)
        for R_0, A, B, R_S in rng.normal(
            [99.9961, 0.0039096, -6e-7, 99.99947], [5e-4, 2.7e-6, 1.1e-7, 1e-4], (trials, 4)
        ).tolist():
            for ratio in rng.normal(r, 5e-6).tolist():
                optimize.brentq(
                    lambda t, a, b, c, d: (1 + a * t + b * t * t) * c - d,
                    -10,
                    50,
                    (A, B, R_0, ratio * R_S),
                )

    times = side_by_side(
        {"ours": lambda: bg.monte_carlo(model, trials=10**6, seed=1), "brentq": one_by_one}, 5
    )
    yield Figure(
        "Ten implicit temperatures, 10^6 trials: speed over brentq",
        times["brentq"] / 300 * 1e6 / times["ours"],
        ">= 100",
        f"{times['ours']:.2f} s",
    )


def many_inputs():
    def summed(count):
        total = 0
        for index in range(count):
            total = total + bg.rectangular(f"x{index}", 0.8, 1.2)
        return bg.Model({"y": total})

    for name, method in {
        "gum": bg.gum,
        "monte_carlo": functools.partial(bg.monte_carlo, trials=20_000, seed=1),
    }.items():
        times = side_by_side(
            {n: lambda n=n, method=method: method(summed(n)) for n in (1000, 10_000)}, 3
        )
        yield Figure(
            f"{name}: time for 10,000 inputs over that for 1,000",
            times[10_000] / times[1000],
            "<= 15",
            f"{times[10_000]:.1f} s",
        )


def bounded_memory():
    code = (
        "import bayesgum as bg; from support import problems; model = problems.mass()\n"
        "bg.monte_carlo(model, trials=1000); began = time.perf_counter()\nbg.monte_carlo(model, "
        "trials={}, seed=1, keep_samples=False)['dm'].interval(); print(time.perf_counter() - "
        "began)"
    )
    (short, small), (long, large) = (
        in_new_process(code.format(trials)) for trials in (10**7, 10**9)
    )
    yield Figure("10^9 trials, samples not kept: peak memory in MB", large, "<= 500")
    yield Figure("10^9 trials: peak memory over that of 10^7", large / small, "<= 1.1")
    yield Figure("10^9 trials: time over that of 10^7", long / short, "<= 120", f"{long:.0f} s")


def convolution():
    sums = {
        "two gamma inputs": (bg.gamma("a", 2, 1) + bg.gamma("b", 3.5, 1), stats.gamma(5.5)),
        "two normal inputs": (bg.normal("a", 0, 3) + bg.normal("b", 0, 4), stats.norm(0, 5)),
        "four rectangular inputs": (bg.rectangular("x", 0, 1, shape=4).sum(), stats.irwinhall(4)),
    }
    for label, (y, exact) in sums.items():
        rivals = {
            "exact": lambda y=y: bg.convolution(y)["y"].interval(),
            "sampled": lambda y=y: bg.monte_carlo(y, trials=10**7, seed=1)["y"].interval(),
        }
        times = side_by_side(rivals, 3)
        error = np.abs(np.subtract(rivals["exact"](), exact.interval(0.95))).max() / exact.std()
        yield Figure(
            f"Convolution of {label}: speed over 10^7 trials",
            times["sampled"] / times["exact"],
            ">= 1",
            f"{1000 * times['exact']:.0f} ms",
        )
        yield Figure(f"Convolution of {label}: error of the ends over u", error, "<= 1e-4")


BENCHMARKS = [mass_model, convolution, sobol_points, implicit_model, many_inputs, bounded_memory]
