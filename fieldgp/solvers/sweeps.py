"""Stochastic dual descent on a sparse Gram matrix: exact steps on random batches of blocks, and a coarse space."""

from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .blocks import Batch, batches
from .dissection import Dissection
from .momentum import Memory, accelerated
from .options import SDD
from .sparse import Progress, SparseGram, batched

PATIENCE = 40
"""A descent has stalled if this many passes have not halved what is left."""


class _Step(NamedTuple):
    """A batch's `unknowns`, the `inverses` of its blocks, and what a change of the unknowns `trial` does to `rows`."""

    unknowns: Tensor
    inverses: list[Tensor]
    trial: Tensor
    columns: Tensor
    rows: Tensor


def _inverses(blocks: Tensor, symmetric: bool) -> Tensor:
    """Functions that barely reach into the body make blocks nearly singular. They are scaled, and shifted enough to
    keep round-off out of the directions that matter."""
    diagonal = blocks.diagonal(dim1=1, dim2=2)
    diagonal += diagonal == 0
    scale = diagonal.abs().rsqrt()
    blocks *= scale[:, None]
    blocks *= scale[:, :, None]
    diagonal += 1e-12
    if symmetric:
        lower, failed = torch.linalg.cholesky_ex(blocks)
        half = torch.linalg.solve_triangular(lower, torch.diag_embed(scale), upper=False)
        inverses = half.mT @ half
        if failed.any():
            inverses[failed > 0] = (
                _inverses(blocks[failed > 0], False) * (scale[:, None] * scale[:, :, None])[failed > 0]
            )
        return inverses
    diagonal += 1e-9
    return torch.linalg.inv_ex(blocks)[0].mul_(scale[:, None]).mul_(scale[:, :, None]).contiguous()


def _step(gram: SparseGram, batch: Batch) -> _Step:
    put, around = gram.backend.put, gram.backend.put(gram.pattern.around)
    unknowns, trial, test, rows = map(put, (batch.unknowns, batch.trial, batch.test, batch.rows))
    matrices, corner = (
        put(np.concatenate(batch.matrices)),
        put(np.repeat(range(len(around)), [*map(len, batch.matrices)])),
    )
    columns = gram.local[matrices[:, None], around[corner]].contiguous()
    within = columns.gather(2, around[corner, None].expand(-1, around.shape[1], -1))

    widths = np.repeat([size for _, size in batch.shapes], [count * size for count, size in batch.shapes])
    slots = np.concatenate([np.tile(np.arange(size), count) for count, size in batch.shapes])
    spots = put(np.cumsum(widths) - widths)[trial][:, :, None] + put(slots)[test][:, None]
    blocks = gram.backend.zeros(int(widths.sum())).scatter_add_(0, spots.view(-1), within.view(-1))
    parts = blocks.split([count * size**2 for count, size in batch.shapes])
    inverses = [
        _inverses(part.view(count, size, size), gram.symmetric)
        for part, (count, size) in zip(parts, batch.shapes, strict=True)
    ]
    return _Step(unknowns, inverses, trial.view(-1), columns, rows.view(-1))


class SpatialDescent:
    """A step solves exactly for one batch of uncoupled blocks, each all the functions around one point. A pass takes
    every batch, the coarse space, and every batch again in reverse. Momentum acts between passes."""

    def __init__(self, gram: SparseGram, coarse: Dissection, options: SDD, rng: np.random.Generator):
        self.gram, self.options, self._coarse, pattern = gram, options, coarse, gram.pattern
        if "batches" not in pattern.plans:
            pattern.plans["batches"] = batches(pattern, rng)
        self._steps = [_step(gram, batch) for batch in pattern.plans["batches"]]
        self._memory = Memory(gram.symmetric)
        lowest = pattern.coarse or pattern
        self._coarse_size, self._coarse_columns = lowest.size, gram.local[:, : lowest.dofs.shape[1]]
        self._coarse_trial = gram.backend.put(lowest.dofs[pattern.trial].ravel())
        self._rows = gram.backend.put(pattern.dofs[pattern.test].ravel())

    def _take(self, step: _Step, weights: Tensor, excess: Tensor) -> None:
        count = len(weights)
        unknowns = step.unknowns.expand(count, -1)
        parts = excess.gather(1, unknowns).split([each.shape[0] * each.shape[1] for each in step.inverses], 1)
        change = torch.cat([batched(part, each) for part, each in zip(parts, step.inverses, strict=True)], 1).neg_()
        weights.scatter_add_(1, unknowns, change)
        effect = batched(change.gather(1, step.trial.expand(count, -1)), step.columns)
        excess.scatter_add_(1, step.rows.expand(count, -1), effect)

    def _take_coarse(self, weights: Tensor, excess: Tensor) -> None:
        change = self._coarse.apply(-excess[:, : self._coarse_size].T).T
        weights[:, : self._coarse_size] += change
        effect = batched(change.gather(1, self._coarse_trial.expand(len(change), -1)), self._coarse_columns)
        excess.scatter_add_(1, self._rows.expand(len(change), -1), effect)

    def sweep(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """One pass from zero weights, for each row of `values`: the weights, and the Gram matrix times them."""
        weights, excess = torch.zeros_like(values), -values
        for step in self._steps:
            self._take(step, weights, excess)
        self._take_coarse(weights, excess)
        for step in reversed(self._steps):
            self._take(step, weights, excess)
        return weights, excess + values

    def solve(self, values: np.ndarray, progress: Progress) -> np.ndarray:
        backend = self.gram.backend
        # The entry after the last is the one that blocks are padded with.
        wanted = backend.put(np.pad(values.T, [(0, 0), (0, 1)]))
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
