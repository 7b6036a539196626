"""The decision rules of ILAC G8, and the checks of their options."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesgum._util.arguments import one_of
from bayesgum.errors import BayesGumError
from bayesgum.results import display
from bayesgum.results.statement import format_factor
from bayesgum.summaries.intervals import check_coverage_factor, check_probability

RULES = ("simple", "guarded", "non_binary", "probability")


def check_multiplier(r: Any, name: str = "r") -> float:
    """Return the guard band's multiplier as a float, or raise an error."""
    if isinstance(r, bool) or not isinstance(r, numbers.Real) or not math.isfinite(r):
        raise BayesGumError(f"{name}: got {r!r}. Give the guard band in units of U, such as 1.")
    return float(r)


def check_rule(rule: Any, name: str = "rule") -> str:
    """Return the name of a decision rule, which may be written with a hyphen."""
    return one_of(rule.replace("-", "_") if isinstance(rule, str) else rule, name, RULES)


@dataclass(frozen=True)
class DecisionRule:
    """The options of `decide`, under the same names. They are checked on construction."""

    rule: str = "simple"
    r: float = 1
    k: float = 2
    probability: float = 0.95

    def __post_init__(self) -> None:
        check_coverage_factor(self.k)
        check_probability(self.probability, "probability")
        if check_multiplier(self.r) < 0 and self.rule == "non_binary":
            raise BayesGumError(
                f"r: got {self.r:g}, but non_binary has a band on both sides of each limit. Give "
                "its size, or use the rule guarded."
            )

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> DecisionRule:
        """Make the rule that a run's settings state. Those that they leave out have defaults."""
        return cls(**{key: x for key, x in settings.items() if key in cls.__dataclass_fields__})

    @property
    def band(self) -> float:
        """The width of the guard band, in units of u."""
        return self.r * self.k if self.rule in ("guarded", "non_binary") else 0.0

    def __str__(self) -> str:
        if self.rule == "probability":
            return f"probability of at least {display.format_percent(self.probability)}"
        if self.rule == "simple":
            return "simple acceptance"
        kind = "guarded rejection" if self.r < 0 else "guarded acceptance"
        width = "U" if abs(self.r) == 1 else f"{abs(self.r):g} U"
        band = f"band {width}, k = {format_factor(self.k)}"
        return f"{kind if self.rule == 'guarded' else 'non-binary'}, {band}"
