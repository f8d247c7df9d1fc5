"""Carving tetrahedra along the planes of the skin in them, into convex parts that are each of one material or of none.

A part is a list of vertices with three neighbours each, in the same turning sense. That makes clipping it short
(Powell and Abel, J. Comput. Phys. 297, 2015).
"""

import numpy as np
from numba import njit


def carve(cells: np.ndarray, skin: np.ndarray, start: np.ndarray, flatness: float) -> tuple[np.ndarray, ...]:
    """Carve each of the positively oriented `cells` (n, 4, 3) along the triangles `skin[start[i]:start[i + 1]]`.

    Triangles within `flatness` of one plane share it. Returns the parts' vertices, the part that each belongs to, and
    tetrahedra of those vertices.
    """
    room = 16 * len(cells) + 4 * len(skin)
    while True:
        vertices, part, tetrahedra = np.empty((room, 3)), np.empty(room, np.int64), np.empty((room, 4), np.int64)
        used, made = _carve(cells, skin, start, flatness, vertices, part, tetrahedra)
        if used >= 0:
            return vertices[:used], part[:used], tetrahedra[:made]
        room *= 4


@njit(cache=True)
def _carve(
    cells: np.ndarray,
    skin: np.ndarray,
    start: np.ndarray,
    flatness: float,
    vertices: np.ndarray,
    part: np.ndarray,
    tetrahedra: np.ndarray,
) -> tuple[int, int]:
    whole = np.array(((1, 3, 2), (2, 3, 0), (0, 3, 1), (1, 2, 0)))
    used = made = parts = 0
    for cell in range(len(cells)):
        waiting = [(cells[cell], whole, skin[start[cell] : start[cell + 1]])]
        while waiting:
            corners, neighbours, triangles = waiting.pop()
            if len(triangles):
                plane, kept = _next_plane(triangles, flatness)
                for _ in range(2):
                    half, links = _clipped(corners, neighbours, plane)
                    if len(half):
                        waiting.append((half, links, _behind(triangles, kept, plane, flatness)))
                    for i in range(4):
                        plane[i] = -plane[i]
                continue
            if max(used, made) + 2 * len(corners) > len(part):
                return -1, -1
            made = _fan(corners, neighbours, used, tetrahedra, made)
            for v in range(len(corners)):
                part[used + v] = parts
                for i in range(3):
                    vertices[used + v, i] = corners[v, i]
            used, parts = used + len(corners), parts + 1
    return used, made


@njit(cache=True)
def _height(plane: np.ndarray, point: np.ndarray) -> float:
    return plane[0] * point[0] + plane[1] * point[1] + plane[2] * point[2] + plane[3]


@njit(cache=True)
def _next_plane(triangles: np.ndarray, flatness: float) -> tuple[np.ndarray, np.ndarray]:
    """The plane of the largest triangle and of those that nearly lie in it, and which triangles do not."""
    spans, areas, largest = np.empty((len(triangles), 3)), np.empty(len(triangles)), 0
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        for i in range(3):
            spans[t, i] = (b[i - 2] - a[i - 2]) * (c[i - 1] - a[i - 1]) - (b[i - 1] - a[i - 1]) * (c[i - 2] - a[i - 2])
        areas[t] = (spans[t, 0] ** 2 + spans[t, 1] ** 2 + spans[t, 2] ** 2) ** 0.5 + 1e-300
        largest = t if areas[t] > areas[largest] else largest
    plane, kept = np.zeros(4), np.ones(len(triangles))
    if areas[largest] < 1e-20:
        plane[3] = -1
        return plane, np.zeros(len(triangles))
    for i in range(3):
        plane[i] = spans[largest, i] / areas[largest]
        plane[3] -= plane[i] * triangles[largest, 0, i]
    total = exact = lift = 0.0
    for t in range(len(triangles)):
        a, b, c = _height(plane, triangles[t, 0]), _height(plane, triangles[t, 1]), _height(plane, triangles[t, 2])
        facing = (plane[0] * spans[t, 0] + plane[1] * spans[t, 1] + plane[2] * spans[t, 2]) / areas[t]
        gap = max(abs(a), abs(b), abs(c))
        if t == largest or areas[t] < 1e-20 or gap < 1e-4 * flatness or (gap < flatness and facing > 0.7):
            kept[t], total, lift = 0, total + areas[t], lift + areas[t] * (a + b + c) / 3
            exact += areas[t] * (gap < 1e-2 * flatness)
    # On a curved face the plane moves to where it takes as much off the body as it adds.
    plane[3] -= lift / total * (exact < 0.9 * total)
    return plane, kept


@njit(cache=True)
def _clipped(corners: np.ndarray, neighbours: np.ndarray, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What lies of a part behind the plane."""
    old = len(corners)
    heights, number, kept = np.empty(old), np.empty(old, np.int64), 0
    for v in range(old):
        heights[v], number[v] = _height(plane, corners[v]), kept
        kept += heights[v] < 0
    points, links, count = np.empty((4 * kept, 3)), np.empty((4 * kept, 3), np.int64), kept
    for v in range(old):
        for k in range(3 if heights[v] < 0 else 0):
            other, points[number[v], k] = neighbours[v, k], corners[v, k]
            links[number[v], k] = number[other]
            if heights[other] >= 0:
                share = heights[v] / (heights[v] - heights[other])
                for i in range(3):
                    points[count, i] = corners[v, i] + share * (corners[other, i] - corners[v, i])
                links[number[v], k], links[count, 0] = count, number[v]
                count += 1
    # Each new vertex is joined to the next one, which is found by walking round the face that they share.
    for new in range(kept, count):
        last, here = new, links[new, 0]
        while here < kept:
            last, here = here, links[here, _turn(links, here, last)]
        links[new, 2], links[here, 1] = here, new
    return points[:count], links[:count]


@njit(cache=True)
def _turn(neighbours: np.ndarray, here: int, last: int) -> int:
    """Which neighbour comes next on a walk round a face."""
    return 1 if neighbours[here, 0] == last else 2 if neighbours[here, 1] == last else 0


@njit(cache=True)
def _behind(triangles: np.ndarray, kept: np.ndarray, plane: np.ndarray, flatness: float) -> np.ndarray:
    """What lies behind the plane of the triangles that are `kept`, apart from mere slivers along it."""
    found, ring, count = np.empty((2 * len(triangles), 3, 3)), np.empty((4, 3)), 0
    for t in range(len(triangles)):
        size, deepest = 0, 0.0
        for c in range(3 if kept[t] else 0):
            a, b = triangles[t, c - 1], triangles[t, c]
            this, that = _height(plane, a), _height(plane, b)
            deepest = min(deepest, that)
            if (this < 0) != (that < 0):
                for i in range(3):
                    ring[size, i] = a[i] + this / (this - that) * (b[i] - a[i])
                size += 1
            if that < 0:
                for i in range(3):
                    ring[size, i] = b[i]
                size += 1
        for k in range(size - 2 if deepest < -1e-3 * flatness else 0):
            for i in range(3):
                found[count, 0, i], found[count, 1, i], found[count, 2, i] = ring[0, i], ring[k + 1, i], ring[k + 2, i]
            count += 1
    return found[:count]


@njit(cache=True)
def _fan(corners: np.ndarray, neighbours: np.ndarray, offset: int, tetrahedra: np.ndarray, made: int) -> int:
    """Cone a part from its lowest vertex, over each face fanned from its own lowest, so that neighbours agree."""
    levels, apex = np.empty(len(corners)), 0
    for v in range(len(corners)):
        levels[v] = 0.48 * corners[v, 0] - 0.61 * corners[v, 1] + 0.63 * corners[v, 2] + 1e-15 * v
        apex = v if levels[v] < levels[apex] else apex
    for first in range(len(corners)):
        for k in range(3):
            last, here, count = first, neighbours[first, k], made
            while here != first and here != apex and first != apex and levels[here] > levels[first]:
                last, here = here, neighbours[here, _turn(neighbours, here, last)]
                if here != first:
                    tetrahedra[count, 0], tetrahedra[count, 1] = offset + apex, offset + first
                    tetrahedra[count, 2], tetrahedra[count, 3] = offset + here, offset + last
                    count += 1
            made = count if here == first else made
    return made
