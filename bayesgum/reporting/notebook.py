"""The HTML that Jupyter shows for quantities and models.

Those classes lie in lower layers, which cannot import this one. So importing this module attaches
their `_repr_html_` methods.
"""

from __future__ import annotations

from bayesgum.graph.complex_quantity import ComplexQuantity
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity
from bayesgum.model.formula import formula
from bayesgum.model.model import Model
from bayesgum.reporting import mathml, model_text
from bayesgum.results.display import MAX_ROWS, escape_html, format_html_table, format_paragraphs


def render_quantity(quantity: Quantity) -> str:
    """Render an input as a row of a table, and any other quantity as its formula."""
    if isinstance(quantity, Input):
        cells = [model_text.INPUT_HEADINGS, model_text.format_input_row(quantity.name, quantity)]
        return format_html_table(cells, model_text.INPUT_NUMBER_COLUMNS)
    notes = [f"shape {quantity.shape}"] if quantity.shape else []
    notes += [f"in {quantity.unit}"] if quantity.unit else []
    return f"<div>{mathml.typeset(formula(quantity))} &emsp;{escape_html(', '.join(notes))}</div>"


def render_complex(quantity: ComplexQuantity) -> str:
    """Render the two parts of a complex quantity."""
    real, imag = render_quantity(quantity.real), render_quantity(quantity.imag)
    return f"<div>Real part: {real}Imaginary part: {imag}</div>"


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
