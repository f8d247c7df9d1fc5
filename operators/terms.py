"""The normal form of an expression: a sum of coefficients times partial derivatives."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .scalars import ONE, ZERO, Index, Scalar, plus, state, unit

MAX_ORDER = 4


@dataclass(frozen=True)
class Term:
    """outer · ∂^across (inner · ∂^index u), or just `outer` where `index` is None.

    Divergence form is kept, since weak rows need to know which factor stands inside the outer derivative.
    A term of the vector unknown has the number of its `component`, and beside those a term without it keeps that form
    too. A term of a named unknown has that name.
    """

    outer: Scalar
    index: Index | None = None
    across: Index | None = None
    inner: Scalar = ONE
    component: int | str | None = None

    @property
    def order(self) -> int:
        return sum(self.index or ()) + sum(self.across or ())


@dataclass(frozen=True)
class Sum:
    """A scalar expression that is affine in u, once any nonlinear coefficient is frozen."""

    terms: tuple[Term, ...] = ()

    def __add__(self, other: Sum) -> Sum:
        return Sum(self.terms + other.terms)

    def __mul__(self, other: Sum) -> Sum:
        if any(term.index is not None for term in other.terms):
            return self.scaled_into(other)
        return other.scaled_into(self)

    def scaled_into(self, other: Sum) -> Sum:
        factor = self.free
        return _nonzero([replace(term, outer=factor * term.outer) for term in other.terms])

    @property
    def free(self) -> Scalar:
        """The part that holds no u."""
        return sum((term.outer for term in self.terms if term.index is None and term.across is None), ZERO)

    @property
    def order(self) -> int:
        return max((term.order for term in self.terms), default=0)

    def derivative(self, axis: int, axes: tuple[str, ...]) -> Sum:
        if self.order >= MAX_ORDER:
            raise ValueError(f"Derivatives go up to order {MAX_ORDER}. Write the equation with lower derivatives.")
        step, result = unit(axis, len(axes)), []
        vector = any(isinstance(term.component, int) for term in self.terms)
        for term in self.terms:
            slope = term.outer.along(axis, axes[axis])
            if term.index is None and not vector:
                result += [Term(slope), Term(term.outer.along_u(), step)]
            elif term.index is not None and term.order == 0:
                outer = term.outer + term.outer.along_u() * state(term.index)
                result += [replace(term, outer=slope), replace(term, outer=outer, index=step)]
            elif term.across is None:
                result += [replace(term, outer=ONE, across=step, inner=term.outer)] * (term.outer.constant != 0)
            else:
                result += [replace(term, outer=total_derivative(term.outer, axis, axes))]
                result += [replace(term, across=plus(term.across, step))]
        return _nonzero(result)

    def expanded(self, axes: tuple[str, ...]) -> dict[Index, Scalar]:
        """The coefficient of each partial derivative of u, after the product rule."""
        result: dict[Index, Scalar] = {}
        for term in self.terms:
            if term.index is None:
                continue
            parts = [(term.index, term.inner)]
            for axis, count in enumerate(term.across or ()):
                for _ in range(count):
                    slopes = [(index, total_derivative(factor, axis, axes)) for index, factor in parts]
                    parts = [(plus(index, unit(axis, len(axes))), factor) for index, factor in parts] + slopes
            for index, factor in parts:
                result[index] = result.get(index, ZERO) + term.outer * factor
        return {index: factor for index, factor in result.items() if factor.constant != 0}


def total_derivative(scalar: Scalar, axis: int, axes: tuple[str, ...]) -> Scalar:
    return scalar.along(axis, axes[axis]) + scalar.along_u() * state(unit(axis, len(axes)))


def _nonzero(terms: list[Term]) -> Sum:
    return Sum(tuple(term for term in terms if term.outer.constant != 0))
