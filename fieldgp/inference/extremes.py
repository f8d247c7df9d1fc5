"""The greatest value of a field over a part of the body: where it lies, and how far off it may be."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ..model.subdomains import Subdomain
from .posterior import Estimate

STARTS, RIVALS = 12, 3
BAND = 2.0
"""If u is within this many std of its mean everywhere, the same holds for its greatest value."""


class Extreme(Estimate):
    """The `mean` and `std` of a greatest or least value. `place` is the point in space at which the mean takes it."""

    place: np.ndarray

    def __repr__(self) -> str:
        return f"Extreme(mean={self.mean!r}, std={self.std!r}, place={self.place.tolist()})"


def contenders(part: Subdomain, seeds: np.ndarray, field: Callable[[np.ndarray], Estimate]) -> np.ndarray:
    """Where the field's mean is greatest, and then a few other points at which the true field could be.

    The `seeds` lie densely wherever the field has fine detail.
    """
    points, found = part.nearest(np.vstack([part.spread(), seeds]))
    points = np.unique(points[found], axis=0)
    mean, std = field(points)
    gaps, near = KDTree(points).query(points, np.arange(1, min(len(points), 3 + 3 * points.shape[1]) + 1))
    peaks = np.flatnonzero(mean >= mean[near].max(axis=1))
    peaks = peaks[np.argsort(-mean[peaks], kind="stable")[:STARTS]]
    tops = _climbed(part, points[peaks], mean[peaks], 2 * gaps[peaks, -1], field)
    points, (mean, std) = np.vstack([tops, points]), np.hstack([field(tops), [mean, std]])
    chosen, reach = [mean.argmax()], np.maximum(mean + BAND * std - mean.max(), 0)
    chosen.append(reach.argmax())
    for _ in range(RIVALS):
        chosen.append(np.argmax(reach * KDTree(points[chosen]).query(points)[0]))
    return points[[index for index in dict.fromkeys(chosen) if index == chosen[0] or reach[index] > 0]]


def _climbed(
    part: Subdomain, points: np.ndarray, values: np.ndarray, radii: np.ndarray, field: Callable[[np.ndarray], Estimate]
) -> np.ndarray:
    """Each point moves to the best of a cloud around it, which shrinks unless that move was long."""
    rng, dim, least = np.random.default_rng(0), points.shape[1], 1e-5 * radii
    for _ in range(40):
        if not len(live := np.flatnonzero(radii > least)):
            break
        steps = rng.uniform(-1, 1, (8 * dim, dim))
        cloud, found = part.nearest((points[live, None] + radii[live, None, None] * steps).reshape(-1, dim))
        heights = np.where(found, field(cloud).mean, -np.inf).reshape(len(live), -1)
        best, higher = heights.argmax(axis=1) + len(steps) * np.arange(len(live)), heights.max(axis=1) > values[live]
        moves = higher * np.abs(cloud[best] - points[live]).max(axis=1)
        radii[live] *= np.where(moves > 0.6 * radii[live], 0.9, 0.4)
        points[live[higher]], values[live[higher]] = cloud[best[higher]], heights.max(axis=1)[higher]
    return points


def extreme(points: np.ndarray, there: Estimate, sign: int) -> Extreme:
    """From u at the `contenders` of sign × u. The band reaches as far as that of any of them does."""
    heights = sign * there.mean
    result = Extreme(float(there.mean[0]), float(np.max(there.std + (heights - heights[0]) / BAND)))
    result.place = points[0]
    return result
