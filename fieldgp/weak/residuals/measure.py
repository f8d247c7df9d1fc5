"""All the residuals of a solution, summed by piece, and the loads with which they move it."""

from typing import NamedTuple

import numpy as np

from ..assembly.discretisation import Terms
from ..assembly.regions import Point
from ..assembly.rows import Rows
from ..space.polynomials import plus
from . import boundary, narrow_loads, unfitted
from .boundary import DEPTH, Residual


class Residuals(NamedTuple):
    """As (fields, pieces): the `energy` of u; the share by which the piece is too stiff, `excess`; the energy of its
    `steps` on joints; the mean square of the error that stays `nearby`; and the `density` of that error's energy.

    `missed` (m, pieces) is the integral of the data that the fits leave out, and `data` a load of that size.
    `softening` is the load of letting each piece yield by its excess and each joint let go of its step. It brings
    `inflow` in through the sides.
    """

    energy: np.ndarray
    excess: np.ndarray
    steps: np.ndarray
    nearby: np.ndarray
    density: np.ndarray
    missed: np.ndarray
    data: np.ndarray
    softening: np.ndarray
    inflow: np.ndarray


def measure(rows: Rows, t: float | None, u: np.ndarray, rate: np.ndarray) -> Residuals:
    space, stiffness = rows.space, rows.operator(t, u).stiffness
    gradients, unimposed = space.gradients(u), np.zeros(len(space.nodes))
    flux = stiffness @ gradients
    if rows.form.imposed:  # only the part of the gradient that the flux strains against stores energy
        _, first, kind = np.unique(space.pieces.material, return_index=True, return_inverse=True)
        compliance = np.linalg.pinv(stiffness[first], 1e-9, hermitian=True)[kind]
        flux = plus(flux, rows.imposed()[:, :, 0])
        gradients, unimposed = compliance @ flux, unfitted.imposed_flux(rows, compliance)
    energy = space.products(gradients, flux)

    fluxes = [found for field in range(len(energy)) for found in boundary.outer_flux(rows, field, t, u)]
    fluxes += [boundary.flux_jump(rows, joint, t, u) for joint in rows.interfaces + rows.parts.seams]
    steps = [boundary.value_step(rows, number, t, u) for number in range(len(rows.joints))]
    of_flux = _by_piece(rows, [(found, found.energy) for found in fluxes])
    bridged = _by_piece(rows, [(found, found.energy * boundary.slit_factor(found.faces)) for found in fluxes])
    of_steps = _by_piece(rows, [(found, found.energy) for found, _ in steps])
    excess = share(of_flux, energy) * bridged / (of_flux + 1e-300) + share(unimposed, energy)
    excess += unfitted.stiffness(rows, t, u) + unfitted.melting_front(rows, t, u) + filling(rows)

    yielding = np.repeat(excess[space.field_of], space.axes, axis=0).T[:, :, None] * flux
    softening = rows.work(yielding[:, :, None])[:, 0] + sum(pull.columns[:, 0] for _, pull in steps)
    inflow = sum((pull.inflow[:, 0] for _, pull in steps), np.zeros(1)) * rows.form.reported.ravel()
    nearby = _nearby(rows, [*fluxes, *(found for found, _ in steps)]) + point_sources(rows, t, u)
    areas = _by_piece(rows, [(found, found.faces.measures) for found in fluxes])
    density = _by_piece(rows, [(found, found.energy / found.depth) for found in fluxes]) / (areas + 1e-300)
    density += (of_steps + unimposed) / space.volumes
    missed = missed_data(rows, t, u, rate)
    data = unfitted.coherent(space, missed)
    return Residuals(energy, excess, of_steps, nearby, density, missed, data, softening, inflow)


def share(residual: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """By how much a piece is too stiff: the energy of its residuals over its own. Beyond one it is the root of that,
    since the error's energy cannot exceed theirs."""
    sound = energy > 1e-30 * residual
    return residual * sound / (np.sqrt(np.maximum(residual, energy)) * np.sqrt(energy) + 1e-300)


def filling(rows: Rows) -> np.ndarray:
    """For each piece: the share of its stiffness that is `SOFT_FILL`, and no part of the body. That is large in a layer
    far thinner than its cell."""
    return np.concatenate([region.fill / (region.fill + region.measures) for region in rows.parts.volumes])


def _by_piece(rows: Rows, parts: list[tuple[Residual, np.ndarray]]) -> np.ndarray:
    """The sum of values on the patches of residuals, as (fields, pieces)."""
    total = np.zeros((len(rows.space.field_sizes), len(rows.space.nodes)))
    for residual, values in parts:
        total[residual.field] += np.bincount(residual.faces.piece, values, total.shape[1])
    return total


def _nearby(rows: Rows, residuals: list[Residual]) -> np.ndarray:
    """The mean square of the change that would mend a piece's boundary, under the condition for which it is largest.
    On a joint, the changes for its flux and for its step add up."""
    changes: dict[tuple, Residual] = {}
    for found in residuals:
        before = changes.get(key := (found.faces, found.field))
        changes[key] = found._replace(change=found.change + before.change) if before else found
    nearby = np.zeros((len(rows.space.field_sizes), len(rows.space.nodes)))
    for faces, field, change, _, _, conditions in changes.values():
        groups, group = np.unique(faces.piece * len(rows.terms) + conditions, return_inverse=True)
        means = np.bincount(group, change * faces.measures) / (np.bincount(group, faces.measures) + 1e-300)
        np.maximum.at(nearby[field], groups // len(rows.terms), means)
    return nearby


def point_sources(rows: Rows, t: float | None, u: np.ndarray) -> np.ndarray:
    """As (fields, pieces): the square of the `peak` of each."""
    squares = np.zeros((len(rows.space.field_sizes), len(rows.space.nodes)))
    for terms in rows.terms:
        if terms.supply and terms.loads and isinstance(terms.region, Point):
            squares[terms.supply.field, terms.region.piece] += peak(rows, terms, t, u) ** 2
    return squares


def peak(rows: Rows, terms: Terms, t: float | None, u: np.ndarray) -> float:
    """How far u rises round a point source within the finest detail of its cell."""
    space, (piece,), (key,) = rows.space, terms.region.piece, terms.loads
    trace = rows.operator(t, u).stiffness[piece].diagonal().reshape(space.components, -1)[key.test].sum()
    conductance = trace * space.dim**2 * space.pieces.cell_measures[piece] / space.cell_sizes[piece] ** 2
    return float(DEPTH * rows.data(terms.region, terms.loads, t, u)[0, 0, 0, 0] / conductance)


def missed_data(rows: Rows, t: float | None, u: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """As (m, pieces): what the fits of the loads and the lower terms leave out, and what lies between their points."""
    missed = np.zeros((len(rows.space.nodes), rows.space.components))
    for terms in rows.terms:
        if (lost := unfitted.loads(rows, terms, t, u, rate)) is not None:
            kept = rows.kept(terms, t, u)
            np.add.at(missed, terms.region.piece, lost if kept is None else kept[:, None] * lost)
    for load in rows.remembered("narrow loads", frozenset(), t, u, lambda: narrow_loads.locate(rows)):
        components = np.eye(rows.space.components)[[key.test for key in load.terms.loads]]
        np.add.at(missed, load.terms.region.piece, load.missed(rows, t, u) @ components)
    return missed.T
