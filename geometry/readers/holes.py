"""Closing a surface that has holes and stray faces, and judging how much volume that leaves in doubt."""

from typing import NamedTuple

import numpy as np

from ..stitching import unpaired
from ..topology import area_vectors, dots, pieces, side_ids, sides, unit
from .polygons import split_polygons

_MOST_CORNERS = 300


class Caps(NamedTuple):
    """The `triangles` that fill the holes, the facet `beside` each, and for each hole the volume in `doubt`."""

    triangles: np.ndarray
    beside: np.ndarray
    doubt: np.ndarray


def strays(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Which facets belong to flat sheets that the surface is less open without: fins, inner walls and loose scraps."""
    patch, ids = pieces(facets), side_ids(facets)
    vectors, uses = area_vectors(points[facets]), np.bincount(ids)[ids]
    sums = np.column_stack([np.bincount(patch, column) for column in vectors.T])
    flat = np.linalg.norm(sums, axis=1) > 0.7 * np.bincount(patch, np.linalg.norm(vectors, axis=1))
    needed = np.bincount(np.repeat(patch, 3), (uses > 2) & (uses % 2 == 0)) > 0
    rimmed = np.bincount(np.repeat(patch, 3), uses % 2) > 0
    # Of the sheets that meet along an edge, only one may go: the smallest.
    area = np.where(flat & rimmed & ~needed, np.linalg.norm(sums, axis=1), np.inf)[np.repeat(patch, 3)]
    least = np.full(ids.max() + 1, np.inf)
    np.minimum.at(least, ids, area)
    outdone = np.bincount(np.repeat(patch, 3), area > least[ids]) > 0
    return (flat & rimmed & ~needed & ~outdone)[patch]


def caps(points: np.ndarray, facets: np.ndarray) -> Caps:
    """A hole could have bulged about as far as it is wide, unless the surface runs smoothly into its cap."""
    rows = np.flatnonzero(unpaired(facets))
    rows = rows[np.unique(side_ids(facets)[rows], return_index=True)[1]]
    triangles, beside, doubt = [np.empty((0, 3), dtype=np.int64)], [np.empty(0, dtype=np.int64)], []
    for ring, edges in _rings(sides(facets)[rows]):
        cap = _least_area(points, ring) if len(ring) <= _MOST_CORNERS else split_polygons(points, [ring.tolist()])[0]
        vectors, neighbours = area_vectors(points[cap]), rows[edges] // 3
        area, normal = np.linalg.norm(vectors, axis=1).sum(), unit(vectors.sum(axis=0))
        width = 2 * area / np.linalg.norm(points[ring] - points[np.roll(ring, 1)], axis=1).sum()
        cosines = np.abs(dots(unit(area_vectors(points[facets[neighbours]])), normal))
        warp = min(np.std(points[ring] @ normal), width)
        doubt.append(area * (2 / 3 * width * np.sqrt(max(1 - cosines.max() ** 2, 0)) + warp))
        triangles.append(cap)
        beside.append(np.full(len(cap), neighbours[cosines.argmax()]))
    return Caps(np.concatenate(triangles), np.concatenate(beside), np.array(doubt))


def _rings(edges: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The vertices and edges of simple loops, from edges of which an even number meet at each vertex."""
    leaving: dict[int, dict[int, int]] = {}
    for edge, (a, b) in enumerate(edges.tolist()):
        leaving.setdefault(a, {})[b] = leaving.setdefault(b, {})[a] = edge
    rings = []
    for start in leaving:
        path, steps, place = [start], [], {start: 0}
        while leaving[path[-1]]:
            there, edge = leaving[path[-1]].popitem()
            del leaving[there][path[-1]]
            steps.append(edge)
            if (back := place.get(there)) is None:
                place[there] = len(path)
                path.append(there)
                continue
            rings.append((np.array(path[back:]), np.array(steps[back:])))
            for vertex in path[back + 1 :]:
                del place[vertex]
            del path[back + 1 :], steps[back:]
    return rings


def _least_area(points: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """The triangles of least area on a ring's own vertices, by dynamic programming over its stretches."""
    count, corners = len(ring), points[ring] - points[ring[0]]
    cost, apex = np.zeros((count, count)), np.zeros((count, count), dtype=np.int64)
    for span in range(2, count):
        first = np.arange(count - span)[:, None]
        middle, last = first + np.arange(1, span), first + span
        base, side = corners[last] - corners[first], corners[middle] - corners[first]
        # Among equal areas, as on a flat hole, triangles that have none would leave T-junctions.
        areas, squares = np.linalg.norm(np.cross(base, side), axis=2), dots(base, base) + dots(side, side)
        totals = cost[first, middle] + cost[middle, last] + areas + squares * (areas < 1e-7 * squares)
        cost[first, last], apex[first, last] = totals.min(axis=1)[:, None], first + 1 + totals.argmin(axis=1)[:, None]
    triangles, waiting = [], [(0, count - 1)]
    while waiting:
        a, c = waiting.pop()
        if c - a > 1:
            triangles.append((a, apex[a, c], c))
            waiting += [(a, apex[a, c]), (apex[a, c], c)]
    return ring[np.array(triangles)]
