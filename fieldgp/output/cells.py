"""The cells on which a field is shown, as PyVista grids."""

import os
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyvista as pv

from ..geometry import Geometry
from ..geometry.topology import unique_rows
from .display import halved, oriented, resolution_for, showable
from .source import Source

# Filling a part takes a while, and an export is usually followed by a picture. An entry dies with its solution.
_FILLS: WeakKeyDictionary[Source, tuple[int, tuple[np.ndarray, ...]]] = WeakKeyDictionary()
_TYPES = {1: pv.CellType.VERTEX, 2: pv.CellType.LINE, 3: pv.CellType.TRIANGLE, 4: pv.CellType.TETRA}


def grid_of(points: np.ndarray, simplices: np.ndarray) -> pv.UnstructuredGrid:
    """Vertices, segments, triangles or tetrahedra, with the coordinates padded to three."""
    padded = np.pad(np.asarray(points, float), ((0, 0), (0, 3 - points.shape[1])))
    return pv.UnstructuredGrid({_TYPES[simplices.shape[1]]: np.ascontiguousarray(simplices, np.int64)}, padded)


def fill(solution: Source, resolution: int | None) -> pv.UnstructuredGrid:
    """Cells with about `resolution` points that fill the body, with the cell array `material`."""
    space = showable(solution.domain)
    resolution = resolution_for(space, resolution)
    if space.mesh is None:
        if solution not in _FILLS or _FILLS[solution][0] != resolution:
            _FILLS[solution] = resolution, solution.cells(resolution)
        points, simplices, material = _FILLS[solution][1]
    else:
        points, simplices, material = space.mesh.points, space.mesh.simplices, space.mesh.material
        while len(points) * 2**space.dim <= resolution:
            points, simplices = halved(points, simplices)
            material = np.repeat(material, 2**space.dim)
    grid = grid_of(points, oriented(points, simplices))
    grid.cell_data["material"] = np.array(material, np.int32)
    return grid


def parted(grid: pv.UnstructuredGrid, space: Geometry) -> tuple[pv.UnstructuredGrid, np.ndarray]:
    """The cells with points of their own for each material, since a field may jump between two; and for each point a
    place to read it at, which lies in that material."""
    material, simplices = grid.cell_data["material"], grid.cells.reshape(grid.n_cells, -1)[:, 1:]
    pairs = np.column_stack([simplices.ravel(), np.repeat(material, simplices.shape[1])])
    first, numbers = unique_rows(pairs)
    (old, wanted), points = pairs[first].T, np.asarray(grid.points, float)[:, : space.dim]
    inward = points[simplices[first // simplices.shape[1]]].mean(axis=1) - points[old]
    places, wrong = points[old], np.flatnonzero(np.bincount(old)[old] > 1)
    for share in (1e-6, 1e-3, 0.03, 0.3):
        places[wrong] = points[old[wrong]] + share * inward[wrong]
        wrong = wrong[space.material_at(places[wrong]) != wanted[wrong]]
    grid = grid_of(points[old], numbers.reshape(simplices.shape))
    grid.cell_data["material"] = material
    return grid, places


def adopt(space: Geometry, mesh: Any) -> pv.UnstructuredGrid:
    """A copy of the user's mesh (a file, or what PyVista wraps), with `material` taken at each cell's centre."""
    if isinstance(mesh, str | os.PathLike):
        mesh = _read(Path(mesh))
    try:
        wrapped = pv.wrap(mesh)
        grid = wrapped.combine() if isinstance(wrapped, pv.MultiBlock) else wrapped.cast_to_unstructured_grid().copy()
    except (NotImplementedError, AttributeError, TypeError):
        raise ValueError(
            f"mesh is a {type(mesh).__name__}; give a file, or a PyVista, meshio or trimesh mesh"
        ) from None
    if not grid.n_cells:
        raise ValueError("the mesh has no cells; check that the file is whole")
    centres = np.asarray(grid.cell_centers().points, float)[:, : space.dim]
    grid.cell_data["material"] = space.material_at(centres).astype(np.int32)
    return grid


def _read(path: Path) -> Any:
    if not path.is_file():
        raise ValueError(f"there is no mesh file {path}")
    # PyVista's reader for this suffix would unpickle the file, which runs code.
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise ValueError(f"{path} is a pickle, which is not read; save the mesh as .vtu")
    try:
        return pv.read(path)
    except (Exception, SystemExit) as error:  # meshio exits on a file that it cannot parse
        raise ValueError(f"{path} cannot be read as a mesh; save it as .vtu") from error
