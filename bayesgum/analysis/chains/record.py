"""`Chains`: what a sampler recorded, in one form whatever the source."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.coords.dimension import Labels
from bayesgum.graph.coords.naming import caption_elements


@dataclass(eq=False)
class Chains:
    """Draws by chain, with whatever else is known of the run.

    Attributes
    ----------
    quantities : dict of str to ndarray
        Each of shape (chain, draw, *shape).
    statistics : dict of str to ndarray
        Each of shape (chain, draw), under ArviZ's names.
    labels : list of str
        What the source calls each chain. Empty if it gives them no names.
    is_ensemble : bool
        Whether the chains are walkers that move together, and so are not independent.
    units : dict of str to str
        By quantity, where the source states one.
    axes : dict of str to Labels
        By quantity, the labels of its axes, where the source has any.
    stan_names : dict of str to str
        The element that each of Stan's headings became, such as "L[1,0]" for "L.2.1".
    settings : dict
        Any of "software", "model", "seed", "warmup", "thinning", "target_accept", "max_depth",
        "acceptance_rate", and "discarded", the draws that the user left out.
    notes : list of str
        What was left out or assumed in reading.
    files : dict of str to str
        The SHA-256 of each file that was read.
    faults : list of str
        Reasons for distrust that the source itself gives.
    """

    quantities: dict[str, Array]
    statistics: dict[str, Any] = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)
    is_ensemble: bool = False
    units: dict[str, str] = field(default_factory=dict)
    axes: dict[str, Labels] = field(default_factory=dict)
    stan_names: dict[str, str] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        """Return the number of chains, and of draws in each."""
        chains, draws = next(iter(self.quantities.values())).shape[:2]
        return chains, draws

    def split_elements(self, name: str) -> dict[str, Array]:
        """Return the draws of each element of a quantity, named by its labels if it has any."""
        x = self.quantities[name]
        captions = caption_elements(name, x.shape[2:], self.axes.get(name, ()))
        return dict(zip(captions, np.moveaxis(x.reshape(*self.shape, -1), 2, 0), strict=True))

    def without_first(self, count: int, note: str) -> Chains:
        """Return the chains without their first `count` draws, and with a note that says why."""
        return replace(
            self,
            quantities={name: x[:, count:] for name, x in self.quantities.items()},
            statistics={name: x[:, count:] for name, x in self.statistics.items()},
            notes=[*self.notes, note],
        )
