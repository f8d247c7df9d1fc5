"""The heat that a capacity which depends on u takes up: its integral over u, however narrow its peaks."""

from dataclasses import replace

import numpy as np

from ..geometry.topology import spread
from ..operators.functions import Function
from ..operators.scalars import Scalar, Site
from .bisection import parted

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
Segments = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Ranges of u: the point that each belongs to, and its lower and upper ends. They are in that order."""


class Enthalpy:
    """Between its knots, which cover the values of u met so far, the capacity is nearly linear. A peak that moves
    with place or time is closed in on at each point. `inside` are some points of the body."""

    def __init__(self, capacity: Scalar, inside: Site):
        self._capacity, self._inside, self._knots = capacity, inside, np.zeros(0)
        self._functions = [function for function in capacity.functions if "u" in function.names]

    def capacity(self, site: Site, u: np.ndarray) -> np.ndarray:
        return self._capacity(replace(site, state={(0,) * len(site.axes): u}))

    def gain(self, site: Site, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """∫ capacity du at each point, from `start` to `end`."""
        (point, _, _), gains = self._gains(site, start, end)
        return np.sign(end - start) * np.bincount(point, gains, len(start))

    def reached(self, site: Site, start: np.ndarray, end: np.ndarray, heat: np.ndarray) -> np.ndarray:
        """About where, on the way from `start` to `end`, the gain comes to `heat`."""
        (point, low, high), gains = self._gains(site, start, end)
        first, last = (np.searchsorted(point, np.arange(len(start)), side) for side in ("left", "right"))
        totals = np.bincount(point, gains)
        shares = gains / totals[point]
        sums = np.r_[0, np.cumsum(shares)]
        marks = np.where(end > start, sums[first], sums[last]) + heat / totals
        own = np.clip(np.searchsorted(sums, marks) - 1, first, last - 1)
        return low[own] + (high - low)[own] * np.clip((marks - sums[own]) / (shares[own] + 1e-300), 0, 1)

    def has_peak(self, low: float, high: float) -> bool:
        """Whether more heat lies between these values than evenly spaced readings of the capacity allow for."""
        count, site = len(self._inside.points), self._inside
        readings = self.capacity(site[np.repeat(np.arange(count), 64)], np.tile(np.linspace(low, high, 64), count))
        most = 1.01 * (high - low) * readings.reshape(count, -1).max(axis=1)
        return bool((self.gain(site, np.full(count, low), np.full(count, high)) > most).any())

    def _gains(self, site: Site, start: np.ndarray, end: np.ndarray) -> tuple[Segments, np.ndarray]:
        point, low, high = segments = self._segments(site, np.minimum(start, end), np.maximum(start, end))
        nodes = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * _NODES
        values = self.capacity(site[np.repeat(point, len(_NODES))], nodes.ravel()).reshape(nodes.shape)
        return segments, values @ _WEIGHTS * (high - low) / 2

    def _segments(self, site: Site, low: np.ndarray, high: np.ndarray) -> Segments:
        knots = self._covering(low.min(), high.max())
        first = np.searchsorted(knots, low, "right") - 1
        point, number = spread(np.maximum(np.searchsorted(knots, high) - first, 1))
        own = first[point] + number
        segments = point, np.maximum(knots[own], low[point]), np.minimum(knots[own + 1], high[point])
        for function in self._functions:
            if len(function.names) > 1:
                segments = _resolved(function, site, segments, 0.2)
        return segments

    def _covering(self, low: float, high: float) -> np.ndarray:
        knots = self._knots
        if len(knots) and knots[0] <= low and high < knots[-1]:
            return knots
        known = (knots[0], knots[-1]) if len(knots) else (low, low)
        margin = (max(high, known[1]) - min(low, known[0])) / 4 + 1e-9 * max(abs(low), abs(high)) + 1e-150
        for edge, needed, way in ((known[0], low, -1), (known[1], high, 1)):
            if way * (needed - edge) >= 0:
                found = self._between(edge, needed), self._between(needed, needed + way * margin)
                knots = np.unique(np.concatenate([knots, *found]))
        self._knots = knots
        return knots

    def _between(self, *ends: float) -> np.ndarray:
        knots, (low, high) = [np.array(ends)], sorted(ends)
        for function in self._functions if high > low else ():
            ranges = [(low, high), *(window["u"] for window in function.windows if "u" in window)]
            count = 65 if function.transparent else 2**16
            edges = np.unique([np.linspace(*each, count).clip(low, high) for each in ranges])
            for place in range(1 if len(function.names) == 1 else 3 * (not function.transparent)):
                try:
                    knots.append(
                        _knots(function, self._inside, (np.full(len(edges) - 1, place), edges[:-1], edges[1:]))
                    )
                except (ValueError, IndexError):  # a table that ends short of values that its material may never reach
                    continue
        return np.concatenate(knots)


def _ends(function: Function, site: Site, segments: Segments) -> list[dict[str, np.ndarray]]:
    fixed = {name: site.column(name)[segments[0]] for name in function.names if name != "u"}
    return [fixed | {"u": end} for end in segments[1:]]


def _resolved(function: Function, site: Site, segments: Segments, share: float) -> Segments:
    """The segments, parted until the function varies by no more than this share in each, or no heat is at stake."""
    done, heat = [], np.zeros(segments[0].max() + 1)
    for left in range(16, -1, -1):
        point, low, high = segments
        found = (function.bounds if function.transparent else function.ends)(*_ends(function, site, segments))
        with np.errstate(invalid="ignore"):
            swing, least = (
                np.nan_to_num(x, posinf=0) for x in (found.high - found.low, np.maximum(found.low, -found.high).clip(0))
            )
        stakes = 1e-10 * (heat + np.bincount(point, least * (high - low), len(heat)))[point]
        rough = (swing > share * least) & (swing * (high - low) > stakes) & (high - low > 32 * np.spacing(np.abs(high)))
        rough &= left > 0 and rough.sum() < 2**20
        done.append([part[~rough] for part in segments])
        if not rough.any():
            break
        heat += np.bincount(point, least * (high - low) * ~rough, len(heat))
        segments = np.repeat(point[rough], 8), *parted(low[rough], high[rough], 8)
    point, low, high = map(np.concatenate, zip(*done, strict=True))
    order = np.lexsort([low, point])
    return point[order], low[order], high[order]


def _knots(function: Function, site: Site, segments: Segments) -> np.ndarray:
    """The function at one place, as a polyline that Douglas and Peucker's method has thinned."""
    point, low, high = _resolved(function, site, segments, 1e-3)
    u = np.r_[low, high[-1]]
    values = np.nan_to_num(
        function.ends(*_ends(function, site, (np.r_[point, point[0]], u, u))).low, posinf=0, neginf=0
    )
    allowed = 2e-3 * np.abs(values) + 1e-9 * np.trapezoid(np.abs(values), u) / np.ptp(u)
    kept = np.array([0, len(u) - 1])
    while True:
        strays = np.abs(values - np.interp(u, u[kept], values[kept]))
        strays *= strays > allowed
        if not strays.any():
            return u[kept]
        worst = np.repeat(np.maximum.reduceat(strays, kept[:-1]), np.diff(kept))
        at = np.flatnonzero((strays[:-1] == worst) & (worst > 0))
        kept = np.union1d(kept, at[np.unique(np.searchsorted(kept, at), return_index=True)[1]])
