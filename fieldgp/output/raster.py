"""A depth-buffer renderer for triangles, so that 3D pictures need neither a display nor OpenGL."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from scipy import ndimage

from ..geometry.topology import area_vectors, unit

_MARGIN = 4
_CREASE = np.cos(np.radians(28))
_LIGHT = np.array([-0.35, 0.6, 0.72], np.float32)  # from above the viewer's left shoulder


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
        self.facet, self.nearness = np.full(camera.shape, -1), np.full(camera.shape, -np.inf)
        self._weights = np.zeros((*camera.shape, 2))
        _scan(corners, self.facet, self.nearness, self._weights)
        self._covered = self.facet >= 0
        normals = unit(area_vectors(corners))
        self._normals = np.r_[normals * np.sign(normals[:, 2:]), np.zeros((1, 3))].astype(np.float32)[self.facet]

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """An image of `values` at the vertices, NaN in the background."""
        first, second, third = np.r_[values[self._triangles], np.full((1, 3), np.nan)].T
        along, across = np.moveaxis(self._weights, 2, 0)
        return first[self.facet] + along * (second - first)[self.facet] + across * (third - first)[self.facet]

    def visible(self, points: np.ndarray) -> np.ndarray:
        """Which of `points` lie on or in front of the surface."""
        column, row, nearness = self.camera.project(points).T
        at = np.clip(np.rint([row, column]).astype(int).T, 0, np.array(self.camera.shape) - 1)
        return nearness >= self.nearness[at[:, 0], at[:, 1]] - 0.006 * max(self.camera.shape)

    def shade(self, colours: np.ndarray) -> np.ndarray:
        """Light an image of RGB `colours`, outline its creases and silhouettes, and return it as RGBA."""
        light, opacity = self._lighting
        image = np.empty((*self.camera.shape, 4), np.float32)
        for channel in range(3):
            np.minimum(colours[..., channel] * light, 1, out=image[..., channel])
        image[..., 3] = np.minimum(opacity, 1)
        return image

    @cached_property
    def _lighting(self) -> tuple[np.ndarray, np.ndarray]:
        light = 0.68 + 0.34 * np.clip(self._normals @ _LIGHT, 0, 1)
        lines = ndimage.gaussian_filter(self._outline().astype(np.float32), 0.6)
        return light * self._covered * (1 - 0.7 * lines), np.maximum(self._covered, 0.8 * lines)

    def _outline(self) -> np.ndarray:
        outline = np.zeros(self.camera.shape, bool)
        nearness = np.where(self._covered, self.nearness, 0).astype(np.float32)
        for axis in (0, 1):
            # The margin is empty, so nothing wraps round.
            normals, covered = np.roll(self._normals, 1, axis), np.roll(self._covered, 1, axis)
            creased = np.einsum("ijk,ijk->ij", normals, self._normals) < _CREASE
            step = np.abs(np.roll(nearness, 1, axis) - nearness) * np.minimum(normals[..., 2], self._normals[..., 2])
            edge = (covered | self._covered) & (creased | (step > 2.5))
            outline |= edge | np.roll(edge, -1, axis)
        # Strokes of a few pixels are no edges, but the noise of a rough skin.
        stroke = ndimage.label(outline, np.ones((3, 3)))[0]
        return outline & (np.bincount(stroke.ravel())[stroke] > 24)


@njit(cache=True, error_model="numpy")
def _scan(corners: np.ndarray, facet: np.ndarray, nearest: np.ndarray, weights: np.ndarray) -> None:
    """Fill in each pixel's nearest triangle, its nearness and its barycentric weights, span by span."""
    for f in range(len(corners)):
        (ax, ay, az), (bx, by, bz), (cx, cy, cz) = corners[f, 0], corners[f, 1], corners[f, 2]
        area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        if abs(area) <= 1e-9:
            continue
        # A row counts from a triangle's lowest corner up to but without its highest, so that neighbours leave no gap.
        for row in range(max(math.ceil(min(ay, by, cy)), 0), min(math.ceil(max(ay, by, cy)), facet.shape[0])):
            left, right = np.inf, -np.inf
            for c in range(3):
                x, y, to_x, to_y = corners[f, c - 1, 0], corners[f, c - 1, 1], corners[f, c, 0], corners[f, c, 1]
                if (y <= row) != (to_y <= row):
                    crossing = x + (row - y) / (to_y - y) * (to_x - x)
                    left, right = min(left, crossing), max(right, crossing)
            for column in range(max(math.ceil(left - 1e-9), 0), min(math.floor(right + 1e-9) + 1, facet.shape[1])):
                second = ((column - ax) * (cy - ay) - (row - ay) * (cx - ax)) / area
                third = ((bx - ax) * (row - ay) - (by - ay) * (column - ax)) / area
                nearness = az + second * (bz - az) + third * (cz - az)
                if nearness >= nearest[row, column]:
                    facet[row, column], nearest[row, column] = f, nearness
                    weights[row, column, 0], weights[row, column, 1] = second, third
