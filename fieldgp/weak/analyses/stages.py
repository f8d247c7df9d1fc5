"""One stage of a round, steady or at the end of a time step: u, its responses to uncertain scalars, and its errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.coordinates import at_time
from ...operators.scalars import Scalar, derived
from ..assembly import integrals, linearised
from ..assembly.discretisation import Discretisation
from ..assembly.form import uses_of, varies
from ..assembly.rows import Rows
from ..physics.protocol import Physics
from ..residuals import unfitted
from ..residuals.measure import Residuals, measure
from ..space.basis import DEGREE
from ..space.space import NONE, Key
from .linear import Solving, System, Unheld
from .newton import ROUGHLY, Newton, Past

SURPLUS, SOFTENING, DATA, TIME = ERRORS = range(-4, 0)
"""A stage's columns are u, its response to each uncertain scalar, and last these four errors of `error_model`."""
UNBALANCED = 0.02
"""The loads on a body with only flux conditions must cancel to within this share."""


@dataclass(frozen=True)
class Stage:
    t: float | None
    u: np.ndarray
    columns: np.ndarray
    system: System
    residuals: Residuals
    stiffness: np.ndarray
    """Its average in each piece."""
    fluxes: np.ndarray
    """Those of the columns, by side and component."""
    imbalance: np.ndarray
    """For each component: what enters and is produced, less what is stored, absorbed and carried off."""


class Stages:
    def __init__(self, physics: Physics, parts: Discretisation, solving: Solving):
        self.physics, self.model, self.form = physics, physics.model, physics.form
        self.space, self.parts, self.solving = parts.space, parts, solving
        self.rows = Rows(self.model, self.form, parts)
        bodies = [] if self.model.span else physics.null_space(self.rows, None)
        self.unheld = Unheld(self.space, bodies) if bodies else None
        self.newton = Newton(self.rows, solving, self.unheld)

    def steady(self, guess: np.ndarray | None, t: float | None = None) -> Stage:
        """From a guess, which is by default the problem's own. A transient has it under the conditions at time `t`."""
        model, space = self.model, self.space
        if model.span and self.physics.null_space(self.rows, t):
            raise ValueError(
                "There is no steady state to start from: at the start, some body has only flux conditions. "
                "Give it a Dirichlet or Robin condition, or give an initial value."
            )
        if guess is None:
            guess = space.uniform(self.form.levels)
            if self.form.guess is not None:
                site = model.site(at_time(space.centres, t), material=space.pieces.material)
                guess = space.one * space.around(self.form.guess(site))
        u, system = self.newton.steady(guess, t)
        if self.unheld and not self.newton.failure:
            u = self._levelled(u, system, self.unheld)
        if self.solving.settings.kernel:
            from .kernel_prior import with_kernel

            u = with_kernel(model, system, u)
        return self.stage(t, None, u, self.responses(system, t, u, 0.0), system)

    def responses(self, system: System, t: float | None, u: np.ndarray, held: Any) -> np.ndarray:
        """To each uncertain scalar, with the loads `held` over from the past."""
        return system.solve(self.rows.loads(t, u).columns[:, 1:] + held)

    def stage(
        self,
        t: float | None,
        past: Past | None,
        u: np.ndarray,
        responses: np.ndarray,
        system: System,
        held: Any = 0.0,
        missed: Any = 0.0,
    ) -> Stage:
        """Measure the residuals of u, and solve the `system` for its errors, with the loads `held` over from the past,
        in which each piece has `missed` this much of the data."""
        rows, unsolved = self.rows, self.newton.residual(t, past, u)
        found = measure(rows, t, u, past.rate(u) if past else 0 * u)
        data = found.data
        if past and (np.any(missed) or found.missed.any()):
            # What is missed of a load that moves or swings cancels over time, as far as its signs say.
            before, after = (unfitted.coherent(self.space, missed + span * found.missed) for span in (0, past.length))
            data = (after - before) / past.length
        # Only half the surplus counts, but all that an iteration left must.
        loads = np.column_stack([unsolved * (1 + self.model.nonlinear), found.softening, data, 0 * u]) + held
        columns = np.column_stack([u, responses, _errors(system, u, loads)])
        fluxes = linearised.fluxes(rows, t, u, columns[:, 1:])
        fluxes[:, 1:SURPLUS] += rows.loads(t, u).inflow[:, 1:] * self.form.reported.reshape(-1, 1)
        fluxes[:, SOFTENING] += found.inflow
        imbalance = -unsolved[: self.space.sizes[1]].reshape(-1, self.space.components).sum(axis=0)
        return Stage(t, u, columns, system, found, rows.operator(t, u).stiffness, fluxes, imbalance)

    def _levelled(self, u: np.ndarray, system: System, unheld: Unheld) -> np.ndarray:
        loads = self.rows.loads(None, u).columns[:, 0]
        net, gross = system.null_rows.T @ loads, np.abs(system.null_rows.T) @ np.abs(self.space.one * loads)
        if (np.abs(net) > UNBALANCED * gross).any():
            raise ValueError(
                f"There is no steady state: with only flux conditions, sources and fluxes must cancel, but they add "
                f"up to {net[np.abs(net).argmax()]:.4g}. Balance them, or add a Dirichlet or Robin condition."
            )
        return unheld.centred(u[:, None])[:, 0] + unheld.ones.sum(axis=1) * (self.form.mean or 0)

    def initial(self) -> np.ndarray:
        """The columns at the start: the initial values, projected so that they hold the right amount of heat."""
        model, space, initial = self.model, self.space, self.form.initial
        assert model.span
        loads, start = np.zeros((space.size, 1 + len(model.priors) + len(ERRORS))), model.span[0]
        if all(value.constant is not None for value in initial.values()):
            loads[:, 0] = space.uniform([value.constant or 0.0 for value in initial.values()])
            return loads

        weights = {Key(c, NONE, c): self._weight(c) for c in range(space.components)}
        level, missed = space.uniform(self.form.levels), np.zeros((len(space.nodes), space.components))
        rises = {
            key: _rise(initial[key], weights[Key(key.test, NONE, key.test)], self.form.levels[key.test])
            for key in initial
        }
        for region in self.parts.volumes:
            site = region.site_for(model, uses_of(rises), start, level)
            polynomials = region.polynomials(self.rows.cases(rises, site))
            loads[:, :SURPLUS] += space.scatter(integrals.loads(region, list(rises), polynomials), region.piece)
            if varies(uses_of(rises)):
                site = region.site(model, region.rule(check=True), start)
                lost = unfitted.misfit(region, [rise(site) for rise in rises.values()], polynomials[:, :, 0])
                missed[region.piece] = unfitted.total(region, lost)
        loads[:, DATA] = unfitted.coherent(space, missed.T)
        system = System(self.rows.mass(weights, start, level), space, self.solving)
        u = system.solve(loads[:, :1])[:, 0]
        return np.column_stack([u + level, system.solve(loads[:, 1:SURPLUS]), _errors(system, u, loads[:, SURPLUS:])])

    def _weight(self, component: int) -> Scalar:
        """A component's capacity at rest, kept above zero."""
        model, capacity = self.model, self.form.capacity[Key(component, NONE, component)]
        least = 1e-9 * capacity(model.resting(model.inside)).max()
        return Scalar(lambda site: capacity(model.resting(site)) + least, capacity.uses - {"u"})


def _rise(value: Scalar, weight: Scalar, level: float) -> Scalar:
    return derived(lambda site: weight(site) * (value(site) - level), weight, value)


def _errors(system: System, u: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """The responses to these loads, which are used up. They are quadratic, but for u's own higher terms."""
    errors, quadratic = np.zeros_like(loads), system.space.sizes[DEGREE - 1]
    errors[quadratic:, SURPLUS] = u[quadratic:]
    loads[:, SURPLUS] -= system.gram @ errors[:, SURPLUS]
    return system.solve(loads, errors, DEGREE - 1, ROUGHLY)
