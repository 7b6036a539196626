"""QR factorisation of a matrix whose first columns are block diagonal, for many trials at once.

This is the design matrix of a mixed model: each row involves the effects of one group, and a few
coefficients that all groups share. The work is linear in the number of rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array


class BlockTriangle(NamedTuple):
    """The factor R. Its last column is the right-hand side of a least-squares problem."""

    #: Each block's own rows, with shape (local column, any column, block, trial).
    local: Array
    #: The rows of the shared columns, with shape (trial, row, shared column).
    shared: Array

    def diagonal(self) -> tuple[Array, Array]:
        """Return |R_jj| with shapes (local column, block, trial) and (shared column, trial)."""
        slots = np.arange(len(self.local))
        return self.local[slots, slots], np.abs(np.diagonal(self.shared, axis1=1, axis2=2).T)

    def solve(self, local_noise: Array | float, shared_noise: Array | float) -> tuple[Array, Array]:
        """Return the x for which R (x, 1) equals the noise, in the shapes of `diagonal`.

        Without noise this is the least-squares solution. With standard normal noise it is a draw
        from the normal distribution whose log density is −|A (x, 1)|²/2.
        """
        slots = len(self.local)
        shared = shared_noise - self.shared[:, :-1, -1].T
        for row in reversed(range(len(shared))):
            known = np.einsum("tj,jt->t", self.shared[:, row, row + 1 : -1], shared[row + 1 :])
            shared[row] = (shared[row] - known) / self.shared[:, row, row]
        local = local_noise - self.local[:, -1]
        local -= np.einsum("sjbt,jt->sbt", self.local[:, slots:-1], shared)
        for row in reversed(range(slots)):
            known = np.einsum("jbt,jbt->bt", self.local[row, row + 1 : slots], local[row + 1 :])
            pivot = self.local[row, row]
            local[row] = (local[row] - known) / np.where(pivot > 0, pivot, np.inf)
        return local, shared


class BlockQR:
    """The factorisation for one pattern: `blocks` numbers each row's block, from 0.

    The first `slots` columns are local, which means that each block has its own copy of them.
    """

    def __init__(self, blocks: Array, slots: int) -> None:
        from scipy.sparse import csr_array

        self.blocks, self.slots, self.count = blocks, slots, int(blocks.max()) + 1
        self._sum_by_block = csr_array((np.ones(len(blocks)), (blocks, np.arange(len(blocks)))))

    def factorise(self, columns: Array) -> BlockTriangle:
        """Factorise `columns`, with shape (column, row, trial), and overwrite them.

        Modified Gram-Schmidt removes the local columns in all blocks together. Unlike the normal
        equations, it keeps the digits of readings with a large offset.
        """
        width, height, trials = columns.shape
        local = np.zeros((self.slots, width, self.count, trials))
        for slot, unit in enumerate(columns[: self.slots]):
            local[slot, slot] = norm = np.sqrt(self._sum_by_block @ (unit * unit))
            unit /= np.where(norm > 0, norm, 1.0).take(self.blocks, axis=0)
            for later in range(slot + 1, width):
                local[slot, later] = along = self._sum_by_block @ (unit * columns[later])
                columns[later] -= unit * along.take(self.blocks, axis=0)
        shared = np.zeros((trials, width - self.slots, width - self.slots))
        shared[:, : min(height, width - self.slots)] = np.linalg.qr(columns[self.slots :].T, "r")
        return BlockTriangle(local, shared)
