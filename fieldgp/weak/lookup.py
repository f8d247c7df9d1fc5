"""The functions of a round, as far as a finished solution needs them: their values at points, and their integrals."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from ..geometry import Geometry
from ..geometry.cutting import monomials
from ..geometry.cutting.finder import Finder
from . import basis
from .space import Space


class Lookup(Protocol):
    """Element e has the functions `dofs[e]`, out of `size`."""

    dim: int
    size: int
    dofs: np.ndarray

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's element, and its coordinates there."""

    def derivatives(self, element: np.ndarray, coordinates: np.ndarray, axes: list[int]) -> np.ndarray:
        """The derivative along these axes of each of the element's functions, as (n, functions)."""

    def integrals(self, material: tuple[int, ...] | None) -> np.ndarray:
        """∫ of each function over some materials, or over all."""

    def arrays(self) -> dict[str, np.ndarray]: ...


class PieceLookup:
    """Its elements are the finder's pieces. Each function lies in one `material`, and has the integral `totals`."""

    def __init__(self, finder: Finder, dofs: np.ndarray, totals: np.ndarray):
        self.finder, self.dofs, self.totals, self.dim, self.size = finder, dofs, totals, finder.cells.dim, len(totals)
        self.material = np.zeros(self.size, dtype=np.int32)
        self.material[dofs] = finder.material[:, None]

    @classmethod
    def of(cls, space: Space) -> "PieceLookup":
        finder, order = Finder.of(space.pieces)
        return cls(finder, space.dofs[order].astype(np.int32), space.integrals.sum(axis=0))

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.finder(points)

    def derivatives(self, element: np.ndarray, coordinates: np.ndarray, axes: list[int]) -> np.ndarray:
        cell, degree = self.finder.cell[element], monomials.degree_of(self.dim, self.dofs.shape[1])
        return basis.derivative(coordinates, degree, [self.finder.cells.gradients[cell, :, axis] for axis in axes])

    def integrals(self, material: tuple[int, ...] | None) -> np.ndarray:
        return self.totals if material is None else self.totals * np.isin(self.material, material)

    def arrays(self) -> dict[str, np.ndarray]:
        return self.finder.arrays() | {"dofs": self.dofs, "integrals": self.totals}

    @classmethod
    def from_arrays(cls, body: Geometry, arrays: Mapping[str, np.ndarray]) -> "PieceLookup":
        return cls(Finder.from_arrays(body, arrays), arrays["dofs"], arrays["integrals"])
