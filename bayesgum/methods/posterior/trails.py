"""Where the climbs of a search have been. One that meets another's trail would end as that did."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array


class Trails:
    def __init__(self, climbs: int) -> None:
        self._leaders = np.arange(climbs)
        self._marks: list[tuple[Any, Array, Array]] = []

    def mark(self, climbs: Any, v: Array, heights: Array) -> None:
        self._marks.append((climbs, v, heights))

    def join(self, ready: Any, roots: Array, pull: Array) -> Any:
        """Which of the climbs marked last are `ready`, and have met a trail.

        The mark must be higher, within one width, and as high as the climb's own parabola
        foretells, so that no valley lies between. `pull` is the gradient along the `roots`.
        """
        met = np.zeros(len(ready), dtype=bool)
        if not len(some := np.flatnonzero(ready)):
            return met
        owners, places, levels = (
            np.concatenate(x, axis=-1) for x in zip(*self._marks, strict=True)
        )
        climbs, v, heights = (part.take(some, axis=-1) for part in self._marks[-1])
        try:
            z = np.linalg.inv(roots[some]) @ (places - v.T[..., None])
        except np.linalg.LinAlgError:
            return met
        squares, rise = np.einsum("nij,nij->nj", z, z), levels - heights[:, None]
        foretold = (pull[some] @ z)[:, 0] - squares / 2
        near = (squares < 1) & (rise > 0) & (np.abs(rise - foretold) < 0.25)
        met[some] = found = near.any(axis=1)
        self._leaders[climbs[found]] = owners[near.argmax(axis=1)[found]]
        return met

    def ends(self) -> Any:
        """For each climb, the one that went on in its place. Leaders are higher: none circle."""
        leaders = self._leaders
        while not np.array_equal(further := leaders[leaders], leaders):
            leaders = further
        return leaders
