"""Running the stages of one round, and keeping what they measure."""

from collections.abc import Iterator

import numpy as np

from . import indicator
from .implicit import ImplicitSolver, Stage
from .time import stepping


class History:
    """Arrays run first over the `moments`: the ends and middles of the slabs, or the one moment of a steady solve.

    `fields` holds a stage's columns and `fluxes` theirs by tag. For each piece, `nearby` is that of its `Defects`, and
    `causes` that of `indicator`.
    """

    def __init__(self, solver: ImplicitSolver, grid: np.ndarray | None, guess: np.ndarray):
        self.solver, space = solver, solver.space
        self.moments = np.zeros(1) if grid is None else np.sort(np.r_[grid, grid[:-1] + np.diff(grid) / 2])
        count = len(self.moments)
        self.fields, self.imbalances = np.zeros((count, space.size, solver.columns)), np.zeros(count)
        self.nearby, self.causes = np.zeros((2, count, len(space.dofs)))
        self.fluxes = np.zeros((count, len(solver.model.space.tags), solver.columns))
        self.added: list[float] = []
        """For each slab, ∫ (the error in time that it adds)² over the body."""
        stages = self._march(grid) if grid is not None else [solver.solve(None, 0.0, self.fields[0], guess)]
        for i, stage in enumerate(stages, start=int(grid is not None)):
            self.fields[i], self.nearby[i], self.imbalances[i] = stage.fields, stage.defects.nearby, stage.imbalance
            self.fluxes[i], self.last = stage.fluxes, stage
            if i % 2 == 0:
                self.causes[max(i - 1, 0) : i + 1] = indicator.causes(space, stage)
        # No row is imposed at the start itself, so its flux is that of the first moment after.
        self.fluxes[0] = self.fluxes[min(1, count - 1)]
        sources = solver.rows.sources(self.last.t, self.last.fields[:, 0])
        self.throughput = np.abs(self.fluxes[:, :, 0]).sum(axis=1).max() + np.abs(sources).sum()

    def _march(self, grid: np.ndarray) -> Iterator[Stage]:
        self.fields[0] = start = self.solver.initial()
        for middle, end, added in stepping.slabs(self.solver, start, grid):
            self.added.append(added)
            yield from (middle, end)
