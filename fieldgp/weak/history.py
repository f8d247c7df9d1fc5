"""Running the stages of one round, and keeping what they measure."""

import numpy as np

from . import indicator
from .implicit import ImplicitSolver, Stage
from .time import propagators, stepping


class History:
    """Arrays run first over the `moments`: the ends and middles of the slabs, or the one moment of a steady solve.

    `fields` holds a stage's columns and `fluxes` theirs by tag. For each piece, `nearby` is that of its `Defects`, and
    `causes` that of `indicator` in the last sampled slab.
    `added` and `growths` are those of each `Slab`.
    """

    def __init__(self, solver: ImplicitSolver, grid: np.ndarray | None, guess: np.ndarray | None):
        self.solver, space = solver, solver.space
        self.added: list[float] = []
        self.growths: list[float] = []
        if grid is None:
            self.grid, self.moments, self.last = grid, np.zeros(1), solver.steady(guess)
            kept = [_kept(self.last, indicator.causes(space, self.last))]
        else:
            kept = self._march(grid)
        self.fields, self.nearby, self.causes, self.fluxes, self.imbalances = map(np.array, zip(*kept, strict=True))
        sources = solver.rows.sources(self.last.t, self.last.u)
        self.throughput = np.abs(self.fluxes[:, :, 0]).sum(axis=1).max() + np.abs(sources).sum()

    def _march(self, grid: np.ndarray) -> list[tuple]:
        steady = self.solver.steady(None, grid[0]) if self.solver.model.starts_steady else None
        start, space, starts, kept = steady.fields if steady else self.solver.initial(), self.solver.space, [], []
        for slab in (propagators if propagators.suits(self.solver) else stepping).slabs(self.solver, start, grid):
            if slab.sampled:
                causes = indicator.causes(space, slab.end)
            kept += [_kept(slab.middle, causes), _kept(slab.end, causes)]
            starts.append(slab.start)
            self.added.append(slab.added)
            self.growths.append(slab.growth)
            self.last = slab.end
        self.grid = np.r_[starts, grid[-1]]
        self.moments = np.sort(np.r_[self.grid, self.grid[:-1] + np.diff(self.grid) / 2])
        if steady:
            return [_kept(steady, indicator.causes(space, steady)), *kept]
        # No row is imposed at the start itself, so its flux is that of the first moment after.
        return [(start, 0 * causes, 0 * causes, kept[0][3], 0.0), *kept]


def _kept(stage: Stage, causes: np.ndarray) -> tuple:
    return stage.fields, stage.defects.nearby, causes, stage.fluxes, stage.imbalance
