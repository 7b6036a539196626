"""`compare`: rival models of the same readings, by leave-one-out cross-validation."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.process_state import filter_warnings
from bayesgum.analysis.predictive.groups import format_label, read_labels
from bayesgum.analysis.predictive.leave_out import leave_out, smooth_weights, thin_draws
from bayesgum.errors import BayesGumError, listing
from bayesgum.model.foreign import require_known_model
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.results.diagnostics import MAX_PARETO_K
from bayesgum.results.predictive import name_readings
from bayesgum.results.sampled import PosteriorResult
from bayesgum.results.warning import ResultWarning, emit_warnings

if TYPE_CHECKING:
    import pandas as pd

#: A smaller difference in elpd is negligible, and its standard error unreliable (Sivula and others
#: 2020). A larger one counts if it is also this many of its standard errors.
_MIN_DIFFERENCE, _MIN_STANDARD_ERRORS = 4, 2
#: Under noise with hard limits, leaving out the readings that pin an unknown would widen its range,
#: which no reweighting shows. This is our allowance for that in elpd, for each unknown.
_BIAS_OF_HARD_LIMITS = 2
#: Above this Pareto k the weights seem to have no mean, and the draws set no limit to the error.
_MAX_BOUNDED_K = 1


def require_converged_posterior(result: Any, place: str) -> PosteriorResult:
    """Return `result`, unless it is no posterior of a known model, or did not converge."""
    if not isinstance(result, PosteriorResult):
        raise BayesGumError(
            f"{place}: got {type(result).__name__}. Give the result of posterior()."
        )
    require_known_model(result.model, place)
    if not result.trusted:
        raise BayesGumError(
            f"{place}: the posterior did not converge. Mend that first: "
            f"{result.diagnostics.reasons[0]}"
        )
    return result


def list_scored(model: Model) -> list[Observation]:
    """Return the observations that test a model: not a calibration's samples, or a consensus's u.

    Each of those has an unknown to itself, which leaving it out would leave to its prior.
    """
    skipped = {f"y_{name}" for name in model.inputs} if model.curve is not None else set()
    skipped |= {"u"} if "consensus" in model.notes else set()
    return [o for o in model.observations if o.name not in skipped]


def number_readings(model: Model, groups: Array | None = None) -> Array:
    """Give each scored reading its number in `groups`, or one of its own, and the others −1."""
    scored = list_scored(model)
    is_scored = np.concatenate([np.full(o.values.size, o in scored) for o in model.observations])
    numbers = np.full(len(is_scored), -1)
    numbers[is_scored] = np.arange(is_scored.sum()) if groups is None else groups
    return numbers


@checked_call
def compare(results: Mapping[str, PosteriorResult], *, by: Any = None) -> pd.DataFrame:
    """Rank rival models of the same readings by leave-one-out cross-validation.

    ArviZ estimates how well each model predicts a reading that is left out, by Pareto-smoothed
    importance sampling (PSIS-LOO; Vehtari, Gelman and Gabry 2017). Normal and flat effects that
    enter linearly are integrated out first, so a hierarchy scores the same however it is written.

    Parameters
    ----------
    results : mapping of str to PosteriorResult
        Two or more converged posteriors, by name. Their models must observe the same values, in
        the same order and unit, and censored or rounded alike. Of a calibration, only the standards
        are scored.
    by : array_like or str, optional
        The label of each reading's group, or the name of a constant that holds them. Whole groups
        are then left out, which asks how well a new laboratory or batch would be predicted.

    Returns
    -------
    pandas.DataFrame
        ArviZ's table, with the best model first; ``elpd`` is the expected log predictive density.
        Three columns are ours. ``difference`` is the best elpd less this one, and ArviZ's ``dse``
        its standard error. ``pareto_k`` is the greatest among the readings. ``verdict`` is "best",
        "tie" or "worse", or "unreliable" if the approximation fails where that could matter.
        A model is still "worse" if it loses when the best one's doubtful readings are scored at
        their least favourable draw, provided that their k is at most 1.

    Warns
    -----
    BayesGumWarning
        If a reading is so influential that leaving it out cannot be approximated.

    Notes
    -----
    Effects are integrated out of independent normal or lognormal readings. With other noise or
    constraints, a reading or group that has an effect of its own usually gives a high k.

    The stated u of a consensus are not scored, nor a reading that alone determines a flat unknown,
    nor an exact constraint. The density of a `likelihood` must be normalised, with one term for
    each reading. `by` can cut groups from at most 1,000 correlated readings; whole AR(1) series may
    be of any length.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> x = np.linspace(1, 2, 30)
    >>> y = x + 0.1 * np.sin(40 * x)
    >>> def fit(prediction):
    ...     model = bg.Model(observations=[bg.observe(prediction, y, u=0.3)])
    ...     return bg.posterior(model, draws=1000, seed=1)
    >>> a = bg.unknown("a", 1)
    >>> list(bg.compare({"constant": fit(a), "proportional": fit(a * x)}).index)
    ['proportional', 'constant']
    """
    from scipy.special import logsumexp

    if not isinstance(results, Mapping) or len(results) < 2:
        raise BayesGumError(
            'compare: give two or more posteriors by name, such as {"line": a, "curve": b}.'
        )
    models = {n: require_converged_posterior(x, f"compare: {n}").model for n, x in results.items()}
    _require_same_readings(models)
    groups, labels = _parse_groups(by, list(models.values()))
    densities, lppd = {}, {}
    for name, model in models.items():
        numbers = number_readings(model, groups)
        with np.errstate(all="ignore"):
            densities[name], fitted, _ = leave_out(
                model, thin_draws(results[name], numbers), numbers
            )
        lppd[name] = logsumexp(fitted, axis=1) - np.log(fitted.shape[1])
    is_open = np.array([np.isnan(x).any(axis=1) for x in densities.values()])
    kept = ~is_open.any(axis=0)
    if kept.sum() < 2:
        raise BayesGumError(
            f"compare: without {listing(labels[~kept]) or 'one'}, the other readings do not "
            "determine a prediction, so too few are left to score. Give the unknowns proper "
            "priors, or leave out smaller groups."
        )
    messages = []
    if (skipped := ~kept & ~is_open.all(axis=0)).any():
        messages.append(
            f"No model is scored on {listing(labels[skipped])}, which some cannot predict from the "
            "other readings. That favours those models. Give their unknowns proper priors."
        )
    table, k, excess = _tabulate({name: x[kept] for name, x in densities.items()})
    table["p"] = [lppd[name][kept].sum() - table.loc[name, "elpd"] for name in table.index]
    messages += _judge(table, k, excess, labels[kept], models)
    emit_warnings([ResultWarning("influential_readings", " ".join(messages))] if messages else [])
    return table


def _require_same_readings(models: Mapping[str, Model]) -> None:
    """Refuse models whose likelihoods are not of the same events, and so not on one scale."""
    known: Array | None = None
    for name, model in models.items():
        columns = []
        for o in list_scored(model):
            values = o.values if o.likelihood.has_values else np.full(o.values.shape, np.nan)
            # An interval is told by its upper end, as its lower may be that of the support.
            low, high = o.ends
            upper = np.where(low == high, values, high)
            columns.append(np.array([values, upper]).reshape(2, -1))
        own = np.hstack(columns)
        known = own if known is None else known
        differs = own.shape != known.shape or (
            (own != known) & ~np.isnan(own) & ~np.isnan(known)
        ).any(1)
        if np.ravel(differs)[0]:
            raise BayesGumError(
                f"compare: {name} has other readings than the first model. Observe the same "
                "values, in one order and unit."
            )
        if np.any(differs):
            raise BayesGumError(
                f"compare: the readings of {name} are censored or rounded otherwise than those of "
                "the first model, and a probability cannot be compared with a density. Give all "
                "models the same censored and resolution."
            )
        known = np.where(np.isnan(known), own, known)


def _parse_groups(by: Any, models: list[Model]) -> tuple[Array | None, Array]:
    """Number the group of each scored reading from 0. Also return each group's name."""
    import pandas as pd

    scored = list_scored(models[0])
    if by is None:
        return None, np.array([name for o in scored for name in name_readings(o)])
    labels = read_labels(by, models, scored, "compare: by")
    numbers, names = pd.factorize(labels)
    if len(names) < 2:
        raise BayesGumError("compare: by makes one group of all the readings. Give two or more.")
    return numbers, np.array([f"the group {format_label(name)}" for name in names])


def _tabulate(densities: Mapping[str, Array]) -> tuple[pd.DataFrame, dict[str, Array], float]:
    """Return ArviZ's table from the log densities by group and draw, and the groups' Pareto k.

    Also return by how much the best model's elpd may be too high.
    """
    import arviz_base
    import arviz_stats
    from scipy.special import logsumexp

    smoothed = {name: smooth_weights(x) for name, x in densities.items()}
    elpd = {name: logsumexp(x + smoothed[name][0], axis=1) for name, x in densities.items()}
    # Stacking takes exponentials, which would overflow for a large group. This offset cancels.
    offset = np.max(list(elpd.values()), axis=0)
    estimates = {}
    with np.errstate(all="ignore"), filter_warnings("ignore"):  # Our own warning follows.
        for name, (log_weights, k) in smoothed.items():
            terms = densities[name].T[None] - offset
            tree = arviz_base.from_dict({"log_likelihood": {"readings": terms}})
            like = tree["log_likelihood"].to_dataset()["readings"]
            estimates[name] = arviz_stats.loo(
                tree,
                pointwise=True,
                reff=1.0,
                log_weights=like.copy(data=log_weights.T[None]),
                pareto_k=like.isel(chain=0, draw=0, drop=True).copy(data=k),
            )
        # ArviZ 1 rounds the table unless told not to; earlier releases lack the option.
        rounds = "round_to" in inspect.signature(arviz_stats.compare).parameters
        table = arviz_stats.compare(estimates, **({"round_to": "none"} if rounds else {}))
    table["elpd"] = [elpd[name].sum() for name in table.index]
    table["se"] = [np.sqrt(len(offset) * elpd[name].var()) for name in table.index]
    shapes, best = {name: k for name, (_, k) in smoothed.items()}, table.index[0]
    return table, shapes, _bound_excess(densities[best], elpd[best], shapes[best])


def _bound_excess(log_density: Array, elpd: Array, k: Array) -> float:
    """Return what elpd would lose if each group with a high k were scored at its worst draw.

    A group's score is a mean of its density, under weights that favour the low densities. Putting
    all the weight on the lowest is our own, cautious allowance for weights that are not known.
    """
    losses = np.where(k > _MAX_BOUNDED_K, np.inf, elpd - log_density.min(axis=1))
    return float(losses[k > MAX_PARETO_K].sum())


def _judge(
    table: pd.DataFrame,
    k: Mapping[str, Array],
    excess: float,
    labels: Array,
    models: Mapping[str, Model],
) -> list[str]:
    """Add our own columns to the table, and return the reasons to doubt it."""
    table["difference"] = table["elpd"].max() - table["elpd"]
    table["pareto_k"] = [k[name].max() for name in table.index]
    margin = np.maximum(_MIN_DIFFERENCE, _MIN_STANDARD_ERRORS * table["dse"])
    is_worse, best = table["difference"] - excess > margin, table.index[0]
    # A failed approximation makes elpd too high. So a model that loses even so is truly worse.
    is_doubtful = table["pareto_k"] > MAX_PARETO_K
    messages = [
        f"In {name}, leaving out {listing(labels[k[name] > MAX_PARETO_K], most=4)} cannot be "
        f"approximated (Pareto k above {MAX_PARETO_K}), so elpd is too high."
        for name in table.index[is_doubtful]
    ]
    if any(o.likelihood.has_hard_limits for o in models[best].observations):
        bias = _BIAS_OF_HARD_LIMITS * sum(q.size for q in models[best].named.values())
        if (is_close := is_worse & (table["difference"] - excess - bias <= margin)).any():
            is_doubtful[best], is_worse = True, is_worse & ~is_close
            messages.append(f"In {best}, the noise has hard limits, so elpd is a little too high.")
    verdicts = np.where(
        is_worse, "worse", np.where(is_doubtful | is_doubtful[best], "unreliable", "tie")
    )
    if is_worse.iloc[1:].all():
        verdicts[0] = "best"
    table["verdict"] = verdicts
    advice = (
        "Treat a close ranking as a tie."
        if "unreliable" in verdicts
        else "The verdicts hold even so."
    )
    return [*messages, advice] if messages else []
