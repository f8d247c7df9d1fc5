"""The rows that a spreadsheet adds to sum up a table, which are not data."""

import re
from collections.abc import Callable

import numpy as np

from .errors import some
from .numerals import DIGITS, plain

_SUMMARY = (
    r"(?:sub-?)?totals?|sum|averages?|avg|mean|median|min(?:imum)?|max(?:imum)?|count|st(?:d|andard)?\.? ?dev\w*|std"
    r"|summe|gesamt\w*|mittel(?:wert)?|durchschnitt|somme|moyenne|suma|soma|totale|totaal|m[eé]dia|promedio|gemiddelde"
)
_SUMMARY_WORD = re.compile(rf"(?i)(?<![^\W_])(?:{_SUMMARY})(?![^\W_])")
_SUMMARY_LABEL = re.compile(rf"(?i)\W*(?:grand |overall )?(?:{_SUMMARY})(?: values?| of .*| ?\(.*\))?\W*")
Row = tuple[int, list[str]]  # a line's number, and its cells


def without_totals(rows: list[Row], columns: list[int], warn: Callable[[str], None]) -> list[Row]:
    """The rows but those labelled Total, Average or the like. A column in which all are so labelled names a kind."""
    labelled: dict[int, dict[int, str]] = {}
    for number, cells in rows:
        for column, cell in enumerate(cells):
            if cell.strip(DIGITS) and _SUMMARY_LABEL.fullmatch(cell):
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
        table = np.array([[plain(cells[c]).replace(",", ".") for c in columns] for cells in [*above, last]], float)
    except (ValueError, IndexError):
        return False
    return bool(np.isclose([table[:-1].sum(axis=0), table[:-1].mean(axis=0)], table[-1], rtol=5e-3).any(axis=0).all())
