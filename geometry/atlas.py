"""Cutting triangles along lines, all at once, by laying them side by side in a plane."""

import numpy as np
import shapely

from . import planar
from .topology import area_vectors, dots, unit


def _depths(ends: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the start and the stop of each segment are inside each of its triangle's three side walls."""
    edges = np.roll(corners, -1, axis=1) - corners
    if corners.shape[2] == 2:
        inward = unit(edges[..., ::-1] * [-1, 1])
    else:
        inward = unit(np.cross(area_vectors(corners)[:, None], edges))
    return dots(ends[:, :1] - corners, inward), dots(ends[:, 1:] - corners, inward)


def enters(ends: np.ndarray, corners: np.ndarray, slack: float) -> np.ndarray:
    """Whether each segment reaches into its triangle, rather than keeping to an edge."""
    return (np.maximum(*_depths(ends, corners)) > slack).all(axis=1)


def clip(ends: np.ndarray, corners: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """The part of each segment within its triangle's side walls, in 2D or 3D, and whether there is any."""
    a, b = _depths(ends, corners)
    along_wall = (a >= -slack) & (b >= -slack)
    crossing = a / np.where(a == b, 1, a - b)
    start = np.where(~along_wall & (a < 0), np.where(b > a, crossing, np.inf), 0).max(axis=1)
    stop = np.where(~along_wall & (b < 0), np.where(a > b, crossing, -np.inf), 1).min(axis=1)
    shares = np.clip(np.column_stack([start, stop]), 0, 1)[:, :, None]
    return ends[:, :1] + shares * (ends[:, 1:] - ends[:, :1]), start < stop


def inset(corners: np.ndarray, margin: float) -> np.ndarray:
    """Triangles with their sides moved in by a margin, but by no more than a tenth of the way to their middles."""
    opposite = np.linalg.norm(np.roll(corners, -1, axis=1) - np.roll(corners, -2, axis=1), axis=2)
    rim, spatial = opposite.sum(axis=1), np.pad(corners, [(0, 0), (0, 0), (0, 3 - corners.shape[2])])
    centre = np.einsum("nk,nkc->nc", opposite / rim[:, None], corners)[:, None]
    shrink = margin / np.maximum(2 * np.linalg.norm(area_vectors(spatial), axis=1) / rim, 10 * margin)
    return corners + shrink[:, None, None] * (centre - corners)


class Atlas:
    """Triangles in 3D, each copied without distortion to its own square tile of a plane.

    `flat` holds their corners there, anticlockwise.
    """

    def __init__(self, corners: np.ndarray) -> None:
        u = unit(corners[:, 1] - corners[:, 0])
        self._origin, self._axes = corners[:, 0], np.stack([u, np.cross(unit(area_vectors(corners)), u)], axis=1)
        self.pitch = 4 * float(np.linalg.norm(corners - corners[:, :1], axis=2).max())
        self._width = int(len(corners) ** 0.5) + 1
        tiles = np.arange(len(corners))
        self._offset = self.pitch * np.column_stack(np.divmod(tiles, self._width))
        self.flat = self.flatten(corners, tiles)

    def flatten(self, points: np.ndarray, tile: np.ndarray) -> np.ndarray:
        """Rows of points, (n, k, 3), on their tiles."""
        return np.einsum("nkc,nac->nka", points - self._origin[tile, None], self._axes[tile]) + self._offset[tile, None]

    def lift(self, points: np.ndarray, tile: np.ndarray) -> np.ndarray:
        """Points of the plane, (n, 2), back in 3D."""
        first, second = points.T - self._offset.T.take(tile, 1)
        along, across = self._axes.transpose(1, 2, 0).take(tile, 2)
        return (self._origin.T.take(tile, 1) + first * along + second * across).T

    def tile_of(self, points: np.ndarray) -> np.ndarray:
        return np.round(points / self.pitch).astype(np.int64) @ [self._width, 1]

    def cut(self, ends: np.ndarray, tile: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Divide the triangles that flat segments lie on. Returns the pieces' 3D corners, tiles and regions."""
        corners = self.flat[np.unique(tile)]
        ends, inside = clip(ends, self.flat[tile], tolerance / 4)
        points = np.vstack([corners.reshape(-1, 2), ends[inside].reshape(-1, 2)])
        index = np.arange(len(points))
        rims = index[: 3 * len(corners)].reshape(-1, 3)[:, [0, 1, 1, 2, 2, 0]]
        segments = np.r_[rims.ravel(), index[3 * len(corners) :]].reshape(-1, 2)
        points, segments, _ = planar.node(points, segments, tolerance)
        polygons = planar.regions(points, segments)
        pieces, region = planar.triangulate(polygons[shapely.is_valid(polygons)])
        tile = self.tile_of(pieces[:, 0])
        return self.lift(pieces.reshape(-1, 2), np.repeat(tile, 3)).reshape(-1, 3, 3), tile, region


def substitute(
    vertices: np.ndarray, facets: np.ndarray, gone: np.ndarray, pieces: np.ndarray, parent: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Replace the facets `gone` by pieces given as corners. Returns vertices, facets (whole ones first) and parents."""
    whole = np.setdiff1d(np.arange(len(facets)), gone)
    dim = vertices.shape[1]
    new = len(vertices) + np.arange(len(pieces) * dim).reshape(-1, dim)
    return np.vstack([vertices, pieces.reshape(-1, dim)]), np.vstack([facets[whole], new]), np.r_[whole, parent]
