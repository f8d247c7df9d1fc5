"""Running the stages of one round, and keeping what they measure."""

from collections.abc import Iterator

import numpy as np

from . import indicator
from .implicit import SURPLUS, ImplicitSolver, Stage
from .time import stepping


class History:
    """Arrays run first over the `moments`: the ends and middles of the slabs, or the one moment of a steady solve.

    `fields` holds a stage's columns and `fluxes` theirs by tag. `surplus` and `nearby` are, for each piece, the mean
    squares of the surplus and of the error that its defects cause in it.
    """

    def __init__(self, solver: ImplicitSolver, grid: np.ndarray | None, guess: np.ndarray):
        self.solver, space = solver, solver.space
        self.moments = np.zeros(1) if grid is None else np.sort(np.r_[grid, grid[:-1] + np.diff(grid) / 2])
        count = len(self.moments)
        self.fields = np.zeros((count, space.size, solver.columns))
        self.surplus, self.nearby = np.zeros((2, count, len(space.dofs)))
        self.fluxes = np.zeros((count, len(solver.model.space.tags), solver.columns))
        self.imbalances, self._blame = np.zeros(count), np.zeros(len(space.dofs))
        self.added: list[float] = []
        """For each slab, ∫ (the error in time that it adds)² over the body."""
        stages = self._march(grid) if grid is not None else [solver.solve(None, 0.0, self.fields[0], guess)]
        for i, stage in enumerate(stages, start=int(grid is not None)):
            self.fields[i], self.nearby[i], self.imbalances[i] = stage.fields, stage.defects.nearby, stage.imbalance
            self.fluxes[i] = stage.fluxes
            self.last = stage
        self.surplus[:] = [space.squares(fields[:, SURPLUS]) / space.volumes for fields in self.fields]
        # No row is imposed at the start itself, so its flux is that of the first moment after.
        self.fluxes[0] = self.fluxes[min(1, count - 1)]
        loads = solver.rows.loads(self.last.t, self.last.fields[:, 0])
        sources = np.abs(loads.columns[:, 0] @ space.one - loads.inflow[:, 0].sum())
        self.throughput = np.abs(self.fluxes[:, :, 0]).sum(axis=1).max() + sources

    def _march(self, grid: np.ndarray) -> Iterator[Stage]:
        self.fields[0] = start = self.solver.initial()
        for length, (middle, end, added) in zip(np.diff(grid), stepping.slabs(self.solver, start, grid), strict=True):
            self.added.append(added)
            self._blame += length * indicator.blame(self.solver.space, end)
            yield from (middle, end)

    def blame(self) -> np.ndarray:
        """Each piece's share of the squared error in space, up to a common factor."""
        return self._blame if self.added else indicator.blame(self.solver.space, self.last)
