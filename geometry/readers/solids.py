"""From loose triangles to closed, outward-facing bodies, repairing what is safe to repair."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..base import Geometry
from ..errors import GeometryError, place
from ..naming import shells, slivers
from ..skin import Skin, solid, subset, winding
from ..stitching import unbalanced
from ..topology import (
    compact,
    extent,
    flipped,
    groups,
    pieces,
    resolution,
    sides,
)
from .closing import OpenSurface, close, consistent
from .reading import Reading, finite, limit
from .uniting import boundary_name, unite


def _without_walls(shell: Skin) -> Skin:
    """A shell without the double walls left where bodies with shared corners touch."""
    if pieces(shell.facets).max() > 0:
        ahead = shell.centres + resolution(shell.vertices, 1e-6) * shell.normals
        outer = winding(shell.vertices, shell.facets, ahead) < 1
        if outer.any() and not unbalanced(shell.facets[outer]).any():
            return subset(shell, outer)
    return shell


def _bodies(skin: Skin, reading: Reading) -> list[Skin]:
    """The outward-facing bodies of a closed surface, each with its cavities."""
    skin, turned = consistent(skin)
    if (bad := unbalanced(skin.facets)).any():
        where = place(skin.vertices[sides(skin.facets)[bad][0, 0]])
        raise GeometryError(f"faces meet at {where} in a way that leaves no clear inside; unite the bodies in CAD")
    shell, enclosed = shells(skin)
    limit(len(enclosed), "separate shells")
    members = groups(shell)
    void = slivers(skin, shell, enclosed) | (np.abs(enclosed) <= 1e-9 * np.bincount(shell, skin.measures) ** 1.5)
    order = [s for s in np.argsort(-np.abs(enclosed)) if not void[s]]
    if not order:
        raise OpenSurface("the surface encloses no volume; export it as a solid")
    if len(order) < len(enclosed):
        reading.warn(f"{len(enclosed) - len(order)} shells that enclose no volume were dropped")
    outward = flipped(skin.facets, enclosed[shell] < 0)
    low, high = (np.array([end(skin.vertices[outward[m]], axis=(0, 1)) for m in members]) for end in (np.min, np.max))
    mixed = np.bincount(shell, turned) > 0
    # From large to small, so that a shell's last holder is the one right round it.
    holder, cavity = np.full(len(members), -1), np.zeros(len(members), dtype=bool)
    for rank, s in enumerate(order):
        if (h := holder[s]) >= 0 and not cavity[h]:
            cavity[s] = mixed[s] or mixed[h] or enclosed[s] * enclosed[h] < 0
        later = np.array(order[rank + 1 :], dtype=int)
        later = later[((low[later] >= low[s]) & (high[later] <= high[s])).all(axis=1)]
        if len(later):
            probes = np.concatenate([members[t][:: len(members[t]) // 500 + 1] for t in later])
            out = winding(skin.vertices, outward[members[s]], skin.centres[probes]) < 1
            holder[np.setdiff1d(later, shell[probes[out]])] = s
    turned ^= ((enclosed < 0) != cavity)[shell]
    if turned.any():
        reading.warn(f"{turned.sum()} of {len(turned)} triangles faced the wrong way and were turned")
    skin = replace(skin, facets=flipped(outward, cavity[shell]))
    owner = np.where(cavity, holder, np.arange(len(members)))
    return [_without_walls(subset(skin, np.flatnonzero(owner[shell] == s))) for s in order if not cavity[s]]


def enclosed_by(points: np.ndarray, triangles: np.ndarray, reading: Reading) -> list[Skin]:
    """The bodies of one solid, tagged by the triangle that each facet came from."""
    return _bodies(close(points, triangles, reading, True), reading)


def is_flat(points: np.ndarray) -> bool:
    spokes = points - points.mean(axis=0)
    normal = np.linalg.eigh(spokes.T @ spokes)[1][:, 0]
    return bool(np.ptp(spokes @ normal) <= 1e-6 * extent(points))


def from_triangles(
    points: np.ndarray, triangles: np.ndarray, reading: Reading, part: np.ndarray, names: Sequence[str]
) -> Geometry:
    """The solid that triangles enclose. Triangle t belongs to the part called names[part[t]], which may be blank.

    Parts that are closed by themselves become materials; parts that are closed only together become boundaries.
    """
    limit(len(triangles), "triangles")
    if not len(triangles):
        raise GeometryError("it holds no faces; a point cloud or a wire frame must be made into a closed surface first")
    points, triangles = compact(points, triangles)
    finite(points)
    if is_flat(points):
        raise GeometryError(
            "the surface is flat, so it encloses no volume. Give it a thickness, or, if it lies in a coordinate plane,"
            " read it as a 2D shape with load(..., flat=True)"
        )
    parts = groups(part)
    # The reading that needs the least repair is the likeliest.
    for fill, together in product((False, True), (False, True)[: len(parts)]):
        trial = Reading()
        try:
            closed = [
                close(points, triangles[members], trial, fill) for members in ([slice(None)] if together else parts)
            ]
            bodies = [_bodies(skin, trial) for skin in closed]
            break
        except OpenSurface:
            if fill and together == (len(parts) > 1):
                raise
    reading.notes += trial.notes
    reading.warnings += trial.warnings
    reading.doubt += trial.doubt
    if together:
        labels = tuple(frozenset([boundary_name(name, reading)] if name else []) for name in names)
        return unite([replace(body, tag=part[body.tag]) for body in bodies[0]], labels, ["body"], reading)
    skins = [solid(body.vertices, body.facets, material=index) for index, own in enumerate(bodies) for body in own]
    materials = [names[part[members[0]]] or "body" for members in parts]
    return unite(skins, (frozenset(),), materials if len(set(materials)) > 1 else ["body"] * len(parts), reading)
