"""Finding the u that satisfies the rows: of one implicit stage in time, or of a stable steady state."""

from typing import Any, NamedTuple

import numpy as np

from ...operators.functions import NotFinite
from ...solvers.sparse.matrix import SparseGram
from ..assembly.linearised import feedback, jacobian
from ..assembly.rows import Rows
from ..space.basis import DEGREE
from .linear import Solving, System, Unheld

ROUGHLY = 0.03
"""The tolerance to which errors, and whatever only steers, are solved for."""
STALLED = 0.1
"""An iteration that stalls, as where a coefficient jumps with u, has failed if its step is a larger share of u."""
FAR = 1e6
"""An unstable u has run away when it has grown by this factor, or its rate of growth has."""
MOST_IN_STAGE, MOST_MELTING, MOST_STEADY = 25, 60, 200
"""The iterations after which each is given up. A stage is then tried again at half the length, which is quicker."""
QUICK = 0.1
"""A system serves again for as long as each step with it is at most this share of the last."""
NO_SHIFT = 1e-9
"""A shift in pseudo-time of this share of the body's own rate of diffusion only keeps the rows regular."""
MOST_SYSTEMS, BYTES = 100, 100
"""The systems that are kept for steps of other lengths, and about what each takes for an entry of its matrix."""


class Past(NamedTuple):
    """Heat is stored at the rate `shift` × (the gain since `start`, less the heat `carried`)."""

    shift: float
    start: np.ndarray
    carried: Any = 0.0
    length: float = np.inf

    def rate(self, u: np.ndarray) -> np.ndarray:
        """That of u, on average over the whole step."""
        return (u - self.start) / self.length


class Unsettled(Exception):
    """A stage could not be solved. A shorter step may do."""


class Move(NamedTuple):
    """A `share` of a Newton step led to `u`. There the same system would take a step that is `ratio` times as long."""

    u: np.ndarray
    following: np.ndarray
    share: float
    ratio: float


class Newton:
    def __init__(self, rows: Rows, solving: Solving, unheld: Unheld | None):
        self.rows, self.space, self.solving, self.unheld = rows, rows.space, solving, unheld
        self.settled = max(solving.tolerance, 1e-6, solving.aim / 1000 if rows.model.span else 0)
        self.stalled = 0.0
        """The largest step, relative to u, that any iteration could not take."""
        self.unsolved = self.shortfall = 0.0
        """The most that a descent left of any stage's u: relative to it, and to what it was allowed to leave."""
        self.failure: str | None = None
        self._recent: dict[float, System] = {}

    def system(self, t: float | None, u: np.ndarray, shift: float) -> System:
        """The rows, linearised about u."""
        key, systems = float(f"{shift:.9e}"), self.rows.parts.cache.setdefault("systems", {})
        if key in systems:
            systems[key] = systems.pop(key)
            return systems[key]
        gram = jacobian(self.rows, t, u)
        system = self._system(gram.plus(shift, self.rows.capacity(t, u)) if shift else gram)
        if self.rows.model.invariant:
            room = self.solving.settings.memory(self.rows.backend.device or "cpu") / 4 / (BYTES * gram.pattern.entries)
            if len(systems) > min(room, MOST_SYSTEMS):
                del systems[next(iter(systems))]
            systems[key] = system
        return system

    def _system(self, gram: SparseGram) -> System:
        return System(gram, self.space, self.solving, self.unheld)

    def residual(self, t: float | None, past: Past | None, u: np.ndarray) -> np.ndarray:
        stored = past.shift * (self.rows.gain(t, past.start, u) - past.carried) if past else 0
        return self.rows.residual(t, u) + stored

    def is_stable(self, system: System, t: float | None, u: np.ndarray, degree: int = DEGREE) -> bool:
        """Whether every disturbance decays under these rows. By the maximum principle, heating a stable body warms
        all of it. Heated by its own feedback, an unstable one falls by more than 1 somewhere."""
        if (heating := feedback(self.rows, t, u)) is None:
            return True
        response = self.space.integrals @ system.solve(heating[:, None], None, degree, ROUGHLY)[:, 0]
        rises = (response / self.space.volumes)[
            self.space.volumes > 0.01 * self.space.around(self.space.volumes)[self.space.nodes[:, 0]]
        ]
        return bool(system.left < 1 and rises.min() > -0.3 - 0.02 * rises.max())

    def _step(self, system: System, residual: np.ndarray, u: np.ndarray) -> np.ndarray:
        return system.solve(-residual[:, None], u[:, None])[:, 0] - u

    def _found(self, u: np.ndarray, system: System) -> tuple[np.ndarray, System]:
        self.unsolved, self.shortfall = max(self.unsolved, system.left), max(self.shortfall, system.shortfall)
        return u, system

    def _damped(self, system: System, residual: Any, u: np.ndarray, step: np.ndarray, tries: int) -> Move | None:
        """The longest share of the step after which the same system would take a shorter one."""
        length = self._norm(step)
        for share in 0.5 ** np.arange(tries):
            trial = u + share * step
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    left = residual(trial)
            except NotFinite:
                continue
            if np.abs(left).max() < 1e140:
                following = self._step(system, left, trial)
                if (ratio := self._norm(following) / length) < 1 - share / 2:
                    return Move(trial, following, share, ratio)
        return None

    def _norm(self, field: np.ndarray) -> float:
        return float(np.sqrt(self.space.squares(field).sum())) + 1e-300

    def linear(self, t: float | None, past: Past | None, u: np.ndarray) -> tuple[np.ndarray, System]:
        system = self.system(t, u, past.shift if past else 0.0)
        return self._found(u + self._step(system, self.residual(t, past, u), u), system)

    def corrected(self, t: float, past: Past, u: np.ndarray) -> np.ndarray:
        """u plus the quadratic field with which it satisfies the quadratic rows of a linear stage."""
        system, loads = self.system(t, u, past.shift), -self.residual(t, past, u)
        return system.solve(loads[:, None], u[:, None], DEGREE - 1, self.solving.tolerance)[:, 0]

    def stage(self, t: float, past: Past, u: np.ndarray) -> tuple[np.ndarray, System]:
        """From a guess at u. The system of an earlier stage serves for as long as the iteration is quick with it."""
        if not self.rows.model.nonlinear:
            return self.linear(t, past, u)
        if self.rows.heat:
            return self._melting(t, past, u)
        key = float(f"{past.shift:.9e}")
        old = None if self.rows.model.priors else self._recent.pop(key, None)
        for _ in range(MOST_IN_STAGE):
            system = old or self.system(t, u, past.shift)
            self._recent = dict(list(self._recent.items())[-1:]) | {key: system}
            step = self._step(system, self.residual(t, past, u), u)
            if (change := system.relative(step, u + step)) < self.settled * (1e-3 if old else 1):
                return self._found(u + step, system)
            while move := self._damped(system, lambda v: self.residual(t, past, v), u, step, 1 if old else 6):
                u, step = move.u, move.following
                if (change := system.relative(step, u)) < self.settled:
                    return self._found(u + step, system)
                if move.ratio > QUICK:
                    break
            if not (move or old):
                break
            old = None
        if not change < STALLED / 10:
            raise Unsettled
        self.stalled = max(self.stalled, change)
        return self._found(u, system)

    def _melting(self, t: float, past: Past, u: np.ndarray) -> tuple[np.ndarray, System]:
        """Each point's enthalpy is linearised about a state of its own, which moves only as far as the heat that it
        was given pays for. So a point stops within a melting range, rather than leaping back and forth across it."""
        rows, heat, about = self.rows, self.rows.heat, u
        assert heat
        site, enthalpy, start, states = heat.site(t), heat.enthalpy, heat.values(past.start), heat.values(u)
        try:
            gains, linearised, stale = enthalpy.gain(site, start, states), 0, True
            for _ in range(MOST_MELTING):
                if stale:
                    about, others, residual = u, jacobian(rows, t, u), rows.residual(t, u)
                    linearised += 1
                capacities, before = enthalpy.capacity(site, states), heat.values(u)
                system = self._system(heat.added(rows.assembler(others), past.shift * capacities))
                stored = past.shift * (heat.load(gains + capacities * (before - states)) - past.carried)
                u = u + self._step(system, residual + stored + (0 if u is about else others @ (u - about)), u)
                if not np.abs(values := heat.values(u)).max() < 1e100:
                    break
                given, needed = capacities * (values - states), enthalpy.gain(site, states, values)
                gap = heat.weights @ np.maximum(np.abs(needed - given) - 1e-14 * capacities * np.abs(values), 0)
                melted = gap <= 1e-6 * (heat.weights @ np.abs(gains + needed))
                # The other terms may jump at the front and never settle. What they leave counts among the errors.
                drift = system.relative(u - about, u) if rows.nonlinear else 0.0
                patient = linearised < 3 or feedback(rows, t, about) is not None
                near = 3 * self.settled**0.5 if patient else STALLED * 2 ** (linearised - 3)
                if melted and drift < near:
                    return self._found(u, system)
                stale = drift >= near and (melted or drift > 3 * STALLED)
                if len(short := np.flatnonzero(np.abs(needed) > 1.2 * np.abs(given))):
                    values[short] = enthalpy.reached(site[short], states[short], values[short], given[short])
                    needed[short] = enthalpy.gain(site[short], states[short], values[short])
                gains, states = gains + needed, values
        except NotFinite:
            if u is past.start:
                raise
        raise Unsettled

    def steady(self, u: np.ndarray, t: float | None = None) -> tuple[np.ndarray, System]:
        """A stable root, by continuation in pseudo-time: each step is Newton's for an implicit step of length 1/shift,
        as long as its rows stay stable and it converges. So u goes where the body would, and at last the shift is 0."""
        rows, space = self.rows, self.space
        if not rows.model.nonlinear:
            return self.linear(t, None, u)
        diffusion = np.trace(rows.operator(t, u).stiffness, axis1=1, axis2=2) @ space.volumes / space.volumes.sum()
        natural = (abs(diffusion) or 1.0) / rows.model.space.diameter**2
        start, shift, safe, first, doubted = u, 0.0, 0.0, None, False
        for count in range(MOST_STEADY):
            gram = jacobian(rows, t, u)
            grip = self._grip(gram @ space.one)
            if shift < 0.1 * min(grip, natural):
                shift = 0.0
            elif grip < NO_SHIFT * natural:
                shift = max(shift, NO_SHIFT * natural) if count and shift else natural
            system = self._system(gram.plus(shift, rows.unit_mass) if shift else gram)
            if not self.is_stable(system, t, u):
                shift = safe / 2 if shift < safe / 2.5 else safe if shift < safe else max(4 * shift, natural / 10)
                doubted = True
                if first and (self._norm(u - start) > FAR * first[0] or shift > FAR * first[1]):
                    break
                continue

            def residual(v: np.ndarray, u: np.ndarray = u, shift: float = shift) -> np.ndarray:
                return rows.residual(t, v) + (shift * (rows.unit_mass @ (v - u)) if shift else 0)

            step, safe = self._step(system, rows.residual(t, u), u), shift
            if (change := system.relative(step, u + step)) < self.settled:
                if doubted:  # it rests on an unstable root, or beside one
                    u = u + 1e-3 * (self._norm(u) / self._norm(space.one) if u.any() else 1.0) * space.one
                    first = np.inf, shift
                elif shift <= NO_SHIFT * natural:
                    return self._found(u + step, system)
                shift, doubted = shift / (1 if doubted else 100), False
                continue
            if move := self._damped(system, residual, u, step, 8 if change < STALLED else 20):
                u = move.u
                if doubted and not first:
                    first = self._norm(u - start), shift
                if not shift and move.share == 1 and system.relative(move.following, u) < self.settled:
                    return self._found(u + move.following, system)
                shift /= 1 if move.share < 1 else 2 if doubted else 100 if move.ratio < 0.05 else 5
                doubted = False
            elif change < STALLED and shift <= NO_SHIFT * natural and feedback(rows, t, u) is None:
                self.stalled = change
                return self._found(u, system)
            elif (shift := max(10 * shift, natural)) > FAR**2 * natural:
                break
        self.failure = (
            "no stable steady state was found: u runs away from the start of the Gauss-Newton iteration. Solve the "
            "problem in time to see how, or give a `guess` if a steady state is known to lie elsewhere"
            if first
            else "the Gauss-Newton iteration found no steady state. If there is one, give a `guess` near it"
        )
        return start, self._system(rows.operator(t, start).gram.plus(natural, rows.unit_mass))

    def _grip(self, drawn: np.ndarray) -> float:
        """How firmly the least held body is held: what a uniform rise draws from it, for each unit of its volume."""
        if self.unheld:
            return np.inf
        space, bodies = self.space, np.zeros(self.space.sizes[1], dtype=int)
        bodies[space.nodes[:, : space.dim + 1]] = space.bodies[:, None]
        return float((np.bincount(bodies, drawn[: len(bodies)]) / np.bincount(space.bodies, space.volumes)).min())
