"""Value rows: what the Dirichlet conditions fix."""

import numpy as np

from ..model.coordinates import at_time
from ..model.model import Model
from . import basis
from .layout import Layout


class ValueRows:
    """The Dirichlet conditions, as values at the nodes of their facets, lifted onto the true skin."""

    def __init__(self, model: Model, layout: Layout):
        self.model, self.cells = model, layout.cells
        self._values = [boundary.value for boundary in model.boundaries if boundary.value is not None]
        which = [np.flatnonzero(np.isin(layout.tags, b.tags)) for b in model.boundaries if b.value is not None]
        self.facets = np.concatenate([np.zeros(0, dtype=int), *which])
        self._dofs = self.cells.dofs_of(layout.facets[self.facets])
        self.fixed = np.zeros(self.cells.size, dtype=bool)
        self.fixed[self._dofs] = True
        self._shapes = [np.concatenate([self.cells.points[layout.facets[own]], layout.bends[own]], 1) for own in which]
        self._material = [self.cells.material[layout.behind[own]] for own in which]
        self._steady: np.ndarray | None = None

    def _interpolated(self, t: float | None, degree: int) -> np.ndarray:
        dim = self.model.dim
        weights = basis.evaluate(basis.nodes(dim, degree))[:, : basis.count(dim, 2)]
        parts = []
        for value, shape, material in zip(self._values, self._shapes, self._material, strict=True):
            points = at_time((weights @ shape).reshape(-1, dim), t)
            site = self.model.site(points, material=np.repeat(material, len(weights)))
            parts.append([value(case).reshape(-1, len(weights)) for case in (site, *self.model.cases(site))])
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        return np.column_stack([self.cells.interpolate(self._dofs, column, dim, degree) for column in columns])

    def at(self, t: float | None) -> np.ndarray:
        """Columns of coefficients: the values, their change with each uncertain scalar, and their error."""
        if self._steady is not None:
            return self._steady
        if not self._values:
            return np.zeros((self.cells.size, 2 + len(self.model.priors)))
        quadratic, cubic = self._interpolated(t, 2), self._interpolated(t, 3)
        first = quadratic[:, :1]
        values = np.hstack([first, quadratic[:, 1:] - first, cubic[:, :1] - first])
        if not any("t" in value.uses for value in self._values):
            self._steady = values
        return values
