"""The names that a boundary gets without being asked: smooth faces and holes."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .skin import Skin, cones, subset
from .topology import (
    components,
    dots,
    extent,
    groups,
    neighbours,
    pieces,
    resolution,
    unique_rows,
)

Labels = tuple[frozenset[str], ...]

RESERVED = ("all", "rest")
NUMBERED = re.compile(r"(face|hole)([1-9]\d*)")
# Above the 30 degrees of a twelve-sided cylinder, below the 45 of a chamfer, and at no regular polygon's angle.
SHARP = np.radians(35)
_FLAT = 1e-4
"""The angle between facets of one plane that rounding may leave."""
_SLIVER = 2e-7
"""Of the diameter: a shell that is thinner than this is what rounding leaves of no thickness."""


def natural(name: str) -> tuple[bool, list[str | int]]:
    """A sort key that puts face2 before face10, and numbered names last."""
    parts = re.split(r"([0-9]+)", name)
    return bool(NUMBERED.fullmatch(name)), [int(part) if i % 2 else part for i, part in enumerate(parts)]


def listing(names: Sequence[str]) -> str:
    """Names for a message, with long runs of numbered ones shortened."""
    runs: dict[str, list[str]] = {}
    for name in names:
        match = NUMBERED.fullmatch(name)
        runs.setdefault(f"{match[1]} " if match else name, []).append(name)
    return ", ".join(", ".join(run) if len(run) <= 8 else f"{run[0]} ... {run[-1]}" for run in runs.values())


def add_names(skin: Skin, labels: Labels, group: np.ndarray, names: Sequence[frozenset[str]]) -> tuple[Skin, Labels]:
    """Give the outer facets with group[f] = g the further names[g]; g = -1 gives none. Unused labels go."""
    outer = np.flatnonzero(skin.outer < 0)
    pairs = np.column_stack([skin.tag[outer], group[outer]])
    first, inverse = unique_rows(pairs)
    index: dict[frozenset[str], int] = {}
    merged = [index.setdefault(labels[t] | names[g] if g >= 0 else labels[t], len(index)) for t, g in pairs[first]]
    tag = np.full(len(skin.facets), -1)
    tag[outer] = np.array(merged)[inverse]
    return replace(skin, tag=tag), tuple(index)


def add_name(skin: Skin, labels: Labels, chosen: np.ndarray, name: str) -> tuple[Skin, Labels]:
    return add_names(skin, labels, np.where(chosen, 0, -1), [frozenset([name])])


def bends(skin: Skin) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of neighbouring facets, and the angle between their normals."""
    first, second = neighbours(skin.facets)
    return first, second, np.arccos(np.clip(dots(skin.normals[first], skin.normals[second]), -1, 1))


def flat_patches(skin: Skin) -> np.ndarray:
    """A label for each facet, shared by neighbours in one plane."""
    first, second, angle = bends(skin)
    return components(len(skin.facets), first[angle < _FLAT], second[angle < _FLAT])


def _needles(skin: Skin) -> np.ndarray:
    length = np.ptp(skin.vertices[skin.facets.T], axis=0).max(axis=1)
    return skin.measures < 1e-6 * length * np.minimum(100 * length, extent(skin.vertices))


def smooth_faces(skin: Skin) -> np.ndarray:
    """A label for each facet, shared across edges that are not sharp."""
    first, second, angle = bends(skin)
    smooth = angle < SHARP
    if skin.facets.shape[1] == 3:
        # The normal of a needle is noise, so it joins one neighbour only: a sound one, if it has any.
        needle = _needles(skin)
        smooth &= ~needle[first] & ~needle[second]
        own, other = np.r_[first, second], np.r_[second, first]
        order = np.lexsort([np.r_[angle, angle][needle[own]], needle[other[needle[own]]], own[needle[own]]])
        order = np.flatnonzero(needle[own])[order]
        smooth[order[np.unique(own[order], return_index=True)[1]] % max(len(first), 1)] = True
    return components(len(skin.facets), first[smooth], second[smooth])


def _ranks(skin: Skin, group: np.ndarray) -> np.ndarray:
    """Number groups of facets by falling measure, then by the x, y and z of their centres, whatever their order."""
    measure = np.bincount(group, skin.measures)
    centres = [np.bincount(group, skin.measures * x) / np.maximum(measure, 1e-300) for x in skin.centres.T]
    rank = np.zeros(len(measure), dtype=np.int64)
    # Values that differ only by rounding tie, and the next key decides.
    for key in [-np.log(np.maximum(measure, 1e-300)) / 10, *(x / extent(skin.vertices) for x in centres)]:
        order = np.lexsort([key, rank])
        rank[order] = np.cumsum(np.r_[0, (np.diff(rank[order]) > 0) | (np.diff(key[order]) > 1e-5)])
    return np.argsort(np.argsort(rank, kind="stable"))[group]


def _number(skin: Skin, labels: Labels, stem: str, facets: np.ndarray, group: np.ndarray) -> tuple[Skin, Labels]:
    """Name the groups of `facets` stem1, stem2, ..., leaving those facets that have such a name already."""
    taken = [[int(m[2]) for name in label if (m := NUMBERED.fullmatch(name)) and m[1] == stem] for label in labels]
    free = np.array([not numbers for numbers in taken])[skin.tag[facets]]
    if not free.any():
        return skin, labels
    facets, group = facets[free], np.unique(group[free], return_inverse=True)[1]
    rank = np.full(len(skin.facets), -1)
    rank[facets] = _ranks(subset(skin, facets), group)
    start = max((n for numbers in taken for n in numbers), default=0) + 1
    return add_names(skin, labels, rank, [frozenset([f"{stem}{start + i}"]) for i in range(rank.max() + 1)])


def number_tags(skin: Skin, labels: Labels) -> tuple[Skin, Labels]:
    """Name the facets of each tag face1, face2, ..., whether they are smooth or not."""
    outer = np.flatnonzero(skin.outer < 0)
    return _number(skin, labels, "face", outer, skin.tag[outer])


def tags_numbered_as(hull: Skin, labels: Labels) -> Labels:
    """The labels with the numbers that `number_tags` gives them on this hull, for use on another skin."""
    numbers = np.zeros(len(labels), dtype=np.int64)
    numbers[hull.tag] = 1 + _ranks(hull, np.unique(hull.tag, return_inverse=True)[1])
    return tuple(label | {f"face{n}"} if n else label for label, n in zip(labels, numbers.tolist(), strict=True))


def faces_numbered_as(hull: Skin, skin: Skin, labels: Labels) -> tuple[Skin, Labels]:
    """Give each outer facet of a skin the number of the nearest smooth face of a hull that is much like its own."""
    own, rank = subset(skin, skin.outer < 0), np.full(len(skin.facets), -1)
    nearest, face = _ranks(hull, smooth_faces(hull))[hull.closest(own.centres)[1]], smooth_faces(own)
    # A needle may be nearest to any face, so it goes with the largest facet of its own.
    largest, order = np.zeros(face.max() + 1, dtype=np.int64), np.argsort(own.measures)
    largest[face[order]] = order
    rank[skin.outer < 0] = np.where(_needles(own), nearest[largest[face]], nearest)
    return add_names(skin, labels, rank, [frozenset([f"face{i + 1}"]) for i in range(rank.max() + 1)])


def add_faces(skin: Skin, labels: Labels) -> tuple[Skin, Labels]:
    """Name smooth faces face1, face2, ..., and closed holes and cavities hole1, hole2, ..."""
    outer = np.flatnonzero(skin.outer < 0)
    hull = subset(skin, outer)
    if not all(any(name[:4] == "face" and NUMBERED.fullmatch(name) for name in label) for label in labels):
        skin, labels = _number(skin, labels, "face", outer, smooth_faces(hull))
    shell, enclosed = shells(hull)
    hollow = enclosed[shell] < 0
    return _number(skin, labels, "hole", outer[hollow], shell[hollow])


def shells(hull: Skin) -> tuple[np.ndarray, np.ndarray]:
    """A label for each facet of an outer boundary by closed shell, and what each encloses: negative for a hole."""
    shell = pieces(hull.facets)
    # Pieces that meet only where several facets do, such as two holes that touch, are closed only together.
    gap = np.linalg.norm([np.bincount(shell, hull.measures * n) for n in hull.normals.T], axis=0)
    loose = np.flatnonzero((gap > 1e-5 * np.bincount(shell, hull.measures))[shell])
    if len(loose):
        count = len(gap)
        links = np.repeat(shell[loose], hull.facets.shape[1]), count + hull.facets[loose].ravel()
        shell = np.unique(components(count + len(hull.vertices), *links)[shell], return_inverse=True)[1]
    return shell, np.bincount(shell, cones(hull))


def slivers(skin: Skin, shell: np.ndarray, enclosed: np.ndarray) -> np.ndarray:
    """Which of the `shells` have no thickness to speak of. The largest is never one."""
    thin = 2 * np.abs(enclosed) <= resolution(skin.vertices, _SLIVER) * np.bincount(shell, skin.measures)
    return thin & (np.abs(enclosed) < np.abs(enclosed).max())


def body_shells(hull: Skin) -> list[np.ndarray]:
    """The facets of the outer shell of each separate body, the largest first."""
    shell, enclosed = shells(hull)
    members, real = groups(shell), (enclosed > 0) & ~slivers(hull, shell, enclosed)
    return [members[s] for s in np.argsort(-enclosed, kind="stable") if real[s]]
