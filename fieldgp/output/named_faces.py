"""The names of a body's faces, as arrays on the cells that lie on them.

A filter that extracts the surface gives each of its triangles the arrays of the cell behind it. Triangles written
beside the tetrahedra would instead be counted twice.
"""

import numpy as np

from ..geometry import Geometry, GeometryError
from ..geometry.naming import NUMBERED

_MOST_MASKS = 64


def labels_of(body: Geometry) -> list[str]:
    """For each of the body's tags: all its names."""
    order = {name: place for place, name in enumerate(body.boundaries)}
    return [", ".join(sorted(tag - {"all"}, key=order.__getitem__)) for tag in body.tags]


def face_arrays(body: Geometry, side: np.ndarray) -> dict[str, np.ndarray]:
    """The cell arrays `face`, `face_number` and `on_NAME`, from each cell's `side`, or -1."""
    count, tags = body.sides.count + 1, np.arange(len(body.tags))
    face, number = np.full(count, -1, np.int32), np.zeros(count, np.int32)
    face[tags], names = tags, list(body.sides.inner)
    for name in body.boundaries:
        if (match := NUMBERED.fullmatch(name)) and match[1] == "face":
            number[body.tags_of(name)] = int(match[2])
        elif name != "all" and not match:
            names.append(name)
    tables = {"face": face, "face_number": number}
    for name in names[:_MOST_MASKS]:
        try:
            tables[f"on_{name}"] = np.isin(np.arange(count), body.sides.named([name])).astype(np.uint8)
        except GeometryError:  # an inner face whose materials have since been cut apart
            continue
    return {name: table[side] for name, table in tables.items()}
