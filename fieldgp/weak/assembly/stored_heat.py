"""The heat stored by a capacity that depends on u, summed at points of each piece.

No polynomial follows the enthalpy across a melting front, so it is not fitted. Sums with positive weights keep the
rows monotone, and the heat that a point has taken up is given back exactly.
"""

from functools import cached_property, partial

import numpy as np

from ...geometry.cutting import monomials
from ...model.coordinates import at_time
from ...model.frame import Frame
from ...operators.scalars import Site
from ...solvers.sparse.matrix import SparseGram
from ..space import basis
from .discretisation import Discretisation
from .form import Form, uses_of
from .integrals import Assembler, Contribution
from .regions import FIT_DEGREE, Volumes


class StoredHeat:
    """Arrays of values run over the points of all the regions."""

    def __init__(self, frame: Frame, form: Form, parts: Discretisation):
        assert form.enthalpy
        self.frame, self.enthalpy, self.space, self.regions = frame, form.enthalpy, parts.space, parts.volumes
        self._steady = "t" not in uses_of(form.capacity)
        functions = basis.polynomials(self.space.dim, self.space.degree).T
        self._functions = [monomials.at(region.rule().local, self.space.degree) @ functions for region in self.regions]
        weights = [_weights(region) for region in self.regions]
        self.weights = np.concatenate([part.ravel() for part in weights])
        self._starts = np.cumsum([part.size for part in weights])[:-1]

    def site(self, t: float | None) -> Site:
        if self._steady:
            return self._site
        return self.frame.site(at_time(self._site.points[:, :-1], t), material=self._site.material)

    @cached_property
    def _site(self) -> Site:
        sites = [region.site(self.frame, region.rule(), 0.0) for region in self.regions]
        points, material = (np.concatenate([getattr(site, name) for site in sites]) for name in ("points", "material"))
        return self.frame.site(points, material=material)

    def values(self, u: np.ndarray) -> np.ndarray:
        pairs = zip(self.regions, self._functions, strict=True)
        return np.concatenate([(table @ u[self.space.nodes[region.piece], None]).ravel() for region, table in pairs])

    def _parts(self, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each region: its pieces, the functions at its points, and the weighted values as a row for each piece."""
        parts = zip(self.regions, self._functions, np.split(self.weights * values, self._starts), strict=True)
        return [(region.piece, table, part.reshape(len(region.piece), 1, -1)) for region, table, part in parts]

    def load(self, values: np.ndarray) -> np.ndarray:
        """∫ values × each function."""
        parts = [self.space.scatter((part @ table)[:, None], piece) for piece, table, part in self._parts(values)]
        return np.sum(parts, axis=0)[:, 0]

    def added(self, assembler: Assembler, values: np.ndarray) -> SparseGram:
        """The assembler's matrix, with that of ∫ values u v added."""

        def contributions(piece: np.ndarray, local: np.ndarray, chunk: slice) -> list[Contribution]:
            return [Contribution(assembler.backend.put(local[chunk, None, None]), piece[chunk], piece[chunk])]

        for piece, table, part in self._parts(values):
            assembler.add(len(piece), partial(contributions, piece, table.mT * part @ table))
        return assembler.gram

    def fronts(self, t: float | None, u: np.ndarray) -> np.ndarray:
        """For each piece, from 0 to 1: how much of the heat between its coldest and warmest point is in a peak of the
        capacity that its points cannot follow."""
        shares = np.zeros(len(self.space.nodes))
        for region in self.regions:
            rule = region.rule(check=True)
            site, values = region.site(self.frame, rule, t), region.values(u, rule)[:, 0]
            low, high = values.min(axis=1), values.max(axis=1)
            capacities = self.enthalpy.capacity(site, values.ravel()).reshape(values.shape)
            even = np.median(capacities, axis=1) * (high - low)
            true = self.enthalpy.gain(site[np.arange(len(low)) * values.shape[1]], low, high)
            shares[region.piece] = np.square((true - even) / (np.maximum(true, even) + 1e-300))
        return shares


def _weights(region: Volumes) -> np.ndarray:
    """Those of Gauss in a whole cell. The points of a cut piece are reweighted until they nearly integrate cubics."""
    rule = region.rule()
    weights = np.tile(rule.weights, (len(region.piece), 1))
    if region.cut:
        averages = region.moments(FIT_DEGREE)[:, : rule.fit.shape[2], None] / region.measures[:, None, None]
        exact = (rule.fit @ averages)[:, :, 0]
        exact += (1 - exact.sum(axis=1, keepdims=True)) * weights
        cubics = np.linalg.qr(monomials.at(rule.local, FIT_DEGREE))[0]
        for _ in range(8):
            normal = cubics.mT * weights[:, None] @ cubics + 1e-5 * np.eye(cubics.shape[2])
            change = (cubics @ np.linalg.solve(normal, cubics.mT @ (exact - weights)[:, :, None]))[:, :, 0]
            weights *= 1 + change / np.maximum(1, -change.min(axis=1, keepdims=True) / 0.9)
        weights /= weights.sum(axis=1, keepdims=True)
    return weights * region.measures[:, None]
