"""A solution as VTK data: one grid, a time series, and the points that it was solved on."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyvista as pv
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from ..model.coordinates import at_time, checked_time, space_of, within
from .cells import adopt, fill, grid_of, parted
from .display import showable
from .files import atomic, frames_of, remove_frames
from .source import Source

ROLES = ("interior", "boundary", "interface", "initial")
_MAX_VALUES = 2 * 10**8


def to_pyvista(
    solution: Source,
    *,
    t: float | None = None,
    resolution: int | None = None,
    mesh: Any = None,
    gradient: bool = True,
    samples: int = 0,
    seed: int = 0,
) -> pv.UnstructuredGrid:
    """The solution at time `t` (by default the end) on cells that fill the body.

    Point arrays are `mean`, `std`, `gradient` and `heat_flux` (of the mean) and `sample_0`, `sample_1`, ...; the cell
    array `material` indexes the field array `material_names`. The cells have about `resolution` points, unless `mesh`
    gives them: a file, or a PyVista, meshio or trimesh object, whose points outside the body get NaN.
    """
    times = [checked_time(solution.domain, t)]
    return next(_frames(solution, times, resolution, mesh, gradient, samples, seed))


def export(
    solution: Source,
    path: str | os.PathLike[str],
    *,
    times: Sequence[float] | None = None,
    resolution: int | None = None,
    mesh: Any = None,
    gradient: bool = True,
    samples: int = 0,
    seed: int = 0,
    points: bool = True,
) -> Path:
    """Write the arrays of `to_pyvista` for ParaView, and return `path`.

    NAME.vtu holds a steady field, or one time (by default the end). NAME.pvd is a series over `times` (by default
    `solution.times`), with its frames in the folder NAME_frames. With `points`, NAME_points.vtu holds the solver's
    points with their role and round.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in (".vtu", ".pvd"):
        raise ValueError(f"{path.name} has neither suffix .vtu, for one field, nor .pvd, for a time series")
    if times is None and suffix == ".pvd":
        if solution.times is None:
            raise ValueError(f"the solution is steady, so it has no time series; export to {path.stem}.vtu")
        times = list(solution.times)
    moments = [checked_time(solution.domain, t) for t in ([None] if times is None else np.unique(times))]
    if not moments or (suffix == ".vtu" and len(moments) > 1):
        raise ValueError(f"{len(moments)} times are given; a .vtu holds one, and a .pvd one or more")
    frames = _frames(solution, moments, resolution, mesh, gradient, samples, seed)
    if suffix == ".vtu":
        write_grid(next(frames), path)
    else:
        _write_series(frames, moments, path)
    if points:
        write_grid(_point_cloud(solution), path.with_name(f"{path.stem}_points.vtu"))
    return path


def write_grid(grid: pv.UnstructuredGrid, path: Path) -> None:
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


def name_indices(grid: pv.UnstructuredGrid, key: str, names: Sequence[str]) -> None:
    """Store what the integers of an array stand for. PyVista takes ASCII only, so other letters are escaped."""
    grid.field_data[key] = [name.encode("ascii", "backslashreplace").decode() for name in names]


def _frames(
    solution: Source,
    times: Sequence[float | None],
    resolution: int | None,
    mesh: Any,
    gradient: bool,
    samples: int,
    seed: int,
) -> Iterator[pv.UnstructuredGrid]:
    space = showable(solution.domain)
    if mesh is None:
        cells = fill(solution, resolution)
        cells, places = parted(cells, space) if len(space.materials) > 1 else (cells, cells.points[:, : space.dim])
        inside = np.ones(cells.n_points, bool)
    else:
        cells = adopt(space, mesh)
        inside = within(space, np.asarray(cells.points, float)[:, : space.dim])
        if not inside.any():
            raise ValueError(f"no point of the mesh lies in the body, whose bounds are {space.bounds.tolist()}")
        places = cells.points[inside, : space.dim]
    name_indices(cells, "material_names", list(space.materials))
    places = np.array(places, float)
    if not 0 <= samples * len(times) * len(places) <= _MAX_VALUES:
        raise ValueError(f"samples is {samples}; give 0 to {_MAX_VALUES // (len(times) * len(places))} on these cells")
    draws = np.empty((0, len(times), len(places)))
    if samples:
        # All times in one call, so that each sample is one function of space and time.
        everywhere = np.vstack([at_time(places, t) for t in times])
        draws = solution.sample(everywhere, samples, seed=seed, check=False).reshape(samples, len(times), -1)

    for frame, t in enumerate(times):
        here = at_time(places, t)
        arrays = solution._fields(here, gradient)
        arrays |= {f"sample_{i}": draw[frame] for i, draw in enumerate(draws)}
        grid = cells.copy()
        for name, values in arrays.items():
            spread = np.full((grid.n_points, *np.shape(values)[1:]), np.nan)
            spread[inside] = values
            grid.point_data[name] = spread
        if t is not None:
            grid.field_data["TimeValue"] = [t]
        grid.set_active_scalars(None, preference="cell")
        grid.set_active_scalars("von_mises" if "von_mises" in arrays else "mean")
        if "displacement" in arrays:
            grid.set_active_vectors("displacement")
        yield grid


def _write_series(frames: Iterator[pv.UnstructuredGrid], times: Sequence[float | None], path: Path) -> None:
    """Write the frames under new names and the index last, so that an index never points at a mix of two series."""
    folder, old = frames_of(path)
    series = 1 + max((int(file.stem.split("_")[0]) for file in old), default=0)
    files = [folder / f"{series}_{i:04}.vtu" for i in range(len(times))]
    root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
    collection = ElementTree.SubElement(root, "Collection")
    try:
        for grid, t, file in zip(frames, times, files, strict=True):
            write_grid(grid, file)
            name = f"{folder.name}/{file.name}"
            ElementTree.SubElement(collection, "DataSet", timestep=repr(t), part="0", file=name)
        ElementTree.indent(root)
        with atomic(path) as temporary:
            ElementTree.ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)
    except BaseException:
        remove_frames(folder, files)
        raise
    remove_frames(folder, old)


def _point_cloud(solution: Source) -> pv.UnstructuredGrid:
    coordinates, role, rounds = solution.points.coordinates, solution.points.role, solution.points.round
    dim = space_of(solution.domain).dim
    cloud = grid_of(coordinates[:, :dim], np.arange(len(coordinates))[:, None])
    roles = list(dict.fromkeys([*ROLES, *map(str, np.unique(role))]))
    cloud.point_data["role"] = np.array([roles.index(name) for name in role], np.int32)
    cloud.point_data["round"] = np.asarray(rounds, np.int32)
    if coordinates.shape[1] > dim:
        cloud.point_data["t"] = coordinates[:, dim]
    name_indices(cloud, "role_names", roles)
    return cloud
