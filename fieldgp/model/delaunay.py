"""Delaunay triangles and tetrahedra, by Bowyer and Watson's insertion of one point after another.

SciPy's Qhull takes minutes over the nodes of a finely meshed round face, and as long again to find points among them.
"""

import numpy as np
from numba import njit
from scipy.spatial import KDTree

REACH = 8.0
"""Points lie within this distance of the origin along each axis."""
_GRAIN = 2.0**-44
"""Coordinates are rounded to multiples of this, so that their differences are exact."""
_ENCLOSING = {
    2: [[-99, -98, 0], [97, -96, 0], [1, 95, 0]],
    3: [[-99, -98, -97], [96, 95, -94], [93, -92, 91], [-90, 89, 88]],
}
"""The corners of a simplex round all points, in the order that makes its `_weights` positive."""
_ROUND_OFF = 1e-14
"""A bound on the round-off of a determinant, relative to the product of its rows' lengths."""

Pair = tuple[float, float]  # a number of twice the precision, as the sum of a large part and a small
Vector = tuple[float, float, float]


class Delaunay:
    """Of `points` (n, 2 or 3) in general position. Corners n and above belong to a simplex round them all."""

    def __init__(self, points: np.ndarray):
        count, dim = points.shape
        self._points, self._tree = np.r_[_padded(points), _ENCLOSING[dim]], KDTree(points, balanced_tree=False)
        # Rounds of growing size keep the cavities small, and the tree's order within each keeps the walks short.
        rounds = np.random.default_rng(0).geometric(0.75, count)
        order = self._tree.indices[np.argsort(-rounds, kind="stable")]
        self.simplices, self._neighbours = _triangulate(self._points, order, dim + 1)
        self._touching = np.empty(len(self._points), dtype=np.int32)
        self._touching[self.simplices] = np.arange(len(self.simplices))[:, None]

    def find(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corners (m, dim + 1) of the simplex round each point, and the point's barycentric coordinates in it."""
        points = np.clip(points, -REACH, REACH)
        near = self._tree.query(points, eps=2)[1]
        starts = np.column_stack([self._touching[near], near])
        found, weights = _find(self._points, self.simplices, self._neighbours, starts, _padded(points))
        return self.simplices[found], weights / weights.sum(axis=1, keepdims=True)


def _padded(points: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.pad(np.round(points / _GRAIN) * _GRAIN, ((0, 0), (0, 3 - points.shape[1]))))


@njit(cache=True)
def _sum(a: Pair, b: Pair) -> Pair:
    large = a[0] + b[0]
    part = large - a[0]
    small = (a[0] - (large - part)) + (b[0] - part) + a[1] + b[1]
    total = large + small
    return total, small - (total - large)


@njit(cache=True)
def _times(a: Pair, b: float) -> Pair:
    """Dekker's product: halves of 26 bits multiply exactly."""
    x, y = a[0] * (2.0**27 + 1), b * (2.0**27 + 1)
    x, y = x - (x - a[0]), y - (y - b)
    large, x_rest, y_rest = a[0] * b, a[0] - x, b - y
    return large, (x * y - large) + x * y_rest + x_rest * y + x_rest * y_rest + a[1] * b


@njit(cache=True)
def _fine_determinant(a: Vector, b: Vector, c: Vector) -> Pair:
    total = 0.0, 0.0
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        total = _sum(total, _times(_sum(_times((b[j], 0.0), c[k]), _times((-b[k], 0.0), c[j])), a[i]))
    return total


@njit(cache=True)
def _determinant(a: Vector, b: Vector, c: Vector) -> float:
    return a[0] * (b[1] * c[2] - b[2] * c[1]) + a[1] * (b[2] * c[0] - b[0] * c[2]) + a[2] * (b[0] * c[1] - b[1] * c[0])


@njit(cache=True)
def _length(a: Vector) -> float:
    return abs(a[0]) + abs(a[1]) + abs(a[2])


@njit(cache=True)
def _weight(a: Vector, b: Vector, c: Vector) -> float:
    """A determinant with the right sign, or zero."""
    value, doubt = _determinant(a, b, c), _ROUND_OFF * _length(a) * _length(b) * _length(c)
    if abs(value) >= doubt:
        return value
    value = _fine_determinant(a, b, c)[0]
    return value if abs(value) > _ROUND_OFF * doubt else 0.0


@njit(cache=True, inline="always")
def _offsets(points: np.ndarray, simplices: np.ndarray, simplex: int, place: Vector) -> tuple[Vector, ...]:
    """From a place to the corners of a simplex. A triangle gets a fourth corner that stands over the place."""
    x, y, z = place
    i, j, k, last = simplices[simplex, 0], simplices[simplex, 1], simplices[simplex, 2], simplices[simplex, -1]
    return (
        (points[i, 0] - x, points[i, 1] - y, points[i, 2] - z),
        (points[j, 0] - x, points[j, 1] - y, points[j, 2] - z),
        (points[k, 0] - x, points[k, 1] - y, points[k, 2] - z),
        (0.0, 0.0, -1.0) if last == k else (points[last, 0] - x, points[last, 1] - y, points[last, 2] - z),
    )


@njit(cache=True)
def _weights(offsets: tuple[Vector, ...]) -> tuple[float, ...]:
    """The barycentric coordinates w of the place from which the `offsets` r are taken, times the simplex's size."""
    a, b, c, d = offsets
    return _weight(c, b, d), _weight(a, c, d), _weight(b, a, d), _weight(a, b, c)


@njit(cache=True)
def _in_sphere(offsets: tuple[Vector, ...], width: int) -> bool:
    """Whether the place lies within the sphere through the corners, which is where Σ w |r|² > 0."""
    a, b, c, d = offsets
    minors, total, lengths = ((c, b, d), (a, c, d), (b, a, d), (a, b, c)), 0.0, 0.0
    for i in range(width):
        r = offsets[i]
        total += _determinant(*minors[i]) * (r[0] * r[0] + r[1] * r[1] + r[2] * r[2])
        lengths += _length(r)
    if abs(total) > _ROUND_OFF * lengths * _length(a) * _length(b) * _length(c) * _length(d):
        return total > 0
    fine = 0.0, 0.0
    for i in range(width):
        weight = _fine_determinant(*minors[i])
        for r_k in offsets[i]:
            fine = _sum(fine, _times(_times(weight, r_k), r_k))
    return fine[0] > 0


@njit(cache=True)
def _walk(
    points: np.ndarray, simplices: np.ndarray, neighbours: np.ndarray, simplex: int, corner: int, place: Vector
) -> int:
    """The simplex that holds a place. Among Delaunay simplices, steps towards it never lead in a circle.

    They follow the straight line from a `corner` of the first, or else they would stray along the slivers of a tube.
    """
    start = points[corner, 0], points[corner, 1], points[corner, 2]
    for _ in range(len(simplices)):
        ahead = _weights(_offsets(points, simplices, simplex, place))
        if min(ahead[0], ahead[1], ahead[2], ahead[3]) >= 0:
            return simplex
        behind, side, soonest = _weights(_offsets(points, simplices, simplex, start)), 0, np.inf
        for i in range(simplices.shape[1]):
            if ahead[i] < 0 and behind[i] / -ahead[i] < soonest:
                side, soonest = i, behind[i] / -ahead[i]
        simplex = neighbours[simplex, side]
    raise ValueError("a table's points are too close together to be told apart; round their coordinates")


@njit(cache=True)
def _find(
    points: np.ndarray, simplices: np.ndarray, neighbours: np.ndarray, starts: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    found, weights = np.empty(len(places), np.int64), np.empty((len(places), simplices.shape[1]))
    for n in range(len(places)):
        place = places[n, 0], places[n, 1], places[n, 2]
        found[n] = _walk(points, simplices, neighbours, starts[n, 0], starts[n, 1], place)
        row = _weights(_offsets(points, simplices, found[n], place))
        for i in range(simplices.shape[1]):
            weights[n, i] = row[i]
    return found, weights


def _triangulate(points: np.ndarray, order: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The simplices (m, width), and for each the neighbours that lie opposite its corners, or -1."""
    simplices, neighbours = np.arange(len(order), len(points), dtype=np.int32)[None], np.full((1, width), -1, np.int32)
    while len(order):
        count, room = len(simplices), len(simplices) // 2 + 2 ** (width - 1) * len(order) + 64
        simplices, neighbours = (np.pad(each, ((0, room), (0, 0))) for each in (simplices, neighbours))
        done, used = _insert(points, order, simplices, neighbours, count)
        order, renumbered = order[done:], np.r_[np.cumsum(used) - 1, -1].astype(np.int32)
        simplices, neighbours = simplices[used], renumbered[neighbours[used]]
    return simplices, neighbours


@njit(cache=True)
def _insert(
    points: np.ndarray, order: np.ndarray, simplices: np.ndarray, neighbours: np.ndarray, count: int
) -> tuple[int, np.ndarray]:
    """Add points to the first `count` simplices until the rows run out. Returns how many, and which rows are in use.

    The simplices whose spheres hold the new point make a cavity, and each facet of its wall is joined to the point.
    """
    rows, width = simplices.shape
    used, free, spare, new = np.arange(rows) < count, np.arange(rows - 1, -1, -1), rows - count, count - 1
    cavity, wall = np.empty(rows, np.int64), np.empty((rows, 2), np.int32)
    corner = simplices[new, 0] + 0  # as 64 bits
    for done in range(len(order)):
        point = order[done]
        place = points[point, 0], points[point, 1], points[point, 2]
        cavity[0] = _walk(points, simplices, neighbours, new, corner, place)
        used[cavity[0]], size, visited, facets = False, 1, 0, 0
        while visited < size:
            old = cavity[visited]
            visited += 1
            for side in range(width):
                other = neighbours[old, side]
                if other >= 0 and not used[other]:
                    continue
                if other >= 0 and _in_sphere(_offsets(points, simplices, other, place), width):
                    used[other], cavity[size] = False, other
                    size += 1
                elif facets < spare:
                    wall[facets, 0], wall[facets, 1] = old, side
                    facets += 1
                else:
                    for n in range(size):
                        used[cavity[n]] = True
                    return done, used
        for n in range(facets):
            old, side, new = wall[n, 0], wall[n, 1], free[spare - 1 - n]
            outer = neighbours[old, side]
            for i in range(width):
                simplices[new, i] = simplices[old, i]
                if outer >= 0 and neighbours[outer, i] == old:
                    neighbours[outer, i] = new
            simplices[new, side], neighbours[new, side], neighbours[old, side], used[new] = point, outer, new, True
        for n in range(facets):
            old, side = wall[n, 0], wall[n, 1]
            for i in range(width):
                if i != side:
                    neighbours[neighbours[old, side], i] = _round_ridge(simplices, neighbours, used, old, side, i)
        spare -= facets
        for n in range(size):
            free[spare + n] = cavity[n]
        spare, corner = spare + size, point
    return len(order), used


@njit(cache=True)
def _round_ridge(
    simplices: np.ndarray, neighbours: np.ndarray, used: np.ndarray, simplex: int, kept: int, side: int
) -> int:
    """Turn through the cavity, about a simplex's corners but for `kept` and `side`, to the new simplex on its wall."""
    while True:
        other, corner = neighbours[simplex, side], simplices[simplex, kept]
        if used[other]:
            return other
        for i in range(simplices.shape[1]):
            if simplices[other, i] == corner:
                side = i
            elif neighbours[other, i] == simplex:
                kept = i
        simplex = other
