"""Linear functionals of u as combinations of derivatives at points: rows, readings and outputs alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..operators.scalars import Index, Site
from ..operators.terms import Sum

Stencil = tuple[tuple[Index, float], ...]
"""A differential operator with constant coefficients."""


@dataclass(frozen=True)
class Functionals:
    """Functional i is Σ_a Σ_s weights[i, a, s] · (stencils[s] u)(points[i, a]).

    If u has several components, atom a reads the one `components[i, a]`; without those, the one that is selected.
    """

    points: np.ndarray
    stencils: tuple[Stencil, ...]
    weights: np.ndarray
    components: np.ndarray | None = None

    @classmethod
    def from_plain(cls, points: np.ndarray, stencils: list, weights: np.ndarray) -> Functionals:
        """With the stencils as nested lists, as JSON gives them back."""
        return cls(points, tuple(tuple((tuple(index), factor) for index, factor in each) for each in stencils), weights)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | np.ndarray) -> Functionals:
        components = None if self.components is None else self.components[rows]
        return Functionals(self.points[rows], self.stencils, self.weights[rows], components)

    @property
    def order(self) -> int:
        return max((sum(index) for stencil in self.stencils for index, _ in stencil), default=0)

    def derivatives(self) -> Iterator[tuple[Index, np.ndarray]]:
        """Each partial derivative with its weights (n, atoms). A derivative may come more than once."""
        for s, stencil in enumerate(self.stencils):
            for index, factor in stencil:
                yield index, factor * self.weights[:, :, s]

    def of_one(self) -> np.ndarray:
        """The functionals applied to u = 1."""
        return sum((w.sum(axis=1) for index, w in self.derivatives() if not any(index)), np.zeros(len(self)))

    def scaled(self, factors: np.ndarray) -> Functionals:
        return replace(self, weights=self.weights * factors[:, None, None])

    def summed(self) -> Functionals:
        """The sum of all these functionals, as one."""
        return Functionals(
            self.points.reshape(1, -1, self.points.shape[2]),
            self.stencils,
            self.weights.reshape(1, -1, len(self.stencils)),
            None if self.components is None else self.components.reshape(1, -1),
        )


def pointwise(points: np.ndarray, coefficients: dict[Index, float | np.ndarray]) -> Functionals:
    """Σ coefficient · ∂^index u at each point. The constant coefficients share one stencil, which saves kernel work."""
    constant = tuple(sorted((index, c) for index, c in coefficients.items() if isinstance(c, float)))
    varying: dict[Stencil, np.ndarray] = {
        ((index, 1.0),): c for index, c in coefficients.items() if not isinstance(c, float)
    }
    columns = {constant: np.ones(len(points))} if constant else {}
    columns |= varying
    return Functionals(points[:, None], tuple(columns), np.stack(list(columns.values()), axis=1)[:, None])


def coefficients_at(expression: Sum, site: Site) -> dict[Index, float | np.ndarray]:
    parts = expression.expanded(site.axes)
    return {index: scalar(site) if scalar.constant is None else scalar.constant for index, scalar in parts.items()}


def stacked(parts: Sequence[Functionals]) -> Functionals:
    stencils = tuple(dict.fromkeys(stencil for part in parts for stencil in part.stencils))
    atoms = max(part.points.shape[1] for part in parts)
    points, weights, components = [], [], []
    for part in parts:
        own = part.points.shape[1]
        points.append(np.pad(part.points, [(0, 0), (0, atoms - own), (0, 0)], mode="edge"))
        if part.components is not None:
            components.append(np.pad(part.components, [(0, 0), (0, atoms - own)]))
        weights.append(np.zeros((len(part), atoms, len(stencils))))
        weights[-1][:, :own, [stencils.index(stencil) for stencil in part.stencils]] = part.weights
    read = np.concatenate(components) if components else None
    return Functionals(np.concatenate(points), stencils, np.concatenate(weights), read)


def by_component(parts: dict[int, Functionals]) -> Functionals:
    """The sum of functionals of one atom each, which read these components at the same points."""
    first, joined = next(iter(parts.values())), stacked(list(parts.values()))
    weights = joined.weights.reshape(len(parts), len(first), -1).swapaxes(0, 1)
    components = np.broadcast_to(list(parts), weights.shape[:2])
    return Functionals(np.repeat(first.points, len(parts), axis=1), joined.stencils, weights, components)
