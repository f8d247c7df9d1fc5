"""From curves and polygons in a plane to a geometry; and the formats that hold nothing else: GeoJSON, WKT and CSV."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry import shape

from .. import planar
from ..base import Geometry
from ..errors import GeometryError, place, some
from ..shapes import Polygon, valid
from ..skin import solid, winding
from ..stitching import unpaired
from ..text import read_table, read_text
from ..topology import distinct, extent, resolution, unique_rows, unit, weld
from .reading import MOST, Reading, finite, limit
from .uniting import unite

TURN = np.radians(2)  # from one segment of an arc to the next, at which a circle's area is 0.02 % short
_MANY = 20_000  # segments, beyond which loops that are clear of each other are not searched for near misses


def chained(curves: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The points and segments of polylines."""
    points = np.concatenate([np.empty((0, 2)), *curves])
    limit(len(points), "segments")
    finite(points)
    start = np.setdiff1d(np.arange(len(points)), np.cumsum([len(curve) for curve in curves]) - 1)
    return points, np.column_stack([start, start + 1])


def enclosed(points: np.ndarray, segments: np.ndarray, even_odd: bool = True) -> shapely.Geometry:
    """The region that closed loops of segments go round an odd number of times, or else any but zero times."""
    points, segments, _ = planar.node(points, segments, resolution(points, 1e-9))
    faces = planar.regions(points, segments) if len(segments) else np.empty(0, dtype=object)
    if not len(faces):
        return shapely.Polygon()
    turns = winding(points, segments, shapely.get_coordinates(shapely.point_on_surface(faces)))
    return shapely.union_all(faces[turns % 2 == 1 if even_odd else turns != 0])


def _closed(points: np.ndarray, segments: np.ndarray, reading: Reading) -> np.ndarray:
    """The segments with their ends joined across small gaps, and those drawn twice counted once."""
    loose = np.arange(len(points))
    for share in (1e-9, 1e-7, 1e-5, 1e-4):
        target, tolerance = np.arange(len(points)), resolution(points, share)
        target[loose] = loose[weld(points[loose], tolerance)]
        segments = target[segments][distinct(target[segments])]
        first, inverse = unique_rows(np.sort(segments, axis=1))
        # A line drawn twice is a copy, or else the wall between two regions that are drawn one by one.
        for kept in (segments[first], segments[first[np.bincount(inverse) % 2 == 1]]):
            if len(kept) and not unpaired(kept).any():
                if len(kept) < len(segments):
                    reading.warn(f"{len(segments) - len(kept)} segments that were drawn twice were dropped")
                if share > 1e-7:
                    reading.warn(f"gaps under {tolerance:.1g} wide between the ends of curves were closed")
                return kept
        loose = np.flatnonzero(np.bincount(segments[first].ravel()) % 2)
    raise GeometryError(
        f"the outline is not closed: it has {len(loose)} loose ends or forks, at {some(map(place, points[loose]))}."
        " Join them, and remove lines that are no part of the outline"
    )


def _refuse_crossings(points: np.ndarray, segments: np.ndarray) -> None:
    """Curves that only graze, or overshoot a corner by a hair, are let through."""
    lines = shapely.linestrings(points[segments])
    i, j = shapely.STRtree(lines).query(lines, "crosses")
    (a, b), (c, d) = points[segments[i].T], points[segments[j].T]
    steep = np.flatnonzero(np.abs(planar.cross(unit(b - a), unit(d - c))) > 0.1)
    spots = shapely.get_coordinates(shapely.intersection(lines[i[steep]], lines[j[steep]]))
    if len(spots):
        faces = planar.regions(*planar.node(points, segments, resolution(points, 1e-9))[:2])
        specks = shapely.STRtree(faces[shapely.area(faces) < 1e-7 * extent(points) ** 2])
        harmless = specks.query(shapely.points(spots), "dwithin", distance=1e-8 * extent(points))[0]
        if len(spots := np.delete(spots, harmless, axis=0)):
            raise GeometryError(
                f"the outline crosses itself at {some(map(place, np.unique(spots, axis=0)), 3)}, so its inside is"
                " unclear; trim the curves where they meet"
            )


def _simple_loops(points: np.ndarray, segments: np.ndarray) -> shapely.Geometry | None:
    """The segments as closed lines, unless any two touch or cross."""
    segments = segments[np.argsort(segments[:, 0], kind="stable")]
    breaks = np.r_[True, segments[1:, 0] != segments[:-1, 1]]
    run = np.cumsum(breaks) - 1
    chain = np.insert(segments[:, 1], np.flatnonzero(breaks), segments[breaks, 0])
    runs = shapely.linestrings(points[chain], indices=np.insert(run, np.flatnonzero(breaks), run[breaks]))
    loops = shapely.line_merge(shapely.multilinestrings(runs))
    return loops if shapely.is_closed(shapely.get_parts(loops)).all() and loops.is_simple else None


def from_curves(curves: Sequence[np.ndarray], reading: Reading) -> Geometry:
    """The region that polylines bound, in any order and direction. A loop inside another is a hole."""
    points, segments = chained(curves)
    if not len(segments) or extent(points) == 0:
        raise GeometryError("it holds no lines, arcs or curves")
    segments = _closed(points, segments, reading)
    if len(segments) > _MANY and (loops := _simple_loops(points, segments)):
        return from_shapes([("body", shapely.build_area(loops))], reading)
    _refuse_crossings(points, segments)
    return from_shapes([("body", enclosed(points, segments))], reading)


def _leaves(geometry: shapely.Geometry) -> Iterator[shapely.Geometry]:
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from _leaves(part)
    elif not geometry.is_empty:
        yield geometry


def _repaired(polygon: shapely.Polygon, reading: Reading) -> shapely.Geometry:
    """A ring that touches itself is safe to mend; one that crosses itself is not."""
    if not polygon.is_valid:
        mended = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
        if mended.area > 0 and abs(mended.area - polygon.area) <= 1e-6 * mended.area:
            reading.warn("a ring that touched itself was mended")
            return mended
        valid(polygon)
    return polygon


def from_shapes(shapes: Sequence[tuple[str, shapely.Geometry]], reading: Reading) -> Geometry:
    """The union of shapely geometries, each with the name of its material."""
    leaves = [(name, leaf) for name, geometry in shapes for leaf in _leaves(geometry)]
    points = shapely.get_coordinates([leaf for _, leaf in leaves] or None, include_z=True)
    limit(len(points), "segments")
    finite(points[:, :2])
    if len(np.unique(points[np.isfinite(points[:, 2]), 2])) > 1:
        reading.warn("its z coordinates vary, and were ignored")
    polygons = [(name, _repaired(leaf, reading)) for name, leaf in leaves if isinstance(leaf, shapely.Polygon)]
    if not polygons:
        if lines := [shapely.get_coordinates(leaf) for _, leaf in leaves if isinstance(leaf, shapely.LineString)]:
            return from_curves(lines, reading)
        raise GeometryError("it encloses no area; it needs a polygon, or closed curves")
    if len(polygons) < len(leaves):
        reading.warn(f"{len(leaves) - len(polygons)} points or lines were left out")
    names, bodies = list(dict.fromkeys(name for name, _ in polygons)), []
    for index, name in enumerate(names):
        parts = [polygon for own, polygon in polygons if own == name]
        union = shapely.union_all(parts)
        if union.area < (1 - 1e-6) * sum(part.area for part in parts):
            reading.warn("polygons overlap; their union is used")
        bodies.append(solid(*planar.outline(union), material=index))
    return unite(bodies, (frozenset(),), names, reading)


def read_geojson(path: Path, reading: Reading) -> Geometry:
    text = read_text(path)
    limit(len(re.findall(r"\[\s*[-\d]", text)), "segments")
    document = json.loads(text)
    if not isinstance(document, dict) or "type" not in document:
        raise GeometryError('it is JSON but not GeoJSON: it has no "type"')
    shapes = []
    for feature in document.get("features", [document]):
        if geometry := feature.get("geometry", feature):
            shapes.append((str((feature.get("properties") or {}).get("material") or "body"), shape(geometry)))
        else:
            reading.warn("features without a geometry were left out")
    reading.notes.append("coordinates are taken as planar x and y; project longitudes and latitudes first")
    return from_shapes(shapes, reading)


def read_wkt(path: Path, reading: Reading) -> Geometry:
    text = re.sub(r"(?i)SRID=\d+\s*;|\"", "", read_text(path))
    limit(text.count(","), "segments")
    words = sorted(set(re.findall("[A-Z]{3,}", text.upper())))
    if others := [word for word in words if re.search("CIRCULAR|CURVE|SURFACE|^TIN|TRIANGLE", word)]:
        raise GeometryError(f"it holds a {others[0]}, which is not supported; export it as plain polygons")
    pieces = re.split(r"(?<=\))[\s;]*(?=[A-Za-z])", text.strip().rstrip(";"))
    return from_shapes([("body", shapely.from_wkt(piece)) for piece in pieces], reading)


def read_csv(path: Path, reading: Reading) -> Geometry:
    """Columns x and y. A ring ends on its return to its first vertex, or where a column `ring` changes."""
    text = read_text(path)
    if text.count("\n") > MOST["segments"]:
        limit(len(re.findall(r"(?m)^[^#\n\d]*\d", text)) - 1, "segments")
    table, reading.units = read_table(path, text, ["x", "y"], ["z", "ring", "bulge"], True, reading.warn)
    if np.any(table.get("bulge", 0)):
        raise GeometryError("its column bulge makes arcs, which a CSV cannot hold; give points along them, or a DXF")
    if column := re.search(r"(?im)^[^#\n]*\by\b.*[,;\t]\W*(radius|fillet|arc)\b", text[:4096]):
        reading.warn(f"its column {column[1]} was ignored: the vertices are joined by straight lines")
    points = np.column_stack([table["x"], table["y"]])
    if np.ptp(table.get("z", 0)) > 1e-9 * extent(points):
        raise GeometryError("its z values vary, but an outline is flat; name the two columns to use x and y")
    label, rings, start = table.get("ring", np.zeros(len(points))).tolist(), [], 0
    vertex = (points @ [1, 1j]).tolist()
    for end in range(1, len(points) + 1):
        closes = vertex[end - 1] == vertex[start] and end - start > 3
        if end == len(points) or label[end] != label[start] or (closes and vertex[end] != vertex[start]):
            rings.append(np.vstack([points[start:end], points[start]]))
            start = end
    if len(rings) == 1:
        return Polygon(rings[0])
    if any(len(np.unique(ring, axis=0)) < 3 for ring in rings):
        raise GeometryError("after its outline closes come rows that make no ring; remove them")
    return from_curves(rings, reading)
