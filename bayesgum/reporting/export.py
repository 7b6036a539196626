"""`export`: a summary or a budget as CSV, Markdown or LaTeX."""

from __future__ import annotations

import csv
import io
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

from bayesgum._util.arguments import checked_call
from bayesgum._util.atomic import as_path, replace_atomically
from bayesgum.errors import BayesGumError
from bayesgum.results import display
from bayesgum.results.result import Result, tabulate_result
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.rounding import format_measurement

SUFFIXES = (".csv", ".md", ".tex")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_LATEX.update(
    {c: "\\" + c for c in "&%$#_{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "·": r"$\cdot$", "°": r"$^\circ$", "µ": r"$\mu$"},
)
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_LATEX.update(
    {chr(0x3B1 + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split()) if name != "-"}
)
_LATEX.update(
    {
        c: f"$\\{name}$"
        for c, name in zip(
            "ΓΔΘΛΞΠΣΦΨΩΩ",
            ("Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega Omega").split(),
            strict=True,
        )
    }
)


def checked_suffix(path: Any) -> str:
    if (suffix := as_path(path).suffix.lower()) not in SUFFIXES:
        raise BayesGumError(f"{path}: the ending chooses the format. Use .csv, .md or .tex.")
    return suffix


@checked_call
def export(table: Any, path: Any, *, p: float = 0.95) -> None:
    """Write a result's summary, a budget or another DataFrame. The ending of `path` is the format.

    ".csv" keeps every digit. ".md" and ".tex" are rounded as printed results are.
    """
    import pandas as pd

    suffix = checked_suffix(path)
    if not isinstance(table, Result | pd.DataFrame):
        raise BayesGumError(
            f"export: got {type(table).__name__}. Give a result, or a DataFrame such as a budget."
        )
    check_probability(p)
    if suffix == ".csv":
        text = _csv(table.summary(p) if isinstance(table, Result) else table)
    else:
        cells = (
            tabulate_result(table, table.elements, p)
            if isinstance(table, Result)
            else frame_cells(table)
        )
        notes = (
            [f"Warning: {warning}" for warning in table.warnings]
            if isinstance(table, Result)
            else []
        )
        used = [i for i, column in enumerate(zip(*cells, strict=True)) if any(column[1:])]
        text = (_markdown if suffix == ".md" else _latex)(
            [[row[i] for i in used] for row in cells], notes
        )
    with replace_atomically(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def frame_cells(frame: Any) -> list[Sequence[str]]:
    """A DataFrame as rounded text. Values beside a `u` are rounded to it."""
    cells: list[Sequence[str]] = [
        [str(frame.index.name or ""), *(str(c).replace("_", " ") for c in frame.columns)]
    ]
    for name, row in zip(frame.index, frame.to_dict("records"), strict=True):
        texts = {key: _rounded(key, value) for key, value in row.items()}
        keys = [
            key
            for key in ("value", "estimate", "low", "high")
            if isinstance(row.get(key), float) and math.isfinite(row[key])
        ]
        if keys and isinstance(row.get("u"), float) and math.isfinite(row["u"]):
            first, texts["u"], *rest = format_measurement(
                row[keys[0]], row["u"], *(row[key] for key in keys[1:])
            )
            texts.update(zip(keys, [first, *rest], strict=True))
        cells.append([str(name), *texts.values()])
    return cells


def _rounded(key: Any, value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value) or (key == "dof" and value > 1e5):
        return ""
    if key == "share" or str(key).startswith("sobol"):
        return f"{round(100 * value, 1) + 0.0:.1f} %"
    if str(key).endswith("contribution") and math.isfinite(value):
        return format_measurement(0, value)[1] if 1e-4 < value < 1e5 else f"{value:.2g}"
    return f"{value + 0.0:.4g}"


def _csv(frame: Any) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, numbers.Real):
            return "" if value != value else value
        text = display.sanitise_text("" if value is None else value).replace("\n", " ")
        # A spreadsheet would run text that begins like a formula.
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

    output = io.StringIO()
    rows = [[frame.index.name or "", *frame.columns], *frame.itertuples()]
    csv.writer(output, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return output.getvalue()


def _markdown(cells: list[list[str]], notes: list[str]) -> str:
    def safe(text: str) -> str:
        return re.sub(
            r"([\\`*_|<>&$~!]|\](?=[(\[]))", r"\\\1", display.sanitise_text(text).replace("\n", " ")
        )

    rows = [list(map(safe, row)) for row in cells]
    lines = ["| " + " | ".join(row) + " |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]]
    return "\n\n".join(["\n".join(lines), *map(safe, notes)]) + "\n"


def _latex(cells: list[list[str]], notes: list[str]) -> str:
    def safe(text: str) -> str:
        return "".join(_LATEX.get(c, c) for c in display.sanitise_text(text).replace("\n", " "))

    head, *rows = (" & ".join(map(safe, row)) + r" \\" for row in cells)
    lines = [
        r"\begin{tabular}{l" + "r" * (len(cells[0]) - 1) + "}",
        r"\hline",
        head,
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n\n".join(["\n".join(lines), *map(safe, notes)]) + "\n"
