"""Choosing a solver that fits in memory, and making it ready for a Gram matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .options import SDD, Direct, Solver

if TYPE_CHECKING:
    from .dense import DenseGram

DENSE_DIRECT_UP_TO = 5000
"""Rows of a kernel up to which factorising is the faster."""


class DenseFactor(Protocol):
    """A solver made ready for one dense Gram matrix. It takes and gives tensors."""

    residual: float
    """The relative residual that the last solve left."""
    touched: int
    """How many distinct rows the last solve used."""

    def solve(self, values: Any, start: Any = None, tolerance: float | None = None) -> Any:
        """The weights for each column of `values`."""


def dense_factor(solver: Solver, gram: DenseGram, rng: np.random.Generator, local: bool) -> DenseFactor:
    """A problem is `local` if it needs all its rows."""
    from .dense import Cholesky
    from .descent import BlockDescent, PlainDescent
    from .neighbours import NeighbourDescent

    if isinstance(solver, Direct):
        return Cholesky(gram)
    if local:
        return NeighbourDescent(gram, solver)
    return (PlainDescent if solver.plain else BlockDescent)(gram, solver, rng)


def choose_dense(wanted: Solver | None, rows: int, memory: float, besides: float = 0) -> Solver:
    """The solver for this many rows of a kernel. `besides` is the memory needed anyway."""
    direct = 24.0 * rows**2 + besides
    solver = wanted or (Direct() if direct <= memory and rows <= DENSE_DIRECT_UP_TO else SDD())
    needed = direct
    if isinstance(solver, SDD):
        needed = rows * (24.0 * solver.draws + 300) + 32.0 * min(rows, solver.coarse) ** 2 + besides
    require_memory(solver, rows, needed, memory)
    return solver


def require_memory(solver: Solver, rows: int, needed: float, memory: float) -> None:
    if needed > memory:
        other = "Use the sdd solver, or fewer points" if isinstance(solver, Direct) else "Use fewer points"
        raise MemoryError(
            f"{rows} rows need about {needed / 1e9:.3g} GB with the {solver.name} solver, but only "
            f"{memory / 1e9:.3g} GB may be used. {other}, or raise the memory budget."
        )
