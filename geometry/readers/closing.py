"""Joining loose triangles into a surface without open edges."""

from dataclasses import replace

import numpy as np

from ..errors import GeometryError, place, some
from ..naming import shells
from ..skin import Skin, solid
from ..stitching import close_t_junctions, heights, unpaired
from ..topology import (
    compact,
    components,
    distinct,
    extent,
    flipped,
    groups,
    pieces,
    resolution,
    side_ids,
    sides,
    twins,
    unique_rows,
    weld,
)
from . import holes
from .reading import Reading

_MOST_FILLED, _MOST_DOUBT = 0.1, 0.02
"""The shares of a shell's area that holes may take, and of the volume that they may leave in doubt."""


class OpenSurface(GeometryError):
    pass


def _without_repeats(facets: np.ndarray) -> np.ndarray:
    """The triangles to keep. Repeats are copies, or the two sides of a wall between bodies: whichever closes it."""
    first, inverse = unique_rows(np.sort(facets, axis=1))
    if len(first) == len(facets):
        return np.arange(len(facets))
    turn = np.sign(facets - np.roll(facets, 1, axis=1)).prod(axis=1)
    choices = [first[np.bincount(inverse, turn) != 0], first, first[np.bincount(inverse) % 2 == 1]]
    return np.sort(min((kept for kept in choices if len(kept)), key=lambda kept: unpaired(facets[kept]).sum()))


def close(points: np.ndarray, triangles: np.ndarray, reading: Reading, fill: bool) -> Skin:
    """A surface without open edges, tagged by the triangle that each facet came from.

    Only with `fill` are wide cracks closed, holes filled and stray faces dropped.
    """
    points, triangles = compact(points, triangles)
    size, floor = extent(points), resolution(points, 1e-10)
    facets = weld(points, floor)[triangles]
    if (points[facets] != points[triangles]).any():
        reading.notes.append("vertices that differed only by rounding were welded")
    parent = np.flatnonzero(distinct(facets))
    parent = parent[heights(points[facets[parent]]) > floor]
    if len(parent) < len(facets):
        reading.notes.append(f"{len(facets) - len(parent)} triangles without area were dropped")
    if not len(parent):
        raise OpenSurface("none of its triangles has any area")
    kept = _without_repeats(facets[parent])
    repairs = [f"{len(parent) - len(kept)} repeated triangles were dropped"] * (len(kept) < len(parent))
    facets, parent = facets[parent[kept]], parent[kept]

    single = min(2 * float(np.spacing(np.float32(np.abs(points).max()))), 1e-4 * size)
    tolerances = [floor, 1e-7 * size, 1e-6 * size, max(1e-5 * size, single), *[1e-4 * size, 1e-3 * size] * fill]
    cracks = left = unpaired(facets).sum()
    widest = doubt = 0.0
    for tolerance in tolerances:
        if left:
            joined, origin = _zipped(points, facets, tolerance)
            if (now := unpaired(joined).sum()) < left:
                facets, parent, left, widest = joined, parent[origin], now, tolerance
    if widest > floor:
        repairs.append(f"{cracks - left} edges at T-junctions or cracks under {widest:.1g} wide were closed")
    elif left < cracks and not repairs:
        repairs.append(f"{cracks - left} edges at T-junctions were closed")
    if left or not len(facets):
        refusal = OpenSurface(_where_open(points, sides(facets)[unpaired(facets)]))
        if not fill or not len(facets) or (stray := holes.strays(points, facets)).all():
            raise refusal
        repairs += [f"{stray.sum()} stray triangles were dropped"] * stray.any().item()
        facets, parent = facets[~stray], parent[~stray]
        caps = holes.caps(points, facets)
        whole = solid(points, np.vstack([facets, caps.triangles]), np.r_[parent, parent[caps.beside]])
        doubt = float(caps.doubt.sum())
        if len(caps.doubt):
            shell = pieces(whole.facets)
            share = np.bincount(shell[len(facets) :], whole.measures[len(facets) :], shell.max() + 1)
            if (share > _MOST_FILLED * np.bincount(shell, whole.measures))[share > 1e-3 * whole.measures.sum()].any():
                raise refusal
            if doubt > _MOST_DOUBT * np.abs(shells(consistent(whole)[0])[1]).sum():
                raise refusal
            repairs.append(f"{len(caps.doubt)} holes with an area of {share.sum():.3g} in all were filled")
    else:
        whole = solid(points, facets, parent)
    reading.doubt += doubt + widest**2 * size * (widest > 2e-5 * size)
    for repair in repairs:
        reading.warn(repair)
    return whole


def _zipped(points: np.ndarray, facets: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The triangles with cracks up to this wide closed, and the parent of each."""
    loose, target = np.unique(sides(facets)[unpaired(facets)]), np.arange(len(points))
    merged = loose[weld(points[loose], tolerance)]
    # A finely faceted rim is a chain of near points, which must not be drawn together.
    chained = merged[np.linalg.norm(points[merged] - points[loose], axis=1) > 2 * tolerance]
    target[loose] = np.where(np.isin(merged, chained), loose, merged)
    sound = np.flatnonzero(distinct(target[facets]))
    facets, origin = close_t_junctions(points, target[facets[sound]], tolerance, lambda f, _: unpaired(f))
    return facets, sound[origin]


def _where_open(points: np.ndarray, edges: np.ndarray) -> str:
    edges = edges[unique_rows(np.sort(edges, axis=1))[0]]
    rims = sorted(groups(components(len(points), *edges.T)[edges[:, 0]]), key=len, reverse=True)
    places = some((f"{len(rim)} from {place(points[edges[rim[0], 0]])}" for rim in rims), 4)
    return (
        f"the surface is not closed, so it has no inside: it has {len(edges)} open edges ({places}). Export it as a"
        " solid, or fill the gaps and remove stray faces in a mesh editor"
    )


def consistent(skin: Skin) -> tuple[Skin, np.ndarray]:
    """The skin with neighbours wound alike, as most of each patch was, and which facets that turned."""
    rows = sides(skin.facets)
    first, second = twins(side_ids(skin.facets))
    clash = rows[first, 0] == rows[second, 0]
    if not clash.any():
        return skin, np.zeros(len(skin.facets), dtype=bool)
    # Node 2f is facet f as it is and 2f + 1 is f turned over; linked nodes agree.
    a, b = 2 * (first // 3), 2 * (second // 3)
    label = components(2 * len(skin.facets), np.r_[a, a + 1], np.r_[b + clash, b + ~clash]).reshape(-1, 2)
    if (twisted := label[:, 0] == label[:, 1]).any():
        raise GeometryError(f"the surface near {place(skin.centres[twisted][0])} is one-sided, so it has no inside")
    patch, turn = label.min(axis=1), label[:, 0] > label[:, 1]
    turn ^= np.bincount(patch, skin.measures * (turn - 0.5))[patch] > 0
    return replace(skin, facets=flipped(skin.facets, turn)), turn
