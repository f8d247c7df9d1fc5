"""Interpolating in time between the moments at which rows were conditioned on, and the error of doing so."""

import numpy as np
from numpy.polynomial import polynomial

MARGIN = 2.0


class Timeline:
    """A quadratic runs through the ends and middle of each slab.

    Its error is taken from the cubic through one more moment: the one before or the one after, whichever `values`
    (moments, ...) make the smoother, since the data may jump at either end.
    """

    def __init__(self, moments: np.ndarray, values: np.ndarray):
        self.steady, self.grid = len(moments) == 1, moments[::2]
        if self.steady:
            return
        own = 2 * np.arange(len(self.grid) - 1)[:, None] + np.arange(3)
        options = []
        for extra in (np.r_[3, own[1:, 0] - 1], np.r_[own[:-1, 2] + 1, own[-1, 0] - 1]):
            used = np.column_stack([own, extra])
            local = (moments[used] - self.grid[:-1, None]) / np.diff(self.grid)[:, None]
            leading = np.linalg.inv(polynomial.polyvander(local, 3))[:, 3]
            sizes = [np.linalg.norm(np.tensordot(w, values[rows], 1)) for w, rows in zip(leading, used, strict=True)]
            options.append((used, leading, np.array(sizes)[:, None]))
        earlier = options[0][2] < options[1][2]
        self.used, self.leading = (np.where(earlier, options[0][i], options[1][i]) for i in (0, 1))
        """For each slab: its four moments, and their weights in the cubic's leading coefficient."""

    def weights(self, t: np.ndarray, order: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each time: the moments used, their weights in this derivative, and their weights in its error."""
        if self.steady:
            return np.zeros((len(t), 1), dtype=int), np.ones((len(t), 1)), np.zeros((len(t), 1))
        slab = np.clip(np.searchsorted(self.grid, t) - 1, 0, len(self.grid) - 2)
        length = np.diff(self.grid)[slab]
        # In the slab's own time: its three Lagrange quadratics, and the cubic that vanishes at their nodes.
        shapes = polynomial.polyder(np.array([[1, 0, 0, 0], [-3, 4, -1, 0.5], [2, -4, 2, -1.5], [0, 0, 0, 1]]), order)
        values = (polynomial.polyval((t - self.grid[slab]) / length, shapes) / length**order).T
        return self.used[slab], values * [1, 1, 1, 0], MARGIN * values[:, 3:] * self.leading[slab]

    def misses(self, values: np.ndarray) -> list[np.ndarray]:
        """For each slab, the RMS over time of the error in `values`."""
        pairs = () if self.steady else zip(self.leading, self.used, strict=True)
        return [MARGIN / 840**0.5 * np.tensordot(weights, values[rows], 1) for weights, rows in pairs]
