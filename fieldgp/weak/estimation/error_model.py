"""The posterior of a round: the cubic solution, plus errors that are measured rather than assumed.

Four columns have an independent standard normal weight each:

- the *surplus*, which is the cubic solution less the quadratic one;
- the *softening*: how u would move if each piece yielded as far as its residuals say that it should;
- the *data*: how it would move with what the fits of the coefficients have missed;
- the *time*: the difference from steps twice as long, carried forward.

To these come a *floor* for each field, with one weight for the whole body, and an independent weight on each function.
`error_terms` has the formulas.
"""

import numpy as np

from ..analyses.history import History
from ..analyses.stages import ERRORS, SOFTENING, SURPLUS, TIME
from ..posterior import WeakPosterior
from ..space import basis
from ..space.lookup import PieceLookup
from ..space.polynomials import raised
from ..space.timeline import Timeline
from . import error_terms as terms

KINKS_REACHED = 1 / 8
"""The allowance for kinks is a bound, which few points reach. This share of its square counts against the tolerance."""


class ErrorModel:
    """`sizes` and `floors` are those of each field, and `weights` those of the error columns. `in_space` and `in_time`
    are the squares of relative errors, summed over the fields, and the share of the first that a few unresolved pieces
    cause is `concentrated`. `indicator` says
    which pieces cause the one, and `slab_indicator` which slabs the other."""

    def __init__(self, history: History, doubt: str | None):
        self.history, self._space, form = history, history.stages.space, history.stages.form
        space, lengths = self._space, np.diff(history.moments)
        self._shares = (np.r_[lengths, 0] + np.r_[0, lengths]) / 2 / lengths.sum() if len(lengths) else np.ones(1)
        self._volume, means = space.volumes.sum(), history.columns[:, :, 0]
        averages = space.averages((self._shares @ means)[:, None])[0] @ space.volumes / self._volume
        spreads = np.sqrt(self._mean(space.squares_of(means - space.uniform(averages))))
        self.sizes = history.stages.physics.sizes(averages, spreads)
        self.trouble, self.unknown = (doubt, 1.0) if doubt else terms.unmeasured(history)

        squares, calibration = (
            [space.squares_of(history.columns[:, :, j]) for j in ERRORS],
            history.stages.physics.calibration,
        )
        surplus, softening = (
            float(np.linalg.norm(np.sqrt(self._mean(squares[j])) / self.sizes)) for j in (SURPLUS, SOFTENING)
        )
        self.weights, gains = terms.weights(calibration, surplus), terms.gains(calibration, surplus, softening)
        columns, fluxes = history.columns.copy(), history.fluxes.copy()
        for table in (columns, fluxes):
            table[:, :, 0] += table[:, :, SURPLUS:] @ gains
            table[:, :, SURPLUS:] *= self.weights
        squares = [weight**2 * square for weight, square in zip(self.weights, squares, strict=True)]

        measured, in_time = np.sum([self._mean(square) for square in squares[:TIME]], axis=0), self._mean(squares[TIME])
        scatter = self._shares @ terms.scatter(history.causes, form)
        unknown = np.square((self.unknown + terms.ROUND_OFF) * self.sizes + 1e-12 * space.by_field @ np.abs(averages))
        unmendable = unknown + np.square(terms.faceting(space) * self.sizes)
        coherent = measured + terms.coherent_floor(measured) + scatter
        self.floors = np.sqrt(terms.coherent_floor(measured + in_time) + scatter + unmendable)
        local = terms.local_variance(space, squares[SURPLUS], history.nearby)
        variances = local + terms.sideways(space, coherent)[:, None]
        spread = np.sqrt(
            [(space.around(variance) / space.field_sizes)[:, space.field_of].ravel() for variance in variances]
        )

        timeline = Timeline(history.moments, means)
        kinks = terms.kinks(history, timeline) if len(lengths) else np.zeros((0, space.size))
        self.posterior = self._posterior(columns, fluxes, self._floor_modes(columns, unmendable), spread, kinks)

        weights = self.sizes**-2.0
        independent = space.by_field @ (space.mass_diagonal @ (self._shares @ spread**2).reshape(-1, space.components))
        unresolved = (self.weights[SURPLUS] ** 2 - calibration.surplus**2) * surplus**2
        self.in_space = float(weights @ (coherent + independent / self._volume))
        self.concentrated = float(weights @ scatter + unresolved + terms.coherent_floor(unresolved)) / (
            self.in_space or 1
        )
        causes, nearby = (
            np.tensordot(self._shares, part, 1)
            for part in (history.causes, squares[SURPLUS] / 2 + local * space.volumes)
        )
        causes /= causes.sum(axis=1, keepdims=True) + 1e-300
        self.indicator = (weights * coherent) @ causes + weights @ nearby / self._volume
        self.slab_indicator, between = self._by_slab(timeline, kinks, float(weights @ in_time))
        self.in_time = float(weights @ (in_time + terms.coherent_floor(in_time))) + between
        self.error = 1.0 if self.unknown >= 1 else float(np.sqrt(self.in_space + self.in_time + weights @ unknown))

    def _mean(self, squares: np.ndarray) -> np.ndarray:
        """For each field, from integrals (moments, fields, pieces)."""
        return self._shares @ squares.sum(axis=2) / self._volume

    def _floor_modes(self, columns: np.ndarray, unmendable: np.ndarray) -> np.ndarray:
        """As (unknowns, modes). A closed body's heat is off only as far as that of the error columns is, so the rest of
        its floor must hold none, and is a wave."""
        space = self._space
        if not terms.is_closed(self.history):
            return self.floors * terms.floor_shapes(space, columns[0, :, 0], self.sizes)
        offsets = columns[:, :, SURPLUS:].mT @ space.integrals.sum(axis=0) / self._volume
        offset = np.minimum(np.sqrt(self._shares @ np.square(offsets).sum(axis=1) + unmendable), self.floors)
        return np.column_stack([offset * space.one, np.sqrt(self.floors**2 - offset**2) * terms.waves(space)])

    def _posterior(
        self, columns: np.ndarray, fluxes: np.ndarray, floors: np.ndarray, spread: np.ndarray, kinks: np.ndarray
    ) -> WeakPosterior:
        history, space, model = self.history, self._space, self.history.stages.model
        density, have = terms.gradient_density(history), columns.shape[2]
        more = floors.shape[1] + bool(model.span)
        columns, fluxes = np.pad(columns, [(0, 0), (0, 0), (0, more)]), np.pad(fluxes, [(0, 0), (0, 0), (0, more + 1)])
        columns[:, :, have : have + floors.shape[1]] = floors
        # A floor carries no flux of its own, so it takes the same share of that as of u.
        shares = np.tile(space.by_field.T * self.floors / self.sizes, (fluxes.shape[1] // space.components, 1))
        fluxes[:, :, have : have + len(self.floors)] = fluxes[:, :, :1] * shares
        columns[1::2, :, -1] = kinks
        columns = with_imposed(history, columns)
        model.to_prior_mean(columns)
        model.to_prior_mean(fluxes)
        spread = np.pad(spread, [(0, 0), (0, columns.shape[1] - space.size)])
        arrays = history.moments, columns, spread, fluxes, history.imbalances
        record, sources = history.stages.physics.record(), terms.point_sources(history)
        return WeakPosterior(PieceLookup.of(space), space.field_sizes, *arrays, density, sources, record)

    def _by_slab(self, timeline: Timeline, kinks: np.ndarray, carried: float) -> tuple[np.ndarray, float]:
        """Each slab's part of the squared error in time, of which the steps cause `carried`; and the sum of what
        interpolating within the slabs causes."""
        history, space, weights = self.history, self._space, self.sizes**-2.0
        if timeline.steady:
            return np.zeros(0), 0.0
        lengths = np.diff(timeline.grid) / np.ptp(timeline.grid)
        squares = space.squares_of(timeline.misses(history.columns[:, :, 0])) + KINKS_REACHED * space.squares_of(kinks)
        between = lengths * (squares.sum(axis=2) @ weights) / self._volume
        # An error made in a slab lasts a while, but one made in a short slab is soon damped.
        added = np.array(history.added) @ weights * np.sqrt(lengths) * terms.amplified(history.growths)
        return between + added * carried / (added.sum() or 1), float(between.sum())


def with_imposed(history: History, columns: np.ndarray) -> np.ndarray:
    """The columns, followed by the scalars of any imposed flux as further unknowns: F on each piece for each of
    them."""
    rows, space = history.stages.rows, history.stages.space
    if not rows.form.imposed:
        return columns
    table = basis.from_monomials(space.dim, space.degree)
    local = (raised(rows.imposed_scalars[space.finder[1]], len(table)) @ table).mT
    imposed = np.pad(local.reshape(1, -1, local.shape[3]), [(0, 0), (0, 0), (0, columns.shape[2] - local.shape[3])])
    return np.hstack([columns, imposed])
