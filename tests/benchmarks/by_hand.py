"""The benchmark's models, written in PyMC as a careful user would. Run alone, it prints the decay
posterior.
"""

import numpy as np
import pymc as pm


def decay():
    with pm.Model() as model:
        a1, a2, a3 = (
            pm.HalfFlat("a1", initval=1),
            pm.HalfFlat("a2", initval=1),
            pm.Uniform("a3", 0, 1, initval=0.4),
        )
        pm.Normal("y", a1 * a3 ** np.arange(3) + a2, 0.025, observed=1 + np.exp(-np.arange(3)))
    return model


def _noise():
    return pm.Deterministic("sigma", pm.math.exp(pm.Flat("log_sigma", initval=-3)))


def line(x, y):
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("a") + pm.Flat("b") * x, _noise(), observed=y)
    return model


def misra1a(x, y):
    with pm.Model() as model:
        # Scaled, or the sampler's jitter of the start would send the exponential out of range.
        b1, b2 = 250 + 10 * pm.Flat("b1"), 5e-4 + 2e-5 * pm.Flat("b2")
        pm.Normal("y", b1 * (1 - pm.math.exp(-b2 * x)), _noise(), observed=y)
    return model


def cadmium(x, y, new):
    with pm.Model() as model:
        b0, b1, sigma = pm.Flat("b0"), pm.Flat("b1", initval=0.24), _noise()
        pm.Normal("y", b0 + b1 * x, sigma, observed=y)
        pm.Normal("new", b0 + b1 * pm.Uniform("x0", 0, 1), sigma, observed=new)
    return model


if __name__ == "__main__":
    import arviz as az
    import nutpie

    print(
        az.summary(
            nutpie.sample(
                nutpie.compile_pymc_model(decay()),
                draws=25_000,
                chains=4,
                seed=1,
                progress_bar=False,
            )
        )
    )
