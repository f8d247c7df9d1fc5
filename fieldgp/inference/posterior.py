"""What both forms offer: a Gaussian process that can be looked at through linear functionals."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..model.functionals import Functionals


class Estimate(NamedTuple):
    """A posterior mean with its standard deviation: two numbers, or two arrays of one shape."""

    mean: Any
    std: Any


class View:
    """The joint distribution of some functionals of u.

    Column 0 of `columns` is the mean. Each further column is a mode with an independent standard normal weight:
    first the uncertain scalars, then errors that are coherent over the domain. Subclasses add a remainder of high
    rank. `doubt` is a variance that is independent of everything else, such as that of a quadrature rule.
    """

    def __init__(self, columns: np.ndarray, doubt: np.ndarray | float = 0.0):
        self.columns, self.doubt = columns, doubt

    def remainder_variance(self) -> np.ndarray | float:
        return 0.0

    def remainder_covariance(self, other: View) -> np.ndarray | float:
        return 0.0

    def remainder_draws(self, count: int, seed: int) -> np.ndarray | float:
        """As (n, count). The same seed gives the same sample paths in every view of a posterior."""
        return 0.0

    def variance(self) -> np.ndarray:
        return np.square(self.columns[:, 1:]).sum(axis=1) + self.remainder_variance() + self.doubt

    def covariance(self, other: View) -> np.ndarray:
        shared = self.remainder_covariance(other) if type(other) is type(self) else 0.0
        return self.columns[:, 1:] @ other.columns[:, 1:].T + shared

    def draws(self, count: int, seed: int) -> np.ndarray:
        weights = np.random.default_rng([seed, 0]).normal(size=(self.columns.shape[1] - 1, count))
        return self.columns[:, :1] + self.columns[:, 1:] @ weights + self.remainder_draws(count, seed)


class Posterior(Protocol):
    @property
    def times(self) -> np.ndarray | None:
        """The times worth showing, if the problem is transient."""

    def select(self, component: int) -> Posterior:
        """The same, but answering for this component of u wherever none is named."""

    def view(self, functionals: Functionals) -> View: ...

    def flux(self, tags: np.ndarray, t: float | None) -> View:
        """∫ n · (diffusion grad u) over these pieces of the boundary."""

    def integral(self, material: tuple[int, ...] | None, t: float | None) -> View: ...

    def average(self, tags: np.ndarray, t: float | None) -> View:
        """Of u over these pieces of the boundary."""

    def material_at(self, points: np.ndarray) -> np.ndarray:
        """For points in space, the material that a view speaks for: on an interface, one of the two."""

    def imbalance(self, t: float | None) -> float:
        """What enters and is produced, less what is stored, absorbed and carried off."""

    def arrays(self) -> dict[str, np.ndarray]:
        """Everything needed to rebuild it."""


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if values.size else 0.0
