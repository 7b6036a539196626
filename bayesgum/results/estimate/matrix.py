"""Covariance and correlation matrices, as DataArrays that Jupyter shows as tables.

This module imports xarray, so it is imported only when a matrix is asked for.
"""

from __future__ import annotations

import xarray as xr

from bayesgum.results import display

#: A table of more rows and columns than this would not fit on a page.
_MAX_SHOWN = 20


class DataArray(xr.DataArray):
    """xarray's DataArray, which differs only in its display while it is a labelled matrix."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        if self.dims != ("row", "column") or self.dtype.kind != "f" or len(self.indexes) < 2:
            return super()._repr_html_()
        shown = self[:_MAX_SHOWN, :_MAX_SHOWN]
        rows, columns = (
            list(map(str, shown.coords.get(f"{name}_label", shown[name]).values))
            for name in ("row", "column")
        )
        code = "z.3f" if self.name == "correlation" else "z.3g"
        cells = [[str(self.name or ""), *columns]]
        for row, numbers in zip(rows, shown.values, strict=True):
            cells.append([row, *(format(float(x), code) for x in numbers)])
        size = " × ".join(f"{n:,}" for n in self.shape)
        notes = [f"The first rows and columns of {size}."] if shown.size < self.size else []
        table = display.format_html_table(cells, range(1, len(columns) + 1))
        return f"<div>{table}{display.format_paragraphs(notes)}</div>"
