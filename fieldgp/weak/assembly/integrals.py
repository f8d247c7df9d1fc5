"""Local matrices and loads, from the moments of a region; and summing those matrices into the whole one.

A local matrix is (members, m, m, F, F): its axes run over the components of v and u, and then their F functions.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...geometry.cutting import monomials
from ...solvers.devices import Array, Backend
from ...solvers.sparse.matrix import SparseGram
from ..space import basis
from ..space.space import NONE, Key, Space
from .regions import Faces, Fitted, Region, is_diagonal

AT_ONCE, AT_ONCE_ON_DEVICE = 2**19, 2**23
"""The entries of local matrices to make at a time: few enough for a CPU's cache, or enough to keep a GPU busy."""

Integrator = Callable[[slice], Array]
"""Gives the local matrices of a run of a region's members. Several threads may call it at once."""


def loads(region: Region, keys: Sequence[Key], polynomials: np.ndarray, filled: bool = False) -> np.ndarray:
    """∫ v · load over each member, as (members, m, columns, F), for loads (members, entries, columns, monomials)."""
    space, (count, _, columns, _) = region.space, polynomials.shape
    keys, polynomials = space.for_unknowns(keys, polynomials, region.piece, False)
    local = np.zeros((count, space.components, columns, space.nodes.shape[1]))
    for e, key in enumerate(keys):
        derived = key.test_axis != NONE
        sums = region.weighted(polynomials[:, e], space.degree - derived, key.normal, filled)
        table = (basis.slopes if derived else basis.polynomials)(space.dim, space.degree)
        if derived:
            sums = space.frames[region.piece, None, :, key.test_axis, None] * sums[:, :, None]
        local[:, key.test] += (sums.reshape(count * columns, -1) @ table.reshape(len(table), -1).T).reshape(
            count, columns, -1
        )
    return local


def integrator(region: Region, coefficient: Fitted, backend: Backend) -> Integrator:
    """For ∫ v · coefficient · u."""
    space, width = region.space, region.space.nodes.shape[1]
    stiff = np.array([key.test_axis != NONE != key.trial_axis for key in coefficient.keys])
    keys, polynomials = space.for_unknowns(coefficient.keys, coefficient.polynomials, region.piece, True)
    soft = coefficient.averages * stiff * region.fill[:, None]
    soft = space.for_unknowns(coefficient.keys, soft[:, :, None], region.piece, True)[1]
    kinds: dict[tuple[bool, bool], list[int]] = {}
    for e, key in enumerate(keys):
        kinds.setdefault((key.test_axis != NONE, key.trial_axis != NONE), []).append(e)
    parts = [
        _alike(region, [keys[e] for e in entries], polynomials[:, entries], soft[:, entries], backend)
        for entries in kinds.values()
    ]
    masses = [(key.test, e) for e, key in enumerate(coefficient.keys) if is_diagonal(key) and not stiff[e]]
    all_but_constants = backend.put(_all_but_constants(space.dim, width))

    def matrices(chunk: slice) -> Array:
        local = parts[0](chunk)
        for part in parts[1:]:
            local += part(chunk)
        local = local.reshape(-1, space.components, space.components, width, width)
        for c, e in masses if region.fill.any() else ():
            fill = np.abs(coefficient.averages[chunk, e]) * region.fill[chunk]
            local[:, c, c] += backend.put(fill[:, None, None]) * all_but_constants
        return local

    return matrices


def _alike(region: Region, keys: list[Key], polynomials: np.ndarray, soft: np.ndarray, backend: Backend) -> Integrator:
    """For entries e that differentiate the same of v and u. With local coordinates α and β, and monomials p:

        K[i, j] = Σ_e Σ_αβp ∂α/∂(test axis) · ∂β/∂(trial axis) · (∫ entry × p) · table[α, β, p]

    over the entries of those components. `soft` is the part of each entry that acts on the whole cell.
    """
    space, dim, put, m = region.space, region.dim, backend.put, region.space.components
    test, test_axis, trial, trial_axis, normal = np.transpose(keys)
    axes = [along for along in (test_axis, trial_axis) if along[0] != NONE]
    degree, slots = 2 * space.degree - len(axes), dim ** len(axes)
    table = basis.product_table(dim, space.degree, bool(test_axis[0] != NONE), bool(trial_axis[0] != NONE))
    size, (normals, kind) = len(table) // slots, np.unique(normal, return_inverse=True)
    highest = degree + monomials.degree_of(dim, polynomials.shape[2])
    moments, cell = [region.moments(highest, axis) for axis in normals], monomials.cell_averages(dim, highest)
    filled, chosen = soft.any(), np.eye(m * m)[:, test * m + trial]

    def metric(chunk: slice) -> np.ndarray:
        frames, product = space.frames[region.piece[chunk]].mT, np.ones((1, len(keys), 1))
        for along in axes:
            product = (product[..., None] * frames[:, along, None]).reshape(len(frames), len(keys), -1)
        return product

    if m > 1 and polynomials.shape[2] == 1:
        # The components then share one set of scalar matrices, which saves a factor of m² in the largest product.
        by_monomial = put(table.reshape(slots, size, -1).swapaxes(0, 1).reshape(size, -1))
        choosing = (chosen[:, None] * np.eye(len(normals))[:, kind]).reshape(-1, len(keys))

        def shared(chunk: slice) -> Array:
            sums = np.stack([part[chunk, :size] for part in moments], axis=1)
            sums += region.fill[chunk, None, None] * cell * filled
            scalars = (put(sums.reshape(-1, size)) @ by_monomial).reshape(len(sums), len(normals) * slots, -1)
            return put((choosing @ (polynomials[chunk] * metric(chunk))).reshape(len(sums), m * m, -1)) @ scalars

        return shared
    whole, of_cell = put(table), cell[monomials.products(dim, monomials.degree_of(dim, soft.shape[2]), degree)]

    def general(chunk: slice) -> Array:
        sums = soft[chunk] @ of_cell if filled else np.zeros((*soft[chunk].shape[:2], size))
        for number, part in enumerate(moments):
            sums[:, kind == number] += monomials.weighted(
                part[chunk], polynomials[chunk][:, kind == number], dim, degree
            )
        mixing = (chosen[:, None] * metric(chunk).mT[:, None]).reshape(-1, m * m * slots, len(keys))
        return (put(mixing) @ put(sums)).reshape(-1, len(table)) @ whole

    return general


@cache
def _all_but_constants(dim: int, width: int) -> np.ndarray:
    matrix = np.eye(width)
    matrix[: dim + 1, : dim + 1] -= 1 / (dim + 1)
    return matrix


def transposed(local: Array) -> Array:
    return local.swapaxes(1, 2).swapaxes(3, 4)


class Contribution(NamedTuple):
    """Local matrices from the pieces `trial` to the rows of the pieces `test`. If they are terms of the boundary, what
    they draw from those rows passes through the `sides`."""

    local: Array
    test: np.ndarray
    trial: np.ndarray
    sides: np.ndarray | None = None


class Assembler:
    """Sums contributions into a matrix, and keeps what they draw through the sides that are `reported` (sides, m)."""

    def __init__(self, space: Space, gram: SparseGram, reported: np.ndarray):
        self.space, self.gram, self.backend, self._reported = space, gram, gram.backend, reported
        self._drawn = [sparse.csr_array((reported.size, space.size))]

    def add(self, count: int, contributions: Callable[[slice], Iterable[Contribution]]) -> None:
        """Those of `count` members. Threads make them, a run at a time, and they are added in order."""
        space, nodes = self.space, self.space.nodes
        step = 1 + (AT_ONCE_ON_DEVICE if self.backend.device else AT_ONCE) // (space.components * nodes.shape[1]) ** 2

        def placed(start: int) -> list[tuple[Contribution, np.ndarray]]:
            made = contributions(slice(start, start + step))
            return [(part, space.pattern.positions(nodes[part.test], nodes[part.trial])) for part in made]

        for parts in self.backend.map(placed, range(0, count, step)):
            for part, positions in parts:
                self.gram.add(nodes[part.test], positions, part.local)
                if part.sides is not None and self._reported[part.sides].any():
                    self._draw(part, part.sides)

    def _draw(self, part: Contribution, sides: np.ndarray) -> None:
        """The hats add up to v = 1."""
        m, components = self.space.components, np.arange(self.space.components)
        drawn = self.backend.get(part.local[:, :, :, : self.space.dim + 1].sum(3))
        drawn = drawn * self._reported[sides][:, :, None, None]
        columns = np.repeat(self.space.nodes[part.trial][:, None, None] * m + components[:, None], m, axis=1)
        count, starts = drawn.shape[0] * m, np.arange(drawn.shape[0] * m + 1)
        rows = sparse.csr_array(
            (drawn.ravel(), columns.ravel(), starts * (drawn.size // count)), (count, self.space.size)
        )
        by_side = np.ones(count), (sides[:, None] * m + components).ravel(), starts
        self._drawn.append(sparse.csc_array(by_side, (self._reported.size, count)).tocsr() @ rows)

    def integrate(self, region: Region, coefficient: Fitted) -> None:
        """Add ∫ v · coefficient · u over a region."""
        matrices, sides = integrator(region, coefficient, self.backend), isinstance(region, Faces) and region.sides

        def contributions(chunk: slice) -> list[Contribution]:
            piece = region.piece[chunk]
            return [Contribution(matrices(chunk), piece, piece, None if sides is False else sides[chunk])]

        self.add(len(region.piece), contributions)

    def outflow(self) -> sparse.csr_array:
        """The matrix that takes u to what the terms draw through each side, as row side·m + component."""
        return sum(self._drawn[1:], self._drawn[0])

    def unsymmetric(self) -> None:
        self.gram = replace(self.gram, symmetric=False)
