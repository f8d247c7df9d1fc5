"""Stationary kernels, and their derivatives in closed form.

A kernel is f(ρ) with ρ = s²/2, where s = |r| and r is the difference of two points in length scales. Since
∂ρ/∂r_a = r_a, every derivative is a sum of monomials in r times derivatives of f:

    ∂^γ k = Σ_m Π_a [γ_a! / (m_a! (γ_a − 2 m_a)! 2^m_a) · r_a^(γ_a − 2 m_a)] · f^(|γ| − |m|)(ρ).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache
from itertools import product
from math import factorial, prod, sqrt
from typing import ClassVar

import numpy as np

from ..operators.scalars import Index

Terms = tuple[tuple[int, int, tuple[int, ...], float], ...]
"""Left stencil, right stencil, exponents and coefficient of each monomial in the covariance of two sets of stencils."""


@dataclass(frozen=True)
class Kernel(ABC):
    """`lengths` is one length scale, or one for each axis with time last; `amplitude` is the prior std of u.

    Whatever is left as None is chosen by marginal likelihood.
    """

    _: KW_ONLY
    lengths: float | Sequence[float] | None = None
    amplitude: float | None = None

    _gaussian: ClassVar[bool]

    def __post_init__(self) -> None:
        for name in ("lengths", "amplitude"):
            given = getattr(self, name)
            if given is None:
                continue
            values = np.asarray(given, dtype=float)
            if values.ndim > (name == "lengths") or not (np.isfinite(values) & (values > 0)).all():
                raise ValueError(f"The kernel's {name} is {given}. Give positive numbers, or None to have it fitted.")
            object.__setattr__(self, name, tuple(values.tolist()) if values.ndim else float(values))

    @property
    @abstractmethod
    def smoothness(self) -> float:
        """The highest order of derivative that its sample paths have."""

    @abstractmethod
    def _units(self, dim: int) -> np.ndarray:
        """The distance along each axis that makes s equal to one."""

    @abstractmethod
    def _monomials(self, index: Index) -> dict[tuple[int, ...], float]:
        """∂^index k over its exponential factor, as a polynomial: exponents to coefficients."""

    @abstractmethod
    def _frequencies(self, count: int, dim: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from the spectral density, in inverse units."""

    @abstractmethod
    def _log_spectrum(self, squared: np.ndarray, dim: int) -> np.ndarray:
        """The log of the spectral density at these squared frequencies, up to a constant."""

    def _per_axis(self, dim: int) -> np.ndarray:
        if np.shape(self.lengths) not in ((), (dim,)):  # type: ignore[arg-type]
            raise ValueError(f"The kernel has the lengths {self.lengths}, but the domain has {dim} axes. Give {dim}.")
        return np.broadcast_to(np.asarray(self.lengths, dtype=float), dim)

    def _require(self, order: int) -> None:
        if order > self.smoothness:
            raise ValueError(
                f"{self} is too rough for derivatives of order {order}: its paths have only {self.smoothness}. "
                f"Use SquaredExponential(), or Matern(nu={order + 0.5}) or higher."
            )


def _chain_rule(index: Index) -> Iterator[tuple[Index, int, float]]:
    """The terms of the formula above: exponents of r, order of the derivative of f, and coefficient."""
    for pairs in product(*(range(n // 2 + 1) for n in index)):
        both = list(zip(index, pairs, strict=True))
        factor = prod(factorial(n) / (factorial(m) * factorial(n - 2 * m) * 2**m) for n, m in both)
        yield tuple(n - 2 * m for n, m in both), sum(index) - sum(pairs), factor


@dataclass(frozen=True)
class SquaredExponential(Kernel):
    """k = amplitude² · exp(−½ Σ (Δ_a / length_a)²)."""

    _gaussian = True

    @property
    def smoothness(self) -> float:
        return np.inf

    def _units(self, dim: int) -> np.ndarray:
        return self._per_axis(dim)

    def _monomials(self, index: Index) -> dict[tuple[int, ...], float]:
        """In the variables r, with a last exponent that is always zero. The factor is exp(−s²/2)."""
        return {(*powers, 0): factor * (-1) ** order for powers, order, factor in _chain_rule(index)}

    def _frequencies(self, count: int, dim: int, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(size=(count, dim))

    def _log_spectrum(self, squared: np.ndarray, dim: int) -> np.ndarray:
        return -squared / 2


@dataclass(frozen=True)
class Matern(Kernel):
    """k = amplitude² · 2^(1−ν)/Γ(ν) · s^ν K_ν(s), with s² = 2ν Σ (Δ_a / length_a)² and ν = 0.5, 1.5, ... 8.5."""

    nu: float = 3.5

    _gaussian = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nu not in np.arange(9) + 0.5:
            raise ValueError(f"Matern has nu = {self.nu}. Choose one of 0.5, 1.5, 2.5, ... 8.5.")

    @property
    def smoothness(self) -> float:
        return int(self.nu)

    def _units(self, dim: int) -> np.ndarray:
        return self._per_axis(dim) / sqrt(2 * self.nu)

    def _monomials(self, index: Index) -> dict[tuple[int, ...], float]:
        """In the variables r/s and s, so that no power is negative. The factor is exp(−s)."""
        return _matern_monomials(int(self.nu), index)

    def _frequencies(self, count: int, dim: int, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(size=(count, dim)) / np.sqrt(rng.chisquare(2 * self.nu, (count, 1)))

    def _log_spectrum(self, squared: np.ndarray, dim: int) -> np.ndarray:
        return -(self.nu + dim / 2) * np.log1p(squared)


@cache
def _matern_monomials(p: int, index: Index) -> dict[tuple[int, ...], float]:
    """Uses d/dρ [s^μ K_μ] = −s^(μ−1) K_(μ−1), and the finite series for K of half-integer order."""
    result: dict[tuple[int, ...], float] = defaultdict(float)
    at_zero = factorial(2 * p) / (factorial(p) * 2**p)
    for powers, order, factor in _chain_rule(index):
        q = p - order if order <= p else order - p - 1
        for k in range(q + 1):
            series = factorial(q + k) / (factorial(k) * factorial(q - k) * 2**k)
            result[(*powers, p - order - k + sum(powers))] += (-1) ** order * factor * series / at_zero
    return {powers: factor for powers, factor in result.items() if factor}
