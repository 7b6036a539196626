"""Several inputs that are stated together, with their correlation."""

from __future__ import annotations

import math
import uuid
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from bayesgum._util.arguments import switch
from bayesgum.distributions import JointT
from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.graph.coords.alignment import fit_labels
from bayesgum.graph.input import Input, Joint
from bayesgum.graph.quantity import Quantity
from bayesgum.model.carried import DerivedInput
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.inputs.constructor import Options, constructor, part_options
from bayesgum.model.inputs.declaration import Declaration
from bayesgum.model.inputs.type_a import summarise_readings
from bayesgum.model.pairing import Argument, Notes, check_labels
from bayesgum.summaries.multivariate import correlation_of


def declare_each(
    kind: str, names: list[str], values: list[Any], options: Options
) -> list[Declaration]:
    """Begin a declaration for each name, sharing out the options that are lists or mappings."""
    if len(set(map(str, names))) < len(names) or not names:
        raise BayesGumError(f"{kind}: the names are {names}. Give each quantity its own.")
    for key in ("shape", "coords"):
        if options.get(key):
            raise BayesGumError(f"{kind}: each name is a scalar. Remove {key}, and use np.stack.")
    options = {**options, "id": options.get("id") or uuid.uuid4().hex}
    each: list[Any] = [dict(part_options(options, name)) for name in names]
    for key in ("unit", "description", "source"):
        given: Any = options.get(key)
        if isinstance(given, Mapping):
            for name in set(given) - set(names):
                raise BayesGumError(
                    f"{kind}: {key} is given for '{name}'. {suggestion(name, names)}"
                )
            given = [given.get(name) for name in names]
        if isinstance(given, list | tuple):
            if len(given) != len(names):
                raise BayesGumError(f"{kind}: {key} has {len(given)} entries. Give one per name.")
            for own, entry in zip(each, given, strict=True):
                own[key] = entry
    return [Declaration(kind, *row) for row in zip(names, each, values, strict=True)]


@constructor
def joint_readings(values: Mapping[str, Any], **options: Unpack[Options]) -> dict[str, Input]:
    """Declare the means of n simultaneous readings of N quantities, with their correlation.

    Monte Carlo draws the multivariate t with n − N degrees of freedom (JCGM 102, 5.3.2). `gum`
    takes s/√n and the readings' correlation, with n − 1 (GUM 5.2.3).

    `unit`, `description` and `source` may each be one for all, a list, or a mapping by name.

    Parameters
    ----------
    values : mapping of str to array_like, or DataFrame
        The n readings of each quantity, by its name. There must be more than N.
    $common
    shape : tuple, optional
        It must stay (), since each input is a scalar.

    Returns
    -------
    dict of str to Quantity
        The new inputs, by name.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.joint_readings(
    ...     {
    ...         "V": [5.007, 4.994, 5.005, 4.990, 4.999],
    ...         "I": [19.663, 19.639, 19.640, 19.685, 19.678],
    ...     },
    ...     unit=["V", "mA"],
    ... )
    >>> bg.gum(bg.Model({"Z": (x["V"] / x["I"]).to("ohm")}))["Z"]
    Z = 254.26 Ω, u = 0.24 Ω
    """
    if not hasattr(values, "keys"):
        raise BayesGumError('joint_readings: expected a mapping. Write {"V": [...], "I": [...]}.')
    names = list(values.keys())
    declared = declare_each("joint_readings", names, [values[name] for name in names], options)
    columns = [summarise_readings(new, values[new.name]) for new in declared]
    lengths = [len(deviations) for _, deviations, _ in columns]
    n, dof = lengths[0], lengths[0] - len(names)
    if len(set(lengths)) > 1 or dof < 1:
        raise BayesGumError(
            f"joint_readings: {listing(names)} have {listing(map(str, lengths))} readings. Give "
            f"each the same number, and more than {len(names)}."
        )
    deviations = np.array([deviations for _, deviations, _ in columns])
    joint = Joint(list_ids(declared), correlation_of(deviations @ deviations.T), simultaneous=True)
    paired = check_labels("joint_readings", [Argument(name, values[name]) for name in names])
    inputs = {}
    for new, (mean, row, notes) in zip(declared, columns, strict=True):
        spread = math.hypot(*row) / math.sqrt(n)
        parameters = (mean, spread / math.sqrt(dof), dof, spread / math.sqrt(n - 1), n - 1)
        inputs[new.name] = new.make(JointT, *parameters, joint=joint, notes=[*notes, *paired])
    return inputs


def list_ids(declared: list[Declaration]) -> tuple[str, ...]:
    """List the ids that `declare_each` gave."""
    return tuple(str(new.options["id"]) for new in declared)


def make_hidden(
    declared: list[Declaration],
    family: Any,
    parameters: list[Quantity],
    shape: tuple[int, ...],
    notes: Notes,
) -> Input:
    """Make the hidden input of which the `declared` ones are functions. It holds their warnings."""
    first = declared[0]
    return Input(
        f"({listing([new.name for new in declared], most=4)})",
        family,
        parameters,
        shape=shape,
        kind=LATENT,
        prior=switch(first.options.get("prior", False), f"{first.name}: prior"),
        id=first.options.get("id"),
        notes=[*notes, *(note for new in declared for note in new.check_arguments())],
    )


def name_result(new: Declaration, value: Quantity) -> DerivedInput:
    """Give a function of a hidden input the name, unit and labels that were declared."""
    labels = fit_labels(new.labels, [value.shape], lambda: new.name)
    options = new.options
    texts = options.get("description"), options.get("source")
    return DerivedInput(
        new.name, value, new.unit, labels, new.kind, *texts, bool(options.get("prior"))
    )
