"""One round of the weak form: condition on the rows of some points, calibrate the error, and propose more points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..inference.candidates import Acquisition, Candidates, acquire
from ..inference.options import Settings, Weak
from ..inference.results import PointSet
from ..model.coordinates import at_time
from ..model.functionals import pointwise
from ..model.model import Model
from ..model.narrow_features import FeatureFinder
from ..solvers import Direct, Solver, choose
from . import basis, march, placement, seeding
from .assessment import FIRST_GAIN
from .calibration import Calibration, observed_gain
from .cells import Cells
from .features import Features, refuse_contact
from .history import History
from .layout import Layout
from .posterior import WeakPosterior
from .regions import Pieces
from .stages import Kept, Stages


@dataclass(frozen=True)
class Design:
    """The points of a round with the round in which each came, and the ends of its slabs.

    `sought` is where the `finder` found the data to need points and slabs. Rounds are compared at the `probes`.
    """

    layout: Layout
    born: np.ndarray
    grid: np.ndarray | None
    finder: FeatureFinder
    sought: tuple[np.ndarray, np.ndarray | None]
    probes: np.ndarray
    number: int = 0


def _sought(model: Model, finder: FeatureFinder) -> tuple[np.ndarray, np.ndarray | None]:
    places = finder.in_space(model)
    return places, march.first_grid(model, finder, places) if model.span else None


def start(model: Model, form: Weak, settings: Settings) -> WeakFit:
    if settings.kernel and (model.span or model.nonlinear or model.priors):
        raise ValueError(
            "Weak rows take a kernel only on steady linear problems without uncertain scalars. "
            "Leave the kernel out, or use form='strong'."
        )
    count, rng = form.points or (16, 150, 200)[model.dim - 1], settings.rng(0)
    _choose_solver(model, settings, 2**model.dim * count, 1)
    refuse_contact(model.space)
    features, finder = Features(model.space), FeatureFinder(model.space)
    places, grid = sought = _sought(model, finder)
    points = seeding.first_points(features, count, features.to_unit(places), rng)
    # A skin that cannot be followed, such as one that cuts itself, must not draw points without end.
    mesh = placement.conforming(features, points, 8 * len(points) + 20_000, rng)
    born, probes = np.zeros(len(mesh.points), dtype=int), model.domain.sample_interior(2048, seed=2)
    return _fit(model, settings, Design(Layout(mesh), born, grid, finder, sought, probes), None)


def _choose_solver(model: Model, settings: Settings, rows: int, moments: int) -> Solver:
    """Besides the solver, memory goes to the matrix with its held-out rows, and to the columns at each moment."""
    matrix, functions = (1000, 3000, 16000)[model.dim - 1], (1.5, 2.3, 3.3)[model.dim - 1]
    besides = rows * (matrix + moments * functions * 16 * (7 + len(model.priors)))
    return choose(settings.solver, rows, model.dim, settings.memory(), besides)


def _fit(model: Model, settings: Settings, design: Design, before: WeakFit | None) -> WeakFit:
    cells = design.layout.cells
    solver = _choose_solver(model, settings, cells.quadratic, 1 if design.grid is None else 2 * len(design.grid))
    guess = None
    if before and not model.span and (model.nonlinear or not isinstance(solver, Direct)):
        guess = before.mean_on(cells)
    return WeakFit(Stages(model, solver, settings, Kept(Pieces(design.layout))), design, guess, before)


class WeakFit:
    form = Weak.name

    def __init__(self, stages: Stages, design: Design, guess: np.ndarray | None, before: WeakFit | None):
        self.stages, self.design, cells = stages, design, stages.cells
        self.model, self.settings, self.solver = stages.model, stages.settings, stages.solver
        self.history = History(stages, design.grid, self.model.level * cells.one if guess is None else guess)
        self.gain: float = before.gain if before else FIRST_GAIN
        if before and design is not before.design:
            self.gain = observed_gain(before._probed, self._probed, before.gain)
        self.calibration = Calibration(self.history, self.gain)
        self.posterior, self.error = self.calibration.posterior, self.calibration.error
        self.trouble, self.hopeless = self.calibration.trouble, self.calibration.unknown >= 0.1
        self.rows = self.touched = cells.quadratic * max(1, len(self.history.moments) - 1)
        self.residual = stages.solver_residual
        self.imbalance = float(np.abs(self.history.imbalances).max() / (self.history.throughput or 1))

    def _columns(self, points: np.ndarray) -> np.ndarray:
        """A stage's columns, uncalibrated, at these points."""
        h = self.history
        raw = WeakPosterior(self.stages.cells, h.moments, h.fields, h.spread[:, :, 0], h.fluxes, h.imbalances)
        return raw.view(pointwise(points, {self.model.value: 1.0})).columns[:, : self.stages.columns]

    @cached_property
    def _probed(self) -> np.ndarray:
        return self._columns(self.design.probes)

    def mean_on(self, cells: Cells) -> np.ndarray:
        """The steady mean on other cells, as a warm start."""
        values = self._columns(cells.spread(cells.points)[: cells.quadratic])[:, 0]
        return cells.interpolate(cells.dofs, values[cells.dofs[:, : basis.count(cells.dim + 1, 2)]], cells.dim + 1, 2)

    @cached_property
    def points(self) -> PointSet:
        layout = self.design.layout
        role = np.where(layout.mesh.on_skin[layout.used], "interface", "interior")
        role[layout.facets] = "boundary"
        return PointSet(layout.cells.points, role, self.design.born[layout.used])

    def refined(
        self, acquisition: Acquisition, count: int | tuple[int, int] | None, tolerance: float, room: int
    ) -> WeakFit | None:
        """The next round, with at most `room` more points, or None if there is nothing to add."""
        design, found = self.design, self.calibration
        allowed, grid, mesh = (0.85 * tolerance * found.size) ** 2, design.grid, design.layout.mesh
        if grid is not None and found.in_time > 0.25 * max(allowed, found.in_space / 8):
            scores = found.slab_scores
            worst = np.argsort(-scores)[: _leading(scores, 0.9 if found.in_time > allowed else 0.7)]
            grid = march.bisected(grid, np.isin(np.arange(len(scores)), worst))
        more_slabs = not np.array_equal(np.asarray(grid), np.asarray(design.grid))
        if count is not None or found.in_space > max(0.7 * allowed, found.in_time / 30) or not more_slabs:
            rng, scores = self.settings.rng(1, design.number), self.history.edge_scores()
            if count is None:
                # Splitting an edge helps its neighbours too, so less than the whole surplus needs to be marked.
                surplus = 1 - (allowed / max(found.in_space + min(found.in_time, allowed / 4), 1e-300)) ** 0.6
                count = _leading(scores, float(np.clip(surplus, 0.25, 0.85)))
                count = int(np.clip(count, len(mesh.points) // 8 + 2, 1.5 * len(mesh.points)))
            if len(new := self._acquired(acquisition, scores, min(int(np.sum(count)), int(0.8 * room)), rng)):
                points = np.r_[mesh.points, new]
                mesh = placement.conforming(mesh.features, points, 2 * len(points) + 1000, rng)
        if mesh is design.layout.mesh and not more_slabs:
            return None
        design = replace(
            design,
            layout=design.layout if mesh is design.layout.mesh else Layout(mesh),
            born=np.pad(design.born, (0, len(mesh.points) - len(design.born)), constant_values=design.number + 1),
            grid=grid,
            number=design.number + 1,
        )
        return _fit(self.model, self.settings, design, self)

    def _acquired(
        self, acquisition: Acquisition, scores: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """New points in unit coordinates, chosen among those that would split the worst edges."""
        layout, model = self.design.layout, self.model
        edges = np.argsort(-scores)[: 8 * count]
        new, radius = placement.split_edges(layout.mesh, layout.used[layout.cells.edges[edges]], rng)
        roomy = radius > placement.CLOSEST

        def variance(points: np.ndarray) -> np.ndarray:
            rows = pointwise(at_time(points, model.span[1] if model.span else None), {model.value: 1.0})
            return self.posterior.view(rows).variance()

        new, in_user_units = new[roomy], layout.mesh.features.to_user(new[roomy])
        candidates = Candidates(in_user_units, new, radius[roomy], scores[edges[roomy]], variance, self.settings.seed)
        return new[acquire(acquisition, candidates, count)]

    def reloaded(self, model: Model) -> WeakFit | None:
        """The fit of a problem that differs in its loads and boundary values alone, on the same factorisation."""
        design, mine = self.design, self.stages
        theirs = Stages(model, self.solver, self.settings, mine.kept)
        if model.equation is self.model.equation:
            guess = self.history.fields[0, :, 0] if model.nonlinear else None
            return WeakFit(theirs, design, guess, self)
        if model.nonlinear or self.model.nonlinear:
            return None
        # A narrow load that has moved, in space or in time, could fall between the points unseen.
        times: list[float | None] = list(self.history.moments) if model.span else [None]
        sought = _sought(model, design.finder)
        a = [*mine.rows.left_side(times), mine.values.fixed, *design.sought]
        b = [*theirs.rows.left_side(times), theirs.values.fixed, *sought]
        return WeakFit(theirs, design, None, self) if len(a) == len(b) and all(map(np.array_equal, a, b)) else None  # type: ignore[arg-type]


def _leading(scores: np.ndarray, share: float) -> int:
    """How many of the largest scores make up this share of their sum."""
    return int(np.searchsorted(np.cumsum(np.sort(scores)[::-1]), share * scores.sum())) + 1
