"""Patches on which components of w are held, by Nitsche's terms as in `nitsche`, and whether they hold every body."""

from functools import cached_property

import numpy as np

from ...geometry.cutting import monomials
from ...geometry.errors import place, some
from ...geometry.skin import Skin, subset
from ...geometry.stitching import heights
from ...geometry.topology import dots, unit
from ..regions import Faces
from .space import VectorSpace, chunks, paired, products, times

SLIP = 0.02
"""A rigid motion is free if it crosses the sliding faces at a lesser angle than this."""


class Held:
    """`directions` (patches, k, dim, monomials) are those along which w is held: `axes`, or without any the normal."""

    def __init__(self, space: VectorSpace, faces: Faces, axes: tuple[int, ...]):
        self.space, self.faces, self.piece, self.axes = space, faces, faces.piece, axes
        shape = len(self.piece), len(axes), space.dim, 1
        self.directions = np.broadcast_to(np.eye(space.dim)[list(axes), :, None], shape) if axes else _normals(faces)

    def along(self, vectors: np.ndarray, own: slice) -> np.ndarray:
        """The held components of vectors (patches or 1, dim, fields, monomials)."""
        if self.axes:
            return np.broadcast_to(vectors[:, self.axes], (len(self.piece[own]), len(self.axes), *vectors.shape[2:]))
        return times(vectors, self.directions[own, 0, :, None], self.space.dim).sum(axis=1, keepdims=True)

    def traces(self, own: slice) -> np.ndarray:
        return self.along(self.space.values(self.space.functions, self.piece[own]), own)

    def masses(self, own: slice, first: int, second: int) -> np.ndarray:
        degree = sum(monomials.degree_of(self.space.dim, each) for each in (first, second))
        return products(self.faces.moments(degree)[own], first, second, self.space.dim)

    def pulls(self, stresses: np.ndarray, own: slice, size: int) -> np.ndarray:
        """∮ of the held components of the traction, times each of `size` monomials."""
        dim = self.space.dim
        parts = [self.along(stresses[:, j : dim * dim : dim], own) for j in range(dim)]
        degree = sum(monomials.degree_of(dim, each) for each in (parts[0].shape[3], size))
        normals = products(self.faces.normal_moments(degree)[own], parts[0].shape[3], size, dim)
        return np.sum([part @ normals[:, j, None] for j, part in enumerate(parts)], axis=0)

    def matrices(self, own: slice) -> tuple[np.ndarray, np.ndarray]:
        """The local matrices of ∮ w · v and of ∮ traction(w) · v, in the held components."""
        space, traces = self.space, self.traces(own)
        stresses, size = (
            space.stresses(space.gradients(space.functions, self.piece[own]), self.piece[own]),
            traces.shape[3],
        )
        return paired(traces @ self.masses(own, size, size)[:, None], traces), paired(
            self.pulls(stresses, own, size), traces
        )

    def lifted(self, values: np.ndarray, penalty: np.ndarray, own: slice) -> np.ndarray:
        """The loads (patches, columns, local unknowns) of given values (patches, k, columns, monomials)."""
        space, traces, size = self.space, self.traces(own), values.shape[3]
        stresses = space.stresses(space.gradients(space.functions, self.piece[own]), self.piece[own])
        held = penalty[:, None, None, None] * traces @ self.masses(own, traces.shape[3], size)[:, None]
        return paired(values, held - self.pulls(stresses, own, size))

    def pressed(self, steps: np.ndarray) -> np.ndarray:
        """∮ steps · v for each local unknown, in the held components."""
        parts = []
        for own in chunks(len(self.piece)):
            traces = self.traces(own)
            parts.append(paired(steps[own] @ self.masses(own, steps.shape[3], traces.shape[3])[:, None], traces))
        return np.concatenate(parts)

    @cached_property
    def at_probes(self) -> np.ndarray:
        """The directions at the faces' probes, as (patches, probes, k, dim)."""
        count, kinds, dim, size = self.directions.shape
        values = monomials.evaluate(self.directions.reshape(count, -1, size), self.faces.probes.local)
        return values.mT.reshape(count, -1, kinds, dim)


def bounds(space: VectorSpace, regions: list[Held]) -> np.ndarray:
    """For each piece, a bound on ∮ traction² over its energy. Each entry of the stress is a polynomial, so this follows
    from how much larger one of those can be on the skin than in the piece."""
    size = space.gradients(space.functions, slice(0, 1)).shape[3]
    involved, found = np.unique(np.concatenate([each.piece for each in regions])), np.zeros(len(space.dofs))
    on_skin = np.zeros((len(involved), size, size))
    for each in regions:
        np.add.at(on_skin, np.searchsorted(involved, each.piece), each.masses(slice(None), size, size))
    strengths, ways = np.linalg.eigh(space.masses(involved, size, size, filled=True))
    ways /= np.sqrt(np.abs(strengths) + 1e-15 * strengths[:, -1:])[:, None]
    found[involved] = np.linalg.eigvalsh(ways.mT @ on_skin @ ways)[:, -1]
    return found * space.stiffest[space.pieces.material] + 1e-150


def _normals(faces: Faces) -> np.ndarray:
    """Those of the smooth surface that the facets stand for, as linear polynomials. On the facets' own a shaft could
    not turn in its bearing."""
    body, rule, dim = faces.space.pieces.surface.body, faces.rule(), faces.dim
    assert rule.normals is not None
    normals = rule.normals.copy()
    if body.exact is None:
        for tag in np.unique(faces.tags):
            own, skin = faces.tags == tag, subset(body.skin, body.skin.tag == tag)
            if np.ptp(skin.normals, axis=0).max() > 1e-6:
                normals[own] = _smooth(skin, rule.points[own].reshape(-1, dim)).reshape(-1, *normals.shape[1:])
    middle, mean = rule.local.mean(axis=1, keepdims=True), normals.mean(axis=1, keepdims=True)
    offsets = rule.local - middle
    scatter = offsets.mT @ offsets
    ridge = 1e-2 * np.trace(scatter, axis1=1, axis2=2)[:, None, None] + 1e-12
    slopes = np.linalg.solve(scatter + ridge * np.eye(dim), offsets.mT @ (normals - mean))
    return np.hstack([mean - middle @ slopes, slopes]).mT[:, None]


def _smooth(skin: Skin, points: np.ndarray) -> np.ndarray:
    """Normals that run linearly between averages at the vertices. A wide facet counts for more, so flats stay flat."""
    corners = skin.vertices[skin.facets]
    weights = np.repeat(skin.measures[:, None], corners.shape[1], axis=1)
    if corners.shape[1] == 3:
        ahead, behind = (unit(np.roll(corners, way, axis=1) - corners) for way in (1, -1))
        weights = heights(corners)[:, None] * np.arccos(np.clip(dots(ahead, behind), -1, 1))
    at_vertices = np.zeros_like(skin.vertices)
    np.add.at(at_vertices, skin.facets, weights[:, :, None] * skin.normals[:, None])
    _, facet, nearest = skin.closest(points)
    own = corners[facet]
    shares = (np.linalg.pinv((own[:, 1:] - own[:, :1]).mT) @ (nearest - own[:, 0])[:, :, None])[:, :, 0]
    return unit(np.einsum("nk,nkc->nc", np.c_[1 - shares.sum(axis=1), shares], unit(at_vertices)[skin.facets[facet]]))


def check_restraint(space: VectorSpace, supports: list[Held]) -> None:
    """Refuse a body that some rigid motion moves without straining it."""
    scalar, dim = space.scalar, space.dim
    for body in range(scalar.bodies.max() + 1):
        pieces, rows = scalar.bodies == body, [np.zeros((0, 2 * dim + 2))]
        for each in supports:
            own = pieces[each.piece]
            ways, points = each.at_probes[own], each.faces.probes.points[own, :, None]
            marks = each.faces.measures[own, None, None, None], np.array([not each.axes])
            table = np.concatenate(
                np.broadcast_arrays(points, ways) + tuple(np.broadcast_to(m, (*ways.shape[:3], 1)) for m in marks),
                axis=3,
            )
            rows.append(table.reshape(-1, 2 * dim + 2))
        centre = np.average(scalar.centres[pieces], axis=0, weights=space.volumes[pieces])
        if motion := _free_motion(np.vstack(rows), dim, bool(space.radius)):
            names = list(space.pieces.surface.body.materials)
            made = some(repr(names[index]) for index in np.unique(space.pieces.material[pieces]))
            raise ValueError(
                f"The body of {made} around {_roughly(centre, space.pieces.surface.body.diameter)} can {motion} "
                "without straining. Add a support that stops this, or bond it to a body that is held."
            )


def _free_motion(rows: np.ndarray, dim: int, revolved: bool) -> str | None:
    """Each row has a point, a direction in which it is held, its weight, and whether its face slides."""
    if not len(rows):
        return "move freely, as it has no support,"
    points, ways = (np.pad(rows[:, start : start + dim], [(0, 0), (0, 3 - dim)]) for start in (0, dim))
    weights, sliding = np.sqrt(rows[:, -2] / rows[:, -2].sum()), rows[:, -1] > 0
    centre = weights**2 @ points
    reach = np.linalg.norm(weights[:, None] * (points - centre)) + 1e-300
    modes = np.eye(6)[:, [1] if revolved else [0, 1, 5] if dim == 2 else range(6)]
    # Each row's speeds under the three shifts and the three turns.
    speeds = np.concatenate(
        [np.broadcast_to(np.eye(3), (len(rows), 3, 3)), np.cross(np.eye(3), (points - centre)[:, None] / reach)], 1
    )
    speeds = speeds * weights[:, None, None]
    crossing = dots(speeds, ways[:, None])
    strengths, mixes = np.linalg.eigh((held := crossing[~sliding] @ modes).T @ held)
    if not (modes := modes @ mixes[:, strengths < 1e-13]).size:
        return None
    whole = np.einsum("nac,am->ncm", speeds[sliding], modes).reshape(-1, modes.shape[1])
    strengths, mixes = np.linalg.eigh(whole.T @ whole)
    modes = modes @ mixes / np.sqrt(np.abs(strengths) + 1e-13)
    strengths, mixes = np.linalg.eigh((slid := crossing[sliding] @ modes).T @ slid)
    if not (free := modes @ mixes[:, strengths < SLIP**2]).size:
        return None
    free = np.linalg.qr(free)[0]
    strengths, mixes = np.linalg.eigh(free[3:].T @ free[3:])
    shift, turn = np.split(free @ mixes[:, 0], 2)
    way = unit(shift if strengths[0] < 1e-3 else turn)
    way = np.round(way * np.sign(way[np.abs(way).argmax()]), 2) + 0.0
    if strengths[0] < 1e-3:
        return f"slide along {place(way[:dim])}"
    pivot = (centre + reach * np.cross(turn, shift) / (turn @ turn))[:dim]
    return f"turn about {f'the axis {place(way)} through ' * (dim == 3)}{_roughly(pivot, reach)}"


def _roughly(point: np.ndarray, size: float) -> str:
    return place(np.round(point, 2 - int(np.floor(np.log10(size)))) + 0.0)
