"""One implicit stage: a steady solve, or part of a time step. Nonlinear rows are solved by damped Gauss-Newton."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..inference.options import Settings
from ..model.model import Model
from ..operators.scalars import NotFinite
from ..solvers import Solver
from . import basis
from .regions import Pieces
from .rows import Rows
from .system import Floating, System
from .values import ValueRows

SPACE, SHAPE, TIME = -3, -2, -1
"""A stage's columns are u, its response to each uncertain scalar, and last its error from these three causes."""


@dataclass(frozen=True)
class Stage:
    t: float | None
    fields: np.ndarray
    rate: np.ndarray
    system: System
    reactions: np.ndarray
    """For each column, what the hats' rows lack: at value rows, the flux that enters there."""
    misfit: np.ndarray
    """The residual of every free row, held-out ones included."""


@dataclass
class Kept:
    """Matrices and factorisations that hold for every problem with the same left side."""

    pieces: Pieces
    rows: dict[str, sparse.csr_array] = field(default_factory=dict)
    corrections: dict[str, sparse.csr_array] = field(default_factory=dict)
    slopes: dict[bytes, np.ndarray] = field(default_factory=dict)
    systems: dict[float, System] = field(default_factory=dict)


def _times(matrix: sparse.csr_array, columns: np.ndarray) -> np.ndarray:
    """Most columns are zero in most problems."""
    product = np.zeros_like(columns)
    for column in np.flatnonzero(columns.any(axis=0)):
        product[:, column] = matrix @ columns[:, column]
    return product


class Stages:
    def __init__(self, model: Model, solver: Solver, settings: Settings, kept: Kept):
        layout = kept.pieces.layout
        self.model, self.layout, self.cells = model, layout, layout.cells
        self.solver, self.settings, self.kept = solver, settings, kept
        self.rows = Rows(model, kept.pieces.regions(model), self.cells.size, kept.rows)
        self.corrections = Rows(model, kept.pieces.corrections(model), self.cells.size, kept.corrections)
        self.values = ValueRows(model, layout)
        self.columns = 4 + len(model.priors)
        self.floating = None if model.span else self._floating()
        self.unsettled = 0.0
        """The largest last Gauss-Newton step, relative to u, of any stage that did not converge."""
        self.solver_residual = 0.0

    def _floating(self) -> Floating | None:
        body, held = self.cells.bodies, self.values.fixed[: self.cells.vertices].copy()
        for region in self.rows.regions:
            corners = region.elements.dofs[:, : region.elements.corners.shape[1]]
            for form in region.forms:
                if not form.trial:
                    values = self.rows.coefficients(region, form, None, self.model.level * self.cells.one)[0]
                    held[corners[values.reshape(len(corners), -1).any(axis=1) | ("u" in form.uses)]] = True
            held[corners] |= "u" in region.load.uses
        members = [body == number for number in np.setdiff1d(body, body[held])]
        centre = self.cells.points[members[0]].mean(axis=0) if members and body.max() else None
        self.model.check_pinned(bool(members), centre)
        return Floating(self.cells, members) if members else None

    def _system(self, t: float | None, u: np.ndarray, rate: np.ndarray, shift: float) -> System:
        key, systems = float(f"{shift:.9e}"), self.kept.systems
        if key in systems:
            return systems[key]
        matrix = self.rows.jacobian(t, u, rate, shift)
        law = self.model.law
        symmetric = not (law.advection or any("u" in k.uses or i != j for (i, j), k in law.diffusion.items()))
        if not symmetric and not law.advection:
            symmetric = abs(matrix - matrix.T).max() <= 1e-12 * abs(matrix).max()
        system = System(matrix, self.cells, self.values.fixed, symmetric, self.solver, self.settings, self.floating)
        if self.rows.fixed:
            if systems and len(systems) * 60 * matrix.nnz > self.settings.memory() / 4:
                del systems[next(iter(systems))]
            systems[key] = system
        return system

    def mean(self, t: float | None, shift: float, past: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, System]:
        """The u that satisfies the observed rows when ∂u/∂t = shift · (u − past)."""
        start = guess if self.model.nonlinear else self.model.level * self.cells.one
        u = np.where(self.values.fixed, self.values.at(t)[:, 0], start)
        warm = None if self.model.nonlinear or self.floating else (guess - u)[:, None]
        residual = self.rows.residual(t, u, shift * (u - past))
        for _ in range(60):
            system = self._system(t, u, shift * (u - past), shift)
            step = system.solve(-residual[:, None], start=warm)[:, 0]
            self.solver_residual = max(self.solver_residual, system.factor.residual)
            change = np.abs(step).max() / max(np.ptp(u[: self.cells.vertices]), 1e-4 * np.abs(u).max(), 1e-300)
            if not self.model.nonlinear or change < 1e-6:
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
        rows = system.observed
        weights = 1 / np.sqrt(np.abs(system.matrix.diagonal()[rows]) + 1e-300)
        for share in 0.5 ** np.arange(30):
            trial = u + share * step
            try:
                left = self.rows.residual(t, trial, shift * (trial - past))
            except NotFinite:
                continue
            if not np.abs(left).max() < 1e140:
                continue
            if np.linalg.norm(weights * left[rows]) < (1 - share / 10) * np.linalg.norm(weights * residual[rows]):
                return trial, left
            if np.linalg.norm(system.solve(left[:, None], 1e-3)) < (1 - share / 2) * np.linalg.norm(step):
                return trial, left
        return None

    def solve(self, t: float | None, shift: float, past: np.ndarray, guess: np.ndarray) -> Stage:
        """All columns, where `past` holds those that the rate is measured from."""
        u, system = self.mean(t, shift, past[:, 0], guess)
        if self.floating:
            u = self._pinned(u, system)
        if self.settings.kernel:
            from .smooth import with_kernel

            u = with_kernel(self, system, u)
        rate, given, free = shift * (u - past[:, 0]), self.values.at(t), ~self.values.fixed
        residual = self.rows.residual(t, u, rate)
        loads = shift * _times(self.rows.capacity(t, u), past) if shift else np.zeros_like(past)
        unseen = self.rows.quadrature_error(t, u)
        loads[:, 1:SPACE] += self.rows.loads(t, u)[:, 1:]
        loads[:, SPACE] += unseen
        loads[:, SHAPE] += self.corrections.residual(t, u, rate)

        fields = np.zeros_like(past)
        fields[:, 1:SHAPE] = given[:, 1:]
        fields[~free, SPACE] += (given[:, 0] - u)[~free]
        left = loads - _times(system.matrix, fields)
        fields[:, 1:SPACE] += system.solve(left[:, 1:SPACE])
        fields[:, SPACE] += system.solve_all(left[:, SPACE] - residual)
        fields[:, SHAPE:] += system.solve(left[:, SHAPE:], 1e-3)
        reactions = system.hats @ fields - loads[: self.cells.vertices]
        fields[:, 0], reactions[:, 0] = u, residual[: self.cells.vertices]
        misfit = free * (unseen - residual)
        return Stage(t, fields, rate, system, reactions, misfit)

    def _pinned(self, u: np.ndarray, system: System) -> np.ndarray:
        assert self.floating
        loads = self.rows.loads(None, u)[:, 0]
        net, gross = system.null_rows.T @ loads, np.abs(system.null_rows.T) @ np.abs(loads)
        if (np.abs(net) > 0.02 * gross).any():
            raise ValueError(
                f"There is no steady state: with only flux conditions, sources and fluxes must cancel, but they add "
                f"up to {net[np.abs(net).argmax()]:.4g}. Balance them, or add a Dirichlet or Robin condition."
            )
        return self.floating.centred(u[:, None])[:, 0] + self.floating.ones.sum(axis=1) * (self.model.mean or 0)

    def initial(self) -> np.ndarray:
        """The columns at the start: the initial value projected so that it holds the right amount of heat."""
        model, cells, initial = self.model, self.cells, self.model.initial
        assert initial is not None and model.span
        fields = np.zeros((cells.size, self.columns))
        if initial.constant is not None:
            fields[:, 0] = initial.constant * cells.one
            return fields
        masses, loads, checked = [], np.zeros((cells.size, self.columns - 3)), np.zeros(cells.size)
        for elements in self.kept.pieces.cells:
            for order in (4, basis.CHECK):
                site = elements.site(model, order, model.span[0])
                capacity, base = model.law.capacity(model.resting(site)), initial(site)
                capacity = capacity + 1e-9 * capacity.max()
                if order == basis.CHECK:
                    checked += elements.load(capacity * (base - model.level), order)
                    continue
                columns = [base - model.level, *(initial(case) - base for case in model.cases(site))]
                loads += np.column_stack([elements.load(capacity * column, order) for column in columns])
                masses.append(elements.assemble(elements.local(capacity, order)))
        mass = sum(masses[1:], masses[0])
        system = System(mass, cells, np.zeros(cells.size, dtype=bool), True, self.solver, self.settings)
        fields[:, :SPACE] = system.solve(loads)
        fields[:, SPACE] = system.solve_all(checked - mass @ fields[:, 0])
        fields[:, 0] += model.level * cells.one
        return fields
