"""The one weak form that every physics states its equation in. For u with m components, and every test function v:

    ∫ ∇v : (A ∇u + s) + v · B ∇u + v · C u + v · M ∂u/∂t = ∫ v · f + ∮ v · (g − H u)

A ∇u + s is the *flux*: a heat flux with its sign turned, or a stress. Where u is held instead, see `nitsche`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...model.enthalpy import Enthalpy
from ...operators.scalars import ZERO, Scalar, normal, number
from ..space.space import Key

Entries = Mapping[Key, Scalar]
"""The entries of a coefficient that are not zero."""


@dataclass(frozen=True, eq=False)
class Supply:
    """The `loads` g and the `film` H of one field, on some of the body's `sides` or at a `point`. Supplies add up.
    If the sides `float`, the field has one unknown value on them all, and the load is a total."""

    field: int
    sides: np.ndarray
    loads: Entries
    film: Entries
    point: np.ndarray | None = None
    floats: bool = False


class Constraint(NamedTuple):
    """The `values` of some components of a field, on some sides. Without any, a vector has no normal component."""

    field: int
    sides: np.ndarray
    values: Entries


class Contact(NamedTuple):
    """Across these sides of interfaces a field steps by the flux over the `conductance`. Elsewhere it is continuous."""

    field: int
    sides: np.ndarray
    conductance: Scalar


class Periodicity(NamedTuple):
    """A field repeats from the `first` sides to the `second`, which lie `shift` from them."""

    field: int
    first: np.ndarray
    second: np.ndarray
    shift: np.ndarray


class Imposed(NamedTuple):
    """s, the part of the flux that holds no u: `shares` (materials, m·axes, k) times the k `scalars`."""

    scalars: list[Scalar]
    shares: np.ndarray


@dataclass(frozen=True, eq=False)
class Form:
    """`stiffness` is A, `advection` B, `reaction` C, `capacity` M and `sources` f. Only if m = 1 may they depend on u.

    `field_sizes` gives the number of components in each field. For each field, `compliant` is the least stiffness with
    which the body resists a flux through a boundary that has the site's normal. `reported` (sides, m) says which
    fluxes through the sides are kept.
    """

    field_sizes: tuple[int, ...]
    stiffness: Entries
    compliant: list[Scalar]
    reported: np.ndarray
    levels: list[float]
    """A typical value of each component."""
    advection: Entries = field(default_factory=dict)
    reaction: Entries = field(default_factory=dict)
    capacity: Entries = field(default_factory=dict)
    sources: Entries = field(default_factory=dict)
    imposed: Imposed | None = None
    supplies: list[Supply] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    contacts: list[Contact] = field(default_factory=list)
    periodic: list[Periodicity] = field(default_factory=list)
    initial: Entries = field(default_factory=dict)
    guess: Scalar | None = None
    """Where a steady nonlinear solve starts."""
    mean: float | None = None
    """The average of u on each body that nothing holds to a level."""
    enthalpy: Enthalpy | None = None
    """That of a capacity which depends on u."""

    def velocity(self, component: int) -> dict[int, Scalar]:
        """That with which a component is carried along each axis."""
        return {key.trial_axis: speed for key, speed in self.advection.items() if key.test == key.trial == component}

    def outflow(self, component: int) -> Scalar:
        """The same along the outward normal."""
        return sum((normal(axis) * speed for axis, speed in self.velocity(component).items()), ZERO)

    def mean_stiffness(self, component: int, dim: int) -> Scalar:
        """The mean of a component's own diagonal entries of A."""
        diagonal = [self.stiffness.get(Key(component, axis, component, axis), ZERO) for axis in range(dim)]
        return sum(diagonal, ZERO) * number(1 / dim)


def nonzero(entries: Iterable[tuple[Key, Scalar]]) -> dict[Key, Scalar]:
    """Those with the same key are added."""
    total: dict[Key, Scalar] = {}
    for key, scalar in entries:
        total[key] = total.get(key, ZERO) + scalar
    return {key: scalar for key, scalar in total.items() if scalar.constant != 0}


def uses_of(*coefficients: Entries) -> frozenset[str]:
    return frozenset().union(*(scalar.uses for entries in coefficients for scalar in entries.values()))


def varies(uses: frozenset[str]) -> bool:
    """Whether a coefficient that uses these names may vary within a piece."""
    return not uses <= {"t", "material"}
