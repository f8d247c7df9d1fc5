"""One stage of a round, steady or at the end of a time step: u, its responses to uncertain scalars, and its errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.coordinates import at_time
from ..model.model import Model
from ..operators.scalars import Scalar
from . import defects
from .basis import DEGREE
from .defects import Defects
from .lookup import PieceLookup
from .newton import ROUGHLY, Newton, Past
from .posterior import WeakPosterior
from .regions import varies
from .rows import Rows
from .system import Floating, Solving, System
from .terms import Discretisation

SURPLUS, SOFTENING, DATA, TIME = ERRORS = range(-4, 0)
"""A stage's columns are u, its response to each uncertain scalar, and last these four errors of `error_model`."""


@dataclass(frozen=True)
class Stage:
    t: float | None
    u: np.ndarray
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
        self.newton = Newton(self.rows, solving, self.floating)

    @property
    def is_closed(self) -> bool:
        """Whether ∫ u is set by the loads alone."""
        law, terms = self.model.law, self.rows.terms
        plain = not (self.model.nonlinear or law.advection) and law.capacity.constant is not None
        return plain and all(each.value is None and each.reaction.constant == 0 for each in terms)

    def _unheld(self, t: float | None) -> list[np.ndarray]:
        """The pieces of each body that nothing holds to a level."""
        space, held = self.space, np.zeros(len(self.space.dofs), dtype=bool)
        for terms in self.rows.terms:
            region, site = terms.region, terms.region.site_for(self.model, [terms.reaction], t, space.one)
            if terms.value is not None or "u" in terms.load.uses | terms.reaction.uses:
                held[region.piece] = True
            else:
                held[region.piece[terms.reaction(site).reshape(len(region.piece), -1).any(axis=1)]] = True
        return [space.bodies == number for number in np.setdiff1d(space.bodies, space.bodies[held])]

    def _floating(self) -> Floating | None:
        space, members = self.space, self._unheld(None)
        several = members and space.bodies.max()
        centre = np.average(space.centres, axis=0, weights=members[0] * space.volumes) if several else None
        self.model.check_pinned(bool(members), centre)
        return Floating(space, members) if members else None

    def steady(self, guess: np.ndarray | None, t: float | None = None) -> Stage:
        """From a guess, which is by default the problem's own. A transient has it under the conditions at time `t`."""
        model, space = self.model, self.space
        if model.span and self._unheld(t):
            raise ValueError(
                "There is no steady state to start from: at the start, some body has only flux conditions. "
                "Give it a Dirichlet or Robin condition, or give an initial value."
            )
        if guess is None:
            guess = model.level * space.one
            if model.guess is not None:
                guess = space.one * space.around(
                    model.guess(model.site(at_time(space.centres, t), material=space.pieces.material))
                )
        u, system = self.newton.steady(guess, t)
        if self.floating and not self.newton.failure:
            u = self._pinned(u, system)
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
        """Measure the defects of u, and solve the `system` for its errors, with the loads `held` over from the past, in
        which each piece has `missed` this much heat."""
        residual = self.newton.residual(t, past, u)
        found = self.measured(t, u, past.rate(u) if past else 0 * u)
        data = found.data
        if past:
            # What is missed of a load that moves or swings cancels over time, as far as its signs say.
            before, after = (
                defects.coherent(self.space, missed + each) for each in (0 * found.missed, past.length * found.missed)
            )
            data = (after - before) / past.length
        # Only half the surplus counts, but all that an iteration left must.
        loads = np.column_stack([residual * (1 + self.model.nonlinear), found.softening, data, 0 * u]) + held
        fields = np.column_stack([u, responses, _errors(system, u, loads)])
        fluxes = self.rows.fluxes(t, u, fields[:, 1:])
        fluxes[:, 1:SURPLUS] += self.rows.loads(t, u).inflow[:, 1:]
        fluxes[:, SOFTENING] += found.inflow
        diffusion = self.rows.operator(t, u).diffusion
        return Stage(t, u, fields, system, found, diffusion, fluxes, -float(residual @ self.space.one))

    def measured(self, t: float | None, u: np.ndarray, rate: np.ndarray) -> Defects:
        return defects.measure(self.rows, t, u, rate)

    def completed(self, fields: np.ndarray) -> np.ndarray:
        """The fields (moments, functions, columns), with whatever else the posterior needs to hold."""
        return fields

    def posterior(self, *arrays: np.ndarray) -> WeakPosterior:
        return WeakPosterior(PieceLookup.of(self.space), *arrays)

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
        u = system.solve(loads[:, :1])[:, 0]
        fields = np.column_stack([u, system.solve(loads[:, 1:SURPLUS]), _errors(system, u, loads[:, SURPLUS:])])
        fields[:, 0] += level
        return fields


def _errors(system: System, u: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """The responses to these loads, which are used up. They are quadratic, but for u's own higher terms."""
    errors, quadratic = np.zeros_like(loads), system.space.sizes[DEGREE - 1]
    errors[quadratic:, SURPLUS] = u[quadratic:]
    loads[:, SURPLUS] -= system.gram @ errors[:, SURPLUS]
    return system.solve(loads, errors, DEGREE - 1, ROUGHLY)
