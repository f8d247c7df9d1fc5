"""The sets that terms are integrated over: whole cells, cut pieces, and patches of skin.

Only polynomials can be integrated over a piece. So a coefficient that varies is read at points in the piece, and
replaced there by the cubic that fits it best.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..geometry.cutting import monomials
from ..geometry.cutting.finder import Finder
from ..geometry.cutting.patches import Patches
from ..model.coordinates import at_time
from ..model.model import Model
from ..operators.scalars import Scalar, Site
from ..solvers.devices import Backend
from . import basis
from .space import Space

FIT_DEGREE = 3
SOFT_FILL = 1e-10
"""The share of a whole cell's coefficients that a cut piece gets besides its own, so that round-off cannot make a
tiny one indefinite. It acts on all but constants, so nothing leaks through it."""
_CHUNK = 8192

Entries = Mapping[tuple[int, ...], Scalar]
"""A coefficient's entries, keyed by the axes along which the test function and then u are differentiated, if any."""


@dataclass(frozen=True, eq=False)
class Rule:
    """Points of each member of a region: their `local` coordinates (members or 1, count, dim), and their weights."""

    local: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None = None

    @cached_property
    def fit(self) -> np.ndarray:
        """The matrices from values to the best polynomials. What the points leave open is damped towards zero."""
        roots, ridge = np.sqrt(self.weights), 1e-6
        values = roots[:, None] * monomials.at(self.local, FIT_DEGREE)
        damping = np.broadcast_to(ridge * np.eye(values.shape[2]), (len(values), *values.shape[2:] * 2))
        orthogonal = np.linalg.qr(np.concatenate([values, damping], axis=1))[0]
        return roots[:, None] / ridge * orthogonal[:, : len(roots)] @ orthogonal[:, len(roots) :].mT


class Fitted(NamedTuple):
    """Coefficients as polynomials (members, entries, monomials), with their averages (members, entries)."""

    polynomials: np.ndarray
    averages: np.ndarray

    def scaled(self, factors: np.ndarray | None) -> "Fitted":
        """By one factor for each member, if any are given."""
        if factors is None:
            return self
        return Fitted(factors[:, None, None] * self.polynomials, factors[:, None] * self.averages)


class Region:
    """Its members lie in the pieces `piece`. `fill` is the measure on which `SOFT_FILL` or its like acts for each."""

    def __init__(self, space: Space, piece: np.ndarray, measures: np.ndarray, fill: np.ndarray):
        self.space, self.piece, self.measures, self.fill, self.dim = space, piece, measures, fill, space.dim
        self._rules: dict[bool, Rule] = {}

    def moments(self, degree: int) -> np.ndarray:
        raise NotImplementedError

    def _rule(self, check: bool) -> Rule:
        raise NotImplementedError

    def rule(self, check: bool = False) -> Rule:
        """The points at which coefficients are fitted, or others at which to `check` the fit."""
        if check not in self._rules:
            self._rules[check] = self._rule(check)
        return self._rules[check]

    def site(
        self, model: Model, rule: Rule, t: float | None, u: np.ndarray | None = None, piece: np.ndarray | None = None
    ) -> Site:
        """The rule's points, with the material and state `u` of their own pieces, or of others in their cells."""
        piece, state = self.piece if piece is None else piece, None
        if u is not None:
            slopes = monomials.evaluate(self.space.slopes(u, piece), rule.local)
            state = {index: slopes[:, axis].ravel() for axis, index in enumerate(model.slopes)}
            state[model.value] = self.values(u, rule, piece).ravel()
        normals = None if rule.normals is None else rule.normals.reshape(-1, self.dim)
        material = np.repeat(self.space.pieces.material[piece], len(rule.weights))
        return model.site(at_time(rule.points.reshape(-1, self.dim), t), normals, material, state)

    def values(self, field: np.ndarray, rule: Rule, piece: np.ndarray | None = None) -> np.ndarray:
        """As (members, points of the rule)."""
        return monomials.evaluate(self.space.polynomials(field, self.piece if piece is None else piece), rule.local)[
            :, 0
        ]

    def site_for(self, model: Model, scalars: Sequence[Scalar], t: float | None, u: np.ndarray) -> Site:
        """Where these coefficients are read: once for each member, unless they vary within it."""
        uses = frozenset().union(*(scalar.uses for scalar in scalars))
        if varies(uses):
            return self.site(model, self.rule(), t, u if "u" in uses else None)
        return model.site(at_time(self.space.centres[self.piece], t), material=self.space.pieces.material[self.piece])

    def fitted(self, values: Sequence[np.ndarray] | np.ndarray, rule: Rule | None = None) -> Fitted:
        """From each entry's values at the site of `site_for`, or at the points of a given rule."""
        table = np.reshape(values, (len(values), len(self.piece), -1)).swapaxes(0, 1).copy()
        if table.shape[2] == 1:
            return Fitted(table, table[:, :, 0])
        rule = rule or self.rule()
        averages = table @ rule.weights
        polynomials = (table - averages[:, :, None]) @ (rule.fit[0] if len(rule.fit) == 1 else rule.fit)
        polynomials[:, :, 0] += averages
        return Fitted(polynomials, averages)

    def coefficient(self, model: Model, entries: Entries, t: float | None, u: np.ndarray) -> Fitted:
        """A coefficient of the left side. Where no cubic follows it, as at a jump, the best one could turn negative,
        so it fades to the average."""
        site = self.site_for(model, list(entries.values()), t, u)
        values = [scalar(site) for scalar in entries.values()]
        polynomials, averages = self.fitted(values)
        signed = [e for e, key in enumerate(entries) if len(key) != 1 and key[:1] == key[1:]]
        if polynomials.shape[2] > 1 and signed:
            own = np.stack([values[e].reshape(len(self.piece), -1) for e in signed], axis=1)
            strays = np.abs(own - monomials.evaluate(polynomials[:, signed], self.rule().local)).max(axis=2)
            trust = np.clip(2 - strays / (np.abs(own.min(axis=2)) / 10 + 1e-300), 0, 1).min(axis=1)[:, None]
            polynomials *= trust[:, :, None]
            polynomials[:, :, 0] += (1 - trust) * averages
        return Fitted(polynomials, averages)

    def weighted(self, polynomials: np.ndarray, degree: int) -> np.ndarray:
        """∫ each polynomial × each monomial up to this degree."""
        moments = self.moments(degree + monomials.degree_of(self.dim, polynomials.shape[2]))
        return monomials.weighted(moments, polynomials, self.dim, degree)

    def load(self, polynomials: np.ndarray) -> np.ndarray:
        """∫ each polynomial × each function, as (members, entries, functions)."""
        return self.space.tested(self.weighted(polynomials, self.space.degree))

    def add_matrices(
        self,
        backend: Backend,
        target: Any,
        places: np.ndarray,
        keys: Sequence[tuple[int, ...]],
        coefficient: Fitted,
        test: bool = False,
    ) -> None:
        """Add ∫ v · coefficient · u over each member to the local matrices `target[places]`.

        With `test`, the first axis in each key is the one along which v is differentiated. Any further one is u's.
        """
        space, trial = self.space, len(keys[0]) > test
        degree = 2 * space.degree - test - trial
        moments = self.moments(degree + monomials.degree_of(self.dim, coefficient.polynomials.shape[2]))
        fill = self._fill() * (test == trial)
        table = backend.put(np.vstack([basis.product_table(self.dim, space.degree, test, trial), fill.ravel()]))
        for own in (slice(i, i + _CHUNK) for i in range(0, len(self.piece), _CHUNK)):
            gradients, polynomials = space.gradients[self.piece[own]], coefficient.polynomials[own]
            metric = np.ones((len(gradients), 1, len(keys)))
            for axes in zip(*keys, strict=True):
                metric = (metric[:, :, None] * gradients[:, None, :, list(axes)]).reshape(len(metric), -1, len(keys))
            strength = (metric[:, :: self.dim + 1].sum(axis=1) * coefficient.averages[own]).sum(axis=1)
            if polynomials.shape[2] == 1:
                weights = backend.put(metric @ polynomials) * backend.put(
                    moments[own, None, : monomials.count(self.dim, degree)]
                )
            else:
                weights = backend.put(metric) @ backend.put(
                    monomials.weighted(moments[own], polynomials, self.dim, degree)
                )
            soft = backend.put(np.abs(strength) * self.fill[own])[:, None]
            local = backend.xp.hstack([weights.reshape(len(metric), -1), soft]) @ table
            backend.add_at(target, places[own], local.reshape(len(metric), *fill.shape))

    def _fill(self) -> np.ndarray:
        matrix = np.eye(self.space.dofs.shape[1])
        matrix[: self.dim + 1, : self.dim + 1] -= 1 / (self.dim + 1)
        return matrix


class Volumes(Region):
    """The pieces that are `cut` from their cells, or else those that are whole."""

    def __init__(self, space: Space, cut: bool):
        pieces = space.pieces
        self.cut, self._own = cut, slice(0, pieces.cut) if cut else slice(pieces.cut, None)
        fill = SOFT_FILL * cut * pieces.cell_measures[self._own]
        super().__init__(space, np.arange(len(space.dofs))[self._own], space.volumes[self._own], fill)

    def moments(self, degree: int) -> np.ndarray:
        return self.space.moments(degree)[self._own]

    def _rule(self, check: bool) -> Rule:
        pieces, weights = self.space.pieces, None
        if self.cut:
            local = pieces.sample((8, 24, 48)[self.dim - 1], 0.17 if check else 0.5)
        elif check:
            # A lattice reaches into the corners, and sees a jump there that Gauss points step over.
            steps = 5 if self.dim == 3 else 7
            local = monomials.exponents(self.dim, steps)[None] / steps * (1 - 1e-3) + 1e-3 / (self.dim + 1)
        else:
            nodes, weights = monomials.gauss_rule(self.dim + 1, 4)
            local = nodes[None, :, 1:]
        weights = np.full(local.shape[1], 1 / local.shape[1]) if weights is None else weights
        return Rule(local, pieces.cells.place(pieces.cell[self.piece], local), weights)


class Spot(Region):
    """One point, for a source there."""

    def __init__(self, space: Space, point: np.ndarray):
        finder, order = Finder.of(space.pieces)
        piece, self._local = finder(point[None])
        super().__init__(space, order[piece], np.ones(1), np.zeros(1))

    def moments(self, degree: int) -> np.ndarray:
        return monomials.at(self._local, degree)


class Faces(Region):
    """Patches of skin. If they are tied to others in the same cells, those are their `partner`s."""

    partner: np.ndarray | None = None

    def __init__(self, space: Space, patches: Patches):
        super().__init__(space, patches.piece, patches.areas, 1e-4 * SOFT_FILL * patches.areas)
        self.patches, self.tags = patches, patches.tag
        self.inner = bool((patches.partner >= 0).any())
        self._moments = np.zeros((0, 0))
        self._normal_moments = np.zeros((0, 0, 0))

    def moments(self, degree: int) -> np.ndarray:
        if self._moments.shape[1] < monomials.count(self.dim, degree):
            self._moments = self.patches.moments(max(degree, 2 * self.space.degree))
        return self._moments

    def normal_moments(self, degree: int) -> np.ndarray:
        """Those of `Patches`, up to this degree at least."""
        if self._normal_moments.shape[2] < monomials.count(self.dim, degree):
            self._normal_moments = self.patches.normal_moments(degree)
        return self._normal_moments

    def _sampled(self, count: int, shift: float) -> Rule:
        local, points, normals = self.patches.sample(count, shift)
        return Rule(local, points, np.full(count, 1 / count), normals)

    def _rule(self, check: bool) -> Rule:
        return self._sampled((1, 12, 32)[self.dim - 1], 0.17 if check else 0.5)

    @cached_property
    def probes(self) -> Rule:
        """A few points of each patch, at which to see how well its condition holds."""
        return self._sampled((1, 6, 8)[self.dim - 1], 0.37)

    @cached_property
    def narrowness(self) -> np.ndarray:
        """That of `Patches`, at the probes."""
        return self.patches.narrowness(len(self.probes.weights), 0.37)

    @cached_property
    def widths(self) -> np.ndarray:
        """For each patch, how far this region reaches across its piece: no further than the cell does."""
        cells = self.space.cell_sizes[self.piece]
        areas = np.bincount(self.piece, self.patches.spans)[self.piece]
        return cells if self.dim == 1 else np.minimum(cells, areas ** (1 / (self.dim - 1)))

    def conormal_matrices(self, backend: Backend, keys: Sequence[tuple[int, ...]], diffusion: Fitted) -> Any:
        """The local matrices of ∫ v n · (diffusion ∇u)."""
        space, polynomials = self.space, diffusion.polynomials
        degree = 2 * space.degree - 1
        moments = self.normal_moments(degree + monomials.degree_of(self.dim, polynomials.shape[2]))
        sums = [
            monomials.weighted(moments[:, i], polynomials[:, e, None], self.dim, degree)
            for e, (i, _) in enumerate(keys)
        ]
        weights = backend.put(space.gradients[self.piece][:, :, [j for _, j in keys]]) @ backend.put(np.hstack(sums))
        local = weights.reshape(len(self.piece), -1) @ backend.put(
            basis.product_table(self.dim, space.degree, False, True)
        )
        return local.reshape(len(self.piece), space.dofs.shape[1], -1)


def varies(uses: frozenset[str]) -> bool:
    """Whether a coefficient that uses these names may vary within a piece."""
    return not uses <= {"t", "material"}


def uses_of(entries: Entries) -> frozenset[str]:
    return frozenset().union(*(scalar.uses for scalar in entries.values()))


def tensors(keys: Sequence[tuple[int, ...]], entries: np.ndarray, dim: int) -> np.ndarray:
    """From (n, entries) to (n, dim) or (n, dim, dim)."""
    values = np.zeros((len(entries), *(dim,) * len(keys[0])))
    for key, column in zip(keys, entries.T, strict=True):
        np.moveaxis(values, 0, -1)[key] = column
    return values
