"""Named arrays as the xarray datasets that make up the groups of an ArviZ DataTree."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


def escape_text(text: str) -> str:
    """Write the characters that netCDF cannot hold, NUL and lone surrogates, as Python does."""
    return text.encode(errors="backslashreplace").decode().replace("\0", r"\x00")


def escape_variable_name(name: str, names: Collection[str]) -> str:
    """Change a name that netCDF cannot store, or that clashes with a dimension's.

    `names` are all the names in the group. A changed name must not become one of those.
    """
    safe = escape_text(name).replace("/", r"\x2f")
    safe = re.sub("(?<=_nc4)_(?=non_coord)", r"\\x5f", safe)  # The library strips this mark.
    while (
        safe in ("chain", "draw", ".", "..")
        or re.search(r"_dim_\d+$", safe)
        or (safe != name and safe in names)
    ):
        safe += "_"
    return safe


def build_dataset(
    arrays: Mapping[str, Any],
    units: Mapping[str, str | None],
    sampled: bool = True,
    copy: bool = True,
) -> xr.Dataset:
    """Build one group of a DataTree, with ArviZ's default names for the dimensions.

    If `sampled`, the last two axes of each array are chain and draw. They are moved to the front.
    Whatever ArviZ may be given needs a `copy`, since some of its functions sort in place.
    """
    import xarray as xr

    leading = ["chain", "draw"] if sampled else []
    variables = {}
    for name, array in arrays.items():
        safe = escape_variable_name(name, arrays)
        values = np.moveaxis(array, (-2, -1), (0, 1)) if sampled else array
        dims = leading + [f"{safe}_dim_{axis}" for axis in range(values.ndim - len(leading))]
        coords = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=True)}
        attrs = {"units": escape_text(unit)} if (unit := units.get(name)) else {}
        variables[safe] = xr.DataArray(values.copy() if copy else values, coords, dims, attrs=attrs)
    return xr.Dataset(variables)
