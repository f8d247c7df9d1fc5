"""The posterior of a displacement, for the functionals of `inference.vector_readings`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...geometry import Geometry
from ...inference.goals import Request
from ...inference.posterior import View
from ...model.functionals import Functionals
from ...model.singular_edges import SingularEdges
from ..lookup import PieceLookup
from ..posterior import STORED, WeakPosterior


class Hooke(NamedTuple):
    """The `moduli` and `shares` of an `ElasticModel`, the tags that are `supported`, the `ends` of its singular edges,
    and for each hat function the `density` of the energy of the error in the stress around it."""

    moduli: np.ndarray
    shares: np.ndarray
    supported: np.ndarray
    ends: np.ndarray
    density: np.ndarray


class VectorLookup:
    """Element p·kinds + c is kind c on piece p. Each prestress has polynomials of its own on every piece."""

    on_skin = None

    def __init__(self, scalar: PieceLookup, prestresses: int):
        self.scalar, self.body, self.dim, self._kinds = scalar, scalar.body, scalar.dim + 1, scalar.dim + prestresses
        count, width = scalar.dofs.shape
        own = scalar.dofs[:, None] * scalar.dim + np.arange(scalar.dim)[:, None]
        others = scalar.size * scalar.dim + np.arange(count * prestresses * width).reshape(count, prestresses, width)
        self.dofs, self.size = np.hstack([own, others]).reshape(-1, width), scalar.size * scalar.dim + others.size

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        new = np.r_[True, (points[1:, :-1] != points[:-1, :-1]).any(axis=1)]
        piece, local = (each[np.cumsum(new) - 1] for each in self.scalar.locate(points[new, :-1]))
        return piece * self._kinds + points[:, -1].astype(int), local

    def piece_of(self, element: np.ndarray) -> np.ndarray:
        return element // self._kinds

    def material_of(self, element: np.ndarray) -> np.ndarray:
        return self.scalar.material_of(self.piece_of(element))

    def derivatives(self, element: np.ndarray, coordinates: np.ndarray, axes: list[int]) -> np.ndarray:
        return self.scalar.derivatives(self.piece_of(element), coordinates, axes)

    def integrals(self, material: tuple[int, ...] | None) -> np.ndarray:
        raise ValueError("A displacement has no integral here. Evaluate it at points.")

    def arrays(self) -> dict[str, np.ndarray]:
        return self.scalar.arrays()


class ElasticPosterior(WeakPosterior):
    """Independent weights on the functions would strain a slender body far more than it is in doubt. So gradients get
    none, and their readers add the doubt that `density` gives."""

    lookup: VectorLookup

    def __init__(self, hooke: Hooke, scalar: PieceLookup, *arrays: np.ndarray):
        super().__init__(VectorLookup(scalar, hooke.shares.shape[2]), *arrays)
        self.hooke, self.edges = hooke, SingularEdges(hooke.ends, scalar.body.diameter)
        self._jets: tuple[bytes, Any, np.ndarray] = b"", None, np.zeros(0)

    def view(self, functionals: Functionals) -> View:
        if not functionals.order:
            return super().view(functionals)
        points, dim = functionals.points.reshape(-1, self.lookup.dim), self.lookup.dim - 1
        # The entries of a stress are asked for in turn, at the same points.
        if self._jets[0] != points.tobytes() or self._jets[1] is not self.fields:
            element, local = self._locate(points)
            slopes = [self.lookup.derivatives(element, local, axes) for axes in ([], *([axis] for axis in range(dim)))]
            self._jets = (
                points.tobytes(),
                self.fields,
                np.stack(slopes, axis=1) @ self.fields[0][self.lookup.dofs[element]],
            )
        jets = self._jets[2].reshape(*functionals.points.shape[:2], 1 + dim, -1)
        parts = [
            np.einsum("na,nac->nc", weights, jets[:, :, index.index(1) + 1 if any(index) else 0])
            for index, weights in functionals.derivatives()
        ]
        return self._floored(View(np.pad(np.sum(parts, axis=0), [(0, 0), (0, 1)])), Request("view", functionals))

    def surroundings(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point: its material, the density there, and the size of its cell."""
        element, local = self._locate(np.pad(points, [(0, 0), (0, 1)]))
        piece, scalar = self.lookup.piece_of(element), self.lookup.scalar
        hats = np.clip(np.c_[1 - local.sum(axis=1), local], 0, 1)
        density = np.sum(hats * self.hooke.density[scalar.dofs[piece, : hats.shape[1]]], axis=1)
        return scalar.material_of(piece), density, scalar.finder.cells.sizes[scalar.finder.cell[piece]]

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | self.hooke._asdict()

    @classmethod
    def bare(cls, arrays: Mapping[str, np.ndarray], body: Geometry) -> ElasticPosterior:
        hooke = Hooke(*(arrays[name] for name in Hooke._fields))
        return cls(hooke, PieceLookup.from_arrays(body, arrays), *(arrays[name] for name in STORED))
