"""The dense algebra of one front of a sparse elimination, on the host and on a device."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import get_cython_function_address
from scipy import linalg

from ..devices import Array, Backend

SINGULAR = (
    "The equation has no unique solution: its rows are singular. Check that the diffusion is positive everywhere, "
    "and that every body has a Dirichlet or Robin condition."
)


class Factors(NamedTuple):
    """Of a front [[A, B], [C, D]]: A[order] = lower · upper, across = lower⁻¹ B[order] and down = C upper⁻¹.
    Eliminating leaves D − down · across in the place of D."""

    order: Any
    lower: Array
    upper: Array
    across: Array
    down: Array


class HostAlgebra:
    keeps_half = True
    """Whether a symmetric front holds its upper triangle alone."""

    def extend(self, matrix: np.ndarray, child: np.ndarray, places: np.ndarray, half: bool) -> None:
        """Add what a child's front has left in its last rows and columns to matrix[places, places]."""
        _extend(matrix, child, places, half)

    def eliminate(self, matrix: np.ndarray, count: int, symmetric: bool) -> Factors:
        """By Cholesky's method if A is symmetric and definite, and else with pivots."""
        size, rest = len(matrix), len(matrix) - count
        if symmetric:
            # LAPACK reads by columns, so to it these are lower triangles.
            upper, across, failed = matrix[:count, :count].copy(), matrix[:count, count:].copy(), ctypes.c_int()
            _call("dpotrf", "L", count, upper, count, failed)
            if not failed.value:
                if rest:
                    _call("dtrsm", "R", "L", "T", "N", rest, count, 1.0, upper, count, across, rest)
                    _call("dsyrk", "L", "N", rest, count, -1.0, across, rest, 1.0, matrix[count:, count:], size)
                return Factors(slice(None), upper.T, upper, across, across.T)
            matrix[:] = np.triu(matrix) + np.triu(matrix, 1).T
        places, lower, upper = linalg.lu(matrix[:count, :count], check_finite=False, p_indices=True)
        if not upper.diagonal().all():
            raise ValueError(SINGULAR)
        order = np.argsort(places)
        across = self.solve_triangular(lower, matrix[order, count:], False)
        down = self.solve_triangular(upper.T, matrix[count:, :count].T, False).T
        matrix[count:, count:] -= down @ across
        return Factors(order, lower, upper, across, down)

    def solve_triangular(self, matrix: np.ndarray, values: np.ndarray, upper: bool) -> np.ndarray:
        by_rows = not matrix.flags.f_contiguous
        return linalg.blas.dtrsm(1.0, matrix.T if by_rows else matrix, values, lower=upper == by_rows, trans_a=by_rows)


class DeviceAlgebra:
    """As `HostAlgebra`, in Torch."""

    keeps_half = False

    def __init__(self, backend: Backend):
        self._backend, self._linalg = backend, backend.xp.linalg

    def extend(self, matrix: Array, child: Array, places: np.ndarray, half: bool) -> None:
        there, part = self._backend.put(places), child[-len(places) :, -len(places) :]
        matrix.index_add_(0, there, self._backend.zeros(len(part), len(matrix)).index_copy_(1, there, part))

    def eliminate(self, matrix: Array, count: int, symmetric: bool) -> Factors:
        corner, order = matrix[:count, :count], slice(None)
        lower, failed = self._linalg.cholesky_ex(corner) if symmetric else (corner, True)
        upper = lower.T
        if pivoted := bool(failed):
            factors, swaps, failed = self._linalg.lu_factor_ex(corner)
            if failed:
                raise ValueError(SINGULAR)
            permutation, lower, upper = self._backend.xp.lu_unpack(factors, swaps)
            order = permutation.argmax(dim=0)
        across = self.solve_triangular(lower, matrix[:count, count:][order], False)
        down = self.solve_triangular(upper.T, matrix[count:, :count].T, False).T if pivoted else across.T
        matrix[count:, count:] -= down @ across
        return Factors(order, lower, upper, across, down)

    def solve_triangular(self, matrix: Array, values: Array, upper: bool) -> Array:
        return self._linalg.solve_triangular(matrix, values, upper=upper)


@cache
def _routine(name: str, arguments: int) -> Callable:
    address = get_cython_function_address(f"scipy.linalg.cython_{'lapack' if name == 'dpotrf' else 'blas'}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _call(name: str, *arguments: str | float | np.ndarray | ctypes.c_int) -> None:
    """One of SciPy's BLAS or LAPACK routines, by its Fortran signature. Unlike SciPy's wrappers this lets other threads
    run, and works in place on a part of a matrix."""
    kinds: dict[type, Callable] = {str: lambda letter: ctypes.c_char(letter.encode()), int: ctypes.c_int}
    kinds |= {float: ctypes.c_double, ctypes.c_int: lambda result: result}
    pointers = [a.ctypes.data if isinstance(a, np.ndarray) else ctypes.byref(kinds[type(a)](a)) for a in arguments]
    _routine(name, len(arguments))(*pointers)


@njit(cache=True, nogil=True)
def _extend(matrix: np.ndarray, child: np.ndarray, places: np.ndarray, half: bool) -> None:
    rest, skipped = len(places), len(child) - len(places)
    for i in range(rest):
        target, source = matrix[places[i]], child[skipped + i]
        for j in range(i * half, rest):
            target[np.uint64(places[j])] += source[np.uint64(skipped + j)]
