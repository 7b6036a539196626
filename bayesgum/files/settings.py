"""The options of a run, as the command line and a file's [settings] both give them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from bayesgum._util.arguments import one_of, switch, whole_number
from bayesgum.analysis.decision.rules import check_multiplier, check_rule
from bayesgum.analysis.evaluation import METHODS
from bayesgum.errors import BayesGumError
from bayesgum.files.checks import check_keys
from bayesgum.methods.monte_carlo.method import check_digits, check_trials
from bayesgum.methods.monte_carlo.schedule import DESIGNS
from bayesgum.methods.posterior.method import (
    SAMPLERS,
    check_chains,
    check_target_accept,
    check_time_limit,
)
from bayesgum.summaries.intervals import check_coverage_factor, check_probability


def _parse_methods(value: Any, name: str) -> list[str]:
    """Accept one method or a list of them, and return them in the order in which they run."""
    listed = value if isinstance(value, list) and value else [value]
    chosen = {one_of(str(x).lower().replace("-", "_"), name, METHODS) for x in listed}
    return [method for method in METHODS if method in chosen]


def _parse_order(value: Any, name: str) -> int:
    if whole_number(value, name, 1) > 2:
        raise BayesGumError(f"{name}: got {value}. Give 1 or 2.")
    return int(value)


#: For each setting, a function of its value and its name that checks and converts the value.
SETTINGS: dict[str, Callable[[Any, str], Any]] = {
    "method": _parse_methods,
    "trials": lambda value, name: check_trials(value),
    "digits": lambda value, name: check_digits(value),
    "p": check_probability,
    "k": check_coverage_factor,
    "expanded": switch,
    "rule": check_rule,
    "r": check_multiplier,
    "probability": check_probability,
    "seed": functools.partial(whole_number, least=0),
    "order": _parse_order,
    "adjust": switch,
    "moments": switch,
    "design": functools.partial(one_of, choices=DESIGNS),
    "keep_samples": switch,
    "constrained": switch,
    "on_invalid": functools.partial(one_of, choices=("raise", "drop")),
    "sampler": functools.partial(one_of, choices=SAMPLERS),
    "draws": functools.partial(whole_number, least=10),
    "chains": check_chains,
    "warmup": functools.partial(whole_number, least=0),
    "target_accept": check_target_accept,
    "time_limit": check_time_limit,
}


def parse_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Check the names and the values of the given settings, and return them converted."""
    check_keys(given, SETTINGS)
    return {key: SETTINGS[key](value, key) for key, value in given.items()}
