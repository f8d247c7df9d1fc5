"""The order in which a sparse matrix is eliminated, as a tree of dense fronts.

METIS dissects the graph of the blocks, which is many times smaller than that of the nodes, and each node goes with the
first of its blocks. A separator is then a surface of edges and corners of the cells.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import sparse

from .pattern import Pattern

OVERHEAD, COPYING = 6e6, 150
"""In floating-point operations: what a front costs however small it is, and what each entry costs to hand on."""


class Front(NamedTuple):
    """It eliminates the first `pivots` of its `nodes`, after its `children` have eliminated theirs. Its other nodes
    have the positions `places` in its parent. `work` counts the operations in it and below it."""

    nodes: np.ndarray
    pivots: int
    children: list[int]
    places: np.ndarray
    work: float


def fronts_of(pattern: Pattern) -> list[Front]:
    """Each comes after its children."""
    graph, rank = _dissected(pattern.graph)
    by_node = pattern.blocks.T.tocsr()
    earliest = np.minimum.reduceat(rank[by_node.indices], by_node.indptr[:-1])
    sizes = np.bincount(earliest, minlength=len(rank)) * pattern.components
    parent, borders = _tree(graph.indptr.astype(np.int64), graph.indices.astype(np.int64), sizes.astype(float))
    front = _merged(parent, sizes.tolist(), borders.tolist())[earliest]
    # A front is named after its last block, so children come before their parents.
    order = np.argsort(front, kind="stable")
    position, front = np.argsort(order), np.unique(front, return_inverse=True)[1][order]
    ends = np.searchsorted(front, np.arange(front[-1] + 2))
    coupled = sparse.csr_array((np.ones(len(pattern.columns), dtype=bool), position[pattern.columns], pattern.start))
    coupled = coupled[order]

    fronts: list[Front] = []
    children: list[list[int]] = [[] for _ in ends[1:]]
    for number, (low, high) in enumerate(zip(ends[:-1], ends[1:], strict=True)):
        below = [(fronts[child], position[fronts[child].nodes[fronts[child].pivots :]]) for child in children[number]]
        reached = np.concatenate([coupled.indices[coupled.indptr[low] : coupled.indptr[high]], *(b for _, b in below)])
        members = np.r_[low:high, np.unique(reached[reached >= high])]
        for child, border in below:
            child.places[:] = np.searchsorted(members, border)
        count, rest = int(high - low), len(members) - int(high - low)
        work = _work(count * pattern.components, rest * pattern.components) + sum(child.work for child, _ in below)
        fronts.append(Front(order[members], count, children[number], np.zeros(rest, dtype=np.int64), work))
        if rest:
            children[front[members[count]]].append(number)
    return fronts


def _dissected(graph: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """The graph in the order of nested dissection, and each block's rank in that."""
    import pymetis

    edges = graph.copy()
    edges.setdiag(False)
    edges.eliminate_zeros()
    order = np.arange(graph.shape[0])
    if edges.nnz:
        adjacency = pymetis.CSRAdjacency(edges.indptr.astype(np.int64), edges.indices.astype(np.int64))
        order = np.asarray(pymetis.nested_dissection(adjacency)[0])
    return edges[order][:, order], np.argsort(order)


def _work(count: float, rest: float) -> float:
    """That of eliminating `count` unknowns from a symmetric front with `rest` more."""
    return count**3 / 3 + count * rest * (count + rest) + COPYING * (count + rest) ** 2 + OVERHEAD


def _merged(parent: np.ndarray, sizes: list[float], borders: list[float]) -> np.ndarray:
    """For each block, the last block of its front. A child joins its parent if one front is less work than two."""
    front = np.arange(len(parent))
    for block, above in enumerate(parent.tolist()):
        if above >= 0:
            apart = _work(sizes[block], borders[block]) + _work(sizes[above], borders[above])
            if _work(sizes[block] + sizes[above], borders[above]) < apart:
                sizes[above] += sizes[block]
                front[block] = above
    while (front[front] != front).any():
        front = front[front]
    return front


@njit(cache=True, nogil=True)
def _tree(start: np.ndarray, neighbours: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's parent in the elimination tree, or -1; and about how many unknowns its front has besides its own,
    taking each block on its border to bring half the mean size, as the corners of a surface do."""
    parent, visitor, borders = np.full(len(sizes), -1), np.full(len(sizes), -1), np.zeros(len(sizes))
    for block in range(len(sizes)):
        visitor[block] = block
        for k in range(start[block], start[block + 1]):
            below = neighbours[k]
            while below < block and visitor[below] != block:
                visitor[below] = block
                borders[below] += 1
                if parent[below] < 0:
                    parent[below] = block
                below = parent[below]
    return parent, borders * sizes.mean() / 2
