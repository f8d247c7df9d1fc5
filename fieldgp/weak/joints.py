"""Patches of skin with something on their far side: another material, a periodic image, or one shared unknown value.

Each kind adds its own form of `nitsche`'s terms, and says what enters through its sides.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..geometry.cutting import monomials
from ..geometry.cutting.clipping import clip
from ..geometry.cutting.finder import Finder
from ..geometry.cutting.patches import Patches
from ..geometry.skin import solid
from ..geometry.topology import area_vectors, dots, unique_rows
from ..model.model import Model
from ..operators.scalars import Scalar, Site, derived
from ..solvers.sparse import SparseGram
from . import basis, nitsche
from .nitsche import Tie
from .regions import Faces, Fitted, Rule
from .space import Space

_CHUNK = 2048


class Drawn(NamedTuple):
    """Rows of what the functions of some pieces draw through some sides."""

    sides: np.ndarray
    piece: np.ndarray
    local: np.ndarray


class Joined(NamedTuple):
    """What the terms have `drawn`, the `penalty` on each patch's step in u, and whether they are `symmetric`. Of a
    load on the patches, each takes this `share`."""

    drawn: list[Drawn]
    penalty: np.ndarray
    symmetric: bool
    share: np.ndarray


class Joint(Faces):
    def join(self, model: Model, gram: SparseGram, tie: Tie, t: float | None, u: np.ndarray) -> Joined:
        """Add the terms to `gram`."""
        raise NotImplementedError

    def steps(self, u: np.ndarray) -> np.ndarray:
        """The polynomials of u less that of the far side."""
        raise NotImplementedError

    def far(self, rule: Rule) -> tuple[Rule, np.ndarray]:
        """The same points as the far side has them, and their pieces."""
        raise NotImplementedError

    def _tested_by_one(self, matrices: Any, gram: SparseGram) -> np.ndarray:
        return gram.backend.get(matrices[:, :, : self.dim + 1].sum(2))


class Interfaces(Joint):
    """Between materials. A contact's conductance h acts as a film does, with the far side for its ambient."""

    partner: np.ndarray

    def __init__(self, space: Space):
        super().__init__(space, space.interfaces)
        self.partner = space.interfaces.partner

    def kinds(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Which patches are bonded, and which have a contact. The rest have a value of their own on either side."""
        held, contact = (
            np.isin(self.tags, [tag for each in model.boundaries if chosen(each) for tag in each.tags])
            for chosen in (lambda each: each.holds, lambda each: each.conductance)
        )
        return ~held & ~contact, contact & ~held

    def conductance(self, model: Model) -> Scalar:
        """For sites that have the same number of points on every patch."""
        contacts = [(np.isin(self.tags, each.tags), each.conductance) for each in model.boundaries if each.conductance]
        return on_patches([(own & self.kinds(model)[1], scalar) for own, scalar in contacts])

    def join(self, model: Model, gram: SparseGram, tie: Tie, t: float | None, u: np.ndarray) -> Joined:
        backend, partner, (bonded, contact) = gram.backend, self.partner, self.kinds(model)
        held, mirrored = (backend.put(1.0 * bonded)[:, None, None] * each for each in (tie.held, tie.flux.mT))
        kept = np.ones(len(partner))
        if contact.any():
            fit = self.coefficient(model, {(): self.conductance(model)}, t, u)
            film = Fitted(*((each + each[partner]) / 2 for each in fit))
            h, penalty = film.averages[:, 0], np.minimum(tie.penalty, tie.penalty[partner])
            stiff = nitsche.clamps(self, h, np.minimum(tie.diffusion, tie.diffusion[partner]))
            kept = np.where(stiff, penalty / np.maximum(h, penalty), 1)
            self.add_matrices(backend, held, np.arange(len(partner)), [()], film.scaled(kept))
        flux = backend.put(bonded + contact * (1 - kept))[:, None, None] * tie.flux
        own, across = held - flux - mirrored, mirrored - held + flux[backend.put(partner)]
        backend.add_at(gram.local, self.piece, own)
        gram.local[len(self.space.dofs) :][: len(partner)] = across
        drawn = [
            Drawn(self.tags, piece, self._tested_by_one(matrices, gram))
            for piece, matrices in ((self.piece, own), (self.piece[partner], across))
        ]
        # A load must be shared the other way round from the flux, for the true u to satisfy the rows.
        share = 0.5 + (bonded + contact * (1 - kept)) * (0.5 - tie.share)
        return Joined(drawn, tie.penalty * bonded, bool(kept.min() == 1), share)

    def steps(self, u: np.ndarray) -> np.ndarray:
        own = self.space.polynomials(u, self.piece)
        return own - own[self.partner]

    def far(self, rule: Rule) -> tuple[Rule, np.ndarray]:
        return rule, self.piece[self.partner]


def on_patches(parts: list[tuple[np.ndarray, Scalar]]) -> Scalar:
    """The sum of scalars that each apply on some of a region's patches."""

    def evaluate(site: Site) -> np.ndarray:
        values = np.zeros(len(site.points))
        for own, scalar in parts:
            if (here := np.repeat(own, len(values) // len(own))).any():
                values[here] += scalar(site[here])
        return values

    return derived(evaluate, *(scalar for _, scalar in parts))


class Isothermal(Joint):
    """Faces that float. Their shared value needs no unknown of its own: it is u's average over their largest patch."""

    def __init__(self, space: Space, tags: np.ndarray):
        super().__init__(space, Patches(space.pieces, tags))
        self._largest = int(self.measures.argmax())
        self._average = self.load(np.ones((len(self.piece), 1, 1)))[self._largest, 0] / self.measures[self._largest]
        self._anchor = np.full(len(self.piece), self.piece[self._largest])
        self._links = space.link(np.r_[self.piece, self._anchor], np.r_[self._anchor, self.piece])

    def join(self, model: Model, gram: SparseGram, tie: Tie, t: float | None, u: np.ndarray) -> Joined:
        backend, average, count = gram.backend, self._average, len(self.piece)
        own, pull = self._tested_by_one(tie.own, gram), self._tested_by_one(tie.across.mT, gram)
        firmness = own[:, : self.dim + 1].sum()
        backend.add_at(gram.local, self.piece, tie.own)
        backend.add_at(gram.local, self._anchor[:1], backend.put(firmness * np.outer(average, average)[None]))
        gram.local[self._links] = backend.put(np.r_[average[:, None] * pull[:, None], -own[:, :, None] * average])
        # The total is loaded on the largest patch, which passes each of the others its part.
        passed = own[:, : self.dim + 1].sum(axis=1, keepdims=True) * average
        drawn = [
            Drawn(sides, piece, sign * local)
            for sides, sign in ((self.tags, 1), (np.full(count, self.tags[self._largest]), -1))
            for piece, local in ((self.piece, own), (self._anchor, -passed))
        ]
        return Joined(drawn, tie.penalty, True, (np.arange(count) == self._largest) / self.measures[self._largest])

    def steps(self, u: np.ndarray) -> np.ndarray:
        steps = self.space.polynomials(u, self.piece)
        steps[:, :, 0] -= self._average @ u[self.space.dofs[self._anchor[0]]]
        return steps


class Seam(Joint):
    """Periodic faces: the `first`, and the `second` that lie `shift` from them. Their cells do not match, so the terms
    are summed by Gauss rules over the overlaps of their patches."""

    def __init__(self, space: Space, first: np.ndarray, second: np.ndarray, shift: np.ndarray):
        super().__init__(space, Patches(space.pieces, np.r_[first, second]))
        self._shifts, self._finder = (
            np.where(np.isin(self.tags, first)[:, None], shift, -shift),
            Finder.of(space.pieces),
        )
        corners, normals, patch = self.patches.fragments()
        own, cells = np.isin(self.tags[patch], first), space.pieces.cells
        moved = solid(corners[own].reshape(-1, self.dim) + shift, np.arange(own.sum() * self.dim).reshape(-1, self.dim))
        polygons = clip(moved, cells)
        local, owner = polygons.fans(np.arange(len(polygons.cell)))
        corners, source = cells.place(polygons.cell[owner], local), np.flatnonzero(own)[polygons.facet[owner]]
        areas = np.linalg.norm(area_vectors(corners), axis=1) if self.dim > 1 else np.ones(len(corners))
        far = self._pieces_beyond(corners.mean(axis=1), normals[source])
        order = np.lexsort([np.isin(self.tags, first), self.piece])
        beyond = order[np.searchsorted(self.piece[order], far).clip(max=len(order) - 1)]
        # A sliver's middle may be found in a neighbouring piece.
        sound = (self.piece[beyond] == far) & (space.pieces.cell[far] == polygons.cell[owner]) & (areas > 0)
        self._corners, self._areas, self._normals = corners[sound] - shift, areas[sound], normals[source[sound]]
        self._patches, self._shift = np.column_stack([patch[source], beyond])[sound], shift
        distinct, self._pair = unique_rows(self._patches)
        self._pairs = self._patches[distinct]
        a, b = self.piece[self._pairs.T]
        self._links = space.link(np.r_[a, b], np.r_[b, a])

    def _pieces_beyond(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        finder, order = self._finder
        return order[finder(points + 1e-10 * finder.body.diameter * normals)[0]]

    def join(self, model: Model, gram: SparseGram, tie: Tie, t: float | None, u: np.ndarray) -> Joined:
        backend, width, bounds = gram.backend, self.space.dofs.shape[1], tie.bound[self._pairs]
        shares = bounds[:, ::-1] / bounds.sum(axis=1, keepdims=True)
        penalty = np.maximum(2 * shares[:, 0] * bounds[:, 0], tie.least[self._pairs].min(axis=1))
        local = np.zeros((len(self._pairs), 2 * width, 2 * width))
        for own in (slice(i, i + _CHUNK) for i in range(0, len(self._pair), _CHUNK)):
            pair = self._pair[own]
            np.add.at(local, pair, self._matrices(model, own, shares[pair], penalty[pair], t, u))
        # Its axes now run over the trial's side, the test's side, the pairs, and the trial's and test's functions.
        local = local.reshape(-1, 2, width, 2, width).transpose(1, 3, 0, 2, 4)
        pieces, sides = self.piece[self._pairs.T], self.tags[self._pairs.T]
        backend.add_at(gram.local, pieces.ravel(), backend.put(np.r_[local[0, 0], local[1, 1]]))
        gram.local[self._links] = backend.put(np.r_[local[1, 0], local[0, 1]])
        ones = local[..., : self.dim + 1].sum(axis=4)
        drawn = [Drawn(sides[test], pieces[trial], ones[trial, test]) for trial in (0, 1) for test in (0, 1)]
        on_patches = np.zeros(len(self.piece))
        np.add.at(on_patches, self._patches, (penalty[self._pair] * self._areas)[:, None])
        return Joined(drawn, on_patches / (self.patches.spans + 1e-300), True, np.ones(len(self.piece)))

    def _matrices(
        self, model: Model, own: slice, shares: np.ndarray, penalty: np.ndarray, t: float | None, u: np.ndarray
    ) -> np.ndarray:
        """Those of some overlaps, for the functions of the first side and then of the second."""
        space, (nodes, weights) = self.space, monomials.gauss_rule(self.dim, self.space.degree + 1)
        points = nodes @ self._corners[own]
        normals, shape = np.broadcast_to(self._normals[own, None], points.shape), (*points.shape[:2], -1)
        steps, fluxes, upwind = [], [], []
        for side, sign in enumerate((1, -1)):
            piece, places = self.piece[self._patches[own, side]], points + side * self._shift
            cell = np.repeat(space.pieces.cell[piece], len(weights))
            local = space.pieces.cells.local(cell, places.reshape(-1, self.dim))
            rule = Rule(local.reshape(shape), places, weights, normals)
            site = self.site(model, rule, t, u if model.nonlinear else None, piece)
            conormals = np.einsum("ni,nij->nj", normals.reshape(-1, self.dim), model.law.tensor(site, self.dim))
            along = dots(space.pieces.cells.gradients[cell], conormals[:, None])
            steps.append(sign * basis.derivative(local, space.degree, []).reshape(shape))
            fluxes.append(shares[:, side, None, None] * basis.derivative(local, space.degree, [along]).reshape(shape))
            upwind.append(np.maximum(-sign * model.law.outflow(site), 0).reshape(shape) * steps[-1])
        step, flux, inflow = (np.concatenate(each, axis=2) for each in (steps, fluxes, upwind))
        measures = self._areas[own, None] * weights * (2 * np.pi * points[:, :, 0] if model.space.axisymmetric else 1)
        weighted = step * measures[:, :, None]
        return weighted.mT @ (penalty[:, None, None] * step - flux + inflow) - flux.mT @ weighted

    def steps(self, u: np.ndarray) -> np.ndarray:
        own = self.space.polynomials(u, self.piece)
        far = self.fitted([self.values(u, *self._far_rule)]).polynomials
        own[:, :, : far.shape[2]] -= far
        return own

    @cached_property
    def _far_rule(self) -> tuple[Rule, np.ndarray]:
        return self.far(self.rule())

    def far(self, rule: Rule) -> tuple[Rule, np.ndarray]:
        assert rule.normals is not None
        points, normals = (each.reshape(-1, self.dim) for each in (rule.points + self._shifts[:, None], rule.normals))
        piece = self._pieces_beyond(points, normals)
        local = self.space.pieces.cells.local(self.space.pieces.cell[piece], points)
        return replace(rule, local=local[:, None], points=points[:, None], weights=np.ones(1)), piece
