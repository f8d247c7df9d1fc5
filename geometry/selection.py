"""Selecting the part of a boundary where a condition holds, cutting facets along its border."""

import inspect
from collections.abc import Callable

import numpy as np

from . import tracing
from .atlas import Atlas, substitute
from .errors import GeometryError
from .exact import Exact
from .naming import SHARP, bends
from .planar import split_segments
from .skin import Skin, joined, refaceted, subset
from .stitching import stitch
from .topology import components, dots, extent, resolution, side_ids, sides, spread, twins
from .tracing import Test

_PROBES = 150_000
_MARGIN = 1e-5  # of the diameter: what a condition catches of a facet within this of its edge is a tolerance
_SLIVER = 1e-3  # of the diameter: so is a strip thinner than this, if it is a small share of the selection


def _as_test(where: Callable, hull: Skin, exact: Exact | None) -> Test:
    axes = tuple("xyz"[: hull.vertices.shape[1]])
    parameters = inspect.signature(where).parameters.values()
    names = [p.name for p in parameters if p.name in axes or p.default is p.empty]
    if strange := [name for name in names if name not in axes]:
        raise GeometryError(f"a boundary condition on this shape may use {', '.join(axes)}, but not {strange[0]!r}")

    def test(points: np.ndarray, facet: np.ndarray) -> np.ndarray:
        if exact is not None:
            points = exact.project(points, hull.normals[facet])[0]
        try:
            with np.errstate(all="ignore"):
                holds = np.asarray(where(**{name: points[:, axes.index(name)] for name in names}))
        except ValueError as error:
            if "truth value" not in str(error):
                raise
            raise GeometryError("a condition is given arrays: write (a) & (b) for 'and', (a) | (b) for 'or'") from None
        if holds.shape not in ((), (len(points),)) or not (holds.dtype == bool or np.isin(holds, (0, 1)).all()):
            raise GeometryError("a condition must give true or false for each point, as x < 0.5 does")
        return np.broadcast_to(holds.astype(bool), len(points))

    return test


def _faceted_curves(hull: Skin, test: Test, doubtful: np.ndarray) -> np.ndarray:
    """The facets of a curved face that a condition such as abs(r - 5) < 1e-6 holds on, though only at vertices."""
    k = hull.facets.shape[1]
    own = np.arange(len(hull.facets))
    doubtful = doubtful & np.all([test(hull.vertices[corner], own) for corner in hull.facets.T], axis=0)
    first, second, angle = bends(hull)
    if k == 3:
        # A condition that holds along a sharp rim is about the face beyond that rim.
        rims = np.concatenate([rows[angle >= SHARP] for rows in twins(side_ids(hull.facets))])
        doubtful[rims[test(hull.vertices[sides(hull.facets)[rims]].mean(axis=1), rims // k)] // k] = False
    both = doubtful[first] & doubtful[second] & (angle < SHARP)
    patch = components(len(own), first[both], second[both])
    return np.isin(patch, patch[first[both & (angle > 1e-3)]])


class _Segments:
    """Probes segments, and cuts them where the answer changes. `shares` is how much of each passes."""

    def __init__(self, hull: Skin, test: Test, probes: int) -> None:
        self._hull, self._test = hull, test
        steps = np.ceil(hull.measures / hull.measures.sum() * probes).astype(int)
        self._owner, index = spread(steps + 1)
        margin = np.minimum(_MARGIN * extent(hull.vertices) / hull.measures, 0.1)[self._owner]
        start, stop = hull.vertices[hull.facets[self._owner].T]
        self._points = start + (margin + (1 - 2 * margin) * index / steps[self._owner])[:, None] * (stop - start)
        self._holds = test(self._points, self._owner)
        self.shares = np.bincount(self._owner, self._holds) / (steps + 1)

    def cut(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The facets among `free` that were cut; and their pieces' corners, parents and whether they are selected."""
        hull, owner, holds = self._hull, self._owner, self._holds
        step = np.flatnonzero((np.diff(owner) == 0) & np.diff(holds) & free[owner[1:]])
        facet = owner[step]
        new = tracing.bisect(self._test, self._points[step + ~holds[step]], self._points[step + holds[step]], facet)
        gone, segment = np.unique(facet, return_inverse=True)
        index = np.arange(len(new))
        parts, parent = split_segments(hull.facets[gone], len(hull.vertices) + index, segment, index / (len(new) + 1))
        pieces = np.vstack([hull.vertices, new])[parts]
        return gone, pieces, gone[parent], self._test(pieces.mean(axis=1), gone[parent])


class _Triangles:
    """As `_Segments`, for triangles."""

    def __init__(self, hull: Skin, test: Test, probes: int) -> None:
        self._hull, self._test, self._atlas = hull, test, Atlas(hull.vertices[hull.facets])
        lattice = tracing.Lattice(self._atlas.flat, _MARGIN * extent(hull.vertices))
        spacing = max((hull.measures.sum() / probes) ** 0.5, lattice.spans[:, 0].sum() / probes)
        steps = np.maximum(np.ceil(lattice.spans / spacing), 1).astype(int)
        self.shares = lattice.shares(self._flat_test, steps)
        # Look again, closer, at and beside the border, for corners that reach between the first probes.
        first, second, _ = bends(hull)
        mixed = self.shares % 1 > 0
        border = mixed[first] | mixed[second] | (self.shares[first] != self.shares[second])
        near = np.unique(np.r_[np.flatnonzero(mixed), first[border], second[border]])
        self._ends, self._tile = np.empty((0, 2, 2)), np.empty(0, dtype=np.int64)
        if len(near):
            closer = int(np.clip((4 * probes / (steps[near] + 1).prod(axis=1).sum()) ** 0.5, 1, 16))
            chords, facet = lattice.chords(self._flat_test, near, closer * steps[near])
            if len(chords):
                size = min(hull.measures @ self.shares, hull.measures @ (1 - self.shares)) ** 0.5
                self._ends, anchors = tracing.trace(self._flat_test, chords, facet, size, self._atlas.pitch / 2)
                self._tile = self._atlas.tile_of(anchors).clip(0, len(steps) - 1)

    def _flat_test(self, points: np.ndarray, tile: np.ndarray) -> np.ndarray:
        return self._test(self._atlas.lift(points, tile), tile)

    def cut(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        ends, tile = self._ends[free[self._tile]], self._tile[free[self._tile]]
        if not len(tile):
            return tile, np.empty((0, 3, 3)), tile, np.empty(0, dtype=bool)
        pieces, parent, region = self._atlas.cut(ends, tile, _tolerance(self._hull))
        area = np.linalg.norm(np.cross(pieces[:, 1] - pieces[:, 0], pieces[:, 2] - pieces[:, 0]), axis=1)
        votes = np.bincount(region, area * (self._test(pieces.mean(axis=1), parent) - 0.5))
        return np.unique(tile), pieces, parent, votes[region] > 0


def _tolerance(skin: Skin) -> float:
    return resolution(skin.vertices, 2e-7)


def _slivers(cut: Skin, chosen: np.ndarray, parent_measure: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """The pieces that form thin strips of a face, either selected or left out only by a tolerance."""
    first, second, angle = bends(cut)
    linked = (angle < SHARP) & (chosen[first] == chosen[second])
    strip = components(len(chosen), first[linked], second[linked])
    measure = np.bincount(strip, cut.measures)
    width: np.ndarray = measure
    if cut.facets.shape[1] == 3:
        edges = np.diff(cut.vertices[sides(cut.facets)], axis=1)[:, 0]
        length = np.sqrt(dots(edges, edges))
        for rows in twins(side_ids(cut.facets)):
            length[rows[linked]] = 0
        width = 2 * measure / np.maximum(np.bincount(np.repeat(strip, 3), length), 1e-300)
    pairs = np.unique(np.column_stack([strip, parent]), axis=0)
    minor = measure < 0.25 * np.bincount(pairs[:, 0], parent_measure[pairs[:, 1]])
    thin = (minor & (width < _SLIVER * extent(cut.vertices)))[strip]
    for side in (chosen, ~chosen):
        if cut.measures[thin & side].sum() > 0.05 * cut.measures[side].sum():
            thin &= ~side
    return thin


def select(skin: Skin, where: Callable, exact: Exact | None, allowed: np.ndarray) -> tuple[Skin, np.ndarray]:
    """The skin, cut along the border of where the condition holds on the `allowed` facets, and which facets pass."""
    outer = np.flatnonzero(skin.outer < 0)
    hull, free = subset(skin, outer), allowed[outer]
    test = _as_test(where, hull, exact)
    dim = skin.vertices.shape[1]
    if dim == 1:
        chosen = allowed.copy()
        chosen[outer] &= test(hull.centres, np.arange(len(outer)))
        return skin, chosen
    for probes in (_PROBES, 16 * _PROBES):
        probed = (_Segments if dim == 2 else _Triangles)(hull, test, probes)
        curved = _faceted_curves(hull, test, probed.shares < 1) & (exact is None)
        if (probed.shares[free] > 0).any() or curved.any():
            break
    whole = free & ((probed.shares > 0.5) | curved)
    free &= ~curved

    def divide(base: Skin) -> tuple[Skin, np.ndarray, np.ndarray]:
        """Cut the free facets of `base`, whose first ones are the hull's."""
        gone, pieces, parent, passed = probed.cut(free)
        vertices, facets, parent = substitute(base.vertices, base.facets, gone, pieces, parent)
        chosen = np.r_[np.isin(parent[: len(parent) - len(passed)], np.flatnonzero(whole)), passed]
        cut, origin = stitch(refaceted(base, vertices, facets, parent), _tolerance(hull) if len(gone) else 0.0)
        return cut, chosen[origin], parent[origin]

    cut, chosen, parent = divide(hull)
    chosen ^= (slivers := _slivers(cut, chosen, hull.measures, parent))
    pieces = np.bincount(parent, minlength=len(outer))
    share = np.bincount(parent, chosen, len(outer)) / np.maximum(pieces, 1)
    if len(outer) == len(skin.facets) and not slivers.any() and (share[pieces > 1] % 1 > 0).all():
        return cut, chosen
    whole, free = share == 1, share % 1 > 0
    return divide(joined([hull, subset(skin, skin.outer >= 0)]))[:2]
