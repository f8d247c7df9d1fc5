"""From the tiles of a solid's skin to tetrahedra within it."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ...geometry import Geometry, thin
from ...geometry.skin import material_at
from ...geometry.topology import area_vectors, compact, sides, volumes
from .adjacency import neighbours, regions
from .delaunay import delaunay
from .recovery import recover
from .sides import one_side_each
from .tiling import Tiling

_ATTEMPTS = (1, 8), (2, 12), (4, 30)
"""How many times finer the tiles are, and how many cells may be made for each Delaunay cell. Long, narrow tiles in a
crowded place can take splits without end, and shorter ones take far fewer."""
_FEWEST_TO_RETRY = 3000
_CLEARANCE = 0.6
"""Inner points keep this many spacings from each other and from the skin."""
_WEIGHT = 0.1
"""A point's weight is up to this share of its squared distance to the next. Below 1, none can be crowded out."""


def tetrahedra(body: Geometry, count: int, detail: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """About `count` points, besides those that the shape and the `detail` need; positive tetrahedra that fill the body;
    and the material and the side of each."""
    for finer, effort in _ATTEMPTS:
        tiling = Tiling(body, count if finer == 1 else max(count, _FEWEST_TO_RETRY), detail, finer)
        points = np.r_[tiling.points, _inner_points(tiling, finer * tiling.step, detail)]
        gaps = KDTree(points).query(points, [2])[0][:, 0]
        weights = _WEIGHT * np.random.default_rng(0).random(len(points)) * gaps**2
        tiling.settle(weights)
        points, cells, number = delaunay(points, weights, tiling.snap)
        room = len(cells) + effort * min(max(len(cells), 30_000), 300_000)
        points, cells, finished = recover(points, cells, number[tiling.triangles], tiling.snap, room)
        if finished:
            break
    else:
        warnings.warn("the body is too intricate for its display cells, which miss parts of its shape", stacklevel=1)
    tiles = tiling.skin()
    centres = points[cells.T].mean(axis=0)
    material = _without_flakes(points, cells, material_at(tiles, centres), tiling.snap)
    tiles, inside = replace(tiles, vertices=points, facets=number[tiles.facets]), material >= 0
    under = body.sides.of_facets[0][tiling.facet]
    points, cells, material, side = one_side_each(points, cells[inside], material[inside], tiles, under)
    points, cells = compact(points, cells)
    return tiling.centre + tiling.size * points, cells, material, side


def _without_flakes(points: np.ndarray, cells: np.ndarray, material: np.ndarray, snap: float) -> np.ndarray:
    """A cell that is thinner than `snap` may have its centre on the wrong side of the skin. A region of only such
    cells takes the material of a neighbour."""
    beyond = neighbours(cells)
    region = regions(beyond, material)
    stout = np.zeros(region.max() + 1, dtype=bool)
    # The cells of a region are looked at in growing numbers, since nearly always the first decides.
    for stride in (64, 1):
        asked = np.flatnonzero(~stout[region])[::stride]
        corners = points[cells[asked]]
        areas = np.linalg.norm(area_vectors(points[sides(cells[asked])]), axis=1).reshape(-1, 4)
        stout[region[asked[3 * volumes(corners) > 4 * snap * areas.max(axis=1)]]] = True
    flakes = np.flatnonzero(~stout[region])
    flake, face = np.nonzero((beyond[flakes] >= 0) & stout[region[beyond[flakes]]])
    chosen = np.empty(len(stout), np.int64)
    chosen[region] = material
    chosen[region[flakes[flake]]] = material[beyond[flakes[flake], face]]
    return chosen[region]


def _inner_points(tiling: Tiling, step: float, detail: np.ndarray) -> np.ndarray:
    """Those of the `detail`, and others about `step` apart, that have room."""
    body, on_skin = tiling.body, np.r_[tiling.points, tiling.points[tiling.triangles.T].mean(axis=0)]
    evenly = body.sample_interior(int(body.measure / (step * tiling.size) ** 3) + 1)
    points = (np.r_[detail[body.contains(detail)], evenly] - tiling.centre) / tiling.size
    return points[thin(points, _CLEARANCE * tiling.spacing(points), on_skin)]
