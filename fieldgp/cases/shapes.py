"""The [geometry] and [boundaries] tables, as a `Geometry`."""

from pathlib import Path
from typing import Any

from .. import geometry
from ..geometry import Geometry
from ..geometry.readers import Reading, read
from ..geometry.units import symbol
from ..model.coordinates import axes_of
from .formula import Formula
from .table import Table

_SHAPES = {
    "interval": ("lower", "upper"),
    "box": ("lower", "upper"),
    "disk": ("center", "radius"),
    "ball": ("center", "radius"),
    "cylinder": ("start", "end", "radius"),
    "polygon": ("vertices", "holes"),
}
_FILE = ("file_units", "units", "layers", "flat", "join", "gap", "without")
_STEPS = ("add", "subtract", "extrude", "scale", "rotate", "translate")


def read_space(case: Table, folder: Path) -> Geometry:
    """The body of a case whose files are named relative to `folder`."""
    if "geometry" not in case:
        raise case.error("the case has no [geometry] table; give one, with a file or a shape")
    space = _shape(case.table("geometry"), folder, "time", "axisymmetric", "material", "materials")
    if "axisymmetric" in (table := case.table("geometry")) and table.flag("axisymmetric"):
        with table.blame("axisymmetric"):
            space = space.as_axisymmetric()
    boundaries = case.table("boundaries")
    for name in boundaries:
        with boundaries.blame(name):
            space = space.named(name, **_selectors(boundaries, name, space))
    return space


def _shape(table: Table, folder: Path, *extra: str, material: str | None = None) -> Geometry:
    """A shape after its steps. Its table may hold the `extra` keys too."""
    table.allow("file", "shape", *dict.fromkeys(sum(_SHAPES.values(), _FILE)), *_STEPS, *extra)
    with table.blame():
        if table.one_of("file", "shape") == "file":
            shape = _load(table.allow("file", *_FILE, *_STEPS, *extra), folder)
        else:
            kind = table.text("shape", _SHAPES)
            shape = _primitive(kind, table.allow("shape", *_SHAPES[kind], *_STEPS, *extra))
        if material := table.text("material") if "material" in table else material:
            shape = shape.with_material(material)
    for part in table.tables("add"):
        with part.blame():
            inherited = next(iter(shape.materials))
            shape |= _named(part, _shape(part, folder, "name", "material", material=inherited))
    for part in table.tables("subtract"):
        with part.blame():
            shape -= _named(part, _shape(part, folder, "name"))
    for part in table.tables("materials"):
        with part.blame():
            region = _shape(part, folder, "name")
            shape = shape.with_material(part.text("name"), region)
    with table.blame():
        return _moved(shape, table)


def _load(table: Table, folder: Path) -> Geometry:
    options = table.present(
        layers=table.names, flat=table.flag, join=table.flag, gap=table.positive, without=table.names
    )
    units, stated = (symbol(table.text(key)) if key in table else None for key in ("units", "file_units"))
    reading = Reading(**options, gap_units=units, stated=stated)
    shape = read(table.path("file", folder), reading)
    stated = reading.true_units
    if "units" in table and stated is None:
        raise table.error('the file does not state its unit of length; add it, as in file_units = "mm"')
    if "file_units" in table and "units" not in table:
        raise table.error('say what to convert the file to, as in units = "m"')
    return shape.to_units(units, stated) if units else shape


def _primitive(kind: str, table: Table) -> Geometry:
    match kind:
        case "interval":
            return geometry.Interval(*table.numbers("lower", 1), *table.numbers("upper", 1))
        case "box":
            return geometry.Box(table.numbers("lower"), table.numbers("upper"))
        case "disk":
            return geometry.Disk(table.numbers("center", 2), table.positive("radius"))
        case "ball":
            return geometry.Ball(table.numbers("center", 3), table.positive("radius"))
        case "cylinder":
            return geometry.Cylinder(table.numbers("start", 3), table.numbers("end", 3), table.positive("radius"))
    holes = table.numbers("holes", 2, depth=3) if "holes" in table else []
    return geometry.Polygon(table.numbers("vertices", 2, depth=2), holes)


def _named(table: Table, shape: Geometry) -> Geometry:
    return shape.named(table.text("name"), "all") if "name" in table else shape


def _moved(shape: Geometry, table: Table) -> Geometry:
    if "extrude" in table:
        shape = shape.extrude(table.positive("extrude"))
    if "scale" in table:
        factors = table.numbers("scale")
        shape = shape.scale(factors[0] if len(factors) == 1 else factors)
    if "rotate" in table:
        turn = table.table("rotate").allow("degrees", "axis", "about")
        shape = shape.rotate(turn.number("degrees"), **{key: turn.numbers(key) for key in turn if key != "degrees"})
    return shape.translate(table.numbers("translate", shape.dim)) if "translate" in table else shape


def _selectors(boundaries: Table, name: str, space: Geometry) -> dict[str, Any]:
    """The arguments of `Geometry.named` for one entry of [boundaries]."""
    entry = boundaries[name]
    if not isinstance(entry, dict):
        return {"where": _where(boundaries, name, space)}
    table = boundaries.table(name).allow("where", "normal", "degrees", "near", "between")
    selectors: dict[str, Any] = {key: table.numbers(key, space.dim) for key in ("normal", "near") if key in table}
    selectors |= table.present(between=table.names)
    if "degrees" in table:
        if "normal" not in table:
            raise table.error("this is the angle allowed about a normal; give normal too", "degrees")
        selectors["degrees"] = table.positive("degrees")
    return selectors | ({"where": _where(table, "where", space)} if "where" in table else {})


def _where(table: Table, key: str, space: Geometry) -> Formula | list[str]:
    if not isinstance(table[key], str) or table[key] in space.boundaries:
        return table.names(key)
    condition = Formula.parse(table[key], axes_of(space), table.parameters)
    if not condition.is_condition:
        raise ValueError(f"{table[key]!r} is not a condition on the coordinates, such as 'x > 0.5 and y < 1'")
    return condition
