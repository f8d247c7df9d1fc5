"""What polynomials leave out at a point source, where u is infinite."""

from typing import NamedTuple

import numpy as np

from ..model.functionals import Functionals


class Poles(NamedTuple):
    """Within `radii` of the `places`, u goes on rising by `heights` times that of 1/r, or if `planar` of −ln r."""

    places: np.ndarray
    radii: np.ndarray
    heights: np.ndarray
    planar: np.ndarray

    def clear_of(self, points: np.ndarray) -> np.ndarray:
        """Which points lie beyond the cells round every pole."""
        return (np.linalg.norm(points[:, None] - self.places, axis=2) > 20 * self.radii).all(axis=1)

    def doubt(self, functionals: Functionals) -> np.ndarray:
        """The variance that they add to each functional."""
        total = np.zeros(len(functionals))
        for place, radius, height, planar in zip(*self, strict=True):
            near = np.clip(np.linalg.norm(functionals.points[:, :, : len(place)] - place, axis=2) / radius, 1e-30, 1)
            rise = height * (-np.log(near) if planar else 1 / near - 1)
            for index, weights in functionals.derivatives():
                total += np.abs(weights * rise / (near * radius) ** sum(index[: len(place)])).sum(axis=1)
        return total**2
