"""Linear elasticity: one vector, with the stress for its flux."""

from functools import cached_property

import numpy as np

from ...model.elastic import ZZ, ElasticModel
from ...model.singular_edges import SingularEdges
from ...operators.scalars import Scalar
from ..assembly.form import Constraint, Form, Imposed, Supply, nonzero
from ..assembly.rows import Rows
from ..space.space import Key
from .protocol import Calibration
from .restraint import check_restraint

LEAST_SIZE = 1e-3
"""A body that is kept from expanding has a size too: this share of how far its walls would grow."""


class Elasticity:
    coarse_degree = 2
    """Linear functions cannot bend a thin wall."""
    calibration = Calibration(surplus=0.07, softening=0.4, surplus_gain=0.11, softening_gain=0.75, saturation=0.15)
    """On real parts the cubics are too stiff by 0.8 to 1.5 times the softening, and in thin walls by a tenth of the
    surplus more: the rest of that is the quadratics' own error in bending. One std covers the stiffest of those
    parts."""

    def __init__(self, model: ElasticModel):
        self.model, dim, revolved = model, model.dim, model.space.axisymmetric
        # The entries of the model's 3 × 3 tensors, by component and axis. The radial one has the hoop for a third axis.
        entries = {(i, j): 3 * i + j for i in range(dim) for j in range(dim)} | ({(0, dim): ZZ} if revolved else {})
        moduli = model.moduli[:, list(entries.values())][:, :, list(entries.values())]
        shares = np.zeros((len(moduli), dim * (dim + revolved), len(model.prestresses)))
        shares[:, [i * (dim + revolved) + j for i, j in entries]] = model.shares[:, list(entries.values())]
        reported = np.zeros((model.space.sides.count, dim), dtype=bool)
        for support in model.supports:
            reported[support.tags[:, None], list(support.axes or range(dim))] = True
        reported[:, 0] &= not revolved  # a revolution has no net force across its axis
        body, *surface = model.loads
        loads = [
            (load.tags, nonzero([*_by_axis(load.force), *((Key(i, normal=i), -load.pressure) for i in range(dim))]))
            for load in surface
        ]
        self.form = Form(
            field_sizes=(dim,),
            stiffness={
                Key(*test, *trial): _by_material(moduli[:, row, column])
                for row, test in enumerate(entries)
                for column, trial in enumerate(entries)
                if moduli[:, row, column].any()
            },
            # The least eigenvalue after those of the rotations, which are zero.
            compliant=[_by_material(np.linalg.eigvalsh(moduli)[:, dim * (dim - 1) // 2])],
            reported=reported,
            levels=[0.0] * dim,
            sources=nonzero(_by_axis(body.force)),
            imposed=Imposed(model.prestresses, shares) if model.prestresses else None,
            supplies=[Supply(0, tags, entries, {}) for tags, entries in loads if tags is not None],
            constraints=[
                Constraint(0, s.tags, dict(zip(map(Key, s.axes), s.values, strict=False))) for s in model.supports
            ],
        )

    def null_space(self, rows: Rows, t: float | None) -> list[np.ndarray]:
        check_restraint(rows.space, rows.given)
        return []

    def sizes(self, averages: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """The RMS of w."""
        site, body = self.model.inside, self.model.space
        stiffness = np.abs(self.model.moduli).max(axis=(1, 2))[site.material]
        strain = max((np.abs(scalar(site) / stiffness).mean() for scalar in self.model.prestresses), default=0)
        least = LEAST_SIZE * strain * body.measure / body.boundary_measure
        return np.maximum(np.hypot(spreads, np.linalg.norm(averages)), max(least, 1e-150))

    @cached_property
    def _edges(self) -> np.ndarray:
        return SingularEdges.of(self.model).ends

    def singular_edges(self) -> np.ndarray:
        return self._edges

    def record(self) -> dict[str, np.ndarray]:
        supported = np.concatenate([support.tags for support in self.model.supports])
        return {"moduli": self.model.moduli, "shares": self.model.shares, "supported": supported, "ends": self._edges}


def _by_axis(vector: tuple[Scalar, ...]) -> list[tuple[Key, Scalar]]:
    return [(Key(axis), scalar) for axis, scalar in enumerate(vector)]


def _by_material(values: np.ndarray) -> Scalar:
    return Scalar(lambda site: values[site.material], frozenset({"material"}))
