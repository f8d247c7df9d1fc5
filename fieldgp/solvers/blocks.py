"""The blocks of a sparse descent, gathered into batches whose blocks share no element."""

from typing import NamedTuple

import numpy as np
from numba import njit

from .sparse import Pattern


class Batch(NamedTuple):
    """`unknowns` lists the blocks end to end, padded with the number after the last unknown: `count` blocks of each
    `width` in `shapes`. The local `matrices[c]` reach a block by their corner c. For all of them in that order,
    `trial` and `test` say where in `unknowns` their columns and rows around that corner are, and `rows` which rows
    they have in all. Those that are `linking` reach beyond their block, and are no part of its own matrix."""

    unknowns: np.ndarray
    shapes: list[tuple[int, int]]
    matrices: list[np.ndarray]
    trial: np.ndarray
    test: np.ndarray
    rows: np.ndarray
    linking: np.ndarray


def batches(pattern: Pattern, rng: np.random.Generator) -> list[Batch]:
    blocks, count = pattern.blocks, int(pattern.blocks.max()) + 1
    order = np.argsort(blocks, axis=None, kind="stable")
    start = np.searchsorted(blocks.ravel()[order], np.arange(count + 1))
    batch = _colours(blocks, order // blocks.shape[1], start, rng.permutation(count))
    of_matrices, found = batch[blocks[pattern.trial]], []
    for number in rng.permutation(batch.max() + 1):
        matrices = [np.flatnonzero(corner == number) for corner in of_matrices.T]
        linking = np.concatenate(matrices) >= len(pattern.test) - pattern.links
        trial, test = (
            np.concatenate(
                [pattern.dofs[element[own, None], local] for own, local in zip(matrices, pattern.around, strict=True)]
            )
            for element in (pattern.trial, pattern.test)
        )
        # Within a batch an unknown is in one block at most.
        owner = np.full(pattern.size, -1)
        owner[trial] = np.concatenate([blocks[pattern.trial[own], c] for c, own in enumerate(matrices)])[:, None]
        unknowns, shapes = _padded(owner)
        place = np.zeros(pattern.size + 1, dtype=np.int64)
        place[unknowns] = np.arange(len(unknowns))
        rows = pattern.dofs[pattern.test[np.concatenate(matrices)]]
        test[linking] = trial[linking]
        found.append(Batch(unknowns, shapes, matrices, place[trial], place[test], rows, np.flatnonzero(linking)))
    return found


def _padded(owner: np.ndarray) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """The unknowns by their block, `owner` or -1, with blocks of about the same size padded to one width."""
    members = np.flatnonzero(owner >= 0)
    _, block, sizes = np.unique(owner[members], return_inverse=True, return_counts=True)
    # A few blocks do not repay a call of their own.
    ratio = 1.25 if len(members) > 10_000 else 1.6
    _, kind, counts = np.unique(
        np.ceil(np.log(np.maximum(sizes, 8)) / np.log(ratio)), return_inverse=True, return_counts=True
    )
    widths = np.zeros(len(counts), dtype=np.int64)
    np.maximum.at(widths, kind, sizes)
    by_kind, begin = np.argsort(kind, kind="stable"), np.zeros(len(sizes), dtype=np.int64)
    begin[by_kind] = np.cumsum(widths[kind[by_kind]]) - widths[kind[by_kind]]
    unknowns = np.full(counts @ widths, len(owner))
    unknowns[np.repeat(begin - np.cumsum(sizes) + sizes, sizes) + np.arange(len(members))] = members[
        np.argsort(block, kind="stable")
    ]
    return unknowns, list(zip(counts.tolist(), widths.tolist(), strict=True))


@njit(cache=True)
def _colours(blocks: np.ndarray, elements: np.ndarray, start: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Give each block in turn the least number that none has with which it shares an element."""
    colour, barred = np.full(len(order), len(order)), np.full(len(order) + 1, -1)
    for block in order:
        for i in range(start[block], start[block + 1]):
            for c in range(blocks.shape[1]):
                barred[colour[blocks[elements[i], c]]] = block
        least = 0
        while barred[least] == block:
            least += 1
        colour[block] = least
    return colour
