"""A model in words and tables, for the command, the report and notebooks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, describe
from bayesgum.model.carried import DerivedInput
from bayesgum.model.likelihoods.correlated import Autoregression
from bayesgum.model.likelihoods.recorded import Censoring, Recorded
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.results import display
from bayesgum.summaries.rounding import format_measurement

INPUT_HEADINGS = "input distribution estimate u unit dof limits description source".split()
INPUT_NUMBER_COLUMNS = (2, 3, 5)
#: The command prints at most this many inputs, outputs, or lines of any other section.
_MAX_LINES = 200
#: The correlations within a longer vector are given as their range.
_MAX_PAIRED = 100
#: Of a constant that is an array, only this many values are printed.
_MAX_VALUES = 8


def _format_range(values: Any, digits: int | None = None) -> str:
    """Format an array as its one value if all are equal, and otherwise as "low to high"."""
    flat = np.ravel(values)
    if (flat == flat[0]).all():
        return f"{flat[0]:.{digits or 10}g}"
    return f"{flat.min():.{digits or 6}g} to {flat.max():.{digits or 6}g}"


def _format_parameter(quantity: Quantity) -> str:
    return _format_range(quantity.detail) if quantity.is_constant else describe(quantity)


def tabulate_inputs(model: Model, max_rows: int) -> display.Cells:
    """Tabulate a model's first inputs, and the quantities that it takes from earlier results."""
    named = itertools.islice(model.named.items(), max_rows)
    return [INPUT_HEADINGS, *(format_input_row(name, item) for name, item in named)]


def format_input_row(name: str, item: Quantity) -> Sequence[str]:
    """Describe one input under `INPUT_HEADINGS`. The numbers are those that `gum` would use."""
    row = dict.fromkeys(INPUT_HEADINGS, "")
    shape = f" ({' × '.join(map(str, item.shape))})" if item.shape else ""
    row.update(input=name + shape, distribution="earlier result", unit=item.unit or "")
    if isinstance(item, DerivedInput):
        row.update(
            distribution=item.kind, description=item.description or "", source=item.source or ""
        )
    if not isinstance(item, Input):
        return list(row.values())
    distribution = item.distribution
    kind = f"prior: {item.kind}" if item.prior and distribution.proper else item.kind
    row.update(distribution=kind, description=item.description or "", source=item.source or "")
    if not item.is_hierarchical:
        low, high = distribution.support()
        if np.isfinite(low).any() or np.isfinite(high).any():
            ends = f"{_format_range(low)}, {_format_range(high)}"
            row["limits"] = "by element" if ends.count(" to ") == 2 else f"[{ends}]"
        with np.errstate(all="ignore"):
            value, u, dof = distribution.gum_summary()
        if np.isfinite(u).all():
            if value.shape or u.shape:
                row["estimate"], row["u"] = _format_range(value), _format_range(u, 3)
            else:
                row["estimate"], row["u"] = format_measurement(float(value), float(u), digits=3)
            row["dof"] = _format_range(np.round(dof, 1)) if np.max(dof) < math.inf else ""
    if item.is_hierarchical or (distribution.proper and not row["u"]):
        # There is no u to show, so show the parameters.
        row["distribution"] += f"({', '.join(map(_format_parameter, item.operands))})"
    return list(row.values())


def describe_observation(o: Observation) -> str:
    """Describe an observation's readings and likelihood in one line."""
    count, unit = o.values.size, f" {o.units}" if o.units else ""
    if not o.likelihood.has_values:
        return f"{o.name}: {count} term{'s' * (count > 1)} of a log density"
    text = f"{o.name}: {count} value{'s' * (count > 1)} ({_format_range(o.values)}{unit}), "
    text += "".join(f"{words}, " for words in _describe_recording(o))
    if o.is_exact.all():
        return text + ("exact constraints" if count > 1 else "an exact constraint")
    if o.is_exact.any():
        text += f"{o.is_exact.sum()} of them exact, "
    text += f"{o.likelihood.name} noise"
    if keys := o.likelihood.spread_keys:
        text += f" with {keys[0].replace('_', '-')} {_format_parameter(o.spread)}"
    if o.likelihood.has_dof:
        text += f" and dof {_format_parameter(o.dof)}"
    if isinstance(o.likelihood, Autoregression):
        return f"{text} and autocorrelation {_format_parameter(o.dof)}"
    return f"{text}, correlated" if o.likelihood.is_correlated else text


def _describe_recording(o: Observation) -> list[str]:
    """Count the missing and the censored values, and give any rounding and truncation."""
    phrases = [f"{o.dropped} more missing and left out"] if o.dropped else []
    if not isinstance(o.likelihood, Recorded):
        return phrases
    kinds, _, steps, low, high = o.likelihood.recording
    for kind in Censoring:
        if kind and (count := np.count_nonzero(kinds == kind)):
            phrases.append(f"{count} {kind.name.lower()}-censored")
    if o.likelihood.is_rounded:
        phrases.append(f"rounded to steps of {_format_range(steps)}")
    for side, ends in (("below", low), ("above", high)):
        if np.isfinite(ends).any():
            phrases.append(f"truncated {side} {_format_range(ends)}")
    return phrases


def format_readings(o: Observation, most: int) -> list[str]:
    """Write the first values in full, with a censored one as "<0.5", ">100" or "1 to 2"."""
    texts = [f"{x:.15g}" for x in o.values.ravel()[:most]]
    if isinstance(o.likelihood, Recorded):
        kinds, ends = (np.broadcast_to(x, o.values.shape).flat for x in o.likelihood.recording[:2])
        texts = [
            [text, f"<{text}", f">{text}", f"{text} to {end:.15g}"][int(kind)]
            for text, kind, end in zip(texts, kinds, ends, strict=False)
        ]
    return [*texts, "..."] if o.values.size > most else texts


def describe_correlations(model: Model) -> list[str]:
    """Write one line for each pair of correlated inputs, or of the elements of a short vector."""
    lines = []
    for group in model.correlated:
        first = group.inputs[0]
        if group.is_elementwise:
            for (i, a), (j, b) in itertools.combinations(enumerate(group.names), 2):
                if np.any(r := group.get_coefficient(i, j)) and a in model.named:
                    lines.append(f"r({a}[i], {b}[i]) = {_format_range(np.round(r, 6))}")
        elif len(group.correlation) > _MAX_PAIRED and first.shape and first.name in model.named:
            r = np.round(group.correlation[np.triu_indices(first.size, 1)], 6)
            lines.append(f"r({first.name}[i], {first.name}[j]) = {_format_range(r)}")
        elif not first.shape or first.name in model.named:
            pairs = (x for x in group.list_pairs() if first.shape or x[0] in model.named)
            lines += [f"r({a}, {b}) = {r:.6g}" for a, b, r in pairs]
    return lines


def describe_constants(model: Model) -> list[str]:
    """Write one line for each named constant."""
    return [
        f"{name} = {values} {unit}".rstrip() for name, values, unit in tabulate_constants(model)[1:]
    ]


def tabulate_constants(model: Model) -> display.Cells:
    """Tabulate the named constants, also those of a model's file that no equation uses."""
    constants = dict(model.notes.get("constants", {}))
    for name, q in model.constants.items():
        constants[name] = {"values": np.ravel(q.detail), "size": q.size, "unit": q.unit or ""}
    rows = [("constant", "value", "unit")]
    for name, constant in constants.items():
        values = ", ".join(f"{x:.15g}" for x in constant["values"][:_MAX_VALUES])
        if constant["size"] > _MAX_VALUES:
            values += f", ... ({constant['size']:,} values)"
        rows.append((name, values, constant["unit"]))
    return rows


def format_model(model: Model) -> str:
    """Write the text that ``bayesgum check`` prints, to show how a model was understood."""
    outputs = [
        name + (f" ({q.size} elements)" if q.shape else "") + (f" in {q.unit}" if q.unit else "")
        for name, q in model.outputs.items()
    ]
    sections = {
        "Constants": describe_constants(model),
        "Equations": [f"{e['left']} = {e['text']}" for e in model.notes.get("equations", [])],
        "Correlations": describe_correlations(model),
        "Observations": list(map(describe_observation, model.observations)),
        "Outputs": [listing(outputs, most=_MAX_LINES)] if outputs else [],
        "Limits": [f"{name} from {a:.12g} to {b:.12g}" for name, (a, b) in model.limits.items()],
    }
    parts = [display.sanitise_text(model.title)] if model.title else []
    if model.named:
        cells = tabulate_inputs(model, _MAX_LINES)
        parts.append(display.format_text_table(cells, INPUT_NUMBER_COLUMNS))
    for title, lines in sections.items():
        if lines:
            indented = (display.wrap_text(line, "  ") for line in lines[:_MAX_LINES])
            parts.append("\n".join([title, *indented]))
    return "\n\n".join(parts)
