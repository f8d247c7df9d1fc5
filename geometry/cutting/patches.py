"""The skin of the pieces, in the parts that one condition or one neighbouring piece governs."""

import numpy as np

from ..topology import unique_rows
from . import monomials
from .pieces import Pieces, on_fragments


class Patches:
    """Patch p bounds `piece[p]`, and has one boundary `tag[p]`; or it has the tag -1, and lies against the patch
    `partner[p]` of another material. Only the skin whose tag is among `tags` is taken."""

    def __init__(self, pieces: Pieces, tags: np.ndarray):
        self.pieces, surface = pieces, pieces.surface
        tag = surface.skin.tag[surface.facet[pieces.wall]]
        chosen = np.flatnonzero(np.isin(tag, tags))
        first, patch = unique_rows(np.column_stack([pieces.piece[chosen], pieces.beyond[chosen], tag[chosen]]))
        self.piece, beyond, self.tag = (each[chosen[first]] for each in (pieces.piece, pieces.beyond, tag))
        keys, mirrored = (a * (pieces.cut + 1) + b for a, b in ((self.piece, beyond), (beyond, self.piece)))
        self.partner = np.where(beyond >= 0, np.searchsorted(keys, mirrored), -1)

        order = np.argsort(patch, kind="stable")
        self._patch, self._start = patch[order], np.searchsorted(patch[order], np.arange(len(first) + 1))
        self._corners, self._wall = pieces.corners[chosen[order]], pieces.wall[chosen[order]]
        self._areas = pieces.areas[chosen[order]]
        self.areas = np.bincount(self._patch, self._areas, len(first)) * surface.stretch[self.tag]

    def moments(self, degree: int) -> np.ndarray:
        """∫ of each monomial up to this degree over each patch."""
        weights = (self._areas * self.pieces.surface.stretch[self.tag[self._patch]])[:, None]
        return monomials.summed_averages(self._corners, weights, self._patch, len(self.piece), degree)[:, 0]

    def normal_moments(self, degree: int) -> np.ndarray:
        """∫ of the outward normal times each monomial, as (patches, dim, monomials)."""
        weights = self._areas[:, None] * self.pieces.surface.normals[self._wall]
        return monomials.summed_averages(self._corners, weights, self._patch, len(self.piece), degree)

    def sample(self, count: int, shift: float = 0.5) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`count` points on each patch, spread by area: their local coordinates, places and outward normals."""
        own, local = on_fragments(self._corners, self._areas, self._start, count, shift)
        points = self.pieces.cells.place(self.pieces.cell[self.piece], local)
        points, normals = self.pieces.surface.lifted(points.reshape(-1, self.pieces.dim), self._wall[own.ravel()])
        return local, points.reshape(local.shape), normals.reshape(local.shape)
