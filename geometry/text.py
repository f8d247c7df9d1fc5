"""Text files as people, Windows and spreadsheets save them."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Callable, Sequence
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from .errors import GeometryError, GeometryWarning, some
from .exports import DELIMITERS, as_plain_table
from .headings import MARKER, key, keys, unit_of, words
from .numerals import decimal_mark, is_number, plain, value_of
from .totals import Row, without_totals
from .units import METRES, declared, named

_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]
_ANGLE = re.compile(r"(?i)(?<![a-z])(theta|phi|deg|degrees|radians)(?![a-z])|^angle$|\Wrad\W|[°θφ]")
Layout = tuple[str, list[str], int]  # the delimiter, the columns' headings, and the number of lines above the rows


def decode(data: bytes) -> str:
    """UTF-8, -16 or -32, or else Windows-1252, with every kind of line end made a newline."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    even, odd = data[0:400:2], data[1:400:2]
    if encoding == "utf-8" and abs(even.count(0) - odd.count(0)) > len(even) / 2:
        encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | Path) -> str:
    """The text of a file; see `decode`."""
    try:
        return decode(Path(path).read_bytes())
    except OSError as error:
        raise GeometryError(f"cannot read {path}: {error.strerror}") from None


def _rows(text: str, delimiter: str, above: int = 0) -> list[Row]:
    lines = islice(io.StringIO(text), above, None)
    if delimiter == " ":
        return [(number, words(line)) for number, line in enumerate(lines, above + 1)]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(above + reader.line_num, list(map(str.strip, row))) for row in reader]
    except csv.Error:
        return []


def _find_table(start: str, required: Sequence[str]) -> Layout | None:
    """The layout that the first line to name every required column gives."""
    found = []
    for delimiter in DELIMITERS:
        for number, cells in _rows(start, delimiter)[:100]:
            if delimiter == " " and cells[:1] in (["#"], ["%"]):
                cells = cells[1:]
            if set(map(key, required)) <= set(keys(cells, required)):
                found.append((delimiter, cells, number))
                break
    return min(found, key=lambda layout: (layout[0] == " ", layout[2]), default=None)


def _find_bare_table(start: str, names: Sequence[str], least: int) -> Layout | None:
    """As `_find_table`, where there is no header, or one with other names, and the columns come in a known order."""
    for delimiter in DELIMITERS:
        rows = [(number, cells) for number, cells in _rows(start, delimiter) if any(cells)]
        for index, (_, cells) in enumerate(rows[:100]):
            cells = [cell for cell in cells if cell]
            if least <= len(cells) <= len(names) and all(map(is_number, cells)):
                if delimiter == "," and any(" " in cell for cell in cells):
                    break
                # A faulty first row of numbers is not a title: it stays, to be reported.
                while index and any(map(is_number, rows[index - 1][1][:least])) and delimiter != " ":
                    index -= 1
                header = rows[index - 1][1] if index and len(rows[index - 1][1]) == len(cells) else [""] * len(cells)
                if angles := [cell for cell in header if _ANGLE.search(cell)]:
                    raise GeometryError(f"its column {angles[0]!r} seems to hold angles; give lengths, as x and y")
                units = [named(re.split(r"[(\[_/ ]", cell.rstrip(")]"))[-1]) or "" for cell in header]
                headings = [f"{name} ({unit})" for name, unit in zip(names, units, strict=False)]
                return delimiter, headings, rows[index][0] - 1
    return None


def _plain_values(text: str, layout: Layout) -> np.ndarray | None:
    """Every column, at NumPy's pace, if the rows hold only numbers about whose marks there can be no doubt."""
    delimiter, headings, above = layout
    body = "".join(text.split("\n", above)[above:])
    if delimiter != ",":
        if not (shown := re.search(r"([.,])(?!\d{3}\b)\d", body)) or ".,"[shown[1] == "."] in body:
            return None
        body = body.replace(",", ".")
    if delimiter != " ":
        body = body.replace(delimiter + "\n", "\n")
    if not body.strip():
        return None
    try:
        values = np.loadtxt(io.StringIO(body), delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        return None
    return (
        values
        if values.shape[1] == len(headings) - (not headings[-1] and any(headings)) and np.isfinite(values).all()
        else None
    )


def _values(
    path: str | Path, rows: list[Row], layout: Layout, names: dict[int, str], warn: Callable[[str], None]
) -> np.ndarray:
    """The numbers in the columns that `names` gives, however they are spelt."""
    delimiter, headings, _ = layout
    if not rows:
        raise GeometryError(f"{path} has a header but no rows of numbers")
    for number, cells in rows:
        if any(cells[len(headings) :]) or len(cells) <= max(names):
            raise GeometryError(
                f"{path}, line {number}: {delimiter.join(cells)[:60]!r} has {len(cells)} cells where {len(headings)}"
                " are expected; give each row one value for each column, and with decimal commas part them by"
                " semicolons"
            )
    numerals = [(number, plain(cells[column])) for number, cells in rows for column in names]
    mark = decimal_mark(path, numerals, delimiter, warn)
    values = [value_of(cell, mark) for _, cell in numerals]
    if None in values:
        row, which = divmod(values.index(None), len(names))
        column, name = list(names.items())[which]
        number, cell = rows[row][0], rows[row][1][column]
        fault = f"holds {cell!r}, which is not a finite number" if cell else "is empty"
        raise GeometryError(f"{path}, line {number}: column {name!r} {fault}; correct it or remove the row")
    return np.array(values).reshape(-1, len(names))


def _in_one_unit(
    path: str | Path, table: dict[str, np.ndarray], stated: dict[str, str], remarks: str, warn: Callable[[str], None]
) -> str | None:
    """Convert all coordinates from their `stated` units to one, and return it. Those that state none have that of the
    `remarks`, or else that of the first which does."""
    axes = list(stated)
    if match := re.search(r"(?m)^% Length unit[:,;]\s*([^\s,;]+)", remarks):
        remarks = f"Units: {match[1]}"
    stated = {name: unit for name in axes if (unit := stated[name].strip("-1 ") and stated[name])}
    units = {name: short for name, unit in stated.items() if (short := named(unit))}
    unknown = [unit for name, unit in stated.items() if name not in units]
    if units and unknown:
        raise GeometryError(f"{path} has coordinates in {some(list(stated.values()))}; give all in units of length")
    if unknown := unknown or ([match[1]] if match and not declared(remarks) else []):
        warn(f"{unknown[0]!r} is not known as a unit of length, so the coordinates were taken as they stand")
    first = next(iter(units.values()), None) or declared(remarks)
    for name in axes if first else ():
        table[name] *= METRES[units.get(name) or declared(remarks) or str(first)] / METRES[str(first)]
    return first


def read_table(
    path: str | Path,
    text: str,
    required: Sequence[str],
    optional: Sequence[str],
    bare: bool,
    warn: Callable[[str], None],
) -> tuple[dict[str, np.ndarray], str | None]:
    """The columns of a file's text as `read_columns` finds them, and the unit of x, y and z if it is stated."""
    text = as_plain_table(path, text)
    start = text[:65536]
    layout = _find_table(start, required)
    if layout is None and bare:
        layout = _find_bare_table(start, [*required, *optional], len(required))
    if layout is None:
        first = next((line.strip() for line in text.split("\n") if line.strip()), None)
        seen = "it is empty" if first is None else f"it begins {first[:60]!r}"
        if other := _find_table(start, ["x", "y"]):
            seen = f"its columns are {some([cell for cell in other[1] if cell])}"
        raise GeometryError(f"{path} needs a header line with the columns {some(required)}, but {seen}")
    _, headings, above = layout
    found = keys(headings, [*required, *optional])
    names = [name for name in (*required, *optional) if key(name) in found]
    if twice := [name for name in names if found.count(key(name)) > 1]:
        raise GeometryError(f"{path} has two columns named {twice[0]!r}; remove or rename one")
    columns = [found.index(key(name)) for name in names]
    values, units = _body(path, text, layout, dict(zip(columns, names, strict=True)), bare, warn)
    table = dict(zip(names, values.T.copy(), strict=True))
    stated = {name: unit for name, unit in zip(names, units, strict=True) if name in ("x", "y", "z")}
    return table, _in_one_unit(path, table, stated, _remarks(text, above), warn)


def _remarks(text: str, above: int) -> str:
    return "\n".join(text[:65536].split("\n")[:above] + re.findall("\n([#%].*)", text)).replace('"', "")


def _body(
    path: str | Path, text: str, layout: Layout, names: dict[int, str], bare: bool, warn: Callable[[str], None]
) -> tuple[np.ndarray, list[str]]:
    """The numbers in the columns that `names` gives, and the unit that is stated for each."""
    (delimiter, headings, above), columns, wanted = layout, list(names), list(names.values())
    found, units = keys(headings, wanted), [unit_of(cell) for cell in headings]
    if (values := _plain_values(text, layout)) is not None:
        values = values[:, columns]
    else:
        rows = [
            (number, cells)
            for number, cells in _rows(text, delimiter, above)
            if any(cells) and not MARKER.match(cells[0])
        ]
        rows = [row for row in rows if is_number(row[1][0]) or keys(row[1], wanted) != found]
        if rows and all(named(cell) or re.fullmatch(r"[(\[].*[)\]]|s|-|°?[CFK]|", cell) for cell in rows[0][1]):
            units = [below.strip("()[]") or unit for unit, below in zip_longest(units, rows.pop(0)[1], fillvalue="")]
        rows = without_totals(rows, columns, warn)
        values = _values(path, rows, layout, names, warn)
        # Beside readings, such a column would give their unit and not that of the coordinates.
        for column in (column for column, name in enumerate(found) if bare and name in ("unit", "units")):
            if len(given := {cell for _, cells in rows for cell in cells[column : column + 1] if cell}) > 1:
                raise GeometryError(f"{path} mixes the units {some(sorted(given))}; use one")
            units = [unit or "".join(given) for unit in units]
    return values, [units[column] for column in columns]


def warner(path: str | Path) -> Callable[[str], None]:
    return lambda note: warnings.warn(f"{path}: {note}", GeometryWarning, stacklevel=2)


def read_columns(
    path: str | Path, required: Sequence[str], optional: Sequence[str] = (), *, bare: bool = False
) -> dict[str, np.ndarray]:
    """Numeric columns of a CSV by header name, whatever their case, spacing and order. Other columns are ignored.

    Cells may be parted by commas, semicolons, tabs, bars or spaces, and decimals marked by a point or a comma. Title
    lines above the header, a row of units below it, empty rows and # comments are skipped, and with a warning so are
    totals and averages. With `bare`, a file without those names is taken to hold the required and then the optional
    columns, in order.
    """
    return read_table(path, read_text(path), required, optional, bare, warner(path))[0]
