"""A linear system for several named unknowns: a scalar problem for each, and the terms that couple them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..operators import Equation, Flux, Neumann, Operator, Robin, Unknown, coefficient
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
        self._try_coefficients()
        self._share_ranges()
        if (np.linalg.eigvals(self.matrices(lambda law: _mean_diffusion(law, self.dim))).real <= 0).any():
            raise ValueError(
                "The unknowns diffuse each other more than themselves, so some mix of them would sharpen without end. "
                "Check the signs and sizes of the diffusions."
            )

    def matrices(self, coefficient: Callable[[Law], Scalar]) -> np.ndarray:
        """One coefficient of all the laws at a sample of points, as (points, equation, unknown)."""
        found = np.zeros((len(self.inside.points), self.components, self.components))
        for i, laws in enumerate(self.laws):
            for j, law in laws.items():
                found[:, i, j] = coefficient(law)(self.inside)
        return found

    def longest_step(self) -> float:
        """One over the fastest rate at which a mix of the unknowns grows, or turns faster than it decays. An implicit
        step that is longer damps such a mix, and so would not show its own error. The rates λ are the eigenvalues of
        capacity⁻¹ (reaction + k² diffusion), for a uniform mix and for the longest wave, k = π / diameter."""
        reaction = self.matrices(lambda law: law.reaction)
        diffusion = self.matrices(lambda law: _mean_diffusion(law, self.dim))
        resisting = np.array([reaction, reaction + (np.pi / self.space.diameter) ** 2 * diffusion])
        capacity = self.matrices(lambda law: law.capacity)
        stored = np.linalg.det(capacity) != 0
        rates = np.linalg.eigvals(np.linalg.solve(capacity[stored], resisting[:, stored]))
        lively = np.abs(rates.imag) - rates.real > 1e-9 * np.abs(rates).max(axis=2, keepdims=True)
        return 1 / max(np.abs(rates[lively]).max(initial=0), 1e-300)

    def _share_ranges(self) -> None:
        """An unknown without values of its own is measured from those of the unknowns that it exchanges with."""
        for part, laws, exchanges in zip(self.parts, self.laws, self.exchanges, strict=True):
            partners = [*(j for j, law in laws.items() if law.reaction.constant != 0), *(e.trial for e in exchanges)]
            part.ranges = part.ranges or [ends for j in partners for ends in self.parts[j].ranges]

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
        slopes = [condition for condition in conditions if isinstance(condition, Neumann)]
        if slopes and any(law.diffusion for law in laws.values()):
            raise ValueError(
                f"{slopes[0]} gives a slope, but other unknowns drive this flux too. Give the whole as a Flux."
            )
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


def _mean_diffusion(law: Law, dim: int) -> Scalar:
    return sum((scalar for (i, j), scalar in law.diffusion.items() if i == j), number(0)) * number(1 / dim)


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
