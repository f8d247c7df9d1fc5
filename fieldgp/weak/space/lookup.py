"""The functions of a round, as far as a finished solution needs them: their values at points, and their integrals."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from scipy import sparse

from ...geometry import Geometry
from ...geometry.cutting import monomials
from ...geometry.cutting.finder import Finder
from . import basis
from .space import Space


class Lookup(Protocol):
    """Element e has the functions `nodes[e]`, out of `size`. `side_integrals` has a row for each of the body's sides,
    with ∫ of each function over it and last its measure; older files lack that."""

    body: Geometry
    side_integrals: sparse.coo_array | None
    dim: int
    size: int
    nodes: np.ndarray

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's element, and its coordinates there."""

    def material_of(self, element: np.ndarray) -> np.ndarray: ...

    def derivatives(self, element: np.ndarray, coordinates: np.ndarray, axes: list[int]) -> np.ndarray:
        """The derivative along these axes of each of the element's functions, as (n, functions)."""

    def integrals(self, material: tuple[int, ...] | None) -> np.ndarray:
        """∫ of each function over some materials, or over all."""

    def arrays(self) -> dict[str, np.ndarray]: ...


class PieceLookup:
    """Its elements are the finder's pieces. Each function lies in one `material`, and has the integral `totals`."""

    def __init__(self, finder: Finder, nodes: np.ndarray, totals: np.ndarray, side_integrals: sparse.coo_array | None):
        self.body, self.side_integrals = finder.body, side_integrals
        self.finder, self.nodes, self.totals, self.dim, self.size = finder, nodes, totals, finder.cells.dim, len(totals)
        self.material = np.zeros(self.size, dtype=np.int32)
        self.material[nodes] = finder.material[:, None]

    @classmethod
    def of(cls, space: Space) -> "PieceLookup":
        finder, order = space.finder
        return cls(finder, space.nodes[order].astype(np.int32), space.integrals.sum(axis=0), space.side_integrals)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.finder(points)

    def material_of(self, element: np.ndarray) -> np.ndarray:
        return self.finder.material[element]

    def derivatives(self, element: np.ndarray, coordinates: np.ndarray, axes: list[int]) -> np.ndarray:
        cell, degree = self.finder.cell[element], monomials.degree_of(self.dim, self.nodes.shape[1])
        return basis.derivative(coordinates, degree, [self.finder.cells.gradients[cell, :, axis] for axis in axes])

    def integrals(self, material: tuple[int, ...] | None) -> np.ndarray:
        return self.totals if material is None else self.totals * np.isin(self.material, material)

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {"dofs": self.nodes, "integrals": self.totals}
        if self.side_integrals is not None:
            arrays |= {
                "skin_integrals": self.side_integrals.data,
                "skin_entries": np.array(self.side_integrals.coords, np.int32),
            }
        return self.finder.arrays() | arrays

    @classmethod
    def from_arrays(cls, body: Geometry, arrays: Mapping[str, np.ndarray]) -> "PieceLookup":
        side_integrals, shape = None, (body.sides.count, len(arrays["integrals"]) + 1)
        if "skin_integrals" in arrays:
            side_integrals = sparse.coo_array((arrays["skin_integrals"], tuple(arrays["skin_entries"])), shape)
        return cls(Finder.from_arrays(body, arrays), arrays["dofs"], arrays["integrals"], side_integrals)
