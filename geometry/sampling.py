"""Sobol points and Gauss rules on facets and inside them, and thinning."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from .errors import GeometryError, numbers
from .exact import gauss, tensor
from .skin import Skin
from .sobol import BITS, blocks
from .topology import groups


class BoundarySample(NamedTuple):
    """Boundary points, their outward unit normals, and for each the index of its piece in `Geometry.tags`."""

    points: np.ndarray
    normals: np.ndarray
    tags: np.ndarray


def sobol(count: int, dim: int, seed: int, keep: Callable = lambda cube: cube, share: float = 1) -> np.ndarray:
    """The first `count` rows that `keep` makes of a Sobol sequence, of which it is expected to keep `share`."""
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 0:
        raise GeometryError(f"the number of points must be a whole number, zero or more, not {count!r}")
    found, total = [], 0
    size = 1 << int(np.clip(np.ceil(np.log2(max(count / share, 1))), 4, 19))
    for cube in blocks(dim, seed, size) if count <= share * 2**BITS else ():
        # Half a step of the lattice keeps points off the faces of the cube.
        found.append(keep(cube + 0.5 / 2**BITS))
        total += len(found[-1])
        if total >= count:
            return np.concatenate(found)[:count]
    raise GeometryError(
        f"cannot place {count} points in a shape that fills {share:.1e} of its bounding box; ask for fewer points"
    )


def choose(measures: np.ndarray, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pick items in proportion to `measures` by the first coordinate, which is then stretched to be used again."""
    edges = np.r_[0, np.cumsum(measures)]
    position = cube[:, 0] * edges[-1]
    item = np.searchsorted(edges, position, side="right") - 1
    return item, np.column_stack([(position - edges[item]) / measures[item], cube[:, 1:]])


def on_simplices(corners: np.ndarray, cube: np.ndarray) -> np.ndarray:
    """Map the unit cube to points, segments or triangles, keeping measure."""
    points = corners[:, 0]
    if corners.shape[1] == 2:
        return points + cube[:, :1] * (corners[:, 1] - points)
    if corners.shape[1] == 3:
        along = corners[:, 1] - points + cube[:, 1:2] * (corners[:, 2] - corners[:, 1])
        return points + np.sqrt(cube[:, :1]) * along
    return points


def simplex_rule(corners: np.ndarray, measures: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss points, their weights and their simplices: about `count`, shared by measure with a floor for each."""
    dim = corners.shape[1] - 1
    if dim == 0:
        return corners[:, 0], measures, np.arange(len(corners))
    shares = count * (measures / measures.sum() + 1 / len(measures)) / 2
    orders = np.maximum(np.round(shares ** (1 / dim)), 2).astype(int)
    parts = []
    for members in groups(orders):
        order = orders[members[0]]
        radii, weights = gauss(order, dim - 1)
        cube, weights = tensor((radii**dim, weights), *[gauss(order)] * (dim - 1))
        owner = np.repeat(members, len(cube))
        points = on_simplices(corners[owner], np.tile(cube, (len(members), 1)))
        parts.append((points, np.outer(measures[members], weights).ravel(), owner))
    points, weights, owner = (np.concatenate(part) for part in zip(*parts, strict=True))
    return points, weights, owner


def balanced(kinds: np.ndarray, measures: np.ndarray) -> np.ndarray:
    """Weights for uniform points that give each kind its known measure, and all of them the total."""
    weights = (measures / np.maximum(np.bincount(kinds, minlength=len(measures)), 1))[kinds]
    return weights * measures.sum() / weights.sum()


def tight_box(skin: Skin) -> tuple[np.ndarray, np.ndarray]:
    """A corner and the edge vectors (rows) of a small box round the skin, turned to fit where that pays."""
    dim = skin.vertices.shape[1]
    centre = np.average(skin.centres, axis=0, weights=skin.measures)
    frames = [np.eye(dim)]
    if dim > 1:
        corners = (skin.vertices[skin.facets] - centre) * np.sqrt(skin.measures)[:, None, None]
        spokes = np.vstack([corners.reshape(-1, dim), corners.sum(axis=1)])
        frames.append(np.linalg.eigh(spokes.T @ spokes)[1].T)
    spans = [(skin.vertices - centre) @ axes.T for axes in frames]
    best = int(np.prod(np.ptp(spans[-1], axis=0)) < 0.5 * np.prod(np.ptp(spans[0], axis=0)))
    return centre + spans[best].min(axis=0) @ frames[best], np.ptp(spans[best], axis=0)[:, None] * frames[best]


def thin(points: ArrayLike, radius: ArrayLike, existing: ArrayLike | None = None) -> np.ndarray:
    """The indices of the points to keep so that none lies within its radius of an earlier kept or `existing` one.

    `radius` is one number, or one for each point.
    """
    points = numbers(points, "points", (None, None))
    radii = numbers(radius, "radius", (len(points),) if np.ndim(radius) else ()) + np.zeros(len(points))
    if (radii < 0).any():
        raise GeometryError("radius must not be negative")
    alive = np.ones(len(points), dtype=bool)
    if existing is not None and np.size(existing):
        alive = KDTree(numbers(existing, "existing", (None, points.shape[1]))).query(points)[0] >= radii
    kept = np.empty(0, dtype=np.int64)
    waiting, size = np.flatnonzero(alive), 256
    # In growing blocks: the points kept so far rule out most of the next block, so few pairs are left to compare.
    while len(waiting):
        block, waiting, size = waiting[:size], waiting[size:], min(2 * size, max(4096, len(kept)))
        if len(kept):
            block = block[KDTree(points[kept]).query(points[block])[0] >= radii[block]]
        taken = [False] * len(block)
        for i, near in enumerate(KDTree(points[block]).query_ball_point(points[block], radii[block] * (1 - 1e-12))):
            taken[i] = not any(map(taken.__getitem__, near))
        kept = np.r_[kept, block[np.array(taken, dtype=bool)]]
    return kept
