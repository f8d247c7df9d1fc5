"""Collapsing, flipping and splitting the edges of a skin, without moving it further than it may go.

Each loop takes the facets as a `Complex`, and their `Traits`.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable

from .complexes import Complex, add_copy, has_room, remove, split, star, third
from .vectors import Vector, at, cross, dot, minus, norm, off_line, put, unit

SHORT, LONG = 0.55, 1.45
"""Edges are collapsed below and split above these multiples of the spacing. A split must not make a short one."""
UPRIGHT = np.cos(np.radians(10))
"""A facet or a border tilts by at most this, so that small holes stay round and faces keep their area."""
_MOST_NEIGHBOURS = 48
_TRIES = 3


class Traits(NamedTuple):
    """For each row of facets: its `side`, which names and materials it has; the `normal` of the true skin there; the
    `slack`, how much further it may move; and the width of a `speck`, whose direction is noise and need not be kept.
    An edge is a *border* unless just two facets, of one side, meet at it."""

    side: np.ndarray
    normal: np.ndarray
    slack: np.ndarray
    speck: np.ndarray


@register_jitable
def _inherit(traits: Traits, new: int, old: int, moved: float) -> None:
    traits.side[new], traits.speck[new] = traits.side[old], traits.speck[old]
    traits.slack[new] = max(traits.slack[old] - moved, traits.speck[old])
    put(traits.normal, new, at(traits.normal, old))


@register_jitable
def _after(mesh: Complex, s: int, v: int) -> tuple[int, int]:
    """The corners of a facet that follow `v`."""
    a, b, c = mesh.simplices[s, 0], mesh.simplices[s, 1], mesh.simplices[s, 2]
    return (b, c) if a == v else (c, a) if b == v else (a, b)


@njit(cache=True, error_model="numpy")
def collapse(mesh: Complex, traits: Traits, spacing: np.ndarray, share: float, thinnest: float, bounded: bool) -> None:
    """Merge points into a near neighbour, where that takes at most this `share` of the slack, and leaves no facet
    narrower than `thinnest`. If `bounded`, it must leave no long edge either."""
    fan, found = np.empty(len(mesh.parent), np.int64), np.empty(len(mesh.parent), np.int64)
    ring, uses, sides = np.empty((3, 2 * _MOST_NEIGHBOURS), np.int64)
    lengths, moves = np.empty((2, 2 * _MOST_NEIGHBOURS))
    busy = np.zeros(mesh.counts[0], np.bool_)
    for v in range(mesh.counts[0]):
        if busy[v] or not 3 <= mesh.degree[v] <= _MOST_NEIGHBOURS or not has_room(mesh, _MOST_NEIGHBOURS):
            continue
        count, size, here, speck = star(mesh, v, v, v, fan), 0, at(mesh.points, v), np.inf
        for i in range(count):
            speck = min(speck, traits.speck[fan[i]])
            for u in _after(mesh, fan[i], v):
                k = 0
                while k < size and ring[k] != u:
                    k += 1
                if k == size:
                    ring[k], uses[k], sides[k], size = u, 0, traits.side[fan[i]], size + 1
                uses[k] += 1
                sides[k] = sides[k] if sides[k] == traits.side[fan[i]] else -1
        borders, ends = 0, 0
        for k in range(size):
            if uses[k] != 2 or sides[k] < 0:
                sides[k], borders, ends = -1, borders + 1, ends + ring[k]
        drift = 0.0
        for k in range(size):
            edge = minus(at(mesh.points, ring[k]), here)
            lengths[k] = norm(edge)
            if borders == 2 and sides[k] < 0:
                chord = minus(at(mesh.points, ring[k]), at(mesh.points, ends - ring[k]))
                drift = max(drift, off_line(edge, chord) if dot(unit(chord), unit(edge)) > UPRIGHT else np.inf)
            elif borders and lengths[k] >= speck:
                lengths[k] = np.inf
        for _ in range(_TRIES):
            k = 0
            for other in range(size):
                k = other if lengths[other] < lengths[k] else k
            u = ring[k]
            longest = LONG * spacing[u] if bounded else np.inf
            if lengths[k] > (1.0 if bounded else SHORT) * spacing[v]:
                break
            length, lengths[k] = lengths[k], np.inf
            if length < speck:
                for i in range(count):
                    moves[i] = -1 if u in _after(mesh, fan[i], v) else length
            elif not _may_move(mesh, traits, fan, count, v, u, drift, share, thinnest, longest, moves):
                continue
            # With a common neighbour that is on no facet of the edge, the skin would be pinched.
            common = 0
            for other in range(size):
                common += other != k and star(mesh, u, ring[other], u, found) > 0
            if common != uses[k] or mesh.degree[u] + count <= 6:
                continue
            for i in range(count):
                if moves[i] >= 0:
                    _inherit(traits, add_copy(mesh, fan[i], v, u), fan[i], moves[i])
                remove(mesh, fan[i])
            busy[u] = True
            break


@register_jitable(error_model="numpy")
def _may_move(
    mesh: Complex,
    traits: Traits,
    fan: np.ndarray,
    count: int,
    v: int,
    u: int,
    drift: float,
    share: float,
    thinnest: float,
    longest: float,
    moves: np.ndarray,
) -> bool:
    """Whether the facets round `v` may take `u` in its place. `moves` gets how far each goes, or -1 if it vanishes."""
    there = at(mesh.points, u)
    back = minus(at(mesh.points, v), there)
    for i in range(count):
        b, c = _after(mesh, fan[i], v)
        moves[i] = -1
        if b == u or c == u:
            continue
        first, second = minus(at(mesh.points, b), there), minus(at(mesh.points, c), there)
        span, reach = cross(first, second), np.sqrt(max(dot(first, first), dot(second, second)))
        area = norm(span)
        moves[i] = max(abs(dot(span, back)) / area, drift)
        sound = area > thinnest * reach and dot(span, at(traits.normal, fan[i])) > UPRIGHT * area
        if not sound or reach > longest or moves[i] > share * traits.slack[fan[i]]:
            return False
    return True


@register_jitable(error_model="numpy")
def _centre_height(edge: Vector, apex: Vector, start_weight: float, end_weight: float, apex_weight: float) -> float:
    """How far the weighted circumcentre of a triangle lies from its `edge` towards its `apex`, times a factor that
    depends on the edge alone. Both vectors start at one corner."""
    share = dot(apex, edge) / dot(edge, edge)
    power = dot(apex, minus(apex, edge)) + (1 - share) * start_weight + share * end_weight - apex_weight
    return power / (norm(cross(edge, apex)) + 1e-300)


@njit(cache=True, error_model="numpy")
def flip(mesh: Complex, traits: Traits, weights: np.ndarray, share: float, start: int) -> None:
    """Flip the edges of the rows from `start` on towards the weighted Delaunay triangulation, where that takes at most
    this `share` of the slack."""
    found, given, s = np.empty(len(mesh.parent), np.int64), 0 if start else mesh.counts[1], start - 1
    while s + 1 < mesh.counts[1] and has_room(mesh, 2):
        s += 1
        for j in range(3):
            a, b, c = mesh.simplices[s, j], mesh.simplices[s, (j + 1) % 3], mesh.simplices[s, (j + 2) % 3]
            if mesh.parent[s] < 0 or (s < given and a > b) or star(mesh, a, b, b, found) != 2:
                continue
            t = found[0] + found[1] - s
            d, origin = third(mesh, t, a, b), at(mesh.points, a)
            edge, left = minus(at(mesh.points, b), origin), minus(at(mesh.points, c), origin)
            right = minus(at(mesh.points, d), origin)
            heights = _centre_height(edge, left, weights[a], weights[b], weights[c])
            heights += _centre_height(edge, right, weights[a], weights[b], weights[d])
            if traits.side[s] != traits.side[t] or not heights < -1e-7 or c == d:
                continue
            # A sliver's own normal means nothing.
            large = s if norm(cross(edge, left)) > norm(cross(edge, right)) else t
            normal, other = at(traits.normal, large), at(traits.normal, s + t - large)
            first, second = cross(right, left), cross(minus(left, edge), minus(right, edge))
            moved = abs(dot(unit(cross(edge, minus(left, right))), left))
            slack = min(traits.slack[s], traits.slack[t])
            speck = traits.speck[s] * norm(minus(left, right))
            upright = True
            for span in (first, second):
                upright &= dot(span, normal) > (UPRIGHT * norm(span) if norm(span) > speck else 0.0)
            if not upright or moved > share * slack or star(mesh, c, d, d, found):
                continue
            for new, facing in ((add_copy(mesh, s, b, d), first), (add_copy(mesh, s, a, d), second)):
                _inherit(traits, new, s if traits.slack[s] == slack else t, moved)
                put(traits.normal, new, normal if dot(facing, normal) >= dot(facing, other) else other)
            remove(mesh, s)
            remove(mesh, t)


@njit(cache=True, error_model="numpy")
def long_edges(mesh: Complex, traits: Traits, spacing: np.ndarray, fold: float) -> np.ndarray:
    """The ends of those that are borders, or whose facets bend by an angle of at least `fold`."""
    found, edges, listed = np.empty(len(mesh.parent), np.int64), np.empty((3 * mesh.counts[1], 2), np.int64), 0
    for s in range(mesh.counts[1]):
        for j in range(3):
            a, b = mesh.simplices[s, j - 1], mesh.simplices[s, j]
            origin = at(mesh.points, a)
            edge = minus(at(mesh.points, b), origin)
            if norm(edge) <= LONG * (spacing[a] + spacing[b]) / 2:
                continue
            count = star(mesh, a, b, b, found)
            if found[0] != s:
                continue
            if count == 2 and traits.side[s] == traits.side[found[1]]:
                left = minus(at(mesh.points, third(mesh, s, a, b)), origin)
                right = minus(at(mesh.points, third(mesh, found[1], a, b)), origin)
                if norm(minus(unit(cross(edge, left)), unit(cross(right, edge)))) < fold:
                    continue
            edges[listed, 0], edges[listed, 1], listed = a, b, listed + 1
    return edges[:listed]


@njit(cache=True, error_model="numpy")
def divide(mesh: Complex, traits: Traits, edges: np.ndarray, places: np.ndarray) -> None:
    """Split each of the `edges` at its place."""
    found = np.empty(len(mesh.parent), np.int64)
    for e in range(len(edges)):
        made = mesh.counts[1]
        split(mesh, edges[e, 0], edges[e, 1], edges[e, 1], at(places, e), found)
        for row in range(made, mesh.counts[1]):
            _inherit(traits, row, found[(row - made) // 2], 0.0)
