"""The parts of a body's skin that a condition or a flux can refer to, and the measures that totals spread over."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from .errors import GeometryError, some
from .materials import Materials
from .skin import Skin, interfaces, solid
from .topology import resolution

InnerNames = Mapping[str, Sequence[Sequence[str]]]
"""For each name of an inner face, the pairs of materials that it lies between."""


class Body(Protocol):
    dim: int
    bounds: np.ndarray
    axisymmetric: bool

    @property
    def skin(self) -> Skin: ...

    @property
    def materials(self) -> Materials: ...

    @property
    def tag_measures(self) -> np.ndarray: ...

    def tags_of(self, names: str | Sequence[str]) -> np.ndarray: ...


class Sides:
    """The first `outer` sides are the body's `tags`. Two more follow for each of the `pairs` of materials that touch:
    the first one's side of their interface, and the second one's. There are `count` in all."""

    def __init__(self, body: Body, inner: InnerNames):
        self._body, self.inner, self.outer = body, inner, len(body.tag_measures)
        self.pairs, self._pair = np.zeros((0, 2), dtype=np.int64), np.zeros(0, dtype=np.int64)
        if body.dim <= 3:
            self.pairs, self._pair = interfaces(body.skin)
        self.count = self.outer + self.pairs.size

    @cached_property
    def of_facets(self) -> tuple[np.ndarray, np.ndarray]:
        """The side that each facet is for the material behind it, and for that before it or else -1."""
        skin, first = self._body.skin, self.outer + 2 * self._pair
        behind = np.where(skin.outer < 0, skin.tag, first + (skin.inner > skin.outer))
        return behind, np.where(skin.outer < 0, -1, first + (skin.inner < skin.outer))

    def inner_skin(self) -> Skin:
        """Each interface twice, as either material's own boundary, and tagged by its side."""
        skin, shared = self._body.skin, self._body.skin.outer >= 0
        facets, material = np.r_[skin.facets[shared], skin.facets[shared, ::-1]], np.r_[skin.inner, skin.outer]
        return solid(
            skin.vertices, facets, np.concatenate(self.of_facets)[np.tile(shared, 2)], material[np.tile(shared, 2)]
        )

    def facing(self, source: str, target: str) -> np.ndarray:
        """The sides through which heat enters the material `target` from the material `source`."""
        materials = self._body.materials
        for name in (source, target):
            if not isinstance(name, str) or name not in materials:
                raise GeometryError(f"unknown material {name!r}; the materials are {some(materials, 12)}")
        own, other = self.pairs.ravel(), self.pairs[:, ::-1].ravel()
        found = np.flatnonzero(np.isin(own, materials.indices(target)) & np.isin(other, materials.indices(source)))
        if not len(found):
            touched = [list(materials)[index] for index in np.unique(own[np.isin(other, materials.indices(source))])]
            raise GeometryError(
                f"{source!r} does not touch {target!r}; it touches {some(touched) or 'no other material'}."
                " If they are drawn slightly apart, load them with a wider gap"
            )
        return self.outer + found

    def between(self, first: str, second: str) -> np.ndarray:
        """Both sides of the interfaces between two materials."""
        return np.union1d(self.facing(first, second), self.facing(second, first))

    def named(self, names: Sequence[str]) -> np.ndarray:
        """The sides of boundaries and of inner faces."""
        found = [self.between(*pair) for name in names for pair in self.inner.get(name, ())]
        if outer := [name for name in names if name not in self.inner]:
            found.append(self._body.tags_of(outer))
        return np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *found]))

    @cached_property
    def axis(self) -> np.ndarray:
        """The tags on the axis of an axisymmetric section. They sweep no surface, so they are no boundary."""
        if not self._body.axisymmetric:
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero((self.areas <= resolution(self._body.bounds, 1e-6) * self.spans)[: self.outer])

    def _swept(self, weights: np.ndarray | float) -> np.ndarray:
        shares = self._body.skin.measures * weights
        return np.sum([np.bincount(each + 1, shares, self.count + 1)[1:] for each in self.of_facets], axis=0)

    @cached_property
    def spans(self) -> np.ndarray:
        """The measure of each side."""
        return np.r_[self._body.tag_measures, self._swept(1.0)[self.outer :] if len(self.pairs) else []]

    @cached_property
    def areas(self) -> np.ndarray:
        """The same, but of the whole revolution if the body is axisymmetric."""
        if not self._body.axisymmetric:
            return self.spans
        return self.spans * self._swept(2 * np.pi * self._body.skin.centres[:, 0]) / self._swept(1.0)

    @cached_property
    def volumes(self) -> np.ndarray:
        """That of each material, likewise."""
        measures = np.array(list(self._body.materials.values()))
        if not self._body.axisymmetric:
            return measures
        # By Pappus's theorem, with the radius of each centroid from the divergence theorem.
        skin, size = self._body.skin, len(measures) + 1
        start, stop = skin.vertices[skin.facets[:, [0, -1]].T, 0] - self._body.bounds[0, 0]
        shares = (
            np.array([(start + stop) / 2, (start**2 + start * stop + stop**2) / 6]) * skin.normals[:, 0] * skin.measures
        )
        area, moment = (np.bincount(skin.inner + 1, x, size) - np.bincount(skin.outer + 1, x, size) for x in shares)
        return 2 * np.pi * (self._body.bounds[0, 0] + moment[1:] / area[1:]) * measures
