"""Finding narrow features of the data, in space and in time, that a first coarse set of points would step over."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..geometry import Geometry
from ..operators.scalars import Scalar
from .model import Model


@dataclass(frozen=True)
class _Probes:
    points: np.ndarray
    normals: np.ndarray | None
    material: np.ndarray
    neighbour: np.ndarray


def _coefficients(model: Model) -> Iterator[tuple[Scalar, np.ndarray | None]]:
    """Each coefficient, with the boundary tags on which it applies, or None for the body."""
    rows = [(model.equation, None), *((row, None) for _, row in model.ends)]
    for row, tags in [*rows, *((boundary.row, boundary.tags) for boundary in model.boundaries)]:
        for term in row.terms:
            yield term.outer * term.inner, tags


def _values(model: Model, scalar: Scalar, probes: _Probes, times: np.ndarray) -> np.ndarray:
    """As (times, points)."""
    points = np.tile(probes.points, (len(times), 1))
    if model.span:
        points = np.column_stack([points, np.repeat(times, len(probes.points))])
    normals = None if probes.normals is None else np.tile(probes.normals, (len(times), 1))
    site = model.site(points, normals, np.tile(probes.material, len(times)))
    return scalar(model.resting(site) if "u" in scalar.uses else site).reshape(len(times), -1)


class FeatureFinder:
    """Looks at the coefficients of problems on one geometry. It keeps its probe points from one to the next."""

    def __init__(self, space: Geometry):
        self._space = space
        self._kept: dict[tuple[bytes, int], _Probes] = {}

    def _probes(self, model: Model, tags: np.ndarray | None, count: int, extra: np.ndarray | None = None) -> _Probes:
        key = b"".join(part.tobytes() for part in (tags, extra) if part is not None), count
        if key not in self._kept:
            if tags is None:
                points, normals = self._space.sample_interior(count, seed=1), None
                points = points if extra is None else np.r_[points, extra]
            else:
                sample = self._space.sample_boundary(count // 4, on=tags, seed=1)
                points, normals = sample.points, sample.normals
            material = model.site(points, normals).material
            assert material is not None
            self._kept[key] = _Probes(points, normals, material, KDTree(points).query(points, 2)[1][:, 1])
        return self._kept[key]

    def in_space(self, model: Model) -> np.ndarray:
        """Points at which some coefficient changes much faster than it does elsewhere."""
        found = [np.zeros((0, model.dim))]
        for scalar, tags in _coefficients(model):
            if scalar.uses.isdisjoint(model.axes[: model.dim]) or (tags is not None and model.dim == 1):
                continue
            probes = self._probes(model, tags, 2 ** min(11 + 2 * model.dim, 16))
            start, end = model.span or (0.0, 0.0)
            values = _values(model, scalar, probes, np.linspace(start, end, 17 if "t" in scalar.uses else 1))
            change = np.abs(values - values[:, probes.neighbour]).max(axis=0)
            change *= probes.material == probes.material[probes.neighbour]
            if np.sort(change)[-len(change) // 20 :].sum() > 0.6 * change.sum() > 0:
                marks = (np.arange(10 * model.dim) + 0.37) / (10 * model.dim) * change.sum()
                found.append(probes.points[np.unique(np.searchsorted(np.cumsum(change), marks))])
        return np.concatenate(found)

    def _histories(self, model: Model, places: np.ndarray) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        """For each coefficient that varies in time: its values at given times, at `places` and some Sobol points."""
        for scalar, tags in _coefficients(model):
            if "t" in scalar.uses:
                yield partial(
                    _values, model, scalar, self._probes(model, tags, 8 if scalar.uses == {"t"} else 256, places)
                )

    def jumps(self, model: Model, places: np.ndarray) -> np.ndarray:
        """The times at which some coefficient jumps, to round-off."""
        assert model.span
        found, times = [np.zeros(0)], np.linspace(*model.span, 4097)
        for values in self._histories(model, places):
            change = np.abs(np.diff(values(times), axis=0)).max(axis=1)
            # A pulse may be so short that its two jumps are neighbours.
            padded = np.pad(change, 2)
            around = np.sort([padded[:-4], padded[1:-3], padded[3:-1], padded[4:]], axis=0)[-2]
            at = np.flatnonzero((change > 8 * around) & (change > 1e-3 * change.max()))
            low, high = times[at], times[at + 1]
            for _ in range(40 if len(at) else 0):
                middle = (low + high) / 2
                a, b, c = values(low), values(middle), values(high)
                early = np.abs(b - a).max(axis=1) > np.abs(c - b).max(axis=1)
                low, high = np.where(early, low, middle), np.where(early, middle, high)
            found.append(high)
        return np.unique(np.concatenate(found))

    def roughness(self, model: Model, places: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """For each slab: how far some coefficient strays from the line between its ends, relative to its range."""
        counts = np.maximum(np.ceil(4096 * np.diff(grid) / np.ptp(grid)).astype(int), 3)
        times = [a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(grid, grid[1:], counts, strict=False)]
        rough = np.zeros(len(counts))
        for history in self._histories(model, places):
            values = history(np.concatenate(times))
            parts = np.split(values, np.cumsum(counts)[:-1])
            strays = [np.abs(part - np.linspace(part[0], part[-1], len(part))).max() for part in parts]
            rough = np.maximum(rough, np.divide(strays, np.ptp(values, axis=0).max() or 1))
        return rough
