"""Vector fields on the pieces, as polynomials: their values, gradients, stresses and energies."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...geometry.cutting import monomials
from ...geometry.cutting.pieces import Pieces
from ...model.elastic import ZZ, ElasticModel
from ...solvers.sparse import Pattern
from .. import basis
from ..regions import SOFT_FILL
from ..space import Space

_CHUNK = 512


def chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))


def raised(polynomials: np.ndarray, size: int) -> np.ndarray:
    """The same polynomials with `size` monomials, if they have fewer."""
    missing = max(size - polynomials.shape[-1], 0)
    return np.pad(polynomials, [(0, 0)] * (polynomials.ndim - 1) + [(0, missing)]) if missing else polynomials


def times(polynomials: np.ndarray, linear: np.ndarray, dim: int) -> np.ndarray:
    """The products of polynomials with others of at most the first degree, along the last axis of each."""
    if linear.shape[-1] == 1:
        return polynomials * linear
    table = monomials.products(dim, monomials.degree_of(dim, polynomials.shape[-1]), 1)
    product = np.zeros((*np.broadcast_shapes(polynomials.shape[:-1], linear.shape[:-1]), table.max() + 1))
    for places, factor in zip(table.T, np.moveaxis(linear, -1, 0), strict=True):
        product[..., places] += polynomials * factor[..., None]
    return product


def products(moments: np.ndarray, first: int, second: int, dim: int) -> np.ndarray:
    """From moments to ∫ of each product of two monomials, out of this many each."""
    return moments[..., monomials.products(dim, monomials.degree_of(dim, first), monomials.degree_of(dim, second))]


class VectorSpace:
    """A `Space` for each component. Unknown c of the scalar function f is number f·dim + c, so low degrees come first.

    On an axisymmetric body the first component is w_x over the `reach` x/R, where R is the largest radius. That makes
    the hoop strain a polynomial, and w_x zero on the axis.

    Polynomials run over (pieces, components or `entries` of the gradient, fields, monomials).
    """

    def __init__(self, pieces: Pieces, degree: int, model: ElasticModel):
        self.scalar = scalar = Space(pieces, degree)
        self.pieces, self.degree, self.dim, self.volumes = pieces, degree, scalar.dim, scalar.volumes
        self.dofs, self.size = self._stacked(scalar.dofs), self.dim * scalar.size
        self.sizes = {each: self.dim * size for each, size in scalar.sizes.items()}
        self.one = np.repeat(scalar.one, self.dim) / self.dim**0.5
        """A shift of length one."""
        self.radius = model.space.bounds[1, 0] if model.space.axisymmetric else 0.0
        self.entries = [3 * i + j for i in range(self.dim) for j in range(self.dim)] + [ZZ] * bool(self.radius)
        self.moduli = model.moduli[:, self.entries][:, :, self.entries]
        self.compliances = np.linalg.pinv(self.moduli, 1e-9, hermitian=True)
        strengths = np.linalg.eigvalsh(self.moduli)
        self.stiffest, self.softest = strengths[:, -1], strengths[:, self.dim * (self.dim - 1) // 2]
        self.translations = np.kron(np.arange(scalar.dofs.shape[1])[:, None] <= self.dim, np.eye(self.dim))
        """The local unknowns of a shift along each axis. A revolution has no net force across its own."""
        self.translations[:, 0] *= not self.radius
        self._patterns: dict[int, Pattern] = {}

    def _stacked(self, numbers: np.ndarray) -> np.ndarray:
        return (numbers[:, :, None] * self.dim + np.arange(self.dim)).reshape(len(numbers), -1)

    def pattern(self, degree: int) -> Pattern:
        """Linear functions cannot bend a thin wall, so the coarse space is that of the quadratics."""
        if degree not in self._patterns:
            own = self.scalar.pattern(degree)
            dofs, around, coarse = *map(self._stacked, (own.dofs, own.around)), self.pattern(2) if degree > 2 else None
            self._patterns[degree] = replace(
                own, dofs=dofs, size=self.sizes[degree], around=around, coarse=coarse, plans={}
            )
        return self._patterns[degree]

    @cached_property
    def functions(self) -> np.ndarray:
        """The polynomials of all the local unknowns."""
        scalar = basis.polynomials(self.dim, self.degree)
        return np.einsum("ck,fm->cfkm", np.eye(self.dim), scalar).reshape(1, self.dim, -1, scalar.shape[1])

    def polynomials(self, field: np.ndarray, piece: np.ndarray | slice = slice(None)) -> np.ndarray:
        local = field[self.dofs[piece]]
        return (local.reshape(len(local), -1, self.dim).mT @ basis.polynomials(self.dim, self.degree))[:, :, None]

    def values(self, unknowns: np.ndarray, piece: np.ndarray | slice) -> np.ndarray:
        """From polynomials of the unknowns to those of w."""
        if not self.radius:
            return unknowns
        cells = self.pieces.cells
        reach = cells.points[cells.simplices[self.pieces.cell[piece]], 0] / self.radius
        reach[:, 1:] -= reach[:, :1]
        factors = np.stack([reach, np.broadcast_to(np.eye(self.dim + 1)[0], reach.shape)], axis=1)
        return times(unknowns, factors[:, :, None], self.dim)

    def gradients(self, unknowns: np.ndarray, piece: np.ndarray | slice) -> np.ndarray:
        values, dim, frames = self.values(unknowns, piece), self.dim, self.scalar.gradients[piece]
        degree = monomials.degree_of(dim, values.shape[-1]) - 1
        local = values[..., monomials.products(dim, degree, 1)[:, 1:].T] * (monomials.exponents(dim, degree).T + 1)
        count, size = values.shape[2], local.shape[-1]
        found = frames.mT[:, None] @ local.swapaxes(2, 3).reshape(len(local), dim, dim, -1)
        found = found.reshape(len(frames), -1, count, size)
        if self.radius:
            found = np.hstack([found, np.broadcast_to(unknowns[:, :1] / self.radius, found[:, :1].shape)])
        return found

    def stresses(
        self, gradients: np.ndarray, piece: np.ndarray | slice, moduli: np.ndarray | None = None
    ) -> np.ndarray:
        table = (self.moduli if moduli is None else moduli)[self.pieces.material[piece]]
        return (table @ gradients.reshape(*gradients.shape[:2], -1)).reshape(gradients.shape)

    def masses(self, piece: np.ndarray | slice, first: int, second: int, filled: bool = False) -> np.ndarray:
        """Those of `products` over each piece. If `filled`, a trace of its whole cell counts too; see `SOFT_FILL`."""
        degree = monomials.degree_of(self.dim, first) + monomials.degree_of(self.dim, second)
        moments = self.scalar.moments(degree)[piece, : monomials.count(self.dim, degree)]
        if filled:
            moments = moments + SOFT_FILL * np.outer(
                self.pieces.cell_measures[piece], monomials.cell_averages(self.dim, degree)
            )
        return products(moments, first, second, self.dim)

    def work(self, stresses: np.ndarray, piece: np.ndarray | slice, filled: bool = False) -> np.ndarray:
        """∫ stress : grad v over each piece, as (pieces, stresses, local unknowns)."""
        gradients = self.gradients(self.functions, piece)
        return paired(stresses @ self.masses(piece, stresses.shape[3], gradients.shape[3], filled)[:, None], gradients)

    def stored(self, stresses: np.ndarray) -> np.ndarray:
        """Twice the energy that one stress field stores in each piece."""
        weighted = stresses[:, :, 0] @ self.masses(slice(None), *stresses.shape[3:] * 2)
        return np.maximum(np.sum(weighted * self.stresses(stresses, slice(None), self.compliances)[:, :, 0], (1, 2)), 0)

    def energy(self, field: np.ndarray, moduli: np.ndarray | None = None) -> np.ndarray:
        """That of a field's own stress. Without `moduli`, as if the stiffest were one."""
        own = self.stored(self.stresses(self.gradients(self.polynomials(field), slice(None)), slice(None)))
        return own / (self.stiffest.max() if moduli is None else 1)

    def scatter(self, local: np.ndarray, piece: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Sum the pieces' rows (pieces, columns, local unknowns) into (size, columns)."""
        dofs = self.dofs[piece].ravel()
        return np.column_stack([np.bincount(dofs, each.ravel(), self.size) for each in local.swapaxes(0, 1)])

    def squares(self, field: np.ndarray) -> np.ndarray:
        return self.scalar.squares_of(field.reshape(-1, self.dim).T).sum(axis=0)

    def squares_of(self, fields: np.ndarray) -> np.ndarray:
        return np.reshape([self.squares(field) for field in fields], (len(fields), len(self.dofs)))

    @cached_property
    def integrals(self) -> sparse.csr_array:
        """The matrix that takes a field to its integral over each piece, along `one`."""
        return sparse.kron(self.scalar.integrals, np.full((1, self.dim), self.dim**-0.5), "csr")

    def averages(self, fields: np.ndarray) -> np.ndarray:
        own = self.scalar.averages(fields.reshape(self.scalar.size, -1))
        return own.reshape(self.dim, -1, len(self.dofs)).swapaxes(0, 1)

    def weighted_sum(self, weights: np.ndarray, along: np.ndarray) -> np.ndarray:
        ways = self.averages(along[:, None])[0]
        return (self.scalar.integrals.T @ (weights * ways / (np.linalg.norm(ways, axis=0) + 1e-300)).T).ravel()

    def floor(self, mean: np.ndarray, size: float) -> np.ndarray:
        """A body that is too stiff is so by a share of its own deformation, and so is its stress."""
        return mean / size

    def around(self, on_pieces: np.ndarray) -> np.ndarray:
        """For each unknown: the average over its support, shared between the components."""
        return np.repeat(self.scalar.around(on_pieces), self.dim) / self.dim

    @cached_property
    def mass_diagonal(self) -> np.ndarray:
        return np.repeat(self.scalar.mass_diagonal, self.dim)


def paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Sum the products of (n, k, fields, monomials) and (n, k, others, monomials) to (n, fields, others)."""
    rows, columns = (each.swapaxes(1, 2).reshape(len(each), each.shape[2], -1) for each in (first, second))
    return rows @ columns.mT
