"""A problem for the vector unknown, reduced to moduli, prestress and loads on its body, and checked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry import Geometry
from ..operators import Displacement, Equation, Fixed, Force, Pressure, Sliding, Traction, coefficient
from ..operators.conditions import AnyCondition
from ..operators.expressions import SOLID, Section, reduced_value
from ..operators.scalars import ZERO, Scalar, number
from ..operators.terms import Term
from .base import BaseModel
from .boundaries import names_of, rest_of
from .features import Coefficient
from .frame import Domain

ZZ = 8
"""Entry (i, j) of a tensor is number 3i + j."""
_FORM = "Write it as -div(stress) == force, with a stress that is linear in grad(w), such as stress(w, young, poisson)."


@dataclass(frozen=True)
class Support:
    """On the boundary pieces `tags`: the `values` of the components `axes`, or without axes of the normal one."""

    condition: AnyCondition
    tags: np.ndarray
    axes: tuple[int, ...]
    values: tuple[Scalar, ...]


@dataclass(frozen=True)
class Load:
    """A force for each unit of area or, without `tags`, of volume; and a `pressure`."""

    tags: np.ndarray | None
    force: tuple[Scalar, ...]
    pressure: Scalar = ZERO


class ElasticModel(BaseModel):
    """The stress is `moduli` (materials, 9, 9) times grad w, plus `shares` (materials, 9, k) times the k `prestresses`.

    On a section the entry zz of the gradient is the hoop strain if the body is axisymmetric, and otherwise zero.
    """

    def __init__(self, domain: Domain, equation: Equation, conditions: Sequence[AnyCondition], plane: str | None):
        super().__init__(domain)
        _check_body(domain, plane)
        self.components, self.plane, self._axes = self.dim, plane, SOLID if self.dim == 3 else Section(SOLID)
        self.prestresses: list[Scalar] = []
        self.loads = [Load(None, self._recognise(equation))]
        self.supports: list[Support] = []
        self.rest = rest_of(list(conditions), self.space)
        for condition in conditions:
            self._bind(condition)
        self._check_overlaps()
        self.coefficients = self._coefficients()
        self._declare(Term(scalar) for scalar, _, _ in self.coefficients)
        if self.nonlinear:
            raise ValueError("A load depends on u, but elasticity is linear. Give it as a function of place.")
        self._try_coefficients()

    def _recognise(self, equation: Equation) -> tuple[Scalar, ...]:
        """Set the moduli and the prestress, and return the body force."""
        sides = [side._lower(self._axes) for side in (1 * equation.lhs, -equation.rhs)]
        sides = [side for side in sides if side.ndim or side.item().terms]
        if any(side.shape != (3,) for side in sides):
            raise ValueError(f"Each side of {equation} must be a vector, or 0. {_FORM}")
        rows, count = np.sum(sides, axis=0), len(self.materials)
        site = self.site(np.zeros((count, self.dim)), material=np.arange(count))
        moduli, shares = np.zeros((count, 9, 9)), dict[Scalar, np.ndarray]()
        for i, row in enumerate(rows):
            for term in (term for term in row.terms if term.index is not None or term.across):
                if term.across is None or term.outer.constant is None or term.order != (1 if term.index is None else 2):
                    raise ValueError(f"{equation} is no balance of forces. {_FORM}")
                entry = 3 * i + term.across.index(1)
                if term.index is None:
                    shares.setdefault(term.inner, np.zeros((count, 9)))[:, entry] -= term.outer.constant
                elif not isinstance(term.component, int):
                    raise ValueError(
                        f"{equation} holds both u and w. Solve for u first, and give that as a coefficient."
                    )
                elif term.inner.priors or not term.inner.uses <= {"material"}:
                    raise ValueError(
                        "The stiffness must be one certain value within each material. Divide the body into materials, "
                        "or vary it in a study."
                    )
                else:
                    moduli[:, entry, 3 * term.component + term.index.index(1)] -= term.outer.constant * term.inner(site)
        sign = np.sign(np.trace(moduli, axis1=1, axis2=2).sum()) or 1.0
        self.prestresses, self.moduli = list(shares), sign * moduli
        self.shares = sign * np.stack([*shares.values(), np.zeros((count, 9))], axis=2)[:, :, :-1]
        self._check_moduli()
        if self.plane == "stress":
            relief = self.moduli[:, :, ZZ, None] / self.moduli[:, ZZ, ZZ, None, None]
            self.moduli, self.shares = (each - relief * each[:, None, ZZ] for each in (self.moduli, self.shares))
            self.moduli[:, :, ZZ] = self.moduli[:, ZZ] = 0
        return self._in_plane([row.free * number(-sign) for row in rows], "The body force")

    def _check_moduli(self) -> None:
        moduli, swapped = self.moduli, np.arange(9).reshape(3, 3).T.ravel()
        size = np.abs(moduli).max(axis=(1, 2), keepdims=True) + 1e-300
        skew = max(np.abs((moduli - each) / size).max() for each in (moduli.mT, moduli[:, swapped]))
        if skew > 1e-9 or np.linalg.eigvalsh(moduli / size)[:, 3].min() < 1e-9:
            raise ValueError(f"The stress is not symmetric, or some strain stores no energy. {_FORM}")
        if self.dim == 2 and np.abs((moduli / size)[:, [2, 5]][:, :, [0, 1, 4, ZZ]]).max() > 1e-9:
            raise ValueError("This material would shear out of the section's plane. Solve it in three dimensions.")

    def _in_plane(self, vector: Sequence[Scalar], name: object) -> tuple[Scalar, ...]:
        if any(scalar.constant != 0 for scalar in vector[self.dim :]):
            raise ValueError(f"{name} has a z component, but the body is a section. Give x and y alone.")
        return tuple(vector[: self.dim])

    def _vector(self, condition: AnyCondition, value: object) -> tuple[Scalar, ...]:
        if (operand := coefficient(value))._unknown or (entries := operand._lower(self._axes)).shape != (3,):
            raise ValueError(f"{condition} needs a vector. Give a list of {self.dim} components.")
        return self._in_plane([entry.free for entry in entries], condition)

    def _bind(self, condition: AnyCondition) -> None:
        if not isinstance(condition, Fixed | Sliding | Displacement | Traction | Pressure | Force):
            raise ValueError(
                f"{condition} is for u. For w use Fixed, Sliding, Displacement, Traction, Pressure or Force."
            )
        names, sides = names_of(condition), self.space.sides
        named = [self.rest if name == "rest" else self.space.tags_of(name) for name in names]
        if not len(tags := np.setdiff1d(np.concatenate(named), sides.axis)):
            if isinstance(condition, Sliding) and len(np.concatenate(named)):
                return
            raise ValueError(f"{condition} selects nothing, or only the axis, which needs no condition. Remove it.")
        if isinstance(condition, Sliding):
            self.supports.append(Support(condition, tags, (), (ZERO,)))
        elif isinstance(condition, Fixed | Displacement):
            given = [0] * self.dim if isinstance(condition, Fixed) else [condition.x, condition.y, condition.z]
            values = {axis: reduced_value(each, self.axes) for axis, each in enumerate(given) if each is not None}
            if max(values) >= self.dim:
                raise ValueError(f"{condition} prescribes z, but the body is a section. Give x and y alone.")
            self.supports.append(Support(condition, tags, tuple(values), tuple(values.values())))
        elif isinstance(condition, Pressure):
            self.loads.append(Load(tags, (ZERO,) * self.dim, reduced_value(condition.value, self.axes)))
        elif isinstance(condition, Traction):
            self.loads.append(Load(tags, self._vector(condition, condition.value)))
        else:
            total = self._vector(condition, condition.total)
            if any(each.uses for each in total):
                raise ValueError(f"{condition} is a total, so it cannot vary with place. Give a Traction instead.")
            self.loads.append(Load(tags, tuple(each * number(1 / sides.areas[tags].sum()) for each in total)))

    def _check_overlaps(self) -> None:
        """Loads add up. A support takes its faces for itself, but for a force along a direction that it leaves free."""
        for i, support in enumerate(self.supports):
            clashing = [other.tags for other in self.supports[:i]] + [
                load.tags
                for load in self.loads[1:]
                if load.pressure.constant != 0
                or any(load.force[a].constant != 0 for a in support.axes or range(self.dim))
            ]
            if any(np.isin(support.tags, tags).any() for tags in clashing if tags is not None):
                raise ValueError(
                    f"{support.condition} shares a face with another support, or with a load that it would take up. "
                    "Give each its own faces; the name 'rest' stands for whatever no other condition takes."
                )

    def _coefficients(self) -> list[Coefficient]:
        found = [Coefficient(scalar, None, True) for scalar in self.prestresses]
        found += [
            Coefficient(scalar, each.tags, True) for each in self.loads for scalar in (*each.force, each.pressure)
        ]
        found += [Coefficient(scalar, each.tags, False) for each in self.supports for scalar in each.values]
        return [each for each in found if each.scalar.constant != 0]

    def obstacle_to_strong(self) -> str:
        return "its unknown is a vector"


def _check_body(domain: Domain, plane: str | None) -> None:
    if not isinstance(domain, Geometry) or domain.dim not in (2, 3):
        raise ValueError("A vector unknown needs a steady problem on a body in two or three dimensions.")
    if domain.dim == 2 and not domain.axisymmetric:
        if plane not in ("stress", "strain"):
            raise ValueError(
                'Say what the section stands for: plane = "stress" for a thin plate, plane = "strain" for a long body, '
                "or make it axisymmetric."
            )
    elif plane is not None:
        raise ValueError(
            f"plane is for a plane section, but this body is {'3D' if domain.dim == 3 else 'axisymmetric'}. Remove it."
        )
