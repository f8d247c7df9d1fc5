"""Choosing a kernel's length scales and amplitude by marginal likelihood."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from ..inference.posterior import rms
from ..kernels.gram import Correlation, KernelGram
from ..kernels.stationary import Kernel
from ..model.frame import Frame
from ..model.functionals import Functionals
from ..solvers import SDD, Solver
from ..solvers.dense import ALL, Cholesky, cholesky, forward
from ..solvers.descent import spread_over_groups
from ..solvers.neighbours import PLANS

FEW_ROWS, MOST_ROWS = 600, 1500
"""A larger problem is represented by random subsets of its rows: a few to search widely, then more to finish."""
LOCAL_FROM = 1000
"""A problem of no more rows is never local."""
PATCHES, PATCH_ROWS = 4, 500
SHORTEST = 1.2
"""In point spacings: the least length scale of a local problem."""

Lengths = tuple[float, ...]


@dataclass(frozen=True)
class Data:
    """Rows with their values, and the equation or condition that each belongs to."""

    rows: Functionals
    values: np.ndarray
    groups: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray) -> Data:
        return Data(self.rows[which], self.values[which], self.groups[which])


@dataclass(frozen=True)
class Likelihood:
    """Fills in what `kernel` leaves open.

    Near the best lengths the Gram matrix is singular to round-off, which makes gradients useless. So they are found by
    pattern search.
    """

    kernel: Kernel
    frame: Frame
    solver: Solver
    device: str
    rng: np.random.Generator

    def fitted(self, data: Data, start: Kernel | None) -> tuple[Kernel, bool]:
        """The kernel, from the lengths of `start`; and whether the problem is local: no thin sample stands for it."""
        kernel, descent = self._on_thin_sample(data, start), isinstance(self.solver, SDD)
        if len(data) <= LOCAL_FROM or len(self.frame.axes) not in PLANS or getattr(self.solver, "plain", False):
            return kernel, False
        others, misfit = self._unexplained(kernel, data)
        if rms(misfit) <= self._explained(len(data)):
            return kernel, False
        if self.kernel.lengths is not None or not (descent or len(data) > 2 * MOST_ROWS):
            return kernel, True
        shares = np.square(misfit) / np.square(misfit).sum()
        centres = self.rng.choice(others, PATCHES, replace=False, p=0.8 * shares + 0.2 / len(others))
        return self._on_patches(data, centres, start is not None), True

    def _explained(self, rows: int) -> float:
        """The misfit up to which a thin sample stands for the rest: about where a local solve does no better."""
        if not self.kernel._gaussian:
            return 5e-2
        if rows <= 2 * MOST_ROWS:
            return 2e-3
        return 2 * PLANS[len(self.frame.axes)].nugget ** 0.5 if isinstance(self.solver, SDD) else 1e-5

    def _gram(self, kernel: Kernel, data: Data) -> KernelGram:
        return KernelGram(
            Correlation(kernel, self.frame.domain.bounds.mean(axis=0), self.device), data.rows, data.groups
        )

    def _scorer(self, parts: Sequence[Data], nugget: float) -> Callable[[Lengths], tuple[float, float]]:
        """For some lengths: the negative log likelihood of independent parts, and their amplitude.

        `nugget` is the smallest share of the Gram matrix's diagonal that the solver can resolve.
        """

        @cache
        def score(lengths: Lengths) -> tuple[float, float]:
            squares, spread, count = 0.0, 0.0, sum(map(len, parts))
            for part in parts:
                gram = self._gram(replace(self.kernel, lengths=lengths), part)
                lower = cholesky(gram.triangle(ALL), nugget)[0]
                squares += float(
                    forward(lower, (gram.scale * gram.correlation.tensor(part.values))[:, None]).square().sum()
                )
                spread += float((lower.diagonal() / gram.scale).log().sum())
            amplitude = self.kernel.amplitude or max((squares / count) ** 0.5, 1e-150)
            return squares / amplitude**2 / 2 + spread + count * np.log(amplitude), amplitude

        return score

    def _on_thin_sample(self, data: Data, start: Kernel | None) -> Kernel:
        kernel, extents = self.kernel, self.frame.extents
        if start is None and kernel.lengths is None and len(data) > FEW_ROWS:
            start = self._on_thin_sample(data[spread_over_groups(data.groups, FEW_ROWS, self.rng)], None)
        data = data[spread_over_groups(data.groups, MOST_ROWS, self.rng)]
        score = self._scorer([data], self.solver._resolution)
        if kernel.lengths is not None:
            return replace(kernel, amplitude=kernel.amplitude or score(tuple(kernel._per_axis(len(extents))))[1])

        base = extents if start is None else np.array(start.lengths)

        def lengths_at(steps: np.ndarray) -> Lengths:
            return tuple(base * 2 ** (steps / 6))

        def cost(steps: np.ndarray) -> float:
            ratios = np.array(lengths_at(steps)) / extents
            allowed = not steps.any() or (0.005 <= ratios.min() <= 8 and ratios.max() <= 200)
            return score(lengths_at(steps))[0] if allowed else np.inf

        ones = np.ones(len(extents), dtype=int)
        best = min((n * ones for n in range(6, -25, -6)), key=cost) if start is None else 0 * ones
        directions = [ones, *np.eye(len(ones), dtype=int)] if len(data) <= FEW_ROWS else [ones]
        lengths = lengths_at(_search(cost, best, directions, (4, 2, 1) if start is None else (2, 1)))
        return replace(kernel, lengths=lengths, amplitude=score(lengths)[1])

    def _unexplained(self, kernel: Kernel, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """Some rows, and how far off a thin sample of the others predicts them, relative to the data."""
        count = min(getattr(self.solver, "coarse", MOST_ROWS), len(data) // 2)
        thin = spread_over_groups(data.groups, count, self.rng)
        others = np.setdiff1d(np.arange(len(data)), thin)
        others = others[spread_over_groups(data.groups[others], 1000, self.rng)]
        known, asked = self._gram(kernel, data[thin]), self._gram(kernel, data[others])
        given, wanted = (
            (gram.scale * gram.correlation.tensor(data.values[own]))[:, None]
            for gram, own in ((known, thin), (asked, others))
        )
        misfit = known.correlation.product(asked.rows, known.rows, Cholesky(known).solve(given)) - wanted
        return others, misfit[:, 0].cpu().numpy() / (max(rms(each.cpu().numpy()) for each in (given, wanted)) or 1)

    def _on_patches(self, data: Data, centres: np.ndarray, refined: bool) -> Kernel:
        """From the rows nearest to these, which are as dense as the problem's own."""
        frame, points, dim = self.frame, data.rows.points[:, 0], len(self.frame.axes)
        volume, inside = frame.space.measure * np.prod(frame.extents[frame.dim :]), points[data.groups == 0]
        spacing = (volume / len(inside)) ** (1 / dim) * (_unevenness(frame, inside) if refined else 1)
        plan, descent = PLANS[dim], isinstance(self.solver, SDD)
        longest = plan.longest if descent and self.kernel._gaussian else 30
        # Time has units of its own, so the search starts from the shape of the domain. Space alone starts isotropic.
        shape = np.r_[np.full(frame.dim, frame.space.measure ** (1 / frame.dim)), frame.extents[frame.dim :]]
        lengths = tuple(plan.longest * spacing * shape / volume ** (1 / dim))

        def lengths_at(steps: np.ndarray) -> Lengths:
            free = base * 2 ** (steps / 6)
            spacings = np.prod(free) ** (1 / dim) / spacing
            return tuple(
                free if SHORTEST < spacings < longest else free * np.clip(spacings, SHORTEST, longest) / spacings
            )

        def cost(steps: np.ndarray) -> float:
            within = (lengths_at(steps) <= np.maximum(2 * frame.extents, 1.001 * base)).all()
            return score(lengths_at(steps))[0] if within else np.inf

        # Patches are round in length scales, so they are drawn again if those change their shape.
        for _ in range(3):
            base = np.array(lengths)
            distances = (np.square((points - points[centre]) / base).sum(axis=1) for centre in centres)
            patches = [data[np.sort(np.argpartition(each, PATCH_ROWS)[:PATCH_ROWS])] for each in distances]
            score = self._scorer(patches, plan.nugget if descent else self.solver._resolution)
            ones = np.ones(dim, dtype=int)
            best = _search(cost, 0 * ones, [ones, *np.eye(dim, dtype=int)[1:]], (3, 1))
            lengths = lengths_at(best)
            if np.ptp(best) <= 6:
                break
        return replace(self.kernel, lengths=lengths, amplitude=score(lengths)[1])


def _unevenness(frame: Frame, points: np.ndarray) -> float:
    """How much further apart these points are where they are sparse than as many Sobol points would be.

    The length scale must still reach across the parts that refinement has passed over.
    """
    probes, even = frame.domain.sample_interior(512, seed=1), frame.domain.sample_interior(len(points))
    own, usual = (KDTree(each / frame.extents).query(probes / frame.extents, [16])[0] for each in (points, even))
    return float(np.clip(np.quantile(own / usual, 0.8), 1, 1.4))


def _search(
    cost: Callable[[np.ndarray], float], best: np.ndarray, directions: list[np.ndarray], strides: Sequence[int]
) -> np.ndarray:
    for stride in strides:
        for direction in directions:
            for sign in (-1, 1):
                while cost(trial := best + sign * stride * direction) < cost(best) - 0.5:
                    best = trial
    return best
