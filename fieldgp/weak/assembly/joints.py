"""Patches of boundary with something on their far side: given values, another material, or one shared unknown value.

Each kind adds its own form of `nitsche`'s terms for one field. `seams` has one more kind.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ...geometry.cutting import monomials
from ...geometry.skin import Skin, subset
from ...geometry.stitching import heights
from ...geometry.topology import dots, unit
from ...model.frame import Frame
from ...operators.scalars import Scalar, Site, derived
from ..space.polynomials import stacked, times
from ..space.space import NONE, Key
from . import integrals, nitsche
from .form import Constraint, Form, Supply
from .integrals import Assembler, Contribution
from .nitsche import Restraint, Tie
from .regions import Faces, Fitted, Rule


class Joined(NamedTuple):
    """For each patch: the `penalty` on its step in u, and the `share` that it takes of a load on the patches."""

    penalty: np.ndarray
    share: np.ndarray


class Joint(Protocol):
    restraint: Restraint

    def add(self, assembler: Assembler, tie: Tie, frame: Frame, form: Form, t: float | None, u: np.ndarray) -> Joined:
        """Add its terms."""

    def steps(self, u: np.ndarray) -> np.ndarray:
        """The polynomials (patches, m, monomials) of u less that of the far side, if that is unknown too."""


class GivenValues:
    def __init__(self, faces: Faces, constraint: Constraint):
        self.values = constraint.values
        self.restraint = Restraint.of(faces, constraint.field, [key.test for key in self.values])
        if not self.values:
            components, normals = faces.space.components_of(constraint.field), smooth_normals(faces)
            keys = [Key(i, NONE, j) for i in components for j in components]
            products = times(normals[:, :, None], normals[:, None], faces.dim).reshape(len(normals), len(keys), -1)
            averages = monomials.evaluate(products, faces.probes.local).mean(axis=2)
            self.restraint = self.restraint._replace(projector=Fitted(keys, products, averages))

    def add(self, assembler: Assembler, tie: Tie, frame: Frame, form: Form, t: float | None, u: np.ndarray) -> Joined:
        nitsche.add(assembler, tie, tie.held, *np.ones((2, len(tie.penalty))))
        return Joined(tie.penalty, np.ones(len(tie.penalty)))

    def steps(self, u: np.ndarray) -> np.ndarray:
        return self.restraint.faces.space.polynomials(u, self.restraint.faces.piece)


def smooth_normals(faces: Faces) -> np.ndarray:
    """Those of the smooth surface that the facets stand for, as linear polynomials (patches, dim, monomials). On the
    facets' own a shaft could not turn in its bearing."""
    body, rule, dim = faces.space.body, faces.rule(), faces.dim
    assert rule.normals is not None
    normals = rule.normals.copy()
    for side in np.unique(faces.sides) if body.exact is None else ():
        chosen, skin = faces.sides == side, subset(body.skin, body.skin.tag == side)
        if np.ptp(skin.normals, axis=0).max() > 1e-6:
            normals[chosen] = _smoothed(skin, rule.points[chosen].reshape(-1, dim)).reshape(-1, *normals.shape[1:])
    middle, mean = rule.local.mean(axis=1, keepdims=True), normals.mean(axis=1, keepdims=True)
    offsets = rule.local - middle
    scatter = offsets.mT @ offsets
    ridge = 1e-2 * np.trace(scatter, axis1=1, axis2=2)[:, None, None] + 1e-12
    slopes = np.linalg.solve(scatter + ridge * np.eye(dim), offsets.mT @ (normals - mean))
    return np.hstack([mean - middle @ slopes, slopes]).mT


def _smoothed(skin: Skin, points: np.ndarray) -> np.ndarray:
    """Normals that run linearly between averages at the vertices. A wide facet counts for more, so flats stay flat."""
    corners = skin.vertices[skin.facets]
    weights = np.repeat(skin.measures[:, None], corners.shape[1], axis=1)
    if corners.shape[1] == 3:
        ahead, behind = (unit(np.roll(corners, way, axis=1) - corners) for way in (1, -1))
        weights = heights(corners)[:, None] * np.arccos(np.clip(dots(ahead, behind), -1, 1))
    at_vertices = np.zeros_like(skin.vertices)
    np.add.at(at_vertices, skin.facets, weights[:, :, None] * skin.normals[:, None])
    _, facet, nearest = skin.closest(points)
    first, spokes = corners[facet, 0], corners[facet, 1:] - corners[facet, :1]
    shares = (np.linalg.pinv(spokes.mT) @ (nearest - first)[:, :, None])[:, :, 0]
    return unit(np.einsum("nk,nkc->nc", np.c_[1 - shares.sum(axis=1), shares], unit(at_vertices)[skin.facets[facet]]))


class Interfaces:
    """Between materials. Patches are `bonded`, or in `contact`, or else have a value of their own on either side.
    A contact's `conductance` acts as a film does, with the far side for its ambient."""

    def __init__(self, faces: Faces, field: int, form: Form):
        self.partner, self.restraint = faces.patches.partner, Restraint.of(faces, field, (), faces.patches.partner)
        valued: list[Constraint | Supply] = [*form.constraints, *(supply for supply in form.supplies if supply.floats)]
        held = np.isin(faces.sides, [side for rule in valued if rule.field == field for side in rule.sides])
        contacts = [(np.isin(faces.sides, c.sides) & ~held, c.conductance) for c in form.contacts if c.field == field]
        self.contact = np.any([np.zeros_like(held), *(patches for patches, _ in contacts)], axis=0)
        self.bonded, self.conductance = ~held & ~self.contact, _on_patches(contacts)

    def add(self, assembler: Assembler, tie: Tie, frame: Frame, form: Form, t: float | None, u: np.ndarray) -> Joined:
        (faces, _, projector, _), partner = self.restraint, self.partner
        held, kept = tie.held.scaled(1.0 * self.bonded), np.ones(len(partner))
        if self.contact.any():
            keys, *fit = faces.coefficient(frame, dict.fromkeys(projector.keys, self.conductance), t, u)
            film = Fitted(keys, *((part + part[partner]) / 2 for part in fit))
            h, penalty = film.averages[:, 0], np.minimum(tie.penalty, tie.penalty[partner])
            if (stiff := nitsche.clamps(faces, h, np.minimum(tie.stiffest, tie.stiffest[partner]))).any():
                kept = np.where(stiff, penalty / np.maximum(h, penalty), 1)
                assembler.unsymmetric()
            _, polynomials, averages = film.scaled(kept)
            polynomials[:, :, 0] += held.averages
            held = Fitted(keys, polynomials, averages + held.averages)
        consistent = self.bonded + self.contact * (1 - kept)
        nitsche.add(assembler, tie, held, consistent, 1.0 * self.bonded)
        # A load must be shared the other way round from the flux, for the true u to satisfy the rows.
        return Joined(tie.penalty * self.bonded, 0.5 + consistent * (0.5 - tie.share))

    def steps(self, u: np.ndarray) -> np.ndarray:
        near = self.restraint.faces.space.polynomials(u, self.restraint.faces.piece)
        return near - near[self.partner]

    def far(self, rule: Rule) -> tuple[Rule, np.ndarray]:
        """The same points as the far side has them, and their pieces."""
        return rule, self.restraint.faces.piece[self.partner]


def _on_patches(parts: list[tuple[np.ndarray, Scalar]]) -> Scalar:
    """The sum of scalars that each apply on some patches, for sites with the same number of points on every patch."""

    def evaluate(site: Site) -> np.ndarray:
        values = np.zeros(len(site.points))
        for patches, scalar in parts:
            if (here := np.repeat(patches, len(values) // len(patches))).any():
                values[here] += scalar(site[here])
        return values

    return derived(evaluate, *(scalar for _, scalar in parts))


class Floating:
    """Faces on which a scalar field has one unknown value. That needs no unknown of its own: it is the field's average
    over their largest patch, the *anchor*. The total is loaded there, and passed on to the other patches."""

    def __init__(self, faces: Faces, field: int):
        self.restraint, (self._component,) = Restraint.of(faces, field), faces.space.components_of(field)
        self._anchor, ones = int(faces.measures.argmax()), np.ones((len(faces.piece), 1, 1, 1))
        self._average = integrals.loads(faces, [Key(self._component)], ones)[self._anchor, :, 0]
        self._average /= faces.measures[self._anchor]
        faces.space.couple(faces.piece, np.full(len(faces.piece), faces.piece[self._anchor]))

    def add(self, assembler: Assembler, tie: Tie, frame: Frame, form: Form, t: float | None, u: np.ndarray) -> Joined:
        faces, put, average, count = self.restraint.faces, assembler.backend.put, self._average, len(tie.penalty)
        nitsche.add(assembler, tie, tie.held, *np.ones((2, count)))
        unit_value = [Key(self._component)], np.ones((count, 1, 1, 1))
        pulls, draws = -tie.lifted(*unit_value)[:, :, 0], -tie._replace(adjoint=tie.flux).lifted(*unit_value)[:, :, 0]
        anchor, side = (np.full(count, values[self._anchor]) for values in (faces.piece, faces.sides))
        shared = np.einsum("if,jg->ijfg", average, average)

        def contributions(chunk: slice) -> list[Contribution]:
            piece = faces.piece[chunk]
            across, back = (put(np.einsum("nif,jg->nijfg", part[chunk], average)) for part in (pulls, draws))
            firmness = (tie.penalty * faces.measures)[chunk].reshape(-1, 1, 1, 1, 1)
            return [
                Contribution(across, piece, anchor[chunk], faces.sides[chunk]),
                Contribution(integrals.transposed(back), anchor[chunk], piece, side[chunk]),
                Contribution(put(firmness * shared), anchor[chunk], anchor[chunk], side[chunk]),
            ]

        assembler.add(count, contributions)
        return Joined(tie.penalty, (np.arange(count) == self._anchor) / faces.measures[self._anchor])

    def steps(self, u: np.ndarray) -> np.ndarray:
        space, piece = self.restraint.faces.space, self.restraint.faces.piece
        steps = space.polynomials(u, piece)
        on_anchor = u.reshape(-1, space.components)[space.nodes[piece[self._anchor]]]
        steps[:, self._component, 0] -= np.sum(self._average * on_anchor.T)
        return steps


def projected(restraint: Restraint, polynomials: np.ndarray) -> np.ndarray:
    """P times polynomials (patches, m, monomials)."""
    keys, factors, _ = restraint.projector
    terms = stacked([times(polynomials[:, k.trial], factors[:, e], restraint.faces.dim) for e, k in enumerate(keys)])
    return np.eye(polynomials.shape[1])[:, [key.test for key in keys]] @ terms
