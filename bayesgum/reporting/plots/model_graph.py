"""The model's graph, laid out here so that no Graphviz is needed."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum.graph.node import walk
from bayesgum.model.model import Model
from bayesgum.reporting.plots import style

_MOST_OPERATIONS = 16
_MOST_ROWS = 24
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
#: A label, a key of `_BOXES`, and the positions of the earlier vertices that lead to it.
Vertex = tuple[str, str, list[int]]


def _vertices(model: Model) -> list[Vertex]:
    ends = [
        (name, "output", [q])
        for name, q in model.outputs.items()
        if getattr(q, "name", None) != name
    ]
    ends += [(str(o.name), "observed", o.parts) for o in model.observations]
    named = {q: name for name, q in model.named.items()}
    earlier = {q for q in named if q.op.name != "input"}
    nodes = walk(
        [*(q for _, _, parts in ends for q in parts), *named], parameters=True, stop=earlier
    )
    steps = {q for q in nodes if q.operands and not q.op.view and q.op.name != "input"}
    detailed = len(steps) <= _MOST_OPERATIONS and len(ends) <= 4
    vertices: list[Vertex] = []
    sources: dict[Any, set[int]] = defaultdict(set)
    for node in nodes:
        feeds = set().union(*(sources[q] for q in node.operands if node not in earlier))
        sources[node] = {len(vertices)}
        if node in named and len(vertices) >= _MOST_ROWS and not detailed:
            vertices[_MOST_ROWS:] = [(f"{len(named) - _MOST_ROWS} more", "input", [])]
            sources[node] = {_MOST_ROWS}
        elif node in named:
            vertices.append(
                (
                    named[node],
                    "unknown" if getattr(node, "prior", False) else "input",
                    sorted(feeds),
                )
            )
        elif detailed and node in steps:
            label = (
                node.detail.label.partition(",")[0]
                if node.is_custom
                else _SIGNS.get(node.op.name, node.op.name)
            )
            vertices.append((label, "operation", sorted(feeds)))
        else:
            sources[node] = feeds
    if len(ends) > _MOST_ROWS:
        rest = [q for _, _, parts in ends[_MOST_ROWS:] for q in parts]
        ends[_MOST_ROWS:] = [(f"{len(ends) - _MOST_ROWS} more", "output", rest)]
    return vertices + [
        (name, kind, sorted(set().union(*(sources[q] for q in parts))))
        for name, kind, parts in ends
    ]


def _positions(vertices: list[Vertex]) -> Any:
    """Each vertex to the right of its sources and level with them, as far as its neighbours
    allow.
    """
    x, y = np.zeros(len(vertices)), np.zeros(len(vertices))
    for index, (_, _, sources) in enumerate(vertices):
        x[index] = x[sources].max() + 1 if sources else 0
    x[[kind in ("output", "observed") for _, kind, _ in vertices]] = max(x.max(), 1)
    for column in np.unique(x):
        members = np.flatnonzero(x == column)
        wanted = np.array(
            [y[vertices[i][2]].mean() if vertices[i][2] else row for row, i in enumerate(members)]
        )
        order, gaps = np.argsort(wanted, kind="stable"), np.arange(len(members))
        spread = np.maximum.accumulate(wanted[order] - gaps) + gaps
        y[members[order]] = spread - (spread.mean() - wanted.mean())
    return np.column_stack([x, y])


@checked_call
def graph(model: Any) -> Any:
    """Inputs and unknowns on the left, outputs and observations on the right.

    The operations between them are shown if they are few. A result stands for its model.
    """
    from matplotlib.patches import Patch

    vertices = _vertices(model if isinstance(model, Model) else style.one(model, "graph").model)
    places = _positions(vertices)
    (left, top), (right, bottom) = places.min(axis=0), places.max(axis=0)
    longest = max(len(style.literal(label, 20)) for label, _, _ in vertices)
    figure = style.new_figure(
        float(np.clip(0.55 * right + 0.16 * longest + 1, style.PANEL[0], 9)),
        0.36 * (bottom - top) + 0.95,
    )
    axes = figure.add_subplot()
    boxes = [
        axes.text(
            *place,
            style.literal(label, 20),
            ha="center",
            va="center",
            fontsize=8.5,
            bbox=_BOXES[kind],
            zorder=3,
        )
        for (label, kind, _), place in zip(vertices, places, strict=True)
    ]
    for (_, _, sources), box, place in zip(vertices, boxes, places, strict=True):
        for source in sources:
            # A long edge is bent, or it would run through the vertices on its way.
            bend = (
                0.12
                * (place[0] - places[source, 0] > 1)
                * (1 if places[source, 1] >= place[1] else -1)
            )
            arrow = {
                "arrowstyle": "-|>",
                "color": style.GREY,
                "linewidth": 0.7,
                "patchB": box.get_bbox_patch(),
                "connectionstyle": f"arc3,rad={bend}",
            }
            axes.annotate("", place, places[source], arrowprops=arrow, zorder=1).set_in_layout(
                False
            )
    axes.set(xlim=(left - 0.3, right + 0.3), ylim=(bottom + 0.6, top - 0.6))
    axes.set_axis_off()
    kinds = dict.fromkeys(kind for _, kind, _ in vertices if kind != "operation")
    style.legend(
        figure,
        {
            kind: Patch(**{k: x for k, x in _BOXES[kind].items() if k != "boxstyle"})
            for kind in kinds
        },
        4,
    )
    return figure
