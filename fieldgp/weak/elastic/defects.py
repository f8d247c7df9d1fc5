"""The `Defects` of a displacement: the tractions and supports that it misses on the true skin, and unfitted loads."""

from collections.abc import Iterator

import numpy as np

from ...geometry.cutting import monomials
from ...geometry.topology import dots
from ...operators.scalars import Scalar
from .. import defects, witnesses
from ..defects import DEPTH, SLIT, Defects
from ..regions import Faces, Region, varies
from ..terms import Terms
from .rows import ElasticRows
from .space import chunks, raised
from .supports import Held


def measure(rows: ElasticRows, u: np.ndarray) -> tuple[Defects, np.ndarray]:
    """Also, for each piece: the energy per volume of the error in its stress that they show."""
    space, parts, count, everywhere = rows.space, rows.parts, len(rows.space.dofs), slice(None)
    stress = space.stresses(space.gradients(space.polynomials(u), everywhere), everywhere)
    if rows.prestresses is not None:
        prestress = rows.prestress(everywhere)[:, :, :1]
        stress = raised(stress, prestress.shape[3]) + raised(prestress, stress.shape[3])
    energy, softest = space.stored(stress), space.softest[space.pieces.material]
    of_flux, bridged, of_values, areas, squares, tractions = np.zeros((6, count))
    slack, inflow = np.zeros(space.size), np.zeros(rows.sides)
    for faces, missed in _tractions(rows, stress):
        piece, scalar = faces.piece, space.scalar
        depth = np.minimum(scalar.thickness[piece], np.minimum(DEPTH * scalar.cell_sizes[piece], faces.widths / 2))
        totals = dots(missed, missed).mean(axis=1) * faces.measures / softest[piece]
        of_flux += np.bincount(piece, totals * depth, count)
        bridged += np.bincount(piece, totals * depth * np.clip(faces.narrowness, 1, SLIT).mean(axis=1), count)
        squares += np.bincount(piece, totals * depth**2 / softest[piece], count)
        areas, tractions = (
            areas + np.bincount(piece, faces.measures, count),
            tractions + np.bincount(piece, totals, count),
        )
    for each, steps in _steps(rows, u):
        piece, penalty = each.piece, parts.ties[each][0]
        gaps = np.square(monomials.evaluate(steps[:, :, 0], each.faces.probes.local)).sum(axis=1).mean(axis=1)
        of_values += np.bincount(piece, gaps * penalty * each.faces.measures, count)
        squares += np.bincount(piece, gaps * each.faces.measures, count)
        pulls = penalty[:, None, None] * each.pressed(steps)
        slack += space.scatter(pulls, piece)[:, 0]
        inflow += rows.by_side(each, pulls)[:, 0] * (each is not parts.bonds)

    unfitted = _unfitted_prestress(rows)
    loose = defects.share(of_flux, energy) * bridged / (of_flux + 1e-300) + defects.share(unfitted, energy)
    forces = np.concatenate([space.work(stress[own], own) for own in chunks(count)])
    softening = space.scatter(loose[:, None, None] * forces)[:, 0] + slack
    missed = _unfitted_loads(rows)
    data = np.column_stack([defects.coherent(space.scalar, each) for each in missed]).ravel()
    nearby, density = squares / (areas + 1e-300), tractions / (areas + 1e-300) + (of_values + unfitted) / space.volumes
    return Defects(energy, loose, of_values, nearby, np.linalg.norm(missed, axis=0), softening, data, inflow), density


def _tractions(rows: ElasticRows, stress: np.ndarray) -> Iterator[tuple[Faces, np.ndarray]]:
    """What the traction misses at the probes of the skin, as (patches, probes, dim). Across an interface each side
    answers for the share of the step that its softness gives it."""
    model, space, dim, bonds = rows.model, rows.space, rows.space.dim, rows.parts.bonds

    def traction(faces: Faces, piece: np.ndarray) -> np.ndarray:
        assert faces.probes.normals is not None
        values = monomials.evaluate(stress[piece, : dim * dim, 0], faces.probes.local)
        return np.einsum("nijq,nqj->nqi", values.reshape(len(piece), dim, dim, -1), faces.probes.normals)

    taken = [tag for each in model.supports for tag in each.tags]
    free = np.setdiff1d(np.arange(len(model.space.tags)), [*taken, *model.space.sides.axis])
    for held in [*rows.parts.supports, *[None] * bool(len(free))]:
        faces = held.faces if held else rows.parts.faces(free)
        missed, site = traction(faces, faces.piece), faces.site(model, faces.probes, None)
        for load in model.loads[1:]:
            if load.tags is not None and (own := np.isin(faces.tags, load.tags)).any():
                here = site[np.repeat(own, missed.shape[1])]
                given = (
                    np.column_stack([each(here) for each in load.force]) - load.pressure(here)[:, None] * here.normals
                )
                missed[own] -= given.reshape(-1, *missed.shape[1:])
        if held:
            missed -= np.einsum("nqk,nqki->nqi", dots(held.at_probes, missed[:, :, None]), held.at_probes)
        yield faces, missed
    if bonds:
        far = bonds.piece[bonds.faces.patches.partner]
        own, theirs = (space.softest[space.pieces.material[piece]] for piece in (bonds.piece, far))
        yield (
            bonds.faces,
            (own / (own + theirs))[:, None, None] * (traction(bonds.faces, bonds.piece) - traction(bonds.faces, far)),
        )


def _steps(rows: ElasticRows, u: np.ndarray) -> Iterator[tuple[Held, np.ndarray]]:
    """The polynomials of the held components of u, less what they should be."""
    space = rows.space
    for each, support in zip(rows.parts.held, [*rows.model.supports, None], strict=False):
        own = each.along(space.values(space.polynomials(u, each.piece), each.piece), slice(None))
        wanted = rows.fits(each.faces, support.values)[:, :, :1] if support else own[each.faces.patches.partner]
        yield each, own - raised(wanted, own.shape[3])


def _misfit(rows: ElasticRows, region: Region, scalar: Scalar) -> np.ndarray:
    site = region.site(rows.model, region.rule(check=True), None)
    return defects.misfit(region, scalar(site), rows.fit(region, scalar)[:, :1])


def _unfitted_prestress(rows: ElasticRows) -> np.ndarray:
    """The energy in each piece of what its fits leave out."""
    space, found = rows.space, np.zeros(len(rows.space.dofs))
    for scalar, shares in zip(
        rows.model.prestresses, rows.model.shares[:, space.entries].transpose(2, 0, 1), strict=True
    ):
        worth = np.einsum("me,mef,mf->m", shares, space.compliances, shares)[space.pieces.material] * space.volumes
        for region in rows.parts.volumes if varies(scalar.uses) else ():
            found[region.piece] += (
                np.square(_misfit(rows, region, scalar)) @ region.rule(True).weights * worth[region.piece]
            )
    return found


def _unfitted_loads(rows: ElasticRows) -> np.ndarray:
    """As (components, pieces): the force that the fits leave out. That of a pressure counts along every axis."""
    space, model = rows.space, rows.model
    missed = np.zeros((space.dim, len(space.dofs)))
    for load in model.loads:
        for axes, scalar in [
            *(([axis], each) for axis, each in enumerate(load.force)),
            (range(space.dim), load.pressure),
        ]:
            if varies(scalar.uses):
                for region in rows.parts.volumes if load.tags is None else [rows.parts.faces(load.tags)]:
                    lost = defects.total(region, _misfit(rows, region, scalar))
                    for each in witnesses.locate(model, space.scalar, [Terms(region, scalar)]):
                        lost += each.missed(None, rows.fit(region, scalar)[:, :1])
                    missed[list(axes)] += np.bincount(region.piece, lost, len(space.dofs))
    return missed
