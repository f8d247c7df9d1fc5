"""Linear interpolation along a curve, on a grid and between scattered points. Each takes points as (n, arguments),
holds its nearest value outside, and says which points lie further `beyond` its entries than their spacing excuses."""

from __future__ import annotations

from itertools import product
from math import prod

import numpy as np
from scipy.spatial import KDTree

from ..geometry.skin import solid

SLACK = 0.01
"""The share of its last step by which a curve may be overrun unremarked."""
GAP = 0.05
"""Data on a face seldom reaches its edges. It may fall short by two spacings, but by no more than this share of all."""
SAMPLE = 20_000
"""About this many scattered points are enough to tell their spacing."""


class Curve:
    def __init__(self, places: np.ndarray, values: np.ndarray):
        self.places, self.values = places, values

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.interp(points[:, 0], self.places, self.values)

    def beyond(self, points: np.ndarray) -> np.ndarray:
        distinct = np.unique(self.places)
        first, last = SLACK * np.diff(distinct)[[0, -1]]
        return (points[:, 0] < distinct[0] - first) | (points[:, 0] > distinct[-1] + last)

    def jumps(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Whether each range holds a jump. At the jump itself, the later value holds."""
        places = self.places[1:][(np.diff(self.places) == 0) & (np.diff(self.values) != 0)]
        return np.searchsorted(places, high, "right") > np.searchsorted(places, low, "right")


class Grid:
    """`values` has an axis for each of the `lines`. An argument with a single line is constant in the data."""

    def __init__(self, lines: list[np.ndarray], values: np.ndarray):
        self.lines, self.values = lines, values

    @classmethod
    def of(cls, points: np.ndarray, values: np.ndarray) -> Grid | None:
        """If these distinct, sorted points are every combination of their arguments."""
        lines = [np.unique(column) for column in points.T]
        shape = tuple(map(len, lines))
        return cls(lines, values.reshape(shape)) if prod(shape) == len(points) else None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        steps = [
            np.interp(column, line, np.arange(len(line))) for column, line in zip(points.T, self.lines, strict=True)
        ]
        below, share = np.divmod(steps, 1)
        total = np.zeros(len(points))
        for pick in np.array(list(product((False, True), repeat=len(steps))))[:, :, None]:
            index = (below + pick * (share > 0)).astype(int)
            total += np.where(pick, share, 1 - share).prod(axis=0) * self.values[tuple(index)]
        return total

    def beyond(self, points: np.ndarray) -> np.ndarray:
        out, widest = np.zeros(len(points), dtype=bool), max(map(np.ptp, self.lines))
        for column, line in zip(points.T, self.lines, strict=True):
            gaps = np.minimum(np.diff(line)[[0, -1]], GAP * np.ptp(line)) if len(line) > 1 else [GAP * widest] * 2
            out |= (column < line[0] - gaps[0]) | (column > line[-1] + gaps[1])
        return out


class Scattered:
    """Linear on the Delaunay simplices of the points, within the line, plane or space that they span."""

    def __init__(self, points: np.ndarray, values: np.ndarray):
        self.values, self.centre, sizes = values, points.mean(axis=0), np.ptp(points, axis=0)
        # Lengths should share a scale, and a temperature and a pressure should not. The values show which these are.
        options = np.full(len(sizes), sizes.max()), np.where(sizes > 0, sizes, sizes.max())
        some = np.random.default_rng(0).permutation(len(points))[:SAMPLE]
        trees = (KDTree((points - self.centre) / each, balanced_tree=False) for each in options)
        near = [tree.query(tree.data[some], min(5, len(points))) for tree in trees]
        rough = [np.abs(values[index] - values[some, None]).mean() for _, index in near]
        choice = int(rough[1] < 0.8 * rough[0])
        self.scale, spacing = options[choice], np.median(near[choice][0][:, 1])
        self.gap = min(2 * np.median(near[choice][0][:, -1]), GAP)
        self.axes = np.linalg.svd((points - self.centre) / self.scale, full_matrices=False)[2].T
        thick = np.ptp((points - self.centre) / self.scale @ self.axes, axis=0) > min(0.1 * spacing, 1e-3)
        self.axes = self.axes[:, thick]
        own, self.rank = self._flat(points)[0], thick.sum()
        if self.rank == 1:
            order = np.argsort(own[:, 0])
            self._curve = Curve(own[order, 0], values[order])
            return
        from .delaunay import Delaunay  # only now, since it loads Numba

        # Shaking breaks the ties of regular data. Guards all round keep slivers off its flat sides.
        rng = np.random.default_rng(0)
        guards = np.array(list(product((-1, 1), repeat=self.rank))) * rng.uniform(4, 5, (2**self.rank, self.rank))
        self._own = own + 1e-6 * spacing * rng.uniform(-1, 1, own.shape)
        self._cells = Delaunay(np.r_[self._own, guards])
        simplices = self._cells.simplices
        self._rim = np.sort(simplices[(simplices >= len(own)).sum(axis=1) == 1], axis=1)[:, :-1]
        self._skin = solid(self._own, self._rim)

    def _flat(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates within the span, and the distance from it."""
        scaled = (points - self.centre) / self.scale
        flat = scaled @ self.axes
        return flat, np.linalg.norm(scaled - flat @ self.axes.T, axis=1)

    def _read(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and each point's distance from the simplices."""
        flat, off = self._flat(points)
        if self.rank == 1:
            return self._curve(flat), np.hypot(off, flat[:, 0] - np.clip(flat[:, 0], *self._curve.places[[0, -1]]))
        (corners, shares), values = self._cells.find(flat), np.empty(len(flat))
        inside = corners.max(axis=1) < len(self.values)
        values[inside] = (shares[inside] * self.values[corners[inside]]).sum(axis=1)
        distance, facet, nearest = self._skin.closest(np.clip(flat[~inside], -1e3, 1e3))
        values[~inside], off[~inside] = self._on_rim(self._rim[facet], nearest), np.hypot(off[~inside], distance)
        return values, off

    def _on_rim(self, corners: np.ndarray, flat: np.ndarray) -> np.ndarray:
        edges, offsets = self._own[corners[:, 1:]] - self._own[corners[:, :1]], flat - self._own[corners[:, 0]]
        gram = edges @ edges.mT
        gram += 1e-14 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(self.rank - 1)
        shares = np.linalg.solve(gram, edges @ offsets[:, :, None])[:, :, 0]
        shares = np.maximum(np.column_stack([1 - shares.sum(axis=1), shares]), 0)
        return (shares * self.values[corners]).sum(axis=1) / shares.sum(axis=1)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._read(points)[0]

    def beyond(self, points: np.ndarray) -> np.ndarray:
        return self._read(points)[1] > self.gap


class Extremes:
    """The least and greatest of the values whose points lie in or near each of many boxes.

    The points are put in bins, and along each argument the bins are merged in pairs, again and again, as in a heap.
    """

    def __init__(self, points: np.ndarray, values: np.ndarray, varying: np.ndarray):
        self.bins = 256 if points.shape[1] == 2 else 32
        shares = np.linspace(0, 1, self.bins + 1)[1:-1]
        self.edges = [np.quantile(each, shares)[: self.bins * on] for each, on in zip(points.T, varying, strict=True)]
        self.heap = np.full((*[2 * self.bins] * points.shape[1], 2), -np.inf)
        np.maximum.at(self.heap, tuple(self._leaves(points)), np.column_stack([-values, values]))
        for axis in range(points.shape[1]):
            nodes = np.moveaxis(self.heap, axis, 0)
            for node in range(self.bins - 1, 0, -1):
                nodes[node] = np.maximum(nodes[2 * node], nodes[2 * node + 1])

    def _leaves(self, points: np.ndarray) -> np.ndarray:
        return self.bins + np.array([np.searchsorted(*pair) for pair in zip(self.edges, points.T, strict=True)])

    def __call__(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, last = self._leaves(low), self._leaves(high)
        level = np.ceil(np.log2(last - first + 1)).astype(int)
        picks = np.array(list(product((False, True), repeat=len(first))))[:, :, None]
        found = np.max([self.heap[tuple(np.where(pick, last, first) >> level)] for pick in picks], axis=0)
        return -found[:, 0], found[:, 1]
