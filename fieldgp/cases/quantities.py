"""The [quantities] table: named numbers to report, each checked before anything is solved."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..geometry import Geometry, SpaceTime
from ..inference.goals import Quantity
from ..model.coordinates import at_time, axes_of, checked_time, require_within, space_of
from .formula import suggestion
from .table import Table

if TYPE_CHECKING:
    from ..solutions.solution import Solution

Measure = Callable[["Solution"], Any]
"""From a solution to (mean, std), or to a bare number."""

_KINDS = ("flux", "through", "integral", "average", "max", "min", "value", "gradient")
_MECHANICAL = ("displacement", "stress", "reaction")


def read_quantities(case: Table, domain: Geometry | SpaceTime, heated: bool) -> tuple[dict[str, Measure], ...]:
    """Those of [equation], which the case has if it is `heated`, and those of [elasticity]."""
    table = case.table("quantities")
    found: tuple[dict[str, Measure], ...] = {}, {}
    for name in table:
        own = table.table(name).allow(*_KINDS, *_MECHANICAL, "t", "component", "tolerance")
        mechanical = (kind := own.one_of(*_KINDS, *_MECHANICAL)) in _MECHANICAL
        if not ("elasticity" in case if mechanical else heated):
            raise own.error(
                f"this needs {'[elasticity]' if mechanical else 'an [equation]'}; add that, or remove this", kind
            )
        own.allow(kind, "tolerance", *(["component"] * (kind == "stress") if mechanical else ["t"]))
        quantity = _mechanical(own, kind, space_of(domain)) if mechanical else _quantity(own, domain)
        with own.blame("tolerance"):
            own_aim = "tolerance" in own
            found[mechanical][name] = (
                Quantity(quantity, tolerance=own.number("tolerance"), name=name) if own_aim else quantity
            )
    return found


def aims(table: Table, quantities: Mapping[str, Measure]) -> list[Measure]:
    """Those that steer a solve. A gradient or a stress is seldom within reach of the field's tolerance."""
    return [
        q for name, q in quantities.items() if isinstance(q, Quantity) or {"gradient", "stress"}.isdisjoint(table[name])
    ]


def of_temperature(quantity: Measure) -> Measure:
    """The same of the temperature that loads a deformation."""

    def moved(solution: Any) -> Any:
        return quantity(solution.temperature)

    return replace(quantity, function=moved) if isinstance(quantity, Quantity) else moved


def _mechanical(table: Table, kind: str, space: Geometry) -> Callable[[Any], Any]:
    with table.blame(kind):
        if kind == "reaction":
            names = table.names(kind)
            space.sides.named([name for name in names if name != "rest"])
            return lambda solution: solution.reaction(names)
        point = np.array([table.numbers(kind, space.dim)])
        require_within(space, point)
    if kind == "displacement":
        return lambda solution: solution.displacement(point, check=False)
    components = ("xx", "yy", "zz", "xy", "yz", "xz", "yx", "zy", "zx", "von_mises")
    component = table.text("component", components) if "component" in table else "von_mises"
    return lambda solution: solution.stress(point, component, check=False)


def measure(solution: "Solution", quantities: Mapping[str, Measure]) -> dict[str, dict[str, Any]]:
    """The mean, std, and any place and tolerance, by name. A vector NAME is given as NAME_x, NAME_y, ..."""
    found: dict[str, dict[str, Any]] = {}
    for name, quantity in quantities.items():
        result = quantity(solution)
        mean, std = result if isinstance(result, tuple) else (result, None)
        means = np.asarray(mean, float).ravel()
        if len(means) not in (1, space_of(solution.domain).dim):
            raise ValueError(f"the quantity {name} has {len(means)} values; return one, or one for each axis")
        labels = [name] if len(means) == 1 else [f"{name}_{axis}" for axis in axes_of(space_of(solution.domain))]
        for i, label in enumerate(labels):
            found[label] = {"mean": float(means[i]), "std": None if std is None else float(np.ravel(std)[i])}
            if isinstance(quantity, Quantity):
                found[label]["tolerance"] = quantity.tolerance
        if hasattr(result, "place"):
            found[name]["place"] = result.place.tolist()
    return found


def _quantity(table: Table, domain: Geometry | SpaceTime) -> Measure:
    space, kind = space_of(domain), table.one_of(*_KINDS)
    with table.blame("t"):
        t = checked_time(domain, table.number("t") if "t" in table else None)
    with table.blame(kind):
        if kind == "flux":
            names = table.names(kind)
            if known := [name for name in names if name != "rest"]:
                space.sides.named(known)
            return lambda solution: solution.flux(names[0] if len(names) == 1 else names, t=t)
        if kind == "through":
            if len(pair := table.names(kind)) != 2:
                raise ValueError('name the material that the heat leaves and the one that it enters, as in ["a", "b"]')
            space.sides.facing(*pair)
            return lambda solution: solution.through(pair[0], pair[1], t=t)
        if kind in ("integral", "average", "max", "min"):
            over = _range(table, kind, space)
            return lambda solution: getattr(solution, kind)(t=t, **over)
        point = at_time(np.array([table.numbers(kind, space.dim)]), t)
        require_within(domain, point)
        if kind == "value":
            return lambda solution: solution.evaluate(point, check=False)
        return lambda solution: solution.gradient(point, check=False)


def _range(table: Table, kind: str, space: Geometry) -> dict[str, Any]:
    """The body, a material or boundaries, as arguments of the solution's method. A list always names boundaries."""
    listed = kind != "integral" and isinstance(table[kind], list)
    names = table.names(kind) if listed else [table.text(kind)]
    if not listed and (names[0] == "all" or names[0] in space.materials):
        return {"material": None if names[0] == "all" else names[0]}
    faces = [] if kind == "integral" else [*space.boundaries, *space.sides.inner, "rest"]
    if not listed and names[0] not in faces:
        valid = dict.fromkeys(["all", *space.materials, *faces[:40]])
        nor = ", nor such a boundary" * bool(faces)
        raise ValueError(f"the geometry has no material {names[0]!r}{nor}; {suggestion(names[0], valid)}")
    if known := [name for name in names if name != "rest"]:
        space.sides.named(known)
    return {"on": names}
