"""Scrambled Sobol points.

In up to three dimensions they are made here, and are SciPy's to the bit: its statistics package takes longer to load
than a small part takes to cut.
"""

from collections.abc import Iterator

import numpy as np

BITS = 30


def _directions(dim: int, rng: np.random.Generator) -> np.ndarray:
    """The direction numbers (dim, bits) of the polynomials 1, x + 1 and x² + x + 1, under a random linear scramble."""
    rows = [[1] * BITS, [1], [1, 3]]
    for _ in range(BITS):
        rows[1].append(2 * rows[1][-1] ^ rows[1][-1])
        rows[2].append(2 * rows[2][-1] ^ 4 * rows[2][-2] ^ rows[2][-2])
    places = np.arange(BITS)[::-1]
    digits = (np.array([row[:BITS] for row in rows[:dim]]) << places)[:, :, None] >> places & 1
    mixing = np.tril(rng.integers(2, size=(dim, BITS, BITS), dtype=np.uint32), -1) + np.eye(BITS, dtype=int)
    return (digits @ mixing.mT % 2) @ (1 << places)


def blocks(dim: int, seed: int, size: int) -> Iterator[np.ndarray]:
    """One sequence, `size` points at a time, which must be a power of two."""
    rng, starts = np.random.default_rng(seed), range(0, 1 << BITS, size)
    if dim > 3:
        from scipy.stats import qmc

        engine = qmc.Sobol(dim, rng=rng)
        yield from (engine.random(size) for _ in starts)
        return
    (rng,) = rng.spawn(1)
    shift = rng.integers(2, size=(dim, BITS), dtype=np.uint32) @ (1 << np.arange(BITS))
    directions = _directions(dim, rng).T
    # In the order of the Gray code each point differs from the last by one direction: that of its lowest set bit.
    numbers = np.arange(1, size)
    steps = directions[np.log2(numbers & -numbers).astype(int)]
    for start in starts:
        first = np.bitwise_xor.reduce(directions[(start ^ start >> 1) >> np.arange(BITS) & 1 == 1], initial=0) ^ shift
        yield np.bitwise_xor.accumulate(np.vstack([first, steps])) / 2.0**BITS
