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
        # Only the facets of those planes, their neighbours and their neighbours' can tell.
        around = plane >= 0
        for _ in range(3):
            touched = np.zeros(len(skin.vertices), dtype=bool)
            touched[skin.facets[around]] = True
            around = touched[skin.facets].any(axis=1) & (skin.outer < 0)
        plane[np.flatnonzero(around)[_strips(subset(skin, around))]] = -1
    return plane


def _strips(hull: Skin) -> np.ndarray:
    """The facets of flat patches that are only strips of a round side.

    Such a patch turns slightly, on opposite sides, into patches that turn on in the same way. It is at most twice as
    wide as their facets are, and has the tag of one of them: a face of its own in a CAD file is no strip.
    """
    k, patch = hull.facets.shape[1], flat_patches(hull)
    first, second = twins(side_ids(hull.facets))
    rows, beyond = np.r_[first, second], np.r_[second, first] // k
    turns = hull.normals[beyond] - hull.normals[rows // k]
    slight = (np.linalg.norm(turns, axis=1) < 2 * np.sin(_ROUND / 2)) & (patch[beyond] != patch[rows // k])
    rows, beyond, turns = rows[slight], beyond[slight], unit(turns[slight])
    ends, own, count = hull.vertices[sides(hull.facets)[rows]], patch[rows // k], patch.max() + 1
    lengths = np.linalg.norm(ends[:, 0] - ends[:, -1], axis=1) if k == 3 else np.ones(len(rows))

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(own, values, count)

    two_sided = np.linalg.norm([total(lengths * x) for x in turns.T], axis=0) < 0.7 * total(lengths)
    # A strip of width w and length l has the measure w l, and beside it lie 2 (k - 1) facets' worth of 2 w l.
    narrow = np.bincount(patch, hull.measures) <= (k - 1) * total(hull.measures[beyond])
    turns_on = total(lengths * two_sided[patch[beyond]]) > 0
    return (two_sided & narrow & turns_on & (total(hull.tag[beyond] == hull.tag[rows // k]) > 0))[patch]
