"""Scaling the measured errors into the modes of a posterior, and summing them into the estimated error."""

import numpy as np

from ..inference.posterior import rms
from .assessment import OF_GAP, OF_SHAPE
from .history import History
from .posterior import WeakPosterior
from .stages import SHAPE, SPACE, TIME, Stages

# The std's parts, as multiples of what was measured. docs/error-bars.md gives the reasons.
LEAST_GAIN, MOST_GAIN = 2.0, 8.0
LOCAL, ENVELOPE, OF_TIME, FLOOR = 0.5, 0.4, 0.8, 0.6


def observed_gain(old: np.ndarray, new: np.ndarray, gain: float) -> float:
    """How much further the mean moved between two rounds than their error columns foretold, with a margin.

    `old` and `new` are the rounds' columns at the same points; `gain` is the old round's.
    """
    change = new - old
    foretold = rms(change[:, SPACE]) + OF_SHAPE * rms(old[:, SHAPE]) + rms(change[:, TIME])
    if foretold <= 1e-10 * rms(old[:, 0]):
        return gain
    return float(np.clip(1.4 * rms(change[:, 0]) / foretold, max(LEAST_GAIN, 0.75 * gain), MOST_GAIN))


def _trouble(stages: Stages) -> tuple[str | None, float]:
    """What went wrong that no column measures, and the relative error to assume for it."""
    layout = stages.layout
    for boundary in stages.model.boundaries:
        if not np.isin(boundary.tags, layout.tags).any():
            return f"the boundary under {boundary.condition} is too small or thin for any point to reach", 1.0
    if stages.unsettled > 1e-4:
        return "the Gauss-Newton iteration for the nonlinear terms did not converge", min(1.0, 10 * stages.unsettled)
    if layout.defect > 1e-4:
        cause = f"{layout.defect:.2%} of the surface could not be followed, as where it touches or cuts itself"
        return cause, min(1.0, 3 * layout.defect)
    return None, 1e-12


class Calibration:
    """`in_space` and `in_time` are mean squared errors; `slab_scores` say which slabs cause the latter."""

    def __init__(self, history: History, gain: float):
        stages, lengths = history.stages, np.diff(history.moments)
        cells, model, volume = stages.cells, stages.model, stages.cells.measures.sum()
        share = (np.r_[lengths, 0] + np.r_[0, lengths]) / 2 / lengths.sum() if len(lengths) else np.ones(1)

        def mean_square(fields: np.ndarray) -> float:
            return sum(w * cells.squares(field).sum() for w, field in zip(share, fields, strict=True)) / volume

        means = history.fields[:, :, 0]
        average = share @ means @ cells.integrals() / volume
        self.size = model.size(average, mean_square(means - average * cells.one) ** 0.5)
        self.trouble, self.unknown = _trouble(stages)
        constant = self.unknown * self.size + 1e-13 * abs(average)
        scale = np.r_[np.ones(stages.columns - 3), gain, OF_SHAPE, OF_TIME, ENVELOPE * gain]
        fields = np.empty((*means.shape, len(scale) + 1))
        np.multiply(history.fields, scale, out=fields[:, :, :-1])
        spread = np.hypot(LOCAL * gain * history.spread[:, :, 0], OF_GAP * history.spread[:, :, 1])
        space, shape, time, envelope = (mean_square(fields[:, :, column]) for column in range(-5, -1))
        floor = FLOOR * (space + time) ** 0.5
        fields[:, :, -1] = cells.one * np.hypot(constant, floor * ~stages.values.fixed)

        # The envelope and the constant carry no flux of their own, so they take the same share of it as of u.
        fluxes = history.fluxes[:, :, :-1] * scale[:-1]
        floors = fluxes[:, :, :1] * np.array([envelope**0.5 / self.size, self.unknown + floor / self.size])
        fluxes = np.concatenate([fluxes, floors, history.fluxes[:, :, -1:]], axis=2)
        model.to_prior_mean(fields)
        model.to_prior_mean(fluxes)
        self.posterior = WeakPosterior(cells, history.moments, fields, spread, fluxes, history.imbalances)

        slabs = 2 * lengths[::2] / lengths.sum() if len(lengths) else lengths
        between = slabs * [cells.squares(miss).sum() / volume for miss in self.posterior.timeline.misses(means)]
        # An error made in a slab lasts a while, but one made in a short slab is soon damped.
        carried = np.array(history.added) * slabs**0.5
        self.slab_scores = between + carried * time / (carried.sum() or 1)
        self.in_time = (1 + FLOOR**2) * time + between.sum()
        self.in_space = (
            (1 + FLOOR**2) * space + shape + envelope + share @ np.square(spread) @ cells.mass_diagonal / volume
        )
        self.error = float((self.in_space + self.in_time + constant**2) ** 0.5 / self.size)
