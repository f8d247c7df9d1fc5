"""What every kind of solution is and does: a posterior that can be evaluated and built on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..adaptivity.search import Fit
from ..inference.earlier import Earlier, coupled
from ..inference.options import Weak
from ..inference.posterior import Estimate, Posterior, View
from ..inference.queries import checked_points, functionals_of
from ..inference.results import PointSet, Report
from ..inference.sensors import Informed, Readings
from ..model.coordinates import checked_time
from ..model.diffusion import DiffusionTable
from ..model.frame import Domain, Frame
from ..model.model import Model
from ..operators import Operator, u
from ..operators.scalars import Prior

CHUNK = 4096
UNKNOWN = 0.25
"""A solve that missed its tolerance with this estimated error, or more, has not seen enough to give any std."""


class Core:
    def __init__(
        self,
        domain: Domain,
        posterior: Posterior,
        readings: Readings | None,
        priors: Sequence[Prior],
        rest: np.ndarray,
        points: PointSet,
        report: Report,
        diffusion: DiffusionTable | None = None,
    ):
        self.domain, self.points, self.report, self.times = domain, points, report, posterior.times
        self._frame, self._posterior, self._informed = Frame(domain), posterior, Informed(posterior, readings)
        self._priors, self._rest, self._diffusion = list(priors), rest, diffusion
        self._unknown = 0.0 if report.converged or report.estimated_error < UNKNOWN else np.inf
        self._fit: Fit | None = None
        self._model: Model | None = None
        """The scalar problem that was solved, while its functions are at hand."""
        self._most_points = np.inf
        self._readers: dict[float | None, Earlier] = {}

    @property
    def _seeds(self) -> np.ndarray:
        """Points in space that are dense wherever u has fine detail."""
        return self.points.coordinates[: None if self.report.form == Weak.name else 0, : self._frame.dim]

    def _numerical(self, points: np.ndarray) -> Estimate:
        """u with the std of its numerical error alone."""
        views = (view for view, _ in self._views(points, u, False))
        parts = [
            (self._informed.mean(v), v.variance() - np.square(v.columns[:, 1 : 1 + len(self._priors)]).sum(1))
            for v in views
        ]
        mean, variance = np.hstack(parts)
        return Estimate(mean, np.sqrt(np.maximum(variance, 0)))

    def _earlier(self, t: float | None) -> Earlier:
        """One for each time, so that two coefficients which read this solution share its errors."""
        if self._unknown:
            raise ValueError(f"A solution without a std cannot be built on. Solve it further. {self.report.message}")
        t = None if t is None else checked_time(self.domain, t)
        if t not in self._readers:
            self._readers[t] = Earlier(
                self._frame, self._informed, self._priors, self._seeds, self.report.estimated_error, t
            )
        return self._readers[t]

    def _as_coefficient(self, t: float | None = None) -> Operator:
        return coupled(lambda solution: solution, {"solution": self._earlier(t)})

    def _handover(self, start: float) -> float | None:
        """The time at which a transient that begins at `start` takes over: then, if that is within the span but not its
        beginning; and otherwise at the end."""
        span = self._frame.span
        return span and (start if span[0] < start < span[1] else span[1])

    def _chunks(self, points: ArrayLike, check: bool, size: int = CHUNK) -> Iterator[np.ndarray]:
        array = checked_points(self._frame, points, check)
        return (array[start : start + size] for start in range(0, len(array), size))

    def _views(self, points: ArrayLike, of: Any, check: bool, size: int = CHUNK) -> Iterator[tuple[View, np.ndarray]]:
        for chunk in self._chunks(points, check, size):
            functionals, offset = functionals_of(of, self._frame, chunk)
            yield self._posterior.view(functionals), offset

    def _stacked(self, parts: list[np.ndarray], *shape: int) -> Estimate:
        """From the means and stds (2, n, *shape) of each chunk."""
        mean, std = np.concatenate([np.zeros((2, 0, *shape)), *parts], axis=1)
        return Estimate(mean, std + self._unknown)

    def _vectors(self, views: list[View]) -> np.ndarray:
        """The means and stds (2, n, components) of one view for each component."""
        return np.stack([self._informed.estimate(view) for view in views], axis=2)

    def evaluate(self, points: ArrayLike, of: Any = u, *, check: bool = True) -> Estimate:
        """The mean and std of u, or of any linear operator applied to it, such as laplace(u)."""
        parts = [np.zeros((2, 0))]
        for view, offset in self._views(points, of, check):
            mean, std = self._informed.estimate(view)
            parts.append(np.stack([mean + offset, std + self._unknown]))
        return Estimate(*np.hstack(parts))

    def _number(self, view: View, divisor: float = 1.0) -> Estimate:
        mean, std = (float(np.sum(part)) / divisor for part in self._informed.estimate(view))
        return Estimate(mean, std + self._unknown)

    def _tags(self, on: str | Sequence[str]) -> np.ndarray:
        names = [on] if isinstance(on, str) else list(on)
        tags = [self._rest if name == "rest" else self._frame.space.sides.named([name]) for name in names]
        return np.unique(np.concatenate(tags or [self._frame.space.tags_of(names)])).astype(int)

    def _scalars(self) -> dict[str, View]:
        return {p.name: self._informed.scalar(j, p.mean, p.std) for j, p in enumerate(self._priors)}

    @property
    def parameters(self) -> dict[str, Estimate]:
        """The posterior of each uncertain scalar."""
        return {name: self._number(view) for name, view in self._scalars().items()}
