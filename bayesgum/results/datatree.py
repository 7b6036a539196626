"""Sampled results in ArviZ's layout."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesgum.version import __version__

if TYPE_CHECKING:
    from bayesgum.results.sampled import SampledResult


def datatree(
    result: SampledResult, draws: Mapping[str, Any], others: Mapping[str, Mapping[str, Any]]
) -> xr.DataTree:
    """A tree of `draws` and the `others` groups, whose arrays end in chain and draw axes."""
    readings = {str(o.name): o for o in result.model.observations}
    reading_units = {name: str(o.units) for name, o in readings.items()}
    groups = {"posterior": _dataset(draws, {name: result[name].unit for name in result})}
    for group, arrays in others.items():
        groups[group] = _dataset(arrays, reading_units if group == "posterior_predictive" else {})
    if readings:
        values = {name: o.values for name, o in readings.items()}
        groups["observed_data"] = _dataset(values, reading_units, sampled=False)
    groups["posterior"].attrs.update(
        inference_library="bayesgum",
        inference_library_version=__version__,
        method=result.method,
        seed=str(result.seed),
    )
    return xr.DataTree.from_dict(groups)


def variable_name(name: str, names: Collection[str]) -> str:
    """The name itself, unless an axis has it or netCDF cannot store it; then it gains
    underscores.
    """
    safe = name.replace("\0", "")
    while (
        safe in ("chain", "draw", ".")
        or re.search(r"_dim_\d+$", safe)
        or (safe != name and safe in names)
    ):
        safe += "_"
    return safe


def _dataset(
    arrays: Mapping[str, Any], units: Mapping[str, str | None], sampled: bool = True
) -> xr.Dataset:
    variables = {}
    for name, array in arrays.items():
        leading = ["chain", "draw"] if sampled else []
        values = np.moveaxis(array, (-2, -1), (0, 1)) if sampled else array
        dims = leading + [
            f"{variable_name(name, arrays)}_dim_{axis}"
            for axis in range(values.ndim - len(leading))
        ]
        coords = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=True)}
        attrs = {"units": units[name]} if units.get(name) else {}
        # A copy, because some of ArviZ's functions sort or centre in place.
        variables[variable_name(name, arrays)] = xr.DataArray(
            values.copy(), coords, dims, attrs=attrs
        )
    return xr.Dataset(variables)
