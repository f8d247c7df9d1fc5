"""What solvers ask of a dense Gram matrix, and its direct solution."""

from typing import Protocol

import numpy as np
import torch

Rows = slice | torch.Tensor
ALL = slice(None)


class DenseGram(Protocol):
    """A positive semi-definite matrix with a unit diagonal. `groups` tells rows of different kinds apart."""

    size: int
    device: torch.device
    groups: np.ndarray

    @property
    def places(self) -> np.ndarray:
        """Where the rows are, as (rows, atoms, dim), in length scales."""

    def block(self, rows: Rows, columns: Rows) -> torch.Tensor: ...

    def triangle(self, rows: Rows) -> torch.Tensor:
        """The matrix of these rows, of which only the lower triangle need be right."""

    def product(self, rows: Rows, columns: Rows, weights: torch.Tensor) -> torch.Tensor: ...


def cholesky(matrix: torch.Tensor, jitter: float = 1e-14) -> tuple[torch.Tensor, float]:
    """The factor of matrix + λI for the first λ, from `jitter` up in tens, that has one; and λ. Overwrites `matrix`."""
    diagonal = matrix.diagonal().clone()
    while jitter < 1:
        matrix.diagonal().copy_(diagonal + jitter)
        lower, failed = torch.linalg.cholesky_ex(matrix)
        if not failed:
            return lower, jitter
        jitter *= 10
    raise ValueError("The Gram matrix is not finite. Check the coefficients, and the kernel's lengths if you set them.")


def forward(lower: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    return torch.linalg.solve_triangular(lower, values, upper=False)


def backward(lower: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    return torch.linalg.solve_triangular(lower.T, values, upper=True)


class Cholesky:
    def __init__(self, gram: DenseGram):
        self.lower, self.jitter = cholesky(gram.triangle(ALL))
        self.residual, self.touched = 0.0, gram.size

    def solve(
        self, values: torch.Tensor, start: torch.Tensor | None = None, tolerance: float | None = None
    ) -> torch.Tensor:
        return backward(self.lower, forward(self.lower, values))


class Bordered:
    """The Cholesky factorisation of a Gram matrix, from that of its first rows."""

    def __init__(self, gram: DenseGram, first: Cholesky):
        self._first, self._size, self.residual, self.touched = first.lower, first.touched, 0.0, gram.size
        old, new = slice(self._size), slice(self._size, None)
        self._across = forward(self._first, gram.block(new, old).T)
        self._corner = cholesky(gram.triangle(new).addmm_(self._across.T, self._across, alpha=-1), first.jitter)[0]

    def solve(
        self, values: torch.Tensor, start: torch.Tensor | None = None, tolerance: float | None = None
    ) -> torch.Tensor:
        halfway = forward(self._first, values[: self._size])
        new = backward(self._corner, forward(self._corner, values[self._size :] - self._across.T @ halfway))
        return torch.cat([backward(self._first, halfway - self._across @ new), new])
