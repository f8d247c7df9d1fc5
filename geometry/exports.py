"""Points as COMSOL, ParaView, Ansys and STAR-CCM+ export them, rewritten as one header over plain rows.

Every row keeps its line's number, so that a message can name it.
"""

import csv
import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

import numpy as np

from .errors import GeometryError, some
from .headings import MARKER, coordinate, phrases, unit_of, with_unit, words
from .numerals import is_number, plain
from .units import METRES, declared, named

DELIMITERS = ";\t,| "
REPEATED = "repeated"
"""The heading that is given to a second column of the same coordinate."""
_MOST_PREAMBLE = 100
_SAMPLE = 500
"""About this many rows, from all over the file, show whether two columns are the same."""


def as_plain_table(path: str | Path, text: str) -> str:
    if re.search(r"(?m)^% (Grid|Coordinates)[\s,]*$", text[:4096]):
        raise GeometryError(f"{path} has COMSOL's grid or sectionwise format; export it in the format Spreadsheet")
    if re.match(r"\s*\(\s*\(\S+ +(\w+ +)?\d+( +\d+)?\)", text):
        text = _from_profile(path, text)
    lines = text.split("\n")
    if re.search(r"(?m)^\[Data\]", text[:65536]):
        _keep_data_sections(path, lines)
    for first in range(min(len(lines), _MOST_PREAMBLE)):
        for delimiter in DELIMITERS:
            if header := _header_over(lines, first, delimiter):
                _drop_invalid_points(lines, first, delimiter, header[0])
                unit = declared("\n".join(lines[:first]))
                _mark_repeated_coordinates(lines[first:], delimiter, header[0], unit)
                for number in header[1]:
                    lines[number] = ""
                rest = [line for line in lines[:first] if line.strip()]
                quoted = delimiter.join('"' + cell.replace('"', "'") + '"' for cell in header[0])
                return "\n".join([*[""] * (first - 1 - len(rest)), *rest, quoted, *lines[first:]])
    return "\n".join(lines)


def _from_profile(path: str | Path, text: str) -> str:
    """A Fluent profile lists one field after another: ((wall point 2) (x 0 1) (y 0 0) (heat-flux 5 6))."""
    if len(names := re.findall(r"\(\s*\((\S+) ", text)) > 1:
        raise GeometryError(f"{path} holds the profiles {some(names)}; write one to a file")
    fields = [field.split() for field in re.findall(r"\(([^()]*)\)", text)[1:]]
    if len({len(field) for field in fields}) != 1:
        raise GeometryError(f"{path} is a profile whose fields differ in length; write it again")
    return "\n".join(map(",".join, zip(*fields, strict=True)))


def _keep_data_sections(path: str | Path, lines: list[str]) -> None:
    """CFD-Post writes [Name], [Data] and perhaps [Faces] for each location, and Fluent's CSV profiles are alike."""
    section, header, headed = "", None, False
    for number, line in enumerate(lines):
        if line[:1] == "[" and (match := re.fullmatch(r"\[([A-Z][\w ]+)\][\s,;]*", line)):
            section, headed, lines[number] = match[1], False, ""
        elif section == "Data" and not headed and line.strip():
            if header not in (None, line.strip()):
                raise GeometryError(f"{path}, line {number + 1}: this [Data] has other columns; export it on its own")
            lines[number], header, headed = "" if header else line, line.strip(), True
        elif section not in ("", "Data") and not declared(line):
            lines[number] = ""


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = (
            words(line) if delimiter == " " else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
    except csv.Error:
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _header_over(lines: list[str], first: int, delimiter: str) -> tuple[list[str], list[int]] | None:
    """If line `first` is a row of numbers: the headings above it that name coordinates, and the lines that they fill.

    They may stand in a comment, and other comments and a row of units may come between.
    """
    row = _cells(lines[first], delimiter)
    if MARKER.match(lines[first]) or sum(map(is_number, row)) < 2:
        return None
    widest = len(row) if delimiter == " " else lines[first].count(delimiter) + 1  # its last cells may be empty
    units: list[str] = []
    filled: list[int] = []
    for number in range(first - 1, -1, -1):
        comment = MARKER.match(lines[number])
        line = lines[number][comment.end() if comment else 0 :]
        for cells in _partings(line, delimiter, all(map(is_number, row))):
            if not len(row) <= len(cells) <= widest or any(map(is_number, cells)):
                continue
            if sum(bool(coordinate(cell)) for cell in cells) >= 2:
                return [with_unit(*pair) for pair in zip_longest(cells, units[: len(cells)], fillvalue="")], [
                    number,
                    *filled,
                ]
            if not units and sum(bool(named(cell.strip("()[]"))) for cell in cells) >= 2:
                units = cells
                filled.append(number)
        if not (
            comment or line[:2] in ('"%', '"#') or number in filled or declared(line) or not re.search(r"\w", line)
        ):
            break
    return None


def _partings(line: str, delimiter: str, any_delimiter: bool) -> Iterator[list[str]]:
    """The ways to part a header into cells, the likeliest first."""
    line = re.sub(r"(?i)^\s*(columns?|fields|variables)\s*[:=]", "", line).strip(" ")
    for each in dict.fromkeys(delimiter + DELIMITERS * any_delimiter):
        yield _cells(line, each)
        if each == ",":  # a comma may stand within a heading, as in "T (K) @ t=0, h=5"
            yield re.split(r",(?!\s*[\w.]+=)", line)
        if each == " ":
            yield re.split(r"\s{2,}", line)
            yield phrases(line)


def _drop_invalid_points(lines: list[str], first: int, delimiter: str, headings: list[str]) -> None:
    """ParaView gives 0 or NaN at the points of a probe or a resampling that lie outside its data."""
    if "vtkValidPointMask" in headings:
        column = headings.index("vtkValidPointMask")
        for number in range(first, len(lines)):
            if _cells(lines[number], delimiter)[column : column + 1] == ["0"]:
                lines[number] = ""


def _mark_repeated_coordinates(lines: list[str], delimiter: str, headings: list[str], unit: str | None) -> None:
    """These programs always write the coordinates, and write them again if they are among the chosen variables."""
    axes = [coordinate(heading) for heading in headings]
    pairs = [(axes.index(axis), column) for column, axis in enumerate(axes) if axis and axes.index(axis) < column]
    rows = [_cells(line, delimiter) for line in lines[:: 1 + len(lines) // _SAMPLE]] if pairs else []
    for pair in pairs:
        cells = [[row[column] for column in pair] for row in rows if len(row) > pair[1]]
        try:
            values = np.array([[plain(c).replace(",", ".") for c in two] for two in cells if is_number(two[0])], float)
        except ValueError:
            continue
        if None not in (units := [named(unit_of(headings[column])) or unit for column in pair]):
            values *= [METRES[str(each)] for each in units]
        if len(values) and np.allclose(values[:, 0], values[:, 1], rtol=1e-5, atol=1e-5 * np.ptp(values)):
            headings[pair[1]] = REPEATED
