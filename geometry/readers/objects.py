"""Meshes held by meshio, pyvista and trimesh, and VTK's files by way of pyvista."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base import Geometry
from ..errors import GeometryError, some
from ..topology import groups
from ..units import symbol
from .elements import KINDS, Elements
from .meshes import from_faces
from .polygons import split_polygons
from .reading import Reading, limit
from .tangles import from_cells

# Names of cell arrays that say which material a cell is of, the likeliest first.
_MATERIAL_NAMES = (
    r"material|(^|[^a-z])mat(_?id|[^a-z]|$)",
    r"physical|region|domain|phase|zone",
    r"(^|[^a-z])(ref|pid|part|group|block|label|tag|attribute|property|layer)s?(_?id)?([^a-z]|$)|marker|cellentityids",
)
_VTK_CELLS = {"point": (1,), "line": (3, 21, 68), "triangle": (5, 22, 34, 69), "quad": (8, 9, 23, 28, 70)}
_VTK_CELLS |= {"tetra": (10, 24, 71), "hexahedron": (11, 12, 25, 29, 33, 72), "wedge": (13, 26, 32, 73)}
_VTK_CELLS |= {"pyramid": (14, 27, 37)}
_VTK_KINDS = {code: kind for kind, codes in _VTK_CELLS.items() for code in codes}
_EMPTY, _POLYGON, _PIXEL, _VOXEL, _LAGRANGE = 0, 7, 8, 11, 68
_FLAT = {*range(17), 41, 42}  # the types that have straight edges
# Bits of vtkGhostType: a cell that is hidden or that finer cells replace, and a point that is hidden.
_HIDDEN_CELL, _HIDDEN_POINT = 32 | 8, 2
# The number of nodes of a complete cell of order p.
_NODES: dict[str, Callable[[int], int]] = {
    "point": lambda p: 1,
    "line": lambda p: p + 1,
    "triangle": lambda p: (p + 1) * (p + 2) // 2,
    "quad": lambda p: (p + 1) ** 2,
    "tetra": lambda p: (p + 1) * (p + 2) * (p + 3) // 6,
    "pyramid": lambda p: (p + 1) * (p + 2) * (2 * p + 3) // 6,
    "wedge": lambda p: (p + 1) ** 2 * (p + 2) // 2,
    "hexahedron": lambda p: (p + 1) ** 3,
}


def material_array(arrays: Mapping[str, np.ndarray]) -> str | None:
    """The name of the cell array that holds materials: whole numbers or words, under a name that says so."""
    for pattern in _MATERIAL_NAMES:
        for name, values in arrays.items():
            if re.search(pattern, name.lower()) and values.size == len(values):
                whole = values.dtype.kind in "iuU" or (values.dtype.kind == "f" and (values % 1 == 0).all())
                if whole and len(np.unique(values)) <= 1000:
                    return name
    return None


def _name_by_array(elements: Elements, arrays: Mapping[str, np.ndarray], cell: np.ndarray) -> None:
    """Element e is part of the file's cell[e]."""
    if elements.count and (name := material_array(arrays)):
        values = arrays[name].ravel()[cell]
        words = values.dtype.kind == "U"
        stem = "" if words else re.sub(r"\W+", "_", name) + "_"
        elements.name_by(values if words else values.astype(np.int64), stem, stem)


def _add_polygons(elements: Elements, rings: np.ndarray) -> np.ndarray:
    """Returns the ring that each new element is part of."""
    triangles, owner = split_polygons(elements.points, list(rings))
    elements.add("triangle", triangles)
    return owner


def from_meshio(mesh: Any, reading: Reading) -> Geometry:
    limit(sum(map(len, mesh.cells)), "cells")
    elements, rows, starts = Elements(np.asarray(mesh.points, dtype=float)), [np.empty(0, dtype=int)], [0]
    for block in mesh.cells:
        kind, nodes = block.type.rstrip("0123456789").replace("vertex", "point"), np.asarray(block.data)
        if kind == "polygon":
            rows.append(starts[-1] + _add_polygons(elements, nodes))
        elif kind in KINDS:
            if nodes.shape[1] > _NODES[kind](2):
                raise GeometryError(f"meshio's {block.type} cells are of too high an order; load the file itself")
            rows.append(starts[-1] + np.arange(len(elements.add(kind, nodes))))
        else:
            raise GeometryError(f"meshio's {block.type} cells are not supported; convert them to tetrahedra")
        starts.append(starts[-1] + len(nodes))
    cell = np.concatenate(rows)
    arrays = {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items() if np.ndim(blocks[0]) == 1}
    for name, blocks in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            members = [
                start + np.asarray(b, dtype=int) for start, b in zip(starts, blocks, strict=False) if b is not None
            ]
            elements.name(name, np.flatnonzero(np.isin(cell, np.concatenate([[], *members]))))
    if not elements.sets and "gmsh:physical" in arrays:
        dims = np.repeat([block.dim for block in mesh.cells], np.diff(starts))
        for name, (tag, dim) in mesh.field_data.items():
            elements.name(name, np.flatnonzero(((arrays["gmsh:physical"] == tag) & (dims == dim))[cell]))
    if not elements.sets:
        _name_by_array(elements, arrays, cell)
    elements.node_sets = {name: np.asarray(nodes, dtype=int) for name, nodes in mesh.point_sets.items()}
    return from_cells(elements, reading)


def _visible(grid: Any, reading: Reading) -> Any:
    """The grid as an unstructured one, without the cells that are blanked."""
    total, grid = grid.n_cells, grid.cast_to_unstructured_grid()
    hidden = grid.celltypes == _EMPTY
    if "vtkGhostType" in grid.cell_data:
        hidden |= grid.cell_data["vtkGhostType"].astype(int) & _HIDDEN_CELL > 0
    if "vtkGhostType" in grid.point_data:
        blank = np.flatnonzero(grid.point_data["vtkGhostType"].astype(int) & _HIDDEN_POINT)
        hidden[grid.extract_points(blank).cell_data.get("vtkOriginalCellIds", [])] = True
    grid = grid.extract_cells(np.flatnonzero(~hidden)) if hidden.any() else grid
    if grid.n_cells < total:
        reading.warn(f"{total - grid.n_cells} hidden or empty cells were left out")
    return grid


def from_pyvista(data: Any, reading: Reading) -> Geometry:
    grid = data.combine() if hasattr(data, "combine") else data
    limit(grid.n_cells, "cells")
    grid = _visible(grid, reading)
    if not (codes := set(np.unique(grid.celltypes).tolist())) <= {*_VTK_KINDS, _POLYGON}:
        if curved := codes - _FLAT:
            reading.warn(f"its curved cells, of VTK type {some(sorted(curved))}, were split into flat ones")
        grid = grid.triangulate()
    elements, rows = Elements(np.asarray(grid.points, dtype=float)), [np.empty(0, dtype=int)]
    offsets = np.asarray(grid.cell_offsets if hasattr(grid, "cell_offsets") else grid.offset)
    connectivity = np.asarray(grid.cell_connectivity)
    sizes = np.diff(offsets)
    for members in groups(sizes * 256 + grid.celltypes) if grid.n_cells else ():
        code, nodes = grid.celltypes[members[0]], connectivity[offsets[members, None] + np.arange(sizes[members[0]])]
        if code == _POLYGON:
            rows.append(members[_add_polygons(elements, nodes)])
            continue
        if code not in _VTK_KINDS:
            raise GeometryError(f"VTK cell type {code} is not supported; convert the cells to tetrahedra")
        if code in (_PIXEL, _VOXEL):
            nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: nodes.shape[1]]]
        kind = _VTK_KINDS[code]
        orders = [p for p in range(1, 11) if code >= _LAGRANGE and _NODES[kind](p) == nodes.shape[1]]
        elements.add(kind, nodes, orders[0] if orders else 0)
        rows.append(members)
    _name_by_array(
        elements, {name: np.asarray(values) for name, values in grid.cell_data.items()}, np.concatenate(rows)
    )
    # VTK's writers repeat points between pieces, blocks and cells, and mean nothing by it.
    return from_cells(elements, reading, welded=True)


def read_vtk(path: Path, reading: Reading) -> Geometry:
    import pyvista

    data = path.read_bytes()
    patterns = (rb'NumberOfCells="(\d+)', rb'NumberOfPolys="(\d+)', rb"CELL_TYPES +(\d+)")
    limit(sum(int(count) for pattern in patterns for count in re.findall(pattern, data)), "cells")
    with pyvista.VtkErrorCatcher(send_to_logging=False) as caught, pyvista.vtk_verbosity("off"):
        data = pyvista.get_reader(path, force_ext=path.suffix.lower()).read()
    if faults := [event for event in caught.events if event.kind == "ERROR" or not getattr(data, "n_cells", 0)]:
        raise GeometryError(f"VTK could not read it: {faults[0].alert}")
    return from_pyvista(data, reading)


def from_trimesh(source: Any, reading: Reading) -> Geometry:
    if source.units:
        reading.units = symbol(source.units)
    meshes = [mesh for mesh in (source.dump() if hasattr(source, "graph") else [source]) if hasattr(mesh, "faces")]
    points = np.concatenate([np.empty((0, 3)), *(np.reshape(mesh.triangles, (-1, 3)) for mesh in meshes)])
    part = np.repeat(np.arange(len(meshes)), [len(mesh.faces) for mesh in meshes])
    names = [str(mesh.metadata.get("name", "")) for mesh in meshes]
    return from_faces(points, np.arange(len(points)).reshape(-1, 3), reading, part, names)
