"""Monomials in a cell's local coordinates, ordered by degree: their integrals, products and values."""

from functools import cache
from itertools import product
from math import comb, factorial, prod

import numpy as np
from numba import njit
from scipy.special import roots_jacobi


def count(dim: int, degree: int) -> int:
    return comb(dim + degree, dim)


@cache
def exponents(dim: int, degree: int) -> np.ndarray:
    """As (monomials, dim). Those of a lower degree are the first rows."""
    rows = [row[::-1] for row in product(range(degree + 1), repeat=dim) if sum(row) <= degree]
    return np.array(sorted(rows, key=sum), dtype=np.int64).reshape(-1, dim)


def numbers(powers: np.ndarray) -> np.ndarray:
    """The number of the monomial with each row of exponents."""
    dim, degree = powers.shape[-1], int(powers.sum(axis=-1).max())
    table = np.zeros((degree + 1,) * dim, dtype=np.int64)
    table[tuple(exponents(dim, degree).T)] = np.arange(count(dim, degree))
    return table[tuple(np.moveaxis(powers, -1, 0))]


@cache
def products(dim: int, first: int, second: int) -> np.ndarray:
    """The number of the product of each two monomials of up to these degrees."""
    return numbers(exponents(dim, first)[:, None] + exponents(dim, second))


@cache
def degree_of(dim: int, size: int) -> int:
    return next(degree for degree in range(size) if count(dim, degree) == size)


@cache
def _recurrence(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Each monomial is an earlier one times a coordinate."""
    powers = exponents(dim, degree)
    axis = np.argmax(powers > 0, axis=1)
    return numbers(np.maximum(powers - np.eye(dim, dtype=np.int64)[axis], 0)), axis


@cache
def cell_averages(dim: int, degree: int) -> np.ndarray:
    """The average of each monomial over a whole cell."""
    rows = exponents(dim, degree).tolist()
    return np.array([factorial(dim) * prod(map(factorial, row)) / factorial(dim + sum(row)) for row in rows])


@cache
def gauss_rule(corners: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points and weights that sum to one: the conical Gauss rule, exact to degree 2·order − 1."""
    axes = [list(zip(*roots_jacobi(order, corners - 2 - axis, 0), strict=True)) for axis in range(corners - 1)]
    points, weights = [], []
    for combination in product(*axes):
        point: list[float] = []
        for root, _ in combination:
            point.append((1 - sum(point)) * (root + 1) / 2)
        points.append([*point, 1 - sum(point)])
        weights.append(np.prod([weight for _, weight in combination]))
    return np.array(points, dtype=float), np.array(weights) / np.sum(weights)


def at(local: np.ndarray, degree: int) -> np.ndarray:
    """Every monomial at points (..., dim), as (..., monomials)."""
    earlier, axis = _recurrence(local.shape[-1], degree)
    coordinates, values = np.moveaxis(local, -1, 0).copy(), np.ones((len(axis), *local.shape[:-1]))
    for m in range(1, len(axis)):
        np.multiply(values[earlier[m]], coordinates[axis[m]], out=values[m])
    return np.moveaxis(values, 0, -1)


def evaluate(polynomials: np.ndarray, local: np.ndarray) -> np.ndarray:
    """Polynomials (n, k, monomials) at points (n or 1, count, dim), as (n, k, count)."""
    dim, (rows, kinds, size) = local.shape[2], polynomials.shape
    if len(local) == 1:
        return (polynomials.reshape(-1, size) @ at(local[0], degree_of(dim, size)).T).reshape(rows, kinds, -1)
    values = np.empty((rows, kinds, local.shape[1]))
    _evaluate(_plain(polynomials), _plain(local), *_recurrence(dim, degree_of(dim, size)), values)
    return values


def summed_averages(corners: np.ndarray, weights: np.ndarray, owner: np.ndarray, size: int, degree: int) -> np.ndarray:
    """For each of `size` owners: Σ weights × the average of each monomial, over its simplices (n, dim, dim).

    `weights` is (n, k), and the result (size, k, monomials). Over a simplex with corners v, the average of x^α is a
    constant times the coefficient of t^α in the product of the series 1/(1 − v·t).
    """
    dim = corners.shape[2]
    sums = np.zeros((size, weights.shape[1], count(dim, degree)))
    powers = exponents(dim, degree)
    lower = np.where(powers > 0, numbers(np.maximum(powers[:, None] - np.eye(dim, dtype=np.int64), 0)), len(powers))
    _sum_series(_plain(corners), _plain(weights), owner, lower, sums)
    return sums * cell_averages(dim, degree) * (dim + powers.sum(axis=1)) / dim


def weighted(moments: np.ndarray, polynomials: np.ndarray, dim: int, degree: int) -> np.ndarray:
    """∫ polynomial × each monomial up to `degree`, from `moments` (n, monomials) and `polynomials` (n, k, ...)."""
    if polynomials.shape[2] == 1:
        return polynomials * moments[:, None, : count(dim, degree)]
    table = products(dim, degree, degree_of(dim, polynomials.shape[2]))
    sums = np.empty((*polynomials.shape[:2], len(table)))
    _weigh(_plain(moments), _plain(polynomials), table, sums)
    return sums


def paired(moments: np.ndarray, first: np.ndarray, second: np.ndarray, dim: int) -> np.ndarray:
    """∫ of the product of two sets of polynomials (n, k, ...), from `moments` (n, monomials), as (n, k)."""
    table = products(dim, degree_of(dim, first.shape[2]), degree_of(dim, second.shape[2]))
    sums = np.empty(first.shape[:2])
    _pair(_plain(moments), _plain(first), _plain(second), table, sums)
    return sums


def _plain(array: np.ndarray) -> np.ndarray:
    """One layout for all arguments, so that each loop is compiled once."""
    return np.require(array, float, ["C", "W"])


@njit(cache=True, nogil=True, fastmath=True)
def _sum_series(
    corners: np.ndarray, weights: np.ndarray, owner: np.ndarray, lower: np.ndarray, sums: np.ndarray
) -> None:
    """`lower[m, a]` is monomial m over coordinate a, or else the number after the last."""
    # Simplices are taken many at a time, which lets the innermost loops use vector instructions.
    (size, dim), lanes = lower.shape, 96
    corner, series, term, own = np.zeros((3, lanes)), np.zeros((size + 1, lanes)), np.zeros(lanes), np.zeros(size)
    for begin in range(0, len(corners), lanes):
        live = min(lanes, len(corners) - begin)
        for m in range(size):
            for s in range(lanes):
                series[m, s] = m == 0
        for c in range(dim):
            for s in range(live):
                for a in range(dim):
                    corner[a, s] = corners[begin + s, c, a]
            for m in range(1, size):
                x, y, z = np.uint64(lower[m, 0]), np.uint64(lower[m, 1 % dim]), np.uint64(lower[m, -1])
                for s in range(lanes):
                    term[s] = corner[0, s] * series[x, s] + corner[1, s] * series[y, s] + corner[2, s] * series[z, s]
                for s in range(lanes):
                    series[m, s] += term[s]
        for s in range(live):
            for m in range(size):
                own[m] = series[m, s]
            for k in range(weights.shape[1]):
                weight, row = weights[begin + s, k], sums[owner[begin + s], k]
                for m in range(size):
                    row[m] += weight * own[m]


@njit(cache=True, nogil=True)
def _weigh(moments: np.ndarray, polynomials: np.ndarray, table: np.ndarray, sums: np.ndarray) -> None:
    # With fastmath the sum is vectorised by gathers, which can take over twice as long.
    for n in range(len(sums)):
        for k in range(sums.shape[1]):
            for m in range(table.shape[0]):
                total = 0.0
                for p in range(table.shape[1]):
                    total += polynomials[n, k, p] * moments[n, np.uint64(table[m, p])]
                sums[n, k, m] = total


@njit(cache=True, nogil=True, fastmath=True)
def _pair(moments: np.ndarray, first: np.ndarray, second: np.ndarray, table: np.ndarray, sums: np.ndarray) -> None:
    masses = np.empty(table.shape)
    for n in range(len(sums)):
        for p in range(table.shape[0]):
            for q in range(table.shape[1]):
                masses[p, q] = moments[n, np.uint64(table[p, q])]
        for k in range(sums.shape[1]):
            total = 0.0
            for p in range(table.shape[0]):
                for q in range(table.shape[1]):
                    total += first[n, k, p] * masses[p, q] * second[n, k, q]
            sums[n, k] = total


@njit(cache=True, nogil=True, fastmath=True)
def _evaluate(
    polynomials: np.ndarray, local: np.ndarray, earlier: np.ndarray, axis: np.ndarray, out: np.ndarray
) -> None:
    values = np.ones(len(axis))
    for n in range(len(out)):
        for q in range(out.shape[2]):
            for m in range(1, len(axis)):
                values[m] = values[np.uint64(earlier[m])] * local[n, q, np.uint64(axis[m])]
            for k in range(out.shape[1]):
                total = 0.0
                for m in range(len(axis)):
                    total += polynomials[n, k, m] * values[m]
                out[n, k, q] = total
