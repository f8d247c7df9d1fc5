"""Putting the faces of bonded solids back in the planes that they were drawn in."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from .skin import Skin, subset
from .stitching import heights, leaks, stitch
from .topology import dots, nearest, weld

WELD = 2.0
"""In units of what counts as flush: vertices that the set operations leave this close together are one."""
_ALIGN = 2.25
"""Likewise: faces square to an axis lie in one plane if they are this close. Those further apart are not welded."""


class Levels:
    """The coordinates of the planes square to each axis in which a skin has faces. Of near ones the largest stays."""

    def __init__(self, skin: Skin, flush: float):
        self._flush, self._values = flush, []
        for axis, square in enumerate(self._square(skin).T):
            values, which = np.unique(skin.vertices[skin.facets[square, 0], axis], return_inverse=True)
            kept = [-np.finfo(float).max / 2, np.finfo(float).max / 2]
            for value in values[np.argsort(-np.bincount(which, skin.measures[square]), kind="stable")].tolist():
                place = bisect_left(kept, value)
                if min(value - kept[place - 1], kept[place] - value) > _ALIGN * flush:
                    kept.insert(place, value)
            self._values.append(np.array(kept))

    def _square(self, skin: Skin) -> np.ndarray:
        return (np.abs(skin.normals) > 1 - 1e-7) & (np.ptp(skin.vertices[skin.facets.T], axis=0) <= self._flush / 4)

    def aligned(self, skin: Skin, source: Skin | None = None, origin: np.ndarray | slice = slice(None)) -> Skin:
        """The skin with its facets exactly in these planes, if they, or those at `origin` in `source`, nearly are."""
        source, vertices = source or skin, skin.vertices.copy()
        for axis, square in enumerate(self._square(source)[origin].T):
            drawn = source.vertices[source.facets[origin][square, 0], axis]
            level = nearest(self._values[axis], drawn)
            near = np.abs(level - drawn) <= _ALIGN * self._flush
            vertices[skin.facets[square][near], axis] = level[near, None]
        return replace(skin, vertices=vertices)


def settled(skin: Skin, origin: np.ndarray, source: Skin, levels: Levels, flush: float) -> Skin:
    """A stitched skin whose facet f lies in the plane of the facet `origin[f]` of `source`, from one that nearly does.

    Pressing left steps where faces are flush. Those close up, and the needles that remain of them are dropped.
    """
    skin = subset(skin, np.arange(len(origin)))
    cluster = weld(skin.vertices, WELD * flush)
    planes = source.normals[origin], source.vertices[source.facets[origin, 0]]
    vertices = _on_planes(skin.vertices, cluster[skin.facets], *planes, WELD * flush)[cluster]
    skin = replace(skin, vertices=vertices)
    needle = heights(vertices[skin.facets]) < np.minimum(flush, heights(source.vertices[source.facets])[origin]) / 4
    attempts = []
    for kept in (np.flatnonzero(~needle), np.arange(len(needle))):
        result, parent = stitch(subset(skin, kept), WELD * flush)
        attempts.append((len(leaks(result)), result, origin[kept[parent]]))
        if not attempts[-1][0]:
            break
    _, result, origin = min(attempts, key=lambda attempt: attempt[0])
    return levels.aligned(result, source, origin)


def _on_planes(
    vertices: np.ndarray, facets: np.ndarray, normals: np.ndarray, points: np.ndarray, reach: float
) -> np.ndarray:
    """Each vertex x moves by the shortest s that minimises Σ (n · (x + s − p))² over its facets' planes (n, p).

    Nearly parallel planes meet far away, so s has no part along an eigenvector of Σ n nᵀ that would exceed `reach`.
    """
    vertex, normals = facets.ravel(), np.repeat(normals, 3, axis=0)
    misses = dots(np.repeat(points, 3, axis=0) - vertices[vertex], normals)
    off = np.bincount(vertex, np.abs(misses), len(vertices)) > 1e-8 * reach
    rows = off[vertex]
    number, normals, misses = (np.cumsum(off) - 1)[vertex[rows]], normals[rows], misses[rows]
    matrices, sums = np.zeros((off.sum(), 3, 3)), np.zeros((off.sum(), 3))
    np.add.at(matrices, number, normals[:, :, None] * normals[:, None])
    np.add.at(sums, number, misses[:, None] * normals)
    values, vectors = np.linalg.eigh(matrices)
    steps = np.einsum("nik,ni->nk", vectors, sums) / np.where(values > 1e-6, values, np.inf)
    moved = vertices.copy()
    moved[off] += np.einsum("nik,nk->ni", vectors, np.where(np.abs(steps) <= reach, steps, 0))
    return moved
