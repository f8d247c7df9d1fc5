"""Functionals applied to the splines of a lattice: a sparse matrix whose entries are computed as they are needed."""

from collections.abc import Iterator
from functools import cache
from math import factorial, prod

import numpy as np
import torch
from numba import njit
from scipy.interpolate import BSpline

from ..model.functionals import Functionals
from ..operators.scalars import Index
from ..solvers.devices import tile_size
from .lattice import Lattice


@cache
def _polynomials(order: int) -> np.ndarray:
    """Entry (n, m, j) multiplies x^m in the nth derivative of the jth spline that reaches into the cell [0, 1]."""
    splines = BSpline(np.arange(1.0 - order, order + 1), np.eye(order), order - 1)
    return np.array([[splines(0, n + m) / factorial(m) for m in range(order)] for n in range(order)])


class SplineRows:
    """On the CPU it runs compiled code, and elsewhere Torch."""

    def __init__(self, lattice: Lattice, functionals: Functionals):
        self.size, self._lattice, order, shape = len(functionals), lattice, lattice.order, lattice.shape
        if functionals.order > order - 2:
            raise ValueError(
                f"This solution has derivatives only up to order {order - 2}. For higher ones, use the direct solver."
            )
        atoms = np.flatnonzero(functionals.weights.any(axis=2))
        places = (functionals.points.reshape(-1, len(shape))[atoms] - lattice.corner) / lattice.spacing
        cells = np.clip(places, 0, np.array(shape) - order).astype(int)
        # Points that are taken one after another should share their coefficients.
        turn = np.argsort(np.ravel_multi_index(tuple(cells.T // 4), shape), kind="stable")
        atoms, cells, within = atoms[turn], cells[turn], np.clip(places - cells, 0, 1)[turn]
        weights: dict[Index, np.ndarray] = {}
        for index, each in functionals.derivatives():
            weights[index] = weights.get(index, 0) + each.ravel()[atoms] / np.prod(lattice.spacing**index)
        self._indices = np.array(list(weights))
        arrays = (
            atoms // functionals.points.shape[1],
            np.ravel_multi_index(tuple(cells.T), shape),
            within,
            np.column_stack(list(weights.values())),
            np.ravel_multi_index(tuple(np.indices([order] * len(shape)).reshape(len(shape), -1)), shape),
            _polynomials(order),
        )
        self._tensors = [torch.as_tensor(np.ascontiguousarray(each), device=lattice.device) for each in arrays]

    def __call__(self, coefficients: torch.Tensor) -> torch.Tensor:
        """The functionals of the splines with these coefficients, column by column."""
        values = coefficients.new_zeros((self.size, coefficients.shape[1]))
        if self._lattice.device.type == "cpu":
            self._compiled(values, coefficients.contiguous(), False)
        else:
            for rows, places, entries in self._parts(values.shape[1]):
                values.index_add_(0, rows, (entries[:, None] @ coefficients[places])[:, 0])
        return values

    def transposed(self, weights: torch.Tensor) -> torch.Tensor:
        loads = weights.new_zeros((prod(self._lattice.shape), weights.shape[1]))
        if self._lattice.device.type == "cpu":
            self._compiled(weights.contiguous(), loads, True)
        else:
            for rows, places, entries in self._parts(loads.shape[1]):
                loads.index_add_(0, places.flatten(), (entries[:, :, None] * weights[rows, None]).flatten(0, 1))
        return loads

    def _compiled(self, values: torch.Tensor, coefficients: torch.Tensor, transposed: bool) -> None:
        arrays = (each.numpy() for each in self._tensors)
        _exchange(values.numpy(), coefficients.numpy().reshape(-1), transposed, self._indices, *arrays)

    def _parts(self, columns: int) -> Iterator[tuple[torch.Tensor, torch.Tensor, torch.Tensor]]:
        """For some atoms at a time: their rows, the coefficients that they reach, and the entries for those."""
        *atoms, offsets, polynomials = self._tensors
        step = max(1, 8 * tile_size(offsets.device) // (len(offsets) * columns))
        for rows, first, within, weights in zip(*(each.split(step) for each in atoms), strict=True):
            powers = within[:, :, None] ** torch.arange(len(polynomials), device=within.device)
            entries = within.new_zeros((len(rows), len(offsets)))
            for term, index in enumerate(self._indices.tolist()):
                part = weights[:, term, None]
                for axis, times in enumerate(index):
                    part = (part[:, :, None] * (powers[:, axis] @ polynomials[times])[:, None]).flatten(1)
                entries += part
            yield rows, first[:, None] + offsets, entries


@njit(nogil=True, cache=True, fastmath={"contract"}, error_model="numpy", inline="always")
def _add(target: np.ndarray, to: int, factor: float, source: np.ndarray, start: int, count: int) -> None:
    # Unsigned indices need no check for being negative, which would keep the loop from being vectorised.
    for j in range(np.uint64(count)):
        target[np.uint64(to) + j] += factor * source[np.uint64(start) + j]


@njit(nogil=True, cache=True, fastmath={"contract"}, error_model="numpy")
def _exchange(
    values: np.ndarray,
    coefficients: np.ndarray,
    transposed: bool,
    indices: np.ndarray,
    rows: np.ndarray,
    first: np.ndarray,
    within: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    polynomials: np.ndarray,
) -> None:
    """Add the product to `values`, or the transposed product to the flat `coefficients`.

    Along the last axis the coefficients of all columns lie in one line. So the terms are summed over the other axes, to
    one factor for each line and each derivative along it.
    """
    dim, order, columns, most = within.shape[1], len(polynomials), values.shape[1], indices.max() + 1
    lines, length, flat, table = len(offsets) // order, order * columns, values.reshape(-1), polynomials.reshape(-1)
    factors, across, part = np.empty(dim * most * order), np.empty(most * lines), np.empty(2 * lines)
    line, needed = np.empty(length), np.zeros((dim, most), dtype=np.bool_)
    for i in range(len(rows)):
        factors[:], across[:], needed[:] = 0.0, 0.0, False
        for term in range(len(indices)):
            if weights[i, term] == 0:
                continue
            part[0], size, here = weights[i, term], 1, 0
            for axis in range(dim):
                times = indices[term, axis]
                at = (axis * most + times) * order
                if not needed[axis, times]:
                    needed[axis, times], power = True, 1.0
                    for m in range(order - times):
                        _add(factors, at, power, table, (times * order + m) * order, order)
                        power *= within[i, axis]
                if axis == dim - 1:
                    _add(across, times * lines, 1.0, part, here, lines)
                    continue
                for k in range(size):
                    for j in range(order):
                        part[lines - here + k * order + j] = part[here + k] * factors[at + j]
                size, here = size * order, lines - here
        for times in range(most):
            if not needed[dim - 1, times]:
                continue
            line[:], at = 0.0, ((dim - 1) * most + times) * order
            if transposed:
                for j in range(order):
                    _add(line, j * columns, factors[at + j], flat, rows[i] * columns, columns)
                for k in range(lines):
                    start = (first[i] + offsets[k * order]) * columns
                    _add(coefficients, start, across[times * lines + k], line, 0, length)
            else:
                for k in range(lines):
                    start = (first[i] + offsets[k * order]) * columns
                    _add(line, 0, across[times * lines + k], coefficients, start, length)
                for j in range(order):
                    _add(flat, rows[i] * columns, factors[at + j], line, j * columns, columns)
