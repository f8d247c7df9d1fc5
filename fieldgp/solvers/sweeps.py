"""Stochastic dual descent on a sparse Gram matrix: exact steps on random batches of blocks, and a coarse space."""

from itertools import accumulate, islice
from typing import NamedTuple

import numpy as np

from .blocks import Batch, batches
from .devices import Array, Backend
from .momentum import Memory, accelerated
from .options import SDD
from .sparse import Elimination, Progress, SparseGram, batched

PATIENCE = 40
"""A descent has stalled if this many passes have not halved what is left."""


class _Step(NamedTuple):
    """A batch's `unknowns`, the `inverses` of its blocks, and what a change of the unknowns `trial` does to `rows`."""

    unknowns: Array
    inverses: list[Array]
    trial: Array
    columns: Array
    rows: Array


def _inverses(backend: Backend, blocks: Array, symmetric: bool) -> Array:
    """Functions that barely reach into the body make blocks nearly singular. They are shifted enough to keep round-off
    out of the directions that matter, and scaled before any pivoting."""
    diagonal = blocks.reshape(len(blocks), -1)[:, :: blocks.shape[1] + 1]
    diagonal += (diagonal == 0) + abs(diagonal) * (1e-12 if symmetric else 1e-9)
    if symmetric:
        roots, failed = backend.inverse_roots(blocks)
        inverses = roots.mT @ roots
        if failed.any():
            inverses[failed] = _inverses(backend, blocks[failed], False)
        return inverses
    scale = abs(diagonal) ** -0.5
    scales = scale[:, None] * scale[:, :, None]
    return backend.inverses(blocks * scales) * scales


def _step(gram: SparseGram, batch: Batch) -> _Step:
    backend, put, around = gram.backend, gram.backend.put, gram.backend.put(gram.pattern.around)
    unknowns, trial, test, rows = map(put, (batch.unknowns, batch.trial, batch.test, batch.rows))
    by_corner = [gram.local[put(own)[:, None], local] for own, local in zip(batch.matrices, around, strict=True)]
    within = backend.xp.concatenate([each[:, :, local] for each, local in zip(by_corner, around, strict=True)])
    within[put(batch.linking)] = 0

    widths = np.repeat([size for _, size in batch.shapes], [count * size for count, size in batch.shapes])
    slots = np.concatenate([np.tile(np.arange(size), count) for count, size in batch.shapes])
    spots = put(np.cumsum(widths) - widths)[trial][:, :, None] + put(slots)[test][:, None]
    blocks = backend.scatter_add(backend.zeros(1, int(widths.sum())), spots.reshape(-1), within.reshape(1, -1))
    parts = _split(blocks, [count * size**2 for count, size in batch.shapes])
    inverses = [
        _inverses(backend, part.reshape(count, size, size), gram.symmetric)
        for part, (count, size) in zip(parts, batch.shapes, strict=True)
    ]
    return _Step(unknowns, inverses, trial.reshape(-1), backend.xp.concatenate(by_corner), rows.reshape(-1))


def _split(rows: Array, widths: list[int]) -> list[Array]:
    return [rows[:, end - width : end] for end, width in zip(accumulate(widths), widths, strict=True)]


class SpatialDescent:
    """A step solves exactly for one batch of uncoupled blocks, each all the functions around one point. A pass takes
    every batch, the coarse space, and every batch again in reverse. Momentum acts between passes."""

    def __init__(self, gram: SparseGram, coarse: Elimination, options: SDD, rng: np.random.Generator):
        self.gram, self.options, self._coarse, pattern = gram, options, coarse, gram.pattern
        if "batches" not in pattern.plans:
            pattern.plans["batches"] = batches(pattern, rng)
        self._steps = [_step(gram, batch) for batch in pattern.plans["batches"]]
        self._memory = Memory(gram.symmetric)
        lowest = pattern.coarse or pattern
        self._coarse_size, self._coarse_columns = lowest.size, gram.local[:, : lowest.dofs.shape[1]]
        self._coarse_trial = gram.backend.put(lowest.dofs[pattern.trial].ravel())
        self._rows = gram.backend.put(pattern.dofs[pattern.test].ravel())

    def _take(self, step: _Step, weights: Array, excess: Array) -> None:
        backend = self.gram.backend
        parts = _split(backend.gather(excess, step.unknowns), [len(each) * each.shape[1] for each in step.inverses])
        change = -backend.xp.hstack([batched(part, each) for part, each in zip(parts, step.inverses, strict=True)])
        backend.scatter_add(weights, step.unknowns, change)
        backend.scatter_add(excess, step.rows, batched(backend.gather(change, step.trial), step.columns))

    def _take_coarse(self, weights: Array, excess: Array) -> None:
        backend, change = self.gram.backend, self._coarse.apply(-excess[:, : self._coarse_size].T).T
        weights[:, : self._coarse_size] += change
        effect = batched(backend.gather(change, self._coarse_trial), self._coarse_columns)
        backend.scatter_add(excess, self._rows, effect)

    def sweep(self, values: Array) -> tuple[Array, Array]:
        """One pass from zero weights, for each row of `values`: the weights, and the Gram matrix times them."""
        weights, excess = self.gram.backend.xp.zeros_like(values), -values
        for step in self._steps:
            self._take(step, weights, excess)
        self._take_coarse(weights, excess)
        for step in reversed(self._steps):
            self._take(step, weights, excess)
        return weights, excess + values

    def solve(self, values: np.ndarray, progress: Progress) -> np.ndarray:
        backend = self.gram.backend
        # The entry after the last is the one that blocks are padded with.
        wanted = backend.put(np.ascontiguousarray(np.pad(values.T, [(0, 0), (0, 1)])))
        first, residual = self._memory.guess(wanted)
        descent, total = accelerated(self.sweep, residual, self.gram.symmetric), first
        mark, since = np.inf, 0
        for change, after, correction in islice(descent, max(1, self.options.steps // 10)):
            total, residual = total + change, after
            left = progress(backend.get(correction)[:, :-1].T, backend.get(total)[:, :-1].T)
            mark, since = (left, 0) if left < mark / 2 else (mark, since + 1)
            if left <= 1 or since > PATIENCE:
                break
        self._memory.add(total, wanted - residual)
        if left <= 1:
            # With the coarse rows met exactly, what flows in flows out.
            total[:, : self._coarse_size] += self._coarse.apply(residual[:, : self._coarse_size].T).T
        return backend.get(total)[:, :-1].T
