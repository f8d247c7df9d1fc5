"""Which triangles of two sets come near each other."""

import numpy as np
from numba import njit

from .topology import area_vectors, cross, unit


def near_pairs(a: np.ndarray, b: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (i, j) of triangles, given by their corners. All that come within `reach` are among them, and few more."""
    own, theirs = _within_box(a, b, reach), _within_box(b, a, reach)
    if not (len(own) and len(theirs)):
        return own[:0], own[:0]
    origin = a[own[0], 0]
    theirs = theirs[_along_curve(b[theirs].mean(axis=1))]
    a, b = a[own] - origin, b[theirs] - origin
    # Node n of the tree holds the nodes 2n and 2n + 1. Its box is kept as the lower corner and the negated upper one.
    leaves = 1 << (len(b) - 1).bit_length()
    boxes = np.full((2 * leaves, 6), np.inf)
    boxes[leaves : leaves + len(b)] = np.hstack([b.min(axis=1), -b.max(axis=1)]) - reach
    for first in leaves >> np.arange(1, leaves.bit_length()):
        boxes[first : 2 * first] = boxes[2 * first : 4 * first].reshape(-1, 2, 6).min(axis=1)
    wanted = np.hstack([a.max(axis=1), -a.min(axis=1)])
    room = 8 * (len(a) + len(b))
    while (count := _search(a, _axes(a), b, _axes(b), wanted, boxes, reach, pairs := np.empty((room, 2), "i8"))) < 0:
        room *= 8
    return own[pairs[:count, 0]], theirs[pairs[:count, 1]]


def _within_box(a: np.ndarray, b: np.ndarray, reach: float) -> np.ndarray:
    corners, others = a.transpose(1, 0, 2), b.reshape(-1, 3).T
    low, high = np.array([(x.min(initial=np.inf), x.max(initial=-np.inf)) for x in others]).T
    return np.flatnonzero(((corners <= high + reach).any(axis=0) & (corners >= low - reach).any(axis=0)).all(axis=1))


def _along_curve(points: np.ndarray) -> np.ndarray:
    """Morton's order, in which points that follow each other are mostly close."""
    steps = ((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1) * 4095).astype(np.int64)
    return np.argsort(sum((steps >> bit & 1) @ [1, 2, 4] << 3 * bit for bit in range(12)))


def _axes(corners: np.ndarray) -> np.ndarray:
    """The normal of each triangle, and those of its sides within its plane."""
    normals = unit(area_vectors(corners))[:, None]
    return np.concatenate([normals, unit(cross(corners[:, [1, 2, 0]] - corners, normals))], axis=1)


@njit(cache=True, nogil=True)
def _parted(a: np.ndarray, b: np.ndarray, axes: np.ndarray, reach: float) -> bool:
    for axis in axes:
        low, high = np.inf, -np.inf
        for p in a:
            for q in b:
                step = axis[0] * (q[0] - p[0]) + axis[1] * (q[1] - p[1]) + axis[2] * (q[2] - p[2])
                low, high = min(low, step), max(high, step)
        if low > reach or high < -reach:
            return True
    return False


@njit(cache=True, nogil=True)
def _search(
    a: np.ndarray,
    of_a: np.ndarray,
    b: np.ndarray,
    of_b: np.ndarray,
    wanted: np.ndarray,
    boxes: np.ndarray,
    reach: float,
    pairs: np.ndarray,
) -> int:
    """Returns the number of pairs, or -1 if room runs out."""
    leaves, stack, count = len(boxes) // 2, np.empty(64, dtype=np.int64), 0
    for i in range(len(a)):
        stack[0], waiting = 1, 1
        while waiting:
            waiting -= 1
            node, meets = stack[waiting], True
            for k in range(6):
                meets &= boxes[node, k] <= wanted[i, k]
            j = node - leaves
            if meets and j < 0:
                stack[waiting], stack[waiting + 1] = 2 * node, 2 * node + 1
                waiting += 2
            elif meets and not (_parted(a[i], b[j], of_a[i], reach) or _parted(a[i], b[j], of_b[j], reach)):
                if count == len(pairs):
                    return -1
                pairs[count, 0], pairs[count, 1] = i, j
                count += 1
    return count
