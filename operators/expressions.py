"""Operators as users write them. They learn their dimension only when a problem binds them to a domain."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from . import scalars
from .functions import arguments, described
from .terms import Sum, Term

Axes = tuple[str, ...]
SOLID = ("x", "y", "z")
_SUM, _PRODUCT, _ATOM = range(3)


class Section(tuple[str, ...]):
    """The three axes in which a vector problem is written, where the body has only the first two."""


def coordinates(axes: Axes) -> Axes:
    return axes[:2] if isinstance(axes, Section) else axes


class Operator:
    """A scalar, vector or tensor expression that is linear in `u`, or a coefficient.

    Combine operators with +, - and *, and with / by a number. `lhs == rhs` makes an `Equation`.
    A tensor times a vector is the matrix product.
    """

    __array_ufunc__ = None  # so that `array * operator` reaches __rmul__

    def __init__(self, lower: Callable[[Axes], np.ndarray], text: str, unknown: bool | str = False, rank: int = _ATOM):
        self._lower, self._text, self._unknown, self._rank = lower, text, unknown, rank

    def __repr__(self) -> str:
        return self._text

    def _within(self, rank: int) -> str:
        return f"({self})" if self._rank < rank else self._text

    def _combined(self, other: Any, sign: str) -> Operator:
        right = coefficient(other)
        addend = right if sign == "+" else -right

        def lower(axes: Axes) -> np.ndarray:
            a, b = self._lower(axes), addend._lower(axes)
            if a.shape != b.shape:
                raise ValueError(f"Cannot add {self}, a {_kind(a)}, and {right}, a {_kind(b)}. Use div or dot first.")
            return np.asarray(a + b, dtype=object)

        text = f"{self} {sign} {right._within(_SUM if sign == '+' else _PRODUCT)}"
        return Operator(lower, text, self._unknown or right._unknown, _SUM)

    def __add__(self, other: Any) -> Operator:
        return self._combined(other, "+")

    def __radd__(self, other: Any) -> Operator:
        return coefficient(other) + self

    def __sub__(self, other: Any) -> Operator:
        return self._combined(other, "-")

    def __rsub__(self, other: Any) -> Operator:
        return coefficient(other) - self

    def __neg__(self) -> Operator:
        return Operator((-1 * self)._lower, f"-{self._within(_PRODUCT)}", self._unknown, _PRODUCT)

    def __mul__(self, other: Any) -> Operator:
        right = coefficient(other)

        def lower(axes: Axes) -> np.ndarray:
            a, b = self._lower(axes), right._lower(axes)
            if a.ndim == b.ndim == 1:
                raise ValueError(
                    f"{self} * {right} multiplies two vectors. Use dot(...) for their scalar product, "
                    "or a full matrix for a tensor coefficient."
                )
            return np.asarray(a @ b if a.ndim and b.ndim else a * b, dtype=object)

        text = f"{self._within(_PRODUCT)}*{right._within(_PRODUCT)}"
        return Operator(lower, text, _one_unknown(self, right), _PRODUCT)

    def __rmul__(self, other: Any) -> Operator:
        return coefficient(other) * self

    def __truediv__(self, other: float) -> Operator:
        if not isinstance(other, Real) or other == 0:
            raise ValueError(f"Cannot divide by {other}. Divide by a nonzero number, or multiply by a reciprocal.")
        text = f"{self._within(_PRODUCT)}/{other:g}"
        return Operator((self * (1 / other))._lower, text, self._unknown, _PRODUCT)

    def __getitem__(self, index: int | tuple[int, ...]) -> Operator:
        """An entry or a row, counted from 0."""

        def lower(axes: Axes) -> np.ndarray:
            try:
                return np.asarray(self._lower(axes)[index], dtype=object)
            except IndexError:
                raise ValueError(f"{self} has no entry {index}. Count from 0, along each of its axes.") from None

        return Operator(lower, f"{self._within(_ATOM)}[{str(index).strip('()')}]", self._unknown)

    __iter__ = None  # it learns its length only on a domain

    def __pow__(self, power: float) -> Operator:
        raise ValueError(f"{self._within(_ATOM)}**{power} is not linear. Declare it: nonlinear(lambda u: u**{power}).")

    def __eq__(self, other: Any) -> Equation:  # type: ignore[override]
        return Equation(self, coefficient(other))

    __hash__ = object.__hash__


@dataclass(frozen=True, eq=False, repr=False)
class Equation:
    """lhs = rhs. Either side may hold u."""

    lhs: Operator
    rhs: Operator

    def __repr__(self) -> str:
        return f"{self.lhs} = {self.rhs}"

    @property
    def _of_vector(self) -> bool:
        return "w" in (self.lhs._unknown, self.rhs._unknown)

    def __bool__(self) -> bool:
        raise TypeError("An equation is neither true nor false. Pass it to Problem or Condition.")


def reduced(expression: Any, axes: Axes) -> Sum:
    """The normal form of a scalar expression, or of lhs - rhs, on a domain with these axes."""
    operator = expression.lhs - expression.rhs if isinstance(expression, Equation) else coefficient(expression)
    entries = operator._lower(axes)
    if entries.ndim:
        raise ValueError(f"{expression} is a {_kind(entries)}, where a scalar is needed. Use div, dot or partial.")
    return entries.item()


def reduced_value(value: Any, axes: Axes) -> scalars.Scalar:
    """A scalar coefficient on a domain with these axes."""
    if coefficient(value)._unknown:
        raise ValueError(f"{value} holds u, where a value is needed. Use nonlinear(...), or a general Condition.")
    return reduced(value, axes).free


def _kind(entries: np.ndarray) -> str:
    return ("scalar", "vector", "tensor")[min(entries.ndim, 2)]


def _space(axes: Axes) -> int:
    return len(axes) - ("t" in axes)


def _one_unknown(left: Operator, right: Operator) -> bool | str:
    if left._unknown and right._unknown:
        raise ValueError(
            f"The product of {left} and {right} holds the unknown twice, so it is not linear. "
            "Declare one factor as nonlinear, as in nonlinear(lambda u: u) * partial(u, 'x')."
        )
    return left._unknown or right._unknown


def _entry(scalar: scalars.Scalar) -> np.ndarray:
    return np.asarray(Sum((Term(scalar),)), dtype=object)


def _each(function: Callable[..., Sum], *entries: np.ndarray) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, len(entries), 1)(*entries), dtype=object)


def coefficient(value: Any) -> Operator:
    """Turn a number, a function of x, y, z and t, a dict by material, or a nested list of these into an operator."""
    if isinstance(value, Operator):
        return value
    if hasattr(value, "_as_coefficient"):  # a solution
        return value._as_coefficient()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Real):
        entry = _entry(scalars.number(float(value)))
        return Operator(lambda axes: entry, f"{float(value):g}")
    if isinstance(value, Mapping) and value:
        return _table({str(name): coefficient(part) for name, part in value.items()})
    if isinstance(value, list | tuple) and value:
        return _array([coefficient(part) for part in value])
    if callable(value):
        return Operator(
            lambda axes: _entry(scalars.from_function(value, coordinates(axes), False)), described(value).text
        )
    raise ValueError(
        f"{value!r} cannot be a coefficient. Give a number, a function such as lambda x, y: x * y, "
        "a dict by material, or a list of these."
    )


def _array(parts: list[Operator]) -> Operator:
    def lower(axes: Axes) -> np.ndarray:
        entries, size = [part._lower(axes) for part in parts], _space(axes)
        if isinstance(axes, Section) and [entry.shape for entry in entries] == [(), ()]:
            entries.append(_entry(scalars.ZERO))
        if len(entries) != size or {entry.shape for entry in entries} not in ({()}, {(size,)}):
            raise ValueError(
                f"The coefficient {parts} has the wrong shape for {size} space dimensions. "
                f"A vector has {size} entries, and a tensor {size} rows of {size}."
            )
        return np.stack(entries)

    return Operator(lower, str(parts), next((part._unknown for part in parts if part._unknown), False))


def _table(parts: dict[str, Operator]) -> Operator:
    text = "{" + ", ".join(f"{name}: {part}" for name, part in parts.items()) + "}"
    if any(part._unknown for part in parts.values()):
        raise ValueError(f"{text} holds u. A dict by material holds coefficients; multiply u by the dict instead.")

    def merge(*sums: Sum) -> Sum:
        return Sum((Term(scalars.by_material({name: s.free for name, s in zip(parts, sums, strict=True)})),))

    def lower(axes: Axes) -> np.ndarray:
        entries = [part._lower(axes) for part in parts.values()]
        if any(entry.ndim == 2 for entry in entries):
            identity = coefficient(np.eye(_space(axes)))._lower(axes)
            entries = [entry * identity if entry.ndim == 0 else entry for entry in entries]
        if any(entry.ndim == 1 for entry in entries) and len({entry.ndim for entry in entries}) > 1:
            raise ValueError(f"{text} mixes vectors with other shapes. Give every material a vector.")
        return _each(merge, *entries)

    return Operator(lower, text)


def nonlinear(function: Callable) -> Operator:
    """A coefficient that depends on the solution: a function of `u` and, if it likes, of x, y, z and t."""
    if not callable(function) or "u" not in arguments(function):
        raise ValueError("nonlinear(...) takes a function with a parameter named u, such as lambda u: 1 + u**2.")
    return Operator(
        lambda axes: _entry(scalars.from_function(function, coordinates(axes), True)), described(function).text
    )


def power(total: Any) -> Operator:
    """The source that spreads a `total` evenly over the body; or each total of a dict over its material."""
    table = {"rest": 0, **total} if isinstance(total, Mapping) else {}
    totals = coefficient(table or total)

    def lower(axes: Axes) -> np.ndarray:
        for each in table.values() or [total]:
            if not reduced_value(each, axes).uses <= {"t"}:
                raise ValueError(f"The power {totals} is a total, so it may vary in time only. Give a source instead.")
        return _entry(reduced_value(totals, axes) * scalars.per_volume(tuple(table)))

    return Operator(lower, f"power({totals})")


class Uncertain(Operator):
    """A scalar with the prior N(mean, std²), for use in a source, flux, ambient, initial or boundary value."""

    def __init__(self, name: str, mean: float, std: float):
        if not (np.isfinite(mean) and 0 < std < np.inf):
            raise ValueError(f"Uncertain {name!r} has mean {mean} and std {std}. Give finite numbers, std above 0.")
        entry = _entry(scalars.uncertain(scalars.Prior(name, float(mean), float(std))))
        super().__init__(lambda axes: entry, name)


class Unknown(Operator):
    """One of several scalar unknowns. It stands wherever u may, in the equations of a linear system.

    Its `name` is that of its arrays in exported files.
    """

    def __init__(self, name: str):
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise ValueError(f"An unknown is named {name!r}. Give a word of letters, digits and underscores.")
        self.name = name
        super().__init__(lambda axes: _unknown(axes, name), name, True)


def _unknown(axes: Axes, name: str | None = None) -> np.ndarray:
    return np.asarray(Sum((Term(scalars.ONE, (0,) * len(axes), component=name),)), dtype=object)


u = Operator(_unknown, "u", True)


def _along(entries: np.ndarray, axis: int, axes: Axes) -> np.ndarray:
    return _each(lambda entry: entry.derivative(axis, axes), entries)


def partial(expression: Any, *along: str) -> Operator:
    """The partial derivative along the named axes in turn: partial(u, "x", "x", "y")."""
    operand = coefficient(expression)
    text = f"partial({', '.join([str(operand), *map(str, along)])})"

    def lower(axes: Axes) -> np.ndarray:
        entries = operand._lower(axes)
        for name in along:
            if name not in axes:
                remedy = "Give it a time span with .over(t0, t1)." if name == "t" else "Differentiate along those."
                raise ValueError(f"There is no axis {name!r}: the domain has {', '.join(axes)}. {remedy}")
            entries = _along(entries, axes.index(name), axes)
        return entries

    return Operator(lower, text, operand._unknown)


def dt(expression: Any, order: int = 1) -> Operator:
    """The time derivative of the given order."""
    if order < 1:
        raise ValueError(f"The order of dt is {order}. Give 1 or more.")
    result = partial(expression, *"t" * order)
    return Operator(result._lower, f"dt({expression}{f', {order}' if order > 1 else ''})", result._unknown)


def grad(expression: Any) -> Operator:
    """The gradient in space."""
    operand = coefficient(expression)

    def lower(axes: Axes) -> np.ndarray:
        entries = operand._lower(axes)
        return np.stack([_along(entries, axis, axes) for axis in range(_space(axes))], axis=-1)

    return Operator(lower, f"grad({operand})", operand._unknown)


def div(expression: Any) -> Operator:
    """The divergence in space."""
    operand = coefficient(expression)

    def lower(axes: Axes) -> np.ndarray:
        entries = operand._lower(axes)
        if not entries.ndim:
            raise ValueError(f"div needs a vector, but {operand} is a scalar. Did you mean div(k * grad(u))?")
        parts = [_along(entries[..., axis], axis, axes) for axis in range(_space(axes))]
        return np.asarray(reduce(np.add, parts), dtype=object)

    return Operator(lower, f"div({operand})", operand._unknown)


def laplace(expression: Any) -> Operator:
    """div(grad(expression))."""
    result = div(grad(expression))
    return Operator(result._lower, f"laplace({coefficient(expression)})", result._unknown)


def dot(left: Any, right: Any) -> Operator:
    """The scalar product of two vectors, as in dot([1, 0], grad(u))."""
    first, second = coefficient(left), coefficient(right)

    def lower(axes: Axes) -> np.ndarray:
        a, b = first._lower(axes), second._lower(axes)
        if a.size == b.size == _space(axes) == 1:
            a, b = a.reshape(1), b.reshape(1)
        if a.ndim != 1 or b.ndim != 1:
            raise ValueError(
                f"dot needs two vectors, but {first} is a {_kind(a)} and {second} a {_kind(b)}. "
                f"Write a vector as a list of {_space(axes)} entries."
            )
        return np.asarray(a @ b, dtype=object)

    return Operator(lower, f"dot({first}, {second})", _one_unknown(first, second))


def dn(expression: Any) -> Operator:
    """The derivative along the boundary's outward normal."""
    normals = Operator(lambda axes: np.stack([_entry(scalars.normal(axis)) for axis in range(_space(axes))]), "n")
    result = dot(normals, grad(expression))
    return Operator(result._lower, f"dn({coefficient(expression)})", result._unknown)
