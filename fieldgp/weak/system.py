"""Conditioning on one set of linear weak rows.

The prior is the energy field: its precision is the equation's own energy form. The Gram matrix of the weak rows is
then that form on the test functions, which is sparse, and the dual weights are the coefficients of the mean.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..inference.options import Deadline, Settings
from ..solvers import Solver
from ..solvers.choices import sparse_factor
from ..solvers.sparse import SparseFactor, SparseGram
from .basis import DEGREE
from .space import Space


class Floating:
    """Bodies with nothing but flux conditions. The largest piece of each is pinned, and its average set afterwards."""

    def __init__(self, space: Space, members: list[np.ndarray]):
        self.ones = np.column_stack([space.one * (space.around(member) > 0.5) for member in members])
        self.volumes = space.integrals.T @ np.column_stack(members).astype(float)
        self.pins = np.array([np.argmax(member * space.volumes) for member in members])
        self.pin_averages = space.integrals[self.pins].toarray() / space.volumes[self.pins, None]
        self._local = np.take_along_axis(self.pin_averages, space.dofs[self.pins], axis=1)

    def pinned(self, gram: SparseGram) -> SparseGram:
        backend, local = gram.backend, gram.local + 0
        firmness = np.abs(backend.get(local[backend.put(self.pins)])).max(axis=(1, 2))
        springs = firmness[:, None, None] * self._local[:, None] * self._local[:, :, None]
        backend.add_at(local, self.pins, backend.put(springs))
        return replace(gram, local=local)

    def centred(self, fields: np.ndarray) -> np.ndarray:
        return fields - self.ones @ (self.volumes.T @ fields / (self.volumes * self.ones).sum(axis=0)[:, None])


@dataclass
class Solving:
    """How the systems of a round are solved. A descent stops at this relative `tolerance`, unless told otherwise.
    The round as a whole has an `aim`."""

    solver: Solver
    settings: Settings
    tolerance: float
    aim: float
    deadline: Deadline


class System:
    def __init__(self, gram: SparseGram, space: Space, solving: Solving, floating: Floating | None = None):
        self.gram, self.space, self.solving, self.floating = gram, space, solving, floating
        self.left = 0.0
        """What the last solve left unsolved, relative to its result."""
        self._factors: dict[int, SparseFactor] = {}
        self._shared: dict[str, Any] = {}

    @cached_property
    def _pinned(self) -> SparseGram:
        return self.floating.pinned(self.gram) if self.floating else self.gram

    def _factor(self, degree: int) -> SparseFactor:
        if degree not in self._factors:
            gram = self._pinned if degree == self.space.degree else self._pinned.leading(self.space.pattern(degree))
            rng = self.solving.settings.rng(2)
            self._factors[degree] = sparse_factor(self.solving.solver, gram, rng, self._shared)
        return self._factors[degree]

    def release(self) -> None:
        """Drop the factors, until they are needed again."""
        self._factors, self._shared = {}, {}
        vars(self).pop("_transposed", None)

    @cached_property
    def _transposed(self) -> "System":
        return System(self.gram.transposed(), self.space, self.solving, self.floating)

    @property
    def adjoint(self) -> "System":
        return self if self.gram.symmetric else self._transposed

    @cached_property
    def null_rows(self) -> np.ndarray:
        """For each floating body, the combination of rows whose left sides cancel."""
        assert self.floating
        if self.gram.symmetric:
            return self.floating.ones
        rows = self.adjoint._solve(self.floating.pin_averages.T, 0 * self.floating.ones, DEGREE, None)
        return rows / (rows * self.floating.pin_averages.T).sum(axis=0)

    def solve(
        self, loads: np.ndarray, start: np.ndarray | None = None, degree: int = DEGREE, tolerance: float | None = None
    ) -> np.ndarray:
        """`start` plus the fields up to this degree with which the rows up to this degree take on `loads` more."""
        if self.floating:
            # Whatever the loads of a floating body fail to cancel is spread over it.
            volumes = self.floating.volumes
            loads = loads - volumes @ (self.null_rows.T @ loads / (self.null_rows * volumes).sum(axis=0)[:, None])
        change = self._solve(loads, 0 * loads if start is None else start, degree, tolerance)
        change = self.floating.centred(change) if self.floating else change
        return change if start is None else start + change

    def relative(self, changes: np.ndarray, fields: np.ndarray) -> float:
        """The largest RMS of a change, over that of its field about the field's average. Both are judged by their
        averages over the pieces, and a nearly uniform field by a thousandth of its level."""
        shares = self.space.volumes / self.space.volumes.sum()
        moved, values = (self.space.averages(each.reshape(len(each), -1)) for each in (changes, fields))
        average = values @ shares
        spread = np.sqrt(np.square(values - average[:, :, None]).sum(axis=1) @ shares)
        sizes = spread + 1e-3 * np.linalg.norm(average, axis=1) + 1e-150
        return float(np.max(np.sqrt(np.square(moved).sum(axis=1) @ shares) / sizes))

    def _steepness(self, change: np.ndarray, field: np.ndarray) -> float:
        """As `relative`, for the gradients."""
        space = self.space
        moved, whole = (space.energy(each).sum() for each in (change, field))
        level = 1e-3 * np.sum(space.integrals @ field) / space.pieces.surface.body.diameter
        return float(np.sqrt(moved / (whole + level**2 / space.volumes.sum() + 1e-300)))

    def _solve(self, loads: np.ndarray, start: np.ndarray, degree: int, tolerance: float | None) -> np.ndarray:
        change, size, passes, self.left = np.zeros_like(loads), self.space.sizes[degree], itertools.count(1), 0.0
        live, rest = np.flatnonzero(loads[:size].any(axis=0)), [(0, len(loads) - size), (0, 0)]

        def progress(step: np.ndarray, weights: np.ndarray) -> float:
            self.solving.deadline.check()
            step, fields = np.pad(step, rest), start[:, live] + np.pad(weights, rest)
            moved = self.relative(step, fields)
            if tolerance is None and moved < 2 * self.solving.tolerance:
                # The error model reads gradients, which settle later than values.
                moved = max(moved, *(self._steepness(*pair) / 20 for pair in zip(step.T, fields.T, strict=True)))
            # The more passes a descent has needed, the more of its last step is still to come.
            self.left = moved * max(next(passes) / 8, 0.5)
            return self.left / (tolerance or self.solving.tolerance)

        if len(live):
            self.solving.deadline.check()
            change[:size, live] = self._factor(degree).solve(loads[:size, live], progress)
        return change
