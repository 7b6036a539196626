"""The budgets that the command and the report show for an evaluation."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from bayesgum.analysis.budget.method import Budgets
from bayesgum.analysis.budget.sampled import Effort, Sampling
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.errors import BayesGumError
from bayesgum.methods.checks import is_quick

#: Several budgets are made, so each gets a few tenths of a second for its sampled columns.
_SAMPLING = Sampling(effort=Effort(trials=2**13, operations=10**8))
#: If more elements than this contribute to a scalar, each vector input has one row for them all.
_MAX_ELEMENTS = 30
#: A table of points with more columns than this would not fit a page, and is given by source.
_MAX_COLUMNS = 12


def list_budgets(evaluation: Evaluation, names: Iterable[str]) -> dict[str, Any]:
    """Tabulate the budget of each of these scalars, elements or vectors, in a readable size."""
    model, gum = evaluation.model, evaluation.results.get("gum")
    quick = is_quick([*model.reported.values(), *(q for o in model.observations for q in o.parts)])
    if gum is None and not quick:
        raise BayesGumError("it would run the external function again. Add the GUM result.")
    budgets = Budgets(model if gum is None else gum, evaluation.p, evaluation.k)
    frames = {}
    for name in names:
        if evaluation.best[name].shape:
            for by in ("input", "source", "type"):
                frame = budgets.tabulate(name, by, None)
                if frame.any().sum() <= _MAX_COLUMNS:
                    break
        else:
            rows = budgets.tabulate(name, None, None)
            grouping = "input" if (rows["contribution"] > 0).sum() > _MAX_ELEMENTS else None
            frame = budgets.tabulate(name, grouping, _SAMPLING if quick else None)
        if gum is not None:
            frame.attrs["warnings"] = []  # They are shown with that result.
        frames[name] = frame
    return frames
