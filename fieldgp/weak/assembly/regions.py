"""The sets that terms are integrated over: whole cells, cut pieces, and patches of boundary.

Only polynomials can be integrated over a piece. So a coefficient that varies is read at points in the piece, and
replaced there by the cubic that fits it best.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...geometry.cutting import monomials
from ...geometry.cutting.patches import Patches
from ...model.coordinates import at_time
from ...model.frame import Frame
from ...operators.scalars import Site
from ..space.space import NONE, Key, Space
from .form import Entries, uses_of, varies

FIT_DEGREE = 3
RIDGE = 1e-6
"""What the points of a rule leave open of a fit is damped towards zero with this weight."""
SOFT_FILL = 1e-10
"""The share of its whole cell's stiffness and capacity that a cut piece gets besides its own, so that round-off cannot
make a tiny one indefinite. It acts on all but constants, so nothing leaks through it."""
FITTING, CHECKING, PROBING = 0.5, 0.17, 0.37
"""Shifts of the lattice of points, so that no two rules share any."""


@dataclass(frozen=True, eq=False)
class Rule:
    """Points of each member of a region: their `local` coordinates (members or 1, count, dim), and their weights."""

    local: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None = None

    @cached_property
    def fit(self) -> np.ndarray:
        """The matrices from values to the best polynomials."""
        roots = np.sqrt(self.weights)
        values = roots[:, None] * monomials.at(self.local, FIT_DEGREE)
        damping = np.broadcast_to(RIDGE * np.eye(values.shape[2]), (len(values), *values.shape[2:] * 2))
        orthogonal = np.linalg.qr(np.concatenate([values, damping], axis=1))[0]
        return roots[:, None] / RIDGE * orthogonal[:, : len(roots)] @ orthogonal[:, len(roots) :].mT


class Fitted(NamedTuple):
    """The entries `keys` of a coefficient as polynomials (members, entries, monomials), with their averages."""

    keys: Sequence[Key]
    polynomials: np.ndarray
    averages: np.ndarray

    @classmethod
    def constant(cls, keys: Sequence[Key], values: np.ndarray) -> "Fitted":
        return cls(keys, values[:, :, None], values)

    def scaled(self, factors: np.ndarray | None) -> "Fitted":
        """By one factor for each member, if any are given."""
        if factors is None:
            return self
        return Fitted(self.keys, factors[:, None, None] * self.polynomials, factors[:, None] * self.averages)

    def transposed(self) -> "Fitted":
        """With u and v swapped."""
        return self._replace(keys=[Key(key.trial, key.trial_axis, key.test, key.test_axis) for key in self.keys])

    def is_symmetric(self) -> bool:
        """To round-off. Each entry is judged by the diagonal of its own row and column, whose units may differ."""
        if set(swapped := self.transposed().keys) != set(self.keys):
            return False
        mirror, sizes = self.polynomials[:, [self.keys.index(key) for key in swapped]], np.abs(self.averages).T
        diagonal = {key[:2]: size for key, size in zip(self.keys, sizes, strict=True) if is_diagonal(key)}
        sizes += [np.sqrt(diagonal.get(key[:2], 0) * diagonal.get(key[2:4], 0) + 0 * sizes[0]) for key in self.keys]
        return bool((np.abs(mirror - self.polynomials) <= 1e-12 * sizes.T[:, :, None]).all())

    def tensors(self, space: Space) -> np.ndarray:
        """The averages of a stiffness, as (members, m·axes, m·axes)."""
        tensors = np.zeros((len(self.averages), *[space.components * space.axes] * 2))
        test, test_axis, trial, trial_axis, _ = np.transpose(self.keys)
        tensors[:, test * space.axes + test_axis, trial * space.axes + trial_axis] = self.averages
        return tensors


def is_diagonal(key: Key) -> bool:
    return (key.test, key.test_axis, key.normal) == (key.trial, key.trial_axis, NONE)


class Region:
    """Its members lie in the pieces `piece`. `fill` is the measure on which `SOFT_FILL` or its like acts for each."""

    inner = False

    def __init__(self, space: Space, piece: np.ndarray, measures: np.ndarray, fill: np.ndarray):
        self.space, self.piece, self.measures, self.fill, self.dim = space, piece, measures, fill, space.dim
        self._rules: dict[bool, Rule] = {}

    def moments(self, degree: int, normal: int = NONE) -> np.ndarray:
        """∫ of each monomial up to this degree at least, times one component of the normal if that is given."""
        raise NotImplementedError

    def _rule(self, check: bool) -> Rule:
        raise NotImplementedError

    def rule(self, check: bool = False) -> Rule:
        """The points at which coefficients are fitted, or others at which to `check` the fit."""
        if check not in self._rules:
            self._rules[check] = self._rule(check)
        return self._rules[check]

    def site(
        self, frame: Frame, rule: Rule, t: float | None, u: np.ndarray | None = None, piece: np.ndarray | None = None
    ) -> Site:
        """The rule's points, with the material and the state `u` of their own pieces, or of others in their cells."""
        piece, state = self.piece if piece is None else piece, None
        if u is not None:
            slopes = monomials.evaluate(self.space.gradients(u, piece), rule.local)
            state = {index: slopes[:, axis].ravel() for axis, index in enumerate(frame.slopes)}
            state[frame.value] = self.values(u, rule, piece)[:, 0].ravel()
        normals = None if rule.normals is None else rule.normals.reshape(-1, self.dim)
        material = np.repeat(self.space.pieces.material[piece], len(rule.weights))
        return frame.site(at_time(rule.points.reshape(-1, self.dim), t), normals, material, state)

    def values(self, u: np.ndarray, rule: Rule, piece: np.ndarray | None = None) -> np.ndarray:
        """As (members, m, points of the rule)."""
        return monomials.evaluate(self.space.polynomials(u, self.piece if piece is None else piece), rule.local)

    def site_for(self, frame: Frame, uses: frozenset[str], t: float | None, u: np.ndarray) -> Site:
        """Where coefficients that use these names are read: once for each member, unless they vary within it."""
        if varies(uses):
            return self.site(frame, self.rule(), t, u if "u" in uses else None)
        return frame.site(at_time(self.space.centres[self.piece], t), material=self.space.pieces.material[self.piece])

    def fitted(self, keys: Sequence[Key], values: Sequence[np.ndarray], rule: Rule | None = None) -> Fitted:
        """From each entry's values at the site of `site_for`, or at the points of a given rule."""
        table = np.reshape(values, (len(values), len(self.piece), -1)).swapaxes(0, 1).copy()
        if table.shape[2] == 1:
            return Fitted.constant(keys, table[:, :, 0])
        rule = rule or self.rule()
        averages = table @ rule.weights
        polynomials = (table - averages[:, :, None]) @ (rule.fit[0] if len(rule.fit) == 1 else rule.fit)
        polynomials[:, :, 0] += averages
        return Fitted(keys, polynomials, averages)

    def polynomials(self, values: Sequence | np.ndarray, rule: Rule | None = None) -> np.ndarray:
        """As `fitted`, for loads (entries, columns, points). Returns (members, entries, columns, monomials)."""
        table = np.asarray(values)
        polynomials = self.fitted((), list(table.reshape(-1, table.shape[2])), rule).polynomials
        return polynomials.reshape(len(self.piece), *table.shape[:2], -1)

    def coefficient(self, frame: Frame, entries: Entries, t: float | None, u: np.ndarray) -> Fitted:
        """A coefficient of the left side. Where no cubic follows it, as at a jump, the best one could turn negative. So
        it fades to the average as its diagonal strays by from a tenth to a fifth of its least value."""
        site = self.site_for(frame, uses_of(entries), t, u)
        values = [scalar(site) for scalar in entries.values()]
        fit, signed = self.fitted(list(entries), values), [e for e, key in enumerate(entries) if is_diagonal(key)]
        if fit.polynomials.shape[2] > 1 and signed:
            true = np.stack([values[e].reshape(len(self.piece), -1) for e in signed], axis=1)
            strays = np.abs(true - monomials.evaluate(fit.polynomials[:, signed], self.rule().local)).max(axis=2)
            trust = np.clip(2 - strays / (np.abs(true.min(axis=2)) / 10 + 1e-300), 0, 1).min(axis=1)[:, None]
            fit.polynomials[:] *= trust[:, :, None]
            fit.polynomials[:, :, 0] += (1 - trust) * fit.averages
        return fit

    def weighted(self, polynomials: np.ndarray, degree: int, normal: int = NONE, filled: bool = False) -> np.ndarray:
        """∫ each polynomial (members, k, monomials) × each monomial up to this degree. If `filled`, the `fill` of the
        whole cell counts too."""
        highest = degree + monomials.degree_of(self.dim, polynomials.shape[2])
        moments = self.moments(highest, normal)
        if filled:
            cell = monomials.cell_averages(self.dim, highest)
            moments = moments[:, : len(cell)] + np.outer(self.fill, cell)
        return monomials.weighted(moments, polynomials, self.dim, degree)

    def totals(self, polynomials: np.ndarray) -> np.ndarray:
        """∫ each polynomial (members, k, monomials), as (members, k)."""
        return self.weighted(polynomials, 0)[:, :, 0]


class Volumes(Region):
    """The pieces that are `cut` from their cells, or else those that are whole."""

    def __init__(self, space: Space, cut: bool):
        pieces = space.pieces
        self.cut, self._which = cut, slice(0, pieces.cut) if cut else slice(pieces.cut, None)
        fill = SOFT_FILL * cut * pieces.cell_measures[self._which]
        super().__init__(space, np.arange(len(space.nodes))[self._which], space.volumes[self._which], fill)

    def moments(self, degree: int, normal: int = NONE) -> np.ndarray:
        return self.space.moments(degree)[self._which]

    def _rule(self, check: bool) -> Rule:
        pieces, weights = self.space.pieces, None
        if self.cut:
            local = pieces.sample((8, 24, 48)[self.dim - 1], CHECKING if check else FITTING)
        elif check:
            # A lattice reaches into the corners, and sees a jump there that Gauss points step over.
            steps = 5 if self.dim == 3 else 7
            local = monomials.exponents(self.dim, steps)[None] / steps * (1 - 1e-3) + 1e-3 / (self.dim + 1)
        else:
            nodes, weights = monomials.gauss_rule(self.dim + 1, 4)
            local = nodes[None, :, 1:]
        weights = np.full(local.shape[1], 1 / local.shape[1]) if weights is None else weights
        return Rule(local, pieces.cells.place(pieces.cell[self.piece], local), weights)


class Point(Region):
    """One point, for a source there."""

    def __init__(self, space: Space, point: np.ndarray):
        finder, order = space.finder
        piece, self._local = finder(point[None])
        super().__init__(space, order[piece], np.ones(1), np.zeros(1))

    def moments(self, degree: int, normal: int = NONE) -> np.ndarray:
        return monomials.at(self._local, degree)


class Faces(Region):
    """Patches of the body's `sides`. They are `inner` if they lie between materials."""

    def __init__(self, space: Space, patches: Patches):
        super().__init__(space, patches.piece, patches.areas, 1e-4 * SOFT_FILL * patches.areas)
        self.patches, self.sides, self.inner = patches, patches.tag, bool((patches.partner >= 0).any())
        self._moments, self._normal_moments = np.zeros((0, 0)), np.zeros((0, 0, 0))

    def moments(self, degree: int, normal: int = NONE) -> np.ndarray:
        if normal == NONE:
            if self._moments.shape[1] < monomials.count(self.dim, degree):
                self._moments = self.patches.moments(degree)
            return self._moments
        if self._normal_moments.shape[2] < monomials.count(self.dim, degree):
            self._normal_moments = self.patches.normal_moments(degree).swapaxes(0, 1).copy()
        return self._normal_moments[normal]

    def _sampled(self, count: int, shift: float) -> Rule:
        local, points, normals = self.patches.sample(count, shift)
        return Rule(local, points, np.full(count, 1 / count), normals)

    def _rule(self, check: bool) -> Rule:
        return self._sampled((1, 12, 32)[self.dim - 1], CHECKING if check else FITTING)

    @cached_property
    def probes(self) -> Rule:
        """A few points of each patch, at which to see how well its condition holds."""
        return self._sampled((1, 6, 8)[self.dim - 1], PROBING)

    @cached_property
    def narrowness(self) -> np.ndarray:
        """That of `Patches`, at the probes."""
        return self.patches.narrowness(len(self.probes.weights), PROBING)

    @cached_property
    def widths(self) -> np.ndarray:
        """For each patch, how far this region reaches across its piece: no further than the cell does."""
        cells = self.space.cell_sizes[self.piece]
        areas = np.bincount(self.piece, self.patches.spans)[self.piece]
        return cells if self.dim == 1 else np.minimum(cells, areas ** (1 / (self.dim - 1)))
