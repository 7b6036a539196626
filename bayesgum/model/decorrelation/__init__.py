"""Correlated inputs, rewritten as functions of independent ones."""

from bayesgum.model.decorrelation.propagation import (
    factor_for_propagation,
    for_propagation,
    require_variance,
    summary,
)
from bayesgum.model.decorrelation.sampling import for_sampling, latent_draws
from bayesgum.model.decorrelation.scores import LATENT, decorrelate, latent_name

__all__ = [
    "LATENT",
    "decorrelate",
    "factor_for_propagation",
    "for_propagation",
    "for_sampling",
    "latent_draws",
    "latent_name",
    "require_variance",
    "summary",
]
