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
        from sklearn.cluster import KMeans

        centres = KMeans(count, n_init=1, random_state=candidates.seed).fit(candidates.scaled[top]).cluster_centers_
        return top[np.unique(KDTree(candidates.scaled[top]).query(centres)[1])]
