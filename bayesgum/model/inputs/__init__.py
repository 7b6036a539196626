"""The constructors of inputs."""

from collections.abc import Callable
from typing import Any

from bayesgum.model.inputs import empirical, joint, parametric, unknowns

#: By the name that a model file gives as `distribution`.
CONSTRUCTORS: dict[str, Callable[..., Any]] = {
    constructor.__name__: constructor
    for constructor in (
        parametric.normal,
        parametric.student_t,
        parametric.certificate,
        parametric.rectangular,
        parametric.triangular,
        parametric.arcsine,
        parametric.trapezoidal,
        parametric.curvilinear_trapezoid,
        parametric.exponential,
        parametric.counts,
        parametric.gamma,
        parametric.inverse_gamma,
        parametric.lognormal,
        parametric.truncated_normal,
        parametric.half_normal,
        parametric.half_cauchy,
        parametric.max_entropy,
        empirical.readings,
        empirical.from_samples,
        empirical.from_scipy,
        joint.joint_readings,
        joint.multivariate_normal,
        unknowns.unknown,
        unknowns.unknown_scale,
    )
}
