"""The [equation], [[conditions]], [[contacts]], [[sources]] and [uncertain] tables, as operators and conditions."""

from collections.abc import Iterator, Mapping
from functools import partial, reduce
from operator import add
from typing import Any

from .. import operators as op
from ..geometry import Geometry
from ..geometry.errors import some
from ..inference.earlier import coupled
from ..model.temperature import ZEROS
from .earlier_solutions import INITIAL, names_a_file
from .formula import Formula, suggestion
from .parameters import check_name
from .table import Table, formula

_COEFFICIENTS = ("diffusion", "advection", "reaction", "source", "power")
_TRANSIENT = ("capacity", "inertia", "initial", "initial_rate")
_ALONE = {"dirichlet": op.Dirichlet, "neumann": op.Neumann, "floating": op.Floating}
_FLUXES = ("flux", "power", "robin", "radiation")
# Keys whose formulas may use an uncertain scalar, and those that may use u.
_LOADS = (
    *("source", "initial", "initial_rate", "dirichlet", "flux", "neumann", "ambient", "power", "floating"),
    *("traction", "pressure", "force", "gravity", "body_force", "temperature", "reference", "x", "y", "z"),
)
_VECTORS = ("advection", "traction", "force", "gravity", "body_force")
_NONLINEAR = ("diffusion", "advection", "reaction", "source", "capacity", "flux", "h", "emissivity")


class Physics:
    """Reads the coefficients of a case on `space`, whose coordinates (and t, if transient) are `axes`."""

    def __init__(self, case: Table, space: Geometry, axes: tuple[str, ...]) -> None:
        self._case, self._space, self._axes = case, space, axes
        self.solutions: Mapping[str, Any] = {}
        """By name, each a `Solution`. Until they are given, formulas that read them are only checked."""
        along = ["", *(f"_{axis}" for axis in axes[: space.dim])]
        self._fields = {name + suffix: name for name in case.table("solutions") for suffix in along}
        self._table = case.table("equation").allow(
            *_COEFFICIENTS, *_TRANSIENT, "nonlinear", "mean", "guess", "temperature"
        )
        self._nonlinear = "nonlinear" in self._table and self._table.flag("nonlinear")
        self._uncertain = dict(_priors(case.table("uncertain")))
        self.unused = set(self._uncertain)
        """The uncertain scalars that no formula read so far has used."""

    def equation(self) -> op.Equation:
        table, u = self._table, op.u
        self._check_time()
        terms = []
        if "inertia" in table:
            terms.append(self.read(table, "inertia") * op.dt(u, 2))
        if "capacity" in table:
            terms.append(self.read(table, "capacity") * op.dt(u))
        if "diffusion" in table:
            terms.append(-op.div(self.read(table, "diffusion") * op.grad(u)))
        if "advection" in table:
            terms.append(op.dot(self.read(table, "advection"), op.grad(u)))
        if not terms:
            raise table.error("there is no derivative of u; give diffusion, as in diffusion = 1")
        if "reaction" in table:
            terms.append(self.read(table, "reaction") * u)
        loads = [self.read(table, key) for key in ("source", "power") if key in table]
        return sum(terms[1:], terms[0]) == (reduce(add, loads) if loads else 0)

    def conditions(self) -> list[Any]:
        found = [self._condition(table) for table in self._case.tables("conditions")]
        found += [self._contact(table) for table in self._case.tables("contacts")]
        found += [self._source(table) for table in self._case.tables("sources")]
        if "initial" in self._table:
            rate = self.read(self._table, "initial_rate") if "initial_rate" in self._table else None
            found.append(op.Initial(self._initial(), rate))
        return found

    def options(self) -> dict[str, Any]:
        """The further arguments of the `Problem`."""
        table = self._table
        return table.present(
            mean=table.number, guess=partial(self.read, table), temperature=lambda key: table.text(key, ZEROS)
        )

    def _initial(self) -> Any:
        value = self._table[INITIAL]
        if names_a_file(value):
            return self.solutions.get(INITIAL, 0)
        steady = isinstance(value, str) and value.strip().lower() == "steady" and value not in self._case.parameters
        return "steady" if steady else self.read(self._table, INITIAL)

    def _operator(self, value: Formula, key: str) -> op.Operator:
        if not (names := {self._fields[name] for name in value.names if name in self._fields}):
            return _operator(value)
        if not self.solutions:
            return op.coefficient(1)
        earlier = {}
        for name in sorted(names):
            solution, listed = self.solutions[name], self._case.table("solutions")
            t = solution._handover(self._case.table("geometry").numbers("time")[0]) if key == INITIAL else None
            with listed.blame(name):
                stated = isinstance(listed[name], dict) and "t" in listed[name]
                earlier[name] = solution._earlier(listed.table(name).number("t") if stated else t)
        return coupled(value, earlier)

    def _check_time(self) -> None:
        table = self._table
        if "t" not in self._axes:
            for key in _TRANSIENT:
                if key in table:
                    raise table.error("this needs a time span; add time = [t0, t1] to [geometry], or remove it", key)
        elif "capacity" not in table and "inertia" not in table:
            raise table.error("[geometry] has a time span, so give capacity, the factor of du/dt")
        elif "initial" not in table:
            raise table.error("the initial condition is missing; give initial, the value of u at the start")
        elif ("inertia" in table) != ("initial_rate" in table):
            raise table.error("inertia, the factor of d2u/dt2, and initial_rate, du/dt at the start, go together")

    def _condition(self, table: Table) -> Any:
        table.allow("on", *_ALONE, *_FLUXES, "periodic")
        fluxes = [kind for kind in _FLUXES if kind in table]
        kind = table.one_of(*_ALONE, *(fluxes[:1] or _FLUXES), "periodic")
        if kind == "periodic":
            if "on" in table or len(pair := table.names(kind)) != 2:
                raise table.error('name two opposite boundaries, as in periodic = ["xmin", "xmax"], and no \'on\'')
            return op.Periodic(*pair)
        names = table.names("on")
        with table.blame("on"):
            self._space.sides.named([name for name in names if name != "rest"])
        on = names[0] if len(names) == 1 else names
        if kind in _ALONE:
            return _ALONE[kind](self.read(table, kind), on=on)
        return reduce(add, (self._flux(table, kind, on) for kind in fluxes))

    def _flux(self, table: Table, kind: str, on: str | list[str]) -> Any:
        if kind in ("flux", "power"):
            return (op.Flux if kind == "flux" else op.Power)(self.read(table, kind), on=on)
        if kind == "robin":
            robin = table.table(kind).allow("h", "ambient")
            return op.Robin(self.read(robin, "h"), self.read(robin, "ambient"), on=on)
        radiation = table.table(kind).allow("emissivity", "ambient", "sigma")
        options = radiation.present(sigma=radiation.positive)
        return op.Radiation(self.read(radiation, "emissivity"), self.read(radiation, "ambient"), on=on, **options)

    def _contact(self, table: Table) -> op.Contact:
        key = table.allow("between", "resistance", "conductance").one_of("resistance", "conductance")
        if len(pair := table.names("between")) != 2:
            raise table.error('name two materials or solids, as in between = ["chip", "sink"]', "between")
        with table.blame("between"):
            self._space.sides.between(*pair)
        return op.Contact(pair[0], pair[1], **{key: self.read(table, key)})

    def _source(self, table: Table) -> op.PointSource:
        table.allow("point", "power")
        return op.PointSource(table.numbers("point", self._space.dim), self.read(table, "power"))

    def read(self, table: Table, key: str) -> op.Operator:
        """The coefficient under `key`, everywhere or by material."""
        with table.blame(key):
            spread = op.power if key == "power" and table is self._table else op.coefficient
            if not isinstance(table[key], dict):
                return spread(self._shaped(table[key], key))
            materials = self._space.materials
            for name in table[key]:
                if name not in materials and name != "rest":
                    raise ValueError(f"the geometry has no material {name!r}; {suggestion(name, list(materials))}")
            missing = [names[0] for names in materials.names if {*names, "rest"}.isdisjoint(table[key])]
            if missing and spread is not op.power:
                raise ValueError(f"give a value for {some(missing)} too, or one for rest")
            return spread({name: self._shaped(value, key) for name, value in table[key].items()})

    def _shaped(self, value: Any, key: str) -> Any:
        dim = self._space.dim
        if key in _VECTORS:
            items = value if isinstance(value, list) else [value]
            if len(items) != dim:
                raise ValueError(f"expected a list of {dim} components, not {value!r}")
            return [self._scalar(item, key) for item in items]
        if key != "diffusion" or not isinstance(value, list):
            return self._scalar(value, key)
        if not any(isinstance(row, list) for row in value):
            value = [[entry if i == j else 0 for j in range(len(value))] for i, entry in enumerate(value)]
        if len(value) != dim or not all(isinstance(row, list) and len(row) == dim for row in value):
            raise ValueError(f"give one value, a diagonal of {dim}, or {dim} rows of {dim}")
        return [[self._scalar(entry, key) for entry in row] for row in value]

    def _scalar(self, value: Any, key: str) -> op.Operator:
        whole = formula(
            value, dict.fromkeys((*self._axes, "t", "u", *self._uncertain, *self._fields)), self._case.parameters
        )
        if "t" in whole.names and "t" not in self._axes:
            raise ValueError("the formula uses t, but the case is steady; add time = [t0, t1] to [geometry]")
        if "u" in whole.names and key not in _NONLINEAR:
            raise ValueError(f"this cannot depend on u; only {', '.join(_NONLINEAR)} can")
        if "u" in whole.names and not self._nonlinear:
            raise ValueError("the formula uses u; if that is meant, add nonlinear = true to [equation]")
        if key not in _LOADS and (strays := set(whole.names) & set(self._uncertain)):
            raise ValueError(f"the uncertain {min(strays)} can stand only in {', '.join(_LOADS)}")
        rest, factors = whole.split(self._uncertain)
        self.unused -= set(factors)
        loads = (self._uncertain[name] * self._operator(factor, key) for name, factor in factors.items())
        return sum(loads, self._operator(rest, key))


def _operator(value: Formula) -> op.Operator:
    if "u" in value.names:
        return op.nonlinear(value)
    return op.coefficient(value if value.names else float(value()))


def _priors(table: Table) -> Iterator[tuple[str, op.Uncertain]]:
    for name in table:
        check_name(table, name)
        if name in table.parameters:
            raise table.error("this name is in [parameters] too; remove one", name)
        prior = table.table(name).allow("mean", "std")
        yield name, op.Uncertain(name, prior.number("mean"), prior.positive("std"))
