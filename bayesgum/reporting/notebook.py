"""The HTML that Jupyter shows for quantities and models.

Those classes lie in lower layers, which cannot import this one. So importing this module attaches
their `_repr_html_` methods.
"""

from __future__ import annotations

from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import ComplexQuantity
from bayesgum.graph.coords.dimension import format_axes
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity
from bayesgum.methods.gum.method import evaluate
from bayesgum.model.formula import formula
from bayesgum.model.model import Model
from bayesgum.reporting import mathml, model_text
from bayesgum.results.display import MAX_ROWS, escape_html, format_html_table, format_paragraphs

#: A quantity shows its value only if it has no more steps than this, and if its steps' elements
#: times its inputs' elements are no more than that. Beyond them, `gum` may take over a second.
_MAX_QUICK_NODES, _MAX_QUICK_WORK = 300, 10**8


def render_quantity(quantity: Quantity) -> str:
    """Render an input as a row of a table, and any other quantity as its formula and its value."""
    is_scalar_input = isinstance(quantity, Input) and not quantity.shape
    value = "" if is_scalar_input else _render_value(quantity)
    return f"<div>{_render_definition(quantity)}{value}</div>"


def _render_value(quantity: Quantity | ComplexQuantity) -> str:
    """Render the first-order value and u, if they exist and take no more than a moment to find."""
    parts = quantity.parts if isinstance(quantity, ComplexQuantity) else [quantity]
    nodes = walk(parts, parameters=True)
    inputs = [node for node in nodes if isinstance(node, Input)]
    is_slow = any(node.is_custom and not node.detail.quick for node in nodes)
    work = sum(node.size for node in nodes) * sum(item.size for item in inputs)
    if is_slow or not inputs or len(nodes) > _MAX_QUICK_NODES or work > _MAX_QUICK_WORK:
        return ""
    name = getattr(quantity, "name", "y")
    try:
        estimate = evaluate(Model({name: quantity}))[name]
    except BayesGumError:  # It rests on unknowns, or has no derivative.
        return ""
    note = "<p>To first order, without any correlations that a Model will state:</p>"
    return (note if len(inputs) > 1 else "<p>To first order:</p>") + str(estimate._repr_html_())


def _render_definition(quantity: Quantity) -> str:
    if isinstance(quantity, Input):
        cells = [model_text.INPUT_HEADINGS, model_text.format_input_row(quantity.name, quantity)]
        return format_html_table(cells, model_text.INPUT_NUMBER_COLUMNS)
    notes = [f"shape {format_axes(quantity.shape, quantity.labels)}"] if quantity.shape else []
    notes += [f"in {quantity.unit}"] if quantity.unit else []
    return f"<div>{mathml.typeset(formula(quantity))} &emsp;{escape_html(', '.join(notes))}</div>"


def render_complex(quantity: ComplexQuantity) -> str:
    """Render the two parts of a complex quantity."""
    real, imag = map(_render_definition, quantity.parts)
    return f"<div>Real part: {real}Imaginary part: {imag}{_render_value(quantity)}</div>"


def render_model(model: Model) -> str:
    """Render a model's equations, its table of inputs, and notes on the rest."""
    title = f"<p><b>{escape_html(model.title)}</b></p>" if model.title else ""
    equations = "".join(f"<p>{line}</p>" for line in mathml.typeset_equations(model))
    cells = model_text.tabulate_inputs(model, MAX_ROWS)
    inputs = format_html_table(cells, model_text.INPUT_NUMBER_COLUMNS)
    hidden = len(model.named) - MAX_ROWS
    notes = [f"... and {hidden} more inputs."] if hidden > 0 else []
    notes += model_text.describe_constants(model) + model_text.describe_correlations(model)
    notes += map(model_text.describe_observation, model.observations)
    return f"<div>{title}{equations}{inputs}{format_paragraphs(notes[:MAX_ROWS])}</div>"


Quantity._repr_html_ = render_quantity  # type: ignore[attr-defined]
ComplexQuantity._repr_html_ = render_complex  # type: ignore[attr-defined]
Model._repr_html_ = render_model  # type: ignore[attr-defined]
