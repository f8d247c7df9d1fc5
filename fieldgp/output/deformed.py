"""The picture of a displacement: the deformed body, coloured by its stress and by how far it has moved."""

import os

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..geometry.sampling import choose
from ..geometry.topology import area_vectors
from .cells import fill, parted
from .display import showable
from .figures import VIEW, colour_bar, finish, new_figure, place, show, tiles
from .raster import Camera, Raster
from .source import Source

SHOWN = 0.06
"""The largest displacement is drawn as about this share of the diameter, unless it is more."""
_MARGINS = (0.2, 0.1, 1.15, 0.65)
"""In inches, round a solid's panel. Above it stands the figure's title too."""
_TURNING = 0.3
"""A face that is turned away by less than this sine may come into view as the body deforms."""


def plot(
    solution: Source,
    path: str | os.PathLike[str] | None = None,
    *,
    scale: float | None = None,
    view: tuple[float, float] = VIEW,
    resolution: int | None = None,
    t: None = None,
) -> Figure:
    """Draw the von Mises stress and the length of the displacement, each beside its std, and save that to any `path`.

    The displacement is drawn `scale` times as large. `view` and `resolution` are as for a scalar's picture.
    """
    space = showable(solution.domain)
    if t is not None:
        raise ValueError("a displacement is steady, so it has no time to show")
    if space.dim == 2:
        (vertices, triangles, *_), places = parted(fill(solution, resolution), space)
    else:
        camera = Camera.framing(space.skin.vertices, view, 700)
        (vertices, triangles, *_), places = tiles(solution, resolution, camera, _TURNING)
    fields = solution._fields(places, False)
    moves = fields["displacement"][:, : space.dim]
    lengths = {f"displacement{end}": np.linalg.norm(fields[f"displacement{end}"], axis=1) for end in ("", "_std")}
    if scale is None:
        scale = float(f"{max(SHOWN * space.diameter / (lengths['displacement'].max() or np.inf), 1):.1g}")
    moved, fields = vertices + scale * moves, fields | lengths
    raster = Raster(moved, triangles, Camera.framing(moved, view, 700)) if space.dim == 3 else None
    # The vertices crowd round singular edges, so the colours' range is taken from a sample that is even in area.
    areas = np.linalg.norm(area_vectors(np.pad(vertices, [(0, 0), (0, 3 - space.dim)])[triangles]), axis=1)
    spread = triangles[choose(areas, np.linspace(0, 1, 20_000, endpoint=False)[:, None])[0]].ravel()
    figure = new_figure(11.2, 8)
    for axes, name in zip(figure.subplots(2, 2).flat, ("von_mises", "von_mises_std", *lengths), strict=True):
        colours = colour_bar(
            axes, "std" if name.endswith("std") else "mean", fields[name][spread], name != "displacement"
        )
        if raster:
            place(axes, _MARGINS)
            show(axes, raster, colours.to_rgba(raster.interpolate(fields[name])))
        else:
            style = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
            axes.tripcolor(*moved.T, fields[name], triangles=triangles, shading="gouraud", **style)
            axes.add_collection(
                LineCollection(list(space.skin.vertices[space.skin.facets]), colors="#555555", linewidths=0.5)
            )
            axes.set_aspect("equal", adjustable="datalim")
            axes.set(xlabel="x", ylabel="y")
        axes.set_title(name.replace("von_mises", "von Mises stress").replace("_std", ", std"), y=1 if raster else None)
    figure.suptitle(f"deformation drawn {scale:g} times as large" if scale != 1 else "deformation drawn to scale")
    return finish(figure, path)
