"""The connected pieces into which cells cut each material of a body, and their moments."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..errors import some
from ..sampling import on_simplices
from ..skin import material_at
from ..topology import determinants, dots
from . import monomials, rays
from .cells import Cells
from .sheets import Sheets
from .surface import Surface


class Pieces:
    """Piece p lies in `cell[p]` and is of `material[p]`. The first `cut` pieces are parts of cells, in the order
    of their `group`, which is cell × materials + material. The rest are whole cells.

    The skin within a piece is a run of *fragments*, from `start[p]` up to `start[p + 1]`: simplices with the local
    coordinates `corners`, on the walls `wall`. `beyond` is the piece on the other side of each, or -1.
    `links` are rows (piece, its cell's face, piece, its cell's face) for the pieces that touch across a face.

    The cells' corners must be in general position: none on the skin, and no skin along an edge.
    """

    def __init__(self, surface: Surface, cells: Cells):
        self.surface, self.cells, self.dim = surface, cells, cells.dim
        sheets = Sheets(surface, cells)
        inside = material_at(surface.skin, cells.points)
        # Where the skin is open or passes through itself, only the whole of a cell's material has sound moments.
        doubtful = sheets.open_groups()
        for _ in range(2):
            piece = sheets.pieces(doubtful)
            at_corners = self._number(sheets, piece, inside)
            volumes = self._flat_moments(0)[:, 0]
            shares = volumes[: self.cut] / np.abs(cells.signed_volumes[self.cell[: self.cut]])
            unsound = self.group[np.abs(shares - 0.5) > 0.5 + 1e-9]
            if np.isin(unsound, doubtful).all():
                break
            doubtful = np.union1d(doubtful, unsound)
        self.links = self._links(sheets, piece, at_corners)
        self.volumes = np.maximum(volumes, 1e-16 * np.abs(cells.signed_volumes[self.cell]))
        """Those of the pieces in the plane or space of the cells."""

    def _number(self, sheets: Sheets, piece: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Number the pieces, given that of each polygon. Returns the piece at each corner of each cell."""
        cells, kinds = self.cells, len(self.surface.measures)
        self.cut = int(piece.max()) + 1
        self.group = np.zeros(self.cut, dtype=np.int64)
        self.group[piece] = sheets.group
        filling = inside[cells.simplices]
        whole = filling.min(axis=1) >= 0
        whole[sheets.cell] = False
        self.cell = np.r_[self.group // kinds, np.flatnonzero(whole)]
        self.material = np.r_[self.group % kinds, filling[whole, 0]]

        order = np.argsort(piece[sheets.owner], kind="stable")
        polygon = sheets.owner[order]
        self.corners, self.wall, self.areas = sheets.corners[order], sheets.wall[polygon], sheets.areas[order]
        self.piece, self.beyond = piece[polygon], np.r_[piece, -1][sheets.back[polygon]]
        self.start = np.searchsorted(self.piece, np.arange(self.cut + 1))

        at_corners = np.full(cells.simplices.shape, -1)
        at_corners[whole] = np.arange(self.cut, len(self.cell))[:, None]
        cell, corner = np.nonzero((filling >= 0) & ~whole[:, None])
        local = np.eye(self.dim + 1)[corner, 1:]
        at_corners[cell, corner] = find(
            self.group, self.start, self.corners, cell * kinds + filling[cell, corner], local
        )

        lids, lid_polygon = sheets.lids()
        turn = self.surface.sign[sheets.wall] * np.sign(cells.signed_volumes[sheets.cell])
        if self.dim == 1:
            turn = turn * self.surface.skin.normals[self.surface.facet[sheets.wall], 0]
        self._bases = [(self.corners, turn[polygon], self.piece), (lids, turn[lid_polygon], piece[lid_polygon])]
        self._last = at_corners[at_corners[:, -1] >= 0, -1]
        return at_corners

    def _links(self, sheets: Sheets, piece: np.ndarray, at_corners: np.ndarray) -> np.ndarray:
        """A part of a face that is in the body is bounded by the skin, or else holds the face's corners."""
        cells, corners = self.cells, self.dim + 1
        polygon, face, other = sheets.across_faces()
        sides = [(piece[polygon], face, piece[other], cells.opposite[sheets.cell[polygon], face] % corners)]
        cell, face = np.nonzero(cells.neighbours > np.arange(len(cells.simplices))[:, None])
        there, their_face = np.divmod(cells.opposite[cell, face], corners)
        for own in cells.faces.T:
            sides.append((at_corners[cell, own[face]], face, at_corners[there, own[their_face]], their_face))
        rows = np.concatenate([np.column_stack(each) for each in sides])
        rows = rows[(rows[:, 0] >= 0) & (rows[:, 2] >= 0)]
        return rows[np.unique(rows[:, 0] * len(self.cell) + rows[:, 2], return_index=True)[1]]

    def moments(self, degree: int) -> np.ndarray:
        """∫ of each monomial up to this degree over each piece, or over its revolution if the body is axisymmetric."""
        return self.revolved(lambda degree: self._flat_moments(degree)[:, None], slice(None), degree)[:, 0]

    def revolved(self, moments: Callable[[int], np.ndarray], piece: np.ndarray | slice, degree: int) -> np.ndarray:
        """Moments (members, k, monomials) within these pieces, under the weight 2πx if the body is axisymmetric."""
        if not self.surface.body.axisymmetric:
            return moments(degree)
        radii = self.cells.points[self.cells.simplices[self.cell[piece]], 0]
        radii[:, 1:] -= radii[:, :1]
        raised = moments(degree + 1)[:, :, monomials.products(self.dim, degree, 1)]
        return 2 * np.pi * np.einsum("nkma,na->nkm", raised, radii)

    def _flat_moments(self, degree: int) -> np.ndarray:
        """A piece is a signed sum of cones from its cell's corner 0: over its skin, and over what it covers of face 0.
        The latter is a signed sum of the `lids`, and of the whole face if the piece holds the cell's last corner.
        """
        dim, shares = self.dim, np.zeros((len(self.cell), monomials.count(self.dim, degree)))
        for bases, turn, piece in self._bases:
            weights = (turn * determinants(bases))[:, None]
            shares[: self.cut] += monomials.summed_averages(bases, weights, piece, self.cut, degree)[:, 0]
        shares *= dim / (dim + monomials.exponents(dim, degree).sum(axis=1))
        shares[self._last] += monomials.cell_averages(dim, degree)
        shares *= np.abs(self.cells.signed_volumes[self.cell])[:, None]
        return shares

    @cached_property
    def cell_measures(self) -> np.ndarray:
        """That of each piece's whole cell; if the body is axisymmetric, roughly that of its revolution."""
        measures = np.abs(self.cells.signed_volumes[self.cell])
        if self.surface.body.axisymmetric:
            measures *= 2 * np.pi * np.abs(self.cells.points[self.cells.simplices[self.cell], 0]).mean(axis=1)
        return measures

    @cached_property
    def defects(self) -> np.ndarray:
        """For each material: how far the pieces' volumes miss what its skin encloses, relative to that."""
        wanted = self.surface.measures
        return np.abs(np.bincount(self.material, self.volumes, len(wanted)) / wanted - 1)

    @property
    def defect(self) -> float:
        return float(self.defects.max())

    def fault(self, fluxes: np.ndarray, sound: float) -> tuple[str, float]:
        """A clause that names the materials whose defect is not `sound`, and the relative error that they cause.

        That is Σ defect × share, where a material's share is of the volume or of the flux, whichever is more: a tiny
        lead counts for little, unless all the heat passes through it. `fluxes` are (moments, sides × components).
        """
        names, worst = list(self.surface.body.materials), np.argsort(-self.defects)
        whose = some(repr(names[m]) for m in worst if self.defects[m] > sound) if len(names) > 1 else "the body"
        carried, volumes = self.surface.through_materials(fluxes), self.surface.measures
        shares = np.maximum(volumes / volumes.sum(), carried / (carried.max() or 1))
        cause = f"the pieces miss the volume of {whose} by a share of {self.defect:.1e}"
        return f"{cause}, as where a surface is open or cuts itself", float(self.defects @ shares)

    def sample(self, count: int, shift: float = 0.5) -> np.ndarray:
        """The local coordinates of `count` points inside each cut piece. Another `shift` gives other points.

        Each lies on a chord from the piece's skin, so the thinnest piece gets them as readily as any.
        """
        own, origins = on_fragments(self.corners, self.areas, self.start, count, shift)
        cube = lattice(count, self.dim + 3, shift)[:, 2:]
        # Sorted coordinates part the unit interval into uniform barycentric ones.
        ways = np.diff(np.sort(cube[:, 1:], axis=1), prepend=0) - origins
        ways[dots(self.cells.vectors(self.cell[: self.cut], ways), self.surface.normals[self.wall[own]]) > 0] *= -1
        left, gain = (np.concatenate([x, c - x.sum(axis=2, keepdims=True)], 2) for x, c in ((origins, 1), (ways, 0)))
        ways *= np.min(np.maximum(left, 0) / np.maximum(-gain, 1e-30), axis=2, keepdims=True)
        first, last = np.repeat(self.start[:-1], count), np.repeat(self.start[1:], count)
        flat = origins.reshape(-1, self.dim), ways.reshape(-1, self.dim)
        reach = rays.cast(self.corners, self.wall, first, last, own.ravel(), *flat)[0].reshape(-1, count)
        return origins + (reach * cube[:, 0] ** (2 / (self.dim + 1)))[:, :, None] * ways


def lattice(count: int, dim: int, shift: float) -> np.ndarray:
    """Evenly spread points of the unit cube, by the additive recurrence of square roots of primes."""
    return (shift + np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13][:dim])) % 1


def on_fragments(
    corners: np.ndarray, areas: np.ndarray, start: np.ndarray, count: int, shift: float
) -> tuple[np.ndarray, np.ndarray]:
    """`count` points on each run of fragments, spread by area: their fragments, and their local coordinates."""
    run, dim = np.repeat(np.arange(len(start) - 1), np.diff(start)), corners.shape[1]
    shares = areas / np.bincount(run, areas)[run]
    edges, marks = np.r_[0, np.cumsum(shares)], (np.arange(count) + shift) / count
    marks = edges[start[:-1], None] + marks
    own = np.clip(np.searchsorted(edges, marks, side="right") - 1, start[:-1, None], start[1:, None] - 1)
    rest = np.clip((marks - edges[own]) / shares[own], 0, 1).ravel()
    cube = np.column_stack([rest, np.tile(lattice(count, 1, shift)[:, 0], len(own))])
    return own, on_simplices(corners[own.ravel()], cube).reshape(len(own), count, dim)


def find(
    group: np.ndarray, start: np.ndarray, corners: np.ndarray, wanted: np.ndarray, local: np.ndarray
) -> np.ndarray:
    """For points of a body: the piece that holds each among those whose ascending `group` is `wanted`, or -1.

    Nothing parts a point from the nearest skin in its cell, so that skin is its piece's.
    """
    first, last = np.searchsorted(group, wanted), np.searchsorted(group, wanted, side="right")
    piece, torn = np.where(last > first, first, -1), last > first + 1
    fragment = rays.nearest(corners, start[first[torn]], start[last[torn]], np.ascontiguousarray(local[torn]))
    piece[torn] = np.searchsorted(start, fragment, side="right") - 1
    return piece
