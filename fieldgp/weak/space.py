"""The polynomials on the pieces of a body: one unknown for each connected part of a function's support.

So no function bridges a slot, however narrow. Nor does one cross from a material into another; see `nitsche`.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..geometry.cutting import monomials
from ..geometry.cutting.patches import Patches
from ..geometry.cutting.pieces import Pieces
from ..geometry.topology import components, find_rows, subsets
from ..solvers.sparse import Pattern
from . import basis


class Space:
    """Piece p has the unknowns `dofs[p]`. Those up to degree d are the first `sizes[d]`; a field has `size`."""

    def __init__(self, pieces: Pieces, degree: int):
        self.pieces, self.degree, self.dim = pieces, degree, pieces.dim
        self.gradients = pieces.cells.gradients[pieces.cell]
        self.interfaces = Patches(pieces, np.arange((sides := pieces.surface.body.sides).outer, sides.count))
        numbers = {size: self._parts(size) for size in range(1, min(degree, self.dim + 1) + 1)}
        self.sizes, self.size, columns = {}, 0, []
        for family in basis.families(self.dim, degree):
            columns.append(self.size + numbers[family.size])
            self.size = self.sizes[family.degree] = self.size + int(numbers[family.size].max()) + 1
        self.dofs = np.hstack(columns)
        self.one = (np.arange(self.size) < self.sizes[1]).astype(float)
        """The field u = 1."""
        self._moments = pieces.moments(2 * degree)
        self.volumes = np.maximum(self._moments[:, 0], 1e-16 * pieces.cell_measures)
        self._links = np.zeros((2, 0), dtype=np.int64)
        self._patterns: dict[int, Pattern] = {}

    def _parts(self, size: int) -> np.ndarray:
        """For each piece and each sub-simplex of its cell with `size` corners: which part of its support it is in."""
        own, links, count = subsets(self.dim + 1, size), self.pieces.links, len(self.pieces.cell)
        on_faces = self.pieces.cells.faces[:, subsets(self.dim, size)]
        on_faces = find_rows(own, on_faces.reshape(-1, size)).reshape(on_faces.shape[:2])
        first, second = (links[:, i, None] * len(own) + on_faces[links[:, i + 1]] for i in (0, 2))
        return components(count * len(own), first.ravel(), second.ravel()).reshape(count, -1)

    def moments(self, degree: int) -> np.ndarray:
        """Those of each piece, up to this degree at least."""
        if self._moments.shape[1] < monomials.count(self.dim, degree):
            self._moments = self.pieces.moments(degree)
        return self._moments

    @cached_property
    def centres(self) -> np.ndarray:
        """Of the pieces. Round-off could put that of a tiny one anywhere, so it is kept to its cell's box."""
        local = np.clip(self._moments[:, None, 1 : self.dim + 1] / self.volumes[:, None, None], 0, 1)
        return self.pieces.cells.place(self.pieces.cell, local)[:, 0]

    @cached_property
    def cell_sizes(self) -> np.ndarray:
        return self.pieces.cells.sizes[self.pieces.cell]

    @cached_property
    def thickness(self) -> np.ndarray:
        """Each piece's volume over the area of its skin."""
        return self.pieces.volumes / (np.bincount(self.pieces.piece, self.pieces.areas, len(self.dofs)) + 1e-150)

    @cached_property
    def _tied(self) -> tuple[np.ndarray, np.ndarray]:
        return self.interfaces.piece, self.interfaces.piece[self.interfaces.partner]

    @cached_property
    def _blocks(self) -> np.ndarray:
        hats = self.dofs[:, : self.dim + 1]
        return components(self.sizes[1], *(hats[side].ravel() for side in self._tied))[hats]

    def link(self, test: np.ndarray, trial: np.ndarray) -> slice:
        """Make room for local matrices between pieces that lie apart, before any pattern is made. Returns where."""
        start = len(self.dofs) + len(self.interfaces.piece) + self._links.shape[1]
        self._links = np.hstack([self._links, [test, trial]])
        return slice(start, start + len(test))

    def pattern(self, degree: int) -> Pattern:
        """A local matrix for each piece; one for each patch of `interfaces`, from its partner to it; then the links."""
        if degree not in self._patterns:
            test, trial = np.c_[np.tile(np.arange(len(self.dofs)), (2, 1)), np.array(self._tied), self._links]
            dofs, around = self.dofs[:, : monomials.count(self.dim, degree)], basis.around(self.dim, degree)
            coarse = self.pattern(1) if degree > 1 else None
            self._patterns[degree] = Pattern(
                dofs, self.sizes[degree], self.centres, test, trial, self._blocks, around, coarse, self._links.shape[1]
            )
        return self._patterns[degree]

    @cached_property
    def bodies(self) -> np.ndarray:
        """For each piece, the number of the connected body that it belongs to."""
        first, second = np.c_[np.array(self._tied), self._links]
        return components(len(self.dofs), np.r_[first, self.pieces.links[:, 0]], np.r_[second, self.pieces.links[:, 2]])

    def polynomials(self, field: np.ndarray, piece: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A field on these pieces, as (pieces, 1, monomials)."""
        return (field[self.dofs[piece]] @ basis.polynomials(self.dim, self.degree))[:, None]

    def slopes(self, field: np.ndarray, piece: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Its gradient, as (pieces, dim, monomials)."""
        return self.gradients[piece].mT @ np.tensordot(field[self.dofs[piece]], basis.slopes(self.dim, self.degree), 1)

    def tested(self, moments: np.ndarray) -> np.ndarray:
        """From ∫ f × each monomial to ∫ f × each function, along the last axis."""
        return np.tensordot(moments, basis.polynomials(self.dim, self.degree).T, 1)

    def scatter(self, local: np.ndarray, piece: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Sum the pieces' vectors."""
        return np.bincount(self.dofs[piece].ravel(), local.ravel(), self.size)

    @cached_property
    def integrals(self) -> sparse.csr_array:
        """The matrix that takes a field to its integral over each piece."""
        count, width = self.dofs.shape
        values = self.tested(self._moments[:, :width]).ravel()
        return sparse.csr_array((values, self.dofs.ravel(), np.arange(count + 1) * width), (count, self.size))

    @cached_property
    def on_skin(self) -> sparse.coo_array:
        """A row for each tag, with ∫ of each function over it, and last its measure."""
        count = self.pieces.surface.body.sides.count
        patches = Patches(self.pieces, np.arange(count))
        moments = patches.moments(self.degree)
        values = np.column_stack([self.tested(moments), moments[:, 0]])
        columns = np.column_stack([self.dofs[patches.piece], np.full(len(values), self.size)])
        places = np.repeat(patches.tag, values.shape[1]), columns.ravel()
        return sparse.csr_array((values.ravel(), places), (count, self.size + 1)).tocoo()

    def squares(self, field: np.ndarray) -> np.ndarray:
        """∫ field² over each piece."""
        if not field.any():
            return np.zeros(len(self.dofs))
        own = self.polynomials(field)
        return np.maximum(
            np.einsum("nkm,nkm->n", own, monomials.weighted(self._moments, own, self.dim, self.degree)), 0
        )

    def squares_of(self, fields: np.ndarray) -> np.ndarray:
        """As `squares`, for each of many fields."""
        if len(fields) <= 1 or not fields.any():
            return np.reshape([self.squares(field) for field in fields], (len(fields), len(self.dofs)))
        table, width = basis.product_table(self.dim, self.degree, False, False), self.dofs.shape[1]
        found, count = np.empty((len(self.dofs), len(fields))), 1 + 2**17 // (width * max(len(fields), width))
        columns = np.ascontiguousarray(fields.T)
        for some in (slice(i, i + count) for i in range(0, len(found), count)):
            own, masses = columns[self.dofs[some]], self._moments[some, : len(table)] @ table
            found[some] = np.einsum("nfk,nfk->nk", own, masses.reshape(-1, width, width) @ own)
        return np.maximum(found.T, 0)

    def averages(self, fields: np.ndarray) -> np.ndarray:
        """Those of columns of fields over each piece, as (columns, components, pieces)."""
        return ((self.integrals @ fields).T / self.volumes)[:, None]

    def weighted_sum(self, weights: np.ndarray, along: np.ndarray) -> np.ndarray:
        """∫ of each function, with a weight for each piece. A vector is taken in the direction of the field `along`."""
        return self.integrals.T @ weights

    def floor(self, mean: np.ndarray, size: float) -> np.ndarray:
        """The shape of the error that `error_model` adds for what its fields may hide."""
        return self.one

    def energy(self, field: np.ndarray, diffusion: np.ndarray | None = None) -> np.ndarray:
        """The first of `energies`; by default under a diffusion of one."""
        slopes = self.slopes(field)
        flows = monomials.weighted(
            self._moments, slopes if diffusion is None else diffusion @ slopes, self.dim, self.degree - 1
        )
        return np.maximum(np.einsum("nkm,nkm->n", slopes, flows), 0)

    def energies(self, field: np.ndarray, diffusion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """∫ ∇field · diffusion ∇v over each piece, with one tensor for each: for v = field, and each function."""
        slopes = self.slopes(field)
        flows = monomials.weighted(self._moments, diffusion @ slopes, self.dim, self.degree - 1)
        table = basis.slopes(self.dim, self.degree)
        tested = (self.gradients @ flows).reshape(len(flows), -1) @ table.reshape(len(table), -1).T
        return np.maximum(np.einsum("nkm,nkm->n", slopes, flows), 0), tested

    def around(self, on_pieces: np.ndarray) -> np.ndarray:
        """For each function, the average over its support."""
        return self.scatter(np.repeat(on_pieces * self.volumes, self.dofs.shape[1])) / self._supports

    @cached_property
    def _supports(self) -> np.ndarray:
        return self.scatter(np.repeat(self.volumes, self.dofs.shape[1]))

    @cached_property
    def mass_diagonal(self) -> np.ndarray:
        """∫ of each function's square."""
        table = basis.product_table(self.dim, self.degree, False, False)[:, :: self.dofs.shape[1] + 1]
        return np.maximum(self.scatter(self._moments[:, : len(table)] @ table), 0)
