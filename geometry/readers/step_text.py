"""What the text of a STEP file says besides its shapes, and the copy of it that the CAD kernel is given.

The kernel returns facets and placements in single precision, with colours but without the names of solids and faces.
So in the copy each face is painted with its own number, and a part that lies far from the origin is brought near it.
"""

import re
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .step_entities import Entities, renumbered
from .step_products import SOLIDS

_LEVELS = 100
"""Of each primary colour."""
FAR = 8
"""In sizes of the part: further from the origin than this, single precision would blur it."""
_FACES = "ADVANCED_FACE|FACE_SURFACE|FACE|(COMPLEX_)?TRIANGULATED_FACE"
_SHAPES = r"\w*SHAPE_REPRESENTATION"
_TRIPLE = re.compile(r"'[^']*'|\(([^(),']+),([^(),']+),([^(),']+)\)")
_PAINT = """
#{0}=COLOUR_RGB('',{red:.6f},{green:.6f},{blue:.6f});#{1}=FILL_AREA_STYLE_COLOUR('',#{0});
#{2}=FILL_AREA_STYLE('',(#{1}));#{3}=SURFACE_STYLE_FILL_AREA(#{2});#{4}=SURFACE_SIDE_STYLE('',(#{3}));
#{5}=SURFACE_STYLE_USAGE(.BOTH.,#{4});#{6}=PRESENTATION_STYLE_ASSIGNMENT((#{5}));#{7}=STYLED_ITEM('',(#{6}),#{face});"""


class Face(NamedTuple):
    """`solid` is the number of the entity that it bounds, or 0."""

    name: str
    solid: int


class StepText:
    """`faces` and the names of `solids` are keyed by their entities' numbers. Lengths are in the file's own unit, which
    is `millimetres` long."""

    def __init__(self, entities: Entities):
        self._entities, refer = entities, entities.references
        self.hides = bool(entities.of("INVISIBILITY"))
        self.solids = {number: entities.name(number) for number in entities.of(SOLIDS)}
        shells, owners = set(entities.of("(ORIENTED_)?CLOSED_SHELL")), dict[int, int]()
        for number in self.solids:
            # A tessellated solid also refers to the exact one that it stands for, if there is one.
            parts = [part for part in refer(number) if part not in self.solids and part not in owners]
            if entities[number].startswith("TESSELLATED"):
                parts = [part for part in parts if "TRIANGULATED" in entities[part][:30]]
            while parts:
                owners |= dict.fromkeys(parts, number)
                parts = [inner for part in parts if part in shells for inner in refer(part) if inner not in owners]
        self.faces = {number: Face(entities.name(number), owners.get(number, 0)) for number in entities.of(_FACES)}

        self.tessellated = set(entities.of("TESSELLATED_SOLID|TESSELLATED_SHELL"))
        self.copies = {twin for twin in self.tessellated if not (shells | self.solids.keys()).isdisjoint(refer(twin))}
        """The tessellated solids that say which exact one they stand for. The kernel is not shown them."""

        units = {shape: length for shape in entities.of(_SHAPES) if (length := entities.millimetres(shape))}
        of_solids = Counter(units[shape] for shape in units if not self.solids.keys().isdisjoint(refer(shape)))
        self.millimetres = ((of_solids or Counter(units.values())).most_common(1) or [(1.0, 0)])[0][0]
        self._units = {self.millimetres, *units.values()}

        ends = [point for vertex in entities.of("VERTEX_POINT") for point in refer(vertex)[:1] if point in entities]
        corners = np.array([row for row in map(entities.coordinates, set(ends)) if len(row) == 3] or [[0.0] * 3])
        self.size = max(float(np.linalg.norm(np.ptp(corners, axis=0))), 2 * self._widest_circle())
        """That of the faces' corners and whole circles before they are placed. A ball has neither."""
        self.origin = np.zeros(3)
        one_unit = len(self._units) == 1 or (len(of_solids) == 1 and not entities.of("ITEM_DEFINED_TRANSFORMATION"))
        if self.size and np.abs(corners).max() > FAR * self.size and one_unit:
            self.origin = np.round(np.median(corners, axis=0), -int(np.floor(np.log10(self.size))))

    def is_solid(self, number: int) -> bool:
        """Whether an entity claims to be closed, as a tessellated shell need not be."""
        return number in self.solids and not self._entities[number].startswith("TESSELLATED_SHELL")

    def _widest_circle(self) -> float:
        entities, radii = self._entities, [0.0]
        for edge in map(entities.references, entities.of("EDGE_CURVE")):
            if len(edge) == 3 and edge[0] == edge[1]:
                wrapped = entities[edge[2]].startswith(("SURFACE_CURVE", "SEAM_CURVE"))
                curve = entities[entities.references(edge[2])[0] if wrapped else edge[2]]
                if curve.startswith("CIRCLE"):
                    radii.append(float(curve.rpartition(",")[2].partition(")")[0]))
        return max(radii)

    @cached_property
    def _holders(self) -> list[int]:
        """The entities that use frames to place shapes."""
        return self._entities.of(f"{_SHAPES}|ITEM_DEFINED_TRANSFORMATION|MAPPED_ITEM|REPRESENTATION_MAP")

    @cached_property
    def _frames(self) -> dict[int, np.ndarray]:
        """Each frame as the copy has it. The motion x -> Rx + t becomes x -> Rx + t + (R - I) origin."""
        entities = self._entities
        used = {number for holder in self._holders for number in entities.references(holder)}
        frames = {n: entities.frame(n) for n in sorted(used) if entities[n].startswith("AXIS2_PLACEMENT_3D")}
        for frame in frames.values():
            frame[:3, 3] += (frame[:3, :3] - np.eye(3)) @ self.origin
        return frames

    @cached_property
    def motions(self) -> np.ndarray:
        """The 4 × 4 matrices, in millimetres, by which the copy may place one shape in another."""
        frames, entities = self._frames, self._entities
        pairs = [entities.references(number) for number in entities.of("ITEM_DEFINED_TRANSFORMATION")]
        found = [frames[b] @ np.linalg.pinv(frames[a]) for a, b in (p for p in pairs if len(frames.keys() & p) == 2)]
        motions = np.array([np.eye(4), *found, *frames.values()])
        scales = np.ones((len(self._units), 1, 4, 4))
        scales[:, 0, :3, 3] = np.array(sorted(self._units))[:, None]
        return (motions * scales).reshape(-1, 4, 4)

    def painted(self) -> bytes:
        """The copy, which has `origin` at zero. The kernel is to follow none of its references to other files."""
        entities = self._entities
        copy = dict(entities) | (self._shifted() if self.origin.any() else {})
        for number in entities.of(r"\w*STYLED_ITEM|INVISIBILITY|DOCUMENT_FILE|APPLIED_(DOCUMENT|EXTERNAL)_\w*"):
            copy[number] = "NO_" + copy[number]
        for number in self.copies:
            copy[number] = "NO_" + copy[number]
        for number in entities.of(""):
            copy[number] = re.sub(r"\b(\w*STYLED_ITEM|INVISIBILITY)(?=\s*\()", r"NO_\1", copy[number])
        start, lines = max(copy, default=0) + 1, [f"#{number}={body}" for number, body in copy.items()]
        shades = (np.transpose(np.unravel_index(np.arange(len(self.faces)), (_LEVELS,) * 3)) + 0.5) / _LEVELS
        for index, (face, (red, green, blue)) in enumerate(zip(self.faces, shades.tolist(), strict=True)):
            numbers = range(start + 8 * index, start + 8 * index + 8)
            lines.append(_PAINT.format(*numbers, red=red, green=green, blue=blue, face=face))
        return (entities.header + "".join(lines) + "\nENDSEC;\nEND-ISO-10303-21;\n").encode()

    def _shifted(self) -> dict[int, str]:
        """The entities that change or are new once `origin` is at zero. Frames are made anew, since a surface may
        share theirs."""
        entities, origin = self._entities, self.origin.tolist()

        def moved(triple: re.Match) -> str:
            return _triple([float(triple[i + 1]) - origin[i] for i in range(3)]) if triple[1] else triple[0]

        changed = {n: _TRIPLE.sub(moved, entities[n]) for n in entities.of("CARTESIAN_POINT|COORDINATES_LIST")}
        new = {old: entities.last + 1 + 4 * index for index, old in enumerate(self._frames)}
        for old, frame in self._frames.items():
            x, _, z, location = map(_triple, frame[:3].T.tolist())
            n = new[old]
            changed[n] = f"AXIS2_PLACEMENT_3D('',#{n + 1},#{n + 2},#{n + 3});\n"
            changed[n + 1] = f"CARTESIAN_POINT('',{location});\n"
            changed[n + 2], changed[n + 3] = (f"DIRECTION('',{way});\n" for way in (z, x))
        return changed | {holder: renumbered(entities[holder], new) for holder in self._holders}

    def face_of(self, colours: np.ndarray) -> np.ndarray:
        """The entity that was painted in each colour, as glTF gives it back: in linear light. 0 where it is NaN."""
        shades = np.nan_to_num(colours)
        shades = np.where(shades > 0.0031308, 1.055 * shades ** (1 / 2.4) - 0.055, 12.92 * shades)
        index = np.ravel_multi_index((shades * _LEVELS).astype(int).T, (_LEVELS,) * 3, mode="clip")
        numbers = np.array([*self.faces, 0])
        return np.where(np.isnan(colours[:, 0]), 0, numbers[np.minimum(index, len(self.faces))])


def _triple(values: list[float]) -> str:
    return "({:.16E},{:.16E},{:.16E})".format(*values)
