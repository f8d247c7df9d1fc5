"""A solved problem: the posterior of u, and everything that can be asked of it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from .adaptivity.acquisition import LargestMisfit
from .adaptivity.search import Fit, Search
from .inference.candidates import Acquisition
from .inference.earlier import Earlier, coupled
from .inference.extremes import Extreme, contenders, extreme
from .inference.goals import Goal, Quantity
from .inference.options import Aim, Settings, Weak
from .inference.posterior import Estimate, Posterior, View
from .inference.queries import checked_points, functionals_of
from .inference.results import AccuracyWarning, PointSet, Report
from .inference.sensors import Informed, Readings
from .inference.table_ranges import excursions
from .model.coordinates import at_time, checked_time
from .model.diffusion import DiffusionTable, diffusion_uses, tensors_at
from .model.frame import Domain, Frame
from .model.functionals import pointwise
from .model.model import Model
from .model.subdomains import Subdomain
from .operators import Operator, u
from .operators.conditions import Names
from .operators.scalars import Prior
from .output import storage
from .solvers.devices import memory_errors

CHUNK = 4096
UNKNOWN = 0.25
"""A solve that missed its tolerance with this estimated error, or more, has not seen enough to give any std."""


class Solution:
    """Made by `Problem.solve`, `Problem.condition` and `load`.

    Points are (n, axes) arrays with time last. Those outside the domain are refused, unless `check` is off. For a
    transient problem, `t` is the end of the time span if left out. Every std is infinite if the solve missed its
    tolerance by so much that its error is unknown.
    """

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
        self._most_points = np.inf
        self._readers: dict[float | None, Earlier] = {}

    @classmethod
    def _goal(cls, fit: Fit, quantity: Callable[[Solution], Estimate], tolerance: float) -> Goal:
        """What a quantity needs of a round."""
        model = fit.model
        goal = Goal(fit.posterior, np.array([(model.centre[p.name] - p.mean) / p.std for p in model.priors]))
        if isinstance(quantity, Quantity):
            goal.quantity, goal.assess = quantity, fit.assess
        report = _report(fit, Search(np.inf, LargestMisfit(), None, best=fit), False)
        solution = cls(model.domain, goal, None, model.priors, model.rest, fit.points, report)
        solution._fit = fit
        goal.judge(quantity(solution), tolerance, fit.usual(goal))
        return goal

    @classmethod
    def _of(cls, search: Search, reused: bool = False) -> Solution:
        search.carry()
        fit = search.best
        assert fit is not None
        model, report = fit.model, _report(fit, search, reused)
        solution = cls(model.domain, fit.posterior, search.readings, model.priors, model.rest, fit.points, report)
        solution._fit, solution._most_points = fit, search.most_points
        if search.converged and fit.trouble and fit.form == Weak.name:
            warnings.warn(report.message, AccuracyWarning, stacklevel=3)
        if fit.caution:
            warnings.warn(fit.caution, AccuracyWarning, stacklevel=3)
        times = getattr(fit.posterior, "moments", solution.times) if model.span else None
        for excursion in excursions(model, solution._numerical, solution._seeds, times):
            warnings.warn(excursion, AccuracyWarning, stacklevel=3)
        count, surprise = len(search.readings.values) if search.readings else 0, solution._informed.surprise
        if count and chdtrc(count, count * surprise**2) < 1e-4:
            warnings.warn(
                f"The readings disagree with the problem by {surprise:.1f} standard deviations, so the std is too "
                "narrow. Check their noise and units, or declare the doubtful load as Uncertain with a wider prior.",
                AccuracyWarning,
                stacklevel=3,
            )
        return solution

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

    @memory_errors()
    def _reloaded(self, model: Model, settings: Settings, forms: list[str]) -> Fit | None:
        fit = self._fit
        if fit is None or fit.form not in forms or fit.model.space is not model.space:
            return None
        return fit.reloaded(model) if (fit.model.span, fit.settings) == (model.span, settings) else None

    def __getstate__(self) -> dict[str, Any]:
        """The factorisation and the user's functions stay behind when a solution is sent to another process."""
        return vars(self) | {"_fit": None, "_readers": {}, "_diffusion": self._diffusion_table()}

    def __repr__(self) -> str:
        return f"<Solution: {self.report.form} form, {self.report.points} points. {self.report.message}>"

    @memory_errors()
    def refine(self, count: int | tuple[int, int] | None = None, acquisition: Acquisition | None = None) -> Solution:
        """One more round, with about `count` more points; for collocation, (interior, boundary) may be given apart."""
        if self._fit is None:
            raise ValueError("A solution that was loaded from a file cannot be refined. Solve its problem again.")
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

    def _views(self, points: ArrayLike, of: Any, check: bool, chunk: int = CHUNK) -> Iterator[tuple[View, np.ndarray]]:
        array = checked_points(self._frame, points, check)
        for start in range(0, len(array), chunk):
            functionals, offset = functionals_of(of, self._frame, array[start : start + chunk])
            yield self._posterior.view(functionals), offset

    def evaluate(self, points: ArrayLike, of: Any = u, *, check: bool = True) -> Estimate:
        """The mean and std of u, or of any linear operator applied to it, such as laplace(u)."""
        parts = [np.zeros((2, 0))]
        for view, offset in self._views(points, of, check):
            mean, std = self._informed.estimate(view)
            parts.append(np.stack([mean + offset, std + self._unknown]))
        return Estimate(*np.hstack(parts))

    def mean(self, points: ArrayLike, *, check: bool = True) -> np.ndarray:
        """The posterior mean of u at (n, axes) points. Unless `check` is false, those outside are refused."""
        return np.concatenate([np.zeros(0), *(self._informed.mean(view) for view, _ in self._views(points, u, check))])

    def std(self, points: ArrayLike, *, check: bool = True) -> np.ndarray:
        """The calibrated standard deviation of u at the points."""
        return np.asarray(self.evaluate(points, check=check).std)

    def covariance(self, points: ArrayLike, *, check: bool = True) -> np.ndarray:
        """The (n, n) posterior covariance of u between the points."""
        views = [view for view, _ in self._views(points, u, check, 10**9)]
        found = self._informed.covariance(views[0], views[0]) if views else np.zeros((0, 0))
        return found + np.diag(np.full(len(found), self._unknown))

    def sample(self, points: ArrayLike, count: int = 1, seed: int = 0, *, check: bool = True) -> np.ndarray:
        """`count` sample paths at the points, as (count, n). One seed gives the same paths at any points."""
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"The number of samples is {count!r}. Give a whole number from 1 up.")
        draws = [self._informed.draws(view, count, seed) for view, _ in self._views(points, u, check)]
        return np.concatenate([np.zeros((0, count)), *draws]).T

    def _slopes(self, points: np.ndarray) -> Iterator[list[View]]:
        for start in range(0, len(points), CHUNK):
            yield [self._posterior.view(pointwise(points[start : start + CHUNK], {i: 1.0})) for i in self._frame.slopes]

    def gradient(self, points: ArrayLike, *, check: bool = True) -> Estimate:
        """The gradient in space, as (n, space dimension) arrays."""
        parts = [np.zeros((2, 0, self._frame.dim))]
        for views in self._slopes(checked_points(self._frame, points, check)):
            parts.append(np.stack([self._informed.estimate(view) for view in views], axis=2))
        mean, std = np.concatenate(parts, axis=1)
        return Estimate(mean, std + self._unknown)

    def heat_flux(self, points: ArrayLike, *, check: bool = True) -> Estimate:
        """The vector −diffusion · grad u, as (n, space dimension) arrays. Its std is that of the gradient alone."""
        array, parts = checked_points(self._frame, points, check), [np.zeros((2, 0, self._frame.dim))]
        for some in (array[start : start + CHUNK] for start in range(0, len(array), CHUNK)):
            if (tensors := self._diffusion_at(some)) is None:
                raise ValueError(
                    "The heat flux needs a diffusion term, and a saved solution keeps none that varies with place or "
                    "time. Multiply the gradient by it, or ask the solution that Problem.solve returns."
                )
            rows = [
                pointwise(some, dict(zip(self._frame.slopes, -row, strict=True))) for row in tensors.transpose(1, 2, 0)
            ]
            parts.append(np.stack([self._informed.estimate(self._posterior.view(each)) for each in rows], axis=2))
        mean, std = np.concatenate(parts, axis=1)
        return Estimate(mean, std + self._unknown)

    def _fields(self, points: np.ndarray, gradient: bool) -> dict[str, np.ndarray]:
        """The arrays of a file for ParaView."""
        arrays = dict(zip(("mean", "std"), self.evaluate(points, check=False), strict=True))
        if gradient:
            slopes = [[self._informed.mean(view) for view in views] for views in self._slopes(points)]
            vectors = {"gradient": np.hstack(slopes).T}
            if (diffusion := self._diffusion_at(points)) is not None:
                vectors["heat_flux"] = -np.einsum("nij,nj->ni", diffusion, vectors["gradient"])
            arrays |= {name: np.pad(each, ((0, 0), (0, 3 - self._frame.dim))) for name, each in vectors.items()}
        return arrays

    def _columns(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Those of a table of probes."""
        return self._fields(points, False)

    def _summary(self) -> dict[str, Callable[[Any], Estimate]]:
        """What a study reports if it is given no quantities."""
        return {"average": lambda solution: solution.average()}

    def _diffusion_at(self, points: np.ndarray) -> np.ndarray | None:
        model, table = self._fit.model if self._fit else None, self._diffusion
        if not (table or (model and model.law.diffusion)):
            return None
        varies = "u" in diffusion_uses(model) if model else table and len(table.levels) > 1
        values = self.mean(points, check=False) if varies else np.zeros(len(points))
        material = np.zeros(len(points), dtype=int)
        if len(self._frame.materials) > 1:
            material = self._posterior.material_at(points[:, : self._frame.dim])
        if model:
            return tensors_at(model, points, material, values)
        return table.at(material, values) if table else None

    def _diffusion_table(self) -> DiffusionTable | None:
        def values() -> np.ndarray:
            points = np.r_[self.domain.sample_interior(1024), self.domain.sample_boundary(1024).points]
            return self.mean(points, check=False)

        return DiffusionTable.of(self._fit.model, values) if self._fit else self._diffusion

    def _number(self, view: View, divisor: float = 1.0) -> Estimate:
        mean, std = (float(np.sum(part)) / divisor for part in self._informed.estimate(view))
        return Estimate(mean, std + self._unknown)

    def _tags(self, on: str | Sequence[str]) -> np.ndarray:
        names = [on] if isinstance(on, str) else list(on)
        tags = [self._rest if name == "rest" else self._frame.space.sides.named([name]) for name in names]
        return np.unique(np.concatenate(tags or [self._frame.space.tags_of(names)])).astype(int)

    def _faces(self, on: str | Sequence[str], material: str | None) -> np.ndarray:
        if material is not None:
            raise ValueError(f"Give the material {material!r} or the boundary {on!r}, not both.")
        if not len(tags := self._tags(on)):
            raise ValueError("The boundary 'rest' is empty, since the conditions name all of it. Name another.")
        return tags

    def _materials(self, material: str | None) -> tuple[int, ...] | None:
        space = self._frame.space
        if material is not None and material not in space.materials:
            hint = f" For the boundary of that name, give on={material!r}." * (material in space.boundaries)
            raise ValueError(f"Unknown material {material!r}. Valid names: {', '.join(space.materials)}.{hint}")
        return None if material is None else space.materials.indices(material)

    def _flux(self, on: str | Sequence[str], t: float | None) -> View:
        return self._posterior.flux(self._tags(on), checked_time(self.domain, t))

    def _integral(self, material: str | None, t: float | None) -> View:
        return self._posterior.integral(self._materials(material), checked_time(self.domain, t))

    def flux(self, on: str | Sequence[str], t: float | None = None) -> Estimate:
        """∫ n · (diffusion grad u) over the named boundaries: positive where heat enters the body."""
        return self._number(self._flux(on, t))

    def through(self, source: str, target: str, t: float | None = None) -> Estimate:
        """The heat that enters the material `target` from the material `source`."""
        sides = self._frame.space.sides.facing(source, target)
        if self.report.form != Weak.name:
            raise ValueError("The heat between materials is taken from weak rows. Solve with form='weak'.")
        return self._number(self._posterior.flux(sides, checked_time(self.domain, t)))

    def integral(self, material: str | None = None, t: float | None = None) -> Estimate:
        """∫ u over the body, or over one material."""
        return self._number(self._integral(material, t))

    def average(self, material: str | None = None, t: float | None = None, *, on: Names | None = None) -> Estimate:
        """The average of u over the body, one material, or the boundaries named by `on`."""
        if on is not None:
            return self._number(self._posterior.average(self._faces(on, material), checked_time(self.domain, t)))
        space = self._frame.space
        view, volumes = self._integral(material, t), space.sides.volumes
        return self._number(view, (volumes[list(space.materials.indices(material))] if material else volumes).sum())

    def max(self, material: str | None = None, t: float | None = None, *, on: Names | None = None) -> Extreme:
        """The greatest u in the body, in one material, or on the boundaries named by `on`. It also has a `place`."""
        return self._extreme(1, material, on, checked_time(self.domain, t))

    def min(self, material: str | None = None, t: float | None = None, *, on: Names | None = None) -> Extreme:
        """The least u; see `max`."""
        return self._extreme(-1, material, on, checked_time(self.domain, t))

    def _extreme(self, sign: int, material: str | None, on: Names | None, t: float | None) -> Extreme:
        frame, posterior = self._frame, self._posterior
        part = Subdomain(frame.space, self._materials(material), None if on is None else self._faces(on, material))
        looking = posterior.unnoted() if isinstance(posterior, Goal) else posterior
        poles = getattr(posterior.posterior if isinstance(posterior, Goal) else posterior, "poles", None)

        def field(points: np.ndarray) -> Estimate:
            chunks = np.array_split(at_time(points, t), 1 + len(points) // CHUNK)
            views = (looking.view(pointwise(each, {frame.value: float(sign)})) for each in chunks)
            mean, std = np.hstack([self._informed.estimate(view) for view in views])
            # What is missed at a point source lies on one side of the mean only.
            return Estimate(mean, std if poles is None else np.where(poles.clear_of(points), std, 0))

        for place in poles.places[sign * poles.heights > 0, None] if poles else ():
            if np.linalg.norm(part.nearest(place)[0] - place) < 1e-6 * frame.space.diameter:
                return extreme(place, Estimate(sign * field(place).mean, np.array([np.inf])), sign)
        points = contenders(part, self._seeds, field)
        return extreme(points, self.evaluate(at_time(points, t), check=False), sign)

    def balance(self, t: float | None = None) -> Estimate:
        """Flux in plus source, less what is stored, absorbed and carried off. The std is the total flux's."""
        return Estimate(self._posterior.imbalance(checked_time(self.domain, t)), self.flux("all", t).std)

    def _scalars(self) -> dict[str, View]:
        return {p.name: self._informed.scalar(j, p.mean, p.std) for j, p in enumerate(self._priors)}

    @property
    def parameters(self) -> dict[str, Estimate]:
        """The posterior of each uncertain scalar."""
        return {name: self._number(view) for name, view in self._scalars().items()}

    def suggest_sensor(
        self,
        noise: float,
        *,
        parameter: str | None = None,
        flux: str | Sequence[str] | None = None,
        point: ArrayLike | None = None,
        t: float | None = None,
        candidates: ArrayLike | None = None,
    ) -> tuple[np.ndarray, float]:
        """Where one more reading of u would tell most about a quantity, and the std that the quantity would then have.

        The quantity is an uncertain `parameter`, the `flux` through a boundary, u at a `point`, or else the average
        of u. The `candidates` are by default points of the boundary, where a sensor can be mounted.
        """
        if not noise > 0 or sum(each is not None for each in (parameter, flux, point)) > 1:
            raise ValueError("Give a positive noise, and at most one of parameter, flux and point.")
        divisor = 1.0
        if parameter is not None:
            if (target := self._scalars().get(parameter)) is None:
                raise ValueError(f"Unknown uncertain scalar {parameter!r}. Valid names: {list(self._scalars())}.")
        elif flux is not None:
            target = self._flux(flux, t)
        elif point is not None:
            target = next(self._views(np.reshape(point, (1, -1)), u, True))[0]
        else:
            target, divisor = self._integral(None, t), self._frame.space.sides.volumes.sum()
        places = checked_points(
            self._frame, self.domain.sample_boundary(2048).points if candidates is None else candidates, True
        )
        gains = []
        for view, _ in self._views(places, u, False):
            shared = self._informed.covariance(target, view)[0]
            gains.append(shared**2 / (np.square(self._informed.estimate(view).std) + noise**2))
        gain = np.concatenate(gains)
        left = max(self._number(target).std ** 2 - gain.max(), 0)
        return places[gain.argmax()], float(np.sqrt(left) / divisor)

    def cells(self, count: int = 20000) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, simplices and material numbers that fill the body, to show fields on.

        There are about `count` points, or as many more as the shape needs. Neighbours share whole faces.
        """
        from .output.display import detail_of, fill

        return fill(self._frame.space, count, detail_of(self.points, self.report, self._frame.dim))[:3]

    def save(self, path: str | PathLike) -> None:
        """Write the solution to a NumPy archive that `load` opens without the problem."""
        storage.write(self._stored(), path)

    def _stored(self) -> storage.Stored:
        parts = self._posterior, self._informed.readings, self._priors, self._rest, self.points, self.report
        return storage.Stored(self.domain, *parts, self._diffusion_table())

    def export(self, path: str | PathLike, **options: Any) -> Any:
        """Write VTU, or PVD if transient, for ParaView. See `fieldgp.output.export`."""
        from .output.grids import export

        return export(self, path, **options)

    def to_pyvista(self, **options: Any) -> Any:
        """The exported fields as a PyVista grid. See `fieldgp.output.to_pyvista`."""
        from .output.grids import to_pyvista

        return to_pyvista(self, **options)

    def plot(self, path: str | PathLike | None = None, **options: Any) -> Any:
        """Mean beside std, the points, and the convergence history. See `fieldgp.output.plot`."""
        from .output.figures import plot

        return plot(self, path, **options)


def _report(fit: Fit, search: Search, reused: bool) -> Report:
    message = f"The estimated error is {fit.error:.2g}"
    if not search.field_converged:
        causes = "; ".join(filter(None, [fit.trouble, search.stopped]))
        if fit.error >= UNKNOWN:
            message = "The error is unknown, so no std is given"
        message = f"The tolerance of {search.tolerance:g} was missed: {causes}. {message}"
    elif fit.trouble and fit.form == Weak.name:
        message += f", and allows for this: {fit.trouble}"
    for goal in search.missed:
        assert goal.quantity
        name, wanted, cause = goal.quantity.name, goal.quantity.tolerance, goal.obstacle or search.stopped
        reached = f"Its relative std is {goal.excess * wanted:.2g}"
        message = f"The tolerance of {wanted:g} on {name} was missed: {cause or fit.trouble}. {reached}. {message}"
    return Report(
        form=fit.form,
        solver=fit.solver.name,
        points=len(fit.points.role),
        rows=fit.rows,
        converged=search.converged,
        estimated_error=fit.error,
        tolerance=search.tolerance,
        seconds=search.seconds,
        message=message + ".",
        reused=reused,
        imbalance=fit.imbalance,
        residual=fit.residual,
        touched=fit.touched,
        history=tuple(search.history),
    )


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
