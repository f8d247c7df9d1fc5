"""Text files as people, Windows and spreadsheets save them."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Callable, Sequence
from itertools import islice, zip_longest
from math import isfinite
from pathlib import Path

import numpy as np

from .errors import GeometryError, GeometryWarning, some
from .units import METRES, declared, named

_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_DIGITS = "0123456789.,e+-"
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SUMMARY = (
    r"(?:sub-?)?totals?|sum|averages?|avg|mean|median|min(?:imum)?|max(?:imum)?|count|st(?:d|andard)?\.? ?dev\w*|std"
    r"|summe|gesamt\w*|mittel(?:wert)?|durchschnitt|somme|moyenne|suma|soma|totale|totaal|m[eé]dia|promedio|gemiddelde"
)
_SUMMARY_WORD = re.compile(rf"(?i)(?<![^\W_])(?:{_SUMMARY})(?![^\W_])")
_SUMMARY_LABEL = re.compile(rf"(?i)\W*(?:grand |overall )?(?:{_SUMMARY})(?: values?| of .*| ?\(.*\))?\W*")
Row = tuple[int, list[str]]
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


def _key(name: str) -> str:
    """A column's name without case, spaces, quotes, or a unit in brackets after it."""
    return re.sub(r"\s*[(\[].*[)\]]$|[\s\"'#\u200b\ufeff]", "", name.strip()).casefold()


def _heading(cell: str) -> tuple[str, str]:
    """The key of a coordinate and its unit, from "x (mm)", "x_mm" or "x in mm". Any other column keeps its key."""
    if (match := re.fullmatch(r"(?i)\W*([xyz])(?: in |[\s_/]+)(\w+)", cell)) and named(match[2]):
        return match[1].lower(), match[2]
    return _key(cell), "".join(re.findall(r"[(\[](.*)[)\]]$", cell))


def _keys(headings: Sequence[str], names: Sequence[str]) -> list[str]:
    """A column x_mm stands for x, unless it is asked for by that name or there is an x as well."""
    exact = [_key(cell) for cell in headings]
    short = [_heading(cell)[0] for cell in headings]
    return [a if a in map(_key, names) or b in exact else b for a, b in zip(exact, short, strict=True)]


def _rows(text: str, delimiter: str, above: int = 0) -> list[Row]:
    lines = islice(io.StringIO(text), above, None)
    if delimiter == " ":
        return [(number, line.split()) for number, line in enumerate(lines, above + 1)]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(above + reader.line_num, list(map(str.strip, row))) for row in reader]
    except csv.Error:
        return []


def _plain(cell: str) -> str:
    """A number's text with one spelling of minus and exponent, and without spaces or apostrophes between thousands."""
    if not cell.strip(_DIGITS):
        return cell
    cell = re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", cell.strip("=\"'\u200b\ufeff").strip())
    return cell.lower().replace("−", "-").replace("–", "-").replace("d", "e")


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(cell).replace(",", "").replace(".", "")))


def _find_table(start: str, required: Sequence[str]) -> Layout | None:
    """The layout that the first line to name every required column gives."""
    found = []
    for delimiter in ";\t,| ":
        for number, cells in _rows(start, delimiter)[:100]:
            if delimiter == " ":
                cells = re.findall(r"\S+(?: [(\[]\S*[)\]])?", " ".join(cells).removeprefix("# "))
            if set(map(_key, required)) <= set(_keys(cells, required)):
                found.append((delimiter, cells, number))
                break
    return min(found, key=lambda layout: (layout[0] == " ", layout[2]), default=None)


def _find_bare_table(start: str, names: Sequence[str], least: int) -> Layout | None:
    """As `_find_table`, where there is no header, or one with other names, and the columns come in a known order."""
    for delimiter in ";\t,| ":
        rows = [(number, cells) for number, cells in _rows(start, delimiter) if any(cells)]
        for index, (_, cells) in enumerate(rows[:100]):
            cells = [cell for cell in cells if cell]
            if least <= len(cells) <= len(names) and all(map(_is_number, cells)):
                if delimiter == "," and any(" " in cell for cell in cells):
                    break
                # A faulty first row of numbers is not a title: it stays, to be reported.
                while index and any(map(_is_number, rows[index - 1][1][:least])) and delimiter != " ":
                    index -= 1
                header = rows[index - 1][1] if index and len(rows[index - 1][1]) == len(cells) else [""] * len(cells)
                units = [named(re.split(r"[(\[_/ ]", cell.rstrip(")]"))[-1]) or "" for cell in header]
                headings = [f"{name} ({unit})" for name, unit in zip(names, units, strict=False)]
                return delimiter, headings, rows[index][0] - 1
    return None


def _decimal_mark(path: str | Path, cells: list[tuple[int, str]], delimiter: str, warn: Callable[[str], None]) -> str:
    """Whichever of point and comma the numbers show to be the decimal mark."""
    shown: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for number, cell in cells:
        points, commas = cell.count("."), cell.count(",")
        last = ".,"[cell.rfind(",") > cell.rfind(".")]
        if points + commas == 1 and _GROUPED[last].fullmatch(cell):
            doubtful.setdefault(last, (number, cell))
        elif points or commas:
            shown.setdefault(last if cell.count(last) == 1 else ".,"[last == "."], (number, cell))
    if len(shown) == 2:
        (line_a, a), (line_b, b) = shown.values()
        raise GeometryError(f"{path} mixes decimal marks: {a!r} on line {line_a} and {b!r} on line {line_b}; use one")
    if not shown and "," in doubtful and (delimiter != ";" or "." in doubtful):
        number, cell = doubtful[","]
        raise GeometryError(
            f"{path}, line {number}: the comma in {cell!r} may mark decimals or thousands; write it with a decimal"
            " point and no thousands mark"
        )
    mark = next(iter(shown), "," if "," in doubtful else ".")
    # Semicolons go with decimal commas, and 800 beside 1.200 suggests that the point marks thousands.
    hundreds = (re.fullmatch(r"[+-]?\d{3}", cell) for _, cell in cells)
    if not shown and doubtful and delimiter != "," and (delimiter + mark == ";." or any(hundreds)):
        number, cell = doubtful[mark]
        warn(
            f"{cell!r} on line {number} was read as {float(cell.replace(',', '.')):g}; if the mark in it is for"
            " thousands, write the numbers without one"
        )
    return mark


def _value(cell: str, mark: str) -> float | None:
    other = ".,"[mark == "."]
    if other in cell and not _GROUPED[other].fullmatch(cell.split(mark)[0]):
        return None
    cell = cell.replace(other, "").replace(mark, ".")
    return value if _NUMBER.fullmatch(cell) and isfinite(value := float(cell)) else None


def _without_summaries(rows: list[Row], columns: list[int], warn: Callable[[str], None]) -> list[Row]:
    """The rows but those labelled Total, Average or the like. A column in which all are so labelled names a kind."""
    labelled: dict[int, dict[int, str]] = {}
    for number, cells in rows:
        for column, cell in enumerate(cells):
            if cell.strip(_DIGITS) and _SUMMARY_LABEL.fullmatch(cell):
                labelled.setdefault(column, {})[number] = cell
    found = {number: cell for each in labelled.values() if len(each) < len(rows) for number, cell in each.items()}
    kept = [row for row in rows if row[0] not in found]
    while len(kept) > 2 and _sums_up(kept[-1][1], [cells for _, cells in kept[:-1]], columns):
        found[kept.pop()[0]] = "the sum or mean of the rows above"
    if found:
        which = some(f"line {number} ({found[number]})" for number in sorted(found))
        warn(f"rows that sum up the others were skipped: {which}")
    return kept


def _sums_up(last: list[str], above: list[list[str]], columns: list[int]) -> bool:
    """Whether a row is the sum or mean of those above, and has no label of their kind or one like "Mean of zone"."""
    labels = [pair for column, pair in enumerate(zip(last, above[-1], strict=False)) if column not in columns]
    labels = [(own, other) for own, other in labels if not _SUMMARY_WORD.search(other)]
    if not any(_SUMMARY_WORD.search(own) or (other and not own) for own, other in labels):
        return False
    try:
        table = np.array([[_plain(cells[c]).replace(",", ".") for c in columns] for cells in [*above, last]], float)
    except (ValueError, IndexError):
        return False
    return bool(np.isclose([table[:-1].sum(axis=0), table[:-1].mean(axis=0)], table[-1], rtol=5e-3).any(axis=0).all())


def _plain_values(text: str, layout: Layout) -> np.ndarray | None:
    """Every column, at NumPy's pace, if the rows hold only numbers about whose marks there can be no doubt."""
    delimiter, headings, above = layout
    body = "".join(text.split("\n", above)[above:])
    if delimiter != ",":
        if not (shown := re.search(r"([.,])(?!\d{3}\b)\d", body)) or ".,"[shown[1] == "."] in body:
            return None
        body = body.replace(",", ".")
    if not body.strip():
        return None
    try:
        values = np.loadtxt(io.StringIO(body), delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == len(headings) and np.isfinite(values).all() else None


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
    plain = [(number, _plain(cells[column])) for number, cells in rows for column in names]
    mark = _decimal_mark(path, plain, delimiter, warn)
    values = [_value(cell, mark) for _, cell in plain]
    if None in values:
        row, which = divmod(values.index(None), len(names))
        column, name = list(names.items())[which]
        number, cell = rows[row][0], rows[row][1][column]
        fault = f"holds {cell!r}, which is not a finite number" if cell else "is empty"
        raise GeometryError(f"{path}, line {number}: column {name!r} {fault}; correct it or remove the row")
    return np.array(values).reshape(-1, len(names))


def _in_one_unit(
    table: dict[str, np.ndarray], stated: dict[str, str], heading: str, warn: Callable[[str], None]
) -> str | None:
    """Convert the coordinates x, y and z to the first unit that is stated for one of them, and return that unit."""
    stated = {name: unit for name, unit in stated.items() if name in ("x", "y", "z") and unit.strip("-1 ")}
    units = {name: short for name, unit in stated.items() if (short := named(unit))}
    if unknown := [unit for name, unit in stated.items() if name not in units]:
        warn(f"{unknown[0]!r} is not known as a unit of length, so the coordinates were taken as they stand")
    first = next(iter(units.values()), None)
    for name, unit in units.items():
        table[name] *= METRES[unit] / METRES[first or unit]
    return first or declared(heading)


def read_table(
    path: str | Path,
    text: str,
    required: Sequence[str],
    optional: Sequence[str],
    bare: bool,
    warn: Callable[[str], None],
) -> tuple[dict[str, np.ndarray], str | None]:
    """The columns of a file's text as `read_columns` finds them, and the unit of x, y and z if it is stated."""
    start = text[:65536]
    layout = _find_table(start, required)
    if layout is None and bare:
        layout = _find_bare_table(start, [*required, *optional], len(required))
    if layout is None:
        first = next((line.strip() for line in text.split("\n") if line.strip()), None)
        seen = "it is empty" if first is None else f"it begins {first[:60]!r}"
        raise GeometryError(f"{path} needs a header line with the columns {some(required)}, but {seen}")
    delimiter, headings, above = layout
    keys, units = _keys(headings, [*required, *optional]), [_heading(cell)[1] for cell in headings]
    names = [name for name in (*required, *optional) if _key(name) in keys]
    if twice := [name for name in names if keys.count(_key(name)) > 1]:
        raise GeometryError(f"{path} has two columns named {twice[0]!r}; remove or rename one")
    columns = [keys.index(_key(name)) for name in names]
    if (values := _plain_values(text, layout)) is not None:
        values = values[:, columns]
    else:
        rows = [
            (number, cells)
            for number, cells in _rows(text, delimiter, above)
            if any(cells) and not (cells[0][:1] == "#" and re.match("#(?![A-Z/]+.?0?[!?]?$)", cells[0]))
        ]
        rows = [row for row in rows if _is_number(row[1][0]) or _keys(row[1], names) != keys]
        if rows and all(named(cell) or re.fullmatch(r"[(\[].*[)\]]|s|-|°?[CFK]|", cell) for cell in rows[0][1]):
            units = [below.strip("()[]") or unit for unit, below in zip_longest(units, rows.pop(0)[1], fillvalue="")]
        values = _values(
            path, _without_summaries(rows, columns, warn), layout, dict(zip(columns, names, strict=True)), warn
        )
    table = dict(zip(names, values.T.copy(), strict=True))
    stated = {name: units[column] for name, column in zip(names, columns, strict=True)}
    return table, _in_one_unit(table, stated, "\n".join(start.split("\n")[:above]), warn)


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
