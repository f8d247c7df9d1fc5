"""Finding where solids touch, and pressing each into those that it touches."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from .atlas import inset
from .naming import SHARP, bends, flat_patches, smooth_faces
from .proximity import near_pairs
from .skin import Skin, cones
from .stitching import heights
from .topology import dots, unique_rows

_FACING = 0.85
"""The cosine of the largest angle between facets that lie against each other."""
_OVERSHOOT = 1 / 8
"""Of what counts as flush: how far a facet is pressed beyond the one that it lies against."""
_LEAST_SINE = 0.4
"""Of the angle between a face that moves and one that it slides along. At a flatter angle it would go too far."""


class Solid:
    """A closed skin, with what is needed of it to find contacts.

    Once it is pressed, `resting` has its vertices as they would be if it only just touched the others.
    """

    def __init__(self, skin: Skin, resting: np.ndarray | None = None):
        self.skin, self.corners = skin, skin.vertices[skin.facets]
        self.resting = skin.vertices if resting is None else resting

    @cached_property
    def faces(self) -> np.ndarray:
        return smooth_faces(self.skin)

    @cached_property
    def box(self) -> np.ndarray:
        return np.array([self.skin.vertices.min(axis=0), self.skin.vertices.max(axis=0)])

    @cached_property
    def _facet_boxes(self) -> np.ndarray:
        return np.vstack([self.corners.min(axis=1).T, -self.corners.max(axis=1).T])

    def facets_near(self, other: "Solid", reach: float) -> np.ndarray:
        limits = np.r_[other.box[1], -other.box[0]] + reach
        return np.flatnonzero((self._facet_boxes <= limits[:, None]).all(axis=0))

    @cached_property
    def thickness(self) -> float:
        """That of a sheet with the same volume and area."""
        return 2 * float(cones(self.skin).sum() / self.skin.measures.sum())

    @cached_property
    def _sags(self) -> np.ndarray:
        skin, (first, second, angle) = self.skin, bends(self.skin)
        widths, sags = heights(self.corners), np.zeros((2, len(self.corners)))
        convex = dots(skin.centres[second] - skin.centres[first], skin.normals[second] - skin.normals[first]) > 0
        # A chord of width w that turns by θ lies wθ/8 from its arc.
        depths = np.minimum(widths[first], widths[second]) * angle * (angle < SHARP) / 5
        for facets in (first, second):
            np.maximum.at(sags[0], facets, depths)
            np.maximum.at(sags[1], facets, depths * convex)
        return sags

    @property
    def sags(self) -> np.ndarray:
        """How far each facet may lie from a round face that it stands for, judged by how its neighbours turn."""
        return self._sags[0]

    @property
    def recesses(self) -> np.ndarray:
        """The same, but only behind that face. The facets of a bore lie before it, and so open no clearance."""
        return self._sags[1]


class Contact(NamedTuple):
    """Pairs of a solid's `own` facets and `their` facets, of another. Each is `opposed`, or else faces the same way and
    is flush. Theirs lies at `most` so far before it, and at least by `clearance`, which is zero if the faceting
    explains it."""

    own: np.ndarray
    their: np.ndarray
    opposed: np.ndarray
    most: np.ndarray
    clearance: np.ndarray


def contact(solid: Solid, other: Solid, gap: float, flush: float) -> Contact:
    """Two smooth faces touch if they come within `gap`, and do so wherever only their faceting holds them further
    apart."""
    reach = gap + solid.sags.max() + other.sags.max()
    own, theirs = solid.facets_near(other, reach), other.facets_near(solid, reach)
    i, j = near_pairs(solid.corners[own], other.corners[theirs], reach)
    i, j = own[i], theirs[j]
    facing = dots(solid.skin.normals[i], other.skin.normals[j])
    i, j, facing = (each[np.abs(facing) > _FACING] for each in (i, j, facing))
    if not len(i):
        return Contact(i, j, facing < 0, facing, facing)
    least, most = _clearances(solid, other, i, j, flush / 4)
    sags = solid.sags[i] + other.sags[j]
    opposed = (facing < 0) & (least <= most) & (most <= gap + sags)
    if (apart := opposed & (most > gap)).any():
        faces = unique_rows(np.column_stack([solid.faces[i], other.faces[j]]))[1]
        opposed &= ~apart | np.isin(faces, faces[opposed & (least <= gap)])
    level = (facing > 0) & (least <= most) & (np.maximum(most, -least) <= flush)
    clearance = np.where(least > solid.recesses[i] + other.recesses[j] + flush, least, 0)
    return Contact(*(each[opposed | level] for each in (i, j, opposed, most, clearance)))


def _needed(solid: Solid, contacts: list[Contact]) -> np.ndarray:
    needed = np.full(len(solid.corners), -np.inf)
    for each in contacts:
        np.maximum.at(needed, each.own, each.most)
    return needed


def pushed(solid: Solid, contacts: list[Contact], flush: float) -> tuple[Solid, np.ndarray]:
    """The solid with facets moved straight out to just beyond those that they lie against, and how far each had to go.

    Facets that are flush with another's move out as well, so that no film of the other is left upon them.
    """
    skin, moves = solid.skin, np.maximum(_needed(solid, contacts) + _OVERSHOOT * flush, 0)
    if not moves.any():
        return solid, moves
    return Solid(replace(skin, vertices=skin.vertices + _shifts(skin, moves)), solid.resting), moves


def pressed(solid: Solid, contacts: list[Contact], flush: float) -> tuple[Solid, np.ndarray]:
    """As `pushed`, but a solid that grows across a gap keeps its other faces in their planes."""
    skin, needed = solid.skin, _needed(solid, contacts)
    moves, across_gap = np.maximum(needed + _OVERSHOOT * flush, 0), needed > flush
    if not across_gap.any():
        return pushed(solid, contacts, flush)
    growth = _shifts(skin, np.where(across_gap, needed, 0), _sliding(skin, across_gap))
    overshoot = _shifts(skin, np.where(across_gap, _OVERSHOOT * flush, moves))
    return Solid(replace(skin, vertices=skin.vertices + growth + overshoot), solid.resting + growth), moves


def _clearances(a: Solid, b: Solid, i: np.ndarray, j: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest height of facet j over facet i, where one covers more than a margin of the other."""
    used, index = np.unique(i, return_inverse=True)
    own, found = inset(a.corners[used], margin), np.full((2, len(i)), [[np.inf], [-np.inf]])
    pairs = np.flatnonzero((heights(own) > margin)[index])
    found[:, pairs] = _heights_over(own, a.skin.normals[used], index[pairs], b.corners, j[pairs])
    return found[0], found[1]


@njit(cache=True, nogil=True)
def _heights_over(below: np.ndarray, up: np.ndarray, i: np.ndarray, above: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The least and greatest height (2, pairs) of the triangle above[j] over below[i], along the normal up[i].

    Heights are linear, so both are at corners of the polygon that the three side walls of the lower triangle cut from
    the upper one. They are inf and -inf if there is none.
    """
    found, polygon, cut = np.empty((2, len(i))), np.empty((12, 3)), np.empty((12, 3))
    depths, inward = np.empty(12), np.empty(3)
    for pair in range(len(i)):
        base, n, count = below[i[pair]], up[i[pair]], 3
        for corner in range(3):
            for x in range(3):
                polygon[corner, x] = above[j[pair], corner, x]
        for side in range(3):
            start, stop, kept = base[side], base[(side + 1) % 3], 0
            for x in range(3):
                y, z = (x + 1) % 3, (x + 2) % 3
                inward[x] = n[y] * (stop[z] - start[z]) - n[z] * (stop[y] - start[y])
            for corner in range(count):
                depths[corner] = _along(inward, start, polygon[corner])
            for corner in range(count):
                ahead = (corner + 1) % count
                if depths[corner] >= 0:
                    for x in range(3):
                        cut[kept, x] = polygon[corner, x]
                    kept += 1
                if (depths[corner] >= 0) != (depths[ahead] >= 0):
                    share = depths[corner] / (depths[corner] - depths[ahead])
                    for x in range(3):
                        cut[kept, x] = polygon[corner, x] + share * (polygon[ahead, x] - polygon[corner, x])
                    kept += 1
            polygon, cut, count = cut, polygon, kept
        found[0, pair], found[1, pair] = np.inf, -np.inf
        for corner in range(count):
            height = _along(n, base[0], polygon[corner])
            found[0, pair], found[1, pair] = min(found[0, pair], height), max(found[1, pair], height)
    return found


@njit(cache=True, nogil=True)
def _along(way: np.ndarray, start: np.ndarray, stop: np.ndarray) -> float:
    return way[0] * (stop[0] - start[0]) + way[1] * (stop[1] - start[1]) + way[2] * (stop[2] - start[2])


def _first_of_each(vertex: np.ndarray, key: np.ndarray) -> np.ndarray:
    """For each distinct vertex, its row with the greatest key."""
    order = np.lexsort([-key, vertex])
    return order[np.unique(vertex[order], return_index=True)[1]]


def _sliding(skin: Skin, moving: np.ndarray) -> np.ndarray:
    """For each vertex the projection (3, 3) onto the directions in which it stays in the planes of its facets that are
    not `moving`. Two planes can be kept, and the largest flat patches come first."""
    projections = np.tile(np.eye(3), (len(skin.vertices), 1, 1))
    movers, pushes = skin.facets[moving].ravel(), np.repeat(skin.normals[moving], 3, axis=0)
    facet, corner = np.nonzero(np.isin(skin.facets, movers) & ~moving[:, None])
    vertex, patch = skin.facets[facet, corner], flat_patches(skin)
    size, planes = np.bincount(patch, skin.measures)[patch[facet]], np.zeros(len(skin.vertices), dtype=int)
    while len(vertex):
        rows = _first_of_each(vertex, size)
        at, across = vertex[rows], np.einsum("nij,nj->ni", projections[vertex[rows]], skin.normals[facet[rows]])
        squares, trial = dots(across, across), projections.copy()
        trial[at] -= across[:, :, None] * across[:, None] / np.maximum(squares, 1e-12)[:, None, None]
        blocked = movers[np.einsum("ni,nij,nj->n", pushes, trial[movers], pushes) < _LEAST_SINE**2]
        at = np.setdiff1d(at[squares > _LEAST_SINE**2], blocked)
        projections[at], planes[at] = trial[at], planes[at] + 1
        tried = np.full(len(skin.vertices), -1)
        tried[vertex[rows]] = patch[facet[rows]]
        left = (patch[facet] != tried[vertex]) & (planes[vertex] < 2)
        facet, vertex, size = facet[left], vertex[left], size[left]
    return projections


def _shifts(skin: Skin, moves: np.ndarray, sliding: np.ndarray | None = None) -> np.ndarray:
    """Each vertex goes far enough for all its facets, by steps for the one that is furthest short. A step is along that
    facet's normal, or as near to it as `sliding` allows."""
    facet = np.repeat(np.flatnonzero(moves), 3)
    vertex, normals, shifts = skin.facets[moves > 0].ravel(), skin.normals[facet], np.zeros_like(skin.vertices)
    ways = normals if sliding is None else np.einsum("nij,nj->ni", sliding[vertex], normals)
    ways = ways / np.maximum(dots(ways, normals), _LEAST_SINE**2)[:, None]
    for _ in range(4):
        short = np.clip(moves[facet] - dots(shifts[vertex], normals), 0, moves[facet])
        worst = _first_of_each(vertex, short)
        shifts[vertex[worst]] += short[worst, None] * ways[worst]
    return shifts
