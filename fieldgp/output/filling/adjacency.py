"""Which cells share a face. Sorting all the faces would take as long as making the cells."""

import numpy as np
from numba import njit

from ...geometry.topology import subsets


def neighbours(simplices: np.ndarray) -> np.ndarray:
    """For each simplex and each of its corners: the cell beyond the face opposite that, or -1."""
    return _neighbours(np.ascontiguousarray(simplices, np.int64), int(simplices.max(initial=0)) + 1)


def exposed(simplices: np.ndarray, material: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell and the corners of each face that has no cell of the same material beyond it."""
    beyond, corners = neighbours(simplices), simplices.shape[1]
    cell, opposite = np.nonzero((beyond < 0) | (material[beyond] != material[:, None]))
    return cell, simplices[cell[:, None], subsets(corners, corners - 1)[::-1][opposite]]


@njit(cache=True)
def _neighbours(simplices: np.ndarray, points: int) -> np.ndarray:
    """A face waits for its twin in a list at its lowest point."""
    corners = simplices.shape[1]
    beyond = np.full(simplices.shape, -1, np.int64)
    first, following, keys = np.full(points, -1), np.empty(simplices.size, np.int64), np.empty(simplices.size, np.int64)
    for s in range(len(simplices)):
        for j in range(corners):
            low, high, total = points, 0, 0
            for k in range(corners):
                if k != j:
                    low, high, total = min(low, simplices[s, k]), max(high, simplices[s, k]), total + simplices[s, k]
            key, last, twin = total * points + high, -1, first[low]
            while twin >= 0 and keys[twin] != key:
                last, twin = twin, following[twin]
            if twin < 0:
                face = s * corners + j
                keys[face], following[face], first[low] = key, first[low], face
                continue
            beyond[s, j], beyond[twin // corners, twin % corners] = twin // corners, s
            if last < 0:
                first[low] = following[twin]
            else:
                following[last] = following[twin]
    return beyond


@njit(cache=True)
def regions(beyond: np.ndarray, material: np.ndarray) -> np.ndarray:
    """A number for each cell, shared by those that are joined through faces within one material."""
    region, queue, count = np.full(len(beyond), -1), np.empty(len(beyond), np.int64), 0
    for seed in range(len(beyond)):
        if region[seed] >= 0:
            continue
        queue[0], region[seed], waiting = seed, count, 1
        while waiting:
            waiting -= 1
            here = queue[waiting]
            for j in range(beyond.shape[1]):
                there = beyond[here, j]
                if there >= 0 and region[there] < 0 and material[there] == material[seed]:
                    queue[waiting], region[there], waiting = there, count, waiting + 1
        count += 1
    return region
