"""Binding conditions to the pieces of a boundary, and checking that each piece has just enough of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry import Geometry
from ..operators import Condition, Dirichlet, Flux, Neumann, Periodic, Radiation, Robin, dn, u
from ..operators.conditions import AnyCondition
from ..operators.expressions import reduced, reduced_value
from ..operators.scalars import ZERO, Scalar, derived, number, state
from ..operators.terms import Sum, Term
from .conservation_law import Law


@dataclass(frozen=True)
class Boundary:
    """A condition on the boundary pieces `tags`.

    Collocation imposes `row` = 0. Weak rows need either u = `value`, or flux = `supply` − `h`·u.
    """

    condition: AnyCondition
    tags: np.ndarray
    row: Sum
    value: Scalar | None = None
    supply: Scalar | None = None
    h: Scalar = ZERO
    ambient: Scalar | None = None
    shift: np.ndarray | None = None
    """For a periodic condition: `row` is equal at each point and at that point moved by this much."""


def names_of(condition: AnyCondition) -> list[str]:
    on = condition.on  # type: ignore[attr-defined]
    names = [on] if isinstance(on, str) or not isinstance(on, Sequence) else list(on)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{condition}: `on` takes a boundary name or a list of names, such as 'xmin' or 'all'.")
    return [*names, condition.to] if isinstance(condition, Periodic) else names


def _named(condition: AnyCondition, space: Geometry) -> np.ndarray:
    names = [name for name in names_of(condition) if name != "rest"]
    return space.tags_of(names) if names else np.zeros(0, dtype=int)


def rest_of(conditions: list[AnyCondition], space: Geometry) -> np.ndarray:
    """The boundary pieces that no condition takes by name."""
    taken = {tag for condition in conditions for tag in _named(condition, space)}
    return np.array([tag for tag in range(len(space.tags)) if tag not in taken], dtype=int)


def bind(
    conditions: list[AnyCondition],
    space: Geometry,
    axes: tuple[str, ...],
    law: Law,
    order: int,
    isotropic: bool,
    zero: float,
) -> list[Boundary]:
    """Resolve the names and reduce the conditions of an equation of this order in space. u is `zero` at 0 K."""
    tags, rest = [_named(condition, space) for condition in conditions], rest_of(conditions, space)
    bound: list[Boundary] = []
    for i, condition in enumerate(conditions):
        if "rest" in names_of(condition):
            tags[i] = np.union1d(tags[i], rest)
        if isinstance(condition, Periodic):
            bound += _periodic(condition, space, axes, order)
        elif len(tags[i]):
            bound.append(_reduce(condition, tags[i], axes, law, isotropic, zero))
        elif not (isinstance(condition, Flux | Neumann) and reduced_value(condition.value, axes).constant == 0):
            raise ValueError(
                f"{condition} selects nothing: the other conditions already cover the whole boundary, so 'rest' is "
                f"empty. Remove it, or narrow the others. Valid names: {', '.join(space.boundaries)}."
            )
    _check_cover(conditions, tags, space, order)
    return bound


def _reduce(
    condition: AnyCondition, tags: np.ndarray, axes: tuple[str, ...], law: Law, isotropic: bool, zero: float
) -> Boundary:
    value = (0,) * len(axes)
    if isinstance(condition, Dirichlet):
        fixed = reduced_value(condition.value, axes)
        if "u" in fixed.uses:
            raise ValueError(f"{condition} depends on u itself. Write it as a general Condition.")
        return Boundary(condition, tags, reduced(u == condition.value, axes), value=fixed)
    if isinstance(condition, Condition):
        row = reduced(condition.equation, axes)
        if not row.expanded(axes):
            raise ValueError(f"{condition} does not hold u. Write an equation for u on the boundary.")
        return Boundary(condition, tags, row)
    if isinstance(condition, Neumann):
        supply = law.normal_diffusion() * reduced_value(condition.value, axes) if isotropic else None
        return Boundary(condition, tags, reduced(dn(u) == condition.value, axes), supply=supply)
    if not law.diffusion:
        raise ValueError(f"{condition} needs a diffusion term in the equation. Use Neumann or Condition instead.")
    h, ambient = ZERO, None
    if isinstance(condition, Flux):
        supply = reduced_value(condition.value, axes)
    else:
        assert isinstance(condition, Robin | Radiation)
        h, ambient = reduced_value(condition.h, axes), reduced_value(condition.ambient, axes)
        supply = h * ambient
        if isinstance(condition, Radiation):
            strength = reduced_value(condition.emissivity, axes) * number(condition.sigma)
            supply += strength * (_fourth_power(ambient + number(-zero)) + -_fourth_power(state(value) + number(-zero)))
    row = law.flux(axes) + Sum((Term(h, value), Term(-supply)))
    return Boundary(condition, tags, row, supply=supply, h=h, ambient=ambient)


def _fourth_power(scalar: Scalar) -> Scalar:
    """Odd rather than even, so that an iterate below zero is still pushed back up."""
    return derived(lambda site: (values := scalar(site)) * np.abs(values) ** 3, scalar)


def _periodic(condition: Periodic, space: Geometry, axes: tuple[str, ...], order: int) -> list[Boundary]:
    sides = [space.boundary_quadrature(4096, on=name) for name in (condition.on, condition.to)]
    first, second = (np.average(sample.points, axis=0, weights=weights) for sample, weights in sides)
    shift = second - first
    moved = sides[0][0].points + shift
    outward = 1e-6 * space.diameter * sides[0][0].normals
    if space.contains(moved - outward).any() or not space.contains(moved + outward).all():
        raise ValueError(f"{condition}: {condition.to!r} is not a translated copy of {condition.on!r} facing it.")
    direction = shift / np.linalg.norm(shift)
    rows = [reduced(u, axes)]
    for _ in range(order - 1):
        steps = [rows[-1].derivative(i, axes) * Sum((Term(number(c)),)) for i, c in enumerate(direction)]
        rows.append(sum(steps, Sum()))
    shift = np.pad(shift, (0, len(axes) - space.dim))
    return [Boundary(condition, space.tags_of(condition.on), row, shift=shift) for row in rows]


def _describe(space: Geometry, tags: np.ndarray) -> str:
    """The most particular names of these boundary pieces."""
    sizes = space.boundaries
    names = list(dict.fromkeys(min(sorted(space.tags[tag], reverse=True), key=sizes.__getitem__) for tag in tags))
    share = space.tag_measures[tags].sum() / space.boundary_measure
    return f"{', '.join(names[:8])}{', ...' if len(names) > 8 else ''} ({share:.1%} of the boundary)"


def _check_cover(conditions: list[AnyCondition], tags: list[np.ndarray], space: Geometry, order: int) -> None:
    needed = max(order // 2, 1)
    count = np.zeros(len(space.tags), dtype=int)
    for i, (condition, own) in enumerate(zip(conditions, tags, strict=True)):
        count[own] += needed if isinstance(condition, Periodic) else 1
        for earlier, theirs in zip(conditions[:i], tags, strict=False):
            both = np.intersect1d(own, theirs)
            alike = type(earlier) is type(condition) and not isinstance(condition, Condition)
            if len(both) and (alike or count[both].max() > needed + order % 2 * (order > 1)):
                raise ValueError(
                    f"{earlier} and {condition} conflict on {_describe(space, both)}. Give that part only "
                    f"{'one of them' if needed == 1 or alike else 'two conditions'}; "
                    "the name 'rest' stands for whatever no other condition takes."
                )
    bare = np.flatnonzero(count < order // 2)
    if len(bare):
        lack = "has no condition" if needed == 1 else f"has fewer than the {needed} conditions that this equation needs"
        raise ValueError(
            f"The boundary at {_describe(space, bare)} {lack}. Add one on those names, or on 'rest'; "
            "a flux of 0 insulates."
        )
