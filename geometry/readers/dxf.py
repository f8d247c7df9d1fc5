"""DXF drawings, through ezdxf: the visible, solid curves of the model space, with blocks expanded."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from ..base import Geometry
from ..errors import GeometryError, some
from ..topology import extent
from .dxf_entities import curves_of, faces_of, is_wide, matrices_of
from .meshes import from_faces
from .outlines import from_curves
from .reading import Reading, limit

# By $INSUNITS. The last four are the US survey foot, inch, yard and mile.
_UNITS = {1: "in", 2: "ft", 3: "5280 ft", 4: "mm", 5: "cm", 6: "m", 7: "km", 8: "0.001 mil", 9: "mil", 10: "yd"}
_UNITS |= {11: "0.1 nm", 12: "nm", 13: "um", 14: "dm", 15: "10 m", 16: "100 m", 17: "1e+06 km"}
_UNITS |= {18: "149597870.7 km", 19: "9.4607304726e+12 km", 20: "3.0856775815e+13 km"}
_UNITS |= {21: "1.000002 ft", 22: "1.000002 in", 23: "1.000002 yd", 24: "5280.01056 ft"}
_KINDS = {
    "curve": "LINE ARC CIRCLE ELLIPSE SPLINE LWPOLYLINE POLYLINE",
    "fill": "HATCH MPOLYGON SOLID TRACE",
    "face": "3DFACE MESH",
    "annotation": "TEXT MTEXT RTEXT ARCALIGNEDTEXT ATTDEF ATTRIB DIMENSION ARC_DIMENSION LARGE_RADIAL_DIMENSION LEADER"
    " MLEADER MULTILEADER TOLERANCE ACAD_TABLE POINT XLINE RAY VIEWPORT LIGHT SUN SECTIONOBJECT POSITIONMARKER",
}
_ROLES = {kind: role for role, kinds in _KINDS.items() for kind in kinds.split()}
_DASHED_NAME = re.compile("center|centre|hidden|dash|phantom|dot|divide|border|iso0", re.IGNORECASE)
_SHEET_NAME = re.compile("border|frame|title|rahmen|cartouche", re.IGNORECASE)


class _Piece(NamedTuple):
    """An entity, as the block references that lead to it, outermost first, make it look."""

    entity: Any
    role: str
    layer: str
    faint: bool  # dashed or hidden
    inserts: tuple[Any, ...]


def _is_dashed(linetype: str, document: Any) -> bool:
    """By the gaps in its pattern, or by its name if the file does not define it."""
    if linetype not in document.linetypes:
        return bool(_DASHED_NAME.search(linetype))
    return any(tag.code == 49 and tag.value < 0 for tag in document.linetypes.get(linetype).pattern_tags.tags)


def _pieces(entities: Iterable[Any], document: Any, outer: _Piece, linetype: str = "CONTINUOUS") -> Iterator[_Piece]:
    """A block's entities on layer 0 take the layer of its reference, `outer`, and those BYBLOCK its `linetype`."""
    if len(outer.inserts) > 32:
        raise GeometryError("a block contains itself")
    for entity in entities:
        kind, own = entity.dxftype(), entity.dxf.all_existing_dxf_attribs()
        layer = outer.layer if own.get("layer", "0") == "0" else own["layer"]
        entry = document.layers.get(layer) if layer in document.layers else None
        inherited = {"BYLAYER": entry.dxf.linetype if entry else "CONTINUOUS", "BYBLOCK": linetype}
        style = inherited.get(own.get("linetype", "BYLAYER").upper()) or own.get("linetype", "")
        # A frozen layer hides the whole of a block; one that is off, only what is drawn on that layer.
        hidden = bool(outer.faint or own.get("invisible") or (entry and entry.is_frozen()))
        block = entity.block() if kind == "INSERT" else None
        if block is not None and (len(block) or not block.block.is_xref):
            yield from _pieces(block, document, _Piece(entity, "", layer, hidden, (*outer.inserts, entity)), style)
            continue
        is_mesh = kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)
        role = "face" if is_mesh else _ROLES.get(kind, "unread")
        hidden |= layer.lower() == "defpoints" or bool(entry and (entry.is_off() or not entry.dxf.plot))
        yield _Piece(entity, role, layer, hidden or (role == "curve" and _is_dashed(style, document)), outer.inserts)


def _open(path: Path, reading: Reading) -> Any:
    import ezdxf
    from ezdxf import recover

    # ezdxf takes a minute over a file at the limit, so the plainest entities are counted in its bytes.
    data = path.read_bytes()
    if reading.layers is None:
        lines = sum(data.count(tag) for tag in (b"\nLINE\r", b"\nLINE\n", b"\0LINE\0", b"AcDb2dVertex"))
        limit(lines + sum(int(n) - 1 for n in re.findall(rb"AcDbPolyline\s+90\s+(\d+)", data)), "segments")
        limit(data.count(b"3DFACE"), "triangles")
    try:
        document = ezdxf.readfile(path)
    except (OSError, ezdxf.DXFError, UnicodeError):
        document = recover.readfile(path)[0]
    # A file without a header is given one, in metres.
    if code := b"$INSUNITS" in data and document.header.get("$INSUNITS", 0):
        reading.units = _UNITS.get(code)
        if reading.units is None:
            reading.warn(f"its unit of length, $INSUNITS {code}, is not known, and was ignored")
    return document


def _chosen(pieces: list[_Piece], reading: Reading) -> list[_Piece]:
    """What is plain to see. The dashed and hidden count only if the drawing, or a layer asked for, has nothing else."""
    if reading.layers is None:
        kept = [piece for piece in pieces if not piece.faint]
        if not kept:
            reading.warn("all that it holds is dashed or hidden, and was read nonetheless")
            return pieces
    else:
        wanted, plain = set(map(str.lower, reading.layers)), {p.layer.lower() for p in pieces if not p.faint}
        if missing := wanted - {piece.layer.lower() for piece in pieces}:
            raise GeometryError(f"nothing is drawn on the layer {min(missing)!r}; its layers are {_layers(pieces, 20)}")
        pieces = [piece for piece in pieces if piece.layer.lower() in wanted]
        kept = [piece for piece in pieces if not piece.faint or piece.layer.lower() not in plain]
    if count := sum(p.role != "fill" for p in pieces) - sum(p.role != "fill" for p in kept):
        reading.warn(f"{count} dashed or hidden entities were left out")
    return kept


def _layers(pieces: list[_Piece], most: int) -> str:
    return some(map(repr, dict.fromkeys(piece.layer for piece in pieces)), most)


def _placed(pieces: list[_Piece], read: Callable[[Any], Iterable[np.ndarray]], what: str) -> list[np.ndarray]:
    """The curves or faces of the pieces in world coordinates. They are counted before any block is repeated."""
    own: dict[Any, list[np.ndarray]] = {}
    count = 0
    for piece in pieces:
        if piece.entity not in own:
            own[piece.entity] = list(read(piece.entity))
        size = sum(len(points) - (1 if what == "segments" else 2) for points in own[piece.entity])
        limit(count := count + size * prod(insert.mcount for insert in piece.inserts), what)
    found, matrices = [], {(): np.eye(4)[None]}
    for piece in (piece for piece in pieces if own[piece.entity]):
        for depth, insert in enumerate(piece.inserts):
            if (chain := piece.inserts[: depth + 1]) not in matrices:
                matrices[chain] = (matrices_of(insert)[:, None] @ matrices[chain[:-1]]).reshape(-1, 4, 4)
        matrix = matrices[piece.inserts]
        for points in own[piece.entity]:
            found += list(points @ matrix[:, :3, :3] + matrix[:, 3:, :3])
    return found


def _name_unread(found: dict[str, list[_Piece]], reading: Reading) -> None:
    kinds = Counter(
        f"external or missing block {piece.entity.dxf.name!r}" if kind == "INSERT" else kind
        for piece in found["unread"]
        for kind in [piece.entity.dxftype()]
    )
    unread = some(f"{count} {kind}" for kind, count in kinds.items())
    advice = "explode regions and other objects into curves, bind external blocks, and export ACIS solids as STEP"
    drawn = found["curve"] + found["face"] + found["fill"]
    if kinds and not drawn:
        raise GeometryError(f"it holds only what cannot be read: {unread}; {advice}")
    if kinds:
        reading.warn(f"what cannot be read was left out: {unread}; {advice}")
    for insert in dict.fromkeys(insert for piece in drawn for insert in piece.inserts):
        if insert.has_extension_dict and "ACAD_FILTER" in insert.get_extension_dict():
            reading.warn(f"the block {insert.dxf.name!r} is clipped, and was read whole")
    if any(piece.entity.dxftype() == "MESH" and piece.entity.dxf.subdivision_levels for piece in found["face"]):
        reading.warn("a smoothed MESH was read as its control faces; convert it to plain faces")
    if any(map(is_wide, {piece.entity for piece in found["curve"]})):
        reading.warn("wide polylines were read along their middles; draw their edges if the width is material")


def _flattened(curves: list[np.ndarray], reading: Reading) -> list[np.ndarray]:
    axes = [0, 1]
    if curves:
        spans = np.ptp(np.concatenate(curves), axis=0)
        if spans[:2].min() <= 1e-9 * spans.max() < spans[2]:
            axes = [int(spans[:2].argmax()), 2]
            reading.warn(f"the drawing's {'xy'[axes[0]]} and z were taken as x and y")
        elif spans[2] > 1e-6 * spans.max():
            reading.warn("its curves are not all at one height; they were taken as seen from above")
    return [curve[:, axes] for curve in curves]


def _outline(found: dict[str, list[_Piece]], reading: Reading) -> list[np.ndarray]:
    """The curves in their plane, or the boundaries of the fills if there are no curves."""
    curves, fills = (_placed(found[role], curves_of, "segments") for role in ("curve", "fill"))
    layers = {piece.layer for piece in found["curve"]}
    if reading.layers is None and len(layers) > 1 and (sheet := sorted(filter(_SHEET_NAME.search, layers))):
        reading.warn(f"the layer {sheet[0]!r} was read as part of the outline; if it frames the sheet, choose layers")
    if not curves:
        if len(found["fill"]) > 1:
            reading.warn("it has only hatches or fills, and any that lies within another was taken as a hole")
        return _flattened(fills, reading)
    if fills:
        drawn = shapely.STRtree([shapely.LineString(curve[:, :2]) for curve in curves if len(curve) > 1])
        points = shapely.points(np.concatenate(fills)[:, :2])
        points = points[:: len(points) // 10_000 + 1]
        if len(set(drawn.query(points, "dwithin", distance=0.01 * extent(np.concatenate(curves)))[0])) < len(points):
            reading.warn("hatches or fills that its curves do not bound were left out; draw their boundaries")
    return _flattened(curves, reading)


def read_dxf(path: Path, reading: Reading) -> Geometry:
    document, pieces = _open(path, reading), []
    for count, piece in enumerate(_pieces(document.modelspace(), document, _Piece(None, "", "0", False, ()))):
        limit(count, "segments")
        pieces += [piece] * (piece.role != "annotation")
    if not pieces:
        raise GeometryError("its model space holds no lines, arcs or curves; text and paper space are not read")
    found: dict[str, list[_Piece]] = defaultdict(list)
    for piece in _chosen(pieces, reading):
        found[piece.role].append(piece)
    _name_unread(found, reading)
    if found["face"]:
        if found["curve"]:
            reading.warn(f"it was read as the solid that its faces enclose, without its {len(found['curve'])} curves")
        rings = _placed(found["face"], faces_of, "triangles")
        faces = np.split(np.arange(sum(map(len, rings))), np.cumsum([len(ring) for ring in rings])[:-1])
        return from_faces(np.concatenate(rings), faces, reading)
    curves = _outline(found, reading)
    try:
        return from_curves(curves, reading)
    except GeometryError as error:
        advice = f", or choose among its layers {_layers(pieces, 12)} with load(..., layers=[...])"
        advice *= len({piece.layer for piece in pieces}) > 1
        raise GeometryError(f"{error}{advice}" + "".join(f". Note that {note}" for note in reading.warnings)) from None
