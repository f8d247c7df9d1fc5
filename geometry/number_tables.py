"""CSV files whose columns have no set names, such as a property against temperature: every column of numbers counts."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .errors import GeometryError, some
from .exports import DELIMITERS, REPEATED, as_plain_table
from .headings import COUNTER, MARKER, coordinate, key, keys, with_unit
from .numerals import is_number
from .text import Layout, _body, _in_one_unit, _remarks, _rows, read_text, warner
from .units import named

_UNIT = re.compile(r"[(\[].*[)\]]|.*[/°%].*|s|min|h|[CFK]|[kM]?(W|Pa)|-|")
_BOOKKEEPING = re.compile(
    rf"{REPEATED}|vtk\w+|points_magnitude|arc_length|celltype|block(id|number)|structuredcoordinates.*"
)
_TIME = re.compile(r"t|(?i:time(step)?)")


class Numbers(NamedTuple):
    """`values` has a column for each of the `headings`: the arguments, and then the value."""

    values: np.ndarray
    headings: list[str]
    axes: list[str]
    """For each column, the coordinate that its heading names: x, y, z, r, or none."""
    units: list[str]
    """For each column, as it is stated. Arguments that are coordinates are all in the `unit`."""
    unit: str | None
    """The file's unit of length, if it states one."""


def read_numbers(path: str | Path, chosen: Sequence[str] | None = None) -> Numbers:
    """The columns with the `chosen` headings, or the coordinates and the one chosen, or else all that hold data.

    The file may be saved in any of the ways that `read_columns` takes, with or without a header.
    """
    text, warn = as_plain_table(path, read_text(path)), warner(path)
    layout, columns = _layout(path, text)
    given, axes = layout[1], _axes(layout[1])
    if sum(map(bool, axes)) > 1:  # a coordinate that holds text is reported, and not passed over
        columns = sorted({*columns, *(column for column, axis in enumerate(axes) if axis)})
    if chosen is not None:
        places = [column for column in columns if axes[column]] * (len(chosen) == 1)
        columns = list(dict.fromkeys([*places, *(_column(path, given, name) for name in chosen)]))
        if len(columns) <= max(len(chosen) - 1, len(places), 1):
            raise GeometryError(f"in {path}, {list(chosen)} is no value with its arguments; list them, the value last")
    elif sum(bool(axes[column]) for column in columns) > 1:
        columns = [column for column in columns if not _BOOKKEEPING.fullmatch(key(given[column]))]
    headings = [given[column] or f"column {column + 1}" for column in columns]
    values, units = _body(path, text, layout, dict(zip(columns, headings, strict=True)), False, warn)
    axes, kept = [axes[column] for column in columns], list(range(len(columns)))
    if chosen is None and any(given):
        kept = _arranged(path, values, [given[column] for column in columns], axes)
    lengths = {axes[i]: i for i in kept[:-1] if axes[i]}
    views, stated = {axis: values[:, i] for axis, i in lengths.items()}, {axis: units[i] for axis, i in lengths.items()}
    unit = _in_one_unit(path, views, stated, _remarks(text, layout[2]), warn)
    units = [unit or "" if i in lengths.values() else own for i, own in enumerate(units)]
    headings, axes, units = ([each[i] for i in kept] for each in (headings, axes, units))
    return Numbers(values[:, kept], headings, axes, units, unit)


def _axes(headings: list[str]) -> list[str]:
    """The coordinate in each column. Of two columns that claim one, neither has it."""
    found = keys(headings, ())
    valid = ("r", "z") if "z" in found and not {"x", "y"} & set(found) else ("x", "y", "z")
    return [name if name in valid and found.count(name) == 1 else "" for name in found]


def _arranged(path: str | Path, values: np.ndarray, headings: list[str], axes: list[str]) -> list[int]:
    """The columns of the arguments, in the file's order, and then that of the value."""
    places, last = [i for i, axis in enumerate(axes) if axis], len(axes) - 1
    whole = [i for i, cell in enumerate(headings) if COUNTER.fullmatch(key(cell)) and not (values[:, i] % 1).any()]
    if len(places) < 2:
        numbered = last > 1 and 0 in whole and len(np.unique(values[:, 0])) == len(values)
        return list(range(numbered, last + 1))
    others = [i for i in range(last + 1) if i not in places and i not in whole] or [i for i in whole if i == last]
    times = [i for i in others if _TIME.fullmatch(re.sub(r"\s*[(\[].*", "", headings[i]))]
    # A list of arguments that ends in its value, such as x, y, t, q; or a height z over x and y.
    if len(kept := sorted([*places, *others])) <= 4 and (kept[-1] in others or others == times):
        return kept
    others = [i for i in others if i not in times or np.ptp(values[:, i])]
    if len(others) != 1:
        names = [headings[i] for i in others] or ["the value's heading"]
        raise GeometryError(
            f"{path} has {some(names)} beside its coordinates; choose the value, as in columns = {names[-1:]}, or "
            "list up to three arguments and then the value"
        )
    return [*places, *others]


def _column(path: str | Path, headings: list[str], name: str) -> int:
    """Case and units count only where they tell two columns apart, as t from T."""
    for plain in (str.strip, lambda cell: re.sub(r"\s*[(\[@].*", "", cell), key, coordinate):
        if plain(name) and len(found := [i for i, cell in enumerate(headings) if plain(cell) == plain(name)]) == 1:
            return found[0]
    raise GeometryError(
        f"{path} has no single column {name!r}; its headings are {some(list(filter(None, headings))) or 'missing'}"
    )


def _layout(path: str | Path, text: str) -> tuple[Layout, list[int]]:
    """That of the first delimiter which gives several rows with numbers in the same two or more columns."""
    for delimiter in DELIMITERS:
        rows = [row for row in _rows(text[:65536], delimiter)[:300] if any(row[1])]
        patterns = [tuple(i for i, cell in enumerate(cells) if is_number(cell)) for _, cells in rows]
        patterns = [() if MARKER.match(cells[0]) else own for own, (_, cells) in zip(patterns, rows, strict=True)]
        [(usual, count)] = Counter(own for own in patterns if len(own) > 1).most_common(1) or [((), 0)]
        if count < 2 and sum(own[:1] == usual[:1] != () for own in patterns) < 2:
            continue
        first = next(i for i, own in enumerate(patterns) if set(own) >= set(usual))
        if delimiter == "," and any(re.fullmatch(r"[-+\d.eE]+( +[-+\d.eE]+)+", cell) for cell in rows[first][1]):
            continue
        while first and usual[0] in patterns[first - 1]:  # a faulty first row is no title: it stays, to be reported
            first -= 1
        width = max(len(rows[first][1]), usual[-1] + 1)
        headings = _headings(path, rows[max(first - 2, 0) : first], delimiter, usual) or [""] * width
        others = {i for own in patterns[first:] for i in own if i < len(headings) and headings[i]}
        return (delimiter, headings, rows[first][0] - 1), sorted({*usual, *others})
    begins = next((line.strip() for line in text.split("\n") if line.strip()), None)
    raise GeometryError(
        f"{path} needs two or more rows of plain numbers, with the arguments first and the value last, but "
        + ("it is empty" if begins is None else f"it has none; it begins {begins[:60]!r}. Give dates as elapsed time")
    )


def _headings(
    path: str | Path, above: list[tuple[int, list[str]]], delimiter: str, usual: tuple[int, ...]
) -> list[str]:
    """From the last rows above the numbers, with the units of a row that holds nothing else. Empty without a header."""
    lines = [[cells[0].lstrip("#% "), *cells[1:]] for _, cells in above]
    if delimiter == " ":
        lines = [[cell for cell in cells if cell] for cells in lines]
        lines = [cells if len(cells) == usual[-1] + 1 else [] for cells in lines]
    if not lines or sum(map(bool, lines[-1])) < 2 - (len(lines[-1]) > usual[-1]):
        return []
    if len(lines[-1]) <= usual[-1]:
        raise GeometryError(
            f"{path}, line {above[-1][0]}: the header has {len(lines[-1])} cells, and the rows below have more; head "
            "each column, and with decimal commas part the cells by semicolons"
        )
    if any(is_number(lines[-1][i]) for i in usual):
        raise GeometryError(
            f"{path}, line {above[-1][0]} is neither a header nor a row of numbers. Correct it; or if the table is "
            "a matrix, list it with one row for each entry: its arguments, then its value"
        )
    paired = len(lines) == 2 and len(lines[0]) == len(lines[1]) and all(lines[0][i] for i in usual[1:])
    if paired and all(named(cell) or _UNIT.fullmatch(cell) for cell in lines[1]):
        return [with_unit(name, unit) for name, unit in zip(*lines, strict=True)]
    return lines[-1]
