"""Index work on simplices: welding, adjacency and connected pieces."""

from itertools import combinations
from math import factorial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

# A rotation that lines up with nothing that people draw: seen along its last axis, no face is edge-on.
OBLIQUE = np.linalg.qr(np.array([[0.83, 0.29, -0.41], [-0.37, 0.91, -0.23], [0.31, 0.43, 0.87]]))[0]
OBLIQUE *= np.sign(np.linalg.det(OBLIQUE))


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of the first of each distinct row, in sorted order, and each row's place in that list."""
    if rows.dtype.kind == "i" and rows.size and (span := int(np.ptp(rows)) + 1) ** rows.shape[1] < 1 << 62:
        rows = ((rows - rows.min()) @ span ** np.arange(rows.shape[1])[::-1])[:, None]  # One key sorts faster.
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    inverse = np.empty(len(rows), dtype=np.int64)
    inverse[order] = np.cumsum(new) - 1
    return order[new], inverse


def find_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Where each of `rows` is in `table`, whatever the order of its entries; -1 if nowhere."""
    first, inverse = unique_rows(np.sort(np.concatenate([table, rows]), axis=1))
    found = first[inverse[len(table) :]]
    return np.where(found < len(table), found, -1)


def spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair (i, j) with j < counts[i]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def groups(labels: np.ndarray) -> list[np.ndarray]:
    """The indices that carry each distinct label, by increasing label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A label for each of `count` items, shared by those that a chain of links (first[i], second[i]) joins."""
    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def extent(points: np.ndarray) -> float:
    """The diagonal of the points' bounding box."""
    return float(np.linalg.norm([np.ptp(column) for column in points.T]))


def resolution(points: np.ndarray, share: float) -> float:
    """A share of the points' extent, but no less than what rounding leaves of it at their distance from the origin."""
    return max(share * extent(points), 16 * float(np.spacing(np.abs(points).max())))


def nearest(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The nearest among ascending `values` to each of those `wanted`."""
    return values[np.searchsorted((values[1:] + values[:-1]) / 2, wanted)]


def weld(points: np.ndarray, tolerance: float) -> np.ndarray:
    """For each point, the lowest index among the points that it is merged with."""
    first, inverse = unique_rows(points + 0.0)
    pairs = KDTree(points[first]).query_pairs(tolerance, output_type="ndarray")
    cluster = components(len(first), pairs[:, 0], pairs[:, 1])
    lowest = np.full(len(first), len(points))
    np.minimum.at(lowest, cluster, first)
    return lowest[cluster][inverse]


def compact(points: np.ndarray, simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the points that no simplex uses."""
    used = np.zeros(len(points), dtype=bool)
    used[simplices] = True
    return points[used], (np.cumsum(used) - 1)[simplices]


def distinct(simplices: np.ndarray) -> np.ndarray:
    """Which simplices repeat no vertex."""
    sound = np.ones(len(simplices), dtype=bool)
    for a, b in combinations(simplices.T, 2):
        sound &= a != b
    return sound


_SIDES = {2: [[0], [1]], 3: [[0, 1], [1, 2], [2, 0]], 4: [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]}


def sides(simplices: np.ndarray) -> np.ndarray:
    """The oriented sides of simplices with k corners. Row r belongs to simplex r // k."""
    k = simplices.shape[1]
    return simplices[:, _SIDES[k]].reshape(-1, k - 1)


def side_ids(simplices: np.ndarray) -> np.ndarray:
    """A number for each row of `sides`, equal where simplices share a side."""
    return unique_rows(np.sort(sides(simplices), axis=1))[1]


def twins(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two rows of each id that occurs exactly twice."""
    rows = np.flatnonzero(np.bincount(ids)[ids] == 2)
    rows = rows[np.argsort(ids[rows], kind="stable")]
    return rows[::2], rows[1::2]


def neighbours(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of simplices that share a side with each other and with no third."""
    k = simplices.shape[1]
    if k == 1:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    first, second = twins(side_ids(simplices))
    return first // k, second // k


def pieces(simplices: np.ndarray) -> np.ndarray:
    """A label for each simplex, shared across neighbours."""
    return components(len(simplices), *neighbours(simplices))


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """Normal times measure of segments in 2D (to their right) or of triangles in 3D (right-handed)."""
    edge = corners[:, 1] - corners[:, 0]
    if corners.shape[2] == 2:
        return np.column_stack([edge[:, 1], -edge[:, 0]])
    return cross(edge, corners[:, 2] - corners[:, 0]) / 2


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """As `numpy.cross`, which spends longer on its arguments than on a few hundred vectors."""
    found = np.empty(np.broadcast(a, b).shape, np.result_type(a, b))
    for x, y, z in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.subtract(a[..., y] * b[..., z], a[..., z] * b[..., y], out=found[..., x])
    return found


def volumes(corners: np.ndarray) -> np.ndarray:
    """Signed measures of full-dimensional simplices."""
    return determinants(corners[:, 1:] - corners[:, :1]) / factorial(corners.shape[2])


def determinants(rows: np.ndarray) -> np.ndarray:
    """Cofactors are several times faster than LAPACK on so many small matrices."""
    return dots(rows[:, 0], np.cross(rows[:, 1], rows[:, 2])) if rows.shape[1] == 3 else np.linalg.det(rows)


def barycentric_gradients(corners: np.ndarray) -> np.ndarray:
    """For cells (n, dim + 1, dim): the gradient of each corner's barycentric coordinate, in the same shape."""
    spokes = corners[:, 1:] - corners[:, :1]
    if spokes.shape[1] == 3:
        later = np.cross(spokes[:, [1, 2, 0]], spokes[:, [2, 0, 1]])
        later /= dots(later[:, 0], spokes[:, 0])[:, None, None]
    else:
        later = np.linalg.inv(spokes).transpose(0, 2, 1)
    return np.concatenate([-later.sum(axis=1, keepdims=True), later], axis=1)


def subsets(corners: int, size: int) -> np.ndarray:
    """The edges (size 2), triangles (size 3) and so on of a simplex, as ascending rows of corner numbers."""
    return np.array(list(combinations(range(corners), size)), dtype=np.int64).reshape(-1, size)


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def unit(vectors: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, 1)


def flipped(facets: np.ndarray, which: np.ndarray) -> np.ndarray:
    return np.where(which[:, None], facets[:, ::-1], facets)


def frame(axis: np.ndarray) -> np.ndarray:
    """Rows u, v, axis of a right-handed orthonormal frame; for the z axis, x, y and z."""
    u = np.eye(3)[np.argmin(np.abs(axis))]
    u = unit(u - (u @ axis) * axis)
    return np.array([u, np.cross(axis, u), axis])
