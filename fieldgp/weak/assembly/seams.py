"""Periodic faces, as a joint of a scalar field."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...geometry.cutting import monomials
from ...geometry.cutting.clipping import clip
from ...geometry.skin import solid
from ...geometry.topology import area_vectors
from ...model.frame import Frame
from ..space import basis
from ..space.polynomials import plus
from .form import Form, Periodicity, uses_of
from .integrals import Assembler, Contribution
from .joints import Joined
from .nitsche import Restraint, Tie
from .regions import Faces, Rule


class Seam:
    """The cells of the two faces do not match, so Nitsche's terms are summed by Gauss rules over the *overlaps* of
    their patches. Each overlap is a simplex on the first face, between the two `_patches`."""

    def __init__(self, faces: Faces, periodic: Periodicity):
        space, dim, cells, shift = faces.space, faces.dim, faces.space.pieces.cells, periodic.shift
        self.restraint, (self._component,) = Restraint.of(faces, periodic.field), space.components_of(periodic.field)
        on_first = np.isin(faces.sides, periodic.first)
        self._shift, self._shifts = shift, np.where(on_first[:, None], shift, -shift)
        corners, normals, patch = faces.patches.fragments()
        first = np.flatnonzero(on_first[patch])
        moved = solid(corners[first].reshape(-1, dim) + shift, np.arange(len(first) * dim).reshape(-1, dim))
        polygons = clip(moved, cells)
        local, owner = polygons.fans(np.arange(len(polygons.cell)))
        corners, source = cells.place(polygons.cell[owner], local), first[polygons.facet[owner]]
        areas = np.linalg.norm(area_vectors(corners), axis=1) if dim > 1 else np.ones(len(corners))
        far, order = self._pieces_beyond(corners.mean(axis=1), normals[source]), np.lexsort([on_first, faces.piece])
        beyond = order[np.searchsorted(faces.piece[order], far).clip(max=len(order) - 1)]
        # A sliver's middle may be found in a neighbouring piece.
        sound = (faces.piece[beyond] == far) & (space.pieces.cell[far] == polygons.cell[owner]) & (areas > 0)
        self._corners, self._areas, self._normals = corners[sound] - shift, areas[sound], normals[source[sound]]
        self._patches = np.array([patch[source], beyond])[:, sound]
        space.couple(*faces.piece[self._patches])

    def _pieces_beyond(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        finder, order = self.restraint.faces.space.finder
        return order[finder(points + 1e-10 * finder.body.diameter * normals)[0]]

    def add(self, assembler: Assembler, tie: Tie, frame: Frame, form: Form, t: float | None, u: np.ndarray) -> Joined:
        faces, bounds = self.restraint.faces, tie.bound[self._patches]
        shares = bounds[::-1] / bounds.sum(axis=0)
        penalty = np.maximum(2 * shares[0] * bounds[0], tie.least[self._patches].min(axis=0))
        nodes, weights = monomials.gauss_rule(faces.dim, faces.space.degree + 1)
        points = nodes @ self._corners
        measures = self._areas[:, None] * weights * (2 * np.pi * points[:, :, 0] if frame.space.axisymmetric else 1)
        traces = [self._traces(side, points, frame, form, t, u) for side in (0, 1)]
        steps, fluxes, adjoints, inflows = zip(*traces, strict=True)
        piece, sides, c = faces.piece[self._patches], faces.sides[self._patches], self._component

        def contribution(chunk: slice, test: int, trial: int) -> Contribution:
            v, w = (steps[side][chunk] * measures[chunk, :, None] for side in (test, trial))
            local = np.zeros((len(v), *[faces.space.components] * 2, *[v.shape[2]] * 2))
            local[:, c, c] = v.mT @ ((penalty[chunk, None] + inflows[trial][chunk])[:, :, None] * steps[trial][chunk])
            local[:, c] -= shares[trial, chunk, None, None, None] * (v.mT[:, None] @ fluxes[trial][chunk])
            local[:, :, c] -= shares[test, chunk, None, None, None] * (adjoints[test][chunk].mT @ w[:, None])
            return Contribution(
                assembler.backend.put(local), piece[test, chunk], piece[trial, chunk], sides[test, chunk]
            )

        assembler.add(len(penalty), lambda chunk: [contribution(chunk, i, j) for i in (0, 1) for j in (0, 1)])
        on_patches = np.bincount(self._patches.ravel(), np.tile(penalty * self._areas, 2), len(faces.piece))
        return Joined(on_patches / (faces.patches.spans + 1e-300), np.ones(len(faces.piece)))

    def _traces(
        self, side: int, points: np.ndarray, frame: Frame, form: Form, t: float | None, u: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """At the points (overlaps, q, dim) of the first face, for the functions of one side: their part of [v] as
        (overlaps, q, F), their q and q* along the first face's normal (overlaps, m, q, F), and the speed of inflow."""
        faces, sign, shape = self.restraint.faces, 1 - 2 * side, (*points.shape[:2], -1)
        space, piece, places = faces.space, faces.piece[self._patches[side]], points + side * self._shift
        cell, normals = np.repeat(space.pieces.cell[piece], shape[1]), np.repeat(self._normals, shape[1], axis=0)
        local, outflow = space.pieces.cells.local(cell, places.reshape(-1, space.dim)), form.outflow(self._component)
        state = u if "u" in uses_of(form.stiffness) | outflow.uses else None
        site = faces.site(frame, Rule(local.reshape(shape), places, np.ones(shape[1]), normals), t, state, piece)
        conormals = np.zeros((2, space.components, len(cell), space.dim, 1))
        for (i, a, j, b, _), scalar in form.stiffness.items():
            conormals[0, j, :, b, 0] += (i == self._component) * normals[:, a] * scalar(site)
            conormals[1, i, :, a, 0] += (j == self._component) * normals[:, b] * scalar(site)
        fluxes = (
            np.stack([basis.derivative(local, space.degree, [way]).reshape(shape) for way in ways], axis=1)
            for ways in (space.pieces.cells.gradients[cell] @ conormals)[..., 0]
        )
        inflow = np.maximum(-sign * outflow(site), 0).reshape(shape[:2])
        return sign * basis.derivative(local, space.degree, []).reshape(shape), *fluxes, inflow

    def steps(self, u: np.ndarray) -> np.ndarray:
        faces = self.restraint.faces
        far = faces.polynomials(faces.values(u, *self._far_rule)[:, :, 0].T[:, None])[:, :, 0]
        return plus(faces.space.polynomials(u, faces.piece), -far)

    @cached_property
    def _far_rule(self) -> tuple[Rule, np.ndarray]:
        return self.far(self.restraint.faces.rule())

    def far(self, rule: Rule) -> tuple[Rule, np.ndarray]:
        """The same points as the far side has them, each as a member of its own, and their pieces."""
        assert rule.normals is not None
        pieces, dim = self.restraint.faces.space.pieces, len(self._shift)
        points, normals = (rule.points + self._shifts[:, None]).reshape(-1, dim), rule.normals.reshape(-1, dim)
        piece = self._pieces_beyond(points, normals)
        local = pieces.cells.local(pieces.cell[piece], points)
        return replace(rule, local=local[:, None], points=points[:, None], weights=np.ones(1)), piece
