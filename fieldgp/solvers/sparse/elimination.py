"""Sparse elimination: by SuperLU where the factor stays sparse, and else front by front, with dense algebra."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse.linalg import splu

from ..devices import Array
from .fronts import SINGULAR, DeviceAlgebra, Factors, HostAlgebra
from .matrix import SparseGram
from .ordering import Front, fronts_of

FRONTAL_FROM = 60_000
"""The entries of a matrix in 3D from which dense fronts are faster than SuperLU."""


class Elimination(Protocol):
    size: int

    def apply(self, values: Array) -> Array:
        """The weights for each column of `values`, on the backend."""


def eliminate(gram: SparseGram, solid: bool) -> Elimination:
    """The matrix is `solid` if its cells fill three dimensions."""
    frontal = gram.backend.device is not None or (solid and gram.pattern.entries >= FRONTAL_FROM)
    return Multifrontal(gram) if frontal else SparseLU(gram)


class SparseLU:
    def __init__(self, gram: SparseGram):
        scaled, self.size = gram.to_scipy().tocsc(), gram.pattern.size
        self._scale = 1 / np.sqrt(np.maximum(np.abs(scaled.diagonal()), 1e-300))[:, None]
        scaled.data *= self._scale[scaled.indices, 0] * np.repeat(self._scale, np.diff(scaled.indptr))
        try:
            self._factors = splu(
                scaled,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0 if gram.symmetric else 1e-4,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise ValueError(SINGULAR) from error

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self._scale * self._factors.solve(self._scale * values)


class _Eliminated(NamedTuple):
    """A front's `factors`, for the unknowns that it `eliminates` and the `others` that it has."""

    eliminates: Array
    others: Array
    factors: Factors


class Multifrontal:
    def __init__(self, gram: SparseGram):
        self.size, self._backend, plans = gram.pattern.size, gram.backend, gram.pattern.plans
        self._algebra = HostAlgebra() if gram.backend.device is None else DeviceAlgebra(gram.backend)
        if "fronts" not in plans:
            plans["fronts"] = fronts_of(gram.pattern)
        self._fronts: list[Front] = plans["fronts"]
        self._done: dict[int, _Eliminated] = {}
        roots = [number for number, front in enumerate(self._fronts) if len(front.nodes) == front.pivots]
        # With a few branches for each thread, none is left idle for long.
        self._branch = sum(self._fronts[root].work for root in roots) / (4 * gram.backend.threads)
        self._abandoned = False
        self._subtrees(gram, roots)

    def _subtrees(self, gram: SparseGram, tops: list[int]) -> list[Array]:
        """Eliminate these fronts and all below them. Returns the matrix of each, as its elimination leaves it."""
        if self._backend.threads > 1 and len(tops) > 1 and sum(self._fronts[top].work for top in tops) > self._branch:
            with ThreadPoolExecutor(self._backend.threads) as pool:
                try:
                    return list(pool.map(lambda top: self._front(gram, top), tops))
                except KeyboardInterrupt:  # leaving this block waits for the other threads
                    self._abandoned = True
                    raise
        return [self._front(gram, top) for top in tops]

    def _front(self, gram: SparseGram, number: int) -> Array:
        front, pattern, put, algebra = self._fronts[number], gram.pattern, self._backend.put, self._algebra
        left, half = self._subtrees(gram, front.children), gram.symmetric and algebra.keeps_half
        if self._abandoned:
            raise KeyboardInterrupt
        unknowns, count = pattern.unknowns(front.nodes), front.pivots * pattern.components
        matrix = self._backend.zeros(len(unknowns), len(unknowns))
        own, others = np.split(front.nodes, [front.pivots])
        for block, nodes in [(matrix[:count], (own, front.nodes)), (matrix[count:], (others, own))][: 2 - half]:
            rows, columns, places = map(put, pattern.submatrix(*nodes))
            block[rows, columns] = gram.values[places]
        for child in reversed(front.children):
            algebra.extend(matrix, left.pop(), pattern.unknowns(self._fronts[child].places), half)
        factors = algebra.eliminate(matrix, count, gram.symmetric)
        self._done[number] = _Eliminated(put(unknowns[:count]), put(unknowns[count:]), factors)
        return matrix

    def apply(self, values: Array) -> Array:
        weights, solve = values + 0, self._algebra.solve_triangular
        fronts = [self._done[number] for number in range(len(self._done))]
        for eliminates, others, factors in fronts:
            halfway = solve(factors.lower, weights[eliminates[factors.order]], False)
            weights[eliminates] = halfway
            weights[others] -= factors.down @ halfway
        for eliminates, others, factors in reversed(fronts):
            weights[eliminates] = solve(factors.upper, weights[eliminates] - factors.across @ weights[others], True)
        return weights
