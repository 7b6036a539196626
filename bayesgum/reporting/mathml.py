"""Formulas as MathML, which browsers typeset without a script or a font from the network.

A formula is a `Tree`: a list that holds the kind of a node, and then its parts.
"""

from __future__ import annotations

import html
import re
import unicodedata
from typing import Any

from bayesgum.model.formula import Tree, formula
from bayesgum.model.likelihoods.correlated import Autoregression
from bayesgum.model.likelihoods.recorded import Recorded
from bayesgum.model.model import Model
from bayesgum.results.display import escape_html, sanitise_text, typeset_unit

#: Levels of precedence. An operand needs brackets if its level is below what its place requires.
_RELATION, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
#: The sign and the precedence of each infix operator.
_OPERATORS = {
    "less": ("<", _RELATION),
    "less_equal": ("≤", _RELATION),
    "greater": (">", _RELATION),
    "greater_equal": ("≥", _RELATION),
    "equal": ("=", _RELATION),
    "not_equal": ("≠", _RELATION),
    "drawn": ("∼", _RELATION),
    "add": ("+", _SUM),
    "subtract": ("−", _SUM),
    "multiply": ("⋅", _PRODUCT),
    "matmul": ("∘", _PRODUCT),
}
# These are Unicode's names for the letters, and it spells lambda without the b.
_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lamda mu nu xi pi rho sigma tau "
    "phi chi psi omega"
).split()
_GREEK = {
    spell(name.replace("lamda", "lambda")): unicodedata.lookup(f"GREEK {case} LETTER {name}")
    for name in _LETTERS
    for spell, case in ((str, "SMALL"), (str.capitalize, "CAPITAL"))
}
#: Of each kind (written, output and observation), only this many equations are typeset.
_MAX_EQUATIONS = 60
#: A bracket, fraction or function of more characters than this is set so that lines can break
#: inside it. A printed line holds about twice as many.
_MAX_UNBROKEN = 44


def typeset(tree: Tree) -> str:
    """Typeset a formula, with one <math> for each outer term so that a long one can wrap."""
    return " ".join(f'<math displaystyle="true">{term}</math>' for term in _render_terms(tree))


def typeset_equations(model: Model) -> list[str]:
    """Typeset a model's equations as its file states them, or else as its graph gives them."""
    written = model.notes.get("equations", [])
    names = {quantity: name for name, quantity in model.outputs.items()}
    lines, covered = _typeset_consensus(model) if "consensus" in model.notes else ([], set())
    for entry in [entry for entry in written if not entry.get("observed")][:_MAX_EQUATIONS]:
        left, tree = entry["left"], entry["tree"]
        if tree:
            lines.append(typeset(["equal", ["number" if left == "0" else "name", left], tree]))
        else:
            lines.append(f"<code>{escape_html(left)} = {escape_html(entry['text'])}</code>")
    stated = {entry["left"] for entry in written} | covered
    for name, quantity in list(model.outputs.items())[:_MAX_EQUATIONS]:
        # "z.real" is stated by an equation for z, and any output may be by one of the form 0 = ...
        is_stated = {name, name.rpartition(".")[0], "0"} & stated
        if not is_stated and getattr(quantity, "name", None) != name:
            lines.append(typeset(["equal", ["name", name], formula(quantity, names)]))
    predictions = {entry["left"]: entry["tree"] for entry in written if entry.get("observed")}
    for o in [o for o in model.observations if o.name not in covered][:_MAX_EQUATIONS]:
        parameters = [predictions.get(o.name) or formula(o.prediction, names)]
        if not o.likelihood.has_values:
            left = ["call", "log", ["call", "p", ["name", o.name]]]
            lines.append(typeset(["equal", left, *parameters]))
            continue
        parameters += [formula(o.spread, names)] if o.likelihood.spread_keys else []
        parameters += [formula(o.dof)] if o.likelihood.has_dof else []
        kind = "multivariate_normal" if o.likelihood.is_correlated else o.likelihood.name
        if isinstance(o.likelihood, Autoregression):
            kind, parameters = "AR1", [*parameters, formula(o.dof, names)]
        line = typeset(["drawn", ["name", o.name], ["call", kind, *parameters]])
        note = f", {o.likelihood.treatment}" if isinstance(o.likelihood, Recorded) else ""
        lines.append(line + note)
    hidden = max(len(written), len(model.outputs), len(model.observations)) - _MAX_EQUATIONS
    return [*lines, f"... and {hidden} more."] if hidden > 0 else lines


def _typeset_consensus(model: Model) -> tuple[list[str], set[str]]:
    """Typeset the recipe's equations as the literature writes them, and list what they cover."""
    x, u, sigma, nu, z, doe = (["name", f"{name}_j"] for name in "x u sigma nu z doe".split())
    mu, tau, two = ["name", "mu"], ["name", "tau"], ["number", "2"]
    has_sigma = "sigma" in model.inputs
    within = sigma if has_sigma else u
    variance = ["add", ["power", tau, two], ["power", within, two]]
    total = ["call", "sqrt", variance]
    trees: list[Tree] = [["drawn", x, ["call", "normal", mu, total]]]
    predicted: Tree = ["multiply", z, total]
    if not model.observations[0].likelihood.is_normal:
        effect, anew = ["name", "lambda_j"], ["name", "l_j"]
        laplace = ["call", "laplace", ["number", "0"], tau]
        trees = [["drawn", x, ["call", "normal", ["add", mu, effect], within]]]
        trees += [["drawn", effect, laplace], ["drawn", anew, laplace]]
        predicted = ["add", anew, ["multiply", z, within]]
    if has_sigma:
        trees.append(["drawn", u, ["call", "standard_deviation", sigma, nu]])
    trees.append(["equal", doe, ["subtract", ["subtract", x, mu], predicted]])
    trees.append(["drawn", z, ["call", "normal", ["number", "0"], ["number", "1"]]])
    if "bilateral" in model.outputs:
        trees.append(["equal", ["name", "bilateral_ij"], ["subtract", ["name", "doe_i"], doe]])
    covered = {
        "values",
        "u",
        "bilateral",
        *(name for name in model.outputs if name.startswith("doe")),
    }
    return list(map(typeset, trees)), covered


def _render_text(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(sanitise_text(text)).replace('$', '&#36;')}</{tag}>"


def _get_precedence(tree: Tree) -> int:
    kind = tree[0]
    if kind in _OPERATORS:
        return _OPERATORS[kind][1]
    if kind in ("negative", "positive") or (kind == "number" and tree[1].startswith("-")):
        return _SUM
    has_exponent = kind == "number" and "e" in tree[1].lower()
    return _POWER if has_exponent or kind in ("divide", "power", "unit") else _ATOM


def _add_brackets(inside: str, left: str = "(", right: str = ")") -> str:
    return f"<mrow><mo>{left}</mo>{inside}<mo>{right}</mo></mrow>"


def _render_operand(tree: Tree, required: int) -> list[str]:
    """Render an operand, in brackets if its precedence is below the `required` one."""
    if _get_precedence(tree) >= required:
        return _render_terms(tree)
    return _enclose(_render_terms(tree)) if _is_long(tree) else [_add_brackets(_render_row(tree))]


def _enclose(pieces: list[str], left: str = "(", right: str = ")") -> list[str]:
    """Put brackets round pieces that stay separate. They do not stretch, or they would differ."""
    first, last = (f'<mo stretchy="false">{bracket}</mo>' for bracket in (left, right))
    pieces = [first + pieces[0], *pieces[1:]]
    return [*pieces[:-1], pieces[-1] + last]


def _measure_width(tree: Tree | str) -> int:
    """Estimate the width of a formula in characters."""
    if isinstance(tree, str):
        return len(tree)
    widths = list(map(_measure_width, tree[1:]))
    return max(widths) if tree[0] == "divide" else sum(widths) + 2 * max(len(widths) - 1, 0)


def _is_long(tree: Tree) -> bool:
    return _measure_width(tree) > _MAX_UNBROKEN


def _render_row(tree: Tree) -> str:
    return f"<mrow>{''.join(_render_terms(tree))}</mrow>"


def _render_terms(tree: Tree) -> list[str]:
    """Render a formula as pieces between which a line may break: before each infix operator."""
    kind, *parts = tree
    if kind not in _OPERATORS:
        return _render_broken(kind, parts) if _is_long(tree) else [_render_unbroken(kind, parts)]
    sign, precedence = _OPERATORS[kind]
    # On the right, only a product may follow another of its kind without brackets.
    first, *rest = _render_operand(parts[1], precedence + (kind != "multiply"))
    operator = f'<mo form="infix">{html.escape(sign)}</mo>'
    return [*_render_operand(parts[0], precedence), operator + first, *rest]


def _render_broken(kind: str, parts: list[Any]) -> list[str]:
    """Render a long node that is not an infix operator on one level, in several pieces."""
    if kind == "divide":
        first, *rest = _render_operand(parts[1], _ATOM)
        return [*_render_operand(parts[0], _PRODUCT), f"<mo>/</mo>{first}", *rest]
    if kind in ("negative", "positive"):
        first, *rest = _render_operand(parts[0], _PRODUCT)
        return [f'<mo form="prefix">{"−" if kind == "negative" else "+"}</mo>{first}', *rest]
    if kind in ("power", "index"):
        tag, (*rest, last) = "msup" if kind == "power" else "msub", _render_operand(parts[0], _ATOM)
        return [*rest, f"<{tag}><mrow>{last}</mrow>{_render_row(parts[1])}</{tag}>"]
    if kind not in ("call", "list"):
        return [_render_unbroken(kind, parts)]
    pieces: list[str] = []
    for argument in parts[1:] if kind == "call" else parts:
        pieces[-1:] = [*(piece + "<mo>,</mo>" for piece in pieces[-1:]), *_render_terms(argument)]
    if kind == "list":
        return _enclose(pieces, "[", "]")
    first, *rest = _enclose(pieces or [""])
    return [_render_text("mi", parts[0]) + first, *rest]


def _render_unbroken(kind: str, parts: list[Any]) -> str:
    """Render any node but an infix operator."""
    if kind == "name":
        head, _, tail = parts[0].partition("_")
        if not (head and tail):
            return _render_text("mi", _GREEK.get(parts[0], parts[0]))
        base, subscript = _render_text("mi", _GREEK.get(head, head)), _render_text("mtext", tail)
        return f"<msub>{base}{subscript}</msub>"
    if kind == "number":
        return _render_number(parts[0])
    if kind == "unit":
        return _render_row(parts[0]) + _render_text("mtext", f"\xa0{typeset_unit(parts[1])}")
    if kind == "text":
        return _render_text("mtext", typeset_unit(parts[0]))
    if kind == "divide":
        return f"<mfrac>{_render_row(parts[0])}{_render_row(parts[1])}</mfrac>"
    if kind in ("power", "index"):
        tag, base = "msup" if kind == "power" else "msub", "".join(_render_operand(parts[0], _ATOM))
        return f"<{tag}><mrow>{base}</mrow>{_render_row(parts[1])}</{tag}>"
    if kind in ("negative", "positive"):
        sign = "−" if kind == "negative" else "+"
        return f'<mo form="prefix">{sign}</mo>{"".join(_render_operand(parts[0], _PRODUCT))}'
    if kind == "call":
        arguments = "<mo>,</mo>".join(map(_render_row, parts[1:]))
        if parts[0] == "m_as" and len(parts) == 3:  # The SI writes a plain number as t/°C.
            unit = str(parts[2][-1]).strip("\"'").replace("degC", "°C").replace("degF", "°F")
            return _render_unbroken("divide", [parts[1], ["text", unit]])
        if parts[0] == "sqrt":
            return f"<msqrt>{arguments}</msqrt>"
        if parts[0] in ("abs", "absolute"):
            return _add_brackets(arguments, "|", "|")
        return _render_text("mi", parts[0]) + _add_brackets(arguments)
    items = f"<mo>{':' if kind == 'slice' else ','}</mo>".join(map(_render_row, parts))
    return _add_brackets(items, "[", "]") if kind == "list" else items


def _render_number(text: str) -> str:
    """Render a number, writing any exponent as a power of ten."""
    text = text.replace("_", "").replace("inf", "∞")
    if not (match := re.fullmatch(r"(.*\d\.?)[eE]\+?(-?)0*(\d+)", text)):
        return _render_text("mn", text.replace("-", "−"))
    mantissa, sign, exponent = match.groups()
    power = f"<msup><mn>10</mn>{_render_number(sign + exponent)}</msup>"
    return power if mantissa == "1" else f"{_render_number(mantissa)}<mo>×</mo>{power}"
