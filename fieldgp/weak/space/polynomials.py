"""Polynomials in a cell's local coordinates. The last axis of each array runs over the monomials."""

import numpy as np

from ...geometry.cutting import monomials


def raised(polynomials: np.ndarray, size: int) -> np.ndarray:
    """The same polynomials with `size` monomials, if they have fewer."""
    if (have := polynomials.shape[-1]) >= size:
        return polynomials
    longer = np.zeros((*polynomials.shape[:-1], size))
    longer[..., :have] = polynomials
    return longer


def stacked(parts: list[np.ndarray]) -> np.ndarray:
    """Those (members, ..., monomials) of any degrees, along a new second axis."""
    size = max(part.shape[-1] for part in parts)
    return np.stack([raised(part, size) for part in parts], axis=1)


def plus(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return raised(first, second.shape[-1]) + raised(second, first.shape[-1])


def times(first: np.ndarray, second: np.ndarray, dim: int) -> np.ndarray:
    if first.shape[-1] < second.shape[-1]:
        first, second = second, first
    if second.shape[-1] == 1:
        return first * second
    table = monomials.products(dim, *(monomials.degree_of(dim, factor.shape[-1]) for factor in (first, second)))
    product = np.zeros((*np.broadcast_shapes(first.shape[:-1], second.shape[:-1]), table.max() + 1))
    for places, factor in zip(table.T, np.moveaxis(second, -1, 0), strict=True):
        product[..., places] += first * factor[..., None]
    return product
