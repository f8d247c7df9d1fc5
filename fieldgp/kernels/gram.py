"""Kernels applied to two sets of functionals: Gram blocks, and products that never store the matrix."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod

import numpy as np
import torch

from ..model.functionals import Functionals, Stencil
from ..operators.scalars import plus
from ..solvers.devices import tile_size
from .stationary import Kernel, Terms


@dataclass(frozen=True)
class Placed:
    """Functionals on a device, with points (n, atoms, dim) in kernel units and stencils to match."""

    points: torch.Tensor
    stencils: tuple[Stencil, ...]
    weights: torch.Tensor

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | torch.Tensor) -> Placed:
        return replace(self, points=self.points[rows], weights=self.weights[rows])


@lru_cache(maxsize=64)
def _terms(kernel: Kernel, left: tuple[Stencil, ...], right: tuple[Stencil, ...]) -> Terms:
    terms: dict[tuple[int, int, tuple[int, ...]], float] = defaultdict(float)
    for b, second in enumerate(right):
        for a, first in enumerate(left):
            for (alpha, p), (beta, q) in ((i, j) for i in first for j in second):
                for powers, factor in kernel._monomials(plus(alpha, beta)).items():
                    terms[a, b, powers] += (-1) ** sum(beta) * p * q * factor
    return tuple((*key, factor) for key, factor in terms.items() if factor)


class Correlation:
    """A kernel of unit amplitude on a device. On the CPU it runs compiled code, unless `fused` is off."""

    def __init__(self, kernel: Kernel, origin: np.ndarray, device: str | torch.device, fused: bool = True):
        self.kernel, self.origin, self.device = kernel, origin, torch.device(device)
        self.units = kernel._units(len(origin))
        self._fused = fused and self.device.type == "cpu"

    def tensor(self, values: np.ndarray) -> torch.Tensor:
        return torch.tensor(np.ascontiguousarray(values), dtype=torch.float64, device=self.device)

    def place(self, functionals: Functionals) -> Placed:
        self.kernel._require(functionals.order)
        stencils = tuple(
            tuple((index, factor / prod((self.units**index).tolist())) for index, factor in stencil)
            for stencil in functionals.stencils
        )
        points = (functionals.points - self.origin) / self.units
        return Placed(self.tensor(points), stencils, self.tensor(functionals.weights))

    def block(self, left: Placed, right: Placed) -> torch.Tensor:
        """The matrix of covariances between two sets of functionals."""
        atoms = self._between(left, right, None)
        if right.points.shape[1] > 1:
            atoms = atoms.reshape(len(left), len(right), -1).sum(dim=2)
        return atoms

    def triangle(self, rows: Placed) -> torch.Tensor:
        """block(rows, rows), without most of what lies above the diagonal."""
        matrix = rows.points.new_zeros((len(rows), len(rows)))
        for start in range(0, len(rows), 256):
            end = start + 256
            matrix[start:end, :end] = self.block(rows[start:end], rows[:end])
        return matrix

    def product(self, left: Placed, right: Placed, weights: torch.Tensor) -> torch.Tensor:
        """block(left, right) @ weights, in bounded memory."""
        return self._between(left, right, weights.repeat_interleave(right.points.shape[1], dim=0))

    def diagonal(self, rows: Placed) -> torch.Tensor:
        """The prior variance of each functional."""
        if rows.points.shape[1] > 8:
            one = rows.points.new_ones((1, 1))
            return torch.cat([self.product(rows[i : i + 1], rows[i : i + 1], one)[0] for i in range(len(rows))])
        terms = _terms(self.kernel, rows.stencils, rows.stencils)
        x, w = rows.points, rows.weights
        return self._pairs(terms, x[:, :, None], w[:, :, None], x[:, None], w[:, None]).sum(dim=(1, 2))

    def _between(self, left: Placed, right: Placed, weights: torch.Tensor | None) -> torch.Tensor:
        terms = _terms(self.kernel, left.stencils, right.stencils)
        x, v, y, w = (part.flatten(0, 1) for part in (left.points, left.weights, right.points, right.weights))
        if self._fused:
            from . import fused

            arrays = [part.numpy() for part in (x, v, y, w)]
            columns = None if weights is None else weights.numpy()
            result = torch.from_numpy(
                fused.apply(terms, self.kernel._gaussian, arrays, columns, torch.get_num_threads())
            )
        else:
            step = max(1, tile_size(self.device) // max(len(y), 1))
            result = x.new_empty((len(x), len(y) if weights is None else weights.shape[1]))
            for i in range(0, len(x), step):
                tile = self._pairs(terms, x[i : i + step, None], v[i : i + step, None], y[None], w[None])
                result[i : i + step] = tile if weights is None else tile @ weights
        atoms = left.points.shape[1]
        return result if atoms == 1 else result.reshape(len(left), atoms, -1).sum(dim=1)

    def _pairs(self, terms: Terms, x: torch.Tensor, v: torch.Tensor, y: torch.Tensor, w: torch.Tensor) -> torch.Tensor:
        """Covariances of atoms at x with weights v and at y with weights w, broadcast against each other."""
        variables = [x[..., axis] - y[..., axis] for axis in range(x.shape[-1])]
        squared = torch.stack([r * r for r in variables]).sum(dim=0)
        if self.kernel._gaussian:
            envelope = torch.exp(-squared / 2)
        else:
            s = torch.sqrt(squared).clamp(min=1e-150)
            variables, envelope = [*(r / s for r in variables), s], torch.exp(-s)
        powers: dict[tuple[int, int], torch.Tensor] = {}
        total = torch.zeros_like(squared)
        for a, b, exponents, factor in terms:
            term = factor * v[..., a] * w[..., b]
            for axis, exponent in enumerate(exponents):
                if exponent:
                    if (axis, exponent) not in powers:
                        powers[axis, exponent] = variables[axis] ** exponent
                    term = term * powers[axis, exponent]
            total += term
        return total * envelope


class KernelGram:
    """The Gram matrix of some rows, scaled to a unit diagonal. Its entries are computed when asked for."""

    def __init__(self, correlation: Correlation, rows: Functionals, groups: np.ndarray):
        self.correlation, self.groups, self.size, self.device = correlation, groups, len(rows), correlation.device
        placed = correlation.place(rows)
        self.scale = correlation.diagonal(placed).clamp(min=1e-300).rsqrt()
        self.rows = replace(placed, weights=placed.weights * self.scale[:, None, None])

    @property
    def places(self) -> np.ndarray:
        return self.rows.points.cpu().numpy()

    def block(self, rows: slice | torch.Tensor, columns: slice | torch.Tensor) -> torch.Tensor:
        return self.correlation.block(self.rows[rows], self.rows[columns])

    def triangle(self, rows: slice | torch.Tensor) -> torch.Tensor:
        return self.correlation.triangle(self.rows[rows])

    def product(self, rows: slice | torch.Tensor, columns: slice | torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        return self.correlation.product(self.rows[rows], self.rows[columns], weights)
