"""Chains with known faults, and the files in which other samplers would write them."""

import os
from pathlib import Path

import numpy as np
from scipy import signal

from support.problems import ROOT

#: CmdStan's own output, which is not part of this project.
CMDSTAN = Path(os.environ.get("BAYESGUM_CHAINS", ROOT.parent / "shared" / "chains"))


def autoregression(seed=0, memory=0.3, shape=(4, 1000)):
    """Draw stationary chains of unit variance, with the draws along the second axis."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise, axis=1)


def plant(fault, seed=0):
    """Return a mapping with a sound quantity, and one named "bad" that has this fault."""
    x = autoregression(seed)
    if fault == "stuck":
        x[2] = x[2, 0]
    elif fault == "apart":
        x[2] += 1.5
    elif fault == "drift":
        x += np.linspace(0, 2, 1000)
    elif fault == "spread":
        x[2] *= 3
    elif fault == "walk":
        x = 1e-20 * x.cumsum(axis=1)
    elif fault == "start":
        x += 300 * 0.5 ** np.arange(1000)
    return {"good": autoregression(seed + 1000), "bad": x}


def funnel(seed=0):
    """Return ArviZ's groups for Neal's funnel, with divergences in its neck."""
    rng = np.random.default_rng(seed)
    tau = np.exp(1.2 * autoregression(seed))
    theta = tau[..., None] * rng.normal(size=(4, 1000, 3))
    statistics = {"diverging": rng.random(tau.shape) < 0.5 * (tau < 0.12)}
    statistics["energy"] = 20 + 2 * autoregression(seed + 2, 0.6)
    statistics["reached_max_treedepth"] = np.zeros(tau.shape, dtype=bool)
    posterior = {"mu": autoregression(seed + 1), "theta": theta, "tau": tau}
    return {"posterior": posterior, "sample_stats": statistics}


def write_stan(path, columns, *, chain=1, warmup=0, saved="true", depth=3, method="sample"):
    """Write one chain as CmdStan does. The first `warmup` rows are saved warm-up."""
    count = len(next(iter(columns.values())))
    own = {"lp__": -1.0, "accept_stat__": 0.9, "treedepth__": depth, "divergent__": 0}
    own["energy__"] = np.random.default_rng(chain).gamma(3, size=count)
    table = {**own, **columns}
    cells = np.column_stack([np.broadcast_to(x, count) for x in table.values()])
    rows = [",".join(f"{x:.10g}" for x in row) for row in cells]
    lines = [
        *("# stan_version_major = 2", "# stan_version_minor = 36", "# stan_version_patch = 0"),
        *("# model = line_model", f"# method = {method} (Default)", "#   sample"),
        f"#     num_samples = {count - warmup}",
        f"#     num_warmup = {warmup or 1000}",
        f"#     save_warmup = {saved if warmup else 'false (Default)'}",
        *("#     thin = 1 (Default)", "#       delta = 0.8 (Default)", "#         max_depth = 10"),
        *(f"# id = {chain}", "#   seed = 77", ",".join(table)),
        *rows[:warmup],
        *("# Adaptation terminated", "# Step size = 0.5", "# 0.3, 0.2"),
        *rows[warmup:],
        *("# ", "#  Elapsed Time: 0.1 seconds (Warm-up)", ""),
    ]
    Path(path).write_text("\n".join(lines), encoding="utf-8")
    return path


def write_stan_chains(folder, columns, **options):
    """Write a file for each chain of these columns of shape (chain, draw)."""
    return [
        write_stan(
            folder / f"out_{i + 1}.csv",
            {k: x[i] for k, x in columns.items()},
            chain=i + 1,
            **options,
        )
        for i in range(len(next(iter(columns.values()))))
    ]


class Ensemble:
    """Has the part of an emcee sampler that holds its draws."""

    def __init__(self, walkers):
        self._steps = walkers.swapaxes(0, 1)

    def get_chain(self):
        return self._steps
