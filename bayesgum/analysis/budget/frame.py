"""The class of the tables that `budget` returns. Import this lazily, since it imports pandas."""

from __future__ import annotations

import pandas as pd

from bayesgum._util.text import printable
from bayesgum.analysis.budget.layout import format_budget, is_budget, lay_out_budget
from bayesgum.results import display


class Budget(pd.DataFrame):
    """An uncertainty budget: a DataFrame that displays itself as EA-4/02 lays a budget out.

    The display is rounded, leaves out the rows that contribute nothing, and closes with u_c, the
    effective degrees of freedom, k and U. The table itself holds every row and every digit, and
    any selection from it is a plain DataFrame.

    Examples
    --------
    >>> import bayesgum as bg
    >>> table = bg.budget(bg.normal("a", 10, 0.3) + bg.normal("b", 5, 0.4), sampled=False)
    >>> table.loc["b", "contribution"].item(), table.attrs["u"]
    (0.4, 0.5)
    """

    @printable
    def __repr__(self) -> str:
        return format_budget(self) if is_budget(self) else super().__repr__()

    def _repr_html_(self) -> str | None:
        if not is_budget(self):
            return super()._repr_html_()
        sheet = lay_out_budget(self, display.MAX_ROWS)
        title = f"<p><b>{display.escape_html(sheet.title)}</b></p>"
        table = display.format_html_table(sheet.cells, sheet.number_columns)
        return f"<div>{title}{table}{display.format_paragraphs(sheet.notes)}</div>"
