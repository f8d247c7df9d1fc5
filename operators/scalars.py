"""Scalar coefficient fields, and the sites at which they are evaluated."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

Index = tuple[int, ...]
"""How often a partial derivative acts along each axis."""


def unit(axis: int, dim: int) -> Index:
    return tuple(int(i == axis) for i in range(dim))


def plus(a: Index, b: Index) -> Index:
    return tuple(i + j for i, j in zip(a, b, strict=True))


@dataclass(frozen=True)
class Site:
    """Points with everything that a coefficient may ask about them."""

    points: np.ndarray
    axes: tuple[str, ...]
    extents: np.ndarray
    """The domain's size along each axis, which sets finite-difference steps."""
    materials: tuple[tuple[str, ...], ...] = ()
    """For each material, the names that it goes by, from the narrowest to the widest."""
    material: np.ndarray | None = None
    normals: np.ndarray | None = None
    state: Mapping[Index, np.ndarray] = field(default_factory=dict)
    """The current u and its derivatives, for nonlinear terms."""
    state_step: float = 1e-5
    """A small change of u, for differentiating nonlinear terms."""
    scalars: Mapping[str, float] = field(default_factory=dict)
    """The values of the uncertain scalars. Any that is left out stands at its prior mean."""

    @property
    def u(self) -> np.ndarray:
        return self.state[(0,) * len(self.axes)]

    def nudged(self, index: Index, step: float) -> Site:
        return replace(self, state={**self.state, index: self.state[index] + step})


@dataclass(frozen=True)
class Prior:
    """The Gaussian prior of an uncertain scalar."""

    name: str
    mean: float
    std: float


@dataclass(frozen=True)
class Scalar:
    """A scalar field. `uses` holds the axes it varies along, and "u", "material" or "normal"."""

    evaluate: Callable[[Site], np.ndarray | float]
    uses: frozenset[str] = frozenset()
    priors: frozenset[Prior] = frozenset()
    constant: float | None = None

    def __call__(self, site: Site) -> np.ndarray:
        return np.broadcast_to(self.evaluate(site), len(site.points))

    def __add__(self, other: Scalar) -> Scalar:
        if self.constant is not None and other.constant is not None:
            return number(self.constant + other.constant)
        if self.constant == 0 or other.constant == 0:
            return other if self.constant == 0 else self
        return Scalar(
            lambda site: self.evaluate(site) + other.evaluate(site), self.uses | other.uses, self.priors | other.priors
        )

    def __mul__(self, other: Scalar) -> Scalar:
        if self.constant is not None and other.constant is not None:
            return number(self.constant * other.constant)
        if self.constant == 0 or other.constant == 1:
            return self
        if other.constant == 0 or self.constant == 1:
            return other
        if self.priors and other.priors:
            raise ValueError("Two uncertain scalars are multiplied. Declare their product as one Uncertain instead.")
        return Scalar(
            lambda site: self.evaluate(site) * other.evaluate(site), self.uses | other.uses, self.priors | other.priors
        )

    def __neg__(self) -> Scalar:
        return number(-1) * self

    def along(self, axis: int, name: str) -> Scalar:
        """The derivative along an axis with u held fixed, by fourth-order central differences."""
        if "normal" in self.uses:
            raise ValueError("dn(...) exists only on the boundary and cannot be differentiated. Apply dn last.")
        if name not in self.uses:
            return ZERO

        def evaluate(site: Site) -> np.ndarray:
            step = 2e-4 * site.extents[axis]
            shift = step * np.array(unit(axis, len(site.axes)))
            f = [self(replace(site, points=site.points + k * shift)) for k in (-2, -1, 1, 2)]
            return (8 * (f[2] - f[1]) - (f[3] - f[0])) / (12 * step)

        return Scalar(evaluate, self.uses, self.priors)

    def along_u(self) -> Scalar:
        """The derivative with respect to u."""
        if "u" not in self.uses:
            return ZERO

        def evaluate(site: Site) -> np.ndarray:
            value, step = (0,) * len(site.axes), site.state_step
            return (self(site.nudged(value, step)) - self(site.nudged(value, -step))) / (2 * step)

        return Scalar(evaluate, self.uses, self.priors)


def number(value: float) -> Scalar:
    if not np.isfinite(value):
        raise ValueError(f"A coefficient is {value}. Coefficients and boundary values must be finite numbers.")
    return Scalar(lambda site: float(value), constant=float(value))


ZERO, ONE = number(0), number(1)


def state(index: Index) -> Scalar:
    return Scalar(lambda site: site.state[index], frozenset({"u"}))


def normal(axis: int) -> Scalar:
    def evaluate(site: Site) -> np.ndarray:
        if site.normals is None:
            raise ValueError("dn(...) exists only on the boundary. Use it in a Condition, not inside the body.")
        return site.normals[:, axis]

    return Scalar(evaluate, frozenset({"normal"}))


def uncertain(prior: Prior) -> Scalar:
    return Scalar(lambda site: site.scalars.get(prior.name, prior.mean), priors=frozenset({prior}))


def by_material(table: Mapping[str, Scalar]) -> Scalar:
    """Each material takes the entry under its narrowest name, or else that under "rest"."""

    def evaluate(site: Site) -> np.ndarray:
        keys = [next((name for name in names if name in table), "rest") for names in site.materials]
        if site.material is None or not set(keys) <= set(table) <= {"rest"}.union(*site.materials):
            raise ValueError(
                f"A coefficient is given for the materials {', '.join(table)}, but the geometry has "
                f"{', '.join(names[0] for names in site.materials)}. Give one value for each of the geometry's "
                "materials, or one for 'rest'."
            )
        values = np.zeros(len(site.points))
        for name in dict.fromkeys(keys):
            here = np.equal(keys, name)[site.material]
            if here.any():
                part = replace(
                    site,
                    points=site.points[here],
                    material=site.material[here],
                    normals=None if site.normals is None else site.normals[here],
                    state={key: value[here] for key, value in site.state.items()},
                )
                values[here] = table[name](part)
        return values

    parts = table.values()
    return Scalar(
        evaluate,
        frozenset({"material"}).union(*(part.uses for part in parts)),
        frozenset().union(*(part.priors for part in parts)),
    )


def label(function: Callable) -> str:
    """A short name for a user's function."""
    name = getattr(function, "__name__", None)
    if name is None:
        return f"({function})"
    return f"{'f' if name == '<lambda>' else name}({', '.join(arguments(function))})"


def arguments(function: Callable) -> tuple[str, ...]:
    """The parameters that a user's function needs values for."""
    if isinstance(function, np.ufunc):
        raise ValueError(f"Say which coordinate {function.__name__} takes, as in lambda x: np.{function.__name__}(x).")
    parameters = inspect.signature(function).parameters.values()
    return tuple(p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))


def from_function(function: Callable, axes: tuple[str, ...], nonlinear: bool) -> Scalar:
    """Wrap a function whose parameters are named after the axes."""
    names, text = arguments(function), label(function)
    if "u" in names and not nonlinear:
        raise ValueError(f"The coefficient {text} depends on u. Declare that by wrapping it in nonlinear(...).")
    if strangers := [name for name in names if name not in (*axes, "u")]:
        raise ValueError(
            f"The coefficient {text} asks for {', '.join(strangers)}, but this domain's coordinates are "
            f"{', '.join(axes)}. Name the function's parameters after them, as in lambda {', '.join(axes)}: ..."
        )

    def evaluate(site: Site) -> np.ndarray:
        given = {name: site.u if name == "u" else site.points[:, site.axes.index(name)] for name in names}
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(function(**given))
        except (TypeError, IndexError, ValueError) as error:
            raise ValueError(
                f"The coefficient {text} failed: {error}. It gets one NumPy array per coordinate, so use "
                "NumPy's functions, such as np.sin and np.where."
            ) from error
        if values.shape not in ((), (len(site.points),)) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"The coefficient {text} returned {values.dtype} values of shape {values.shape} for "
                f"{len(site.points)} points. Return one real number per point; write a vector or tensor as a "
                "list of such functions."
            )
        if len(site.points) and not np.isfinite(values).all():
            where = int(np.argmin(np.isfinite(values)))
            place = ", ".join(f"{name} = {column[where]:.6g}" for name, column in given.items())
            raise NotFinite(
                f"The coefficient {text} is {values.flat[where]} at {place or 'every point'}. "
                "Make it finite throughout the domain, its boundary included."
            )
        return values.astype(float, copy=False)

    return Scalar(evaluate, frozenset(names))


class NotFinite(ValueError):
    """A coefficient is NaN or infinite somewhere."""
