"""The posterior of weak rows: polynomial fields on the pieces, quadratic in time across each slab."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ..geometry import Geometry
from ..inference.goals import Request
from ..inference.posterior import View
from ..inference.quadrature import boundary_average
from ..model.functionals import Functionals
from .lookup import Lookup, PieceLookup
from .poles import Poles
from .timeline import Timeline
from .version_1 import BentCells

FLOOR = -2
"""The column of a steady view that holds the floor of `error_model`."""
MOST_ASSESSED = 16
"""Up to this many points at once may have floors of their own."""


class CellView(View):
    """The remainder gives each polynomial an independent weight, and `noise` holds their effects."""

    def __init__(self, columns: np.ndarray, noise: sparse.csr_array):
        super().__init__(columns)
        self.noise = noise

    def remainder_variance(self) -> np.ndarray:
        return self.noise.power(2).sum(axis=1)

    def remainder_covariance(self, other: View) -> np.ndarray:
        assert isinstance(other, CellView)
        return (self.noise @ other.noise.T).toarray()

    def remainder_draws(self, count: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng([seed, 1])
        return np.column_stack([self.noise @ rng.normal(size=self.noise.shape[1]) for _ in range(count)])


class WeakPosterior:
    """All arrays run first over the `moments`: the ends and middles of the slabs, or the one moment of a steady solve.

    `fields` (moments, functions, columns) holds the mean and modes, `spread` the std of each function's own weight,
    and `fluxes` (moments, tags, columns + 1) those of the columns, and last a std that is independent of them.
    A view has one mode more:
    the error of interpolating between moments. `floors` has those of `adjoints`, by the key of their request.
    """

    def __init__(
        self,
        lookup: Lookup,
        moments: np.ndarray,
        fields: np.ndarray,
        spread: np.ndarray,
        fluxes: np.ndarray,
        imbalances: np.ndarray,
    ):
        self.lookup, self.moments, self.fields, self.spread = lookup, moments, fields, spread
        self.fluxes, self.imbalances = fluxes, imbalances
        self.floors: dict[str, np.ndarray] = {}
        self.poles: Poles | None = None
        self.timeline = Timeline(moments, fields[:, :, 0])
        ends = moments[::2]
        self.times = None if len(moments) == 1 else moments if len(moments) <= 41 else ends
        if len(ends) > 101:
            self.times = np.linspace(moments[0], moments[-1], 101)
        self._located: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def _locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last few answers are kept: the same points come back for each derivative and time."""
        if (key := points.tobytes()) not in self._located:
            self._located = dict(list(self._located.items())[-15:]) | {key: self.lookup.locate(points)}
        return self._located[key]

    def _terms(self, functionals: Functionals) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """For each point of the functionals: its functions, and their weights by the order of derivative in time."""
        if functionals.order > 2:
            raise ValueError(
                f"A solution of weak rows is too rough for derivatives of order {functionals.order}: it has two. "
                "Solve with form='strong' for more."
            )
        count, atoms, _ = functionals.points.shape
        points, dim = functionals.points.reshape(count * atoms, -1), self.lookup.dim
        cell, coordinates = self._locate(points[:, :dim])
        terms: dict[int, np.ndarray] = {}
        for index, factor in functionals.derivatives():
            axes, order = [axis for axis in range(dim) for _ in range(index[axis])], sum(index[dim:])
            own = factor.reshape(-1, 1) * self.lookup.derivatives(cell, coordinates, axes)
            terms[order] = terms[order] + own if order in terms else own
        return self.lookup.dofs[cell], terms

    def _weights(self, functionals: Functionals) -> tuple[np.ndarray, ...]:
        """For each term of the functionals: its row, moment and function, and its weights in the row and its error."""
        (count, atoms, _), (dofs, terms) = functionals.points.shape, self._terms(functionals)
        weight = miss = np.zeros(1)
        for order, own in terms.items():
            moment, in_time, missed = self.timeline.weights(functionals.points[:, :, -1].ravel(), order)
            weight, miss = weight + in_time[:, :, None] * own[:, None], miss + missed[:, :, None] * own[:, None]
        parts = np.repeat(np.arange(count), atoms)[:, None, None], moment[:, :, None], dofs[:, None]
        return tuple(part.ravel() for part in np.broadcast_arrays(*parts, weight, miss))

    def load(self, functionals: Functionals) -> np.ndarray:
        """The sum of steady functionals, applied to each function."""
        _, _, dof, weight, _ = self._weights(functionals)
        return np.bincount(dof, weight, self.lookup.size)

    def _floored(self, view: View, request: Request) -> View:
        if self.floors and len(view.columns) <= MOST_ASSESSED and (key := request.key) in self.floors:
            view.columns[:, FLOOR] = self.floors[key]
        return view

    def _is_frame(self, functionals: Functionals) -> bool:
        """Whether these read a steady field; or many read it at one time, to which it is best interpolated first."""
        times, dim = functionals.points[:, :, -1], self.lookup.dim
        if self.timeline.steady:
            return bool(times.size)
        if times.size * self.lookup.dofs.shape[1] <= self.lookup.size or np.ptp(times):
            return False
        return not any(any(index[dim:]) for index, _ in functionals.derivatives())

    def _frame_view(self, functionals: Functionals) -> CellView:
        (moment,), (weights,), (missed,) = self.timeline.weights(functionals.points[0, :1, -1])
        (dofs, terms), count = self._terms(functionals), len(functionals)
        starts = np.arange(count + 1) * (dofs.size // count)
        rows = sparse.csr_array((terms[0].ravel(), dofs.ravel(), starts), (count, self.lookup.size))
        if self.timeline.steady:
            columns = np.column_stack([rows @ self.fields[0], np.zeros(count)])
        else:
            fields = self.fields[moment]
            columns = rows @ np.column_stack([np.tensordot(weights, fields, 1), missed @ fields[:, :, 0]])
        rows.data *= (weights @ self.spread[moment])[rows.indices]
        return CellView(columns, rows)

    def _general_view(self, functionals: Functionals) -> CellView:
        count, (row, moment, dof, weight, miss) = len(functionals), self._weights(functionals)
        fields, places = self.fields.reshape(-1, self.fields.shape[2]), moment * self.lookup.size + dof
        columns = (sparse.coo_array((weight, (row, places)), (count, len(fields))) @ fields).reshape(count, -1)
        noise = sparse.csr_array((weight * self.spread[moment, dof], (row, dof)), (count, self.lookup.size))
        return CellView(np.column_stack([columns, np.bincount(row, miss * fields[places, 0], count)]), noise)

    def view(self, functionals: Functionals) -> View:
        view = self._frame_view(functionals) if self._is_frame(functionals) else self._general_view(functionals)
        view.doubt = self.poles.doubt(functionals) if self.poles else 0.0
        return self._floored(view, Request("view", functionals))

    def flux(self, tags: np.ndarray, t: float | None) -> View:
        (moment,), (weights,), (missed,) = self.timeline.weights(np.array([t]))
        if tags.max(initial=0) >= self.fluxes.shape[1]:
            raise ValueError("This file was saved without the fluxes between materials. Solve its problem again.")
        totals = self.fluxes[moment][:, tags].sum(axis=1)
        *columns, doubt = weights @ totals
        return self._floored(View(np.array([[*columns, missed @ totals[:, 0]]]), doubt**2), Request("flux", tags))

    def integral(self, material: tuple[int, ...] | None, t: float | None) -> View:
        return self._floored(self._total(self.lookup.integrals(material), t), Request("integral", material))

    def shares(self, tags: np.ndarray) -> np.ndarray:
        """The average of each function over these pieces of the boundary."""
        assert self.lookup.on_skin is not None
        totals = np.isin(np.arange(self.lookup.body.sides.count), tags) @ self.lookup.on_skin
        return totals[:-1] / totals[-1]

    def average(self, tags: np.ndarray, t: float | None) -> View:
        if self.lookup.on_skin is None:
            return boundary_average(self, self.lookup.body, tags, t)
        return self._floored(self._total(self.shares(tags), t), Request("average", tags))

    def material_at(self, points: np.ndarray) -> np.ndarray:
        return self.lookup.material_of(self._locate(points)[0])

    def _total(self, shares: np.ndarray, t: float | None) -> View:
        (moment,), (weights,), (missed,) = self.timeline.weights(np.array([t]))
        totals = np.array([shares @ self.fields[each] for each in moment])
        noise = sparse.csr_array((shares * (weights @ self.spread[moment]))[None])
        return CellView(np.array([[*weights @ totals, missed @ totals[:, 0]]]), noise)

    def imbalance(self, t: float | None) -> float:
        moment, weights, _ = self.timeline.weights(np.array([t]))
        return float((weights * self.imbalances[moment]).sum())

    def arrays(self) -> dict[str, np.ndarray]:
        own = self.moments, self.fields, self.spread, self.fluxes, self.imbalances
        floors = {f"floor_{key}": each for key, each in self.floors.items()}
        poles = {f"pole_{key}": each for key, each in self.poles._asdict().items()} if self.poles else {}
        return dict(zip(STORED, own, strict=True)) | floors | poles | self.lookup.arrays()

    @classmethod
    def bare(cls, arrays: Mapping[str, np.ndarray], body: Geometry) -> WeakPosterior:
        lookup = BentCells(body, arrays) if "bends" in arrays else PieceLookup.from_arrays(body, arrays)
        return cls(lookup, *(arrays[name] for name in STORED))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], body: Geometry) -> WeakPosterior:
        posterior = cls.bare(arrays, body)
        posterior.floors = {name[6:]: each for name, each in arrays.items() if name.startswith("floor_")}
        posterior.poles = Poles(*(arrays[f"pole_{key}"] for key in Poles._fields)) if "pole_radii" in arrays else None
        return posterior


STORED = ("moments", "fields", "spread", "ledger", "imbalances")
