"""The posterior of a round: the cubic solution, plus errors that are measured rather than assumed.

Four fields have an independent standard normal weight each:

- `HALF` the *surplus*, which is the cubic solution less the quadratic one; or all of it with advection, since
  an unresolved layer spoils both alike;
- the *softening*: how u would move if each piece yielded as far as its `defects` say that it should;
- the *data*: how it would move with what the fits of the coefficients have missed;
- the *time*: the difference from steps twice as long, carried forward.

Each crosses zero where the true error may not. So `HALF` their RMS over the body is added as a constant, and `HALF`
the error that stays in the pieces nearby as an independent weight on each function.

Last, any one piece may be `SCATTER` times as far off as it seems. Such mistakes are independent, and go into the
constant. They cancel over the thousand small features of a real part, but not at the tip of a single crack.
"""

import numpy as np

from .history import History
from .implicit import ERRORS, SURPLUS
from .lookup import PieceLookup
from .posterior import WeakPosterior
from .regions import SOFT_FILL

HALF, SCATTER = 0.5, 4.0
SOUND_VOLUME = 1e-6
"""The relative error in the pieces' volume beyond which the skin is not taken to be closed."""


def _trouble(history: History) -> tuple[str | None, float]:
    """What went wrong that no column measures, and the relative error to assume for it."""
    solver = history.solver
    if (defect := solver.space.pieces.defect) > SOUND_VOLUME:
        cause = (
            f"the pieces miss the body's volume by a share of {defect:.1e}, as where its surface is open or cuts itself"
        )
        return cause, min(1.0, 3 * max(defect, solver.unsolved, solver.unsettled))
    if solver.unsettled > 1e-4:
        return "the Gauss-Newton iteration for the nonlinear terms did not converge", min(1.0, 10 * solver.unsettled)
    if solver.unsolved > 10 * solver.solving.tolerance:
        return "the descent did not converge; try the direct solver", min(1.0, 3 * solver.unsolved)
    return None, solver.unsolved


class ErrorModel:
    """`in_space` and `in_time` are mean squared errors. `blame` says which pieces cause the one, and
    `slab_scores` which slabs the other."""

    def __init__(self, history: History, doubt: str | None):
        self.history, solver, lengths = history, history.solver, np.diff(history.moments)
        space, model, volume = solver.space, solver.model, solver.space.volumes.sum()
        share = (np.r_[lengths, 0] + np.r_[0, lengths]) / 2 / lengths.sum() if len(lengths) else np.ones(1)

        def mean_square(fields: np.ndarray) -> float:
            return sum(w * space.squares(field).sum() for w, field in zip(share, fields, strict=True)) / volume

        means = history.fields[:, :, 0]
        average = np.sum(space.integrals @ (share @ means)) / volume
        self.size = model.size(average, mean_square(means - average * space.one) ** 0.5)
        self.trouble, self.unknown = (doubt, 1.0) if doubt else _trouble(history)
        constant = (self.unknown + 10 * SOFT_FILL) * self.size + 1e-12 * abs(average)

        fields, fluxes = (np.pad(each, [(0, 0), (0, 0), (0, 1)]) for each in (history.fields, history.fluxes))
        for each in (fields, fluxes):
            each[:, :, SURPLUS - 1] *= 1 if model.law.advection else HALF
        *in_space, time = (mean_square(fields[:, :, column - 1]) for column in ERRORS)
        surplus = np.array([space.squares(field) for field in fields[:, :, SURPLUS - 1]])
        local = HALF**2 * (surplus / space.volumes + history.nearby)
        spread = np.sqrt([space.around(each) for each in local])
        scatter = SCATTER**2 * share @ np.square(history.causes).sum(axis=1)
        # More points cannot mend the facets, so they count in the std but not against the tolerance.
        facets = space.pieces.surface.faceting * self.size
        floor = (HALF**2 * (sum(in_space) + time) + scatter + constant**2 + facets**2) ** 0.5
        # The constant carries no flux of its own, so it takes the same share of that as of u.
        fields[:, :, -1], fluxes[:, :, -1] = floor * space.one, fluxes[:, :, 0] * floor / self.size
        model.to_prior_mean(fields)
        model.to_prior_mean(fluxes)
        lookup, fluxes = PieceLookup.of(space), np.pad(fluxes, [(0, 0), (0, 0), (0, 1)])
        self.posterior = WeakPosterior(lookup, history.moments, fields, spread, fluxes, history.imbalances)

        slabs = 2 * lengths[::2] / lengths.sum() if len(lengths) else lengths
        between = slabs * [space.squares(miss).sum() / volume for miss in self.posterior.timeline.misses(means)]
        # An error made in a slab lasts a while, but one made in a short slab is soon damped.
        carried = np.array(history.added) * slabs**0.5
        self.slab_scores = between + carried * time / (carried.sum() or 1)
        self.in_time = (1 + HALF**2) * time + between.sum()
        coherent, causes = (1 + HALF**2) * sum(in_space) + scatter, share @ history.causes
        self.in_space = coherent + share @ np.square(spread) @ space.mass_diagonal / volume
        self.blame = causes * coherent / (causes.sum() or 1) + share @ (surplus / 2 + local * space.volumes) / volume
        self.error = float((self.in_space + self.in_time + constant**2) ** 0.5 / self.size)
