"""Noisy readings as further rows. They are few, so they are eliminated last, against the posterior of the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ..model.frame import Frame
from ..model.functionals import Functionals, stacked
from ..operators import u
from .posterior import Estimate, Posterior, View
from .queries import checked_points, functionals_of


class Sensors:
    """Readings `values` of the operator `of` at `points`, with independent Gaussian errors of std `noise`.

    With `weights` of shape (readings, points), each reading is that combination of the points instead, such as an
    average over a patch or a difference of two probes.
    """

    def __init__(
        self, points: ArrayLike, values: ArrayLike, noise: ArrayLike, of: Any = u, *, weights: ArrayLike | None = None
    ):
        self.points, self.of = np.asarray(points, dtype=float), of
        self.values = np.atleast_1d(np.asarray(values, dtype=float))
        self.weights = None if weights is None else np.atleast_2d(np.asarray(weights, dtype=float))
        if self.values.ndim != 1 or not len(self.values) or not np.isfinite(self.values).all():
            raise ValueError("The sensors' values must be a list of finite numbers. Drop readings that are missing.")
        spread = np.asarray(noise, dtype=float)
        if spread.shape not in ((), self.values.shape) or not (np.isfinite(spread) & (spread > 0)).all():
            raise ValueError("The sensors' noise is their std: give one positive number, or one for each reading.")
        self.noise = np.broadcast_to(spread, self.values.shape)

    def _rows(self, frame: Frame) -> tuple[Functionals, np.ndarray]:
        rows, offset = functionals_of(self.of, frame, checked_points(frame, self.points, True))
        shape = (len(self.values), len(rows))
        if self.weights is None and shape[0] == shape[1]:
            return rows, self.values - offset
        if self.weights is None or self.weights.shape != shape:
            raise ValueError(
                f"The sensors have {shape[0]} values and {shape[1]} points. "
                f"Give one value for each point, or weights of shape {shape}."
            )
        return stacked([rows.scaled(w).summed() for w in self.weights]), self.values - self.weights @ offset


@dataclass(frozen=True)
class Readings:
    rows: Functionals
    values: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, sensors: Sequence[Sensors], frame: Frame) -> Readings | None:
        if not sensors:
            return None
        rows, values = zip(*(each._rows(frame) for each in sensors), strict=True)
        return cls(stacked(rows), np.concatenate(values), np.concatenate([each.noise for each in sensors]))


class Informed:
    """A posterior's views, conditioned on the readings if there are any."""

    def __init__(self, posterior: Posterior, readings: Readings | None):
        self.posterior, self.readings = posterior, readings
        self.surprise = 0.0
        """The RMS of the readings' standardised departures from their prediction."""
        if readings:
            self._seen = posterior.view(readings.rows)
            covariance = self._seen.covariance(self._seen)
            variance = readings.noise**2 + 1e-13 * covariance.diagonal().max()
            self._lower = np.linalg.cholesky(covariance + np.diag(variance))
            self._news = solve_triangular(self._lower, readings.values - self._seen.columns[:, 0], lower=True)
            self.surprise = float(np.sqrt(np.mean(self._news**2)))

    def _gain(self, view: View) -> np.ndarray:
        return solve_triangular(self._lower, self._seen.covariance(view), lower=True)

    def mean(self, view: View) -> np.ndarray:
        return view.columns[:, 0] + (self._news @ self._gain(view) if self.readings else 0)

    def columns(self, view: View) -> np.ndarray:
        """The mean, and the modes as far as the readings leave them open."""
        if not self.readings:
            return view.columns
        seen = solve_triangular(self._lower, self._seen.columns[:, 1:], lower=True)
        left, ways = np.linalg.eigh(np.eye(seen.shape[1]) - seen.T @ seen)
        return np.column_stack([self.mean(view), view.columns[:, 1:] @ ways * np.sqrt(np.maximum(left, 0)) @ ways.T])

    def estimate(self, view: View) -> Estimate:
        explained = np.square(self._gain(view)).sum(axis=0) if self.readings else 0
        return Estimate(self.mean(view), np.sqrt(np.maximum(view.variance() - explained, 0)))

    def covariance(self, view: View, other: View) -> np.ndarray:
        return view.covariance(other) - (self._gain(view).T @ self._gain(other) if self.readings else 0)

    def draws(self, view: View, count: int, seed: int) -> np.ndarray:
        draws = view.draws(count, seed)
        if self.readings:
            noise = self.readings.noise[:, None] * np.random.default_rng([seed, 2]).normal(
                size=(len(self._news), count)
            )
            missed = self.readings.values[:, None] - self._seen.draws(count, seed) - noise
            draws += self._gain(view).T @ solve_triangular(self._lower, missed, lower=True)
        return draws

    def scalar(self, position: int, mean: float, std: float) -> View:
        """The view of the uncertain scalar that has this position among them, and this prior."""
        columns = np.zeros((1, self._seen.columns.shape[1] if self.readings else position + 2))
        columns[0, [0, position + 1]] = mean, std
        return View(columns)
