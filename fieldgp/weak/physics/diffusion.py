"""Heat, diffusion and potential: one scalar, with the flux diffusion · ∇u."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...geometry.topology import groups
from ...model.conservation_law import Law
from ...model.model import Model
from ...model.singular_edges import rims
from ..assembly.form import Constraint, Contact, Entries, Form, Periodicity, Supply, nonzero, uses_of
from ..assembly.rows import Rows
from ..space.space import NONE, Key
from .protocol import Calibration

INDEPENDENT = 1e-12
"""A combination of levels is free if the terms that hold the unknowns resist it by less than this share."""


class Diffusion:
    coarse_degree = 1

    def __init__(self, model: Model):
        self.model, self.form = model, form_of(model, 0)
        self.calibration = calibration_of(self.form)

    def null_space(self, rows: Rows, t: float | None) -> list[np.ndarray]:
        space, bodies = rows.space, [pieces for pieces, _ in free_levels(rows, t)]
        if not self.model.span:
            centre = np.average(space.centres, 0, bodies[0] * space.volumes) if bodies and space.bodies.max() else None
            self.model.check_pinned(bool(bodies), centre)
        return bodies

    def sizes(self, averages: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        return np.array([self.model.size(averages[0], spreads[0])])

    def singular_edges(self) -> np.ndarray:
        return rims(self.model)

    def record(self) -> dict[str, np.ndarray]:
        return {}


def calibration_of(form: Form) -> Calibration:
    """Half the surplus is one std. With advection all of it is, since an unresolved layer spoils cubics and quadratics
    alike. The mean is left as it is, so that it satisfies the rows."""
    return Calibration(surplus=1.0 if form.advection else 0.5, softening=1.0)


def left_side(law: Law, test: int, trial: int) -> dict[str, Entries]:
    """A law's coefficients, as those of one component in the equation of another, by their names in a `Form`."""
    return {
        "stiffness": nonzero((Key(test, i, trial, j), scalar) for (i, j), scalar in law.diffusion.items()),
        "advection": nonzero((Key(test, NONE, trial, j), speed) for j, speed in law.advection.items()),
        "reaction": nonzero([(Key(test, NONE, trial), law.reaction)]),
        "capacity": nonzero([(Key(test, NONE, trial), law.capacity)]),
    }


def form_of(model: Model, c: int) -> Form:
    """That of a scalar problem, whose u is the component c."""
    boundaries, law, left = model.boundaries, model.law, left_side(model.law, c, c)
    supplies = [
        Supply(c, b.tags, nonzero([(Key(c), b.supply)]), nonzero([(Key(c, NONE, c), b.h)]), b.point, b.floats)
        for b in boundaries
        if b.supply
    ]
    return Form(
        field_sizes=(1,),
        stiffness=left["stiffness"],
        advection=left["advection"],
        reaction=left["reaction"],
        capacity=left["capacity"],
        compliant=[law.normal_diffusion()],
        reported=np.ones((model.space.sides.count, 1), dtype=bool),
        levels=[model.level],
        sources=nonzero([(Key(c), law.source)]),
        supplies=supplies,
        constraints=[Constraint(c, b.tags, {Key(c): b.value}) for b in boundaries if b.value],
        contacts=[Contact(c, b.tags, b.conductance) for b in boundaries if b.conductance],
        periodic=[Periodicity(c, *seam) for seam in model.seams],
        initial={Key(c): model.initial} if model.initial else {},
        guess=model.guess,
        mean=model.mean,
        enthalpy=model.enthalpy,
    )


def free_levels(rows: Rows, t: float | None) -> list[tuple[np.ndarray, np.ndarray]]:
    """The pieces of each body on which the level of some scalars is open, and which scalars those are.

    Given values hold a scalar. A reaction or a film R holds the constants c unless R c = 0 or Rᵀ c = 0 all over the
    body. It does not help that one scalar drives another, unless that one acts back.
    """
    space, m = rows.space, rows.space.components
    drives, holds = np.zeros((m, m)), [(np.unique(space.bodies), np.zeros((space.bodies.max() + 1, m, m)))]
    for key in (key for terms in rows.terms for key in (*terms.stiffness, *terms.lower)):
        drives[key.test, key.trial] = 1
    group = connected_components(drives, connection="strong")[1]
    for terms in rows.terms:
        body, entries = space.bodies[terms.region.piece], terms.reaction
        if "u" in uses_of(entries, terms.loads):
            holds.append((body, np.ones((len(body), 1, 1))))
        elif entries:
            site = terms.region.site_for(rows.model, uses_of(entries), t, space.one)
            reactions = np.zeros((len(site.points), m, m))
            for (i, _, j, _, _), scalar in entries.items():
                reactions[:, i, j] = scalar(site) * (group[i] == group[j])
            holds.append((body.repeat(len(reactions) // len(body)), reactions))
    for faces, c, *_ in (joint.restraint for joint in rows.given):
        holds.append((space.bodies[faces.piece], np.tile(np.diag(np.arange(m) == c), (len(faces.piece), 1, 1))))
    bodies, matrices = map(np.concatenate, zip(*holds, strict=True))
    free = [_unresisted(matrices[members]) | _unresisted(matrices[members].mT) for members in groups(bodies)]
    return [(space.bodies == body, scalars) for body, scalars in enumerate(free) if scalars.any()]


def _unresisted(matrices: np.ndarray) -> np.ndarray:
    """Which scalars take part in a vector that all these matrices (n, m, m) take to zero, whatever their units."""
    rows = matrices.reshape(-1, matrices.shape[2])
    rows = rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300)
    _, strengths, ways = np.linalg.svd(rows / (np.linalg.norm(rows, axis=0) + 1e-300), full_matrices=False)
    return (np.abs(ways[strengths < INDEPENDENT]) > INDEPENDENT**0.5).any(axis=0)
