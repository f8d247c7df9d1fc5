"""Time: conditioning on the rows of one slab after another, each starting from the posterior of the last.

A slab is two steps of the L-stable, second-order diagonally implicit Runge-Kutta method, applied to the stored heat.
One step across the whole slab is held out to measure the error in time. The errors need less accuracy than u, so the
linearised rows carry them forward by implicit Euler steps.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...inference.options import OutOfTime
from ..assembly import linearised
from .newton import Past, Unsettled
from .stages import SURPLUS, TIME, Stage, Stages

GAMMA = 1 - 0.5**0.5
ONWARD = (1 - GAMMA) / GAMMA
"""The second stage carries this many times the heat that the first one gained."""
MOST_HALVINGS, SHORTEST = 200, 1e-5
"""A march halves this many slabs that cannot be solved, and two more for each of its grid; but none to less than this
share of its first length. Past that, u is taken to run away."""
SAMPLED = 40
"""Of a longer march, about this many slabs are looked at closely."""


class Slab(NamedTuple):
    """Its stages, and ∫ (the error in time that it adds)² over the body for each field. A `sampled` one is looked at
    closely. Where feedback can make errors grow, the square of the earlier ones is multiplied by `growth`."""

    start: float
    middle: Stage
    end: Stage
    added: np.ndarray
    sampled: bool
    growth: float = 1.0


class Carried(NamedTuple):
    """What a step starts from. The error in time holds the heat `owed` besides its column's, and the fits of the data
    have so far `missed` this much heat in each piece."""

    u: np.ndarray
    columns: np.ndarray
    owed: Any = 0.0
    missed: Any = 0.0


def is_sampled(number: int, grid: np.ndarray) -> bool:
    """The golden ratio keeps the sample out of step with any cycle."""
    return number * 0.618034 % 1 < SAMPLED / len(grid)


def stage_times(stages: Stages, t: Any, length: Any) -> tuple[Any, Any]:
    """The second stage falls just short of the end, so that data which switches there is still read on this side."""
    return t + GAMMA * length, t + length - np.maximum(1e-8 * length, 4 * stages.model.features.tick)


def _whole(stages: Stages, u: np.ndarray, t: float, length: float, middle: Stage, end: Stage) -> np.ndarray:
    """The step that is held out. It starts its search from the two that it spans. In 3D, where the cubic rows are most
    of the cost, its difference from them is quadratic like the other errors, if the problem is linear."""
    shift, first, second, newton = 1 / (GAMMA * length), t + GAMMA * length, end.t, stages.newton
    assert second is not None
    quadratic = stages.space.dim == 3 and not stages.model.nonlinear

    def stage(t: float, past: Past, guess: np.ndarray) -> np.ndarray:
        return newton.corrected(t, past, guess) if quadratic else newton.stage(t, past, guess)[0]

    between = middle.u + (2 * GAMMA - 1) * ((1 - GAMMA) * (middle.u - u) + GAMMA * (end.u - middle.u))
    inner = stage(first, Past(shift, u), between if quadratic else middle.u)
    return stage(second, Past(shift, u, ONWARD * stages.rows.gain(second, u, inner)), end.u)


def _step(stages: Stages, before: Carried, t: float, length: float) -> Stage:
    u, columns, owed, missed = before
    rows = stages.rows
    newton = stages.newton
    shift = 1 / (GAMMA * length)
    first, second = stage_times(stages, t, length)
    held, responses = rows.capacity(second, u) @ columns[:, 1:], columns[:, 1:SURPLUS]
    held[:, TIME] += owed
    inner, system = newton.stage(first, Past(shift, u), u)
    if stages.model.priors:
        responses = stages.responses(system, first, inner, shift * (rows.capacity(first, u) @ responses))
    past = Past(shift, u, ONWARD * rows.gain(second, u, inner), length)
    end, system = newton.stage(second, past, inner)
    if stages.model.priors:
        heat = (1 - ONWARD) * held[:, :SURPLUS] + ONWARD * (rows.capacity(second, inner) @ responses)
        responses = stages.responses(system, second, end, shift * heat)
    errors = newton.system(second, end, 1 / length)
    # An implicit step damps what grows much faster than the step is long.
    if not newton.is_stable(errors, second, end, stages.space.degree - 1):
        raise Unsettled
    return replace(
        stages.stage(second, past, end, responses, errors, held[:, SURPLUS:] / length, missed), system=system
    )


def _keep_pace(stages: Stages, clock: list[float], left: int) -> None:
    """The slabs of a linear 3D march cost about the same. Give it up while there is still time for a coarser one, if
    those `left` would overrun at the best pace of the last six, which the `clock` has timed."""
    clock.append(time.perf_counter())
    steady_pace = stages.model.invariant and stages.space.dim == 3 and len(clock) > 6
    if steady_pace and clock[-1] + np.diff(clock[-7:]).min() * left > stages.solving.deadline.at:
        raise OutOfTime


def slabs(stages: Stages, columns: np.ndarray, grid: np.ndarray) -> Iterator[Slab]:
    """Those of the grid, each halved for as long as it cannot be solved. If that does not end, u stays as it is."""
    rows, ends, t, spare = stages.rows, grid[:0:-1].tolist(), float(grid[0]), MOST_HALVINGS + 2 * len(grid)
    before, number = Carried(columns[:, 0], columns), 0
    clock: list[float] = []
    while ends:
        _keep_pace(stages, clock, len(ends))
        length, u, missed = ends[-1] - t, before.u, before.missed
        try:
            middle = _step(stages, before, t, length / 2)
            missed = missed + length / 2 * middle.residuals.missed
            end = _step(stages, Carried(middle.u, middle.columns, 0.0, missed), t + length / 2, length / 2)
            whole = _whole(stages, u, t, length, middle, end)
        except Unsettled:
            shortest = max(
                SHORTEST * np.diff(grid)[np.searchsorted(grid, ends[-1]) - 1], 100 * stages.model.features.tick
            )
            if (spare := spare - 1) and length > shortest:
                ends.append(t + length / 2)
                continue
            stages.newton.failure = f"u runs away at t = {t:.6g}, or the Gauss-Newton iteration cannot follow it there"
            system = stages.newton.system(t, u, 1 / length)
            still = stages.stage(t, None, u, before.columns[:, 1:SURPLUS], system)
            yield from (Slab(start, still, still, np.zeros(1), True) for start in (t, (t + grid[-1]) / 2))
            return
        added, growth = end.u - whole, 1.0
        if linearised.feedback(rows, end.t, end.u) is not None:
            then, now = (stages.space.squares(state.columns[:, TIME]).sum() for state in (before, end))
            growth = now / then if then else 1.0
        flux = linearised.fluxes(rows, end.t, end.u, added[:, None])[:, 1]
        for stage in (middle, end):
            stage.columns[:, TIME] += added
            stage.fluxes[:, TIME] += flux
        owed = rows.gain(end.t, whole, end.u) - rows.capacity(end.t, end.u) @ added if rows.heat else 0.0
        yield Slab(t, middle, end, stages.space.squares(added).sum(axis=1), is_sampled(number, grid), growth)
        before = Carried(end.u, end.columns, owed, missed + length / 2 * end.residuals.missed)
        t, number = ends.pop(), number + 1
