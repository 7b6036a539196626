"""What a report dwells on: its leading result, its sweeps, and the points that get details.

The ranking of doubtful points is our own.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arguments import one_of
from bayesgum.analysis.evaluation import METHODS, Evaluation
from bayesgum.errors import BayesGumError, listing
from bayesgum.model.model import Model
from bayesgum.results import access
from bayesgum.results.display import METHOD_LABELS
from bayesgum.results.layout import Layout

REPORT_OPTIONS = ("names", "lead", "details")
#: Unless more are named, so many scalars get details, and so many vectors a sweep.
_MAX_SCALARS, _MAX_SWEEPS = 6, 6
#: Each vector has up to so many points in detail, and all of them together up to so many.
_POINTS_EACH, _MAX_POINTS = 3, 6
#: A vector without labels and with fewer elements, as of a line's coefficients, is not a sweep.
_MIN_SWEEP_SIZE = 4
#: Methods disagree on a point if their values or u differ by more than this share of its u. The
#: sampling error of the least useful run is about half of that.
_MAX_DISAGREEMENT = 0.1
#: A point is near a limit within this many times its u, where a guard band might reject it.
_NEAR_MARGIN = 3


class Focus(NamedTuple):
    """The choices for one report.

    `sweeps` lists the vectors that are plotted. `elements` maps each scalar or point that gets a
    plot and a budget of its own to the reason, which is empty if it needs none.
    """

    lead: Any
    sweeps: list[str]
    elements: dict[str, str]
    details: dict[str, str]


def check_options(model: Model, names: Any, lead: Any, details: Any) -> dict[str, Any]:
    """Check those options of a report that are given, and return them as plain data."""
    options: dict[str, Any] = {}
    if names is not None:
        listed = names if isinstance(names, list | tuple) else [names]
        options["names"] = [getattr(name, "name", name) for name in listed]
        try:
            Layout(model).rows(options["names"])
        except BayesGumError as error:
            raise BayesGumError(f"names: {error}") from None
    if lead is not None:
        options["lead"] = one_of(
            str(getattr(lead, "method", lead)).replace("-", "_"), "lead", METHODS
        )
    if details is not None:
        if not isinstance(details, Mapping):
            raise BayesGumError(
                f"details: got {repr(details)[:40]}. Give a text for each heading, such as "
                '"Item" for "Pressure gauge".'
            )
        options["details"] = {str(key): _format_detail(text) for key, text in details.items()}
    return options


def _format_detail(text: Any) -> str:
    return "\n".join(map(str, text)) if isinstance(text, list | tuple) else str(text)


def is_sweep(model: Model, name: str) -> bool:
    """Tell whether a reported quantity is shown as a whole, and not element by element."""
    quantity = model.reported[name]
    return quantity.size >= (2 if quantity.labels else _MIN_SWEEP_SIZE)


def choose_focus(evaluation: Evaluation, given: Mapping[str, Any]) -> Focus:
    """Apply the checked options that are `given`, and for the rest those of the model's file."""
    model, results = evaluation.model, evaluation.results
    if "lead" in given and given["lead"] not in results:
        raise BayesGumError(
            f"lead: there is no {METHOD_LABELS[given['lead']]} result. Add it, or choose from "
            f"{listing(results)}."
        )
    options = {**model.notes.get("report", {}), **given}
    lead = results.get(options.get("lead", ""), evaluation.best)
    layout, is_named = Layout(model), "names" in options
    names = [
        part for x in options.get("names", model.measurands) for part in layout.split_complex(x)
    ]
    reported = model.reported
    sweeps = [name for name in dict.fromkeys(names) if name in reported and is_sweep(model, name)]
    scalars = access.list_elements(lead, [name for name in names if name not in sweeps])
    elements = dict.fromkeys(scalars, "")
    if not is_named:
        del sweeps[_MAX_SWEEPS:]
        if len(scalars) > _MAX_SCALARS:
            elements = _pick(_rank_doubts(evaluation, lead, scalars), scalars, _MAX_SCALARS)
    for name in sweeps:
        points = access.list_elements(lead, [name])
        largest = {points[np.argmax(lead[name].u)]: "has the largest u"}
        doubts = itertools.chain(_rank_doubts(evaluation, lead, points), largest.items())
        elements |= _pick(doubts, [], min(_POINTS_EACH, math.ceil(_MAX_POINTS / len(sweeps))))
    return Focus(lead, sweeps, elements, options.get("details", {}))


def _pick(doubts: Iterator[tuple[str, str]], others: list[str], count: int) -> dict[str, str]:
    """Take the first `count` distinct elements, of those in doubt and then of the `others`."""
    chosen: dict[str, str] = {}
    for name, reason in itertools.chain(doubts, ((name, "") for name in others)):
        if len(chosen) < count:
            chosen.setdefault(name, reason)
    return chosen


def _rank_doubts(evaluation: Evaluation, lead: Any, names: list[str]) -> Iterator[tuple[str, str]]:
    """Yield the elements in doubt with their reasons: first the worst of each kind, and so on."""
    figures = [
        np.array([(result[name].value, result[name].u) for name in names]).T
        for result in (lead, *evaluation.results.values())
    ]
    value, u = figures[0]
    unlimited = (-math.inf, math.inf)
    low, high = np.array([evaluation.model.limits.get(name, unlimited) for name in names]).T
    with np.errstate(all="ignore"):
        # In units of u, and negative beyond a limit. NaN sorts last.
        margins = np.minimum(value - low, high - value) / u
        differences = np.nan_to_num(np.ptp(figures, axis=0).max(axis=0) / u)
    at_limits = [
        (
            names[i],
            f"lies {'beyond' if margins[i] < 0 else 'near' if rank else 'nearest to'} a limit",
        )
        for rank, i in enumerate(np.argsort(margins, kind="stable")[:_MAX_SCALARS])
        if margins[i] < (_NEAR_MARGIN if rank else math.inf)
    ]
    disputed = [
        (names[i], "has different results by different methods")
        for i in np.argsort(-differences, kind="stable")[:_MAX_SCALARS]
        if differences[i] > _MAX_DISAGREEMENT
    ]
    flagged = {name for x in evaluation.results.values() for name in getattr(x, "unsettled", ())}
    unsettled = [(name, "has a u that did not settle") for name in names if name in flagged]
    for rank in itertools.zip_longest(at_limits, unsettled, disputed):
        yield from filter(None, rank)
