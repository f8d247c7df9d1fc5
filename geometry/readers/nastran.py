"""Nastran bulk data in small, large and free fields, with its coordinate systems.

meshio is not used: it loses blank continuation lines, and reads r and theta as x and y.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ..base import Geometry
from ..errors import GeometryError, some
from ..units import named
from .decks import AXISYMMETRIC, cartesian, note_thicknesses, note_unit, real, text_of, triad
from .elements import GMSH_EDGES, KINDS, Elements, digits, positions
from .reading import Reading, limit
from .tangles import from_cells

_INCLUDE = re.compile(r"(?i)\n[ \t]*include[\s,]+('[^']*'|\"[^\"]*\"|\S+).*")
# The kind of each card, and the most nodes that are read from it.
_CARDS = {"CTETRA": ("tetra", 10), "CHEXA": ("hexahedron", 20), "CPENTA": ("wedge", 15)}
_CARDS |= dict.fromkeys(["CPYRAM", "CPYRA"], ("pyramid", 13))
_CARDS |= dict.fromkeys(["CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"], ("triangle", 3))
_CARDS |= dict.fromkeys(["CTRIA6", "CTRIAX", "CTRIAX6", "CPLSTN6", "CPLSTS6", "CTRAX6"], ("triangle", 6))
_CARDS |= dict.fromkeys(["CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4", "CQUADX4"], ("quad", 4))
_CARDS |= dict.fromkeys(["CQUAD8", "CQUAD", "CQUADX", "CPLSTN8", "CPLSTS8", "CQUADX8"], ("quad", 8))
_CARDS |= dict.fromkeys(["CBAR", "CBEAM", "CROD"], ("line", 2))
_EDGES = {"hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74", "wedge": "01 12 20 03 14 25 34 45 53"}
# Gmsh writes the nodes of faces too, and then keeps its own order.
_GMSH_NODES = {"CHEXA": 27, "CPENTA": 18, "CPYRAM": 14}
_OTHER_CELLS = re.compile(
    "C(HEX|IHEX|TET|PEN|PYR|WEDGE|TR|QUAD|QD|[TQ]AXI|[TQ]PSTN|AXIF|IF|GASK|HAC|TUBE|BEND|BEAM3|ONROD).*"
)
_PARTS = re.compile(r"\n[ \t]*(BEGIN[ \t,]+(?:BULK[ \t]+)?(?:SUPER|MODULE|AUXMODEL|FEMODEL|AFPM|ARBMODEL|TRMC|FLXBDY))")
_SHORTHAND = re.compile(r"[=%]|\*\(|, *\*[\d.-]+ *,")
_UNITS = re.compile(r"\n(?:UNITS\b.*?(?:SYSTEM *= *(\w+)|LENGTH *= *(\w+))|PARAM[ \t,]+UNITSYS[ \t,]+\w+-(\w+))")
_UNIT_SYSTEMS = {"SI": "m", "CGS": "cm", "MPA": "mm", "BG": "ft"}
_GENERATORS = ("CSUPER", "SEBULK", "INSTNCE", "RELOC", "EGRID", "GRIDG", "CGEN")


def _bulk_data(path: Path, reading: Reading) -> str:
    text = text_of(path, _INCLUDE, reading)
    note_unit(text, reading)
    text = text.upper()
    if stated := _UNITS.search(text):
        reading.units = _UNIT_SYSTEMS.get(stated[1]) or named(stated[2] or stated[3] or "") or reading.units
    limit(sum(text.count(f"\n{start}") for start in ("CTETRA", "CHEXA", "CPENTA", "CPYRA", "CTRIA", "CQUAD")), "cells")
    if part := _PARTS.search(text):
        raise GeometryError(f"it is in parts, with {part[1]}, which is not supported; export it as one flat model")
    text, _, rest = re.split(r"\n[ \t]*BEGIN[ \t]+BULK.*", text, maxsplit=1)[-1].partition("\nENDDATA")
    if any(f"\n{keyword}" in rest for keyword in _CARDS):
        reading.warn("elements after ENDDATA were left out; remove that line if they belong to the model")
    return re.sub(r"\$.*|\n[ \t]*(#|//).*", "", text)


def _cards(text: str) -> dict[str, list[list[str]]]:
    """The data fields of each card, with its continuations, by keyword."""
    cards: dict[str, list[list[str]]] = defaultdict(list)
    fields: list[str] = []
    shaping = False
    for line in filter(None, map(str.rstrip, text.split("\n"))):
        head, *data = line.split(",") if "," in line else [line.expandtabs(8)[:8]]
        count = 4 if "*" in head else 8
        if not data:
            data = [line.expandtabs(8)[at : at + 64 // count] for at in range(8, 72, 64 // count)]
        elif len(data) == count + 1 and not data[-1].strip()[:1].isdigit():
            data.pop()
        if head.strip()[:1].isalpha():
            cards[keyword := head.strip(" *")].append(fields := [])
            shaping = keyword in _CARDS or keyword.startswith(("GRID", "CORD"))
        fields += [word.strip() for word in data] + [""] * (-len(data) % count)
        if line.lstrip()[0] in "=/" or (shaping and _SHORTHAND.search(line)):
            raise GeometryError(
                f"{line.strip()!r} repeats or deletes a card, or names a variable; write the model out in full"
            )
    if found := [keyword for keyword in _GENERATORS if keyword in cards]:
        raise GeometryError(f"it copies, moves or generates parts with {found[0]}; export it as one flat model")
    return cards


def _grids(cards: dict[str, list[list[str]]]) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the grid points, and where they are in the basic system."""
    grids = [[*card, "", ""] for card in cards["GRID"]]
    default = next((card[1] for card in cards["GRDSET"]), "")
    labels = np.array([card[0] for card in grids], dtype=np.int64)
    system = np.array([card[1] or default or "0" for card in grids], dtype=np.int64)
    local = np.array([[real(word) for word in card[2:5]] for card in grids]).reshape(-1, 3)
    first, inverse = np.unique(labels, return_index=True, return_inverse=True)[1:]
    if (moved := (local != local[first[inverse]]).any(axis=1)).any():
        raise GeometryError(f"grid point {labels[moved][0]} is defined in two places; renumber one of the parts")
    definitions = {int(card[0]): (kind, 2, card[1:]) for kind in "RCS" for card in cards[f"CORD2{kind}"]}
    definitions |= {
        int(card[at]): (kind, 1, card[at + 1 : at + 4])
        for kind in "RCS"
        for card in cards[f"CORD1{kind}"]
        for at in (0, 4)
        if "".join(card[at : at + 1])
    }

    def basic(points: np.ndarray, number: int, depth: int = 0) -> np.ndarray:
        if number == 0:
            return points
        if number not in definitions or depth > 50:
            raise GeometryError(f"coordinate system {number} is not defined by a CORD1 or CORD2 card, or is circular")
        kind, form, fields = definitions[number]
        if form == 2:
            given = np.reshape([real(word) for word in [*fields[1:], "", "", ""][:9]], (3, 3))
            a, b, c = basic(given, int(fields[0] or 0), depth + 1)
        else:
            rows = positions(labels, np.array(fields, dtype=np.int64), "a coordinate system refers to grid point")
            a, b, c = (basic(local[[row]], int(system[row]), depth + 1)[0] for row in rows)
        return a + cartesian(points, kind) @ triad(b - a, c - a)[[1, 2, 0]]

    points = np.empty_like(local)
    for number in np.unique(system):
        points[system == number] = basic(local[system == number], number)
    return labels, points


def read_nastran(path: Path, reading: Reading) -> Geometry:
    cards = _cards(_bulk_data(path, reading))
    if others := [keyword for keyword in cards if keyword not in _CARDS and _OTHER_CELLS.fullmatch(keyword)]:
        reading.warn(f"elements of type {some(others)} were left out")
    if any("AX" in keyword or "ADX" in keyword for keyword in cards if keyword in _CARDS):
        reading.warn(AXISYMMETRIC)
    reading.units = next((named(card[4]) for card in cards["DTI"] if card[0] == "UNITS"), reading.units)
    labels, points = _grids(cards)
    if any(card[1] not in ("", "0") for card in cards["GRID"] + cards["GRDSET"]):
        reading.notes.append("grid points in local coordinate systems were carried to the basic system")
    elements, properties = Elements(points), []
    for keyword, (kind, count) in _CARDS.items():
        if rows := cards[keyword]:
            rows = [card[: card.index("CORDM")] if "CORDM" in card else card for card in rows]  # a material's axes
            given = max(len(card) - card.count("") for card in rows) - 2
            by_gmsh = given == _GMSH_NODES.get(keyword)
            if KINDS[kind].dim == 3 and given > count and not by_gmsh:
                raise GeometryError(f"a {keyword} has {given} nodes, and at most {count} are read; mesh at order two")
            table = np.array([[word or "0" for word in [*card, *[""] * count][2 : 2 + count]] for card in rows], int)
            table = table[:, digits("024135")[0]] if keyword == "CTRIAX6" else table
            table = table if table[:, KINDS[kind].corners :].any() else table[:, : KINDS[kind].corners]
            nodes = np.full(table.shape, -1)
            nodes[table != 0] = positions(labels, table[table != 0])
            elements.add(kind, nodes, edges=(GMSH_EDGES if by_gmsh else _EDGES).get(kind, ""))
            properties += [int(card[1]) if card[1].isdigit() else 0 for card in rows]
    if elements.dim == 2:
        used = set(map(str, properties))
        note_thicknesses((card[2] for card in cards["PSHELL"] if card[0] in used), reading)
    if properties:
        elements.name_by(np.array(properties), "property", "property")
    return from_cells(elements, reading)
