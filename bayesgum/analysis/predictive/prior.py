"""`prior_predictive`: what a model expects before it has seen the readings."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, whole_number
from bayesgum._util.resources import require_memory
from bayesgum._util.streams import Stream, generator
from bayesgum.distributions import Flat, Rectangular
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import join
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.methods.execution import choose_seed
from bayesgum.model.canonical import canonicalise
from bayesgum.model.model import Model, require_model
from bayesgum.results import access
from bayesgum.results.datatree import convert_for_arviz
from bayesgum.results.monte_carlo import MonteCarloResult
from bayesgum.results.warning import ResultWarning, emit_warnings


@checked_call
def prior_predictive(model: Model, *, draws: int = 4000, seed: int | None = None) -> Any:
    """Draw the inputs from their priors, and simulate the readings that they would give.

    Parameters
    ----------
    model : Model
        A model in which every prior is proper. An `unknown` between two limits is.
    draws : int, default 4000
        The number of draws.
    seed : int, optional
        Fixes the draws.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        Whichever the installed ArviZ takes. The group ``prior`` has the outputs and inputs, and
        ``prior_predictive`` and ``observed_data`` each observation, unless `likelihood` stated it.

    Warns
    -----
    BayesGumWarning
        If the priors allow values at which a prediction is undefined or impossible.

    Examples
    --------
    >>> import bayesgum as bg
    >>> mu = bg.normal("mu", 10, 3, prior=True)
    >>> model = bg.Model(observations=[bg.observe(mu, [10.1, 9.9], u=4, name="y")])
    >>> round(float(bg.prior_predictive(model, seed=1)["prior_predictive"]["y"].std()))
    5
    """
    require_model(model, "prior_predictive")
    count, seed = whole_number(draws, "draws", 1), choose_seed(seed)
    canonical = canonicalise(model).rewrite_inputs(_bound_flat)
    if improper := [item.name for item in canonical.inputs if not item.distribution.proper]:
        raise BayesGumError(
            f"prior_predictive: the prior of {listing(improper)} is improper, so nothing can be "
            f"drawn from it. Give a distribution, as model.replace({improper[0]}=...) does."
        )
    observations = [o for o in canonical.observations if o.likelihood.supports("simulate")]
    reported = list(canonical.reported.values())
    sampler = Sampler([*reported, *(part for o in observations for part in o.parts)])
    width = sampler.program.width + sum(o.values.size for o in observations)
    require_memory(width * count, f"prior_predictive: {count:,} draws", "Ask for fewer.")
    rng = generator(seed, Stream.PREDICTIVE)
    values = sampler(rng, count)
    drawn = join(values[: len(reported)], reported, (count,))
    result = MonteCarloResult(model, [], draws=drawn, seed=seed, trials=count)
    prior, simulated, parts = access.split_chains(result), {}, iter(values[len(reported) :])
    for o in observations:
        prediction, spread, dof = (next(parts) for _ in o.parts)
        with np.errstate(all="ignore"):
            readings = o.likelihood.simulate(rng, prediction, spread, dof, (*o.values.shape, count))
        # A negative standard deviation would pass for a positive one.
        simulated[str(o.name)] = np.where(spread >= 0, readings, np.nan)[..., None, :]
    invalid = [name for name, x in [*prior.items(), *simulated.items()] if not np.isfinite(x).all()]
    if invalid:
        message = (
            f"At some draws from the priors, {listing(invalid)} is undefined or infinite. Those "
            "draws are kept as they are. Give priors that exclude such values."
        )
        emit_warnings([ResultWarning("invalid_trials", message)])
    tree = access.build_datatree(result, {"posterior": prior, "posterior_predictive": simulated})
    groups = {
        name.replace("posterior", "prior"): x.to_dataset() for name, x in tree.children.items()
    }
    return convert_for_arviz(type(tree).from_dict({name: x for name, x in groups.items() if x}))


def _bound_flat(item: Input) -> Input:
    """Make a flat prior between two limits the rectangular distribution that it is."""
    if item.family is Flat and np.isfinite(np.subtract(*item.distribution.support())).all():
        item.family = Rectangular
    return item
