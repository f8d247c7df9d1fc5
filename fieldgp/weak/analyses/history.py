"""Running the stages of one round, and keeping what they measure."""

import numpy as np

from . import propagators, sensitivity, stepping
from .stages import Stage, Stages


class History:
    """Arrays run first over the `moments`: the ends and middles of the slabs, or the one moment of a steady solve.

    `columns` holds a stage's, and `fluxes` theirs. For each field and piece, `nearby` is that of its `Residuals`, and
    `causes` that of `sensitivity` in the last sampled slab. `added` and `growths` are those of each `Slab`.
    `throughput` is all that flows, for each field.
    """

    def __init__(self, stages: Stages, grid: np.ndarray | None, guess: np.ndarray | None):
        self.stages, space = stages, stages.space
        self.added: list[np.ndarray] = []
        self.growths: list[float] = []
        if grid is None:
            self.grid, self.moments, self.last = grid, np.zeros(1), stages.steady(guess)
            kept = [_kept(self.last, sensitivity.causes(self.last, stages.physics.calibration))]
        else:
            kept = self._march(grid)
        self.columns, self.nearby, self.causes, self.fluxes, self.imbalances = map(np.array, zip(*kept, strict=True))
        flows = np.abs(self.fluxes[:, :, 0]).reshape(len(kept), -1, space.components).sum(axis=1).max(axis=0)
        self.throughput = space.by_field @ (flows + stages.rows.applied(self.last.t, self.last.u))

    def _march(self, grid: np.ndarray) -> list[tuple]:
        calibration = self.stages.physics.calibration
        steady = self.stages.steady(None, grid[0]) if self.stages.model.starts_steady else None
        start, starts, kept = steady.columns if steady else self.stages.initial(), [], []
        for slab in (propagators if propagators.suits(self.stages) else stepping).slabs(self.stages, start, grid):
            if slab.sampled:
                causes = sensitivity.causes(slab.end, calibration)
            kept += [_kept(slab.middle, causes), _kept(slab.end, causes)]
            starts.append(slab.start)
            self.added.append(slab.added)
            self.growths.append(slab.growth)
            self.last = slab.end
        self.grid = np.r_[starts, grid[-1]]
        self.moments = np.sort(np.r_[self.grid, self.grid[:-1] + np.diff(self.grid) / 2])
        if steady:
            return [_kept(steady, sensitivity.causes(steady, calibration)), *kept]
        # No row is imposed at the start itself, so its flux is that of the first moment after.
        return [(start, 0 * causes, 0 * causes, kept[0][3], 0 * kept[0][4]), *kept]


def _kept(stage: Stage, causes: np.ndarray) -> tuple:
    return stage.columns, stage.residuals.nearby, causes, stage.fluxes, stage.imbalance
