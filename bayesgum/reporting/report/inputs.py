"""The section from which every input, constant, reading and correlation can be audited."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import placeholder
from bayesgum.model.correlation import CorrelatedGroup
from bayesgum.model.model import Model
from bayesgum.reporting import model_text
from bayesgum.reporting.plots.multivariate import draw_correlations
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import MAX_APPENDED_ROWS, Appendix, Gallery
from bayesgum.results.display import format_dof, typeset_unit
from bayesgum.summaries.rounding import format_measurement

#: More inputs than this are listed in the appendix.
_MAX_INLINE_INPUTS = 60
#: So many repeated readings are printed in the text, and so many correlations.
_MAX_INLINE_READINGS, _MAX_INLINE_PAIRS = 60, 6
#: Vectors share a table up to so many columns, which fit a page.
_MAX_COLUMNS = 7
#: A map shows the correlations of at most so many inputs.
_MAX_MAPPED = 100


class _Vector(NamedTuple):
    """Columns of text by their headings, with a row for each of the first elements."""

    name: str
    quantity: Any
    columns: dict[str, list[str]]


def render_inputs(model: Model, gallery: Gallery, appendix: Appendix) -> str:
    """Render the inputs and constants, the elements of vectors, the readings and correlations."""
    cells = markup.typeset_units(model_text.tabulate_inputs(model, MAX_APPENDED_ROWS))
    html = markup.render_table(cells, len(model.named))
    if len(model.named) > _MAX_INLINE_INPUTS:
        html = appendix.add(f"All {len(model.named):,} inputs", html)
    headings, *rows = markup.typeset_units(model_text.tabulate_constants(model))
    rows = [row for row in rows if getattr(model.constants.get(row[0]), "size", 1) == 1]
    html += appendix.place_table("", [headings, *rows], title="The constants")
    if replaced := "; ".join(model.notes.get("replaced", ())):
        html += markup.render_paragraphs(f"Replaced since the model was stated: {replaced}.")
    html += _render_vectors(_list_data(model), appendix)
    vectors = (
        _Vector(name, item, _tabulate_elements(name, item))
        for name, item in model.named.items()
        if isinstance(item, Input) and item.size > 1 and not item.is_hierarchical
    )
    html += _render_vectors(vectors, appendix)
    for name, item in model.named.items():
        if isinstance(item, Input) and item.readings is not None:
            html += _render_repeats(name, item, appendix)
    bases = [
        (name, typeset_unit(item.basis))
        for name, item in model.named.items()
        if isinstance(item, Input) and item.basis
    ]
    html += appendix.place_table("", [("input", "basis"), *bases], title="The bases of the inputs")
    for o in model.observations:
        if o.values.size == 1 and o.likelihood.has_values:
            reading = f"{model_text.format_readings(o, 1)[0]} {typeset_unit(str(o.units))}".rstrip()
            html += markup.render_paragraphs(f"The reading of {o.name} is {reading}.")
    return html + _render_correlations(model, gallery, appendix)


def _format_numbers(values: Any) -> list[str]:
    """Write the first numbers of an array with every digit that can have been typed."""
    return _align_decimals([f"{x:.15g}" for x in np.ravel(values)[:MAX_APPENDED_ROWS].tolist()])


def _align_decimals(texts: list[str]) -> list[str]:
    """Give typed numbers the same decimals, as a display showed them: 200.10 beside 200.08."""
    if not all(re.fullmatch(r"-?\d+(\.\d{1,8})?", text) for text in texts):
        return texts
    places = max(len(text.partition(".")[2]) for text in texts)
    return [f"{Decimal(text):.{places}f}" for text in texts]


def _write_heading(name: Any, unit: Any) -> str:
    return f"{name} in {typeset_unit(str(unit))}" if unit else str(name)


def _list_data(model: Model) -> Iterator[_Vector]:
    """Yield the constants and the observations that have several elements."""
    labelled = {node.name: node for node in reversed(list(model.named_constants))}
    for name, constant in model.constants.items():
        if constant.size > 1:
            column = _format_numbers(constant.detail)
            yield _Vector(name, labelled[name], {_write_heading(name, constant.unit): column})
    for o in model.observations:
        if o.values.size > 1 and o.likelihood.has_values:
            readings = model_text.format_readings(o, MAX_APPENDED_ROWS)[:MAX_APPENDED_ROWS]
            columns = {_write_heading(o.name, o.units): _align_decimals(readings)}
            if o.likelihood.spread_keys and o.spread.is_constant and np.ptp(o.spread.detail):
                spread = np.broadcast_to(o.spread.detail, o.values.shape)
                key = o.likelihood.spread_keys[0].replace("_", "-")
                columns[f"{key} of {o.name}"] = _format_numbers(spread)
            rows = o.for_each_value(o.prediction)
            if o.kept is not None:  # Each reading stays in the row of its own predictors.
                rows = placeholder(o.kept.shape)
                columns = {key: _mark_gaps(texts, o.kept) for key, texts in columns.items()}
            yield _Vector(str(o.name), rows, columns)


def _mark_gaps(texts: list[str], kept: Any) -> list[str]:
    """Spread the texts of the kept readings over the rows of all that were given."""
    rest = iter(texts)
    return [next(rest) if x else "missing" for x in kept.ravel()[:MAX_APPENDED_ROWS]]


def _tabulate_elements(name: str, item: Input) -> dict[str, list[str]]:
    """Return a column for each figure of a vector input that is not the same for all elements."""
    if not item.distribution.proper:
        return {}
    with np.errstate(all="ignore"):
        figures = item.distribution.gum_summary()
    values, u, dof = (item.per_element(x)[:MAX_APPENDED_ROWS].tolist() for x in figures)
    # Show a typed estimate as it was typed, and a computed one to the place of its u.
    rounded = [format_measurement(*pair, digits=3) for pair in zip(values, u, strict=True)]
    typed = _format_numbers(values)
    is_typed = all(len(x) <= len(y) + 2 for x, (y, _) in zip(typed, rounded, strict=True))
    columns = {
        _write_heading(name, item.unit): typed if is_typed else [x for x, _ in rounded],
        _write_heading(f"u({name})", item.unit): [x for _, x in rounded],
        f"dof of {name}": [format_dof(x) or "∞" for x in dof],
    }
    varying = zip(columns.items(), (values, u, dof), strict=True)
    columns = {heading: column for (heading, column), x in varying if len(set(x)) > 1}
    ends = [item.per_element(x)[:MAX_APPENDED_ROWS] for x in item.distribution.support()]
    if any((side != side[0]).any() for side in ends):
        limits = [f"[{low:.10g}, {high:.10g}]" for low, high in zip(*ends, strict=True)]
        columns[f"limits of {name}"] = limits
    return columns


def _render_vectors(vectors: Iterable[_Vector], appendix: Appendix) -> str:
    """Render vectors side by side where they have the same elements."""
    tables: dict[tuple[str, ...], list[list[_Vector]]] = {}
    for vector in filter(lambda vector: vector.columns, vectors):
        heading, labels = markup.label_points(vector.quantity)
        same = tables.setdefault((heading, *labels), [[]])
        if same[-1] and sum(len(x.columns) for x in (*same[-1], vector)) > _MAX_COLUMNS:
            same.append([])
        same[-1].append(vector)
    html = ""
    for (heading, *labels), groups in tables.items():
        for group in groups:
            headings = [heading, *(key for vector in group for key in vector.columns)]
            columns = (column for vector in group for column in vector.columns.values())
            cells = [headings, *zip(labels, *columns, strict=False)]
            title = f"The elements of {listing(vector.name for vector in group)}"
            html += appendix.place_table(title, cells, len(labels))
    return html


def _render_repeats(name: str, item: Input, appendix: Appendix) -> str:
    """Render the repeated readings of an input: as a list, or in a row for each point."""
    assert item.readings is not None
    title, count = _write_heading(f"Readings of {name}", item.unit), item.readings.shape[-1]
    if item.shape:
        headings = item.groups or [str(n + 1) for n in range(count)]
        title += ", by group" * bool(item.groups)
        heading, labels = markup.label_points(item)
        table = item.readings.reshape(-1, count)[: max(MAX_APPENDED_ROWS // count, 1)]
        if count <= 2 * _MAX_COLUMNS:
            cells = [[heading, *headings]]
            cells += [[x, *_format_numbers(row)] for x, row in zip(labels, table, strict=False)]
        else:
            lists = (_list_readings(_format_numbers(row), item.groups) for row in table)
            cells = [[heading, "readings"], *map(list, zip(labels, lists, strict=False))]
        return appendix.place_table(title, cells, item.size)
    texts = _format_numbers(item.readings)
    if count <= _MAX_INLINE_READINGS:
        return markup.render_paragraphs(f"{title}: {_list_readings(texts, item.groups)}")
    note = f"The first {len(texts):,} of {count:,} are shown." * (count > len(texts))
    return appendix.add(title, markup.render_notes(f"{_list_readings(texts, item.groups)} {note}"))


def _list_readings(texts: list[str], groups: list[str] | None) -> str:
    """Join readings into a sentence, those of each group followed by its name."""
    if groups is None:
        return ", ".join(texts) + "."
    members: dict[str, list[str]] = {}
    for text, group in zip(texts, groups, strict=False):
        members.setdefault(group, []).append(text)
    return "; ".join(f"{', '.join(own)} (group {group})" for group, own in members.items()) + "."


def _render_correlations(model: Model, gallery: Gallery, appendix: Appendix) -> str:
    """List a few correlations in the text. Many become maps, with their figures in a table."""
    lines = model_text.describe_correlations(model)
    if len(lines) <= _MAX_INLINE_PAIRS:
        return markup.render_paragraphs(f"Correlations: {'; '.join(lines)}.") if lines else ""
    names, matrix = _join_correlations(model.correlated)
    caption = "Correlation between the inputs."
    cells = [("pair", "r"), *(line.rsplit(" = ", 1) for line in lines[:MAX_APPENDED_ROWS])]
    table = markup.render_table(cells, len(lines))
    reference = appendix.add(
        f"All {len(lines):,} correlations", markup.set_in_columns(table, cells)
    )
    return markup.render_grid(gallery.render(caption, draw_correlations, matrix, names)) + reference


def _join_correlations(groups: tuple[CorrelatedGroup, ...]) -> tuple[list[str], Any]:
    """Return the names and the correlation matrix of the first elements of independent groups."""
    from scipy.linalg import block_diag

    names: list[str] = []
    matrices = []
    for own, matrix in (block for group in groups for block in group.list_blocks()):
        if not (room := _MAX_MAPPED - len(names)):
            break
        names += own[:room]
        matrices.append(matrix[:room, :room])
    return names, block_diag(*matrices)
