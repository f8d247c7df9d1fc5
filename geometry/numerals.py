"""Numbers as tables spell them, with either mark for decimals and any for thousands."""

import re
from collections.abc import Callable
from math import isfinite
from pathlib import Path

from .errors import GeometryError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
DIGITS = "0123456789.,e+-"
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def plain(cell: str) -> str:
    """A number's text with one spelling of minus and exponent, and without spaces or apostrophes between thousands."""
    if not cell.strip(DIGITS):
        return cell
    cell = re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", cell.strip("=\"'\u200b\ufeff").strip())
    return cell.lower().replace("−", "-").replace("–", "-").replace("d", "e")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(plain(cell).replace(",", "").replace(".", "")))


def decimal_mark(path: str | Path, cells: list[tuple[int, str]], delimiter: str, warn: Callable[[str], None]) -> str:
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


def value_of(cell: str, mark: str) -> float | None:
    other = ".,"[mark == "."]
    if other in cell and not _GROUPED[other].fullmatch(cell.split(mark)[0]):
        return None
    cell = cell.replace(other, "").replace(mark, ".")
    return value if _NUMBER.fullmatch(cell) and isfinite(value := float(cell)) else None
