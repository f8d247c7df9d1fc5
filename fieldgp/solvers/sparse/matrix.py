"""The assembled Gram matrix: summing local matrices into it, and its products."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba import njit
from scipy import sparse

from ..devices import Array, Backend
from .pattern import Pattern


@dataclass(frozen=True, eq=False)
class SparseGram:
    """Its `values` are in the order of its `pattern`, on its `backend`."""

    pattern: Pattern
    values: Array
    backend: Backend
    symmetric: bool

    @classmethod
    def zeros(cls, pattern: Pattern, backend: Backend) -> SparseGram:
        return cls(pattern, backend.zeros(pattern.entries), backend, True)

    def add(self, test: np.ndarray, positions: np.ndarray, local: Array) -> None:
        """Add `local[e, i, j, f, g]` to row i of the node `test[e, f]`, in column j of the node at `positions[e, f,
        g]`."""
        pattern, m = self.pattern, self.pattern.components
        if self.backend.device is None:
            return _add(pattern.start, pattern.unrolled, test, positions, np.ascontiguousarray(local), self.values)
        first, length = (rows[test][:, None, None, :, None] for rows in (pattern.start, np.diff(pattern.start)))
        i, j = np.arange(m)[:, None, None, None], np.arange(m)[:, None, None]
        places = first * m * m + (i * length + positions[:, None, None]) * m + j
        self.values.index_add_(0, self.backend.put(places.ravel()), local.reshape(-1))

    def plus(self, factor: float = 0.0, other: SparseGram | None = None) -> SparseGram:
        """A new matrix: this one, plus a multiple of the other."""
        if other is None:
            return replace(self, values=self.values + 0)
        return replace(self, values=self.values + factor * other.values, symmetric=self.symmetric and other.symmetric)

    def leading(self, size: int) -> SparseGram:
        """The rows and columns of the first unknowns."""
        whole, pattern = self.pattern, self.pattern.leading(size // self.pattern.components)
        if pattern is whole:
            return self
        if self.backend.device is None:
            values = np.empty(pattern.entries)
            _shorten(whole.start, pattern.start, whole.components, self.values, values)
        else:
            values = self.values[self.backend.put(whole.submatrix(*[np.arange(pattern.nodes)] * 2)[2])]
        return replace(self, pattern=pattern, values=values)

    def transposed(self) -> SparseGram:
        order = sparse.csr_array((np.arange(self.pattern.entries), *self.pattern.plain())).tocsc().data
        return replace(self, values=self.values[self.backend.put(order)])

    def to_scipy(self) -> sparse.csr_array:
        return sparse.csr_array((self.backend.get(self.values), *self.pattern.plain()), (self.pattern.size,) * 2)

    def rows_on_device(self, nodes: np.ndarray) -> Array:
        """Those of some nodes, as a sparse tensor."""
        pattern, put = self.pattern, self.backend.put
        rows, columns, places = pattern.submatrix(nodes, np.arange(pattern.nodes))
        shape = len(nodes) * pattern.components, pattern.size
        parts = put(np.searchsorted(rows, np.arange(shape[0] + 1))), put(columns), self.values[put(places)]
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that Torch's CSR is still in beta
            return self.backend.xp.sparse_csr_tensor(*parts, shape, device=self.backend.device)

    @cached_property
    def _on_device(self) -> Array:
        return self.rows_on_device(np.arange(self.pattern.nodes))

    def product(self, fields: Array, size: int | None = None) -> Array:
        """The first `size` rows times each row of `fields` (count, unknowns), on the backend."""
        pattern, size = self.pattern, size or self.pattern.size
        if self.backend.device is not None:
            return (self._on_device @ fields.T).T[:, :size]
        fields, images = np.ascontiguousarray(fields), np.empty((len(fields), size))
        arrays = pattern.start, pattern.columns, pattern.unrolled, self.values, fields, images
        self.backend.share(_multiply, pattern.start[: size // pattern.components + 1], *arrays)
        return images

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        if columns.ndim == 1:
            return self.backend.get(self.product(self.backend.put(columns[None])))[0]
        result = np.zeros_like(columns)
        if (live := np.flatnonzero(columns.any(axis=0))).size:
            result[:, live] = self.backend.get(self.product(self.backend.put(columns.T[live]))).T
        return result


@njit(cache=True, nogil=True)
def _add(
    start: np.ndarray, unrolled: tuple, test: np.ndarray, positions: np.ndarray, local: np.ndarray, values: np.ndarray
) -> None:
    m = len(unrolled)
    for e in range(len(test)):
        for f in range(test.shape[1]):
            first, length = start[test[e, f]] * m * m, start[test[e, f] + 1] - start[test[e, f]]
            for g in range(positions.shape[2]):
                for i in range(m):
                    for j in range(m):
                        values[np.uint64(first + (i * length + positions[e, f, g]) * m + j)] += local[e, i, j, f, g]


@njit(cache=True, nogil=True)
def _shorten(start: np.ndarray, shorter: np.ndarray, m: int, values: np.ndarray, kept: np.ndarray) -> None:
    for r in range(len(shorter) - 1):
        length, width = (start[r + 1] - start[r]) * m, (shorter[r + 1] - shorter[r]) * m
        for i in range(m):
            for k in range(width):
                kept[shorter[r] * m * m + i * width + k] = values[start[r] * m * m + i * length + k]


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def row_product(
    start: np.ndarray,
    columns: np.ndarray,
    unrolled: tuple,
    values: np.ndarray,
    node: int,
    field: np.ndarray,
    gathered: np.ndarray,
    out: np.ndarray,
    at: int,
) -> None:
    """Write the rows of a node times a field to `out[at:]`. `gathered` is room for the longest row."""
    m, first, length = len(unrolled), start[node], start[node + 1] - start[node]
    if m == 1:
        total = 0.0
        for k in range(first, first + length):
            total += values[np.uint64(k)] * field[np.uint64(columns[np.uint64(k)])]
        out[at] = total
        return
    for k in range(length):
        source = columns[np.uint64(first + k)] * m
        for j in range(m):
            gathered[np.uint64(k * m + j)] = field[np.uint64(source + j)]
    for i in range(m):
        total, row = 0.0, np.uint64((first * m + i * length) * m)
        for k in range(length * m):
            total += values[row + np.uint64(k)] * gathered[np.uint64(k)]
        out[at + i] = total


@njit(cache=True, nogil=True, fastmath=True)
def _multiply(
    low: int,
    high: int,
    start: np.ndarray,
    columns: np.ndarray,
    unrolled: tuple,
    values: np.ndarray,
    fields: np.ndarray,
    images: np.ndarray,
) -> None:
    gathered = np.empty(fields.shape[1])
    for c in range(len(fields)):
        field, image = fields[c], images[c]
        for node in range(low, high):
            row_product(start, columns, unrolled, values, node, field, gathered, image, node * len(unrolled))
