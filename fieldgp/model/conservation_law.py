"""Recognising a conservation law in an equation, which gives flux its meaning and makes weak rows possible."""

from dataclasses import dataclass

import numpy as np

from ..operators.scalars import ZERO, Scalar, Site, normal, unit
from ..operators.terms import Sum, Term, total_derivative


@dataclass(frozen=True)
class Law:
    """capacity·∂u/∂t − div(diffusion·grad u) + advection·grad u + reaction·u = source, and perhaps further terms."""

    capacity: Scalar
    diffusion: dict[tuple[int, int], Scalar]
    advection: dict[int, Scalar]
    reaction: Scalar
    source: Scalar
    complete: bool
    """Whether the equation has no further terms."""

    def tensor(self, site: Site, dim: int) -> np.ndarray:
        """The diffusion at each point, as (n, dim, dim)."""
        values = np.zeros((len(site.points), dim, dim))
        for (i, j), scalar in self.diffusion.items():
            values[:, i, j] = scalar(site)
        return values

    def flux(self, axes: tuple[str, ...]) -> Sum:
        """n · (diffusion grad u)."""
        return Sum(tuple(Term(normal(i) * k, unit(j, len(axes))) for (i, j), k in self.diffusion.items()))

    def normal_diffusion(self) -> Scalar:
        return sum((normal(i) * k * normal(j) for (i, j), k in self.diffusion.items()), ZERO)


def recognise(equation: Sum, axes: tuple[str, ...], dim: int) -> Law:
    """Sort the terms of `equation` = 0 by their role. The first `dim` axes are those of space."""
    capacity = reaction = ZERO
    diffusion: dict[tuple[int, int], Scalar] = {}
    advection: dict[int, Scalar] = {}
    complete = True
    for term in equation.terms:
        if term.index is None:
            continue
        factor, j = term.outer * term.inner, int(np.argmax(term.index))
        i = int(np.argmax(term.across or (0,)))
        if term.order == 0:
            reaction += factor
        elif term.order == 1 and j == dim:
            capacity += factor
        elif term.order == 1:
            advection[j] = advection.get(j, ZERO) + factor
        elif term.order == 2 and max(i, j) < dim:
            if "material" in term.outer.uses:
                raise ValueError(
                    "A coefficient by material stands outside a second derivative, which does not conserve flux "
                    "between materials. Write div(k * grad(u)) instead of k * laplace(u)."
                )
            diffusion[i, j] = diffusion.get((i, j), ZERO) + -factor
            advection[j] = advection.get(j, ZERO) + -total_derivative(term.outer, i, axes) * term.inner
        else:
            complete = False
    advection = {axis: speed for axis, speed in advection.items() if speed.constant != 0}
    return Law(capacity, diffusion, advection, reaction, -equation.free, complete)
