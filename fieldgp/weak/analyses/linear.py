"""Conditioning on one set of linear weak rows.

The prior is the energy field: its precision is the equation's own energy form. The Gram matrix of the weak rows is
then that form on the test functions, which is sparse, and the dual weights are the coefficients of the mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...inference.options import Deadline, Settings
from ...solvers import SDD, Solver
from ...solvers.sparse.descent import SpatialDescent
from ...solvers.sparse.elimination import Elimination, eliminate
from ...solvers.sparse.matrix import SparseGram
from ..space.basis import DEGREE
from ..space.space import Space

UNIFORM = 1e-3
"""A nearly uniform field is judged by this share of its level."""
STEEPER = 20
"""The error model reads gradients, which settle later than values. They may be left this many times as far off."""
SLOW = 8
"""After this many passes, as much is taken to be still to come of a descent as its last step was."""
OF_SURPLUS = 0.03
"""The share of the surplus that a descent may leave, which is little beside what the error model counts of that."""


class Unheld:
    """Bodies on which a constant can be added to a scalar u. The largest piece of each is pinned, and its average set
    afterwards."""

    def __init__(self, space: Space, members: list[np.ndarray]):
        self._space, bodies = space, np.array(members, dtype=float)
        self.ones, self.volumes = space.one[:, None] * (space.around(bodies) > 0.5), space.integrals.T @ bodies.T
        self._pins = np.argmax(bodies * space.volumes, axis=1)
        self.pin_averages = space.integrals[self._pins].toarray() / space.volumes[self._pins, None]

    def pinned(self, gram: SparseGram) -> SparseGram:
        """With a spring on each pin's average, as firm as one of its own functions is."""
        nodes, pinned = self._space.nodes[self._pins], gram.plus()
        firmness = np.abs(gram @ np.bincount(nodes[:, 0], minlength=self._space.size).astype(float))[nodes[:, 0]]
        local = np.take_along_axis(self.pin_averages, nodes, axis=1)
        springs = firmness[:, None, None] * local[:, None] * local[:, :, None]
        pinned.add(nodes, gram.pattern.positions(nodes, nodes), gram.backend.put(springs[:, None, None]))
        return pinned

    def centred(self, columns: np.ndarray) -> np.ndarray:
        return columns - self.ones @ (self.volumes.T @ columns / (self.volumes * self.ones).sum(axis=0)[:, None])


@dataclass
class Solving:
    """How the systems of a round are solved. A descent has the functions up to `coarse_degree` for its coarse space,
    and stops at this relative `tolerance`, unless told otherwise. The round as a whole has an `aim`."""

    solver: Solver
    settings: Settings
    coarse_degree: int
    tolerance: float
    aim: float
    deadline: Deadline


class System:
    def __init__(self, gram: SparseGram, space: Space, solving: Solving, unheld: Unheld | None = None):
        self.gram, self.space, self.solving, self.unheld = gram, space, solving, unheld
        self.left = self.shortfall = 0.0
        """What the last solve left unsolved: relative to its result, and to what it was allowed to leave."""
        self._eliminations: dict[int, Elimination] = {}
        self._descents: dict[int, SpatialDescent] = {}

    @cached_property
    def _pinned(self) -> SparseGram:
        return self.unheld.pinned(self.gram) if self.unheld else self.gram

    def elimination(self, degree: int) -> Elimination:
        if degree not in self._eliminations:
            self._eliminations[degree] = eliminate(self._pinned.leading(self.space.sizes[degree]), self.space.dim == 3)
        return self._eliminations[degree]

    def descent(self, degree: int, options: SDD) -> SpatialDescent:
        if degree not in self._descents:
            coarse, rng = self.elimination(self.solving.coarse_degree), self.solving.settings.rng(2)
            self.solving.deadline.check()
            self._descents[degree] = SpatialDescent(
                self._pinned.leading(self.space.sizes[degree]), coarse, options, rng
            )
        return self._descents[degree]

    def release(self) -> None:
        """Drop the factors, until they are needed again."""
        self._eliminations, self._descents = {}, {}
        vars(self).pop("_transposed", None)

    @cached_property
    def _transposed(self) -> "System":
        return System(self.gram.transposed(), self.space, self.solving, self.unheld)

    @property
    def adjoint(self) -> "System":
        return self if self.gram.symmetric else self._transposed

    @cached_property
    def null_rows(self) -> np.ndarray:
        """For each unheld body, the combination of rows whose left sides cancel."""
        assert self.unheld
        if self.gram.symmetric:
            return self.unheld.ones
        rows = self.adjoint._solve(self.unheld.pin_averages.T, 0 * self.unheld.ones, DEGREE, None)
        return rows / (rows * self.unheld.pin_averages.T).sum(axis=0)

    def solve(
        self, loads: np.ndarray, start: np.ndarray | None = None, degree: int = DEGREE, tolerance: float | None = None
    ) -> np.ndarray:
        """`start` plus the columns up to this degree with which the rows up to this degree take on `loads` more."""
        if self.unheld:
            # Whatever the loads of such a body fail to cancel is spread over it.
            volumes = self.unheld.volumes
            loads = loads - volumes @ (self.null_rows.T @ loads / (self.null_rows * volumes).sum(axis=0)[:, None])
        change = self._solve(loads, 0 * loads if start is None else start, degree, tolerance)
        change = self.unheld.centred(change) if self.unheld else change
        return change if start is None else start + change

    def relative(self, changes: np.ndarray, columns: np.ndarray) -> float:
        """The largest RMS of a field's change, over that of the field about its average. Both are judged by their
        averages over the pieces."""
        space, shares = self.space, self.space.volumes / self.space.volumes.sum()
        moved, values = (space.averages(array.reshape(len(array), -1)) for array in (changes, columns))
        average = values @ shares
        moved, spread, level = np.sqrt(
            np.array([np.square(moved) @ shares, np.square(values - average[:, :, None]) @ shares, np.square(average)])
            @ space.by_field.T
        )
        return float(np.max(moved / (spread + UNIFORM * level + 1e-150)))

    def _steepness(self, change: np.ndarray, u: np.ndarray) -> float:
        """As `relative`, for the gradients."""
        space = self.space
        moved, whole = (space.energy(column).sum(axis=1) for column in (change, u))
        level = UNIFORM * (space.averages(u[:, None])[0] @ space.volumes) / space.body.diameter
        return float(np.sqrt(moved / (whole + space.by_field @ level**2 / space.volumes.sum() + 1e-300)).max())

    def _solve(self, loads: np.ndarray, start: np.ndarray, degree: int, tolerance: float | None) -> np.ndarray:
        change, size, self.left, self.shortfall = np.zeros_like(loads), self.space.sizes[degree], 0.0, 0.0
        live, rest = np.flatnonzero(loads[:size].any(axis=0)), [(0, len(loads) - size), (0, 0)]
        solving, backend, moves = self.solving, self.gram.backend, []

        def progress(step: np.ndarray, weights: np.ndarray) -> float:
            solving.deadline.check()
            step, columns = np.pad(step, rest), start[:, live] + np.pad(weights, rest)
            moves.append(self.relative(step, columns))
            # A descent starts from the coarse solution. If that is quadratic, its first step is about the surplus.
            surplus = moves[0] * (solving.aim > 0 and solving.coarse_degree == DEGREE - 1)
            allowed, to_come = tolerance or max(solving.tolerance, OF_SURPLUS * surplus), _to_come(moves)
            self.left = moves[-1] * to_come
            if tolerance is None and self.left < allowed:
                steepness = max(self._steepness(*pair) for pair in zip(step.T, columns.T, strict=True))
                self.left = max(self.left, steepness / STEEPER * to_come)
            self.shortfall = self.left / allowed
            return self.shortfall

        if not len(live):
            return change
        solving.deadline.check()
        if isinstance(solving.solver, SDD) and degree > solving.coarse_degree:
            change[:size, live] = self.descent(degree, solving.solver).solve(loads[:size, live], progress)
        else:
            change[:size, live] = backend.get(self.elimination(degree).apply(backend.put(loads[:size, live])))
        return change


def _to_come(moves: list[float]) -> float:
    """The share of its last move that a descent has still to go: a half, or twice its rate of contraction if that is
    less. The more passes it has needed, the more is to come."""
    rate = moves[-1] / (moves[-2] + 1e-300) if len(moves) > 1 else 1.0
    return max(len(moves) / SLOW, min(2 * rate, 0.5))
