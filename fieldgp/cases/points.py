"""Points from CSV files: probes, and sensors with their readings."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import operators as op
from ..geometry import Geometry, SpaceTime
from ..geometry.text import read_columns
from ..model.coordinates import axes_of, require_within
from .table import Table

if TYPE_CHECKING:
    from .. import Sensors


def read_points(path: Path, domain: Geometry | SpaceTime) -> np.ndarray:
    """The points of a file with a column for each coordinate, all of which must lie in the domain."""
    points = np.column_stack([*read_columns(path, axes_of(domain)).values()])
    try:
        require_within(domain, points)
    except ValueError as error:
        raise ValueError(f"in {path}, {error}") from None
    return points


def read_sensors(
    path: str | os.PathLike[str], noise: Any = None, *, column: str = "value", of: op.Operator = op.u
) -> "Sensors":
    """Readings of `of` from a CSV with the columns x, y, z and t that the problem has, and `column`.

    `noise` is the standard deviation of a reading's error. Leave it out if the file has a column named noise.
    """
    return _sensors(Path(path), ("x",), ("y", "z", "t"), noise, column, of)


def sensors_from(table: Table, domain: Geometry | SpaceTime, folder: Path) -> "Sensors":
    """The readings of one [[sensors]] table."""
    from .. import Sensors

    axes = axes_of(domain)
    functionals = {"u": op.u} | {f"du/d{axis}": op.partial(op.u, axis) for axis in axes}
    table.allow("file", "column", "points", "values", "noise", "of")
    of = functionals[table.text("of", functionals) if "of" in table else "u"]
    with table.blame():
        if table.one_of("file", "points") == "file":
            table.allow("file", "column", "noise", "of")
            noise = table.positive("noise") if "noise" in table else None
            column = table.text("column") if "column" in table else "value"
            sensors = _sensors(table.path("file", folder), axes, (), noise, column, of)
        else:
            points = np.array(table.allow("points", "values", "noise", "of").numbers("points", len(axes), depth=2))
            noises = table.numbers("noise", len(points)) if isinstance(table["noise"], list) else table.number("noise")
            sensors = Sensors(points, np.array(table.numbers("values", len(points))), noises, of)
        require_within(domain, sensors.points)
    return sensors


def _sensors(
    path: Path, axes: tuple[str, ...], further_axes: tuple[str, ...], noise: Any, column: str, of: op.Operator
) -> "Sensors":
    from .. import Sensors

    # Columns are matched without regard to case, so a column T of temperatures would pass for the time as well.
    if column.lower() in axes:
        raise ValueError(f"the readings' column {column!r} has the name of a coordinate; rename it in {path}")
    further_axes = tuple(axis for axis in further_axes if axis != column.lower())
    columns = read_columns(path, [*axes, column], [*further_axes, "noise"])
    if (noise is None) != ("noise" in columns):
        raise ValueError(f"give the readings' standard deviation once: either as noise, or as a column noise in {path}")
    points = np.column_stack([columns[axis] for axis in (*axes, *further_axes) if axis in columns])
    return Sensors(points, columns[column], columns.get("noise", noise), of)
