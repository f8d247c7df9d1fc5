"""A solution as VTK data: one grid, a time series, and the points that it was solved on."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from ..model.coordinates import at_time, checked_time, space_of, within
from .cells import adopt, fill, parted
from .display import showable
from .files import atomic, frames_of, remove_frames
from .named_faces import face_arrays, labels_of
from .source import Source
from .vtu import Grid, write_grid

if TYPE_CHECKING:
    import pyvista as pv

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
) -> "pv.UnstructuredGrid":
    """The solution at time `t` (by default the end) on cells that fill the body.

    Point arrays are `mean`, `std`, `gradient` and `heat_flux` (of the mean) and `sample_0`, `sample_1`, ...; the cell
    array `material` indexes the field array `material_names`, and `face`, `face_number` and `on_NAME` say which face a
    cell lies on. The cells have about `resolution` points, unless `mesh` gives them: a file, or a PyVista, meshio or
    trimesh object, whose points outside the body get NaN.
    """
    times = [checked_time(solution.domain, t)]
    return next(_frames(solution, times, resolution, mesh, gradient, samples, seed)).to_pyvista()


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


def _frames(
    solution: Source,
    times: Sequence[float | None],
    resolution: int | None,
    mesh: Any,
    gradient: bool,
    samples: int,
    seed: int,
) -> Iterator[Grid]:
    space = showable(solution.domain)
    names, cell_data = {"material_names": list(space.materials)}, {}
    cells: Any
    if mesh is None:
        (points, simplices, material, side), places = parted(fill(solution, resolution), space)
        cells, inside = (points, simplices), np.ones(len(points), bool)
        cell_data = {"material": material.astype(np.int32), **face_arrays(space, side)}
        names["face_names"] = [label or "all" for label in labels_of(space)]
    else:
        cells = adopt(space, mesh)
        inside = within(space, np.asarray(cells.points, float)[:, : space.dim])
        if not inside.any():
            raise ValueError(f"no point of the mesh lies in the body, whose bounds are {space.bounds.tolist()}")
        places = cells.points[inside, : space.dim]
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
        for name, values in arrays.items():
            arrays[name] = np.full((len(inside), *np.shape(values)[1:]), np.nan)
            arrays[name][inside] = values
        moment = {} if t is None else {"TimeValue": np.array([t], float)}
        yield Grid(
            cells, arrays, cell_data, moment, names, "von_mises" if "von_mises" in arrays else "mean", "displacement"
        )


def _write_series(frames: Iterator[Grid], times: Sequence[float | None], path: Path) -> None:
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


def _point_cloud(solution: Source) -> Grid:
    coordinates, role, rounds = solution.points.coordinates, solution.points.role, solution.points.round
    dim = space_of(solution.domain).dim
    roles = list(dict.fromkeys([*ROLES, *map(str, np.unique(role))]))
    arrays = {"role": np.array([roles.index(name) for name in role], np.int32), "round": np.asarray(rounds, np.int32)}
    arrays |= {"t": coordinates[:, dim]} if coordinates.shape[1] > dim else {}
    vertices = coordinates[:, :dim], np.arange(len(coordinates))[:, None]
    return Grid(vertices, arrays, names={"role_names": roles}, scalars="role")
