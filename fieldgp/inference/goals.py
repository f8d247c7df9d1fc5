"""Quantities that refinement should serve besides the field, and the functionals that they are made of."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..model.functionals import Functionals
from .posterior import Posterior, View


@dataclass(frozen=True)
class Quantity:
    """A `function` from a solution to an `Estimate`, whose std must come within `tolerance` of its mean, relatively.

    Pass it among the `quantities` of `Problem.solve` or of a study. Messages call it by its `name`.
    """

    function: Callable[[Any], Any]
    _: KW_ONLY
    tolerance: float
    name: str = ""

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"The quantity is {self.function!r}. Give a function, such as lambda s: s.flux('xmin').")
        if not (isinstance(self.tolerance, Real) and 0 < self.tolerance < 1):
            raise ValueError(f"The tolerance is {self.tolerance!r}. Give a relative std between 0 and 1, such as 0.01.")

    def __call__(self, solution: Any) -> Any:
        return self.function(solution)


class Request(NamedTuple):
    """A call of the `Posterior` method `kind`, with the functionals, tags or materials that it is `of`, while this
    `component` was selected."""

    kind: str
    of: Any
    component: int = 0

    @property
    def components(self) -> list[int]:
        """Those that it reads."""
        if isinstance(self.of, Functionals) and self.of.components is not None:
            return np.unique(self.of.components).tolist()
        return [self.component]


class Assessment(NamedTuple):
    """What a request's adjoint shows: how much of its error each piece `causes`, and if points could `mend` it."""

    causes: np.ndarray
    mend: bool


@dataclass
class Goal:
    """A `Posterior` that notes the `requests` that a quantity makes of another, and has each one `assess`ed.

    Its views hold the uncertain scalars, which no refinement narrows, fixed at `scalars` std from their prior means.
    """

    posterior: Posterior
    scalars: np.ndarray
    assess: Callable[[Request], Assessment | None] = lambda _: None
    requests: list[Request] = field(default_factory=list)
    assessments: list[Assessment | None] = field(default_factory=list)
    quantity: Quantity | None = None
    """Given if it has a tolerance of its own."""
    excess: float = 0.0
    """The quantity's std over what it should be."""
    precision: float = np.inf
    """What that std should be, relative to the field or to all that flows."""
    obstacle: str = ""
    """Why more points would not bring it there."""
    component: int = 0

    def select(self, component: int) -> "Goal":
        """It notes its requests in the same lists."""
        return replace(self, posterior=self.posterior.select(component), component=component)

    @property
    def times(self) -> np.ndarray | None:
        return self.posterior.times

    @property
    def causes(self) -> np.ndarray | None:
        """Those of all its requests, if each has been assessed. Its std then owes nothing to the rest of the field."""
        found = [each.causes for each in self.assessments if each]
        return np.sum(found, axis=0) if 0 < len(found) == len(self.requests) else None

    def judge(self, result: Any, tolerance: float, usual: float) -> None:
        """Take the quantity's value. Without a tolerance of its own, it is judged against `usual` if it is smaller."""
        if not hasattr(result, "__len__") or len(result) != 2:
            raise ValueError(f"A quantity gave {result!r}, which cannot steer a solve. Return a mean and its std.")
        size, std = (float(np.linalg.norm(part)) for part in result)
        if not np.isfinite(std):
            self.excess, self.obstacle = 1e30 * bool(self.quantity), "its true value is infinite"
            return
        allowed = self.quantity.tolerance * size if self.quantity else tolerance * max(size, usual)
        self.excess = min(std / max(allowed, 1e-150), 1e30)
        if self.quantity:
            self.precision = self.quantity.tolerance * float(np.clip(size / (usual or size or 1), 1e-3, 1))
            stuck = self.causes is not None and not any(each and each.mend for each in self.assessments)
            if size <= 2 * std and (stuck or std <= 0.01 * self.quantity.tolerance * usual):
                self.obstacle = "it cannot be told from zero, so no relative tolerance suits it"
            elif stuck:
                self.obstacle = "what is left comes from the facets of the geometry or from round-off"

    def unnoted(self) -> "Goal":
        """For looking around, which is no part of the quantity."""
        return Goal(self.posterior, self.scalars)

    def _answer(self, kind: str, of: Any, *time: float | None) -> View:
        self.requests.append(Request(kind, of, self.component))
        self.assessments.append(self.assess(self.requests[-1]))
        view, uncertain = getattr(self.posterior, kind)(of, *time), slice(1, 1 + len(self.scalars))
        view.columns[:, 0] += view.columns[:, uncertain] @ self.scalars
        view.columns[:, uncertain] = 0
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
