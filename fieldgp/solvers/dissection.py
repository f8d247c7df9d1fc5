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


def _parts(pattern: Pattern) -> list[_Part]:
    """Each part comes after its two halves."""
    rows, columns = pattern.dofs[pattern.test], pattern.dofs[pattern.trial]
    uses = np.bincount(rows.ravel(), minlength=pattern.size) + np.bincount(columns.ravel(), minlength=pattern.size)
    centres, place, parts = pattern.centres[pattern.test], np.zeros(pattern.size, dtype=np.int64), []

    def dissect(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the unknowns that are left, and how many of their uses the part holds."""
        if leaf := len(matrices) * pattern.size <= LEAF * len(rows):
            members = [rows[matrices], columns[matrices]]
            unknowns, held = np.unique(members, return_counts=True)
        else:
            own, half = centres[matrices], len(matrices) // 2
            order = matrices[np.argpartition(own[:, own.std(axis=0).argmax()], half)]
            (first, in_first), (second, in_second) = dissect(order[:half]), dissect(order[half:])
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
        weights, halfway = values.clone(memory_format=torch.contiguous_format), []
        for front in self._fronts:
            halfway.append(torch.linalg.solve_triangular(front.lower, weights[front.pivots], upper=False))
            weights.index_add_(0, front.others, front.down @ halfway[-1], alpha=-1)
        for front in reversed(self._fronts):
            left = torch.addmm(halfway.pop(), front.across, weights[front.others], alpha=-1)
            weights[front.own] = torch.linalg.solve_triangular(front.upper, left, upper=True)
        return weights

    def solve(self, values: np.ndarray, progress: Progress) -> np.ndarray:
        return self._backend.get(self.apply(self._backend.put(values)))
