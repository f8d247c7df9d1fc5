"""A stationary Gaussian process conditioned on rows: its mean, and the covariance that remains."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch

from ..inference.posterior import View
from ..kernels.gram import Correlation, KernelGram, Placed
from ..kernels.layers import Layer
from ..kernels.stationary import Kernel
from ..model.functionals import Functionals, stacked
from ..solvers import SDD, Solver
from ..solvers.choices import dense_factor
from ..solvers.dense import Bordered, forward
from .paths import PriorPaths

KEEP_FACTOR_UP_TO = 200_000
"""Beyond so many rows, a descent's factor makes way for that of an extended process, and is made again if needed."""
Field = Callable[[Functionals], torch.Tensor]
"""Some functions: it gives the functionals of each, as a column."""


@dataclass(frozen=True)
class _Sections:
    """Weighted sums of the kernel's sections at some rows, plus any draws from the `prior`."""

    correlation: Correlation
    rows: Placed
    weights: torch.Tensor
    prior: PriorPaths | None = None

    def __call__(self, functionals: Functionals) -> torch.Tensor:
        placed, used = self.correlation.place(functionals), self.weights.any(dim=1).nonzero()[:, 0]
        values = self.correlation.product(placed, self.rows[used], self.weights[used])
        return values + self.prior(placed) if self.prior else values


class Process:
    """Everything that does not depend on the rows' values. It has unit amplitude.

    It is `local` if no thin sample of the rows can stand for the rest, so that a descent must fit them all.
    """

    layers: Sequence[Layer] = ()

    def __init__(
        self, kernel: Kernel, rows: Functionals, groups: np.ndarray, solver: Solver, device: str, seed: int, local: bool
    ):
        self.kernel, self.rows, self.solver, self.seed, self.local = kernel, rows, solver, seed, local
        self.correlation = Correlation(kernel, rows.points[0, 0], device)
        self.gram = self._gram(groups)
        self._paths: dict[tuple[int, int], Field] = {}

    def _gram(self, groups: np.ndarray) -> KernelGram:
        return KernelGram(self.correlation, self.rows, groups)

    @cached_property
    def factor(self) -> Any:
        """A `DenseFactor`: it also has its `jitter` and, if direct, its `lower` triangle."""
        return dense_factor(self.solver, self.gram, np.random.default_rng([self.seed, 2]), self.local)

    def extended(self, rows: Functionals, groups: np.ndarray) -> Self:
        """The process with these rows after its own."""
        larger = copy(self)
        larger.rows, larger._paths = stacked([self.rows, rows]), {}
        larger.gram = larger._gram(np.r_[self.gram.groups, groups])
        vars(larger).pop("factor", None)
        if not isinstance(self.solver, SDD):
            larger.factor = Bordered(larger.gram, self.factor)
        elif self.gram.size > KEEP_FACTOR_UP_TO:
            vars(self).pop("factor", None)
        return larger

    def weights(
        self, values: np.ndarray, start: np.ndarray | None = None, tolerance: float | None = None
    ) -> np.ndarray:
        """The dual weights of the unscaled rows. `start` is a guess at them."""
        scale, tensor = self.gram.scale[:, None], self.correlation.tensor
        solved = self.factor.solve(scale * tensor(values), None if start is None else tensor(start) / scale, tolerance)
        return (scale * solved).cpu().numpy()

    def apply(self, functionals: Functionals, weights: np.ndarray) -> np.ndarray:
        return self._field(weights)(functionals).cpu().numpy()

    def _field(self, weights: np.ndarray) -> Field:
        return _Sections(self.correlation, self.gram.rows, self.correlation.tensor(weights) / self.gram.scale[:, None])

    def whitened(self, placed: Placed) -> torch.Tensor:
        """W such that conditioning takes WᵀW from the covariance of these functionals."""
        rows = self.gram.rows
        if placed.points.shape[1] > 1:
            return forward(self.factor.lower, self.correlation.block(placed, rows).T)
        return forward(self.factor.lower, self.correlation.block(rows, placed))

    def paths(self, functionals: Functionals, count: int, seed: int) -> np.ndarray:
        """Pathwise samples less the mean."""
        if (count, seed) not in self._paths:
            self._paths = {key: value for key, value in self._paths.items() if key[1] < 0}
            self._paths[count, seed] = self._remainders(count, np.random.default_rng([seed + 1, self.seed, 1]))
        return self._paths[count, seed](functionals).cpu().numpy()

    def _remainders(self, count: int, rng: np.random.Generator) -> Field:
        """Prior draws, less their own fit to the rows."""
        prior = PriorPaths(self.correlation, count, rng)
        return _Sections(self.correlation, self.gram.rows, -self._fit(prior(self.gram.rows), rng), prior)

    def _fit(self, values: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
        """The weights for the scaled rows of some prior draws, with the noise that the nugget stands for."""
        noise = self.factor.jitter**0.5
        values += noise * self.correlation.tensor(rng.normal(size=values.shape))
        return self.factor.solve(values, tolerance=3 * noise)


class ProcessView(View):
    """The remainder is the process's posterior covariance, times `amplitude`²: exact, or from pathwise samples."""

    def __init__(self, columns: np.ndarray, process: Process, functionals: Functionals, amplitude: float):
        super().__init__(columns)
        self._process, self._placed, self._amplitude = process, process.correlation.place(functionals), amplitude
        self._functionals, self._exact = functionals, not isinstance(process.solver, SDD)

    @cached_property
    def _whitened(self) -> torch.Tensor:
        return self._process.whitened(self._placed)

    @cached_property
    def _samples(self) -> np.ndarray:
        assert isinstance(self._process.solver, SDD)
        draws = self._process.solver.draws
        return self._process.paths(self._functionals, draws, -1) / draws**0.5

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
        return self._amplitude * self._process.paths(self._functionals, count, seed)
