"""The [elasticity] table, alone or loaded by the temperature of [equation]."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from .. import operators as op
from ..geometry import Geometry
from .physics import Physics
from .table import Table

if TYPE_CHECKING:
    from ..problem import Problem
    from ..solutions.solution import Solution

_KEYS = "young poisson density expansion gravity body_force reference temperature plane conditions"
_LOADS = {"traction": op.Traction, "pressure": op.Pressure, "force": op.Force}
_SUPPORTS = {"fixed": op.Fixed, "sliding": op.Sliding}


class Elasticity:
    """`physics` reads its formulas. If it is `heated`, [equation] gives its temperature."""

    def __init__(self, case: Table, space: Geometry, physics: Physics, heated: bool):
        self._table, self._space, self._physics = case.table("elasticity").allow(*_KEYS.split()), space, physics
        table, self._heated = self._table, heated
        for key in ("young", "poisson"):
            if key not in table:
                raise table.error(f"give {key}, as one value or a table by material")
        if ("gravity" in table) and "density" not in table:
            raise table.error("gravity needs the density; give that too", "gravity")
        if heated and "temperature" in table:
            raise table.error("the temperature comes from [equation]; remove one of the two", "temperature")
        if heated or "temperature" in table:
            for key, meaning in (
                ("expansion", "the strain for each degree"),
                ("reference", "the temperature without stress"),
            ):
                if key not in table:
                    raise table.error(f"the temperature loads the body, so give {key}, {meaning}")
        elif "expansion" in table:
            raise table.error("nothing heats the body; give temperature, or an [equation] that finds it", "expansion")

    def arguments(self, temperature: Any = 0) -> dict[str, Any]:
        """Those of the `Problem`, but for its body and sensors."""
        table, read = self._table, self._physics.read
        thermal = {}
        if "expansion" in table:
            rise = (op.coefficient(temperature) if self._heated else read(table, "temperature")) - read(
                table, "reference"
            )
            thermal = {"expansion": read(table, "expansion"), "rise": rise}
        stress = op.stress(op.w, read(table, "young"), read(table, "poisson"), **thermal)
        force = read(table, "body_force") if "body_force" in table else op.coefficient([0] * self._space.dim)
        if "gravity" in table:
            force += read(table, "density") * read(table, "gravity")
        conditions = [self._condition(each) for each in table.tables("conditions")]
        plane = table.present(plane=lambda key: table.text(key, ("stress", "strain")))
        return {"equation": -op.div(stress) == force, "conditions": conditions, **plane}

    def _condition(self, table: Table) -> Any:
        kind = table.allow("on", *_SUPPORTS, "displacement", *_LOADS).one_of(*_SUPPORTS, "displacement", *_LOADS)
        names = table.names("on")
        with table.blame("on"):
            if known := [name for name in names if name != "rest"]:
                self._space.tags_of(known)
        on = names[0] if len(names) == 1 else names
        if kind in _LOADS:
            return _LOADS[kind](self._physics.read(table, kind), on=on)
        if kind in _SUPPORTS:
            if not table.flag(kind):
                raise table.error("a face without a condition is free, so remove this one", kind)
            return _SUPPORTS[kind](on)
        given = table.table(kind).allow(*"xyz"[: self._space.dim])
        return op.Displacement(on, **{axis: self._physics.read(given, axis) for axis in given})


@dataclass(frozen=True)
class ThermalStress:
    """Solves for the temperature, with the `quantities` that concern it, and then the problem that it `loads`."""

    heat: "Problem"
    quantities: list[Callable]
    loads: Callable[["Solution"], "Problem"]

    def solve(self, *, quantities: Any = (), reuse: Any = None, form: str = "auto", **options: Any) -> "Solution":
        from ..solutions.deformation import Deformation

        temperature = self.heat.solve(
            quantities=self.quantities, reuse=reuse and reuse.temperature, form=form, **options
        )
        solution = self.loads(temperature).solve(quantities=quantities, reuse=reuse, **options)
        assert isinstance(solution, Deformation)
        solution.temperature, report, first = temperature, solution.report, temperature.report
        message = (
            report.message
            if first.converged
            else f"For the temperature: {first.message} For the stress: {report.message}"
        )
        solution.report = replace(
            report,
            converged=report.converged and first.converged,
            seconds=report.seconds + first.seconds,
            message=message,
        )
        return solution
