"""Clipping facets to the cells that they pass through."""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..skin import Skin
from ..topology import spread
from .cells import Cells


class Polygons(NamedTuple):
    """What lies of each `facet` in a `cell`: a convex polygon in 3D, a segment in 2D and a point in 1D.

    Polygon p has the corners `start[p]` up to `start[p + 1]`, with the barycentric coordinates `corners`. `label` says
    what bounds it after each corner (in 2D, at it): face j of the cell as j, and side k of the facet as -1 - k.
    """

    facet: np.ndarray
    cell: np.ndarray
    start: np.ndarray
    corners: np.ndarray
    label: np.ndarray

    def fans(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Simplices (n, dim, dim) in local coordinates that tile these polygons, and each one's place in `which`."""
        dim = self.corners.shape[1] - 1
        owner, index = spread(np.diff(self.start)[which] - dim + 1)
        numbers = self.start[which][owner, None] + np.arange(dim) + index[:, None] * (np.arange(dim) > 0)
        return np.ascontiguousarray(self.corners[:, 1:])[numbers], owner


def clip(skin: Skin, cells: Cells) -> Polygons:
    """The polygons, in the order of their facets. No corner of a cell may lie on the skin."""
    facets, first = np.ascontiguousarray(skin.vertices[skin.facets]), cells.locate(skin.centres)
    frames = cells.points[cells.simplices[:, 0]], cells.gradients, cells.neighbours
    room = 6 * len(facets) + 8 * len(cells.simplices)
    while True:
        facet, cell, start = np.zeros((3, room), dtype=np.int64)
        corners, label = np.empty((4 * room, cells.dim + 1)), np.empty(4 * room, dtype=np.int64)
        if (count := _clip(facets, first, *frames, facet, cell, start, corners, label)) >= 0:
            end = start[count]
            return Polygons(facet[:count], cell[:count], start[: count + 1], corners[:end], label[:end])
        room *= 4


@njit(cache=True, nogil=True)
def _clip(
    facets: np.ndarray,
    first: np.ndarray,
    origins: np.ndarray,
    slopes: np.ndarray,
    beyond: np.ndarray,
    facet: np.ndarray,
    cell: np.ndarray,
    start: np.ndarray,
    corners: np.ndarray,
    label: np.ndarray,
) -> int:
    """Spread from each facet's `first` cell across the faces that cut it. Returns the count, or -1 if room runs out."""
    dim = facets.shape[1]
    visitor, queue = np.full(len(origins), -1), np.empty(len(origins), dtype=np.int64)
    ring, marks = np.empty((2, 16, dim + 1)), np.empty((2, 16), dtype=np.int64)
    count = 0
    for f in range(len(facets)):
        queue[0], visitor[first[f]], waiting = first[f], f, 1
        while waiting:
            waiting -= 1
            here, size, now = queue[waiting], dim, 0
            for k in range(dim):
                ring[0, k, 0], marks[0, k] = 1.0, -1 - k
                for a in range(dim):
                    local = 0.0
                    for i in range(dim):
                        local += slopes[here, a, i] * (facets[f, k, i] - origins[here, i])
                    ring[0, k, a + 1] = local
                    ring[0, k, 0] -= local
            for face in range(dim + 1 if dim > 1 else 0):
                kept = 0
                for k in range(size):
                    after = (k + 1) % size
                    this, that = ring[now, k, face], ring[now, after, face]
                    if this >= 0:
                        for a in range(dim + 1):
                            ring[1 - now, kept, a] = ring[now, k, a]
                        marks[1 - now, kept] = marks[now, k]
                        kept += 1
                    if (this >= 0) != (that >= 0) and (dim == 3 or k == 0):
                        for a in range(dim + 1):
                            ring[1 - now, kept, a] = (this * ring[now, after, a] - that * ring[now, k, a]) / (
                                this - that
                            )
                        marks[1 - now, kept] = face if this >= 0 or dim == 2 else marks[now, k]
                        kept += 1
                size, now = kept, 1 - now
            if size < dim:
                continue
            if count + 2 > len(start) or start[count] + size > len(label):
                return -1
            for k in range(size):
                for a in range(dim + 1):
                    corners[start[count] + k, a] = ring[now, k, a]
                label[start[count] + k] = marks[now, k]
                there = beyond[here, marks[now, k]] if marks[now, k] >= 0 else -1
                if there >= 0 and visitor[there] != f:
                    visitor[there], queue[waiting] = f, there
                    waiting += 1
            facet[count], cell[count], start[count + 1] = f, here, start[count] + size
            count += 1
    return count
