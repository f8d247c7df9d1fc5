"""What a plane leaves of tetrahedra."""

import numpy as np
from numba import njit

from .complexes import Complex, split
from .vectors import along, at, dot, minus


def behind(points: np.ndarray, cells: np.ndarray, normal: np.ndarray, snap: float) -> tuple[np.ndarray, ...]:
    """Points, the tetrahedra where x · normal < 0, and the cell that each is part of."""
    mesh = Complex.of(points, cells, 16 * len(cells) + 1000)
    _cut(mesh, (float(normal[0]), float(normal[1]), float(normal[2])), snap)
    points, cells, rows = mesh.arrays()
    kept = (points @ normal)[cells].max(axis=1) <= snap
    return points, cells[kept], mesh.parent[rows[kept]]


@njit(cache=True, error_model="numpy")
def _cut(mesh: Complex, normal: tuple[float, float, float], snap: float) -> None:
    """Split each edge that crosses the plane."""
    found, s = np.empty(len(mesh.parent), np.int64), 0
    while s < mesh.counts[1]:
        for pair in range(16):
            a, b = mesh.simplices[s, pair >> 2], mesh.simplices[s, pair & 3]
            top, bottom = at(mesh.points, a), at(mesh.points, b)
            above, below = dot(top, normal), -dot(bottom, normal)
            if above > snap and below > snap and mesh.parent[s] >= 0:
                split(mesh, a, b, b, along(top, above / (above + below), minus(bottom, top)), found)
        s += 1
