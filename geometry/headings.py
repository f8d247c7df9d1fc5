"""What the heading of a column says: its name, its unit, and whether it is a coordinate."""

import re
from collections.abc import Sequence

from .units import named

MARKER = re.compile(r"\s*(?:#(?!(?:N/A|[A-Z/]+0?[!?]|NV)(?!\w))#*|[%!]+|//)\s*")
"""What begins a comment. A spreadsheet's #N/A or #DIV/0! does not."""
_PLACE = r"(?:coord(?:inate)?s?|koordinate|loc(?:ation)?|emplacement|pos(?:ition)?|centroid|cent(?:er|re)|points?|node)"
_COORDINATE = re.compile(
    rf"""(?ix) \W*
    (?: (?P<letter>[xyz]) (?:[\s_.-]*{_PLACE})?                             # x, X Location, x-coordinate
      | {_PLACE} [\s_.:\[-]* (?P<later>[xyz]) \]?                           # Position[X], CoordinateX
      | (?: points[:_] | (?:position|centroid)\[ ) (?P<digit>[012]) \]?     # Points:0
    )
    (?: \s* [(\[] (?P<bracketed>.*) [)\]] | (?: \ in\ | [\s_/]+ | (?=mm|cm) ) (?P<bare>\w+) )?
    (?: \ @\ .* )?
    """
)
_UNIT = r"\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]"
_STEP = r" @(?: \d+:)? \S+(?:(?<=[,;]) \S+=\S+)*"  # COMSOL's "@ t=10, h=5"
_WORD = re.compile(rf'"[^"]*"|(?:{_UNIT})(?!\S)|\S+(?: (?:{_UNIT}))?(?:{_STEP})?')
COUNTER = re.compile(
    r"|unnamed:0|index|idx|id|n[or]\.?|row|knotennummer|(node|point|cell|element|vertex)[-_]?(id|index|no\.?|number)?"
)
"""The key of a column that numbers the rows."""


def key(heading: str) -> str:
    """A column's name without case, spaces, quotes, or a unit in brackets after it."""
    return re.sub(r"\s*[(\[].*[)\]]$|[\s\"'#\u200b\ufeff]|^%", "", heading.strip()).casefold()


def _tidy(heading: str) -> str:
    return heading.strip(" \"'\u200b\ufeff").replace("（", "(").replace("）", ")")


def with_unit(heading: str, unit: str) -> str:
    """With the unit that a row below gives it."""
    unit = unit[1:-1] if unit[:1] in ("(", "[") else unit
    return heading if unit in ("", unit_of(heading)) else f"{heading} ({unit})"


def coordinate(heading: str) -> str:
    """x, y or z, for such as "x_mm", "X Location (mm)", "x-coordinate" or "Points:0". Empty for any other column."""
    match = _COORDINATE.fullmatch(_tidy(heading))
    if not match or (match["bare"] and not named(match["bare"])):
        return ""
    return "xyz"[int(match["digit"])] if match["digit"] else (match["letter"] or match["later"]).lower()


def unit_of(heading: str) -> str:
    """As it is written, or empty."""
    if coordinate(heading) and (match := _COORDINATE.fullmatch(_tidy(heading))):
        return (match["bracketed"] or match["bare"] or "").strip()
    if match := re.search(rf"({_UNIT})(?: @ .*)?$", _tidy(heading)):
        return match[1][1:-1].strip()
    *name, last = re.split(r"_| in ", heading)
    return last if name and named(last) in ("um", "mm", "cm") else ""  # T_in and c_m are no lengths


def keys(headings: Sequence[str], names: Sequence[str]) -> list[str]:
    """The key of each column. x_mm stands for x, unless it is among the `names` or there is an x as well."""
    exact, asked = [key(heading) for heading in headings], {key(name) for name in names}
    short = [coordinate(heading) or own for heading, own in zip(headings, exact, strict=True)]
    return [a if a in asked or b in exact else b for a, b in zip(exact, short, strict=True)]


def words(line: str) -> list[str]:
    """The cells of a line that spaces part. Quotes hold a cell together, and a unit stays with its name."""
    if '"' not in line and "(" not in line and "[" not in line and "@" not in line:
        return line.split()
    return [word.strip('"') for word in _WORD.findall(line)]


def phrases(line: str) -> list[str]:
    """As `words`, where a heading may have several: it ends at its unit, or where that of a coordinate begins."""
    found: list[str] = []
    for word in words(line):
        joined = " ".join([*found[-1:], word])
        whole = coordinate(joined) or COUNTER.fullmatch(key(joined))
        ended = not found or unit_of(found[-1]) or coordinate(found[-1]) or COUNTER.fullmatch(key(found[-1]))
        if found and not unit_of(found[-1]) and (whole or not (ended or coordinate(word))):
            found[-1] = joined
        else:
            found.append(word)
    return found
