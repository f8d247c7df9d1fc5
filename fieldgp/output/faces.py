"""A geometry's named boundaries, shown so that a user can pick those that a condition needs."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import ndimage

from ..geometry import Geometry
from .cells import grid_of
from .display import showable
from .figures import VIEW, finish, new_figure, show
from .grids import name_indices, write_grid
from .raster import Camera, Raster

# Towards the corners of a tetrahedron, so that every outward face is turned to some view.
_VIEWS = (VIEW, (VIEW[0] + 180, VIEW[1]), (VIEW[0] + 90, -VIEW[1]), (VIEW[0] - 90, -VIEW[1]))
_MAX_LABELS = 80


def write_faces(geometry: Geometry, folder: Path) -> list[Path]:
    """Write faces.png and faces.vtu into `folder`."""
    skin = showable(geometry).skin
    labels = [", ".join(name for name in geometry.boundaries if name in tag and name != "all") for tag in geometry.tags]
    grid = grid_of(skin.vertices, skin.facets)
    grid.cell_data["face"] = skin.tag.astype(np.int32)
    grid.cell_data["material"] = skin.inner.astype(np.int32)
    grid.cell_data["normal"] = np.pad(skin.normals, ((0, 0), (0, 3 - geometry.dim)))
    name_indices(grid, "face_names", [label or "all" for label in labels])
    name_indices(grid, "material_names", list(geometry.materials))
    write_grid(grid, folder / "faces.vtu")

    figure = new_figure(13, 10) if geometry.dim == 3 else new_figure(10, 7 if geometry.dim == 2 else 2)
    if geometry.dim == 3:
        for axes, view in zip(figure.subplots(2, 2).flat, _VIEWS, strict=True):
            _draw_solid(axes, geometry, labels, view)
    else:
        _draw_outline(figure.add_subplot(), geometry, labels)
    finish(figure, folder / "faces.png")
    return [folder / "faces.png", folder / "faces.vtu"]


def _colours(tags: np.ndarray) -> np.ndarray:
    """Neighbouring numbers get far-apart hues."""
    return colormaps["hsv"]((tags * 0.381966) % 1)[..., :3]


def _draw_solid(axes: Axes, geometry: Geometry, labels: list[str], view: tuple[float, float]) -> None:
    skin = geometry.skin
    outer = skin.tag >= 0
    raster = Raster(skin.vertices, skin.facets[outer], Camera.framing(skin.vertices, view, 800))
    tags = np.where(raster.facet >= 0, skin.tag[outer][raster.facet], -1)
    show(axes, raster, 0.62 + 0.38 * _colours(tags))
    # A label goes where its face is widest, and gives way to the labels of wider faces.
    borders = ndimage.minimum_filter(tags, 3) != ndimage.maximum_filter(tags, 3)
    room = ndimage.distance_transform_edt(~borders)
    seen, areas = np.unique(tags[tags >= 0], return_counts=True)
    seen = seen[np.argsort(-areas)[:_MAX_LABELS]]
    placed: list[tuple[int, int, int]] = []
    for tag, (row, column) in zip(seen, ndimage.maximum_position(room, tags + 1, seen + 1), strict=True):
        width = 5 * len(labels[tag])
        if labels[tag] and all(abs(row - r) > 18 or abs(column - c) > width + w for r, c, w in placed):
            placed.append((row, column, width))
            _label(axes, column, row, labels[tag])


def _draw_outline(axes: Axes, geometry: Geometry, labels: list[str]) -> None:
    skin = geometry.skin
    corners = np.pad(skin.vertices, ((0, 0), (0, 2 - geometry.dim)))[skin.facets]
    if geometry.dim == 1:
        axes.plot(geometry.bounds[:, 0], [0, 0], "o-", color="#666666")
        axes.set(yticks=[], xlabel="x")
    else:
        colours = np.where(skin.tag[:, None] >= 0, 0.8 * _colours(skin.tag), 0.7)
        axes.add_collection(LineCollection(list(corners), colors=colours, linewidths=np.where(skin.tag >= 0, 2, 0.8)))
        axes.set(xlabel="x", ylabel="y")
        axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    centres = corners.mean(axis=1)
    for tag in np.argsort(-geometry.tag_measures)[:_MAX_LABELS]:
        own = centres[skin.tag == tag]
        if len(own) and labels[tag]:
            x, y = own[len(own) // 2]
            _label(axes, x, y, labels[tag])


def _label(axes: Axes, x: float, y: float, text: str) -> None:
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
    axes.text(x, y, text, fontsize=7.5, ha="center", va="center", bbox=box, parse_math=False)
