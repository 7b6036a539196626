"""What a result says about one quantity, for each kind of result."""

from bayesgum.results.estimate.base import Estimate
from bayesgum.results.estimate.complex import ComplexEstimate
from bayesgum.results.estimate.gum import MAX_FINITE_DOF, GumEstimate, ScaleEstimate, truncate_dof
from bayesgum.results.estimate.sampled import SampledEstimate

__all__ = [
    "MAX_FINITE_DOF",
    "ComplexEstimate",
    "Estimate",
    "GumEstimate",
    "SampledEstimate",
    "ScaleEstimate",
    "truncate_dof",
]
