"""Checks on the arguments of public functions, so that a slip is a `BayesGumError`."""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, TypeVar

from bayesgum.errors import BayesGumError, suggestion

P = ParamSpec("P")
R = TypeVar("R")


def checked_call(function: Callable[P, R]) -> Callable[P, R]:
    """Turn a misspelt, misplaced or missing argument into a `BayesGumError`."""
    signature = _spelt_out(function)
    accepted: set[tuple[int, frozenset[str]]] = set()

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        if (form := (len(args), frozenset(kwargs))) not in accepted:
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                raise BayesGumError(_mismatch(function, signature, args, kwargs, error)) from None
            accepted.add(form)
        return function(*args, **kwargs)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked


def _spelt_out(function: Callable[..., Any]) -> inspect.Signature:
    """The signature, with `**options: Unpack[Options]` replaced by the keywords it stands for."""
    signature = inspect.signature(function)
    *parameters, last = signature.parameters.values()
    if last.kind is not last.VAR_KEYWORD:
        return signature
    options = function.__globals__[last.annotation.removeprefix("Unpack[").removesuffix("]")]
    defaults = {"shape": (), "prior": False}
    keywords = [
        inspect.Parameter(key, last.KEYWORD_ONLY, default=defaults.get(key))
        for key in options.__annotations__
        if key not in signature.parameters
    ]
    return signature.replace(parameters=parameters + keywords)


def _mismatch(
    function: Callable[..., Any],
    signature: inspect.Signature,
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    error: TypeError,
) -> str:
    called = function.__qualname__.removesuffix(".__init__")
    place = f"{args[0]}: " if args and isinstance(args[0], str) else ""
    known = [name for name in signature.parameters if name != "self"]
    for keyword in kwargs:
        if keyword not in known:
            return f"{place}{called} has no parameter '{keyword}'. {suggestion(keyword, known)}"
    return f"{place}{called}: {error}. Its parameters are {', '.join(known)}."


def whole_number(value: Any, name: str, least: int) -> int:
    """`value` as an int; 1e6 counts as whole."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise BayesGumError(f"{name}: got {value!r}. Give a whole number of at least {least}.")
    return int(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """`value`, if it is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise BayesGumError(f"{name}: {value!r} is not known. {suggestion(str(value), choices)}")
    return value


def switch(value: Any, name: str) -> bool:
    """`value`, if it is True or False; the text "false" would otherwise count as true."""
    if isinstance(value, str) or value not in (True, False):
        raise BayesGumError(f"{name}: got {value!r}. Give True or False.")
    return bool(value)
