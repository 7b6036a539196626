"""`independence_step`: the independence chain for use inside PyMC."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, whole_number
from bayesgum.errors import BayesGumError
from bayesgum.methods.posterior.convergence import describe_improper
from bayesgum.methods.posterior.density.problem import Problem
from bayesgum.methods.posterior.exploration.explorer import MAX_VARIABLES_WITHOUT_NUTS, Exploration
from bayesgum.methods.posterior.monitor import Monitor
from bayesgum.methods.posterior.pymc.compilation import quiet_pymc
from bayesgum.methods.posterior.pymc.export import pymc_name
from bayesgum.methods.posterior.samplers.independence import list_proposals
from bayesgum.methods.posterior.samplers.protocol import Job
from bayesgum.model.model import Model, require_model
from bayesgum.results.warning import ResultWarning, emit_warnings

#: Added terms that leave less than this share of the proposals' ESS reach beyond their tails.
_MIN_EFFICIENCY = 0.1


@checked_call
def independence_step(model: Model, *, seed: int = 0) -> Any:
    """Build the independence chain as a step method for ``pm.sample(step=...)``.

    Call it inside ``with bg.to_pymc(model):``. It updates the inputs that the observations depend
    on, and heeds any terms that you add. PyMC assigns steps to other variables as usual.

    Parameters
    ----------
    model : Model
        The model that was exported.
    seed : int
        Fixes the exploration. PyMC's ``random_seed`` fixes the draws.

    Returns
    -------
    pymc.step_methods.compound.BlockedStep

    Warns
    -----
    BayesGumWarning
        If the added terms change the posterior so much that the chain would stick.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.Model(observations=[bg.observe(bg.unknown("mu"), [10.1, 9.9], u=0.2)])
    >>> with bg.to_pymc(model):
    ...     step = bg.independence_step(model)
    >>> step.name
    'independence'
    """
    problem = Problem(require_model(model, "independence_step"), as_stated=True)
    seed = whole_number(seed, "seed", 0)
    with quiet_pymc(), np.errstate(all="ignore"):
        import pymc as pm

        from bayesgum.methods.posterior.pymc.step import IndependenceStep

        exported = pm.Model.get_context(error_if_none=False)
        names = [pymc_name(problem.canonical, item) for item in problem.inputs]
        if exported is None or not set(names) <= {variable.name for variable in exported.free_RVs}:
            raise BayesGumError(
                "independence_step: the model's variables are not in the current PyMC model. Call "
                "it inside `with bg.to_pymc(model):`."
            )
        exploration = Exploration(problem, seed, Monitor(), MAX_VARIABLES_WITHOUT_NUTS)
        if exploration.improper:
            raise BayesGumError(f"independence_step: {describe_improper(exploration.improper)}")
        if (proposal := next(list_proposals(Job(exploration, seed)), None)) is None:
            raise BayesGumError("independence_step: there are too many variables. Use NUTS.")
        values = [exported.rvs_to_values[exported[name]] for name in names]
        step = IndependenceStep(values, exploration.target, proposal, model=exported)
        efficiency = step.estimate_efficiency(exported.initial_point(random_seed=seed), seed)
    if efficiency < _MIN_EFFICIENCY:
        message = (
            "The terms that were added in PyMC move the posterior away from the proposals, which "
            f"come from the bayesgum model alone and keep {efficiency:.1%} of their efficiency. "
            "The chain will stick, and understate u. State those terms in the model, with "
            "censored= or likelihood(), or leave the step out so that PyMC uses NUTS."
        )
        emit_warnings([ResultWarning("poor_proposal", message)])
    return step
