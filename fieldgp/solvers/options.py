"""The solvers that users choose between."""

from dataclasses import dataclass
from typing import ClassVar


class DivergenceError(ValueError):
    """Stochastic dual descent ran away from the solution."""


@dataclass(frozen=True)
class Direct:
    """Factorise the Gram matrix: dense Cholesky in Torch for a kernel, sparse elimination for weak rows."""

    name: ClassVar[str] = "direct"
    _resolution: ClassVar[float] = 1e-14


@dataclass(frozen=True, kw_only=True)
class SDD:
    """Stochastic dual descent, which never forms a dense Gram matrix.

    By default each step solves exactly for blocks of rows, and a coarse space is solved exactly throughout. With a
    kernel a block has `batch` rows and the coarse space up to `coarse`; weak rows bring their own of both.
    With `plain` it is the textbook algorithm: gradient steps of size `step` (automatic if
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


Solver = Direct | SDD
