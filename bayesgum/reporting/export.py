"""`export`: a summary, a budget or a decision as CSV, Excel, Markdown or LaTeX."""

from __future__ import annotations

import csv
import io
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

from bayesgum._util.arguments import checked_call, switch
from bayesgum._util.atomic import as_path, write_atomically
from bayesgum.analysis.budget.layout import (
    CLOSING,
    describe_budget,
    has_points,
    is_budget,
    lay_out_budget,
    list_notes,
)
from bayesgum.analysis.decision.verdict import (
    Decision,
    describe_verdict,
    list_points,
    tabulate_decisions,
)
from bayesgum.errors import BayesGumError
from bayesgum.reporting.workbook import format_workbook
from bayesgum.results.display import Cells, find_filled_columns, format_cell, sanitise_line
from bayesgum.results.printing import tabulate_result
from bayesgum.results.result import Result
from bayesgum.results.statement import format_factor
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.rounding import format_measurement

SUFFIXES = (".csv", ".xlsx", ".md", ".tex")
_GREEK_LETTERS = "αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_GREEK_COMMANDS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma "
    "sigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
).split()
#: What to write for each character that LaTeX would take for markup, or that pdfLaTeX lacks.
_LATEX_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "·": r"$\cdot$",
    "°": r"$^\circ$",
    "∞": r"$\infty$",
    "±": r"$\pm$",
    **{c: f"$^{{{x}}}$" for c, x in zip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", strict=True)},
    "\u00b5": r"$\mu$",  # The micro sign.
    **{c: "\\" + c for c in "&%$#_{}"},
    **{c: f"{{{c}}}" for c in "[]*"},  # After the \\ that ends a row, these would be its options.
    **{c: f"$\\{name}$" for c, name in zip(_GREEK_LETTERS, _GREEK_COMMANDS, strict=True)},
}


def check_suffix(path: Any) -> str:
    """Return the ending of `path` in lower case, if it names a format that `export` writes."""
    if (suffix := as_path(path).suffix.lower()) not in SUFFIXES:
        raise BayesGumError(f"{path}: the ending chooses the format. Use .csv, .xlsx, .md or .tex.")
    return suffix


@checked_call
def export(
    table: Any, path: Any, *, p: float = 0.95, expanded: bool = False, k: float | None = None
) -> None:
    """Write a result's summary, a budget, a decision or any table as CSV, Excel, Markdown or LaTeX.

    Parameters
    ----------
    table : Result, Decision or pandas.DataFrame
        What to write.
    path : str or path-like
        The file, whose ending chooses the format. ``.csv`` and ``.xlsx`` keep every row and digit.
        ``.md`` and ``.tex`` are rounded as printed results and budgets are. All but ``.csv`` end
        with any warnings, a budget's u_c, degrees of freedom, k and U, and a decision's rule.
    p : float, default 0.95
        The coverage probability of a result's intervals.
    expanded : bool, default False
        Add to a result the columns ``U`` and ``k``, such that value ± U holds `p`.
    k : float, optional
        Add those columns for this coverage factor.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayesgum as bg
    >>> result = bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5, unit="g")}))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bg.export(result, path := pathlib.Path(folder, "summary.md"))
    ...     print(path.read_text())
    | quantity | value | u | unit | 95 % interval |
    | --- | --- | --- | --- | --- |
    | y | 20.0 | 1.0 | g | [18.0, 22.0] |
    """
    import pandas as pd

    suffix = check_suffix(path)
    if not isinstance(table, Result | Decision | pd.DataFrame):
        raise BayesGumError(
            f"export: got {type(table).__name__}. Give a result, or a DataFrame such as a budget, "
            "or a decision."
        )
    check_probability(p)
    if (switch(expanded, "export: expanded") or k is not None) and not isinstance(table, Result):
        raise BayesGumError("export: expanded and k apply to a result. Leave them out for a table.")
    if suffix == ".xlsx":
        write_atomically(path, _format_workbook(table, p, expanded, k))
        return
    if isinstance(table, Decision):
        text = (
            _format_csv(_frame_decision(table))
            if suffix == ".csv"
            else _format_markup(suffix, tabulate_decisions([table]), _list_findings(table))
        )
    elif suffix == ".csv":
        frame = table.summary(p, expanded=expanded, k=k) if isinstance(table, Result) else table
        text = _format_csv(frame)
    elif isinstance(table, Result):
        cells = tabulate_result(table, table.elements, p, expanded, k)
        text = _format_markup(suffix, cells, _list_warnings(table))
    elif is_budget(table):
        sheet = lay_out_budget(table)
        text = _format_markup(suffix, sheet.cells, [f"{sheet.title}.", *sheet.notes])
    else:
        text = _format_markup(suffix, tabulate_frame(table), [])
    # Excel reads a CSV file as UTF-8 only after a byte-order mark, which plain ASCII does not need.
    encoding = "utf-8-sig" if suffix == ".csv" and not text.isascii() else "utf-8"
    write_atomically(path, text.encode(encoding))


def _list_warnings(source: Result | Decision) -> list[str]:
    return [f"Warning: {warning}" for warning in source.warnings]


def _list_findings(decision: Decision) -> list[str]:
    return [describe_verdict([decision]), *_list_warnings(decision)]


def _frame_decision(decision: Decision) -> Any:
    """Return a decision's figures as a DataFrame, with a row for each point."""
    import pandas as pd

    points = list_points([decision], by_caption=True)
    for point in points.values():
        point["low"], point["high"] = point["limits"]
        point["acceptance_low"], point["acceptance_high"] = point["acceptance"]
    columns = "value U unit low high acceptance_low acceptance_high tur probability verdict".split()
    return pd.DataFrame.from_dict(points, "index")[columns].rename_axis("quantity")


def _format_workbook(table: Any, p: float, expanded: bool, k: float | None) -> bytes:
    if isinstance(table, Result):
        rows = _list_rows(table.summary(p, expanded=expanded, k=k))
        return format_workbook(rows, _list_warnings(table))
    if isinstance(table, Decision):
        return format_workbook(_list_rows(_frame_decision(table)), _list_findings(table))
    if is_budget(table):
        return format_workbook(
            _list_closed_rows(table), [describe_budget(table), *list_notes(table)]
        )
    return format_workbook(_list_rows(table), [])


def tabulate_frame(frame: Any) -> list[Sequence[str]]:
    """Round a DataFrame for printing. Values that stand beside a `u` are rounded to match it."""
    headings = [str(column).replace("_", " ") for column in frame.columns]
    cells: list[Sequence[str]] = [[str(frame.index.name or ""), *headings]]
    for name, row in zip(frame.index, frame.to_dict("records"), strict=True):
        texts = {column: format_cell(column, value) for column, value in row.items()}
        finite = {column for column, x in row.items() if isinstance(x, float) and math.isfinite(x)}
        columns = [column for column in ("value", "estimate", "low", "high") if column in finite]
        if columns and "u" in finite:
            columns.insert(1, "u")
            texts.update(zip(columns, format_measurement(*map(row.get, columns)), strict=True))
        if {"value", "U", "k"} <= finite:
            texts["U"] = format_measurement(row["value"], row["U"])[1]
            texts["k"] = format_factor(row["k"])
        cells.append([str(name), *texts.values()])
    return cells


def _list_rows(frame: Any) -> list[Sequence[Any]]:
    """List the headings of a DataFrame, and then its rows, unrounded."""
    return [[frame.index.name or "", *frame.columns], *frame.itertuples()]


def _list_closed_rows(frame: Any) -> list[Sequence[Any]]:
    """Do `_list_rows` for a budget, with its closing figures below it or beside each point."""
    attrs, (headings, *rows) = frame.attrs, _list_rows(frame)
    labels = {"value": "value", **CLOSING, "p": "p"}
    captions = [attrs.get("captions", {}).get(row[0], row[0]) for row in rows]
    if has_points(frame):
        closed = (
            [x, *row[1:], *(attrs[key][row[0]] for key in labels)]
            for x, row in zip(captions, rows, strict=True)
        )
        return [[*headings, *labels.values()], *closed]
    blank = [None] * (len(headings) - 1)
    column = list(frame.columns).index("contribution")
    closing = (
        [label, *blank[:column], attrs[key], *blank[column + 1 :]] for key, label in labels.items()
    )
    named = ([caption, *row[1:]] for caption, row in zip(captions, rows, strict=True))
    return [headings, *named, [None, *blank], *closing]


def _format_csv(frame: Any) -> str:
    def escape(value: Any) -> Any:
        if isinstance(value, numbers.Real):
            return "" if value != value else value
        text = sanitise_line("" if value is None else value)
        # A spreadsheet would run text that begins like a formula.
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(escape, row) for row in _list_rows(frame))
    return output.getvalue()


def _format_markup(suffix: str, cells: Cells, notes: list[str]) -> str:
    """Write a table in Markdown or LaTeX, without its empty columns, and the notes after it."""
    escape = _escape_markdown if suffix == ".md" else _escape_latex
    filled = find_filled_columns(cells)
    head, *body = ([escape(row[i]) for i in filled] for row in cells)
    if suffix == ".md":
        lines = [f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *body]]
    else:
        first, *rest = (" & ".join(row) + r" \\" for row in [head, *body])
        begin = r"\begin{tabular}{l" + "r" * (len(head) - 1) + "}"
        lines = [begin, r"\hline", first, r"\hline", *rest, r"\hline", r"\end{tabular}"]
    return "\n\n".join(["\n".join(lines), *map(escape, notes)]) + "\n"


def _escape_markdown(text: str) -> str:
    # A closing bracket is markup only where a link's target follows, so intervals stay readable.
    return re.sub(r"([\\`*_|<>&$~!]|\](?=[(\[]))", r"\\\1", sanitise_line(text))


def _escape_latex(text: str) -> str:
    return "".join(_LATEX_ESCAPES.get(c, c) for c in sanitise_line(text))
