"""Making new bodies from old ones, and the same body over a span of time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import naming, overlay, sampling, selection, storage, transforms
from .body import Body, On
from .errors import GeometryError, as_points, numbers, positive
from .sampling import BoundarySample
from .skin import subset, used_materials
from .topology import resolution, unit
from .units import METRES, symbol


class Geometry(Body):
    """A body in space, with named boundaries and materials. It never changes: methods return a new one.

    Make one with `Box`, `Disk`, `Polygon` and their like, or with `load`.

    Attributes:
        dim: the number of coordinates.
        bounds: the lower and upper corner, (2, dim).
        tags: the outer boundary cut into disjoint pieces; entry i holds every name that piece i carries.
        mesh: the cells that the body was imported from, or None.
        units: the unit of length, if known.
        axisymmetric: whether it is a section that stands for its revolution about the y axis.
        notes: what was repaired or left out when the body was read.
    """

    def _with(self, **changes: Any) -> "Geometry":
        return Geometry(**self._parts | changes)

    def named(
        self,
        name: str,
        where: Callable | str | Sequence[str] | None = None,
        *,
        normal: ArrayLike | None = None,
        degrees: float = 1,
        near: ArrayLike | None = None,
        between: Sequence[str] | None = None,
    ) -> "Geometry":
        """Give a name to the part of the boundary that meets every selector given. An earlier use of it is replaced.

        Args:
            where: existing names, or a condition such as `lambda x, z: (z > 0.999) & (x < 0.3)`, whose parameters are
                named from x, y and z and receive arrays. Facets are cut along its border.
            normal: selects facets whose outward normal is within `degrees` of this direction.
            near: selects the smooth face that is nearest to this point.
            between: instead names an inner face: the whole interface between these two materials.
        """
        if not isinstance(name, str) or not name.strip() or name in naming.RESERVED or naming.NUMBERED.fullmatch(name):
            raise GeometryError(f"{name!r} cannot name a boundary: all, rest, faceN, holeN and blanks are reserved")
        if (where is None and normal is None and near is None) == (between is None):
            raise GeometryError(f"say which part to name {name!r}: a condition, names, normal= or near=; or between=")
        if between is not None:
            if isinstance(between, str) or len(between) != 2 or name in self._names:
                raise GeometryError(f"the inner face {name!r} needs two materials, and a name that no boundary has")
            self.sides.between(*between)
            return self._with(inner=self._inner | {name: [list(between)]})
        skin, chosen = self.skin, self.skin.outer < 0
        if where is not None and not callable(where):
            chosen &= np.isin(skin.tag, self._chosen(where))
        if normal is not None:
            direction = unit(numbers(normal, "normal", (self.dim,)))
            chosen &= skin.normals @ direction >= np.cos(np.radians(positive(degrees, "degrees")))
        if near is not None and chosen.any():
            candidates = subset(skin, chosen)
            face = naming.smooth_faces(candidates)
            chosen[chosen.copy()] = face == face[candidates.closest(numbers(near, "near", (self.dim,)))[1]]
        if callable(where) and chosen.any():
            skin, chosen = selection.select(skin, where, self.exact, chosen)
        if not chosen.any():
            raise GeometryError(
                f"the boundary {name!r} is empty: no part of the boundary of {self!r} is selected. Allow a tolerance,"
                f" as in abs(x - 1) < 1e-6, or use one of the names {naming.listing(list(self._names))}"
            )
        skin, labels = naming.add_name(skin, tuple(label - {name} for label in self._labels), chosen, name)
        inner = {other: pairs for other, pairs in self._inner.items() if other != name}
        return self._with(skin=skin, labels=labels, inner=inner)

    def with_material(self, name: str, shape: "Geometry | None" = None) -> "Geometry":
        """Make the part of the body within `shape` of material `name`. Without a shape, rename the default material."""
        if not isinstance(name, str) or not name.strip():
            raise GeometryError(f"a material needs a name, not {name!r}")
        if shape is None:
            return self._renamed(name)
        names = list(dict.fromkeys([*self._materials, name]))
        # The new region gets an index of its own at first, which shows whether it is empty.
        parts = self._overlay(shape, lambda a, b: np.where((a >= 0) & (b >= 0), len(names), a), "body", False)
        skin = parts["skin"]
        if len(names) not in np.r_[skin.inner, skin.outer]:
            raise GeometryError(f"material {name!r} is empty: its shape {shape!r} does not overlap the body {self!r}")
        skin, materials = used_materials(skin, [*names, name])
        return self._with(**parts | {"skin": skin, "materials": materials})

    def _renamed(self, name: str) -> "Geometry":
        """The solids of an assembly, which all go by "body", stay apart and take the name beside their own."""
        old = self._materials[0] if len(self._materials) == 1 else "body"
        if old not in self.materials or (name != old and name in self._materials):
            raise GeometryError(
                f"cannot rename the default material to {name!r}: the materials are {naming.listing(self._materials)}"
            )
        materials = [name if material == old else material for material in self._materials]
        aliases = {
            new: [name if alias == old else alias for alias in others]
            for new, (_, *others) in zip(materials, self.materials.names, strict=True)
        }
        inner = {
            face: [[name if each == old else each for each in pair] for pair in pairs]
            for face, pairs in self._inner.items()
        }
        return self._with(materials=materials, aliases=aliases, inner=inner)

    def _overlay(self, other: "Geometry", rule: overlay.Rule, what: str, keep_names: bool = True) -> dict[str, Any]:
        if not isinstance(other, Geometry) or other.dim != self.dim:
            raise GeometryError(f"a {self.dim}D shape can only be combined with another, not with {other!r:.100}")
        if self.units and other.units and self.units != other.units:
            raise GeometryError(f"one shape is in {self.units} and the other in {other.units}; convert with to_units")
        labels = other._labels if keep_names else (frozenset(),) * len(other.tags)
        result = overlay.overlay(self.skin, self._labels, other.skin, labels, rule)
        if result is None:
            raise GeometryError(f"the {what} of {self!r} and {other!r} is empty")
        units, doubt = self.units or other.units, max(self.doubt, other.doubt)
        return {"skin": result[0], "labels": result[1], "mesh": None, "units": units, "doubt": doubt}

    def _combined(self, other: "Geometry", rule: overlay.Rule, what: str) -> "Geometry":
        parts = self._overlay(other, rule, what)
        parts["skin"], materials = used_materials(parts["skin"], [*self._materials, *other._materials])
        parts |= {"aliases": other._aliases | self._aliases, "inner": other._inner | self._inner}
        return Geometry(**parts, materials=materials, notes=self.notes + other.notes, axisymmetric=self.axisymmetric)

    def __or__(self, other: "Geometry") -> "Geometry":
        """The union. Where the two overlap, the second's materials hold."""
        return self._combined(other, lambda a, b: np.where(b >= 0, len(self._materials) + b, a), "union")

    def __and__(self, other: "Geometry") -> "Geometry":
        """The intersection, with the first's materials."""
        return self._combined(other, lambda a, b: np.where(b >= 0, a, -1), "intersection")

    def __sub__(self, other: "Geometry") -> "Geometry":
        """The difference. The new boundary carries the second's names."""
        return self._combined(other, lambda a, b: np.where(b >= 0, -1, a), "difference")

    def _mapped(self, matrix: np.ndarray, about: ArrayLike | None = None, offset: np.ndarray | float = 0) -> "Geometry":
        fixed = np.zeros(self.dim) if about is None else numbers(about, "about", (self.dim,))
        shift = offset + (fixed - matrix @ fixed)
        return self._with(
            skin=self._skin and transforms.mapped(self._skin, matrix, shift),
            exact=self.exact and self.exact.mapped(matrix, shift),
            mesh=self.mesh and transforms.mapped_mesh(self.mesh, matrix, shift),
        )

    def translate(self, offset: ArrayLike) -> "Geometry":
        """Moved by a vector, with its names and materials."""
        return self._mapped(np.eye(self.dim), offset=numbers(offset, "offset", (self.dim,)))

    def rotate(self, degrees: float, axis: ArrayLike = (0, 0, 1), about: ArrayLike | None = None) -> "Geometry":
        """Turn anticlockwise about `axis` through the point `about`, by default the origin."""
        matrix = transforms.rotation(degrees, axis)
        if self.dim not in (2, 3) or (self.dim == 2 and np.asarray(axis)[:2].any()):
            raise GeometryError("only 3D shapes can be rotated, and 2D shapes about the z axis")
        return self._mapped(matrix[: self.dim, : self.dim], about)

    def scale(self, factor: ArrayLike, about: ArrayLike | None = None) -> "Geometry":
        """Scale by one factor, or one for each axis, about a point, by default the origin. A negative one mirrors."""
        factors = numbers(factor, "factor", (self.dim,) if np.ndim(factor) else ()) + np.zeros(self.dim)
        if not factors.all():
            raise GeometryError("a scale factor must not be zero")
        return self._mapped(np.diag(factors), about)

    def to_units(self, units: str, current: str | None = None) -> "Geometry":
        """The same body in another unit of length. `current` says what it is in now, if `self.units` does not."""
        current = current or self.units
        if current is None:
            raise GeometryError(f"the shape's own unit is unknown; give it, as in to_units({units!r}, current='mm')")
        return self.scale(METRES[symbol(current)] / METRES[symbol(units)])._with(units=symbol(units))

    def extrude(self, height: float) -> "Geometry":
        """Sweep a 2D shape from z = 0 to `height`. Names and materials carry over; the ends are zmin and zmax."""
        if self.dim != 2:
            raise GeometryError(f"only a 2D shape can be extruded, and this one is {self.dim}D")
        height = positive(height, "height")
        skin = transforms.extruded(self.skin, height, len(self._labels))
        exact = transforms.extruded_exact(self.exact, height)
        return self._with(skin=skin, labels=(*self._labels, frozenset()), exact=exact, mesh=None)

    def as_axisymmetric(self) -> "Geometry":
        """This section as standing for its revolution: x is the radius and y the axis.

        Totals, fluxes and averages of a problem on it are those of the whole revolution. Its own measures stay those
        of the section.
        """
        return self._with(axisymmetric=True)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Arrays that `numpy.savez` can store without pickle, and from which `from_arrays` makes the same body."""
        return storage.pack(self._parts)

    def over(self, t0: float, t1: float) -> "SpaceTime":
        """This body from time `t0` to `t1`."""
        return SpaceTime(self, t0, t1)


class SpaceTime:
    """The product of `space` and the span from `t0` to `t1`. Time is the last coordinate."""

    def __init__(self, space: Geometry, t0: float, t1: float) -> None:
        if not isinstance(space, Geometry):
            raise GeometryError(f"SpaceTime needs a shape in space, such as a Box, not {type(space).__name__}")
        self.space = space
        self.t0, self.t1 = numbers([t0, t1], "the start and end time", (2,)).tolist()
        if self.t1 <= self.t0:
            raise GeometryError(f"the end time {self.t1:g} must come after the start time {self.t0:g}")
        self.dim = space.dim + 1
        self.bounds = np.column_stack([space.bounds, [self.t0, self.t1]])

    def __repr__(self) -> str:
        return f"{self.space!r}.over({self.t0:g}, {self.t1:g})"

    @property
    def measure(self) -> float:
        """The body's measure times the length of the span."""
        return self.space.measure * (self.t1 - self.t0)

    def _timed(self, points: np.ndarray, share: np.ndarray) -> np.ndarray:
        return np.column_stack([points, self.t0 + share * (self.t1 - self.t0)])

    def contains(self, points: ArrayLike) -> np.ndarray:
        """Whether each point is in the body and within the span."""
        points = as_points(points, self.dim)
        time, slack = points[:, -1], resolution(self.bounds[:, -1:], 1e-11)
        return self.space.contains(points[:, :-1]) & (time >= self.t0 - slack) & (time <= self.t1 + slack)

    def sample_interior(self, n: int, seed: int = 0) -> np.ndarray:
        """`n` uniform Sobol points. The first m of them are the sample of m points."""
        points = self.space._interior(n, seed, 1)
        return self._timed(points[:, :-1], points[:, -1])

    def sample_boundary(self, n: int, on: On = "all", seed: int = 0) -> BoundarySample:
        """`n` points on the body's boundary, at times throughout the span. Normals have no time column."""
        cube = sampling.sobol(n, max(self.space.dim, 2), seed)
        sample = self.space._boundary(cube[:, :-1], self.space._chosen(on))
        return sample._replace(points=self._timed(sample.points, cube[:, -1]))

    def sample_initial(self, n: int, seed: int = 0) -> np.ndarray:
        """`n` points in the body at time `t0`."""
        return self._timed(self.space.sample_interior(n, seed), np.zeros(n))


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Geometry:
    """The body that `Geometry.to_arrays` gave these arrays for."""
    return Geometry(**storage.unpack(arrays))
