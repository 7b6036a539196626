"""Likelihoods: the ways in which readings scatter about their prediction."""

from bayesgum.model.likelihoods import additive, counts, positive
from bayesgum.model.likelihoods.base import LIKELIHOODS, Likelihood, Statistic

__all__ = ["LIKELIHOODS", "Likelihood", "Statistic", "additive", "counts", "positive"]
