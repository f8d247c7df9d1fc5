"""Hierarchical polynomials on a simplex: hats first, then the quadratics, the cubics and so on.

Each function belongs to a corner, edge, triangle or the simplex itself, and vanishes on every face that lacks it.
Cells whose corners are in ascending order therefore agree on the functions that they share.
"""

from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...geometry.cutting import monomials
from ...geometry.topology import subsets

DEGREE = 3
"""That of the test functions."""


class Family(NamedTuple):
    """One function for each sub-simplex of `size` corners: the product of their barycentric coordinates, times the
    `differences` between successive ones."""

    degree: int
    size: int
    differences: tuple[int, ...]


@cache
def families(dim: int, degree: int) -> list[Family]:
    return [
        Family(order, size, differences)
        for order in range(1, degree + 1)
        for size in range(1, min(order, dim + 1) + 1)
        for differences in combinations_with_replacement(range(size - 1), order - size)
    ]


@cache
def polynomials(dim: int, degree: int) -> np.ndarray:
    """Each function's share of each monomial of the local coordinates, as (functions, monomials)."""
    hats, size = np.eye(dim + 1), monomials.count(dim, degree)
    hats[0, 1:] = -1
    table, rows = monomials.products(dim, degree - 1, 1), []
    for family in families(dim, degree):
        for corners in subsets(dim + 1, family.size):
            row = np.eye(size)[0]
            for factor in [*hats[corners], *(hats[corners[i]] - hats[corners[i + 1]] for i in family.differences)]:
                row = np.bincount(table.ravel(), np.outer(row[: len(table)], factor).ravel(), size)
            # Every function up to the cubics peaks at one.
            rows.append(row * family.size**family.size * (1.5 * 3**0.5) ** len(family.differences))
    return np.array(rows)


@cache
def from_monomials(dim: int, degree: int) -> np.ndarray:
    """Each monomial's share of each function."""
    return np.linalg.inv(polynomials(dim, degree))


@cache
def slopes(dim: int, degree: int) -> np.ndarray:
    """The derivatives of the functions along the local coordinates, as (functions, dim, monomials)."""
    raised, powers = monomials.products(dim, degree - 1, 1)[:, 1:].T, monomials.exponents(dim, degree - 1).T
    return polynomials(dim, degree)[:, raised] * (powers + 1)


def derivative(local: np.ndarray, degree: int, gradients: list[np.ndarray]) -> np.ndarray:
    """The functions at local coordinates (n, dim), as (n, functions), differentiated once for each of the `gradients`.

    Each of those holds the derivatives of the local coordinates along some axis, as (n, dim).
    """
    dim = local.shape[1]
    values = monomials.at(local, degree - len(gradients))
    for order, gradient in enumerate(gradients, degree - len(gradients)):
        raised, powers = monomials.products(dim, order, 1)[:, 1:].T, monomials.exponents(dim, order).T
        derived = np.zeros((monomials.count(dim, order + 1), len(local)))
        for a in range(dim):
            derived[raised[a]] += (powers[a, :, None] + 1) * gradient[:, a] * values.T
        values = derived.T
    return values @ polynomials(dim, degree).T


@cache
def around(dim: int, degree: int) -> np.ndarray:
    """For each corner, the functions whose sub-simplex has it."""
    owners = [corners for family in families(dim, degree) for corners in subsets(dim + 1, family.size)]
    return np.array([[f for f, corners in enumerate(owners) if c in corners] for c in range(dim + 1)])


@cache
def product_table(dim: int, degree: int, test: bool, trial: bool) -> np.ndarray:
    """The matrix that takes moments to local matrices; a flagged function is differentiated along a local coordinate.

    Its rows run over (test's coordinate, trial's coordinate, monomial), and its columns over (test, trial).
    """
    left, right = (slopes(dim, degree) if flag else polynomials(dim, degree)[:, None] for flag in (test, trial))
    which = monomials.products(dim, degree - test, degree - trial)
    sums = np.eye(which.max() + 1)[which]
    return np.einsum("iap,pqm,jbq->abmij", left, sums, right, optimize=True).reshape(-1, len(left) ** 2)
