"""From one round of weak rows to the points and slabs of the next."""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry.cutting import placement
from ..geometry.cutting.cells import Cells
from ..geometry.cutting.surface import Surface
from ..inference.candidates import Acquisition, Candidates, acquire
from ..inference.options import Aim
from ..inference.queries import functionals_of
from ..model.coordinates import at_time
from ..model.narrow_features import FeatureFinder
from ..operators import u, w
from ..solvers.choices import require_memory
from . import adjoints, indicator, sizing
from .error_model import ErrorModel
from .forecast import Forecast
from .time import grids

MARGIN = 0.85
"""A round aims at this share of the tolerance, so that it seldom just misses."""
TRUSTED, MOST_SPLITS = 4, 9
"""A forecast is trusted to add this many times the points that there are, in this many steps."""


@dataclass(frozen=True)
class Design:
    """The points of a round with the round in which each came, and the ends of its slabs.

    `sought` is where the `finder` found the data to need points and slabs. If they were left out, `doubt` says why.
    """

    surface: Surface
    points: np.ndarray
    born: np.ndarray
    grid: np.ndarray | None
    finder: FeatureFinder
    sought: sizing.Sought
    doubt: str | None
    number: int = 0

    @property
    def moments(self) -> int:
        return 1 if self.grid is None else 2 * len(self.grid)


def finer(
    design: Design, found: ErrorModel, have: int, acquisition: Acquisition, count: int | None, aim: Aim
) -> Design | None:
    """The next design after one in which `have` points carry functions, or None if there is nothing to add."""
    allowed, grid, points = (MARGIN * aim.tolerance * found.size) ** 2, design.grid, design.points
    if grid is not None and found.in_time > 0.25 * (target := max(allowed, found.in_space / 8)):
        # Halving a slab leaves about a sixteenth of its squared error.
        scores, share = found.slab_scores, 1.05 - 0.5 * target / found.in_time
        worst = np.argsort(-scores)[: _leading(scores, float(np.clip(share, 0.7, 0.995)))]
        grid = grids.finer(grid, np.isin(np.arange(len(scores)), worst))
    more_slabs = not np.array_equal(np.asarray(grid), np.asarray(design.grid))
    after = replace(design, grid=grid, number=design.number + 1)
    room = _room(found, have, after.moments, aim)
    if count is not None or found.in_space > max(0.7 * allowed, found.in_time / 30) or not more_slabs:
        points = _more_points(design, found, have, acquisition, count, aim, room)
    if len(points) == len(design.points) and not more_slabs:
        return None
    born = np.pad(design.born, (0, len(points) - len(design.born)), constant_values=after.number)
    return replace(after, points=points, born=born)


def _more_points(
    design: Design, found: ErrorModel, have: int, acquisition: Acquisition, count: int | None, aim: Aim, room: int
) -> np.ndarray:
    """Those of the design and `count` new ones; or if that is not given, as many as the aim calls for."""
    solver, blame, steady = found.history.solver, _blame(found, aim), design.grid is None
    space, cells, rng = solver.space, solver.space.pieces.cells, solver.solving.settings.rng(1, design.number)
    edges, scores = indicator.edge_scores(cells, space.pieces.cell, blame)
    if count is not None:
        return _split(found, acquisition, cells, edges, scores, min(count, room), rng)

    allowed = (MARGIN * aim.tolerance * found.size) ** 2
    excess = (found.in_space + min(found.in_time, allowed / 4)) / allowed
    excess = max(excess, 1, *((goal.excess / MARGIN) ** 2 for goal in aim.goals if steady))
    least, most = (have // 32 + 8, 0.5) if _for_demands(found, aim) else (have * solver.model.components // 8 + 2, 0.85)
    # Below 3D a round costs little more than a forecast. The error of a quantity may fall far faster than foreseen.
    if space.dim < 3 or any(goal.quantity for goal in aim.goals) or not blame.any():
        count = _marked(scores, excess, 0.25, most)
        if not steady and space.dim == 1:  # where points cost little, and a further march much
            count = _leading(scores, max(1 - 0.05 / excess, 0.99))
        count = room if aim.last and excess > 3 else int(np.clip(count, least, 1.5 * have))
        return _split(found, acquisition, cells, edges, scores, min(count, room), rng)

    forecast, limit = Forecast(space, solver.model, blame), len(cells.points) + min(room, 3 * TRUSTED * have)
    count = max(_marked(scores, excess, 0.25, 0.6), least)
    for _ in range(MOST_SPLITS):
        points = _split(found, acquisition, cells, edges, scores, min(count, limit - len(cells.points)), rng)
        cells = Cells.delaunay(points)
        cell, left = forecast.on(cells)
        if (still := excess * left.sum() ** 2) < 1 or len(points) > limit - have / 20:
            break
        edges, scores = indicator.edge_scores(cells, cell, left)
        count = _marked(scores, still / 0.7, 0.1, 0.6)
    # A longer leap would probably just miss, so a round a third of its size comes first.
    added = len(points) - len(design.points)
    return points if aim.last or added <= TRUSTED * have else points[: len(design.points) + (added - 2 * have) // 3]


def _marked(scores: np.ndarray, excess: float, least: float, most: float) -> int:
    """How many edges to split for a squared error `excess` times too large. Splitting an edge helps its neighbours too,
    so less than the whole surplus needs to be marked."""
    return _leading(scores, float(np.clip(1 - excess**-0.6, least, most)))


def _for_demands(found: ErrorModel, aim: Aim) -> bool:
    """Whether only quantities with floors of their own want more. Their errors often lie in a few cells, and points
    elsewhere would be wasted."""
    return found.error <= aim.tolerance and bool(aim.goals) and all(goal.causes is not None for goal in aim.goals)


def _blame(found: ErrorModel, aim: Aim) -> np.ndarray:
    """Each piece's share of the squared errors of the field and of the goals, each over what it should be."""
    implicit, stage = found.history.solver, found.history.last
    total = found.blame * min(found.error / aim.tolerance, 10) ** 2 / (found.blame.sum() or 1)
    total *= not _for_demands(found, aim)
    blamed = [(goal, causes) for goal in aim.goals if (causes := goal.causes) is not None]
    if others := [goal for goal in aim.goals if goal.causes is None and not implicit.model.span]:
        loads = np.column_stack([adjoints.total_load(found, goal.requests) for goal in others])
        blamed += zip(others, indicator.caused(implicit.space, stage, loads), strict=True)
    for goal, causes in blamed:
        total += causes * min(goal.excess, 10) ** 2 / (causes.sum() or 1) / len(blamed)
    return total


def _room(found: ErrorModel, have: int, moments: int, aim: Aim) -> int:
    """How many points may be added. Some that carry no function yet will then do so too."""
    implicit = found.history.solver
    model, solver, rows = implicit.model, implicit.solving.solver, implicit.space.size
    limit = sizing.memory_limit(model, solver, implicit.solving.settings, rows)
    require_memory(solver, int(1.1 * rows), sizing.memory(model, solver, 1.1 * rows, moments), limit)
    per_point = 1.1 * max(sizing.rows_per_point(model), rows / have)
    by_memory = (sizing.affordable_rows(model, solver, moments, limit) - rows) / per_point
    return int(max(min(0.9 * aim.room, by_memory), 0))


def _split(
    found: ErrorModel,
    acquisition: Acquisition,
    cells: Cells,
    edges: np.ndarray,
    scores: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The cells' points, and new ones that split the worst edges, as the acquisition picks them within the body."""
    implicit, worst = found.history.solver, np.argsort(-scores)[: 8 * count]
    model, body, settings = implicit.model, implicit.model.space, implicit.solving.settings
    new, radius = placement.splitting(body, cells, edges[worst], rng)
    new, radius, misfit = new[radius > 0], radius[radius > 0] / body.diameter, scores[worst[radius > 0]]

    def variance(points: np.ndarray) -> np.ndarray:
        places, parts = (
            at_time(points, model.span[1] if model.span else None),
            [u] if model.components == 1 else [w[0], w[1], w[2]],
        )
        return np.sum(
            [found.posterior.view(functionals_of(each, model, places)[0]).variance() for each in parts], axis=0
        )

    scaled = (new - body.bounds[0]) / body.diameter
    candidates = Candidates(placement.within(body, new)[0], scaled, radius, misfit, variance, settings.seed)
    return np.r_[cells.points, new[acquire(acquisition, candidates, count)]]


def _leading(scores: np.ndarray, share: float) -> int:
    """How many of the largest scores make up this share of their sum."""
    return int(np.searchsorted(np.cumsum(np.sort(scores)[::-1]), share * scores.sum())) + 1
