"""The work of `Result.residuals`: how far each reading lies from the fit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, NotApplicableError, suggestion
from bayesgum.graph.quantity import Quantity
from bayesgum.model.foreign import require_known_model
from bayesgum.model.likelihoods.normal_laplace import NormalLaplace
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.results import access
from bayesgum.results.layout import Layout
from bayesgum.results.predictive import evaluate_at_draws, name_readings

if TYPE_CHECKING:
    import pandas as pd

#: A mean over draws takes about this many numbers, but no fewer draws than the second.
_MAX_NUMBERS, _MIN_DRAWS = 10**7, 400


def choose_observations(model: Model, name: Any, place: str) -> list[Observation]:
    """Return the observation of this `name`, or else all those that have values."""
    require_known_model(model, place)
    known = {str(o.name): o for o in model.observations}
    name = getattr(name, "name", name)
    if not known:
        raise BayesGumError(f"{place}: the model has no observations. Give the result of a fit.")
    if name is not None and (not isinstance(name, str) or name not in known):
        raise BayesGumError(
            f"{place}: the model has no such observation. {suggestion(str(name), known)}"
        )
    chosen = [o for o in known.values() if name in (None, o.name) and o.likelihood.has_values]
    if not chosen:
        raise NotApplicableError(
            f"{place}: an observation that is given by its log density has no values to set beside "
            "the fit. State the readings with observe."
        )
    return chosen


def estimate_function(result: Any, quantity: Quantity) -> Array:
    """Return the value of a function of the result's inputs: its mean, if there are draws."""
    if quantity.is_constant:
        return np.asarray(quantity.detail)
    if result.method == "gum":
        values, entries = access.get_gum_arrays(result)[0], Layout(result.model).entries
        draws = {name: values[e.rows].reshape((*e.shape, 1, 1)) for name, e in entries.items()}
    else:
        wanted = max(_MAX_NUMBERS // quantity.size, _MIN_DRAWS)
        draws = access.split_chains(result, math.ceil(access.get_draws(result).shape[1] / wanted))
    values = evaluate_at_draws(result.model, draws, quantity)
    # Far draws would decide the mean, as they do for a Student t with few degrees of freedom.
    return (np.median if getattr(result, "unsettled", ()) else np.mean)(values, axis=(-2, -1))


def compare_readings(result: Any, o: Observation) -> tuple[Array, Array]:
    """Return the fitted value of each reading, and the u of a reading there; NaN if it has none."""
    prediction, spread, dof = (estimate_function(result, part) for part in o.parts)
    likelihood = (
        o.likelihood if o.likelihood.supports("standard_uncertainty") else o.likelihood.plain
    )
    u: Any = np.nan
    with np.errstate(all="ignore"):
        if likelihood.supports("standard_uncertainty"):
            u = likelihood.standard_uncertainty(prediction, spread)
        elif likelihood.is_sample_sd:
            u = prediction / np.sqrt(2 * dof)
        elif isinstance(likelihood, NormalLaplace):
            u = np.hypot(spread, dof)
    fitted, u = (
        np.broadcast_to(x, o.values.shape).ravel()
        for x in (likelihood.centre(prediction, spread), u)
    )
    return fitted, u


def tabulate_residuals(result: Any, observation: Any) -> pd.DataFrame:
    """Do the work of `Result.residuals`."""
    import pandas as pd

    tables = []
    for o in choose_observations(result.model, observation, "residuals"):
        fitted, u = compare_readings(result, o)
        residual = np.where(o.is_censored.ravel(), np.nan, o.values.ravel() - fitted)
        with np.errstate(all="ignore"):
            normalised = np.where(residual == 0, 0.0, residual / u)
        columns = {
            "observed": o.values.ravel(),
            "fitted": fitted,
            "residual": residual,
            "normalised": normalised,
        }
        tables.append(pd.DataFrame(columns, pd.Index(name_readings(o), name="reading")))
    return pd.concat(tables)
