"""STEP, through OpenCASCADE's tessellator. The result is in millimetres, whatever the file's own unit."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base import Geometry
from ..errors import GeometryError
from ..naming import NUMBERED
from ..skin import Skin
from ..text import read_text
from ..topology import area_vectors, dots, extent, groups
from ..transforms import mapped
from .meshes import from_faces
from .reading import Reading
from .solids import enclosed_by
from .step_text import Face, StepText
from .tessellation import Instance, Part, tessellate
from .uniting import boundary_name, unite

_SAG = 3e-4
"""Of the size: how far a facet may lie from its face."""
_AIM = 2e-3
"""Of the volume: if more than this lies between the facets and the faces, they are made again, finer."""
_MANY = 100_000


class _Solid(NamedTuple):
    """One solid of a part, as it is before the part is placed. Its bodies' tags index `faces`."""

    name: str
    bodies: list[Skin]
    faces: np.ndarray


def read_step(path: Path, reading: Reading) -> Geometry:
    text, reading.units = StepText(read_text(path)), "mm"
    if text.unit != "millimetre":
        reading.warn(f"the file's unit is the {text.unit}; it was read in millimetres, as every STEP file is")
    if text.hides:
        reading.warn("it marks some things as hidden; every solid was read, hidden or not")
    parts, instances, faceting = _faceted(text)
    if not text.solids:
        placed = [parts[part].points[parts[part].triangles] @ m[:3, :3].T + m[:3, 3] for part, m, _ in instances]
        points = np.concatenate(placed).reshape(-1, 3)
        return from_faces(points, np.arange(len(points)).reshape(-1, 3), reading)._with(doubt=faceting)

    # How the kernel wound and stitched its facets is no fault of the file, but a face that it lost is a hole.
    own = Reading()
    solids = [_solids(part, text, own, reading) for part in parts]
    reading.doubt += own.doubt
    for note in own.warnings if own.doubt else ():
        reading.warn(note)
    faceted = {text.faces[face].solid for part in parts for face in np.unique(part.face) if face > 0}
    if missing := len(set(text.solids) - faceted):
        reading.warn(f"{missing} of its {len(text.solids)} solids could not be faceted, or belong to no part")

    bodies: list[Skin] = []
    labels: list[frozenset[str]] = []
    names: list[list[str]] = []
    for part, matrix, holders in instances:
        for solid in solids[part]:
            for body in solid.bodies:
                numbered = replace(body, inner=body.inner + len(names), tag=body.tag + len(labels))
                bodies.append(mapped(numbered, matrix[:3, :3], matrix[:3, 3]))
            labels += [_label(text.faces.get(face, Face("", 0)).name, reading) for face in solid.faces]
            # A part of one solid is known by its own name, which CAD programs make more telling than the solid's.
            mine = [parts[part].name, solid.name] if len(solids[part]) == 1 else [solid.name, parts[part].name]
            names.append([*mine, *("" if each.isdigit() else each for each in holders)])
    if not bodies:
        raise GeometryError("the CAD kernel could not facet any of its solids; export it again, or as an STL")
    aliases = _names(names)
    geometry = unite(bodies, tuple(labels), list(aliases), reading, cad=True)
    return geometry._with(aliases=aliases, doubt=faceting)


def _faceted(text: StepText) -> tuple[list[Part], list[Instance], float]:
    """The facets, and the relative error of taking them for the faces. The fewer the faces, the finer the facets."""
    angle = float(np.clip(0.025 * len(text.faces) ** 0.5, 0.1, 0.3))
    sag = _SAG * text.size * text.millimetres or _SAG * _shortfall(tessellate(text, 1e9, 0.5)[0])[2]
    parts, instances = tessellate(text, sag, angle)
    share, turn, size = _shortfall(parts)
    if share > _AIM and (finer := min(2 * share / _AIM, _MANY / sum(len(part.face) for part in parts))) > 2:
        parts, instances = tessellate(text, min(sag / finer, _SAG * size), angle / finer**0.5)
        share, turn, size = _shortfall(parts)
    return parts, instances, max(share, turn)


def _shortfall(parts: list[Part]) -> tuple[float, float, float]:
    """The share of the volume that lies between facets and faces; the share that a round bar would lack if it were
    faceted like the curved faces are on average; and the size of the largest part."""
    volume = between = curved = turns = size = 0.0
    for part in (part for part in parts if len(part.face)):
        corners, normals = part.points[part.triangles] - part.points.mean(axis=0), part.normals[part.triangles]
        vectors, steps = area_vectors(corners), np.roll(normals, 1, axis=1) - normals
        areas, squares = np.linalg.norm(vectors, axis=1), dots(steps, steps).max(axis=1)
        volume += abs(dots(vectors, corners[:, 0]).sum()) / 3
        # The middle of an edge lies an eighth of (change of normal · edge) below the face.
        between += areas @ np.abs(dots(steps, np.roll(corners, 1, axis=1) - corners).sum(axis=1)) / 24
        curved, turns = curved + areas @ (squares > 1e-8), turns + areas @ np.minimum(squares, 0.1)
        size = max(size, extent(part.points))
    return min(between / (volume or np.inf), 0.05), turns / (curved or 1) / 6, size


def _solids(part: Part, text: StepText, own: Reading, reading: Reading) -> list[_Solid]:
    faces, first, face = np.unique(part.face, return_index=True, return_inverse=True)
    owner = np.array([text.faces[number].solid if number > 0 else -1 for number in faces], dtype=np.int64)
    if (owner < 0).any():  # A face that took no paint comes among those of its solid.
        order = np.argsort(first)
        painted = np.maximum.accumulate(
            np.where(owner[order] >= 0, np.arange(len(order)), np.argmax(owner[order] >= 0))
        )
        owner[order] = owner[order][painted]
    found = []
    for members in sorted(groups(owner[face]), key=min):
        number, (own_faces, tags) = owner[face[members[0]]], np.unique(part.face[members], return_inverse=True)
        name = text.solids.get(number, "")
        if not number:
            reading.warn("it holds loose surfaces beside its solids; they were left out")
            continue
        try:
            bodies = enclosed_by(part.points, part.triangles[members], own)
        except GeometryError as error:
            raise GeometryError(f"its solid {name or part.name or number!r} could not be faceted: {error}") from None
        found.append(_Solid(name, [replace(body, tag=tags[body.tag]) for body in bodies], own_faces))
    return found


def _label(name: str, reading: Reading) -> frozenset[str]:
    return frozenset([boundary_name(name, reading)] if name and not NUMBERED.fullmatch(name) else [])


def _names(given: list[list[str]]) -> dict[str, list[str]]:
    """For each solid a name that is its alone, and its further ones. It is given its own two, then its holders'."""
    uses = Counter(name for names in given for name in set(names))
    found: dict[str, list[str]] = {}
    counts: Counter[str] = Counter()
    for number, names in enumerate(given, 1):
        plain = f"solid{number}"
        name = next((name for name in names[:2] if name), plain)
        if uses[name] > 1:
            counts[name] += 1
            placed = names[2] if names[2].startswith(f"{name}:") and uses[names[2]] == 1 else f"{name}:{counts[name]}"
            name = placed if placed == names[2] or placed not in uses else plain
        others = sorted(
            dict.fromkeys([plain, *filter(None, names), "body"]),
            key=lambda each: uses[each] if each != "body" else np.inf,
        )
        found["body" if len(given) == 1 else name if name not in found else plain] = others
    return found
