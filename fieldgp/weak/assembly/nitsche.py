"""Nitsche's terms, which hold a field to its given values, and join the materials across their interfaces.

With [v] the step of v across the boundary, q(v) = n · A ∇v averaged over its two sides, and P the projection on the
components that are held, they are

    ∮ penalty [v] · P [u] − [v] · P q(u) − q*(v) · P [u],

where q* is q for the transpose of A, so that each row keeps its own units. On a boundary with given values the far side
has those values, and no share in the average.

A film coefficient h beyond the penalty would clamp the whole plane of a face in each cell. There only the share
penalty / h of the film's terms is kept, and the rest of the flux is taken as q(u), which it equals.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.cutting import monomials
from ...model.frame import Frame
from ..space.polynomials import stacked, times
from ..space.space import ALL, NONE, Key, Which
from . import integrals
from .form import Form
from .integrals import Assembler, Contribution
from .regions import SOFT_FILL, Faces, Fitted, is_diagonal

LEAST_PENALTY = 4
"""In stiffnesses over the width of a feature. One far smaller than its cell is then held about as firmly as the
material around it would hold it."""
CLAMPING = 1000
"""In stiffnesses over the size of a cell: a film well beyond a usual penalty, which is some tens of those."""


class Restraint(NamedTuple):
    """On these `faces` the `projector` P acts on a field. If each patch is tied to another in its cell, that is its
    `partner`."""

    faces: Faces
    field: int
    projector: Fitted
    partner: np.ndarray | None = None

    @classmethod
    def of(cls, faces: Faces, field: int, held: Sequence[int] = (), partner: np.ndarray | None = None) -> "Restraint":
        """Of some components of a field, by default all."""
        keys = [Key(c, NONE, c) for c in held or faces.space.components_of(field)]
        return cls(faces, field, Fitted.constant(keys, np.ones((len(faces.piece), len(keys)))), partner)


class Tie(NamedTuple):
    """The terms of a restraint. For each patch: a bound on the eigenvalues of A, `stiffest`; the `bound` of
    `trace_bounds`; the `least` penalty and the `penalty`; its `share` in the average, and that share of P q,
    `flux`, and of P q*, `adjoint`. If A is symmetric those are one object."""

    restraint: Restraint
    stiffest: np.ndarray
    bound: np.ndarray
    least: np.ndarray
    penalty: np.ndarray
    share: np.ndarray
    flux: Fitted
    adjoint: Fitted

    @property
    def held(self) -> Fitted:
        return self.restraint.projector.scaled(self.penalty)

    def lifted(self, keys: Sequence[Key], values: np.ndarray) -> np.ndarray:
        """The loads ∮ (penalty v − q*(v)) · g of given values g (patches, entries, columns, monomials)."""
        faces, given = self.restraint.faces, {key.test: values[:, e] for e, key in enumerate(keys)}
        terms = [(Key(c), self.penalty[:, None, None] * value) for c, value in given.items()]
        for e, key in enumerate(self.adjoint.keys):
            pulled = -times(self.adjoint.polynomials[:, e, None], given[key.test], faces.dim)
            terms.append((Key(key.trial, key.trial_axis, normal=key.normal), pulled))
        return integrals.loads(faces, [key for key, _ in terms], stacked([load for _, load in terms]))

    def released(self, imposed: np.ndarray) -> np.ndarray:
        """The loads ∮ [v] · P n · s of an imposed flux s (pieces, m·axes, columns, monomials)."""
        faces, _, projector, partner = self.restraint
        terms = [
            (Key(key.test, normal=axis), imposed[faces.piece, key.trial * faces.space.axes + axis], factor[:, None])
            for key, factor in zip(projector.keys, projector.polynomials.swapaxes(0, 1), strict=True)
            for axis in range(faces.dim)
        ]
        tractions = stacked([times(flux, factor, faces.dim) for _, flux, factor in terms])
        local = self.share[:, None, None, None] * integrals.loads(faces, [key for key, *_ in terms], tractions)
        return local if partner is None else local - local[partner]


def ties(
    frame: Frame, form: Form, restraints: list[Restraint], inside: Fitted, t: float | None, u: np.ndarray
) -> list[Tie]:
    """Those of the restraints, given the stiffness `inside` the cut pieces."""
    fits = [restraint.faces.coefficient(frame, form.stiffness, t, u) for restraint in restraints]
    regions: dict[int, list[tuple[Faces, Fitted]]] = {}
    for restraint, fit in zip(restraints, fits, strict=True):
        regions.setdefault(restraint.field, []).append((restraint.faces, fit))
    bounds, found = {field: trace_bounds(tied, inside, field) for field, tied in regions.items()}, []
    for restraint, fit in zip(restraints, fits, strict=True):
        faces, field, projector, partner = restraint
        stiffest = np.maximum(stiffest_of(faces, fit, field), stiffest_of(faces, inside, field, faces.piece))
        bound, least = stiffest * bounds[field][faces.piece] + 1e-150, LEAST_PENALTY * stiffest / faces.widths
        share = np.ones(len(bound))
        if partner is not None:
            # The flux is taken from the side with the smaller penalty, whatever the contrast and the cut.
            least, share = np.minimum(least, least[partner]), bound[partner] / (bound + bound[partner])
        penalty = np.maximum(2 * share * bound, least) + _inflow(frame, form, faces, projector.keys[0].test, t, u)
        flux = _projected(projector, fit, faces.dim).scaled(share)
        adjoint = flux if fit.is_symmetric() else _projected(projector, fit.transposed(), faces.dim).scaled(share)
        found.append(Tie(restraint, stiffest, bound, least, penalty, share, flux, adjoint))
    return found


def add(assembler: Assembler, tie: Tie, held: Fitted, consistent: np.ndarray, adjoint: np.ndarray) -> None:
    """Add ∮ [v] · held [u] − consistent [v] · P q(u) − adjoint q*(v) · P [u], with those two factors for each patch."""
    (faces, _, _, partner), put = tie.restraint, assembler.backend.put
    penalised, pulled = (integrals.integrator(faces, fit, assembler.backend) for fit in (held, tie.flux))
    mirrored = None if tie.adjoint is tie.flux else integrals.integrator(faces, tie.adjoint, assembler.backend)

    def contributions(chunk: slice) -> list[Contribution]:
        piece, sides, flux = faces.piece[chunk], faces.sides[chunk], pulled(chunk)
        mirror = integrals.transposed(mirrored(chunk) if mirrored else flux)
        across = put(adjoint[chunk].reshape(-1, 1, 1, 1, 1)) * mirror - penalised(chunk)
        flux *= put(consistent[chunk].reshape(-1, 1, 1, 1, 1))
        found = [Contribution(-across - flux, piece, piece, sides)]
        if partner is not None:
            far = faces.piece[partner[chunk]]
            found += [
                Contribution(across, piece, far, sides),
                Contribution(flux, far, piece, faces.sides[partner[chunk]]),
            ]
        return found

    assembler.add(len(faces.piece), contributions)


def clamps(faces: Faces, film: np.ndarray, stiffest: np.ndarray) -> np.ndarray:
    return film * faces.space.cell_sizes[faces.piece] > CLAMPING * stiffest


def stiffest_of(faces: Faces, stiffness: Fitted, field: int, members: Which = ALL) -> np.ndarray:
    """For some members: Gershgorin's bound on the eigenvalues of A in the rows of one field i. Another field j counts
    by √(|A_ij A_ji| A_ii / A_jj), which depends on neither its units nor those of its equation."""
    space = faces.space
    tensors = np.abs(Fitted.constant(stiffness.keys, stiffness.averages[members]).tensors(faces.space))
    fields = np.repeat(space.field_of, space.axes)
    sizes = np.sqrt(tensors.diagonal(0, 1, 2) @ (fields[:, None] == fields)) + 1e-150
    inward, outward = tensors[:, fields == field], tensors[:, :, fields == field].mT
    others = np.sqrt(inward * outward) * (sizes[:, fields == field, None] / sizes[:, None])
    return np.where(fields == field, inward, others).sum(axis=2).max(axis=1)


def trace_bounds(regions: list[tuple[Faces, Fitted]], inside: Fitted, field: int) -> np.ndarray:
    """For each cut piece, the largest ∮ a p² / ∫ a p² over the polynomials p that a flux is made of. a is the trace of
    the field's stiffness, fitted on some regions and `inside`. Times `stiffest`, this bounds ∮ q(v)² over the energy of
    v, and twice that as a penalty keeps the rows definite."""
    space = regions[0][0].space
    dim, degree = space.dim, space.degree - 1 + bool(space.radius)
    diagonal = [e for e, key in enumerate(inside.keys) if is_diagonal(key) and space.field_of[key.test] == field]
    involved, table = np.unique(np.concatenate([r.piece for r, _ in regions])), monomials.products(dim, degree, degree)
    on_faces = np.zeros((len(involved), table.max() + 1))
    for faces, fit in regions:
        weighted = faces.weighted(fit.polynomials[:, diagonal].sum(axis=1, keepdims=True), 2 * degree)[:, 0]
        np.add.at(on_faces, np.searchsorted(involved, faces.piece), weighted)
    trace = inside.polynomials[involved][:, diagonal].sum(axis=1, keepdims=True)
    moments = space.moments(2 * degree + monomials.degree_of(dim, trace.shape[2]))[involved]
    soft = SOFT_FILL * space.pieces.cell_measures[involved] * inside.averages[involved][:, diagonal].sum(axis=1)
    within = monomials.weighted(moments, trace, dim, 2 * degree)[:, 0]
    strengths, ways = np.linalg.eigh((within + np.outer(soft, monomials.cell_averages(dim, 2 * degree)))[:, table])
    ways /= np.sqrt(np.abs(strengths) + 1e-15 * strengths[:, -1:] + 1e-300)[:, None]
    bounds = np.zeros(space.pieces.cut)
    bounds[involved] = np.abs(np.linalg.eigvalsh(ways.mT @ on_faces[:, table] @ ways)).max(axis=1)
    return bounds


def _projected(projector: Fitted, stiffness: Fitted, dim: int) -> Fitted:
    """P n · A, as a coefficient of v and ∇u."""
    pairs = [
        (p, e, Key(row.test, NONE, key.trial, key.trial_axis, key.test_axis))
        for p, row in enumerate(projector.keys)
        for e, key in enumerate(stiffness.keys)
        if row.trial == key.test and key.test_axis < dim
    ]
    left, right, keys = map(list, zip(*pairs, strict=True))
    polynomials = times(projector.polynomials[:, left], stiffness.polynomials[:, right], dim)
    return Fitted(keys, polynomials, projector.averages[:, left] * stiffness.averages[:, right])


def _inflow(
    frame: Frame, form: Form, faces: Faces, component: int, t: float | None, u: np.ndarray
) -> np.ndarray | float:
    """The speed at which the flow enters each patch. It brings the far side's values in, however weak A is."""
    if (outflow := form.outflow(component)).constant == 0:
        return 0.0
    site = faces.site(frame, faces.probes, t, u if "u" in outflow.uses else None)
    return np.maximum(-outflow(site).reshape(len(faces.piece), -1), 0).mean(axis=1)
