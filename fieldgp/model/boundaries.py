"""Binding conditions to the pieces of a boundary, and checking that each piece has just enough of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry import Geometry
from ..geometry.errors import numbers
from ..operators import (
    Condition,
    Contact,
    Dirichlet,
    Floating,
    Flux,
    Neumann,
    Periodic,
    PointSource,
    Power,
    Radiation,
    Robin,
    dn,
    u,
)
from ..operators.conditions import AnyCondition, Together
from ..operators.expressions import reduced, reduced_value
from ..operators.scalars import ZERO, Scalar, Site, derived, number, state
from ..operators.terms import Sum, Term
from .conservation_law import Law
from .coordinates import require_within


@dataclass(frozen=True)
class Boundary:
    """A condition on the body's sides `tags`, or at a `point`.

    Collocation imposes `row` = 0. Weak rows need either u = `value`, or flux = `supply` − `h`·u. Where it
    `floats`, or at a point, the supply is a total. A contact has a `conductance`.
    """

    condition: AnyCondition
    tags: np.ndarray
    row: Sum
    value: Scalar | None = None
    supply: Scalar | None = None
    h: Scalar = ZERO
    ambients: tuple[Scalar, ...] = ()
    shift: np.ndarray | None = None
    """For a periodic condition: `row` is equal at each point and at that point moved by this much."""
    floats: bool = False
    point: np.ndarray | None = None
    conductance: Scalar | None = None

    @property
    def holds(self) -> bool:
        """Whether it sets u on its faces."""
        return self.floats or self.value is not None


def names_of(condition: AnyCondition) -> list[str]:
    on = condition.on  # type: ignore[attr-defined]
    names = [on] if isinstance(on, str) or not isinstance(on, Sequence) else list(on)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{condition}: `on` takes a boundary name or a list of names, such as 'xmin' or 'all'.")
    return [*names, condition.to] if isinstance(condition, Periodic) else names


def _named(condition: AnyCondition, space: Geometry) -> np.ndarray:
    names = [name for name in names_of(condition) if name != "rest"]
    return space.sides.named(names)


def rest_of(conditions: list[AnyCondition], space: Geometry) -> np.ndarray:
    """The boundary pieces that no condition takes by name."""
    taken = {tag for each in conditions if not isinstance(each, Contact | PointSource) for tag in _named(each, space)}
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
    bound = _contacts([each for each in conditions if isinstance(each, Contact)], space, axes)
    bound += [_point_source(each, space, axes) for each in conditions if isinstance(each, PointSource)]
    conditions = [each for each in conditions if not isinstance(each, Contact | PointSource)]
    tags, rest = [_named(condition, space) for condition in conditions], rest_of(conditions, space)
    for i, condition in enumerate(conditions):
        asked = np.union1d(tags[i], rest) if "rest" in names_of(condition) else tags[i]
        tags[i] = np.setdiff1d(asked, space.sides.axis)
        if isinstance(condition, Periodic):
            bound += _periodic(condition, space, axes, order)
        elif len(tags[i]):
            _check_inner(condition, tags[i], space)
            bound.append(_reduce(condition, tags[i], space, axes, law, isotropic, zero))
        elif not (isinstance(condition, Flux | Neumann) and reduced_value(condition.value, axes).constant == 0):
            if len(asked):
                raise ValueError(f"{condition} lies on the axis, which has no area and needs no condition. Remove it.")
            raise ValueError(
                f"{condition} selects nothing: the other conditions already cover the whole boundary, so 'rest' is "
                f"empty. Remove it, or narrow the others. Valid names: {', '.join(space.boundaries)}."
            )
    _check_cover(conditions, tags, space, order)
    return bound


def _check_inner(condition: AnyCondition, tags: np.ndarray, space: Geometry) -> None:
    if tags[-1] >= len(space.tags) and isinstance(condition, Neumann | Condition):
        raise ValueError(f"{condition} is on an inner face, which has no outward normal. Give a value or a flux there.")
    if tags[0] < len(space.tags) <= tags[-1] and not isinstance(condition, Dirichlet | Floating):
        raise ValueError(f"{condition} is on inner and outer faces at once. Give each kind a condition of its own.")


def _total(condition: AnyCondition, total: object, axes: tuple[str, ...]) -> Scalar:
    scalar = reduced_value(total, axes)
    if not scalar.uses <= {"t"}:
        raise ValueError(f"{condition} is a total, so it may vary in time only. Give a flux for anything else.")
    return scalar


def _contacts(contacts: list[Contact], space: Geometry, axes: tuple[str, ...]) -> list[Boundary]:
    bound, taken = [], dict[int, Contact]()
    for contact in contacts:
        tags, resists = space.sides.between(contact.first, contact.second), contact.conductance is None
        if earlier := [taken[tag] for tag in tags if tag in taken]:
            raise ValueError(f"{earlier[0]} and {contact} are both between the same solids. Keep one, or narrow them.")
        taken |= dict.fromkeys(tags.tolist(), contact)
        given = reduced_value(contact.resistance if resists else contact.conductance, axes)
        if "u" in given.uses or "material" in given.uses:
            raise ValueError(f"{contact} may vary with place and time, but not with u or the material.")

        def conductance(
            site: Site, given: Scalar = given, resists: bool = resists, contact: Contact = contact
        ) -> np.ndarray:
            values = given(site)
            if values.min() < 0 or (values.max() == 0 and not resists and "t" not in given.uses):
                raise ValueError(
                    f"{contact} is {values.min():g}. Give a positive conductance, or a resistance from 0 up."
                )
            return 1 / np.maximum(values, 1e-40) if resists else values

        if not (resists and given.constant == 0):
            h = derived(conductance, given)
            bound.append(Boundary(contact, tags, Sum((Term(h, (0,) * len(axes)),)), conductance=h))
    return bound


def _point_source(source: PointSource, space: Geometry, axes: tuple[str, ...]) -> Boundary:
    point, power = numbers(source.point, f"the point of {source}", (space.dim,)), _total(source, source.power, axes)
    require_within(space, point[None])
    return Boundary(source, np.zeros(0, dtype=int), Sum((Term(-power),)), supply=power, point=point)


def _reduce(
    condition: AnyCondition,
    tags: np.ndarray,
    space: Geometry,
    axes: tuple[str, ...],
    law: Law,
    isotropic: bool,
    zero: float,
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
    if not isinstance(condition, Flux | Power | Robin | Radiation | Together | Floating):
        raise ValueError(f"{condition} is a condition for the vector unknown w, but the equation is for u.")
    if not law.diffusion:
        raise ValueError(f"{condition} needs a diffusion term in the equation. Use Neumann or Condition instead.")
    if isinstance(condition, Floating):
        total = _total(condition, condition.total, axes)
        return Boundary(condition, tags, Sum((Term(-total),)), supply=total, floats=True)
    h, supply, ambients = ZERO, ZERO, []
    for part in condition.parts if isinstance(condition, Together) else [condition]:
        if isinstance(part, Flux):
            supply += reduced_value(part.value, axes)
        elif isinstance(part, Power):
            area = space.sides.areas[tags].sum() / (2 if tags[0] >= len(space.tags) else 1)
            supply += _total(part, part.total, axes) * number(1 / area)
        else:
            assert isinstance(part, Robin | Radiation)
            film, ambient = reduced_value(part.h, axes), reduced_value(part.ambient, axes)
            h, supply = h + film, supply + film * ambient
            ambients.append(ambient)
            if isinstance(part, Radiation):
                hot, cold = (_fourth_power(each + number(-zero)) for each in (ambient, state(value)))
                supply += reduced_value(part.emissivity, axes) * number(part.sigma) * (hot + -cold)
    row = law.flux(axes) + Sum((Term(h, value), Term(-supply)))
    return Boundary(condition, tags, row, supply=supply, h=h, ambients=tuple(ambients))


def _fourth_power(scalar: Scalar) -> Scalar:
    """Odd rather than even, so that an iterate below zero is still pushed back up."""
    return derived(lambda site: (values := scalar(site)) * np.abs(values) ** 3, scalar)


def _periodic(condition: Periodic, space: Geometry, axes: tuple[str, ...], order: int) -> list[Boundary]:
    sides = [space.boundary_quadrature(4096, on=name) for name in (condition.on, condition.to)]
    first, second = (np.average(sample.points, axis=0, weights=weights) for sample, weights in sides)
    shift = second - first
    moved = sides[0][0].points + shift
    outward = 1e-6 * space.diameter * sides[0][0].normals
    unequal = abs(sides[0][1].sum() / sides[1][1].sum() - 1) > 1e-4 or (
        space.axisymmetric and abs(shift[0]) > outward.max()
    )
    if unequal or space.contains(moved - outward).any() or not space.contains(moved + outward).all():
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
    if tags[-1] >= len(space.tags):
        return "an inner face"
    sizes = space.boundaries
    names = list(dict.fromkeys(min(sorted(space.tags[tag], reverse=True), key=sizes.__getitem__) for tag in tags))
    share = space.tag_measures[tags].sum() / space.boundary_measure
    return f"{', '.join(names[:8])}{', ...' if len(names) > 8 else ''} ({share:.1%} of the boundary)"


def _check_cover(conditions: list[AnyCondition], tags: list[np.ndarray], space: Geometry, order: int) -> None:
    needed = max(order // 2, 1)
    count = np.zeros(space.sides.count, dtype=int)
    count[space.sides.axis] = needed
    for i, (condition, own) in enumerate(zip(conditions, tags, strict=True)):
        count[own] += needed if isinstance(condition, Periodic) else 1
        for earlier, theirs in zip(conditions[:i], tags, strict=False):
            both = np.intersect1d(own, theirs)
            alike = type(earlier) is type(condition) and not isinstance(condition, Condition)
            if len(both) and (alike or count[both].max() > needed + order % 2 * (order > 1)):
                raise ValueError(
                    f"{earlier} and {condition} conflict on {_describe(space, both)}. Give that part only "
                    f"{'one of them' if needed == 1 or alike else 'two conditions'}; "
                    "the name 'rest' stands for whatever no other condition takes. Fluxes that act together are added "
                    "with +, or stand in one [[conditions]] table."
                )
    bare = np.flatnonzero(count[: len(space.tags)] < order // 2)
    if len(bare):
        lack = "has no condition" if needed == 1 else f"has fewer than the {needed} conditions that this equation needs"
        raise ValueError(
            f"The boundary at {_describe(space, bare)} {lack}. Add one on those names, or on 'rest'; "
            "a flux of 0 insulates."
        )
