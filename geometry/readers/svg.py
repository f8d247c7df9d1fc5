"""SVG drawings, in their own user units and with y as stored, that is, downwards."""

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np
import shapely

from ..base import Geometry
from ..topology import extent
from .outlines import chained, enclosed, from_curves, from_shapes
from .reading import Reading, finite

if TYPE_CHECKING:
    from .svg_scene import Colour, Shape

Painted = list[tuple["Colour", shapely.Geometry]]


def _is_white(colour: "Colour") -> bool:
    return min(colour[:3]) == 255


def _region(shape: "Shape") -> shapely.Geometry:
    if len(shape.curves) == 1 and len(ring := shape.curves[0]) > 3:
        finite(ring)
        if (polygon := shapely.Polygon(ring)).is_valid and polygon.area > 1e-9 * extent(ring) ** 2:
            return polygon
    return enclosed(*chained([np.vstack([curve, curve[:1]]) for curve in shape.curves]), even_odd=shape.even_odd)


def _body(painted: Painted, reading: Reading) -> shapely.Geometry:
    """What is painted, with white as a cut-out unless all is white."""
    body, colours = shapely.Polygon(), {colour for colour, _ in painted if not _is_white(colour)}
    for white, run in groupby(painted, lambda layer: _is_white(layer[0])):
        regions = shapely.union_all([region for _, region in run])
        body = body - regions if white and colours else body | regions
    if len(colours) > 1:
        paints, regions = zip(*(layer for layer in painted if not _is_white(layer[0])), strict=True)
        pairs = shapely.STRtree(regions).query(regions, "contains_properly")
        if any(paints[outer] != paints[inner] for outer, inner in pairs.T):
            reading.warn("a shape within one of another colour is part of it; paint holes and backgrounds pure white")
    if colours and any(_is_white(colour) and colour[3] < 1 for colour, _ in painted):
        reading.warn("white that is partly transparent was taken as a cut-out")
    return body


def _line_drawing(shapes: list["Shape"], reading: Reading) -> Geometry:
    return from_curves([curve for shape in shapes for curve in shape.curves], reading)


def _shapes(path: Path, reading: Reading) -> list["Shape"]:
    from .svg_scene import Scene

    data = path.read_bytes().lstrip()
    if b"<?xml-stylesheet" in data:
        reading.warn("its style sheet is in another file, and was ignored; save the drawing as plain SVG")
    shapes = Scene(ElementTree.fromstring(data), reading).shapes()
    width = max((shape.width for shape in shapes if shape.stroked), default=0)
    if width and width > 0.05 * extent(np.concatenate([curve for shape in shapes for curve in shape.curves])):
        reading.warn("wide strokes were read along their middles; convert them to paths if the width is material")
    return shapes


def read_svg(path: Path, reading: Reading) -> Geometry:
    """What is painted, with white as a cut-out; or, in a line drawing, what its solid strokes enclose."""
    painted: Painted = []
    strokes: list[Shape] = []
    whites: list[Shape] = []
    faint: list[Shape] = []
    for shape in _shapes(path, reading):
        if shape.fill and not (region := _region(shape)).is_empty:
            painted.append((shape.fill, region))
            whites += [shape] * (_is_white(shape.fill) and shape.stroked)
        else:
            (strokes if shape.stroked and not shape.dashed else faint).append(shape)
    dashed = [shape for shape in faint if shape.stroked]
    if faint and not strokes and not painted:
        reading.warn("all that it holds is dashed or unpainted, and was read nonetheless")
        return _line_drawing(dashed or faint, reading)
    body, lines = _body(painted, reading), strokes + [shape for shape in whites if not shape.dashed]
    by_lines = bool(lines) and all(_is_white(colour) for colour, _ in painted)
    if strokes and not by_lines:
        reach = extent(np.concatenate([curve for shape in strokes for curve in shape.curves]))
        if by_lines := body.is_empty or reach > 1.01 * extent(shapely.get_coordinates(body)):
            reading.warn("it was read as a line drawing, and its filled shapes were left out")
        else:
            reading.warn(f"{len(strokes)} curves without a fill were left out")
    if count := len(dashed) + by_lines * sum(shape.dashed for shape in whites):
        reading.warn(f"{count} dashed curves were left out")
    return _line_drawing(lines, reading) if by_lines else from_shapes([("body", body)], reading)
