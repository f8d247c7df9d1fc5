"""Finding the piece that holds a point, from as little as need be kept of the cut."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from ..base import Geometry
from ..topology import spread
from .cells import Cells
from .pieces import Pieces, find


class Finder:
    """Pieces are numbered by their ascending `group`, which is cell × materials + material.

    Where a group has several, the skin of piece p is kept: the fragments `corners[start[p]:start[p + 1]]`.
    """

    def __init__(self, body: Geometry, cells: Cells, group: np.ndarray, start: np.ndarray, corners: np.ndarray):
        self.body, self.cells, self.group, self.start, self.corners = body, cells, group, start, corners
        self.cell, self.material = np.divmod(group, len(body.materials))

    @classmethod
    def of(cls, pieces: Pieces) -> tuple["Finder", np.ndarray]:
        """The finder, and the number that `pieces` has for each of its own."""
        body = pieces.surface.body
        group = pieces.cell * len(body.materials) + pieces.material
        order = np.argsort(group, kind="stable")
        counts = np.pad(np.diff(pieces.start), (0, len(group) - pieces.cut)) * (np.bincount(group)[group] > 1)
        owner, index = spread(counts[order])
        corners = pieces.corners[pieces.start[order[owner]] + index]
        return cls(body, pieces.cells, group[order], np.r_[0, np.cumsum(counts[order])], corners), order

    def arrays(self) -> dict[str, np.ndarray]:
        own = {"piece_group": self.group, "piece_start": self.start, "piece_skin": self.corners}
        return own | {"points": self.cells.points, "simplices": self.cells.simplices.astype(np.int32)}

    @classmethod
    def from_arrays(cls, body: Geometry, arrays: Mapping[str, np.ndarray]) -> "Finder":
        cells = Cells(arrays["points"], arrays["simplices"])
        return cls(body, cells, arrays["piece_group"], arrays["piece_start"], arrays["piece_skin"])

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's piece and local coordinates. One that is outside moves onto the body's surface."""
        body, skin, points = self.body, self.body.skin, points.copy()
        material = body.material_at(points)
        piece = self._find(points, material)
        if len(lost := np.flatnonzero(piece < 0)):
            _, facet, nearest = skin.closest(points[lost])
            inward = 1e-9 * body.diameter * skin.normals[facet]
            piece[lost] = self._find(nearest - inward, skin.inner[facet])
            nearest = nearest if body.exact is None else body.exact.project(nearest, skin.normals[facet])[0]
            points[lost] = np.where(material[lost, None] < 0, nearest, points[lost])
        if len(lost := np.flatnonzero(piece < 0)):  # only where the skin is not sound
            centres = self.cells.points[self.cells.simplices[self.cell]].mean(axis=1)
            piece[lost] = KDTree(centres).query(points[lost])[1]
        return piece, self.cells.local(self.cell[piece], points)

    def _find(self, points: np.ndarray, material: np.ndarray) -> np.ndarray:
        cell = self.cells.locate(points)
        wanted = np.where(material < 0, -1, cell * len(self.body.materials) + material)
        return find(self.group, self.start, self.corners, wanted, self.cells.local(cell, points))
