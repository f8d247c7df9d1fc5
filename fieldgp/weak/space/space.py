"""The polynomials on the pieces of a body: one node for each connected part of a function's support.

So no function bridges a slot, however narrow. Nor does one cross from a material into another; see `assembly.nitsche`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...geometry.cutting import monomials
from ...geometry.cutting.finder import Finder
from ...geometry.cutting.patches import Patches
from ...geometry.cutting.pieces import Pieces
from ...geometry.topology import components, find_rows, subsets
from ...solvers.sparse.pattern import Pattern
from . import basis
from .polynomials import stacked, times

Which = np.ndarray | slice
ALL = slice(None)
NONE = -1
"""In place of an axis: no derivative, or no normal."""


class Key(NamedTuple):
    """What a coefficient multiplies: the component `test` of v, differentiated along `test_axis`; the component
    `trial` of u, along `trial_axis`; and on a boundary the component `normal` of the outward normal. A load has no u.

    For the radial component of a vector on an axisymmetric body, the axis after the last is that of the hoop: it
    divides by the radius.
    """

    test: int = 0
    test_axis: int = NONE
    trial: int = 0
    trial_axis: int = NONE
    normal: int = NONE


class Space:
    """u consists of fields, scalars and at most one vector, with as many components as `field_sizes` says: m in all.

    Piece p has the nodes `nodes[p]`, and unknown c of node r is number r·m + c. Those up to degree d are the first
    `sizes[d]`, and there are `size` in all.

    The radial unknown of a vector on an axisymmetric body is that component over x/R, where R is the largest `radius`.
    That makes the hoop strain a polynomial, and the component zero on the axis.
    """

    def __init__(self, pieces: Pieces, degree: int, field_sizes: tuple[int, ...]):
        self.pieces, self.degree, self.dim, self.body = pieces, degree, pieces.dim, pieces.surface.body
        self.field_sizes, self.components = field_sizes, sum(field_sizes)
        self.field_of = np.repeat(np.arange(len(field_sizes)), field_sizes)
        self.by_field = np.eye(len(field_sizes))[:, self.field_of]
        """The matrix that sums components into their fields."""
        self.is_vector = np.greater(field_sizes, 1)[self.field_of]
        """For each component."""
        self.radius = self.body.bounds[1, 0] if self.body.axisymmetric and field_sizes[0] > 1 else 0.0
        self.axes = self.dim + bool(self.radius)
        """Those of a gradient, with the hoop."""
        self.frames = pieces.cells.gradients[pieces.cell]
        """The gradients of each piece's local coordinates, as (pieces, coordinate, axis)."""
        self.interfaces = Patches(pieces, np.arange(self.body.sides.outer, self.body.sides.count))
        numbers = {size: self._parts(size) for size in range(1, min(degree, self.dim + 1) + 1)}
        self.sizes, self.node_count, columns = {}, 0, []
        for family in basis.families(self.dim, degree):
            columns.append(self.node_count + numbers[family.size])
            self.node_count += int(numbers[family.size].max()) + 1
            self.size = self.sizes[family.degree] = self.node_count * self.components
        self.nodes = np.hstack(columns)
        self.one = (np.arange(self.size) < self.sizes[1]).astype(float)
        """The unknowns of u = 1 in every component."""
        self._moments = pieces.moments(2 * degree)
        self.volumes = np.maximum(self._moments[:, 0], 1e-16 * pieces.cell_measures)
        self._pairs = np.array([self.interfaces.piece, self.interfaces.piece[self.interfaces.partner]])

    def _parts(self, size: int) -> np.ndarray:
        """For each piece and each sub-simplex of its cell with `size` corners: which part of its support it is in."""
        simplices, links, count = subsets(self.dim + 1, size), self.pieces.links, len(self.pieces.cell)
        on_faces = self.pieces.cells.faces[:, subsets(self.dim, size)]
        on_faces = find_rows(simplices, on_faces.reshape(-1, size)).reshape(on_faces.shape[:2])
        first, second = (links[:, i, None] * len(simplices) + on_faces[links[:, i + 1]] for i in (0, 2))
        return components(count * len(simplices), first.ravel(), second.ravel()).reshape(count, -1)

    def components_of(self, field: int) -> list[int]:
        return np.flatnonzero(self.field_of == field).tolist()

    def uniform(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """The unknowns of a u whose components have these values everywhere."""
        return self.one * np.tile(levels, self.node_count)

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
    def finder(self) -> tuple[Finder, np.ndarray]:
        """That of the pieces, and the number here of each of its own."""
        return Finder.of(self.pieces)

    @cached_property
    def cell_sizes(self) -> np.ndarray:
        return self.pieces.cells.sizes[self.pieces.cell]

    @cached_property
    def thickness(self) -> np.ndarray:
        """Each piece's volume over the area of its boundary."""
        return self.pieces.volumes / (np.bincount(self.pieces.piece, self.pieces.areas, len(self.nodes)) + 1e-150)

    def couple(self, first: np.ndarray, second: np.ndarray) -> None:
        """Make room in the `pattern`, before it is made, for terms between pieces that lie apart."""
        self._pairs = np.c_[self._pairs, [first, second]]

    @cached_property
    def pattern(self) -> Pattern:
        """A block of the descent has all the functions around one point, on both sides of any interface."""
        hats, bonded = self.nodes[:, : self.dim + 1], self._pairs[:, : len(self.interfaces.piece)]
        blocks = components(self.sizes[1] // self.components, *(hats[side].ravel() for side in bonded))[hats]
        return Pattern.of(self.nodes, self._pairs, self.components, blocks, basis.around(self.dim, self.degree))

    @cached_property
    def bodies(self) -> np.ndarray:
        """For each piece, the number of the connected body that it belongs to."""
        return components(len(self.nodes), *np.c_[self._pairs, self.pieces.links[:, [0, 2]].T])

    def _reach(self, piece: Which) -> np.ndarray:
        """The polynomials of x/R."""
        cells = self.pieces.cells
        reach = cells.points[cells.simplices[self.pieces.cell[piece]], 0] / self.radius
        reach[:, 1:] -= reach[:, :1]
        return reach

    def for_unknowns(
        self, keys: Sequence[Key], polynomials: np.ndarray, piece: np.ndarray, trial: bool
    ) -> tuple[Sequence[Key], np.ndarray]:
        """Restate a coefficient (members, entries, ..., monomials) of v, and with `trial` of u too, for the unknowns.
        With w = (x/R) a, they are ∂w = (x/R) ∂a + (∂x) a/R, and w/x = a/R."""
        if not self.radius:
            return keys, polynomials
        reach = self._reach(piece).reshape(len(piece), *[1] * (polynomials.ndim - 3), -1)
        terms = list(zip(keys, polynomials.swapaxes(0, 1), strict=True))
        for role in ("test", "trial")[: 1 + trial]:
            terms, before = [], terms
            for key, factor in before:
                radial, axis = getattr(key, role) == 0, getattr(key, f"{role}_axis")
                if axis != self.dim:
                    terms.append((key, times(factor, reach, self.dim) if radial else factor))
                if radial and axis in (0, self.dim):
                    terms.append((key._replace(**{f"{role}_axis": NONE}), factor / self.radius))
        return [key for key, _ in terms], stacked([factor for _, factor in terms])

    def _local(self, u: np.ndarray, piece: Which, table: np.ndarray) -> np.ndarray:
        """The unknowns of some pieces times a table (functions, ...), as (pieces, m, ...)."""
        local = u.reshape(-1, self.components)[self.nodes[piece]].mT
        product = local.reshape(-1, len(table)) @ table.reshape(len(table), -1)
        return product.reshape(*local.shape[:2], *table.shape[1:])

    def polynomials(self, u: np.ndarray, piece: Which = ALL) -> np.ndarray:
        """u on these pieces, as (pieces, m, monomials)."""
        values = self._local(u, piece, basis.polynomials(self.dim, self.degree))
        return stacked([times(values[:, 0], self._reach(piece), self.dim), values[:, 1]]) if self.radius else values

    def gradients(self, u: np.ndarray, piece: Which = ALL) -> np.ndarray:
        """Its gradient, as (pieces, m·axes, monomials)."""
        slopes = self.frames[piece, None].mT @ self._local(u, piece, basis.slopes(self.dim, self.degree))
        if not self.radius:
            return slopes.reshape(len(slopes), -1, slopes.shape[3])
        hoop = self._local(u, piece, basis.polynomials(self.dim, self.degree))[:, 0] / self.radius
        radial = times(slopes[:, 0], self._reach(piece)[:, None], self.dim)
        return stacked([radial[:, 0] + hoop, radial[:, 1], hoop, slopes[:, 1, 0], slopes[:, 1, 1], 0 * hoop])

    def scatter(self, local: np.ndarray, piece: Which = ALL) -> np.ndarray:
        """Sum the pieces' loads (pieces, m, columns, functions) into (size, columns)."""
        width = local.shape[1] * local.shape[2]
        places = self.nodes[piece][:, None] * width + np.arange(width)[:, None]
        return np.bincount(places.ravel(), local.ravel(), self.node_count * width).reshape(self.size, -1)

    @cached_property
    def integrals(self) -> sparse.csr_array:
        """As (pieces, nodes): ∫ of each function over each piece."""
        count, width = self.nodes.shape
        values = (self._moments[:, :width] @ basis.polynomials(self.dim, self.degree).T).ravel()
        return sparse.csr_array((values, self.nodes.ravel(), np.arange(count + 1) * width), (count, self.node_count))

    @cached_property
    def side_integrals(self) -> sparse.coo_array:
        """A row for each of the body's sides, with ∫ of each function over it, and last its measure."""
        count = self.body.sides.count
        patches = Patches(self.pieces, np.arange(count))
        moments = patches.moments(self.degree)
        values = np.column_stack([moments @ basis.polynomials(self.dim, self.degree).T, moments[:, 0]])
        columns = np.column_stack([self.nodes[patches.piece], np.full(len(values), self.node_count)])
        places = np.repeat(patches.tag, values.shape[1]), columns.ravel()
        return sparse.csr_array((values.ravel(), places), (count, self.node_count + 1)).tocoo()

    def averages(self, columns: np.ndarray) -> np.ndarray:
        """Those of columns of unknowns over each piece, as (columns, m, pieces)."""
        totals = self.integrals @ columns.reshape(self.node_count, -1)
        return totals.reshape(len(totals), self.components, -1).T / self.volumes

    def spread_out(self, densities: np.ndarray) -> np.ndarray:
        """The load of a source that has one value (m, pieces) in each piece."""
        return (self.integrals.T @ densities.T).ravel()

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """∫ first · second over each piece, as (fields, pieces), for polynomials (pieces, m·k, monomials)."""
        sums = monomials.paired(self.moments(_degree(self.dim, first, second)), first, second, self.dim)
        return np.maximum(self.by_field @ sums.reshape(len(sums), self.components, -1).sum(axis=2).T, 0)

    def squares(self, u: np.ndarray) -> np.ndarray:
        """∫ u² over each piece, as (fields, pieces)."""
        if not u.any():
            return np.zeros((len(self.field_sizes), len(self.nodes)))
        values = self._local(u, ALL, basis.polynomials(self.dim, self.degree))
        return self.products(values, values)

    def squares_of(self, rows: np.ndarray) -> np.ndarray:
        """As `squares`, for each of many rows of unknowns. Their pieces' mass matrices then repay their cost."""
        if len(rows) <= 2 or not rows.any():
            return np.reshape([self.squares(u) for u in rows], (len(rows), len(self.field_sizes), len(self.nodes)))
        table, width = basis.product_table(self.dim, self.degree, False, False), self.nodes.shape[1]
        columns = np.ascontiguousarray(rows.T).reshape(self.node_count, -1)
        found, count = np.empty((len(self.nodes), columns.shape[1])), 1 + 2**17 // (width * max(len(rows), width))
        for chunk in (slice(i, i + count) for i in range(0, len(found), count)):
            local, masses = columns[self.nodes[chunk]], self._moments[chunk, : len(table)] @ table
            found[chunk] = np.einsum("nfk,nfk->nk", local, masses.reshape(-1, width, width) @ local)
        return np.maximum(self.by_field @ found.reshape(len(found), self.components, -1).T, 0)

    def energy(self, u: np.ndarray, stiffness: np.ndarray | None = None) -> np.ndarray:
        """∫ ∇u : stiffness ∇u over each piece, as (fields, pieces). `stiffness` is (pieces, m·axes, m·axes). Without it
        this is the square of the gradient, or for a vector of the gradient's symmetric part."""
        gradients = self.gradients(u)
        return self.products(gradients, (self._strain if stiffness is None else stiffness) @ gradients)

    @cached_property
    def _strain(self) -> np.ndarray:
        identity = np.eye(self.components * self.axes).reshape(self.components, self.axes, -1)
        if len(vector := np.flatnonzero(self.is_vector)):
            block = identity[vector[0] : vector[-1] + 1, : self.dim]
            block[:] = (block + block.swapaxes(0, 1)) / 2
        return identity.reshape(identity.shape[2], -1)

    def around(self, on_pieces: np.ndarray) -> np.ndarray:
        """For each node, the average over its support of values (..., pieces), as (nodes, ...)."""
        return self._averaging @ on_pieces.T

    @cached_property
    def _averaging(self) -> sparse.csc_array:
        weights, nodes = np.repeat(self.volumes, self.nodes.shape[1]), self.nodes.ravel()
        shares = weights / np.bincount(nodes, weights)[nodes]
        return sparse.csc_array((shares, nodes, self.integrals.indptr), self.integrals.shape[::-1])

    @cached_property
    def mass_diagonal(self) -> np.ndarray:
        """∫ of each function's square."""
        table = basis.product_table(self.dim, self.degree, False, False)[:, :: self.nodes.shape[1] + 1]
        return np.maximum(np.bincount(self.nodes.ravel(), (self._moments[:, : len(table)] @ table).ravel()), 0)


def _degree(dim: int, *polynomials: np.ndarray) -> int:
    return sum(monomials.degree_of(dim, factor.shape[-1]) for factor in polynomials)
