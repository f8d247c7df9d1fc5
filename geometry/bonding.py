"""Making one skin of many solids, with an interface wherever two of them touch or overlap.

Each solid is first pressed a little into the larger ones that it touches. Every contact is then an overlap, however
the two sides were faceted, and Manifold's set operations, whose results are always closed, take the smaller solid
out of the larger. What they cut from the larger one is the interface.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .contact import Solid, pressed
from .skin import Skin, joined
from .stitching import stitch
from .topology import extent, resolution


class Bond(NamedTuple):
    """The `skin`, and for each solid the volume that it `lost` to others, beyond what gap and faceting explain.
    `widest` is the widest clearance that was closed."""

    skin: Skin
    lost: np.ndarray
    widest: float = 0.0


def bond(bodies: list[Skin], rank: np.ndarray, gap: float) -> Bond:
    """Bodies are closed and each of one material. In an overlap the one of lower `rank` holds."""
    order, whole = np.argsort(rank, kind="stable"), joined(bodies)
    solids, flush = [Solid(bodies[k]) for k in order], resolution(whole.vertices, 1e-6)
    # STEP and STL hold their points in single precision.
    flush = max(flush, min(2 * float(np.spacing(np.float32(np.abs(whole.vertices).max()))), 10 * flush))
    gap = max(gap, flush)
    low, high = (np.array([end(each.skin.vertices, axis=0) for each in solids]) for end in (np.min, np.max))
    reach = gap + np.array([[each.sags.max()] for each in solids])
    near = [
        np.flatnonzero(((low - reach <= b) & (high + reach >= a)).all(axis=1))
        for a, b in zip(low - reach, high + reach, strict=True)
    ]
    if all(len(each) == 1 for each in near):
        return Bond(whole, np.zeros(len(bodies)))

    slack, widest = [np.empty(0)] * len(solids), np.zeros(len(solids))
    for k in reversed(range(len(solids))):
        sags = solids[k].sags
        larger = [solids[n] for n in near[k] if n > k]
        solids[k], moves, widest[k] = pressed(solids[k], larger, gap, flush)
        if moves.max() > 2 * flush:  # where it has grown, more of its faces may now be flush with another's
            solids[k] = pressed(solids[k], larger, flush, flush)[0]
        slack[k] = 2 * (moves + sags + flush)
    source, allowed = joined([each.skin for each in solids]), np.concatenate(slack)
    starts = np.cumsum([0, *(len(each.corners) for each in solids)])
    centre, size = whole.vertices.mean(axis=0), extent(whole.vertices)
    shapes = [_manifold(each.skin, centre, size, start) for each, start in zip(solids, starts, strict=False)]

    def faces(shape: Any) -> tuple[Skin, np.ndarray]:
        mesh = shape.to_mesh64()
        origin, facets = np.array(mesh.face_id, dtype=np.int64), np.array(mesh.tri_verts, dtype=np.int64)
        vertices = np.array(mesh.vert_properties)[:, :3] * size + centre
        return Skin(vertices, facets, source.inner[origin], source.outer[origin], source.tag[origin]), origin

    parts, lost = [faces(_union(shapes))[0]], np.zeros(len(bodies))
    for k, (solid, shape) in enumerate(zip(solids, shapes, strict=True)):
        if earlier := [shapes[n] for n in near[k] if n < k]:
            rest, material = shape - _union(earlier), solid.skin.inner[0]
            skin, origin = faces(rest)
            cut = origin < starts[k]
            explained = skin.measures[cut] @ allowed[origin[cut]] if cut.any() else 0.0
            lost[order[k]] = max((shape.volume() - rest.volume()) * size**3 - explained, 0)
            kept = cut & (skin.inner != material)
            unset = np.full(kept.sum(), -1)
            parts.append(Skin(skin.vertices, skin.facets[kept], unset + 1 + material, skin.inner[kept], unset))
    skin = joined(parts)
    skin = stitch(replace(skin, vertices=_restored(skin.vertices, whole.vertices, flush)), 2 * flush)[0]
    return Bond(skin, lost, float(widest.max()))


def _manifold(skin: Skin, centre: np.ndarray, size: float, start: int) -> Any:
    """Each facet of a result will carry the number of the one that it is part of, counted from `start`."""
    import manifold3d

    facets, numbers = skin.facets.astype(np.uint64, order="C"), np.arange(len(skin.facets), dtype=np.uint64)
    mesh = manifold3d.Mesh64(
        np.ascontiguousarray((skin.vertices - centre) / size), facets, face_id=numbers + int(start)
    )
    return manifold3d.Manifold(mesh)


def _union(shapes: list[Any]) -> Any:
    half = len(shapes) // 2
    return _union(shapes[:half]) + _union(shapes[half:]) if half else shapes[0]


def _restored(vertices: np.ndarray, original: np.ndarray, within: float) -> np.ndarray:
    """Coordinates that were moved by no more than this get an original value back, so flat faces stay where drawn."""
    columns = []
    for moved, values in zip(vertices.T, map(np.unique, original.T), strict=True):
        nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, moved)]
        columns.append(np.where(np.abs(nearest - moved) <= within, nearest, moved))
    return np.column_stack(columns)
