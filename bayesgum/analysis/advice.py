"""The words of a verdict: what to quote, and how the GUM result compares with sampling.

Only `recommend` tells the user what to do, so that no output can give two contrary instructions.
"""

from __future__ import annotations

import math
from typing import Any

from bayesgum._util.arrays import Array
from bayesgum.analysis.agreement import (
    find_failures,
    has_points,
    judge_rows,
    list_compared_elements,
)
from bayesgum.errors import listing
from bayesgum.results import access
from bayesgum.results.gum import GumResult
from bayesgum.summaries.moments import relative_error_of_u
from bayesgum.summaries.rounding import format_measurement

_SOURCES = {
    "monte_carlo": "Monte Carlo",
    "convolution": "convolution",
    "posterior": "the posterior",
}
_FAULTS_OF_U = {"no_variance": "does not exist", "unsettled": "has not settled"}
#: A sampled u is said to differ only by this many of its standard errors beyond the tolerance.
_U_ERRORS = 3


def recommend(result: Any, validation: Any = None) -> str:
    """Say what to quote, given the result of the method that assumes least and any validation."""
    if result.method == "gum":
        return "No other method has checked this linearised result."
    source = _SOURCES[result.method]
    if not result.trusted:
        fault = "converge" if result.method == "posterior" else "stabilise"
        return f"Do not use this result: {source} did not {fault}."
    if result.method == "monte_carlo" and result.model.observations:
        return "Monte Carlo has not been checked against the posterior, from which it can differ."
    sampled = [result, validation.reference] if validation else [result]
    flagged = {name for each in sampled for name in each.unsettled}
    names = access.list_elements(result, result.model.measurands)
    if unsettled := [name for name in names if name in flagged]:
        codes = {warning.code for each in sampled for warning in each.warnings}
        fault = " or ".join(words for code, words in _FAULTS_OF_U.items() if code in codes)
        reason = f"the u of {listing(unsettled)} {fault} there"
        if unsettled == names:
            return f"Quote the interval from {source}: {reason}."
        only = f"Quote the interval alone for {listing(unsettled)}"
        return f"Report the result from {source}. {only}: {reason}."
    if validation and validation.passed and not describe_exception(validation):
        return f"Report the result from {source} or the GUM result: either may be used."
    if validation and has_points(validation.gum) and judge_rows(validation._ends)[0]:
        return (
            f"Report the result from {source}. Point by point, the GUM intervals may be used too."
        )
    return f"Report the result from {source}."


def describe_validation(validation: Any) -> str:
    """State the verdict of a `Validation`, and the size of the largest difference."""
    other = _SOURCES[validation.reference.method]
    digits, held = validation.digits, validation.digits_held
    test = f"against {other} at {digits} significant digit{'s' * (digits > 1)} of u"
    if validation.passed:
        if exception := describe_exception(validation):
            return f"The GUM result is validated {test}, but {exception}."
        return f"The GUM result is validated {test}."
    if not validation.reference.trusted:
        return f"The GUM result cannot be validated, because {other} did not settle."
    if validation.passed is None:
        so_far = f" The GUM result holds at {held}." if held else ""
        undecided = f"Validation {test} is undecided: sampling error still hides the verdict."
        return undecided + so_far + _describe_points(validation)
    fewer = f", but holds at {held}" if held else ", nor at fewer" if digits > 1 else ""
    worst, *others = find_failures(validation.numbers)
    rest = listing((validation.figures[row] for row in others), most=3) if others else ""
    return (
        f"The GUM result is NOT validated {test}{fewer}: {validation.figures[worst]} differs by "
        f"{_describe_difference(validation.gum, validation.numbers, worst)}."
        + (f" They also differ in {rest}." if rest else "")
        + _describe_points(validation)
    )


def _describe_points(validation: Any) -> str:
    """Judge each point by its own interval (NPL chapter 8), as a certificate states it."""
    if not has_points(validation.gum):
        return ""
    gum, ends = validation.gum, validation._ends
    names, start = list_compared_elements(gum), " That judges the points jointly. One at a time,"
    if rows := find_failures(ends):
        failed = [access.get_caption(gum, names[i]) for i in sorted({row // 2 for row in rows})]
        return (
            f"{start} the intervals of {len(failed)} of {len(names)} differ "
            f"({listing(failed, most=3)}), the worst by {_describe_difference(gum, ends, rows[0])}."
        )
    if judge_rows(ends)[0]:
        return f"{start} the intervals of all {len(names)} hold."
    return f"{start} no interval differs by more than sampling error could explain."


def _describe_difference(gum: GumResult, numbers: Array, row: int) -> str:
    """Give a row's difference and tolerance. Each element has two rows, and joint ones follow."""
    names, (difference, tolerance) = list_compared_elements(gum), numbers[row, 2:4]
    unit = share = ""
    if row // 2 < len(names):
        estimate = gum[names[row // 2]]
        unit = f" {estimate.unit}" if estimate.unit else ""
        if estimate.u:
            share = f" ({format_measurement(0, 100 * difference / estimate.u)[1]} % of u)"
    size, allowed = format_measurement(difference, tolerance or difference / 10, digits=1)
    return f"{size}{unit}{share}, where {allowed if tolerance else 0}{unit} is allowed"


def describe_exception(validation: Any) -> str:
    """Describe what differs among the figures that `passed` leaves out, or return ""."""
    gum, reference = validation.gum, validation.reference
    names = list_compared_elements(gum)
    if len(names) > 1:  # Clause 8 does not compare the intervals.
        if not (rows := find_failures(validation._ends)):
            return ""
        failed = dict.fromkeys(access.get_caption(gum, names[row // 2]) for row in rows)
        size = _describe_difference(gum, validation._ends, rows[0])
        return f"the interval of {listing(failed)} does not hold: an end differs by {size}"
    # One output is judged by its interval, which says nothing of the tails beyond it.
    (name,), tolerance = names, validation.numbers[0, 3]
    if name in reference.unsettled:
        return "only its interval"
    stated, sampled_u = gum[name], reference[name].u
    # The GUM's u is the scale of a t distribution, whose standard deviation is larger.
    sd = stated.u / math.sqrt(1 - 2 / stated.dof) if stated.dof > 2 else math.inf
    noise = _U_ERRORS * sampled_u * relative_error_of_u(access.get_draws(reference[name])[0])
    if stated.u - tolerance - noise <= sampled_u <= sd + tolerance + noise:
        return ""
    texts = format_measurement(stated.u, tolerance or sampled_u / 10, sampled_u, digits=1)
    other = _SOURCES[reference.method]
    return f"only its interval: the u of {name} is {texts[0]}, and {texts[2]} by {other}"
