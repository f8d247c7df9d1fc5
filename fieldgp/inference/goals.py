"""Quantities that refinement should serve besides the field, and the functionals that they are made of."""

from dataclasses import dataclass, field

import numpy as np

from ..model.functionals import Functionals
from .posterior import Posterior, View


@dataclass
class Goal:
    """A `Posterior` that notes what a quantity asks of another: `points`, `fluxes` by tag, `integrals` by material.

    Its views leave out the first `uncertain` modes, which no refinement narrows. `excess` is then set to the quantity's
    std over what it should be.
    """

    posterior: Posterior
    uncertain: int
    points: list[Functionals] = field(default_factory=list)
    fluxes: list[np.ndarray] = field(default_factory=list)
    integrals: list[tuple[int, ...] | None] = field(default_factory=list)
    excess: float = 0.0

    @property
    def times(self) -> np.ndarray | None:
        return self.posterior.times

    def _numerical(self, view: View) -> View:
        view.columns[:, 1 : 1 + self.uncertain] = 0
        return view

    def view(self, functionals: Functionals) -> View:
        self.points.append(functionals)
        return self._numerical(self.posterior.view(functionals))

    def flux(self, tags: np.ndarray, t: float | None) -> View:
        self.fluxes.append(tags)
        return self._numerical(self.posterior.flux(tags, t))

    def integral(self, material: tuple[int, ...] | None, t: float | None) -> View:
        self.integrals.append(material)
        return self._numerical(self.posterior.integral(material, t))

    def imbalance(self, t: float | None) -> float:
        return self.posterior.imbalance(t)

    def arrays(self) -> dict[str, np.ndarray]:
        return self.posterior.arrays()
