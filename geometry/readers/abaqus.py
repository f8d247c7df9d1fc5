"""Abaqus and CalculiX input: parts and their instances, sets, surfaces and sections.

meshio is not used: it merges instances, and drops surfaces.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path

import numpy as np

from ..base import Geometry
from ..errors import GeometryError, some
from ..transforms import rotation
from .decks import AXISYMMETRIC, cartesian, note_thicknesses, note_unit, real, text_of, triad
from .elements import KINDS, Elements, digits, positions
from .reading import Reading, limit
from .tangles import from_cells

_INCLUDE = re.compile(r'(?i)\n[ \t]*\*[ \t]*include\s*,\s*input\s*=[ \t]*("[^"\n]*"|[^,\n]+).*')
_COMMENT = re.compile(r"\n[ \t]*\*\*.*")
# A keyword line, which goes on in the next if it ends in a comma and that has options.
_KEYWORD = re.compile(r"\n[ \t]*\*((?:.*,[ \t]*\n(?=[^*\n]*=))*.*)")
_SHAPING = {"NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "SYSTEM", "INSTANCE"}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION"}
_IGNORED = {"IMPERFECTION": "moves nodes", "MODELCHANGE": "removes or adds elements"}
_IGNORED |= {"CYCLICSYMMETRYMODEL": "repeats a sector", "NODALTHICKNESS": "varies the thickness"}
_SECTIONS = {"SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION"}
_COMBINATIONS: dict[str, Callable] = {"UNION": np.union1d, "INTERSECTION": np.intersect1d, "DIFFERENCE": np.setdiff1d}
_FAMILIES = {
    r"(?:DCC|[DAQE]?C|EMC|COH|F)3D(\d+)|(?:SC|CSS)(\d)": {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid"}
    | {6: "wedge", 15: "wedge", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"},
    r"(?:CPS|CPEG?|CG?AX|D?[DA]?CC?(?:2D|AX)|COH(?:2D|AX)|M3D|STRI|D?S)(\d)": {3: "triangle", 6: "triangle"}
    | {4: "quad", 8: "quad", 9: "quad"},
    r"(?:T[23]D|DC1D)(\d)": {2: "line", 3: "line"},
}
_FACES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "wedge": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
Card = tuple[str, dict[str, str], list[list[str]]]  # keyword, options, rows of data


def _blocks(path: Path, reading: Reading) -> Iterator[tuple[str, dict[str, str], str]]:
    """Each keyword with its options and the text of its data."""
    text = text_of(path, _INCLUDE, reading)
    note_unit(text, reading)
    _, *pieces = _KEYWORD.split(_COMMENT.sub("", text))
    for line, data in zip(pieces[::2], pieces[1::2], strict=True):
        name, *words = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
        keyword, pairs = "".join(name.upper().split()), (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        if keyword in _GENERATORS:
            raise GeometryError(
                f"it generates its mesh with *{name.upper()}, which is not supported; write the mesh out"
            )
        if keyword in _IGNORED:
            reading.warn(f"its *{name.upper()}, which {_IGNORED[keyword]}, was ignored")
        if keyword in _SHAPING and "INPUT" in options:
            data += _COMMENT.sub("", text_of(path.parent / options["INPUT"].replace("\\", "/"), _INCLUDE, reading))
        if keyword in _SHAPING and (used := re.search(r"<.+?>", line + data)):
            raise GeometryError(f"its *{keyword} uses {used[0]}, and *PARAMETER is not supported; write the value out")
        yield keyword, options, data


def _cards(path: Path, reading: Reading) -> list[Card]:
    """The cards, which are split into words only once their elements are known to be within the limit."""
    blocks = list(_blocks(path, reading))
    copies = Counter(options.get("PART", "").upper() for keyword, options, _ in blocks if keyword == "INSTANCE")
    count, times = 0, 1
    for keyword, options, data in blocks:
        if keyword in ("PART", "ENDPART"):
            times = max(copies[options.get("NAME", "").upper()], 1)
        elif keyword == "ELEMENT" and (known := _element_type(options.get("TYPE", ""))):
            count += times * (data.count(",") // (known[1] + (",\n" in data)))
    limit(count, "cells")
    read = _SHAPING | _SECTIONS
    return [
        (keyword, options, [_words(row) for row in data.split("\n") if row.strip()] if keyword in read else [])
        for keyword, options, data in blocks
    ]


def _words(row: str) -> list[str]:
    return [word.strip().strip('"') for word in row.rstrip(", \t").split(",")]


def _reals(words: list[str], count: int) -> list[float]:
    return [real(word) for word in words[:count]] + [0.0] * (count - len(words))


def _element_type(name: str) -> tuple[str, int] | None:
    for pattern, kinds in _FAMILIES.items():
        if (match := re.match(pattern, name.upper())) and (count := int(match[match.lastindex or 1])) in kinds:
            return kinds[count], count
    return None


@dataclass
class _Scope:
    """An instance, or the model outside every instance. Sets hold positions in the whole model, by upper-case name."""

    name: str
    cards: list[Card]
    placement: list[list[str]] = field(default_factory=list)
    labels: dict[str, np.ndarray] = field(default_factory=dict)  # the file's numbers, under NSET and ELSET
    indices: dict[str, np.ndarray] = field(default_factory=dict)
    sets: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)

    def nodes(self, start: int) -> np.ndarray:
        labels, points, origin, axes = [], [np.empty((0, 3))], np.zeros(3), np.eye(3)
        for keyword, options, rows in self.cards:
            if keyword == "SYSTEM":
                words = [word for row in rows for word in row]
                origin, a, b = np.reshape(_reals(words, 9), (3, 3))
                # With two points, z stays as it is, and x is their line as seen from above.
                first = (a - origin) * [1, 1, len(words) > 6]
                towards = b - origin if len(words) > 6 else np.cross([0, 0, 1], first)
                axes = triad(first, towards) if len(words) > 3 else np.eye(3)
            elif keyword == "NODE" and rows:
                local, system = np.array([_reals(row[1:], 3) for row in rows]), options.get("SYSTEM", "R").upper()
                if system == "S":
                    local = np.column_stack([local[:, 0], 90 - local[:, 2], local[:, 1]])
                labels += [int(row[0]) for row in rows]
                points.append(origin + cartesian(local, system) @ axes)
        self.labels["NSET"], self.indices["NSET"] = np.array(labels, dtype=np.int64), start + np.arange(len(labels))
        placed = np.concatenate(points) + (_reals(self.placement[0], 3) if self.placement else 0)
        if len(self.placement) > 1:
            *ends, degrees = _reals(self.placement[1], 7)
            a, b = np.reshape(ends, (2, 3))
            placed = a + (placed - a) @ rotation(degrees, b - a).T
        return placed

    def look_up(self, kind: str, labels: np.ndarray | list[int]) -> np.ndarray:
        """Numbers that are not defined are passed over, as Abaqus does in a set."""
        labels = np.asarray(labels, dtype=np.int64)
        return self.indices[kind][positions(self.labels[kind], labels[np.isin(labels, self.labels[kind])])]


def _scopes(cards: list[Card]) -> list[_Scope]:
    """The instances, then the rest of the model. Without an assembly, every part counts once."""
    parts: dict[str, _Scope] = {}
    instances, current = [], (model := _Scope("", []))
    for card in cards:
        keyword, options, rows = card
        if keyword == "PART":
            current = parts[options["NAME"].upper()] = _Scope(options["NAME"], [])
        elif keyword == "INSTANCE":
            if options.get("PART", "").upper() not in parts:
                raise GeometryError(f"the instance {options.get('NAME')!r} is of a part that the file does not define")
            instances.append(current := _Scope(options["NAME"], list(parts[options["PART"].upper()].cards), rows))
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            current = model
        else:
            current.cards.append(card)
    return [*(instances or parts.values()), model]


class _Model:
    def __init__(self, scopes: list[_Scope], reading: Reading) -> None:
        points = [np.empty((0, 3))]
        for scope in scopes:
            points.append(scope.nodes(sum(map(len, points))))
        self.elements, self._scopes = Elements(np.concatenate(points)), {scope.name.upper(): scope for scope in scopes}
        self._blocks: list[tuple[str, np.ndarray, np.ndarray]] = []
        self._reading = reading
        # By scope and upper-case name: whether a surface is of nodes, and its nodes or its sides' numbers.
        self._surfaces: dict[tuple[str, str], tuple[bool, np.ndarray]] = {}
        skipped = {name for scope in scopes for name in self._add_elements(scope)}
        if skipped:
            reading.warn(f"elements of type {some(sorted(skipped))} were left out")
        top = [numbers for kind, _, numbers in self._blocks if KINDS[kind].dim == self.elements.dim]
        self._cells = np.concatenate([np.empty(0, dtype=np.int64), *top])
        self._element_sets: dict[str, np.ndarray] = {}
        self._sections: dict[str, list[np.ndarray]] = {}
        self._thicknesses: list[str] = []
        for scope in scopes:
            self._add_sets(scope, f"{scope.name}." if scope.name and len(scopes) > 2 else "")
        if self.elements.dim == 2:
            note_thicknesses(self._thicknesses, reading)
        for name, numbers in self._element_sets.items():
            if not name.startswith("_") and not np.isin(numbers, self._cells).any():
                self.elements.name(name, numbers)
        whole = {scope.name: scope.indices["ELSET"] for scope in scopes[:-1]} if len(scopes) > 2 else {}
        materials = {name: np.concatenate(rows) for name, rows in self._sections.items()} or self._tiling() or whole
        for name, numbers in materials.items():
            self.elements.name(name, np.intersect1d(numbers, self._cells))

    def _add_elements(self, scope: _Scope) -> Iterator[str]:
        """Yields the types that it does not know."""
        labels, numbers = [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)]
        for _, options, rows in (card for card in scope.cards if card[0] == "ELEMENT" and card[2]):
            if (known := _element_type(options["TYPE"])) is None:
                yield options["TYPE"]
                continue
            if "AX" in options["TYPE"].upper():
                self._reading.warn(AXISYMMETRIC)
            kind, count = known
            table = np.array([word or 0 for row in rows for word in row], dtype=np.int64)
            if len(table) % (count + 1):
                raise GeometryError(f"an element of type {options['TYPE']} does not have {count} nodes")
            table = table.reshape(-1, count + 1)
            nodes, given = np.full((len(table), count), -1), table[:, 1:] != 0
            nodes[given] = scope.indices["NSET"][positions(scope.labels["NSET"], table[:, 1:][given])]
            nodes = nodes[:, [0, 2, 1]] if known == ("line", 3) else nodes
            labels.append(table[:, 0])
            numbers.append(self.elements.add(kind, nodes))
            self._blocks.append((kind, nodes, numbers[-1]))
        scope.labels["ELSET"], scope.indices["ELSET"] = np.concatenate(labels), np.concatenate(numbers)

    def _members(self, scope: _Scope, kind: str, words: list[str]) -> np.ndarray:
        """The nodes or elements that numbers and set names stand for; either may follow an instance's name."""
        found = [scope.look_up(kind, [int(word) for word in words if word.isdigit()])]
        for word in (word.upper() for word in words if word and not word.isdigit()):
            owner, _, rest = word.partition(".")
            if (kind, word) in scope.sets:
                found.append(scope.sets[kind, word])
            elif rest and owner.strip('"') in self._scopes:
                found.append(self._members(self._scopes[owner.strip('"')], kind, [rest.strip('"')]))
            elif not scope.name and (
                within := [s.sets[kind, word] for s in self._scopes.values() if (kind, word) in s.sets]
            ):
                found += within
            else:
                self._reading.warn(f"it refers to the set {word!r}, which it does not define, so names may lack a part")
        return np.concatenate(found)

    def _add_sets(self, scope: _Scope, prefix: str) -> None:
        spelling: dict[str, str] = {}
        for keyword, options, rows in scope.cards:
            kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(keyword, keyword)
            if kind in ("NSET", "ELSET") and options.get(kind):
                source = self._scopes.get(options.get("INSTANCE", scope.name).upper(), scope)
                words = [word for row in rows for word in row]
                if keyword != kind:
                    known = _element_type(options.get("TYPE", ""))
                    words = words[:: known[1] + 1] if known else [row[0] for row in rows]
                if "GENERATE" in options:
                    labels = source.labels[kind]
                    spans = ((int(row[0]), int(row[1]), int(row[2]) if row[2:] else 1) for row in rows)
                    hits = [(labels >= a) & (labels <= b) & ((labels - a) % max(step, 1) == 0) for a, b, step in spans]
                    members = source.indices[kind][np.any(hits, axis=0)] if hits else labels[:0]
                elif keyword == "NSET" and "ELSET" in options:
                    cells = self._members(source, "ELSET", [options["ELSET"], *words])
                    nodes = [block[np.isin(numbers, cells)].ravel() for _, block, numbers in self._blocks]
                    members = np.setdiff1d(np.concatenate([[-1], *nodes]), [-1])
                else:
                    members = self._members(source, kind, words)
                key = kind, options[kind].upper()
                scope.sets[key] = members = np.union1d(scope.sets.get(key, members), members)
                name = spelling.setdefault(key[1], options[kind])
                if not name.startswith("_") and not (keyword == "NODE" and len(members) == len(self.elements.points)):
                    (self.elements.node_sets if kind == "NSET" else self._element_sets)[prefix + name] = members
        for keyword, options, rows in scope.cards:
            if keyword == "SURFACE" and "NAME" in options:
                self._add_surface(scope, prefix + options["NAME"], options, rows)
            elif keyword.endswith("SECTION") and "ELSET" in options:
                members = np.intersect1d(self._members(scope, "ELSET", [options["ELSET"]]), self._cells)
                name = prefix + spelling.get(options["ELSET"].upper(), options["ELSET"])
                if len(members):
                    name = options.get("MATERIAL", name) if options["ELSET"].startswith("_") else name
                    self._sections.setdefault(name, []).append(members)
                    self._thicknesses.append((rows[0][0] if rows else "") or "1")

    def _add_surface(self, scope: _Scope, name: str, options: dict[str, str], rows: list[list[str]]) -> None:
        kind, key = options.get("TYPE", "ELEMENT").upper(), (scope.name.upper(), options["NAME"].upper())
        if "COMBINE" in options:
            words = [word.upper().replace('"', "") for row in rows for word in row if word]
            parts = [self._surfaces.get((key[0], w), self._surfaces.get(w.partition(".")[::2])) for w in words]
            found = [part for part in parts if part is not None]
            if len(found) < len(parts) or len({of_nodes for of_nodes, _ in found}) != 1:
                self._reading.warn(f"the surface {name!r} combines unknown or unlike surfaces, and was left out")
                return
            combine = _COMBINATIONS[options["COMBINE"].upper() or "UNION"]
            of_nodes, members = found[0][0], reduce(combine, [members for _, members in found])
        elif "CROP" in options or kind not in ("NODE", "ELEMENT"):
            self._reading.warn(f"the surface {name!r} is cropped, cut or analytical, and was left out")
            return
        else:
            of_nodes = kind == "NODE"
            members = self._members(scope, "NSET", [row[0] for row in rows]) if of_nodes else self._sides(scope, rows)
            members = np.union1d(self._surfaces.get(key, (of_nodes, members))[1], members)
        self._surfaces[key] = of_nodes, members
        if of_nodes:
            self.elements.node_sets[name] = members
            return
        cell, side = np.divmod(members, 8)
        for shape, nodes, numbers in self._blocks:
            if (whole := np.intersect1d(numbers, cell[side == 0])).size and KINDS[shape].dim < self.elements.dim:
                self.elements.name(name, whole)
            for index, corners in enumerate(digits(_FACES.get(shape, "")), 1):
                sides = nodes[np.isin(numbers, cell[side == index])][:, corners]
                self.elements.name(name, self.elements.add(("line", "triangle", "quad")[len(corners) - 2], sides))

    def _sides(self, scope: _Scope, rows: list[list[str]]) -> np.ndarray:
        """A surface's sides, each as 8 times its element's position plus its own number, or 0 for a shell itself."""
        by_face: dict[str, list[str]] = {}
        for row in rows:
            by_face.setdefault("".join(row[1:2]).upper(), []).append(row[0])
        found = [np.empty(0, dtype=np.int64)]
        for face, words in by_face.items():
            sides = [int(face[1])] if re.fullmatch("[SE][1-6]", face) else [0] if face in ("SPOS", "SNEG") else []
            sides = [*range(1, 7)] if face in ("", "EDGE") else sides
            found += [8 * self._members(scope, "ELSET", words) + side for side in sides]
        return np.concatenate(found)

    def _tiling(self) -> dict[str, np.ndarray]:
        """Without sections, element sets are materials only if, largest and then latest first, they tile the mesh."""
        sets = {name: np.intersect1d(numbers, self._cells) for name, numbers in self._element_sets.items()}
        chosen, left = {}, self._cells
        for name, cells in sorted(sets.items(), key=lambda item: len(item[1]))[::-1]:
            if 0 < len(cells) < len(self._cells) and np.isin(cells, left).all():
                chosen[name], left = cells, np.setdiff1d(left, cells)
        whole = [(name, cells) for name, cells in sets.items() if len(cells) == len(self._cells) > 0]
        return dict(whole[-1:]) if len(left) else {name: chosen[name] for name in sets if name in chosen}


def read_abaqus(path: Path, reading: Reading) -> Geometry:
    return from_cells(_Model(_scopes(_cards(path, reading)), reading).elements, reading)
