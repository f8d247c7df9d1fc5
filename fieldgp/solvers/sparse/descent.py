"""Stochastic dual descent on a sparse Gram matrix: exact steps on random batches of blocks, and a coarse space."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from ..devices import Array
from ..momentum import Memory, accelerated
from ..options import SDD
from .blocks import steps_for
from .elimination import Elimination
from .matrix import SparseGram

PATIENCE = 40
"""A descent has stalled if this many passes have not halved what is left."""
STEPS_A_PASS = 10
"""What a pass counts for against `SDD.steps`."""

Progress = Callable[[np.ndarray, np.ndarray], float]
"""From the last correction and the weights so far, as columns: how much is left to solve, relative to what is asked."""


class SpatialDescent:
    """A step solves exactly for one batch of blocks, each all the functions around one point. A pass takes
    every batch, the `coarse` space of the first unknowns, and every batch again in reverse. Momentum acts between
    passes."""

    def __init__(self, gram: SparseGram, coarse: Elimination, options: SDD, rng: np.random.Generator):
        self.gram, self.options, self._coarse = gram, options, coarse
        self._steps, self._memory = steps_for(gram, rng), Memory(gram.symmetric)

    def sweep(self, values: Array) -> tuple[Array, Array]:
        """One pass from zero weights, for each row of `values`: the weights, and the Gram matrix times them."""
        weights, size = self.gram.backend.zeros(*values.shape), self._coarse.size
        for batch in range(self._steps.count):
            self._steps.take(batch, values, weights, False)
        weights[:, :size] += self._coarse.apply((values[:, :size] - self.gram.product(weights, size)).T).T
        for batch in reversed(range(self._steps.count)):
            self._steps.take(batch, values, weights, True)
        return weights, self.gram.product(weights)

    def _with_coarse(self, weights: Array, residual: Array) -> tuple[Array, Array]:
        """The weights that meet the coarse rows too, and the residual that they leave."""
        change, size = self.gram.backend.zeros(*weights.shape), self._coarse.size
        change[:, :size] = self._coarse.apply(residual[:, :size].T).T
        return weights + change, residual - self.gram.product(change)

    def solve(self, values: np.ndarray, progress: Progress) -> np.ndarray:
        """The weights for each column of `values`. It goes on until `progress` gives 1 or less."""
        backend = self.gram.backend
        wanted = backend.put(np.ascontiguousarray(values.T))
        total, residual = self._with_coarse(*self._memory.guess(wanted))
        descent, mark, since = accelerated(self.sweep, residual, self.gram.symmetric), np.inf, 0
        for change, after, correction in islice(descent, max(1, self.options.steps // STEPS_A_PASS)):
            total, residual = total + change, after
            left = progress(backend.get(correction).T, backend.get(total).T)
            mark, since = (left, 0) if left < mark / 2 else (mark, since + 1)
            if left <= 1 or since > PATIENCE:
                break
        self._memory.add(total, wanted - residual)
        if left <= 1:
            # With the coarse rows met exactly, what flows in flows out.
            total[:, : self._coarse.size] += self._coarse.apply(residual[:, : self._coarse.size].T).T
        return backend.get(total).T
