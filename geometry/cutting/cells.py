"""Simplices that cover a body and ignore its shape."""

from functools import cached_property

import numpy as np
from numba import njit
from scipy.spatial import Delaunay, KDTree

from ..topology import barycentric_gradients, subsets, twins, unique_rows, volumes


class Cells:
    """`simplices` are ascending rows of numbers into `points`. Face j of a cell is the one opposite its corner j.

    A point of a cell is given by its *local* coordinates, the barycentric ones λ₁ ... λ_dim without λ₀.
    """

    def __init__(self, points: np.ndarray, simplices: np.ndarray):
        self.points, self.simplices, self.dim = points, simplices.astype(np.int64), points.shape[1]

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, ...]]:
        return Cells, (self.points, self.simplices)

    @classmethod
    def delaunay(cls, points: np.ndarray) -> "Cells":
        """The points must be in general position. Cells that lie together are numbered together, so that what is
        worked out for them lies together in memory too."""
        if points.shape[1] == 1:
            order = np.argsort(points[:, 0])
            simplices = np.column_stack([order[:-1], order[1:]])
        else:
            simplices = Delaunay((points - np.median(points, axis=0)) / np.ptp(points, axis=0).max()).simplices
            simplices = simplices[np.argsort(_morton(points)[simplices].min(axis=1), kind="stable")]
        return cls(points, np.sort(simplices, axis=1))

    @cached_property
    def signed_volumes(self) -> np.ndarray:
        return volumes(self.points[self.simplices])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The mean length of each cell's edges."""
        first, second = self.simplices[:, subsets(self.dim + 1, 2)].T
        return np.linalg.norm(self.points[first] - self.points[second], axis=2).mean(axis=0)

    @cached_property
    def gradients(self) -> np.ndarray:
        """Those of the local coordinates, as (cells, coordinate, axis)."""
        return np.ascontiguousarray(barycentric_gradients(self.points[self.simplices])[:, 1:])

    @cached_property
    def faces(self) -> np.ndarray:
        """The corners of each face of a cell, ascending."""
        return subsets(self.dim + 1, self.dim)[::-1]

    @cached_property
    def opposite(self) -> np.ndarray:
        """For each cell and face: the same face seen from the other side, as cell × corners + face; or -1."""
        rows = self.simplices[:, self.faces].reshape(-1, self.dim)
        first, second = twins(unique_rows(rows)[1])
        found = np.full(len(rows), -1)
        found[first], found[second] = second, first
        return found.reshape(self.simplices.shape)

    @cached_property
    def neighbours(self) -> np.ndarray:
        return self.opposite // (self.dim + 1)

    def local(self, cell: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.einsum("nai,ni->na", self.gradients[cell], points - self.points[self.simplices[cell, 0]])

    def place(self, cell: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The points at local coordinates (cells or 1, count, dim)."""
        return self.points[self.simplices[cell, :1]] + self.vectors(cell, local)

    def vectors(self, cell: np.ndarray, local: np.ndarray) -> np.ndarray:
        """As `place`, for differences of points."""
        return local @ self._spokes[cell]

    @cached_property
    def _spokes(self) -> np.ndarray:
        return self.points[self.simplices[:, 1:]] - self.points[self.simplices[:, :1]]

    @cached_property
    def _starts(self) -> tuple[np.ndarray, np.ndarray]:
        """A grid with about a box for each point: its inner walls along each axis, and a cell near each box."""
        count = round(len(self.points) ** (1 / self.dim))
        marks = np.quantile(self.points, np.arange(1, 2 * count) / (2 * count), axis=0).T
        middles = np.stack(np.meshgrid(*marks[:, ::2], indexing="ij"), axis=-1)
        cell = np.zeros(len(self.points), dtype=np.int64)
        cell[self.simplices] = np.arange(len(self.simplices))[:, None]
        return marks[:, 1::2], cell[KDTree(self.points).query(middles, eps=2)[1]]

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The cell that holds each point."""
        walls, cell = self._starts
        found = cell[tuple(map(np.searchsorted, walls, points.T))]
        _walk(np.ascontiguousarray(points), found, self.points[self.simplices[:, 0]], self.gradients, self.neighbours)
        return found


def _morton(points: np.ndarray, bits: int = 10) -> np.ndarray:
    """Each point's place along a curve that fills space: the bits of its ranks along the axes, interleaved."""
    ranks = (np.argsort(np.argsort(points, axis=0), axis=0) << bits) // len(points)
    places = np.arange(bits * points.shape[1]).reshape(bits, -1)
    return ((ranks[:, None] >> np.arange(bits)[:, None] & 1) << places).sum(axis=(1, 2))


@njit(cache=True, nogil=True)
def _walk(points: np.ndarray, cell: np.ndarray, origins: np.ndarray, slopes: np.ndarray, beyond: np.ndarray) -> None:
    """Step across the face that the point is furthest beyond, which among Delaunay cells always arrives."""
    dim = points.shape[1]
    for p in range(len(points)):
        for _ in range(len(origins)):
            here, first, least, face = cell[p], 1.0, -1e-12, -1
            for a in range(dim):
                local = 0.0
                for i in range(dim):
                    local += slopes[here, a, i] * (points[p, i] - origins[here, i])
                first -= local
                if local < least:
                    least, face = local, a + 1
            if first < least:
                face = 0
            if face < 0 or beyond[here, face] < 0:
                break
            cell[p] = beyond[here, face]
