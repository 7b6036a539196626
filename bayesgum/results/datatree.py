"""Named arrays as the xarray datasets that make up the groups of an ArviZ DataTree."""

from __future__ import annotations

import importlib.metadata
import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.process_state import filter_warnings
from bayesgum.graph.coords.dimension import Dimension, Labels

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


def name_axes(
    labels: Mapping[str, Labels], taken: Collection[str]
) -> dict[str, list[tuple[str | None, Dimension] | None]]:
    """Pair each labelled axis with its name among ArviZ's dimensions, or with None if it has none.

    A dimension has one set of labels, and cannot share its name with a variable. So an axis does
    without its name if that is `taken`, or if an earlier quantity has other labels under it.
    """
    first: dict[str, Dimension] = {}

    def pair(axis: Dimension) -> tuple[str | None, Dimension]:
        is_free = axis.name not in taken and escape_variable_name(axis.name, ()) == axis.name
        is_first = first.setdefault(axis.name, axis).equals(axis)
        return axis.name if is_free and is_first else None, axis

    return {name: [pair(a) if a else None for a in axes] for name, axes in labels.items()}


def _build_coordinate(dim: str, axis: Dimension) -> tuple[Any, ...]:
    labels = axis.index.to_numpy(copy=True)
    if axis.is_text:
        labels[:] = list(map(escape_text, labels))
    return dim, labels, {"units": escape_text(str(axis.units))} if axis.units else {}


def build_dataset(
    arrays: Mapping[str, Any],
    units: Mapping[str, str | None],
    sampled: bool = True,
    copy: bool = True,
    labels: Mapping[str, Labels] | None = None,
) -> xr.Dataset:
    """Build one group of a DataTree, with the `labels` of each array, or else ArviZ's defaults.

    If `sampled`, the last two axes of each array are chain and draw. They are moved to the front.
    Whatever ArviZ may be given needs a `copy`, since some of its functions sort in place.
    """
    import xarray as xr

    leading = ["chain", "draw"] if sampled else []
    variables = {}
    axes = name_axes(labels or {}, [escape_variable_name(name, arrays) for name in arrays])
    for name, array in arrays.items():
        safe = escape_variable_name(name, arrays)
        values = np.moveaxis(array, (-2, -1), (0, 1)) if sampled else array
        dims = leading + [f"{safe}_dim_{axis}" for axis in range(values.ndim - len(leading))]
        coords: dict[str, Any] = {}
        own = [None] * len(leading) + list(axes.get(name, ()))
        for position, size in enumerate(values.shape):
            dim, axis = (own[position] if position < len(own) else None) or (None, None)
            dim = dims[position] = dim or dims[position]
            coords[dim] = (dim, np.arange(size)) if axis is None else _build_coordinate(dim, axis)
        attrs = {"units": escape_text(unit)} if (unit := units.get(name)) else {}
        variables[safe] = xr.DataArray(values.copy() if copy else values, coords, dims, attrs=attrs)
    return xr.Dataset(variables)


def convert_for_arviz(tree: xr.DataTree) -> Any:
    """Return what the installed `arviz` takes: the tree, or before version 1 InferenceData."""
    if not importlib.metadata.version("arviz").startswith("0."):
        return tree
    with filter_warnings("ignore", FutureWarning):  # It announces version 1 as it is imported.
        import arviz

    return arviz.from_datatree(tree)
