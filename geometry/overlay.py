"""Laying one skin over another: the one routine behind union, intersection, difference and materials.

Each skin is cut where the other meets it. Every piece then has one material of each skin on either side, and a rule
says what the result has there. Unlike a solid modeller's booleans, this keeps interfaces, and takes faces that
differ only by single-precision rounding to be the same face.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from . import planar
from .atlas import Atlas, clip, enters, substitute
from .errors import GeometryError, place
from .naming import NUMBERED, Labels
from .proximity import near_pairs
from .skin import Skin, joined, material_at, refaceted, relabelled, subset, winding
from .stitching import heights, leaks, stitch
from .topology import dots, extent, flipped, resolution, side_ids, twins, unique_rows

Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Shares of the smaller shape's size within which points are one. The later ones are tried if a result is not closed.
_TOLERANCES = (1e-6, 3e-8, 1e-9, 5e-6, 1e-11)


def _meetings(a: Skin, b: Skin, pairs: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The segments in which pairs of triangles meet, and the facet of either that each lies on, or -1."""
    slack = tolerance / 4
    of_a, of_b = a.vertices[a.facets], b.vertices[b.facets]
    height_a, height_b = heights(of_a), heights(of_b)
    first, second = twins(side_ids(b.facets))
    border = np.zeros(b.facets.size, dtype=bool)
    border[first] = border[second] = b.tag[first // 3] != b.tag[second // 3]
    found = [(np.empty((0, 2, 3)), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))]
    for i, j in np.array_split(pairs, pairs.shape[1] // 200_000 + 1, axis=1):
        # The wider triangle has the more accurate plane, so the narrower is cut by it and then clipped to it.
        swap = (height_a[i] > height_b[j])[:, None, None]
        narrow, wide = np.where(swap, of_b[j], of_a[i]), np.where(swap, of_a[i], of_b[j])
        level = dots(narrow - wide[:, :1], np.where(swap, a.normals[i, None], b.normals[j, None]))
        coplanar = (np.abs(level) <= tolerance).all(axis=1)
        pair, corner = np.nonzero(coplanar[:, None] & border.reshape(-1, 3)[j])
        edges = np.stack([of_b[j[pair], corner], of_b[j[pair], (corner + 1) % 3]], axis=1)
        edges, inside = clip(edges, of_a[i[pair]], slack)
        found.append((edges[inside], i[pair][inside], np.full(inside.sum(), -1)))
        side = np.where(np.abs(level) <= slack, 0, np.sign(level))
        hits = np.hstack([side == 0, side * np.roll(side, -1, axis=1) < 0])
        cuts = (hits.sum(axis=1) == 2) & ~coplanar
        i, j, narrow, wide, level, hits = (array[cuts] for array in (i, j, narrow, wide, level, hits))
        share = level / np.where(hits[:, 3:], level - np.roll(level, -1, axis=1), np.inf)
        spots = np.hstack([narrow, narrow + share[:, :, None] * (np.roll(narrow, -1, axis=1) - narrow)])
        ends, inside = clip(spots[hits].reshape(-1, 2, 3), wide, slack)
        found.append((ends[inside], i[inside], j[inside]))
    ends, on_a, on_b = (np.concatenate(part) for part in zip(*found, strict=True))
    return ends, on_a, on_b


def _cut_triangles(skin: Skin, ends: np.ndarray, facet: np.ndarray, tolerance: float) -> tuple[Skin, np.ndarray]:
    """The skin cut along segments, and for each piece the largest piece that no cut parts from it."""
    inside = enters(ends, skin.vertices[skin.facets[facet]], tolerance / 4)
    ends, facet = ends[inside], facet[inside]
    if not len(facet):
        return skin, np.arange(len(skin.facets))
    touched, tile = np.unique(facet, return_inverse=True)
    atlas = Atlas(skin.vertices[skin.facets[touched]])
    pieces, tile, region = atlas.cut(atlas.flatten(ends, tile), tile, tolerance)
    order = np.argsort(heights(pieces))
    widest = np.zeros(len(pieces), dtype=np.int64)
    widest[region[order]] = order
    whole = len(skin.facets) - len(touched)
    cut = refaceted(skin, *substitute(skin.vertices, skin.facets, touched, pieces, touched[tile]))
    return cut, np.r_[np.arange(whole), whole + widest[region]]


def _imprint(a: Skin, b: Skin, tolerance: float) -> list[tuple[Skin, np.ndarray]]:
    """Both skins, each cut where the other meets it, with the facet that speaks for each facet."""
    dim = a.vertices.shape[1]
    if dim == 3:
        pairs = np.array(near_pairs(a.vertices[a.facets], b.vertices[b.facets], tolerance))
        ends, *on = _meetings(a, b, pairs, tolerance)
        return [_cut_triangles(s, ends[f >= 0], f[f >= 0], tolerance) for s, f in zip((a, b), on, strict=True)]
    if dim == 2:
        both = joined([a, b])
        points, segments, parent = planar.node(both.vertices, both.facets, tolerance)
        both, own = refaceted(both, points, segments, parent), parent < len(a.facets)
        a, b = subset(both, own), subset(both, ~own)
    return [(skin, np.arange(len(skin.facets))) for skin in (a, b)]


def _beside(skin: Skin, spokesman: np.ndarray, other: Skin, tolerance: float) -> np.ndarray:
    """Rows: the other skin's material behind each facet, its material before it, and its facet there or -1."""
    centres = skin.centres[spokesman]
    material = material_at(other, centres)
    found = np.array([material, material, np.full(len(material), -1)])
    near = np.arange(len(centres))
    if centres.shape[1] == 3:  # Seen from deep inside a ball, all its facets are nearest, which is slow to find out.
        spots = np.repeat(centres[:, None], 3, axis=1)
        near = np.unique(near_pairs(spots, other.vertices[other.facets], tolerance)[0])
    distance, facet, _ = other.closest(centres[near])
    agreement = dots(skin.normals[spokesman[near]], other.normals[facet])
    on = (distance <= tolerance) & (np.abs(agreement) > 0.999)
    near, facet, same = near[on], facet[on], agreement[on] > 0
    inner, outer = other.inner[facet], other.outer[facet]
    found[:, near] = np.where(same, inner, outer), np.where(same, outer, inner), facet
    return found


def _attempt(a: Skin, b: Skin, rule: Rule, tolerance: float) -> tuple[Skin, np.ndarray] | None:
    """The combined skin, whose tags index the rows (tag in a, tag in b) returned with it. None if it is empty."""
    (cut_a, speaks_a), (cut_b, speaks_b) = _imprint(a, b, tolerance)
    b_behind, b_before, shared = _beside(cut_a, speaks_a, b, tolerance)
    a_behind, a_before, repeated = _beside(cut_b, speaks_b, a, tolerance)
    both = joined([cut_a, cut_b])
    of_a = np.r_[cut_a.inner, a_behind], np.r_[cut_a.outer, a_before]
    of_b = np.r_[b_behind, cut_b.inner], np.r_[b_before, cut_b.outer]
    inner, outer = rule(of_a[0], of_b[0]), rule(of_a[1], of_b[1])
    outer = np.where(np.r_[np.zeros(len(shared), dtype=bool), repeated >= 0], inner, outer)
    if (inner == outer).all():
        return None
    # On a face that both have, b's names hold if b lies on the same side as the result.
    flush = (shared >= 0) & ((b_behind >= 0) == (inner[: len(shared)] >= 0)) | (shared >= 0) & (cut_a.outer >= 0)
    tags = np.column_stack(
        [np.r_[cut_a.tag, np.full(len(repeated), -1)], np.r_[np.where(flush, b.tag[shared], -1), cut_b.tag]]
    )
    first, tag = unique_rows(tags)
    return stitch(relabelled(replace(both, tag=tag), inner, outer), tolerance)[0], tags[first]


def untangled(skin: Skin, inverted: bool = False) -> Skin | None:
    """What a surface of one material that passes through itself encloses. None if that cannot be closed.

    Parts that are inside out count only with `inverted`.
    """
    corners = skin.vertices[skin.facets]
    for tolerance in np.maximum(np.multiply(_TOLERANCES[:2], extent(skin.vertices)), resolution(skin.vertices, 1e-13)):
        i, j = near_pairs(corners, corners, tolerance)
        apart = (i < j) & ((skin.facets[i, :, None] == skin.facets[j, None]).sum(axis=(1, 2)) < 2)
        ends, *on = _meetings(skin, skin, np.array([i[apart], j[apart]]), tolerance)
        ends, facet = np.vstack([ends, ends]), np.concatenate(on)
        cut, spokesman = _cut_triangles(skin, ends[facet >= 0], facet[facet >= 0], tolerance)
        middles, step = cut.centres[spokesman], 1e-2 * tolerance * cut.normals[spokesman]
        turns = np.array([winding(skin.vertices, skin.facets, middles + way * step) for way in (-1, 1)])
        behind, before = turns != 0 if inverted else turns > 0
        result = stitch(subset(replace(cut, facets=flipped(cut.facets, before)), behind != before), tolerance)[0]
        if not len(leaks(result)):
            return result
    return None


def overlay(a: Skin, labels_a: Labels, b: Skin, labels_b: Labels, rule: Rule) -> tuple[Skin, Labels] | None:
    """The skin of the body that has material rule(material of a, material of b) everywhere; None if that is empty."""
    dim = a.vertices.shape[1]
    size = min(extent(a.vertices), extent(b.vertices))
    best = None
    for share in _TOLERANCES:
        tolerance = max(share * size, resolution(a.vertices, 1e-13), resolution(b.vertices, 1e-13))
        result = _attempt(a, b, rule, tolerance)
        if result is None or not len(result[0].facets):
            return None
        skin, tags = result
        gaps = skin.vertices[leaks(skin)] if dim > 1 else np.empty((0, 1, 1))
        length = np.linalg.norm(gaps[:, 0] - gaps[:, -1], axis=1).sum() if dim == 3 else len(gaps) * size
        if best is None or length < best[0]:
            best = length, skin, tags, gaps
        if not len(gaps):
            break
    assert best is not None
    length, skin, tags, gaps = best
    if length > 1e-4 * size:
        raise GeometryError(
            f"the two shapes could not be combined near {place(gaps[0, 0])}, where their boundaries graze each other or"
            " one crosses itself; move one a little, so that they clearly overlap or clearly do not"
        )
    if any(NUMBERED.fullmatch(name) for label in labels_a for name in label):
        labels_b = tuple(frozenset(name for name in label if not NUMBERED.fullmatch(name)) for label in labels_b)
    labels_a, labels_b = (*labels_a, frozenset()), (*labels_b, frozenset())
    return skin, tuple(labels_a[i] | labels_b[j] for i, j in tags)
