"""Which of the body's sides (see `geometry.sides`) each cell lies on."""

import numpy as np

from ...geometry import Geometry
from ...geometry.skin import Skin, subset
from ...geometry.topology import find_rows
from .adjacency import exposed


def sides_of(points: np.ndarray, simplices: np.ndarray, material: np.ndarray, body: Geometry) -> np.ndarray:
    """For cells that must stay as they are: the side under each one's largest exposed face, or -1."""
    cell, faces = exposed(simplices, material)
    spokes = points[faces[:, 1:]] - points[faces[:, :1]]
    order = np.argsort(np.linalg.det(spokes @ spokes.transpose(0, 2, 1)), kind="stable")
    side = np.full(len(simplices), -1)
    side[cell[order]] = body.sides.of_facets[0][_facets_under(points, faces[order], body.skin)]
    return side


def one_side_each(
    points: np.ndarray, simplices: np.ndarray, material: np.ndarray, skin: Skin, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The cells, and the side that each lies on, given the `sides` of the skin's facets. A cell with faces on several
    is divided at its centre, into one for each face."""
    cell, faces = exposed(simplices, material)
    under, side, corners = sides[_facets_under(points, faces, skin)], np.full(len(simplices), -1), simplices.shape[1]
    side[cell] = under
    mixed = np.zeros(len(simplices), dtype=bool)
    mixed[cell[side[cell] != under]] = True
    parents, rank = simplices[mixed], np.cumsum(mixed) - 1
    # Part j has the centre in place of corner j.
    centres = len(points) + np.arange(len(parents))
    parts = np.where(np.eye(corners, dtype=bool), centres[:, None, None], parents[:, None])
    part_sides, own = np.full(parents.shape, -1), mixed[cell]
    opposite = simplices[cell[own]].sum(axis=1) - faces[own].sum(axis=1)
    part_sides[rank[cell[own]], np.argmax(simplices[cell[own]] == opposite[:, None], axis=1)] = under[own]
    return (
        np.r_[points, points[parents].mean(axis=1)],
        np.r_[simplices[~mixed], parts.reshape(-1, corners)],
        np.r_[material[~mixed], np.repeat(material[mixed], corners)],
        np.r_[side[~mixed], part_sides.ravel()],
    )


def _facets_under(points: np.ndarray, faces: np.ndarray, skin: Skin) -> np.ndarray:
    """If the skin is made of the same points, most faces are facets, and only the others need a search."""
    facet = find_rows(skin.facets, faces) if skin.vertices is points else np.full(len(faces), -1)
    free, lost = np.ones(len(skin.facets) + 1, dtype=bool), facet < 0
    free[facet] = False
    if lost.any():
        candidates = np.flatnonzero(free[:-1] | ~free.any())
        searched = skin if len(candidates) == len(skin.facets) else subset(skin, candidates)
        facet[lost] = candidates[searched.closest(points[faces[lost]].mean(axis=1))[1]]
    return facet
