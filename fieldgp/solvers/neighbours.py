"""Dual descent for a problem that needs all its rows, at a cost for each pass that is linear in their number.

Each block of nearby rows is conditioned on its nearest earlier rows. That gives a sparse inverse Cholesky factor U with
U Uᵀ ≈ (K + λI)⁻¹, Vecchia's approximation. A pass steps along U Uᵀ times the residual, with conjugate momentum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .dense import ALL, DenseGram, backward, cholesky
from .devices import tile_size
from .options import SDD, DivergenceError

PATIENCE = 100
"""A descent has stalled if this many passes have not halved the energy of its residual."""


class Plan(NamedTuple):
    """A `block` of rows is conditioned in a `window` of rows, which includes it.

    Neighbours screen off the other rows only while the kernel is short and the nugget not too small. A length scale
    may span as many point spacings as are `longest`.
    """

    window: int
    block: int
    nugget: float
    longest: float


PLANS = {
    1: Plan(250, 125, 1e-10, 2.6),
    2: Plan(504, 96, 2e-9, 2.35),
    3: Plan(1000, 192, 1e-6, 2.2),
    4: Plan(1000, 192, 1e-5, 2.0),
}
"""By the number of axes. The windows are no powers of two, at which factorising takes twice as long."""


def _blocks(rows: np.ndarray, points: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Compact blocks of at most `size` of the rows, by bisection. Neighbours follow one another."""
    count = -(-len(rows) // size)
    if count > 1:
        own, cut = points[rows], len(rows) * (count // 2) // count
        for half in np.split(rows[np.argpartition(own[:, np.ptp(own, axis=0).argmax()], cut)], [cut]):
            yield from _blocks(half, points, size)
    elif count:
        yield rows


def _windows(places: np.ndarray, blocks: list[np.ndarray], width: int) -> Iterator[np.ndarray]:
    """For each block, the nearest rows of earlier blocks and then its own: `width` in all, if there are enough."""
    turn = np.empty(len(places), dtype=int)
    turn[np.concatenate(blocks)] = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    # A periodic row is in two places.
    distinct = (places != places[:, :1]).any(axis=2) | (np.arange(places.shape[1]) == 0)
    points, owners = places[distinct], np.nonzero(distinct)[0]
    tree, reach = KDTree(points), min(4 * width, len(points))
    for number, block in enumerate(blocks):
        if number * len(block) < 4 * width:
            near = np.flatnonzero(turn[owners] < number)
        else:
            near = np.unique(tree.query(places[block].mean(axis=0), reach)[1])
            near = near[turn[owners[near]] < number]
        near = owners[near[np.argsort(cdist(points[near], places[block][distinct[block]], "sqeuclidean").min(axis=1))]]
        near = near[np.sort(np.unique(near, return_index=True)[1])]
        yield np.r_[np.sort(near[: width - len(block)]), block]


class NeighbourDescent:
    def __init__(self, gram: DenseGram, options: SDD):
        self.gram, self.options, places = gram, options, gram.places
        self.residual, self.touched = np.inf, gram.size
        width, size, self.jitter, _ = PLANS[places.shape[2]]
        # The rows of the conditions go first: their long waves are the ones that the equation's rows cannot screen.
        kinds = np.flatnonzero(gram.groups > 0), np.flatnonzero(gram.groups == 0)
        blocks = [block for rows in kinds for block in _blocks(rows, places[:, 0], size)]
        self._windows = torch.zeros((len(blocks), width), dtype=torch.int64, device=gram.device)
        self._factor = torch.zeros((len(blocks), size, width), dtype=torch.float64, device=gram.device)
        identity = torch.eye(width, dtype=torch.float64, device=gram.device)
        for number, window in enumerate(_windows(places, blocks, width)):
            rows, count, own = torch.as_tensor(window, device=gram.device), len(window), len(blocks[number])
            lower = cholesky(gram.triangle(rows), self.jitter)[0]
            self._windows[number, :count] = rows
            self._factor[number, :own, :count] = backward(lower, identity[:count, count - own : count]).T

    def _preconditioned(self, residual: torch.Tensor) -> torch.Tensor:
        result, step = torch.zeros_like(residual), max(1, 8 * tile_size(residual.device) // self._factor[0].numel())
        for windows, factors in zip(self._windows.split(step), self._factor.split(step), strict=True):
            near = residual.index_select(0, windows.flatten()).unflatten(0, windows.shape)
            if residual.device.type == "cpu":  # one at a time, a block stays in the cache for its second product
                for factor, own in zip(factors, near, strict=True):
                    torch.mm(factor.T, factor @ own, out=own)
            else:
                near = factors.mT @ (factors @ near)
            result.index_add_(0, windows.flatten(), near.flatten(0, 1))
        return result

    def _times(self, weights: torch.Tensor) -> torch.Tensor:
        return self.gram.product(ALL, ALL, weights).add_(weights, alpha=self.jitter)

    def solve(
        self, values: torch.Tensor, start: torch.Tensor | None = None, tolerance: float | None = None
    ) -> torch.Tensor:
        values = values.contiguous()
        weights, residual, sizes = torch.zeros_like(values), values.clone(), _norms(values)
        if start is not None and bool((_norms(left := values - self._times(start)) <= sizes).all()):
            weights, residual = start.clone(memory_format=torch.contiguous_format), left
        direction, before = torch.zeros_like(values), torch.ones_like(sizes)
        enough, mark, since = (tolerance or self.options.tolerance) * sizes, np.inf, 0
        for _ in range(max(1, self.options.steps // 10)):
            correction = self._preconditioned(residual)
            energy = _dots(correction, residual)
            direction, before = correction.addcmul_(direction, energy / before), energy
            image = self._times(direction)
            length = energy / _dots(direction, image)
            weights.addcmul_(direction, length)
            left = _norms(residual.addcmul_(image, length, value=-1))
            # The nugget itself leaves a misfit, which a smaller residual does not mend.
            excess = float((left / torch.maximum(enough, self.jitter / 3 * _norms(weights))).max())
            self.residual = float((left / sizes).max())
            if not np.isfinite(self.residual):
                raise DivergenceError("SDD diverged from round-off. Use a rougher kernel, or the direct solver.")
            # The residual itself may grow for many passes before it falls; its energy is steadier.
            now = float(energy.log().mean())
            mark, since = (now, 0) if now < mark - np.log(2) else (mark, since + 1)
            if excess <= 1 or since > PATIENCE:
                break
        return weights


def _dots(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    """Of each pair of columns, kept from zero so that a column that is solved already stays so."""
    return (left * right).sum(dim=0).clamp(min=1e-300)


def _norms(columns: torch.Tensor) -> torch.Tensor:
    return _dots(columns, columns).sqrt()
