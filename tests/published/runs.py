"""The runs and comparisons that the cases of forward propagation share."""

import math

import numpy as np

import bayesgum as bg
from support.checks import Check, by_batches, quiet

TRIALS = 10**6


def gum(model, **options):
    return quiet(bg.gum, model, **options)


def sampled(model, **options):
    return quiet(bg.monte_carlo, model, trials=TRIALS, seed=1, **options)


def correlation(result, a, b, published, label="", trials=math.inf):
    if result.method == "gum":
        return Check(f"{label}GUM r({a}, {b})", published, float(result.correlation().loc[a, b]))
    r, error = by_batches(
        lambda x, y: np.corrcoef(x, y)[0, 1], result[a].samples, result[b].samples
    )
    return Check(
        f"{label}Monte Carlo r({a}, {b})", published, r, error * math.sqrt(1 + TRIALS / trials)
    )
