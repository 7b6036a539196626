"""Reading a column with its unit, from its cells, its heading, a column of units or a setting."""

from __future__ import annotations

import re

from bayesgum.files.tables.conversion import Column, convert_numbers
from bayesgum.files.tables.numbers import NumberCell, is_missing
from bayesgum.files.tables.stated_units import (
    UNIT_WORD,
    Evidence,
    StatedUnit,
    list_heading_units,
    list_setting_units,
)
from bayesgum.files.tables.table import Table
from bayesgum.files.tables.unit_words import (
    is_clear_unit,
    is_everyday_unit,
    is_unit,
    try_parse_unit,
)

_VALUE_NAME = re.compile(r"value|reading|result|measure|(mess)?wert|valeur|valor", re.IGNORECASE)
#: A column with more different texts than this holds labels, not units.
_MAX_UNITS = 12


def read_column(
    table: Table, position: int, has_signs: bool = False, has_gaps: bool = False
) -> Column:
    """Read a column of numbers, with everything that the file says about its unit.

    Cells such as "<0.5" are refused unless it `has_signs`. If it `has_gaps`, they are NaN.
    """
    signs = table.read_signs(position)
    if signs is not None and not has_signs:
        message = (
            "is not a number but a limit, which only the values of an observation can hold. Mend "
            "it, or leave the row out with rows."
        )
        raise table.build_error(position, int((signs != "").argmax()), message)
    numbers = table.read_numbers(position, has_gaps)
    stated = list_heading_units(table.headings[position])
    own = next((s.text for s in stated if s.evidence is Evidence.FIRM), "")
    cells = [x for x in table.get_cells(position) if isinstance(x, NumberCell) and x.unit]
    row_units: list[str] = []
    conflict = ""
    if cells:
        first = cells[0]
        for index, cell in enumerate(table.get_cells(position)):
            text = _find_cell_unit(cell, first, own)
            if text == first.unit or is_missing(cell):
                continue
            source, target = try_parse_unit(text), try_parse_unit(first.unit)
            if not source or not target or source.dimension != target.dimension:
                message = f"is not in '{first.unit}', as others are. Mend it, or choose rows."
                raise table.build_error(position, index, message)
            numbers[index] = convert_numbers(numbers[index], source, target)
        stated.insert(0, StatedUnit(first.unit))
        shown, headed = try_parse_unit(first.unit), try_parse_unit(own)
        if shown and headed and shown.dimension == headed.dimension and shown != headed:
            conflict = f"is headed '{own}', but is read in the '{first.unit}' that its cells show"
    elif not (own and is_unit(own)):
        beside, evidence = _read_units_beside(table, position)
        if len(texts := list(dict.fromkeys(beside))) > 1 and evidence is Evidence.FIRM:
            row_units = beside
        else:
            stated = [StatedUnit(text, evidence) for text in texts] + stated
    if any(isinstance(x, NumberCell) and x.is_scaled for x in table.get_cells(position)):
        conflict = "is shown in thousands or millions, but is read as the sheet stores it"
    stated += list_setting_units(table.layout.preamble + table.list_settings())
    names = "".join(table.names)
    is_in_capitals = names.isupper() and bool(re.search(r"[A-Z]{4}", names))
    is_percentage = bool(cells) and cells[0].is_percentage
    return Column(numbers, stated, row_units, is_percentage, is_in_capitals, conflict, signs)


def _find_cell_unit(cell: str, first: NumberCell, heading_unit: str) -> str:
    """Return a cell's unit, in a column where the cell `first` shows one."""
    if isinstance(cell, NumberCell) and cell.unit:
        return cell.unit
    # Among percentages, a bare 0.98 may be either. Elsewhere a cell has only missed its format.
    return "" if first.is_percentage else heading_unit or (first.unit if first.is_exact else "")


def _read_units_beside(table: Table, position: int) -> tuple[list[str], Evidence]:
    """Read the column of units that belongs to a column of numbers, if there is one."""
    headed = [i for i, name in enumerate(table.names) if UNIT_WORD.search(name)]
    for other in sorted({*headed, position + 1}, key=lambda i: (abs(i - position), -i)):
        if other >= len(table.names) or table.is_numeric(other):
            continue
        # The first rows tell a column of labels from one of units, before all of it is read.
        texts = set(table.get_cells(other)) - {""}
        if not 0 < len(texts) <= _MAX_UNITS:
            continue
        is_clear = any(map(is_clear_unit, texts))
        if other in headed:
            # A word may follow the unit, as in "Volt DC".
            texts = {text.partition(" ")[0] for text in texts}
            is_clear = is_clear or any(map(is_clear_unit, texts))
            # "Unit" may also head the names of devices, such as A, B and C.
            if not is_clear and (len(texts) > 1 or not any(map(is_unit, texts))):
                continue
            is_firm = _find_owner(table, other) == position
            if not is_firm and len(headed) > 1:
                continue
        elif all(map(is_everyday_unit, texts)) and (is_clear or len(texts) == 1):
            is_firm = is_clear
        else:
            continue
        return table.read_labels(other), Evidence.FIRM if is_firm else Evidence.POSSIBLE
    return [], Evidence.POSSIBLE


def _find_owner(table: Table, units: int) -> int | None:
    """Return the column of numbers next to a column of `units` that those units describe."""
    near = [i for i in (units - 1, units + 1) if 0 <= i < len(table.names) and table.is_numeric(i)]
    named = [i for i in near if _VALUE_NAME.search(table.names[i])]
    return next(iter(named or near), None)
