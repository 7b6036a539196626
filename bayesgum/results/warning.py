"""Warnings that stay with a result."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

from bayesgum._util.text import sanitise_text
from bayesgum.errors import BayesGumWarning

#: These say how a result is best read or stored, or doubt only its u. The rest, and any code that
#: is added, doubt the distribution itself.
_NOT_OF_DISTRIBUTION = frozenset("binned multimodal no_variance not_stabilised unsettled".split())


@dataclass(frozen=True)
class ResultWarning:
    """A reason to doubt a result, as kept in ``result.warnings``.

    Attributes
    ----------
    code : str
        A short name for programs to test, such as ``"nonlinear"``. Codes never change.
    message : str
        The cause and the remedy, for people to read.

    Examples
    --------
    >>> import warnings
    >>> import bayesgum as bg
    >>> with warnings.catch_warnings(action="ignore"):
    ...     result = bg.gum(bg.Model({"y": bg.normal("x", 0, 1) ** 2}))
    >>> [warning.code for warning in result.warnings]
    ['nonlinear']
    """

    code: str
    message: str

    def __str__(self) -> str:
        return sanitise_text(f"{self.message} [{self.code}]")


def carry_warnings(found: Iterable[ResultWarning], preface: str) -> tuple[ResultWarning, ...]:
    """Select the warnings that hold for anything made from a distribution, and add a `preface`."""
    return tuple(
        ResultWarning(warning.code, f"{preface} {warning.message}")
        for warning in found
        if warning.code not in _NOT_OF_DISTRIBUTION
    )


def emit_warnings(found: Iterable[ResultWarning], depth: int = 4) -> None:
    """Issue each warning as a `BayesGumWarning` that points at the user's line.

    Call this directly from a public function that is decorated with `checked_call`. The stack
    level skips exactly this function, that one and its wrapper; without one, `depth` is 3.
    """
    for warning in found:
        warnings.warn(str(warning), BayesGumWarning, stacklevel=depth)
