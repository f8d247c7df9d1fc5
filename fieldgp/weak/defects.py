"""What a solution gets wrong where its polynomials cannot show it: on the true skin, and in data that no cubic follows.

A hole or tooth far smaller than a cell leaves cubics and quadratics in agreement. But u then misses its condition on
that feature's skin, by a flux that is measured here.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.cutting import monomials
from ..geometry.topology import dots
from ..operators.scalars import Site
from .joints import Interfaces, Joint, Seam, on_patches
from .regions import Faces, Region, Rule, Spot, uses_of, varies
from .rows import Rows
from .space import Space
from .terms import Terms

DEPTH = 1 / 6
"""How far into a cell a mismatch on the skin is felt, at most: about the finest detail of a cubic."""
SLIT = 8
"""Near the end of a slit, functions reach round it and bridge it, which stiffens far more than its walls' mismatch
shows. So that mismatch counts as many times as the slit is deeper than wide, up to this."""
FRONT = 0.25
"""A melting front moves from point to point of a piece, so its place is in doubt by about this share of the piece."""


class Defects(NamedTuple):
    """For each piece: the `energy` of u, the share by which the piece is too stiff, `loose`, the energy that its missed
    values are `worth`, the mean square of the error that stays `nearby`, and the integral of the data that its fits
    `missed`. `softening` and `data` are loads, and the former brings `inflow` in through each tag."""

    energy: np.ndarray
    loose: np.ndarray
    worth: np.ndarray
    nearby: np.ndarray
    missed: np.ndarray
    softening: np.ndarray
    data: np.ndarray
    inflow: np.ndarray


def measure(rows: Rows, t: float | None, u: np.ndarray, rate: np.ndarray) -> Defects:
    space, operator, count = rows.space, rows.operator(t, u), len(rows.space.dofs)
    energy, stiffness = space.energies(u, operator.diffusion)
    of_flux, bridged, of_values, nearby, missed, jumps = np.zeros((6, count))
    slack, inflow, parts = np.zeros(space.size), np.zeros(rows.sides), rows.parts
    for terms in [*rows.terms, *map(Terms, filter(None, [parts.interfaces, *parts.seams]))]:
        region, piece = terms.region, terms.region.piece
        kept = operator.kept.get(region, 1)
        missed += np.bincount(piece, kept * _unfitted(rows, terms, t, u, rate), count)
        if isinstance(region, Spot):
            nearby[piece] += peak(rows, terms, t, u) ** 2
            continue
        if not isinstance(region, Faces):
            jumps[piece] = _compliance(rows, terms, t, u)
            continue
        squares, across = np.zeros(len(piece)), isinstance(region, Interfaces | Seam)
        if across or not (terms.value or region.inner or isinstance(region, Joint)):
            squares, conductance = _flux_mismatch(rows, terms, region, t, u)
            worth = squares * (1 if across else kept) * conductance * region.measures
            of_flux += np.bincount(piece, worth, count)
            bridged += np.bincount(piece, worth * np.clip(region.narrowness, 1, SLIT).mean(axis=1), count)
        if region in operator.penalties:
            steps, polynomials = _value_mismatch(rows, terms, region, t, u)
            of_values += np.bincount(piece, steps * operator.penalties[region] * region.measures, count)
            pulls = operator.penalties[region][:, None] * region.load(polynomials)[:, 0]
            slack += space.scatter(pulls, piece)
            np.add.at(inflow, region.tags, pulls[:, : space.dim + 1].sum(axis=1))
            squares = squares + steps
        areas = np.bincount(piece, region.measures, count)
        nearby = np.maximum(nearby, np.bincount(piece, squares * region.measures, count) / (areas + 1e-300))
    loose = share(of_flux, energy) * bridged / (of_flux + 1e-300) + jumps
    if rows.heat:
        loose += FRONT * rows.heat.fronts(t, u)
    for each in rows.witnesses:
        unseen = each.missed(t, rows.data(each.terms, t, u)[:, :1])
        missed += np.bincount(each.terms.region.piece, unseen, count)
    softening = space.scatter(loose[:, None] * stiffness) + slack
    return Defects(energy, loose, of_values, nearby, missed, softening, coherent(space, missed), inflow)


def share(worth: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """By how much a piece is too stiff: its defects' share of its energy. Beyond one it is the root of that, since
    the error's own energy cannot exceed what they are worth."""
    sound = energy > 1e-30 * worth
    return worth * sound / (np.sqrt(np.maximum(worth, energy)) * np.sqrt(energy) + 1e-300)


def peak(rows: Rows, terms: Terms, t: float | None, u: np.ndarray) -> np.ndarray:
    """How far u rises round a point source within the finest detail of its cell."""
    space, piece = rows.space, terms.region.piece
    conductance = np.trace(rows.operator(t, u).diffusion[piece], axis1=1, axis2=2) * space.cell_sizes[piece] ** -2.0
    return DEPTH * rows.data(terms, t, u)[:, 0, 0] / (conductance * space.pieces.cell_measures[piece] * space.dim**2)


def _flux_mismatch(
    rows: Rows, terms: Terms, faces: Faces, t: float | None, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each patch: the mean square of the change of u that would put its flux right, and the conductance on its
    own side that this works against."""
    model, space, shape = rows.model, rows.space, faces.probes.points.shape[:2]

    def flux(rule: Rule, piece: np.ndarray) -> tuple[Site, np.ndarray, np.ndarray]:
        site, piece = faces.site(model, rule, t, u, piece), piece.reshape(shape[0], -1)
        assert site.normals is not None
        conormals = np.zeros_like(site.normals)
        for (i, j), scalar in model.law.diffusion.items():
            conormals[:, j] += site.normals[:, i] * scalar(site)
        flows = dots(conormals, np.column_stack([site.state[index] for index in model.slopes]))
        depth = np.minimum(space.thickness[piece], DEPTH * space.cell_sizes[piece])
        conductance = dots(conormals, site.normals).reshape(shape) / np.minimum(depth, faces.widths[:, None] / 2)
        return site, flows, conductance.mean(axis=1) + average(np.abs(model.law.outflow(site)))

    def average(values: np.ndarray) -> np.ndarray:
        return values.reshape(shape).mean(axis=1)

    site, flows, conductance = flux(faces.probes, faces.piece)
    film, load = terms.reaction, terms.load
    if isinstance(faces, Interfaces):
        film, load = (
            on_patches([(own, getattr(foil, name)) for foil, own in rows.foils]) for name in ("reaction", "load")
        )
    supplied, conductance = load(site) - film(site) * site.u, conductance + average(np.abs(film(site)))
    if not isinstance(faces, Joint):
        return average(np.square(flows - supplied)) / (conductance**2 + 1e-300), conductance
    far, beyond, theirs = flux(*faces.far(faces.probes))
    squares = average(np.square(flows - beyond - supplied)) / ((conductance + theirs) ** 2 + 1e-300)
    if isinstance(faces, Interfaces):
        (bonded, contact), h = faces.kinds(model), faces.conductance(model)(site)
        across = average(np.square(flows + h * (site.u - far.u) - supplied / 2))
        squares = squares * (bonded | contact) + contact * across / (
            (conductance + average(h) * (1 + conductance / theirs)) ** 2
        )
    return squares, conductance


def _value_mismatch(
    rows: Rows, terms: Terms, faces: Faces, t: float | None, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each patch, the step from the far side's u to its own: its mean square, and the polynomial."""
    if isinstance(faces, Joint):
        steps = faces.steps(u) * (rows.operator(t, u).penalties[faces] > 0)[:, None, None]
        return np.square(monomials.evaluate(steps, faces.probes.local)[:, 0]).mean(axis=1), steps
    assert terms.value
    rule, steps = faces.probes, rows.space.polynomials(u, faces.piece)
    given = terms.value(faces.site(rows.model, rule, t)).reshape(len(steps), -1)
    squares, fitted = (
        np.square(monomials.evaluate(steps, rule.local)[:, 0] - given).mean(axis=1),
        rows.data(terms, t, u),
    )
    steps[:, :, : fitted.shape[2]] -= fitted[:, :1]
    return squares, steps


def _compliance(rows: Rows, terms: Terms, t: float | None, u: np.ndarray) -> np.ndarray | float:
    """How much more each piece could yield than its fitted diffusion lets it: much, where that jumps inside it."""
    region, uses = terms.region, uses_of(terms.diffusion)
    if not varies(uses):
        return 0.0
    rule, diagonal = region.rule(check=True), [i == j for i, j in terms.diffusion]
    site = region.site(rows.model, rule, t, u if "u" in uses else None)
    true = sum(k(site) for (i, j), k in terms.diffusion.items() if i == j).reshape(len(region.piece), -1)  # type: ignore[union-attr]
    polynomials = (
        region.coefficient(rows.model, terms.diffusion, t, u).polynomials[:, diagonal].sum(axis=1, keepdims=True)
    )
    fitted = monomials.evaluate(polynomials, rule.local)[:, 0]
    return np.square(true - fitted) / (np.abs(true * fitted) + 1e-3 * np.square(true - fitted) + 1e-300) @ rule.weights


def _unfitted(rows: Rows, terms: Terms, t: float | None, u: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """For each member of the region: the integral of what the fits of its load and lower terms leave out."""
    region, model = terms.region, rows.model
    *others, capacity = terms.left[1:]
    lower = [entries for entries in (*others, *[capacity] * (not rows.heat)) if varies(uses_of(entries))]
    if not (lower or varies(terms.load.uses)):
        return np.zeros(len(region.piece))
    rule = region.rule(check=True)
    site = region.site(model, rule, t, u if lower or terms.nonlinear else None)
    left = misfit(region, terms.load(site), rows.data(terms, t, u)[:, :1])
    for entries in lower:
        polynomials = region.coefficient(model, entries, t, u).polynomials
        for e, (key, scalar) in enumerate(entries.items()):
            operand = site.state[model.slopes[key[0]] if key else model.value]
            operand = region.values(rate, rule) if entries is capacity else operand.reshape(left.shape)
            left -= misfit(region, scalar(site), polynomials[:, e, None]) * operand
    return total(region, left)


def misfit(region: Region, values: np.ndarray, polynomials: np.ndarray) -> np.ndarray:
    """Values at the points of the checking rule, less the polynomials there."""
    return values.reshape(len(region.piece), -1) - monomials.evaluate(polynomials, region.rule(check=True).local)[:, 0]


def total(region: Region, values: np.ndarray) -> np.ndarray:
    """The integral over each member of values at the points of the checking rule."""
    return region.weighted(region.fitted([values], region.rule(check=True)).polynomials, 0)[:, 0, 0]


def coherent(space: Space, missed: np.ndarray) -> np.ndarray:
    """A load where data was missed, of the size that their sum would have if it did not cancel by luck."""
    if not missed.any():
        return np.zeros(space.size)
    amount = np.hypot(missed.sum(), np.linalg.norm(missed)) / np.abs(missed).sum()
    return space.integrals.T @ (amount * np.abs(missed) / space.volumes)
