"""Where the data needs points of its own, which a first coarse set would not give it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..geometry import Geometry, thin
from ..operators.functions import NotFinite
from ..operators.scalars import Scalar
from .base import BaseModel
from .features import Probes

MOST_SEEDS = 300


@dataclass(frozen=True)
class _Probes:
    points: np.ndarray
    normals: np.ndarray | None
    material: np.ndarray
    neighbour: np.ndarray


def _values(model: BaseModel, scalar: Scalar, probes: _Probes, times: np.ndarray) -> np.ndarray:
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

    def _probes(self, model: BaseModel, tags: np.ndarray | None, count: int) -> _Probes:
        key = b"" if tags is None else tags.tobytes(), count
        if key not in self._kept:
            if tags is None:
                points, normals = self._space.sample_interior(count, seed=1), None
            else:
                sample = self._space.sample_boundary(count // 4, on=tags, seed=1)
                points, normals = sample.points, sample.normals
            material = model.site(points, normals).material
            assert material is not None
            self._kept[key] = _Probes(points, normals, material, KDTree(points).query(points, 2)[1][:, 1])
        return self._kept[key]

    def in_space(self, model: BaseModel) -> np.ndarray:
        """Points at which some coefficient changes much faster than it does elsewhere, unless it has `seeds`."""
        found = [np.zeros((0, model.dim))]
        for scalar, tags, _ in model.coefficients:
            if scalar.uses.isdisjoint(model.axes[: model.dim]) or (tags is not None and model.dim == 1):
                continue
            if any(probes.coefficient.scalar is scalar for probes in model.features.witnesses):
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


def seeds(model: BaseModel, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Places in the features that are narrower than `spacing`, and the spacing that each needs."""
    found, rng = [np.zeros((0, model.dim + 1))], np.random.default_rng(0)
    for probes in model.features.witnesses:
        if probes.coefficient.scalar.uses.isdisjoint(model.axes[: model.dim]):
            continue
        if model.dim > 1 or probes.coefficient.tags is None:
            median = np.median(model.features.spread(probes.coefficient, 1024).values)
            masses = np.abs(probes.values - median) * probes.masses
            probes = probes[rng.permutation(np.flatnonzero(masses > 1e-6 * masses.sum()))[:1024]]
            widths = _widths(probes, median, spacing)
            found.append(np.column_stack([probes.places, widths])[widths < spacing / 2])
    if not len(table := np.concatenate(found)):
        return table[:, :-1], table[:, -1]
    table = table[np.argsort(table[:, -1], kind="stable")]
    # A feature as long as it is thin cannot have all the points that it asks for.
    while len(kept := thin(table[:, :-1], table[:, -1])) > MOST_SEEDS:
        table[:, -1] = np.maximum(table[:, -1], 1.5 * table[0, -1])
    return table[kept, :-1], table[kept, -1]


def _widths(probes: Probes, median: float, widest: float) -> np.ndarray:
    """For each probe, the longest step that keeps half its value on one side or the other, along every axis."""
    space, widths, left = probes.frame.space, np.full(len(probes), widest), np.arange(len(probes))
    ways = np.r_[np.eye(space.dim), -np.eye(space.dim)]
    while len(left) and (step := widths[left[0]]) > 2e-6 * space.diameter:
        own = probes[np.repeat(left, len(ways))]
        places = own.places + step * np.tile(ways, (len(left), 1))
        off = ~space.contains(places) | (probes.coefficient.tags is not None)
        places[off] = space.skin.closest(places[off])[2]
        try:
            holds = (own.read(places, own.times) - median) / (own.values - median) > 0.5
        except NotFinite:  # beyond the face or material that the coefficient is meant for
            holds = np.zeros(len(own), dtype=bool)
        moved = np.linalg.norm(places - own.places, axis=1) > 0.4 * step
        holds, moved = ((each & moved).reshape(len(left), 2, -1).any(axis=1) for each in (holds, moved))
        left = left[(moved & ~holds).any(axis=1)]
        widths[left] /= 1.6
    return widths
