"""The Gram matrix of weak rows under the energy prior, as a sum of small dense matrices; and its solution by SciPy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .devices import Array, Backend

SINGULAR = (
    "The equation has no unique solution: its rows are singular. Check that the diffusion is positive everywhere, "
    "and that every body has a Dirichlet or Robin condition."
)


@dataclass(frozen=True, eq=False)
class Pattern:
    """Element e has the unknowns `dofs[e]`, out of `size`, and lies about `centres[e]`.

    Local matrix m couples the unknowns of element `trial[m]` to the rows of element `test[m]`. The first ones couple
    each element to itself. The local unknowns `around[c]` of an element belong to the block `blocks[e, c]` of its
    corner c, which the two elements of a local matrix agree on, but for the last `links` matrices. The unknowns of the
    `coarse` pattern come first, both in each element and overall.
    """

    dofs: np.ndarray
    size: int
    centres: np.ndarray
    test: np.ndarray
    trial: np.ndarray
    blocks: np.ndarray
    around: np.ndarray
    coarse: Pattern | None
    links: int = 0
    plans: dict[str, Any] = field(default_factory=dict)
    """What solvers have worked out from the pattern alone."""


@dataclass(frozen=True, eq=False)
class SparseGram:
    """`local[m, j, i]` is what unknown j adds to row i. That order makes batched products fastest."""

    pattern: Pattern
    local: Any
    backend: Backend
    symmetric: bool

    def leading(self, pattern: Pattern) -> SparseGram:
        """The rows and columns of a pattern whose unknowns come first."""
        width = pattern.dofs.shape[1]
        return replace(self, pattern=pattern, local=self.local[:, :width, :width])

    def transposed(self) -> SparseGram:
        pattern = replace(self.pattern, test=self.pattern.trial, trial=self.pattern.test, plans={})
        if pattern.coarse:
            pattern = replace(pattern, coarse=replace(pattern.coarse, test=pattern.test, trial=pattern.trial, plans={}))
        return replace(self, pattern=pattern, local=self.local.mT)

    def diagonal(self) -> np.ndarray:
        dofs = self.pattern.dofs
        own = self.backend.get(self.local[: len(dofs)].diagonal(0, 1, 2))
        return np.bincount(dofs.ravel(), own.ravel(), self.pattern.size)

    @cached_property
    def assembled(self) -> sparse.csr_array:
        """A sparse product sums the local matrices several times faster than sorting their entries would."""
        dofs, size = self.pattern.dofs, self.pattern.size
        rows, width = dofs[self.pattern.test].ravel(), dofs.shape[1]
        columns, starts = np.repeat(dofs[self.pattern.trial], width, axis=0).ravel(), np.arange(len(rows) + 1)
        stacked = sparse.csr_array(
            (self.backend.get(self.local).mT.ravel(), columns, starts * width), (len(rows), size)
        )
        return sparse.csc_array((np.ones(len(rows)), rows, starts), (size, len(rows))).tocsr() @ stacked

    @cached_property
    def _dofs(self) -> tuple[Any, Any]:
        pattern = self.pattern
        return self.backend.put(pattern.dofs[pattern.test].ravel()), self.backend.put(
            pattern.dofs[pattern.trial].ravel()
        )

    def expect_many_products(self) -> None:
        """On a CPU they then take the `assembled` matrix, which in 3D costs much but halves their time."""
        if self.backend.device in (None, "cpu"):
            _ = self.assembled

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        if "assembled" in vars(self) or (self.backend.device is None and self.pattern.centres.shape[1] < 3):
            return self.assembled @ columns
        if columns.ndim == 1:
            return (self @ columns[:, None])[:, 0]
        result = np.zeros_like(columns)
        if (live := np.flatnonzero(columns.any(axis=0))).size:
            backend, (test, trial) = self.backend, self._dofs
            products = batched(backend.gather(backend.put(columns.T[live]), trial), self.local)
            result[:, live] = backend.get(backend.scatter_add(backend.zeros(len(live), len(columns)), test, products)).T
        return result


def batched(rows: Any, matrices: Any) -> Any:
    """Each of the `rows` holds a vector for each matrix, end to end. Returns their products in the same way."""
    vectors = rows.reshape(len(rows), len(matrices), -1).swapaxes(0, 1)
    return (vectors @ matrices).swapaxes(0, 1).reshape(len(rows), -1)


Progress = Callable[[np.ndarray, np.ndarray], float]
"""From the last correction and the weights so far, as columns: how much is left to solve, relative to what is asked."""


class SparseFactor(Protocol):
    def solve(self, values: np.ndarray, progress: Progress) -> np.ndarray:
        """The weights for each column of `values`. A descent goes on until `progress` gives 1 or less."""


class Elimination(SparseFactor, Protocol):
    def apply(self, values: Array) -> Array:
        """As `solve`, without leaving the backend."""


class SparseLU:
    def __init__(self, gram: SparseGram):
        self._scale = 1 / np.sqrt(np.maximum(np.abs(gram.assembled.diagonal()), 1e-300))[:, None]
        scaled = gram.assembled.tocsc()
        scaled.data *= self._scale[scaled.indices, 0] * np.repeat(self._scale, np.diff(scaled.indptr))
        try:
            self._factors = splu(
                scaled,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0 if gram.symmetric else 1e-4,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise ValueError(SINGULAR) from error

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self._scale * self._factors.solve(self._scale * values)

    def solve(self, values: np.ndarray, progress: Progress) -> np.ndarray:
        return self.apply(values)
