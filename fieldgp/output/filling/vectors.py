"""Vectors as tuples, which compiled loops keep in registers."""

import numpy as np
from numba.extending import register_jitable

Vector = tuple[float, float, float]


@register_jitable
def at(rows: np.ndarray, row: int) -> Vector:
    return rows[row, 0], rows[row, 1], rows[row, 2]


@register_jitable
def put(rows: np.ndarray, row: int, a: Vector) -> None:
    rows[row, 0], rows[row, 1], rows[row, 2] = a


@register_jitable
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@register_jitable
def along(a: Vector, share: float, b: Vector) -> Vector:
    """a + share · b"""
    return a[0] + share * b[0], a[1] + share * b[1], a[2] + share * b[2]


@register_jitable
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@register_jitable
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@register_jitable
def norm(a: Vector) -> float:
    return np.sqrt(dot(a, a))


@register_jitable(error_model="numpy")
def unit(a: Vector) -> Vector:
    """Zero stays zero."""
    scale = 1 / (norm(a) + 1e-300)
    return scale * a[0], scale * a[1], scale * a[2]


@register_jitable(error_model="numpy")
def off_line(a: Vector, direction: Vector) -> float:
    """The distance of `a` from the line through the origin along `direction`."""
    return norm(cross(a, direction)) / (norm(direction) + 1e-300)
