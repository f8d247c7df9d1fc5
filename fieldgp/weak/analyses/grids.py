"""Where the slabs begin and end."""

import numpy as np

from ...model.features import MOST_JUMPS, Features, Probes

ROUGH = 0.15
"""The share by which data may stray from a line across a first slab."""


def bisected(grid: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Halving keeps the number of distinct step lengths, and so of factorisations, small."""
    which = which & (np.diff(grid) > 1e-11 * np.abs(grid).max())
    return np.sort(np.r_[grid, (grid[:-1] + np.diff(grid) / 2)[which]])


def finer(grid: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Halve these slabs. One that follows a far shorter one, as after a pulse, is halved again towards its start."""
    starts, grid = grid[:-1][which], bisected(grid, which)
    for _ in range(3):
        lengths = np.diff(grid)
        grid = bisected(grid, np.isin(grid[:-1], starts) & (lengths > 8 * np.r_[np.inf, lengths[:-1]]))
    return grid


def first_grid(features: Features, longest: float) -> np.ndarray | None:
    """Slabs that break where the data jumps, start short after each large jump, follow the data in between, and are
    no longer than `longest`. None if that takes too many."""
    assert features.frame.span
    (start, end), near = features.frame.span, 100 * features.tick
    if features.jumps is None:
        return None
    jumps, shares = features.jumps
    distinct = (np.diff(jumps, prepend=start) > near) & (jumps < end - near)
    grid, abrupt = np.r_[start, jumps[distinct], end], np.r_[start, jumps[shares > 0.2]]
    for _ in range(3):
        grid = bisected(grid, np.diff(grid) > (end - start) / 6)
    for _ in range(4 if len(abrupt) < 8 else 2):
        grid = bisected(grid, np.isin(grid[:-1], abrupt))
    while len(grid) <= MOST_JUMPS and len(finer := bisected(grid, np.diff(grid) > longest)) > len(grid):
        grid = finer
    for probes in features.histories:
        grid = _following(grid, probes, 4 * features.tick)
    return grid if len(grid) <= MOST_JUMPS else None


def _following(grid: np.ndarray, probes: Probes, inset: float) -> np.ndarray:
    """Halve each slab in which a coefficient strays from the line between its ends, unless little is at stake."""
    usual = [
        probes.read(probes.places, times)
        for times in np.random.default_rng(0).uniform(grid[0], grid[-1], (3, len(probes)))
    ]
    changes = np.abs(probes.values - np.median(usual, axis=0)) * probes.masses
    least = 0.02 * changes.sum() + 1e-9 * np.abs(probes.values) @ probes.masses
    while len(probes) and len(grid) <= MOST_JUMPS:
        times = probes.site.points[:, -1]
        slab = np.clip(np.searchsorted(grid, times) - 1, 0, len(grid) - 2)
        a, b = (probes.read(probes.places, end) for end in (grid[slab] + inset, grid[slab + 1] - inset))
        strays = np.abs(probes.values - a - (b - a) * (times - grid[slab]) / np.diff(grid)[slab]) * probes.masses
        rough = np.bincount(slab, strays - ROUGH * changes, len(grid) - 1) > least / len(grid)
        if len(finer := bisected(grid, rough)) == len(grid):
            break
        grid, probes, changes = finer, probes[rough[slab]], changes[rough[slab]]
    return grid
