"""Simulation-based calibration (Talts and others, 2018): one harness for every sampler.

If the truth is drawn from the prior and the readings from the model, the truth's rank among right
posterior draws is uniform.
"""

import functools

import numpy as np
from scipy import stats

import bayesgum as bg
from support.checks import quiet
from support.problems import observed


def gain(rng):
    """One spread behind a gain: Supplement 1 proposals, with a Jacobian that varies widely."""
    a, b = np.exp(2.5 * rng.normal()), rng.uniform(0.5, 1.5)
    prior = stats.lognorm(2.5)
    sd = (
        bg.lognormal("a", prior.mean(), prior.std(), prior=True)
        * bg.rectangular("b", 0.5, 1.5) ** 8
    )
    reading = a * b**8 * np.sqrt(rng.chisquare(8) / 8)
    return observed(bg.observe(sd, reading, noise="standard_deviation", dof=8)), {"a": a, "b": b}


def saturation(rng):
    """A nonlinear regression with unknown noise."""
    x, top, rate, sigma = (
        np.linspace(0.5, 4, 8),
        rng.normal(5, 1),
        rng.gamma(8, 1 / 8),
        1 / rng.gamma(6, 1),
    )
    y = top * -np.expm1(-rate * x) + sigma * rng.normal(size=8)
    prediction = bg.normal("top", 5, 1, prior=True) * -np.expm1(
        -bg.gamma("rate", 8, 8, prior=True) * x
    )
    noise = bg.inverse_gamma("sigma", 6, 1, prior=True)
    return observed(bg.observe(prediction, y, u=noise)), {"top": top, "rate": rate, "sigma": sigma}


def laboratories(rng):
    """Random effects, from a dark uncertainty far below the noise to one far above."""
    mu, tau, u = rng.normal(0, 2), abs(rng.normal(0, 2)), np.array([0.3, 0.5, 1, 1, 2])
    theta = mu + tau * rng.normal(size=5)
    effects = bg.normal("theta", bg.normal("mu", 0, 2), bg.half_normal("tau", 2), shape=5)
    return observed(bg.observe(effects, theta + u * rng.normal(size=5), u=u)), {
        "mu": mu,
        "tau": tau,
        "theta[0]": theta[0],
    }


MODELS = [gain, saturation, laboratories]


def _sample(sampler, model, draws, seed):
    result = quiet(bg.posterior, model, sampler=sampler, draws=draws, chains=2, seed=seed)
    return {name: result[name].samples for name in result.elements}


def least_p_value(simulate, sampler, simulations, draws=300):
    """Return the least p of all tests of the ranks, times the number of tests.

    `sampler` is a name, or a function that takes the place of `posterior`.
    """
    rng, ranks = np.random.default_rng(0), []
    for seed in range(simulations):
        model, truth = simulate(rng)
        sample = sampler if callable(sampler) else functools.partial(_sample, sampler)
        samples = sample(model, draws, seed)
        ranks.append([np.sum(samples[name] < value) for name, value in truth.items()])
    # Uniform ranks have standard normal scores. A shift shows in their mean, and a wrong width in
    # their squares, far sooner than in Kolmogorov's distance.
    scores = stats.norm.ppf((np.array(ranks) + 0.5) / (2 * draws + 1))
    of_means = stats.norm.sf(np.abs(scores.sum(axis=0)) / simulations**0.5)
    below = stats.chi2.cdf(np.square(scores).sum(axis=0), simulations)
    p_values = 2 * np.r_[of_means, np.minimum(below, 1 - below)]
    return min(1.0, len(p_values) * p_values.min())
