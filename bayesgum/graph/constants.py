"""`constant`: an exact value with a unit, a name or labels."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum.errors import BayesGumError, BayesGumWarning
from bayesgum.graph.arithmetic import outrank_pint
from bayesgum.graph.coords import attached
from bayesgum.graph.coords.arrays import label_values
from bayesgum.graph.coords.dimension import parse_coords
from bayesgum.graph.quantity import as_quantity, name_constant, with_labels, with_unit
from bayesgum.units.unit import parse_unit


@checked_call
def constant(value: Any, unit: Any = None, name: str | None = None, *, coords: Any = None) -> Any:
    """Give an exactly known value a unit, a name or labels, for use in an equation.

    Parameters
    ----------
    value : float, complex or array_like
        The value. A Pint quantity brings its own unit, and is converted to `unit`.
    unit : str or pint.Unit, optional
        The unit. Pure numbers can stand in an equation as they are.
    name : str, optional
        What equations, reports and plots call it. By this name `Model.replace` changes it, and a
        result's `predict` evaluates the fit at other values of it.
    coords : mapping, optional
        The labels of each axis by its name, as for an input.

    Returns
    -------
    Quantity
        A quantity with no uncertainty.

    Examples
    --------
    >>> import bayesgum as bg
    >>> bg.constant(1.2, "kg/m^3")
    <Quantity: a constant, in kg/m^3>
    >>> bg.constant([0, 5, 10], "min", name="t")
    <Quantity: the constant t, shape (3,), in min>
    """
    if name is not None and (not isinstance(name, str) or not name.strip() or {*name} & {*"[]/"}):
        raise BayesGumError(
            f'constant: {repr(name)[:40]} cannot be its name. Give a text without brackets or "/".'
        )
    if isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c":
        real, imag = name and f"{name}.real", name and f"{name}.imag"
        return constant(value.real, unit, real, coords=coords) + 1j * constant(
            value.imag, unit, imag, coords=coords
        )
    quantity = as_quantity(value, "constant")
    if not quantity.is_constant or not np.isfinite(quantity.detail).all():
        raise BayesGumError("constant: the value must be exact and finite. Give plain numbers.")
    units = parse_unit(unit, "constant")
    outrank_pint()
    for marked in attached.read_attached_units(value):
        if units and not attached.is_same_unit(marked, units):
            message = attached.describe_unapplied("constant: the value", marked, units)
            warnings.warn(f"{message} [unit_not_applied]", BayesGumWarning, stacklevel=3)
    if unit is not None:
        quantity = quantity.to(units) if quantity.units else with_unit(quantity, units)
        quantity = with_labels(quantity, value)
    if coords is not None:
        place = name or "constant"
        quantity = label_values(quantity, parse_coords(coords, place), place)
    return quantity if name is None else name_constant(quantity, name)
