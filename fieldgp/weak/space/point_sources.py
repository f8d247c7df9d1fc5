"""What polynomials leave out at a point source, where u is infinite."""

from typing import NamedTuple

import numpy as np

from ...model.functionals import Functionals

REACH = 20
"""A point this many radii from a source lies beyond the cells round it."""


class PointSources(NamedTuple):
    """Within `radii` of the `places`, those `components` of u go on rising by `heights` times the rise of 1/r, or if
    `planar` of −ln r."""

    places: np.ndarray
    radii: np.ndarray
    heights: np.ndarray
    planar: np.ndarray
    components: np.ndarray

    def of(self, component: int) -> "PointSources":
        return PointSources(*(array[self.components == component] for array in self))

    def clear_of(self, points: np.ndarray) -> np.ndarray:
        """Which points lie beyond the cells round every source."""
        return (np.linalg.norm(points[:, None] - self.places, axis=2) > REACH * self.radii).all(axis=1)

    def variance(self, functionals: Functionals, components: np.ndarray) -> np.ndarray:
        """What they add to that of each functional, whose atoms read these components."""
        total = np.zeros(len(functionals))
        for place, radius, height, planar, component in zip(*self, strict=True):
            near = np.clip(np.linalg.norm(functionals.points[:, :, : len(place)] - place, axis=2) / radius, 1e-30, 1)
            rise = height * (-np.log(near) if planar else 1 / near - 1) * (components == component)
            for index, weights in functionals.derivatives():
                total += np.abs(weights * rise / (near * radius) ** sum(index[: len(place)])).sum(axis=1)
        return total**2
