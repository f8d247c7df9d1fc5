"""The solvers that users choose between, and the automatic choice."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from .devices import resolve_device
from .sparse import SparseGram, SparseLU

if TYPE_CHECKING:
    from .dense import DenseGram


class DivergenceError(ValueError):
    """Stochastic dual descent ran away from the solution."""


class Factor(Protocol):
    """A solver made ready for one Gram matrix. Dense ones take and give tensors, and sparse ones arrays."""

    residual: float
    """The relative residual that the last solve left."""
    touched: int
    """How many distinct rows the last solve used."""

    def solve(self, values: Any, start: Any = None, tolerance: float | None = None) -> Any:
        """The weights for each column of `values`."""


@dataclass(frozen=True)
class Direct:
    """Factorise the Gram matrix: dense Cholesky in Torch for a kernel, sparse elimination for weak rows."""

    name: ClassVar[str] = "direct"
    _resolution: ClassVar[float] = 1e-14

    def _prepare(self, gram: DenseGram | SparseGram, device: str, rng: np.random.Generator) -> Factor:
        if isinstance(gram, SparseGram):
            return SparseLU(gram)
        from .dense import Cholesky

        return Cholesky(gram)

    def _memory(self, rows: int, sparse_dim: int | None) -> float:
        if sparse_dim is None:
            return 24.0 * rows**2
        return 24.0 * rows * (10, 150, 6 * rows**0.5)[sparse_dim - 1]


@dataclass(frozen=True, kw_only=True)
class SDD:
    """Stochastic dual descent, which never forms a dense Gram matrix.

    By default each step solves exactly for a block of `batch` rows, and a coarse space of up to `coarse` columns is
    solved exactly throughout. With `plain` it is the textbook algorithm: gradient steps of size `step` (automatic if
    None) on random batches, with `momentum` and iterate averaging. It stops at a relative residual of `tolerance`,
    or after `steps` steps. With a kernel, the std comes from `draws` pathwise samples.
    """

    plain: bool = False
    batch: int = 256
    coarse: int = 1500
    steps: int = 5000
    tolerance: float = 1e-7
    draws: int = 32
    step: float | None = None
    momentum: float = 0.9

    name: ClassVar[str] = "sdd"

    def __post_init__(self) -> None:
        for name in ("batch", "coarse", "steps", "tolerance", "draws", "step"):
            value = getattr(self, name)
            if value is not None and not value > 0:
                raise ValueError(f"SDD has {name} = {value}. Give a positive number.")
        if not 0 <= self.momentum < 1:
            raise ValueError(f"SDD has momentum = {self.momentum}. Give a number from 0 up to, but not including, 1.")

    @property
    def _resolution(self) -> float:
        """Plain descent leaves the eigenvalues below about this one unsolved, so a kernel must not rely on them."""
        return 1 / self.steps if self.plain else 1e-13

    def _prepare(self, gram: DenseGram | SparseGram, device: str, rng: np.random.Generator) -> Factor:
        if isinstance(gram, SparseGram):
            if self.plain:
                raise ValueError("Plain SDD does not converge on weak rows. Use SDD() as it is, or form='strong'.")
            from .sweeps import SpatialDescent

            return SpatialDescent(gram, self, resolve_device(device), rng)
        from .descent import BlockDescent, PlainDescent

        return (PlainDescent if self.plain else BlockDescent)(gram, self, rng)

    def _memory(self, rows: int, sparse_dim: int | None) -> float:
        per_row = 24.0 * self.draws + 300 if sparse_dim is None else 16.0 * self.batch + 1500
        return rows * per_row + 32.0 * min(rows, self.coarse) ** 2


Solver = Direct | SDD
DIRECT_UP_TO = {None: 5000, 1: np.inf, 2: np.inf, 3: 20000}
"""Rows up to which factorising is the faster: for a kernel, and for weak rows by dimension."""


def choose(wanted: Solver | None, rows: int, sparse_dim: int | None, memory: float, besides: float) -> Solver:
    """The solver for this many rows, weak ones if `sparse_dim` is given. `besides` is the memory needed anyway."""
    solver = wanted
    if solver is None:
        fits = Direct()._memory(rows, sparse_dim) + besides <= memory
        solver = Direct() if fits and rows <= DIRECT_UP_TO[sparse_dim] else SDD()
    if (needed := solver._memory(rows, sparse_dim) + besides) > memory:
        other = "Use the sdd solver, or fewer points" if isinstance(solver, Direct) else "Use fewer points"
        raise MemoryError(
            f"{rows} rows need about {needed / 1e9:.3g} GB with the {solver.name} solver, but only "
            f"{memory / 1e9:.3g} GB may be used. {other}, or raise the memory budget."
        )
    return solver
