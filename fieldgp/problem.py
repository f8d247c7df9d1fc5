"""A problem, and the choices that go into solving it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .adaptivity.acquisition import LargestMisfit
from .adaptivity.search import Search, first_fit
from .geometry import Geometry, SpaceTime
from .inference.candidates import Acquisition
from .inference.earlier import check_reach
from .inference.goals import Quantity
from .inference.options import Aim, Budget, Settings, Strong, Weak
from .inference.posterior import Estimate
from .inference.results import AccuracyWarning, Round
from .inference.sensors import Readings, Sensors
from .kernels.stationary import Kernel
from .model.base import BaseModel
from .model.coupled import CoupledModel
from .model.elastic import ElasticModel
from .model.model import Model
from .operators import Equation, Initial, Unknown
from .operators.conditions import AnyCondition
from .solutions.deformation import Deformation
from .solutions.solution import Solution
from .solutions.system import SystemSolution
from .solvers import SDD, Direct, Solver
from .solvers.devices import check_device

COLLOCATE_BELOW = {1: 1e-3, 2: 1e-3, 3: 3e-3}
"""By dimension: on smooth problems collocation wins at tighter tolerances than this, and weak rows at looser ones."""


class Problem:
    """An equation on a domain, with its conditions and any sensor readings. It is checked as it is made.

    `mean` pins the average of u on each body that has only flux conditions. `guess`, a value or a function of place, is
    where a steady nonlinear solve starts. `temperature` is "celsius" or "kelvin": the scale of u, for radiation.
    An equation for the vector w on a plane section needs `plane`: "stress" for a thin plate, "strain" for a long body.
    For a linear system, `equation` and `conditions` are dicts by `Unknown`.
    """

    def __init__(
        self,
        domain: Geometry | SpaceTime,
        equation: Equation | Mapping[Unknown, Equation],
        conditions: Sequence[AnyCondition] | Mapping[Unknown, Sequence[AnyCondition]],
        sensors: Sensors | Sequence[Sensors] = (),
        mean: float | None = None,
        *,
        guess: Any = None,
        temperature: str | None = None,
        plane: str | None = None,
    ):
        if not isinstance(domain, Geometry | SpaceTime):
            raise ValueError(f"The domain is {domain!r}. Give a shape from fieldgp.geometry, or geometry.load(path).")
        self.domain, self.equation = domain, equation
        self.sensors = (sensors,) if isinstance(sensors, Sensors) else tuple(sensors)
        if mean is not None and not (isinstance(mean, Real) and np.isfinite(mean)):
            raise ValueError(f"The stated mean is {mean!r}. Give a finite number.")
        for_u = any(option is not None for option in (mean, guess, temperature))
        self.conditions: Any
        self._model: BaseModel
        self._kind: type[Solution]
        if isinstance(equation, Mapping):
            if not isinstance(conditions, Mapping) or for_u or plane is not None:
                raise ValueError(
                    "A system takes its conditions as a dict from each Unknown to its list, and takes none of mean, "
                    "guess, temperature and plane."
                )
            self.conditions = {unknown: _listed(given) for unknown, given in conditions.items()}
            started = {unknown: _started(given, domain) for unknown, given in self.conditions.items()}
            self._model, self._kind = CoupledModel(domain, equation, started), SystemSolution
        elif not isinstance(equation, Equation):
            raise ValueError(
                f"The equation is {equation!r}. Write it with ==, as in -div(grad(u)) == 1; or give a system as a dict "
                "from each Unknown to its equation."
            )
        elif equation._of_vector:
            if for_u:
                raise ValueError("mean, guess and temperature are for u. A rise in temperature goes into stress(...).")
            self.conditions = _listed(conditions)
            self._model, self._kind = ElasticModel(domain, equation, self.conditions, plane), Deformation
        else:
            if plane is not None:
                raise ValueError("plane is for the vector unknown w, but the equation is for u. Remove it.")
            self.conditions, self._kind = _listed(conditions), Solution
            self._model = Model(domain, equation, _started(self.conditions, domain), mean, guess, temperature)
        check_reach(self._model)
        self._readings = Readings.of(self.sensors, self._model)

    def __repr__(self) -> str:
        conditions = self.conditions if isinstance(self.conditions, dict) else list(self.conditions)
        return f"Problem({self.domain!r}, {self.equation}, {conditions})"

    def solve(
        self,
        tolerance: float = 0.01,
        *,
        form: str | Strong | Weak = "auto",
        solver: str | Solver = "auto",
        kernel: Kernel | None = None,
        acquisition: Acquisition | None = None,
        budget: Budget | None = None,
        device: str = "auto",
        seed: int = 0,
        progress: bool = False,
        reuse: Solution | None = None,
        quantities: Sequence[Callable[[Solution], Estimate]] = (),
    ) -> Solution:
        """Add points until the estimated L2 error, relative to u without a constant offset, is within `tolerance`.

        If the budget runs out first, or on Ctrl-C, an AccuracyWarning says so and the best round is returned.
        `reuse` is an earlier solution on the same geometry object: if only loads or boundary values have changed,
        its points and factorisation serve again. `quantities`, such as `lambda s: s.flux("xmin")`, draw further
        points under steady weak rows until their own std is within the tolerance too, if that comes cheaply.
        A `Quantity` among them has a tolerance of its own, which must be met as the field's must.
        """
        if not (isinstance(tolerance, Real) and 0 < tolerance < 1):
            raise ValueError(f"The tolerance is {tolerance!r}. Give a relative error between 0 and 1, such as 0.01.")
        settings = _settings(solver, kernel, budget or Budget(), device, seed)
        forms = self._forms(form, tolerance, settings)
        search = Search(tolerance, acquisition or LargestMisfit(), self._readings)
        demands, others = _sorted(quantities)
        search.demands = lambda fit: [self._kind._goal(fit, quantity, tolerance) for quantity in demands]
        search.goals = lambda fit: [self._kind._goal(fit, quantity, tolerance) for quantity in others]
        reused = None
        with _progress_bar(search, progress):
            try:
                if reuse is not None and (reused := reuse._reloaded(self._model, settings, [f.name for f in forms])):
                    reused, search.most_points = search.record(reused, 0.0), reuse._most_points
                    search.refine(reused, True)
                for chosen in [] if reused else forms:
                    since = search.seconds
                    late = since > 0.6 * (settings.budget.seconds or np.inf)
                    if search.finished or (search.best and (late or search.best.hopeless)):
                        break
                    fit = search.record(first_fit(self._model, chosen, settings, search.aim(settings.budget)), since)
                    search.refine(fit, patient=chosen is forms[-1])
                while search.carry() and search.best:
                    search.refine(search.best, True)
            except KeyboardInterrupt:
                if search.best is None:
                    raise
                search.stopped = "it was interrupted"
            except MemoryError:
                if search.best is None:
                    raise
        solution = self._kind._of(search, reused=search.best is reused)
        if not search.converged:
            warnings.warn(solution.report.message, AccuracyWarning, stacklevel=2)
        return solution

    def condition(
        self,
        form: str | Strong | Weak = "auto",
        *,
        solver: str | Solver = "auto",
        kernel: Kernel | None = None,
        device: str = "auto",
        seed: int = 0,
    ) -> Solution:
        """Sample points, condition on their rows once, and estimate the error. `Solution.refine` goes on from there."""
        settings = _settings(solver, kernel, Budget(), device, seed)
        search = Search(np.inf, LargestMisfit(), self._readings)
        search.record(first_fit(self._model, self._forms(form, 0.01, settings)[0], settings, Aim()), 0.0)
        return self._kind._of(search)

    def _forms(self, form: str | Strong | Weak, tolerance: float, settings: Settings) -> list[Strong | Weak]:
        """The forms to try, in order."""
        model = self._model
        named: dict[object, Strong | Weak] = {"strong": Strong(), "weak": Weak()}
        obstacles = {"strong": model.obstacle_to_strong(), "weak": model.obstacle_to_weak()}
        rough = model.space.reentrant or len(model.materials) > 1
        if form == "auto" and not isinstance(model, Model):
            forms = [named["weak"]]
        elif form == "auto" and isinstance(model, Model):
            # Where a value condition meets another kind, u is usually singular, and only tight tolerances repay a try.
            kinds = {boundary.value is None for boundary in model.boundaries}
            smooth = (
                tolerance < COLLOCATE_BELOW.get(model.dim, 1)
                and not model.nonlinear
                and (len(kinds) == 1 or model.dim == 1 or tolerance < 1e-4)
            )
            order = ["weak"] if rough else ["strong", "weak"] if smooth else ["weak", "strong"]
            if not model.obstacle_to_weak() and model.abrupt:
                order = ["weak"]
            if not rough and (settings.kernel or getattr(settings.solver, "plain", False)):
                order = ["strong"]
            possible = [name for name in order if not obstacles[name]] or ["strong"]
            forms = [named[name] for name in possible]
        elif isinstance(form, Strong | Weak) or form in named:
            forms = [form if isinstance(form, Strong | Weak) else named[form]]
        else:
            raise ValueError(f"Unknown form {form!r}. Choose auto, strong or weak.")
        if obstacle := obstacles[forms[0].name]:
            other = "weak" if forms[0].name == "strong" else "strong"
            remedy = (
                f"Use form={other!r}." if not obstacles[other] else f"Nor does the {other} form: {obstacles[other]}."
            )
            raise ValueError(f"The {forms[0].name} form does not suit this problem: {obstacle}. {remedy}")
        # Around a steady start, a load is often meant to be zero before it or after.
        for caution in [*model.cautions, *(() if model.starts_steady else model.features.cautions)]:
            warnings.warn(caution, AccuracyWarning, stacklevel=3)
        if forms[0].name == "strong" and model.space.reentrant:
            warnings.warn(
                "Collocation on a body with re-entrant corners or holes can be far off, unless the solution is known "
                "to be smooth. "
                + (f"Weak rows do not apply: {obstacles['weak']}." if obstacles["weak"] else "Use form='weak'."),
                AccuracyWarning,
                stacklevel=3,
            )
        return forms


def _listed(conditions: Any) -> tuple[AnyCondition, ...]:
    listed = tuple(conditions) if isinstance(conditions, Sequence) else (conditions,)
    for condition in listed:
        if not isinstance(condition, AnyCondition):
            raise ValueError(f"{condition!r} is not a condition. Use Dirichlet, Flux, Robin, Condition and so on.")
    return listed


def _started(conditions: Sequence[AnyCondition], domain: Geometry | SpaceTime) -> list[AnyCondition]:
    """With an earlier solution that is an initial value read at the right time."""
    return [
        replace(condition, value=condition.value._as_coefficient(condition.value._handover(domain.t0)))
        if isinstance(condition, Initial) and isinstance(condition.value, Solution) and isinstance(domain, SpaceTime)
        else condition
        for condition in conditions
    ]


def _sorted(quantities: Sequence[Callable]) -> tuple[list[Quantity], list[Callable]]:
    """Those with a tolerance of their own, each with a name, and the others."""
    listed = [quantities] if callable(quantities) else list(quantities)
    if not all(map(callable, listed)):
        raise ValueError(f"The quantities are {quantities!r}. Give a list of functions, such as lambda s: s.max().")
    own = [replace(q, name=q.name or f"quantity {i}") for i, q in enumerate(listed, 1) if isinstance(q, Quantity)]
    return own, [each for each in listed if not isinstance(each, Quantity)]


def _settings(solver: str | Solver, kernel: Kernel | None, budget: Budget, device: str, seed: int) -> Settings:
    named: dict[object, Solver | None] = {"auto": None, "direct": Direct(), "sdd": SDD()}
    if not isinstance(solver, Direct | SDD) and solver not in named:
        raise ValueError(f"Unknown solver {solver!r}. Choose auto, direct or sdd.")
    if not isinstance(kernel, Kernel | None):
        raise ValueError(f"The kernel is {kernel!r}. Give SquaredExponential() or Matern().")
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"The seed is {seed!r}. Give a whole number from 0 up.")
    chosen = solver if isinstance(solver, Direct | SDD) else named[solver]
    return Settings(chosen, kernel, budget, check_device(device), int(seed))


@contextmanager
def _progress_bar(search: Search, shown: bool) -> Iterator[None]:
    """The bar fills as the logarithm of the estimated error falls to that of the tolerance."""
    if not shown:
        yield
        return
    from tqdm import tqdm

    with tqdm(total=1.0, bar_format="{percentage:3.0f}%|{bar}| {elapsed} {desc}", leave=False) as bar:

        def show(latest: Round) -> None:
            first, now = (max(r.estimated_error / search.tolerance, 1 + 1e-9) for r in (search.history[0], latest))
            bar.n = 1.0 if search.converged else float(np.clip(1 - np.log(now) / np.log(first), 0, 1))
            bar.set_description_str(f"{latest.points} points, estimated error {latest.estimated_error:.1e}")

        search.on_round = show
        yield
