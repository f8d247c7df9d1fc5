"""The points of single DXF entities, in the coordinates of the block that holds them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..topology import extent
from .outlines import TURN


def _sweep(start: float, stop: float, full: float) -> np.ndarray:
    span = (stop - start) % full
    span = full if min(span, full - span) < 1e-9 * full and abs(stop - start) > full / 2 else span
    return start + np.linspace(0, span, max(int(np.ceil(span / full * 2 * np.pi / TURN - 1e-6)), 2) + 1)


def _times(knots: np.ndarray, degree: int) -> np.ndarray:
    steps = int(np.clip(256 // len(knots), 8, 64)) if degree > 1 else 1
    return np.interp(np.arange((len(knots) - 1) * steps + 1) / steps, np.arange(len(knots)), knots)


def _spline(entity: Any) -> np.ndarray:
    if entity.closed and not len(entity.control_points):
        # ezdxf would run from the first fit point to the last, and stop there.
        from scipy.interpolate import CubicSpline

        points = np.array([*entity.fit_points, entity.fit_points[0]])
        points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
        knots = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
        return CubicSpline(knots, points, bc_type="periodic")(_times(knots, 3))
    spline = entity.construction_tool()
    knots = np.unique(spline.knots()[spline.degree : spline.count + 1])
    return np.array(list(spline.points(_times(knots, spline.degree))))


def curves_of(entity: Any) -> Iterator[np.ndarray]:
    """A curve, or the boundary of a fill, as polylines."""
    from ezdxf import path

    kind, data = entity.dxftype(), entity.dxf
    if kind == "LWPOLYLINE" and len(entity) > 1 and not entity.has_arc:
        points = np.array([point.xyz for point in entity.vertices_in_wcs()])
        yield np.vstack([points, points[:1]]) if entity.closed else points
    elif kind in ("LWPOLYLINE", "POLYLINE"):
        if kind == "POLYLINE":
            # The frame of a fitted spline is stored among its vertices, but is not drawn.
            entity.vertices[:] = [vertex for vertex in entity.vertices if not vertex.dxf.flags & 16]
        for part in entity.virtual_entities():
            yield from curves_of(part)
    elif kind == "LINE":
        yield np.array([data.start.xyz, data.end.xyz])
    elif kind in ("ARC", "CIRCLE"):
        start, stop = (data.start_angle, data.end_angle) if kind == "ARC" else (0, 360)
        yield np.array([point.xyz for point in entity.vertices(_sweep(start, stop, 360))])
    elif kind == "ELLIPSE":
        yield np.array([point.xyz for point in entity.vertices(_sweep(data.start_param, data.end_param, 2 * np.pi))])
    elif kind == "SPLINE":
        yield _spline(entity)
    elif kind in ("SOLID", "TRACE"):
        yield np.array(entity.wcs_vertices(close=True))
    elif kind in ("HATCH", "MPOLYGON"):
        for loop in filter(len, path.from_hatch(entity)):
            loop.close()
            if size := extent(np.array(loop.control_vertices())):
                yield np.array(list(loop.flattening(1e-4 * size, segments=16)))


def faces_of(entity: Any) -> Iterator[np.ndarray]:
    if entity.dxftype() == "3DFACE":
        yield np.array(entity.wcs_vertices())
    elif entity.dxftype() == "MESH":
        vertices = np.array(entity.vertices)
        yield from (vertices[list(face)] for face in entity.faces)
    else:
        for part in entity.virtual_entities():
            yield from faces_of(part)


def is_wide(entity: Any) -> bool:
    """Whether a polyline is too wide for its width to be a pen's, as that of a ring drawn with DONUT is."""
    if entity.dxftype() not in ("LWPOLYLINE", "POLYLINE") or not len(entity) or not entity.has_width:
        return False
    if entity.dxftype() == "LWPOLYLINE":
        rows, common = np.array(entity.get_points("xyse")), entity.dxf.const_width
    else:
        rows = np.array([vertex.format("xyse") for vertex in entity.vertices])
        common = max(entity.dxf.default_start_width, entity.dxf.default_end_width)
    return max(common, rows[:, 2:].max()) > 0.05 * extent(rows[:, :2])


def matrices_of(insert: Any) -> np.ndarray:
    """For each copy that a block reference makes, the matrix that multiplies rows (x, y, z, 1) from the right."""
    data, ocs = insert.dxf, insert.ocs()
    columns = np.arange(max(data.column_count, 1) if data.column_spacing else 1) * data.column_spacing
    rows = np.arange(max(data.row_count, 1) if data.row_spacing else 1) * data.row_spacing
    offsets = (columns[:, None] + 1j * rows).ravel() * np.exp(1j * np.radians(data.rotation))
    matrices = np.tile(list(insert.matrix44().rows()), (len(offsets), 1, 1))
    matrices[:, 3, :3] += np.outer(offsets.real, ocs.ux.xyz) + np.outer(offsets.imag, ocs.uy.xyz)
    return matrices
