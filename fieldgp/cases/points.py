"""Points from CSV files: probes, and sensors with their readings."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import operators as op
from ..geometry import Geometry, SpaceTime
from ..geometry.text import read_table, read_text, warner
from ..geometry.units import METRES
from ..model.coordinates import axes_of, require_within, space_of, within
from .table import Table

if TYPE_CHECKING:
    from .. import Sensors


def _columns(
    path: Path, required: Sequence[str], optional: Sequence[str], domain: Geometry | SpaceTime | None
) -> dict[str, np.ndarray]:
    """The columns of a file, with x, y and z in the domain's unit if both state theirs."""
    columns, unit = read_table(path, read_text(path), required, optional, False, warner(path))
    if domain is None or unit is None or (own := space_of(domain).units) in (None, unit):
        return columns
    converted = columns | {axis: columns[axis] * METRES[unit] / METRES[str(own)] for axis in "xyz" if axis in columns}
    as_given, as_converted = (
        within(domain, np.column_stack([table[axis] for axis in axes_of(domain)])).all()
        for table in (columns, converted)
    )
    # A shape that was scaled by a factor still names its file's unit.
    if as_given and not as_converted:
        warner(path)(f"its points were not converted from {unit} to the body's {own}, which would put them outside")
        return columns
    if as_given:
        warner(path)(f"its points were converted from {unit} to the body's {own}, though they fit it as they stand too")
    return converted


def read_points(path: Path, domain: Geometry | SpaceTime) -> np.ndarray:
    """The points of a file with a column for each coordinate, all of which must lie in the domain."""
    points = np.column_stack([*_columns(path, axes_of(domain), (), domain).values()])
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
    return _sensors(Path(path), None, noise, column, of)


def read_sensors_of(
    case: Table, domain: Geometry | SpaceTime, folder: Path, heated: bool
) -> tuple[list["Sensors"], ...]:
    """The [[sensors]] of u, which the case has if it is `heated`, and those of [elasticity]."""
    space, axes = space_of(domain), axes_of(domain)
    functionals = ({"u": op.u} | {f"du/d{axis}": op.partial(op.u, axis) for axis in axes}) if heated else {}
    kinds = [*functionals, *["displacement", "strain"] * ("elasticity" in case)]
    found: tuple[list[Sensors], ...] = [], []
    for table in case.tables("sensors"):
        table.allow("file", "column", "points", "values", "noise", "of", "direction")
        kind = table.text("of", kinds) if "of" in table or not heated else "u"
        if (kind in functionals) == ("direction" in table):
            raise table.error("a direction goes with a displacement or a strain, and only with those")
        if kind in functionals:
            found[0].append(_sensors_from(table, domain, folder, functionals[kind]))
            continue
        if not any(direction := table.numbers("direction", space.dim)):
            raise table.error("give a direction that is not zero", "direction")
        way = (np.array(direction) / np.linalg.norm(direction)).tolist()
        found[1].append(
            _sensors_from(table, space, folder, op.dot(way, op.w if kind == "displacement" else op.strain(op.w) * way))
        )
    return found


def _sensors_from(table: Table, domain: Geometry | SpaceTime, folder: Path, of: op.Operator) -> "Sensors":
    from .. import Sensors

    axes = axes_of(domain)
    with table.blame():
        if table.one_of("file", "points") == "file":
            table.allow("file", "column", "noise", "of", "direction")
            noise = table.positive("noise") if "noise" in table else None
            column = table.text("column") if "column" in table else "value"
            sensors = _sensors(table.path("file", folder), domain, noise, column, of)
        else:
            points = np.array(
                table.allow("points", "values", "noise", "of", "direction").numbers("points", len(axes), depth=2)
            )
            noises = table.numbers("noise", len(points)) if isinstance(table["noise"], list) else table.number("noise")
            sensors = Sensors(points, np.array(table.numbers("values", len(points))), noises, of)
        require_within(domain, sensors.points)
    return sensors


def _sensors(path: Path, domain: Geometry | SpaceTime | None, noise: Any, column: str, of: op.Operator) -> "Sensors":
    from .. import Sensors

    axes = ("x",) if domain is None else axes_of(domain)
    # Columns are matched without regard to case, so a column T of temperatures would pass for the time as well.
    if column.lower() in axes:
        raise ValueError(f"the readings' column {column!r} has the name of a coordinate; rename it in {path}")
    further_axes = [axis for axis in "yzt" if domain is None and axis != column.lower()]
    columns = _columns(path, [*axes, column], [*further_axes, "noise"], domain)
    if (noise is None) != ("noise" in columns):
        raise ValueError(f"give the readings' standard deviation once: either as noise, or as a column noise in {path}")
    points = np.column_stack([columns[axis] for axis in (*axes, *further_axes) if axis in columns])
    return Sensors(points, columns[column], columns.get("noise", noise), of)
