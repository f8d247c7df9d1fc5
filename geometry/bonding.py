"""Making one skin of many solids, with an interface wherever two of them touch or overlap.

Each solid is first pressed a little into the larger ones that it touches. Every contact is then an overlap, however
the two sides were faceted, and Manifold's set operations, whose results are always closed, take the smaller solid
out of the larger. What they cut from the larger one is the interface. Last, the pressing is undone.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .contact import Contact, Solid, contact, pressed, pushed
from .settling import WELD, Levels, settled
from .skin import Skin, joined, subset
from .stitching import stitch
from .topology import extent, nearest, resolution

THIN = 1 / 5
"""Of a solid's thickness: the widest gap that is bonded at it or past it, unless the user gives one."""


class Bond(NamedTuple):
    """The `skin`, and for each solid the volume that it `lost` to others, beyond what gap and faceting explain.
    `widest` is the widest clearance that was closed."""

    skin: Skin
    lost: np.ndarray
    widest: float = 0.0


class Unbondable(Exception):
    """Manifold does not take these `bodies` for solids."""

    def __init__(self, bodies: list[int]):
        self.bodies = bodies


def bond(bodies: list[Skin], rank: np.ndarray, gap: float, by_pair: bool) -> Bond:
    """Bodies are closed and each of one material. In an overlap the one of lower `rank` holds. With `by_pair` the gap
    is narrowed for thin solids."""
    order, whole = np.argsort(rank, kind="stable"), joined(bodies)
    gap, levels = max(gap, flush := _flush(whole)), Levels(whole, flush)
    drawn = [Solid(levels.aligned(bodies[k])) for k in order]
    near = _neighbours(drawn, gap)
    if not any(map(len, near)):
        return Bond(whole, np.zeros(len(bodies)))

    solids, slack, widest = list(drawn), [np.empty(0)] * len(drawn), 0.0
    for k in reversed(range(len(solids))):
        larger, contacts = near[k][near[k] > k], []
        for n in larger:
            own = max(min(gap, THIN * drawn[k].thickness, THIN * drawn[n].thickness), flush) if by_pair else gap
            found = contact(solids[k], solids[n], own, flush)
            layers = [drawn[c] for c in np.intersect1d(near[k], near[n]) if by_pair and THIN * drawn[c].thickness < own]
            if (layer := _layer_between(drawn[k], drawn[n], found, layers, own, flush)) is not None:
                found = contact(solids[k], solids[n], max(THIN * layer, flush), flush)
            contacts.append(found)
            widest = max(widest, found.clearance[found.opposed].max(initial=0))
        solids[k], moves = pressed(solids[k], contacts, flush)
        if moves.max() > 2 * flush:  # where it has grown, more of its faces may now be flush with another's
            solids[k] = pressed(solids[k], [contact(solids[k], solids[n], flush, flush) for n in larger], flush)[0]
        slack[k] = 2 * (moves + drawn[k].sags + flush)

    shapes = _Shapes(solids, order, whole)
    skin, origin, lost = shapes.united(near, np.concatenate(slack))
    return Bond(settled(skin, origin, shapes.source, levels, flush), lost[np.argsort(order)], widest)


def rough_hull(bodies: list[Skin], rank: np.ndarray, gap: float) -> Skin:
    """The outer boundary of the bodies, pushed straight into each other across one gap and left so.

    Faces are numbered on this. Their numbers are promised to stay, and among faces of equal area the slightest change
    in bonding would shuffle them. So `bond` may be improved, but what this gives must not change.
    """
    order, whole = np.argsort(rank, kind="stable"), joined(bodies)
    solids, gap = [Solid(bodies[k]) for k in order], max(gap, flush := _flush(whole))
    near = _neighbours(solids, gap)
    if not any(map(len, near)):
        return whole
    for k in reversed(range(len(solids))):
        for reach in (gap, flush):
            contacts = [contact(solids[k], solids[n], reach, flush) for n in near[k] if n > k]
            solids[k], moves = pushed(solids[k], contacts, flush)
            if moves.max() <= 2 * flush:
                break
    skin = _Shapes(solids, order, whole).united(near, np.zeros(len(whole.facets)))[0]
    drawn = np.transpose([nearest(np.unique(a), b) for a, b in zip(whole.vertices.T, skin.vertices.T, strict=True)])
    vertices = np.where(np.abs(drawn - skin.vertices) <= flush, drawn, skin.vertices)
    skin = stitch(replace(skin, vertices=vertices), WELD * flush)[0]
    return subset(skin, skin.outer < 0)


def _flush(whole: Skin) -> float:
    """The distance within which faces count as one. STEP and STL hold their points in single precision."""
    least = resolution(whole.vertices, 1e-6)
    return max(least, min(2 * float(np.spacing(np.float32(np.abs(whole.vertices).max()))), 10 * least))


def _neighbours(solids: list[Solid], gap: float) -> list[np.ndarray]:
    """For each solid, the others whose boxes come near its own."""
    low, high = np.stack([each.box for each in solids], axis=1)
    reach = gap + np.array([[each.sags.max()] for each in solids])
    low, high, numbers = low - reach, high + reach, np.arange(len(solids))
    return [np.flatnonzero(((low <= high[k]) & (high >= low[k])).all(axis=1) & (numbers != k)) for k in numbers]


def _layer_between(
    solid: Solid, other: Solid, found: Contact, layers: list[Solid], gap: float, flush: float
) -> float | None:
    """The thickness of the thinnest among the `layers` that lie between two solids, if together they fill half the
    clearance or more. A layer lies between them if it faces the very faces that they turn to each other."""

    def covers(layer: Solid, body: Solid, facets: np.ndarray) -> bool:
        own = contact(body, layer, gap, flush)
        return bool(np.isin(body.faces[own.own[own.opposed]], body.faces[facets]).any())

    apart = found.opposed & (found.most > flush)
    between = [
        layer.thickness
        for layer in (layers if apart.any() else ())
        if layer.thickness < 2 * found.most[apart].max()
        and covers(layer, solid, found.own[apart])
        and covers(layer, other, found.their[apart])
    ]
    return min(between) if between and sum(between) >= found.clearance[apart].min() / 2 else None


class _Shapes(list):
    """Solids as Manifold's shapes, at unit size. `source` has the facets of them all, as they rest."""

    def __init__(self, solids: list[Solid], order: np.ndarray, whole: Skin):
        self.source = joined([replace(each.skin, vertices=each.resting) for each in solids])
        self._starts = np.cumsum([0, *(len(each.corners) for each in solids)])
        self._centre, self._size = whole.vertices.mean(axis=0), extent(whole.vertices)
        super().__init__(self._shape(each.skin, start) for each, start in zip(solids, self._starts, strict=False))
        if refused := [int(k) for k, shape in zip(order, self, strict=True) if shape is None]:
            raise Unbondable(refused)

    def _shape(self, skin: Skin, start: int) -> Any:
        """None if the skin is refused, which Manifold 4 says by an exception, and Manifold 3 by an empty shape."""
        import manifold3d

        facets, numbers = skin.facets.astype(np.uint64, order="C"), np.arange(len(skin.facets), dtype=np.uint64)
        points = np.ascontiguousarray((skin.vertices - self._centre) / self._size)
        try:
            shape = manifold3d.Manifold(manifold3d.Mesh64(points, facets, face_id=numbers + int(start)))
        except getattr(manifold3d, "ManifoldError", ()):
            return None
        return None if shape.is_empty() else shape

    def united(self, near: list[np.ndarray], allowed: np.ndarray) -> tuple[Skin, np.ndarray, np.ndarray]:
        """The hull and the interfaces, not yet stitched, and the origin of each facet. Last, the volume that each solid
        lost to earlier ones, beyond the depth that each facet of theirs is `allowed`."""
        parts, lost = [self._faces(_union(self))], np.zeros(len(self))
        for k, shape in enumerate(self):
            if earlier := [self[n] for n in near[k] if n < k]:
                rest, material = shape - _union(earlier), self.source.inner[self._starts[k]]
                skin, origin = self._faces(rest)
                cut = origin < self._starts[k]
                explained = skin.measures[cut] @ allowed[origin[cut]] if cut.any() else 0.0
                lost[k] = max((shape.volume() - rest.volume()) * self._size**3 - explained, 0)
                kept = cut & (skin.inner != material)
                unset = np.full(kept.sum(), -1)
                interface = Skin(skin.vertices, skin.facets[kept], unset + 1 + material, skin.inner[kept], unset)
                parts.append((interface, origin[kept]))
        return joined([skin for skin, _ in parts]), np.concatenate([origin for _, origin in parts]), lost

    def _faces(self, shape: Any) -> tuple[Skin, np.ndarray]:
        """The skin of a result, and the facet of `source` that each of its facets is part of."""
        mesh, source = shape.to_mesh64(), self.source
        origin, facets = np.array(mesh.face_id, dtype=np.int64), np.array(mesh.tri_verts, dtype=np.int64)
        vertices = np.array(mesh.vert_properties)[:, :3] * self._size + self._centre
        return Skin(vertices, facets, source.inner[origin], source.outer[origin], source.tag[origin]), origin


def _union(shapes: list[Any]) -> Any:
    half = len(shapes) // 2
    return _union(shapes[:half]) + _union(shapes[half:]) if half else shapes[0]
