"""`load`: choose a reader, and turn whatever goes wrong in it into one clear message."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..base import Geometry
from ..errors import GeometryError, GeometryWarning
from ..text import read_text
from ..units import symbol
from . import abaqus, dxf, medit, msh, nastran, objects, outlines, step, surface_files, svg, threemf
from .loose import loose_bodies
from .reading import MOST_BYTES, Reading

Reader = Callable[[Any, Reading], Geometry]


def _read_dat(path: Path, reading: Reading) -> Geometry:
    deck = re.search(r"(?im)^\s*(GRID[*, \t]|BEGIN\s+BULK|CEND)", read_text(path))
    return (nastran.read_nastran if deck else outlines.read_csv)(path, reading)


_FORMATS: dict[str, Reader] = {
    ".stl": surface_files.read_stl,
    ".obj": surface_files.read_obj,
    ".ply": surface_files.read_ply,
    ".off": surface_files.read_off,
    ".3mf": threemf.read_3mf,
    ".step .stp": step.read_step,
    ".msh": msh.read_msh,
    ".inp": abaqus.read_abaqus,
    ".bdf .nas .fem .blk": nastran.read_nastran,
    ".dat": _read_dat,
    ".mesh": medit.read_medit,
    ".vtu .vtk .vtp .vts .vtr .vti": objects.read_vtk,
    ".dxf": dxf.read_dxf,
    ".svg": svg.read_svg,
    ".geojson .json": outlines.read_geojson,
    ".wkt": outlines.read_wkt,
    ".csv .tsv .txt": outlines.read_csv,
}
_LIBRARIES: dict[str, Reader] = {
    "shapely": lambda shape, reading: outlines.from_shapes([("body", shape)], reading),
    "trimesh": objects.from_trimesh,
    "meshio": objects.from_meshio,
    "pyvista": objects.from_pyvista,
}


def _file_reader(path: Path) -> Reader:
    if not path.is_file():
        raise GeometryError("it is a folder, not a file" if path.is_dir() else "there is no such file")
    reader = next((reader for suffixes, reader in _FORMATS.items() if path.suffix.lower() in suffixes.split()), None)
    if reader is None:
        raise GeometryError(f"the format {path.suffix!r} is not known; export one of {' '.join(_FORMATS)}")
    size = path.stat().st_size
    if size == 0:
        raise GeometryError("the file is empty")
    if size > MOST_BYTES:
        raise GeometryError(f"it is {size >> 20} MB, and the limit is {MOST_BYTES >> 20} MB; export it more coarsely")
    with path.open("rb") as file:
        if file.read(23) == b"version https://git-lfs":
            raise GeometryError("it is a Git LFS pointer, not the file itself; fetch that with git lfs pull")
    return reader


def _object_reader(source: object) -> Reader:
    for kind in type(source).__mro__:
        if reader := _LIBRARIES.get(kind.__module__.partition(".")[0]):
            return reader
    raise GeometryError(f"load takes a path, or an object of {', '.join(_LIBRARIES)}")


def load(
    source: Any,
    units: str | None = None,
    *,
    layers: str | Sequence[str] | None = None,
    flat: bool = False,
    join: bool = False,
    gap: float | None = None,
    without: str | Sequence[str] = (),
) -> Geometry:
    """Read a geometry from a file, or from a shapely, trimesh, meshio or pyvista object.

    Repairs are listed in the result's `notes`, and those that may matter are also given as a `GeometryWarning`.

    Args:
        units: the unit of length that the result is to have. A file that states its own is converted; one that does
            not is taken to be in this unit already.
        layers: the layers of a DXF drawing to read, if not all.
        flat: read a surface that lies in a coordinate plane, such as a flat STL, as a 2D shape.
        join: unite the bodies of a volume or planar mesh that touch or overlap without sharing nodes.
        gap: bond solids whose faces are no further apart than this, in the result's units. By default it is 5e-4 of
            the diameter in a STEP file and 1e-5 in any other, and for each pair at most a fifth of the thinner one.
        without: the solids to leave out, by any name that they have as materials.
    """
    units = None if units is None else symbol(units)
    geometry = read(source, Reading([layers] if isinstance(layers, str) else layers, flat, join, gap, units, without))
    geometry.units = geometry.units or units
    return geometry.to_units(units) if units and units != geometry.units else geometry


def read(source: Any, reading: Reading) -> Geometry:
    """The geometry in the file's own unit, which is None unless the file states it."""
    is_file = isinstance(source, str | os.PathLike)
    title = str(source) if is_file else f"the {type(source).__name__}"
    try:
        reader = _file_reader(Path(source)) if is_file else _object_reader(source)
        if reading.layers is not None and reader is not dxf.read_dxf:
            raise GeometryError("only a DXF drawing has layers to choose from")
        geometry = reader(Path(source) if is_file else source, reading)
        if reading.without:
            raise GeometryError("it has no named solids to leave out")
    except GeometryError as error:
        raise GeometryError(str(error) if title in str(error) else f"cannot use {title}: {error}") from None
    except MemoryError:
        raise
    except OSError as error:
        raise GeometryError(f"cannot read {title}: {error.strerror or error}") from error
    except (Exception, SystemExit) as error:
        raise GeometryError(
            f"cannot read {title}: it is damaged, or not of the format that its name says"
            f" ({type(error).__name__}: {str(error)[:200]}); export it again"
        ) from error
    if not min(geometry.materials.values()) > 0:
        raise GeometryError(f"cannot use {title}: it is turned inside out or tangled, so its measure is not positive")
    if (share := reading.doubt / geometry.measure) > 1e-9:
        reading.warn(f"the repairs leave {100 * share:.2g} % of the volume in doubt, which counts in the std")
        geometry.doubt += share
    if geometry.bodies > 1:
        reading.warn(loose_bodies(geometry, reading))
    for note in dict.fromkeys(reading.warnings):
        warnings.warn(f"{title}: {note}", GeometryWarning, stacklevel=3)
    geometry.units, geometry.notes = reading.units, tuple(dict.fromkeys(reading.notes))
    return geometry
