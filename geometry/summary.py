"""A geometry in plain numbers, as `fieldgp inspect` shows it."""

from typing import Any

import numpy as np

from .base import Geometry
from .naming import NUMBERED
from .skin import interfaces
from .topology import unit


def describe(geometry: Geometry) -> dict[str, Any]:
    """Measures, names and notes, ready for JSON.

    `faces` maps each smooth face (on an exact shape, each named boundary) to its `area`, its `centre` of area, a
    `point` that lies on it, and its `normal`, which is None unless it is flat. `aliases` has the further names of
    materials, `contacts` the `area` of each interface `between` two, and `loose` those that touch no other.
    `inner_faces` has the pairs of materials that each of those lies between.
    """
    keys = ("dim", "measure", "boundary_measure", "boundaries", "materials", "units", "bodies")
    found = {key: getattr(geometry, key) for key in keys}
    contacts = _contacts(geometry) if len(geometry.materials) > 1 else []
    touching = {name for contact in contacts for name in contact["between"]}
    return found | {
        "bounds": geometry.bounds.tolist(),
        "notes": list(geometry.notes),
        "faces": _faces(geometry),
        "aliases": {name: others for name, *others in geometry.materials.names if others},
        "contacts": contacts,
        "inner_faces": geometry.sides.inner,
        "loose": [name for name in geometry.materials if name not in touching and len(geometry.materials) > 1],
    }


def _contacts(geometry: Geometry) -> list[dict[str, Any]]:
    names, (pairs, contact) = list(geometry.materials), interfaces(geometry.skin)
    areas = np.bincount(contact + 1, geometry.skin.measures)[1:]
    return [{"between": [names[a], names[b]], "area": float(area)} for (a, b), area in zip(pairs, areas, strict=True)]


def _faces(geometry: Geometry) -> dict[str, dict[str, Any]]:
    if geometry.dim > 3:
        return {}
    areas, skin = geometry.boundaries, geometry.skin
    names = [name for name in areas if NUMBERED.fullmatch(name) and name.startswith("face")]
    order = np.argsort(skin.tag, kind="stable")
    starts = np.searchsorted(skin.tag[order], np.arange(len(geometry.tags) + 1))
    faces = {}
    for name in names or list(areas)[1:] or ["all"]:
        facets = np.concatenate([order[starts[tag] : starts[tag + 1]] for tag in geometry.tags_of(name)])
        weights = skin.measures[facets] / skin.measures[facets].sum()
        centre, normal = weights @ skin.centres[facets], weights @ skin.normals[facets]
        point = skin.centres[facets[np.linalg.norm(skin.centres[facets] - centre, axis=1).argmin()]]
        faces[name] = {
            "area": areas[name],
            "centre": centre.tolist(),
            "point": point.tolist(),
            "normal": (unit(normal) + 0.0).tolist() if np.linalg.norm(normal) > 1 - 1e-6 else None,
        }
    return faces
