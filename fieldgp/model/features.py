"""Narrow features of the data, in space and in time, that points and steps would otherwise step over.

Bounds lead to them, or else the windows that the user has pointed to. Whatever the bounds say, only values count.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..operators.bounds import Bounds
from ..operators.functions import Function, Window
from ..operators.scalars import Scalar, Site
from .bisection import STANDS_OUT, Bounding, Charts, parted, search
from .coordinates import at_time
from .frame import Frame

MOST_JUMPS = 2**16


class Coefficient(NamedTuple):
    """It applies on the boundary `tags`, or without them in the body. A `load` is a source or a supply of flux."""

    scalar: Scalar
    tags: np.ndarray | None
    load: bool


@dataclass(frozen=True)
class Probes:
    """Points at which a coefficient is read. Each stands for the measure `weights` in space, `during` some time."""

    coefficient: Coefficient
    frame: Frame
    site: Site
    tags: np.ndarray
    weights: np.ndarray
    during: np.ndarray

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, which: np.ndarray) -> "Probes":
        parts = self.site[which], self.tags[which], self.weights[which], self.during[which]
        return Probes(self.coefficient, self.frame, *parts)

    @property
    def places(self) -> np.ndarray:
        return self.site.points[:, : self.frame.dim]

    @property
    def times(self) -> np.ndarray | None:
        return self.site.points[:, -1] if self.frame.span else None

    @cached_property
    def values(self) -> np.ndarray:
        return self.read(self.places, self.times)

    @property
    def masses(self) -> np.ndarray:
        """The weights in space and time."""
        return self.weights * (self.during[:, 1] - self.during[:, 0])

    def read(self, places: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """The coefficient, with each probe moved to another place or time."""
        site = self.frame.site(at_time(places, times), self.site.normals, self.site.material)
        scalar = self.coefficient[0]
        return scalar(self.frame.resting(site) if "u" in scalar.uses else site)


class Features:
    def __init__(self, frame: Frame, coefficients: Sequence[Coefficient]):
        self.frame, self._space = frame, frame.axes[: frame.dim]
        self._varying = [each for each in coefficients if not each.scalar.uses.isdisjoint(self._axes(each))]
        self.witnesses: list[Probes] = []
        """Probes within narrow features."""
        self.cautions: list[str] = []
        for coefficient in self._varying:
            self._look_at(coefficient)

    def _axes(self, coefficient: Coefficient) -> tuple[str, ...]:
        return self.frame.axes[coefficient.tags is not None and self.frame.dim == 1 :]

    def _look_at(self, coefficient: Coefficient) -> None:
        if self.frame.dim > 3 and coefficient.tags is not None:  # such a box has no facets to search
            return
        charts, found, unsure = Charts(self.frame, coefficient.tags), [], []
        for function in coefficient.scalar.functions:
            if set(function.names).isdisjoint(self._axes(coefficient)):
                continue
            guides: list[tuple[tuple[str, ...], Bounding]] = [(function.names, function.bounds)] * function.transparent
            guides += [(tuple(window), partial(_within, window)) for window in function.windows]
            leads = [self._led(coefficient, charts, *guide) for guide in guides]
            found += [probes for probes in leads if probes is not None and len(probes)]
            if not function.transparent or any(probes is not None for probes in leads):
                unsure.append(function.text)
        if not unsure:
            return
        spread = self.spread(coefficient, 1024)
        if not found and not np.ptp(spread.values):
            found = [self.spread(coefficient, 2**16)]
        median = np.median(spread.values)
        for probes in found:
            gaps = np.abs(probes.values - median)
            usual = max(gaps @ probes.masses / spread.masses.sum(), np.median(np.abs(spread.values - median)))
            if (out := gaps > STANDS_OUT * usual + 1e-9 * abs(median)).any():
                self.witnesses.append(probes[out])
        if (
            coefficient.load
            and "u" not in coefficient.scalar.uses
            and not any(p.values.any() for p in (spread, *found))
        ):
            self.cautions.append(
                f"The load {' and '.join(unsure)} is zero wherever it was sampled, so it is left out. Check its "
                "place and units. If it is a Python function with a narrow feature, point to that with "
                "narrow(f, x=(low, high))."
            )

    def _led(
        self, coefficient: Coefficient, charts: Charts, names: tuple[str, ...], bounding: Bounding
    ) -> Probes | None:
        """Probes in the boxes where a function may stand out, if there are any."""
        boxes, masses = search(charts, names, bounding)
        if not len(masses):
            return None
        copies = 1 + (4096 * masses / (masses.sum() or 1)).astype(int)
        boxes = boxes.only(np.repeat(np.arange(len(copies)), copies))
        cube = np.random.default_rng(0).uniform(boxes.low, boxes.high)
        places, normals, tags = charts.place(boxes.chart, cube)
        weights = charts.measures(boxes) / np.repeat(copies, copies) / np.maximum(boxes.high - boxes.low, 1e-300)[:, -1]
        site = self.frame.site(at_time(places, charts.time(cube) if self.frame.span else None), normals)
        during = np.column_stack([charts.time(boxes.low), charts.time(boxes.high)])
        probes = Probes(
            coefficient, self.frame, site, np.full(len(cube), -1) if tags is None else tags, weights, during
        )
        return probes[self.frame.space.contains(places)] if tags is None else probes

    def spread(self, coefficient: Coefficient, count: int) -> Probes:
        """Probes all over a coefficient's region. If it varies in time, they share a few places."""
        frame, space, tags, uses = self.frame, self.frame.space, coefficient.tags, coefficient.scalar.uses
        distinct = min(count, 16 if uses.isdisjoint(self._space) else 4096 if "t" in uses else count)
        if tags is None:
            places = space.sample_interior(distinct, seed=1)
            normals = None
            own = np.full(distinct, -1)
            measure = space.measure
        else:
            places, normals, own = space.sample_boundary(distinct, on=tags, seed=1)
            measure = space.sides.spans[tags].sum()
        which, (start, end) = np.arange(count) % distinct, frame.span or (0.0, 1.0)
        times = start + (end - start) * (np.arange(count) + np.random.default_rng(0).uniform(size=count)) / count
        site = frame.site(places, normals)[which]
        site = frame.site(at_time(site.points, times if frame.span else None), site.normals, site.material)
        return Probes(
            coefficient, frame, site, own[which], np.full(count, measure / count), np.tile([start, end], (count, 1))
        )

    @cached_property
    def histories(self) -> list[Probes]:
        """Probes that follow each coefficient through time."""
        spread = [self.spread(each, 2**15) for each in self._varying if "t" in each.scalar.uses]
        return spread + [probes for probes in self.witnesses if "t" in probes.coefficient.scalar.uses]

    @cached_property
    def jumps(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The times at which some coefficient jumps, to round-off, and each jump's share of that coefficient's range.
        None if there are too many to count."""
        times, shares = [np.zeros(0)], [np.zeros(0)]
        for probes in self.histories:
            alike = probes.coefficient.scalar.uses.isdisjoint(self._space) and len(self.frame.materials) == 1
            few = probes[np.random.default_rng(0).permutation(len(probes))[: 2 if alike else 32]]
            for found in self._jumps(few, np.ptp(probes.values)):
                if found is None:
                    return None
                sides = _through_time(few, found + self.tick * np.array([[-4], [4]]))
                sizes = np.abs(sides[1] - sides[0]).max(axis=1, initial=0)
                sizes = sizes / (
                    max(sizes.max(initial=0), np.ptp(probes.values), 1e-6 * np.abs(sides).max(initial=0)) or 1
                )
                times.append(found[sizes > 1e-7])
                shares.append(sizes[sizes > 1e-7])
        order = np.argsort(np.concatenate(times))
        return np.concatenate(times)[order], np.concatenate(shares)[order]

    @property
    def tick(self) -> float:
        """A little more than the round-off of a time."""
        return 4 * float(np.spacing(np.abs(self.frame.domain.bounds[:, -1]).max()))

    def _jumps(self, probes: Probes, extent: float) -> Iterator[np.ndarray | None]:
        """For each function: where it may jump at several places at once, unlike the edge of a moving load."""
        assert self.frame.span
        start, end = self.frame.span[0] + 8 * self.tick, self.frame.span[1] - 8 * self.tick
        for function in probes.coefficient.scalar.functions:
            if "t" in function.names:
                broken: Callable = partial(_broken, function, probes[np.arange(min(3, len(probes)))])
                edges = [np.linspace(start, end, 65)]
                if not function.transparent:
                    broken = partial(_stepped, probes, 1e-6 * extent)
                    ranges = [(start, end), *(window["t"] for window in function.windows if "t" in window)]
                    edges = [np.linspace(*each, max(2**16 // len(probes), 2**12)).clip(start, end) for each in ranges]
                ends = np.unique(np.concatenate(edges))
                low, high = ends[:-1], ends[1:]
                while len(low) and len(low) <= 4 * MOST_JUMPS and (high - low).max() > self.tick:
                    kept = broken(low, high)
                    low, high = parted(low[kept], high[kept], 4)
                yield None if len(low) > 4 * MOST_JUMPS else high[broken(low, high)] if len(low) else high


def _within(window: Window, low: Mapping[str, np.ndarray], high: Mapping[str, np.ndarray]) -> Bounds:
    """Those of a function that could be anything from 0 to 1 in the window."""
    meets = np.all([(low[name] <= b) & (high[name] >= a) for name, (a, b) in window.items() if name != "u"], axis=0)
    return Bounds(0.0 * low["t"], meets + 0.0 * low["t"])


def _through_time(probes: Probes, times: np.ndarray) -> np.ndarray:
    """The coefficient at each of the times, with a last axis for the probes' places."""
    tiled = probes[np.tile(np.arange(len(probes)), times.size)]
    return tiled.read(tiled.places, np.repeat(times, len(probes))).reshape(*times.shape, len(probes))


def _broken(function: Function, probes: Probes, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    site = probes.frame.resting(probes.site)[np.tile(np.arange(len(probes)), len(low))]
    fixed = {name: site.column(name) for name in function.names}
    found = function.bounds(*(fixed | {"t": np.repeat(end, len(probes))} for end in (low, high)))
    return found.broken.reshape(len(low), -1).all(axis=1)


def _stepped(probes: Probes, least: float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Across a jump, the value in the middle is that of one end."""
    a, middle, b = _through_time(probes, np.array([low, (low + high) / 2, high]))
    return (np.abs(middle - (a + b) / 2) > 0.3 * np.abs(b - a) + least).sum(axis=1) >= min(2, len(probes))
