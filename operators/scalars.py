"""Scalar coefficient fields, and the sites at which they are evaluated."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .functions import Function, described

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
    volumes: np.ndarray | None = None
    """That of each material."""

    @property
    def u(self) -> np.ndarray:
        return self.state[(0,) * len(self.axes)]

    def __getitem__(self, which: np.ndarray) -> Site:
        return replace(
            self,
            points=self.points[which],
            material=None if self.material is None else self.material[which],
            normals=None if self.normals is None else self.normals[which],
            state={key: value[which] for key, value in self.state.items()},
        )

    def column(self, name: str) -> np.ndarray:
        """A coordinate, or u."""
        return self.u if name == "u" else self.points[:, self.axes.index(name)]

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
    """A scalar field. `uses` holds the axes it varies along, and "u", "material" or "normal". It is made of the
    user's `functions`."""

    evaluate: Callable[[Site], np.ndarray | float]
    uses: frozenset[str] = frozenset()
    priors: frozenset[Prior] = frozenset()
    constant: float | None = None
    functions: tuple[Function, ...] = ()

    def __call__(self, site: Site) -> np.ndarray:
        values, count = self.evaluate(site), len(site.points)
        return values if isinstance(values, np.ndarray) and values.ndim else np.full(count, values)

    def __add__(self, other: Scalar) -> Scalar:
        if self.constant is not None and other.constant is not None:
            return number(self.constant + other.constant)
        if self.constant == 0 or other.constant == 0:
            return other if self.constant == 0 else self
        return derived(lambda site: self.evaluate(site) + other.evaluate(site), self, other)

    def __mul__(self, other: Scalar) -> Scalar:
        if self.constant is not None and other.constant is not None:
            return number(self.constant * other.constant)
        if self.constant == 0 or other.constant == 1:
            return self
        if other.constant == 0 or self.constant == 1:
            return other
        if self.priors and other.priors:
            raise ValueError("Two uncertain scalars are multiplied. Declare their product as one Uncertain instead.")
        return derived(lambda site: self.evaluate(site) * other.evaluate(site), self, other)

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

        return derived(evaluate, self)

    def at_time(self, t: float) -> Scalar:
        """As it is at that time, whatever the site's."""

        def evaluate(site: Site) -> np.ndarray:
            return self(replace(site, points=np.column_stack([site.points[:, :-1], np.full(len(site.points), t)])))

        functions = tuple(
            replace(f, call=partial(f.call, t=t), names=tuple(n for n in f.names if n != "t")) if "t" in f.names else f
            for f in self.functions
        )
        return replace(self, evaluate=evaluate, uses=self.uses - {"t"}, functions=functions)

    def along_u(self) -> Scalar:
        """The derivative with respect to u. Across a jump it is that of the smooth side."""
        if "u" not in self.uses:
            return ZERO

        def evaluate(site: Site) -> np.ndarray:
            value, step = (0,) * len(site.axes), site.state_step
            middle = self(site)
            up, down = self(site.nudged(value, step)) - middle, middle - self(site.nudged(value, -step))
            lesser = np.where(np.abs(up) < np.abs(down), up, down)
            return np.where(np.abs(up - down) > 10 * np.abs(lesser), lesser, (up + down) / 2) / step

        return derived(evaluate, self)


def derived(evaluate: Callable[[Site], np.ndarray | float], *parts: Scalar) -> Scalar:
    """A scalar that depends on whatever these do."""
    uses, priors = frozenset().union(*(p.uses for p in parts)), frozenset().union(*(p.priors for p in parts))
    return Scalar(evaluate, uses, priors, functions=tuple(dict.fromkeys(f for p in parts for f in p.functions)))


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


def per_volume(names: tuple[str, ...]) -> Scalar:
    """One over the volume of the body, or of all that takes the same entry in a table with these names."""

    def evaluate(site: Site) -> np.ndarray | float:
        assert site.volumes is not None
        if not names:
            return 1 / site.volumes.sum()
        entry = np.unique(_entries(site, names), return_inverse=True)[1]
        return 1 / np.bincount(entry, site.volumes)[entry[site.material]]

    return Scalar(evaluate, frozenset({"material"} if names else ()))


def _entries(site: Site, table: Collection[str]) -> list[str]:
    return [next((name for name in names if name in table), "rest") for names in site.materials]


def by_material(table: Mapping[str, Scalar]) -> Scalar:
    """Each material takes the entry under its narrowest name, or else that under "rest"."""

    def evaluate(site: Site) -> np.ndarray:
        keys = _entries(site, table)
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
                values[here] = table[name](site[here])
        return values

    whole = derived(evaluate, *table.values())
    return replace(whole, uses=whole.uses | {"material"})


def from_function(function: Callable, axes: tuple[str, ...], nonlinear: bool) -> Scalar:
    """Wrap a function whose parameters are named after the axes."""
    own = described(function)
    names, text = own.names, own.text
    if "u" in names and not nonlinear:
        raise ValueError(f"The coefficient {text} depends on u. Declare that by wrapping it in nonlinear(...).")
    if strangers := [name for name in names if name not in (*axes, "u")]:
        raise ValueError(
            f"The coefficient {text} asks for {', '.join(strangers)}, but this domain's coordinates are "
            f"{', '.join(axes)}. Name the function's parameters after them, as in lambda {', '.join(axes)}: ..."
        )

    def evaluate(site: Site) -> np.ndarray:
        return own({name: site.column(name) for name in names}, len(site.points))

    return Scalar(evaluate, frozenset(names), functions=(own,))
