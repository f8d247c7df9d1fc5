"""The skin of the pieces, in the parts that one condition or one neighbouring piece governs."""

import numpy as np

from ..topology import unique_rows
from . import monomials, rays
from .pieces import Pieces, on_fragments


class Patches:
    """Patch p bounds `piece[p]`, and is part of one of the body's sides, `tag[p]`. On an interface it lies against
    the patch `partner[p]` of another material. Only the sides among `tags` are taken.

    If the body is axisymmetric, `areas` and moments are those of the revolution, and `spans` those of the section.
    """

    def __init__(self, pieces: Pieces, tags: np.ndarray):
        self.pieces, surface = pieces, pieces.surface
        tag = surface.side[pieces.wall]
        chosen = np.flatnonzero(np.isin(tag, tags))
        first, patch = unique_rows(np.column_stack([pieces.piece[chosen], pieces.beyond[chosen], tag[chosen]]))
        self.piece, beyond, self.tag = (each[chosen[first]] for each in (pieces.piece, pieces.beyond, tag))
        keys, mirrored = (a * (pieces.cut + 1) + b for a, b in ((self.piece, beyond), (beyond, self.piece)))
        self.partner = np.where(beyond >= 0, np.searchsorted(keys, mirrored), -1)

        order = np.argsort(patch, kind="stable")
        self._patch, self._start = patch[order], np.searchsorted(patch[order], np.arange(len(first) + 1))
        self._corners, self._wall = pieces.corners[chosen[order]], pieces.wall[chosen[order]]
        self._fragments, self._areas = chosen[order], pieces.areas[chosen[order]]
        self.areas = self.spans = np.bincount(self._patch, self._areas, len(first)) * surface.stretch[self.tag]
        if surface.body.axisymmetric:
            self.areas = self.moments(0)[:, 0]

    def _summed(self, weights: np.ndarray, degree: int) -> np.ndarray:
        def sums(degree: int) -> np.ndarray:
            return monomials.summed_averages(self._corners, weights, self._patch, len(self.piece), degree)

        return self.pieces.revolved(sums, self.piece, degree)

    def moments(self, degree: int) -> np.ndarray:
        """∫ of each monomial up to this degree over each patch."""
        weights = (self._areas * self.pieces.surface.stretch[self.tag[self._patch]])[:, None]
        return self._summed(weights, degree)[:, 0]

    def normal_moments(self, degree: int) -> np.ndarray:
        """∫ of the outward normal times each monomial, as (patches, dim, monomials)."""
        weights = self._areas[:, None] * self.pieces.surface.normals[self._wall]
        return self._summed(weights, degree)

    def fragments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Simplices that tile the patches: their corners in space, their outward normals, and the patch of each."""
        corners = self.pieces.cells.place(self.pieces.cell[self.piece[self._patch]], self._corners)
        return corners, self.pieces.surface.normals[self._wall], self._patch

    def sample(self, count: int, shift: float = 0.5) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`count` points on each patch, spread by area: their local coordinates, places and outward normals."""
        own, local = on_fragments(self._corners, self._areas, self._start, count, shift)
        points = self.pieces.cells.place(self.pieces.cell[self.piece], local)
        points, normals = self.pieces.surface.lifted(points.reshape(-1, self.pieces.dim), self._wall[own.ravel()])
        return local, points.reshape(local.shape), normals.reshape(local.shape)

    def narrowness(self, count: int, shift: float = 0.5) -> np.ndarray:
        """At the points of `sample`: the patch's width over the gap to more of its material in the same cell.

        That is zero where nothing faces it, about one in a hole, and large on the walls of a slit.
        """
        pieces, dim, cell = self.pieces, self.pieces.dim, self.pieces.cell[self.piece]
        if dim == 1:
            return np.zeros((len(cell), count))
        moments = self.moments(2) / self.areas[:, None]
        means = moments[:, 1 : dim + 1]
        scatter = moments[:, monomials.products(dim, 1, 1)[1:, 1:]] - means[:, None] * means[:, :, None]
        scatter = pieces.cells.vectors(cell, pieces.cells.vectors(cell, scatter).mT)
        widths = np.sqrt(12 * np.abs(np.linalg.eigvalsh(scatter)[:, 1]))

        own, local = on_fragments(self._corners, self._areas, self._start, count, shift)
        ways = widths[:, None, None] * pieces.surface.normals[self._wall[own]] @ pieces.cells.gradients[cell].mT
        ends = (np.searchsorted(pieces.group, pieces.group[self.piece], side) for side in ("left", "right"))
        first, last = (np.repeat(pieces.start[end], count) for end in ends)
        flat = self._fragments[own.ravel()], local.reshape(-1, dim), ways.reshape(-1, dim)
        reach = rays.cast(pieces.corners, pieces.wall, first, last, *flat)[0].reshape(-1, count)
        return (reach < 1) / np.maximum(reach, 1e-9)
