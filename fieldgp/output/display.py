"""Cells that fill a body, for showing fields on. They play no part in any solve."""

from typing import NamedTuple

import numpy as np

from ..geometry import Geometry, planar, thin
from ..geometry.cutting import placement
from ..geometry.cutting.cells import Cells
from ..geometry.cutting.clipping import clip
from ..geometry.skin import material_at
from ..geometry.topology import compact, subsets, unique_rows, volumes
from ..inference.results import PointSet, Report
from ..model.coordinates import space_of
from ..model.frame import Domain
from .filling.sides import one_side_each
from .filling.solids import tetrahedra
from .filling.tiling import Tiling

MAX_POINTS = 5_000_000
_USUAL = {1: 500, 2: 5000, 3: 5000}


class Filling(NamedTuple):
    """Positive `simplices` of `points`, which share whole faces. Each has a `material`, and the `side` of the body
    (see `geometry.sides`) that it lies on, or -1."""

    points: np.ndarray
    simplices: np.ndarray
    material: np.ndarray
    side: np.ndarray


def resolution_for(space: Geometry, resolution: int | None) -> int:
    return checked_resolution(_USUAL[space.dim] if resolution is None else resolution)


def checked_resolution(resolution: int) -> int:
    if not 0 < resolution <= MAX_POINTS:
        raise ValueError(f"resolution is {resolution}; give a number of points from 1 to {MAX_POINTS}")
    return resolution


def showable(domain: Domain) -> Geometry:
    space = space_of(domain)
    if space.dim > 3:
        raise ValueError(f"a field in {space.dim} dimensions cannot be shown; evaluate it at points of your choice")
    return space


def fill(body: Geometry, count: int, detail: np.ndarray) -> Filling:
    """With about `count` points, besides those that the shape needs, and some of those that show where `detail` is."""
    if body.dim > 3:
        raise ValueError(f"Cells fill bodies of up to three dimensions, not {body.dim}. Evaluate at points instead.")
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"The number of points is {count!r}. Give a whole number from 1 up.")
    if body.dim == 1:
        points = np.unique(
            np.r_[np.linspace(body.bounds[0], body.bounds[1], count), body.skin.vertices, detail], axis=0
        )
        simplices = np.column_stack([np.arange(len(points) - 1), np.arange(1, len(points))])
        cells = _inside(points, simplices, body.material_at(points[simplices].mean(axis=1)))
    elif body.dim == 2:
        cells = _fill_section(body, _cells(body, count, _some(detail, count)))
    else:
        return Filling(*tetrahedra(body, count, _some(detail, count)))
    return Filling(*one_side_each(*cells, body.skin, body.sides.of_facets[0]))


def surface(body: Geometry, count: int, detail: np.ndarray, toward: np.ndarray, slack: float) -> Filling:
    """Triangles that tile a solid's outer skin as finely as `fill` would, where it faces `toward` or is turned away by
    up to the sine `slack`."""
    tiling = Tiling(body, count, _some(detail, count))
    tiles = tiling.skin()
    seen = (tiles.outer < 0) & (tiles.normals @ toward > -slack)
    points, triangles = compact(tiles.vertices, tiles.facets[seen])
    return Filling(tiling.centre + tiling.size * points, triangles, tiles.inner[seen], tiles.tag[seen])


def detail_of(points: PointSet, report: Report, dim: int) -> np.ndarray:
    """The points that refinement added to weak rows."""
    return points.coordinates[(points.round > 0) & (report.form == "weak"), :dim]


def _some(detail: np.ndarray, count: int) -> np.ndarray:
    return detail[np.random.default_rng(0).permutation(len(detail))[: max(count, 1000)]]


def _cells(body: Geometry, count: int, detail: np.ndarray) -> Cells:
    """Triangles that cover a section and ignore its shape."""
    rng, tried = np.random.default_rng(0), np.geomspace(4, max(count, 4), 40)
    # Each point near the skin sends several edges through it, and each of those makes a point.
    steps = np.array([placement.spacing(body, each) for each in tried])
    made = body.measure / steps**2 + 2 * body.boundary_measure / steps
    wanted = np.interp(count, made, tried)
    points = placement.first_points(body, int(wanted), detail[:0], rng)
    detail = placement.shaken(detail, rng)
    detail = detail[thin(detail, placement.CLOSEST * body.diameter, points)]
    return Cells.delaunay(np.r_[points, detail])


def _inside(
    points: np.ndarray, simplices: np.ndarray, material: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return *compact(points, simplices[material >= 0]), material[material >= 0]


def _fill_section(body: Geometry, cells: Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The skin and the edges of the cells that it cuts part those cells into polygons."""
    skin, cut = body.skin, np.zeros(len(cells.simplices), dtype=bool)
    cut[clip(skin, cells).cell] = True
    edges = cells.simplices[cut][:, subsets(3, 2)].reshape(-1, 2)
    segments = np.r_[skin.facets, len(skin.vertices) + edges[unique_rows(edges)[0]]]
    points, segments, _ = planar.node(np.r_[skin.vertices, cells.points], segments, 0.0)
    parts = planar.triangulate(planar.regions(points, segments))[0]
    parts = parts[cut[cells.locate(parts.mean(axis=1))] & (volumes(parts) > 0)]
    corners = np.r_[parts, cells.points[oriented(cells.points, cells.simplices[~cut])]]
    first, numbers = unique_rows(corners.reshape(-1, 2))
    return _inside(corners.reshape(-1, 2)[first], numbers.reshape(-1, 3), material_at(skin, corners.mean(axis=1)))


def oriented(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    swapped = simplices[:, [1, 0, *range(2, simplices.shape[1])]]
    return np.where(volumes(points[simplices])[:, None] < 0, swapped, simplices)


_CHILDREN = (
    [[0, 2], [2, 1]],
    [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3], [4, 5, 6, 8], [4, 5, 7, 8], [5, 6, 8, 9], [5, 7, 8, 9]],
)
"""By dimension, the parts of a halved simplex, whose corners come first and then the middles of its edges."""


def halved(points: np.ndarray, simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut each simplex into 2^dim."""
    simplices, corners = np.sort(simplices, axis=1), simplices.shape[1]
    edges = simplices[:, subsets(corners, 2)].reshape(-1, 2)
    first, numbers = unique_rows(edges)
    children = np.hstack([simplices, len(points) + numbers.reshape(len(simplices), -1)])[:, _CHILDREN[corners - 2]]
    return np.r_[points, points[edges[first]].mean(axis=1)], children.reshape(-1, corners)
