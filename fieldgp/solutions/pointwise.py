"""What a scalar field answers at points: values, samples, gradients and heat fluxes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..inference.posterior import Estimate, View
from ..model.diffusion import DiffusionTable, diffusion_uses, tensors_at
from ..model.functionals import pointwise
from ..operators import u
from .core import Core


class Pointwise(Core):
    def mean(self, points: ArrayLike, *, check: bool = True) -> np.ndarray:
        """The posterior mean of u at (n, axes) points. Unless `check` is false, those outside are refused."""
        return np.concatenate([np.zeros(0), *(self._informed.mean(view) for view, _ in self._views(points, u, check))])

    def std(self, points: ArrayLike, *, check: bool = True) -> np.ndarray:
        """The calibrated standard deviation of u at the points."""
        return np.asarray(self.evaluate(points, check=check).std)

    def covariance(self, points: ArrayLike, *, check: bool = True) -> np.ndarray:
        """The (n, n) posterior covariance of u between the points."""
        views = [view for view, _ in self._views(points, u, check, 10**9)]
        found = self._informed.covariance(views[0], views[0]) if views else np.zeros((0, 0))
        return found + np.diag(np.full(len(found), self._unknown))

    def sample(self, points: ArrayLike, count: int = 1, seed: int = 0, *, check: bool = True) -> np.ndarray:
        """`count` sample paths at the points, as (count, n). One seed gives the same paths at any points."""
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"The number of samples is {count!r}. Give a whole number from 1 up.")
        draws = [self._informed.draws(view, count, seed) for view, _ in self._views(points, u, check)]
        return np.concatenate([np.zeros((0, count)), *draws]).T

    def _slopes(self, points: ArrayLike, check: bool) -> Iterator[list[View]]:
        for chunk in self._chunks(points, check):
            yield [self._posterior.view(pointwise(chunk, {index: 1.0})) for index in self._frame.slopes]

    def gradient(self, points: ArrayLike, *, check: bool = True) -> Estimate:
        """The gradient in space, as (n, space dimension) arrays."""
        return self._stacked([self._vectors(views) for views in self._slopes(points, check)], self._frame.dim)

    def heat_flux(self, points: ArrayLike, *, check: bool = True) -> Estimate:
        """The vector −diffusion · grad u, as (n, space dimension) arrays. Its std is that of the gradient alone."""
        parts, slopes = [], self._frame.slopes
        for chunk in self._chunks(points, check):
            if (tensors := self._diffusion_at(chunk)) is None:
                raise ValueError(
                    "The heat flux needs a diffusion term of its own unknown alone, and a saved solution keeps none "
                    "that varies with place or time. Multiply the gradient by it, or ask the solution that "
                    "Problem.solve returns."
                )
            rows = [pointwise(chunk, dict(zip(slopes, -row, strict=True))) for row in tensors.transpose(1, 2, 0)]
            parts.append(self._vectors([self._posterior.view(row) for row in rows]))
        return self._stacked(parts, self._frame.dim)

    def _fields(self, points: np.ndarray, gradient: bool) -> dict[str, np.ndarray]:
        """The arrays of a file for ParaView."""
        arrays = dict(zip(("mean", "std"), self.evaluate(points, check=False), strict=True))
        if gradient:
            slopes = [[self._informed.mean(view) for view in views] for views in self._slopes(points, False)]
            vectors = {"gradient": np.hstack(slopes).T}
            if (diffusion := self._diffusion_at(points)) is not None:
                vectors["heat_flux"] = -np.einsum("nij,nj->ni", diffusion, vectors["gradient"])
            arrays |= {name: np.pad(vector, ((0, 0), (0, 3 - self._frame.dim))) for name, vector in vectors.items()}
        return arrays

    def _columns(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Those of a table of probes."""
        return self._fields(points, False)

    def _diffusion_at(self, points: np.ndarray) -> np.ndarray | None:
        model, table = self._model, self._diffusion
        if not (table or (model and model.law.diffusion)):
            return None
        varies = "u" in diffusion_uses(model) if model else table and len(table.levels) > 1
        values = self.mean(points, check=False) if varies else np.zeros(len(points))
        material = np.zeros(len(points), dtype=int)
        if len(self._frame.materials) > 1:
            material = self._posterior.material_at(points[:, : self._frame.dim])
        if model:
            return tensors_at(model, points, material, values)
        return table.at(material, values) if table else None

    def _diffusion_table(self) -> DiffusionTable | None:
        def values() -> np.ndarray:
            points = np.r_[self.domain.sample_interior(1024), self.domain.sample_boundary(1024).points]
            return self.mean(points, check=False)

        return DiffusionTable.of(self._model, values) if self._model else self._diffusion
