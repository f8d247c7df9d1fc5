"""How the polygons of skin in each cell hang together. Those that share edges form a sheet, which parts the cell."""

import numpy as np

from ..topology import area_vectors, components, dots, spread, unique_rows
from . import rays
from .cells import Cells
from .clipping import clip
from .surface import Surface

_HUB = np.array([0.2171, 0.2837, 0.2393])
"""The local coordinates of a point inside a cell that lines up with nothing."""


class Sheets:
    """Polygon p is what `cell[p]` holds of `wall[p]`, and `back[p]` the same of an interface's other wall, or -1.

    Polygons are ordered by their `group`, which is cell × materials + material. They are tiled by fragments, with
    the local coordinates `corners`, the polygon `owner` and the measure `areas`.
    """

    def __init__(self, surface: Surface, cells: Cells):
        self._surface, self._cells, self._polygons = surface, cells, clip(surface.skin, cells)
        polygons = self._polygons
        shared = np.flatnonzero(surface.back[polygons.facet] >= 0)
        source = np.r_[np.arange(len(polygons.cell)), shared]
        wall = np.r_[polygons.facet, surface.back[polygons.facet[shared]]]
        group = polygons.cell[source] * len(surface.measures) + surface.material[wall]
        order = np.argsort(group * len(surface.facet) + wall)
        source, self.wall, self.group = source[order], wall[order], group[order]
        self.cell, self._keys = polygons.cell[source], self.group * len(surface.facet) + self.wall
        self.back = self._find(self.cell, surface.back[self.wall])
        self.corners, self.owner = polygons.fans(source)
        self.areas = np.ones(len(self.owner))
        if cells.dim > 1:
            spans = area_vectors(cells.vectors(self.cell[self.owner], self.corners - self.corners[:, :1]))
            self.areas = np.sqrt(dots(spans, spans)) + 1e-150

        sizes = np.diff(polygons.start)[source] * (cells.dim > 1)
        self._polygon, index = spread(sizes)
        begin = polygons.start[source][self._polygon]
        self._from, self._to = begin + index, begin + (index + 1) % sizes[self._polygon]
        self._label = polygons.label[self._from]
        own = self._polygon[self._label < 0]
        mate = surface.mates[self.wall[own], -1 - self._label[self._label < 0]]
        self._joints = own, self._find(self.cell[own], mate)

    def _find(self, cell: np.ndarray, wall: np.ndarray) -> np.ndarray:
        """The polygon of each wall in each cell, or -1."""
        surface = self._surface
        keys = (cell * len(surface.measures) + surface.material[wall]) * len(surface.facet) + wall
        place = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where((self._keys[place] == keys) & (wall >= 0), place, -1)

    def open_groups(self) -> np.ndarray:
        """The groups in which some polygon ends in a crack."""
        own, other = self._joints
        return np.unique(self.group[own[other < 0]])

    def across_faces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each polygon that reaches a face of its cell, that face, and the polygon beyond it; each pair once."""
        polygon, face = self._polygon[self._label >= 0], self._label[self._label >= 0]
        there = self._cells.neighbours[self.cell[polygon], face]
        polygon, face, there = (each[there > self.cell[polygon]] for each in (polygon, face, there))
        other = self._find(there, self.wall[polygon])
        return polygon[other >= 0], face[other >= 0], other[other >= 0]

    def pieces(self, undivided: np.ndarray) -> np.ndarray:
        """For each polygon, the number of the piece that it bounds, ascending with the group.

        Sheets bound the same piece if they lie on the same side of every sheet. The parity of crossings on the way
        to one hub tells the sides, and a random code for each sheet makes one number of them all.
        """
        own, other = self._joints
        sheet = components(len(self.wall), own[other >= 0], other[other >= 0])
        count, of_fragment = sheet.max() + 1, sheet[self.owner]
        group, largest = np.zeros(count, dtype=np.int64), np.zeros(count)
        group[sheet] = self.group
        np.maximum.at(largest, of_fragment, self.areas)
        fragment, widest = np.zeros(count, dtype=np.int64), np.flatnonzero(self.areas == largest[of_fragment])
        fragment[of_fragment[widest]] = widest

        asked = np.flatnonzero((np.bincount(group)[group] > 1) & ~np.isin(group, undivided))
        codes, fragment = np.random.default_rng(0).integers(1, 1 << 62, count), fragment[asked]
        origins, polygon = self.corners[fragment].mean(axis=1), self.owner[fragment]
        ways = _HUB[: self._cells.dim] - origins
        first, last = (np.searchsorted(self.group[self.owner], group[asked], side) for side in ("left", "right"))
        sides = np.zeros(count, dtype=np.int64)
        sides[asked] = rays.cast(self.corners, codes[of_fragment], first, last, fragment, origins, ways)[1]
        # A ray starts just behind its own fragment.
        heading = self._cells.vectors(self.cell[polygon], ways[:, None])[:, 0]
        sides[asked] ^= codes[asked] * (dots(heading, self._surface.normals[self.wall[polygon]]) > 0)
        return unique_rows(np.column_stack([group, np.unique(sides, return_inverse=True)[1]]))[1][sheet]

    def lids(self) -> tuple[np.ndarray, np.ndarray]:
        """Simplices on face 0, turned like the polygons that they belong to, and those polygons.

        They fan out from corner 1 to where the skin meets that face. In 3D more of them close the fan along the edge
        between corners 2 and 3, from corner 2 to where the skin meets that edge.
        """
        dim, on = self._cells.dim, self._label == 0
        polygon, corners = self._polygon[on], self._polygons.corners
        a, b = corners[self._from[on], 1:], corners[self._to[on], 1:]
        first, second = (np.broadcast_to(np.eye(dim)[min(i, dim - 1)], a.shape) for i in (0, 1))
        if dim < 3:
            begins = (self._to[on] > self._from[on])[:, None, None]
            return np.where(begins, np.stack([first, a], axis=1), np.stack([a, first], axis=1))[:, :dim], polygon
        at_a, at_b = a[:, 0] == 0, b[:, 0] == 0
        lids = [(first, b, a), (first[at_b], second[at_b], b[at_b]), (first[at_a], a[at_a], second[at_a])]
        return np.concatenate([np.stack(lid, axis=1) for lid in lids]), np.r_[polygon, polygon[at_b], polygon[at_a]]
