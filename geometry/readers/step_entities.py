"""The numbered entities of a STEP file, and the units and frames that they define."""

import re
from collections import defaultdict

import numpy as np

from ..errors import GeometryError
from ..topology import unit

TEXT = r"'((?:[^']|'')*)'"
_NAME = re.compile(rf"\(\s*{TEXT}")
_REFERENCE = re.compile(r"'[^']*'|#(\d+)")
_PREFIXES = {"": 1e3, "KILO": 1e6, "HECTO": 1e5, "DECA": 1e4, "DECI": 1e2, "CENTI": 10.0, "MILLI": 1.0}
_PREFIXES |= {"MICRO": 1e-3, "NANO": 1e-6, "PICO": 1e-9}
"""Millimetres in a metre with each prefix."""


class Entities(dict[int, str]):
    """What follows "#number =" for each. The kind of one that is of several kinds at once is blank."""

    def __init__(self, text: str):
        if "ISO-10303-21" not in text[:1000]:
            raise GeometryError("it is not a STEP file: it does not begin with ISO-10303-21")
        if "END-ISO-10303-21" not in text:
            raise GeometryError("it was cut short: it does not end with END-ISO-10303-21")
        if "/*" in text:
            text = re.sub(r"(?s)('[^'\n]*')|/\*.*?\*/", lambda match: match[1] or "", text)
        header, *rest = re.split(r";\s*#(\d+)\s*=\s*", text.rpartition("ENDSEC")[0].rstrip().removesuffix(";"))
        super().__init__((int(number), body + ";\n") for number, body in zip(rest[::2], rest[1::2], strict=True))
        self.header = header + ";\n"
        self.last = max(self, default=0)
        self._kinds: dict[str, list[int]] = defaultdict(list)
        for number, body in self.items():
            self._kinds[body[: body.find("(")].rstrip()].append(number)

    def __missing__(self, number: int) -> str:
        return ""

    def of(self, kinds: str) -> list[int]:
        """Those whose kind matches a pattern, in the file's order within each kind."""
        return [number for kind, found in self._kinds.items() if re.fullmatch(kinds, kind) for number in found]

    def add(self, body: str) -> int:
        self.last += 1
        self[self.last] = body
        self._kinds[body[: body.find("(")].rstrip()].append(self.last)
        return self.last

    def name(self, number: int, index: int = 0) -> str:
        """The first text among its attributes, or a later one."""
        texts = re.findall(TEXT, self[number]) if index else _NAME.findall(self[number])
        return decoded(texts[index]) if index < len(texts) else ""

    def references(self, number: int) -> list[int]:
        return [int(found) for found in _REFERENCE.findall(self[number]) if found]

    def coordinates(self, number: int) -> list[float]:
        """Those of a point or a direction."""
        body = self[number]
        return [float(x) for x in body[body.rindex("(") + 1 :].partition(")")[0].split(",")]

    def frame(self, placement: int) -> np.ndarray:
        """The 4 × 4 matrix of an AXIS2_PLACEMENT_3D, whose directions may be left out."""
        location, *given = re.findall(r"#(\d+)|\$", self[placement].rpartition("'")[2])[-3:]
        axis, across = (self.coordinates(int(number)) if number else None for number in given)
        z = unit(np.array(axis or [0.0, 0.0, 1.0]))
        x = np.array(across or np.eye(3)[int(abs(z[0]) == 1)])
        x = unit(x - (x @ z) * z)
        return np.vstack([np.column_stack([x, np.cross(z, x), z, self.coordinates(int(location))]), [0, 0, 0, 1]])

    def millimetres(self, representation: int) -> float | None:
        """The length of a representation's unit. It is taken from its definition, since names such as IN vary."""
        for context in self.references(representation)[-1:]:
            for number in self.references(context):
                if "LENGTH_UNIT" in self[number]:
                    return self._length(number)
        return None

    def _length(self, number: int) -> float | None:
        factor = 1.0
        for _ in range(8):  # a foot may be defined by the inch, and that by the millimetre
            if metric := re.search(r"SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)\s*,\s*\.METRE\.", self[number]):
                return factor * _PREFIXES[metric[1] or ""]
            measure = next((n for n in self.references(number) if "MEASURE_WITH_UNIT" in self[n]), 0)
            if not (found := re.search(r"\(\s*([-+\d.Ee]+)\s*\)?\s*,\s*#(\d+)", self[measure])):
                break
            factor, number = factor * float(found[1]), int(found[2])
        return None


def renumbered(body: str, numbers: dict[int, int]) -> str:
    """An entity with some of its references replaced."""
    return _REFERENCE.sub(lambda found: f"#{numbers.get(int(found[1]), found[1])}" if found[1] else found[0], body)


def decoded(name: str) -> str:
    """A name without the standard's escapes; blank if it is one that programs write for want of any."""

    def letters(escape: re.Match) -> str:
        if escape[1] or escape[2]:
            return chr(int(escape[1], 16) if escape[1] else ord(escape[2]) + 128)
        return bytes.fromhex(escape[4]).decode("utf-16-be" if escape[3] == "2" else "utf-32-be", "replace")

    if not name:
        return name
    name = name.replace("\n", "").replace("''", "'")
    name = re.sub(r"\\X\\([0-9A-F]{2})|\\S\\(.)|\\X([24])\\((?:[0-9A-F]{4})+)\\X0\\", letters, name).strip()
    return "" if re.fullmatch(r"(?i)none|solid|compound|\(?un(named|known)\)?|=>.*|open cascade.*", name) else name
