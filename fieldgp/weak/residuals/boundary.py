"""How far a solution misses its conditions on the true boundary and on interfaces.

A hole or tooth far smaller than a cell leaves cubics and quadratics in agreement. But u then misses its condition on
that feature's boundary, by a flux or a step that is measured here.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...geometry.cutting import monomials
from ...operators.scalars import Site
from ..assembly import integrals
from ..assembly.joints import GivenValues, Interfaces, Joint, projected
from ..assembly.regions import Faces, Rule
from ..assembly.rows import Loads, Rows
from ..assembly.seams import Seam
from ..space.polynomials import raised
from ..space.space import NONE, Key

DEPTH = 1 / 6
"""How far into a cell a residual on the boundary is felt, at most: about the finest detail of a cubic."""
SLIT = 8
"""Near the end of a slit, functions reach round it and bridge it, which stiffens far more than the residual on its
walls shows. So that counts as many times as the slit is deeper than wide, up to this."""


class Residual(NamedTuple):
    """Of one field on some patches: the mean square of the `change` of u that would mend each, and the `energy` of that
    change, which reaches this `depth` into the body. Each patch is under one of the `conditions`, by number."""

    faces: Faces
    field: int
    change: np.ndarray
    energy: np.ndarray
    depth: np.ndarray
    conditions: np.ndarray


class _Side(NamedTuple):
    """At the probes, as (patches, m, q): the `values` of u, and its `flux` along the normal. For each patch: the
    `depth` of a residual, and the `conductance` over that depth."""

    site: Site
    values: np.ndarray
    flux: np.ndarray
    depth: np.ndarray
    conductance: np.ndarray


def _side(rows: Rows, faces: Faces, field: int, rule: Rule, piece: np.ndarray, t: float | None, u: np.ndarray) -> _Side:
    space, form, count = rows.space, rows.form, len(faces.piece)

    def at_probes(polynomials: np.ndarray) -> np.ndarray:
        values = monomials.evaluate(polynomials, rule.local)
        return values.swapaxes(0, 1).reshape(values.shape[1], -1)

    def by_patch(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), count, -1).swapaxes(0, 1)

    site = faces.site(rows.model, rule, t, u if rows.model.nonlinear else None, piece)
    assert site.normals is not None
    gradients, components = at_probes(space.gradients(u, piece)), space.components_of(field)
    flux = at_probes(rows.imposed(piece)[:, :, 0]) if form.imposed else np.zeros_like(gradients)
    for key, scalar in form.stiffness.items():
        if key.test in components:
            flux[key.test * space.axes + key.test_axis] += (
                scalar(site) * gradients[key.trial * space.axes + key.trial_axis]
            )
    flux = np.einsum("can,na->cn", flux.reshape(space.components, space.axes, -1)[:, : space.dim], site.normals)
    depth = np.minimum(space.thickness[piece], DEPTH * space.cell_sizes[piece]).reshape(count, -1)
    depth = np.minimum(depth, faces.widths[:, None] / 2)
    conductance = form.compliant[field](site).reshape(count, -1) / depth
    conductance += np.abs(form.outflow(components[0])(site)).reshape(count, -1)
    values = at_probes(space.polynomials(u, piece))
    return _Side(site, by_patch(values), by_patch(flux), depth.mean(axis=1), conductance.mean(axis=1))


def _supplied(
    rows: Rows, faces: Faces, field: int, side: _Side, t: float | None, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """g − H u at the probes; and for each patch its own film coefficient, the share of its terms that is kept, and the
    number of those terms."""
    supplied, count = np.zeros_like(side.flux), len(faces.piece)
    film, kept, condition = np.zeros(count), np.ones(count), np.zeros(count, dtype=int)
    for number, terms in enumerate(rows.terms):
        if not terms.supply or terms.supply.field != field or terms.supply.floats:
            continue
        if not (on := np.isin(faces.sides, terms.supply.sides)).any():
            continue
        site, condition[on] = side.site if on.all() else side.site[np.repeat(on, supplied.shape[2])], number
        assert site.normals is not None
        for key, load in terms.loads.items():
            values = load(site) if key.normal == NONE else load(site) * site.normals[:, key.normal]
            supplied[on, key.test] += values.reshape(-1, supplied.shape[2])
        for key, scalar in terms.reaction.items():
            h = scalar(site).reshape(-1, supplied.shape[2])
            supplied[on, key.test] -= h * side.values[on, key.trial]
            film[on] += np.abs(h).mean(axis=1) * (key.test == key.trial)
        if not faces.inner and (share := rows.kept(terms, t, u)) is not None:
            kept[on] = share
    return supplied, film, kept, condition


def _mean_square(values: np.ndarray) -> np.ndarray:
    return np.square(values).sum(axis=1).mean(axis=1)


def free_faces(rows: Rows, field: int) -> Faces | None:
    """The outer ones on which some component of a field is not held."""
    sides, size = rows.space.body.sides, rows.space.field_sizes[field]
    taken: list[Joint] = [*rows.parts.seams, *rows.parts.floating, *(g for g in rows.given if len(g.values) == size)]
    held = [joint.restraint.faces.sides for joint in taken if joint.restraint.field == field]
    free = np.setdiff1d(np.arange(sides.outer), np.concatenate([sides.axis, *held]))
    return rows.parts.faces(free) if len(free) else None


def outer_flux(rows: Rows, field: int, t: float | None, u: np.ndarray) -> Iterator[Residual]:
    """Where a field is not held, its flux misses by r = n · flux − (g − H u). With the conductance c of the body over
    the residual's depth, and of the film, a change of r / c would mend that, at an energy of ∮ r² / c."""
    if (faces := free_faces(rows, field)) is None:
        return
    components, given = rows.space.components_of(field), [g for g in rows.given if g.restraint.field == field]
    side = _side(rows, faces, field, faces.probes, faces.piece, t, u)
    supplied, film, kept, condition = _supplied(rows, faces, field, side, t, u)
    missed = side.flux - supplied
    for joint in given:  # a support takes whatever flux it needs in the components that it holds
        if (on := np.isin(faces.sides, joint.restraint.faces.sides)).any():
            keys, projector, _ = joint.restraint.projector
            shares, before = monomials.evaluate(projector, faces.probes.local[on]), missed[on]
            for e, key in enumerate(keys):
                missed[on, key.test] -= shares[:, e] * before[:, key.trial]
    conductance = side.conductance + film
    change = _mean_square(missed[:, components]) / (conductance**2 + 1e-300)
    yield Residual(faces, field, change, change * kept * conductance * faces.measures, side.depth, condition)


def flux_jump(rows: Rows, joint: Interfaces | Seam, t: float | None, u: np.ndarray) -> Residual:
    """Between materials or periodic faces the flux jumps by r, which a change of r / (c + c_far) would mend. Across a
    contact of conductance h it misses by n · flux + h [u] too."""
    faces, field, *_ = joint.restraint
    near = _side(rows, faces, field, faces.probes, faces.piece, t, u)
    far = _side(rows, faces, field, *joint.far(faces.probes), t, u)
    supplied, film, _, condition = _supplied(rows, faces, field, near, t, u)
    components, conductance = rows.space.components_of(field), near.conductance + film
    change = _mean_square((near.flux - far.flux - supplied)[:, components]) / (
        (conductance + far.conductance) ** 2 + 1e-300
    )
    if isinstance(joint, Interfaces):
        change *= joint.bonded | joint.contact
        if joint.contact.any():
            h = joint.conductance(near.site).reshape(len(change), 1, -1)
            across = _mean_square((near.flux + h * (near.values - far.values) - supplied / 2)[:, components])
            change += (
                joint.contact * across / (conductance + h.mean(axis=(1, 2)) * (1 + conductance / far.conductance)) ** 2
            )
    return Residual(faces, field, change, change * conductance * faces.measures, near.depth, 0 * condition)


def slit_factor(faces: Faces) -> np.ndarray:
    """For each patch: its width over the gap to more of its material in the same cell, from 1 up to `SLIT`."""
    return np.clip(faces.narrowness, 1, SLIT).mean(axis=1)


def value_step(rows: Rows, number: int, t: float | None, u: np.ndarray) -> tuple[Residual, Loads]:
    """On a joint, u misses its given values or the far side by the step P [u], at an energy of ∮ penalty (P [u])².
    Also returns ∮ penalty v · P [u], the load of letting go of that step."""
    joint, penalty = rows.joints[number], rows.operator(t, u).ties[number].penalty
    faces, field, *_ = joint.restraint
    steps = projected(joint.restraint, joint.steps(u)) * (penalty > 0)[:, None, None]
    at_probes = monomials.evaluate(steps, faces.probes.local)
    if isinstance(joint, GivenValues) and any(value.constant != 0 for value in joint.values.values()):
        site, held = faces.site(rows.model, faces.probes, t), [key.test for key in joint.values]
        at_probes[:, held] -= np.stack([value(site).reshape(len(steps), -1) for value in joint.values.values()], axis=1)
        steps[:, held] -= raised(rows.data(faces, joint.values, t, u)[:, :, 0], steps.shape[2])
    components, change = rows.space.components_of(field), _mean_square(at_probes)
    pulls = integrals.loads(faces, [Key(c) for c in components], (penalty[:, None, None] * steps)[:, components, None])
    depth, conditions = rows.space.volumes[faces.piece], np.zeros(len(steps), dtype=int)
    return Residual(faces, field, change, change * penalty * faces.measures, depth, conditions), rows.gathered(
        faces, pulls
    )
