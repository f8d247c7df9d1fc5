"""A body's skin, made ready for cutting: each material gets a closed surface of its own."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base import Geometry
from ..naming import bends
from ..skin import Skin, material_at, material_measures
from ..topology import dots, sides, unique_rows, unit
from .monomials import gauss_rule


class Surface:
    """A *wall* is a facet as one material sees it. An outer facet makes one wall, and an interface two.

    Wall w lies on `facet[w]`, bounds `material[w]`, and faces out of it if the facet's normal is multiplied by
    `sign[w]`. It is part of the body's `side[w]`. `back[w]` is the other wall of an interface. `mates[w, k]` is the
    wall that carries the material's surface on beyond side k of the facet. Both are -1 where there is none.
    """

    def __init__(self, body: Geometry):
        self.body, self.skin = body, _swollen(body)
        skin, shared = self.skin, np.flatnonzero(body.skin.outer >= 0)
        self.facet, self.material = np.r_[np.arange(len(skin.facets)), shared], np.r_[skin.inner, skin.outer[shared]]
        self.sign = np.r_[np.ones(len(skin.facets)), -np.ones(len(shared))]
        self.normals = self.sign[:, None] * skin.normals[self.facet]
        self.back = np.r_[np.full(len(skin.facets), -1), shared]
        self.back[shared] = len(skin.facets) + np.arange(len(shared))
        self.side = np.r_[body.sides.of_facets[0], body.sides.of_facets[1][shared]]
        self.mates = self._mates() if body.dim > 1 else np.zeros((len(self.facet), 0), dtype=np.int64)
        self.measures = material_measures(skin, len(body.materials))
        """What the facets enclose of each material."""
        outer = skin.tag >= 0
        self.stretch = np.ones(body.sides.count)
        """For each side: the true measure over that of the facets."""
        self.stretch[: len(body.tags)] = body.tag_measures / np.bincount(skin.tag[outer], skin.measures[outer])

    @cached_property
    def faceting(self) -> float:
        """The relative error of taking facets for the round surface that they seem to stand for.

        It grows with the square of the angle by which they turn, or the cube once they are swollen. Only turns as
        slight as those of our own round shapes count, unless the reader of a file has said more.
        """
        if self.body.dim == 1:
            return 0.0
        first, second, angle = bends(self.skin)
        areas = np.minimum(self.skin.measures[first], self.skin.measures[second]) * (self.body.dim - 1)
        errors = angle**2 / 2 if self.skin is self.body.skin else angle**3 / 4
        return max(float(areas @ (errors * (angle < 0.05)) / self.skin.measures.sum()), self.body.doubt)

    def _mates(self) -> np.ndarray:
        """Where more than two walls of a material meet, each is paired with the next one round through the material."""
        skin, dim = self.skin, self.body.dim
        facets, wall = skin.facets[self.facet], np.repeat(np.arange(len(self.facet)), dim)
        ends = sides(facets)
        hinge = unique_rows(np.column_stack([np.sort(ends, axis=1), self.material[wall]]))[1]
        forward = np.sign(ends[:, 1] - ends[:, 0]) if dim == 3 else np.tile([1, -1], len(facets))
        opens, uses = forward * self.sign[wall] > 0, np.bincount(hinge)
        angle = np.zeros(len(hinge))
        if len(busy := np.flatnonzero(uses[hinge] > 2)):
            points = np.pad(skin.vertices, [(0, 0), (0, 3 - dim)])
            low = points[ends[busy].min(axis=1)]
            axis = unit(low - points[ends[busy].max(axis=1)]) if dim == 3 else np.array([[0.0, 0.0, 1.0]])
            away = points[np.roll(facets, 1, axis=1).ravel()[busy]] - low
            across = np.cross(axis, [0.48, -0.61, 0.63])
            angle[busy] = np.arctan2(dots(away, np.cross(axis, across)), dots(away, across))
        order = np.lexsort([angle, hinge])
        begin = (np.cumsum(uses) - uses)[hinge[order]]
        following = order[begin + (np.arange(len(order)) - begin + 1) % uses[hinge[order]]]
        paired = opens[order] & ~opens[following]
        mates = np.full(len(hinge), -1)
        mates[order[paired]], mates[following[paired]] = wall[following[paired]], wall[order[paired]]
        return mates.reshape(-1, dim)

    def through_materials(self, fluxes: np.ndarray) -> np.ndarray:
        """The most that enters and leaves each material at one moment, from `fluxes` (moments, sides × components)."""
        areas, count = self.skin.measures[self.facet], len(self.stretch)
        sizes = np.linalg.norm(fluxes.reshape(len(fluxes), count, -1), axis=2).max(axis=0)
        densities = sizes / np.maximum(np.bincount(self.side, areas, count), 1e-300)
        return np.bincount(self.material, densities[self.side] * areas, len(self.measures))

    def refuse_contact(self) -> None:
        """Faces that lie on each other without being joined would silently insulate."""
        body, outer = self.body, self.body.skin.outer < 0
        if body.dim > 1 and body.exact is None:
            centres, areas = body.skin.centres[outer], body.skin.measures[outer]
            touching = material_at(body.skin, centres + 2e-6 * body.diameter * body.skin.normals[outer]) >= 0
            if (share := areas[touching].sum() / areas.sum()) > 0.002:
                raise ValueError(
                    f"{share:.1%} of the boundary lies face to face with another part of it, for example at "
                    f"{tuple(centres[touching][0].round(9).tolist())}: bodies touch without being joined, or a crack "
                    "has no width. Bond them on loading, by `join` or a wider `gap`, or part them by 1e-5 of its size."
                )

    def lifted(self, points: np.ndarray, wall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points of walls and their normals, carried to the true boundary where a formula gives it."""
        points, normals, exact = points.copy(), self.normals[wall], self.body.exact
        if exact is not None and (outer := self.back[wall] < 0).any():
            points[outer], normals[outer] = exact.project(points[outer], normals[outer])
        return points, normals


def _swollen(body: Geometry) -> Skin:
    """The facets of a round shape are chords. Moved out by their mean gap, they are as much outside it as inside,
    which leaves an error of the second order in the gap. That would thicken a coating, so several materials stay put.
    """
    skin, exact, dim = body.skin, body.exact, body.dim
    if exact is None or dim == 1 or len(body.materials) > 1:
        return skin
    corners, normals = skin.vertices[skin.facets], skin.normals
    gaps = np.zeros(len(corners))
    for node, weight in zip(*gauss_rule(dim, 2), strict=True):
        gaps += weight * dots(exact.project(node @ corners, normals)[0] - node @ corners, normals)
    curved = gaps > 1e-9 * body.diameter
    if not curved.any():
        return skin
    moves, areas = np.zeros_like(skin.vertices), np.zeros((len(skin.vertices), 1))
    for vertex in skin.facets[curved].T:
        outward = exact.project(skin.vertices[vertex], normals[curved])[1]
        np.add.at(moves, vertex, (gaps * skin.measures)[curved, None] * outward)
        np.add.at(areas, vertex, skin.measures[curved, None])
    return replace(skin, vertices=skin.vertices + moves / np.maximum(areas, 1e-300))
