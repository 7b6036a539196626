"""How Jupyter shows quantities and models. They lie below this layer, so it lends them the
methods.
"""

from __future__ import annotations

from bayesgum.graph.complex_quantity import ComplexQuantity
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity
from bayesgum.model.formula import formula
from bayesgum.model.model import Model
from bayesgum.reporting import mathml, text
from bayesgum.results.display import MAX_ROWS, escape_html, format_html_table, format_paragraphs


def quantity_html(quantity: Quantity) -> str:
    if isinstance(quantity, Input):
        return format_html_table(
            [text.INPUT_HEAD, text.input_row(quantity.name, quantity)], right=(2, 3, 5)
        )
    notes = [f"shape {quantity.shape}"] * bool(quantity.shape) + [f"in {quantity.unit}"] * bool(
        quantity.unit
    )
    return f"<div>{mathml.typeset(formula(quantity))} &emsp;{escape_html(', '.join(notes))}</div>"


def complex_html(quantity: ComplexQuantity) -> str:
    return (
        f"<div>Real part: {quantity_html(quantity.real)}Imaginary part: "
        f"{quantity_html(quantity.imag)}</div>"
    )


def model_html(model: Model) -> str:
    title = f"<p><b>{escape_html(model.title)}</b></p>" if model.title else ""
    equations = "".join(f"<p>{line}</p>" for line in mathml.equations(model))
    inputs = format_html_table(text.input_cells(model, MAX_ROWS), right=(2, 3, 5))
    hidden = len(model.named) - MAX_ROWS
    notes = [f"... and {hidden} more inputs."] * (hidden > 0) + text.constant_texts(model)
    notes += [*text.correlation_texts(model), *map(text.observation_text, model.observations)]
    return f"<div>{title}{equations}{inputs}{format_paragraphs(notes[:MAX_ROWS])}</div>"


Quantity._repr_html_ = quantity_html  # type: ignore[attr-defined]
ComplexQuantity._repr_html_ = complex_html  # type: ignore[attr-defined]
Model._repr_html_ = model_html  # type: ignore[attr-defined]
