"""Parts of a body that a quantity ranges over: some of its materials, or some pieces of its boundary."""

import numpy as np

from ..geometry import Geometry
from ..geometry.skin import subset
from ..geometry.topology import resolution, unit

SAMPLES = 2048


class Subdomain:
    """The boundary pieces `tags`, or else these `materials`, or else the whole body."""

    def __init__(self, space: Geometry, materials: tuple[int, ...] | None = None, tags: np.ndarray | None = None):
        self.space, self.materials, self.tags = space, materials or tuple(range(len(space.materials))), tags
        if space.dim <= 3:
            skin = space.skin if tags is None else space.walls
            behind, before = np.isin(skin.inner, self.materials), np.isin(skin.outer, self.materials)
            own = behind != before if tags is None else np.isin(skin.tag, tags)
            self._skin, self._normals = subset(skin, own), (np.where(behind, 1, -1)[:, None] * skin.normals)[own]

    def spread(self) -> np.ndarray:
        """Points in and around it, for `nearest`."""
        space = self.space
        points = space.sample_interior(SAMPLES) if self.tags is None else space.sample_boundary(SAMPLES, self.tags)[0]
        if space.dim > 3:
            return points
        corners, centres = self._skin.vertices, self._skin.centres
        around = np.random.default_rng(0).uniform(corners.min(axis=0), corners.max(axis=0), (SAMPLES // 4, space.dim))
        return np.vstack([points, around, *(each[:: 1 + len(each) // SAMPLES] for each in (corners, centres))])

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its nearest point to each of these, and whether one was found."""
        if self.space.dim > 3:
            return self._on_box(points), np.ones(len(points), dtype=bool)
        if self.tags is not None:
            return self._on_skin(points), np.ones(len(points), dtype=bool)
        points, inside = points.copy(), self._holds(points)
        points[~inside] = self._on_skin(points[~inside])
        inside[~inside] = self._holds(points[~inside]) | (len(self.space.materials) == 1)
        return points, inside

    def _holds(self, points: np.ndarray) -> np.ndarray:
        return np.isin(self.space.material_at(points), self.materials)

    def _on_skin(self, points: np.ndarray) -> np.ndarray:
        space, (_, facet, found) = self.space, self._skin.closest(points)
        if space.exact is not None and (outer := np.isin(self._skin.tag[facet], range(len(space.tags)))).any():
            found[outer] = space.exact.project(found[outer], self._normals[facet[outer]])[0]
        if len(space.materials) == 1:
            return found
        # u may jump between materials, so the point must lie clearly on this side, even at a facet's edge.
        along = unit(self._skin.centres[facet] - found)
        return found + resolution(space.bounds, 2e-10) * (3 * along - self._normals[facet])

    def _on_box(self, points: np.ndarray) -> np.ndarray:
        """Beyond three dimensions a body is a box, whose tags are the lower and upper end of each axis in turn."""
        bounds, points = self.space.bounds, np.clip(points, *self.space.bounds)
        if self.tags is not None:
            axis, end = np.divmod(self.tags, 2)
            face = np.abs(points[:, axis] - bounds[end, axis]).argmin(axis=1)
            points[np.arange(len(points)), axis[face]] = bounds[end, axis][face]
        return points
