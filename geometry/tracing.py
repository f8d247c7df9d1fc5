"""Tracing the border of the part of some triangles where a true-or-false function holds."""

from collections.abc import Callable

import numpy as np
import shapely

from .atlas import inset
from .errors import GeometryError
from .planar import cross
from .topology import dots, spread, unit

Test = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (points, the facet of each) -> bools

_MOST_CHORDS = 400_000


def bisect(test: Test, true: np.ndarray, false: np.ndarray, facet: np.ndarray) -> np.ndarray:
    """A point of the border between each pair of points."""
    for _ in range(44):
        middle = (true + false) / 2
        holds = test(middle, facet)[:, None]
        true, false = np.where(holds, middle, true), np.where(holds, false, middle)
    return (true + false) / 2


class Lattice:
    """Grids of probes on flat triangles, kept `margin` from their edges so that a border along an edge cuts nothing.

    `spans` is the length and the height of each triangle.
    """

    def __init__(self, flat: np.ndarray, margin: float) -> None:
        opposite = np.linalg.norm(np.roll(flat, -1, axis=1) - np.roll(flat, -2, axis=1), axis=2)
        doubled = cross(flat[:, 1] - flat[:, 0], flat[:, 2] - flat[:, 0])
        order = (opposite.argmin(axis=1)[:, None] + np.arange(3)) % 3
        self._corners = np.take_along_axis(inset(flat, margin), order[:, :, None], axis=1)
        self.spans = np.column_stack([opposite.max(axis=1), doubled / opposite.max(axis=1)])

    def _nodes(self, facets: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        owner, index = spread((steps + 1).prod(axis=1))
        i, j = np.divmod(index, (steps[:, 1] + 1)[owner])
        a, b, c = self._corners[facets].transpose(1, 0, 2)
        start, along, across = (
            each.T.take(owner, 1) for each in (a, (b - a) / steps[:, :1], (c - b) / steps.prod(1)[:, None])
        )
        return (start + i * (along + j * across)).T, owner, i, j

    def shares(self, test: Test, steps: np.ndarray) -> np.ndarray:
        """The share of each triangle's probes that pass."""
        counts = (steps + 1).prod(axis=1)
        passed = []
        for facets in _few_at_a_time(counts):
            points, owner, _, _ = self._nodes(facets, steps[facets])
            passed.append(np.bincount(owner, test(points, facets[owner])))
        return np.concatenate(passed) / counts

    def chords(self, test: Test, facets: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Short segments with both ends on the border and the true side on their left, and the facet of each."""
        found = [self._crossings(test, facets[own], steps[own]) for own in _few_at_a_time((steps + 1).prod(axis=1))]
        starts, stops, facet = map(np.concatenate, zip(*found, strict=True))
        starts, stops = (bisect(test, pairs[:, 0], pairs[:, 1], facet) for pairs in (starts, stops))
        sound = (starts != stops).any(axis=1)
        return np.stack([starts, stops], axis=1)[sound], facet[sound]

    def _crossings(self, test: Test, facets: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each chord: a true and a false probe on either side of its start, those of its stop, and its facet."""
        points, owner, i, j = self._nodes(facets, steps)
        holds = test(points, facets[owner])
        low = np.flatnonzero((i < steps[owner, 0]) & (j < steps[owner, 1]))
        high = low + steps[owner[low], 1] + 1
        cells = np.vstack([np.column_stack([low, high, high + 1]), np.column_stack([low, high + 1, low + 1])])
        cells = cells[holds[cells].sum(axis=1) % 3 != 0]
        ahead = np.roll(cells, -1, axis=1)
        leaving, entering = holds[cells] & ~holds[ahead], ~holds[cells] & holds[ahead]
        starts, stops = np.c_[cells[leaving], ahead[leaving]], np.c_[ahead[entering], cells[entering]]
        return points[starts], points[stops], facets[owner[cells[:, 0]]]


def _few_at_a_time(counts: np.ndarray) -> list[np.ndarray]:
    """Runs of triangles with these counts of probes, each of which fits in a processor's cache."""
    return np.split(np.arange(len(counts)), np.flatnonzero(np.diff(np.cumsum(counts) >> 14)) + 1)


def _follow(test: Test, chords: np.ndarray, facet: np.ndarray, floor: float) -> np.ndarray:
    """Split chords until they lie on the border, which takes them into its corners."""
    done = []
    for _ in range(48):
        if len(chords) > _MOST_CHORDS:
            raise GeometryError("the condition's border is too ragged to trace; use a simpler condition")
        middle, left = chords.mean(axis=1), (chords[:, 1] - chords[:, 0])[:, ::-1] * [-1, 1]
        step = 1e-4 * left + floor * unit(left)
        bent = (~test(middle + step, facet) | test(middle - step, facet)) & (dots(left, left) > floor**2)
        done.append(chords[~bent])
        chords, facet, middle, left = chords[bent], facet[bent], middle[bent], left[bent]
        if not len(chords):
            break
        holds = test(middle, facet)[:, None]
        beyond, found = middle, np.zeros(len(middle), dtype=bool)
        for reach in (3, 0.7, 0.1):
            trial = middle + reach * np.where(holds, -left, left)
            other = test(trial, facet)[:, None] != holds
            beyond, found = np.where(other, trial, beyond), found | other[:, 0]
        done.append(chords[~found])
        point = bisect(test, np.where(holds, middle, beyond), np.where(holds, beyond, middle), facet)[found]
        halves = [np.stack([chords[found, 0], point], axis=1), np.stack([point, chords[found, 1]], axis=1)]
        chords, facet = np.vstack(halves), np.tile(facet[found], 2)
    return np.vstack([*done, chords])


def trace(
    test: Test, chords: np.ndarray, facet: np.ndarray, size: float, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """The border as few segments, true to 1e-4 of `size`, and for each a point on its triangle.

    Open ends are carried straight on by `reach`, over the lattice's margin and out of the triangle.
    """
    chords = _follow(test, chords, facet, 1e-10 * reach)
    lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(chords), directed=True))
    lines = shapely.simplify(lines, 1e-4 * np.maximum(shapely.length(lines), size))
    points, line = shapely.get_coordinates(lines, return_index=True)
    anchor, loose = points.copy(), ~shapely.is_closed(lines)
    last = np.flatnonzero(np.r_[np.diff(line), 1])
    for end, inward in ((np.r_[0, last[:-1] + 1][loose], 1), (last[loose], -1)):
        points[end] += reach * unit(anchor[end] - anchor[end + inward])
    start = np.flatnonzero(np.diff(line) == 0)
    return np.stack([points[start], points[start + 1]], axis=1), anchor[start]
