"""`load_model`: a TOML file as a `Model`. The file is data; nothing in it is run."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.atomic import as_path
from bayesgum.analysis.focus import REPORT_OPTIONS, check_options
from bayesgum.errors import BayesGumError, BayesGumWarning, listing, suggestion
from bayesgum.files.as_written import record_as_written
from bayesgum.files.checks import (
    check_keys,
    locate_errors,
    require_names,
    require_table,
    require_text,
)
from bayesgum.files.document import MAX_MEGABYTES, parse_document
from bayesgum.files.equations import define_constant, define_equation
from bayesgum.files.inputs import define_input
from bayesgum.files.observations import build_observation
from bayesgum.files.overrides import apply_overrides
from bayesgum.files.recipes import RECIPES, build_recipe, find_recipe_needs
from bayesgum.files.scope import Definition, Scope
from bayesgum.files.settings import parse_settings
from bayesgum.files.text import decode_text, guess_code_page, read_bytes
from bayesgum.graph.input import Input
from bayesgum.model.model import Model

SECTIONS = (
    *"title outputs constants inputs equations correlations observations limits settings".split(),
    "report",
    *RECIPES,
)
#: The sections that define names, and the function that checks each of their entries.
_DEFINING_SECTIONS = {
    "constants": define_constant,
    "inputs": define_input,
    "equations": define_equation,
}


@dataclass
class ModelFile:
    """What a model file holds, with `notes` on how it was read and `warnings` of likely slips."""

    model: Model
    settings: dict[str, Any]
    notes: list[str]
    warnings: list[str]


@checked_call
def load_model(path: Any, overrides: Mapping[str, Any] | None = None) -> Model:
    """Read a model from a TOML file. The file is data: nothing in it is run.

    Parameters
    ----------
    path : str or path-like
        The file, whose keys the manual's page on model files lists. Any table or saved result
        that it names is looked for relative to its folder.
    overrides : mapping of str to any, optional
        Values to use in place of the file's, by dotted key, such as ``{"inputs.t.u": 0.1}`` or
        ``{"inputs.V.values.file": "today.csv"}``. None removes a key. The file is not changed.

    Returns
    -------
    Model
        The model. The file's ``[settings]`` are checked, but only the command applies them.

    Warns
    -----
    BayesGumWarning
        If no equation uses some input, if rows of a table that look like readings were left out,
        or if a unit that a table states is not applied.

    See Also
    --------
    load : Read a saved result.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayesgum as bg
    >>> text = '''
    ... [inputs]
    ... V = { distribution = "normal", value = 5, u = 0.01, unit = "V" }
    ... I = { distribution = "normal", value = 20, u = 0.1, unit = "mA" }
    ... [equations]
    ... R = { equation = "V / I", unit = "ohm" }
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "resistor.toml")
    ...     _ = path.write_text(text)
    ...     model = bg.load_model(path)
    ...     better = bg.load_model(path, overrides={"inputs.I.u": 0.01})
    >>> bg.gum(model)["R"], bg.gum(better)["R"]
    (R = 250.0 Ω, u = 1.3 Ω, R = 250.00 Ω, u = 0.52 Ω)
    """
    file = read_model_file(path, overrides)
    for message in file.warnings:
        warnings.warn(message, BayesGumWarning, stacklevel=3)
    return file.model


def read_model_file(path: Any, overrides: Any = None) -> ModelFile:
    """Read a model file, and return its warnings instead of issuing them."""
    file = as_path(path)
    with locate_errors(str(path)):
        data = read_bytes(file, MAX_MEGABYTES)
        document, scope = parse_document(decode_text(data)), Scope(file.parent)
        replaced = {} if overrides is None else apply_overrides(document, overrides)
        check_keys(document, SECTIONS)
        table = _get_table(document, "settings")
        with locate_errors("settings"):
            settings = parse_settings(table)
        model, unused = _build_model(document, scope)
        if table := _get_table(document, "report"):
            with locate_errors("report"):
                check_keys(table, REPORT_OPTIONS)
                model.notes["report"] = check_options(model, *map(table.get, REPORT_OPTIONS))
    hashes = {file.name: hashlib.sha256(data).hexdigest(), **scope.hashes}
    model.notes.update(files=hashes, **record_as_written(document, scope, model))
    if replaced:
        model.notes["overrides"] = replaced
    messages = [f"{path}: {x}" for x in scope.warnings]
    if unused:
        messages.append(
            f"{path}: no equation uses {listing(unused)}, so it adds no uncertainty. Use or "
            "remove it. [unused_input]"
        )
    if page := guess_code_page(data):
        scope.notes.append(f"{path}: read as {page}. If names look wrong, save it as UTF-8")
    return ModelFile(model, settings, scope.notes, messages)


def _get_table(document: dict[str, Any], section: str) -> dict[str, Any]:
    """Return the table under a heading such as [inputs], which is empty if there is none."""
    with locate_errors(section):
        return require_table(document.get(section, {}), f"[{section}] on a line of its own")


def _list_entries(document: dict[str, Any], section: str) -> list[tuple[str, dict[str, Any]]]:
    """List the tables under headings such as [[observations]], each with its place in the file."""
    entries = document.get(section, [])
    with locate_errors(section):
        if not isinstance(entries, list):
            raise BayesGumError(
                f"each entry needs its own heading with double brackets. Write [[{section}]]."
            )
        return [
            (f"{section}[{number}]", require_table(entry, f"[[{section}]] above each"))
            for number, entry in enumerate(entries, start=1)
        ]


def _build_model(document: dict[str, Any], scope: Scope) -> tuple[Model, list[str]]:
    """Build the model, and list the inputs that nothing uses."""
    defined: dict[str, list[str]] = {}
    together: set[str] = set()
    for section, define in _DEFINING_SECTIONS.items():
        definitions = [define(name, x, scope) for name, x in _get_table(document, section).items()]
        for definition in definitions:
            scope.define(definition)
        defined[section] = [name for definition in definitions for name in definition.names]
        together.update(name for x in definitions if len(x.names) > 1 for name in x.names)
    recipe, used = _define_recipe(document, scope)
    scope.build(list(scope))
    observations = list(recipe.observations) if recipe else []
    for place, entry in _list_entries(document, "observations"):
        observations.append(build_observation(place, entry, scope, used))
    with locate_errors("outputs"):
        names = require_names(document.get("outputs", defined["equations"]))
        for name in set(names) - set(scope):
            raise BayesGumError(f"'{name}' is not defined. {suggestion(name, scope)}")
    if not names and not observations:
        raise BayesGumError("there is nothing to evaluate. Add [equations] or [[observations]].")
    outputs = {**(recipe.outputs if recipe else {}), **{name: scope[name] for name in names}}
    with locate_errors("title"):
        title = require_text(document["title"]) if "title" in document else None
    model = Model(
        outputs,
        observations=observations,
        correlations=_read_correlations(document, scope, Model(outputs, observations=observations)),
        title=title,
        limits=_read_limits(document, scope),
    )
    if recipe:
        model.notes, model.curve = recipe.notes, recipe.curve
    reached = scope.find_dependencies([*names, *defined["equations"], *used])
    # One of several inputs that are declared together may well be left unused.
    reached |= together
    return model, [name for name in defined["inputs"] if name not in reached]


def _define_recipe(document: dict[str, Any], scope: Scope) -> tuple[Model | None, list[str]]:
    """Build the file's recipe, if it has one, and let the equations refer to its quantities.

    Returns its model, and the names of the file that it uses.
    """
    kinds = [kind for kind in RECIPES if kind in document]
    if len(kinds) > 1:
        raise BayesGumError(f"there are both {listing(kinds)}. Put each in a file of its own.")
    if not kinds:
        return None, []
    (kind,) = kinds
    with locate_errors(kind):
        needs = find_recipe_needs(kind, document[kind], scope)
    scope.build(needs)
    model = build_recipe(kind, document[kind], scope)
    taken = {*needs, "x"}
    own = {
        name: q for name, q in model.reported.items() if name.isidentifier() and name not in taken
    }
    scope.define(Definition(kind, tuple(own), tuple(needs), own.copy))
    return model, needs


def _read_correlations(
    document: dict[str, Any], scope: Scope, model: Model
) -> dict[tuple[Any, Any], float]:
    """Check the [[correlations]], and return those between inputs that `model` depends on."""
    pairs: dict[tuple[Any, Any], float] = {}
    for place, entry in _list_entries(document, "correlations"):
        with locate_errors(place):
            check_keys(entry, ("between", "r"), ("between", "r"))
            names, r = require_names(entry["between"]), scope.evaluate_value(entry["r"])
            if len(names) != 2 or (isinstance(r, float) and abs(r) > 1):
                raise BayesGumError(
                    'give between = ["a", "b"] with two names, and r as a number from -1 to 1.'
                )
            for name in names:
                item = scope.get(whole := name.partition(".")[0])
                is_declared = isinstance(item, Input) and item.name == whole
                if not is_declared and name not in model.inputs:
                    remedy = suggestion(name, model.inputs)
                    raise BayesGumError(f"'{name}' is not an input. {remedy}")
            matters = set(names) <= set(model.inputs)
            if matters and np.any(pairs.setdefault((min(names), max(names)), r) != r):
                raise BayesGumError(f"{listing(names)} already have another r. Keep one.")
    return pairs


def _read_limits(document: dict[str, Any], scope: Scope) -> dict[str, tuple[Any, Any]]:
    """Return the (low, high) of each entry of [limits], with None for an open side."""
    limits = {}
    for name, entry in _get_table(document, "limits").items():
        with locate_errors(f"limits.{name}"):
            check_keys(require_table(entry, "{ low = 1, high = 2 }"), ("low", "high"))
            # A column is converted to the unit of what it limits.
            unit = getattr(scope.get(name.partition("[")[0]), "unit", None)
            ends = {
                key: value if scope.is_quoted(value) else scope.evaluate_value(value, unit)
                for key, value in entry.items()
            }
        limits[name] = ends.get("low"), ends.get("high")
    return limits
