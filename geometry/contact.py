"""Finding where solids touch, and pressing each into those that it touches."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .atlas import clip, inset
from .naming import SHARP, bends, smooth_faces
from .proximity import near_pairs
from .skin import Skin
from .stitching import heights
from .topology import dots, unique_rows

_FACING = 0.85
"""The cosine of the largest angle between facets that lie against each other."""


class Solid:
    """A closed skin, with what is needed of it to find contacts."""

    def __init__(self, skin: Skin):
        self.skin, self.corners = skin, skin.vertices[skin.facets]

    @cached_property
    def faces(self) -> np.ndarray:
        return smooth_faces(self.skin)

    @cached_property
    def sags(self) -> np.ndarray:
        """How far each facet may lie from a round face that it stands for, judged by how its neighbours turn."""
        first, second, angle = bends(self.skin)
        widths, sags = heights(self.corners), np.zeros(len(self.corners))
        # A chord of width w that turns by θ lies wθ/8 from its arc.
        for facets in (first, second):
            np.maximum.at(sags, facets, np.minimum(widths[first], widths[second]) * angle * (angle < SHARP) / 5)
        return sags


def pressed(solid: Solid, others: list[Solid], gap: float, flush: float) -> tuple[Solid, np.ndarray, float]:
    """The solid with facets moved out just beyond those of others that they lie against; how far each had to go; and
    the widest clearance that this closed, beyond what the faceting explains.

    Two smooth faces touch if they come within `gap`, and do so wherever only their faceting holds them further apart.
    Facets that are `flush` with another's move out as well, so that no film of the other is left upon them.
    """
    moves, widest = np.zeros(len(solid.corners)), 0.0
    for other in others:
        i, j = near_pairs(solid.corners, other.corners, gap + solid.sags.max() + other.sags.max())
        facing = dots(solid.skin.normals[i], other.skin.normals[j])
        i, j, facing = (each[np.abs(facing) > _FACING] for each in (i, j, facing))
        least, most = _clearances(solid, other, i, j, flush / 4)
        opposed = (facing < 0) & (least <= most) & (most <= gap + solid.sags[i] + other.sags[j])
        if (apart := opposed & (most > gap)).any():
            faces = unique_rows(np.column_stack([solid.faces[i], other.faces[j]]))[1]
            opposed &= ~apart | np.isin(faces, faces[opposed & (least <= gap)])
        widest = max(widest, (least - solid.sags[i] - other.sags[j])[opposed].max(initial=0))
        level = (facing > 0) & (least <= most) & (np.maximum(most, -least) <= flush)
        np.maximum.at(moves, i[opposed | level], most[opposed | level] + flush / 8)
    return (Solid(_moved(solid.skin, moves)) if moves.any() else solid), moves, widest


def _clearances(a: Solid, b: Solid, i: np.ndarray, j: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest height of facet j over facet i, where one covers more than a margin of the other."""
    own, normals = inset(a.corners[i], margin), a.skin.normals[i, None]
    theirs, their_normals = b.corners[j], b.skin.normals[j, None]
    least, most = np.full(len(i), np.inf), np.full(len(i), -np.inf)
    levels = dots(theirs - own[:, :1], normals)
    shadows, wide = theirs - levels[:, :, None] * normals, heights(own) > margin
    for edges, within in ((shadows, own), (own, shadows)):
        for side in ([0, 1], [1, 2], [2, 0]):
            ends, inside = clip(edges[:, side], within, 0.0)
            levels = dots(theirs[:, :1] - ends, their_normals) / dots(normals, their_normals)
            least = np.where(inside & wide, np.minimum(least, levels.min(axis=1)), least)
            most = np.where(inside & wide, np.maximum(most, levels.max(axis=1)), most)
    return least, most


def _moved(skin: Skin, moves: np.ndarray) -> Skin:
    """Each vertex goes far enough for all its facets, by steps along the normal of the one that is furthest short."""
    facet = np.repeat(np.flatnonzero(moves), 3)
    vertex, normals, shifts = skin.facets[moves > 0].ravel(), skin.normals[facet], np.zeros_like(skin.vertices)
    for _ in range(4):
        short = np.clip(moves[facet] - dots(shifts[vertex], normals), 0, moves[facet])
        order = np.lexsort([-short, vertex])
        worst = order[np.unique(vertex[order], return_index=True)[1]]
        shifts[vertex[worst]] += short[worst, None] * normals[worst]
    return replace(skin, vertices=skin.vertices + shifts)
