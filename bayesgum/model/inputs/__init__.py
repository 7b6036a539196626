"""The constructors of inputs. Importing their modules fills `CONSTRUCTORS`."""

from bayesgum.model.inputs import (
    bounded,
    empirical,
    joint,
    multivariate,
    parametric,
    priors,
    quoted,
    type_a,
    unknowns,
)
from bayesgum.model.inputs.constructor import CONSTRUCTORS

__all__ = [
    "CONSTRUCTORS",
    "bounded",
    "empirical",
    "joint",
    "multivariate",
    "parametric",
    "priors",
    "quoted",
    "type_a",
    "unknowns",
]
