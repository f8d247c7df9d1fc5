"""A linear system for several named unknowns: a scalar problem for each, and the terms that couple them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..operators import Equation, Flux, Operator, Robin, Unknown, coefficient
from ..operators.conditions import AnyCondition, Together
from ..operators.expressions import reduced
from ..operators.scalars import Scalar, number
from ..operators.terms import Sum, Term
from .base import BaseModel
from .conservation_law import Law, recognise
from .features import Coefficient
from .frame import Domain
from .model import Model


@dataclass(frozen=True)
class Exchange:
    """On the boundary pieces `tags`, the flux into an unknown falls by `film` times the unknown `trial`."""

    tags: np.ndarray
    trial: int
    film: Scalar


class CoupledModel(BaseModel):
    """Unknown i has the name `unknowns[i]`. `parts[i]` is its equation and conditions without the other unknowns,
    `laws[i][j]` the terms of unknown j in that equation, and `exchanges[i]` the unknowns in its fluxes."""

    def __init__(
        self, domain: Domain, equations: Mapping[Unknown, Equation], conditions: Mapping[Unknown, list[AnyCondition]]
    ):
        super().__init__(domain)
        self.unknowns, self.components = _names(equations, conditions), len(equations)
        self.parts: list[Model] = []
        self.laws: list[dict[int, Law]] = []
        self.exchanges: list[list[Exchange]] = []
        terms: list[Term] = []
        for unknown, equation in equations.items():
            try:
                terms += self._bind(unknown, equation, conditions.get(unknown, []))
            except ValueError as error:
                raise ValueError(f"For the unknown {unknown}: {error}") from None
        self._declare(terms)
        self.starts_steady = all(part.starts_steady for part in self.parts)
        if any(part.starts_steady for part in self.parts) and not self.starts_steady:
            raise ValueError("Some unknowns start from the steady state, and others do not. Start all alike.")
        for scalar, tags, _ in self.coefficients:
            scalar(self.sample_on(tags))

    def _bind(self, unknown: Unknown, equation: Equation, conditions: list[AnyCondition]) -> list[Term]:
        """Add one unknown's part, laws and exchanges. Returns all their terms."""
        number_of, split = len(self.parts), self._split(equation)
        if number_of not in split:
            raise ValueError(
                f"Its equation, {equation}, does not hold it. Give each unknown the equation that diffuses it."
            )
        own = _operator(split.pop(number_of) + split.pop(None, Sum()), str(equation.lhs - equation.rhs), True)
        fluxes = [self._without_unknowns(condition, unknown) for condition in conditions]
        part = Model(self.domain, own == 0, [condition for condition, _ in fluxes], None)
        if obstacle := part.obstacle_to_weak():
            raise ValueError(f"A system is solved by weak rows, which do not suit it: {obstacle}.")
        others = {j: terms * Sum((Term(number(part.sign)),)) for j, terms in split.items() if j is not None}
        laws = {j: recognise(terms, self.axes, self.dim) for j, terms in others.items()}
        if not all(law.complete for law in laws.values()):
            raise ValueError("The other unknowns may enter its equation up to second order in space and first in time.")
        exchanges = [
            Exchange(boundary.tags, j, -sum((term.outer for term in terms.terms), number(0)))
            for boundary in part.boundaries
            for condition, held in fluxes
            if boundary.condition is condition
            for j, terms in held.items()
        ]
        coupling = [term for terms in others.values() for term in terms.terms]
        terms = [*part.terms, *coupling, *(Term(exchange.film, self.value) for exchange in exchanges)]
        if any("u" in term.outer.uses | term.inner.uses for term in terms):
            raise ValueError("A system must be linear, so it takes neither nonlinear(...) nor Radiation.")
        self.coefficients += [*part.coefficients, *(Coefficient(t.outer * t.inner, None, False) for t in coupling)]
        self.coefficients += [Coefficient(exchange.film, exchange.tags, False) for exchange in exchanges]
        self.initial_data += part.initial_data
        self.parts.append(part)
        self.laws.append({number_of: part.law, **laws})
        self.exchanges.append(exchanges)
        return terms

    def _split(self, expression: Equation | Operator) -> dict[int | None, Sum]:
        """Its terms by the number of their unknown, each written for u; and under None those that have no unknown."""
        split: dict[int | None, Sum] = {}
        for term in reduced(expression, self.axes).terms:
            if term.index is not None and term.component not in self.unknowns:
                stranger = term.component if isinstance(term.component, str) else "u or w"
                raise ValueError(f"{expression} holds {stranger}, but the unknowns are {', '.join(self.unknowns)}.")
            key = None if term.index is None else self.unknowns.index(str(term.component))
            split[key] = split.get(key, Sum()) + Sum((replace(term, component=None),))
        return split

    def _without_unknowns(self, condition: AnyCondition, unknown: Unknown) -> tuple[AnyCondition, dict[int, Sum]]:
        """A flux or an ambient may hold the unknowns. Returns the condition without those, and their part of its
        flux."""
        parts: list = list(condition.parts) if isinstance(condition, Together) else [condition]
        held: dict[int, Sum] = {}
        for k, part in enumerate(parts):
            if isinstance(part, Robin) and coefficient(part.ambient)._unknown:
                part = Flux(coefficient(part.h) * (part.ambient - unknown), part.on)
            if isinstance(part, Flux) and coefficient(part.value)._unknown:
                split = self._split(coefficient(part.value))
                if any(terms.order for terms in split.values()):
                    raise ValueError(f"{part} holds a derivative. A flux may hold the values of the unknowns alone.")
                parts[k] = Flux(_operator(split.pop(None, Sum()), str(part.value), False), part.on)
                held |= {j: held.get(j, Sum()) + terms for j, terms in split.items() if j is not None}
        return (Together(tuple(parts)) if isinstance(condition, Together) else parts[0]), held


def _operator(terms: Sum, text: str, unknown: bool) -> Operator:
    return Operator(lambda axes: np.asarray(terms, dtype=object), text, unknown)


def _names(equations: Mapping[Unknown, Equation], conditions: Mapping[Unknown, Sequence]) -> tuple[str, ...]:
    if not equations or not all(isinstance(k, Unknown) and isinstance(v, Equation) for k, v in equations.items()):
        raise ValueError(f"The equations are {equations!r}. Give a dict from each Unknown to its equation.")
    if strangers := [key for key in conditions if not any(key is unknown for unknown in equations)]:
        raise ValueError(
            f"There are conditions for {strangers[0]!r}, which has no equation. Key both by the same Unknowns."
        )
    names = tuple(unknown.name for unknown in equations)
    arrays = ["material", "face", *(f"{name}{end}" for name in names for end in ("", "_std", "_gradient", "_flux"))]
    if len(set(arrays)) < len(arrays):
        raise ValueError(
            f"The names {', '.join(names)} would clash in a file, which has NAME, NAME_std, NAME_gradient and "
            "NAME_flux for each, beside material and face. Choose others."
        )
    return names
