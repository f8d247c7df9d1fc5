"""Cells that fill a body, for showing fields on. They play no part in any solve."""

import numpy as np

from ..geometry import Geometry, planar, thin
from ..geometry.cutting import placement
from ..geometry.cutting.cells import Cells
from ..geometry.cutting.clipping import clip
from ..geometry.skin import material_at, material_measures, subset
from ..geometry.topology import compact, distinct, subsets, unique_rows, volumes
from ..inference.results import PointSet, Report
from ..model.coordinates import space_of
from ..model.frame import Domain
from .carving import carve

MAX_POINTS = 5_000_000
_USUAL = {1: 500, 2: 5000, 3: 5000}
FLATNESS = 3e-4
"""Facets within this many diameters of one plane are shown as one, unless the body is too thin for that."""
Filling = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Points, positively oriented simplices, and the material of each."""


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
        return _inside(points, simplices, body.material_at(points[simplices].mean(axis=1)))
    cells = _cells(body, count, detail)
    return _fill_section(body, cells) if body.dim == 2 else _fill_solid(body, cells)


def surface(body: Geometry, count: int, detail: np.ndarray, toward: np.ndarray, slack: float = 0) -> np.ndarray:
    """The corners of triangles that tile a solid's skin where it faces `toward`, as finely as `fill` would.

    They also tile what is turned away by up to the sine `slack`.
    """
    cells, skin = _cells(body, count, detail), body.skin
    polygons = clip(subset(skin, (skin.outer < 0) & (skin.normals @ toward > -slack)), cells)
    local, owner = polygons.fans(np.arange(len(polygons.cell)))
    return cells.place(polygons.cell[owner], local)


def detail_of(points: PointSet, report: Report, dim: int) -> np.ndarray:
    """The points that refinement added to weak rows."""
    return points.coordinates[(points.round > 0) & (report.form == "weak"), :dim]


def _cells(body: Geometry, count: int, detail: np.ndarray) -> Cells:
    rng, dim, tried = np.random.default_rng(0), body.dim, np.geomspace(4, max(count, 4), 40)
    # Each point near the skin sends several edges through it, and each of those makes a point.
    steps = np.array([placement.spacing(body, each) for each in tried])
    made = body.measure / steps**dim + (2 * dim - 2) * body.boundary_measure / steps ** (dim - 1)
    # The work goes with how often the facets' edges cross cells, which for a wire would be millions of times.
    edges = np.linalg.norm(np.diff(body.skin.vertices[body.skin.facets], axis=1), axis=2).sum()
    wanted = min(np.interp(count, made, tried), np.interp(max(8 * count, 40_000), edges / steps, tried))
    points = placement.first_points(body, int(wanted), detail[:0], rng)
    detail = placement.shaken(detail[rng.permutation(len(detail))[: max(count, 1000)]], rng)
    detail = detail[thin(detail, placement.CLOSEST * body.diameter, points)]
    return Cells.delaunay(np.r_[points, detail])


def _inside(points: np.ndarray, simplices: np.ndarray, material: np.ndarray) -> Filling:
    return *compact(points, simplices[material >= 0]), material[material >= 0]


def _fill_section(body: Geometry, cells: Cells) -> Filling:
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


def _fill_solid(body: Geometry, cells: Cells) -> Filling:
    """Facets that nearly share a plane are taken as one, so that the work does not grow with the skin's fineness."""
    skin, centre, size = body.skin, body.bounds.mean(axis=0), body.diameter
    polygons = clip(skin, cells)
    order = np.argsort(polygons.cell, kind="stable")
    local, owner = polygons.fans(order)
    holder = polygons.cell[order][owner]
    triangles = (cells.place(holder, local) - centre) / size
    live = material_at(skin, cells.points)[cells.simplices[:, 0]] >= 0
    live[holder] = True
    corners = (cells.points[oriented(cells.points, cells.simplices[live])] - centre) / size
    start = np.append(np.searchsorted(holder, np.flatnonzero(live)), len(holder))

    wanted = material_measures(skin, len(body.materials))
    sides = np.bincount(np.r_[skin.inner, skin.outer] + 1, np.tile(skin.measures, 2))[1:]
    flatness = min(FLATNESS, 0.05 * np.min(wanted / sides) / size)
    for _ in range(3):
        vertices, part, simplices = carve(corners, triangles, start, flatness)
        middles = np.column_stack([np.bincount(part, each) for each in vertices.T]) / np.bincount(part)[:, None]
        material = material_at(skin, centre + size * middles)[part[simplices[:, 0]]]
        vertices, simplices, material = _inside(vertices, simplices, material)
        first, numbers = unique_rows(np.round(vertices * 2.0**32).astype(np.int64))
        points, simplices = centre + size * vertices[first], numbers[simplices]
        # Where shared planes meet at a slight angle, a sliver may stick out.
        outside = np.flatnonzero(material_at(skin, points) < 0)
        distance, _, nearest = skin.closest(points[outside])
        points[outside] = np.where(distance[:, None] > 3 * FLATNESS * size, nearest, points[outside])
        measures = volumes(points[simplices])
        material[~distinct(simplices) | (measures <= 1e-17 * size**3)] = -1
        if np.abs(np.bincount(material + 1, measures, len(wanted) + 1)[1:] / wanted - 1).max() < 2e-3:
            break
        flatness /= 4
    return _inside(points, simplices, material)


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
