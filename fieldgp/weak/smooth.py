"""Adding a stationary kernel to the energy prior.

With the prior k + τ²·(energy field), the Gram matrix of the rows S is S k Sᵀ + τ² R. The smooth part predicts the
cubic coefficients, which the energy field alone leaves at zero; the observed rows then fix the rest. The matrix is
dense, so this suits a few thousand rows at most.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import torch
from scipy import sparse

from ..kernels.gram import Correlation
from ..model.functionals import pointwise
from ..solvers import choose
from ..solvers.dense import Rows, cholesky, forward
from ..solvers.devices import resolve_device
from . import basis
from .system import System

if TYPE_CHECKING:
    from .stages import Stages


@dataclass
class _Stored:
    matrix: torch.Tensor
    groups: np.ndarray

    def __post_init__(self) -> None:
        self.size, self.device = len(self.matrix), self.matrix.device
        self.scale = self.matrix.diagonal().rsqrt()[:, None]
        self.matrix = self.scale * self.matrix * self.scale.T

    def block(self, rows: Rows, columns: Rows) -> torch.Tensor:
        return self.matrix[rows][:, columns].clone()

    def product(self, rows: Rows, columns: Rows, weights: torch.Tensor) -> torch.Tensor:
        return self.matrix[rows][:, columns] @ weights


def _nodal(stages: "Stages") -> tuple[np.ndarray, sparse.csr_array]:
    """The nodes of the cubics, and the matrix that turns values there into coefficients."""
    cells, corners = stages.cells, stages.cells.dim + 1
    nodes = np.empty((cells.size, cells.dim))
    nodes[cells.dofs] = basis.nodes(corners, 3) @ cells.points[cells.simplices]
    cell, local = np.divmod(np.unique(cells.dofs, return_index=True)[1], cells.dofs.shape[1])
    starts = np.arange(cells.size + 1) * cells.dofs.shape[1]
    return nodes, sparse.csr_array((basis.from_nodes(corners, 3).T[local].ravel(), cells.dofs[cell].ravel(), starts))


def with_kernel(stages: "Stages", system: System, u: np.ndarray) -> np.ndarray:
    """The posterior mean under the combined prior, given the mean `u` under the energy prior alone."""
    model, settings, cells = stages.model, stages.settings, stages.cells
    kernel = settings.kernel
    assert kernel
    kernel._require(1)
    observed, fixed = system.observed, np.flatnonzero(system.fixed[: cells.quadratic])
    count = len(observed) + len(fixed)
    solver = choose(settings.solver, count, None, settings.memory(), 40.0 * count**2 + 8.0 * count * cells.size)
    nodes, to_coefficients = _nodal(stages)
    on_coefficients = sparse.vstack([system.matrix[observed], sparse.eye_array(cells.size, format="csr")[fixed]])
    rows = on_coefficients @ to_coefficients

    energy, device = system.matrix[observed][:, observed].toarray(), resolve_device(settings.device)
    rough = torch.as_tensor(np.pad((energy + energy.T) / 2, (0, len(fixed))), device=device)
    values = torch.as_tensor(on_coefficients @ (u - model.level * cells.one), device=device)[:, None]
    groups = (np.arange(count) >= len(observed)) * 1

    def unlikelihood(gram: _Stored) -> float:
        lower = cholesky(gram.matrix.clone())[0]
        squares = forward(lower, gram.scale * values).square().sum().clamp(min=1e-300)
        return float(count / 2 * squares.log() + (lower.diagonal() / gram.scale[:, 0]).log().sum())

    def priors() -> Iterator[tuple[np.ndarray, _Stored]]:
        """For each length scale and τ to try: the rows' covariance with the nodes, and their Gram matrix."""
        for lengths in [kernel.lengths] if kernel.lengths else model.space.diameter * np.array([0.3, 1, 3]):
            correlation = Correlation(replace(kernel, lengths=lengths), nodes[0], device)
            placed = correlation.place(pointwise(nodes, {model.value: 1.0}))
            blocks = (correlation.block(placed, placed[i : i + 512]).cpu().numpy() for i in range(0, len(nodes), 512))
            across = np.hstack([rows @ block for block in blocks])
            smooth = correlation.tensor(rows @ across.T)
            typical = float((smooth.diagonal() / rough.diagonal())[: len(observed)].abs().median())
            for ratio in typical * np.logspace(-6, 2, 5):
                yield across, _Stored(smooth + ratio * rough, groups)

    across, gram = min(priors(), key=lambda prior: unlikelihood(prior[1]))
    weights = gram.scale * solver._prepare(gram, str(gram.device), settings.rng(2)).solve(gram.scale * values)
    cubic = to_coefficients @ (across.T @ weights.cpu().numpy()[:, 0])
    cubic[: cells.quadratic] = 0
    return u + cubic - system.solve((system.matrix @ cubic)[:, None])[:, 0]
