"""The functions of stored solutions of version 1: cubics on simplices that follow the body, with bent edges.

Nothing makes these any more. They are only looked up, so that such files give the answers that they always gave.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from ...geometry import Geometry
from ...geometry.cutting import monomials
from ...geometry.skin import Skin, solid
from ...geometry.topology import barycentric_gradients, subsets, unique_rows, volumes
from . import basis

ARRAYS = ("points", "simplices", "material", "measures", "bends")
FOLDED = 0.15
"""Where bending shrinks volume below this share, a cell is taken as flat."""


class BentCells:
    """A `Lookup`. `simplices` are ascending rows of point numbers, and `measures` the parts of the body that they stand
    for. `bends` move the middle of each edge, in the order of its ends' numbers. Coordinates are barycentric."""

    side_integrals: sparse.coo_array | None = None

    def __init__(self, body: Geometry, arrays: Mapping[str, np.ndarray]):
        self.body = body
        self._arrays = {name: arrays[name] for name in ARRAYS}
        self.points, self.simplices, self.material, self.measures, bends = self._arrays.values()
        count, self.dim = self.points.shape
        edges, edges_of = self._distinct(2)
        self._triangles, self._triangles_of = self._distinct(3)
        self._bends, self._corners = bends[edges_of], self.points[self.simplices]
        self._gradients = barycentric_gradients(self._corners)
        self._of_edges = slice(self.dim + 1, monomials.count(self.dim, 2))
        self.size = count + 2 * len(edges) + len(self._triangles)
        cubics = count + len(edges) + edges_of, count + 2 * len(edges) + self._triangles_of
        self.nodes = np.hstack([self.simplices, count + edges_of, *cubics])

    def _distinct(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        rows = self.simplices[:, subsets(self.dim + 1, size)]
        first, inverse = unique_rows(rows.reshape(-1, size))
        return rows.reshape(-1, size)[first], inverse.reshape(rows.shape[:2])

    def arrays(self) -> dict[str, np.ndarray]:
        return self._arrays

    def _bent(self, cell: np.ndarray, barycentric: np.ndarray, along: list[np.ndarray]) -> np.ndarray:
        """How far bending moves these points, or a derivative of that."""
        shares = basis.derivative(barycentric[:, 1:], 3, along)[:, self._of_edges]
        return np.einsum("ne,nei->ni", shares, self._bends[cell])

    def _tangent(self, cell: np.ndarray, barycentric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat simplex that each cell resembles at its point, and its relative volume."""
        local = self._corners[cell]
        for a, way in enumerate(np.eye(self.dim)):
            local[:, a + 1] += self._bent(cell, barycentric, [np.tile(way, (len(cell), 1))])
        ratio = volumes(local) / volumes(self._corners[cell])
        return np.where(ratio[:, None, None] < FOLDED, self._corners[cell], local), ratio

    def integrals(self, material: tuple[int, ...] | None) -> np.ndarray:
        nodes, weights = monomials.gauss_rule(self.dim + 1, 3)
        cell = np.arange(len(self.simplices))
        ratio = np.column_stack([self._tangent(cell, np.tile(node, (len(cell), 1)))[1] for node in nodes])
        density = np.maximum(ratio, FOLDED / 4) * weights
        density *= (self.measures * (material is None or np.isin(self.material, material)) / density.sum(axis=1))[
            :, None
        ]
        return np.bincount(self.nodes.ravel(), (density @ basis.derivative(nodes[:, 1:], 3, [])).ravel(), self.size)

    @cached_property
    def _search(self) -> tuple[Skin, np.ndarray]:
        """In 3D the nearest triangle to a point is a side of the cell that holds it, or of the nearest cell."""
        own = np.arange(len(self.simplices))
        facets, owners = self.simplices, np.column_stack([own, own])
        if self.dim == 3:
            order, uses = np.argsort(self._triangles_of, axis=None) // 4, np.bincount(self._triangles_of.ravel())
            facets, owners = self._triangles, order[np.column_stack([np.cumsum(uses) - uses, np.cumsum(uses) - 1])]
        return solid(np.pad(self.points, [(0, 0), (0, 3 - self.dim)]), facets), owners

    def _locate_flat(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def within(cell: np.ndarray, points: np.ndarray) -> np.ndarray:
            return (
                np.einsum("nci,ni->nc", self._gradients[cell], points - self._corners[cell, 0])
                + np.eye(self.dim + 1)[0]
            )

        if not len(points):
            return np.zeros(0, dtype=int), np.zeros((0, self.dim + 1))
        skin, owners = self._search
        _, facet, landed = skin.closest(np.pad(points, [(0, 0), (0, 3 - self.dim)]))
        first, second = owners[facet].T
        cell = np.where(within(first, points).min(axis=1) >= within(second, points).min(axis=1), first, second)
        outside = within(cell, points).min(axis=1, keepdims=True) < -1e-9
        return cell, within(cell, np.where(outside, landed[:, : self.dim], points))

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo the bending by Newton's method."""
        cell, barycentric = self._locate_flat(points)
        moving = np.flatnonzero(self._bends[cell].any(axis=(1, 2)))
        for _ in range(5):
            own, at = cell[moving], barycentric[moving]
            target = points[moving] - self._bent(own, at, [])
            miss = target - np.einsum("nc,nci->ni", at, self._corners[own])
            step = np.einsum("nci,ni->nc", barycentric_gradients(self._tangent(own, at)[0]), miss)
            far = np.abs(step).max(axis=1) > 1e-8
            moving, own, at = moving[far], own[far], (at + step)[far]
            # A long step shows a sliver, whose map says nothing about its neighbours.
            short = np.abs(step[far]).max(axis=1, keepdims=True) < 1
            there = np.where(short, np.einsum("nc,nci->ni", at, self._corners[own]), target[far])
            left = at.min(axis=1) < 0
            own[left], at[left] = self._locate_flat(there[left])
            cell[moving], barycentric[moving] = own, at
        return cell, barycentric

    def material_of(self, element: np.ndarray) -> np.ndarray:
        return self.material[element]

    def derivatives(self, element: np.ndarray, coordinates: np.ndarray, axes: list[int]) -> np.ndarray:
        gradients = barycentric_gradients(self._tangent(element, coordinates)[0])[:, 1:]
        along = [gradients[:, :, axis] for axis in axes]
        values = basis.derivative(coordinates[:, 1:], 3, along)
        if len(axes) == 2:  # the map's own curvature is no curvature of u
            curvature = np.einsum("nai,ni->na", gradients, self._bent(element, coordinates, along))
            values -= basis.derivative(coordinates[:, 1:], 3, [curvature])
        return values
