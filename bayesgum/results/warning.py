"""Warnings that stay with a result."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

from bayesgum.errors import BayesGumWarning


@dataclass(frozen=True)
class ResultWarning:
    """A stable `code` for programs, and a `message` with cause and remedy for people."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"


def announce(found: Iterable[ResultWarning]) -> None:
    """Raise each as a `BayesGumWarning` at the line that called the public function."""
    for warning in found:
        warnings.warn(str(warning), BayesGumWarning, stacklevel=4)
