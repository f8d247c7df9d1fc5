"""Making and writing VTK grids. PyVista takes four times as long to load as these few parts of VTK."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import VTK_ID_TYPE, vtkPoints, vtkStringArray
from vtkmodules.vtkCommonDataModel import (
    VTK_LINE,
    VTK_TETRA,
    VTK_TRIANGLE,
    VTK_VERTEX,
    vtkCellArray,
    vtkFieldData,
    vtkUnstructuredGrid,
)
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from .files import atomic

_TYPES = {1: VTK_VERTEX, 2: VTK_LINE, 3: VTK_TRIANGLE, 4: VTK_TETRA}


def grid_of(points: np.ndarray, simplices: np.ndarray) -> vtkUnstructuredGrid:
    """Vertices, segments, triangles or tetrahedra, with the coordinates padded to three."""
    grid, places, cells, corners = vtkUnstructuredGrid(), vtkPoints(), vtkCellArray(), simplices.shape[1]
    places.SetData(numpy_to_vtk(np.pad(np.asarray(points, float), ((0, 0), (0, 3 - points.shape[1]))), True))
    starts = np.arange(len(simplices) + 1) * corners
    cells.SetData(*(numpy_to_vtk(each, True, VTK_ID_TYPE) for each in (starts, simplices.ravel())))
    grid.SetPoints(places)
    grid.SetCells(_TYPES[corners], cells)
    return grid


def attach(data: vtkFieldData, arrays: Mapping[str, np.ndarray]) -> None:
    """Add arrays to the data of a grid, of its points, or of its cells."""
    for name, values in arrays.items():
        array = numpy_to_vtk(values, True)
        array.SetName(name)
        data.AddArray(array)


def name_indices(grid: vtkUnstructuredGrid, key: str, names: Sequence[str]) -> None:
    """Store what the integers of an array stand for. PyVista takes ASCII only, so other letters are escaped."""
    array = vtkStringArray()
    array.SetName(key)
    for name in names:
        array.InsertNextValue(name.encode("ascii", "backslashreplace").decode())
    grid.GetFieldData().AddArray(array)


def write_grid(grid: vtkUnstructuredGrid, path: Path) -> None:
    """VTK only encodes the grid, since it aborts the process when a write of its own fails."""
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.SetCompressionLevel(1)
    writer.WriteToOutputStringOn()
    if not writer.Write():
        raise MemoryError(f"{path} could not be encoded; lower the resolution")
    with atomic(path.with_suffix(".vtu")) as temporary:
        temporary.write_bytes(writer.GetOutputString().encode())
