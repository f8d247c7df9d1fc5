"""A solved problem for the vector unknown: displacement, stress and reactions, each with its std."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inference.goals import Goal
from ..inference.posterior import Estimate, View
from ..inference.results import AccuracyWarning
from ..inference.vector_readings import Weights
from ..model.coordinates import at_time, checked_time
from ..model.elastic import ZZ
from ..model.singular_edges import SingularEdges, kinks
from ..operators import u
from ..operators.conditions import Names
from ..output import storage
from ..weak.posterior import WeakPosterior
from .core import CHUNK
from .solution import Solution

COMPONENTS = {"xx": 0, "yy": 4, "zz": 8, "xy": 1, "yz": 5, "xz": 2}
"""In ParaView's order, with their entries."""
ON_EDGE = 1e-4
"""A point within this many diameters of a singular edge is on it."""


class Hooke(NamedTuple):
    """The `moduli` and `shares` of an `ElasticModel`, the tags that are `supported`, and the `ends` of its singular
    edges."""

    moduli: np.ndarray
    shares: np.ndarray
    supported: np.ndarray
    ends: np.ndarray


class Deformation(Solution):
    """A `Solution` for w. If it was solved from a case with a heat equation, `temperature` is that one's solution."""

    temperature: Solution | None = None

    def __init__(self, *parts: Any):
        super().__init__(*parts)
        self._frame.components, self._hooke = self._frame.dim, Hooke(**self._field.record)
        self._edges = SingularEdges(self._hooke.ends, self._frame.space.diameter)
        self._compliances = np.linalg.pinv(self._hooke.moduli, 1e-9, hermitian=True)
        self._frame.plane = None if self._hooke.moduli[:, ZZ, ZZ].any() else "stress"

    @property
    def _field(self) -> WeakPosterior:
        field = self._posterior.posterior if isinstance(self._posterior, Goal) else self._posterior
        assert isinstance(field, WeakPosterior)
        return field

    def _views(self, points: ArrayLike, of: Any, check: bool, size: int = CHUNK) -> Iterator[tuple[View, np.ndarray]]:
        if of is u:
            self._for_scalars()
        for chunk in self._chunks(points, check, size):
            weights, offset = Weights.of(of, self._frame, chunk)
            yield (
                self._doubted(self._posterior.view(weights.at(self._frame.space, chunk)), chunk, weights.gradients),
                offset,
            )

    def _doubted(self, view: View, points: np.ndarray, gradients: np.ndarray) -> View:
        """Add what the energy of the local error allows these weights on the gradient to be off by."""
        material, density, _ = self._field.surroundings(points)
        compliances = self._compliances[material]
        view.doubt = np.einsum("ne,nef,nf->n", gradients, compliances, gradients) * density
        return view

    def displacement(self, points: ArrayLike, *, check: bool = True) -> Estimate:
        """The vector w at the points, as (n, dim) arrays."""
        parts, space = [], self._frame.space
        for chunk in self._chunks(points, check):
            none = np.zeros((len(chunk), 9))
            rows = [Weights(none[:, :3] + way, none, none[:, :0]).at(space, chunk) for way in np.eye(3)[: space.dim]]
            parts.append(self._vectors([self._posterior.view(row) for row in rows]))
        return self._stacked(parts, space.dim)

    def largest_displacement(self) -> Estimate:
        """The greatest length of w, among the corners of the facets and the solver's points."""
        corners = self._frame.space.skin.vertices
        points = np.r_[corners[:: 1 + len(corners) // 5000], self._seeds]
        looking = Deformation(
            self.domain, self._field, self._informed.readings, [], self._rest, self.points, self.report
        )
        lengths = np.linalg.norm(looking.displacement(points, check=False).mean, axis=1)
        mean, std = self.displacement(points[lengths.argmax()], check=False)
        return Estimate(float(np.linalg.norm(mean)), float(np.linalg.norm(std)))

    def _stress_view(self, points: np.ndarray, weights: np.ndarray, noted: bool = True) -> View:
        """That of `weights` (n, 9) times the entries of the stress."""
        hooke, material = self._hooke, self._field.surroundings(points)[0]
        gradients, others = (np.einsum("ne,nef->nf", weights, each[material]) for each in (hooke.moduli, hooke.shares))
        rows = Weights(np.zeros((len(points), 3)), gradients, others).at(self._frame.space, points)
        posterior = self._posterior.unnoted() if isinstance(self._posterior, Goal) and not noted else self._posterior
        return self._doubted(posterior.view(rows), points, gradients) if noted else posterior.view(rows)

    def _stresses(
        self, points: ArrayLike, check: bool, shown: bool, ways: Callable[[np.ndarray], list[np.ndarray]]
    ) -> list[np.ndarray]:
        """For each chunk, the means and stds of the combinations that `ways` makes of the mean stress.

        Towards a singular edge the true stress outgrows the polynomials, by about the root of how near it is.
        """
        parts, entries = [], np.eye(9)
        for chunk in self._chunks(points, check):
            views = (self._stress_view(chunk, np.tile(entries[e], (len(chunk), 1)), False) for e in COMPONENTS.values())
            mean = np.column_stack([self._informed.mean(view) for view in views])[:, [0, 3, 5, 3, 1, 4, 5, 4, 2]]
            weights = [np.broadcast_to(each, mean.shape) for each in ways(mean)]
            found = np.stack([self._informed.estimate(self._stress_view(chunk, each)) for each in weights], axis=2)
            distances, sizes = self._edges.distances(chunk), self._field.surroundings(chunk)[2]
            growth = (np.sqrt(np.clip(sizes / (4 * distances + 1e-300), 1, 100)) - 1) / 2
            growth = np.hypot(growth, kinks(self._frame.space, chunk, sizes))
            found[1] = np.hypot(found[1], (growth * np.linalg.norm(mean, axis=1))[:, None])
            if not shown and (on_edge := distances < ON_EDGE * self._frame.space.diameter).any():
                found[1, on_edge] = np.inf
                if not isinstance(self._posterior, Goal):
                    warnings.warn(
                        f"The stress at ({', '.join(f'{c:.6g}' for c in chunk[on_edge][0])}) is infinite: that is on a "
                        "sharp inner corner, the rim of a support, or an edge between unlike materials. So its mean "
                        "says nothing. Round the corner as it is made, or read the stress some way from it.",
                        AccuracyWarning,
                        stacklevel=3,
                    )
            parts.append(found)
        return parts

    def stress(self, points: ArrayLike, component: str | None = None, *, check: bool = True) -> Estimate:
        """The tensor, as (n, 3, 3) arrays; or one `component`, such as "xy" or "von_mises", as (n,) arrays.

        On an axisymmetric section, x is radial, y axial and z the hoop direction.
        """
        if component is None:
            mean, std = self._stacked(self._stresses(points, check, False, _all_six), 6)
            return Estimate(*(each[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]] for each in (mean, std)))
        if component != "von_mises" and (entry := COMPONENTS.get("".join(sorted(str(component))))) is None:
            raise ValueError(f"Unknown component {component!r}. Choose von_mises, or one of {', '.join(COMPONENTS)}.")
        ways = _von_mises if component == "von_mises" else lambda _: [np.eye(9)[entry]]
        return Estimate(*(each[:, 0] for each in self._stacked(self._stresses(points, check, False, ways), 1)))

    def von_mises(self, points: ArrayLike, *, check: bool = True) -> Estimate:
        """The von Mises stress, as (n,) arrays."""
        return self.stress(points, "von_mises", check=check)

    def reaction(self, on: Names) -> Estimate:
        """The force of the supports on these boundaries upon the body, as a vector."""
        tags, dim = self._tags(on), self._frame.dim
        if not np.isin(tags, self._hooke.supported).any():
            raise ValueError(f"{on!r} has no support, so it has no reaction. Name a fixed or sliding boundary.")
        found = [self._number(self._posterior.select(axis).flux(tags, None)) for axis in range(dim)]
        return Estimate(*np.transpose(found))

    def _for_scalars(self, *_: Any, **__: Any) -> Any:
        raise ValueError(
            "This solution is a displacement. Ask it for displacement, stress, von_mises or reaction; a temperature "
            "that was solved with it is its `temperature`."
        )

    _earlier = _flux = _integral = _faces = _extreme = through = balance = gradient = heat_flux = _for_scalars

    def _fields(self, points: np.ndarray, gradient: bool) -> dict[str, np.ndarray]:
        """On a singular edge the std is wide but finite here, so that it can be drawn."""
        stresses = self._stacked(self._stresses(points, False, True, lambda mean: _all_six(mean) + _von_mises(mean)), 7)
        arrays = self.temperature._fields(self._when_heated(points), gradient) if self.temperature else {}
        for suffix, moved, stress in zip(("", "_std"), self.displacement(points, check=False), stresses, strict=True):
            arrays[f"displacement{suffix}"] = np.pad(moved, [(0, 0), (0, 3 - self._frame.dim)])
            arrays |= {f"stress{suffix}": stress[:, :6], f"von_mises{suffix}": stress[:, 6]}
        return arrays

    def _columns(self, points: np.ndarray) -> dict[str, np.ndarray]:
        columns = self.temperature._columns(self._when_heated(points)) if self.temperature else {}
        mean, std = self.displacement(points, check=False)
        found = {f"u{axis}": (mean[:, i], std[:, i]) for i, axis in enumerate(self._frame.axes)}
        for name, pair in (found | {"von_mises": self.von_mises(points, check=False)}).items():
            columns |= dict(zip((name, f"{name}_std"), pair, strict=True))
        return columns

    def _when_heated(self, points: np.ndarray) -> np.ndarray:
        assert self.temperature
        return at_time(points, checked_time(self.temperature.domain, None))

    def _summary(self) -> dict[str, Callable[[Any], Estimate]]:
        return {"largest_displacement": lambda solution: solution.largest_displacement()}

    def _stored(self) -> storage.Stored:
        return super()._stored()._replace(temperature=self.temperature._stored() if self.temperature else None)

    @property
    def parameters(self) -> dict[str, Estimate]:
        return (self.temperature.parameters if self.temperature else {}) | super().parameters

    def plot(self, path: Any = None, **options: Any) -> Any:
        """The deformed body with its von Mises stress and displacement, and their std."""
        from ..output.deformed import plot

        return plot(self, path, **options)


def _all_six(mean: np.ndarray) -> list[np.ndarray]:
    return list(np.eye(9)[list(COMPONENTS.values())])


def _von_mises(mean: np.ndarray) -> list[np.ndarray]:
    """The weights that give it for this stress, and its change to first order. Without a deviator, those of a shear."""
    deviator = mean - np.eye(3).ravel() * mean[:, ::4].mean(axis=1, keepdims=True)
    deviator[~deviator.any(axis=1)] = np.eye(9)[[1, 3]].sum(axis=0)
    return [1.5**0.5 * deviator / np.linalg.norm(deviator, axis=1, keepdims=True)]
