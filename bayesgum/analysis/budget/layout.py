"""A budget rounded and laid out for reading, after EA-4/02: inputs, and then the closing rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesgum.errors import listing
from bayesgum.results import display
from bayesgum.results.statement import format_factor
from bayesgum.summaries.rounding import format_measurement

#: A contribution below this fraction of the largest is rounding error, or as good as it.
_NOISE = 1e-10
#: A Sobol index below this would print as 0.0 %.
_MIN_INDEX = 5e-4
#: A display gives more correlated pairs than this one row between them.
_MAX_PAIRS = 6
#: The headings of the columns that are always shown, in their order.
_HEADINGS = {
    **{name: name for name in "estimate u unit distribution divisor type dof sensitivity".split()},
    "sensitivity_unit": "in",
    "contribution": "contribution",
    "share": "share",
    "sobol_total": "total index",
}
_TEXT_COLUMNS = ("unit", "distribution", "type", "sensitivity_unit", "group")
#: These are left out of a display, but not out of a file.
_DETAILS = "nonlinear_sensitivity nonlinear_contribution sobol_first sobol_error group".split()
#: The closing figures: their keys in ``attrs``, and their labels.
CLOSING = {"u": "u_c", "dof": "effective dof", "k": "k", "U": "U"}


class Sheet(NamedTuple):
    """A budget as text. `closing` holds the rows below the inputs, in the same columns."""

    title: str
    headings: Sequence[str]
    rows: list[list[str]]
    closing: list[list[str]]
    notes: list[str]
    number_columns: list[int]

    @property
    def cells(self) -> display.Cells:
        """The whole table."""
        return [self.headings, *self.rows, *self.closing]


def is_budget(frame: Any) -> bool:
    """Tell whether a DataFrame is a budget, perhaps sorted or cut, that can be laid out."""
    if not (frame.attrs.keys() >= {*CLOSING, "output"} and frame.columns.is_unique):
        return False
    if has_points(frame):
        is_numeric = all(dtype.kind == "f" for dtype in frame.dtypes)
        return is_numeric and frame.index.isin(frame.attrs["u"]).all()
    return frame.index.name == "input" and {"contribution", "share"} <= set(frame.columns)


def has_points(frame: Any) -> bool:
    """Tell whether a budget is of a vector, with a row for each point."""
    return isinstance(frame.attrs["u"], dict)


def format_budget(frame: Any) -> str:
    """Write a budget as plain text."""
    sheet = lay_out_budget(frame, display.MAX_ROWS)
    lines = display.format_text_table(sheet.cells, sheet.number_columns).split("\n")
    if sheet.closing:
        lines.insert(-len(sheet.closing), "-" * max(map(len, lines)))
    return "\n".join([display.wrap_text(sheet.title), *lines, *map(display.wrap_text, sheet.notes)])


def lay_out_budget(frame: Any, max_rows: int | None = None) -> Sheet:
    """Round a budget, and fold away its idle rows. Without `max_rows`, it is for a file."""
    lay_out = _lay_out_points if has_points(frame) else _lay_out_inputs
    sheet = lay_out(frame, describe_budget(frame), max_rows)
    sheet.notes.extend(list_notes(frame))
    return sheet


def describe_budget(frame: Any) -> str:
    """Say what a budget is of, as its title."""
    unit = display.typeset_unit(frame.attrs["unit"])
    return f"Budget of {_caption_output(frame)}" + f", with contributions in {unit}" * bool(unit)


def _caption_output(frame: Any) -> str:
    output = frame.attrs["output"]
    return str(frame.attrs.get("captions", {}).get(output, output))


def list_notes(frame: Any) -> list[str]:
    """List what must be said beneath a budget, wherever it is shown."""
    attrs = frame.attrs
    notes = [attrs["note"]] if "note" in attrs else []
    return [
        *notes,
        *attrs.get("remarks", ()),
        *(f"Warning: {w}" for w in attrs.get("warnings", ())),
    ]


def _lay_out_inputs(frame: Any, title: str, max_rows: int | None) -> Sheet:
    """Lay out the budget of a scalar, with a row for each input that contributes."""
    attrs = frame.attrs
    frame = _merge_pairs(frame) if max_rows else frame
    contributions, shares = (frame[key].to_numpy(float) for key in ("contribution", "share"))
    noise = _NOISE * np.max(contributions, where=np.isfinite(contributions), initial=0)
    # The row of a correlated pair has a share, but no contribution.
    is_idle = np.where(np.isnan(contributions), np.abs(shares) <= _NOISE**2, contributions <= noise)
    importance = np.abs(shares)
    if "sobol_total" in frame:
        indices = frame["sobol_total"].to_numpy(float)
        alone = np.asarray(frame.get("nonlinear_contribution", 0.0))
        is_idle &= ~((indices >= _MIN_INDEX) | (alone > noise))
        importance = np.fmax(importance, indices)
    active = np.flatnonzero(~is_idle)
    ranked = active[np.argsort(-np.nan_to_num(importance[active], nan=np.inf), kind="stable")]
    shown, notes = np.sort(ranked[:max_rows]), []
    if len(shown) < len(ranked):
        rest = display.format_cell("share", float(shares[ranked[max_rows:]].sum()))
        notes.append(
            f"{len(ranked) - len(shown):,} smaller rows are left out. Their share is {rest}."
        )
    if is_idle.any():
        order = "" if "sobol_total" in frame else " at first order"
        notes.append(f"No contribution{order} from {_list_briefly(frame.index[is_idle])}.")
    hidden = [*_HEADINGS, "pdf", *(_DETAILS if max_rows else [])]
    keys = [key for key in _HEADINGS if key in frame] + [key for key in frame if key not in hidden]
    captions = attrs.get("captions", {})
    rows = [
        [captions.get(name, str(name)), *map(_format_row(row, noise).__getitem__, keys)]
        for name, row in zip(frame.index[shown], frame.iloc[shown].to_dict("records"), strict=True)
    ]
    closing = []
    if not math.isnan(attrs["u"]):
        value, *figures = _format_closing(*(attrs[key] for key in ("value", *CLOSING)))
        unit = display.typeset_unit(attrs["unit"])
        result = [
            _caption_output(frame),
            *({"estimate": value, "unit": unit}.get(key, "") for key in keys),
        ]
        closing = [result] if "estimate" in keys else []
        names = {**CLOSING, "k": f"k for {display.format_level(attrs['p'])}"}.values()
        for name, text in zip(names, figures, strict=True):
            closing.append([name, *(text if key == "contribution" else "" for key in keys)])
    headings = [attrs.get("by") or "input"]
    headings += [_HEADINGS.get(key, str(key).replace("_", " ")) for key in keys]
    if headings[0] == "type" and "type" in keys:  # The first column says it already.
        for row in rows:
            row[keys.index("type") + 1] = ""
    numbers = [i for i, key in enumerate(keys, start=1) if key not in _TEXT_COLUMNS]
    return Sheet(title, headings, rows, closing, notes, numbers)


def _merge_pairs(frame: Any) -> Any:
    """Replace the rows of many correlated pairs by one, which holds the sum of their shares."""
    is_pair = np.asarray(frame.get("distribution", "") == "correlation")
    if (count := np.count_nonzero(is_pair)) <= _MAX_PAIRS:
        return frame
    merged = frame[~is_pair | (np.cumsum(is_pair) == 1)].copy()
    first = frame.index[is_pair][0]
    merged.loc[first, ["estimate", "share"]] = math.nan, frame["share"][is_pair].sum(skipna=False)
    return merged.rename(index={first: f"{count:,} correlated pairs"})


def _format_row(row: dict[str, Any], noise: float) -> dict[Any, str]:
    """Round one row, with 0 for whatever is only rounding error."""
    for prefix in ("", "nonlinear_"):
        if row.get(f"{prefix}contribution", math.nan) <= noise:
            row[f"{prefix}contribution"] = 0.0
            if row.get("u", 0) > 0 and f"{prefix}sensitivity" in row:
                row[f"{prefix}sensitivity"] = 0.0
    texts = {key: display.format_cell(key, value) for key, value in row.items()}
    if math.isfinite(row.get("estimate", math.nan) + row.get("u", math.nan)):
        texts["estimate"], texts["u"] = format_measurement(row["estimate"], row["u"])
    texts["distribution"] = texts.get("pdf") or texts.get("distribution", "")
    for key in ("unit", "sensitivity_unit"):
        texts[key] = display.typeset_unit(texts.get(key))
    return texts


def _lay_out_points(frame: Any, title: str, max_rows: int | None) -> Sheet:
    """Lay out the budget of a vector, with a row for each point and the closing figures beside."""
    attrs, contributions = frame.attrs, frame.to_numpy(float)
    is_noise = contributions <= _NOISE * np.nanmax(contributions, axis=1, keepdims=True, initial=0)
    is_idle = is_noise.all(axis=0)
    captions, rows = attrs.get("captions", {}), []
    cleaned = np.where(is_noise, 0.0, contributions)[:max_rows, ~is_idle]
    for name, own in zip(frame.index, cleaned.tolist(), strict=False):
        value, *closing = _format_closing(*(attrs[key][name] for key in ("value", *CLOSING)))
        parts = [display.format_cell("contribution", x) for x in own]
        rows.append([captions.get(name, name), value, *parts, *closing])
    headings = ["quantity", "value", *map(str, frame.columns[~is_idle]), *CLOSING.values()]
    notes = [f"... and {len(frame) - len(rows):,} more points."] if len(rows) < len(frame) else []
    if is_idle.any():
        notes.append(
            f"No contribution at first order from {_list_briefly(frame.columns[is_idle])}."
        )
    if levels := [attrs["p"][name] for name in frame.index]:
        notes.append(f"U = k u_c, for a coverage probability of {display.format_levels(levels)}.")
    return Sheet(title, headings, rows, [], notes, list(range(1, len(headings))))


def _format_closing(value: float, u: float, dof: float, k: float, U: float) -> list[str]:
    """Round the value to suit u, and then the four closing figures."""
    combined, expanded = (display.format_cell("contribution", x) for x in (u, U))
    factor = format_factor(k) if math.isfinite(k) else ""
    return [
        format_measurement(value, u)[0],
        combined,
        display.format_dof(dof) or "∞",
        factor,
        expanded,
    ]


def _list_briefly(names: Iterable[Any]) -> str:
    """List rows by name, but only count the elements of a vector."""
    stems = [
        (name, name.rpartition("[")[0] if name.endswith("]") else name) for name in map(str, names)
    ]
    counts = Counter(stem for _, stem in stems)
    brief = (
        name if counts[stem] == 1 else f"{counts[stem]:,} elements of {stem}"
        for name, stem in stems
    )
    return listing(dict.fromkeys(brief), most=20)
