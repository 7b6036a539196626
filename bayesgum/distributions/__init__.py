"""Univariate distributions: draws, densities, quantiles and moments. Arrays in, arrays out.

`__all__` lists the classes that a saved file may name. Their names and the order of their fields
are part of the saved format.
"""

from bayesgum.distributions.bounded import (
    Arcsine,
    Beta,
    CurvilinearTrapezoid,
    Rectangular,
    Trapezoidal,
    Triangular,
    TruncatedNormal,
)
from bayesgum.distributions.max_entropy import MaxEntropy
from bayesgum.distributions.positive import (
    Gamma,
    HalfCauchy,
    HalfNormal,
    HalfStudentT,
    InverseGamma,
    LogNormal,
    LogNormalByMedian,
    Weibull,
)
from bayesgum.distributions.supplied import Samples, SciPyContinuous, SciPyDiscrete
from bayesgum.distributions.unbounded import (
    Asymmetric,
    Cauchy,
    Flat,
    JointT,
    Laplace,
    LogFlat,
    Normal,
    StudentT,
)

__all__ = [
    "Arcsine",
    "Asymmetric",
    "Beta",
    "Cauchy",
    "CurvilinearTrapezoid",
    "Flat",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "HalfStudentT",
    "InverseGamma",
    "JointT",
    "Laplace",
    "LogFlat",
    "LogNormal",
    "LogNormalByMedian",
    "MaxEntropy",
    "Normal",
    "Rectangular",
    "Samples",
    "SciPyContinuous",
    "SciPyDiscrete",
    "StudentT",
    "Trapezoidal",
    "Triangular",
    "TruncatedNormal",
    "Weibull",
]
