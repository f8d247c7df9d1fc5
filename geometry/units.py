"""Units of length."""

import re

from .errors import GeometryError

_MULTIPLE = re.compile(r"(?=[\d.]*[1-9])\d+(?:\.\d+)?(?:e[+-]\d+)? (\w+)")

_LABELLED = re.compile(
    r"(?im)(?:^\W*|\(|all |, (?=unit system))(?:length[ _])?"
    r"(?:units?(?: system| of length)?|dimensions|coordinates|lengths|einheit(?:en)?|unités?)\b"
    r"[ \t]*(?:(?:are )?in\b|[:=,;\t])(.*)"
)
_TITLED = re.compile(
    r"(?im)\b(?:outline|profile|contour|geometry|model|mesh|vertices|coordinates|dimensions)"
    r"(?: (?:is |are |\()?in | ?[(\[])(\w+)[^\w\n]*$"
)


class _Lengths(dict[str, float]):
    """Named units. A file's unit that has no name is written as a multiple of one of them, as in "0.5 mm"."""

    def __missing__(self, multiple: str) -> float:
        factor, name = multiple.split()
        return float(factor) * self[name]


METRES = _Lengths(nm=1e-9, um=1e-6, mm=1e-3, cm=1e-2, dm=0.1, m=1.0, km=1e3)
METRES |= {"mil": 2.54e-5, "in": 0.0254, "ft": 0.3048, "yd": 0.9144}
_SPELLINGS = {"micron": "um", "µm": "um", "μm": "um", "inch": "in", "inche": "in", "foot": "ft", "feet": "ft"}
_SPELLINGS |= {"yard": "yd"} | {
    prefix + word: symbol + "m"
    for prefix, symbol in zip(("nano", "micro", "milli", "centi", "deci", "", "kilo"), [*"numcd", "", "k"], strict=True)
    for word in ("metre", "meter")
}


def named(word: str) -> str | None:
    """The short form of a word that names a unit of length."""
    text = word.strip().lower().rstrip(".")
    short = _SPELLINGS.get(text.removesuffix("s"), text)
    return short if short in METRES else None


def spelled(short: str) -> str:
    """The full name of a unit."""
    return next((word for word, own in _SPELLINGS.items() if own == short), short)


def symbol(name: str) -> str:
    """The short form of a unit's name."""
    if (multiple := _MULTIPLE.fullmatch(str(name))) and multiple[1] in METRES:
        return name
    if (short := named(str(name))) is None:
        raise GeometryError(f"unknown unit of length {name!r}; use one of {', '.join(METRES)}")
    return short


def declared(heading: str) -> str | None:
    """The unit of length that a title or comment gives, as in "Units: N, mm, s" or "Outline in inches"."""
    for rest in _LABELLED.findall(heading) + _TITLED.findall(heading):
        # "Dimensions: 20 x 5 mm" is a size, whatever the unit of the coordinates; "W/(m K)" is no unit of length.
        if re.search(r"(?<![\w^-])\d", rest):
            continue
        words = re.split(r"[\s,;_.()\[\]\"-]+", re.sub(r"\bin (?=\w)|/ ?\(.*?\)", "", rest))
        # Nm is a moment, not a nanometre.
        if len(found := {named(word) for word in words if word != "Nm"} - {None}) == 1:
            return found.pop()
    return None
