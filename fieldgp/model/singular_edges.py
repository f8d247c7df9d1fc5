"""The edges along which a stress or a flux is infinite. In a section they are points."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..geometry import Geometry
from ..geometry.naming import SHARP
from ..geometry.skin import Skin, subset
from ..geometry.stitching import heights
from ..geometry.topology import dots, side_ids, sides, spread, twins
from .elastic import ElasticModel
from .model import Model

FREE, ROLLER, CLAMP = range(3)
_WIDEST = np.radians([[180, 95, 55], [95, 95, 95], [55, 95, 180]])
"""By what holds two faces: the widest wedge between them that has finite stress (Williams, J. Appl. Mech. 19, 1952)."""


class SingularEdges:
    """`ends` is (edges, 2, dim), in a body of this `diameter`."""

    def __init__(self, ends: np.ndarray, diameter: float):
        self.ends, self._diameter = ends, diameter

    @classmethod
    def of(cls, model: ElasticModel) -> "SingularEdges":
        space, hull = model.space, model.space.hull
        holds = np.full(len(space.tags), FREE)
        holds[space.sides.axis] = ROLLER
        for support in model.supports:
            holds[support.tags] = CLAMP if len(support.axes) == space.dim else ROLLER
        kinds = np.unique(model.moduli.reshape(len(model.moduli), -1), axis=0, return_inverse=True)[1]

        ends, first, second, bend = _hinges(hull)
        a, b = holds[hull.tag[first]], holds[hull.tag[second]]
        hollow = dots(hull.centres[second] - hull.centres[first], hull.normals[first]) > 0
        smooth = (bend < SHARP) & (a == b)
        wide = ~smooth & (np.pi + np.where(hollow, bend, -bend) > _WIDEST[a, b])
        mixed = (kinds[hull.inner[first]] != kinds[hull.inner[second]]) & ((a != ROLLER) | (b != ROLLER))
        found, skin = [ends[wide | mixed]], space.skin
        if (unlike := (skin.outer >= 0) & (kinds[skin.inner] != kinds[skin.outer])).any():
            ends, _, _, bend = _hinges(subset(skin, unlike))
            found.append(ends[np.minimum(bend, np.pi - bend) > SHARP])
        return cls(np.concatenate(found), space.diameter)

    @cached_property
    def _tree(self) -> tuple[KDTree, np.ndarray]:
        steps = self.ends[:, 1] - self.ends[:, 0]
        counts = 1 + (500 * np.linalg.norm(steps, axis=1) / self._diameter).astype(int)
        edge, index = spread(counts)
        return KDTree(self.ends[edge, 0] + ((index + 0.5) / counts[edge])[:, None] * steps[edge]), edge

    def distances(self, points: np.ndarray) -> np.ndarray:
        if not len(self.ends):
            return np.full(len(points), np.inf)
        tree, edge = self._tree
        start, stop = np.moveaxis(self.ends[edge[tree.query(points, np.arange(1, min(len(edge), 4) + 1))[1]]], 2, 0)
        offsets, steps = points[:, None] - start, stop - start
        along = np.clip(dots(offsets, steps) / (dots(steps, steps) + 1e-300), 0, 1)
        return np.linalg.norm(offsets - along[:, :, None] * steps, axis=2).min(axis=1)


def kinks(body: Geometry, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The share of the stress at each point that comes from the facets of a round face, given the size of its cell.

    The edges between those facets are weakly singular too. That shows once the cells are as small as the facets.
    """
    hull = body.hull
    _, first, second, bend = _hinges(hull)
    sizes = heights(hull.vertices[hull.facets]) if body.dim == 3 else hull.measures
    angles, widths, own = *np.zeros((2, len(sizes))), np.flatnonzero((bend > 1e-4) & (bend < SHARP))
    if not len(own):
        return np.zeros(len(points))
    own = own[np.argsort(bend[own])]
    both = np.column_stack([first, second])[own]
    angles[both], widths[both] = bend[own, None], sizes[both].min(axis=1, keepdims=True)
    distance, facet, _ = hull.closest(points)
    return angles[facet] / 2 * np.log(np.maximum(2.5 * widths[facet] / np.maximum(cells, 4 * distance), 1))


def _hinges(skin: Skin) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The ends of each side that two facets share, those facets, and the angle between their normals."""
    rows, count = twins(side_ids(skin.facets)), skin.facets.shape[1]
    first, second = rows[0] // count, rows[1] // count
    bend = np.arccos(np.clip(dots(skin.normals[first], skin.normals[second]), -1, 1))
    return skin.vertices[sides(skin.facets)[rows[0]][:, [0, -1]]], first, second, bend


def points_along(ends: np.ndarray, step: float) -> np.ndarray:
    """Points about `step` apart on the edges (n, 2, dim)."""
    marks = np.r_[0, np.cumsum(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))]
    count = int(min(marks[-1] / step, 50_000))
    places = np.interp(np.linspace(0, marks[-1], 2 * count + 1)[1::2], marks, np.arange(len(marks)))
    start, stop = ends[places.astype(int)].swapaxes(0, 1)
    return start + (places % 1)[:, None] * (stop - start)


def rims(model: Model) -> np.ndarray:
    """The ends of the edges where a given value stops on a skin that is nearly flat, or hollow."""
    hull, held = model.space.hull, np.zeros(model.space.sides.count, dtype=bool)
    for boundary in model.boundaries:
        held[boundary.tags] |= boundary.holds
    ends, first, second, bend = _hinges(hull)
    hollow = dots(hull.centres[second] - hull.centres[first], hull.normals[first]) > 0
    return ends[(held[hull.tag[first]] != held[hull.tag[second]]) & (hollow | (bend < np.radians(60)))]
