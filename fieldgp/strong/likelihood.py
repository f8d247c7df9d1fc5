"""Choosing a kernel's length scales and amplitude by marginal likelihood."""

from dataclasses import replace
from functools import cache

import numpy as np

from ..kernels.gram import Correlation, KernelGram
from ..kernels.stationary import Kernel
from ..model.functionals import Functionals
from ..solvers.dense import ALL, cholesky, forward
from ..solvers.descent import spread_over_groups

FEW_ROWS, MOST_ROWS = 600, 1500
"""A larger problem is represented by random subsets of its rows: a few to search widely, then more to finish."""


def fitted(
    kernel: Kernel,
    rows: Functionals,
    values: np.ndarray,
    groups: np.ndarray,
    bounds: np.ndarray,
    start: Kernel | None,
    nugget: float,
    device: str,
    rng: np.random.Generator,
) -> Kernel:
    """Fill in what `kernel` leaves open, by a pattern search from the lengths of `start`.

    `nugget` is the smallest share of the Gram matrix's diagonal that the solver can resolve.
    Near the best lengths the Gram matrix is singular to round-off, which makes gradients useless.
    """
    if start is None and kernel.lengths is None and len(rows) > FEW_ROWS:
        few = spread_over_groups(groups, FEW_ROWS, rng)
        start = fitted(kernel, rows[few], values[few], groups[few], bounds, None, nugget, device, rng)
    subset = spread_over_groups(groups, MOST_ROWS, rng)
    rows, values, groups, extents = rows[subset], values[subset], groups[subset], bounds[1] - bounds[0]

    @cache
    def score(lengths: tuple[float, ...]) -> tuple[float, float]:
        """The negative log likelihood, and the amplitude."""
        gram = KernelGram(Correlation(replace(kernel, lengths=lengths), bounds.mean(axis=0), device), rows, groups)
        lower = cholesky(gram.block(ALL, ALL), nugget)[0]
        squares = float(forward(lower, (gram.scale * gram.correlation.tensor(values))[:, None]).square().sum())
        amplitude = kernel.amplitude or max((squares / len(rows)) ** 0.5, 1e-150)
        spread = float((lower.diagonal() / gram.scale).log().sum()) + len(rows) * np.log(amplitude)
        return squares / amplitude**2 / 2 + spread, amplitude

    if kernel.lengths is not None:
        return replace(kernel, amplitude=kernel.amplitude or score(tuple(kernel._per_axis(len(extents))))[1])

    def lengths_at(steps: np.ndarray) -> tuple[float, ...]:
        return tuple(base * 2 ** (steps / 6))

    ones = np.ones(len(extents), dtype=int)
    base = extents if start is None else np.array(start.lengths)
    best = 0 * ones
    if start is None:
        best = min((n * ones for n in range(6, -25, -6)), key=lambda steps: score(lengths_at(steps))[0])
    directions = [ones, *np.eye(len(ones), dtype=int)] if len(rows) <= FEW_ROWS else [ones]
    for stride in (4, 2, 1) if start is None else (2, 1):
        for direction in directions:
            for sign in (-1, 1):
                while True:
                    trial = best + sign * stride * direction
                    ratios = np.array(lengths_at(trial)) / extents
                    if ratios.min() < 0.005 or ratios.max() > 200 or ratios.min() > 8:
                        break
                    if score(lengths_at(trial))[0] >= score(lengths_at(best))[0] - 0.5:
                        break
                    best = trial
    return replace(kernel, lengths=lengths_at(best), amplitude=score(lengths_at(best))[1])
