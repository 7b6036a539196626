"""`load_model`: a TOML file as a `Model`. The file is data; nothing in it is run."""

from __future__ import annotations

import hashlib
import inspect
import warnings
from dataclasses import dataclass, field
from typing import Any

from bayesgum._util.arguments import checked_call
from bayesgum._util.atomic import as_path
from bayesgum.errors import BayesGumError, BayesGumWarning, listing, suggestion
from bayesgum.files.as_written import as_written
from bayesgum.files.document import MOST_MEGABYTES, parse_document
from bayesgum.files.equations import constant_definition, equation_definition
from bayesgum.files.inputs import canonical, input_definition
from bayesgum.files.places import as_names, as_table, as_text, at, check_keys
from bayesgum.files.recipes import RECIPES, recipe_model, recipe_needs
from bayesgum.files.scope import Definition, Scope
from bayesgum.files.settings import checked_settings
from bayesgum.files.text import decoded, guessed_code_page, read_bytes
from bayesgum.graph.input import Input
from bayesgum.model.likelihoods import LIKELIHOODS
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation, observe

SECTIONS = (
    "title",
    "outputs",
    "constants",
    "inputs",
    "equations",
    "correlations",
    "observations",
    "limits",
    "settings",
    *RECIPES,
)
OBSERVATION_KEYS = ("equation", *list(inspect.signature(observe).parameters)[1:])
_DEFINITIONS = {
    "constants": constant_definition,
    "inputs": input_definition,
    "equations": equation_definition,
}


@dataclass
class ModelFile:
    """`notes` say which rows of tables were left out; `doubts` deserve a warning."""

    model: Model
    settings: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


@checked_call
def load_model(path: Any) -> Model:
    """The model in a TOML file. docs/model-files.md lists every key."""
    loaded = read_model_file(path)
    for doubt in loaded.doubts:
        warnings.warn(doubt, BayesGumWarning, stacklevel=3)
    return loaded.model


def read_model_file(path: Any) -> ModelFile:
    file = as_path(path)
    with at(str(path)):
        data = read_bytes(file, MOST_MEGABYTES)
        document, scope = parse_document(decoded(data)), Scope(file.parent)
        check_keys(document, SECTIONS)
        with at("settings"):
            settings = checked_settings(
                as_table(document.get("settings", {}), "[settings] on a line of its own")
            )
        model, unused = _model(document, scope)
    model.notes.update(
        files={file.name: hashlib.sha256(data).hexdigest(), **scope.hashes},
        **as_written(document, scope, model),
    )
    doubts = [
        f"{path}: {doubt}. Choose rows to confirm it. [rows_left_out]" for doubt in scope.doubts
    ]
    if unused:
        doubts.append(
            f"{path}: no equation uses {listing(unused)}, so it adds no uncertainty. Use or "
            "remove it. [unused_input]"
        )
    if page := guessed_code_page(data):
        scope.notes.append(f"{path}: read as {page}. If names look wrong, save it as UTF-8")
    return ModelFile(model, settings, scope.notes, doubts)


def _entries(document: dict[str, Any], section: str) -> list[tuple[str, dict[str, Any]]]:
    entries = document.get(section, [])
    with at(section):
        if not isinstance(entries, list):
            raise BayesGumError(
                f"each entry needs its own heading with double brackets. Write [[{section}]]."
            )
        return [
            (f"{section}[{n}]", as_table(entry, f"[[{section}]] above each"))
            for n, entry in enumerate(entries, start=1)
        ]


def _model(document: dict[str, Any], scope: Scope) -> tuple[Model, list[str]]:
    defined: dict[str, list[str]] = {}
    for section, definition_of in _DEFINITIONS.items():
        with at(section):
            table = as_table(document.get(section, {}), f"[{section}] on a line of its own")
        definitions = [definition_of(name, entry, scope) for name, entry in table.items()]
        for definition in definitions:
            scope.define(definition)
        defined[section] = [name for definition in definitions for name in definition.names]
    recipe, needs = _recipe(document, scope)
    scope.build(list(scope))
    observations = list(recipe.observations) if recipe else []
    for place, entry in _entries(document, "observations"):
        observations.append(_observation(place, entry, scope, needs))
    with at("outputs"):
        names = as_names(document.get("outputs", defined["equations"]))
        for name in set(names) - set(scope):
            raise BayesGumError(f"'{name}' is not defined. {suggestion(name, scope)}")
    if not names and not observations:
        raise BayesGumError("there is nothing to evaluate. Add [equations] or [[observations]].")
    outputs = {**(recipe.outputs if recipe else {}), **{name: scope[name] for name in names}}
    with at("title"):
        title = as_text(document["title"]) if "title" in document else None
    correlations = _correlations(document, scope, Model(outputs, observations=observations))
    model = Model(
        outputs,
        observations=observations,
        correlations=correlations,
        title=title,
        limits=_limits(document, scope),
    )
    if recipe:
        model.notes, model.curve = recipe.notes, recipe.curve
    reached = scope.reached_from([*names, *defined["equations"], *needs])
    together = {name for name in defined["inputs"] if getattr(scope[name], "joint", None)}
    return model, [name for name in defined["inputs"] if name not in reached | together]


def _recipe(document: dict[str, Any], scope: Scope) -> tuple[Model | None, list[str]]:
    """The recipe's model, whose names the equations may use; and the names that it uses itself."""
    kinds = [kind for kind in RECIPES if kind in document]
    if len(kinds) > 1:
        raise BayesGumError(f"there are both {listing(kinds)}. Put each in a file of its own.")
    for kind in kinds:
        with at(kind):
            needs = recipe_needs(kind, document[kind], scope)
        scope.build(needs)
        model = recipe_model(kind, document[kind], scope)
        own = {
            name: q
            for name, q in model.reported.items()
            if name.isidentifier() and name not in {*needs, "x"}
        }
        scope.define(Definition(kind, tuple(own), tuple(needs), own.copy))
        return model, needs
    return None, []


def _observation(place: str, entry: dict[str, Any], scope: Scope, needs: list[str]) -> Observation:
    with at(place):
        check_keys(entry, OBSERVATION_KEYS, ("equation", "values"))
    arguments = {}
    for key, value in entry.items():
        with at(f"{place}: {key}"):
            if key in ("noise", "unit", "name"):
                arguments[key] = (
                    canonical(as_text(value), LIKELIHOODS, "noise")
                    if key == "noise"
                    else as_text(value)
                )
            else:
                arguments[key] = scope.numeric(
                    value, None if key in ("dof", "cov") else entry.get("unit")
                )
                needs += scope.needs(value)
    try:
        return observe(arguments.pop("equation"), **arguments)
    except BayesGumError as error:
        raise BayesGumError(f"{place}: {str(error).split(': ', 1)[-1]}") from None


def _correlations(
    document: dict[str, Any], scope: Scope, model: Model
) -> dict[tuple[Any, Any], float]:
    pairs: dict[tuple[Any, Any], float] = {}
    for place, entry in _entries(document, "correlations"):
        with at(place):
            check_keys(entry, ("between", "r"), ("between", "r"))
            names, r = as_names(entry["between"]), scope.numeric(entry["r"])
            if len(names) != 2 or not isinstance(r, float) or abs(r) > 1:
                raise BayesGumError(
                    'give between = ["a", "b"] with two names, and r as a number from -1 to 1.'
                )
            for name in names:
                found = scope.get(whole := name.partition(".")[0])
                if (
                    not (isinstance(found, Input) and found.name == whole)
                    and name not in model.inputs
                ):
                    raise BayesGumError(
                        f"'{name}' is not an input. {suggestion(name, model.inputs)}"
                    )
            # A pair matters only if the chosen outputs depend on both.
            if (
                set(names) <= set(model.inputs)
                and pairs.setdefault((min(names), max(names)), r) != r
            ):
                raise BayesGumError(f"{listing(names)} already have another r. Keep one.")
    return pairs


def _limits(document: dict[str, Any], scope: Scope) -> dict[str, tuple[Any, Any]]:
    limits = {}
    with at("limits"):
        table = as_table(document.get("limits", {}), "[limits] on a line of its own")
    for name, entry in table.items():
        with at(f"limits.{name}"):
            check_keys(as_table(entry, "{ low = 1, high = 2 }"), ("low", "high"))
            low, high = (
                scope.numeric(entry[key]) if key in entry else None for key in ("low", "high")
            )
        limits[name] = low, high
    return limits
