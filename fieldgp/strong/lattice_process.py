"""The process of a problem that needs all its points: a squared exponential and longer layers, on a lattice."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch

from ..kernels.gram import Correlation, KernelGram
from ..kernels.lattice import KNOTS, Lattice
from ..kernels.layers import Layer, layers_for
from ..kernels.splines import SplineRows
from ..kernels.stationary import Kernel
from ..model.functionals import Functionals
from ..solvers import SDD, Solver
from ..solvers.choices import require_memory
from ..solvers.dense import ALL, Rows
from ..solvers.neighbours import PLANS
from .process import KEEP_FACTOR_UP_TO, Field, Process


class LatticeGram(KernelGram):
    """Products come from the lattice. Small matrices come from the closed form, which is within some per cent of it
    in every direction: near enough to precondition it. The diagonal of the first layer is one."""

    def __init__(self, correlation: Correlation, rows: Functionals, groups: np.ndarray, lattice: Lattice):
        super().__init__(correlation, rows, groups)
        scaled = rows.scaled(self.scale.cpu().numpy())
        self.lattice, self.splines, self._longer = lattice, SplineRows(lattice, scaled), []
        for lengths, amplitude in lattice.layers[1:]:
            layer = Correlation(replace(correlation.kernel, lengths=lengths), correlation.origin, self.device)
            self._longer.append((layer, layer.place(scaled), amplitude**2))

    def triangle(self, rows: Rows) -> torch.Tensor:
        matrix = super().triangle(rows)
        # Among the equation's own rows the longer layers add next to nothing, unless those stretch along a line.
        if len(self.lattice.shape) == 1 or isinstance(rows, slice) or self.groups[rows.cpu().numpy()].any():
            for layer, placed, variance in self._longer:
                matrix.add_(layer.triangle(placed[rows]), alpha=variance)
        return matrix

    def coefficients(self, weights: torch.Tensor) -> torch.Tensor:
        return self.lattice.covariance(self.splines.transposed(weights))

    def product(self, rows: Rows, columns: Rows, weights: torch.Tensor) -> torch.Tensor:
        assert columns is ALL
        return self.splines(self.coefficients(weights))[rows]


@dataclass(frozen=True)
class _Splines:
    lattice: Lattice
    coefficients: torch.Tensor

    def __call__(self, functionals: Functionals) -> torch.Tensor:
        return SplineRows(self.lattice, functionals)(self.coefficients)


class LatticeProcess(Process):
    gram: LatticeGram

    def __init__(
        self,
        kernel: Kernel,
        rows: Functionals,
        groups: np.ndarray,
        solver: Solver,
        device: str,
        seed: int,
        layers: list[Layer],
        bounds: np.ndarray,
    ):
        self._lattice = Lattice(layers, bounds, rows.order, torch.device(device))
        self.layers = layers
        self._last: tuple[np.ndarray, Field] | None = None
        super().__init__(kernel, rows, groups, solver, device, seed, True)

    def _gram(self, groups: np.ndarray) -> LatticeGram:
        return LatticeGram(self.correlation, self.rows, groups, self._lattice)

    def _field(self, weights: np.ndarray) -> Field:
        if self._last is None or self._last[0] is not weights:
            scaled = self.correlation.tensor(weights) / self.gram.scale[:, None]
            self._last = weights, _Splines(self._lattice, self.gram.coefficients(scaled))
        return self._last[1]

    def _remainders(self, count: int, rng: np.random.Generator) -> Field:
        prior = self._lattice.draws(count, rng)
        return _Splines(self._lattice, prior.sub_(self.gram.coefficients(self._fit(self.gram.splines(prior), rng))))


def process_for(
    kernel: Kernel,
    rows: Functionals,
    groups: np.ndarray,
    bounds: np.ndarray,
    solver: Solver,
    device: str,
    seed: int,
    local: bool,
    memory: float,
) -> Process:
    """On a lattice if that serves. It raises MemoryError if a descent by neighbours would not fit in `memory`."""
    if not (local and isinstance(solver, SDD)):
        return Process(kernel, rows, groups, solver, device, seed, local)
    extents, count = bounds[1] - bounds[0], len(rows)
    knots = float(np.prod(KNOTS * extents / kernel._per_axis(len(extents)) + 10))
    on_lattice = kernel._gaussian and knots < 300 * count
    factors = 9 * PLANS[len(extents)].window * (1.25 + (count <= KEEP_FACTOR_UP_TO))
    require_memory(
        solver, count, count * (factors + 1500) + solver.draws * (64 * count + 32 * knots * on_lattice), memory
    )
    if not on_lattice:
        return Process(kernel, rows, groups, solver, device, seed, local)
    layers = layers_for(kernel, rows[groups == 0], extents)
    return LatticeProcess(kernel, rows, groups, solver, device, seed, layers, bounds)
