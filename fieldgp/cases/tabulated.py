"""Tables of data from CSV files: `read_table`, and the [tables] of a case."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from ..geometry import Geometry
from ..geometry.number_tables import read_numbers
from ..geometry.text import warner
from ..geometry.units import METRES, named, symbol
from ..model import tables
from .formula import BUILT_IN, Formula, Lookup
from .parameters import check_name
from .table import Table

_SPACE = ("x", "y", "z")
_USUAL_UNITS = ("m", "mm", "cm", "in", "um")
MARGIN = 0.05
"""Points lie on a body if they are within this share of its diameter of its box."""
FEW_POINTS = 0.05
"""If less than this share of a table lies on the body, and all of it would in another unit, its unit is in doubt."""
MOST_SPREAD = 9
"""A table that spreads this many times as far as the body is more likely in a unit that is ten times smaller."""


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    units: str | None = None,
    file_units: str | None = None,
) -> tables.Table:
    """A `Table` from a CSV. Its value is the last column of numbers, or the only one beside the coordinates.

    `columns` picks the arguments and then the value by their headings, or only the value. `units` converts the
    coordinates to that unit of length from the file's own, which `file_units` gives if the file does not.
    """
    file = _File(Path(path), columns, Path(path).name, file_units)
    axes = file.axes[:-1]
    if columns is None and (order := [axis for axis in axes if axis]) != sorted(order):
        warner(file.path)(
            f"the table takes its coordinates in the file's order, {', '.join(order)}; `columns` sets another"
        )
    if units is not None and (file.unit is None or not any(axes)):
        raise ValueError(f"{path} has no coordinates of known unit; head them x, y and z, and give file_units")
    factor = METRES[str(file.unit)] / METRES[symbol(units)] if units else 1.0
    return file.table({column: factor if axis else 1.0 for column, axis in enumerate(axes)}, len(axes))


class _File:
    """A file's columns, from which each call in a formula gets a table in the unit of the body."""

    def __init__(self, path: Path, columns: Sequence[str] | None, name: str, file_units: str | None):
        if columns is not None and (isinstance(columns, str) or not 0 < len(set(columns)) == len(columns) < 5):
            raise ValueError(
                f"columns is {columns!r}; list the headings of one to three arguments, and then the value's"
            )
        self.path, self.name = path, name
        self.values, self.headings, self.axes, self.units, self.stated = read_numbers(path, columns)
        if len(self.headings) > 4:
            raise ValueError(
                f"{path} has {len(self.headings)} columns of numbers, but a table has at most three arguments and a "
                f"value; choose them by their headings, as in columns = {[self.headings[0], self.headings[-1]]}"
            )
        self.unit = symbol(file_units) if file_units else self.stated
        if self.stated not in (None, self.unit):
            raise ValueError(
                f"{path} says that its lengths are in {self.stated}, not {file_units}; leave out file_units"
            )
        self._chosen, self._tables = columns is not None, dict[tuple, tables.Table]()

    def table(self, factors: Mapping[int, float], value: int) -> tables.Table:
        """Of the column `value`, against the columns that have `factors`, times those. It is made once."""
        if (key := (*factors.items(), value)) not in self._tables:
            points = self.values[:, list(factors)] * list(factors.values())
            names = [self.headings[i] if by == 1 else self.axes[i] or self._bare(i) for i, by in factors.items()]
            self._tables[key] = tables.Table(points, self.values[:, value], self.name, names)
        return self._tables[key]

    def _bare(self, column: int) -> str:
        return re.sub(r"\s*[(\[].*", "", self.headings[column])

    def look_up(
        self, space: Geometry | None, scaled: bool, given: list[Formula], alone: bool
    ) -> tuple[tables.Table, list[Formula]]:
        arguments, value = self._matched(given)
        factors = dict.fromkeys(arguments, 1.0)
        if space is not None:
            factors = self._factors(space, arguments)
            plain = {str(each.tree): column for column, each in arguments.items() if each.tree in _SPACE[: space.dim]}
            if plain and scaled and self._fits_unconverted(space, plain, factors):
                factors = dict.fromkeys(arguments, 1.0)
            elif plain:
                self._check_fit(space, plain, factors)
            if plain and alone and not scaled:
                self._check_value(space, value)
        return self.table(factors, value), list(arguments.values())

    def _matched(self, given: list[Formula]) -> tuple[dict[int, Formula], int]:
        """The argument for each column, and the column of the value."""
        *columns, value = range(len(self.headings))
        used = [each.names[0] if len(each.names) == 1 else "" for each in given]
        if not self._chosen and self.axes == ["", *used] and used[0]:  # the value, and then its one coordinate
            return {value: given[0]}, 0
        if len(given) < len(columns):  # the third coordinate of points in a plane may be left out
            size = np.ptp(self.values[:, [i for i in columns if self.axes[i]]], axis=0).max(initial=0)
            flat = [i for i in columns if self.axes[i] and np.ptp(self.values[:, i]) <= 1e-6 * size]
            columns = [i for i in columns if i not in flat or self.axes[i] in used]
        if len(given) != len(columns):
            raise ValueError(
                f"the table {self.name} takes {value} argument(s), {', '.join(self.headings[:-1])}, not {len(given)}; "
                f"its value is {self.headings[-1]}, and `columns` picks others"
            )
        headed = [self.axes[i] or re.split(r"[\W_]", self.headings[i].lower())[0] for i in columns]
        if headed != used and len(set(used)) == len(used) and set(headed) == set(used):
            if used == [name for name in (*_SPACE, "t") if name in used]:
                return {columns[headed.index(name)]: each for name, each in zip(used, given, strict=True)}, value
            if [each.tree for each in given] == used:
                raise ValueError(
                    f"the table {self.name} has its columns in the order {', '.join(headed)}; give its arguments so too"
                )
        return dict(zip(columns, given, strict=True)), value

    def _factors(self, space: Geometry, arguments: dict[int, Formula]) -> dict[int, float]:
        """What takes each column to the unit of its argument.

        Lengths are the columns that are headed as coordinates, and any other whose argument is a distance in the
        body. One that the formula converts itself, as 1000 * x does, is not converted again.
        """
        slopes = {column: _slope(space, argument) for column, argument in arguments.items()}
        factors, by_formula = dict.fromkeys(arguments, 1.0), []
        for column, slope in slopes.items():
            distance, stated = np.isclose(slope, 1, rtol=1e-3), self.units[column].strip("-1 ")
            if arguments[column].tree in _SPACE and stated and not named(stated) and any(self.axes):
                raise ValueError(
                    f"the table {self.name} is given a length for its column {self.headings[column]!r}; choose the "
                    "arguments and the value with `columns`"
                )
            unit = named(stated) if stated else self.unit
            if unit and space.units and (distance or self.axes[column]):
                factors[column] = METRES[unit] / METRES[space.units]
            if slope and self.axes[column]:
                by_formula.append(np.isclose(slope * factors[column], 1, rtol=1e-3))
                factors[column] = 1.0 if by_formula[-1] else factors[column]
        fixed = [column for column, slope in slopes.items() if not slope and by_formula and all(by_formula)]
        return factors | dict.fromkeys(fixed, 1.0)

    def _fits_unconverted(self, space: Geometry, plain: dict[str, int], factors: dict[int, float]) -> bool:
        """A body that was scaled by a factor still names its file's unit, which it may no longer be in."""
        spans = np.ptp(self.values[:, list(plain.values())], axis=0) / space.diameter
        as_given, converted = np.linalg.norm([spans, spans * [factors[column] for column in plain.values()]], axis=1)
        if fits := bool(as_given and abs(np.log(as_given)) < abs(np.log(converted))):
            warner(self.path)(
                f"its points fit the scaled body as they stand, and were not converted to {space.units}; to change the "
                "body's unit, give [geometry] units in place of scale"
            )
        return fits

    def _check_fit(self, space: Geometry, plain: dict[str, int], factors: dict[int, float]) -> None:
        """A body that is far smaller than the data lies within its range, so nothing else would show a wrong unit."""
        points = np.column_stack([self.values[:, column] * factors[column] for column in plain.values()])
        spread = np.linalg.norm(np.ptp(points, axis=0)) / space.diameter
        unit = self.unit or named(self.units[min(plain.values())])
        # Columns that state nothing may well be meant for longer bodies too.
        if unit == "m" or not (unit or sum(map(bool, self.axes)) > 1) or (space.units and self.unit != self.stated):
            return
        said = f"its points{f', in {unit},' if unit else ''} spread {spread:.0f} times as far as the body"
        if space.units and not unit:
            remedy = 'give their unit, as in { file = "...", file_units = "mm" }'
        else:
            remedy = "if the body is in another unit, give [geometry] its units, or scale the table's arguments"
        box = space.bounds[:, [_SPACE.index(axis) for axis in plain]] + MARGIN * space.diameter * np.array([[-1], [1]])
        if not (unit and space.units) and spread > 1 and _on(box, points).sum() <= max(FEW_POINTS * len(points), 1):
            guesses = product([unit] if unit else _USUAL_UNITS, [space.units] if space.units else _USUAL_UNITS)
            if any(_on(box, points * METRES[own] / METRES[body]).all() for own, body in guesses):
                raise ValueError(f"{self.path}: {said}, and would fit it in another unit; {remedy}")
        if spread > MOST_SPREAD:
            warner(self.path)(f"{said}; {remedy}")

    def _check_value(self, space: Geometry, value: int) -> None:
        lengths = {named(word) for word in re.findall(r"[^\W\d²³]+", self.units[value]) if word != "Nm"} - {None}
        if space.units and lengths - {space.units}:
            warner(self.path)(
                f"its values are in {self.units[value]} and the body is in {space.units}, but only coordinates are "
                "converted; multiply the table by a factor in the formula, or by 1 if it is right as it is"
            )


def _on(box: np.ndarray, points: np.ndarray) -> np.ndarray:
    return ((box[0] <= points) & (points <= box[1])).all(axis=1)


def _slope(space: Geometry, argument: Formula) -> float:
    """The length of an argument's gradient in space, at a point of no symmetry. It is 1 for a distance."""
    step = 1e-4 * space.diameter
    points = space.bounds[0] + [0.618, 0.732, 0.414][: space.dim] * np.ptp(space.bounds, axis=0)
    points = points + step * np.eye(space.dim + 1, space.dim, -1)
    columns = dict(zip(_SPACE, points.T, strict=False))
    if columns.keys().isdisjoint(argument.names):
        return 0.0
    values = np.asarray(argument(*(columns.get(name, 1.0) for name in argument.names)), dtype=float)
    return float(np.linalg.norm(values[1:] - values[0]) / step)


class TableFiles:
    """The [tables] of a case, each read once."""

    def __init__(self, listed: Table, folder: Path):
        self._files = {}
        self.paths: dict[str, Path] = {}
        """By the names that the case gives the files."""
        for name in listed:
            check_name(listed, name)
            if name in BUILT_IN:
                raise listed.error("formulas already have a function of this name; choose another", name)
            own, key = (
                (listed.table(name).allow("file", "columns", "file_units"), "file")
                if isinstance(listed[name], dict)
                else (listed, name)
            )
            columns = own.names("columns") if own is not listed and "columns" in own else None
            units = own.text("file_units") if own is not listed and "file_units" in own else None
            with listed.blame(name):
                self._files[name] = _File(own.path(key, folder), columns, name, units)
            self.paths[own[key]] = self._files[name].path

    def on(self, space: Geometry | None, scaled: bool = False) -> Mapping[str, Lookup]:
        """By name, with their lengths in the unit of this body, which the case may have `scaled` by a factor."""
        return {name: partial(file.look_up, space, scaled) for name, file in self._files.items()}
