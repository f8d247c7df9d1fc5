"""Weighted Delaunay tetrahedra, by inserting one point after another (Bowyer and Watson).

CAD puts many points on one circle or plane. Qhull then gives flat cells, and takes several times as long. Here random
weights break the ties, and no cell is ever made whose volume is not surely positive.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable

from .vectors import at, cross, dot, minus, norm

_GUARDS = 40.0 * np.array([[1.1, 1.0, 0.9], [-1.0, 0.9, -1.1], [0.9, -1.1, -1.0], [-1.1, -0.9, 1.0]])
_FACES = np.array([[1, 3, 2], [0, 2, 3], [0, 3, 1], [0, 1, 2]])
"""The face opposite each corner, turning anticlockwise as that corner sees it."""
_ROUNDING = 1e-14
_LARGEST_CAVITY = 1 << 16


def delaunay(points: np.ndarray, weights: np.ndarray, snap: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For points within the unit ball: these in a new order with four far guards, positive tetrahedra, and each given
    point's new number. That is another's if it is within `snap` of it, or if rounding leaves it no room."""
    order, room, count = _order(points), 3 * len(points) + 1000, -1
    places, weights = np.r_[points[order], _GUARDS], np.r_[weights[order], np.zeros(4)]
    while count < 0:
        room *= 4
        (corners, beyond), number = np.empty((2, room, 4), np.int64), np.arange(len(points))
        count = _insert_all(places, weights, snap, corners, beyond, number)
    return places, corners[:count][corners[:count, 0] >= 0], number[np.argsort(order)]


def _order(points: np.ndarray) -> np.ndarray:
    """Random rounds of growing size, each along a Z curve: cavities are then small, and walks short."""
    boxes, code = ((points + 1) * 512).astype(np.int64), np.zeros(len(points), np.int64)
    for bit in range(10):
        code |= ((boxes >> bit & 1) @ [1, 2, 4]) << 3 * bit
    rounds = np.random.default_rng(0).geometric(0.75, len(points))
    return np.argsort(code - (rounds << 30), kind="stable")


@register_jitable(error_model="numpy")
def _height(points: np.ndarray, corners: np.ndarray, cell: int, face: int, p: int) -> float:
    """Six times the volume of a cell with point `p` in place of the corner opposite `face`; zero if that may be so."""
    here = at(points, p)
    a = minus(at(points, corners[cell, _FACES[face, 0]]), here)
    b = minus(at(points, corners[cell, _FACES[face, 1]]), here)
    c = minus(at(points, corners[cell, _FACES[face, 2]]), here)
    volume = dot(cross(b, a), c)
    return volume if volume * volume > _ROUNDING**2 * dot(a, a) * dot(b, b) * dot(c, c) else 0.0


@register_jitable(error_model="numpy")
def _in_sphere(points: np.ndarray, weights: np.ndarray, corners: np.ndarray, cell: int, p: int) -> bool:
    here, own = at(points, p), weights[p]
    i, j, k, m = corners[cell, 0], corners[cell, 1], corners[cell, 2], corners[cell, 3]
    a, b = minus(at(points, i), here), minus(at(points, j), here)
    c, d = minus(at(points, k), here), minus(at(points, m), here)
    near, far = cross(a, b), cross(c, d)
    power = (dot(a, a) - weights[i] + own) * dot(b, far) - (dot(b, b) - weights[j] + own) * dot(a, far)
    return power + (dot(c, c) - weights[k] + own) * dot(d, near) - (dot(d, d) - weights[m] + own) * dot(c, near) > 0


@register_jitable(error_model="numpy")
def _locate(points: np.ndarray, corners: np.ndarray, beyond: np.ndarray, cell: int, p: int, most: int) -> int:
    for step in range(most):
        for k in range(4):
            face = (k + step + step // 5) & 3  # A changing order keeps the walk from going in circles.
            if _height(points, corners, cell, face, p) < 0:
                cell = beyond[cell, face] >> 2
                break
        else:
            break
    return cell


@njit(cache=True, error_model="numpy")
def _insert_all(
    points: np.ndarray, weights: np.ndarray, snap: float, corners: np.ndarray, beyond: np.ndarray, number: np.ndarray
) -> int:
    """`beyond[cell, face]` is the same face from the other side, as 4 cell + face. Returns the count of rows, of which
    those that start with -1 are unused; or -1 if there is no room."""
    visit, seen = np.zeros(len(corners), np.int64), np.zeros(len(points), np.int64)
    cavity, free = np.empty(_LARGEST_CAVITY + 4, np.int64), np.empty(len(corners), np.int64)
    walls = np.empty(4 * _LARGEST_CAVITY + 16, np.int64)
    first_edge, edges = np.full(len(points), -1, np.int64), np.empty((3 * len(walls), 3), np.int64)
    for j in range(4):
        corners[0, j], beyond[0, j] = len(number) + j, -1
    used, spare, cell, stamp = 1, 0, 0, 0
    for p in range(len(number)):
        cell = _locate(points, corners, beyond, cell, p, used)
        nearest, gap, size, count = p, np.inf, 0, 0
        for attempt in range(2):
            # The cavity is the cells whose spheres hold the point, and any that hide a wall of it from the point.
            # Should that swallow a point, the second attempt takes only those that hide a wall.
            stamp += 1
            cavity[0], visit[cell], size, done, count, touched = cell, stamp, 1, 0, 0, 0
            while done < size <= _LARGEST_CAVITY:
                here, done = cavity[done], done + 1
                for face in range(4):
                    v, there = corners[here, face], beyond[here, face] >> 2
                    if seen[v] != stamp:
                        seen[v], touched = stamp, touched + 1
                        distance = norm(minus(at(points, v), at(points, p)))
                        if distance < gap:
                            nearest, gap = v, distance
                    if there >= 0 and visit[there] == stamp:
                        continue
                    if there >= 0 and (
                        (attempt == 0 and _in_sphere(points, weights, corners, there, p))
                        or _height(points, corners, here, face, p) <= 0
                    ):
                        cavity[size], visit[there], size = there, stamp, size + 1
                    else:
                        walls[count], count = 4 * here + face, count + 1
            kept = 0
            for i in range(count):
                there = beyond[walls[i] >> 2, walls[i] & 3] >> 2
                if there < 0 or visit[there] != stamp:
                    walls[kept], kept = walls[i], kept + 1
            count = kept if done == size and kept == 2 * touched - 4 else 0  # Euler's formula for a sphere
            if count:
                break
        if not count or gap < snap:
            number[p] = nearest
            continue
        if used + count > len(corners):
            return -1
        listed = 0
        for i in range(count):
            old, face = walls[i] >> 2, walls[i] & 3
            if spare:
                cell, spare = free[spare - 1], spare - 1
            else:
                cell, used = used, used + 1
            for j in range(3):
                corners[cell, j] = corners[old, _FACES[face, j]]
            corners[cell, 3], beyond[cell, 3] = p, beyond[old, face]
            if beyond[cell, 3] >= 0:
                beyond[beyond[cell, 3] >> 2, beyond[cell, 3] & 3] = 4 * cell + 3
            # Two new cells meet over each edge of the walls. The first lists it at its lower end, for the second.
            for j in range(3):
                a, b = corners[cell, (j + 1) % 3], corners[cell, (j + 2) % 3]
                low, high = min(a, b), max(a, b)
                if seen[low] == stamp:
                    seen[low], first_edge[low] = 0, -1
                edge = first_edge[low]
                while edge >= 0 and edges[edge, 0] != high:
                    edge = edges[edge, 2]
                if edge >= 0:
                    beyond[cell, j], beyond[edges[edge, 1] >> 2, edges[edge, 1] & 3] = edges[edge, 1], 4 * cell + j
                else:
                    edges[listed, 0], edges[listed, 1], edges[listed, 2] = high, 4 * cell + j, first_edge[low]
                    first_edge[low], listed = listed, listed + 1
        for i in range(size):
            corners[cavity[i], 0], free[spare], spare = -1, cavity[i], spare + 1
    return used
