"""Quantities that refinement should serve besides the field, and the functionals that they are made of."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..model.functionals import Functionals
from .posterior import Posterior, View


class Request(NamedTuple):
    """A call of the `Posterior` method `kind`, with the functionals, tags or materials that it is `of`."""

    kind: str
    of: Any


@dataclass
class Goal:
    """A `Posterior` that notes the `requests` that a quantity makes of another.

    Its views leave out the first `uncertain` modes, which no refinement narrows. `excess` is then set to the quantity's
    std over what it should be.
    """

    posterior: Posterior
    uncertain: int
    requests: list[Request] = field(default_factory=list)
    excess: float = 0.0

    @property
    def times(self) -> np.ndarray | None:
        return self.posterior.times

    def unnoted(self) -> "Goal":
        """For looking around, which is no part of the quantity."""
        return replace(self, requests=[])

    def _answer(self, kind: str, of: Any, *time: float | None) -> View:
        self.requests.append(Request(kind, of))
        view = getattr(self.posterior, kind)(of, *time)
        view.columns[:, 1 : 1 + self.uncertain] = 0
        return view

    def view(self, functionals: Functionals) -> View:
        return self._answer("view", functionals)

    def flux(self, tags: np.ndarray, t: float | None) -> View:
        return self._answer("flux", tags, t)

    def integral(self, material: tuple[int, ...] | None, t: float | None) -> View:
        return self._answer("integral", material, t)

    def average(self, tags: np.ndarray, t: float | None) -> View:
        return self._answer("average", tags, t)

    def material_at(self, points: np.ndarray) -> np.ndarray:
        return self.posterior.material_at(points)

    def imbalance(self, t: float | None) -> float:
        return self.posterior.imbalance(t)

    def arrays(self) -> dict[str, np.ndarray]:
        return self.posterior.arrays()
