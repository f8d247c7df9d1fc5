"""The faceted boundary and material interfaces of a body, and the cells that may fill it."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import as_points
from .topology import area_vectors, compact, dots, flipped, resolution, unit


@dataclass(frozen=True, eq=False)
class Mesh:
    """Imported cells as simplices: `points` (n, dim), `simplices` (m, dim + 1) and `material` (m,)."""

    points: np.ndarray
    simplices: np.ndarray
    material: np.ndarray


@dataclass(frozen=True, eq=False)
class Skin:
    """The outer boundary and the material interfaces: points in 1D, segments in 2D, triangles in 3D.

    Facet f has material `inner[f]` behind it and `outer[f]` before it, where -1 is the outside. `tag[f]` indexes
    `Geometry.tags`, and is -1 on an interface. Each interface is stored once.
    """

    vertices: np.ndarray
    facets: np.ndarray
    inner: np.ndarray
    outer: np.ndarray
    tag: np.ndarray

    def __getstate__(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def _dim(self) -> int:
        return self.vertices.shape[1]

    @cached_property
    def _areas(self) -> np.ndarray:
        if self._dim > 1:
            return area_vectors(self.vertices[self.facets])
        # A point has no orientation of its own: it faces right if its inner material is the one on its left.
        signs, left = np.empty((len(self.facets), 1)), -1
        for f in np.argsort(self.vertices[self.facets[:, 0], 0]):
            right = left >= 0 if self.outer[f] < 0 else left == self.inner[f]
            signs[f], left = (1, self.outer[f]) if right else (-1, self.inner[f])
        return signs

    @cached_property
    def normals(self) -> np.ndarray:
        """Unit normals, pointing from `inner` to `outer`."""
        return unit(self._areas)

    @cached_property
    def measures(self) -> np.ndarray:
        """The length or area of each facet."""
        return np.linalg.norm(self._areas, axis=1)

    @cached_property
    def centres(self) -> np.ndarray:
        """The centroid of each facet."""
        return self.vertices[self.facets.T].mean(axis=0)

    @cached_property
    def _tree(self) -> tuple[list[Any], np.ndarray, np.ndarray, np.ndarray, float]:
        import igl

        # libigl has absolute tolerances, so it is given the skin at about unit size, scaled without rounding.
        centre, scale = self.vertices.mean(axis=0), float(2 ** np.round(np.log2(np.ptp(self.vertices, axis=0).max())))
        vertices = np.zeros((len(self.vertices), 3))
        vertices[:, : self._dim] = (self.vertices - centre) / scale
        facets = np.ascontiguousarray(self.facets, dtype=np.int64)
        held = [igl.AABB()]
        held[0].init(vertices, facets)
        # A tree that outlived the interpreter would make libigl print a notice of leaks.
        weakref.finalize(self, held.clear)
        return held, vertices, facets, centre, scale

    def closest(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point: its distance from the skin, the nearest facet, and the nearest point on that facet."""
        points = as_points(points, self._dim)
        if self._dim == 1 or not len(points):
            ends = self.centres[:, 0]
            facet = np.abs(points[:, :1] - ends).argmin(axis=1)
            return np.abs(points[:, 0] - ends[facet]), facet, self.centres[facet]
        (tree,), vertices, facets, centre, scale = self._tree
        queries = np.zeros((len(points), 3))
        queries[:, : self._dim] = (points - centre) / scale
        squared, facet, nearest = tree.squared_distance(vertices, facets, queries)
        return np.sqrt(squared) * scale, facet, nearest[:, : self._dim] * scale + centre

    @cached_property
    def _locator(self) -> Callable[[np.ndarray], np.ndarray]:
        from .locate import Locator

        return Locator(self.vertices, self.facets, self.inner, self.outer)


def material_at(skin: Skin, points: np.ndarray) -> np.ndarray:
    """The material index at each point, or -1 outside. The skin itself counts as inside."""
    if skin._dim > 1:
        return np.clip(skin._locator(points), -1, max(skin.inner.max(), skin.outer.max()))
    distance, facet, nearest = skin.closest(points)
    behind = (dots(points - nearest, skin.normals[facet]) < 0) | (distance <= resolution(skin.vertices, 1e-11))
    return np.where(np.isfinite(distance), np.where(behind, skin.inner[facet], skin.outer[facet]), -1)


def winding(vertices: np.ndarray, facets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How many times closed facets wind round each point; one for a point that lies on them."""
    return solid(vertices, facets)._locator(points) + 1


def cones(skin: Skin) -> np.ndarray:
    """Each facet's share of the measure that it encloses, by the divergence theorem."""
    return dots(skin.centres - skin.vertices.mean(axis=0), skin._areas) / skin._dim


def material_measures(skin: Skin, count: int) -> np.ndarray:
    shares = cones(skin)
    return (np.bincount(skin.inner + 1, shares, count + 1) - np.bincount(skin.outer + 1, shares, count + 1))[1:]


def interfaces(skin: Skin) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of materials that touch, lower index first, and each facet's row among them, or -1."""
    inside, contact = skin.outer >= 0, np.full(len(skin.facets), -1)
    pairs = np.sort(np.column_stack([skin.inner, skin.outer])[inside], axis=1)
    pairs, contact[inside] = np.unique(pairs, axis=0, return_inverse=True)
    return pairs, contact


def subset(skin: Skin, which: np.ndarray) -> Skin:
    vertices, facets = compact(skin.vertices, skin.facets[which])
    return Skin(vertices, facets, skin.inner[which], skin.outer[which], skin.tag[which])


def refaceted(skin: Skin, vertices: np.ndarray, facets: np.ndarray, parent: np.ndarray) -> Skin:
    """A skin of new facets, each with the materials and tag of its parent in `skin`."""
    return subset(Skin(vertices, facets, skin.inner[parent], skin.outer[parent], skin.tag[parent]), parent >= 0)


def relabelled(skin: Skin, inner: np.ndarray, outer: np.ndarray) -> Skin:
    """The skin with new materials on either side: facets that now part nothing go, and the rest face outwards."""
    turn = inner < 0
    inner, outer = np.where(turn, outer, inner), np.where(turn, inner, outer)
    tag = np.where(outer < 0, skin.tag, -1)
    return subset(replace(skin, facets=flipped(skin.facets, turn), inner=inner, outer=outer, tag=tag), inner != outer)


def used_materials(skin: Skin, names: Sequence[str]) -> tuple[Skin, list[str]]:
    """Merge materials of the same name, and drop those that fill nothing."""
    present = {names[index] for index in np.unique(np.r_[skin.inner, skin.outer]) if index >= 0}
    kept = [name for name in dict.fromkeys(names) if name in present]
    index = np.array([kept.index(name) if name in present else -1 for name in names] + [-1])
    return relabelled(skin, index[skin.inner], index[skin.outer]), kept


def solid(vertices: np.ndarray, facets: np.ndarray, tag: ArrayLike = 0, material: ArrayLike = 0) -> Skin:
    """The skin of a body without interfaces, whose facets already face outwards."""
    zero = np.zeros(len(facets), dtype=np.int64)
    return Skin(*compact(vertices, facets), zero + np.asarray(material), zero - 1, zero + np.asarray(tag))


def joined(skins: list[Skin]) -> Skin:
    """Several skins as one, with no vertex merged."""
    offsets = np.cumsum([0] + [len(skin.vertices) for skin in skins])
    return Skin(
        np.concatenate([skin.vertices for skin in skins]),
        np.concatenate([skin.facets + offset for skin, offset in zip(skins, offsets, strict=False)]),
        *(np.concatenate([getattr(skin, name) for skin in skins]) for name in ("inner", "outer", "tag")),
    )
