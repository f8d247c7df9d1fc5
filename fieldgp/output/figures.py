"""Pictures of a solution, drawn by Matplotlib alone."""

import os
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, Bbox, ScaledTranslation

from ..geometry import Box, SpaceTime
from ..geometry.topology import compact
from ..model.coordinates import at_time, checked_time
from .cells import fill, parted
from .display import Filling, detail_of, resolution_for, showable, surface
from .files import atomic
from .filling.adjacency import exposed
from .filling.halving import behind
from .filling.tiling import SNAP, Tiling
from .raster import Camera, Raster
from .source import Source

PANELS = ("mean", "std", "points", "history")
VIEW = (-55.0, 28.0)
_SOLID_MARGINS, _CHART_MARGINS = (0.2, 0.1, 1.15, 0.35), (0.95, 0.55, 0.15, 0.35)
"""In inches: left of a panel, below, right and above."""
_MAPS = {"mean": "RdYlBu_r", "std": "viridis"}
_ROLE_COLOURS = {"interior": "#1f77b4", "boundary": "#222222", "interface": "#d62728", "initial": "#2ca02c"}


def plot(
    solution: Source,
    path: str | os.PathLike[str] | None = None,
    *,
    panels: Sequence[str] = PANELS,
    t: float | None = None,
    view: tuple[float, float] = VIEW,
    cut: str | None = "auto",
    resolution: int | None = None,
) -> Figure:
    """Draw the mean, the std, the solver's points and its history, and save the figure if `path` is given.

    A transient field is shown at `t` (by default the end); in one space dimension, over all time unless `t` is given.
    A 3D body is seen from `view`, (azimuth, elevation) in degrees. `cut` removes the near half along "x", "y" or "z";
    "auto" does so if the surface shows little of the field's range. `resolution` is as for `export`.
    """
    panels = [panels] if isinstance(panels, str) else list(panels)
    if not panels or not set(panels) <= set(PANELS):
        raise ValueError(f"panels is {panels}; choose from {', '.join(PANELS)}")
    if cut not in ("auto", "x", "y", "z", None):
        raise ValueError(f"cut is {cut!r}; choose 'auto', 'x', 'y', 'z' or None")
    scene = _scene(solution, t, view, cut, resolution) if set(panels) != {"history"} else None
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    solid = scene if isinstance(scene, _Solid) else None
    height = np.clip(0.5 + 4.3 * solid.aspect, 2.8, 4.1) if solid else 4.1
    figure = new_figure(5.6 * columns, height * rows)
    for i, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, i + 1)
        if solid:
            place(axes, _CHART_MARGINS if panel == "history" else _SOLID_MARGINS)
        if scene is None or panel == "history":
            _draw_history(axes, solution.report)
        elif panel == "points":
            scene.draw_points(axes)
            axes.set_title(f"{len(solution.points.role):,} points", y=1 if solid else None)
        else:
            scene.draw_field(axes, panel)
            axes.set_title(panel + ("" if scene.t is None else f" at t = {scene.t:g}"), y=1 if solid else None)
    return finish(figure, path)


def place(axes: Axes, margins: tuple[float, float, float, float]) -> None:
    """Fit a panel into its share of the figure. Finding a layout would take as long as drawing a solid does."""
    spec, figure = axes.get_subplotspec(), axes.figure
    assert spec and isinstance(figure, Figure)
    rows, columns, number, _ = spec.get_geometry()
    inches, (left, below, right, above) = figure.get_size_inches(), margins
    share = inches / [columns, rows]
    corner = share * [number % columns, rows - 1 - number // columns] + [left, below]
    figure.set_layout_engine(None)
    axes.set_position(Bbox.from_bounds(*corner / inches, *(share - [left + right, below + above]) / inches))


def rehearse() -> None:
    """Draw a small picture of nothing, which loads all that a real one needs."""
    figure, corners = new_figure(2, 2), np.eye(3)
    axes, raster = figure.add_subplot(), Raster(corners, np.array([[0, 1, 2]]), Camera.framing(corners, VIEW, 20))
    show(axes, raster, colour_bar(axes, "std", corners[0], True).to_rgba(raster.interpolate(corners[0])))
    _scatter(axes, corners[:, :2], np.array(list(_ROLE_COLOURS)[:3]))
    figure.savefig(BytesIO(), format="png")
    Tiling(Box([0, 0, 0], [1, 1, 1]), 8, corners[:0])


def tiles(solution: Source, resolution: int | None, camera: Camera, slack: float) -> tuple[Filling, np.ndarray]:
    """The triangles of a solid's skin that face the camera, to within the sine `slack`, as `parted` gives them."""
    space, detail = showable(solution.domain), detail_of(solution.points, solution.report, 3)
    return parted(surface(space, resolution_for(space, resolution), detail, camera.axes[2], slack), space)


def _half(solution: Source, resolution: int | None, normal: np.ndarray) -> tuple[Filling, np.ndarray]:
    """Likewise, the triangles around what is left of a solid behind a plane through its centre."""
    space = showable(solution.domain)
    (points, cells, material, side), centre = fill(solution, resolution), space.bounds.mean(axis=0)
    points, cells, parent = behind(points - centre, cells, normal, SNAP * space.diameter)
    cell, triangles = exposed(cells, np.zeros(len(cells)))
    return parted(Filling(*compact(centre + points, triangles), material[parent[cell]], side[parent[cell]]), space)


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of, so that none of its global state is touched."""
    figure = Figure((width, height), dpi=130, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def finish(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        if Path(path).suffix.lower()[1:] not in figure.canvas.get_supported_filetypes():
            raise ValueError(f"{Path(path).name} is not a picture's name; end it in .png, .svg or .pdf")
        with atomic(path) as temporary:
            # Left to itself, `savefig` would draw everything twice to find the layout.
            if layout := figure.get_layout_engine():
                layout.execute(figure)
            figure.set_layout_engine(None)
            quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if temporary.suffix == ".png" else {}
            figure.savefig(temporary, **quick)
    return figure


def _scene(
    solution: Source, t: float | None, view: tuple[float, float], cut: str | None, resolution: int | None
) -> "_Line | _Plane | _Solid":
    dim = showable(solution.domain).dim
    moment = checked_time(solution.domain, t)
    if dim == 3:
        return _Solid(solution, moment, resolution, view, cut)
    if dim == 2 or (isinstance(solution.domain, SpaceTime) and t is None):
        return _Plane(solution, moment if dim == 2 else None, resolution)
    return _Line(solution, moment, resolution)


class _Line:
    def __init__(self, solution: Source, t: float | None, resolution: int | None) -> None:
        self._solution, self.t = solution, t
        self._x = np.sort(fill(solution, resolution)[0][:, 0])
        self._mean, self._std = solution.evaluate(at_time(self._x[:, None], t), check=False)

    def draw_field(self, axes: Axes, name: str) -> None:
        axes.plot(self._x, self._mean if name == "mean" else self._std)
        if name == "mean":
            axes.fill_between(
                self._x, self._mean - 2 * self._std, self._mean + 2 * self._std, alpha=0.3, label="± 2 std"
            )
            axes.legend(frameon=False)
        axes.set_xlabel("x")

    def draw_points(self, axes: Axes) -> None:
        points = self._solution.points
        _scatter(axes, np.column_stack([points.coordinates[:, 0], points.round]), points.role)
        axes.set(xlabel="x", ylabel="round")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


class _Plane:
    """A 2D body, or a 1D body with time as its second axis."""

    def __init__(self, solution: Source, t: float | None, resolution: int | None) -> None:
        self._solution, self.t = solution, t
        self._space = showable(solution.domain)
        if self._space.dim == 2:
            self._places, self._triangles = fill(solution, resolution)[:2]
        else:
            x, times = (np.linspace(low, high, 80) for low, high in solution.domain.bounds.T)
            self._places = np.stack(np.meshgrid(x, times), axis=-1).reshape(-1, 2)
            corner = np.arange(80 * 80).reshape(80, 80)[:-1, :-1].reshape(-1, 1)
            self._triangles = (corner + np.array([0, 1, 81, 0, 81, 80])).reshape(-1, 3)
        values = np.array(solution.evaluate(at_time(self._places, t), check=False))
        self._fields = dict(zip(_MAPS, values, strict=True))

    def draw_field(self, axes: Axes, name: str) -> None:
        colours = colour_bar(axes, name, self._fields[name], name == "std")
        x, y = self._places.T
        style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
        axes.tripcolor(x, y, self._fields[name], triangles=self._triangles, shading="gouraud", **style)
        self._frame(axes)

    def draw_points(self, axes: Axes) -> None:
        points = self._solution.points
        places = points.coordinates[:, :2]
        _scatter(
            axes, at_time(places, self._solution.domain.bounds[0, -1]) if places.shape[1] == 1 else places, points.role
        )
        self._frame(axes)

    def _frame(self, axes: Axes) -> None:
        axes.set(xlabel="x", ylabel="y" if self._space.dim == 2 else "t")
        if self._space.dim == 2:
            skin = self._space.skin
            axes.add_collection(LineCollection(list(skin.vertices[skin.facets]), colors="#333333", linewidths=0.6))
            axes.set_aspect("equal", adjustable="datalim")


class _Solid:
    def __init__(
        self, solution: Source, t: float | None, resolution: int | None, view: tuple[float, float], cut: str | None
    ) -> None:
        self._solution, self.t = solution, t
        space = showable(solution.domain)
        self._camera = Camera.framing(space.skin.vertices, view, 700)
        self.aspect = self._camera.shape[0] / self._camera.shape[1]
        if cut == "auto":
            inner, outer = (
                np.ptp(solution.mean(at_time(points, t), check=False))
                for points in (space.sample_interior(256), space.sample_boundary(512).points)
            )
            # The cut that shows the viewer most area.
            widest = "xyz"[np.argmax(np.abs(self._camera.axes[2]) / np.ptp(space.bounds, axis=0))]
            cut = widest if outer < 0.5 * inner else None
        self._centre, self._removed = space.bounds.mean(axis=0), np.zeros(3)
        if cut:
            axis = "xyz".index(cut)
            self._removed[axis] = np.copysign(1, self._camera.axes[2, axis])
            (vertices, triangles, *_), places = _half(solution, resolution, self._removed)
        else:
            (vertices, triangles, *_), places = tiles(solution, resolution, self._camera, 0)
        self._raster = Raster(vertices, triangles, self._camera)
        seen = np.unique(triangles[np.bincount(self._raster.facet.ravel() + 1, None, len(triangles) + 1)[1:] > 0])
        values = np.full((2, len(vertices)), np.nan)
        values[:, seen] = self._solution.evaluate(at_time(places[seen], self.t), check=False)
        self._fields = dict(zip(_MAPS, values, strict=True))

    def draw_field(self, axes: Axes, name: str) -> None:
        colours = colour_bar(axes, name, self._fields[name], name == "std")
        show(axes, self._raster, colours.to_rgba(self._raster.interpolate(self._fields[name])))

    def draw_points(self, axes: Axes) -> None:
        show(axes, self._raster, np.ones((*self._camera.shape, 3)))
        points = self._solution.points
        places = points.coordinates[:, :3]
        pixels = self._camera.project(places)
        seen = self._raster.visible(places) & ((places - self._centre) @ self._removed <= 0)
        _scatter(axes, pixels[seen, :2], points.role[seen])


def show(axes: Axes, raster: Raster, colours: np.ndarray) -> None:
    """Draw a lit surface, with the directions of x, y and z in a corner."""
    axes.imshow(raster.shade(colours), origin="lower", interpolation="antialiased")
    axes.set_axis_off()
    height, width = colours.shape[:2]
    if (margin := (height - width) / 2) > 0:  # a slender body would leave no room for its colour bar
        axes.set_xlim(-margin, width + margin)
    corner = ScaledTranslation(0.03, 0.03, axes.transAxes)  # type: ignore[arg-type]
    inches = Affine2D().scale(0.3) + axes.figure.dpi_scale_trans + corner
    style: dict[str, Any] = {"transform": inches, "color": "#666666", "clip_on": False}
    for name, (x, y) in zip("xyz", raster.camera.axes[:2].T, strict=True):
        axes.add_artist(Line2D([0, 0.8 * x], [0, 0.8 * y], linewidth=0.7, **style))
        axes.text(1.1 * x, 1.1 * y, name, fontsize=8, ha="center", va="center", **style)


def colour_bar(axes: Axes, name: str, values: np.ndarray, peaks: bool) -> ScalarMappable:
    """If the values have `peaks` at a few singular corners, those must not leave the rest of the body one colour."""
    values = np.where(np.isinf(values), 1, values)
    low, high = (0, np.nanpercentile(values, 99.5)) if peaks else (np.nanmin(values), np.nanmax(values))
    colours = ScalarMappable(Normalize(low, high), colormaps[_MAPS[name]])
    axes.figure.colorbar(colours, axes.inset_axes((1.03, 0.05, 0.03, 0.9)), extend="max" if peaks else "neither")
    return colours


def _scatter(axes: Axes, places: np.ndarray, roles: np.ndarray) -> None:
    size = np.clip(3000 / max(len(places), 1), 1, 12)
    for role in np.unique(roles):
        x, y = places[roles == role].T
        axes.scatter(x, y, size, _ROLE_COLOURS.get(role), linewidths=0, label=role, rasterized=True)
    if len(places):
        style = {"frameon": False, "markerscale": np.sqrt(20 / size), "fontsize": 8, "handletextpad": 0, "borderpad": 0}
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), **style)


def _draw_history(axes: Axes, report: Any) -> None:
    rounds = [(r.points, r.estimated_error) for r in report.history if 0 < r.estimated_error < np.inf]
    axes.set(xscale="log", yscale="log", xlabel="points", ylabel="estimated relative error")
    axes.minorticks_off()
    axes.plot(*np.reshape(rounds, (-1, 2)).T, "o-")
    axes.axhline(report.tolerance, color="#666666", linestyle="--", label="tolerance")
    for axis, style in ((axes.xaxis, ",.0f"), (axes.yaxis, "g")):
        ticks = _round_numbers(*axis.get_view_interval())
        axis.set_ticks(ticks, [format(tick, style) for tick in ticks])
    axes.legend(frameon=False)
    axes.set_title("tolerance met" if report.converged else "tolerance missed", y=1)


def _round_numbers(low: float, high: float) -> np.ndarray:
    """A few ticks for a logarithmic axis. Matplotlib's own would take as long to draw as a solid does."""
    decades = np.arange(np.floor(np.log10(low)), np.log10(high))
    for steps in ([1], [1, 2, 5], range(1, 10)):
        ticks = np.outer(10 ** decades[:: 1 + len(decades) // 8], steps).ravel()
        if len(ticks := ticks[(low <= ticks) & (ticks <= high)]) > 2:
            return ticks
    ticks = np.asarray(MaxNLocator(3).tick_values(low, high))
    return ticks[(low <= ticks) & (ticks <= high)]
