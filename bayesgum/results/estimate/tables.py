"""Labelled and complex vectors in a result's tables. Everything here takes plain data."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from bayesgum.results.display import Cells


def tabulate_labels(entries: Iterable[Any], count: int, taken: Collection[str]) -> dict[str, Any]:
    """Return a column of `count` rows for each labelled axis, and for the unit of its labels.

    The `entries` are those of a `Layout`. A name that is `taken` is followed by ``_label``.
    """
    columns: dict[str, list[Any]] = {}
    for entry in entries:
        for position, axis in enumerate(entry.labels):
            if axis is None:
                continue
            name = f"{axis.name}_label" if axis.name in ("quantity", *taken) else axis.name
            along = np.indices(entry.shape)[position].ravel()
            columns.setdefault(name, [None] * count)[entry.rows] = axis.index[along].tolist()
            if axis.units:
                units = columns.setdefault(f"{name}_unit", [""] * count)
                units[entry.rows] = [str(axis.units)] * len(along)
    return columns


def merge_complex_rows(rows: Cells, counts: Sequence[int]) -> Cells:
    """Join the rows of each complex point's two parts. `counts` has a 2 for each, and else a 1.

    A row begins with the caption and the value. Other cells hold both parts' texts, if they differ
    or are those of u.
    """
    merged, remaining = [], iter(rows)
    for count in counts:
        if count == 1:
            merged.append(next(remaining))
            continue
        real, imag = next(remaining), next(remaining)
        sign, size = ("-", imag[1][1:]) if imag[1].startswith("-") else ("+", imag[1])
        others = [a if a == b else f"{a}, {b}" for a, b in zip(real[3:], imag[3:], strict=True)]
        caption = re.sub(r"\.real(?=\[|$)", "", real[0], count=1)
        merged.append([caption, f"{real[1]} {sign} {size}j", f"{real[2]}, {imag[2]}", *others])
    return merged
