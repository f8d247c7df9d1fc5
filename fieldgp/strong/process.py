"""A stationary Gaussian process conditioned on rows: its mean, and the covariance that remains."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import torch

from ..inference.posterior import View
from ..kernels.gram import Correlation, KernelGram, Placed
from ..kernels.stationary import Kernel
from ..model.functionals import Functionals
from ..solvers import SDD, Solver
from ..solvers.choices import dense_factor
from ..solvers.dense import forward
from .paths import PriorPaths


class Process:
    """Everything that does not depend on the rows' values. It has unit amplitude."""

    def __init__(self, kernel: Kernel, rows: Functionals, groups: np.ndarray, solver: Solver, device: str, seed: int):
        self.kernel, self.rows, self.solver, self.seed = kernel, rows, solver, seed
        self.correlation = Correlation(kernel, rows.points[0, 0], device)
        self.gram = KernelGram(self.correlation, rows, groups)
        self._paths: dict[tuple[int, int], tuple[PriorPaths, torch.Tensor]] = {}

    @cached_property
    def factor(self) -> Any:
        """A `DenseFactor`: it also has its `jitter` and, if direct, its `lower` triangle."""
        return dense_factor(self.solver, self.gram, np.random.default_rng([self.seed, 2]))

    def weights(self, values: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
        """The dual weights of the unscaled rows. `start` is a guess at them."""
        scale, tensor = self.gram.scale[:, None], self.correlation.tensor
        solved = self.factor.solve(scale * tensor(values), None if start is None else tensor(start) / scale)
        return (scale * solved).cpu().numpy()

    def apply(self, functionals: Functionals, weights: np.ndarray) -> np.ndarray:
        scaled = self.correlation.tensor(weights) / self.gram.scale[:, None]
        return self._apply(self.correlation.place(functionals), scaled).cpu().numpy()

    def _apply(self, placed: Placed, weights: torch.Tensor) -> torch.Tensor:
        used = weights.any(dim=1).nonzero()[:, 0]
        return self.correlation.product(placed, self.gram.rows[used], weights[used])

    def whitened(self, placed: Placed) -> torch.Tensor:
        """W such that conditioning takes WᵀW from the covariance of these functionals."""
        rows = self.gram.rows
        if placed.points.shape[1] > 1:
            return forward(self.factor.lower, self.correlation.block(placed, rows).T)
        return forward(self.factor.lower, self.correlation.block(rows, placed))

    def paths(self, placed: Placed, count: int, seed: int) -> np.ndarray:
        """Pathwise samples less the mean: prior draws, less their own fit to the rows with noise."""
        if (count, seed) not in self._paths:
            rng = np.random.default_rng([seed + 1, self.seed, 1])
            prior = PriorPaths(self.correlation, count, rng)
            values = prior(self.gram.rows)
            noise = self.factor.jitter**0.5
            values += noise * self.correlation.tensor(rng.normal(size=values.shape))
            self._paths = {key: value for key, value in self._paths.items() if key[1] < 0}
            self._paths[count, seed] = prior, self.factor.solve(values, tolerance=3 * noise)
        prior, weights = self._paths[count, seed]
        return (prior(placed) - self._apply(placed, weights)).cpu().numpy()


class ProcessView(View):
    """The remainder is the process's posterior covariance, times `amplitude`²: exact, or from pathwise samples."""

    def __init__(self, columns: np.ndarray, process: Process, functionals: Functionals, amplitude: float):
        super().__init__(columns)
        self._process, self._placed, self._amplitude = process, process.correlation.place(functionals), amplitude
        self._exact = not isinstance(process.solver, SDD)

    @cached_property
    def _whitened(self) -> torch.Tensor:
        return self._process.whitened(self._placed)

    @cached_property
    def _samples(self) -> np.ndarray:
        assert isinstance(self._process.solver, SDD)
        draws = self._process.solver.draws
        return self._process.paths(self._placed, draws, -1) / draws**0.5

    def remainder_variance(self) -> np.ndarray:
        if not self._exact:
            return self._amplitude**2 * np.square(self._samples).sum(axis=1)
        prior = self._process.correlation.diagonal(self._placed)
        # The difference has lost its digits below this share of the prior variance.
        left = torch.maximum(prior - self._whitened.square().sum(dim=0), 1e-15 * prior.abs())
        return self._amplitude**2 * left.cpu().numpy()

    def remainder_covariance(self, other: View) -> np.ndarray:
        assert isinstance(other, ProcessView)
        if not self._exact:
            return self._amplitude**2 * self._samples @ other._samples.T
        left = self._process.correlation.block(self._placed, other._placed) - self._whitened.T @ other._whitened
        covariance = self._amplitude**2 * left.cpu().numpy()
        if other is self:  # round-off must not leave it indefinite, or at odds with the variance
            values, vectors = np.linalg.eigh(covariance)
            root = vectors * np.sqrt(np.maximum(values, 1e-6 * self.remainder_variance().min()))
            root *= np.sqrt(self.remainder_variance() / np.maximum(np.square(root).sum(axis=1), 1e-300))[:, None]
            covariance = root @ root.T
        return covariance

    def remainder_draws(self, count: int, seed: int) -> np.ndarray:
        return self._amplitude * self._process.paths(self._placed, count, seed)
