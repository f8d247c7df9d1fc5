"""Conditioning on one set of linear weak rows.

The prior is the energy field: its precision is the equation's own energy form, pinned by the value rows. The Gram
matrix of the weak rows is then that form on the test functions, which is sparse, and the dual weights are the
coefficients of the mean.
"""

from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse

from ..inference.options import Settings
from ..solvers import Direct, Factor, Solver, SparseGram
from ..solvers.momentum import accelerated
from .cells import Cells


class Floating:
    """Bodies with nothing but flux conditions. One point of each is pinned, and its average set afterwards."""

    def __init__(self, cells: Cells, members: list[np.ndarray]):
        self.ones = np.column_stack([np.pad(member, (0, cells.size - cells.vertices)) for member in members]) * 1.0
        self.volumes = np.column_stack([cells.integrals(member[cells.simplices[:, 0]]) for member in members])
        self.pins = self.ones.argmax(axis=0)

    def centred(self, fields: np.ndarray) -> np.ndarray:
        return fields - self.ones @ (self.volumes.T @ fields / (self.volumes * self.ones).sum(axis=0)[:, None])


class System:
    """`matrix` holds all rows, the held-out cubic ones too, and `fixed` marks the coefficients set by value rows."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        cells: Cells,
        fixed: np.ndarray,
        symmetric: bool,
        solver: Solver,
        settings: Settings,
        floating: Floating | None = None,
    ):
        self.matrix, self.cells, self.fixed, self.symmetric = matrix, cells, fixed, symmetric
        self.solver, self.settings, self.floating = solver, settings, floating
        free = ~fixed
        if floating:
            free[floating.pins] = False
        self._free = np.flatnonzero(free)
        self.observed = self._free[self._free < cells.quadratic]
        self.factor = self._prepare(solver, self.observed)
        self._seen: list[tuple[np.ndarray, np.ndarray]] = []

    def _prepare(self, solver: Solver, rows: np.ndarray) -> Factor:
        points = self.cells.spread(self.cells.points)[rows]
        gram = SparseGram(self.matrix[rows][:, rows], points, self.cells.one[rows], self.symmetric)
        return (solver if len(rows) else Direct())._prepare(gram, self.settings.device, self.settings.rng(2))

    @cached_property
    def hats(self) -> sparse.csr_array:
        """The rows of the hats, which sum to the balance of the whole body."""
        return self.matrix[: self.cells.vertices]

    @cached_property
    def adjoint(self) -> "System":
        if self.symmetric:
            return self
        return System(self.matrix.T.tocsr(), self.cells, self.fixed, False, self.solver, self.settings, self.floating)

    @cached_property
    def null_rows(self) -> np.ndarray:
        """For each floating body, the combination of rows whose left sides cancel."""
        assert self.floating
        rows, ones = self.adjoint.observed, self.floating.ones.copy()
        if not self.symmetric:
            ones[rows] -= self.adjoint.factor.solve((self.matrix.T @ ones)[rows])
        return ones

    def _balanced(self, loads: np.ndarray) -> np.ndarray:
        """Spread over each floating body whatever its loads fail to cancel."""
        if not self.floating:
            return loads
        volumes = self.floating.volumes
        return loads - volumes @ (self.null_rows.T @ loads / (self.null_rows * volumes).sum(axis=0)[:, None])

    def solve(self, loads: np.ndarray, tolerance: float | None = None, start: np.ndarray | None = None) -> np.ndarray:
        """The quadratic fields that satisfy the observed rows with these loads, and vanish where fixed."""
        fields, loads = np.zeros_like(loads), self._balanced(loads)[self.observed]
        if (live := np.flatnonzero(loads.any(axis=0))).size:
            block = np.ix_(self.observed, live)
            fields[block] = self.factor.solve(loads[:, live], None if start is None else start[block], tolerance)
        return self.floating.centred(fields) if self.floating else fields

    def solve_all(self, load: np.ndarray, rounds: int = 25) -> np.ndarray:
        """The cubic field that satisfies the held-out rows too, to a few percent.

        Results are remembered, so that a load which is a combination of earlier ones costs nothing.
        """
        left, field = self._balanced(load[:, None])[self._free, 0], np.zeros(len(load))
        size = np.linalg.norm(left)
        for direction, response in self._seen:
            share = direction @ left
            left, field = left - share * direction, field + share * response
        if (remaining := np.linalg.norm(left)) > 1e-5 * size:
            response = np.zeros(len(load))
            response[self._free] = self._iterate(left[:, None] / remaining, rounds)[:, 0]
            field += remaining * response
            if rounds > 1 and len(self._seen) < 8:
                self._seen.append((left / remaining, response))
        return self.floating.centred(field[:, None])[:, 0] if self.floating else field

    @cached_property
    def _blocks(self) -> tuple[sparse.csr_array, ...]:
        """The free rows and columns, split into observed and held out."""
        held_out = self._free[len(self.observed) :]
        upper, lower = self.matrix[self.observed], self.matrix[held_out]
        return upper[:, self.observed], upper[:, held_out], lower[:, self.observed], lower[:, held_out]

    @cached_property
    def _whole(self) -> Factor:
        return self._prepare(self.solver, self._free)

    def _iterate(self, load: np.ndarray, rounds: int) -> np.ndarray:
        if self.cells.dim < 3 and isinstance(self.solver, Direct) and (self.cells.dim == 1 or not self.symmetric):
            return self._whole.solve(load)
        first, right, left, last = self._blocks
        count, diagonal = len(self.observed), np.abs(last.diagonal())[:, None]

        def product(x: np.ndarray) -> np.ndarray:
            return np.r_[first @ x[:count] + right @ x[count:], left @ x[:count] + last @ x[count:]]

        def cubic(residual: np.ndarray) -> np.ndarray:
            descent = accelerated(last.__matmul__, lambda r: r / diagonal, residual, self.symmetric)
            return next(islice(descent, 5, None))[0]

        def improve(residual: np.ndarray) -> np.ndarray:
            fine = cubic(residual[count:])
            coarse = self.factor.solve(residual[:count] - right @ fine, tolerance=0.05) if count else residual[:0]
            return np.r_[coarse, fine + cubic(residual[count:] - left @ coarse - last @ fine)]

        total = 0.0
        for field, _, gain in islice(accelerated(product, improve, load, self.symmetric), rounds):  # noqa: B007
            total += gain[0]
            if gain[0] <= (5e-3 if self.symmetric else 1e-5) * total:
                break
        return field
