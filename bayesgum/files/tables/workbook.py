"""Reading one sheet of an xlsx workbook (ECMA-376) into rows of cells, as a spreadsheet shows it.

The XML is read here, since no library streams a sheet's values together with its number formats,
its hidden rows and its formulas that lack a result. Of the styles, only number formats are read.
"""

from __future__ import annotations

import functools
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.files.tables.cells import COMMENT, Aside, Row
from bayesgum.files.tables.number_formats import format_number
from bayesgum.files.tables.numbers import UNCOMPUTED, is_value

#: A small workbook can unpack to any size. These limits keep one from exhausting the memory.
MAX_UNPACKED_MEGABYTES = 500
MAX_CELLS = 50_000_000
#: A row takes about as much memory as this many cells.
_CELLS_PER_ROW = 10
#: A sheet with no number in this many rows is taken to hold only notes.
_ROWS_SEARCHED = 2000
_TRUE = ("1", "true")
_STATISTIC = re.compile(
    r"(?:_xlfn\.)?(?:AVERAGE|MEDIAN|SUM|SUBTOTAL|STDEV|VAR|MIN|MAX|COUNT)[A-Z.]*"
    r"\((?:[0-9]+,)?\$?([A-Z]+)\$?[0-9]+:\$?\1\$?[0-9]+\)"
)


class _Tab(NamedTuple):
    name: str
    #: Its file in the archive.
    part: str
    is_visible: bool
    has_cells: bool


class _SparseRow(NamedTuple):
    number: int
    #: The filled cells, by their column from 1.
    cells: dict[int, str]
    aside: Aside | None


def read_workbook(data: bytes, sheet: Any) -> tuple[list[Row], list[str]]:
    """Read the rows of one sheet of an xlsx workbook, and any doubt that it is the one meant."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            if size > MAX_UNPACKED_MEGABYTES * 10**6:
                raise BayesGumError(
                    f"the workbook unpacks to {size / 1e6:,.0f} MB, above the limit of "
                    f"{MAX_UNPACKED_MEGABYTES} MB. Save the one sheet as CSV."
                )
            book = _Workbook(archive)
            tab = _find_data_tab(book) if sheet is None else _find_tab(book.tabs, sheet)
            # The whole sheet passes the limit on cells before any row is filled out.
            return list(_fill_rows(list(book.read_rows(tab)))), _doubt_tab(book.tabs, sheet, tab)
    except BayesGumError:
        raise
    except Exception as error:  # A damaged archive can fail in zlib, in expat or in a look-up.
        raise BayesGumError(
            f"this is not a readable xlsx workbook ({type(error).__name__}). Save it again, or "
            "as CSV."
        ) from None


class _Workbook:
    """A workbook's tabs, and what its sheets share: strings, number formats and the first date."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

        self._archive = archive
        main = dict(self._read_links("").values())["officeDocument"]
        links, root = self._read_links(main), self._parse(main)
        self.tabs = []
        for sheet in root.iterfind("{*}sheets/{*}sheet"):
            link = next((x for key, x in sheet.items() if key.endswith("}id")), "")
            kind, part = links.get(link, ("", ""))
            is_visible = sheet.get("state", "visible") == "visible"
            self.tabs.append(_Tab(sheet.get("name", ""), part, is_visible, kind == "worksheet"))
        self._epoch = MAC_EPOCH if _is_set(root, "workbookPr", "date1904") else WINDOWS_EPOCH
        self._awaits_calculation = _is_set(root, "calcPr", "fullCalcOnLoad")
        self._placeholders: dict[_Tab, bool] = {}
        parts = {kind: part for kind, part in links.values() if part in archive.namelist()}
        self._strings = []
        if "sharedStrings" in parts:
            self._strings = list(map(_join_text, self._stream(parts["sharedStrings"], "si")))
        self._formats = _list_formats(self._parse(parts["styles"])) if "styles" in parts else []

    def read_rows(self, tab: _Tab) -> Iterator[_SparseRow]:
        """Yield the rows that hold anything, and refuse a sheet that spans too many cells."""
        from openpyxl.utils import column_index_from_string

        number = declared = width = 0
        for row in self._stream(tab.part, "row"):
            number, column, cells = int(float(row.get("r", number + 1))), 0, {}
            aside = Aside.HIDDEN if row.get("hidden") in _TRUE or row.get("ht") == "0" else None
            for cell in row.iterfind(row.tag.removesuffix("row") + "c"):
                letters = cell.get("r", "").rstrip("0123456789")
                column = column_index_from_string(letters) if letters else column + 1
                formula = cell.findtext(cell.tag[:-1] + "f")
                if text := self._read_cell(cell, formula, tab):
                    cells[column] = text
                if formula and (found := _STATISTIC.match(formula)) and found[1] == letters:
                    aside = aside or (Aside.STATISTIC if column == min(cells, default=0) else None)
            declared, width = declared + column, max(width, *cells, 0)
            if max(declared, number * width if cells else 0) + number * _CELLS_PER_ROW > MAX_CELLS:
                raise BayesGumError(
                    f"the sheet has over {MAX_CELLS:,} cells. Remove what is not needed."
                )
            if cells:
                is_uncomputed = all(text == UNCOMPUTED for text in cells.values())
                yield _SparseRow(number, cells, Aside.UNCOMPUTED if is_uncomputed else aside)

    def _read_cell(self, cell: Element, formula: str | None, tab: _Tab) -> str:
        """Write a cell as text."""
        kind, stored = cell.get("t", "n"), (cell.findtext(cell.tag[:-1] + "v") or "").strip()
        is_computed = formula is None or kind != "n" or stored not in ("", "0")
        if not is_computed and (not stored or self._stores_placeholders(tab)):
            return UNCOMPUTED
        if kind == "inlineStr":
            return "".join(map(_join_text, cell.iterfind("{*}is")))
        if not stored or kind not in ("n", "s", "b"):
            return stored
        if kind != "n":
            return self._strings[int(stored)] if kind == "s" else str(stored in _TRUE)
        style = int(cell.get("s") or 0)
        code = self._formats[style] if style < len(self._formats) else "General"
        return format_number(stored, code, self._epoch)

    def _stores_placeholders(self, tab: _Tab) -> bool:
        """Tell whether a program that cannot calculate has stored 0 for every formula."""
        if tab not in self._placeholders:
            self._placeholders[tab] = self._awaits_calculation and all(
                cell.find("{*}f") is None or cell.findtext("{*}v") in ("", "0", None)
                for cell in self._stream(tab.part, "c")
            )
        return self._placeholders[tab]

    def _parse(self, part: str) -> Element:
        return ElementTree.fromstring(self._archive.read(part))

    def _stream(self, part: str, tag: str) -> Iterator[Element]:
        """Yield the elements with this tag, and free each after its use."""
        with self._archive.open(part) as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag.rpartition("}")[2] == tag:
                    yield element
                    element.clear()

    def _read_links(self, part: str) -> dict[str, tuple[str, str]]:
        """Return the kind and the file of each part that `part` refers to, by the link's id."""
        folder, name = posixpath.split(part)
        resolve = functools.partial(posixpath.join, "/", folder)
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(resolve(link.attrib["Target"])).lstrip("/"),
            )
            for link in self._parse(posixpath.join(folder, "_rels", f"{name}.rels"))
        }


def _is_set(root: Element, tag: str, flag: str) -> bool:
    return any(element.get(flag) in _TRUE for element in root.iterfind("{*}" + tag))


def _join_text(item: Element) -> str:
    """Join the runs of a string, without its phonetic guide."""
    runs = [*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t")]
    return "".join(run.text or "" for run in runs).replace("_x000D_", "").strip()


def _list_formats(styles: Element) -> list[str]:
    """List the number format of each cell style."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    codes = {str(key): code for key, code in BUILTIN_FORMATS.items()}
    for own in styles.iterfind("{*}numFmts/{*}numFmt"):
        codes[own.get("numFmtId", "")] = own.get("formatCode", "General")
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return [codes.get(style.get("numFmtId", "0"), "General") for style in used]


def _find_tab(tabs: list[_Tab], sheet: Any) -> _Tab:
    """Find a sheet by its position among the tabs that a spreadsheet shows, or by its name."""
    by_position = [t for i, t in enumerate((t for t in tabs if t.is_visible), 1) if i == sheet]
    by_name = [t for t in tabs if t.name.strip().casefold() == str(sheet).strip().casefold()]
    remedy = suggestion(str(sheet), [tab.name for tab in tabs if tab.has_cells])
    for tab in by_position + by_name:
        if not tab.has_cells:
            raise BayesGumError(f"sheet {sheet!r} is the chart {tab.name!r}. {remedy}")
        return tab
    raise BayesGumError(
        f"there is no sheet {sheet!r}; positions count the visible tabs from 1. {remedy}"
    )


def _doubt_tab(tabs: list[_Tab], sheet: Any, tab: _Tab) -> list[str]:
    """Say so if a position means another sheet when hidden sheets count and charts do not."""
    stored = enumerate((t for t in tabs if t.has_cells), 1)
    return [
        f"sheet {sheet} is taken as the visible tab {tab.name!r}, but is {other.name!r} if hidden "
        "sheets count and charts do not. Give the sheet's name"
        for position, other in stored
        if position == sheet and other != tab
    ]


def _find_data_tab(book: _Workbook) -> _Tab:
    """Find the one sheet that holds numbers. Hidden ones count only if no visible one does."""

    def has_numbers(tab: _Tab) -> bool:
        rows = zip(range(_ROWS_SEARCHED), book.read_rows(tab), strict=False)
        return any(is_value(x) or x == UNCOMPUTED for _, row in rows for x in row.cells.values())

    sheets = [tab for tab in book.tabs if tab.has_cells]
    used = [tab for tab in sheets if has_numbers(tab)]
    used = [tab for tab in used if tab.is_visible] or used
    if len(used) > 1:
        raise BayesGumError(
            f"the workbook has data on {listing(tab.name for tab in used)}. Choose one with sheet."
        )
    return (used or sheets)[0]


def _fill_rows(rows: list[_SparseRow]) -> Iterator[Row]:
    """Put in the empty rows and cells, and mark the comments."""
    previous = 0
    for number, filled, aside in rows:
        yield from (Row(empty, []) for empty in range(previous + 1, number))
        previous, cells = number, [""] * max(filled)
        for column, text in filled.items():
            cells[column - 1] = text
        if mark := COMMENT.match(",".join(cells[:2])):
            cells[0], aside = cells[0][mark.end() :].strip(), Aside.COMMENT
        yield Row(number, cells, aside)
