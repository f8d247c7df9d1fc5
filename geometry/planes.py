"""The faces that lie in a body's bounding planes, and so are named xmin ... zmax."""

import numpy as np

from .naming import flat_patches
from .skin import Skin, subset
from .topology import resolution, side_ids, sides, twins, unit

_ROUND = np.radians(25)
"""Equal facets that turn by less than this, as 15 or more do round a circle, stand for a round side."""


def plane_names(dim: int) -> list[str]:
    axes = list("xyz"[:dim]) if dim <= 3 else [f"x{i + 1}" for i in range(dim)]
    return [axis + end for axis in axes for end in ("min", "max")]


def planes_of(skin: Skin, bounds: np.ndarray) -> np.ndarray:
    """For each facet the bounding plane that it lies in, as an index into `plane_names`, or -1."""
    corners = skin.vertices[skin.facets.T]
    low, high = corners.min(axis=0), corners.max(axis=0)
    slack = np.minimum(resolution(bounds, 1e-6), 1e-3 * np.ptp(bounds, axis=0))
    level = np.abs(skin.normals) > 1 - 1e-7
    level |= high - low <= 1e-6 * slack
    plane = np.full(len(low), -1)
    for end, gap in enumerate([high - bounds[0], bounds[1] - low]):
        facet, axis = np.nonzero((gap <= slack) & level)
        plane[facet] = 2 * axis + end
    if skin.facets.shape[1] > 1 and (plane >= 0).any():
        # A look at the neighbours alone clears most bodies, and is much quicker on a large one.
        outer, touched = skin.outer < 0, np.zeros(len(skin.vertices), dtype=bool)
        touched[skin.facets[plane >= 0]] = True
        around = touched[skin.facets].any(axis=1) & outer
        if around.any() and (_Patches(subset(skin, around)).between_turns & (plane[around] >= 0)).any():
            plane[np.flatnonzero(outer)[_Patches(subset(skin, outer)).strips]] = -1
    return plane


class _Patches:
    """The flat patches of a hull, and the edges at which each turns slightly into another."""

    def __init__(self, hull: Skin):
        self._hull, self._patch, k = hull, flat_patches(hull), hull.facets.shape[1]
        first, second = twins(side_ids(hull.facets))
        rows, beyond = np.r_[first, second], np.r_[second, first] // k
        turns = hull.normals[beyond] - hull.normals[rows // k]
        slight = np.linalg.norm(turns, axis=1) < 2 * np.sin(_ROUND / 2)
        slight &= self._patch[beyond] != self._patch[rows // k]
        self._own = rows[slight] // k
        self._beyond = beyond[slight]
        ends = hull.vertices[sides(hull.facets)[rows[slight]]]
        self._lengths = np.linalg.norm(ends[:, 0] - ends[:, -1], axis=1) if k == 3 else np.ones(len(ends))
        self.between_turns = np.linalg.norm(
            [self._along(x) for x in unit(turns[slight]).T], axis=0
        ) < 0.7 * self._along(1)
        """For each facet, whether its patch turns on opposite sides. The turns then cancel; at a corner they leave
        1/√2 of their sum."""

    def _along(self, values: np.ndarray | float) -> np.ndarray:
        """For each facet, the integral of a value along the edges at which its patch turns."""
        return np.bincount(self._patch[self._own], self._lengths * values, self._patch.max() + 1)[self._patch]

    @property
    def strips(self) -> np.ndarray:
        """The facets of patches that are only strips of a round side.

        Such a patch lies between turns, as its neighbours do. It is at most twice as wide as they are, and has the tag
        of one of them: a face of its own in a CAD file is no strip.
        """
        hull, rims = self._hull, self._along(1)
        widths = 2 * np.bincount(self._patch, hull.measures)[self._patch] / np.where(rims > 0, rims, np.inf)
        narrow = widths * rims <= 2 * self._along(widths[self._beyond])
        turns_on = self._along(self.between_turns[self._beyond]) > 0
        return self.between_turns & narrow & turns_on & (self._along(hull.tag[self._own] == hull.tag[self._beyond]) > 0)
