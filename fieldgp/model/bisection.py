"""Searching a body or its boundary, over the time span, for the boxes in which a function stands out."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from ..operators.bounds import Bounds
from .frame import Frame

STANDS_OUT = 5
"""A narrow feature lies this many times further from the function's median than the function does on average."""
Bounding = Callable[[Mapping[str, np.ndarray], Mapping[str, np.ndarray]], Bounds]


class Boxes(NamedTuple):
    """Parts of the unit cubes of some charts, from the corners `low` to `high`."""

    chart: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def only(self, which: np.ndarray) -> "Boxes":
        return Boxes(*(part[which] for part in self))

    def halves(self, axis: int | np.ndarray) -> "Boxes":
        """All the lower ones, then all the upper ones."""
        across, middle = np.arange(self.low.shape[1]) == np.reshape(axis, (-1, 1)), (self.low + self.high) / 2
        low, high = np.where(across, middle, self.low), np.where(across, middle, self.high)
        return Boxes(np.tile(self.chart, 2), np.r_[self.low, low], np.r_[high, self.high])


class Charts:
    """Maps from unit cubes, whose last axis is time: onto the body's box, or onto each facet with one of the `tags`."""

    def __init__(self, frame: Frame, tags: np.ndarray | None):
        self.frame, self.span = frame, frame.span or (0.0, 1.0)
        self.facets = None if tags is None else frame.space.facets_of(tags)
        self.count, self.dim = (1, frame.dim) if self.facets is None else (len(self.facets), frame.dim - 1)

    def place(self, chart: np.ndarray, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """The points in space, with their normals and tags if they are on the boundary."""
        space = self.frame.space
        if self.facets is None:
            return space.bounds[0] + cube[:, :-1] * (space.bounds[1] - space.bounds[0]), None, None
        corners = space.walls.vertices[space.walls.facets[self.facets[chart]]]
        steps = np.cumprod(cube[:, :-1], axis=1)[:, :, None] * np.diff(corners, axis=1)
        return space.on_facets(corners[:, 0] + steps.sum(axis=1), self.facets[chart])

    def time(self, cube: np.ndarray) -> np.ndarray:
        return self.span[0] + cube[:, -1] * (self.span[1] - self.span[0])

    def measures(self, boxes: Boxes) -> np.ndarray:
        """In space, times the share of the time span."""
        space, shares = self.frame.space, np.prod(boxes.high - boxes.low, axis=1)
        if self.facets is None:
            return shares * np.prod(space.bounds[1] - space.bounds[0])
        taper = boxes.high[:, 0] + boxes.low[:, 0] if self.dim == 2 else 1
        return shares * taper * space.walls.measures[self.facets[boxes.chart]]

    def hull(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest coordinates in each box, time included."""
        if self.facets is None or not self.dim:
            low, high = (self.place(boxes.chart, end)[0] for end in boxes[1:])
        else:
            cubes = [np.where([*pick, 0], boxes.high, boxes.low) for pick in product((0, 1), repeat=self.dim)]
            cubes.append((boxes.low + boxes.high) / 2)
            points = self.place(np.tile(boxes.chart, len(cubes)), np.concatenate(cubes))[0]
            *corners, middle = points.reshape(len(cubes), -1, self.frame.dim)
            bulge = 2 * np.abs(middle - np.mean(corners, axis=0))
            low, high = np.min(corners, axis=0) - bulge, np.max(corners, axis=0) + bulge
        return np.column_stack([low, self.time(boxes.low)]), np.column_stack([high, self.time(boxes.high)])


def search(charts: Charts, names: tuple[str, ...], bounding: Bounding) -> tuple[Boxes, np.ndarray]:
    """The boxes in which a function of these `names` may stand out, and how much of its integral each may hold.

    Those that leave its integral most in doubt are halved, each along the axis that narrows the bounds most.
    """
    frame, space = charts.frame, charts.frame.axes[: charts.frame.dim]
    axes = [axis for axis in range(charts.dim) if not set(names).isdisjoint(space)]
    axes = [axis for axis in axes if charts.facets is not None or space[axis] in names] + [charts.dim] * ("t" in names)
    share, most = (1e-5, 2**17) if axes == [charts.dim] else (2e-4, 2**14)
    scales = np.r_[[frame.space.diameter] * frame.dim, np.ptp(charts.span)]

    def bounded(boxes: Boxes) -> np.ndarray:
        """Rows of the low and high bounds, the value in the middle, the measure and the diagonal."""
        low, high = charts.hull(boxes)
        middle = (low + high) / 2
        ends = (np.c_[np.r_[end, middle], np.full(2 * len(low), frame.level)] for end in (low, high))
        found = bounding(*(dict(zip((*space, "t", "u"), end.T, strict=True)) for end in ends))
        (least, _), (greatest, value) = (
            np.clip(each, -1e100, 1e100).reshape(2, -1) for each in (found.low, found.high)
        )
        return np.array([least, greatest, value, charts.measures(boxes), np.linalg.norm((high - low) / scales, axis=1)])

    boxes = Boxes(np.arange(charts.count), *(np.full((charts.count, charts.dim + 1), end) for end in (0.0, 1.0)))
    while axes and len(boxes.chart) < 256:
        for axis in axes:
            boxes = boxes.halves(axis)
    table = bounded(boxes)
    median, most = np.median(table[2]), most + charts.count
    for left in range(40 * len(axes), -1, -1):
        low, high, value, measure, _ = table
        gaps, reach = np.abs(value - median), np.maximum(high - median, median - low)
        total, unbounded = gaps @ (measure * (gaps < 1e99)), reach > 1e99
        out = reach > STANDS_OUT * total / measure.sum() + 1e-9 * abs(median)
        doubt, sizes = (high - low) * measure * (out & ~unbounded), measure * unbounded
        chosen = np.r_[
            _largest(doubt, max(share * total, 1e-3 * doubt.max()), max(256, len(doubt) // 4)),
            _largest(sizes, 0.0, 32 * (len(doubt) < most / 2)),
        ]
        if not (left and len(chosen)) or len(doubt) > most:
            break
        options = np.array([bounded(boxes.only(chosen).halves(axis)) for axis in axes])
        spreads, diagonals = (
            each.reshape(len(axes), 2, -1).sum(1) for each in (options[:, 1] - options[:, 0], options[:, 4])
        )
        best = np.argmin(spreads * (1 + 0.1 * diagonals / table[4, chosen]), axis=0)
        kept, halves = np.delete(np.arange(len(doubt)), chosen), boxes.only(chosen).halves(np.array(axes)[best])
        boxes = Boxes(*(np.concatenate(parts) for parts in zip(boxes.only(kept), halves, strict=True)))
        table = np.c_[table[:, kept], options[np.tile(best, 2), :, np.arange(2 * len(best))].T]
    return boxes.only(out), (reach * measure * ~unbounded)[out]


def _largest(scores: np.ndarray, above: float, count: int) -> np.ndarray:
    chosen = np.flatnonzero(scores > above)
    return chosen[np.argsort(-scores[chosen], kind="stable")[:count]]


def parted(low: np.ndarray, high: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends of `count` equal parts of each range, in order."""
    edges = np.linspace(low, high, count + 1, axis=1)
    return edges[:, :-1].ravel(), edges[:, 1:].ravel()
