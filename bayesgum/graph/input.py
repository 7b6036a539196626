"""`Input`: a named quantity with a distribution."""

from __future__ import annotations

import copy
import itertools
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.distributions.base import Distribution
from bayesgum.graph.arithmetic import outrank_pint, outrank_xarray
from bayesgum.graph.coords.dimension import Labels, format_axes
from bayesgum.graph.operations import OPERATIONS
from bayesgum.graph.quantity import Quantity
from bayesgum.units.unit import NUMBER, Unit

# Only the order matters: results list inputs as the user declared them.
_serial = itertools.count()


@dataclass(frozen=True, eq=False)
class Joint:
    """The ids of inputs that were stated together, and their correlation.

    That takes one of the forms that `model.correlation.CorrelatedGroup` describes.

    If they are `simultaneous` readings, their covariance is one estimate, with one number of
    degrees of freedom.
    """

    ids: tuple[str, ...]
    correlation: Array
    simultaneous: bool = False


class Input(Quantity):
    """A source of uncertainty. The constructors in `model.inputs` check its arguments and make it.

    Attributes
    ----------
    name, description, source, prior, id
        As given to the constructor.
    family : callable
        Gives the distribution, from the parameters.
    operands : tuple of Quantity
        The parameters, without units. They are constants unless the model is hierarchical.
    kind : str
        The name of the constructor.
    start : ndarray or None
        Where the search for an unknown begins.
    joint : Joint or None
        The inputs that it was stated together with.
    notes : tuple of (code, message)
        Warnings for every result that uses this input.
    ancestry : frozenset of str
        The ids of inputs that it depends on in a way that is no longer known.
    stated_dof : ndarray or None
        The degrees of freedom that were given for a u, where the distribution has none.
    k : ndarray or None
        The coverage factor with which its uncertainty was quoted.
    readings : ndarray or None
        The repeated readings that it was evaluated from, along a last axis, for reports.
    groups : list of str or None
        The group of each of those readings.
    basis : str or None
        How its u follows from what was quoted, where the other attributes do not show that.
    serial : int
        Its place in the order of declaration.

    Examples
    --------
    >>> import bayesgum as bg
    >>> t = bg.rectangular("t", 19.5, 20.5, source="thermostat")
    >>> t.name, t.kind, t.source
    ('t', 'rectangular', 'thermostat')
    """

    #: What its estimate was copied into, if anything. A replacement would not reach that copy.
    fixed_as = ""
    #: If it stands for some elements of another input: that input's name, and a mask of its shape.
    part_of: tuple[str, Array] | None = None

    def __init__(
        self,
        name: str,
        family: Callable[..., Distribution],
        parameters: Sequence[Quantity],
        *,
        shape: tuple[int, ...] = (),
        unit: Unit = NUMBER,
        kind: str = "",
        description: str | None = None,
        source: str | None = None,
        prior: bool = False,
        id: str | None = None,
        start: Array | None = None,
        joint: Joint | None = None,
        notes: Sequence[tuple[str, str]] = (),
        ancestry: Iterable[str] = (),
        stated_dof: Array | None = None,
        k: Array | None = None,
        readings: Array | None = None,
        groups: list[str] | None = None,
        basis: str | None = None,
        labels: Labels = (),
    ) -> None:
        super().__init__(OPERATIONS["input"], tuple(parameters), shape, unit, name)
        self.name = name
        self.family = family
        self.kind = kind
        self.description = description
        self.source = source
        self.prior = prior
        self.id = id if id is not None else uuid.uuid4().hex
        self.start = start
        self.joint = joint
        self.notes = tuple(dict.fromkeys([*notes, *self.notes]))
        self.ancestry = frozenset(ancestry)
        self.stated_dof, self.k = stated_dof, k
        self.readings, self.groups, self.basis = readings, groups, basis
        self.serial = next(_serial)
        self.labels = labels
        outrank_pint()
        if labels:
            outrank_xarray()

    @printable
    def __repr__(self) -> str:
        shape = f", shape {format_axes(self.shape, self.labels)}" if self.shape else ""
        return f"<Input {self.name}: {self.kind}{shape}{f', in {self.unit}' if self.unit else ''}>"

    @property
    def is_hierarchical(self) -> bool:
        """Whether a parameter is itself uncertain."""
        return not all(parameter.is_constant for parameter in self.operands)

    @property
    def distribution(self) -> Distribution:
        """The distribution. Constant parameters are arrays in it, and uncertain ones quantities."""
        found = self.family(*(q.detail if q.is_constant else q for q in self.operands))
        return found if self.stated_dof is None else found.with_dof(self.stated_dof)

    def over_trials(self) -> Distribution:
        """Return the distribution for arrays with trials last. Its parameters must be constant."""
        return self.family(*(q.detail[..., None] if q.shape else q.detail for q in self.operands))

    def per_element(self, values: Any) -> Array:
        """Broadcast `values` to this input's shape, and flatten them."""
        return np.broadcast_to(np.asarray(values, dtype=float), self.shape).ravel()

    def copy(self, parameters: Sequence[Quantity], serial: int | None) -> Input:
        """Copy all of this input but its parameters. Without a `serial`, it is the newest input."""
        twin = copy.copy(self)
        twin.operands, twin.serial = tuple(parameters), next(_serial) if serial is None else serial
        return twin

    def with_parameters(self, parameters: Sequence[Quantity]) -> Input:
        """Copy this input for a rewritten graph: new parameters, and no unit, labels or notes."""
        twin = Input(
            self.name,
            self.family,
            parameters,
            shape=self.shape,
            kind=self.kind,
            prior=self.prior,
            id=self.id,
            start=self.start,
            stated_dof=self.stated_dof,
        )
        twin.serial, twin.part_of = self.serial, self.part_of
        return twin
