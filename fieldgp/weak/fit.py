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
from ..model.base import BaseModel
from ..model.functionals import pointwise
from ..model.narrow_features import FeatureFinder, seeds
from ..solvers import SDD, Solver
from ..solvers.choices import require_memory
from . import carried
from .analyses import grids
from .analyses.history import History
from .analyses.linear import Solving
from .analyses.stages import Stages
from .assembly.discretisation import Discretisation, couplings
from .estimation import adjoints, sizing
from .estimation.error_model import ErrorModel
from .estimation.error_terms import SOUND_VOLUME
from .estimation.refinement import Design, finer
from .estimation.sizing import Sought
from .physics import Physics, physics_of
from .residuals.boundary import free_faces
from .space.basis import DEGREE
from .space.space import Space

GRACE = 3.0
"""The seconds that a first round may always take once its libraries are loaded."""
BELOW_AIM = 30, 100
"""A descent stops this many times below what its round aims at: if steady and linear, and otherwise. What it leaves is
part of the estimated error."""
AT_SOURCES = 1000
"""Points at a point source are this many times closer together than elsewhere."""
HOPELESS = 0.1
"""More points would not help against a failure that is guessed to cause this much error."""
UNSTABLE = (
    "The negative reaction or film coefficient makes this steady state unstable. It solves the equation, as for a "
    "standing wave, but heat or a concentration would run away from it. For those, check the sign, or solve in time."
)


def _sought(physics: Physics, finder: FeatureFinder) -> Sought:
    """The points and the slabs that the data needs."""
    model, sources = physics.model, [supply.point for supply in physics.form.supplies if supply.point is not None]
    spacing = placement.spacing(model.space, sizing.FIRST_POINTS[model.dim - 1])
    grid = grids.first_grid(model.features, model.longest_step()) if model.span else None
    places, widths = seeds(model, spacing)
    if grid is not None and model.dim == 1:
        # Here points cost little, and a further march much.
        walls, depth = model.space.skin.vertices, sizing.depth(model, physics.form, grid)
        places, widths = np.r_[places, walls], np.r_[widths, np.full(len(walls), depth / 2)]
    if sources and model.dim > 1:
        places, widths = np.r_[places, sources], np.r_[widths, np.full(len(sources), spacing / AT_SOURCES)]
    narrow = widths < spacing / 2
    return Sought(places[narrow], widths[narrow], finder.in_space(model), grid)


def start(model: BaseModel, form: Weak, settings: Settings, aim: Aim) -> WeakFit:
    if settings.kernel and (model.span or model.nonlinear or model.priors or model.components > 1 or model.unknowns):
        raise ValueError(
            "Weak rows take a kernel only on steady linear problems for u without uncertain scalars. "
            "Leave the kernel out, or use form='strong'."
        )
    physics, finder, rng = physics_of(model), FeatureFinder(model.space), settings.rng(0)
    sought = _sought(physics, finder)
    grid, solver = sought.grid, sizing.solver_for(model, physics.form, settings, sought.grid)
    choices = sizing.first_points(model, form, settings, solver, sought, aim.tolerance)
    surface = Surface(model.space)
    surface.refuse_contact()

    def attempt(count: int, places: np.ndarray, grid: np.ndarray | None, aim: Aim, doubt: str | None = None) -> WeakFit:
        points = placement.first_points(model.space, count, places, rng)
        design = Design(surface, points, np.zeros(len(points), dtype=int), grid, finder, sought, doubt)
        return _fit(physics, settings, solver, design, aim, None)

    least, unhurried = (sizing.LEAST_POINTS[model.dim - 1], choices[-1][1]), Aim(aim.tolerance)
    if model.span and grid is None:
        doubt = "the data or u changes too often to be followed; average it over its cycles, or solve a shorter span"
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
    """If the volumes do not add up, some point may lie too nearly on the boundary, so the points are moved once."""
    pieces = Pieces(design.surface, Cells.delaunay(design.points))
    if pieces.defect > SOUND_VOLUME:
        again = Pieces(design.surface, Cells.delaunay(placement.shaken(design.points, rng)))
        pieces = min(pieces, again, key=lambda cut: cut.defect)
    return pieces


def _fit(
    physics: Physics, settings: Settings, solver: Solver, design: Design, aim: Aim, before: WeakFit | None
) -> WeakFit:
    model, pieces = physics.model, _cut(design, settings.rng(3, design.number))
    space = Space(pieces, DEGREE + bool(settings.kernel), physics.form.field_sizes)
    limit = sizing.memory_limit(settings, space.size)
    require_memory(solver, space.size, sizing.memory(model, solver, space.size, design.moments), limit)
    parts = Discretisation(space, sizing.backend_for(settings, space.size), physics.form)
    precision = (
        min([aim.tolerance, *(goal.precision for goal in aim.goals)]) / BELOW_AIM[bool(model.span or model.nonlinear)]
    )
    tolerance = max(solver.tolerance, precision) if isinstance(solver, SDD) else 0.0
    deadline = Deadline(aim.deadline if before else max(aim.deadline, time.perf_counter() + GRACE))
    solving = Solving(solver, settings, physics.coarse_degree, tolerance, aim.tolerance, deadline)
    guess = before.mean_on(space) if before and model.nonlinear and not model.span else None
    try:
        return WeakFit(Stages(physics, parts, solving), replace(design, points=pieces.cells.points), guess)
    finally:
        deadline.at = np.inf


def _look_ahead(stages: Stages) -> None:
    """What depends on the cut alone is worked out beside the solve."""
    space, meanwhile = stages.space, stages.parts.backend.meanwhile
    faces = [faces for faces in (free_faces(stages.rows, 0), stages.parts.inner_faces) if faces]
    meanwhile(lambda: [(f.probes, f.narrowness) for f in faces], lambda: space.side_integrals, lambda: space.finder)


class WeakFit:
    form, unresolved = Weak.name, False

    def __init__(self, stages: Stages, design: Design, guess: np.ndarray | None):
        self.stages, self.model, space = stages, stages.model, stages.space
        self.settings = stages.solving.settings
        self.solver = stages.solving.solver
        self._working = stages.parts.backend.working
        with self._working():
            _look_ahead(stages)
            self.history = History(stages, design.grid, guess)
            self.design, self.errors = replace(design, grid=self.history.grid), ErrorModel(self.history, design.doubt)
        self.posterior, self.error, self.trouble = self.errors.posterior, self.errors.error, self.errors.trouble
        self.hopeless = bool(self.trouble) and self.errors.unknown >= HOPELESS
        self.rows = self.touched = space.sizes[DEGREE] * max(1, len(self.history.moments) - 1)
        self.residual = stages.newton.unsolved
        last, self.caution = self.history.last, None
        if not (self.model.span or self.model.nonlinear or stages.newton.is_stable(last.system, None, last.u)):
            self.caution = UNSTABLE
        flows, balanced = self.history.throughput[space.field_of], stages.form.reported.any(axis=0)
        self.imbalance = float(np.max(np.abs(self.history.imbalances) * balanced / (flows + (flows == 0))))

    def mean_on(self, space: Space) -> np.ndarray:
        """The steady mean, roughly, in another space: a start for Gauss-Newton."""
        values = self.posterior.view(pointwise(space.centres, {self.model.value: 1.0})).columns[:, 0]
        return space.one * space.around(values)

    @cached_property
    def points(self) -> PointSet:
        """Those that carry a function. One outside the body is given as the nearest point of the boundary."""
        pieces, body = self.stages.space.pieces, self.model.space
        used = np.unique(pieces.cells.simplices[pieces.cell])
        points, outside = placement.within(body, pieces.cells.points[used])
        return PointSet(points, np.where(outside, "boundary", "interior"), self.design.born[used])

    def usual(self, goal: Goal) -> float:
        """What a small quantity is judged against: the size of its field, or a tenth of all that flows."""
        kinds, fields = {request.kind for request in goal.requests}, self.stages.space.field_of
        read = [c for request in goal.requests for c in request.components if c < len(fields)] or [0]
        if "flux" in kinds:
            return float(self.history.throughput[fields[read]].min() / 10)
        return float(self.errors.sizes[fields[read]].min() * (kinds != {"integral"}))

    def assess(self, request: Request) -> Assessment | None:
        with self._working():
            return adjoints.assess(self.errors, request)

    def carry(self) -> None:
        with self._working():
            self.posterior = carried.carry(self.history, self.posterior)

    def refined(self, acquisition: Acquisition, count: int | tuple[int, int] | None, aim: Aim) -> WeakFit | None:
        """The next round, or None if there is nothing to add."""
        total = None if count is None else int(np.sum(count))
        with self._working():
            design = finer(self.design, self.errors, len(self.points.role), acquisition, total, aim)
        if design is None:
            return None
        # The next round need not fit in memory beside this one's factors. They are made again if they are wanted.
        self.stages.parts.cache.clear()
        self.history.last.system.release()
        self.stages.space.pattern.plans.clear()
        return _fit(self.stages.physics, self.settings, self.solver, design, aim, self)

    def reloaded(self, model: BaseModel) -> WeakFit | None:
        """The fit of a problem that differs in its loads and boundary values alone, on the same factorisation."""
        design, mine, physics = self.design, self.stages, physics_of(model)
        if not _same(couplings(mine.form), couplings(physics.form)):
            return None
        theirs = Stages(physics, mine.parts, mine.solving)
        if model.left_side is self.model.left_side:  # it is this problem, at other values of its uncertain scalars
            return WeakFit(theirs, design, self.history.last.u if model.nonlinear else None)
        if model.nonlinear or self.model.nonlinear:
            return None
        # A narrow load that has moved, in space or in time, could fall between the points unseen.
        times: list[float | None] = list(self.history.moments) if model.span else [None]
        before = [*mine.rows.left_side(times), *design.sought]
        after = [*theirs.rows.left_side(times), *_sought(physics, design.finder)]
        return WeakFit(theirs, design, None) if _same(before, after) else None
