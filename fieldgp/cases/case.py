"""A case file, read once, and the problems that it gives for different parameters."""

import os
import re
import tomllib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..geometry import Geometry, SpaceTime
from ..geometry.readers.step_products import part_files
from ..geometry.text import read_text
from ..inference.results import AccuracyWarning
from ..model.coordinates import axes_of, checked_time, space_of
from . import parameters
from .earlier_solutions import SavedSolution, entries
from .elasticity import Elasticity, ThermalStress
from .physics import Physics
from .points import read_sensors_of
from .quantities import Measure, aims, of_temperature, read_quantities
from .shapes import read_space
from .table import Table, locate
from .tabulated import TableFiles

if TYPE_CHECKING:
    from ..problem import Problem
    from ..solutions.solution import Solution

_TABLES = (
    "parameters tables solutions geometry boundaries equation conditions contacts sources uncertain sensors quantities "
    "elasticity solve output"
)
_OPERATOR_KEYS = "time inertia capacity diffusion advection reaction h contacts young poisson noise tolerance"


@dataclass(frozen=True)
class Case:
    """A problem with the options to solve and export it, and the quantities to report."""

    problem: "Problem"
    options: Mapping[str, Any] = field(default_factory=dict)
    quantities: Mapping[str, Measure] = field(default_factory=dict)
    output: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)

    def export(self, solution: "Solution", folder: Path) -> Path:
        name = "solution.pvd" if isinstance(solution.domain, SpaceTime) else "solution.vtu"
        return solution.export(folder / name, **self.output)


class CaseFile:
    """The parsed text of a case. It keeps its last geometry, which a solve must see again to reuse its work."""

    def __init__(self, path: str | os.PathLike[str], _askers: tuple[Path, ...] = ()) -> None:
        self._folder = Path(path).absolute().parent
        self.content = _parse(Path(path))
        self._last: tuple[tuple[float, ...], Geometry] | None = None
        self._tables = TableFiles(Table(self.content, "", {}).allow(*_TABLES.split()).table("tables"), self._folder)
        self._solved: tuple[dict[str, float], Solution] | None = None
        self._earlier: dict[str, CaseFile | SavedSolution] = {}
        self._earlier_files: dict[str, Path] = {}
        askers = *_askers, Path(path).resolve()
        for name, (table, key) in entries(self._root({})).items():
            file = self._earlier_files[table.text(key)] = table.path(key, self._folder)
            if file.resolve() in askers:
                raise table.error(
                    f"{file.name} builds on itself; give a case or solution.npz that comes before it", key
                )
            with _within(table, key, file):
                own = self._earlier[name] = (
                    CaseFile(file, askers) if file.suffix.lower() == ".toml" else SavedSolution(file)
                )
            self._earlier_files |= {f"{inner} of {table[key]}": found for inner, found in own.files().items()}

    def solved(self, values: Mapping[str, float]) -> "Solution":
        """For a case that builds on this one, whose parameters replace those of the same name. The last is kept."""
        changes = {name: values[name] for name in self._root({}).parameters if name in values}
        if self._solved is None or self._solved[0] != changes:
            case = self.build(changes)
            self._solved = changes, case.problem.solve(**case.options, reuse=self._solved and self._solved[1])
        return self._solved[1]

    def build(self, changes: Mapping[str, Any]) -> Case:
        """The case with `changes` to its parameters."""
        from .. import Problem

        domain = self.domain(changes)
        root = self._root(changes, space_of(domain))
        physics = Physics(root, space_of(domain), axes_of(domain))
        heated = "equation" in root or "elasticity" not in root
        solid = Elasticity(root, space_of(domain), physics, heated) if "elasticity" in root else None
        if not heated and (strays := [key for key in ("conditions", "contacts", "sources") if key in root]):
            raise root.error("this is for [equation]; supports and loads go in [[elasticity.conditions]]", strays[0])
        if not heated and isinstance(domain, SpaceTime):
            raise root.table("geometry").error("elasticity is steady; remove the time span", "time")

        def heat() -> dict[str, Any]:
            return (
                {"equation": physics.equation(), "conditions": physics.conditions(), **physics.options()}
                if heated
                else {}
            )

        # Everything is read once before any earlier solution is solved.
        for_heat, for_solid = heat(), solid.arguments() if solid else {}
        if physics.unused:
            raise root.table("uncertain").error("no formula uses this; use it or remove it", min(physics.unused))
        sensors, gauges = read_sensors_of(root, domain, self._folder, heated)
        options = _solve_options(root.table("solve"))
        thermal, mechanical = read_quantities(root, domain, heated)
        output = _output_options(root.table("output"), domain, self._folder)
        if self._earlier:
            physics.solutions = self._solutions(root)
            for_heat, for_solid = heat(), solid.arguments() if solid else {}
        given = root.table("quantities")
        if not solid:
            problem: Any = Problem(domain, sensors=sensors, **for_heat)
            return Case(problem, options | {"quantities": aims(given, thermal)}, thermal, output, dict(root.parameters))
        problem = Problem(space_of(domain), sensors=gauges, **for_solid)
        if heated:
            problem = ThermalStress(
                Problem(domain, sensors=sensors, **for_heat),
                aims(given, thermal),
                lambda temperature: Problem(space_of(domain), sensors=gauges, **solid.arguments(temperature)),
            )
        quantities = {name: mechanical.get(name) or of_temperature(thermal[name]) for name in given}
        return Case(
            problem, options | {"quantities": aims(given, mechanical)}, quantities, output, dict(root.parameters)
        )

    def _solutions(self, root: Table) -> dict[str, "Solution"]:
        found = {}
        for name, (table, key) in entries(root).items():
            with _within(table, key, Path(table.text(key))):
                found[name] = self._earlier[name].solved(root.parameters)
            if not found[name].report.converged:
                warnings.warn(
                    f"This case builds on {table[key]}, which missed its tolerance.", AccuracyWarning, stacklevel=1
                )
        return found

    def domain(self, changes: Mapping[str, Any]) -> Geometry | SpaceTime:
        root = self._root(changes)
        shape = self._shape_key(root)
        if self._last is None or self._last[0] != shape:
            self._last = shape, read_space(root, self._folder)
        table = root.table("geometry")
        if "time" not in table:
            return self._last[1]
        with table.blame("time"):
            return self._last[1].over(*table.numbers("time", 2))

    def check_names(self, names: Iterable[str]) -> None:
        """Refuse names that are not parameters of the case."""
        parameters.check_changes(self._root({}).table("parameters"), names)

    def measured(self) -> list[str]:
        """The names under which quantities and uncertain scalars are reported."""
        root = self._root({})
        return [*root.table("quantities"), *root.table("uncertain")]

    def operator_key(self, changes: Mapping[str, Any]) -> tuple[float, ...]:
        """A sort key that brings together the runs which differ in their loads alone."""
        try:
            root = self._root(changes)
        except ValueError:
            return ()
        stiff = [entries for key, entries in _leaves(self.content) if key in _OPERATOR_KEYS.split()]
        return self._shape_key(root) + parameters.mentioned(stiff, root.parameters)

    def files(self) -> dict[str, Path]:
        """The files that the case reads, by the names that it gives them."""
        tables = [self.content.get(name) for name in ("geometry", "sensors", "output")]
        names = [name for key, name in _leaves(tables) if key in ("file", "mesh") and isinstance(name, str)]
        given = {name: locate(name, self._folder) for name in names}
        parts = {
            f"{part.name} (part {number} of {name})": part
            for name, path in given.items()
            for number, part in enumerate(part_files(path), 1)
        }
        return given | parts | self._tables.paths | self._earlier_files

    def _root(self, changes: Mapping[str, Any], space: Geometry | None = None) -> Table:
        listed = Table(self.content, "", {}).table("parameters")
        tables = self._tables.on(space, space is not None and "scale" in self.content["geometry"])
        return Table(self.content, "", parameters.resolve(listed, changes, tables))

    def _shape_key(self, root: Table) -> tuple[float, ...]:
        space = [entry for key, entry in root.table("geometry").entries.items() if key != "time"]
        return parameters.mentioned([space, self.content.get("boundaries")], root.parameters)


@contextmanager
def _within(table: Table, key: str, file: Path) -> Iterator[None]:
    """Say which file a complaint is about."""
    try:
        yield
    except ValueError as error:
        raise table.error(f"in {file.name}: {error}", key) from error


def _leaves(content: Any) -> Iterator[tuple[str, Any]]:
    """Every key at every depth, with what it holds."""
    if isinstance(content, dict):
        for key, value in content.items():
            yield key, value
            yield from _leaves(value)
    elif isinstance(content, list):
        for item in content:
            yield from _leaves(item)


def _parse(path: Path) -> dict[str, Any]:
    # Text pasted from a web page has no-break spaces, which TOML does not count as space.
    text = read_text(path).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply to be a case file") from None
    except tomllib.TOMLDecodeError as error:
        if path.suffix.lower() != ".toml":
            raise ValueError(f"{path} is not a TOML case file ({error}); a geometry is named inside one") from None
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip()[:100] if number else ""
        raise ValueError(
            f"{path} is not valid TOML: {error}{f': {line}' if line else ''}. Put formulas and names in straight "
            "quotes, write decimals as 0.5 and paths with /, and give each key once"
        ) from None


def _solve_options(table: Table) -> dict[str, Any]:
    from .. import Budget

    table.allow(
        "tolerance", "form", "solver", "device", "seed", "max_points", "max_rounds", "max_seconds", "max_memory_gb"
    )
    options = table.present(
        tolerance=table.positive,
        form=lambda key: table.text(key, ("auto", "strong", "weak")),
        solver=lambda key: table.text(key, ("auto", "direct", "sdd")),
        device=table.text,
        seed=lambda key: table.count(key, 0),
    )
    limits = table.present(
        max_points=table.count,
        max_rounds=table.count,
        max_seconds=table.positive,
        max_memory_gb=lambda key: 1e9 * table.positive(key),
    )
    return options | {"budget": Budget(**{key.split("_")[1]: limit for key, limit in limits.items()})}


def _output_options(table: Table, domain: Geometry | SpaceTime, folder: Path) -> dict[str, Any]:
    if not table.entries:
        return {}
    from ..output.cells import adopt
    from ..output.display import checked_resolution

    return table.allow("resolution", "mesh", "times", "gradient", "samples").present(
        resolution=lambda key: checked_resolution(table.count(key)),
        mesh=lambda key: adopt(space_of(domain), table.path(key, folder)),
        times=lambda key: [checked_time(domain, t) for t in table.numbers(key)],
        gradient=table.flag,
        samples=lambda key: table.count(key, 0),
    )
