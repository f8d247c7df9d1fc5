"""Averages over the boundary by quadrature, for posteriors that keep no exact integrals of their own."""

import numpy as np

from ..geometry import Geometry
from ..model.coordinates import at_time
from ..model.functionals import pointwise
from .posterior import Posterior, View

QUADRATURE = 3000


def boundary_average(posterior: Posterior, space: Geometry, tags: np.ndarray, t: float | None) -> View:
    """The difference from a coarser rule counts in its std."""
    views = []
    for seed, count in enumerate((QUADRATURE, QUADRATURE // 3)):
        sample, weights = space.boundary_quadrature(count // 6 ** max(3 - space.dim, 0), on=tags, seed=seed)
        points = at_time(sample.points, t)
        views.append(posterior.view(pointwise(points, {(0,) * points.shape[1]: weights / weights.sum()}).summed()))
    views[0].doubt = float(views[0].columns[0, 0] - views[1].columns[0, 0]) ** 2
    return views[0]
