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
    """`sizes` and `floors` are those of each field, and `weights` those of the error columns.

    `in_space` and `in_time` are the squares of relative errors, summed over the fields. `indicator` says which pieces
    cause the one, and `slab_indicator` which slabs the other. A few unresolved pieces cause the share `concentrated` of
    the first.
    """

    def __init__(self, history: History, doubt: str | None):
        self.history, self._space = history, history.stages.space
        space, lengths, means = self._space, np.diff(history.moments), history.columns[:, :, 0]
        self._shares = (np.r_[lengths, 0] + np.r_[0, lengths]) / 2 / lengths.sum() if len(lengths) else np.ones(1)
        self._volume, calibration = space.volumes.sum(), history.stages.physics.calibration
        averages = space.averages((self._shares @ means)[:, None])[0] @ space.volumes / self._volume
        spreads = np.sqrt(self._mean(space.squares_of(means - space.uniform(averages))))
        self.sizes = history.stages.physics.sizes(averages, spreads)
        self.trouble, self.unknown = (doubt, 1.0) if doubt else terms.unmeasured(history)

        squares = [space.squares_of(history.columns[:, :, column]) for column in ERRORS]
        mean_squares = np.array([self._mean(square) for square in squares])
        relative = np.sqrt(mean_squares @ self.sizes**-2.0)
        self.weights = terms.weights(calibration, relative[SURPLUS])
        weighted = np.square(self.weights[:, None]) * mean_squares
        measured, carried = weighted[:TIME].sum(axis=0), weighted[TIME]
        scatter = self._shares @ terms.scatter(history.causes, history.stages.form)
        coherent = measured + terms.coherent_floor(measured) + scatter
        unknown = np.square((self.unknown + terms.ROUND_OFF) * self.sizes + 1e-12 * space.by_field @ np.abs(averages))
        unmendable = unknown + np.square(terms.faceting(space) * self.sizes)
        self.floors = np.sqrt(terms.coherent_floor(measured + carried) + scatter + unmendable)

        surplus = self.weights[SURPLUS] ** 2 * squares[SURPLUS]
        local = terms.local_variance(space, surplus, history.nearby)
        own = self._own_variance(local, coherent)
        spread = np.sqrt(own + space.around(terms.across(history.last)).ravel())
        timeline = Timeline(history.moments, means)
        kinks = terms.kinks(history, timeline) if len(lengths) else np.zeros((0, space.size))
        gains = terms.gains(calibration, relative[SURPLUS], relative[SOFTENING])
        self.posterior = self._posterior(gains, coherent, unmendable, spread, kinks)

        independent = space.mass_diagonal @ (self._shares @ own).reshape(-1, space.components) / self._volume
        self.in_space = self._relative(coherent + space.by_field @ independent)
        unresolved = (self.weights[SURPLUS] ** 2 - calibration.surplus**2) * mean_squares[SURPLUS]
        self.concentrated = self._relative(scatter + unresolved + terms.coherent_floor(unresolved)) / (
            self.in_space or 1
        )
        self.indicator = self._by_piece(coherent, surplus / 2 + local * space.volumes)
        self.slab_indicator, between = self._by_slab(timeline, kinks, self._relative(carried))
        self.in_time = self._relative(carried + terms.coherent_floor(carried)) + between
        self.error = 1.0 if self.unknown >= 1 else (self.in_space + self.in_time + self._relative(unknown)) ** 0.5

    def _relative(self, mean_squares: np.ndarray) -> float:
        """The sum over the fields."""
        return float(mean_squares @ self.sizes**-2.0)

    def _own_variance(self, local: np.ndarray, coherent: np.ndarray) -> np.ndarray:
        """As (moments, unknowns): that of each one's own weight. A field's variance is shared by its components."""
        space = self._space
        shared = (local + terms.sideways(space, coherent)[:, None]) / np.array(space.field_sizes)[:, None]
        return np.array([space.around(variance[space.field_of]).ravel() for variance in shared])

    def _by_piece(self, coherent: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Each piece's part of the squared error in space: of the `coherent` one by what it causes, and its own `local`
        integrals (moments, fields, pieces)."""
        causes, nearby = np.tensordot(self._shares, self.history.causes, 1), np.tensordot(self._shares, local, 1)
        shares = causes / (causes.sum(axis=1, keepdims=True) + 1e-300)
        return self.sizes**-2.0 @ (coherent[:, None] * shares + nearby / self._volume)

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
        self, gains: np.ndarray, coherent: np.ndarray, unmendable: np.ndarray, spread: np.ndarray, kinks: np.ndarray
    ) -> WeakPosterior:
        history, space, model = self.history, self._space, self.history.stages.model
        columns, fluxes = history.columns.copy(), history.fluxes.copy()
        for table in (columns, fluxes):
            table[:, :, 0] += table[:, :, SURPLUS:] @ gains
            table[:, :, SURPLUS:] *= self.weights
        floors, have = self._floor_modes(columns, unmendable), columns.shape[2]
        more = floors.shape[1] + bool(model.span)
        columns, fluxes = np.pad(columns, [(0, 0), (0, 0), (0, more)]), np.pad(fluxes, [(0, 0), (0, 0), (0, more + 1)])
        columns[:, :, have : have + floors.shape[1]] = floors
        # A floor carries no flux of its own, so it takes the same share of that as of u.
        shares = np.tile(space.by_field.T * self.floors / self.sizes, (fluxes.shape[1] // space.components, 1))
        fluxes[:, :, have : have + len(self.floors)] = fluxes[:, :, :1] * shares
        fluxes[:, :, -1] = terms.sideways_flux(history, np.sqrt(coherent) / self.sizes)
        columns[1::2, :, -1] = kinks
        columns = with_imposed(history, columns)
        model.to_prior_mean(columns)
        model.to_prior_mean(fluxes)
        spread = np.pad(spread, [(0, 0), (0, columns.shape[1] - space.size)])
        arrays = history.moments, columns, spread, fluxes, history.imbalances
        density, sources = terms.gradient_density(history), terms.point_sources(history)
        record = history.stages.physics.record()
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
