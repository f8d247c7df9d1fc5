"""Cutting polygons in space into triangles."""

from collections.abc import Sequence

import numpy as np

from ..errors import GeometryError
from ..planar import cross
from ..topology import area_vectors, dots, frame, groups, unit


def split_polygons(points: np.ndarray, polygons: Sequence[Sequence[int]]) -> tuple[np.ndarray, np.ndarray]:
    """Triangles that cover faces of any number of sides, concave ones too, and the face that each is part of."""
    import mapbox_earcut

    counts = np.array([len(polygon) for polygon in polygons], dtype=np.int64)
    triangles, owners = [np.empty((0, 3), dtype=np.int64)], [np.empty(0, dtype=np.int64)]
    for members in groups(counts):
        rings = np.array([polygons[i] for i in members], dtype=np.int64)
        if rings.size and not 0 <= rings.min() <= rings.max() < len(points):
            raise GeometryError(f"a face refers to a vertex that is not among the {len(points)} in the file")
        if rings.shape[1] == 4:
            rings = valid_diagonal(points, rings)[:, [0, 1, 2, 0, 2, 3]]
            triangles.append(rings.reshape(-1, 3))
            owners.append(np.repeat(members, 2))
        elif rings.shape[1] == 3:
            triangles.append(rings)
            owners.append(members)
        elif rings.shape[1] > 4:
            for ring, owner in zip(rings, members, strict=True):
                spokes = points[ring] - points[ring[0]]
                flat = spokes @ frame(unit(np.cross(spokes[:-1], spokes[1:]).sum(axis=0)))[:2].T
                ears = mapbox_earcut.triangulate_float64(flat, np.array([len(ring)], dtype=np.uint32)).reshape(-1, 3)
                a, b, c = flat[ears.T]
                triangles.append(ring[ears[:, ::-1] if cross(b - a, c - a).sum() < 0 else ears])
                owners.append(np.full(len(ears), owner))
    return np.concatenate(triangles), np.concatenate(owners)


def valid_diagonal(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Quadrilaterals, started at a corner whose diagonal runs inside them."""
    folded = dots(area_vectors(points[quads[:, :3]]), area_vectors(points[quads[:, [0, 2, 3]]])) <= 0
    return np.where(folded[:, None], np.roll(quads, 1, axis=1), quads)
