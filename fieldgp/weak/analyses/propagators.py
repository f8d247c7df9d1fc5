"""The march of `stepping` for a small linear problem whose left side never changes, many times as fast.

A step is then a product with a dense matrix. All else is worked out for many slabs at once.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from ...solvers import Direct
from ..assembly.linearised import feedback
from ..residuals.measure import measure
from ..space.basis import DEGREE
from .stages import DATA, SOFTENING, SURPLUS, TIME, Stage, Stages
from .stepping import GAMMA, ONWARD, Slab, is_sampled, stage_times

MOST_ROWS = 600
AT_ONCE = 256


def suits(stages: Stages) -> bool:
    """Only in 1D can no feature of the boundary hide in a cell, so that the residuals of a sample of slabs stand for
    all."""
    rows, space = stages.rows, stages.space
    small = space.dim == 1 and space.size <= MOST_ROWS and isinstance(stages.solving.solver, Direct)
    return (
        small
        and stages.model.invariant
        and feedback(rows, stages.model.span and stages.model.span[0], space.one) is None
    )


def _inverse(matrix: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()))
    return scale[:, None] * np.linalg.inv(scale[:, None] * matrix * scale) * scale


class Propagator:
    """A step of this length takes columns to `onward` @ columns + `forcing` @ (the loads of its two stages), and the
    quadratic part of the errors to `relaxing` @ (their loads)."""

    def __init__(self, stiffness: np.ndarray, mass: np.ndarray, quadratic: int, length: float):
        inverse = _inverse(stiffness + mass / (GAMMA * length))
        kept = inverse @ mass / (GAMMA * length)
        self.onward = (1 - ONWARD) * kept + ONWARD * kept @ kept
        self.forcing = np.hstack([ONWARD * kept @ inverse, inverse])
        self.held, self.rows = mass[:quadratic] / length, (stiffness + mass / length)[:quadratic]
        self.relaxing = _inverse(self.rows[:, :quadratic])


def slabs(stages: Stages, columns: np.ndarray, grid: np.ndarray) -> Iterator[Slab]:
    rows, space, one = stages.rows, stages.space, stages.space.one
    operator, quadratic = rows.operator(grid[0], one), space.sizes[DEGREE - 1]
    stiffness, mass = operator.gram.to_scipy().toarray(), rows.capacity(grid[0], one).to_scipy().toarray()
    made: Callable[[float], Propagator] = lru_cache(2**23 // space.size**2)(
        lambda h: Propagator(stiffness, mass, quadratic, h)
    )
    tick = stages.model.features.tick
    # Round-off then scales with the change of u, and not with an offset such as 293 K.
    level = np.zeros_like(columns[:, :SURPLUS])
    level[:, 0] = space.uniform(stages.form.levels)
    columns, even = columns.copy(), np.zeros(space.components)
    for first in range(0, len(grid) - 1, AT_ONCE):
        stages.solving.deadline.check()
        starts, lengths = grid[first : first + AT_ONCE + 1][:-1], np.diff(grid[first : first + AT_ONCE + 1])
        # Arrays run over the slabs, then over the two steps of each and the one that is held out.
        steps = lengths[:, None] * [0.5, 0.5, 1]
        times = np.stack(stage_times(stages, starts[:, None] + lengths[:, None] * [0, 0.5, 0], steps), axis=2)
        right, inflow = rows.loads_at(times.ravel())
        loads = (right - stiffness @ level).reshape(len(starts), 3, 2 * space.size, -1)
        marched, added = np.zeros((len(starts), 2, *columns.shape)), np.zeros((len(starts), space.size))
        found = []
        for i, length in enumerate(lengths):
            half, whole = (made(float(f"{round(h / tick) * tick:.10e}")) for h in (length / 2, length))
            held_out = whole.onward @ (columns[:, 0] - level[:, 0]) + whole.forcing @ loads[i, 2, :, 0] + level[:, 0]
            for j, after in enumerate(marched[i]):
                after[:, :SURPLUS] = half.onward @ (columns[:, :SURPLUS] - level) + half.forcing @ loads[i, j] + level
                if is_sampled(first + i, grid):
                    u = after[:, 0].copy()
                    measured = measure(rows, times[i, j, 1], u, (u - columns[:, 0]) / steps[i, j])
                    sources = np.zeros((quadratic, -SURPLUS))
                    sources[:, [SOFTENING, DATA]] = np.column_stack([measured.softening, measured.data])[:quadratic]
                after[quadratic:, SURPLUS] = after[quadratic:, 0]
                change = sources + half.held @ columns[:, SURPLUS:] - half.rows @ after[:, SURPLUS:]
                after[:quadratic, SURPLUS:], columns = half.relaxing @ change, after
                found.append(measured)
            added[i] = columns[:, 0] - held_out
            marched[i, :, :, TIME] += added[i]
        fluxes = -(operator.outflow.toarray() @ marched)
        fluxes[..., :SURPLUS] += inflow.reshape(*times.shape, *inflow.shape[1:])[:, :2, 1]
        fluxes[..., SOFTENING] += np.reshape([residuals.inflow for residuals in found], fluxes.shape[:3])
        for i, squares in enumerate(space.squares_of(added).sum(axis=2)):
            if sampled := is_sampled(first + i, grid):
                system = stages.newton.system(times[i, 1, 1], one, 1 / (GAMMA * steps[i, 1]))
            middle, end = (
                Stage(
                    times[i, j, 1], state[:, 0], state, system, found[2 * i + j], operator.stiffness, fluxes[i, j], even
                )
                for j, state in enumerate(marched[i])
            )
            yield Slab(starts[i], middle, end, squares, sampled)
