"""The arguments that plots share: which results, which of their elements, and how many draws.

`plot` is the name of the calling function, for error messages.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.results import access
from bayesgum.results.display import METHOD_LABELS
from bayesgum.results.result import Result
from bayesgum.summaries import intervals

#: More panels than this would be too small to read, even if they are asked for by name.
_MAX_PANELS = 36
#: Laying out an axis squares its range, which overflows a little beyond this.
_MAX_U = 1e150


def list_results(results: Any) -> list[Any]:
    """Return the values of a mapping, the items of a list, or else one item, as a list."""
    if isinstance(results, Mapping):
        return list(results.values())
    return list(results) if isinstance(results, list | tuple) else [results]


def label_results(results: Any, plot: str) -> dict[str, Any]:
    """Return results by their labels in a legend: the user's own, or else the methods' names."""
    listed = list_results(results)
    if not listed or not all(isinstance(result, Result) for result in listed):
        raise BayesGumError(
            f"plots.{plot}: give a result of gum, monte_carlo or posterior, or a list of them."
        )
    if isinstance(results, Mapping):
        return {str(label): result for label, result in results.items()}
    labelled: dict[str, Any] = {}
    for index, result in enumerate(listed, start=1):
        label = METHOD_LABELS[result.method]
        if result.method == "gum" and result.order == 2:
            label += ", order 2"
        if result.method == "posterior" and not result.trusted:
            label += " (NOT CONVERGED)"
        labelled[f"{label} ({index})" if label in labelled else label] = result
    return labelled


def require_result(result: Any, plot: str, method: str | None = None) -> Any:
    """Return `result` if it is a single result, and of `method` if that is given."""
    if not isinstance(result, Result) or method not in (None, result.method):
        wanted = method or " or ".join(METHOD_LABELS)
        raise BayesGumError(f"plots.{plot}: give one result of {wanted}.")
    return result


def choose_elements(
    result: Any, names: Any, plot: str, method: str | None = None, count: int = 6
) -> list[str]:
    """Return the elements that `names` ask for, or else the first `count` uncertain measurands."""
    require_result(result, plot, method)
    if names is None:
        measurands = access.list_elements(result, result.model.measurands)
        chosen = list(itertools.islice((name for name in measurands if result[name].u > 0), count))
    else:
        listed = names if isinstance(names, list | tuple) else [names]
        chosen = access.list_elements(result, (str(getattr(x, "name", x)) for x in listed))
    if not 0 < len(chosen) <= (limit := max(count, _MAX_PANELS)):
        raise BayesGumError(
            f"plots.{plot}: there are {len(chosen)} uncertain quantities to plot. Name from 1 to "
            f"{limit}."
        )
    if result.method != "convolution" and not all(result[name].u < _MAX_U for name in chosen):
        raise BayesGumError(
            f"plots.{plot}: the draws ran off towards infinity. See the result's warnings."
        )
    return chosen


def thin_draws(result: Any, names: list[str], count: int) -> Array:
    """Return a row of at most `count` draws for each of the named elements."""
    draws = access.get_draws(result)
    return np.array([intervals.thin(draws[i], count) for i in access.find_rows(result, names)])
