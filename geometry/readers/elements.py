"""Finite elements of any kind and order, gathered as simplices and the midpoints of their curved edges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import GeometryError
from ..topology import distinct, find_rows, volumes
from .polygons import valid_diagonal
from .reading import finite, limit


@dataclass(frozen=True)
class Kind:
    """Corners are digits. `edges` come in VTK's order, and `faces` run alike seen from outside."""

    dim: int
    corners: int
    edges: str = ""
    faces: str = ""


KINDS = {
    "point": Kind(0, 1),
    "line": Kind(1, 2, "01"),
    "triangle": Kind(2, 3, "01 12 20", "012"),
    "quad": Kind(2, 4, "01 12 23 30", "0123"),
    "tetra": Kind(3, 4, "01 12 20 03 13 23"),
    "pyramid": Kind(3, 5, "01 12 23 30 04 14 24 34", "0321 014 124 234 304"),
    "wedge": Kind(3, 6, "01 12 20 34 45 53 03 14 25", "021 345 0143 1254 2035"),
    "hexahedron": Kind(3, 8, "01 12 23 30 45 56 67 74 04 15 26 37", "0321 4567 0154 1265 2376 3047"),
}


# The order of mid-side nodes in Gmsh, where it is not VTK's.
GMSH_EDGES = {
    "tetra": "01 12 20 30 32 31",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67",
    "wedge": "01 02 03 12 14 25 34 35 45",
    "pyramid": "01 03 04 12 14 23 24 34",
}


def digits(text: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in text.split()]


def positions(labels: np.ndarray, wanted: np.ndarray, what: str = "an element refers to node") -> np.ndarray:
    """Where each of `wanted` is among a file's own numbers."""
    if len(labels):
        order = np.argsort(labels, kind="stable")
        found = order[np.searchsorted(labels, wanted, side="right", sorter=order) - 1]
        wanted = wanted[labels[found] != wanted]
    if wanted.size:
        raise GeometryError(f"{what} {int(wanted.flat[0])}, which the file does not define; is the file complete?")
    return found if len(labels) else wanted


class Elements:
    """What a mesh file holds. Elements are numbered in the order in which they are added.

    `sets` name elements: those of the highest dimension make a material, and those one lower a boundary. `node_sets`
    name the boundary facets that they span.
    """

    def __init__(self, points: np.ndarray) -> None:
        finite(points)
        self.points = np.zeros((len(points), 3))
        self.points[:, : points.shape[1]] = points
        self.sets: dict[str, list[np.ndarray]] = {}
        self.node_sets: dict[str, np.ndarray] = {}
        self.count = 0
        self._blocks: list[tuple[Kind, np.ndarray, np.ndarray]] = []
        self._edges, self._middles = [np.empty((0, 2), dtype=np.int64)], [np.empty((0, 3))]

    @property
    def dim(self) -> int:
        return max((kind.dim for kind, _, _ in self._blocks), default=0)

    def add(self, name: str, nodes: np.ndarray, order: int = 0, edges: str = "") -> np.ndarray:
        """Add rows of corners, then the nodes along each of `edges` (-1 if absent), and return their numbers."""
        kind, numbers = KINDS[name], self.count + np.arange(len(nodes))
        if not len(nodes):
            return numbers
        self.count += len(nodes)
        limit(self.count, "cells")
        if nodes.shape[1] < kind.corners:
            raise GeometryError(f"a {name} has {nodes.shape[1]} nodes, and needs {kind.corners}")
        corners = nodes[:, : kind.corners].astype(np.int64)
        if corners.min() < 0 or nodes.max() >= len(self.points):
            raise GeometryError(f"a {name} lacks a corner, or refers to a node that the file does not define")
        self._blocks.append((kind, corners, numbers))
        pairs = digits(edges or kind.edges)
        order = order or 1 + (nodes.shape[1] >= kind.corners + len(pairs))
        if order > 1 and pairs:
            ends = corners[:, pairs].reshape(-1, 2)
            between = nodes[:, kind.corners :][:, : len(pairs) * (order - 1)].reshape(-1, order - 1)
            chain = np.column_stack([ends[:, 0], between, ends[:, 1]]).astype(np.int64)[(between >= 0).all(axis=1)]
            at_middle = np.linalg.inv(np.vander(np.linspace(-1, 1, order + 1)))[-1]
            self._edges.append(chain[:, [0, -1]])
            self._middles.append(np.einsum("k,nkc->nc", at_middle, self.points[chain]))
        return numbers

    def name(self, name: str, numbers: np.ndarray) -> None:
        self.sets.setdefault(name, []).append(numbers)

    def name_by(self, values: np.ndarray, stem: str, side_stem: str) -> None:
        """Make a set of each value, one for each element: stem1, stem2, ... Cells all of one value stay `body`."""
        dims = np.concatenate([np.full(len(numbers), kind.dim) for kind, _, numbers in self._blocks])
        for dim, prefix in ((self.dim, stem), (self.dim - 1, side_stem)):
            found = np.unique(values[dims == dim])
            for value in found if len(found) > (dim == self.dim) else ():
                self.name(f"{prefix}{value}", np.flatnonzero((values == value) & (dims == dim)))

    def renumber(self, target: np.ndarray) -> None:
        self._blocks = [(kind, target[corners], numbers) for kind, corners, numbers in self._blocks]
        self._edges = [target[edges] for edges in self._edges]
        self.node_sets = {name: target[nodes] for name, nodes in self.node_sets.items()}

    def simplices(self, dim: int) -> tuple[np.ndarray, np.ndarray]:
        """The elements of one dimension as simplices that match across faces, and the element that each came from."""
        found, owners = [np.empty((0, dim + 1), dtype=np.int64)], [np.empty(0, dtype=np.int64)]
        for kind, corners, numbers in (block for block in self._blocks if block[0].dim == dim):
            parts = self._triangles(corners, digits(kind.faces)) if kind.faces else corners[:, None]
            if dim == 3:
                if kind.faces:
                    # Cones from the lowest-numbered corner; those over the faces that hold it are flat, and go.
                    parts = np.concatenate(
                        [np.zeros_like(parts[..., :1]) + corners.min(axis=1)[:, None, None], parts], 2
                    )
                total = sum(volumes(self.points[part]) for part in parts.transpose(1, 0, 2))
                parts = np.where(np.reshape(total, (-1, 1, 1)) < 0, parts[..., [1, 0, 2, 3]], parts)
            flat = parts.reshape(-1, dim + 1)
            found.append(flat[distinct(flat)])
            owners.append(np.repeat(numbers, parts.shape[1])[distinct(flat)])
        return np.concatenate(found), np.concatenate(owners)

    def _triangles(self, corners: np.ndarray, faces: Sequence[list[int]]) -> np.ndarray:
        parts = []
        for face in faces:
            ring = corners[:, face]
            parts.append(ring if len(face) == 3 else self._from_diagonal(ring)[:, [0, 1, 2, 0, 2, 3]])
        return np.hstack(parts).reshape(len(corners), -1, 3)

    def _from_diagonal(self, quads: np.ndarray) -> np.ndarray:
        """Quadrilaterals, started where they are split: at the lowest-numbered corner, so that neighbours agree."""
        quads = np.take_along_axis(quads, (quads.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
        return valid_diagonal(self.points, quads) if self.dim == 2 else quads

    def quads(self) -> np.ndarray:
        """Every four-sided face, started at its diagonal."""
        faces = [corners[:, f] for kind, corners, _ in self._blocks for f in digits(kind.faces) if len(f) == 4]
        quads = self._from_diagonal(np.concatenate([np.empty((0, 4), dtype=np.int64), *faces]))
        return quads[distinct(quads)]

    @property
    def curved(self) -> bool:
        return len(self._edges) > 1

    def curved_edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the edges that have nodes along them, and the point halfway along each."""
        return np.concatenate(self._edges), np.concatenate(self._middles)

    def middles(self, edges: np.ndarray) -> np.ndarray:
        """The point halfway along each edge or diagonal, on the curved shape."""
        known, points = self.curved_edges()

        def look_up(pairs: np.ndarray) -> np.ndarray:
            row, found = find_rows(known, pairs), self.points[pairs].mean(axis=1)
            found[row >= 0] = points[row[row >= 0]]
            return found

        quads = self.quads()
        rim = look_up(quads[:, [0, 1, 1, 2, 2, 3, 3, 0]].reshape(-1, 2)).reshape(-1, 4, 3)
        centres = rim.sum(axis=1) / 2 - self.points[quads].mean(axis=1)
        known, points = np.vstack([known, quads[:, ::2]]), np.vstack([points, centres])
        return look_up(edges)
