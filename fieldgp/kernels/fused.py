"""The CPU's kernel sums: one compiled, vectorised loop over cache-sized tiles, run on several threads."""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from math import factorial

import numpy as np
from numba import njit

from .stationary import Terms

TILE = 256
_SERIES = tuple(1 / factorial(n) for n in range(13, -1, -1))


@lru_cache(maxsize=64)
def _plan(terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    exponents = np.array([term[2] for term in terms])
    highest = np.maximum(exponents.max(axis=0), 1)
    # Row 0 of the table of powers holds ones; power e of variable a is in row first[a] + e - 1.
    first = 1 + np.cumsum(highest) - highest
    factors = -np.sort(-np.where(exponents > 0, first + exponents - 1, 0), axis=1)
    factors = np.ascontiguousarray(np.pad(factors, [(0, 0), (0, 2)]))
    stencils, coefficients = np.array([term[:2] for term in terms]), np.array([term[3] for term in terms])
    return first, highest, stencils, factors, coefficients


def apply(
    terms: Terms,
    gaussian: bool,
    arrays: list[np.ndarray],
    columns: np.ndarray | None,
    threads: int,
) -> np.ndarray:
    """The covariances between atoms (x, v) and (y, w), or their product with `columns`. See `Correlation._pairs`."""
    x, v, y, w = arrays
    out = np.zeros((len(x), len(y) if columns is None else columns.shape[1]))
    if not terms or not out.size:
        return out
    plan = _plan(terms)
    x, v, y, w = np.ascontiguousarray(x), np.ascontiguousarray(v), y.T.copy(), w.T.copy()
    across = np.zeros((0, 0)) if columns is None else columns.T.copy()

    def run(rows: slice) -> None:
        _sums(x[rows], v[rows], y, w, across, gaussian, *plan, out[rows])

    if threads == 1 or len(x) * y.shape[1] < 2**17:
        run(slice(None))
    else:
        step = -(-len(x) // (4 * threads))
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(run, [slice(i, i + step) for i in range(0, len(x), step)]))
    return out


@njit(nogil=True, cache=True, fastmath={"contract"}, error_model="numpy")
def _exp(values: np.ndarray, bits: np.ndarray) -> None:
    """In place, for values up to zero. The C library's exp would keep the loop from being vectorised."""
    for j in range(TILE):
        x = max(values[j], -700.0)
        whole = np.floor(x * 1.4426950408889634 + 0.5)
        rest = (x - whole * 6.93147180369123816490e-01) - whole * 1.90821492927058770002e-10
        series = 0.0
        for coefficient in _SERIES:
            series = series * rest + coefficient
        values[j] = series
        bits[j] = (np.int64(np.int32(whole)) + 1023) << 52
    two_to_the = bits.view(np.float64)
    for j in range(TILE):
        values[j] *= two_to_the[j]


@njit(nogil=True, cache=True, fastmath=True)
def _accumulate(values: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(out)):
        total = 0.0
        for j in range(TILE):
            total += values[j] * columns[c, j]
        out[c] += total


@njit(nogil=True, cache=True, fastmath={"contract"}, error_model="numpy")
def _sums(
    x: np.ndarray,
    v: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    columns: np.ndarray,
    gaussian: bool,
    first: np.ndarray,
    highest: np.ndarray,
    stencils: np.ndarray,
    factors: np.ndarray,
    coefficients: np.ndarray,
    out: np.ndarray,
) -> None:
    dim, count = y.shape
    powers = np.ones((1 + highest.sum(), TILE))
    envelope, total, scratch = np.empty(TILE), np.empty(TILE), np.empty(TILE)
    bits = np.empty(TILE, dtype=np.int64)
    for start in range(0, count, TILE):
        size = min(TILE, count - start)
        points, weights, across = np.zeros((dim, TILE)), np.zeros((len(w), TILE)), np.zeros((len(columns), TILE))
        for j in range(size):
            for a in range(dim):
                points[a, j] = y[a, start + j]
            for b in range(len(w)):
                weights[b, j] = w[b, start + j]
            for c in range(len(columns)):
                across[c, j] = columns[c, start + j]
        used = np.zeros(len(w), dtype=np.bool_)
        for b in range(len(w)):
            for j in range(size):
                used[b] |= weights[b, j] != 0
        for i in range(len(x)):
            for j in range(TILE):
                envelope[j] = total[j] = 0.0
            for a in range(dim):
                here, there, r = x[i, a], points[a], powers[first[a]]
                for j in range(TILE):
                    r[j] = here - there[j]
                    envelope[j] -= 0.5 * r[j] * r[j]
            if not gaussian:
                s = powers[first[dim]]
                for j in range(TILE):
                    s[j] = max(np.sqrt(-2 * envelope[j]), 1e-150)
                    envelope[j], scratch[j] = -s[j], 1 / s[j]
                for a in range(dim):
                    r = powers[first[a]]
                    for j in range(TILE):
                        r[j] *= scratch[j]
            _exp(envelope, bits)
            for a in range(dim + 1):
                for e in range(1, highest[a]):
                    base, lower, higher = powers[first[a]], powers[first[a] + e - 1], powers[first[a] + e]
                    for j in range(TILE):
                        higher[j] = lower[j] * base[j]
            for t in range(len(coefficients)):
                factor = coefficients[t] * v[i, stencils[t, 0]]
                if factor == 0 or not used[stencils[t, 1]]:
                    continue
                term, p, q, f = weights[stencils[t, 1]], powers[factors[t, 0]], powers[factors[t, 1]], 2
                while factors[t, f]:
                    further = powers[factors[t, f]]
                    for j in range(TILE):
                        scratch[j] = term[j] * further[j]
                    term, f = scratch, f + 1
                for j in range(TILE):
                    total[j] += factor * term[j] * p[j] * q[j]
            for j in range(TILE):
                total[j] *= envelope[j]
            if len(columns):
                _accumulate(total, across, out[i])
            else:
                row = out[i, start : start + size]
                for j in range(size):
                    row[j] = total[j]
