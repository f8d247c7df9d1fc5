"""Time: conditioning on the rows of one slab after another, each starting from the posterior of the last.

A slab is two steps of the L-stable, second-order diagonally implicit Runge-Kutta method. One step across the whole
slab is held out to measure the error in time. All error columns are carried forward by the linearised rows.
"""

from collections.abc import Iterator

import numpy as np

from ...model.model import Model
from ...model.narrow_features import FeatureFinder
from ..implicit import TIME, ImplicitSolver, Stage

GAMMA = 1 - 0.5**0.5
SHORTEST = 1e-9
"""No slab is cut shorter than this share of the span."""


def bisected(grid: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Halving keeps the number of distinct step lengths, and so of factorisations, small."""
    which = which & (np.diff(grid) > SHORTEST * np.ptp(grid))
    return np.sort(np.r_[grid, (grid[:-1] + np.diff(grid) / 2)[which]])


def first_grid(model: Model, finder: FeatureFinder, places: np.ndarray) -> np.ndarray:
    """Slabs that break where the data jumps, start short after each break, and follow the data in between."""
    assert model.span
    (start, end), length = model.span, model.span[1] - model.span[0]
    jumps = finder.jumps(model, places)
    breaks = np.r_[start, jumps[(np.diff(jumps, prepend=start) > 1e-8 * length) & (jumps < end - 1e-8 * length)]]
    grid = np.r_[breaks, end]
    for _ in range(3):
        grid = bisected(grid, np.diff(grid) > length / 6)
    for _ in range(4 if len(breaks) < 8 else 2):
        grid = bisected(grid, np.isin(grid[:-1], breaks))
    for _ in range(10):
        rough = finder.roughness(model, places, grid) > 0.15
        if not rough.any() or len(grid) > 500:
            break
        grid = bisected(grid, rough)
    return grid


def _onward(start: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """What the second stage's rate is measured from."""
    return start + (1 - GAMMA) / GAMMA * (inner - start)


def _step(solver: ImplicitSolver, fields: np.ndarray, t: float, length: float) -> Stage:
    shift = 1 / (GAMMA * length)
    inner = solver.solve(t + GAMMA * length, shift, fields, fields[:, 0]).fields
    # Just short of the end, so that data which switches there is still read on this side.
    return solver.solve(t + length * (1 - 1e-8), shift, _onward(fields, inner), inner[:, 0])


def slabs(solver: ImplicitSolver, fields: np.ndarray, grid: np.ndarray) -> Iterator[tuple[Stage, Stage, float]]:
    """For each slab, the stages at its middle and end, and ∫ (the error in time that it adds)² over the body."""
    for t, length in zip(grid, np.diff(grid), strict=False):
        middle = _step(solver, fields, t, length / 2)
        end = _step(solver, middle.fields, t + length / 2, length / 2)
        u, shift = fields[:, 0], 1 / (GAMMA * length)
        inner = solver.mean(t + GAMMA * length, shift, u, middle.fields[:, 0])[0]
        whole = solver.mean(t + length * (1 - 1e-8), shift, _onward(u, inner), end.fields[:, 0])[0]
        added = end.fields[:, 0] - whole
        for stage in (middle, end):
            stage.fields[:, TIME] += added
            stage.fluxes[:, TIME] += solver.rows.fluxes(end.t, whole, added[:, None])[:, 1]
        fields = end.fields
        yield middle, end, float(solver.space.squares(added).sum())
