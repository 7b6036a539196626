"""Measurement uncertainty by the law of propagation, Monte Carlo and Bayesian inference."""

from bayesgum._util import interrupt as _interrupt  # noqa: F401  First, for Ctrl-C in the command.
from bayesgum.analysis.budget.method import budget
from bayesgum.analysis.characterisation.method import characterise
from bayesgum.analysis.conformity import conformity
from bayesgum.analysis.decision.method import decide
from bayesgum.analysis.predictive.comparison import compare
from bayesgum.analysis.predictive.power_scaling import prior_sensitivity
from bayesgum.analysis.predictive.prior import prior_predictive
from bayesgum.analysis.recipes.calibration import calibration
from bayesgum.analysis.recipes.consensus import consensus
from bayesgum.analysis.risk import risks
from bayesgum.analysis.validation import validate
from bayesgum.errors import BayesGumError, BayesGumWarning, NotApplicableError
from bayesgum.files.chains.diagnose import diagnose
from bayesgum.files.model_file import load_model
from bayesgum.files.tables.reader import read_table
from bayesgum.graph.constants import constant
from bayesgum.graph.quantity import Quantity
from bayesgum.methods.convolution.method import convolution
from bayesgum.methods.gum.method import gum
from bayesgum.methods.monte_carlo.method import monte_carlo
from bayesgum.methods.posterior.method import posterior
from bayesgum.methods.posterior.pymc.export import to_pymc
from bayesgum.methods.posterior.step import independence_step
from bayesgum.model.inputs.bounded import (
    arcsine,
    curvilinear_trapezoid,
    max_entropy,
    rectangular,
    trapezoidal,
    triangular,
)
from bayesgum.model.inputs.empirical import from_samples, from_scipy
from bayesgum.model.inputs.joint import joint_readings
from bayesgum.model.inputs.multivariate import multivariate_normal
from bayesgum.model.inputs.parametric import (
    certificate,
    counts,
    exponential,
    gamma,
    half_cauchy,
    half_normal,
    inverse_gamma,
    normal,
    student_t,
    truncated_normal,
)
from bayesgum.model.inputs.priors import beta, cauchy, half_student_t, laplace, lognormal, weibull
from bayesgum.model.inputs.quoted import asymmetric, resolution, specification
from bayesgum.model.inputs.type_a import readings
from bayesgum.model.inputs.unknowns import unknown, unknown_scale
from bayesgum.model.model import Model
from bayesgum.model.observe import likelihood, observe
from bayesgum.ops.external import external
from bayesgum.ops.implicit import solve
from bayesgum.reporting import notebook as _notebook  # noqa: F401  It gives models their display.
from bayesgum.reporting import plots
from bayesgum.reporting.export import export
from bayesgum.reporting.report.page import report
from bayesgum.results.compact import Compact, compact, from_compact
from bayesgum.results.result import Result
from bayesgum.results.storage import load
from bayesgum.version import __version__

__all__ = [
    "BayesGumError",
    "BayesGumWarning",
    "Compact",
    "Model",
    "NotApplicableError",
    "Quantity",
    "Result",
    "__version__",
    "arcsine",
    "asymmetric",
    "beta",
    "budget",
    "calibration",
    "cauchy",
    "certificate",
    "characterise",
    "compact",
    "compare",
    "conformity",
    "consensus",
    "constant",
    "convolution",
    "counts",
    "curvilinear_trapezoid",
    "decide",
    "diagnose",
    "exponential",
    "export",
    "external",
    "from_compact",
    "from_samples",
    "from_scipy",
    "gamma",
    "gum",
    "half_cauchy",
    "half_normal",
    "half_student_t",
    "independence_step",
    "inverse_gamma",
    "joint_readings",
    "laplace",
    "likelihood",
    "load",
    "load_model",
    "lognormal",
    "max_entropy",
    "monte_carlo",
    "multivariate_normal",
    "normal",
    "observe",
    "plots",
    "posterior",
    "prior_predictive",
    "prior_sensitivity",
    "read_table",
    "readings",
    "rectangular",
    "report",
    "resolution",
    "risks",
    "solve",
    "specification",
    "student_t",
    "to_pymc",
    "trapezoidal",
    "triangular",
    "truncated_normal",
    "unknown",
    "unknown_scale",
    "validate",
    "weibull",
]
