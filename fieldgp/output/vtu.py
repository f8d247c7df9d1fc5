"""Grids, and their VTU files. Loading VTK and letting it write would take longer than all the rest of an export."""

import zlib
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .files import atomic

if TYPE_CHECKING:
    import pyvista as pv

Arrays = Mapping[str, np.ndarray]
_CELL_TYPES = {1: 1, 2: 3, 3: 5, 4: 10}
"""VTK's numbers for a vertex, a line, a triangle and a tetrahedron, by their corners."""
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
_BLOCK = 1 << 20


@dataclass(frozen=True)
class Grid:
    """`cells` are points with their simplices, or a user's PyVista grid. `names` holds, by field array, what the
    integers of another array stand for. `scalars` and `vectors` are the arrays that ParaView shows at first."""

    cells: "tuple[np.ndarray, np.ndarray] | pv.UnstructuredGrid"
    point_data: Arrays = field(default_factory=dict)
    cell_data: Arrays = field(default_factory=dict)
    field_data: Arrays = field(default_factory=dict)
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    scalars: str = ""
    vectors: str = ""

    def to_pyvista(self) -> "pv.UnstructuredGrid":
        import pyvista as pv

        if isinstance(self.cells, tuple):
            points, simplices = self.cells
            grid = pv.UnstructuredGrid({_CELL_TYPES[simplices.shape[1]]: simplices}, _padded(points))
        else:
            grid = self.cells.copy()
        for data, arrays in ((grid.GetPointData(), self.point_data), (grid.GetCellData(), self.cell_data)):
            for name, values in arrays.items():
                data.AddArray(pv.convert_array(values, _plain(name), deep=True))
            data.SetActiveScalars(self.scalars if self.scalars in arrays else "")
            if self.vectors in arrays:
                data.SetActiveVectors(self.vectors)
        for name, values in self.field_data.items():
            grid.field_data[name] = values
        for name, texts in self.names.items():
            grid.field_data[name] = np.array([_plain(text) for text in texts])
        return grid


def write_grid(grid: Grid, path: Path) -> None:
    if isinstance(grid.cells, tuple):
        parts = [part if isinstance(part, bytes) else part.encode() for part in _document(grid, *grid.cells)]
    else:
        parts = [_encoded_by_vtk(grid.to_pyvista(), path)]
    with atomic(path.with_suffix(".vtu")) as temporary, temporary.open("wb") as file:
        file.writelines(parts)


def _plain(name: str) -> str:
    """PyVista takes ASCII only, and XML no control characters, so the others are escaped."""
    return "".join(letter if " " <= letter <= "~" else ascii(letter)[1:-1] for letter in name)


def _padded(points: np.ndarray) -> np.ndarray:
    return np.pad(np.asarray(points, float), ((0, 0), (0, 3 - points.shape[1])))


def _document(grid: Grid, points: np.ndarray, simplices: np.ndarray) -> Iterator[str | bytes]:
    count, corners = simplices.shape
    yield '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian"'
    yield ' header_type="UInt32" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n<FieldData>\n'
    for name, texts in grid.names.items():
        yield f'<Array type="String" Name="{name}" NumberOfTuples="{len(texts)}" format="binary">\n'
        yield _packed("".join(f"{_plain(text)}\0" for text in texts).encode(), 1)
        yield "\n</Array>\n"
    yield from _arrays(grid.field_data)
    yield f'</FieldData>\n<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">\n'
    index = np.int32 if simplices.size < 2**31 else np.int64
    cells = {"connectivity": simplices.astype(index).ravel(), "offsets": corners * np.arange(1, count + 1, dtype=index)}
    sections = {
        "PointData": grid.point_data,
        "CellData": grid.cell_data,
        "Points": {"Points": _padded(points)},
        "Cells": cells | {"types": np.full(count, _CELL_TYPES[corners], np.uint8)},
    }
    for section, arrays in sections.items():
        shown = [
            f' {role}="{name}"'
            for role, name in (("Scalars", grid.scalars), ("Vectors", grid.vectors))
            if name in arrays
        ]
        yield f"<{section}{''.join(shown)}>\n"
        yield from _arrays(arrays)
        yield f"</{section}>\n"
    yield "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def _arrays(arrays: Arrays) -> Iterator[str | bytes]:
    for name, values in arrays.items():
        kind = f"{_KINDS[values.dtype.kind]}{8 * values.itemsize}"
        width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
        yield f'<DataArray type="{kind}" Name="{escape(_plain(name))}"{width} NumberOfTuples="{len(values)}"'
        yield ' format="binary">\n'
        # Real numbers hardly shrink, so they are only wrapped.
        yield _packed(values.astype(values.dtype.newbyteorder("<")).tobytes(), int(values.dtype.kind != "f"))
        yield "\n</DataArray>\n"


def _packed(data: bytes, level: int) -> bytes:
    """In base 64: the count of blocks, their size, that of a shorter last one, their packed sizes; and then they."""
    blocks = [zlib.compress(data[start : start + _BLOCK], level) for start in range(0, len(data), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(data) % _BLOCK, *map(len, blocks)], "<u4")
    return b64encode(header.tobytes()) + b64encode(b"".join(blocks))


def _encoded_by_vtk(grid: Any, path: Path) -> bytes:
    """A user's mesh may have any kind of cell and array. VTK only encodes it, since it aborts the process when a write
    of its own fails."""
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.SetCompressionLevel(1)
    writer.WriteToOutputStringOn()
    if not writer.Write():
        raise MemoryError(f"{path} could not be encoded; give a smaller mesh")
    return writer.GetOutputString().encode()
