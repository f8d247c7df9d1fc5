"""What a round of weak rows will take, and which solver suits it."""

from typing import NamedTuple

import numpy as np

from ...geometry.cutting.placement import graded, spacing
from ...inference.options import Settings, Weak
from ...model.base import BaseModel
from ...solvers import SDD, Direct, Solver
from ...solvers.choices import require_memory
from ...solvers.devices import Backend, resolve_device, threads_allowed
from ..assembly.form import Form
from ..space.space import NONE, Key

FIRST_POINTS, LEAST_POINTS = (16, 150, 200), (4, 16, 30)
"""By dimension: enough for a first round to see most parts within some per cent, and the fewest that give any
answer."""
ROWS_PER_POINT = (3, 9, 25)
"""The cubic functions of a scalar that a point of a Delaunay triangulation brings."""
SECONDS_PER_ROW = (2e-5, 2e-5, 5e-5)
"""By dimension, for one steady solve on a laptop's core. It is a nominal figure, so that a seed gives one result."""
ITERATIONS = 5
"""A nonlinear solve takes about this many linear ones."""
ALL_POINTS = (1.2, 2, 2.5)
"""By dimension: the points of a first round, with those on and around the body, over the number that sets the
spacing."""
MATRIX_BYTES, SOLVER_BYTES, CUT_BYTES, FIT_BYTES = (300, 1000, 1100), (300, 1500, 1200), (0, 0, 1000), (200, 300, 2500)
"""As measured for a row of a scalar, by dimension: this round's and the last one's matrices, the solver's own, the cut
cells, and the fits of data that varies."""
FILL_BYTES = 120
"""In 3D, a row's share of the factors is this many times the cube root of the rows."""
MOST_PECLET = 30
"""Beyond about twice this, a descent no longer converges."""
REPAID = 8
"""In 3D a factorisation is quicker than descents once it serves this many slabs."""
DEVICE_FROM = 200_000
"""The rows from which a GPU that was not asked for is taken to repay the seconds that Torch needs to load."""
THREADS_FROM = 8000
"""The rows from which a second thread saves more than it costs."""
GROWTH = 0.7
"""By this share of the distance from a narrow feature, the spacing of the first points grows."""
WAKE = 0.33
"""The growth that holds the field of a narrow load to about 1 %. The estimated error goes with its cube."""
FACTORISED = 0.15
"""The share of `SECONDS_PER_ROW` that a step takes on the factors of an earlier one."""


class Sought(NamedTuple):
    """What the data needs: points that are `widths` apart at the `seeds`, points at the `marks`, and slabs that end at
    the `grid`. There is no grid if it needs too many."""

    seeds: np.ndarray
    widths: np.ndarray
    marks: np.ndarray
    grid: np.ndarray | None


def rows_per_point(model: BaseModel) -> int:
    return ROWS_PER_POINT[model.dim - 1] * model.components


def backend_for(settings: Settings, rows: int) -> Backend:
    device = resolve_device(settings.device) if rows >= DEVICE_FROM or settings.device != "auto" else "cpu"
    return Backend(None, threads_allowed() if rows >= THREADS_FROM else 1) if device == "cpu" else Backend(device)


def memory_limit(settings: Settings, rows: int) -> float:
    """The bytes that this many rows may use, where they will live."""
    return settings.memory(backend_for(settings, rows).device or "cpu")


def solver_for(model: BaseModel, form: Form, settings: Settings, grid: np.ndarray | None) -> Solver:
    if getattr(settings.solver, "plain", False):
        raise ValueError("Plain SDD does not converge on weak rows. Use SDD() as it is, or form='strong'.")
    # A factorisation repays its cost if it serves many steps.
    serves = 0 if grid is None or not model.invariant else len(grid) / len(set(np.log(np.diff(grid)).round(6)))
    descends = model.dim == 3 and serves < REPAID and _peclet(model, form) < MOST_PECLET
    return settings.solver or (SDD() if descends else Direct())


def _peclet(model: BaseModel, form: Form) -> float:
    """The largest of a first cell: how far the flow outruns the diffusion across it."""
    ratios = [0.0]
    for c in range(model.components):
        if velocity := form.velocity(c):
            site = model.resting(model.inside)
            speeds = np.linalg.norm([speed(site) for speed in velocity.values()], axis=0)
            ratios.append(np.max(speeds / (form.mean_stiffness(c, model.dim)(site) + 1e-300)))
    return max(ratios) * spacing(model.space, FIRST_POINTS[-1])


def depth(model: BaseModel, form: Form, grid: np.ndarray) -> float:
    """How far u spreads, at least, in the shorter slabs."""
    site = model.resting(model.inside)
    diffusivities = [
        form.mean_stiffness(c, model.dim)(site) / (form.capacity[Key(c, NONE, c)](site) + 1e-300)
        for c in range(model.components)
    ]
    return float(np.sqrt(np.min(diffusivities) * np.quantile(np.diff(grid), 0.1)))


def memory(model: BaseModel, solver: Solver, rows: float, moments: int) -> float:
    """In bytes. With m components a row has m times the entries. Each column takes 8 bytes a row, in three copies."""
    dim = model.dim
    matrices = MATRIX_BYTES[dim - 1] * (1 + 2 * (moments > 1 or model.nonlinear))
    solving = FILL_BYTES * rows ** (1 / 3) if dim == 3 and isinstance(solver, Direct) else SOLVER_BYTES[dim - 1]
    fits = FIT_BYTES[dim - 1] * model.varies + CUT_BYTES[dim - 1]
    return rows * (
        model.components * (matrices + solving * min(moments, 4)) + fits + moments * 24 * (7 + len(model.priors))
    )


def affordable_rows(model: BaseModel, solver: Solver, moments: int, limit: float) -> float:
    """The most rows that fit in this much memory."""
    rows = limit / memory(model, solver, 1, moments)
    for _ in range(6):
        rows *= limit / memory(model, solver, rows, moments)
    return rows


def seconds(model: BaseModel, rows: float, moments: int) -> float:
    return rows * SECONDS_PER_ROW[model.dim - 1] * moments * (ITERATIONS if model.nonlinear else model.components)


def first_points(
    model: BaseModel, form: Weak, settings: Settings, solver: Solver, sought: Sought, tolerance: float
) -> list[tuple[int, np.ndarray]]:
    """The count that sets the spacing of the first round, and the places of the points that come besides; and after
    a fine choice, a coarser one in case the time runs out.

    Every further round repeats the whole march. So a 3D march on one left side is graded as finely as the tolerance
    will need, if the budget allows, and the rest of the body makes do with what is left.
    """
    body, budget, moments = model.space, settings.budget, 1 if sought.grid is None else 2 * len(sought.grid)
    count = _first_count(model, form, settings, solver, moments)

    def around(count: int, growth: float) -> np.ndarray:
        widths = sought.widths * min(2 * growth, 1)
        return np.r_[graded(body, sought.seeds, widths, spacing(body, count), growth), sought.marks]

    places = around(FIRST_POINTS[model.dim - 1], GROWTH)
    if model.dim < 3 or moments == 1 or not (model.invariant and len(sought.seeds)):
        return [(count, places)]
    each = seconds(model, rows_per_point(model), moments) * (FACTORISED if isinstance(solver, Direct) else 1)
    most = min(
        (budget.seconds or np.inf) / 2 / each,
        affordable_rows(model, solver, moments, settings.memory()) / 2 / rows_per_point(model),
        (budget.points or np.inf) / 2,
    )
    growth = WAKE * max(tolerance / 0.01, 1) ** (1 / 3)
    while growth < GROWTH:
        rest = _first_count(model, form, settings, solver, moments, len(around(count, growth)))
        if len(finer := around(rest, growth)) <= most:
            return [(rest, finer), (count, places)]
        growth *= max((len(finer) / most) ** (1 / 3), 1.05)
    return [(count, places)]


def _first_count(model: BaseModel, form: Weak, settings: Settings, solver: Solver, moments: int, spent: int = 0) -> int:
    """The points to start from: as asked, but no more than fit in half the time besides those already `spent`.
    Unasked, they fit the rest too."""
    dim, budget = model.dim, settings.budget
    count, rows = form.points or FIRST_POINTS[dim - 1], ALL_POINTS[dim - 1] * rows_per_point(model)
    limits = [count, (budget.seconds or np.inf) / 2 / seconds(model, rows, moments) - spent]
    if form.points:
        needed = count * rows_per_point(model)
        limit = memory_limit(settings, needed)
        require_memory(solver, needed, memory(model, solver, needed, moments), limit)
    else:
        limits += [
            affordable_rows(model, solver, moments, settings.memory()) / rows,
            (budget.points or np.inf) / (dim + 1),
        ]
    return int(max(min(limits), min(count, LEAST_POINTS[dim - 1])))
