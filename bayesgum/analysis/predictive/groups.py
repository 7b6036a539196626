"""The labels by which a user sorts readings into groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.quantity import Quantity
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation


def read_labels(
    labels: Any, models: Sequence[Model], observations: Sequence[Observation], place: str
) -> Array:
    """Return a label for each reading, from an array or from the name of a constant.

    The labels may also cover missing readings, or broadcast to each observation's values.
    """
    import pandas as pd

    if isinstance(labels, str):
        known = {name: q for model in models for name, q in model.constants.items()}
        if labels not in known:
            raise BayesGumError(
                f"{place}: there is no named constant '{labels}'. {suggestion(labels, known)} Or "
                "give a label for each reading."
            )
        labels = known[labels]
    if isinstance(labels, Quantity):
        labels = labels.detail if labels.is_constant else None
    given = np.asarray(labels, dtype=object)
    masks = [np.ones(o.values.shape, bool) if o.kept is None else o.kept for o in observations]
    kept = np.concatenate([mask.ravel() for mask in masks])
    if given.ndim and given.size in (len(kept), kept.sum()):
        found = given.ravel()[kept] if given.size == len(kept) else given.ravel()
    else:
        try:
            found = np.concatenate([np.broadcast_to(given, mask.shape)[mask] for mask in masks])
        except ValueError:
            found = np.empty(0)
    if not given.ndim or not len(found):
        raise BayesGumError(
            f"{place} has shape {given.shape}. Give a label for each of the {kept.sum()} readings."
        )
    if pd.isna(found).any():
        position = np.flatnonzero(pd.isna(found))[0]
        raise BayesGumError(f"{place}: the label at position {position} is missing. Give one.")
    return found


def format_label(label: Any) -> str:
    """Write a label, without the point that a constant gives to whole numbers."""
    return f"{label:.12g}" if isinstance(label, float) else str(label)
