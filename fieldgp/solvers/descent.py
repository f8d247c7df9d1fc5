"""Stochastic dual descent on a dense Gram matrix whose entries are computed on demand.

Both variants minimise ½ αᵀ(K + λI)α − αᵀg. A step stays on the device; progress is read once in a window of steps,
from the residuals of the rows drawn, taken before the step has fitted them.
"""

import numpy as np
import torch

from .dense import ALL, DenseGram, backward, cholesky, forward
from .options import SDD, DivergenceError


def spread_over_groups(groups: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` random rows in ascending order, with small groups such as boundary rows well represented."""
    sizes = np.bincount(groups)
    return np.sort(np.argsort(rng.random(len(groups)) * sizes[groups] ** 0.7)[:count])


def _relative(squares: torch.Tensor, count: int, values: torch.Tensor) -> float:
    return float((squares / count / values.square().mean(dim=0).clamp(min=1e-300)).max().sqrt())


class PlainDescent:
    """Gradient steps on random rows, with Nesterov momentum and geometric averaging."""

    jitter = 1e-10
    WINDOW = 100

    def __init__(self, gram: DenseGram, options: SDD, rng: np.random.Generator):
        self.gram, self.options, self.rng = gram, options, rng
        self.batch = min(options.batch, gram.size)
        self.residual, self.touched = np.inf, gram.size

    def _automatic_step(self) -> float:
        """1 / (λ_max + 10 N/b), with λ_max from power iteration on a sample of the rows."""
        size = self.gram.size
        rows = torch.as_tensor(np.sort(self.rng.permutation(size)[:1024]), device=self.gram.device)
        block = self.gram.block(rows, rows)
        vector = torch.as_tensor(self.rng.normal(size=len(rows)), device=self.gram.device)
        for _ in range(30):
            vector = block @ (vector / vector.norm())
        return 1 / (float(vector.norm()) * size / len(rows) + 10 * size / self.batch)

    def step(
        self, rows: torch.Tensor, values: torch.Tensor, state: list[torch.Tensor], rate: float, averaging: float
    ) -> torch.Tensor:
        """Update the weights, velocity and average in `state`; return the residual of `rows`."""
        weights, velocity, average = state
        ahead = weights + self.options.momentum * velocity
        residual = self.gram.product(rows, ALL, ahead) + self.jitter * ahead[rows] - values[rows]
        velocity.mul_(self.options.momentum).index_add_(0, rows, residual, alpha=-rate * self.gram.size / len(rows))
        weights.add_(velocity)
        average.lerp_(weights, averaging)
        return residual

    def solve(
        self, values: torch.Tensor, start: torch.Tensor | None = None, tolerance: float | None = None
    ) -> torch.Tensor:
        rate = self.options.step or self._automatic_step()
        for _ in range(1 if self.options.step else 4):
            weights = self._descend(values, start, rate, tolerance or self.options.tolerance)
            if weights is not None:
                return weights
            rate /= 4
        raise DivergenceError(
            f"SDD diverged with a step of {4 * rate:.3g}. Give a smaller step, leave it out to have it chosen, "
            "or lower the momentum."
        )

    def _descend(
        self, values: torch.Tensor, start: torch.Tensor | None, rate: float, tolerance: float
    ) -> torch.Tensor | None:
        weights = torch.zeros_like(values) if start is None else start.clone()
        state = [weights, torch.zeros_like(weights), weights.clone()]
        averaging = min(1.0, 100 / self.options.steps)
        for done in range(0, self.options.steps, self.WINDOW):
            count = min(self.WINDOW, self.options.steps - done)
            drawn = np.sort([self.rng.choice(self.gram.size, self.batch, replace=False) for _ in range(count)])
            squares = values.new_zeros(values.shape[1])
            for rows in torch.as_tensor(drawn, device=values.device):
                squares += self.step(rows, values, state, rate, averaging).square().sum(dim=0)
            self.residual = _relative(squares, drawn.size, values)
            if not self.residual < 1e3:
                return None
            if self.residual <= tolerance:
                return weights
        return state[2]


class BlockDescent:
    """Exact steps on random blocks of rows, in the complement of a coarse set of rows that is always satisfied.

    A smooth kernel has low numerical rank, so on a large problem the residual of rows that were never used falls
    with that of the used ones. The descent then stops before it has drawn them all.
    """

    WINDOW = 8

    def __init__(self, gram: DenseGram, options: SDD, rng: np.random.Generator):
        self.gram, self.options, self.rng = gram, options, rng
        coarse = spread_over_groups(gram.groups, min(options.coarse, -(-gram.size // 2)), rng)
        self._others = np.setdiff1d(np.arange(gram.size), coarse)
        self.coarse = torch.as_tensor(coarse, device=gram.device)
        self.lower, self.jitter = cholesky(gram.block(self.coarse, self.coarse), 1e-13)
        self.residual, self.touched = np.inf, 0

    def step(self, rows: torch.Tensor, used: torch.Tensor, values: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        """Fit `rows`, keeping the coarse rows fitted; return their residual before. Only `used` rows have weight."""
        residual = values[rows] - self.gram.product(rows, used, weights[used]) - self.jitter * weights[rows]
        explained = forward(self.lower, self.gram.block(rows, self.coarse).T)
        schur = self.gram.block(rows, rows) - explained.T @ explained
        schur.diagonal().add_(2 * self.jitter)
        lower, failed = torch.linalg.cholesky_ex(schur)
        change = torch.where(failed == 0, backward(lower, forward(lower, residual)), 0.0)
        weights.index_add_(0, rows, change)
        weights.index_add_(0, self.coarse, backward(self.lower, explained @ change), alpha=-1)
        return residual

    def solve(
        self, values: torch.Tensor, start: torch.Tensor | None = None, tolerance: float | None = None
    ) -> torch.Tensor:
        gram, device, batch = self.gram, values.device, self.options.batch
        weights = torch.zeros_like(values) if start is None else start.clone()
        active = (weights != 0).any(dim=1).cpu().numpy()
        active[self.coarse.cpu().numpy()] = True
        used = torch.as_tensor(np.flatnonzero(active), device=device)
        left = values[self.coarse] - gram.product(self.coarse, used, weights[used]) - self.jitter * weights[self.coarse]
        weights.index_add_(0, self.coarse, backward(self.lower, forward(self.lower, left)))
        history: list[float] = []
        self.residual, steps = 0.0, 0
        while len(self._others) and steps < self.options.steps:
            drawn = self._others[spread_over_groups(gram.groups[self._others], self.WINDOW * batch, self.rng)]
            active[drawn] = True
            used = torch.as_tensor(np.flatnonzero(active), device=device)
            squares = values.new_zeros(values.shape[1])
            for rows in torch.as_tensor(self.rng.permutation(drawn), device=device).split(batch):
                squares += self.step(rows.sort().values, used, values, weights).square().sum(dim=0)
                steps += 1
            self.residual = _relative(squares, len(drawn), values)
            history.append(self.residual)
            if not np.isfinite(self.residual) or self.residual > 1e6 * history[0]:
                raise DivergenceError("SDD diverged from round-off. Use a rougher kernel, or the direct solver.")
            half = len(history) // 2
            stalled = half >= 3 and min(history[half:]) > 0.7 * min(history[:half])
            if self.residual <= (tolerance or self.options.tolerance) or stalled:
                break
        self.touched = int(active.sum())
        return weights
