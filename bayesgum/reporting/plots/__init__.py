"""Plots. Each returns a matplotlib figure, which a notebook shows and `savefig` writes.

`results` is one result, a list of them, or a mapping from labels to them. `names` are quantities
or elements; by default the first few outputs and unknowns. Matplotlib loads on first use.
"""

from bayesgum.reporting.plots.chains import autocorrelation, ess, rank, trace, weights
from bayesgum.reporting.plots.contributions import budget
from bayesgum.reporting.plots.fits import fit, forest
from bayesgum.reporting.plots.marginals import densities, distribution_functions, prior_posterior
from bayesgum.reporting.plots.model_graph import graph
from bayesgum.reporting.plots.settling import stabilisation
from bayesgum.reporting.plots.together import correlation, joint, pairs

__all__ = [
    "autocorrelation",
    "budget",
    "correlation",
    "densities",
    "distribution_functions",
    "ess",
    "fit",
    "forest",
    "graph",
    "joint",
    "pairs",
    "prior_posterior",
    "rank",
    "stabilisation",
    "trace",
    "weights",
]
