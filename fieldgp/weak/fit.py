"""One round of the weak form: cut the body with the cells of some points, and condition on their rows."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..geometry.cutting import placement
from ..geometry.cutting.cells import Cells
from ..geometry.cutting.pieces import Pieces
from ..geometry.cutting.surface import Surface
from ..inference.candidates import Acquisition
from ..inference.goals import Assessment, Goal, Request
from ..inference.options import Aim, Deadline, OutOfTime, Settings, Weak
from ..inference.results import PointSet
from ..model.elastic import ElasticModel
from ..model.functionals import pointwise
from ..model.model import Model
from ..model.narrow_features import FeatureFinder, seeds
from ..solvers import SDD, Solver
from ..solvers.choices import require_memory
from . import adjoints, carried, sizing
from .basis import DEGREE
from .elastic.rows import Parts, left_side
from .elastic.solver import ElasticSolver
from .elastic.space import VectorSpace
from .error_model import SOUND_VOLUME, ErrorModel
from .history import History
from .implicit import ImplicitSolver
from .refinement import Design, finer
from .sizing import Sought
from .space import Space
from .system import Solving
from .terms import Discretisation, joins
from .time import grids

GRACE = 3.0
"""The seconds that a first round may always take once its libraries are loaded."""
UNSTABLE = (
    "The negative reaction or film coefficient makes this steady state unstable. It solves the equation, as for a "
    "standing wave, but heat or a concentration would run away from it. For those, check the sign, or solve in time."
)


def _sought(model: Model, finder: FeatureFinder) -> Sought:
    """The points and the slabs that the data needs."""
    spacing = placement.spacing(model.space, sizing.FIRST_POINTS[model.dim - 1])
    grid, (places, widths) = grids.first_grid(model.features) if model.span else None, seeds(model, spacing)
    if grid is not None and model.dim == 1:
        # Here points cost little, and a further march much.
        walls = model.space.skin.vertices
        places, widths = np.r_[places, walls], np.r_[widths, np.full(len(walls), sizing.depth(model, grid) / 2)]
    if model.poles and model.dim > 1:
        places, widths = np.r_[places, model.poles], np.r_[widths, np.full(len(model.poles), spacing / 1000)]
    narrow = widths < spacing / 2
    return Sought(places[narrow], widths[narrow], finder.in_space(model), grid)


def start(model: Model, form: Weak, settings: Settings, aim: Aim) -> WeakFit:
    if settings.kernel and (model.span or model.nonlinear or model.priors or model.components > 1):
        raise ValueError(
            "Weak rows take a kernel only on steady linear problems for u without uncertain scalars. "
            "Leave the kernel out, or use form='strong'."
        )
    finder, rng = FeatureFinder(model.space), settings.rng(0)
    sought = _sought(model, finder)
    grid, solver = sought.grid, sizing.solver_for(model, settings, sought.grid)
    choices = sizing.first_points(model, form, settings, solver, sought, aim.tolerance)
    surface = Surface(model.space)
    surface.refuse_contact()

    def attempt(count: int, places: np.ndarray, grid: np.ndarray | None, aim: Aim, doubt: str | None = None) -> WeakFit:
        points = placement.first_points(model.space, count, places, rng)
        design = Design(surface, points, np.zeros(len(points), dtype=int), grid, finder, sought, doubt)
        return _fit(model, settings, solver, design, aim, None)

    least, unhurried = (sizing.LEAST_POINTS[model.dim - 1], choices[-1][1]), Aim(aim.tolerance)
    if model.span and grid is None:
        doubt = "the data changes too often to be followed; average it over its cycles, or solve a shorter span"
        return attempt(*least, np.linspace(*model.span, 3), unhurried, doubt)
    for choice in choices:
        with suppress(OutOfTime):
            return attempt(*choice, grid, aim)
    if grid is None:
        return attempt(*least, None, unhurried)
    doubt = "the time ran out in the first round, so the steps do not follow the data"
    return attempt(*least, np.linspace(grid[0], grid[-1], 3), unhurried, doubt)


def _same(a: list[Any], b: list[Any]) -> bool:
    return len(a) == len(b) and all(map(np.array_equal, a, b))


def _cut(design: Design, rng: np.random.Generator) -> Pieces:
    """If the volumes do not add up, some point may lie too nearly on the skin, so the points are moved once."""
    pieces = Pieces(design.surface, Cells.delaunay(design.points))
    if pieces.defect > SOUND_VOLUME:
        again = Pieces(design.surface, Cells.delaunay(placement.shaken(design.points, rng)))
        pieces = min(pieces, again, key=lambda each: each.defect)
    return pieces


def _fit(model: Model, settings: Settings, solver: Solver, design: Design, aim: Aim, before: WeakFit | None) -> WeakFit:
    pieces, degree = _cut(design, settings.rng(3, design.number)), DEGREE + bool(settings.kernel)
    space: Any = VectorSpace(pieces, degree, model) if isinstance(model, ElasticModel) else Space(pieces, degree)
    limit = sizing.memory_limit(model, solver, settings, space.size)
    require_memory(solver, space.size, sizing.memory(model, solver, space.size, design.moments), limit)
    kinds: Any = (Parts, ElasticSolver) if isinstance(model, ElasticModel) else (Discretisation, ImplicitSolver)
    parts = kinds[0](space, sizing.backend_for(model, solver, settings.device, space.size), model)
    # A descent need not go far below what the round is for: what it leaves is part of the estimated error.
    precision = min([aim.tolerance, *(goal.precision for goal in aim.goals)])
    tolerance = (
        max(solver.tolerance, precision / (100 if model.span or model.nonlinear else 30))
        if isinstance(solver, SDD)
        else 0.0
    )
    solving = Solving(
        solver,
        settings,
        tolerance,
        aim.tolerance,
        Deadline(aim.deadline if before else max(aim.deadline, time.perf_counter() + GRACE)),
    )
    guess = before.mean_on(space) if before and model.nonlinear and not model.span else None
    try:
        return WeakFit(kinds[1](model, parts, solving), replace(design, points=space.pieces.cells.points), guess)
    finally:
        solving.deadline.at = np.inf


class WeakFit:
    form, unresolved = Weak.name, False

    def __init__(self, implicit: ImplicitSolver, design: Design, guess: np.ndarray | None):
        self.implicit, self.design, self.model, space = implicit, design, implicit.model, implicit.space
        self.settings, self.solver = implicit.solving.settings, implicit.solving.solver
        with implicit.parts.backend.working():
            self.history = History(implicit, design.grid, guess)
            self.design = replace(design, grid=self.history.grid)
            self.errors = ErrorModel(self.history, design.doubt)
        self.posterior, self.error = self.errors.posterior, self.errors.error
        self.trouble, self.hopeless = self.errors.trouble, bool(self.errors.trouble) and self.errors.unknown >= 0.1
        self.rows = self.touched = space.sizes[DEGREE] * max(1, len(self.history.moments) - 1)
        self.residual = implicit.newton.unsolved
        last, self.caution = self.history.last, None
        if not (self.model.span or self.model.nonlinear or implicit.newton.is_stable(last.system, None, last.u)):
            self.caution = UNSTABLE
        self.imbalance = float(np.abs(self.history.imbalances).max() / (self.history.throughput or 1))

    def mean_on(self, space: Space) -> np.ndarray:
        """The steady mean, roughly, in another space: a start for Gauss-Newton."""
        values = self.posterior.view(pointwise(space.centres, {self.model.value: 1.0})).columns[:, 0]
        return space.one * space.around(values)

    @cached_property
    def points(self) -> PointSet:
        """Those that carry a function. One outside the body is given as the nearest point of the boundary."""
        pieces, body = self.implicit.space.pieces, self.model.space
        used = np.unique(pieces.cells.simplices[pieces.cell])
        points, outside = placement.within(body, pieces.cells.points[used])
        return PointSet(points, np.where(outside, "boundary", "interior"), self.design.born[used])

    def usual(self, goal: Goal) -> float:
        """What a small quantity is judged against: the size of u, or a tenth of all that flows."""
        kinds = {request.kind for request in goal.requests}
        return self.history.throughput / 10 if "flux" in kinds else self.errors.size * (kinds != {"integral"})

    def assess(self, request: Request) -> Assessment | None:
        with self.implicit.parts.backend.working():
            return adjoints.assess(self.errors, request)

    def carry(self) -> None:
        with self.implicit.parts.backend.working():
            self.posterior = carried.carry(self.history, self.posterior)

    def refined(self, acquisition: Acquisition, count: int | tuple[int, int] | None, aim: Aim) -> WeakFit | None:
        """The next round, or None if there is nothing to add."""
        total = None if count is None else int(np.sum(count))
        if (design := finer(self.design, self.errors, len(self.points.role), acquisition, total, aim)) is None:
            return None
        # The next round need not fit in memory beside this one's factors. They are made again if they are wanted.
        self.implicit.parts.cache.clear()
        self.history.last.system.release()
        return _fit(self.model, self.settings, self.solver, design, aim, self)

    def reloaded(self, model: Model) -> WeakFit | None:
        """The fit of a problem that differs in its loads and boundary values alone, on the same factorisation."""
        design, mine = self.design, self.implicit
        if isinstance(model, ElasticModel) and isinstance(self.model, ElasticModel):
            if not _same([*left_side(self.model), *design.sought], [*left_side(model), *_sought(model, design.finder)]):
                return None
            return WeakFit(type(mine)(model, mine.parts, mine.solving), design, None)
        if model.components != self.model.components or not _same(joins(self.model), joins(model)):
            return None
        theirs = ImplicitSolver(model, mine.parts, mine.solving)
        if model.equation is self.model.equation:
            return WeakFit(theirs, design, self.history.last.u if model.nonlinear else None)
        if model.nonlinear or self.model.nonlinear:
            return None
        # A narrow load that has moved, in space or in time, could fall between the points unseen.
        times: list[float | None] = list(self.history.moments) if model.span else [None]
        a = [*mine.rows.left_side(times), *design.sought]
        b = [*theirs.rows.left_side(times), *_sought(model, design.finder)]
        return WeakFit(theirs, design, None) if _same(a, b) else None
