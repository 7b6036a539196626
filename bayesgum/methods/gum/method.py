"""`gum`."""

from __future__ import annotations

from bayesgum._util.arguments import checked_call, switch, whole_number
from bayesgum.errors import BayesGumError, NotApplicableError
from bayesgum.methods.checks import (
    crossed_bounds,
    input_notes,
    refuse_hierarchy,
    require_determined,
)
from bayesgum.methods.gum.estimation import estimate
from bayesgum.methods.gum.propagation import dof_caveats, propagate
from bayesgum.methods.stages import by_moments
from bayesgum.model.canonical import canonicalise
from bayesgum.model.model import Model, require_model
from bayesgum.results.gum import GumResult
from bayesgum.results.warning import emit_warnings


@checked_call
def gum(model: Model, *, order: int = 1, adjust: bool = True, moments: bool = False) -> GumResult:
    """Evaluate `model` by the law of propagation; with observations, by generalised least squares.

    Parameters
    ----------
    order : int
        2 adds the higher-order terms of GUM 5.1.2, which hold for Gaussian inputs.
    adjust : bool
        Whether the fit may move measured inputs (NPL equation 9.28), or holds them and
        propagates their uncertainty (9.29).
    moments : bool
        Take each input's expectation and standard deviation from its distribution, with infinite
        degrees of freedom (JCGM 102, 9.4.2.5), in place of the GUM's s/√n and its like.

    >>> import bayesgum as bg
    >>> bg.gum(bg.Model({"y": bg.normal("a", 1, 0.3) + bg.normal("b", 2, 0.4)}))["y"]
    y = 3.00, u = 0.50
    """
    result = evaluate(model, order, adjust, moments)
    emit_warnings(result.warnings)
    return result


def evaluate(model: Model, order: int = 1, adjust: bool = True, moments: bool = False) -> GumResult:
    """`gum`, without raising the warnings."""
    require_model(model, "gum")
    adjust, moments = switch(adjust, "adjust"), switch(moments, "moments")
    if whole_number(order, "order", 1) > 2:
        raise BayesGumError(f"order: got {order}. Give 1 or 2.")
    require_determined(model, priors=False)
    refuse_hierarchy(model.inputs.values(), "posterior" if model.observations else "monte_carlo")
    if model.observations and order == 2:
        raise NotApplicableError(
            "order=2 is for measurement equations. With observations, use monte_carlo or posterior."
        )
    simple = canonicalise(
        model, sampled=False, priors=False, moments=moments, stand_ins=by_moments(model)
    )
    if model.observations:
        result = estimate(model, simple, adjust, moments)
    else:
        result = propagate(model, simple, int(order), moments)
    result.moments = moments
    caveats = [] if moments else dof_caveats(model)
    result.warnings = (*input_notes(model), *caveats, *result.warnings, *crossed_bounds(result))
    return result
