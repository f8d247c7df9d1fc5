"""Functionals of the vector unknown. After its own components come the model's prestresses, as further ones."""

from typing import Any, NamedTuple

import numpy as np

from ..geometry import Geometry
from ..model.elastic import ZZ
from ..model.frame import Frame
from ..model.functionals import Functionals
from ..operators.expressions import SOLID, Section, reduced
from ..operators.scalars import unit


class Weights(NamedTuple):
    """At each point: those of w (n, 3), of its gradient (n, 9), and of the prestresses (n, k)."""

    values: np.ndarray
    gradients: np.ndarray
    prestresses: np.ndarray

    @classmethod
    def of(cls, operator: Any, frame: Frame, points: np.ndarray) -> tuple["Weights", np.ndarray]:
        """Those of a scalar expression in w, and its part that holds no w."""
        expression = reduced(operator, SOLID if frame.dim == 3 else Section(SOLID))
        terms = [term for term in expression.terms if term.index is not None]
        if (
            not terms
            or expression.order > 1
            or expression.free.priors
            or any(type(t.component) is not int for t in terms)
        ):
            raise ValueError(
                f"{operator} is no reading of w or its gradient. Give one such as w[0] or strain(w)[0, 0]."
            )
        site, values, gradients = frame.site(points), np.zeros((len(points), 3)), np.zeros((len(points), 3, 3))
        for term in terms:
            assert isinstance(term.component, int)
            if term.index and any(term.index):
                gradients[:, term.component, term.index.index(1)] += term.outer(site)
            else:
                values[:, term.component] += term.outer(site)
        if frame.plane == "stress" and gradients[:, 2, 2].any():
            raise ValueError(f"{operator} needs the strain across the plate, which is not kept. Use solution.stress.")
        return cls(values, gradients.reshape(-1, 9), values[:, :0]), expression.free(site)

    def at(self, body: Geometry, points: np.ndarray) -> Functionals:
        dim, kinds = body.dim, body.dim + self.prestresses.shape[1]
        weights = np.zeros((len(points), kinds, 1 + dim))
        weights[:, :, 0] = np.c_[self.values[:, :dim], self.prestresses]
        weights[:, :dim, 1:] = self.gradients.reshape(-1, 3, 3)[:, :dim, :dim]
        if body.axisymmetric:  # the first unknown is w_x over x/R, where R is the largest radius
            weights[:, 0] *= points[:, :1]
            weights[:, 0, 0] += self.gradients[:, 0] + self.gradients[:, ZZ]
            weights[:, 0] /= body.bounds[1, 0]
        stencils = tuple(((unit(axis, dim), 1.0),) for axis in range(-1, dim if self.gradients.any() else 0))
        components = np.broadcast_to(np.arange(kinds), weights.shape[:2])
        return Functionals(
            np.repeat(points[:, None], kinds, axis=1), stencils, weights[:, :, : len(stencils)], components
        )
