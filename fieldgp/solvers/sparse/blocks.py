"""The steps of a sparse descent. Each solves exactly for the blocks of one batch:

    x_b += K_bb⁻¹ (g − K x)_b    for each block b of the batch.

On a device no two blocks of a batch are coupled, and a step is a batched dense product. On the host a batch consists of
*runs* of neighbouring blocks that are taken in turn, so that the rows which they share stay in the cache. No two runs
of a batch are coupled, so threads can share them out.
"""

from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from numba import njit
from scipy import sparse

from ..devices import Array
from .matrix import SparseGram, row_product
from .pattern import Pattern

SHIFT = 1e-11
"""Functions that barely reach into the body make blocks nearly singular. Raising the diagonal by this share keeps
round-off out of the directions that matter, even in factors that are stored in single precision."""
RUNS, LONGEST_RUN = 100, 200
"""The host has about this many runs, which leaves some for each thread in a batch, of at most this many blocks."""
PADDING = 1.25
"""On a device, blocks whose sizes are within this ratio are padded to one size and inverted together."""


class Batches(NamedTuple):
    """Batch k is the runs `ends[k]` up to `ends[k + 1]`, and run r the rows `runs[r]` up to `runs[r + 1]` of
    `blocks`."""

    blocks: sparse.csr_array
    runs: np.ndarray
    ends: np.ndarray


class Steps(Protocol):
    count: int

    def take(self, batch: int, values: Array, weights: Array, backwards: bool) -> None:
        """Change each row of `weights` so that the batch's rows take the same row of `values`."""


def steps_for(gram: SparseGram, rng: np.random.Generator) -> Steps:
    plans, on_host = gram.pattern.plans, gram.backend.device is None
    if "batches" not in plans:
        length = int(np.clip(gram.pattern.graph.shape[0] // RUNS, 1, LONGEST_RUN)) if on_host else 1
        plans["batches"] = _batches(gram.pattern, length, rng)
    return (HostSteps if on_host else DeviceSteps)(gram, plans["batches"])


def _batches(pattern: Pattern, length: int, rng: np.random.Generator) -> Batches:
    """Of runs of this length. Blocks that lie together are numbered together."""
    run, coupled = np.arange(pattern.graph.shape[0]) // length, pattern.graph.tocoo()
    graph = sparse.csr_array((coupled.data, (run[coupled.row], run[coupled.col])))
    colours = _colours(graph.indptr.astype(np.int64), graph.indices.astype(np.int64), rng.permutation(run[-1] + 1))
    batch = rng.permutation(colours.max() + 1)[colours]
    runs, ends = (
        np.r_[0, np.cumsum(sizes)] for sizes in (np.bincount(run)[np.argsort(batch, kind="stable")], np.bincount(batch))
    )
    return Batches(pattern.blocks[np.argsort(batch[run], kind="stable")], runs, ends)


class HostSteps:
    """Each block is kept as L D U, with the strict triangles of U and of Lᵀ packed by rows in single precision.
    That halves what a step reads, and costs no accuracy: the residual that it corrects is in double precision."""

    def __init__(self, gram: SparseGram, batches: Batches):
        pattern, blocks = gram.pattern, batches.blocks
        self._backend, self._batches, self.count = gram.backend, batches, len(batches.ends) - 1
        first, nodes = blocks.indptr.astype(np.int64), blocks.indices.astype(np.int64)
        sizes = np.diff(first) * pattern.components
        self._offsets = np.r_[0, np.cumsum(sizes * (sizes - 1) // 2)]
        upper, pivots = np.empty(self._offsets[-1], dtype=np.float32), np.empty(sizes.sum())
        lower = upper if gram.symmetric else np.empty_like(upper)
        matrix = pattern.start, pattern.columns, pattern.unrolled, gram.values
        self._arrays = *matrix, first, nodes, self._offsets, lower, pivots, upper
        self._backend.share(_factorise, np.r_[0, np.cumsum(sizes**3)], *self._arrays, gram.symmetric)

    def take(self, batch: int, values: np.ndarray, weights: np.ndarray, backwards: bool) -> None:
        runs = self._batches.runs[self._batches.ends[batch] : self._batches.ends[batch + 1] + 1]
        self._backend.share(_step, self._offsets[runs], *self._arrays, runs, backwards, values, weights)


class DeviceSteps:
    def __init__(self, gram: SparseGram, batches: Batches):
        self._xp, self.count = gram.backend.xp, len(batches.ends) - 1
        self._batches = [self._prepare(gram, batches.blocks[low:high]) for low, high in pairwise(batches.ends)]

    def _prepare(self, gram: SparseGram, blocks: sparse.csr_array) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """A batch's unknowns, their rows, and for each size of block the inverses and their padded unknowns, which are
        counted within the batch."""
        pattern, put = gram.pattern, gram.backend.put
        sizes = np.diff(blocks.indptr) * pattern.components
        begins, kinds, groups = np.cumsum(sizes) - sizes, np.ceil(np.log(sizes) / np.log(PADDING)), []
        block = np.repeat(np.arange(len(sizes)), sizes)
        rows, columns, places = pattern.submatrix(blocks.indices, blocks.indices)
        for kind in np.unique(kinds):
            chosen, inside = np.flatnonzero(kinds == kind), kinds[block[rows]] == kind
            width, owner = sizes[chosen].max(), block[rows[inside]]
            spots = np.searchsorted(chosen, owner), rows[inside] - begins[owner], columns[inside] - begins[owner]
            matrices = gram.backend.zeros(len(chosen), width, width)
            matrices[tuple(map(put, spots))] = gram.values[put(places[inside])]
            diagonal = matrices.diagonal(0, 1, 2)
            diagonal += (diagonal == 0) + abs(diagonal) * SHIFT
            scales = abs(diagonal[:, None] * diagonal[:, :, None]) ** -0.5
            members = np.where(np.arange(width) < sizes[chosen, None], begins[chosen, None] + np.arange(width), -1)
            groups.append((self._xp.linalg.inv_ex(matrices * scales)[0] * scales, put(members)))
        return put(pattern.unknowns(blocks.indices)), gram.rows_on_device(blocks.indices), groups

    def take(self, batch: int, values: Array, weights: Array, backwards: bool) -> None:
        unknowns, rows, groups = self._batches[batch]
        # The row after the last is the one that blocks are padded with.
        residual = self._xp.nn.functional.pad(values.T[unknowns] - rows @ weights.T, (0, 0, 0, 1))
        change = self._xp.zeros_like(residual)
        for inverses, members in groups:
            change[members] = inverses @ residual[members]
        weights.index_add_(1, unknowns, change[:-1].T)


@njit(cache=True)
def _colours(start: np.ndarray, neighbours: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Give each block in turn the least number that none of its neighbours has."""
    colour, barred = np.full(len(order), len(order)), np.full(len(order) + 1, -1)
    for block in order:
        for k in range(start[block], start[block + 1]):
            barred[colour[neighbours[k]]] = block
        least = 0
        while barred[least] == block:
            least += 1
        colour[block] = least
    return colour


@njit(cache=True, nogil=True, fastmath=True)
def _reduce(rows: np.ndarray, other: np.ndarray, pivots: np.ndarray, i: int, n: int, sums: np.ndarray) -> None:
    """rows[i, j] −= Σ_{k<i} other[k, i] pivots[k] rows[k, j] for j ≥ i, in flat n × n matrices. Eight rows k are
    taken at a time, which saves most of the loads and stores. `sums` is room for one row, and holds zeros."""
    target, width, step = np.uint64(i * n + i), np.uint64(n - i), np.uint64(n)
    for k in range(0, i - i % 8, 8):
        r0 = np.uint64(k * n + i)
        r1, r2, r3 = r0 + step, r0 + step + step, r0 + step + step + step
        r4, r5, r6, r7 = r3 + step, r3 + (r2 - r0), r3 + (r3 - r0), r3 + (r3 - r0) + step
        a, b, c = other[r0] * pivots[k], other[r1] * pivots[k + 1], other[r2] * pivots[k + 2]
        d, e, f = other[r3] * pivots[k + 3], other[r4] * pivots[k + 4], other[r5] * pivots[k + 5]
        g, h = other[r6] * pivots[k + 6], other[r7] * pivots[k + 7]
        for j in range(width):
            half = a * rows[r0 + j] + b * rows[r1 + j] + c * rows[r2 + j] + d * rows[r3 + j]
            sums[j] += half + e * rows[r4 + j] + f * rows[r5 + j] + g * rows[r6 + j] + h * rows[r7 + j]
    for k in range(i - i % 8, i):
        r0 = np.uint64(k * n + i)
        a = other[r0] * pivots[k]
        for j in range(width):
            sums[j] += a * rows[r0 + j]
    for j in range(width):
        rows[target + j] -= sums[j]
        sums[j] = 0


@njit(cache=True, nogil=True)
def _factorise(
    low: int,
    high: int,
    start: np.ndarray,
    columns: np.ndarray,
    unrolled: tuple,
    values: np.ndarray,
    first: np.ndarray,
    nodes: np.ndarray,
    offsets: np.ndarray,
    lower: np.ndarray,
    pivots: np.ndarray,
    upper: np.ndarray,
    symmetric: bool,
) -> None:
    """Crout's method on the blocks from `low` up to `high`. `pivots` gets the inverse of D, or 0 where it is lost."""
    m, position, widest = len(unrolled), np.full(len(start) - 1, -1), 0
    for b in range(low, high):
        widest = max(widest, (first[b + 1] - first[b]) * m)
    by_rows, sums = np.empty(widest * widest), np.zeros(widest)
    by_columns = by_rows if symmetric else np.empty_like(by_rows)
    for b in range(low, high):
        members, inverse = nodes[first[b] : first[b + 1]], pivots[first[b] * m : first[b + 1] * m]
        n = len(inverse)
        for k in range(n * n):
            by_rows[k] = by_columns[k] = 0
        for r in range(len(members)):
            position[members[r]] = r
        for r in range(len(members)):
            begin, length = start[members[r]], start[members[r] + 1] - start[members[r]]
            for k in range(length):
                c = position[columns[begin + k]]
                for i in range(m if c >= r * symmetric else 0):
                    for j in range(m):
                        value = values[begin * m * m + (i * length + k) * m + j]
                        by_rows[(r * m + i) * n + c * m + j] = value
                        if not symmetric:
                            by_columns[(c * m + j) * n + r * m + i] = value
        for r in range(len(members)):
            position[members[r]] = -1
        at = offsets[b]
        for i in range(n):
            shift = SHIFT * abs(by_rows[i * n + i])
            _reduce(by_rows, by_columns, inverse, i, n, sums)
            if not symmetric:
                _reduce(by_columns, by_rows, inverse, i, n, sums)
            pivot = by_rows[i * n + i] + shift
            inverse[i] = 1 / pivot if abs(pivot) > shift / 2 else 0
            for j in range(i + 1, n):
                lower[at] = by_columns[i * n + j] * inverse[i]
                upper[at] = by_rows[i * n + j] * inverse[i]
                at += 1


@njit(cache=True, nogil=True, fastmath=True)
def _step(
    low: int,
    high: int,
    start: np.ndarray,
    columns: np.ndarray,
    unrolled: tuple,
    values: np.ndarray,
    first: np.ndarray,
    nodes: np.ndarray,
    offsets: np.ndarray,
    lower: np.ndarray,
    pivots: np.ndarray,
    upper: np.ndarray,
    runs: np.ndarray,
    backwards: bool,
    wanted: np.ndarray,
    weights: np.ndarray,
) -> None:
    """On the `runs` from `low` up to `high`."""
    m, gathered, change = len(unrolled), np.empty(weights.shape[1]), np.empty(weights.shape[1])
    for turn in range(runs[low], runs[high]):
        b = runs[low] + runs[high] - 1 - turn if backwards else turn
        n = (first[b + 1] - first[b]) * m
        for c in range(len(weights)):
            field = weights[c]
            for r in range(n // m):
                node = nodes[first[b] + r]
                row_product(start, columns, unrolled, values, node, field, gathered, change, r * m)
                for i in range(m):
                    change[r * m + i] = wanted[c, node * m + i] - change[r * m + i]
            at = offsets[b]
            for i in range(n):
                known = change[i]
                for j in range(n - i - 1):
                    change[np.uint64(i + 1 + j)] -= known * lower[np.uint64(at + j)]
                at += n - i - 1
            for i in range(n - 1, -1, -1):
                at, total = at - (n - i - 1), 0.0
                for j in range(n - i - 1):
                    total += upper[np.uint64(at + j)] * change[np.uint64(i + 1 + j)]
                change[i] = change[i] * pivots[first[b] * m + i] - total
            for r in range(n // m):
                for i in range(m):
                    field[nodes[first[b] + r] * m + i] += change[r * m + i]
