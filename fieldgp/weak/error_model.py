"""The posterior of a round: the cubic solution, plus errors that are measured rather than assumed.

Four fields have an independent standard normal weight each:

- `HALF` the *surplus*, which is the cubic solution less the quadratic one; or all of it with advection, since
  an unresolved layer spoils both alike;
- the *softening*: how u would move if each piece yielded as far as its `defects` say that it should;
- the *data*: how it would move with what the fits of the coefficients have missed;
- the *time*: the difference from steps twice as long, carried forward.

Each crosses zero where the true error may not. So `HALF` their RMS over the body is added as a constant, and `HALF`
the error that stays in the pieces nearby as an independent weight on each function.

A body that no value or film holds to a level keeps the heat that it is given, so there that constant is a wave.

Last, any one piece may be `SCATTER` times as far off as it seems. Such mistakes are independent, and go into the
constant. They cancel over the thousand small features of a real part, but not at the tip of a single crack. What a
melting front does to a piece is bounded, and is not multiplied.
"""

import numpy as np

from .defects import DEPTH, peak
from .history import History
from .implicit import ERRORS, SURPLUS
from .poles import Poles
from .regions import SOFT_FILL, Spot
from .space import Space
from .timeline import Timeline

HALF, SCATTER = 0.5, 4.0
ITERATION, ENTHALPY = 3e-8, 1e-5
"""About the relative errors that a nonlinear iteration ends with, and of integrating a capacity over u."""
SOUND_VOLUME = 1e-6
"""The relative error in the pieces' volume beyond which the skin is not taken to be closed."""


def _wave(space: Space) -> np.ndarray:
    """Two fields that average to zero, and whose squares add up to about one: a cosine and a sine along the body."""
    along = space.around(space.centres[:, np.ptp(space.centres, axis=0).argmax()])[: space.sizes[1]]
    hats, volumes = np.argsort(along), space.integrals.sum(axis=0) * space.one
    phases, shares = np.zeros(space.size), volumes[hats] / volumes.sum()
    phases[hats] = 2 * np.pi * (np.cumsum(shares) - shares / 2)
    waves = np.column_stack([np.cos(phases), np.sin(phases)])
    return space.one[:, None] * (waves - volumes @ waves / volumes.sum())


def _amplified(growths: list[float]) -> np.ndarray:
    """For each slab: the most by which the later ones multiply the square of an error that it adds."""
    logs = np.cumsum(np.log(np.array(growths) + 1e-300))
    return np.exp(np.minimum(np.maximum.accumulate(logs[::-1])[::-1] - logs, 200))


def _trouble(history: History) -> tuple[str | None, float]:
    """What went wrong that no column measures, and the relative error to assume for it."""
    solver, newton = history.solver, history.solver.newton
    if newton.failure:
        return newton.failure, 1.0
    if solver.space.pieces.defect > SOUND_VOLUME:
        cause, defect = solver.space.pieces.fault(history.fluxes[:, :, 0], SOUND_VOLUME)
        return cause, min(1.0, 3 * max(defect, newton.unsolved, newton.stalled))
    if newton.unsolved > 10 * solver.solving.tolerance:
        return "the descent did not converge; try the direct solver", min(1.0, 3 * newton.unsolved)
    least = ENTHALPY if solver.model.enthalpy else ITERATION * solver.model.nonlinear
    return None, newton.unsolved + newton.stalled + least


def _poles(history: History) -> Poles | None:
    rows, space = history.solver.rows, history.solver.space
    if not rows.model.poles or space.dim == 1:
        return None
    sources = [terms for terms in rows.terms if isinstance(terms.region, Spot)]
    places, times = np.array(rows.model.poles), history.moments if rows.model.span else [None]
    radii = DEPTH * space.cell_sizes[[terms.region.piece[0] for terms in sources]]
    heights = [max((peak(rows, terms, t, history.last.u)[0] for t in times), key=abs) for terms in sources]
    on_axis = rows.model.space.axisymmetric & (places[:, 0] < radii)
    return Poles(places, radii, 4 * np.array(heights), (space.dim == 2) & ~on_axis)


class ErrorModel:
    """`in_space` and `in_time` are mean squared errors. `blame` says which pieces cause the one, and
    `slab_scores` which slabs the other."""

    def __init__(self, history: History, doubt: str | None):
        self.history, solver, lengths = history, history.solver, np.diff(history.moments)
        space, model, volume = solver.space, solver.model, solver.space.volumes.sum()
        share = (np.r_[lengths, 0] + np.r_[0, lengths]) / 2 / lengths.sum() if len(lengths) else np.ones(1)

        def mean_square(fields: np.ndarray) -> float:
            return share @ space.squares_of(fields).sum(axis=1) / volume

        means = history.fields[:, :, 0]
        average = np.sum(space.integrals @ (share @ means)) / volume
        self.size = model.size(average, mean_square(means - average * space.one) ** 0.5)
        self.trouble, self.unknown = (doubt, 1.0) if doubt else _trouble(history)
        constant = (self.unknown + 10 * SOFT_FILL) * self.size + 1e-12 * abs(average)

        fields, fluxes = (each.copy() for each in (history.fields, history.fluxes))
        for each in (fields, fluxes):
            each[:, :, SURPLUS] *= 1 if model.law.advection else HALF
        *in_space, time = (mean_square(fields[:, :, column]) for column in ERRORS)
        surplus = space.squares_of(fields[:, :, SURPLUS])
        local = HALF**2 * (surplus / space.volumes + history.nearby)
        spread = np.sqrt([space.around(each) for each in local])
        scatter = (1 if model.enthalpy else SCATTER) ** 2 * share @ np.square(history.causes).sum(axis=1)
        # More points cannot mend the facets, so they count in the std but not against the tolerance.
        facets = space.pieces.surface.faceting * self.size
        floor = (HALF**2 * (sum(in_space) + time) + scatter + constant**2 + facets**2) ** 0.5
        self.floor, modes = floor, floor * space.floor(means[0], self.size)[:, None]
        if model.span and solver.is_closed:
            # The heat that it holds is off only as far as the fields' own is, so the rest of the floor must hold none.
            offsets = fields[:, :, SURPLUS:].mT @ space.integrals.sum(axis=0) / volume
            offset = min((share @ np.square(offsets).sum(axis=1) + constant**2 + facets**2) ** 0.5, floor)
            modes = np.column_stack([offset * space.one, (floor**2 - offset**2) ** 0.5 * _wave(space)])
        # The floor carries no flux of its own, so it takes the same share of that as of u.
        carried = np.zeros((*fluxes.shape[:2], modes.shape[1]))
        carried[:, :, 0] = fluxes[:, :, 0] * floor / self.size
        fields = np.concatenate([fields, np.broadcast_to(modes, (len(fields), *modes.shape))], axis=2)
        fluxes = np.concatenate([fluxes, carried], axis=2)
        fields = solver.completed(fields)
        model.to_prior_mean(fields)
        model.to_prior_mean(fluxes)
        fluxes = np.pad(fluxes, [(0, 0), (0, 0), (0, 1)])
        timeline, kinks = Timeline(history.moments, means), np.zeros((0, space.size))
        if model.span:
            jumps = model.features.jumps[0] if model.features.jumps else lengths[:0]
            kinks = timeline.kinks(means, jumps, bool(model.enthalpy))
            fields, fluxes = (np.pad(each, [(0, 0), (0, 0), (0, 1)]) for each in (fields, fluxes))
            fields[1::2, :, -1] = kinks
        self.posterior = solver.posterior(history.moments, fields, spread, fluxes, history.imbalances)
        self.posterior.poles = _poles(history)

        slabs = 2 * lengths[::2] / lengths.sum() if len(lengths) else lengths
        # The allowance for kinks is a bound, which few points reach. Half of it counts against the tolerance.
        between = slabs * (space.squares_of(timeline.misses(means)) + space.squares_of(kinks) / 8).sum(axis=1) / volume
        # An error made in a slab lasts a while, but one made in a short slab is soon damped.
        carried = np.array(history.added) * slabs**0.5 * _amplified(history.growths)
        self.slab_scores = between + carried * time / (carried.sum() or 1)
        self.in_time = (1 + HALF**2) * time + between.sum()
        coherent, causes = (1 + HALF**2) * sum(in_space) + scatter, share @ history.causes
        self.in_space = coherent + share @ np.square(spread) @ space.mass_diagonal / volume
        self.blame = causes * coherent / (causes.sum() or 1) + share @ (surplus / 2 + local * space.volumes) / volume
        self.error = float((self.in_space + self.in_time + constant**2) ** 0.5 / self.size)
        if self.unknown >= 1:
            self.error = 1.0
