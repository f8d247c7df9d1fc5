"""The adaptive loop: condition, estimate, refine, until the tolerance is met or the budget is spent."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from ..inference.candidates import Acquisition
from ..inference.earlier import is_coupled
from ..inference.goals import Assessment, Goal, Request
from ..inference.options import Aim, Budget, OutOfTime, Settings, Strong, Weak
from ..inference.posterior import Posterior
from ..inference.results import PointSet, Round
from ..inference.sensors import Informed, Readings
from ..model.base import BaseModel
from ..model.model import Model
from ..solvers import Solver
from ..solvers.devices import memory_errors
from .budgeting import next_aim

FOR_QUANTITIES = 6
"""Quantities may draw up to this many times the points that the field needed."""


class Fit(Protocol):
    """One finished round of either form."""

    form: str
    settings: Settings
    solver: Solver
    rows: int
    error: float
    imbalance: float
    trouble: str | None
    """What went wrong, beyond a lack of points."""
    caution: str | None
    """What its user should know of a solution that may be accurate all the same."""
    hopeless: bool
    """Whether more points would not help."""
    unresolved: bool
    """Whether the points are too few to follow the data at all, so that the error cannot be expected to fall yet."""

    @property
    def model(self) -> BaseModel: ...

    @property
    def posterior(self) -> Posterior: ...

    @property
    def points(self) -> PointSet: ...

    @property
    def residual(self) -> float: ...

    @property
    def touched(self) -> int: ...

    def usual(self, goal: Goal) -> float:
        """What a small quantity is judged against."""

    def assess(self, request: Request) -> Assessment | None:
        """Estimate the error of what is requested by its adjoint, if that can be done. Its std then follows."""

    def carry(self) -> None:
        """Add to the posterior what the errors of the earlier solutions that it builds on may do to it."""

    def refined(self, acquisition: Acquisition, count: int | tuple[int, int] | None, aim: Aim) -> Self | None: ...

    def reloaded(self, model: BaseModel) -> Self | None: ...


@memory_errors()
def first_fit(model: BaseModel, form: Strong | Weak, settings: Settings, aim: Aim) -> Fit:
    """Only weak rows can tell a stable root from another, so they lead collocation to it where they apply."""
    leads = model.nonlinear and not model.span and not model.obstacle_to_weak()
    if isinstance(form, Weak) or leads:
        from ..weak import fit as weak

        if isinstance(form, Weak):
            return weak.start(model, form, settings, aim)
        if (rough := weak.start(model, Weak(), replace(settings, solver=None, kernel=None), aim)).hopeless:
            return rough
    from ..strong import fit as strong

    assert isinstance(model, Model)
    return strong.start(model, form, settings, rough.posterior if leads else None)


@memory_errors()
def settled(fit: Fit, readings: Readings | None) -> Fit:
    """Solve again at the scalars' posterior mean until it stays put, so that the error is estimated where it matters.

    For a nonlinear problem this is Gauss-Newton on the scalars.
    """
    for _ in range(12 if readings and fit.model.priors else 0):
        informed, model = Informed(fit.posterior, readings), fit.model
        found = {p.name: informed.estimate(informed.scalar(j, p.mean, p.std)) for j, p in enumerate(model.priors)}
        if all(abs(mean - model.centre[name]) <= 0.3 * std for name, (mean, std) in found.items()):
            break
        fit = fit.reloaded(model.recentred({name: float(np.sum(mean)) for name, (mean, _) in found.items()})) or fit
    return fit


@dataclass
class Search:
    """The state of one solve, which may try more than one form."""

    tolerance: float
    acquisition: Acquisition
    readings: Readings | None
    demands: Callable[[Fit], list[Goal]] = lambda _: []
    """What the quantities with a tolerance of their own need of a round."""
    goals: Callable[[Fit], list[Goal]] = lambda _: []
    """What the others would like of a round of weak rows."""
    most_points: float = np.inf
    """How far they may take the points, once the field has met the tolerance."""
    on_round: Callable[[Round], None] = lambda _: None
    started: float = field(default_factory=time.perf_counter)
    history: list[Round] = field(default_factory=list)
    best: Fit | None = None
    missed: list[Goal] = field(default_factory=list)
    """The demands that the best round does not meet."""
    stopped: str = ""
    """Why refinement ended short of the tolerance."""
    _carried: Fit | None = None
    _inherited: list[float] = field(default_factory=list)
    """For each demand, the excess that the errors of earlier solutions alone give it."""
    _latest: list[Goal] = field(default_factory=list)
    _excesses: list[float] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def field_converged(self) -> bool:
        return self.best is not None and self.best.error <= self.tolerance and not self.best.hopeless

    @property
    def converged(self) -> bool:
        return self.field_converged and not self.missed

    @property
    def finished(self) -> bool:
        """Whether all is met that more points could meet."""
        return self.field_converged and all(goal.obstacle for goal in self.missed)

    def _excess(self, fit: Fit, missed: list[Goal]) -> float:
        """The largest error that points could mend, scaled so that it should be the field's tolerance."""
        return max([fit.error, *(goal.excess * self.tolerance for goal in missed if not goal.obstacle)])

    def record(self, fit: Fit, since: float) -> Fit:
        fit = settled(fit, self.readings)
        missed = self._latest = self._missing(self.demands(fit), self._inherited)
        self._excesses.append(self._excess(fit, missed))
        self.history.append(Round(len(fit.points.role), fit.rows, fit.error, self.seconds - since))
        # A later round that finds a larger error has often seen what the earlier ones missed.
        later = self.best is None or fit.form == self.best.form == Weak.name
        if later or (self.best and self._excesses[-1] < self._excess(self.best, self.missed)):
            self.best, self.missed = fit, missed
        self.on_round(self.history[-1])
        return fit

    @staticmethod
    def _missing(goals: list[Goal], inherited: list[float]) -> list[Goal]:
        for goal, excess in zip(goals, inherited, strict=False):
            goal.excess = float(np.hypot(goal.excess, excess))
            if excess > 0.95:
                goal.obstacle = "that much comes from the earlier solutions that it builds on; solve those more tightly"
        return [goal for goal in goals if goal.excess > 1]

    def carry(self) -> bool:
        """Give the best round the std that it inherits from earlier solutions. That takes several solves, so it is left
        to the end. Say if some quantity now needs more points."""
        if (fit := self.best) is None or fit is self._carried or not is_coupled(fit.model):
            return False
        finished, own = self.finished, self.demands(fit)
        fit.carry()
        self._carried, pairs = fit, zip(self.demands(fit), own, strict=True)
        self._inherited = [max(after.excess**2 - before.excess**2, 0) ** 0.5 for after, before in pairs]
        self.missed = self._latest = self._missing(own, self._inherited)
        return finished and not self.finished

    def aim(self, budget: Budget) -> Aim:
        return Aim(self.tolerance, self.started + (budget.seconds or np.inf))

    def _aim_at(self, fit: Fit, goals: list[Goal]) -> Aim:
        """A demand that has no error estimate of its own is met by tightening the whole field."""
        goals = goals + [goal for goal in self._latest if not goal.obstacle]
        tighter = [fit.error / min(goal.excess, 10) for goal in goals if goal.quantity and goal.causes is None]
        return self.aim(fit.settings.budget)._replace(tolerance=min([self.tolerance, *tighter]), goals=goals)

    def _unmet(self, fit: Fit) -> list[Goal]:
        """The quantities that are further from the tolerance than the field. Only steady weak rows aim at them."""
        if fit.form != Weak.name or fit.model.span or fit.hopeless or self.history[-1].points > 0.9 * self.most_points:
            return []
        return [goal for goal in self.goals(fit) if goal.excess > max(1, fit.error / self.tolerance)]

    def refine(self, fit: Fit, patient: bool) -> None:
        """Refine a recorded fit. Unless `patient`, give up once the tolerance looks out of easy reach."""
        budget, first = fit.settings.budget, len(self.history) - 1
        judged = 0
        while True:
            rounds, since = self.history[first:], self.seconds
            if patient and fit.unresolved:
                judged = len(rounds)
            if self.field_converged and self.most_points == np.inf:
                self.most_points = FOR_QUANTITIES * rounds[-1].points
            goals = self._unmet(fit)
            if self.finished and not goals:
                return
            left = (budget.seconds or np.inf) - since
            linear = fit.form == Weak.name or fit.solver.name == "sdd"
            aim = next_aim(budget, rounds, linear, left, self._aim_at(fit, goals))
            errors = [replace(r, estimated_error=e) for r, e in zip(rounds, self._excesses[first:], strict=True)]
            if fit.hopeless:
                self.stopped = "more points would not help"
            elif isinstance(aim, str):
                self.stopped = aim
            elif not self.finished and _stalled(errors[judged:], self.tolerance, fit.form, patient):
                self.stopped = "the error has stopped falling"
            elif not self.finished and self.field_converged and _unmoved(errors):
                self.stopped = "its std does not fall as points are added"
            else:
                if self.finished:
                    aim = aim._replace(room=min(aim.room, self.most_points - rounds[-1].points), last=False)
                try:
                    with memory_errors():
                        finer = fit.refined(self.acquisition, None, aim)
                    if finer:
                        fit = self.record(finer, since)
                        continue
                    self.stopped = "there is no room for more points where they are needed"
                except MemoryError as error:
                    self.stopped = f"another round would not fit in memory: {str(error).rstrip('.')}"
                except OutOfTime:
                    self.stopped = f"the budget of {budget.seconds:g} s is spent"
            return


def _unmoved(rounds: list[Round]) -> bool:
    """Whether thirty times the rows have brought next to nothing, as for a quantity that is infinite or zero."""
    before = [each.estimated_error for each in rounds if 30 * each.rows < rounds[-1].rows]
    return bool(before) and rounds[-1].estimated_error > 0.7 * before[-1]


def _stalled(rounds: list[Round], tolerance: float, form: str, patient: bool) -> bool:
    errors = [each.estimated_error for each in rounds]
    if form == Weak.name:
        return len(errors) > 12 and errors[-1] > 0.9 * min(errors[-12:-6])
    if not patient and len(errors) >= 3:
        # Collocation pays only if, at its present rate, it arrives within the reach of a direct solve.
        rate = np.log(errors[-3] / errors[-1]) / np.log(rounds[-1].rows / rounds[-3].rows)
        return bool(errors[-1] * (rounds[-1].rows / 6000) ** (1.5 * max(rate, 0)) > tolerance)
    return len(errors) > 4 and rounds[-1].rows > 2500 and min(errors[-3:]) > 0.7 * min(errors[:-3])
