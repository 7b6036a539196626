"""The plot of a model's graph. It is laid out here, so that Graphviz is not needed."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.graph.node import walk
from bayesgum.model.formula import find_converted
from bayesgum.model.model import Model
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.selection import require_result

#: The operations are drawn only if there are at most this many, leading to at most this many
#: outputs and observations. A larger graph would be a tangle.
_MAX_OPERATIONS, _MAX_DETAILED_ENDS = 16, 4
#: Inputs or outputs beyond this many are merged into one box.
_MAX_ROWS = 24
#: With more inputs or arrows, the arrows cross too often to be followed.
_MAX_READABLE_INPUTS, _MAX_READABLE_ARROWS = 8, 24
_SIGNS = {
    "add": "+",
    "subtract": "−",
    "multiply": "×",
    "divide": "÷",
    "power": "^",
    "negative": "−",
    "square": "( )²",
    "sqrt": "√",
    "reciprocal": "1/",
    "matmul": "@",
    "take": "[ ]",
    "concatenate": "[,]",
}
_BOXES: dict[str, dict[str, Any]] = {
    "input": {"boxstyle": "round,pad=0.35", "facecolor": "#dcecf7", "edgecolor": style.BLUE},
    "unknown": {
        "boxstyle": "round,pad=0.35",
        "facecolor": "#fdf0d5",
        "edgecolor": style.ORANGE,
        "linestyle": "--",
    },
    "operation": {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": style.GREY},
    "output": {"boxstyle": "square,pad=0.35", "facecolor": "white", "edgecolor": "black"},
    "observed": {"boxstyle": "square,pad=0.35", "facecolor": "#d0d0d0", "edgecolor": "black"},
}


class _Vertex(NamedTuple):
    label: str
    #: A key of `_BOXES`.
    kind: str
    #: The positions of the earlier vertices that lead to this one.
    parents: list[int]


def _list_vertices(model: Model) -> list[_Vertex]:
    """List the boxes to draw, each after those that it depends on."""
    outputs = model.outputs.items()
    ends = [(name, "output", [q]) for name, q in outputs if getattr(q, "name", None) != name]
    ends += [(str(o.name), "observed", o.parts) for o in model.observations]
    names = {q: name for name, q in model.named.items()}
    carried = {q for q in names if q.op.name != "input"}  # From an earlier result.
    roots = [*(q for _, _, parts in ends for q in parts), *names]
    nodes = walk(roots, parameters=True, stop=carried)
    operations = {q for q in nodes if q.operands and not q.op.view and q.op.name != "input"}
    # The factors that convert units are no part of the model as it was stated.
    operations -= {
        q.operands[0] if q.op.view else q for q in nodes if find_converted(q) is not None
    }
    detailed = len(operations) <= _MAX_OPERATIONS and len(ends) <= _MAX_DETAILED_ENDS
    vertices: list[_Vertex] = []
    # The vertices that stand for each node: its own, or else those of its operands.
    shown_by: dict[Any, set[int]] = defaultdict(set)

    def find_parents(quantities: Any) -> list[int]:
        return sorted(set().union(*(shown_by[q] for q in quantities)))

    for node in nodes:
        parents = [] if node in carried else find_parents(node.operands)
        shown_by[node] = {len(vertices)}
        if node in names and len(vertices) >= _MAX_ROWS and not detailed:
            vertices[_MAX_ROWS:] = [_Vertex(f"{len(names) - _MAX_ROWS} more", "input", [])]
            shown_by[node] = {_MAX_ROWS}
        elif node in names:
            kind = "unknown" if getattr(node, "prior", False) else "input"
            vertices.append(_Vertex(names[node], kind, parents))
        elif detailed and node in operations:
            sign = _SIGNS.get(node.op.name, node.op.name)
            label = node.detail.label.partition(",")[0] if node.is_custom else sign
            vertices.append(_Vertex(label, "operation", parents))
        else:
            shown_by[node] = set(parents)
    if len(ends) > _MAX_ROWS:
        rest = [q for _, _, parts in ends[_MAX_ROWS:] for q in parts]
        ends[_MAX_ROWS:] = [(f"{len(ends) - _MAX_ROWS} more", "output", rest)]
    return vertices + [_Vertex(name, kind, find_parents(parts)) for name, kind, parts in ends]


def is_readable(model: Model) -> bool:
    """Tell whether a model's graph has few enough boxes and arrows to be worth a report's room."""
    if len(model.named) > _MAX_READABLE_INPUTS:
        return False
    return sum(len(vertex.parents) for vertex in _list_vertices(model)) <= _MAX_READABLE_ARROWS


def _lay_out(vertices: list[_Vertex]) -> Array:
    """Place each vertex to the right of its parents, and as nearly level with them as it can be.

    Returns one (x, y) for each vertex, in units of the distance between columns and rows.
    """
    x, y = np.zeros(len(vertices)), np.zeros(len(vertices))
    for index, vertex in enumerate(vertices):
        x[index] = x[vertex.parents].max() + 1 if vertex.parents else 0
    x[[vertex.kind in ("output", "observed") for vertex in vertices]] = max(x.max(), 1)
    for column in np.unique(x):
        members = np.flatnonzero(x == column)
        parents = [vertices[index].parents for index in members]
        wanted = np.array([y[own].mean() if own else row for row, own in enumerate(parents)])
        # Push the vertices at least one row apart, and then centre them where they were.
        order, gaps = np.argsort(wanted, kind="stable"), np.arange(len(members))
        spaced = np.maximum.accumulate(wanted[order] - gaps) + gaps
        y[members[order]] = spaced - (spaced.mean() - wanted.mean())
    return np.column_stack([x, y])


@checked_call
def graph(model: Any) -> Any:
    """Draw what depends on what, from inputs and unknowns to outputs and observations.

    The operations between them are shown too, if they are few.

    Parameters
    ----------
    model : Model or Result
        The model, or a result of it.

    Returns
    -------
    matplotlib.figure.Figure
        With the inputs on the left and the outputs on the right.

    Examples
    --------
    >>> import bayesgum as bg
    >>> figure = bg.plots.graph(bg.Model({"R": bg.normal("V", 5, 0.1) / bg.normal("I", 2, 0.1)}))
    >>> sorted(text.get_text() for text in figure.axes[0].texts if text.get_text())
    ['I', 'R', 'V', '÷']
    """
    from matplotlib.patches import Patch

    if not isinstance(model, Model):
        model = require_result(model, "graph").model
    vertices = _list_vertices(model)
    places, labels = _lay_out(vertices), style.escape_labels([v.label for v in vertices], 20)
    (left, top), (right, bottom) = places.min(axis=0), places.max(axis=0)
    width = np.clip(0.55 * right + 0.16 * max(map(len, labels)) + 1, style.PANEL_WIDTH, 9)
    figure = style.create_figure(float(width), 0.36 * (bottom - top) + 0.95)
    axes = figure.add_subplot()
    text = {"ha": "center", "va": "center", "fontsize": style.SMALL_SIZE, "zorder": 3}
    for vertex, label, place in zip(vertices, labels, places, strict=True):
        box = axes.text(*place, label, bbox=_BOXES[vertex.kind], **text)
        for start in places[vertex.parents]:
            # An edge that skips a column is bent, or it would run through the boxes on its way.
            bend = 0.12 * (place[0] - start[0] > 1) * (1 if start[1] >= place[1] else -1)
            arrow = {"arrowstyle": "-|>", "color": style.GREY, "linewidth": 0.7}
            arrow.update(patchB=box.get_bbox_patch(), connectionstyle=f"arc3,rad={bend}")
            axes.annotate("", place, start, arrowprops=arrow, zorder=1).set_in_layout(False)
    axes.set(xlim=(left - 0.3, right + 0.3), ylim=(bottom + 0.6, top - 0.6))
    axes.set_axis_off()
    swatches = {
        vertex.kind: Patch(**{k: x for k, x in _BOXES[vertex.kind].items() if k != "boxstyle"})
        for vertex in vertices
        if vertex.kind != "operation"
    }
    style.add_legend(figure, swatches, 4)
    return figure
