"""One implicit stage: a steady solve, or part of a time step. Nonlinear rows are solved by damped Gauss-Newton."""

from dataclasses import dataclass

import numpy as np

from ..model.model import Model
from ..operators.scalars import NotFinite, Scalar
from . import defects
from .basis import DEGREE
from .defects import Defects
from .regions import varies
from .rows import Rows
from .system import Floating, Solving, System
from .terms import Discretisation

SURPLUS, SOFTENING, DATA, TIME = ERRORS = range(-4, 0)
"""A stage's columns are u, its response to each uncertain scalar, and last these four errors of `error_model`."""
ROUGHLY = 0.03
"""The tolerance to which errors are solved for."""


@dataclass(frozen=True)
class Stage:
    t: float | None
    fields: np.ndarray
    system: System
    defects: Defects
    diffusion: np.ndarray
    """Its average in each piece."""
    fluxes: np.ndarray
    """Those of the columns, by tag."""
    imbalance: float
    """What enters and is produced, less what is stored, absorbed and carried off."""


class ImplicitSolver:
    def __init__(self, model: Model, parts: Discretisation, solving: Solving):
        self.model, self.space, self.parts, self.solving = model, parts.space, parts, solving
        self.rows, self.columns = Rows(model, parts), 1 + len(model.priors) + len(ERRORS)
        self.floating = None if model.span else self._floating()
        self.unsettled = 0.0
        """The largest last Gauss-Newton step, relative to u, of any stage that did not converge."""
        self.unsolved = 0.0
        """The most that a descent left of any stage's u, relative to it."""

    def _floating(self) -> Floating | None:
        space, held = self.space, np.zeros(len(self.space.dofs), dtype=bool)
        for terms in self.rows.terms:
            region, site = terms.region, terms.region.site_for(self.model, [terms.reaction], None, space.one)
            if terms.value is not None or "u" in terms.load.uses | terms.reaction.uses:
                held[region.piece] = True
            else:
                held[region.piece[terms.reaction(site).reshape(len(region.piece), -1).any(axis=1)]] = True
        members = [space.bodies == number for number in np.setdiff1d(space.bodies, space.bodies[held])]
        several = members and space.bodies.max()
        centre = np.average(space.centres, axis=0, weights=members[0] * space.volumes) if several else None
        self.model.check_pinned(bool(members), centre)
        return Floating(space, members) if members else None

    def _system(self, t: float | None, u: np.ndarray, rate: np.ndarray, shift: float) -> System:
        key, systems = float(f"{shift:.9e}"), self.parts.cache.setdefault("systems", {})
        if key in systems:
            return systems[key]
        system = System(self.rows.jacobian(t, u, rate, shift), self.space, self.solving, self.floating)
        if self.rows.fixed:
            limit = self.solving.settings.memory(self.parts.backend.device or "cpu")
            if len(systems) * 50 * self.space.dofs.size * self.space.dofs.shape[1] > limit / 4:
                del systems[next(iter(systems))]
            systems[key] = system
        return system

    def mean(self, t: float | None, shift: float, past: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, System]:
        """The u that satisfies the rows when ∂u/∂t = shift · (u − past), from a guess at it."""
        residual, settled = self.rows.residual(t, u, shift * (u - past)), max(self.solving.tolerance, 1e-6)
        for _ in range(60):
            system = self._system(t, u, shift * (u - past), shift)
            step = system.solve(-residual[:, None], u[:, None])[:, 0] - u
            left = system.left
            if not self.model.nonlinear or (change := system.relative(step, u + step)) < settled:
                self.unsolved = max(self.unsolved, left)
                return u + step, system
            moved = self._damped(t, shift, past, u, step, residual, system)
            if moved is None:
                break
            u, residual = moved
        self.unsettled = max(self.unsettled, change)
        return u, system

    def _damped(
        self,
        t: float | None,
        shift: float,
        past: np.ndarray,
        u: np.ndarray,
        step: np.ndarray,
        residual: np.ndarray,
        system: System,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The longest share of the step that lowers the residual, or the step that the same rows would take next."""
        weights = 1 / np.sqrt(np.abs(system.gram.diagonal()) + 1e-300)[: self.space.sizes[DEGREE]]
        for share in 0.5 ** np.arange(30):
            trial = u + share * step
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    left = self.rows.residual(t, trial, shift * (trial - past))
            except NotFinite:
                continue
            if not np.abs(left).max() < 1e140:
                continue
            now, before = (np.linalg.norm(weights * each[: len(weights)]) for each in (left, residual))
            if now < (1 - share / 10) * before:
                return trial, left
            following = system.solve(left[:, None], tolerance=ROUGHLY)[:, 0]
            if system.relative(following, u) < (1 - share / 2) * system.relative(step, u):
                return trial, left
        return None

    def solve(self, t: float | None, shift: float, past: np.ndarray, guess: np.ndarray) -> Stage:
        """All columns, where `past` holds those that the rate is measured from."""
        u, system = self.mean(t, shift, past[:, 0], guess)
        if self.floating:
            u = self._pinned(u, system)
        if self.solving.settings.kernel:
            from .kernel_prior import with_kernel

            u = with_kernel(self.model, system, u)
        rate = shift * (u - past[:, 0])
        residual, found = self.rows.residual(t, u, rate), defects.measure(self.rows, t, u, rate)
        loads = np.zeros_like(past)
        if shift:
            loads[:, 1:] = shift * (self.rows.capacity(t, u) @ past[:, 1:])
        loads[:, 1:SURPLUS] += self.rows.loads(t, u).columns[:, 1:]
        loads[:, SURPLUS:TIME] += np.column_stack([residual, found.softening, found.data])
        fields, diffusion = _columns(system, u, loads), self.rows.operator(t, u).diffusion
        fluxes = self.rows.fluxes(t, u, fields[:, 1:])
        fluxes[:, 1:SURPLUS] += self.rows.loads(t, u).inflow[:, 1:]
        fluxes[:, SOFTENING] += found.inflow
        return Stage(t, fields, system, found, diffusion, fluxes, -float(residual @ self.space.one))

    def _pinned(self, u: np.ndarray, system: System) -> np.ndarray:
        assert self.floating
        loads, hats = self.rows.loads(None, u).columns[:, 0], self.space.one
        net, gross = system.null_rows.T @ loads, np.abs(system.null_rows.T) @ np.abs(hats * loads)
        if (np.abs(net) > 0.02 * gross).any():
            raise ValueError(
                f"There is no steady state: with only flux conditions, sources and fluxes must cancel, but they add "
                f"up to {net[np.abs(net).argmax()]:.4g}. Balance them, or add a Dirichlet or Robin condition."
            )
        return self.floating.centred(u[:, None])[:, 0] + self.floating.ones.sum(axis=1) * (self.model.mean or 0)

    def initial(self) -> np.ndarray:
        """The columns at the start: the initial value projected so that it holds the right amount of heat."""
        model, space, initial = self.model, self.space, self.model.initial
        assert initial is not None and model.span
        loads, level, start = np.zeros((space.size, self.columns)), model.level * space.one, model.span[0]
        if initial.constant is not None:
            loads[:, 0] = initial.constant * space.one
            return loads

        capacity = model.law.capacity
        least = 1e-9 * capacity(model.resting(model.site(model.domain.sample_interior(256)))).max()
        weight = Scalar(lambda site: capacity(model.resting(site)) + least, capacity.uses - {"u"})
        errors = np.zeros(len(space.dofs))
        for region in self.parts.volumes:
            site = region.site_for(model, [weight, initial], start, level)
            base = initial(site)
            columns = [base - model.level, *(initial(case) - base for case in model.cases(site))]
            polynomials = region.fitted([weight(site) * column for column in columns]).polynomials
            for j, local in enumerate(region.load(polynomials).swapaxes(0, 1)):
                loads[:, j] += space.scatter(local, region.piece)
            if varies(weight.uses | initial.uses):
                site = region.site(model, region.rule(check=True), start)
                missed = defects.misfit(region, weight(site) * (initial(site) - model.level), polynomials[:, :1])
                errors[region.piece] = defects.total(region, missed)
        loads[:, DATA] = defects.coherent(space, errors)
        system = System(self.rows.mass(weight, start, level), space, self.solving)
        fields = _columns(system, system.solve(loads[:, :1])[:, 0], loads)
        fields[:, 0] += level
        return fields


def _columns(system: System, u: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """u, and the responses to the other columns of `loads`. The errors are quadratic, but for u's own higher terms."""
    fields, quadratic = np.zeros_like(loads), system.space.sizes[DEGREE - 1]
    fields[:, 0], fields[quadratic:, SURPLUS] = u, u[quadratic:]
    fields[:, 1:SURPLUS] = system.solve(loads[:, 1:SURPLUS])
    left = loads[:, SURPLUS:].copy()
    left[:, 0] -= system.gram @ fields[:, SURPLUS]
    fields[:, SURPLUS:] = system.solve(left, fields[:, SURPLUS:], DEGREE - 1, ROUGHLY)
    return fields
