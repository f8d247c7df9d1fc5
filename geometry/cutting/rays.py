"""Rays and distances among the few fragments of skin in one cell, in its local coordinates.

Query q looks at the fragments `first[q]` up to `last[q]` of `corners` (fragments, dim, dim).
"""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True, error_model="numpy")
def _crossing(corners: np.ndarray, f: int, origins: np.ndarray, ways: np.ndarray, q: int) -> float:
    """The t at which origin + t·way passes through fragment f, or -1."""
    dim = corners.shape[1]
    x, u = origins[q, 0] - corners[f, 0, 0], ways[q, 0]
    if dim == 1:
        return -x / u
    y, v = origins[q, 1] - corners[f, 0, 1], ways[q, 1]
    ax, ay = corners[f, 1, 0] - corners[f, 0, 0], corners[f, 1, 1] - corners[f, 0, 1]
    if dim == 2:
        turn = ax * v - ay * u
        return (x * ay - y * ax) / turn if 0 <= (x * v - y * u) / turn <= 1 else -1.0
    z, w, az = origins[q, 2] - corners[f, 0, 2], ways[q, 2], corners[f, 1, 2] - corners[f, 0, 2]
    bx, by = corners[f, 2, 0] - corners[f, 0, 0], corners[f, 2, 1] - corners[f, 0, 1]
    bz = corners[f, 2, 2] - corners[f, 0, 2]
    px, py, pz = v * bz - w * by, w * bx - u * bz, u * by - v * bx
    turn = ax * px + ay * py + az * pz
    along = (x * px + y * py + z * pz) / turn
    if not 0 <= along <= 1:
        return -1.0
    rx, ry, rz = y * az - z * ay, z * ax - x * az, x * ay - y * ax
    return (bx * rx + by * ry + bz * rz) / turn if 0 <= (u * rx + v * ry + w * rz) / turn <= 1 - along else -1.0


@njit(cache=True, nogil=True)
def cast(
    corners: np.ndarray,
    codes: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    own: np.ndarray,
    origins: np.ndarray,
    ways: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For segments origin + t·way, 0 < t < 1, that leave the fragments `own`: the first t at which each crosses
    another fragment, or 1; and the exclusive or of the `codes` of all that it crosses."""
    reach, parity = np.ones(len(own)), np.zeros(len(own), dtype=np.int64)
    for q in range(len(own)):
        for f in range(first[q], last[q]):
            t = _crossing(corners, f, origins, ways, q)
            if f != own[q] and 0 < t < 1:
                reach[q] = min(reach[q], t)
                parity[q] ^= codes[f]
    return reach, parity


@njit(cache=True, nogil=True)
def nearest(corners: np.ndarray, first: np.ndarray, last: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The fragment that is nearest to each point."""
    dim = points.shape[1]
    found, spokes = np.zeros(len(points), dtype=np.int64), np.zeros((3, 3))
    for q in range(len(points)):
        least = np.inf
        for f in range(first[q], last[q]):
            for c in range(3):
                for i in range(dim):
                    spokes[c, i] = corners[f, min(c, dim - 1), i] - points[q, i]
            # The triangle's normal is the sum of the cross products of its spokes.
            nx = ny = nz = 0.0
            for c in range(3):
                nx += spokes[c - 1, 1] * spokes[c, 2] - spokes[c - 1, 2] * spokes[c, 1]
                ny += spokes[c - 1, 2] * spokes[c, 0] - spokes[c - 1, 0] * spokes[c, 2]
                nz += spokes[c - 1, 0] * spokes[c, 1] - spokes[c - 1, 1] * spokes[c, 0]
            size = nx * nx + ny * ny + nz * nz
            squared, over = np.inf, size > 1e-24 and dim == 3
            for c in range(3):
                x, y, z = spokes[c - 1, 0], spokes[c - 1, 1], spokes[c - 1, 2]
                u, v, w = spokes[c, 0] - x, spokes[c, 1] - y, spokes[c, 2] - z
                t = min(max(-(x * u + y * v + z * w) / (u * u + v * v + w * w + 1e-300), 0.0), 1.0)
                squared = min(squared, (x + t * u) ** 2 + (y + t * v) ** 2 + (z + t * w) ** 2)
                over = over and nx * (y * w - z * v) + ny * (z * u - x * w) + nz * (x * v - y * u) > 0
            if over:
                squared = (nx * spokes[0, 0] + ny * spokes[0, 1] + nz * spokes[0, 2]) ** 2 / size
            if squared < least:
                least, found[q] = squared, f
    return found
