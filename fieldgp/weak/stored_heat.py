"""The heat stored by a capacity that depends on u, summed at points of each piece.

No polynomial follows the enthalpy across a melting front, so it is not fitted. Sums with positive weights keep the
rows monotone, and the heat that a point has taken up is given back exactly.
"""

from functools import cached_property

import numpy as np

from ..geometry.cutting import monomials
from ..model.coordinates import at_time
from ..model.model import Model
from ..operators.scalars import Site
from ..solvers.sparse import SparseGram
from . import basis
from .regions import FIT_DEGREE, Volumes
from .terms import Discretisation


class StoredHeat:
    """Arrays of values run over the points of all the regions."""

    def __init__(self, model: Model, parts: Discretisation):
        assert model.enthalpy
        self.model, self.enthalpy, self.space, self.regions = model, model.enthalpy, parts.space, parts.volumes
        functions = basis.polynomials(self.space.dim, self.space.degree).T
        self._functions = [monomials.at(each.rule().local, self.space.degree) @ functions for each in self.regions]
        weights = [_weights(region) for region in self.regions]
        self.weights = np.concatenate([each.ravel() for each in weights])
        self._starts = np.cumsum([each.size for each in weights])[:-1]

    def site(self, t: float | None) -> Site:
        if "t" not in self.model.law.capacity.uses:
            return self._site
        return self.model.site(at_time(self._site.points[:, :-1], t), material=self._site.material)

    @cached_property
    def _site(self) -> Site:
        sites = [region.site(self.model, region.rule(), 0.0) for region in self.regions]
        points, material = (np.concatenate([getattr(site, name) for site in sites]) for name in ("points", "material"))
        return self.model.site(points, material=material)

    def values(self, field: np.ndarray) -> np.ndarray:
        pairs = zip(self.regions, self._functions, strict=True)
        return np.concatenate([(own @ field[self.space.dofs[region.piece], None]).ravel() for region, own in pairs])

    def _parts(self, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each region: its pieces, the functions at its points, and the weighted values as a row for each piece."""
        parts = zip(self.regions, self._functions, np.split(self.weights * values, self._starts), strict=True)
        return [(region.piece, own, part.reshape(len(region.piece), 1, -1)) for region, own, part in parts]

    def load(self, values: np.ndarray) -> np.ndarray:
        """∫ values × each function."""
        return np.sum([self.space.scatter(part @ own, piece) for piece, own, part in self._parts(values)], axis=0)

    def add_matrices(self, gram: SparseGram, values: np.ndarray) -> SparseGram:
        """Add those of ∫ values u v."""
        for piece, own, part in self._parts(values):
            gram.backend.add_at(gram.local, piece, gram.backend.put(own.mT * part @ own))
        return gram

    def fronts(self, t: float | None, u: np.ndarray) -> np.ndarray:
        """For each piece, from 0 to 1: how much of the heat between its coldest and warmest point is in a peak of the
        capacity that its points cannot follow."""
        shares = np.zeros(len(self.space.dofs))
        for region in self.regions:
            rule = region.rule(check=True)
            site, values = region.site(self.model, rule, t), region.values(u, rule)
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
