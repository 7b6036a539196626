"""The fast path for long tables: pandas' compiled parser, if every row is like the first ones."""

from __future__ import annotations

import io
import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bayesgum.files.tables import cells
from bayesgum.files.tables.layout import describe_rows
from bayesgum.files.tables.numbers import NumberCell
from bayesgum.files.tables.patterns import is_end_marker
from bayesgum.files.tables.table import Table, find_summary_labels

#: The text is parsed on threads, in pieces of about this size.
_CHUNK_CHARACTERS = 2**21


def read_long_table(text: str, head: Table, separator: str) -> Table | None:
    """Fill in the columns of `head`, the table of the first rows, from the whole text.

    Returns None, or raises ValueError, if any row needs the careful reader.
    """
    rows, count = head.layout.data, len(head.names)
    numeric = [position for position in range(count) if head.is_numeric(position)]
    signs = {head.find_decimal_sign(position) for position in numeric}
    if any(isinstance(cell, NumberCell) for cell in rows[-1].cells):
        return None
    if len(signs) != 1 or len(rows) < 20 or rows[-1].number - rows[0].number != len(rows) - 1:
        return None
    sign, start = signs.pop(), 0
    if sign == separator:
        return None
    for _ in range(rows[0].number - 1):
        start = text.index("\n", start) + 1
    cuts, end = [start], _find_end(text, len(text))
    last = text.rfind("\n", 0, end) + 1
    if has_marker := is_end_marker(cells.split_rows([text[last:end]], separator)[0]):
        end = _find_end(text, last)
    while 0 < (cut := text.find("\n", cuts[-1] + _CHUNK_CHARACTERS) + 1) < end:
        cuts.append(cut)
    spans = zip(cuts, [*(cut - 1 for cut in cuts[1:]), end], strict=True)
    with ThreadPoolExecutor(4) as pool:
        parts = list(
            pool.map(
                lambda span: _parse_chunk(
                    text[span[0] : span[1]].encode(), separator, sign, numeric, count
                ),
                spans,
            )
        )
    columns = [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
    labels = [column for position, column in enumerate(columns) if position not in numeric]
    if any(find_summary_labels(column) or not column[-1] for column in labels):
        return None
    head.ready = {
        i: x if i in numeric else [cell.strip() for cell in x] for i, x in enumerate(columns)
    }
    if has_marker:
        marker = describe_rows([text.count("\n", 0, last) + 1])
        head.layout.left_out.append(f"{marker} left out (below the table)")
    return head


def _find_end(text: str, end: int) -> int:
    """Return where the text up to `end` stops, without its last white space."""
    start = max(end - 200, 0)
    return start + len(text[start:end].rstrip())


def _parse_chunk(
    body: bytes, separator: str, sign: str, numeric: list[int], count: int
) -> list[Any]:
    """Parse whole lines into columns, and raise ValueError if pandas may have misread any."""
    import pandas as pd

    if any(mark in body for mark in (b"#", b"%", b"!")) or (b"/" in body and b"//" in body):
        raise ValueError("a row may be a comment")
    # Before release 3.1, pandas rounds correctly only on request.
    exact = (
        {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
    )
    frame = pd.read_csv(
        io.BytesIO(body),
        sep={cells.SPACE: r"\s+", cells.NONE: ";"}.get(separator, separator),
        decimal=sign,
        header=None,
        dtype={position: float if position in numeric else object for position in range(count)},
        na_filter=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        **exact,
    )
    columns = [frame[position].to_numpy() for position in frame]
    if len(columns) != count or (b'"' in body and len(frame) != body.count(b"\n") + 1):
        raise ValueError("the rows differ in length")
    if not all(np.isfinite(columns[position]).all() for position in numeric):
        raise ValueError("a value is not finite")
    letters = b"e" in body or b"E" in body
    if (
        letters
        and not all(columns[i].all() for i in numeric)
        and re.search(rb"[eE]-[0-9]{3}|(?i:true|false)", body)
    ):
        raise ValueError("a zero may stand for something else")
    return columns
