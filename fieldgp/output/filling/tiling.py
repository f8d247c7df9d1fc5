"""A solid's skin in triangles of about one size: fine facets are merged, and long ones divided."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.spatial import KDTree

from ...geometry import Geometry
from ...geometry.skin import Skin, material_at, material_measures
from ...geometry.topology import compact, dots, flipped
from . import edits
from .complexes import Complex
from .rulers import marks, rulers_of

FLATNESS = 3e-4
"""The tiles stay within about this many diameters of the skin, or nearer if a material is too thin for that."""
SNAP = 1e-6
"""What is within this many diameters of a tile lies on it. It is above the rounding of an STL file's numbers."""
_THIN = 0.03
"""Nor do they move by more than this share of a material's volume over its area."""
_VOLUME_ERROR, _AREA_ERROR = 2.5e-3, 5e-3
"""A material whose volume or area is changed by more than this share is tiled again, more closely."""
_SLIGHT = 0.1
"""The share of a facet's slack that an edit may take if it only improves the triangles' shape."""
_SPECK = 0.25
"""The share of the slack below which an edge or a facet is a speck."""
_FOLD = 1e-3
"""Facets that bend by less than this angle count as one flat face."""
_SETTLED = 0.93
"""Coarsening ends once a round leaves this share of the points."""
_EDGES_PER_POINT = 6
_MOST_ROUNDS = 40


class Tiling:
    """In coordinates (x − `centre`) / `size`, the body is covered by `triangles` of `points`, each of which has the
    names and materials of the facet `facet` of its skin. Points are about `step` apart, and closer near `detail`."""

    def __init__(self, body: Geometry, count: int, detail: np.ndarray, finer: float = 1):
        self.body, self.centre, self.size = body, body.bounds.mean(axis=0), body.diameter
        skin, materials = body.skin, len(body.materials)
        volumes, areas = material_measures(skin, materials) / self.size**3, _areas(skin, materials) / self.size**2
        thickness = np.abs(volumes) / areas
        self.snap = float(np.clip(0.01 * thickness.min(), 1e-3 * SNAP, SNAP))
        self.step = _step(abs(volumes.sum()), skin.measures.sum() / self.size**2, count) / finer
        self._detail = KDTree((detail - self.centre) / self.size) if len(detail) > 1 else None
        limits = np.append(np.minimum(FLATNESS, _THIN * thickness), np.inf)
        slack = self._clear(np.minimum(limits[skin.inner], limits[skin.outer]))
        for _ in range(4):
            self._start(slack)
            self._coarsen()
            made = self.skin()
            wrong = np.abs(material_measures(made, materials) - volumes) > _VOLUME_ERROR * np.abs(volumes)
            wrong |= np.abs(_areas(made, materials) - areas) > _AREA_ERROR * areas
            if not wrong.any():
                break
            wrong = np.append(wrong, False)
            slack[wrong[skin.inner] | wrong[skin.outer]] /= 4
        self._refine(finer * _EDGES_PER_POINT * max(count, 2000))

    def skin(self) -> Skin:
        skin = self.body.skin
        inner, outer = skin.inner[self.facet], skin.outer[self.facet]
        return Skin(self.points, flipped(self.triangles, inner < outer), inner, outer, skin.tag[self.facet])

    def spacing(self, points: np.ndarray) -> np.ndarray:
        """That wanted at these points."""
        if self._detail is None:
            return np.full(len(points), self.step)
        near = self._detail.query(points, [2], distance_upper_bound=self.step)[0][:, 0]
        return np.clip(near, 10 * SNAP, self.step)

    def settle(self, weights: np.ndarray) -> None:
        """Flip to the triangles that Delaunay cells with these weights are likely to have."""
        with self._editing() as (mesh, traits):
            edits.flip(mesh, traits, weights, 2 * _SLIGHT, 0)

    def _clear(self, slack: np.ndarray) -> np.ndarray:
        """Each facet's slack, lessened until neither a thin wall nor a narrow gap can close."""
        skin = self.body.skin
        for sign, expected in ((-1, skin.inner), (1, skin.outer)):
            near = np.arange(len(slack))
            for _ in range(3):
                probes = skin.centres[near] + (2 * sign * self.size) * slack[near, None] * skin.normals[near]
                near = near[material_at(skin, probes) != expected[near]]
                slack[near] /= 4
        return slack

    def _start(self, slack: np.ndarray) -> None:
        """All facets between two materials are turned to face the same one, so that edits can treat them alike."""
        skin = self.body.skin
        turned, (behind, before) = skin.inner < skin.outer, self.body.sides.of_facets
        self.points, self.triangles = (skin.vertices - self.centre) / self.size, flipped(skin.facets, turned)
        self.facet, self._spacing = np.arange(len(skin.facets)), self.spacing(self.points)
        normals = np.where(turned[:, None], -skin.normals, skin.normals)
        self._traits = edits.Traits(np.maximum(behind, before), normals, slack, _SPECK * slack)

    @contextmanager
    def _editing(self) -> Iterator[tuple[Complex, edits.Traits]]:
        room = 6 * len(self.triangles) + 10_000
        mesh = Complex.of(self.points, self.triangles, room)
        traits = edits.Traits(*(np.empty((len(mesh.parent), *each.shape[1:]), each.dtype) for each in self._traits))
        for roomy, given in zip(traits, self._traits, strict=True):
            roomy[: len(given)] = given
        yield mesh, traits
        self.points, self.triangles, rows = mesh.arrays()
        self.facet, self._traits = self.facet[mesh.parent[rows]], edits.Traits(*(each.take(rows, 0) for each in traits))

    def _collapse(self, share: float, bounded: bool) -> None:
        with self._editing() as (mesh, traits):
            edits.collapse(mesh, traits, self._spacing, share, self.snap, bounded)
            edits.flip(mesh, traits, np.zeros(len(self.points)), _SLIGHT, len(self.triangles) if bounded else 0)
        self._spacing = compact(self._spacing, self.triangles)[0]
        self.points, self.triangles = compact(self.points, self.triangles)

    def _coarsen(self) -> None:
        """The slightest changes come first, which leaves the points evenly spread."""
        for attempt in range(_MOST_ROUNDS):
            before = len(self.points)
            self._collapse(min(0.25 * 2**attempt, 1.0), False)
            if attempt > 1 and len(self.points) > _SETTLED * before:
                break

    def _long_edges(self, fold: float) -> tuple[np.ndarray, np.ndarray]:
        """Their ends and the vectors between those, the longest first."""
        edges = edits.long_edges(Complex.of(self.points, self.triangles, 1), self._traits, self._spacing, fold)
        spans = self.points[edges[:, 1]] - self.points[edges[:, 0]]
        order = np.argsort(-dots(spans, spans), kind="stable")
        return edges[order], spans[order]

    def _refine(self, most: float) -> None:
        """Borders and folds are divided first, into at `most` so many parts. The long edges across flat faces then
        mostly flip away."""
        folds = self._long_edges(_FOLD)[1]
        rulers = rulers_of(folds)
        # A wire has little area but many long edges, which would be divided into millions.
        if (least := np.linalg.norm(folds, axis=1).sum() / most) > self.step:
            self.step = least
            self._spacing = self.spacing(self.points)
        for fold in (_FOLD, 0.0):
            for _ in range(_MOST_ROUNDS):
                (edges, spans), before = self._long_edges(fold), len(self.points)
                if not len(edges):
                    break
                with self._editing() as (mesh, traits):
                    edits.divide(mesh, traits, edges, marks(self.points[edges[:, 0]], spans, rulers, self.step))
                    edits.flip(mesh, traits, np.zeros(mesh.counts[0]), _SLIGHT, len(self.triangles))
                self._spacing = np.r_[self._spacing, self.spacing(self.points[before:])]
        for _ in range(2):
            self._collapse(_SLIGHT, True)


def _areas(skin: Skin, materials: int) -> np.ndarray:
    return np.bincount(np.r_[skin.inner, skin.outer] + 1, np.tile(skin.measures, 2), materials + 1)[1:]


def _step(volume: float, area: float, count: int) -> float:
    """The spacing h of `count` = volume / h³ + area / h² points."""
    steps = np.geomspace(1, 1e-6, 200)
    return float(np.interp(count, volume / steps**3 + area / steps**2, steps))
