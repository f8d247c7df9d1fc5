"""What the text of a STEP file says besides its shapes, and the copy of it that the CAD kernel is given.

The kernel returns facets in single precision, with colours but without the names of solids and faces. So in the copy
each face is painted with its own number, and a part that lies far from the origin is brought near it.
"""

import re
from typing import NamedTuple

import numpy as np

from ..errors import GeometryError
from ..units import METRES, symbol

_LEVELS = 100
"""Of each primary colour."""
_TEXT = r"'((?:[^']|'')*)'"
_SOLIDS = "MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP"
_POINT = re.compile(rf"(CARTESIAN_POINT\s*\(\s*{_TEXT}\s*,\s*\()([^(),]+),([^(),]+),([^(),]+)\)")
_PAINT = """
#{0}=COLOUR_RGB('',{red:.6f},{green:.6f},{blue:.6f});#{1}=FILL_AREA_STYLE_COLOUR('',#{0});
#{2}=FILL_AREA_STYLE('',(#{1}));#{3}=SURFACE_STYLE_FILL_AREA(#{2});#{4}=SURFACE_SIDE_STYLE('',(#{3}));
#{5}=SURFACE_STYLE_USAGE(.BOTH.,#{4});#{6}=PRESENTATION_STYLE_ASSIGNMENT((#{5}));#{7}=STYLED_ITEM('',(#{6}),#{face});"""


class Face(NamedTuple):
    """`solid` is the number of the entity that it bounds, or 0."""

    name: str
    solid: int


class StepText:
    """`faces` and the names of `solids` are keyed by their entities' numbers. Lengths are in the file's `unit`."""

    def __init__(self, text: str):
        if "ISO-10303-21" not in text[:1000]:
            raise GeometryError("it is not a STEP file: it does not begin with ISO-10303-21")
        if "END-ISO-10303-21" not in text:
            raise GeometryError("it was cut short: it does not end with END-ISO-10303-21")
        self._text = text
        self.unit = _unit(text)
        self.hides = "INVISIBILITY" in text
        solids, shells = self._entities(_SOLIDS), self._entities("(?:ORIENTED_)?CLOSED_SHELL")
        self.solids = {number: name for number, (name, _) in solids.items()}
        owners: dict[int, int] = {}
        for number, (_, parts) in solids.items():
            while parts:
                owners |= dict.fromkeys(parts, number)
                parts = [inner for part in parts if part in shells for inner in shells[part][1] if inner not in owners]
        faces = self._entities("ADVANCED_FACE|FACE_SURFACE|FACE")
        self.faces = {number: Face(name, owners.get(number, 0)) for number, (name, _) in faces.items()}

        ends = {parts[0] for _, parts in self._entities("VERTEX_POINT").values() if parts}
        rows = [row[3:] for row in re.findall(rf"#(\d+)\s*=\s*{_POINT.pattern}", text) if int(row[0]) in ends]
        corners = np.array(rows or [[0, 0, 0]], dtype=float)
        self.size = max(float(np.linalg.norm(np.ptp(corners, axis=0))), 2 * self._widest_circle())
        """That of the faces' corners and whole circles before they are placed. A ball has neither."""
        self.origin = np.zeros(3)
        one_unit = len(set(re.findall(r"SI_UNIT\s*\(\s*([$.\w]+)\s*,\s*\.METRE|'(INCH|FOOT)'", text))) == 1
        if self.size and np.abs(corners).max() > 8 * self.size and (one_unit or len(solids) == 1):
            self.origin = np.round(np.median(corners, axis=0), -int(np.floor(np.log10(self.size))))

    def _entities(self, kinds: str) -> dict[int, tuple[str, list[int]]]:
        """The name of each, and the entities that it refers to."""
        found = re.findall(rf"#(\d+)\s*=\s*(?:{kinds})\s*\(\s*(?:{_TEXT}|\$)([^;]*)", self._text)
        return {int(n): (decoded(name), list(map(int, re.findall(r"#(\d+)", rest)))) for n, name, rest in found}

    def _widest_circle(self) -> float:
        edges = [parts for _, parts in self._entities("EDGE_CURVE").values() if len(parts) == 3]
        closed, wrapped = (
            {curve for start, end, curve in edges if start == end},
            self._entities("SURFACE_CURVE|SEAM_CURVE"),
        )
        closed |= {wrapped[curve][1][0] for curve in closed & wrapped.keys()}
        circles = re.findall(rf"#(\d+)\s*=\s*CIRCLE\s*\(\s*{_TEXT}\s*,\s*#\d+\s*,([^)]+)\)", self._text)
        return max((float(radius) for number, _, radius in circles if int(number) in closed), default=0.0)

    @property
    def millimetres(self) -> float:
        return METRES[symbol(self.unit)] / METRES["mm"]

    def painted(self) -> bytes:
        """The copy, which has `origin` at zero."""
        text = re.sub(r"\b(\w*STYLED_ITEM|INVISIBILITY)(?=\s*\()", r"NO_\1", self._text)
        if self.origin.any():

            def moved(point: re.Match) -> str:
                shifted = np.array(point.groups()[2:], dtype=float) - self.origin
                return point[1] + ",".join(f"{x:.16E}" for x in shifted) + ")"

            text = _POINT.sub(moved, text)
        start = max(map(int, re.findall(r"#(\d+)\s*=", text)), default=0) + 1
        lines = []
        for index, face in enumerate(self.faces):
            red, green, blue = (np.array(np.unravel_index(index, (_LEVELS,) * 3)) + 0.5) / _LEVELS
            numbers = range(start + 8 * index, start + 8 * index + 8)
            lines.append(_PAINT.format(*numbers, red=red, green=green, blue=blue, face=face))
        head, _, tail = text.rpartition("ENDSEC")
        return (head + "".join(lines) + "\nENDSEC" + tail).encode()

    def face_of(self, colours: np.ndarray) -> np.ndarray:
        """The entity that was painted in each colour, as glTF gives it back: in linear light. 0 where it is NaN."""
        shades = np.nan_to_num(colours)
        shades = np.where(shades > 0.0031308, 1.055 * shades ** (1 / 2.4) - 0.055, 12.92 * shades)
        index = np.ravel_multi_index((shades * _LEVELS).astype(int).T, (_LEVELS,) * 3, mode="clip")
        numbers = np.array([*self.faces, 0])
        return np.where(np.isnan(colours[:, 0]), 0, numbers[np.minimum(index, len(self.faces))])


def _unit(text: str) -> str:
    if other := re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'(INCH|FOOT|(?:MILLI|CENTI)?METRE)", text, re.IGNORECASE):
        return other[1].lower()
    metric = re.search(r"SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)\s*,\s*\.METRE\.", text)
    return f"{metric[1] or ''}metre".lower() if metric else "millimetre"


def decoded(name: str) -> str:
    """A name without the standard's escapes; blank if it is one that programs write for want of any."""

    def letters(escape: re.Match) -> str:
        if escape[1] or escape[2]:
            return chr(int(escape[1], 16) if escape[1] else ord(escape[2]) + 128)
        return bytes.fromhex(escape[4]).decode("utf-16-be" if escape[3] == "2" else "utf-32-be", "replace")

    name = name.replace("\n", "").replace("''", "'")
    name = re.sub(r"\\X\\([0-9A-F]{2})|\\S\\(.)|\\X([24])\\((?:[0-9A-F]{4})+)\\X0\\", letters, name).strip()
    return "" if re.fullmatch(r"(?i)none|solid|compound|\(?un(named|known)\)?|=>.*|open cascade.*", name) else name
