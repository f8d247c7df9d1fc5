"""From one round of weak rows to the points and slabs of the next."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.cutting import placement
from ...geometry.cutting.cells import Cells
from ...geometry.cutting.surface import Surface
from ...geometry.topology import subsets, unique_rows
from ...inference.candidates import Acquisition, Candidates, acquire
from ...inference.options import Aim
from ...model.coordinates import at_time
from ...model.functionals import pointwise
from ...model.narrow_features import FeatureFinder
from ...solvers.choices import require_memory
from ..analyses import grids, sensitivity
from . import adjoints, sizing
from .error_model import ErrorModel
from .forecast import Forecast

MARGIN = 0.85
"""A round aims at this share of the tolerance, so that it seldom just misses."""
SMALL_ROUND, SMALL_MARGIN = 20_000, 0.7
"""Up to this many rows in 3D, cutting the facets takes as long as the rows do. One more round then costs more than some
points too many, so the forecast aims lower."""
TIME_SHARE = 0.25
"""Slabs are halved once the error in time takes more than this share of the squared error that is aimed at."""
BALANCE = 8, 30
"""Time is not refined below the first of these fractions of the squared error in space, nor space below the second of
that in time: the other would hide the gain."""
SPACE_SHARE = 0.7
"""While slabs are being halved, points are added too once space takes this share of the squared error allowed."""
SLABS_MARKED = 0.7, 0.995
"""The least and the most of the error in time whose slabs are halved. That leaves a sixteenth of their part."""
NEIGHBOURS_HELP = 0.6
"""Splitting an edge helps its neighbours too. So to divide the squared error by q, the edges with the share 1 − q to
the minus this power of the indicator are enough."""
EDGES_MARKED, FORESEEN_MARKED, FOR_QUANTITIES = (0.25, 0.85), (0.1, 0.6), 0.5
"""The least and the most of the indicator whose edges are split: in a round, and in one step of a forecast. Then the
most if only quantities want more."""
MOST_GROWTH = 1.5
"""Without a forecast, a round adds at most this many times the points that there are."""
WOKEN = 1.1
"""New points put functions on old ones too, so a round grows by this many times the points that are added."""
TRUSTED, MOST_SPLITS = 4, 9
"""A forecast is trusted to add this many times the points that there are, in this many steps."""
MOST_EXCESS = 10
"""No error counts as more than this many times its tolerance, so that one hopeless quantity cannot take every point."""
LEAST_GROWTH, LEAST_FOR_QUANTITIES = 8, 32
"""To repay its fixed costs, a round adds at least one in this many of the points that there are. It may add fewer for
quantities alone, whose errors lie in a few cells."""
HOPELESS = 3
"""The last round that the time allows takes all its room if the squared error is this many times too large."""
OFFERED = 8
"""The acquisition is offered this many edges for each point that it is to pick."""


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
    design: Design, errors: ErrorModel, have: int, acquisition: Acquisition, count: int | None, aim: Aim
) -> Design | None:
    """The next design after one in which `have` points carry functions, or None if there is nothing to add."""
    allowed, grid, points = (MARGIN * aim.tolerance) ** 2, design.grid, design.points
    if grid is not None and errors.in_time > TIME_SHARE * (target := max(allowed, errors.in_space / BALANCE[0])):
        # Enough to leave half the target, with a twentieth more for what the halved slabs keep.
        scores, share = errors.slab_indicator, np.clip(1.05 - 0.5 * target / errors.in_time, *SLABS_MARKED)
        grid = grids.finer(grid, np.isin(np.arange(len(scores)), np.argsort(-scores)[: _leading(scores, share)]))
    more_slabs = not np.array_equal(np.asarray(grid), np.asarray(design.grid))
    after = replace(design, grid=grid, number=design.number + 1)
    room = _room(errors, have, after.moments, aim)
    if count is not None or errors.in_space > max(SPACE_SHARE * allowed, errors.in_time / BALANCE[1]) or not more_slabs:
        points = _more_points(design, errors, have, acquisition, count, aim, room)
    if len(points) == len(design.points) and not more_slabs:
        return None
    born = np.pad(design.born, (0, len(points) - len(design.born)), constant_values=after.number)
    return replace(after, points=points, born=born)


def _more_points(
    design: Design, errors: ErrorModel, have: int, acquisition: Acquisition, count: int | None, aim: Aim, room: int
) -> np.ndarray:
    """Those of the design and `count` new ones; or if that is not given, as many as the aim calls for."""
    stages, indicator, steady = errors.history.stages, _indicator(errors, aim), design.grid is None
    space, cells, rng = stages.space, stages.space.pieces.cells, stages.solving.settings.rng(1, design.number)
    edges, scores = _edge_scores(cells, space.pieces.cell, indicator)
    if count is not None:
        return _split(errors, acquisition, cells, edges, scores, min(count, room), rng)

    allowed = (MARGIN * aim.tolerance) ** 2
    excess = (errors.in_space + min(errors.in_time, TIME_SHARE * allowed)) / allowed
    excess = max(excess, 1, *((goal.excess / MARGIN) ** 2 for goal in aim.goals if steady))
    for_quantities = _for_quantities(errors, aim)
    least = have // LEAST_FOR_QUANTITIES + 8 if for_quantities else have * space.components // LEAST_GROWTH + 2
    # Below 3D a round costs little more than a forecast. The error of a quantity may fall far faster than foreseen.
    if space.dim < 3 or any(goal.quantity for goal in aim.goals) or not indicator.any():
        count = _marked(scores, excess, EDGES_MARKED[0], FOR_QUANTITIES if for_quantities else EDGES_MARKED[1])
        if not steady and space.dim == 1:  # where points cost little, and a further march much
            count = _leading(scores, max(1 - 0.05 / excess, 0.99))
        count = room if aim.last and excess > HOPELESS else int(np.clip(count, least, MOST_GROWTH * have))
        return _split(errors, acquisition, cells, edges, scores, min(count, room), rng)

    excess *= (MARGIN / SMALL_MARGIN) ** 2 if space.size < SMALL_ROUND else 1
    forecast = Forecast(space, stages.physics.singular_edges(), indicator, errors.concentrated)
    limit, before = len(cells.points) + min(room, 3 * TRUSTED * have), excess
    count = max(_marked(scores, excess, EDGES_MARKED[0], FORESEEN_MARKED[1]), least)
    for _ in range(MOST_SPLITS):
        points = _split(errors, acquisition, cells, edges, scores, min(count, limit - len(cells.points)), rng)
        had = len(cells.points)
        cells = Cells.delaunay(points)
        cell, left, squared = forecast.on(cells)
        if (still := excess * squared) < 1:
            # The worst edges came first, so the first few of this step's points do at least their share.
            needed = had + int((len(points) - had) * np.log(before) / np.log(before / still)) + 1
            points = points[: max(needed, len(design.points) + least)]
        if still < 1 or len(points) > limit - have / 20:
            break
        (edges, scores), before = _edge_scores(cells, cell, left), still
        count = _marked(scores, still / MARGIN**2, *FORESEEN_MARKED)
    # A longer leap would probably just miss, so a round a third of its size comes first.
    added = len(points) - len(design.points)
    return points if aim.last or added <= TRUSTED * have else points[: len(design.points) + (added - 2 * have) // 3]


def _marked(scores: np.ndarray, excess: float, least: float, most: float) -> int:
    """How many edges to split for a squared error `excess` times too large."""
    return _leading(scores, float(np.clip(1 - excess**-NEIGHBOURS_HELP, least, most)))


def _for_quantities(errors: ErrorModel, aim: Aim) -> bool:
    """Whether only quantities with floors of their own want more. Their errors often lie in a few cells, and points
    elsewhere would be wasted."""
    return errors.error <= aim.tolerance and bool(aim.goals) and all(goal.causes is not None for goal in aim.goals)


def _indicator(errors: ErrorModel, aim: Aim) -> np.ndarray:
    """Each piece's share of the squared errors of the field and of the goals, each over what it should be."""
    stages = errors.history.stages
    total = errors.indicator * min(errors.error / aim.tolerance, MOST_EXCESS) ** 2 / (errors.indicator.sum() or 1)
    total *= not _for_quantities(errors, aim)
    traced = [(goal, causes) for goal in aim.goals if (causes := goal.causes) is not None]
    if others := [goal for goal in aim.goals if goal.causes is None and not stages.model.span]:
        loads = np.column_stack([adjoints.total_load(errors, goal.requests) for goal in others])
        traced += zip(others, sensitivity.caused(errors.history.last, stages.physics.calibration, loads), strict=True)
    for goal, causes in traced:
        total += causes * min(goal.excess, MOST_EXCESS) ** 2 / (causes.sum() or 1) / len(traced)
    return total


def _edge_scores(cells: Cells, cell: np.ndarray, on_pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the cells that hold some pieces, and each edge's share of their indicator. The longest get most, by
    the sixth power of their length, as the squared error of a quadratic grows."""
    ends = cells.simplices[cell][:, subsets(cells.dim + 1, 2)]
    squares = np.square(cells.points[ends[:, :, 0]] - cells.points[ends[:, :, 1]]).sum(axis=2)
    shares = (squares / squares.max(axis=1, keepdims=True)) ** 3
    first, edge = unique_rows(ends.reshape(-1, 2))
    scores = on_pieces[:, None] * shares / shares.sum(axis=1, keepdims=True)
    return ends.reshape(-1, 2)[first], np.bincount(edge, scores.ravel())


def _room(errors: ErrorModel, have: int, moments: int, aim: Aim) -> int:
    """How many points may be added."""
    stages = errors.history.stages
    model, solver, rows = stages.model, stages.solving.solver, stages.space.size
    limit = sizing.memory_limit(stages.solving.settings, rows)
    require_memory(solver, int(WOKEN * rows), sizing.memory(model, solver, WOKEN * rows, moments), limit)
    per_point = WOKEN * max(sizing.rows_per_point(model), rows / have)
    by_memory = (sizing.affordable_rows(model, solver, moments, limit) - rows) / per_point
    return int(max(min(aim.room / WOKEN, by_memory), 0))


def _split(
    errors: ErrorModel,
    acquisition: Acquisition,
    cells: Cells,
    edges: np.ndarray,
    scores: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The cells' points, and new ones that split the worst edges, as the acquisition picks them within the body."""
    stages, worst = errors.history.stages, np.argsort(-scores)[: OFFERED * count]
    model, body = stages.model, stages.space.body
    new, radius = placement.splitting(body, cells, edges[worst], rng)
    new, radius, misfit = new[radius > 0], radius[radius > 0] / body.diameter, scores[worst[radius > 0]]

    def variance(points: np.ndarray) -> np.ndarray:
        """In the units of the first field."""
        values = pointwise(at_time(points, model.span[1] if model.span else None), {model.value: 1.0})
        scales = errors.sizes[0] / errors.sizes[stages.space.field_of]
        return np.sum([errors.posterior.select(c).view(values).variance() * s**2 for c, s in enumerate(scales)], axis=0)

    scaled = (new - body.bounds[0]) / body.diameter
    candidates = Candidates(
        new, scaled, radius, misfit, variance, stages.solving.settings.seed, lambda x: placement.within(body, x)[0]
    )
    return np.r_[cells.points, new[acquire(acquisition, candidates, count)]]


def _leading(scores: np.ndarray, share: float) -> int:
    """How many of the largest scores make up this share of their sum."""
    return int(np.searchsorted(np.cumsum(np.sort(scores)[::-1]), share * scores.sum())) + 1
