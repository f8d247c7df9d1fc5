"""Medit's ASCII meshes, whose reference numbers become materials and boundaries."""

import re
from pathlib import Path

import numpy as np

from ..base import Geometry
from ..errors import GeometryError
from ..text import read_text
from .elements import Elements
from .reading import Reading, limit
from .tangles import from_cells

_KEYWORDS = {"edges": ("line", 2), "triangles": ("triangle", 3), "quadrilaterals": ("quad", 4)}
_KEYWORDS |= {
    "tetrahedra": ("tetra", 4),
    "pyramids": ("pyramid", 5),
    "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6),
}
_KEYWORDS |= {"hexahedra": ("hexahedron", 8), "hexaedra": ("hexahedron", 8), "tetrahedrap2": ("tetra", 10)}
_KEYWORDS |= {"edgesp2": ("line", 3), "trianglesp2": ("triangle", 6), "quadrilateralsq2": ("quad", 9)}
_KEYWORDS |= {"hexahedraq2": ("hexahedron", 27)}
_OTHER_CELLS = re.compile(r"(triangles|quadrilaterals|\w+hedra|pyramids|prisms)[pq]\d\w*|polygons|polyhedra")


def read_medit(path: Path, reading: Reading) -> Geometry:
    _, *pieces = re.split(r"([a-z](?<!\S.)\w{2,})(?!\S)", re.sub("#.*", "", read_text(path).lower()))
    sections = list(zip(pieces[::2], pieces[1::2], strict=True))
    first = dict(reversed(sections))
    if not {"dimension", "vertices"} <= set(first):
        raise GeometryError("it is not an ASCII Medit mesh: it lacks the keywords Dimension and Vertices")
    if other := [keyword for keyword, _ in sections if keyword not in _KEYWORDS and _OTHER_CELLS.fullmatch(keyword)]:
        raise GeometryError(f"its {other[0]} are not supported; save the mesh at order one, or in Gmsh's format")
    if sum(keyword == "vertices" for keyword, _ in sections) > 1:
        raise GeometryError("it has several lists of vertices; save each mesh in a file of its own")
    limit(sum(int(text.split(maxsplit=1)[0]) for keyword, text in sections if keyword in _KEYWORDS), "cells")

    def table(keyword: str, text: str, width: int) -> np.ndarray:
        count, *words = text.replace("d", "e").split()
        if len(words) != int(count) * width:
            raise GeometryError(f"its {keyword} are not {count} rows of {width} numbers; was the file cut short?")
        return np.array(words, dtype=float).reshape(-1, width)

    elements, references = Elements(table("vertices", first["vertices"], int(first["dimension"]) + 1)[:, :-1]), []
    for keyword, text in sections:
        if keyword in _KEYWORDS:
            kind, count = _KEYWORDS[keyword]
            rows = table(keyword, text, count + 1).astype(np.int64)
            elements.add(kind, rows[:, :-1] - 1)
            references.append(rows[:, -1])
    if elements.count:
        elements.name_by(np.concatenate(references), "region", "boundary")
    return from_cells(elements, reading)
