"""Arrays in, arrays out: draws, densities, quantiles and moments."""

from bayesgum.distributions.bounded import (
    Arcsine,
    CurvilinearTrapezoid,
    Rectangular,
    Trapezoidal,
    Triangular,
    TruncatedNormal,
)
from bayesgum.distributions.max_entropy import MaxEntropy
from bayesgum.distributions.positive import Gamma, HalfCauchy, HalfNormal, InverseGamma, LogNormal
from bayesgum.distributions.supplied import Samples, SciPyContinuous, SciPyDiscrete
from bayesgum.distributions.unbounded import Flat, JointT, LogFlat, Normal, StudentT

__all__ = [
    "Arcsine",
    "CurvilinearTrapezoid",
    "Flat",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "InverseGamma",
    "JointT",
    "LogFlat",
    "LogNormal",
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
]
