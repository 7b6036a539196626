"""Plots of results and models.

Each function returns a matplotlib figure. A notebook shows it; elsewhere, call its `savefig` or
`show`. pyplot does not keep the figure, and matplotlib is imported only when a plot is first made.
"""

from bayesgum.reporting.plots.chains import autocorrelation, ess, rank, trace, weights
from bayesgum.reporting.plots.contributions import budget
from bayesgum.reporting.plots.fits import fit, forest
from bayesgum.reporting.plots.marginals import densities, distribution_functions, prior_posterior
from bayesgum.reporting.plots.model_graph import graph
from bayesgum.reporting.plots.monte_carlo import stabilisation
from bayesgum.reporting.plots.multivariate import correlation, joint, pairs
from bayesgum.reporting.plots.predictive_checks import predictive
from bayesgum.reporting.plots.sweeps import sweep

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
    "predictive",
    "prior_posterior",
    "rank",
    "stabilisation",
    "sweep",
    "trace",
    "weights",
]
