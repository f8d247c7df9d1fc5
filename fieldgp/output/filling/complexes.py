"""Triangles or tetrahedra that compiled loops can edit. Any number of triangles may meet at an edge."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable

from .vectors import Vector, put


class Complex(NamedTuple):
    """An edit never changes a simplex: it removes it, and appends others. So a loop over the rows is a work queue.

    The first `counts[0]` of `points` and `counts[1]` of `simplices` are in use, and the rest is room. Simplex s comes
    from the given simplex `parent[s]`, or is removed if that is -1. Corner j of simplex s has the number 4 s + j. The
    corners at point v, `degree[v]` of which are not removed, form the list first[v], following[first[v]], ..., -1.
    """

    points: np.ndarray
    simplices: np.ndarray
    parent: np.ndarray
    first: np.ndarray
    following: np.ndarray
    degree: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, simplices: np.ndarray, room: int) -> "Complex":
        """With `room` for so many more simplices. It takes no memory until it is used."""
        most_points, most = len(points) + room // 2 + 1, len(simplices) + room
        made = cls(
            np.empty((most_points, 3)),
            np.empty((most, simplices.shape[1]), np.int64),
            np.empty(most, np.int64),
            np.empty(most_points, np.int64),
            np.empty(4 * most, np.int64),
            np.empty(most_points, np.int64),
            np.array([len(points), 0]),
        )
        made.points[: len(points)], made.simplices[: len(simplices)] = points, simplices
        made.first[: len(points)], made.degree[: len(points)] = -1, 0
        _enter_all(made, len(simplices))
        return made

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points, the simplices that are not removed, and the rows that those have."""
        rows = np.flatnonzero(self.parent[: self.counts[1]] >= 0)
        return self.points[: self.counts[0]], self.simplices.take(rows, 0), rows


@njit(cache=True)
def _enter_all(mesh: Complex, count: int) -> None:
    for s in range(count):
        _enter(mesh, s)


@register_jitable
def _enter(mesh: Complex, parent: int) -> None:
    s = mesh.counts[1]
    for j in range(mesh.simplices.shape[1]):
        v = mesh.simplices[s, j]
        mesh.following[4 * s + j], mesh.first[v] = mesh.first[v], 4 * s + j
        mesh.degree[v] += 1
    mesh.parent[s], mesh.counts[1] = parent, s + 1


@register_jitable
def has_room(mesh: Complex, simplices: int) -> bool:
    return mesh.counts[1] + simplices <= len(mesh.parent)


@register_jitable
def add_point(mesh: Complex, place: Vector) -> int:
    v = mesh.counts[0]
    put(mesh.points, v, place)
    mesh.first[v], mesh.degree[v], mesh.counts[0] = -1, 0, v + 1
    return v


@register_jitable
def add_copy(mesh: Complex, s: int, old: int, new: int) -> int:
    """Append simplex `s` with the point `new` in place of `old`, and return its row."""
    row = mesh.counts[1]
    for j in range(mesh.simplices.shape[1]):
        mesh.simplices[row, j] = new if mesh.simplices[s, j] == old else mesh.simplices[s, j]
    _enter(mesh, mesh.parent[s])
    return row


@register_jitable
def remove(mesh: Complex, s: int) -> None:
    mesh.parent[s] = -1
    for j in range(mesh.simplices.shape[1]):
        mesh.degree[mesh.simplices[s, j]] -= 1


@register_jitable
def star(mesh: Complex, a: int, b: int, c: int, found: np.ndarray) -> int:
    """Put the simplices that have all three points, which need not differ, into `found`, and return their count."""
    if mesh.degree[b] < mesh.degree[a]:
        a, b = b, a
    count, last, corner = 0, -1, mesh.first[a]
    while corner >= 0:
        s, after = corner >> 2, mesh.following[corner]
        if mesh.parent[s] >= 0:
            has_b = has_c = False
            for j in range(mesh.simplices.shape[1]):
                has_b |= mesh.simplices[s, j] == b
                has_c |= mesh.simplices[s, j] == c
            found[count], last = s, corner
            count += has_b & has_c
        elif last < 0:
            mesh.first[a] = after
        else:
            mesh.following[last] = after
        corner = after
    return count


@register_jitable
def split(mesh: Complex, a: int, b: int, c: int, place: Vector, found: np.ndarray) -> int:
    """Put a point at `place` in the triangle a, b, c, or if c is b, in the edge. Every simplex that has it is divided,
    so all still share whole faces. Returns the point, or -1 if there is no room."""
    count = star(mesh, a, b, c, found)
    if not has_room(mesh, 3 * count + 1):
        return -1
    new = add_point(mesh, place)
    for i in range(count):
        add_copy(mesh, found[i], a, new)
        add_copy(mesh, found[i], b, new)
        if c != b:
            add_copy(mesh, found[i], c, new)
        remove(mesh, found[i])
    return new


@register_jitable
def third(mesh: Complex, s: int, a: int, b: int) -> int:
    """The corner of a triangle that is neither `a` nor `b`."""
    return mesh.simplices[s, 0] + mesh.simplices[s, 1] + mesh.simplices[s, 2] - a - b
