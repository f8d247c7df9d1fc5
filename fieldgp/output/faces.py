"""A geometry's named boundaries and contacts, shown so that a user can pick those that a condition needs."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import ndimage

from ..geometry import Geometry
from ..geometry.skin import Skin, interfaces, subset
from .display import showable
from .figures import VIEW, finish, new_figure, show
from .named_faces import labels_of
from .raster import Camera, Raster
from .vtu import Grid, write_grid

# Towards the corners of a tetrahedron, so that every outward face is turned to some view.
_VIEWS = (VIEW, (VIEW[0] + 180, VIEW[1]), (VIEW[0] + 90, -VIEW[1]), (VIEW[0] - 90, -VIEW[1]))
_MAX_LABELS = 80


def write_faces(geometry: Geometry, folder: Path) -> list[Path]:
    """Write faces.png and faces.vtu into `folder`, and for several solids contacts.png."""
    skin = showable(geometry).skin
    labels = labels_of(geometry)
    numbers = {"face": skin.tag, "material": skin.inner, "contact": interfaces(skin)[1] + 1}
    arrays = {name: each.astype(np.int32) for name, each in numbers.items()}
    arrays["normal"] = np.pad(skin.normals, ((0, 0), (0, 3 - geometry.dim)))
    names = {"face_names": [label or "all" for label in labels], "material_names": list(geometry.materials)}
    write_grid(Grid((skin.vertices, skin.facets), cell_data=arrays, names=names, scalars="face"), folder / "faces.vtu")

    if geometry.dim == 3:
        _draw_solid(subset(skin, skin.tag >= 0), skin.tag[skin.tag >= 0], labels, folder / "faces.png")
    else:
        figure = new_figure(10, 7 if geometry.dim == 2 else 2)
        _draw_outline(figure.add_subplot(), geometry, labels)
        finish(figure, folder / "faces.png")
    if geometry.dim < 3 or len(geometry.materials) == 1:
        return [folder / "faces.png", folder / "faces.vtu"]
    _draw_contacts(geometry, folder / "contacts.png")
    return [folder / "faces.png", folder / "contacts.png", folder / "faces.vtu"]


def _colours(groups: np.ndarray) -> np.ndarray:
    """Neighbouring numbers get far-apart hues."""
    return colormaps["hsv"]((groups * 0.381966) % 1)[..., :3]


def _draw_solid(hull: Skin, groups: np.ndarray, labels: list[str], path: Path) -> None:
    figure = new_figure(13, 10)
    for axes, view in zip(figure.subplots(2, 2).flat, _VIEWS, strict=True):
        raster, seen = _groups_seen(hull, groups, Camera.framing(hull.vertices, view, 800))
        show(axes, raster, 0.62 + 0.38 * _colours(seen))
        _label_groups(axes, seen, labels)
    finish(figure, path)


def _draw_contacts(geometry: Geometry, path: Path) -> None:
    """The solids by name, and below them the contacts by number, through a faint body. Loose solids are black."""
    skin, names = geometry.skin, list(geometry.materials)
    pairs, contact = interfaces(skin)
    loose = ~np.isin(np.arange(len(names)), pairs)
    marked = (contact >= 0) | loose[skin.inner]
    marks = np.where(contact >= 0, contact, len(pairs) + skin.inner)[marked]
    labels = [*map(str, range(1, len(pairs) + 1)), *(f"{name} touches nothing" for name in names)]
    hull, figure = subset(skin, skin.outer < 0), new_figure(13, 10)
    for (above, below), view in zip(figure.subplots(2, 2).T, _VIEWS[::3], strict=True):
        camera = Camera.framing(skin.vertices, view, 800)
        body, seen = _groups_seen(hull, hull.inner, camera)
        show(above, body, 0.62 + 0.38 * _colours(seen))
        _label_groups(above, seen, names)
        below.imshow(body.shade(np.ones((*camera.shape, 3))) * [1, 1, 1, 0.3], origin="lower")
        raster, seen = _groups_seen(subset(skin, marked), marks, camera)
        show(below, raster, np.where(seen[..., None] < len(pairs), 0.4 + 0.6 * _colours(seen), 0.25))
        _label_groups(below, seen, labels)
        above.set_title("solids")
        below.set_title("contacts")
    finish(figure, path)


def _groups_seen(skin: Skin, groups: np.ndarray, camera: Camera) -> tuple[Raster, np.ndarray]:
    raster = Raster(skin.vertices, skin.facets, camera)
    return raster, np.where(raster.facet >= 0, groups[raster.facet], -1)


def _label_groups(axes: Axes, image: np.ndarray, labels: list[str]) -> None:
    """A label goes where its group is widest, and gives way to the labels of wider ones."""
    borders = ndimage.minimum_filter(image, 3) != ndimage.maximum_filter(image, 3)
    room = ndimage.distance_transform_edt(~borders)
    seen, areas = np.unique(image[image >= 0], return_counts=True)
    seen = seen[np.argsort(-areas)[:_MAX_LABELS]]
    placed: list[tuple[int, int, int]] = []
    for group, (row, column) in zip(seen, ndimage.maximum_position(room, image + 1, seen + 1), strict=True):
        width = 5 * len(labels[group])
        if labels[group] and all(abs(row - r) > 18 or abs(column - c) > width + w for r, c, w in placed):
            placed.append((row, column, width))
            _label(axes, column, row, labels[group])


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
