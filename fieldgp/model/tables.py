"""Tabulated data as a function: linear between its entries, and held at the nearest of them beyond its range."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..operators.bounds import Bounds
from .interpolation import Curve, Extremes, Grid, Scattered


class Table:
    """The `values` at `points`, which are (n,) for one argument and (n, 2) or (n, 3) for more. Call it with arrays.

    With one argument, a repeated point is a jump. With more, the points may fill a grid or be scattered, on a line, a
    plane or a curved face too. A solve warns if its solution needs the table beyond its range. Messages call the table
    by its `name`, and its arguments by their `headings`.
    """

    def __init__(self, points: ArrayLike, values: ArrayLike, name: str = "", headings: Sequence[str] = ()):
        self.title, self.name = f"the table {name}" if name else "the table", name
        try:
            points, values = np.array(points, dtype=float), np.array(values, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"{self.title} holds more than numbers, or rows of unequal length") from None
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or values.shape != points.shape[:1] or not 0 < points.shape[1] < 4:
            raise ValueError(
                f"{self.title} has points of shape {points.shape} and values of shape {values.shape}; give one value "
                "for each point, and one to three arguments"
            )
        if not (np.isfinite(points).all() and np.isfinite(values).all()):
            raise ValueError(f"{self.title} holds a number that is missing or infinite; remove its row")
        if len(points) < 2 or not np.ptp(points, axis=0).any():
            raise ValueError(f"{self.title} needs entries at two or more different points")
        self.arguments = points.shape[1]
        self.headings = tuple(headings) or tuple(f"argument {i + 1}" for i in range(self.arguments))
        self.points, self.values = self._ordered(points, values)

    def __repr__(self) -> str:
        return self.name or f"<Table of {len(self.values)} entries>"

    def _ordered(self, points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.arguments == 1:
            for way in (1, -1):
                if (np.diff(points[::way, 0]) >= 0).all():
                    return points[::way], values[::way]
        points, first, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
        if len(clash := np.flatnonzero(np.abs(values - values[first][which]) > 1e-3 * np.ptp(values))):
            row, remedy = which[clash[0]], "; for a jump, list all rows in order" * (self.arguments == 1)
            raise ValueError(
                f"{self.title} has both {values[first[row]]:g} and {values[clash[0]]:g} at "
                f"({', '.join(f'{c:g}' for c in points[row])}); keep one{remedy}"
            )
        return points, values[first]

    @cached_property
    def _varying(self) -> np.ndarray:
        """The arguments that differ between entries by more than round-off."""
        varies = np.ptp(self.points, axis=0) > 1e-12 * np.abs(self.points).max(axis=0)
        return varies if varies.any() else np.ptp(self.points, axis=0) > 0

    @cached_property
    def _rule(self) -> Curve | Grid | Scattered:
        if self.arguments == 1:
            return Curve(self.points[:, 0], self.values)
        return Grid.of(self.points, self.values) or Scattered(self.points, self.values)

    @cached_property
    def _extremes(self) -> Extremes:
        return Extremes(self.points, self.values, self._varying)

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments) != self.arguments:
            raise ValueError(f"{self.title} takes {self.arguments} argument(s), not {len(arguments)}")
        if any(isinstance(each, Bounds) for each in arguments):
            return self._bounds([Bounds.of(each) for each in arguments])
        points, shape = _stacked(arguments)
        values, watch = self._at(points), _WATCH.get()
        if watch is not None:
            beyond = self._rule.beyond(np.nan_to_num(points))
            watch.beyond[self] = np.r_[watch.beyond.get(self, points[:0]), points[beyond]]
            if watch.shifted is self:
                values = values + 0.01 * beyond * (np.abs(self.values).max() or 1)
        return values.reshape(shape)

    def _at(self, points: np.ndarray) -> np.ndarray:
        if self.arguments == 1:
            return self._rule(points)
        return np.where(np.isnan(points).any(axis=1), np.nan, self._rule(np.clip(np.nan_to_num(points), -1e100, 1e100)))

    def _bounds(self, given: list[Bounds]) -> Bounds:
        """The extremes over a box are among its corners and the entries within it. Of scattered points, a ridge between
        two entries outside may pass through it too; each of those is found in a box of its own."""
        ends, shape = _stacked([*(each.low for each in given), *(each.high for each in given)])
        low, high, broken = *np.hsplit(ends, 2), reduce(np.logical_or, [each.broken for each in given])
        if isinstance(rule := self._rule, Curve):
            found = np.interp(Bounds(low[:, 0], high[:, 0]), rule.places, rule.values)  # type: ignore[call-overload]
            least, most, broken = found.low, found.high, broken | rule.jumps(low[:, 0], high[:, 0]).reshape(shape)
        else:
            least, wide = self._at(low), (low < high).any(axis=1)
            most, low, high = least.copy(), low[wide], high[wide]
            corners = [self._at(np.where(pick, high, low)) for pick in product((0, 1), repeat=self.arguments)]
            inner = self._extremes(low, high)
            least[wide], most[wide] = np.min([*corners, inner[0]], axis=0), np.max([*corners, inner[1]], axis=0)
        return Bounds(least.reshape(shape), most.reshape(shape), broken)


def _stacked(arrays: Sequence[Any]) -> tuple[np.ndarray, tuple[int, ...]]:
    arrays = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in arrays))
    return np.column_stack([each.ravel() for each in arrays]), arrays[0].shape


@dataclass
class Watch:
    """For each table that was called, the points `beyond` its range. There the `shifted` one gives other values."""

    shifted: Table | None = None
    beyond: dict[Table, np.ndarray] = field(default_factory=dict)


_WATCH: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(shifted: Table | None = None) -> Iterator[Watch]:
    """See the tables that this block calls, however deep in a user's function. Other threads are not affected."""
    token = _WATCH.set(watch := Watch(shifted))
    try:
        yield watch
    finally:
        _WATCH.reset(token)


def excursion(table: Table, points: np.ndarray) -> str:
    """A warning that the table is needed at these points, which are beyond its range."""
    low, high = table.points.min(axis=0), table.points.max(axis=0)
    sizes = np.where(high > low, high - low, np.max(high - low))
    far = points[np.linalg.norm((points - table.points.mean(axis=0)) / sizes, axis=1).argmax()]
    place = ", ".join(f"{heading} = {value:.4g}" for heading, value in zip(table.headings, far, strict=True))
    spans = ", ".join(f"{a:.4g} to {b:.4g}" for a, b in zip(low, high, strict=True))
    return (
        f"The solution needs {table.title} at {place}, beyond its entries, which span {spans}. The nearest value was "
        "held there, and the std does not allow for that. Extend the table, or check its units."
    )
