"""The acquisitions that users choose between."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..geometry import thin
from ..inference.candidates import Candidates


@dataclass(frozen=True)
class LargestMisfit:
    """The candidates that account for the most error, kept apart by their exclusion radius. The default."""

    def __call__(self, candidates: Candidates, count: int) -> np.ndarray:
        order = np.argsort(-candidates.misfit, kind="stable")[: 12 * count]
        return order[thin(candidates.scaled[order], candidates.radius[order])[:count]]


@dataclass(frozen=True, kw_only=True)
class LargestVariance:
    """Keep the top `fraction` by posterior variance, group them by K-means, and take the one nearest each centre.

    Without `cluster`, simply take the top ones, which tend to crowd together.
    """

    fraction: float = 0.3
    cluster: bool = True

    def __post_init__(self) -> None:
        if not 0 < self.fraction <= 1:
            raise ValueError(f"LargestVariance has fraction = {self.fraction}. Give a number above 0 and at most 1.")

    def __call__(self, candidates: Candidates, count: int) -> np.ndarray:
        order = np.argsort(-candidates.variance, kind="stable")
        top = order[: max(count, round(self.fraction * len(order)))]
        if not self.cluster or len(top) <= count:
            return top[:count]
        points = candidates.scaled[top]
        return top[np.unique(KDTree(points).query(_k_means(points, count, candidates.seed))[1])]


def _k_means(points: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The centres. scikit-learn compares every point with every centre, so for many a tree finds the nearest."""
    if count * len(points) <= 10**6:
        from sklearn.cluster import KMeans

        return KMeans(count, n_init=1, random_state=seed).fit(points).cluster_centers_
    centres = points[KDTree(points, leafsize=1).indices[np.arange(count) * len(points) // count]]
    for _ in range(8):
        nearest = KDTree(centres).query(points)[1]
        sizes = np.bincount(nearest, minlength=count)[:, None]
        sums = np.column_stack([np.bincount(nearest, axis, count) for axis in points.T])
        centres = np.where(sizes, sums / np.maximum(sizes, 1), centres)
    return centres
