"""Tables of data from CSV files: `read_table`, and the [tables] of a case."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..geometry import Geometry
from ..geometry.number_tables import read_numbers
from ..geometry.text import warner
from ..geometry.units import METRES
from ..model import tables
from .formula import BUILT_IN
from .parameters import check_name
from .table import Table


def read_table(path: str | os.PathLike[str], columns: Sequence[str] | None = None) -> tables.Table:
    """A `Table` from a CSV, whose last column of numbers is the value and whose others are its arguments.

    `columns` picks some by their headings instead, the value last. No unit is converted.
    """
    return _File(Path(path), columns, Path(path).name).table


class _File:
    """A file's table. If its columns x, y and z state their `unit`, it can be had in a body's own."""

    def __init__(self, path: Path, columns: Sequence[str] | None, name: str):
        if columns is not None and (isinstance(columns, str) or not 1 < len(set(columns)) == len(columns) < 5):
            raise ValueError(
                f"columns is {columns!r}; list the headings of one to three arguments, and then the value's"
            )
        self.path, (numbers, headings, self.lengths, self.unit) = path, read_numbers(path, columns)
        if numbers.shape[1] > 4:
            raise ValueError(
                f"{path} has {numbers.shape[1]} columns of numbers, but a table has at most three arguments and a "
                f"value; choose them by their headings, as in columns = {[headings[0], headings[-1]]}"
            )
        self.table = tables.Table(numbers[:, :-1], numbers[:, -1], name, headings[:-1])
        self._converted = {self.unit: self.table}

    def on(self, space: Geometry | None) -> tables.Table:
        table, lengths = self.table, self.lengths[:-1]
        if space is None or self.unit is None or not lengths.any():
            return table
        if space.units not in self._converted:
            factor = METRES[self.unit] / METRES[space.units or self.unit]
            share = factor * np.linalg.norm(np.ptp(table.points[:, lengths], axis=0)) / space.diameter
            # A body that is far smaller than the data lies within its range, so nothing else would show the mistake.
            if share > 9 and self.unit != "m":
                warner(self.path)(
                    f"its points, in {self.unit}, spread {share:.0f} times as far as the body; if the body is in "
                    "another unit, scale the table's arguments in the formula"
                )
            headings = [name[0] if own else name for name, own in zip(table.headings, lengths, strict=True)]
            scaled = tables.Table(table.points * np.where(lengths, factor, 1), table.values, table.name, headings)
            self._converted[space.units] = table if factor == 1 else scaled
        return self._converted[space.units]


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
                (listed.table(name).allow("file", "columns"), "file")
                if isinstance(listed[name], dict)
                else (listed, name)
            )
            columns = own.names("columns") if own is not listed and "columns" in own else None
            with listed.blame(name):
                self._files[name] = _File(own.path(key, folder), columns, name)
            self.paths[own[key]] = self._files[name].path

    def on(self, space: Geometry | None) -> Mapping[str, tables.Table]:
        """By name, with their lengths in the unit of this body."""
        return {name: file.on(space) for name, file in self._files.items()}
