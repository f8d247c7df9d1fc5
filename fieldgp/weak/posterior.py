"""The posterior of weak rows: polynomials on the pieces, quadratic in time across each slab."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from ..geometry import Geometry
from ..inference.posterior import View
from ..inference.quadrature import boundary_average
from ..model.functionals import Functionals
from .space.lookup import Lookup, PieceLookup
from .space.point_sources import PointSources
from .space.timeline import Timeline
from .space.version_1 import BentCells

MOST_ASSESSED = 16
"""Up to this many points at once may have floors of their own."""
FEW_MOMENTS, MOST_FRAMES = 41, 101
"""By default a few moments are all shown, else the ends of the slabs, and else this many even times."""
MOST_LOCATED = 16
STORED = ("moments", "fields", "spread", "ledger", "imbalances")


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
    """Arrays run first over the `moments`: the ends and middles of the slabs, or the one moment of a steady solve.

    `columns` (moments, unknowns, columns) holds the mean and modes, and `spread` the std of each unknown's own weight.
    `fluxes` (moments, sides·m, columns + 1) has those of the columns, and last a std that is independent of them.
    A view has one mode more: the error of interpolating between moments.

    The unknowns are those of a `Space`. Any further ones are the polynomials of known scalars on each piece, which are
    read as further components. Where there is a `density` for each hat, gradients get no independent weights, and their
    readers add the doubt that it gives. `floors` has those of `adjoints`, and `record` is kept for the physics.
    """

    def __init__(
        self,
        lookup: Lookup,
        field_sizes: tuple[int, ...],
        moments: np.ndarray,
        columns: np.ndarray,
        spread: np.ndarray,
        fluxes: np.ndarray,
        imbalances: np.ndarray,
        density: np.ndarray | None,
        sources: PointSources | None,
        record: dict[str, np.ndarray],
    ):
        self.lookup, self.field_sizes, self.components = lookup, field_sizes, sum(field_sizes)
        self.moments, self.columns, self.spread, self.fluxes = moments, columns, spread, fluxes
        self.imbalances, self.density, self._sources, self.record = imbalances, density, sources, record
        self.component, self.floors = 0, dict[str, np.ndarray]()
        self.timeline, ends = Timeline(moments, columns[:, :, 0]), moments[::2]
        self.times = None if len(moments) == 1 else moments if len(moments) <= FEW_MOMENTS else ends
        if len(ends) > MOST_FRAMES:
            self.times = np.linspace(moments[0], moments[-1], MOST_FRAMES)
        self._located: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._jets: tuple[bytes, Any, np.ndarray] = b"", None, np.zeros(0)

    def select(self, component: int) -> WeakPosterior:
        if component == self.component:
            return self
        selected = copy(self)
        selected.component = component
        return selected

    @property
    def point_sources(self) -> PointSources | None:
        return self._sources and self._sources.of(self.component)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That of the lookup. The last few answers are kept: the same points come back for each derivative and time."""
        if (key := points.tobytes()) not in self._located:
            for old in list(self._located)[: 1 - MOST_LOCATED]:
                del self._located[old]
            self._located[key] = self.lookup.locate(points)
        return self._located[key]

    def _components_of(self, functionals: Functionals) -> np.ndarray:
        shape = functionals.points.shape[:2]
        return np.full(shape, self.component) if functionals.components is None else functionals.components

    def _basis(self, functionals: Functionals, derivatives: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
        """For each atom: its unknowns (atoms, F), and these derivatives of their functions (atoms, derivatives, F).
        Atoms that follow each other often read the same point, which is then looked up once."""
        lookup, m = self.lookup, self.components
        points = functionals.points[:, :, : lookup.dim].reshape(-1, lookup.dim)
        component = self._components_of(functionals)
        new = np.r_[True, (points[1:] != points[:-1]).any(axis=1)][: len(points)]
        (element, local), atom = self.locate(points[new]), np.cumsum(new) - 1
        values = np.stack([lookup.derivatives(element, local, axes) for axes in derivatives], axis=1)[atom]
        element, component, width = element[atom], component.reshape(-1, 1), lookup.nodes.shape[1]
        unknowns = lookup.nodes[element] * m + component
        if known := (self.columns.shape[1] - lookup.size * m) // lookup.nodes.size:
            beyond = lookup.size * m + (element[:, None] * known + component - m) * width + np.arange(width)
            unknowns = np.where(component < m, unknowns, beyond)
        return unknowns, values

    def _terms(self, functionals: Functionals) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """For each atom of the functionals: its unknowns, and their weights by the order of derivative in time."""
        if functionals.order > 2:
            raise ValueError(
                f"A solution of weak rows is too rough for derivatives of order {functionals.order}: it has two. "
                "Solve with form='strong' for more."
            )
        dim, derivatives = self.lookup.dim, list(functionals.derivatives())
        unknowns, values = self._basis(functionals, [np.repeat(range(dim), i[:dim]).tolist() for i, _ in derivatives])
        terms: dict[int, np.ndarray] = {}
        for (index, factor), functions in zip(derivatives, values.swapaxes(0, 1), strict=True):
            terms[sum(index[dim:])] = terms.get(sum(index[dim:]), 0) + factor.reshape(-1, 1) * functions
        return unknowns, terms

    def _weights(self, functionals: Functionals) -> tuple[np.ndarray, ...]:
        """For each term of the functionals: its row, moment and unknown, and its weights in the row and its error."""
        (count, atoms, _), (unknowns, terms) = functionals.points.shape, self._terms(functionals)
        weight = miss = np.zeros(1)
        for order, term in terms.items():
            moment, in_time, missed = self.timeline.weights(functionals.points[:, :, -1].ravel(), order)
            weight, miss = weight + in_time[:, :, None] * term[:, None], miss + missed[:, :, None] * term[:, None]
        parts = np.repeat(np.arange(count), atoms)[:, None, None], moment[:, :, None], unknowns[:, None]
        return tuple(part.ravel() for part in np.broadcast_arrays(*parts, weight, miss))

    def load(self, functionals: Functionals) -> np.ndarray:
        """The sum of steady functionals, applied to each function."""
        _, _, unknown, weight, _ = self._weights(functionals)
        return np.bincount(unknown, weight, self.columns.shape[1])

    def floor_key(self, kind: str, of: Any) -> str:
        """The name of the floor of what the method `kind` is asked `of`. Stored files have these, so it stays as it
        is."""
        parts = [self.ledger(of)] if kind == "flux" else [of, *[self.component] * bool(self.component)]
        if kind == "view" and self.components == 1:
            parts = [of.points, of.weights, of.stencils]
        elif kind == "view":
            stencils = tuple(tuple(((*index, 0), factor) for index, factor in stencil) for stencil in of.stencils)
            parts = [np.dstack([of.points, self._components_of(of)]), of.weights, stencils]
        plain = [part.tolist() if isinstance(part, np.ndarray) else part for part in parts]
        return hashlib.sha256(repr([kind, plain]).encode()).hexdigest()[:16]

    def _floored(self, view: View, kind: str, of: Any) -> View:
        if self.floors and len(view.columns) <= MOST_ASSESSED and (key := self.floor_key(kind, of)) in self.floors:
            # It takes the place and the sign of the largest of the fields' floors.
            floors, rows = view.columns[:, -1 - len(self.field_sizes) : -1], np.arange(len(view.columns))
            field = np.abs(floors).argmax(axis=1)
            signed, floors[:] = np.copysign(self.floors[key], floors[rows, field]), 0
            floors[rows, field] = signed
            if kind == "flux":  # its adjoint has seen what lies sideways
                view.doubt = 0.0
        return view

    def _is_frame(self, functionals: Functionals) -> bool:
        """Whether these read a steady field; or many read it at one time, to which it is best interpolated first."""
        times, dim = functionals.points[:, :, -1], self.lookup.dim
        if self.timeline.steady:
            return bool(times.size)
        if times.size * self.lookup.nodes.shape[1] <= self.columns.shape[1] or np.ptp(times):
            return False
        return not any(any(index[dim:]) for index, _ in functionals.derivatives())

    def _frame_view(self, functionals: Functionals) -> CellView:
        (moment,), (weights,), (missed,) = self.timeline.weights(functionals.points[0, :1, -1])
        (unknowns, terms), count = self._terms(functionals), len(functionals)
        starts = np.arange(count + 1) * (unknowns.size // count)
        rows = sparse.csr_array((terms[0].ravel(), unknowns.ravel(), starts), (count, self.columns.shape[1]))
        if self.timeline.steady:
            columns, spread = np.column_stack([rows @ self.columns[0], np.zeros(count)]), self.spread[0]
        else:
            nearby, spread = self.columns[moment], weights @ self.spread[moment]
            columns = rows @ np.column_stack([np.tensordot(weights, nearby, 1), missed @ nearby[:, :, 0]])
        rows.data *= spread[rows.indices]
        return CellView(columns, rows)

    def _general_view(self, functionals: Functionals) -> CellView:
        count, (row, moment, unknown, weight, miss) = len(functionals), self._weights(functionals)
        table, places = self.columns.reshape(-1, self.columns.shape[2]), moment * self.columns.shape[1] + unknown
        columns = (sparse.coo_array((weight, (row, places)), (count, len(table))) @ table).reshape(count, -1)
        noise = sparse.csr_array(
            (weight * self.spread[moment, unknown], (row, unknown)), (count, self.columns.shape[1])
        )
        return CellView(np.column_stack([columns, np.bincount(row, miss * table[places, 0], count)]), noise)

    def _gradient_view(self, functionals: Functionals) -> View:
        """Of steady functionals of the first order. The entries of a stress are asked for in turn at the same points,
        so the values and gradients of the columns there are kept."""
        dim, key = self.lookup.dim, functionals.points.tobytes() + self._components_of(functionals).tobytes()
        if self._jets[0] != key or self._jets[1] is not self.columns:
            unknowns, values = self._basis(functionals, [[], *([axis] for axis in range(dim))])
            self._jets = key, self.columns, values @ self.columns[0][unknowns]
        jets = self._jets[2].reshape(*functionals.points.shape[:2], 1 + dim, -1)
        parts = [
            np.einsum("na,nac->nc", weights, jets[:, :, index.index(1) + 1 if any(index) else 0])
            for index, weights in functionals.derivatives()
        ]
        return View(np.pad(np.sum(parts, axis=0), [(0, 0), (0, 1)]))

    def view(self, functionals: Functionals) -> View:
        if self.density is not None and functionals.order:
            view = self._gradient_view(functionals)
        else:
            view = self._frame_view(functionals) if self._is_frame(functionals) else self._general_view(functionals)
        if self._sources:
            view.doubt = self._sources.variance(functionals, self._components_of(functionals))
        return self._floored(view, "view", functionals)

    def surroundings(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point: its material, the `density` there, and the size of its cell."""
        (piece, local), lookup = self.locate(points), self.lookup
        assert self.density is not None and isinstance(lookup, PieceLookup)
        hats = np.clip(np.c_[1 - local.sum(axis=1), local], 0, 1)
        density = np.sum(hats * self.density[lookup.nodes[piece, : hats.shape[1]]], axis=1)
        return lookup.material_of(piece), density, lookup.finder.cells.sizes[lookup.finder.cell[piece]]

    def ledger(self, sides: np.ndarray) -> np.ndarray:
        """The rows of `fluxes` for these sides."""
        return sides * self.components + self.component

    def flux(self, tags: np.ndarray, t: float | None) -> View:
        (moment,), (weights,), (missed,) = self.timeline.weights(np.array([t]))
        if self.ledger(tags).max(initial=0) >= self.fluxes.shape[1]:
            raise ValueError("This file was saved without the fluxes between materials. Solve its problem again.")
        totals = self.fluxes[moment][:, self.ledger(tags)].sum(axis=1)
        *columns, doubt = weights @ totals
        return self._floored(View(np.array([[*columns, missed @ totals[:, 0]]]), doubt**2), "flux", tags)

    def integral(self, material: tuple[int, ...] | None, t: float | None) -> View:
        return self._floored(self._total(self.lookup.integrals(material), t), "integral", material)

    def shares(self, tags: np.ndarray) -> np.ndarray:
        """The average of each function over these pieces of the boundary."""
        assert self.lookup.side_integrals is not None
        totals = np.isin(np.arange(self.lookup.side_integrals.shape[0]), tags) @ self.lookup.side_integrals
        return totals[:-1] / totals[-1]

    def average(self, tags: np.ndarray, t: float | None) -> View:
        if self.lookup.side_integrals is None:
            return boundary_average(self, self.lookup.body, tags, t)
        return self._floored(self._total(self.shares(tags), t), "average", tags)

    def material_at(self, points: np.ndarray) -> np.ndarray:
        return self.lookup.material_of(self.locate(points)[0])

    def of_nodes(self, weights: np.ndarray) -> np.ndarray:
        """Weights on the functions, as weights on the unknowns of the selected component."""
        return np.outer(weights, np.eye(self.components)[self.component]).ravel()

    def _total(self, shares: np.ndarray, t: float | None) -> View:
        ((moment,), (weights,), (missed,)), shares = self.timeline.weights(np.array([t])), self.of_nodes(shares)
        totals = np.array([shares @ self.columns[number] for number in moment])
        noise = sparse.csr_array((shares * (weights @ self.spread[moment]))[None])
        return CellView(np.array([[*weights @ totals, missed @ totals[:, 0]]]), noise)

    def imbalance(self, t: float | None) -> float:
        moment, weights, _ = self.timeline.weights(np.array([t]))
        return float((weights * self.imbalances[moment, self.component]).sum())

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = dict(zip(STORED, (self.moments, self.columns, self.spread, self.fluxes, self.imbalances), strict=True))
        arrays |= {"field_sizes": np.array(self.field_sizes), "selected": np.array(self.component)}
        arrays |= {} if self.density is None else {"density": self.density}
        sources = self._sources._asdict() if self._sources else {}
        for prefix, group in (("floor", self.floors), ("pole", sources), ("record", self.record)):
            arrays |= {f"{prefix}_{name}": array for name, array in group.items()}
        return arrays | self.lookup.arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], body: Geometry) -> WeakPosterior:
        lookup = BentCells(body, arrays) if "bends" in arrays else PieceLookup.from_arrays(body, arrays)
        floors, sources, record = (
            {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
            for prefix in ("floor_", "pole_", "record_")
        )
        moments, columns, spread, fluxes, imbalances = (arrays[name] for name in STORED)
        sizes, point_sources = tuple(arrays["field_sizes"].tolist()), PointSources(**sources) if sources else None
        parts = moments, columns, spread, fluxes, imbalances, arrays.get("density"), point_sources, record
        posterior = cls(lookup, sizes, *parts)
        posterior.floors = floors
        return posterior.select(int(arrays["selected"]))
