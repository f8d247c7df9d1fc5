"""Integrals of coefficients against the polynomials of a set of cells or facets."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy import sparse

from ..model.coordinates import at_time
from ..model.model import Model
from ..operators.scalars import Scalar, Site, unit
from . import basis, bending
from .simplices import barycentric_gradients


@cache
def _table(corners: int, degree: int, order: int, gradient: bool) -> np.ndarray:
    """The functions, or their barycentric derivatives, at the points of a rule: (points, 1 or corners, functions)."""
    points = basis.rule(corners, order)[0]
    parts = [basis.evaluate(points, (c,)) for c in range(corners)] if gradient else [basis.evaluate(points)]
    return np.stack(parts, axis=1)[:, :, : basis.count(corners, degree)]


@cache
def _products(corners: int, degree: int, order: int, test: bool, trial: bool) -> np.ndarray:
    """Weighted products of test and trial functions at each point of a rule; for order 1, their exact integrals."""
    exact = 4 if order == 1 else order
    tables = (_table(corners, degree, exact, gradient) for gradient in (test, trial))
    products = np.einsum("q,qai,qbj->qabij", basis.rule(corners, exact)[1], *tables)
    return (products.sum(axis=0) if order == 1 else products).reshape(-1, basis.count(corners, degree) ** 2)


@dataclass(frozen=True)
class Elements:
    """Cells, whose gradients are multiplied by `squeeze`, or facets, which have `normals`. Curved ones have `bends`.

    Coefficients come as (elements, points of the rule, ...). A rule of order 1 stands for a constant coefficient
    on flat elements, which is then integrated exactly.
    """

    corners: np.ndarray
    dofs: np.ndarray
    measures: np.ndarray
    material: np.ndarray
    size: int
    squeeze: np.ndarray | None = None
    normals: np.ndarray | None = None
    bends: np.ndarray | None = None
    degree: int = 3
    _kept: dict[tuple[str, int], np.ndarray] = field(default_factory=dict, init=False)

    def part(self, which: np.ndarray, degree: int = 3) -> "Elements":
        arrays = {name: value[which] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        arrays["dofs"] = arrays["dofs"][:, : basis.count(self.corners.shape[1], degree)]
        if "bends" in arrays and not arrays["bends"].any():
            arrays["bends"] = None  # type: ignore[assignment]
        return replace(self, degree=degree, **arrays)  # type: ignore[arg-type]

    def order_for(self, model: Model, *scalars: Scalar, check: bool = False) -> int:
        """The order of rule that these coefficients call for, or that which checks it."""
        varying = not all(scalar.uses.isdisjoint({*model.axes[: model.dim], "u"}) for scalar in scalars)
        if not varying and self.bends is None:
            return 1
        return basis.CHECK if check and varying else 3 if self.corners.shape[1] == 4 else 4

    def _measures(self, order: int) -> np.ndarray:
        """As (elements, 1 or points of the rule)."""
        if self.bends is None:
            return self.measures[:, None]
        if ("measures", order) not in self._kept:
            ratio, weights = (
                bending.at_rule(self.corners, self.bends, order)[1],
                basis.rule(self.corners.shape[1], order)[1],
            )
            self._kept["measures", order] = self.measures[:, None] * bending.densities(ratio, weights)
        return self._kept["measures", order]

    def gradients(self, order: int) -> np.ndarray:
        """Those of the cells' hats, as (cells, 1 or points of the rule, corners, dim)."""
        assert self.squeeze is not None
        key = "gradients", 1 if self.bends is None else order
        if key not in self._kept:
            local = self.corners[:, None] if self.bends is None else bending.at_rule(self.corners, self.bends, order)[0]
            hats = barycentric_gradients(local.reshape(-1, *local.shape[2:]))
            self._kept[key] = (hats.reshape(len(local), -1, local.shape[3]) @ self.squeeze).reshape(local.shape)
        return self._kept[key]

    def site(self, model: Model, order: int, t: float | None, u: np.ndarray | None = None) -> Site:
        barycentric = basis.rule(self.corners.shape[1], order)[0]
        points = barycentric @ self.corners
        if self.bends is not None:
            points += bending.edge_functions(barycentric) @ self.bends
        points = at_time(points.reshape(-1, model.dim), t)
        normals = None if self.normals is None else np.repeat(self.normals, len(barycentric), axis=0)
        state = None
        if u is not None:
            state = {model.value: self.values(u, order).ravel()}
            if self.squeeze is not None:
                slopes = self.slopes(u, order).reshape(-1, model.dim)
                state |= {unit(axis, len(model.axes)): slopes[:, axis] for axis in range(model.dim)}
        return model.site(points, normals, np.repeat(self.material, len(barycentric)), state)

    def _local(self, u: np.ndarray, order: int, gradient: bool) -> np.ndarray:
        return np.tensordot(u[self.dofs], _table(self.corners.shape[1], self.degree, order, gradient), (1, 2))

    def values(self, u: np.ndarray, order: int) -> np.ndarray:
        return self._local(u, order, False)[:, :, 0]

    def slopes(self, u: np.ndarray, order: int) -> np.ndarray:
        return (self._local(u, order, True)[:, :, None] @ self.gradients(order))[:, :, 0]

    def local(self, coefficient: np.ndarray, order: int, test: bool = False, trial: bool = False) -> np.ndarray:
        """∫ test · coefficient · trial on each element, with the gradient in place of each function that is flagged."""
        count, corners, dim = self.corners.shape
        values = coefficient.reshape(count, -1, dim if test else 1, dim if trial else 1)
        values = values * self._measures(order)[:, :, None, None]
        values = self.gradients(order) @ values if test else values
        values = values @ self.gradients(order).swapaxes(2, 3) if trial else values
        return values.reshape(count, -1) @ _products(corners, self.degree, order, test, trial)

    def assemble(self, local: np.ndarray) -> sparse.csr_array:
        """Sum the elements' matrices. A sparse product does that several times faster than sorting the entries."""
        rows, width = self.dofs.size, self.dofs.shape[1]
        columns = np.repeat(self.dofs, width, axis=0).ravel()
        starts = np.arange(rows + 1, dtype=np.int32)
        stacked = sparse.csr_array((local.ravel(), columns, starts * width), (rows, self.size))
        return sparse.csc_array((np.ones(rows), self.dofs.ravel(), starts), (self.size, rows)).tocsr() @ stacked

    def local_load(self, coefficient: np.ndarray, order: int) -> np.ndarray:
        corners, exact = self.corners.shape[1], 4 if order == 1 else order
        weighted = basis.rule(corners, exact)[1][:, None] * _table(corners, self.degree, exact, False)[:, 0]
        weighted = weighted.sum(axis=0, keepdims=True) if order == 1 else weighted
        return (coefficient.reshape(len(self.dofs), -1) * self._measures(order)) @ weighted

    def load(self, coefficient: np.ndarray, order: int) -> np.ndarray:
        """∫ coefficient times each function."""
        return self.scatter(self.local_load(coefficient, order))

    def apply(self, coefficient: np.ndarray, u: np.ndarray, order: int, test: bool, trial: bool) -> np.ndarray:
        """`local` applied to u, without forming it."""
        count, corners, dim = self.corners.shape
        operand = self.slopes(u, order) if trial else self.values(u, order)[:, :, None]
        values = coefficient.reshape(count, -1, dim if test else 1, operand.shape[2]) @ operand[..., None]
        values = (self.gradients(order) @ values if test else values)[..., 0]
        values *= (self._measures(order) * basis.rule(corners, order)[1])[:, :, None]
        return np.tensordot(values, _table(corners, self.degree, order, test), 2)

    def scatter(self, local: np.ndarray) -> np.ndarray:
        """Sum the elements' vectors."""
        return np.bincount(self.dofs.ravel(), local.ravel(), self.size)
