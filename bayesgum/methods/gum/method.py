"""The public function `gum`."""

from __future__ import annotations

from typing import Any

from bayesgum._util.arguments import checked_call, switch, whole_number
from bayesgum.errors import BayesGumError, NotApplicableError
from bayesgum.methods.checks import (
    check_bounds,
    input_warnings,
    refuse_hierarchy,
    require_determined,
)
from bayesgum.methods.constraints.elimination import eliminate_constraints
from bayesgum.methods.gum.estimation import estimate
from bayesgum.methods.gum.maximum_likelihood import estimate_by_likelihood
from bayesgum.methods.gum.propagation import check_welch_satterthwaite, propagate
from bayesgum.methods.stages import linear_stand_ins
from bayesgum.model.canonical import canonicalise
from bayesgum.model.model import Model, as_model, require_model
from bayesgum.results.gum import GumResult
from bayesgum.results.warning import emit_warnings


@checked_call
def gum(model: Any, *, order: int = 1, adjust: bool = True, moments: bool = False) -> GumResult:
    """Evaluate a model by the GUM's law of propagation of uncertainty.

    With observations, the unknowns are first fitted by generalised least squares, or by maximum
    likelihood for such readings as censored values, lifetimes and binomial counts. Derivatives are
    exact, except those of external functions. Effective degrees of freedom follow the
    Welch-Satterthwaite formula.

    Parameters
    ----------
    model : Model, Quantity or mapping
        A quantity stands for ``Model({"y": quantity})``, and a mapping for ``Model(mapping)``.
    order : {1, 2}
        2 adds the higher-order terms of GUM 5.1.2 to u. They hold for Gaussian inputs, and the
        result warns where other inputs would change them. They are not available with observations.
    adjust : bool
        Whether a fit may move measured inputs (NPL equation 9.28), or holds them at their estimates
        and propagates their uncertainty (9.29).
    moments : bool
        Take each input's expectation and standard deviation from its distribution, with infinite
        degrees of freedom (JCGM 102, 9.4.2.5), in place of the GUM's s/√n and its like.

    Returns
    -------
    Result
        It gives each quantity by name, with `value`, `u` and `dof`. After least squares, its `fit`
        has `chi_squared`, `dof` and `p_value`.

    Raises
    ------
    NotApplicableError
        If the model is a hierarchy, has no derivative at the estimates, or has observations that
        neither kind of fit suits. The message names a method that applies.

    Warns
    -----
    BayesGumWarning
        For each entry of the result's `warnings`, such as a model that is far from linear over the
        range of its inputs.

    See Also
    --------
    monte_carlo, posterior, validate, budget

    Notes
    -----
    **Least squares** weights t, Laplace and rectangular noise by its standard deviation, so t noise
    needs `dof` above 2. Of solutions that differ only in sign, it takes the signs of the starts. It
    warns in these cases:

    - Several scales compete, each from so few readings that u may be 10 % too small.
    - The fit adds 2.5 % of probability beyond a limit of a measured input or of rectangular noise.
    - Adjusted inputs explain all the scatter, so that the one unknown scale is estimated as zero.

    **Maximum likelihood** counts measured inputs as normal readings of themselves or, with
    ``adjust=False``, holds and propagates them. If the noise has an unknown size, u has n − p
    degrees of freedom, where n leaves out the values that are censored on one side; a warning comes
    if that size is 10 % too small for want of readings. The result's `fit` is None. It does not
    apply if there is no maximum, if that lies on a limit, if Laplace or rectangular noise leaves
    corners, or to over 500 unknowns and inputs.

    **A large model's** Jacobian is a sparse matrix plus one of low rank, and a large fit eliminates
    each point's own variables first, by QR. Small models use full matrices, and the two agree to
    rounding. The check of linearity compares the model with its series at 16 to 1,024 points. A
    large model without corners passes on the first 16 if no remainder reaches 5 % of u.

    References
    ----------
    JCGM 100:2008 (the GUM), clause 5 and annex G. JCGM 102:2011, clause 6. Cox and Harris (2006),
    NPL Report DEM-ES-011, section 9.14.

    Examples
    --------
    >>> import bayesgum as bg
    >>> bg.gum(bg.normal("a", 1, 0.3) + bg.normal("b", 2, 0.4))["y"]
    y = 3.00, u = 0.50

    Four readings of one unknown, each with u = 0.2:

    >>> readings = bg.observe(bg.unknown("mu"), [9.9, 10.0, 10.2, 10.3], u=0.2)
    >>> bg.gum(bg.Model(observations=[readings]))["mu"]
    mu = 10.10, u = 0.10
    """
    result = evaluate(as_model(model, "gum"), order, adjust, moments)
    emit_warnings(result.warnings)
    return result


def evaluate(model: Model, order: int = 1, adjust: bool = True, moments: bool = False) -> GumResult:
    """Do the work of `gum`, leaving its warnings in the result without emitting them."""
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
    canonical = canonicalise(
        model, sampled=False, priors=False, moments=moments, stand_ins=linear_stand_ins(model)
    )
    canonical = eliminate_constraints(canonical, moments=moments)
    if any(o.likelihood.asks_maximum_likelihood for o in model.observations):
        result = estimate_by_likelihood(model, canonical, adjust, moments)
    elif canonical.observations:
        result = estimate(model, canonical, adjust, moments)
    else:
        result = propagate(model, canonical, int(order), moments)
    result.moments = moments
    of_dof = [] if moments else check_welch_satterthwaite(result)
    result.warnings = (*input_warnings(model), *of_dof, *result.warnings, *check_bounds(result))
    return result
