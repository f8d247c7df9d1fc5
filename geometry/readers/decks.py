"""What Abaqus and Nastran input decks share: included files, numbers, units and coordinate systems."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..errors import GeometryError
from ..text import read_text
from ..topology import unit
from ..units import declared
from .reading import Reading

AXISYMMETRIC = "its elements are axisymmetric, but it was read as their planar section, not as a body of revolution"


def text_of(path: Path, include: re.Pattern, reading: Reading, within: tuple[Path, ...] = ()) -> str:
    """The text of a deck, with the lines that match `include` replaced by the file that its first group names."""
    if path.resolve() in within:
        raise GeometryError(f"{path.name} includes itself")
    within = (*within, path.resolve())

    def included(match: re.Match) -> str:
        name = re.sub(r"\s*\n\s*", "", match[1]).strip().strip("'\"").replace("\\", "/")
        if found := [place for place in (path.parent / name, within[0].parent / name) if place.is_file()]:
            return text_of(found[0], include, reading, within)
        reading.warn(f"the included file {name!r} is missing, so whatever it holds was left out")
        return ""

    # Patterns start with a line end, which is found many times faster than the start of a line.
    return include.sub(included, "\n" + read_text(path))


def note_unit(text: str, reading: Reading) -> None:
    """Decks have no units, but pre-processors and people write theirs in the opening comments."""
    if unit_of_length := declared(text[:4096]):
        reading.units = unit_of_length
        reading.notes.append(f"its unit of length is {unit_of_length}, as its opening lines say")


def note_thicknesses(words: Iterable[str], reading: Reading) -> None:
    if len({real(word) for word in words if re.match(r"[\d.+]", word)}) > 1:
        reading.warn("its sections differ in thickness, but it was read as a planar body of one thickness")


def real(word: str) -> float:
    """A number as Fortran reads it: blank for zero, and with D or no letter at all before an exponent, as in 1.5-3."""
    try:
        return float(word)
    except ValueError:
        return float(re.sub(r"(?<=[\d.])(?=[+-])", "E", word.upper().replace("D", "E").replace(" ", "")) or 0)


def cartesian(points: np.ndarray, system: str) -> np.ndarray:
    """From R (x, y, z), C (r, theta, z) or S (r, theta from the z axis, phi round it), with angles in degrees."""
    r, (a, b) = points[:, 0], np.radians(points[:, 1:]).T
    if system == "C":
        return np.column_stack([r * np.cos(a), r * np.sin(a), points[:, 2]])
    if system == "S":
        return r[:, None] * np.column_stack([np.sin(a) * np.cos(b), np.sin(a) * np.sin(b), np.cos(a)])
    return points


def triad(first: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Right-handed orthonormal rows: along `first`, then on the side of `towards`, then the third."""
    third = unit(np.cross(first, towards))
    if not third.any():
        raise GeometryError("a coordinate system is given by three points in line")
    return np.array([unit(first), np.cross(third, unit(first)), third])
