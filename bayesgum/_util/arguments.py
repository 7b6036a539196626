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
    """Wrap a function so that a misspelt, misplaced or missing argument is a `BayesGumError`."""
    signature = _expand_options(function)

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            signature.bind(*args, **kwargs)
        except TypeError as error:
            message = _describe_mismatch(function, signature, args, kwargs, error)
            raise BayesGumError(message) from None
        return function(*args, **kwargs)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked


def _expand_options(function: Callable[..., Any]) -> inspect.Signature:
    """Return the signature, with `**options: Unpack[Options]` replaced by its keywords."""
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


def _describe_mismatch(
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
            remedy = suggest_parameter(keyword, known)
            return f"{place}{called} has no parameter '{keyword}'. {remedy}"
    return f"{place}{called}: {error}. Its parameters are {', '.join(known)}."


def suggest_parameter(word: str, known: Collection[str]) -> str:
    """Offer the nearest parameter, but never u for U or U for u, which differ by the factor k."""
    if word == "U" and "u" in known:
        return "U is an expanded uncertainty. Give the standard one, u = U/k, or use certificate."
    if word == "u" and "U" in known:
        return "u is a standard uncertainty. Give the expanded one, U = k·u, or use normal."
    return suggestion(word, known)


def accepts_arguments(function: Any, count: int) -> bool:
    """Tell whether `function` can be called with `count` positional arguments."""
    try:
        inspect.signature(function, follow_wrapped=False).bind(*[None] * count)
    except ValueError:  # Some built-in functions have no signature.
        pass
    except TypeError:
        return False
    return True


def whole_number(value: Any, name: str, least: int) -> int:
    """Return `value` as an int, or raise an error. A float such as 1e6 counts as whole."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise BayesGumError(f"{name}: got {value!r}. Give a whole number of at least {least}.")
    return int(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is one of the `choices`, or raise an error that suggests one."""
    if not isinstance(value, str) or value not in choices:
        raise BayesGumError(f"{name}: {value!r} is not known. {suggestion(str(value), choices)}")
    return value


def switch(value: Any, name: str) -> bool:
    """Return `value` if it is True or False, or raise an error: the text "false" is not false."""
    if isinstance(value, str) or value not in (True, False):
        raise BayesGumError(f"{name}: got {value!r}. Give True or False.")
    return bool(value)
