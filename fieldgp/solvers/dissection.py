"""Sparse elimination in Torch by nested dissection: the elements are halved again and again, and each part eliminates
the unknowns that no other part has, by dense factorisation."""

from typing import NamedTuple

import numpy as np
import torch

from .sparse import SINGULAR, Pattern, Progress, SparseGram

LEAF = 400
"""About how many unknowns the smallest parts have."""


class _Part(NamedTuple):
    """`unknowns` begin with those `eliminated`. A leaf sums the local `matrices`, whose rows and columns go to
    `places`. Any other part sums what its two halves leave, which goes to `places`."""

    unknowns: np.ndarray
    eliminated: int
    matrices: np.ndarray | None
    places: list[np.ndarray]


def _halved(corners: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Which elements form the first half. Of the cuts near the median of each of their `keys`, it is the one across
    which the halves share the fewest `corners` for their sizes."""
    corners = np.unique(corners, return_inverse=True)[1].reshape(corners.shape)
    uses, count = np.bincount(corners.ravel()), len(corners)

    def cost(first: np.ndarray) -> float:
        held, size = np.bincount(corners[first].ravel(), minlength=len(uses)), np.count_nonzero(first)
        balanced = count / 4 <= size <= 3 * count / 4
        return np.count_nonzero((held > 0) & (held < uses)) / (size * (count - size)) if balanced else np.inf

    cuts = [key <= level for key in keys.T for level in np.sort(key)[[2 * count // 5, count // 2, 3 * count // 5]]]
    return min([np.arange(count) < count // 2, *cuts], key=cost)


def _parts(pattern: Pattern) -> list[_Part]:
    """Each part comes after its two halves."""
    rows, columns = pattern.dofs[pattern.test], pattern.dofs[pattern.trial]
    uses = np.bincount(rows.ravel(), minlength=pattern.size) + np.bincount(columns.ravel(), minlength=pattern.size)
    corners, place, parts = pattern.blocks[pattern.test], np.zeros(pattern.size, dtype=np.int64), []
    # A cut by the elements' outermost corners runs through one layer of those. One by their centres takes in two.
    totals = np.zeros((pattern.blocks.max() + 1, pattern.centres.shape[1]))
    np.add.at(totals, pattern.blocks, pattern.centres[:, None])
    positions = totals[corners] / np.bincount(pattern.blocks.ravel())[corners, None]
    keys = np.hstack([positions.min(axis=1), positions.max(axis=1)])

    def dissect(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the unknowns that are left, and how many of their uses the part holds."""
        if leaf := len(matrices) * pattern.size <= LEAF * len(rows):
            members = [rows[matrices], columns[matrices]]
            unknowns, held = np.unique(members, return_counts=True)
        else:
            half = _halved(corners[matrices], keys[matrices])
            (first, in_first), (second, in_second) = dissect(matrices[half]), dissect(matrices[~half])
            members = [first, second]
            unknowns, inverse = np.unique(np.r_[first, second], return_inverse=True)
            held = np.bincount(inverse, np.r_[in_first, in_second])
        left = held < uses[unknowns]
        ordered = np.r_[unknowns[~left], unknowns[left]]
        place[ordered] = np.arange(len(ordered))
        parts.append(_Part(ordered, int((~left).sum()), matrices if leaf else None, [place[each] for each in members]))
        return unknowns[left], held[left]

    dissect(np.arange(len(rows)))
    return parts


class _Front(NamedTuple):
    """The block [[A, B], [C, D]] with A[pivots] = lower · upper, across = lower⁻¹ B[pivots] and down = C upper⁻¹."""

    pivots: torch.Tensor
    own: torch.Tensor
    others: torch.Tensor
    lower: torch.Tensor
    upper: torch.Tensor
    across: torch.Tensor
    down: torch.Tensor


def _eliminate(matrix: torch.Tensor, unknowns: torch.Tensor, count: int, symmetric: bool) -> _Front:
    own, others, corner = unknowns[:count], unknowns[count:], matrix[:count, :count]
    if symmetric:
        lower, failed = torch.linalg.cholesky_ex(corner)
        if not failed:
            across = torch.linalg.solve_triangular(lower, matrix[:count, count:], upper=False)
            return _Front(own, own, others, lower, lower.T, across, across.T)
    factors, swaps, failed = torch.linalg.lu_factor_ex(corner)
    if failed:
        raise ValueError(SINGULAR)
    permutation, lower, upper = torch.lu_unpack(factors, swaps)
    order = permutation.argmax(dim=0)
    across = torch.linalg.solve_triangular(lower, matrix[order, count:], upper=False)
    down = torch.linalg.solve_triangular(upper, matrix[count:, :count], upper=True, left=False)
    return _Front(own[order], own, others, lower, upper, across, down)


class Dissection:
    def __init__(self, gram: SparseGram):
        self._backend, put, plans = gram.backend, gram.backend.put, gram.pattern.plans
        if "parts" not in plans:
            plans["parts"] = _parts(gram.pattern)
        self._fronts: list[_Front] = []
        waiting: list[torch.Tensor] = []
        for unknowns, count, matrices, places in plans["parts"]:
            size = len(unknowns)
            matrix = gram.backend.zeros(size, size)
            if matrices is not None:
                rows, columns = map(put, places)
                spots = rows[:, None] * size + columns[:, :, None]
                matrix.view(-1).scatter_add_(0, spots.view(-1), gram.local[put(matrices)].reshape(-1))
            else:
                for place in map(put, reversed(places)):
                    rest = waiting.pop()
                    wide = gram.backend.zeros(len(place), size).scatter_(1, place.expand(len(place), -1), rest)
                    matrix.index_add_(0, place, wide)
            if count:
                self._fronts.append(front := _eliminate(matrix, put(unknowns), count, gram.symmetric))
                matrix = torch.addmm(matrix[count:, count:], front.down, front.across, alpha=-1)
            waiting.append(matrix)

    def apply(self, values: torch.Tensor) -> torch.Tensor:
        """The weights for each column of `values`."""
        # Torch gathers and scatters fastest along the last axis.
        weights, halfway, count = values.T.clone(memory_format=torch.contiguous_format), [], values.shape[1]
        with torch.inference_mode():
            for front in self._fronts:
                own = weights.gather(1, front.pivots.expand(count, -1))
                halfway.append(torch.linalg.solve_triangular(front.lower, own.T, upper=False).T)
                weights.scatter_add_(1, front.others.expand(count, -1), -halfway[-1] @ front.down.T)
            for front in reversed(self._fronts):
                others = weights.gather(1, front.others.expand(count, -1))
                left = torch.addmm(halfway.pop(), others, front.across.T, alpha=-1)
                own = torch.linalg.solve_triangular(front.upper, left.T, upper=True).T
                weights.scatter_(1, front.own.expand(count, -1), own)
        return weights.T

    def solve(self, values: np.ndarray, progress: Progress) -> np.ndarray:
        return self._backend.get(self.apply(self._backend.put(values)))
