"""Places where a round offers to add points. An acquisition is any function (candidates, count) -> indices."""

from collections.abc import Callable
from functools import cached_property

import numpy as np


class Candidates:
    """Places where a point could be added.

    `points` are in the user's coordinates, and `scaled` in those in which distances are judged. `radius` is the
    room that each needs there; none is that near an existing point. `misfit` is each one's share of the estimated
    squared error, up to a common factor, and `variance` the posterior variance of u, or for collocation that needs
    all its points, of the row that would be added.
    """

    def __init__(
        self,
        points: np.ndarray,
        scaled: np.ndarray,
        radius: np.ndarray,
        misfit: np.ndarray,
        variance: Callable[[np.ndarray], np.ndarray],
        seed: int,
        into_body: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ):
        self.scaled, self.radius, self.misfit, self.seed = scaled, radius, misfit, seed
        self._places, self._variance, self._into_body = points, variance, into_body

    @cached_property
    def points(self) -> np.ndarray:
        return self._into_body(self._places)

    @cached_property
    def variance(self) -> np.ndarray:
        return self._variance(self.points)


Acquisition = Callable[[Candidates, int], np.ndarray]


def acquire(acquisition: Acquisition, candidates: Candidates, count: int) -> np.ndarray:
    available = len(candidates.scaled)
    if not (count and available):
        return np.zeros(0, dtype=int)
    chosen = np.asarray(acquisition(candidates, min(count, available)))
    if chosen.ndim != 1 or chosen.dtype.kind not in "iu" or ((chosen < 0) | (chosen >= available)).any():
        raise ValueError(f"The acquisition must return a list of indices below {available}, but returned {chosen!r}.")
    return np.unique(chosen)
