"""The latent input of independent scores that stands for a correlated group, and its layout."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import StudentT
from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, call, literal
from bayesgum.model.correlation import CorrelatedGroup

#: The `kind` of an input that stands for a whole group. Its name lists the group's members.
LATENT = "latent"


def latent_name(group: CorrelatedGroup) -> str:
    """Name the input that stands for a group."""
    return f"({listing(group.names, most=4)})"


def make_latent(
    group: CorrelatedGroup, family: type, *parameters: Any, shape: tuple[int, ...], tag: str = ""
) -> Input:
    """Make a hidden input for a group, in the place of its first member."""
    latent = Input(
        latent_name(group) + tag,
        family,
        [literal(parameter) for parameter in parameters],
        shape=shape,
        kind=LATENT,
    )
    latent.serial = group.inputs[0].serial
    return latent


def find_latent_shape(group: CorrelatedGroup, chol: Array) -> tuple[int, ...]:
    """Return the shape of a group's scores. Those along the last axis share any variance."""
    if group.is_pooled:
        return (group.inputs[0].size * len(group.inputs),)
    if group.is_elementwise:
        return group.inputs[0].size, len(group.inputs)
    is_uncorrelated_vector = chol.shape == (1, 1) and len(group.inputs) == 1
    return (group.inputs[0].size if is_uncorrelated_vector else chol.shape[1],)


def gather(group: CorrelatedGroup, values: Sequence[Any]) -> Array:
    """Arrange the members' values as (point, member). Unless elementwise, there is one point."""
    if not group.is_elementwise:
        return np.array([[np.min(x) for x in values]], dtype=float)
    rows = zip(group.inputs, values, group.orders, strict=True)
    return np.array([item.per_element(x)[order] for item, x, order in rows]).T


def scatter(group: CorrelatedGroup, position: int, by_point: Quantity) -> Quantity:
    """Arrange a value for each point like the elements of the member at `position`."""
    if not group.is_elementwise or not by_point.shape:
        return by_point
    return by_point.take_flat(
        np.argsort(group.orders[position]).reshape(group.inputs[position].shape)
    )


def correlate(group: CorrelatedGroup, chol: Array, z: Quantity) -> Iterator[Quantity]:
    """Turn independent scores into correlated ones, and yield those of each member."""
    if group.is_elementwise:
        columns = list(z.reshape(-1, len(group.inputs)).T)
        for j in range(len(group.inputs)):
            terms = [chol[:, j, i] * x for i, x in enumerate(columns) if chol[:, j, i].any()]
            yield scatter(group, j, sum(terms[1:], terms[0]))
    elif shape := group.inputs[0].shape:
        yield (z if chol.shape == (1, 1) else chol @ z).reshape(shape)
    else:
        yield from chol @ z


def decorrelate(group: CorrelatedGroup, chol: Array, scores: Sequence[Quantity]) -> Quantity:
    """Undo `correlate`: return the independent scores, given those of each member."""
    if group.is_elementwise:
        by_point = [x.take_flat(order) for x, order in zip(scores, group.orders, strict=True)]
        z = (np.linalg.pinv(chol) * call("stack", by_point, axis=1)[:, None, :]).sum(axis=2)
        return z.reshape(find_latent_shape(group, chol))
    if not group.inputs[0].shape:
        return np.linalg.pinv(chol) @ call("concatenate" if scores[0].shape else "stack", scores)
    flat = scores[0].reshape(-1)
    return flat if chol.shape == (1, 1) else np.linalg.pinv(chol) @ flat


def get_dof_of_t(item: Input) -> Any:
    """Return the degrees of freedom of a t input, and infinity for any other."""
    return item.distribution.dof if isinstance(item.distribution, StudentT) else np.inf
