"""Formulas as MathML, which browsers typeset without a script or a font from the network."""

from __future__ import annotations

import html
import re
import unicodedata
from typing import Any

from bayesgum.model.formula import Tree, formula
from bayesgum.model.model import Model
from bayesgum.results.display import escape_html, sanitise_text

#: The sign, and how tightly it binds.
_OPERATORS = {
    **{
        name: (sign, 0)
        for name, sign in zip(
            ["less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "drawn"],
            "<≤>≥=≠∼",
            strict=True,
        )
    },
    "add": ("+", 1),
    "subtract": ("−", 1),
    "multiply": ("⋅", 2),
    "matmul": ("∘", 2),
}
_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lamda mu nu xi pi rho sigma tau "
    "phi chi psi omega"
).split()
_GREEK = {
    style(name.replace("lamda", "lambda")): unicodedata.lookup(f"GREEK {case} LETTER {name}")
    for name in _LETTERS
    for style, case in ((str, "SMALL"), (str.capitalize, "CAPITAL"))
}
_MOST_EQUATIONS = 60


def typeset(tree: Tree) -> str:
    """One <math> for each term or factor at the top, so that a long equation can wrap."""
    return " ".join(f'<math displaystyle="true">{piece}</math>' for piece in _pieces(tree))


def equations(model: Model) -> list[str]:
    """The model's equations as HTML: as its file states them, or else from its graph."""
    written = model.notes.get("equations", [])
    names = {quantity: name for name, quantity in model.outputs.items()}
    lines, covered = _consensus(model) if "consensus" in model.notes else ([], set())
    for entry in [entry for entry in written if not entry.get("observed")][:_MOST_EQUATIONS]:
        left = ["number" if entry["left"] == "0" else "name", entry["left"]]
        lines.append(
            typeset(["equal", left, entry["tree"]])
            if entry["tree"]
            else f"<code>{escape_html(entry['left'])} = {escape_html(entry['text'])}</code>"
        )
    stated = {entry["left"] for entry in written}
    for name, quantity in list(model.outputs.items())[:_MOST_EQUATIONS]:
        if (
            not {name, name.rpartition(".")[0], "0"} & (stated | covered)
            and getattr(quantity, "name", None) != name
        ):
            lines.append(typeset(["equal", ["name", name], formula(quantity, names)]))
    predictions = {entry["left"]: entry["tree"] for entry in written if entry.get("observed")}
    for o in [o for o in model.observations if o.name not in covered][:_MOST_EQUATIONS]:
        prediction = predictions.get(o.name) or formula(o.prediction, names)
        spread = [formula(o.spread, names)] if o.likelihood.spread_keys else []
        law = [
            "call",
            o.likelihood.name,
            prediction,
            *spread,
            *[formula(o.dof)] * o.likelihood.has_dof,
        ]
        lines.append(typeset(["drawn", ["name", o.name], law]))
    hidden = max(len(written), len(model.outputs), len(model.observations)) - _MOST_EQUATIONS
    return lines + [f"... and {hidden} more."] * (hidden > 0)


def _consensus(model: Model) -> tuple[list[str], set[str]]:
    """The recipe's equations as the literature writes them, and the names that they cover."""
    x, u, sigma, nu, z, doe = (
        ["name", f"{name}_j"] for name in ("x", "u", "sigma", "nu", "z", "doe")
    )
    estimated, mu, two = "sigma" in model.inputs, ["name", "mu"], ["number", "2"]
    spread = [
        "call",
        "sqrt",
        ["add", ["power", ["name", "tau"], two], ["power", sigma if estimated else u, two]],
    ]
    trees: list[Tree] = [
        ["drawn", x, ["call", "normal", mu, spread]],
        *[["drawn", u, ["call", "standard_deviation", sigma, nu]]] * estimated,
        ["equal", doe, ["subtract", ["subtract", x, mu], ["multiply", z, spread]]],
        ["drawn", z, ["call", "normal", ["number", "0"], ["number", "1"]]],
    ]
    return list(map(typeset, trees)), {
        "values",
        "u",
        *(name for name in model.outputs if name.startswith("doe")),
    }


def _tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(sanitise_text(text)).replace('$', '&#36;')}</{name}>"


def _binding(tree: Tree) -> int:
    if tree[0] in _OPERATORS:
        return _OPERATORS[tree[0]][1]
    if tree[0] in ("negative", "positive") or (tree[0] == "number" and tree[1].startswith("-")):
        return 1
    spaced = tree[0] in ("divide", "power", "unit") or (
        tree[0] == "number" and "e" in tree[1].lower()
    )
    return 3 if spaced else 4


def _fenced(inside: str, left: str = "(", right: str = ")") -> str:
    return f"<mrow><mo>{left}</mo>{inside}<mo>{right}</mo></mrow>"


def _operand(tree: Tree, least: int) -> list[str]:
    return _pieces(tree) if _binding(tree) >= least else [_fenced(_row(tree))]


def _row(tree: Tree) -> str:
    return f"<mrow>{''.join(_pieces(tree))}</mrow>"


def _pieces(tree: Tree) -> list[str]:
    kind, *parts = tree
    if kind not in _OPERATORS:
        return [_closed(kind, parts)]
    sign, binding = _OPERATORS[kind]
    first, *rest = _operand(parts[1], binding + (kind != "multiply"))
    return [
        *_operand(parts[0], binding),
        f'<mo form="infix">{html.escape(sign)}</mo>{first}',
        *rest,
    ]


def _closed(kind: str, parts: list[Any]) -> str:
    if kind == "name":
        head, _, tail = parts[0].partition("_")
        if not (head and tail):
            return _tag("mi", _GREEK.get(parts[0], parts[0]))
        return f"<msub>{_tag('mi', _GREEK.get(head, head))}{_tag('mtext', tail)}</msub>"
    if kind == "number":
        return _number(parts[0])
    if kind == "unit":
        return f"{_row(parts[0])}{_tag('mtext', chr(0xA0) + parts[1])}"
    if kind == "divide":
        return f"<mfrac>{_row(parts[0])}{_row(parts[1])}</mfrac>"
    if kind == "power":
        return f"<msup><mrow>{''.join(_operand(parts[0], 4))}</mrow>{_row(parts[1])}</msup>"
    if kind in ("negative", "positive"):
        sign = "−" if kind == "negative" else "+"
        return f'<mo form="prefix">{sign}</mo>{"".join(_operand(parts[0], 2))}'
    if kind == "index":
        return f"<msub><mrow>{''.join(_operand(parts[0], 4))}</mrow>{_row(parts[1])}</msub>"
    if kind == "call":
        arguments = "<mo>,</mo>".join(map(_row, parts[1:]))
        if parts[0] == "sqrt":
            return f"<msqrt>{arguments}</msqrt>"
        if parts[0] in ("abs", "absolute"):
            return _fenced(arguments, "|", "|")
        return _tag("mi", parts[0]) + _fenced(arguments)
    listed = f"<mo>{':' if kind == 'slice' else ','}</mo>".join(map(_row, parts))
    return _fenced(listed, "[", "]") if kind == "list" else listed


def _number(text: str) -> str:
    text = text.replace("_", "").replace("inf", "∞")
    found = re.fullmatch(r"(.*\d\.?)[eE]\+?(-?)0*(\d+)", text)
    if not found:
        return _tag("mn", text.replace("-", "−"))
    power = f"<msup><mn>10</mn>{_number(found[2] + found[3])}</msup>"
    return power if found[1] == "1" else f"{_number(found[1])}<mo>×</mo>{power}"
