"""What the input constructors share: their keywords, their documentation and their registry."""

from __future__ import annotations

import inspect
import string
from collections.abc import Callable
from typing import Any, ParamSpec, TypedDict, TypeVar

from bayesgum._util.arguments import checked_call

P = ParamSpec("P")
R = TypeVar("R")

#: Every constructor, by the name that a model file gives as `distribution`.
CONSTRUCTORS: dict[str, Callable[..., Any]] = {}


class CommonOptions(TypedDict, total=False):
    """The keywords that every constructor takes. `_DOC_BLOCKS` describes them."""

    unit: Any
    description: str | None
    source: str | None
    prior: bool
    id: str | None
    coords: Any


class Options(CommonOptions, total=False):
    """Those, and `shape`."""

    shape: int | tuple[int, ...]


class TypeBOptions(Options, total=False):
    """Those, and the `dof` of a u that comes from judgement or from a document."""

    dof: Any


_DOC_BLOCKS = {
    "name": """\
name : str
    What results and reports call the input. It may hold neither brackets nor "/".""",
    "limits": """\
low, high : float, array_like or Quantity
    The limits.""",
    "centred": """\
value, half_width : float, array_like or Quantity
    The midpoint and half the distance between the limits, in place of `low` and `high`.
u : float, array_like or Quantity
    The standard deviation, in place of `half_width`.""",
    "dof": """\
dof : float or array_like, optional
    The degrees of freedom of u, for the Welch-Satterthwaite formula. If u may be off by a share r
    of itself, they are 1/(2r²) (GUM G.4.2). The default is infinity.""",
    "common": """\
unit : str or pint.Unit, optional
    The unit of the input, and of any parameter that has none of its own. A parameter may be a text
    such as "25 um", and a spread may be a share of the value, such as "0.1 %".
description, source : str, optional
    What the input is, and where the knowledge of it comes from, for the report.
prior : bool, optional
    Whether the input is an unknown, and its distribution only a prior. `gum` and `monte_carlo`
    then estimate it from the observations alone.
id : str, optional
    Inputs with one id are one input, also across scripts and saved results.
coords : mapping, optional
    The labels of each axis by its name, as ``{"lab": ["PTB", "NPL"]}``, or a DataArray's `.coords`.
    They give the input its shape, and make it broadcast by name.""",
    "shape": """\
shape : int or tuple of int, optional
    The shape of a vector or matrix of independent elements. Array parameters give one too.""",
    "returns": """\
Returns
-------
Quantity
    A new input. To use it twice, reuse the variable.""",
}
_DOC_BLOCKS["options"] = _DOC_BLOCKS["common"] + "\n" + _DOC_BLOCKS["shape"]
_DOC_BLOCKS["type_b"] = _DOC_BLOCKS["options"] + "\n" + _DOC_BLOCKS["dof"]


def constructor(function: Callable[P, R]) -> Callable[P, R]:
    """Make `function` an input constructor, which checks its call and which model files can name.

    In its docstring, `$name`, `$options`, `$returns` and so on are replaced by the `_DOC_BLOCKS`.
    """
    if function.__doc__:  # There is none under `python -OO`.
        function.__doc__ = string.Template(inspect.cleandoc(function.__doc__)).substitute(
            _DOC_BLOCKS
        )
    CONSTRUCTORS[function.__name__] = checked = checked_call(function)
    return checked


def part_options(options: Any, part: str) -> Any:
    """Return the keywords for one of several inputs that are declared together."""
    return {**options, "id": f"{options['id']}.{part}"} if options.get("id") else options
