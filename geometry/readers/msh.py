"""Gmsh 2 and 4, ASCII and binary.

meshio is not used: it fails on files saved with Mesh.SaveAll or in partitions, and keeps one group for each cell.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..base import Geometry
from ..errors import GeometryError
from ..text import decode
from .elements import GMSH_EDGES, KINDS, Elements, digits, positions
from .objects import material_array
from .reading import Reading, limit
from .tangles import from_cells

# For each kind, its Gmsh types as (type, nodes, order).
_FAMILIES = {
    "point": [(15, 1, 1)],
    "line": [(1, 2, 1), (8, 3, 2), (26, 4, 3), (27, 5, 4), (28, 6, 5)],
    "triangle": [(2, 3, 1), (9, 6, 2), (20, 9, 3), (21, 10, 3), (22, 12, 4), (23, 15, 4), (24, 15, 5), (25, 21, 5)],
    "quad": [(3, 4, 1), (10, 9, 2), (16, 8, 2), (36, 16, 3), (37, 25, 4), (38, 36, 5), (39, 12, 3), (40, 16, 4)],
    "tetra": [(4, 4, 1), (11, 10, 2), (29, 20, 3), (30, 35, 4), (31, 56, 5), (137, 16, 3)],
    "hexahedron": [(5, 8, 1), (12, 27, 2), (17, 20, 2), (92, 64, 3), (93, 125, 4), (99, 32, 3)],
    "wedge": [(6, 6, 1), (13, 18, 2), (18, 15, 2), (90, 40, 3), (91, 75, 4)],
    "pyramid": [(7, 5, 1), (14, 14, 2), (19, 13, 2), (118, 30, 3), (119, 55, 4)],
}
_TYPES = {code: (kind, nodes, order) for kind, family in _FAMILIES.items() for code, nodes, order in family}
# scikit-fem stores a boundary as a bit for each side of a cell.
_SKFEM_SIDES = {
    "triangle": ("line", "01 12 02"),
    "quad": ("line", "01 12 23 03"),
    "tetra": ("triangle", "012 013 023 123"),
}
Block = tuple[int, np.ndarray, list[int]]  # type; rows of an element's number and its nodes; physical tags


def _type(code: int) -> tuple[str, int, int]:
    if code not in _TYPES:
        raise GeometryError(f"Gmsh element type {code} is not supported; save the mesh at order one or two")
    return _TYPES[code]


class _Stream:
    """The numbers of one section. Types are i (int), s (size_t) and d (double)."""

    def __init__(self, data: bytes, types: dict[str, str] | None) -> None:
        self._types, self._at = types, 0
        self._data = data if types else np.array(data.split(), dtype=float).tobytes()

    def table(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        record = np.dtype([("", self._types[kind] if self._types else "f8", (width,)) for kind, width in columns])
        if not 0 <= count * record.itemsize <= len(self._data) - self._at:
            raise GeometryError("a section is shorter than its header says; the file may have been cut short")
        rows = np.frombuffer(self._data, record, count, self._at)
        self._at += rows.nbytes
        return [rows[f"f{i}"].astype(float if kind == "d" else np.int64) for i, (kind, _) in enumerate(columns)]

    def take(self, kind: str, count: int) -> list:
        return self.table(count, (kind, 1))[0].ravel().tolist()

    def counted(self) -> list[int]:
        return self.take("i", self.take("s", 1)[0])


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    start, at = re.compile(rb"\$(\w+)[ \t]*\r?\n"), 0
    while match := start.search(data, at):
        end = data.find(b"$End" + match[1], match.end())
        if end < 0:
            raise GeometryError(f"its section ${match[1].decode()} has no end; the file may have been cut short")
        yield match[1].decode(), data[match.end() : end]
        at = end + 4


def _version_2(sections: dict[str, bytes], types: dict[str, str] | None) -> tuple[np.ndarray, np.ndarray, list[Block]]:
    count, _, body = sections["Nodes"].partition(b"\n")
    labels, points = _Stream(body, types).table(int(count), ("i", 1), ("d", 3))
    count, _, body = sections["Elements"].partition(b"\n")
    values = np.frombuffer(body, types["i"], len(body) // 4) if types else np.array(body.split(), dtype=np.int64)
    flat, at, left = values.tolist(), 0, 0
    rows: dict[tuple[int, int], list[list[int]]] = defaultdict(list)
    for _ in range(int(count)):
        if types and not left:
            (code, left, tags), at = flat[at : at + 3], at + 3
        number, left = flat[at], left - 1
        if not types:
            (code, tags), at = flat[at + 1 : at + 3], at + 2
        physical, at = flat[at + 1] if tags else 0, at + 1 + tags + _type(code)[1]
        rows[code, physical].append([number, *flat[at - _type(code)[1] : at]])
    return labels[:, 0], points, [(code, np.array(r), [tag] * (tag != 0)) for (code, tag), r in rows.items()]


def _entities(sections: dict[str, bytes], types: dict[str, str] | None, old: bool) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity, by dimension and tag."""
    found = {}
    for section in ("Entities", "PartitionedEntities"):
        if section not in sections:
            continue
        stream, parted = _Stream(sections[section], types), section != "Entities"
        if parted:
            stream.take("i", 2 * stream.take("s", 2)[1])
        for dim, count in enumerate(stream.take("s", 4)):
            for _ in range(count):
                tag, parent_dim = stream.take("i", 3)[:2] if parted else (stream.take("i", 1)[0], dim)
                if parted:
                    stream.counted()
                stream.take("d", 6 if dim or old else 3)
                physical = stream.counted()
                found[dim, tag] = physical if parent_dim == dim else []
                if dim:
                    stream.counted()
    return found


def _version_4(
    sections: dict[str, bytes], types: dict[str, str] | None, old: bool
) -> tuple[np.ndarray, np.ndarray, list[Block]]:
    """Version 4.1, or with `old` 4.0, which orders its headers differently."""
    physical = _entities(sections, types, old)

    def headers(stream: _Stream) -> Iterator[tuple[int, int, int, int]]:
        for _ in range(stream.take("s", 2 if old else 4)[0]):
            first, second, kind = stream.take("i", 3)
            yield (second if old else first), (first if old else second), kind, stream.take("s", 1)[0]

    stream, labels, points = _Stream(sections["Nodes"], types), [np.empty((0, 1))], [np.empty((0, 3))]
    for dim, _, parametric, count in headers(stream):
        width = ("d", 3 + dim * parametric)
        numbers, rows = (
            stream.table(count, ("i", 1), width) if old else stream.table(count, ("s", 1)) + stream.table(count, width)
        )
        labels.append(numbers)
        points.append(rows[:, :3])
    stream, blocks = _Stream(sections["Elements"], types), []
    for dim, tag, code, count in headers(stream):
        rows = stream.table(count, ("i" if old else "s", 1 + _type(code)[1]))[0]
        blocks.append((code, rows, physical.get((dim, tag), [])))
    return np.concatenate(labels)[:, 0], np.concatenate(points), blocks


def _element_data(body: bytes, types: dict[str, str] | None) -> tuple[str, np.ndarray, np.ndarray]:
    """A field's name, the elements that it covers, and its first component."""
    tags = []
    for _ in range(3):
        count, _, body = body.partition(b"\n")
        *lines, body = body.split(b"\n", int(count))
        tags.append(lines)
    numbers, values = _Stream(body, types).table(int(tags[2][2]), ("i", 1), ("d", int(tags[2][1])))
    return decode(tags[0][0]).strip().strip('"'), numbers[:, 0], values[:, 0]


def _sets_from_data(elements: Elements, blocks: list[tuple[str, np.ndarray]], fields: dict[str, np.ndarray]) -> None:
    """Materials and boundaries that are stored as values on the elements."""
    if not elements.sets and (chosen := material_array(fields)):
        elements.name_by(fields[chosen].astype(np.int64), f"{chosen}_", f"{chosen}_")
    for name, values in fields.items():
        if name.startswith("skfem:s:"):
            elements.name(name, np.flatnonzero(values))
        start = 0
        for kind, nodes in blocks if name.startswith("skfem:b:") else ():
            bits, start = values[start : start + len(nodes)].astype(np.int64), start + len(nodes)
            side, corners = _SKFEM_SIDES.get(kind, ("", ""))
            for bit, columns in enumerate(digits(corners)):
                elements.name(name, elements.add(side, nodes[bits >> bit & 1 == 1][:, columns]))


def read_msh(path: Path, reading: Reading) -> Geometry:
    data = path.read_bytes()
    listed = list(_sections(data if b"$MeshFormat" in data[:4096] else decode(data).encode()))
    sections = dict(listed)
    if not {"MeshFormat", "Nodes", "Elements"} <= set(sections):
        raise GeometryError("it is not a Gmsh mesh of version 2 or 4 with nodes and elements; save it from Gmsh again")
    line, _, one = sections["MeshFormat"].partition(b"\n")
    version, binary, size = map(float, line.split())
    order = "<" if one[:1] == b"\1" else ">"
    types = {"i": f"{order}i4", "s": f"{order}u{size:.0f}", "d": f"{order}f8"} if binary else None
    if repeated := [name for name in ("Nodes", "Elements") if sum(key == name for key, _ in listed) > 1]:
        raise GeometryError(f"it has several ${repeated[0]} sections, which is not supported; save it from Gmsh again")
    head = sections["Elements"][:64]
    counts = np.frombuffer(head, types["s"], 2) if types and version >= 3 else head.split()
    limit(int(counts[0 if version < 3 else 1]), "cells")
    labels, points, blocks = _version_2(sections, types) if version < 3 else _version_4(sections, types, version < 4.1)
    declared = re.findall(r'(?m)^\s*(\d)\s+(-?\d+)\s+"(.*)"', decode(sections.get("PhysicalNames", b"")))
    names = {(int(dim), abs(int(tag))): name for dim, tag, name in declared if name.strip()}
    elements, added = Elements(points), []
    for name in names.values():
        elements.name(name, np.empty(0, dtype=np.int64))
    nodes = positions(
        labels, np.concatenate([np.empty(0, dtype=np.int64), *(rows[:, 1:].ravel() for _, rows, _ in blocks)])
    )
    for code, rows, tags in blocks:
        kind, width, degree = _type(code)
        own, nodes = nodes[: len(rows) * width].reshape(-1, width), nodes[len(rows) * width :]
        numbers, dim = elements.add(kind, own, degree, GMSH_EDGES.get(kind, "")), KINDS[kind].dim
        added.append((kind, own))
        for tag in map(abs, tags):
            elements.name(names.get((dim, tag), f"{('point', 'curve', 'surface', 'volume')[dim]}{tag}"), numbers)
    if names and not any(tags for _, _, tags in blocks):
        reading.warn("its groups are named but empty, as Mesh.SaveAll leaves them in format 2; save it in format 4.1")
    fields = {}
    for name, numbers, values in (_element_data(body, types) for key, body in listed if key == "ElementData"):
        known = np.concatenate([rows[:, 0] for _, rows, _ in blocks])
        fields[name] = np.zeros(len(known))
        fields[name][positions(known, numbers[np.isin(numbers, known)])] = values[np.isin(numbers, known)]
    _sets_from_data(elements, added, fields)
    return from_cells(elements, reading)
