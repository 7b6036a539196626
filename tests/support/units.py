"""Short ways to state and evaluate quantities with units."""

import warnings

import bayesgum as bg


def x(value, u, unit, name="x"):
    return bg.normal(name, value, u, unit=unit)


def c(value, unit):
    return bg.constant(value, unit)


def evaluate(quantity):
    """Return the GUM's estimate of a quantity, and the codes of its warnings about units."""
    with warnings.catch_warnings(action="ignore", category=bg.BayesGumWarning):
        result = bg.gum(bg.Model({"y": quantity}))
    return result["y"], [w.code for w in result.warnings if w.code != "nonlinear"]
