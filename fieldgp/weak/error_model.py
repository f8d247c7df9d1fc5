"""The posterior of a round: the cubic solution, plus errors that are measured rather than assumed.

Four fields have an independent standard normal weight each:

- the *surplus*: the cubic solution less the quadratic one;
- the *softening*: how u would move if each piece yielded as far as its `defects` say that it should;
- the *data*: how it would move with what the fits of the coefficients have missed;
- the *time*: the difference from steps twice as long, carried forward.

Each crosses zero where the true error may not. So `UNSEEN` times their RMS over the body is added as a constant, and
`UNSEEN` times the surplus's RMS nearby, with the defects' own error there, as an independent weight on each function.
"""

import numpy as np

from .history import History
from .implicit import ERRORS
from .lookup import PieceLookup
from .posterior import WeakPosterior
from .regions import SOFT_FILL

UNSEEN = 0.5
SOUND_VOLUME = 1e-6
"""The relative error in the pieces' volume beyond which the skin is not taken to be closed."""


def _trouble(history: History) -> tuple[str | None, float]:
    """What went wrong that no column measures, and the relative error to assume for it."""
    solver = history.solver
    if solver.unsettled > 1e-4:
        return "the Gauss-Newton iteration for the nonlinear terms did not converge", min(1.0, 10 * solver.unsettled)
    if solver.unsolved > 10 * solver.solving.tolerance:
        return "the descent did not converge; try the direct solver", min(1.0, 3 * solver.unsolved)
    if (defect := solver.space.pieces.defect) > SOUND_VOLUME:
        cause = (
            f"the pieces miss the body's volume by a share of {defect:.1e}, as where its surface is open or cuts itself"
        )
        return cause, min(1.0, 3 * defect)
    return None, solver.unsolved


class ErrorModel:
    """`in_space` and `in_time` are mean squared errors; `slab_scores` say which slabs cause the latter."""

    def __init__(self, history: History, doubt: str | None):
        solver, lengths = history.solver, np.diff(history.moments)
        space, model, volume = solver.space, solver.model, solver.space.volumes.sum()
        share = (np.r_[lengths, 0] + np.r_[0, lengths]) / 2 / lengths.sum() if len(lengths) else np.ones(1)

        def mean_square(fields: np.ndarray) -> float:
            return sum(w * space.squares(field).sum() for w, field in zip(share, fields, strict=True)) / volume

        means = history.fields[:, :, 0]
        average = np.sum(space.integrals @ (share @ means)) / volume
        self.size = model.size(average, mean_square(means - average * space.one) ** 0.5)
        self.trouble, self.unknown = (doubt, 1.0) if doubt else _trouble(history)
        # The facets of a round shape may hold a little less than it does, and the pieces get a little extra stiffness.
        shape = abs(space.pieces.surface.measures.sum() / model.space.measure - 1) + 10 * SOFT_FILL
        constant = (self.unknown + shape) * self.size + 1e-12 * abs(average)

        *in_space, time = (mean_square(history.fields[:, :, column]) for column in ERRORS)
        floor = np.hypot(constant, UNSEEN * (sum(in_space) + time) ** 0.5)
        fields = np.concatenate(
            [history.fields, np.broadcast_to(floor * space.one[:, None], (*means.shape, 1))], axis=2
        )
        local = UNSEEN**2 * history.surplus + history.nearby
        spread = np.sqrt([space.around(each) for each in local])
        # The constant carries no flux of its own, so it takes the same share of that as of u.
        fluxes = np.concatenate([history.fluxes, history.fluxes[:, :, :1] * floor / self.size], axis=2)
        model.to_prior_mean(fields)
        model.to_prior_mean(fluxes)
        fluxes = np.pad(fluxes, [(0, 0), (0, 0), (0, 1)])
        self.posterior = WeakPosterior(
            PieceLookup.of(space), history.moments, fields, spread, fluxes, history.imbalances
        )

        slabs = 2 * lengths[::2] / lengths.sum() if len(lengths) else lengths
        between = slabs * [space.squares(miss).sum() / volume for miss in self.posterior.timeline.misses(means)]
        # An error made in a slab lasts a while, but one made in a short slab is soon damped.
        carried = np.array(history.added) * slabs**0.5
        self.slab_scores = between + carried * time / (carried.sum() or 1)
        self.in_time = (1 + UNSEEN**2) * time + between.sum()
        self.in_space = (1 + UNSEEN**2) * sum(in_space) + share @ np.square(spread) @ space.mass_diagonal / volume
        self.error = float((self.in_space + self.in_time + constant**2) ** 0.5 / self.size)
