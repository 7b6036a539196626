"""Problems written once, for bayesgum and for PyMC. `race.py NAME SIDE` samples one of them."""

import sys

import numpy as np


class Ours:
    exp = np.exp

    def __init__(self):
        import bayesgum as bg

        self.normal, self.half_normal, self.uniform = bg.normal, bg.half_normal, bg.rectangular
        self.readings = lambda mean, y, u: bg.Model(observations=[bg.observe(mean, y, u=u)])
        self.counts = lambda mean, y: bg.Model(observations=[bg.observe(mean, y, noise="poisson")])


class Theirs:
    def __init__(self):
        import pymc as pm

        self.normal, self.half_normal, self.uniform = pm.Normal, pm.HalfNormal, pm.Uniform
        self.exp = pm.math.exp
        self.readings = lambda mean, y, u: pm.Normal("y", mean, u, observed=y)
        self.counts = lambda mean, y: pm.Poisson("y", mean, observed=y)


def cooling(side):
    """A nonlinear fit under vague priors."""
    m, t = side(), np.linspace(0, 30, 25)
    y = 21 + 60 * np.exp(-t / 9) + np.random.default_rng(0).normal(0, 0.4, 25)
    mean = m.normal("room", 0, 100) + m.normal("excess", 0, 100) * m.exp(
        -t / m.uniform("tau", 1, 50)
    )
    return m.readings(mean, y, m.half_normal("sigma", 5))


def groups(side, count=100):
    """Random intercepts, and a common slope."""
    m, rng, group = side(), np.random.default_rng(0), np.repeat(np.arange(count), 6)
    x = rng.normal(size=len(group))
    y = 3 + rng.normal(0, 0.8, count)[group] + 0.5 * x + rng.normal(size=len(x))
    a = m.normal("a", m.normal("mu", 0, 10), m.half_normal("tau", 2), shape=count)
    return m.readings(a[group] + m.normal("b", 0, 10) * x, y, m.half_normal("sigma", 2))


def errors_in_x(side, count=60):
    m, rng, true = side(), np.random.default_rng(0), np.linspace(-5, 5, count)
    x, y = true + rng.normal(0, 0.1, count), 2 - 3 * true + rng.normal(0, 0.2, count)
    return m.readings(m.normal("a", 0, 100) + m.normal("b", 0, 100) * m.normal("x", x, 0.1), y, 0.2)


def regression(side):
    """A hundred coefficients."""
    m, rng = side(), np.random.default_rng(0)
    x = rng.normal(size=(1000, 100))
    y = x @ rng.normal(size=100) + rng.normal(size=1000)
    return m.readings(x @ m.normal("b", 0, 10, shape=100), y, m.half_normal("sigma", 5))


def overdispersed_counts(side):
    """Effects that cannot be integrated out, so that both sides use NUTS."""
    m, rng, x = side(), np.random.default_rng(0), np.linspace(-1, 1, 50)
    y = rng.poisson(np.exp(2.5 + x + rng.normal(0, 0.3, 50)))
    effects = m.half_normal("tau", 1) * m.normal("z", 0, 1, shape=50)
    return m.counts(m.exp(m.normal("a", 0, 5) + m.normal("b", 0, 5) * x + effects), y)


PROBLEMS = {f.__name__: f for f in (cooling, groups, errors_in_x, regression, overdispersed_counts)}

if __name__ == "__main__":
    problem = PROBLEMS[sys.argv[1]]
    if sys.argv[2] == "bayesgum":
        import bayesgum as bg

        assert bg.posterior(problem(Ours), seed=1).diagnostics.converged
    else:
        import arviz_stats
        import pymc as pm

        with pm.Model():
            problem(Theirs)
            trace = pm.sample(nuts_sampler="nutpie", chains=4, random_seed=1, progressbar=False)
        arviz_stats.summary(trace.posterior)
