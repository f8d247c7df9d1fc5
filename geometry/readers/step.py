"""STEP, through OpenCASCADE's tessellator. The result is in millimetres, whatever the file's own unit."""

from collections import Counter
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base import Geometry
from ..errors import GeometryError, some
from ..naming import NUMBERED, smooth_faces
from ..skin import Skin, cones, joined
from ..topology import area_vectors, dots, extent, groups
from ..transforms import mapped
from .choosing import chosen
from .meshes import from_faces
from .reading import Reading
from .solids import enclosed_by
from .step_notes import absent_parts, note_omissions, note_unit
from .step_products import gathered
from .step_text import Face, StepText
from .tessellation import Instance, Kernel, Part, tessellate
from .uniting import boundary_name, unite

_SAG = 3e-4
"""Of the size: how far a facet may lie from its face."""
_AIM = 2e-3
"""Of the volume: if more than this lies between the facets and the faces, they are made again, finer."""
_MANY = 100_000
_ALIKE = 0.05
"""The most by which coarse facets may differ from the exact solid, in box and in volume."""
_MOST_LOST = 0.02
"""Of the volume: the most that solids which cannot be closed may have, for the rest to be read without them."""


class _Solid(NamedTuple):
    """One solid of a part, as it is before the part is placed. Its bodies' tags index `faces`, and `repairs` are those
    that closed them. If nothing did, it has a `fault` instead, and the volume in doubt is that of its box.

    It is `late` if it comes from another file or has no normals. Such solids, and their faces, are numbered last."""

    name: str
    bodies: list[Skin]
    faces: np.ndarray
    repairs: Reading
    late: bool
    exact: bool
    fault: str = ""


def read_step(path: Path, reading: Reading) -> Geometry:
    with Kernel() as kernel:
        entities, own_entities, _, unfetched = gathered(path)
        text = StepText(entities)
        if unfetched and not text.faces:
            raise GeometryError("; ".join(absent_parts(entities, unfetched, set(), set())[:3]))
        parts, instances, faceting = _faceted(kernel, text)
    note_unit(text.millimetres, reading)
    note_omissions(entities, text, parts, unfetched, reading)
    # Without exact solids, and unless they are tessellated ones without normals, there are only surfaces to close.
    if not text.solids or (text.tessellated == text.solids.keys() and any(part.normals.any() for part in parts)):
        placed = [parts[part].points[parts[part].triangles] @ m[:3, :3].T + m[:3, 3] for part, m, _ in instances]
        points = np.concatenate(placed).reshape(-1, 3)
        return from_faces(points, np.arange(len(points)).reshape(-1, 3), reading)._with(doubt=faceting)

    solids = [_solids(part, text, own_entities) for part in parts]
    found = _without_copies([(solid, instance) for instance in instances for solid in solids[instance.part]])
    if not found:
        raise GeometryError("the CAD kernel could not facet any of its solids; export it again, or as an STL")
    found.sort(key=lambda pair: pair[0].late)
    given, counts = [], Counter(id(instance) for _, instance in found)
    for solid, instance in found:
        part, holders = parts[instance.part], instance.path
        # A part of one solid is known by its own name, which CAD programs make more telling than the solid's.
        mine = [part.name, solid.name] if counts[id(instance)] == 1 else [solid.name, part.name]
        given.append([*mine, *("" if each.isdigit() else each for each in holders)])
    names, kept = chosen([[name, *others] for name, others in _names(given).items()], reading)
    found, names = list(compress(found, kept)), list(compress(names, kept))

    bodies: list[Skin] = []
    labels: list[frozenset[str]] = []
    for number, (solid, (_, matrix, _)) in enumerate(found):
        for body in solid.bodies:
            numbered = replace(body, inner=body.inner + number, tag=body.tag + len(labels))
            bodies.append(mapped(numbered, matrix[:3, :3], matrix[:3, 3]))
        labels += [_label(text.faces.get(face, Face("", 0)).name, reading) for face in solid.faces]
    _note_repairs({own[0]: solid for own, (solid, _) in zip(names, found, strict=True)}, bodies, reading)
    late = {number for number, (solid, _) in enumerate(found) if solid.late}
    geometry = unite(bodies, tuple(labels), [own[0] for own in names], reading, cad=True, late=late)
    return geometry._with(aliases={name: others for name, *others in names}, doubt=faceting)


def _without_copies(found: list[tuple[_Solid, Instance]]) -> list[tuple[_Solid, Instance]]:
    """A file may give a solid both exactly and as facets. The two then have much the same box and volume."""
    if all(solid.exact for solid, _ in found):
        return found
    boxes, volumes = np.full((len(found), 2, 3), np.nan), np.zeros(len(found))
    for k, (solid, (_, matrix, _)) in enumerate(found):
        if solid.bodies:
            skin = mapped(joined(solid.bodies), matrix[:3, :3], matrix[:3, 3])
            boxes[k], volumes[k] = [skin.vertices.min(axis=0), skin.vertices.max(axis=0)], cones(skin).sum()
    exact = np.array([solid.exact for solid, _ in found])

    def is_copy(k: int) -> bool:
        same_box = (np.abs(boxes - boxes[k]) <= _ALIKE * np.ptp(boxes[k], axis=0)).all(axis=(1, 2))
        return bool((exact & same_box & (np.abs(volumes - volumes[k]) <= _ALIKE * volumes[k])).any())

    return [pair for k, pair in enumerate(found) if exact[k] or not is_copy(k)]


def _note_repairs(solids: dict[str, _Solid], bodies: list[Skin], reading: Reading) -> None:
    """How the kernel wound and stitched its facets is no fault of the file, but a face that it lost is a hole."""
    reading.doubt += sum(solid.repairs.doubt for solid in solids.values())
    if faults := {name: solid for name, solid in solids.items() if solid.fault}:
        said = f"{some(map(repr, faults))} could not be faceted: {next(iter(faults.values())).fault}"
        if sum(solid.repairs.doubt for solid in faults.values()) >= _MOST_LOST * sum(cones(b).sum() for b in bodies):
            raise GeometryError(f"its solid {said}" + ". Or name it in `without`, to read the rest" * bool(bodies))
        reading.warn(f"{len(faults)} of its solids were left out, since {said}")
    repaired: dict[str, list[str]] = {}
    for name, solid in solids.items():
        for note in solid.repairs.warnings if solid.repairs.doubt else ():
            repaired.setdefault(note, []).append(repr(name))
    for note, names in repaired.items():
        reading.warn(f"in {some(names)}, {note}" if len(solids) > 1 else note)


def _faceted(kernel: Kernel, text: StepText) -> tuple[list[Part], list[Instance], float]:
    """The facets, and the relative error of taking them for the faces. The fewer the faces, the finer the facets."""
    angle = float(np.clip(0.025 * len(text.faces) ** 0.5, 0.1, 0.3))
    sag = _SAG * text.size * text.millimetres or _SAG * _shortfall(tessellate(kernel, text, 1e9, 0.5)[0])[2]
    parts, instances = tessellate(kernel, text, sag, angle)
    share, turn, size = _shortfall(parts)
    if share > _AIM and (finer := min(2 * share / _AIM, _MANY / sum(len(part.face) for part in parts))) > 2:
        parts, instances = tessellate(kernel, text, min(sag / finer, _SAG * size), angle / finer**0.5)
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


def _solids(part: Part, text: StepText, own_entities: int) -> list[_Solid]:
    if not len(part.face):
        return []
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
        if not number:
            continue
        name, triangles, repairs = text.solids.get(number, ""), part.triangles[members], Reading()
        bare, exact = not part.normals[triangles].any(), number > 0 and number not in text.tessellated
        late = bare or number > own_entities
        try:
            bodies = [replace(body, tag=tags[body.tag]) for body in enclosed_by(part.points, triangles, repairs)]
        except GeometryError as error:
            box = float(np.ptp(part.points[triangles.ravel()], axis=0).prod())
            found.append(
                _Solid(name, [], own_faces, Reading(doubt=box * text.is_solid(number)), late, exact, str(error))
            )
            continue
        if bare and len(own_faces) == 1 == len(bodies):  # One mesh for the whole solid has the faces that an STL would.
            bodies = [replace(bodies[0], tag=smooth_faces(bodies[0]))]
            own_faces = np.repeat(own_faces, bodies[0].tag.max() + 1)
        found.append(_Solid(name, bodies, own_faces, repairs, late, exact))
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
