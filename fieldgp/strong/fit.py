"""One round of collocation: condition on the rows of some points, check it on fresh ones, and propose more."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from ..inference.candidates import Acquisition, Candidates, acquire
from ..inference.earlier import variants, with_modes
from ..inference.goals import Goal, Request
from ..inference.options import Aim, Settings, Strong
from ..inference.posterior import Posterior, rms
from ..inference.results import PointSet
from ..kernels.stationary import SquaredExponential
from ..model.base import BaseModel
from ..model.coordinates import at_time
from ..model.frame import Frame
from ..model.functionals import Functionals, pointwise
from ..model.model import Model
from ..model.narrow_features import FeatureFinder
from ..solvers import Solver
from ..solvers.choices import choose_dense
from ..solvers.devices import resolve_device
from . import balance
from .lattice_process import process_for
from .likelihood import Data, Likelihood
from .look_ahead import error_ahead
from .posterior import StrongPosterior
from .sites import (
    INITIAL,
    INTERIOR,
    Rows,
    Sites,
    State,
    boundary_count,
    plain_sites,
    rows_at,
    sample,
    state_indices,
    witnessing,
)

GROWTH = 1.7
FLOOR = 0.4
"""The share of the estimated error that goes to a constant mode."""


def start(model: Model, form: Strong, settings: Settings, rough: Posterior | None) -> StrongFit:
    """A nonlinear problem is first linearised about the `rough` solution, if there is one."""
    interior = form.interior or min(20 * 3 ** (len(model.axes) - 1), 1000, (settings.budget.points or 10**9) // 3 + 1)
    boundary = form.boundary or boundary_count(model, interior)
    _choose_solver(settings, interior + boundary)
    return StrongFit(model, settings, sample(model, interior, boundary, settings.seed), rough=rough)


def _choose_solver(settings: Settings, rows: int) -> Solver:
    return choose_dense(settings.solver, rows, settings.memory(resolve_device(settings.device)))


def _norm(values: np.ndarray, groups: np.ndarray) -> float:
    """The root of the sum of each group's mean square, so that a condition counts however few rows it has."""
    return float(np.sqrt((np.bincount(groups, values**2) / np.maximum(np.bincount(groups), 1)).sum()))


def _mostly_missed(residual: np.ndarray, values: np.ndarray, groups: np.ndarray) -> bool:
    """Whether most rows of some group are predicted hardly better than by zero."""
    own = (groups == group for group in np.unique(groups))
    return any(0 < np.median(np.abs(values[each])) < 2 * np.median(np.abs(residual[each])) for each in own)


class StrongFit:
    form = Strong.name

    def __init__(
        self,
        model: Model,
        settings: Settings,
        sites: Sites,
        before: StrongFit | None = None,
        reuse: bool = False,
        rough: Posterior | None = None,
    ):
        self.model, self.settings, self.sites = model, settings, sites
        self.number, self.hopeless = int(sites.born.max()), False
        self.trouble: str | None = None
        self.caution: str | None = None
        self._probes: np.ndarray = before._probes if before else model.domain.sample_interior(1024, seed=1)
        self._finder: FeatureFinder = before._finder if before else FeatureFinder(model.space)
        self._unsettled = 0.0
        self.centred = self._gauss_newton(before, rough) if model.nonlinear else self._condition(None, before, reuse)
        """The posterior with the uncertain scalars at the model's centre, before calibration."""
        self.solver, self.rows = self.centred.process.solver, len(self.centred.weights)
        self.residual, self.touched = self.centred.process.factor.residual, self.centred.process.factor.touched
        self._calibrate(before, reuse)

    def _rows(self, model: Model, state: State | None) -> tuple[Rows, bool]:
        """The rows, and whether they leave the level of u open."""
        rows = rows_at(model, self.sites, state)
        floats = not (rows.functionals.of_one().any() or model.nonlinear)
        model.check_pinned(floats)
        return rows, floats

    def _condition(self, state: State | None, before: StrongFit | None, reuse: bool) -> StrongPosterior:
        model, settings = self.model, self.settings
        rows, floats = self._rows(model, state)
        values = rows.values.copy()
        values[:, 0] -= model.level * rows.functionals.of_one()
        self._values, start = values[:, 0], None
        if before and reuse:
            process = before.centred.process
        else:
            device, earlier = resolve_device(settings.device), before.centred if before else None
            solver = _choose_solver(settings, len(values))
            if earlier and before is self and earlier.process.local:  # Gauss-Newton settles only on one kernel
                kernel, local = earlier.process.kernel, True
            else:
                likelihood = Likelihood(settings.kernel or SquaredExponential(), model, solver, device, settings.rng(3))
                data = Data(rows.functionals, values[:, 0], rows.groups)
                kernel, local = likelihood.fitted(data, earlier.process.kernel if earlier else None)
            bounds, memory = model.domain.bounds, settings.memory(device)
            process = process_for(
                kernel, rows.functionals, rows.groups, bounds, solver, device, settings.seed, local, memory
            )
            if before and earlier and kernel.lengths == earlier.process.kernel.lengths:
                start = np.zeros_like(values)
                start[rows.site < len(before.sites)] = earlier.weights
        levels = np.r_[model.level, np.zeros(len(model.priors))]
        posterior = StrongPosterior(Frame(model.domain), process, process.weights(values, start), levels)
        return posterior.with_mean(model.mean or 0) if floats else posterior

    def _gauss_newton(self, before: StrongFit | None, rough: Posterior | None) -> StrongPosterior:
        """Linearise at the sites, condition, and move part of the way there, less if the moves stop shrinking."""
        model, points = self.model, self.sites.points
        state = {index: np.full(len(points), model.level * (not any(index))) for index in state_indices(model)}
        if before:
            state = balance.state_at(model, before.centred, points) or state
        elif rough:
            state = {index: rough.view(pointwise(points, {index: 1.0})).columns[:, 0] for index in state}
        elif model.guess is not None:
            state[model.value] = model.guess(model.site(points))
        share, last = 1.0, np.inf
        for _ in range(30):
            self.centred = self._condition(state, before, False)
            target = balance.state_at(model, self.centred, points) or state
            change = rms(target[model.value] - state[model.value]) / (target[model.value].std() or 1)
            if change < 1e-7 or last / 2 < change < 1e-4:
                return self.centred
            share = min(1.0, 1.5 * share) if change < last else share / 2
            state, last, before = {i: state[i] + share * (target[i] - state[i]) for i in state}, change, self
        self.trouble = "the Gauss-Newton iteration for the nonlinear terms did not converge"
        self._unsettled = min(10 * change, 1.0)
        return self.centred

    def _check(self, count: int) -> tuple[Sites, Rows, np.ndarray]:
        """Fresh sites with about `count` inside, among them the places of narrow loads; their rows and residual."""
        model, born = self.model, self.number + 1
        pool = sample(model, count, 2 * boundary_count(model, count), self.settings.seed + 7 * born, born)
        places = self._finder.in_space(model)
        moments = self.settings.rng(4).uniform(*model.span, len(places)) if model.span else None
        pool += plain_sites(model, at_time(places, moments), INTERIOR, born) + witnessing(model, born)
        return pool, *balance.residuals(model, self.centred, pool)

    def _calibrate(self, before: StrongFit | None, reuse: bool) -> None:
        """Estimate the error from the residual of rows that were never seen, and scale the std to it.

        The residual is in units of u. How much error it causes is learnt from how far the mean moved since the last
        round, given that round's residual; or, if the problem needs all its points, by looking a round ahead.
        """
        model, centred = self.model, self.centred
        self._checked = self._check(int(np.clip(4 * (self.sites.place == INTERIOR).sum(), 2048, 8192)))
        _, rows, residual = self._checked
        reach = rows.reach(model.extents)
        self._unseen = _norm(residual / reach, rows.groups)
        wanted = rows.values[:, 0] - model.level * rows.functionals.of_one()
        data = _norm(wanted / reach, rows.groups)
        self.unresolved = _mostly_missed(residual, wanted, rows.groups)

        probes = pointwise(self._probes, {model.value: 1.0})
        view = centred.view(probes)
        self._probed, spread = view.columns[:, 0], rms(np.sqrt(view.remainder_variance()))
        size = model.size(self._probed.mean(), self._probed.std())
        self._gain: float = before._gain if before else 1.0
        if before and not reuse and before._unseen > 0:
            fall = min(self._unseen / before._unseen, 0.7)
            observed = 2 * rms(self._probed - before._probed) / before._unseen / (1 - fall)
            self._gain = max(observed, 0.5 * before._gain, 0.02)
            # Two rounds that both leave much of the data unexplained say nothing by agreeing.
            self._gain = max(self._gain, min(1.0, 5 * (self._unseen / (data or 1)) ** 0.5))
        error = self._gain * self._unseen
        if centred.process.local:
            seed = self.settings.seed + 7 * self.number + 10
            error = error_ahead(model, centred, self._values, self.sites, *self._checked, probes, seed, error)
            if model.mean is not None:
                error += 2 * centred.integral(None, None).doubt ** 0.5 / model.space.measure
        surface, self.imbalance = balance.survey(model, centred)
        rounding = 1e-15 * np.abs(centred.weights[:, 0] / centred.process.gram.scale.cpu().numpy()).max(initial=0)
        error = max(error, 0.5 * min(self.imbalance, 1) * size, rounding, 1e-13 * rms(self._probed))
        if model.enthalpy and model.enthalpy.has_peak(self._probed.min(), self._probed.max()):
            self.trouble, self.hopeless = "collocation steps over a narrow peak of the capacity; use form='weak'", True
        error = max(error, max(self._unsettled, self.hopeless) * size)
        self.error = error / size

        amplitude = (1 - FLOOR**2) ** 0.5 * error / max(spread, 1e-300)
        weights, levels = centred.weights.copy(), centred.levels.copy()
        model.to_prior_mean(weights)
        model.to_prior_mean(levels)
        self.posterior = replace(
            centred,
            weights=weights,
            levels=levels,
            amplitude=amplitude,
            floor=FLOOR * error,
            flux_floor=self.error + self.imbalance,
            surface=surface,
        )

    @cached_property
    def points(self) -> PointSet:
        place = self.sites.place
        role = np.select([place == INTERIOR, place == INITIAL], ["interior", "initial"], "boundary")
        return PointSet(self.sites.points, role, self.sites.born)

    def usual(self, goal: Goal) -> float:
        return 0.0

    def assess(self, request: Request) -> None:
        """The std is scaled to the error of the whole field, whatever is requested."""

    def carry(self) -> None:
        """Each mode of an earlier solution changes the rows' residual, and the process answers that to first order."""
        model, centred, posterior, changes, levels = self.model, self.centred, self.posterior, [], []
        rows, base = balance.residuals(model, centred, self.sites)
        site = model.site(self._probes, state=balance.state_at(model, centred, self._probes))
        diffusion, doubts = model.law.tensor(site, model.dim), [posterior.flux_floor]
        for moved, _, column in variants(model):
            change = centred.process.weights((base - balance.residuals(moved, centred, self.sites)[1])[:, None])
            alone = replace(centred, weights=change, levels=np.zeros(1))
            floats = not (rows.functionals.of_one().any() or model.nonlinear)
            changes.append((column, change[:, 0]))
            levels.append((column, (alone.with_mean(0) if floats else alone).levels.reshape(())))
            doubts.append(
                rms(model.law.tensor(replace(site, scalars=moved.centre), model.dim) - diffusion)
                / (rms(diffusion) or 1)
            )
        at = 1 + len(model.priors)
        self.posterior = replace(
            posterior,
            weights=with_modes(posterior.weights, at, changes),
            levels=with_modes(posterior.levels, at, levels),
            flux_floor=float(np.linalg.norm(doubts)),
        )

    def _variance(self, rows: Rows, sites: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Of u at the points of these sites. If the problem needs all its points, that of their rows, in units of u:
        the variance of u is then mostly in long waves, which do not tell where the gaps are."""

        def of(functionals: Functionals) -> np.ndarray:
            starts = range(0, len(functionals), 4096)
            return np.concatenate([self.posterior.view(functionals[i : i + 4096]).variance() for i in starts])

        if not self.centred.process.local:
            return of(pointwise(points, {self.model.value: 1.0}))
        own = np.isin(rows.site, sites)
        return np.bincount(rows.site[own], of(rows.functionals[own]) / rows.reach(self.model.extents)[own] ** 2)[sites]

    def refined(self, acquisition: Acquisition, count: int | tuple[int, int] | None, aim: Aim) -> StrongFit | None:
        """The next round, or None if there is nothing to add."""
        model, sites, axes = self.model, self.sites, len(self.model.axes)
        have = np.array([(sites.place == INTERIOR).sum(), (sites.place != INTERIOR).sum()])
        wanted = have * (GROWTH ** np.array([1, 1 - 1 / axes]) - 1)
        if isinstance(count, tuple | list):
            wanted = np.array(count)
        else:
            wanted = np.round(wanted / wanted.sum() * min(count or wanted.sum(), aim.room)).astype(int)

        # An acquisition needs several candidates for each point that it takes.
        pool, rows, residual = self._checked if 2 * wanted[0] <= 8192 else self._check(5 * int(wanted[0]))
        misfit = np.bincount(rows.site, np.square(residual / rows.reach(model.extents)), len(pool))
        for inside, number, total in zip((True, False), wanted, have + wanted, strict=True):
            own = np.flatnonzero((pool.place == INTERIOR) == inside)
            scaled = pool.points[own] / model.extents
            # Spacing is judged from the pool itself, which fills the same region evenly.
            rank = int(np.clip(len(own) / total, 1, len(own) - 1))
            radius = 0.8 * np.median(KDTree(scaled).query(scaled[:: len(own) // 64 + 1], [rank + 1])[0])
            existing = self.sites.points[(self.sites.place == INTERIOR) == inside] / model.extents
            free = KDTree(existing).query(scaled)[0] > radius * (1 if inside else 0.6)
            own, radii = own[free], np.full(free.sum(), radius)
            variance = partial(self._variance, rows, own)
            candidates = Candidates(pool.points[own], scaled[free], radii, misfit[own], variance, self.settings.seed)
            sites += pool[own[acquire(acquisition, candidates, int(number))]]
        return StrongFit(model, self.settings, sites, self) if len(sites) > len(self.sites) else None

    def reloaded(self, model: BaseModel) -> StrongFit | None:
        """The fit of a problem that differs in its loads and boundary values alone, on the same factorisation."""
        if not isinstance(model, Model):
            return None
        if model.nonlinear or self.model.nonlinear:
            return (
                StrongFit(model, self.settings, self.sites, self, True)
                if model.equation is self.model.equation
                else None
            )
        mine, theirs = self.centred.process.rows, rows_at(model, self.sites).functionals
        same = mine.stencils == theirs.stencils and all(
            map(np.array_equal, (mine.points, mine.weights), (theirs.points, theirs.weights))
        )
        return StrongFit(model, self.settings, self.sites, self, True) if same else None
