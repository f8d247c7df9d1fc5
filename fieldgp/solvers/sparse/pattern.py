"""Which entries a sparse Gram matrix has, and which of its rows form the blocks of a descent."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit
from scipy import sparse

_LONG = 50
"""Writing out a row costs more than bisecting it, once it has this many columns for each that is sought."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """Each *node* has m `components`: unknown c of node r is number r·m + c. Node r is coupled to the ascending nodes
    `columns[start[r]:start[r + 1]]`, and they to it.

    The values are those of a plain CSR matrix in the unknowns. So where node r has n columns, the one at position k
    has its entry [i, j] at start[r]·m² + (i·n + k)·m + j.

    `blocks` (blocks, nodes) says which nodes belong to each block. They overlap. `graph` (blocks, blocks) says which
    blocks are coupled.
    """

    start: np.ndarray
    columns: np.ndarray
    components: int
    blocks: sparse.csr_array
    graph: sparse.csr_array
    plans: dict[Any, Any] = field(default_factory=dict)
    """What solvers have worked out from the pattern alone."""

    @classmethod
    def of(
        cls, nodes: np.ndarray, pairs: np.ndarray, components: int, blocks: np.ndarray, around: np.ndarray
    ) -> Pattern:
        """Element e couples its `nodes[e]` to each other, and each of the `pairs` (2, n) of elements is coupled too.
        The nodes `nodes[e, around[c]]` belong to the block `blocks[e, c]` of its corner c."""
        coupled = _coupling(nodes, pairs)
        corners = [_incidence(table.reshape(blocks.size, -1)) for table in (blocks, nodes[:, around])]
        members = (corners[0].T @ corners[1]).tocsr()
        start, columns = coupled.indptr.astype(np.int64), coupled.indices.astype(np.int32, copy=False)
        return cls(start, columns, components, members, _coupling(blocks, pairs))

    @property
    def nodes(self) -> int:
        return len(self.start) - 1

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.nodes * self.components

    @property
    def entries(self) -> int:
        return len(self.columns) * self.components**2

    @cached_property
    def unrolled(self) -> tuple[int, ...]:
        """A tuple of m zeros. Numba compiles a loop anew for each length of it, and so unrolls the components."""
        return (0,) * self.components

    def leading(self, nodes: int) -> Pattern:
        """That of the first nodes."""
        if nodes == self.nodes:
            return self
        if nodes not in self.plans:
            kept = self.columns[: self.start[nodes]] < nodes
            start, columns = np.r_[0, np.cumsum(kept)][self.start[: nodes + 1]], self.columns[: len(kept)][kept]
            self.plans[nodes] = Pattern(start, columns, self.components, self.blocks[:, :nodes], self.graph)
        return self.plans[nodes]

    def unknowns(self, nodes: np.ndarray) -> np.ndarray:
        return (nodes[:, None].astype(np.int64) * self.components + np.arange(self.components)).ravel()

    def positions(self, test: np.ndarray, trial: np.ndarray) -> np.ndarray:
        """For nodes (n, F) of rows and of columns: the position of each column within each row, as (n, F, F)."""
        found = np.empty((*test.shape, trial.shape[1]), dtype=np.int32)
        _positions(self.start, self.columns, test, trial, found)
        return found

    def submatrix(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The entries between these nodes, row by row: each one's row and column among their unknowns, and its place
        among the values."""
        position = np.full(self.nodes, -1, dtype=np.int32)
        position[columns] = np.arange(len(columns))
        found = np.empty((3, (self.start[rows + 1] - self.start[rows]).sum() * self.components**2), dtype=np.int64)
        count = _submatrix(self.start, self.columns, self.components, rows.astype(np.int64), position, found)
        return found[0, :count], found[1, :count], found[2, :count]

    def plain(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the starts of the rows of the plain CSR matrix."""
        if self.components == 1:
            return self.columns, self.start.astype(np.int32 if self.entries < 2**31 else np.int64)
        everything = np.arange(self.nodes)
        lengths = np.repeat(np.diff(self.start) * self.components, self.components)
        return self.submatrix(everything, everything)[1].copy(), np.r_[0, np.cumsum(lengths)]


def _incidence(members: np.ndarray) -> sparse.csr_array:
    """The matrix with a row for each row of `members`, which is true in those columns."""
    flat, starts = members.ravel().astype(np.int32), np.arange(len(members) + 1, dtype=np.int32) * members.shape[1]
    return sparse.csr_array((np.ones(members.size, dtype=bool), flat, starts))


def _coupling(members: np.ndarray, pairs: np.ndarray) -> sparse.csr_array:
    """Which `members` (elements, k) share an element or a pair of elements."""
    count = len(members)
    reach = within = _incidence(members)
    if pairs.size:
        ends = np.c_[pairs, pairs[::-1]].astype(np.int32)
        reach = within + sparse.csr_array((np.ones(ends.shape[1], dtype=bool), tuple(ends)), (count, count)) @ within
    # The product is by columns. Turning it into rows sorts them.
    return (within.T @ reach).tocsr()


@njit(cache=True, nogil=True)
def _positions(start: np.ndarray, columns: np.ndarray, test: np.ndarray, trial: np.ndarray, found: np.ndarray) -> None:
    """A row's positions are written out by column and looked up, which is several times as fast as bisecting. A very
    long row is bisected."""
    position = np.empty(len(start), dtype=np.int32)
    for e in range(len(test)):
        for f in range(test.shape[1]):
            first, last = start[test[e, f]], start[test[e, f] + 1]
            if last - first > _LONG * trial.shape[1]:
                for g in range(trial.shape[1]):
                    low, high = first, last
                    while high - low > 1:
                        middle = (low + high) // 2
                        low, high = (middle, high) if columns[middle] <= trial[e, g] else (low, middle)
                    position[trial[e, g]] = low - first
            else:
                for k in range(last - first):
                    position[np.uint32(columns[np.uint64(first + k)])] = k
            for g in range(trial.shape[1]):
                found[e, f, g] = position[np.uint64(trial[e, g])]


@njit(cache=True, nogil=True)
def _submatrix(
    start: np.ndarray, columns: np.ndarray, m: int, rows: np.ndarray, position: np.ndarray, found: np.ndarray
) -> int:
    count = 0
    for r in range(len(rows)):
        first, length = start[rows[r]], start[rows[r] + 1] - start[rows[r]]
        for i in range(m):
            for k in range(length):
                column = position[columns[first + k]]
                for j in range(m if column >= 0 else 0):
                    found[0, count], found[1, count] = r * m + i, column * m + j
                    found[2, count] = first * m * m + (i * length + k) * m + j
                    count += 1
    return count
