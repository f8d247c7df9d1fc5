"""A solved problem: how one is made of a round, refined, stored and shown."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any, Self

import numpy as np

from ..adaptivity.acquisition import LargestMisfit
from ..adaptivity.search import Fit, Search
from ..inference.candidates import Acquisition
from ..inference.earlier import coupled
from ..inference.goals import Goal, Quantity
from ..inference.options import Aim, Settings
from ..inference.posterior import Estimate, Posterior
from ..inference.results import AccuracyWarning, Report
from ..inference.sensors import Readings
from ..inference.table_ranges import excursions
from ..model.base import BaseModel
from ..model.model import Model
from ..operators import Operator
from ..output import storage
from ..solvers.devices import memory_errors
from .pointwise import Pointwise
from .reporting import cautions, report_of
from .totals import Totals


class Solution(Pointwise, Totals):
    """Made by `Problem.solve`, `Problem.condition` and `load`.

    Points are (n, axes) arrays with time last. Those outside the domain are refused, unless `check` is off. For a
    transient problem, `t` is the end of the time span if left out. Every std is infinite if the solve missed its
    tolerance by so much that its error is unknown.
    """

    @classmethod
    def _from_fit(cls, fit: Fit, posterior: Posterior, readings: Readings | None, report: Report) -> Self:
        model = fit.model
        solution = cls(model.domain, posterior, readings, model.priors, model.rest, fit.points, report)
        solution._fit, solution._model = fit, model if isinstance(model, Model) else None
        return solution

    @classmethod
    def _goal(cls, fit: Fit, quantity: Callable[[Solution], Estimate], tolerance: float) -> Goal:
        """What a quantity needs of a round."""
        model = fit.model
        goal = Goal(fit.posterior, np.array([(model.centre[p.name] - p.mean) / p.std for p in model.priors]))
        if isinstance(quantity, Quantity):
            goal.quantity, goal.assess = quantity, fit.assess
        report = report_of(fit, Search(np.inf, LargestMisfit(), None, best=fit), False)
        goal.judge(quantity(cls._from_fit(fit, goal, None, report)), tolerance, fit.usual(goal))
        return goal

    @classmethod
    def _of(cls, search: Search, reused: bool = False) -> Self:
        search.carry()
        fit = search.best
        assert fit is not None
        solution = cls._from_fit(fit, fit.posterior, search.readings, report_of(fit, search, reused))
        solution._most_points = search.most_points
        times = getattr(fit.posterior, "moments", solution.times) if fit.model.span else None
        beyond = excursions(fit.model, solution._numerical, solution._seeds, times)
        for caution in [*cautions(fit, search, solution.report, solution._informed.surprise), *beyond]:
            warnings.warn(caution, AccuracyWarning, stacklevel=3)
        return solution

    @memory_errors()
    def _reloaded(self, model: BaseModel, settings: Settings, forms: list[str]) -> Fit | None:
        fit = self._fit
        if fit is None or fit.form not in forms or fit.model.space is not model.space:
            return None
        return fit.reloaded(model) if (fit.model.span, fit.settings) == (model.span, settings) else None

    def __getstate__(self) -> dict[str, Any]:
        """The factorisation and the user's functions stay behind when a solution is sent to another process."""
        return vars(self) | {"_fit": None, "_model": None, "_readers": {}, "_diffusion": self._diffusion_table()}

    def __repr__(self) -> str:
        return f"<Solution: {self.report.form} form, {self.report.points} points. {self.report.message}>"

    @memory_errors()
    def refine(self, count: int | tuple[int, int] | None = None, acquisition: Acquisition | None = None) -> Solution:
        """One more round, with about `count` more points; for collocation, (interior, boundary) may be given apart."""
        if self._fit is None:
            raise ValueError(
                "A solution that was loaded from a file cannot be refined, nor one unknown alone. "
                "Solve its problem again."
            )
        if count is not None and (np.shape(count) not in ((), (2,)) or np.min(count) < 0 or np.sum(count) < 1):
            raise ValueError(f"The count is {count!r}. Give a positive number of points, or (interior, boundary).")
        search = Search(self.report.tolerance, acquisition or LargestMisfit(), self._informed.readings)
        search.history, search.stopped = list(self.report.history), "only one round was asked for"
        finer = self._fit.refined(search.acquisition, count, Aim(self._fit.error / 3))
        if finer is None:
            raise ValueError("No point could be added: every candidate is too near an existing point.")
        search.record(finer, 0.0)
        solution = self._of(search)
        solution.report = replace(solution.report, seconds=self.report.seconds + search.seconds)
        return solution

    def _summary(self) -> dict[str, Callable[[Any], Estimate]]:
        """What a study reports if it is given no quantities."""
        return {"average": lambda solution: solution.average()}

    def cells(self, count: int = 20000) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, simplices and material numbers that fill the body, to show fields on.

        There are about `count` points, or as many more as the shape needs. Neighbours share whole faces.
        """
        from ..output.display import detail_of, fill

        return fill(self._frame.space, count, detail_of(self.points, self.report, self._frame.dim))[:3]

    def save(self, path: str | PathLike) -> None:
        """Write the solution to a NumPy archive that `load` opens without the problem."""
        storage.write(self._stored(), path)

    def _stored(self) -> storage.Stored:
        parts = self._posterior, self._informed.readings, self._priors, self._rest, self.points, self.report
        return storage.Stored(self.domain, *parts, self._diffusion_table())

    def export(self, path: str | PathLike, **options: Any) -> Any:
        """Write VTU, or PVD if transient, for ParaView. See `fieldgp.output.export`."""
        from ..output.grids import export

        return export(self, path, **options)

    def to_pyvista(self, **options: Any) -> Any:
        """The exported fields as a PyVista grid. See `fieldgp.output.to_pyvista`."""
        from ..output.grids import to_pyvista

        return to_pyvista(self, **options)

    def plot(self, path: str | PathLike | None = None, **options: Any) -> Any:
        """Mean beside std, the points, and the convergence history. See `fieldgp.output.plot`."""
        from ..output.figures import plot

        return plot(self, path, **options)


def using(function: Callable, /, t: float | None = None, **solutions: Solution) -> Operator:
    """A coefficient that reads earlier solutions, as in using(lambda V_x, V_y: V_x**2 + V_y**2, V=voltage).

    The function's parameters are any of the solutions' names, those with _x, _y or _z for derivatives, the coordinates,
    and u. Transient solutions are read at the problem's own time, or at `t`. Their std enters that of the result.
    """
    if not callable(function) or not solutions or not all(isinstance(each, Solution) for each in solutions.values()):
        raise ValueError("using(...) takes a function and named solutions, as in using(lambda T: 2 * T, T=solution).")
    if taken := [name for name in solutions if name in ("x", "y", "z", "u")]:
        raise ValueError(f"A solution cannot be named {taken[0]}, which already has a meaning. Choose another name.")
    return coupled(function, {name: each._earlier(t if each._frame.span else None) for name, each in solutions.items()})
