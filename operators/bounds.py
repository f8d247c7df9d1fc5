"""Interval arithmetic: what a function can do anywhere within a box, however narrow its features.

`Bounds` stand in for the arrays that a function gets, so any formula can be bounded, and so can a Python function
that keeps to NumPy's arithmetic. Whatever has no rule here raises a TypeError. Rounding is not directed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Range = tuple[Any, ...]
"""The least and greatest values of a result, and for an operation that can jump, whether it may."""


class Bounds(NDArrayOperatorsMixin):
    """For each box: values lie from `low` to `high`, and are continuous unless it is `broken`."""

    def __init__(self, low: Any, high: Any, broken: Any = False):
        self.low, self.high, self.broken = low, high, broken

    @classmethod
    def of(cls, value: Any) -> Bounds:
        if isinstance(value, Bounds):
            return value
        number = np.asarray(value).astype(float, casting="same_kind").reshape(())
        return cls(number, number)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        return NotImplemented if method != "__call__" or options else _applied(ufunc.__name__, inputs)

    def __array_function__(self, function: Callable, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.interp and not options:
            return _interpolated(*arguments)
        return _applied(function.__name__, arguments, **options)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError("bounds are not an array")

    def __bool__(self) -> bool:
        raise TypeError("bounds are neither true nor false")

    def astype(self, kind: type) -> Bounds:
        if kind is not float:
            raise TypeError("bounds are real")
        return self


def _applied(name: str, inputs: Any, **options: Any) -> Any:
    if name not in _RULES:
        return NotImplemented
    given = [Bounds.of(each) for each in inputs]
    low, high, *jumps = _RULES[name](*given, **options)
    broken = reduce(np.logical_or, [*jumps, *(each.broken for each in given)])
    return Bounds(np.fmax(low, -np.inf), np.fmin(high, np.inf), broken)


def _hull(*values: Any) -> Range:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _monotone(function: Callable, a: Bounds, least: float = -np.inf, most: float = np.inf) -> Range:
    return _hull(*(function(np.minimum(np.maximum(end, least), most)) for end in (a.low, a.high)))


def _stairs(function: Callable, a: Bounds) -> Range:
    low, high = function(a.low), function(a.high)
    return low, high, low != high


def _absolute(a: Bounds) -> Range:
    return np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high)


def _even(function: Callable, a: Bounds) -> Range:
    return _hull(*map(function, _absolute(a)))


def _product(a: Bounds, b: Bounds) -> Range:
    if a is b:
        return _even(np.square, a)
    low, high = _hull(a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)
    zero = np.isnan(low)  # times infinity
    return np.where(zero, 0, low), np.where(zero, 0, high)


def _reciprocal(a: Bounds) -> Range:
    return np.where((a.low < 0) & (a.high >= 0), -np.inf, 1 / a.high), np.where(
        (a.low <= 0) & (a.high > 0), np.inf, 1 / a.low
    )


def _power(a: Bounds, b: Bounds) -> Range:
    if np.ndim(b.low) or b.low % 1:
        return _hull(*(np.maximum(base, 0) ** power for base in (a.low, a.high) for power in (b.low, b.high)))
    whole = (_monotone if b.low % 2 else _even)(lambda base: base ** abs(b.low), a)
    return _reciprocal(Bounds(*whole)) if b.low < 0 else whole


def _passes(a: Bounds, phase: float, period: float) -> np.ndarray:
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _wave(function: Callable, crest: float, a: Bounds) -> Range:
    low, high = _hull(function(a.low), function(a.high))
    return np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, low), np.where(_passes(a, crest, 2 * np.pi), 1, high)


def _tangent(a: Bounds) -> Range:
    pole = _passes(a, np.pi / 2, np.pi)
    return np.where(pole, -np.inf, np.tan(a.low)), np.where(pole, np.inf, np.tan(a.high))


def _angle(y: Bounds, x: Bounds) -> Range:
    cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    low, high = _hull(*(np.arctan2(b, a) for b in (y.low, y.high) for a in (x.low, x.high)))
    return np.where(cut, -np.pi, low), np.where(cut, np.pi, high), cut


def _remainder(a: Bounds, b: Bounds) -> Range:
    turns = [np.floor_divide(top, bottom) for top in (a.low, a.high) for bottom in (b.low, b.high)]
    wraps, rest = np.not_equal(*_hull(*turns)), a - Bounds(turns[0], turns[0]) * b
    return np.where(wraps, np.minimum(b.low, 0), rest.low), np.where(wraps, np.maximum(b.high, 0), rest.high), wraps


def _test(surely: Any, possibly: Any) -> Range:
    return 1.0 * surely, 1.0 * possibly, surely != possibly


def _truth(a: Bounds) -> tuple[Any, Any]:
    """Whether it is surely true, and whether possibly."""
    return (a.low > 0) | (a.high < 0), (a.low != 0) | (a.high != 0)


def _negation(a: Bounds) -> Range:
    surely, possibly = _truth(a)
    return _test(~possibly, ~surely)


def _logic(join: Callable, a: Bounds, b: Bounds) -> Range:
    return _test(*map(join, _truth(a), _truth(b)))


def _equal(a: Bounds, b: Bounds, rtol: float = 0, atol: float = 0) -> Range:
    least, most = _absolute(a - b)
    gap = atol + rtol * _absolute(b)[1]
    return _test(most <= gap, least <= gap)


def _choice(test: Bounds, a: Bounds, b: Bounds) -> Range:
    surely, possibly = _truth(test)
    low = np.minimum(np.where(possibly, a.low, np.inf), np.where(surely, np.inf, b.low))
    return low, np.maximum(np.where(possibly, a.high, -np.inf), np.where(surely, -np.inf, b.high)), surely != possibly


def _interpolated(a: Bounds, places: Any, values: Any) -> Bounds:
    """A table's extremes are at the ends of a range, or at the entries within it."""
    low, high = _hull(np.interp(a.low, places, values), np.interp(a.high, places, values))
    first, last = np.searchsorted(places, a.low), np.searchsorted(places, a.high)
    runs, padded = np.column_stack([first, last]).ravel(), np.r_[values, 0.0]
    least, most = (np.where(last > first, pick.reduceat(padded, runs)[::2], low) for pick in (np.minimum, np.maximum))
    return Bounds(np.minimum(low, least), np.maximum(high, most), a.broken)


def _special(name: str, a: Bounds) -> Range:
    from scipy import special

    return _monotone(getattr(special, name), a)


_MONOTONE = "negative positive exp exp2 expm1 cbrt sinh tanh arctan arcsinh radians degrees deg2rad rad2deg"
_RULES: dict[str, Callable[..., Range]] = {
    **{name: partial(_monotone, getattr(np, name)) for name in _MONOTONE.split()},
    **{name: partial(_monotone, getattr(np, name), least=0) for name in ("sqrt", "log", "log2", "log10")},
    **{name: partial(_monotone, getattr(np, name), least=-1, most=1) for name in ("arcsin", "arccos", "arctanh")},
    **{name: partial(_special, name) for name in ("erf", "erfc", "expit")},
    **{name: partial(_stairs, getattr(np, name)) for name in ("sign", "floor", "ceil", "rint")},
    **dict.fromkeys(("logical_and", "bitwise_and"), partial(_logic, np.logical_and)),
    **dict.fromkeys(("logical_or", "bitwise_or"), partial(_logic, np.logical_or)),
    **dict.fromkeys(("logical_not", "invert"), _negation),
    "arccosh": partial(_monotone, np.arccosh, least=1),
    "log1p": partial(_monotone, np.log1p, least=-1),
    "absolute": _absolute,
    "square": partial(_even, np.square),
    "cosh": partial(_even, np.cosh),
    "sin": partial(_wave, np.sin, np.pi / 2),
    "cos": partial(_wave, np.cos, 0.0),
    "tan": _tangent,
    "arctan2": _angle,
    "add": lambda a, b: (a.low + b.low, a.high + b.high),
    "subtract": lambda a, b: (a.low - b.high, a.high - b.low),
    "multiply": _product,
    "divide": lambda a, b: _product(a, Bounds(*_reciprocal(b))),
    "power": _power,
    "remainder": _remainder,
    "floor_divide": lambda a, b: _stairs(np.floor, a / b),
    "hypot": lambda a, b: tuple(map(np.hypot, _absolute(a), _absolute(b))),
    "minimum": lambda a, b: (np.minimum(a.low, b.low), np.minimum(a.high, b.high)),
    "maximum": lambda a, b: (np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
    "clip": lambda a, b, c: (np.clip(a.low, b.low, c.low), np.clip(a.high, b.high, c.high)),
    "heaviside": lambda a, b: _stairs(lambda end: np.heaviside(end, b.low), a),
    "less": lambda a, b: _test(a.high < b.low, a.low < b.high),
    "less_equal": lambda a, b: _test(a.high <= b.low, a.low <= b.high),
    "greater": lambda a, b: _test(a.low > b.high, a.high > b.low),
    "greater_equal": lambda a, b: _test(a.low >= b.high, a.high >= b.low),
    "equal": _equal,
    "not_equal": lambda a, b: _negation(Bounds(*_equal(a, b))),
    "isclose": partial(_equal, rtol=1e-5, atol=1e-8),
    "where": _choice,
    "zeros_like": lambda a: (0.0, 0.0),
    "ones_like": lambda a: (1.0, 1.0),
    "full_like": lambda a, b: (b.low, b.high),
}
