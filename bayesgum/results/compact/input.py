"""`from_compact`: a compact distribution as an input of a later model."""

from __future__ import annotations

from typing import Unpack

from bayesgum.distributions.base import FixedFamily
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.model.inputs.constructor import TypeBOptions, constructor
from bayesgum.model.inputs.declaration import Declaration
from bayesgum.results.compact.distribution import Compact
from bayesgum.units.unit import (
    conversion,
    parse_unit,
)


@constructor
def from_compact(name: str, compact: Compact | str, **options: Unpack[TypeBOptions]) -> Input:
    """Declare an input that has a compact distribution.

    Parameters
    ----------
    $name
    compact : Compact or str
        What `compact` returned, or the text of its `to_json`. The input takes its unit.
    $type_b

    Returns
    -------
    Quantity
        The input. Any warning of the compact form passes on to the results that use it.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> text = bg.compact(np.linspace(0, 2, 1001)).to_json()
    >>> x = bg.from_compact("x", text)
    >>> bg.gum(bg.Model({"y": 10 * x}))["y"]
    y = 10.0, u = 5.8
    """
    fitted = Compact.from_json(compact) if isinstance(compact, str) else compact
    if not isinstance(fitted, Compact):
        raise BayesGumError(f"{name}: expected the result of compact(), or its JSON text.")
    units = fitted._stored_units or parse_unit(fitted.unit, name)
    if units and str(options.get("unit")) == fitted.unit:
        options = {**options, "unit": units}  # The same text, whatever it meant when stored.
    with_unit: TypeBOptions = {"unit": units, **options}
    declaration = Declaration("from_compact", name, with_unit)
    if units and conversion(units, declaration.unit)[:2] != (1, 0):
        raise declaration.error(
            f"the distribution is in {fitted.unit}. Leave unit out, and convert with .to()."
        )
    notes = [(warning.code, f"{name}: {warning.message}") for warning in fitted.warnings]
    return declaration.make(FixedFamily(fitted._distribution), notes=notes)
