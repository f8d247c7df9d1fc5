"""Interpolating in time between the moments at which rows were conditioned on, and the error of doing so."""

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

MARGIN = 2.0
KINK = 0.4
"""How far a quadratic may miss a kink, over the leading coefficient of a cubic across it."""


class Timeline:
    """A quadratic runs through the ends and middle of each slab.

    Its error is taken from the cubic through one more moment: the one before or the one after, whichever `values`
    (moments, ...) make the smoother, since the data may jump at either end.
    """

    def __init__(self, moments: np.ndarray, values: np.ndarray):
        self.steady, self.grid = len(moments) == 1, moments[::2]
        if self.steady:
            self.used, self.leading = np.zeros((0, 4), dtype=int), np.zeros((0, 4))
            return
        own = 2 * np.arange(len(self.grid) - 1)[:, None] + np.arange(3)
        options = []
        for extra in (np.r_[3, own[1:, 0] - 1], np.r_[own[:-1, 2] + 1, own[-1, 0] - 1]):
            used = np.column_stack([own, extra])
            local = (moments[used] - self.grid[:-1, None]) / np.diff(self.grid)[:, None]
            leading = np.linalg.inv(polynomial.polyvander(local, 3))[:, 3]
            options.append((used, leading, np.linalg.norm(_combined(used, leading, values), axis=1, keepdims=True)))
        self._sides = options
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

    def misses(self, values: np.ndarray) -> np.ndarray:
        """For each slab, the RMS over time of the error in `values`."""
        return MARGIN / 840**0.5 * _combined(self.used, self.leading, values)

    def kinks(self, values: np.ndarray, jumps: np.ndarray, pauses: bool) -> np.ndarray:
        """For each slab, what a kink within it may add to the error. It shows in the two cubics, which then differ by
        more than the smoother one's size. A cubic that reaches across one of the data's `jumps` is taken as zero.
        Where u `pauses` to melt, two kinks can make the cubics agree, so half the rougher one counts at least."""
        broken = np.isin(self.grid, jumps)[:, None]
        broken[[0, -1]] = True
        (_, _, first), (_, _, second) = self._sides
        earlier, later = (_combined(used, leading, values) for used, leading, _ in self._sides)
        earlier, later = earlier * ~broken[:-1], later * ~broken[1:]
        size = 1.5 * np.linalg.norm(earlier - later, axis=1, keepdims=True)
        excess = 1 - np.minimum(np.minimum(first, second), size) / (size + 1e-300)
        options = np.array([excess * (earlier - later), *([earlier / 2, later / 2] if pauses else [])])
        return KINK * options[np.linalg.norm(options, axis=2).argmax(axis=0), np.arange(len(size))]


def _combined(used: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (
        sparse.csr_array((weights.ravel(), used.ravel(), 4 * np.arange(len(used) + 1)), (len(used), len(values)))
        @ values
    )
