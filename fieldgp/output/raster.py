"""A depth-buffer renderer for triangles, so that 3D pictures need neither a display nor OpenGL."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_CHUNK = 2_000_000  # candidate pixels tested at once
_MARGIN = 4
_CREASE = np.cos(np.radians(28))
_LIGHT = np.array([-0.35, 0.6, 0.72])  # from above the viewer's left shoulder


@dataclass(frozen=True)
class Camera:
    """An orthographic view with z up, which maps space to (column, row from the bottom, nearness) in pixels."""

    axes: np.ndarray
    origin: np.ndarray
    scale: float
    shape: tuple[int, int]

    @classmethod
    def framing(cls, points: np.ndarray, view: tuple[float, float], pixels: int) -> "Camera":
        """Look at `points` from `view`, (azimuth, elevation) in degrees, so that they span `pixels`."""
        azimuth, elevation = np.radians(view)
        right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
        toward = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
        axes = np.array([right, np.cross(toward, right), toward])
        seen = points @ axes.T
        extent = np.ptp(seen, axis=0)[:2]
        scale = pixels / extent.max()
        columns, rows = np.ceil(extent * scale).astype(int) + 2 * _MARGIN + 1
        # The fraction keeps the outermost corners off the centres of pixels, where round-off would decide.
        return cls(axes, seen.min(axis=0) - (_MARGIN - 0.3) / scale, scale, (rows, columns))

    def project(self, points: np.ndarray) -> np.ndarray:
        return (points @ self.axes.T - self.origin) * self.scale


class Raster:
    """What each pixel sees of a triangle surface: `facet` is the nearest triangle's index, or -1."""

    def __init__(self, vertices: np.ndarray, triangles: np.ndarray, camera: Camera) -> None:
        self.camera = camera
        self._triangles = triangles
        corners = camera.project(vertices)[triangles]
        self.facet, self.nearness = _scan(corners, camera.shape)
        self._covered = self.facet >= 0
        rows, columns = np.nonzero(self._covered)
        self._weights = _barycentric(corners[self.facet[self._covered]], columns, rows)
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[self.facet[self._covered]]
        self._normals = np.zeros((*camera.shape, 3))
        self._normals[self._covered] = normals * np.sign(normals[:, 2:]) / np.linalg.norm(normals, axis=1)[:, None]

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """An image of `values` at the vertices, NaN in the background."""
        image = np.full(self.camera.shape, np.nan)
        image[self._covered] = np.einsum("ij,ij->i", values[self._triangles[self.facet[self._covered]]], self._weights)
        return image

    def visible(self, points: np.ndarray) -> np.ndarray:
        """Which of `points` lie on or in front of the surface."""
        column, row, nearness = self.camera.project(points).T
        at = np.clip(np.rint([row, column]).astype(int).T, 0, np.array(self.camera.shape) - 1)
        return nearness >= self.nearness[at[:, 0], at[:, 1]] - 0.006 * max(self.camera.shape)

    def shade(self, colours: np.ndarray) -> np.ndarray:
        """Light an image of RGB `colours`, outline its creases and silhouettes, and return it as RGBA."""
        light = 0.68 + 0.34 * np.clip(self._normals @ _LIGHT, 0, 1)
        lines = ndimage.gaussian_filter(self._outline().astype(float), 0.6)
        rgb = colours[..., :3] * (light * self._covered * (1 - 0.7 * lines))[..., None]
        return np.dstack([np.clip(rgb, 0, 1), np.maximum(self._covered, 0.8 * lines)])

    def _outline(self) -> np.ndarray:
        outline = np.zeros(self.camera.shape, bool)
        nearness = np.where(self._covered, self.nearness, 0)
        for axis in (0, 1):
            # The margin is empty, so nothing wraps round.
            normals, covered = np.roll(self._normals, 1, axis), np.roll(self._covered, 1, axis)
            creased = np.einsum("ijk,ijk->ij", normals, self._normals) < _CREASE
            step = np.abs(np.roll(nearness, 1, axis) - nearness) * np.minimum(normals[..., 2], self._normals[..., 2])
            edge = (covered | self._covered) & (creased | (step > 2.5))
            outline |= edge | np.roll(edge, -1, axis)
        # Specks are no edges, but the steps between display cells.
        stroke = ndimage.label(outline, np.ones((3, 3)))[0]
        return outline & (np.bincount(stroke.ravel())[stroke] > 24)


def _scan(corners: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The nearest triangle and its nearness at each pixel, found by filling each triangle's span in each row."""
    facet, nearest = np.full(shape[0] * shape[1], -1), np.full(shape[0] * shape[1], -np.inf)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = np.flatnonzero(np.abs(normals[:, 2]) > 1e-9)
    # A row counts from a triangle's lowest corner up to but without its highest, so that neighbours leave no gap.
    low, high = (np.ceil(end(corners[facing, :, 1], axis=1)).astype(int) for end in (np.min, np.max))
    owner, row = _ranges(low, high)
    owner = facing[owner]
    start, stop = corners[owner], corners[owner][:, [1, 2, 0]]
    crosses = (start[..., 1] <= row[:, None]) != (stop[..., 1] <= row[:, None])
    along = (row[:, None] - start[..., 1]) / np.where(crosses, stop[..., 1] - start[..., 1], 1)
    crossing = start[..., 0] + along * (stop[..., 0] - start[..., 0])
    left = np.ceil(np.where(crosses, crossing, np.inf).min(axis=1) - 1e-9).astype(int)
    right = np.floor(np.where(crosses, crossing, -np.inf).max(axis=1) + 1e-9).astype(int) + 1
    cuts = np.flatnonzero(np.diff(np.cumsum(right - left) // _CHUNK)) + 1
    for spans in np.split(np.arange(len(row)), cuts):
        span, columns = _ranges(left[spans], right[spans])
        triangle, rows = owner[spans][span], row[spans][span]
        anchor, normal = corners[triangle, 0], normals[triangle]
        drop = (normal[:, 0] * (columns - anchor[:, 0]) + normal[:, 1] * (rows - anchor[:, 1])) / normal[:, 2]
        nearness, pixel = anchor[:, 2] - drop, rows * shape[1] + columns
        np.maximum.at(nearest, pixel, nearness)
        wins = nearness == nearest[pixel]
        facet[pixel[wins]] = triangle[wins]
    return facet.reshape(shape), nearest.reshape(shape)


def _ranges(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every integer of every range(start[i], stop[i]), as (i, the integer)."""
    counts = stop - start
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts - start)[owner]


def _barycentric(corners: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    x, y = corners[..., 0] - columns[:, None], corners[..., 1] - rows[:, None]
    areas = x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - x[:, [2, 0, 1]] * y[:, [1, 2, 0]]
    return areas / areas.sum(axis=1, keepdims=True)
