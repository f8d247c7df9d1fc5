"""One round of the weak form: cut the body with the cells of some points, condition on their rows, and propose more."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.cutting import placement
from ..geometry.cutting.cells import Cells
from ..geometry.cutting.pieces import Pieces
from ..geometry.cutting.surface import Surface
from ..inference.candidates import Acquisition, Candidates, acquire
from ..inference.goals import Goal
from ..inference.options import Aim, Deadline, OutOfTime, Settings, Weak
from ..inference.results import PointSet
from ..model.coordinates import at_time
from ..model.functionals import pointwise
from ..model.model import Model
from ..model.narrow_features import FeatureFinder
from ..solvers import SDD, Solver
from ..solvers.choices import require_memory
from ..solvers.devices import Backend, resolve_device
from . import indicator, sizing
from .basis import DEGREE
from .error_model import SOUND_VOLUME, ErrorModel
from .history import History
from .implicit import ImplicitSolver
from .space import Space
from .system import Solving
from .terms import Discretisation
from .time import stepping

MARGIN = 0.85
"""A round aims at this share of the tolerance, so that it seldom just misses."""
GRACE = 3.0
"""The seconds that a first round may always take once its libraries are loaded."""


@dataclass(frozen=True)
class Design:
    """The points of a round with the round in which each came, and the ends of its slabs.

    `sought` is where the `finder` found the data to need points and slabs.
    """

    surface: Surface
    points: np.ndarray
    born: np.ndarray
    grid: np.ndarray | None
    finder: FeatureFinder
    sought: tuple[np.ndarray, np.ndarray | None]
    number: int = 0

    @property
    def moments(self) -> int:
        return 1 if self.grid is None else 2 * len(self.grid)


def _sought(model: Model, finder: FeatureFinder) -> tuple[np.ndarray, np.ndarray | None]:
    places = finder.in_space(model)
    return places, stepping.first_grid(model, finder, places) if model.span else None


def start(model: Model, form: Weak, settings: Settings, aim: Aim) -> WeakFit:
    if settings.kernel and (model.span or model.nonlinear or model.priors):
        raise ValueError(
            "Weak rows take a kernel only on steady linear problems without uncertain scalars. "
            "Leave the kernel out, or use form='strong'."
        )
    solver, finder, rng = sizing.solver_for(model, settings), FeatureFinder(model.space), settings.rng(0)
    places, grid = sought = _sought(model, finder)
    count = sizing.first_count(model, form, settings, 1 if grid is None else 2 * len(grid))
    surface = Surface(model.space)
    surface.refuse_contact()

    def attempt(count: int, grid: np.ndarray | None, aim: Aim) -> WeakFit:
        points = placement.first_points(model.space, count, places, rng)
        design = Design(surface, points, np.zeros(len(points), dtype=int), grid, finder, sought)
        return _fit(model, settings, solver, design, aim, None)

    try:
        return attempt(count, grid, aim)
    except OutOfTime:
        coarse = None if grid is None else np.linspace(grid[0], grid[-1], 3)
        fit = attempt(sizing.LEAST_POINTS[model.dim - 1], coarse, Aim(aim.tolerance))
        if grid is not None:
            fit.doubt("the time ran out in the first round, so the steps do not follow the data")
        return fit


def _cut(design: Design, rng: np.random.Generator) -> Pieces:
    """If the volumes do not add up, some point may lie too nearly on the skin, so the points are moved once."""
    pieces = Pieces(design.surface, Cells.delaunay(design.points))
    if pieces.defect > SOUND_VOLUME:
        again = Pieces(design.surface, Cells.delaunay(placement.shaken(design.points, rng)))
        pieces = min(pieces, again, key=lambda each: each.defect)
    return pieces


def _fit(model: Model, settings: Settings, solver: Solver, design: Design, aim: Aim, before: WeakFit | None) -> WeakFit:
    space = Space(_cut(design, settings.rng(3, design.number)), DEGREE + bool(settings.kernel))
    require_memory(solver, space.size, sizing.memory(model, solver, space.size, design.moments), settings.memory())
    in_torch = model.dim == 3 or isinstance(solver, SDD)
    parts = Discretisation(space, Backend(resolve_device(settings.device) if in_torch else None))
    # A descent need not go far below what the round is for: what it leaves is part of the estimated error.
    tolerance = (
        max(solver.tolerance, aim.tolerance / (100 if model.span or model.nonlinear else 30))
        if isinstance(solver, SDD)
        else 0.0
    )
    solving = Solving(
        solver,
        settings,
        tolerance,
        Deadline(aim.deadline if before else max(aim.deadline, time.perf_counter() + GRACE)),
    )
    guess = before.mean_on(space) if before and model.nonlinear and not model.span else None
    try:
        return WeakFit(ImplicitSolver(model, parts, solving), replace(design, points=space.pieces.cells.points), guess)
    finally:
        solving.deadline.at = np.inf


class WeakFit:
    form = Weak.name

    def __init__(self, implicit: ImplicitSolver, design: Design, guess: np.ndarray | None):
        self.implicit, self.design, self.model, space = implicit, design, implicit.model, implicit.space
        self.settings, self.solver = implicit.solving.settings, implicit.solving.solver
        with implicit.parts.backend.working():
            self.history = History(implicit, design.grid, self.model.level * space.one if guess is None else guess)
            self._assess(None)
        self.rows = self.touched = space.sizes[DEGREE] * max(1, len(self.history.moments) - 1)
        self.residual = implicit.unsolved
        self.imbalance = float(np.abs(self.history.imbalances).max() / (self.history.throughput or 1))

    def _assess(self, doubt: str | None) -> None:
        self.errors = ErrorModel(self.history, doubt)
        self.posterior, self.error = self.errors.posterior, self.errors.error
        self.trouble, self.hopeless = self.errors.trouble, self.errors.unknown >= 0.1

    def doubt(self, cause: str) -> None:
        """Widen the std to the size of u."""
        self._assess(cause)

    def mean_on(self, space: Space) -> np.ndarray:
        """The steady mean, roughly, in another space: a start for Gauss-Newton."""
        values = self.posterior.view(pointwise(space.centres, {self.model.value: 1.0})).columns[:, 0]
        return space.one * space.around(values)

    @cached_property
    def points(self) -> PointSet:
        """Those that carry a function. One outside the body is given as the nearest point of the boundary."""
        pieces, body = self.implicit.space.pieces, self.model.space
        used = np.unique(pieces.cells.simplices[pieces.cell])
        points = pieces.cells.points[used]
        outside = ~body.contains(points)
        points[outside] = body.skin.closest(points[outside])[2]
        return PointSet(points, np.where(outside, "boundary", "interior"), self.design.born[used])

    def usual(self, goal: Goal) -> float:
        """What a small quantity is judged against: the size of u, or a tenth of all that flows."""
        return self.history.throughput / 10 if goal.fluxes else self.errors.size if goal.points else 0.0

    def _blame(self, aim: Aim) -> np.ndarray:
        """Each piece's share of the squared errors of the field and of the goals, each over what it should be."""
        stage, excess = self.history.last, self.error / aim.tolerance
        on_field = self.errors.blame
        total = on_field * min(excess, 10) ** 2 / (on_field.sum() or 1)
        if aim.goals:
            outflow = self.implicit.rows.operator(None, stage.fields[:, 0]).outflow
            loads = np.zeros((self.implicit.space.size, len(aim.goals)))
            for load, goal in zip(loads.T, aim.goals, strict=True):
                load += sum(map(self.posterior.load, goal.points)) + sum(
                    map(self.posterior.lookup.integrals, goal.integrals)
                )
                load += sum(outflow[tags].sum(axis=0) for tags in goal.fluxes)
            for goal, causes in zip(aim.goals, indicator.caused(self.implicit.space, stage, loads), strict=True):
                total += causes * min(goal.excess, 10) ** 2 / (causes.sum() or 1) / len(aim.goals)
        return total

    def refined(self, acquisition: Acquisition, count: int | tuple[int, int] | None, aim: Aim) -> WeakFit | None:
        """The next round, or None if there is nothing to add."""
        design, found, have = self.design, self.errors, len(self.points.role)
        allowed, grid, points = (MARGIN * aim.tolerance * found.size) ** 2, design.grid, design.points
        if grid is not None and found.in_time > 0.25 * max(allowed, found.in_space / 8):
            scores = found.slab_scores
            worst = np.argsort(-scores)[: _leading(scores, 0.9 if found.in_time > allowed else 0.7)]
            grid = stepping.bisected(grid, np.isin(np.arange(len(scores)), worst))
        more_slabs = not np.array_equal(np.asarray(grid), np.asarray(design.grid))
        finer = replace(design, grid=grid, number=design.number + 1)
        if count is not None or found.in_space > max(0.7 * allowed, found.in_time / 30) or not more_slabs:
            edges, scores = indicator.edge_scores(self.implicit.space, self._blame(aim))
            room = self._room(aim, finer.moments)
            if count is None:
                excess = (found.in_space + min(found.in_time, allowed / 4)) / allowed
                excess = max(excess, 1, *((goal.excess / MARGIN) ** 2 for goal in aim.goals))
                # Splitting an edge helps its neighbours too, so less than the whole surplus needs to be marked.
                count = _leading(scores, float(np.clip(1 - excess**-0.6, 0.25, 0.85)))
                count = room if aim.last and excess > 3 else int(np.clip(count, have // 8 + 2, 1.5 * have))
            points = np.r_[points, self._acquired(acquisition, edges, scores, min(int(np.sum(count)), room))]
        if len(points) == len(design.points) and not more_slabs:
            return None
        born = np.pad(design.born, (0, len(points) - len(design.born)), constant_values=finer.number)
        # The next round need not fit in memory beside this one's factors. They are made again if they are wanted.
        self.implicit.parts.cache.clear()
        self.history.last.system.release()
        return _fit(self.model, self.settings, self.solver, replace(finer, points=points, born=born), aim, self)

    def _room(self, aim: Aim, moments: int) -> int:
        """How many points may be added. Some that carry no function yet will then do so too."""
        model, have, rows, limit = self.model, len(self.points.role), self.implicit.space.size, self.settings.memory()
        require_memory(self.solver, int(1.1 * rows), sizing.memory(model, self.solver, 1.1 * rows, moments), limit)
        per_point = 1.1 * max(sizing.ROWS_PER_POINT[model.dim - 1], rows / have)
        by_memory = (sizing.affordable_rows(model, self.solver, moments, limit) - rows) / per_point
        return int(max(min(0.9 * aim.room, by_memory), 0))

    def _acquired(self, acquisition: Acquisition, edges: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
        """New points, chosen among those that would split the worst edges."""
        model, worst, rng = self.model, np.argsort(-scores)[: 8 * count], self.settings.rng(1, self.design.number)
        new, radius = placement.splitting(model.space, self.implicit.space.pieces.cells, edges[worst], rng)
        new, radius, misfit = new[radius > 0], radius[radius > 0], scores[worst[radius > 0]]

        def variance(points: np.ndarray) -> np.ndarray:
            rows = pointwise(at_time(points, model.span[1] if model.span else None), {model.value: 1.0})
            return self.posterior.view(rows).variance()

        size = model.space.diameter
        candidates = Candidates(
            new, (new - model.space.bounds[0]) / size, radius / size, misfit, variance, self.settings.seed
        )
        return new[acquire(acquisition, candidates, count)]

    def reloaded(self, model: Model) -> WeakFit | None:
        """The fit of a problem that differs in its loads and boundary values alone, on the same factorisation."""
        design, mine = self.design, self.implicit
        theirs = ImplicitSolver(model, mine.parts, mine.solving)
        if model.equation is self.model.equation:
            return WeakFit(theirs, design, self.history.fields[0, :, 0] if model.nonlinear else None)
        if model.nonlinear or self.model.nonlinear:
            return None
        # A narrow load that has moved, in space or in time, could fall between the points unseen.
        times: list[float | None] = list(self.history.moments) if model.span else [None]
        a = [*mine.rows.left_side(times), *design.sought]
        b = [*theirs.rows.left_side(times), *_sought(model, design.finder)]
        return WeakFit(theirs, design, None) if len(a) == len(b) and all(map(np.array_equal, a, b)) else None  # type: ignore[arg-type]


def _leading(scores: np.ndarray, share: float) -> int:
    """How many of the largest scores make up this share of their sum."""
    return int(np.searchsorted(np.cumsum(np.sort(scores)[::-1]), share * scores.sum())) + 1
