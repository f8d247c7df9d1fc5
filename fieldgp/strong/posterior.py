"""The posterior of collocation."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from ..inference.posterior import View
from ..inference.quadrature import QUADRATURE, boundary_average
from ..kernels.layers import Layer
from ..kernels.stationary import Matern, SquaredExponential
from ..model.coordinates import at_time
from ..model.frame import Frame
from ..model.functionals import Functionals, pointwise
from ..solvers import SDD, Direct
from .lattice_process import LatticeProcess
from .process import Process, ProcessView


def boundary_rules(frame: Frame, least: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Points, normals, weights and tags of a fine and of a coarser rule. Their difference shows the rule's error.

    The coarser has about `least` points or more.
    """
    space, fewer = frame.space, 8 ** max(3 - frame.dim, 0)
    fine = max(QUADRATURE, 3 * least * fewer)
    for seed, count in enumerate((fine, fine // 3)):
        parts = []
        for tag in range(len(space.tags)):
            share = max(space.tag_measures[tag] / space.boundary_measure, 0.02) / fewer
            sample, weights = space.boundary_quadrature(max(4, round(count * share)), on=np.array([tag]), seed=seed)
            parts.append((sample.points, sample.normals, weights, sample.tags))
        yield tuple(np.concatenate(column) for column in zip(*parts, strict=True))


@dataclass(frozen=True)
class Surface:
    """What flux and balance need of the problem, at each of the `times`.

    `conormals` (times, points, dim) is n·diffusion times the quadrature weight, for the fine rule and then, with
    `tags` made negative by ~, for the coarser one.
    """

    times: np.ndarray
    points: np.ndarray
    tags: np.ndarray
    conormals: np.ndarray
    imbalances: np.ndarray

    def at(self, values: np.ndarray, t: float | None) -> np.ndarray:
        return values[0] if len(values) == 1 else CubicSpline(self.times, values)(t)


@dataclass(frozen=True)
class StrongPosterior:
    """u = levels + Σ weights · kernel sections, for the mean and each uncertain scalar.

    Beside the remainder of the given `amplitude`, a constant of std `floor` stands for errors that share a sign.
    """

    frame: Frame
    process: Process
    weights: np.ndarray
    levels: np.ndarray
    amplitude: float = 1.0
    floor: float = 0.0
    flux_floor: float = 0.0
    surface: Surface | None = None

    def select(self, component: int) -> StrongPosterior:
        return self

    @property
    def times(self) -> np.ndarray | None:
        return np.linspace(*self.frame.span, 21) if self.frame.span else None

    def resolving(self, dim: int) -> int:
        """The points that a rule over this many dimensions needs, if the problem needs all its own."""
        process = self.process
        return round(np.count_nonzero(process.gram.groups == 0) ** (dim / len(self.frame.axes))) if process.local else 0

    def columns(self, functionals: Functionals) -> np.ndarray:
        fields = np.pad(self.process.apply(functionals, self.weights), [(0, 0), (0, 1)])
        return fields + np.outer(functionals.of_one(), [*self.levels, self.floor])

    def view(self, functionals: Functionals) -> View:
        return ProcessView(self.columns(functionals), self.process, functionals, self.amplitude)

    def _quadrature(self, fine: Functionals, coarse: Functionals) -> View:
        view = self.view(fine.summed())
        view.doubt = float(view.columns[0, 0] - self.columns(coarse.summed())[0, 0]) ** 2
        return view

    def flux(self, tags: np.ndarray, t: float | None) -> View:
        surface = self.surface
        assert surface
        if not surface.conormals.any():
            raise ValueError("Flux needs a diffusion term in the equation. Evaluate dn(u) at points instead.")
        if not len(tags):
            return View(np.zeros((1, len(self.levels) + 1)))
        conormals = dict(zip(self.frame.slopes, surface.at(surface.conormals, t).T, strict=True))
        rows = pointwise(at_time(surface.points, t), conormals)
        view = self._quadrature(rows[np.isin(surface.tags, tags)], rows[np.isin(~surface.tags, tags)])
        view.doubt += (self.flux_floor * view.columns[0, 0]) ** 2
        return view

    def integral(self, material: tuple[int, ...] | None, t: float | None) -> View:
        space, rules, least = self.frame.space, [], self.resolving(self.frame.dim)
        for seed, (count, more) in enumerate(((QUADRATURE, 2), (QUADRATURE // 3, 1))):
            points, weights = space.quadrature(max(count // 6 ** max(3 - space.dim, 0), more * least), seed=seed)
            weights = weights if material is None else weights * np.isin(space.material_at(points), material)
            rules.append(pointwise(at_time(points, t), {self.frame.value: weights}))
        return self._quadrature(*rules)

    def average(self, tags: np.ndarray, t: float | None) -> View:
        return boundary_average(self, self.frame.space, tags, t)

    def material_at(self, points: np.ndarray) -> np.ndarray:
        return np.maximum(self.frame.space.material_at(points), 0)

    def imbalance(self, t: float | None) -> float:
        assert self.surface
        return float(self.surface.at(self.surface.imbalances, t))

    def with_mean(self, mean: float) -> StrongPosterior:
        """Shifted so that the average of u is `mean`, whatever the uncertain scalars are."""
        averages = self.integral(None, None).columns[0, :-1] / self.frame.space.measure
        return replace(self, levels=self.levels - averages + mean * (np.arange(len(averages)) == 0))

    def arrays(self) -> dict[str, np.ndarray]:
        assert self.surface
        process = self.process
        # Rows that the solver never drew play no part.
        used = self.weights.any(axis=1) | (not self.weights.any())
        described = {
            "kernel": asdict(process.kernel),
            "sdd": asdict(process.solver) if isinstance(process.solver, SDD) else None,
            "seed": process.seed,
            "local": process.local,
            "layers": process.layers,
            "stencils": process.rows.stencils,
            "scales": [self.amplitude, self.floor, self.flux_floor],
        }
        return {
            "described": np.array(json.dumps(described)),
            "points": process.rows.points[used],
            "coefficients": process.rows.weights[used],
            "groups": process.gram.groups[used],
            "weights": self.weights[used],
            "levels": self.levels,
        } | {f"surface_{name}": value for name, value in vars(self.surface).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], frame: Frame) -> StrongPosterior:
        described = json.loads(str(arrays["described"]))
        kernel = (Matern if "nu" in described["kernel"] else SquaredExponential)(**described["kernel"])
        rows = Functionals.from_plain(arrays["points"], described["stencils"], arrays["coefficients"])
        solver = SDD(**described["sdd"]) if described["sdd"] else Direct()
        shared = kernel, rows, arrays["groups"], solver, "cpu", described["seed"]
        if layers := [Layer(tuple(lengths), amplitude) for lengths, amplitude in described.get("layers", ())]:
            process: Process = LatticeProcess(*shared, layers, frame.domain.bounds)
        else:
            process = Process(*shared, described.get("local", False))
        surface = Surface(**{name[8:]: value for name, value in arrays.items() if name.startswith("surface_")})
        amplitude, floor, flux_floor = described["scales"]
        return cls(frame, process, arrays["weights"], arrays["levels"], amplitude, floor, flux_floor, surface)
