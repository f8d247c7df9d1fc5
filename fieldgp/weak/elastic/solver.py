"""The one stage of a round for a displacement, and the posterior that is made of it."""

from functools import cached_property
from typing import Any

import numpy as np

from ...geometry.cutting.finder import Finder
from ...model.elastic import ElasticModel
from ...model.singular_edges import SingularEdges
from .. import basis
from ..defects import Defects
from ..implicit import ERRORS, SURPLUS, ImplicitSolver
from ..lookup import PieceLookup
from ..newton import Newton
from ..system import Solving
from . import defects
from .posterior import ElasticPosterior, Hooke
from .rows import ElasticRows, Parts
from .space import raised


class ElasticSolver(ImplicitSolver):
    model: ElasticModel
    rows: Any
    space: Any

    def __init__(self, model: ElasticModel, parts: Parts, solving: Solving):
        self.model, self.space, self.solving, self.floating = model, parts.space, solving, None
        self.parts: Any = parts
        self.rows, self.columns = ElasticRows(model, parts), 1 + len(model.priors) + len(ERRORS)
        self.newton = Newton(self.rows, solving, None)

    def measured(self, t: float | None, u: np.ndarray, rate: np.ndarray) -> Defects:
        found, self._density = defects.measure(self.rows, u)
        return found

    @cached_property
    def _prestresses(self) -> np.ndarray:
        """Their unknowns, in the order of a `VectorLookup`, with a column for the centre and each uncertain scalar."""
        if self.rows.prestresses is None:
            return np.zeros((0, 1 + len(self.model.priors)))
        table = basis.from_monomials(self.space.dim, self.space.degree)
        own = raised(self.rows.prestresses[Finder.of(self.space.pieces)[1]], len(table)) @ table
        return own.mT.reshape(-1, own.shape[2])

    def completed(self, fields: np.ndarray) -> np.ndarray:
        own = self._prestresses
        return np.hstack([fields, np.pad(own, [(0, 0), (0, fields.shape[2] - own.shape[1])])[None]])

    def posterior(self, *arrays: np.ndarray) -> ElasticPosterior:
        space, model, (moments, fields, spread, *totals) = self.space, self.model, arrays
        # The floor comes after the errors.
        surplus = space.energy(fields[0, :, SURPLUS - 1], space.moduli) / space.volumes
        density = space.scalar.around(surplus + self._density)[: space.scalar.sizes[1]]
        supported = np.concatenate([each.tags for each in model.supports])
        hooke = Hooke(model.moduli, model.shares, supported, SingularEdges.of(model).ends, density)
        spread = np.pad(spread, [(0, 0), (0, len(self._prestresses))])
        return ElasticPosterior(hooke, PieceLookup.of(space.scalar), moments, fields, spread, *totals)
