"""Splitting tetrahedra until their faces cover given triangles (Weatherill and Hassan, IJNME 37, 1994).

Every new point lies within an edge or a face, and all cells round that are divided. So whatever rounding does to the
choice of a split, the cells still fill space and share whole faces.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable

from .complexes import Complex, add_copy, has_room, remove, split, star
from .vectors import Vector, along, at, cross, dot, minus, norm, off_line, unit

_LONGEST_WALK = 2000
_SWERVE = 1e-3
"""A step turns aside to an edge by at most this angle, or it could circle on the spot."""
_RESERVE = 20_000
_THINNINGS = 4
_FLATTEST = 1e-12


def recover(
    points: np.ndarray, cells: np.ndarray, triangles: np.ndarray, snap: float, room: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The points and positive cells after splitting, and whether making `room` cells was enough to finish. What comes
    within `snap` of a triangle counts as lying on it."""
    mesh = Complex.of(points, cells, room + _RESERVE)
    _recover(mesh, triangles, snap)
    return *mesh.arrays()[:2], has_room(mesh, _RESERVE)


@njit(cache=True, error_model="numpy")
def _recover(mesh: Complex, triangles: np.ndarray, snap: float) -> None:
    """First the edges of all missing triangles are made, and then the edges that pierce them are split. After each,
    the new points are removed where they can be, or the next would meet ever more faces."""
    found, around = np.empty(len(mesh.parent), np.int64), np.empty(len(mesh.parent), np.int64)
    queue, visitor = np.empty(len(mesh.points), np.int64), np.zeros(len(mesh.points), np.int64)
    homes, given = np.empty((len(mesh.points), 3), np.int64), mesh.counts[0]
    missing = np.empty(len(triangles), np.bool_)
    for f in range(len(triangles)):
        missing[f] = star(mesh, triangles[f, 0], triangles[f, 1], triangles[f, 2], found) == 0
    for f in range(len(triangles)):
        for j in range(3 if missing[f] and has_room(mesh, _RESERVE) else 0):
            start, end = min(triangles[f, j - 1], triangles[f, j]), max(triangles[f, j - 1], triangles[f, j])
            here, first = start, mesh.counts[0]
            for _ in range(_LONGEST_WALK):
                if here < 0 or star(mesh, here, end, end, found):
                    break
                here = _step(mesh, here, end, snap, found)
            for v in range(first, mesh.counts[0]):
                homes[v, 0], homes[v, 1], homes[v, 2] = start, end, end
            _thin(mesh, homes, first, snap, found)
    for f in range(len(triangles)):
        if missing[f] and has_room(mesh, _RESERVE):
            first = mesh.counts[0]
            _cover(mesh, triangles, f, snap, queue, visitor, around, found)
            for v in range(first, mesh.counts[0]):
                homes[v, 0], homes[v, 1], homes[v, 2] = triangles[f, 0], triangles[f, 1], triangles[f, 2]
            _thin(mesh, homes, first, snap, found)
    if has_room(mesh, _RESERVE):
        _thin(mesh, homes, given, snap, found)


@register_jitable(error_model="numpy")
def _others(mesh: Complex, s: int, v: int) -> tuple[int, int, int]:
    """The corners that follow `v` in a positive order. Swapping two pairs brings any corner to the front."""
    j = 0
    while mesh.simplices[s, j] != v:
        j += 1
    return mesh.simplices[s, j ^ 1], mesh.simplices[s, j ^ 2], mesh.simplices[s, j ^ 3]


@register_jitable(error_model="numpy")
def _thin(mesh: Complex, homes: np.ndarray, first: int, snap: float, found: np.ndarray) -> None:
    """Merge the points from `first` on into neighbours on their `homes`: the edge or triangle that each was made on."""
    for _ in range(_THINNINGS):
        before = mesh.counts[1]
        for v in range(first, mesh.counts[0]):
            count = star(mesh, v, v, v, found)
            a, b, c = at(mesh.points, homes[v, 0]), at(mesh.points, homes[v, 1]), at(mesh.points, homes[v, 2])
            normal, best, tried = unit(cross(minus(b, a), minus(c, a))), -1, -1
            clearance = min(max(_least_height(mesh, found, count, v, v, 0.0) / 4, _FLATTEST), snap)
            for i in range(count):
                for u in _others(mesh, found[i], v):
                    there = at(mesh.points, u)
                    if u in (tried, best):
                        continue
                    if homes[v, 1] == homes[v, 2]:
                        at_home = off_line(minus(there, a), minus(b, a)) < snap
                    else:
                        at_home = abs(dot(minus(there, a), normal)) < snap and _beyond(a, b, c, normal, there) < snap
                    if at_home:
                        tried, least = u, _least_height(mesh, found, count, v, u, clearance)
                        if least > clearance:
                            best, clearance = u, least
            for i in range(count if best >= 0 and has_room(mesh, count) else 0):
                x, y, z = _others(mesh, found[i], v)
                if best != x and best != y and best != z:
                    add_copy(mesh, found[i], v, best)
                remove(mesh, found[i])
        if mesh.counts[1] == before:
            break


@register_jitable(error_model="numpy")
def _least_height(mesh: Complex, cells: np.ndarray, count: int, v: int, u: int, enough: float) -> float:
    """That of `u` over the faces opposite `v`, but for those that have it; or the first that is not `enough`."""
    least, there = np.inf, at(mesh.points, u)
    for i in range(count):
        x, y, z = _others(mesh, cells[i], v)
        if u != x and u != y and u != z:
            origin = at(mesh.points, x)
            span = cross(minus(at(mesh.points, y), origin), minus(at(mesh.points, z), origin))
            least = min(least, dot(unit(span), minus(origin, there)))
            if least <= enough:
                break
    return least


@register_jitable(error_model="numpy")
def _step(mesh: Complex, here: int, end: int, snap: float, found: np.ndarray) -> int:
    """The next point on the way from `here` to `end`, made where the way leaves the cells round `here`; or -1."""
    origin = at(mesh.points, here)
    way = minus(at(mesh.points, end), origin)
    best, face, shares, passed, miss = -np.inf, (0, 0, 0), (0.0, 0.0, 0.0), -1, snap
    for i in range(star(mesh, here, here, here, found)):
        a, b, c = _others(mesh, found[i], here)
        for v in (a, b, c):
            spoke = minus(at(mesh.points, v), origin)
            distance = off_line(spoke, way)
            if distance < miss and 0 < dot(spoke, way) < dot(way, way):
                passed, miss = v, distance
        p, q = minus(at(mesh.points, a), origin), minus(at(mesh.points, b), origin)
        r = minus(at(mesh.points, c), origin)
        x, y, z = dot(way, cross(q, r)), dot(way, cross(r, p)), dot(way, cross(p, q))
        inside = min(x, y, z) / (abs(x) + abs(y) + abs(z))
        if inside > best:
            best, face, shares = inside, (a, b, c), (max(x, 0.0), max(y, 0.0), max(z, 0.0))
    total = shares[0] + shares[1] + shares[2]
    if passed >= 0 or total <= 0:
        return passed
    place = (0.0, 0.0, 0.0)
    for j in range(3):
        place = along(place, shares[j] / total, at(mesh.points, face[j]))
    if not 0 < dot(minus(place, origin), way) < dot(way, way):
        return -1
    (a, b, c), foot, miss = face, place, min(snap, _SWERVE * norm(minus(place, origin)))
    for j in range(3):
        start = at(mesh.points, face[j - 1])
        edge = minus(at(mesh.points, face[j]), start)
        share = dot(minus(place, start), edge) / dot(edge, edge)
        distance = off_line(minus(place, start), edge)
        if distance < miss and 0 < share < 1:
            a, b, c, foot, miss = face[j - 1], face[j], face[j], along(start, share, edge), distance
    return split(mesh, a, b, c, foot, found)


@register_jitable(error_model="numpy")
def _beyond(a: Vector, b: Vector, c: Vector, normal: Vector, place: Vector) -> float:
    """How far a point of a triangle's plane lies beyond the furthest of its sides."""
    furthest = -np.inf
    for start, end in ((a, b), (b, c), (c, a)):
        furthest = max(furthest, dot(minus(place, start), unit(cross(minus(end, start), normal))))
    return furthest


@register_jitable(error_model="numpy")
def _cover(
    mesh: Complex,
    triangles: np.ndarray,
    f: int,
    snap: float,
    queue: np.ndarray,
    visitor: np.ndarray,
    around: np.ndarray,
    found: np.ndarray,
) -> None:
    """Spread over the points that lie on triangle `f`, and split each edge of their cells that passes through it."""
    a, b, c = at(mesh.points, triangles[f, 0]), at(mesh.points, triangles[f, 1]), at(mesh.points, triangles[f, 2])
    span = cross(minus(b, a), minus(c, a))
    if norm(span) <= snap * max(norm(minus(b, a)), norm(minus(c, a))):
        return
    normal, waiting = unit(span), 3
    for j in range(3):
        queue[j], visitor[triangles[f, j]] = triangles[f, j], f + 1
    while waiting:
        waiting -= 1
        here, again = queue[waiting], False
        for i in range(star(mesh, here, here, here, around)):
            for j in range(4):
                v = mesh.simplices[around[i], j]
                top = at(mesh.points, v)
                above = dot(minus(top, a), normal)
                if visitor[v] != f + 1 and abs(above) <= 2 * snap and _beyond(a, b, c, normal, top) < 2 * snap:
                    queue[waiting], visitor[v], waiting = v, f + 1, waiting + 1
                for k in range(4 if above > snap else 0):
                    u = mesh.simplices[around[i], k]
                    below = dot(minus(a, at(mesh.points, u)), normal)
                    if below > snap and mesh.parent[around[i]] >= 0:
                        place = along(top, above / (above + below), minus(at(mesh.points, u), top))
                        if _beyond(a, b, c, normal, place) < 0:
                            again = split(mesh, v, u, u, place, found) >= 0
        if again:
            queue[waiting], waiting = here, waiting + 1
