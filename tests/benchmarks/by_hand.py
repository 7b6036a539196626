"""The decay model, written in PyMC as a careful user would."""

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
