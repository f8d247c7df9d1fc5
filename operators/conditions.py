"""Boundary and initial conditions. They know boundaries by name only."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from .expressions import Equation, coefficient

Names = str | Sequence[str]


class AnyCondition:
    """Checks each value as soon as the condition is made, and prints it as it was written."""

    def __add__(self, other: AnyCondition) -> Together:
        parts: list[Any] = [part for each in (self, other) for part in getattr(each, "parts", (each,))]
        return Together(tuple(parts))

    def _values(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]

    def _is_plain(self, name: str) -> bool:
        """Whether this field is something other than a coefficient."""
        return name in ("on", "to", "equation", "first", "second", "point")

    def __post_init__(self) -> None:
        for name, value in self._values().items():
            if not self._is_plain(name) and value is not None:
                coefficient(value)

    def __repr__(self) -> str:
        shown = [
            f"{name}={value if self._is_plain(name) else coefficient(value)!r}"
            for name, value in self._values().items()
            if value is not None
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False, eq=False)
class Dirichlet(AnyCondition):
    """u = value."""

    value: Any
    on: Names = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Flux(AnyCondition):
    """n · (diffusion grad u) = value, so a positive value heats the body."""

    value: Any
    on: Names = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Neumann(AnyCondition):
    """∂u/∂n = value, whatever the diffusion."""

    value: Any
    on: Names = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Robin(AnyCondition):
    """n · (diffusion grad u) = h (ambient - u)."""

    h: Any
    ambient: Any
    on: Names = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Radiation(AnyCondition):
    """n · (diffusion grad u) = emissivity · sigma · (ambient⁴ - u⁴) + h (ambient - u).

    The fourth powers are of absolute temperatures, on the scale that the problem's `temperature` states.
    The default `sigma` is the Stefan-Boltzmann constant in W/(m² K⁴). This condition is nonlinear.
    """

    emissivity: Any
    ambient: Any
    on: Names = "all"
    _: KW_ONLY
    h: Any = 0
    sigma: float = 5.670374419e-8


@dataclass(frozen=True, repr=False, eq=False)
class Power(AnyCondition):
    """A flux of this `total`, spread evenly over the faces."""

    total: Any
    on: Names = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Together(AnyCondition):
    """The sum of fluxes on the same faces, as made by `Power(...) + Robin(...) + Radiation(...)`."""

    parts: tuple[Flux | Power | Robin | Radiation, ...]

    def __post_init__(self) -> None:
        if not all(isinstance(part, Flux | Power | Robin | Radiation) for part in self.parts):
            raise ValueError(f"{self} is no sum of fluxes. Only Flux, Power, Robin and Radiation can be added.")
        if len({frozenset([p.on] if isinstance(p.on, str) else p.on) for p in self.parts}) > 1:
            raise ValueError(f"{self} adds conditions on different faces. Give each part the same `on`.")

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    @property
    def on(self) -> Names:
        return self.parts[0].on


@dataclass(frozen=True, repr=False, eq=False)
class Floating(AnyCondition):
    """The faces share one unknown value of u, and this `total` enters through them."""

    total: Any
    on: Names = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Contact(AnyCondition):
    """Between two materials u steps by `resistance` × the flux. Give that or its inverse, per unit area."""

    first: str
    second: str
    _: KW_ONLY
    resistance: Any = None
    conductance: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.resistance is None) == (self.conductance is None):
            raise ValueError(f"{self} needs either a resistance or a conductance. Give one of them.")


@dataclass(frozen=True, repr=False, eq=False)
class PointSource(AnyCondition):
    """This `power` enters at a `point`: along a line in 2D, and round a ring if the body is axisymmetric."""

    point: Sequence[float]
    power: Any


@dataclass(frozen=True, repr=False, eq=False)
class Periodic(AnyCondition):
    """u and its derivatives repeat from the boundary `on` to the boundary `to`, a translated copy of it."""

    on: str
    to: str


@dataclass(frozen=True, repr=False, eq=False)
class Initial(AnyCondition):
    """u = value at the start. An equation of second order in time also needs the `rate` ∂u/∂t.

    The value may be "steady", for the steady state under the conditions at the start, or an earlier solution.
    """

    value: Any
    rate: Any = None

    @property
    def steady(self) -> bool:
        """Whether the transient starts from its own steady state."""
        return isinstance(self.value, str) and self.value == "steady"

    def _is_plain(self, name: str) -> bool:
        return name == "value" and self.steady


@dataclass(frozen=True, repr=False, eq=False)
class Condition(AnyCondition):
    """Any linear equation on a boundary, such as Condition(laplace(u) == 0).

    On a transient problem, `on` may also be "initial" or "final": the whole body at either end of the time span.
    """

    equation: Equation
    on: Names = "all"

    def __post_init__(self) -> None:
        if not isinstance(self.equation, Equation):
            raise ValueError(f"Condition needs an equation, such as dn(u) + u == 0, but got {self.equation!r}.")
