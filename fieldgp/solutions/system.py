"""A solved system: a field for each of its named unknowns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from ..adaptivity.search import Fit
from ..inference.posterior import Estimate, Posterior
from ..inference.results import Report
from ..inference.sensors import Readings
from ..model.coupled import CoupledModel
from ..model.diffusion import DiffusionTable
from ..operators import Unknown
from ..output import storage
from .solution import Solution

ARRAYS = {"mean": "", "std": "_std", "gradient": "_gradient", "heat_flux": "_flux"}
"""What follows an unknown's name, for each array of a scalar field."""


class SystemSolution(Solution):
    """A `Solution` for several unknowns. `solution[unknown]`, or with its name, is the `Solution` for one of them.

    `evaluate` takes any linear expression in the unknowns, such as their difference, whose std allows for what their
    errors share.
    """

    def _divide(self, unknowns: dict[str, tuple[np.ndarray, DiffusionTable | None]]) -> None:
        """Make the part of each unknown, given the boundary that its conditions leave over, and its diffusion."""
        self._frame.unknowns, self._frame.components, self._parts = tuple(unknowns), len(unknowns), {}
        for c, (name, (rest, diffusion)) in enumerate(unknowns.items()):
            shared = self._posterior.select(c), self._informed.readings, self._priors
            self._parts[name] = Solution(self.domain, *shared, rest, self.points, self.report, diffusion)

    @classmethod
    def _from_fit(cls, fit: Fit, posterior: Posterior, readings: Readings | None, report: Report) -> Self:
        solution, model = super()._from_fit(fit, posterior, readings, report), fit.model
        assert isinstance(model, CoupledModel)
        solution._divide({name: (part.rest, None) for name, part in zip(model.unknowns, model.parts, strict=True)})
        for part, problem, laws in zip(solution._parts.values(), model.parts, model.laws, strict=True):
            # A flux that other unknowns drive is not this one's gradient times a diffusion.
            part._model = problem if sum(bool(law.diffusion) for law in laws.values()) == 1 else None
        return solution

    def __getitem__(self, unknown: Unknown | str) -> Solution:
        if (name := getattr(unknown, "name", unknown)) not in self._frame.unknowns:
            raise ValueError(f"There is no unknown {unknown!r}. The unknowns are {', '.join(self._parts)}.")
        return self._parts[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def _for_one(self, *_: Any, **__: Any) -> Any:
        raise ValueError(
            f"This solution has the unknowns {', '.join(self._parts)}. Choose one first, as in "
            f"solution[{next(iter(self._parts))!r}]."
        )

    mean = std = covariance = sample = gradient = heat_flux = plot = suggest_sensor = _for_one
    _earlier = _flux = _integral = _faces = _extreme = through = balance = _for_one

    def _fields(self, points: np.ndarray, gradient: bool) -> dict[str, np.ndarray]:
        fields = {name: part._fields(points, gradient) for name, part in self._parts.items()}
        return {name + ARRAYS[kind]: array for name, arrays in fields.items() for kind, array in arrays.items()}

    def _summary(self) -> dict[str, Callable[[Any], Estimate]]:
        def average(name: str) -> Callable[[Any], Estimate]:
            return lambda solution: solution[name].average()

        return {f"average_{name}": average(name) for name in self._parts}

    def _stored(self) -> storage.Stored:
        unknowns = {name: (part._rest, part._diffusion_table()) for name, part in self._parts.items()}
        return super()._stored()._replace(unknowns=unknowns)
