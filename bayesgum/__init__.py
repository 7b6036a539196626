"""Measurement uncertainty by the law of propagation, Monte Carlo and Bayesian inference."""

from bayesgum.errors import BayesGumError, BayesGumWarning, NotApplicableError
from bayesgum.graph.external import external
from bayesgum.graph.implicit import solve
from bayesgum.graph.inputs.empirical import from_samples, from_scipy, readings
from bayesgum.graph.inputs.joint import joint_readings, multivariate_normal
from bayesgum.graph.inputs.parametric import (
    arcsine,
    certificate,
    counts,
    curvilinear_trapezoid,
    exponential,
    gamma,
    half_cauchy,
    half_normal,
    inverse_gamma,
    lognormal,
    max_entropy,
    normal,
    rectangular,
    student_t,
    trapezoidal,
    triangular,
    truncated_normal,
)
from bayesgum.graph.inputs.unknowns import unknown, unknown_scale
from bayesgum.graph.model import Model
from bayesgum.graph.observation import observe
from bayesgum.graph.quantity import Quantity, constant
from bayesgum.methods.gum.method import gum
from bayesgum.methods.monte_carlo.method import monte_carlo
from bayesgum.methods.posterior.method import posterior
from bayesgum.version import __version__
