"""A problem for the scalar u, reduced to coefficients on its domain, and checked."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..operators import Condition, Equation, Initial, Periodic, dt, u
from ..operators.conditions import AnyCondition
from ..operators.expressions import reduced, reduced_value
from ..operators.scalars import Scalar, number
from ..operators.terms import Sum, Term
from . import boundaries, temperature
from .base import BaseModel
from .conservation_law import recognise
from .coordinates import at_time
from .enthalpy import Enthalpy
from .features import Coefficient
from .frame import Domain


class Model(BaseModel):
    def __init__(
        self,
        domain: Domain,
        equation: Equation,
        conditions: Sequence[AnyCondition],
        mean: float | None,
        guess: Any = None,
        scale: str | None = None,
    ):
        super().__init__(domain)
        self.mean, zero = mean, temperature.zero_of(scale)
        self.guess = None if guess is None else reduced_value(guess, self.axes)
        self.equation, self.sign = reduced(equation, self.axes), 1
        """The equation is the user's times this sign."""
        if names := [term.component for term in self.equation.terms if isinstance(term.component, str)]:
            raise ValueError(
                f"{equation} holds the unknown {names[0]}. Give a system as dicts by unknown, as in "
                f"Problem(domain, {{{names[0]}: equation, ...}}, {{{names[0]}: conditions, ...}})."
            )
        if any(term.component is not None for term in self.equation.terms):
            raise ValueError(f"{equation} holds both u and w. Solve for u first, and give that as a coefficient.")
        indices = self.equation.expanded(self.axes)
        if not indices:
            raise ValueError(f"The equation {equation} does not hold u. Give it a term such as div(grad(u)).")
        self.order = max(sum(index[: self.dim]) for index in indices)
        self.time_order = max(index[-1] for index in indices) if self.span else 0
        self.law = recognise(self.equation, self.axes, self.dim)

        at_ends = [c for c in conditions if isinstance(c, Initial) or self._is_at_end(c)]
        lateral = [c for c in conditions if c not in at_ends]
        self.initial: Scalar | None = None
        self.ends = self._bind_ends(at_ends)
        # The data's typical value is needed to judge a nonlinear diffusion, and the diffusion's sign to bind fluxes.
        self.boundaries = boundaries.bind(lateral, self.space, self.axes, self.law, self.order, True, zero)
        self.ranges = self._data_ranges()
        extremes = self.ranges or [(mean or 0.0,) * 2]
        self.level = float(np.min(extremes) + np.max(extremes)) / 2
        """The middle of the values that the conditions pull u towards, or of the guess. It is the prior mean."""
        if self.guess is not None:
            if "u" in self.guess.uses or self.guess.priors:
                raise ValueError(
                    "The guess depends on u or on an uncertain scalar. Give a value or a function of place."
                )
            self.level = float(self.guess(self.inside).mean())
        self.cautions = temperature.cautions(scale, lateral, float(np.min(extremes)))
        self.elliptic, isotropic = self._orient()
        self.boundaries = boundaries.bind(lateral, self.space, self.axes, self.law, self.order, isotropic, zero)

        self.rest = boundaries.rest_of(lateral, self.space)
        sums = [self.equation, *(b.row for b in self.boundaries), *(row for _, row in self.ends)]
        self.terms = [term for row in sums for term in row.terms]
        self._declare(self.terms)
        self.coefficients = self._coefficients()
        self.initial_data = [term.outer for _, row in self.ends for term in row.terms]
        if self.guess is not None and ((self.span and not self.starts_steady) or not self.nonlinear):
            reason = "starts from its initial value" if self.nonlinear else "is linear"
            raise ValueError(f"A guess starts a steady nonlinear solve, but this problem {reason}. Remove the guess.")
        if self.nonlinear and self.order > 2:
            raise ValueError("Nonlinear terms are supported in equations up to second order in space.")
        self._try_coefficients()
        if self.span:
            self.check_pinned(False)

    def _is_at_end(self, condition: AnyCondition) -> bool:
        return bool(self.span) and isinstance(condition, Condition) and condition.on in ("initial", "final")

    def _bind_ends(self, conditions: list[AnyCondition]) -> list[tuple[str, Sum]]:
        ends: list[tuple[str, Sum]] = []
        for condition in conditions:
            if isinstance(condition, Condition):
                ends.append((str(condition.on), reduced(condition.equation, self.axes)))
                continue
            assert isinstance(condition, Initial)
            if not self.time_order:
                raise ValueError(
                    f"{condition} needs a time derivative in the equation and a time span on the geometry. "
                    "Add both, or remove the initial condition."
                )
            if self.initial is not None or self.starts_steady:
                raise ValueError("There are two initial conditions. Keep one.")
            if condition.rate is not None and self.time_order < 2:
                raise ValueError(f"{condition} gives a rate, but the equation is of first order in time. Remove it.")
            if condition.steady:
                self.starts_steady = True
                continue
            self.initial = reduced_value(condition.value, self.axes)
            ends.append(("initial", reduced(u == condition.value, self.axes)))
            if condition.rate is not None:
                ends.append(("initial", reduced(dt(u) == condition.rate, self.axes)))
        if len(ends) < self.time_order and not self.starts_steady:
            remedy = "Initial(value)" if self.time_order == 1 else "Initial(value, rate=...)"
            raise ValueError(
                f"An initial condition is missing: the equation is of order {self.time_order} in time. "
                f"Add {remedy}, or `initial` under [equation] in a case file."
            )
        if self.span and not self.time_order:
            raise ValueError(
                "The geometry has a time span, but the equation has no time derivative. "
                "Add dt(u), or `capacity` in a case file; or remove the time span."
            )
        return ends

    def _data_ranges(self) -> list[tuple[float, float]]:
        """The least and greatest of each boundary, ambient and initial value."""
        values = [
            scalar(self.sample_on(boundary.tags))
            for boundary in self.boundaries
            for scalar in (boundary.value, *boundary.ambients)
            if scalar is not None and "u" not in scalar.uses
        ]
        if self.initial is not None and self.span:
            values.append(self.initial(self.site(at_time(self.inside.points[:, :-1], self.span[0]))))
        return [(each.min(), each.max()) for each in values]

    def size(self, average: float, spread: float) -> float:
        """What errors are relative to, for a u with this average and this RMS about it.

        It is the RMS of u above the nearest of zero and the boundary, ambient and initial values, so that an offset
        such as 293 K does not count. A nearly uniform u is held to its own variation, down to round-off.
        """
        ranges = self.ranges or [(self.mean or 0.0,) * 2]
        rise = min(abs(average), *(abs(average - np.clip(average, *ends)) for ends in ranges))
        return max(min(float(np.hypot(spread, rise)), 5 * spread), 1e-3 * rise, 1e-6 * abs(average), 1e-150)

    def _orient(self) -> tuple[bool, bool]:
        """Give the equation the sign that makes diffusion positive; say if it is positive definite, and isotropic."""
        site = self.resting(self.inside)
        tensor = self.law.tensor(site, self.dim)
        if np.trace(tensor, axis1=1, axis2=2).max() <= 0 and tensor.any():
            self.equation, self.sign = self.equation * Sum((Term(number(-1)),)), -1
            self.law, tensor = recognise(self.equation, self.axes, self.dim), -tensor
        eigenvalues = np.linalg.eigvalsh(tensor + tensor.transpose(0, 2, 1))
        elliptic = bool(eigenvalues.min() > 0) or (
            bool(eigenvalues.min() >= 0) and any("u" in k.uses for k in self.law.diffusion.values())
        )
        if self.law.complete and (eigenvalues[:, 0] > 0).any() and not elliptic:
            where = ", ".join(f"{c:.6g}" for c in site.points[eigenvalues[:, 0].argmin()])
            raise ValueError(f"The diffusion is zero or negative at ({where}). Make it positive everywhere.")
        if self.law.complete and elliptic and self.law.capacity(site).min() < 0:
            raise ValueError(
                "The time derivative and the diffusion have opposite signs, so heat would flow backwards in time. "
                "Write capacity * dt(u) - div(k * grad(u)) with both coefficients positive."
            )
        return elliptic, bool(np.allclose(tensor / (tensor[:, :1, :1] + 1e-300), np.eye(self.dim), atol=1e-12))

    def _coefficients(self) -> list[Coefficient]:
        found = [Coefficient(t.outer * t.inner, None, t.index is None) for t in self.equation.terms]
        found += [Coefficient(t.outer * t.inner, None, False) for _, row in self.ends for t in row.terms]
        for boundary in self.boundaries:
            for term in boundary.row.terms:
                if not (term.order and boundary.supply):  # a flux's diffusion is the equation's
                    load = term.index is None and boundary.supply is not None
                    found.append(
                        Coefficient(term.outer * term.inner, boundary.tags if len(boundary.tags) else None, load)
                    )
        if self.starts_steady and self.span:  # a narrow load may be there at the start alone
            moving = [each for each in found if "t" in each.scalar.uses and each.scalar.uses & {*self.axes[:-1]}]
            found += [each._replace(scalar=each.scalar.at_time(self.span[0])) for each in moving]
        return found

    @property
    def seams(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each periodic condition: the tags of its two faces, and the shift from the first to the second."""
        found = {
            each.condition: (each.tags, self.space.tags_of(each.condition.to), each.shift[: self.dim])
            for each in self.boundaries
            if isinstance(each.condition, Periodic) and each.shift is not None
        }
        return list(found.values())

    @cached_property
    def enthalpy(self) -> Enthalpy | None:
        """That of a capacity which depends on u."""
        return Enthalpy(self.law.capacity, self.inside) if "u" in self.law.capacity.uses else None

    @property
    def abrupt(self) -> bool:
        """Whether the data has what points can step over: a narrow feature, a jump in time, or a capacity in u."""
        jumps = self.features.jumps if self.span else (np.zeros(0),)
        return bool(self.features.witnesses or self.enthalpy or jumps is None or len(jumps[0]))

    def check_pinned(self, floats: bool, centre: np.ndarray | None = None) -> None:
        """A mean must be stated just when the level of u `floats`. Of several bodies, `centre` names the one."""
        if floats and self.mean is None:
            where = "" if centre is None else f" on the body around ({', '.join(f'{c:.4g}' for c in centre)})"
            raise ValueError(
                f"The solution is not unique{where}: with only flux conditions, any constant can be added to it. "
                "Add a Dirichlet or Robin condition, or state its mean."
            )
        if self.mean is not None and not floats:
            raise ValueError("A mean is stated, but the conditions already fix the solution. Remove the mean.")

    def obstacle_to_weak(self) -> str | None:
        if self.dim > 3:
            return "it has more than three space dimensions"
        if not (self.law.complete and self.elliptic):
            return "its equation is not of second order in space, with positive diffusion, and at most first in time"
        if len(self.ends) > (self.initial is not None):
            return "it has a general condition at the start or end of its time span"
        for boundary in self.boundaries:
            if not (boundary.value or boundary.supply or boundary.conductance or boundary.shift is not None):
                return f"{boundary.condition} is not a value, flux, Robin, radiation or periodic condition"
        return None

    def obstacle_to_strong(self) -> str | None:
        if self.starts_steady:
            return "only weak rows find a steady start; solve the steady problem first, and start from its solution"
        if any("material" in term.inner.uses for term in self.equation.terms):
            return "its diffusion differs by material, and a smooth field cannot follow the kinks between materials"
        if self.space.axisymmetric:
            return "its body is axisymmetric"
        for each in self.boundaries:
            if each.floats or each.point is not None or each.tags[-1] >= len(self.space.tags):
                return f"{each.condition} is not a condition at each point of the outer boundary"
        return None
