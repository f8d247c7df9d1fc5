"""CSV files whose columns have no set names, such as a property against temperature: every column of numbers counts."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .errors import GeometryError, some
from .numerals import is_number
from .text import Layout, _body, _heading, _in_one_unit, _key, _remarks, _rows, read_text, warner
from .units import named

_UNIT = re.compile(r"[(\[].*[)\]]|.*[/°%].*|s|min|h|[CFK]|[kM]?(W|Pa)|-|")
_COUNTER = re.compile(r"|unnamed:0|index|idx|id|n[or]\.?|row|(node|point)[-_]?(id|no\.?|number)?")


class Numbers(NamedTuple):
    """`values` has a column for each of the `headings`. The `lengths`, x, y and z, may state their `unit`."""

    values: np.ndarray
    headings: list[str]
    lengths: np.ndarray
    unit: str | None


def read_numbers(path: str | Path, chosen: Sequence[str] | None = None) -> Numbers:
    """The columns with the `chosen` headings, or else all that hold numbers but for one that numbers the rows.

    The file may be saved in any of the ways that `read_columns` takes, with or without a header.
    """
    text, warn = read_text(path), warner(path)
    layout, columns = _layout(path, text)
    given = layout[1]
    columns = columns if chosen is None else [_column(path, given, name) for name in chosen]
    headings = [given[column] or f"column {column + 1}" for column in columns]
    values, units = _body(path, text, layout, dict(zip(columns, headings, strict=True)), False, warn)
    if chosen is None and len(columns) > 2 and any(given) and _COUNTER.fullmatch(_key(given[columns[0]])):
        first = values[:, 0]
        if not (first % 1).any() and len(np.unique(first)) == len(first):
            values, headings, units = values[:, 1:], headings[1:], units[1:]
    keys = [*(_heading(each)[0] for each in headings[:-1]), ""]
    lengths = {key: i for i, key in enumerate(keys) if key in ("x", "y", "z")}
    views, stated = ({key: each[i] for key, i in lengths.items()} for each in (values.T, units))
    unit = _in_one_unit(views, stated, _remarks(text, layout[2]), warn) if lengths else None  # type: ignore[arg-type]
    return Numbers(values, headings, np.isin(np.arange(len(keys)), list(lengths.values())), unit)


def _column(path: str | Path, headings: list[str], name: str) -> int:
    """Case and units count only where they tell two columns apart, as t from T."""
    for plain in (str.strip, lambda cell: re.sub(r"\s*[(\[].*", "", cell), _key):
        if len(found := [i for i, cell in enumerate(headings) if plain(cell) == plain(name)]) == 1:
            return found[0]
    raise GeometryError(
        f"{path} has no single column {name!r}; its headings are {some(list(filter(None, headings))) or 'missing'}"
    )


def _layout(path: str | Path, text: str) -> tuple[Layout, list[int]]:
    """That of the first delimiter which gives several rows with numbers in the same two or more columns."""
    for delimiter in ";\t,| ":
        rows = [row for row in _rows(text[:65536], delimiter)[:300] if any(row[1])]
        patterns = [tuple(i for i, cell in enumerate(cells) if is_number(cell)) for _, cells in rows]
        patterns = [() if cells[0][:1] == "#" else own for own, (_, cells) in zip(patterns, rows, strict=True)]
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
    lines = [[cells[0].lstrip("# "), *cells[1:]] for _, cells in above]
    if delimiter == " ":
        lines = [
            re.findall(r"\S+(?: [(\[].*?[)\]])?" if i == 0 or "(" not in cells[0] else r"\S+", " ".join(cells))
            for i, cells in enumerate(lines)
        ]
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
        return [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(*lines, strict=True)]
    return lines[-1]
