"""The cells on which a field is shown: our own, or those of a user's mesh."""

import os
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..geometry import Geometry
from ..geometry.topology import area_vectors, unique_rows, volumes
from . import display
from .display import Filling, detail_of, halved, oriented, resolution_for, showable
from .filling.sides import sides_of
from .source import Source

# Filling a part takes a while, and an export is usually followed by a picture. An entry dies with its solution.
_FILLS: WeakKeyDictionary[Source, tuple[int, Filling]] = WeakKeyDictionary()


def fill(solution: Source, resolution: int | None) -> Filling:
    """Cells with about `resolution` points that fill the body."""
    space = showable(solution.domain)
    resolution = resolution_for(space, resolution)
    if space.mesh is None:
        if solution not in _FILLS or _FILLS[solution][0] != resolution:
            detail = detail_of(solution.points, solution.report, space.dim)
            _FILLS[solution] = resolution, display.fill(space, resolution, detail)
        return _FILLS[solution][1]
    points, simplices, material = space.mesh.points, space.mesh.simplices, space.mesh.material
    while len(points) * 2**space.dim <= resolution:
        points, simplices = halved(points, simplices)
        material = np.repeat(material, 2**space.dim)
    return Filling(points, oriented(points, simplices), material, sides_of(points, simplices, material, space))


def parted(cells: Filling, space: Geometry) -> tuple[Filling, np.ndarray]:
    """The cells with points of their own for each material, since a field may jump between two; and for each point a
    place to read it at, which lies in that material."""
    points, simplices, material, side = cells
    if len(space.materials) == 1:
        return cells, points
    # Each point looks into its largest cell, since a sliver may lie wholly beyond a curved interface.
    corners = points[simplices]
    sizes = volumes(corners) if simplices.shape[1] > space.dim else np.linalg.norm(area_vectors(corners), axis=1)
    order = np.argsort(-sizes)
    simplices, material, side = simplices[order], material[order], side[order]
    pairs = np.column_stack([simplices.ravel(), np.repeat(material, simplices.shape[1])])
    first, numbers = unique_rows(pairs)
    old, wanted = pairs[first].T
    inward = points[simplices[first // simplices.shape[1]]].mean(axis=1) - points[old]
    places, shared = points[old], np.bincount(old)[old] > 1
    wrong = np.flatnonzero(shared | (_material_read(space, places) != wanted))
    for share in (1e-6, 1e-3, 0.01, 0.03, 0.1, 0.3, 1):
        places[wrong] = points[old[wrong]] + share * inward[wrong]
        wrong = wrong[_material_read(space, places[wrong]) != wanted[wrong]]
    return Filling(points[old], numbers.reshape(simplices.shape), material, side), places


def _material_read(space: Geometry, places: np.ndarray) -> np.ndarray:
    """A place just outside the body is read at the nearest point of its skin."""
    material = space.material_at(places)
    material[material < 0] = space.skin.inner[space.skin.closest(places[material < 0])[1]]
    return material


def adopt(space: Geometry, mesh: Any) -> Any:
    """A copy of the user's mesh (a file, or what PyVista wraps), with `material` taken at each cell's centre."""
    import pyvista as pv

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
    import pyvista as pv

    if not path.is_file():
        raise ValueError(f"there is no mesh file {path}")
    # PyVista's reader for this suffix would unpickle the file, which runs code.
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise ValueError(f"{path} is a pickle, which is not read; save the mesh as .vtu")
    try:
        return pv.read(path)
    except (Exception, SystemExit) as error:  # meshio exits on a file that it cannot parse
        raise ValueError(f"{path} cannot be read as a mesh; save it as .vtu") from error
