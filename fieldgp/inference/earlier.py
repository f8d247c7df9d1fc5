"""An earlier solution as a coefficient of the next problem, and the ways in which it may be off.

Its posterior has a few coherent modes. The next problem is solved once more on its final points with each of them
added, and the change becomes a mode of the new posterior. So the std passes through any coefficient, linear or not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..model.base import BaseModel
from ..model.coordinates import at_time, require_within
from ..model.frame import Frame
from ..model.functionals import pointwise
from ..operators import Operator
from ..operators.bounds import Bounds
from ..operators.expressions import coordinates
from ..operators.functions import Function, described
from ..operators.scalars import Prior, Scalar, Site
from ..operators.terms import Sum, Term
from .goals import Goal
from .posterior import rms
from .sensors import Informed

CHUNK, KEPT = 8192, 2**25
"""The points that are read at once, and how many numbers are kept for when the same points come again."""
SLIGHT = 0.1
"""A mode below this share of the largest adds under 1 % to the variance, and is left out."""
Kind = TypeVar("Kind", bound=BaseModel)
VALUE = -1
"""In place of the axis of a derivative."""


class Earlier:
    """A solution, at the time `t` if that is given. `seeds` are points in space where it has detail, and `error` is its
    estimated relative error.

    Its modes are those of its posterior, and one that stands for the rest. For values that is the std of the
    remainder, with one sign everywhere. For the gradient it is a share of the gradient itself, as large as that by
    which the fluxes may be off: the other modes hardly change ∫ |grad u|², since u makes it least.
    """

    def __init__(
        self, frame: Frame, informed: Informed, priors: list[Prior], seeds: np.ndarray, error: float, t: float | None
    ):
        self.frame = frame
        self.informed = informed
        self.priors = priors
        self.seeds = seeds
        self.error = error
        self.t = t
        self.axes = frame.axes if t is None else frame.axes[:-1]
        self.key = f"mode of {id(self)}: "
        self._kept: dict[tuple[bytes, int, bool], np.ndarray] = {}

    def read(self, points: np.ndarray, axis: int, weights: Mapping[str, float]) -> np.ndarray:
        """The mean, plus the modes that have `weights`. The points have this solution's own `axes`."""
        mean = self._columns(points, axis, False)[:, 0]
        own = [weight for name, weight in weights.items() if name.startswith(self.key)]
        return mean + self._modes(points, axis) @ own if own else mean.copy()

    def _modes(self, points: np.ndarray, axis: int) -> np.ndarray:
        columns = self._columns(points, axis, False)
        rest = self._columns(points, axis, True) if axis == VALUE else 0 * columns[:, :1]
        return np.hstack([columns[:, 1:], rest, (axis != VALUE) * self._steepening * columns[:, :1]])

    def _columns(self, points: np.ndarray, axis: int, remainder: bool) -> np.ndarray:
        if (key := (points.tobytes(), axis, remainder)) not in self._kept:
            frame, parts = self.frame, []
            if "t" in self.axes and frame.span:
                points = at_time(points[:, :-1], np.clip(points[:, -1], *frame.span))
            for some in np.array_split(at_time(points, self.t), 1 + len(points) // CHUNK):
                view = self.informed.posterior.view(pointwise(some, {[*frame.slopes, frame.value][axis]: 1.0}))
                parts.append(np.sqrt(view.remainder_variance())[:, None] if remainder else self.informed.columns(view))
            while sum(each.size for each in self._kept.values()) > KEPT or len(self._kept) > 256:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = np.vstack(parts)
        return self._kept[key]

    @cached_property
    def _steepening(self) -> float:
        numerical = Goal(self.informed.posterior, np.zeros(len(self.priors)))
        t = self.t if self.t is not None or not self.frame.span else self.frame.span[1]
        try:
            views = [numerical.flux(np.array([tag]), t) for tag in range(len(self.frame.space.tags))]
        except ValueError:  # there is no diffusion
            return self.error
        flows, doubt = np.sum([np.abs([view.columns[0, 0], view.variance()[0] ** 0.5]) for view in views], axis=0)
        # Fluxes that cancel within each face say nothing.
        return max(self.error, doubt / flows if 2 * doubt < flows else 0.0)

    def weights(self, axes: set[int]) -> Iterator[tuple[Prior | None, dict[str, float]]]:
        """The independent ways in which these derivatives may be off: each uncertain scalar, then combinations of the
        other modes, of which few are needed."""
        places = np.r_[self.frame.space.sample_interior(512), self.seeds[:: 1 + len(self.seeds) // 2048]]
        if "t" in self.axes and self.frame.span:
            places = at_time(places, np.resize(np.linspace(*self.frame.span, 17), len(places)))
        count = len(self.priors)
        modes = [self._modes(places, axis)[:, count:] for axis in sorted(axes)]
        _, sizes, ways = np.linalg.svd(np.vstack([each / (rms(each) or 1) for each in modes]), full_matrices=False)
        ways = np.pad(ways[sizes > SLIGHT * sizes[0]], [(0, 0), (count, 0)])
        shared = [None if self.informed.readings else prior for prior in self.priors] + [None] * len(ways)
        for prior, way in zip(shared, np.r_[np.eye(count, ways.shape[1]), ways], strict=True):
            yield prior, {f"{self.key}{j}": weight for j, weight in enumerate(way)}


@dataclass(frozen=True, eq=False)
class Coupled(Function):
    """A function of place that `reads`, under each of some names, an earlier solution along an axis."""

    reads: tuple[tuple[str, Earlier, int], ...] = ()


def coupled(function: Callable, solutions: Mapping[str, Earlier]) -> Operator:
    """The coefficient whose parameters may also be the names of `solutions`, and those with _x, _y or _z added."""
    own = described(function)
    known = {name: (each, VALUE) for name, each in solutions.items()}
    for name, each in solutions.items():
        known |= {f"{name}_{axis}": (each, i) for i, axis in enumerate(each.frame.axes[: each.frame.dim])}
    reads = tuple((name, *known[name]) for name in own.names if name in known)
    plain = [name for name in own.names if name not in known]

    def lower(axes: tuple[str, ...]) -> np.ndarray:
        axes = coordinates(axes)
        if strangers := [name for name in plain if name not in (*axes, "u")]:
            raise ValueError(
                f"The coefficient {own.text} asks for {', '.join(strangers)}. Name its parameters from "
                f"{', '.join([*axes, 'u', *known])}."
            )
        for name, each, _ in reads:
            if [axis for axis in each.axes if axis != "t"] != [axis for axis in axes if axis != "t"]:
                raise ValueError(f"The solution {name} has {each.frame.dim} dimensions in space, unlike this problem.")
        names = tuple(dict.fromkeys([*plain, *(axis for _, each, _ in reads for axis in each.axes if axis in axes)]))

        def fields(given: Mapping[str, np.ndarray], weights: Mapping[str, float]) -> dict[str, np.ndarray]:
            """A steady problem reads a transient solution at its end."""
            found = {}
            for name, each, axis in reads:
                ends = zip(each.axes, each.frame.domain.bounds[1], strict=False)
                points = np.column_stack(np.broadcast_arrays(*(given.get(along, end) for along, end in ends)))
                found[name] = each.read(points, axis, weights)
            return found

        def evaluate(site: Site) -> np.ndarray:
            given = {name: site.column(name) for name in names}
            return own({name: given[name] for name in plain} | fields(given, site.scalars), len(site.points))

        def call(**given: Any) -> Any:
            """Over a box the solutions count as constant: it is the function's own narrow features that are sought."""
            middles = {name: (v.low + v.high) / 2 if isinstance(v, Bounds) else v for name, v in given.items()}
            found: dict[str, Any] = fields(middles, {})
            if any(isinstance(each, Bounds) for each in given.values()):
                found = {name: Bounds(values, values) for name, values in found.items()}
            return own.call(**{name: given[name] for name in plain}, **found)

        scalar = Scalar(evaluate, frozenset(names), functions=(Coupled(call, names, own.text, own.windows, reads),))
        return np.asarray(Sum((Term(scalar),)), dtype=object)

    return Operator(lower, own.text)


def _reads(scalar: Scalar) -> list[tuple[str, Earlier, int]]:
    return [read for function in scalar.functions if isinstance(function, Coupled) for read in function.reads]


def check_reach(model: BaseModel) -> None:
    """Each earlier solution must cover the places and times at which the problem reads it."""
    for scalar, tags, _ in model.coefficients:
        for name, each in {name: each for name, each, _ in _reads(scalar)}.items():
            space, at_start = model.space, any(scalar.functions == data.functions for data in model.initial_data)
            places = space.sample_boundary(512, on="all" if tags is None else tags).points
            places = places if tags is not None else np.r_[places, space.sample_interior(512)]
            # A coefficient by material reads it in some materials alone.
            places = places[_matters(model, scalar, each, places)] if "material" in scalar.uses else places
            try:
                require_within(each.frame.space, places)
            except ValueError as error:
                raise ValueError(
                    f"The solution {name} does not cover this body: of the points tried, {error}."
                ) from None
            if "t" in each.axes and model.span and each.frame.span:
                (start, end), (first, last) = model.span, each.frame.span
                if not first <= start <= (start if at_start else end) <= last + 1e-9 * (last - first):
                    raise ValueError(
                        f"The solution {name} runs from t = {first:g} to {last:g}, and this problem from {start:g} to "
                        f"{end:g}. Solve it for longer, or read it at one time, with t."
                    )


def _matters(model: BaseModel, scalar: Scalar, source: Earlier, places: np.ndarray) -> np.ndarray:
    site = model.resting(model.site(at_time(places, model.span[0] if model.span else None)))
    moved = [scalar(replace(site, scalars=way)) for _, way in source.weights({axis for *_, axis in _reads(scalar)})]
    return (np.array(moved) != scalar(site)).any(axis=0)


def variants(model: Kind) -> Iterator[tuple[Kind, bool, int | None]]:
    """For each mode of each earlier solution: the problem with that mode added, whether its left side differs, and the
    column of the problem's own uncertain scalar if the mode is that scalar's."""
    used: dict[Earlier, set[int]] = {}
    for scalar, _, _ in model.coefficients:
        for _, each, axis in _reads(scalar):
            used.setdefault(each, set()).add(axis)
    left = {earlier for scalar in model.left_side for _, earlier, _ in _reads(scalar)}
    for each, axes in used.items():
        for prior, weights in each.weights(axes):
            column = 1 + model.priors.index(prior) if prior in model.priors else None  # type: ignore[arg-type]
            yield model.recentred(model.centre | weights), each in left, column


def is_coupled(model: BaseModel) -> bool:
    return any(_reads(scalar) for scalar, _, _ in model.coefficients)


def with_modes(columns: np.ndarray, at: int, changes: list[tuple[int | None, np.ndarray]]) -> np.ndarray:
    """Each change is added to its column of the last axis, or if it has none, put in as a new one before `at`."""
    columns = columns.copy()
    for column, change in changes:
        if column is not None:
            columns[..., column] += change
    new = [change[..., None] for column, change in changes if column is None]
    return np.concatenate([columns[..., :at], *new, columns[..., at:]], axis=-1)
