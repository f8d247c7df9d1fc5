"""Where points go. They ignore the shape's features: all that they owe it is not to lie on its skin."""

from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ..base import Geometry
from ..sampling import thin
from ..topology import unit
from .cells import Cells

CLOSEST = 1e-6
"""No edge shorter than this many diameters is split: Delaunay cells cannot be found for points much nearer."""


def spacing(body: Geometry, count: float) -> float:
    """That of `count` points in the body, or of twice as many on its skin or along it, whichever is widest."""
    on_skin = (body.boundary_measure / (2 * count)) ** 0.5 if body.dim == 3 else 0.0
    along = (body.boundary_measure if body.dim == 2 else body.diameter) / (2 * count)
    return max((body.measure / count) ** (1 / body.dim), on_skin, along)


def first_points(body: Geometry, count: int, places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sobol points kept apart by an exclusion radius: just outside the skin, inside it, and a sparse shell around it.

    Points at the given `places` come besides. The last few are far guards, so that the cells cover all that matters.
    """
    dim, step, seed = body.dim, spacing(body, count), int(rng.integers(1 << 31))
    cover = max(body.boundary_measure / step ** (dim - 1), body.diameter / step)
    skin, normals, _ = body.sample_boundary(int(6 * cover) + 8, seed=seed)
    own = thin(skin, 0.8 * step)
    near = skin[own] + step * rng.uniform(0.02, 0.05, (len(own), 1)) * normals[own]
    inside = body.sample_interior(int(3 * body.measure / step**dim) + 1, seed=seed)
    inside = inside[clear(body, inside, 0.6 * step)]
    # The outermost points are surrounded, or at the end of a wire some cell would reach out to the guards.
    corners = np.array(list(product((-1, 1), repeat=dim)))
    ends = np.repeat(np.unique(np.argmax(near @ corners.T, axis=0)), len(corners))
    ways = np.r_[np.resize(corners, (len(ends), dim)), np.tile(normals[own], (3, 1))]
    ways = unit(ways + 0.4 * rng.normal(size=ways.shape))
    shell = np.r_[near[ends], near, near, near] + step * rng.uniform(1.5, 2.5, (len(ways), 1)) * ways
    shell = shell[~body.contains(shell)]
    shell = shell[clear(body, shell, step)]
    places = places[thin(places, CLOSEST * body.diameter)] if len(places) else places
    points = np.r_[places, near, inside[thin(inside, 0.75 * step)], shell[thin(shell, 1.5 * step)]]
    guards = body.bounds.mean(axis=0) + (body.diameter + step) * corners * rng.uniform(2, 3, corners.shape)
    return np.r_[shaken(points, rng), guards]


def graded(body: Geometry, seeds: np.ndarray, widths: np.ndarray, widest: float, growth: float) -> np.ndarray:
    """Points that are `widths` apart at the `seeds`, and further apart by `growth` times the distance from them, until
    they merge with those of the spacing `widest`.

    In 3D, points far outside the body would carry many functions that do little. They lie just outside its skin.
    """
    if not len(seeds):
        return seeds
    rng, widths, solid = np.random.default_rng(0), np.maximum(widths, 2 * CLOSEST * body.diameter), body.dim == 3
    count = max(1500 * body.dim, int(solid * 12 * len(seeds) / growth**3))
    reaches = np.geomspace(widths.min() / 4, widest / growth if solid else widest, count)
    points = seeds[rng.integers(len(seeds), size=count)] + reaches[:, None] * unit(rng.normal(size=(count, body.dim)))
    points = np.r_[seeds + 0.2 * widths[:, None] * rng.uniform(-1, 1, seeds.shape), points]
    gaps, outside, ways = np.full(len(points), np.inf), np.zeros(len(points), dtype=bool), np.zeros_like(points)
    if solid:
        (gaps, _, feet), outside = body.hull.closest(points), ~body.contains(points)
        ways[outside], points[outside] = unit(points - feet)[outside], feet[outside]
    distances, nearest = KDTree(seeds).query(points, [*range(1, min(len(seeds), 8) + 1)])
    room = np.maximum(widths[nearest], widths[nearest] / 2 + growth * distances).min(axis=1)
    points += 0.03 * room[:, None] * ways
    order = np.lexsort([room, ~outside])
    order = order[((room < (0.75 if solid else 0.6) * widest) & (outside | (gaps > room / 2)))[order]]
    return points[order[thin(points[order], room[order])]]


def clear(body: Geometry, points: np.ndarray, distance: float) -> np.ndarray:
    """Which points are further than this from the body's outer skin."""
    return body.hull.closest(points)[0] > distance


def within(body: Geometry, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points, with those outside the body moved onto its skin; and which those are."""
    points, outside = points.copy(), ~body.contains(points)
    points[outside] = body.skin.closest(points[outside])[2]
    return points, outside


def shaken(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each point moved by a little of its distance to the next, so that nothing lines up."""
    room = KDTree(points).query(points, [2])[0]
    return points + 0.005 * np.where(np.isfinite(room), room, 0) * rng.uniform(-1, 1, points.shape)


def splitting(
    body: Geometry, cells: Cells, edges: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A point near the middle of each edge, and the room that it needs, which is zero if it does not have it."""
    first, second = cells.points[edges.T]
    lengths = np.linalg.norm(second - first, axis=1)
    points = (first + second) / 2 + 0.03 * lengths[:, None] * rng.uniform(-1, 1, first.shape)
    room = np.minimum(KDTree(cells.points).query(points)[0], 0.3 * lengths)
    return points, room * (room > 0.08 * lengths) * (lengths > CLOSEST * body.diameter)
