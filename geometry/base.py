"""A body with named boundaries and materials, and the same over a span of time."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from . import naming, overlay, planar, sampling, selection, storage, transforms
from .errors import GeometryError, as_points, numbers, positive
from .exact import Exact
from .materials import Aliases, Materials
from .naming import Labels
from .sampling import BoundarySample
from .sides import InnerNames, Sides
from .skin import Mesh, Skin, joined, material_at, material_measures, subset, used_materials
from .topology import extent, groups, resolution, unit, volumes
from .units import METRES, symbol

On = str | Sequence[str] | np.ndarray


class Geometry:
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

    def __init__(
        self,
        skin: Skin | None,
        labels: Labels = (frozenset(),),
        materials: Sequence[str] = ("body",),
        *,
        exact: Exact | None = None,
        mesh: Mesh | None = None,
        units: str | None = None,
        notes: Sequence[str] = (),
        aliases: Aliases | None = None,
        doubt: float = 0.0,
        inner: InnerNames | None = None,
        axisymmetric: bool = False,
    ) -> None:
        self._inner, self.axisymmetric = dict(inner or {}), axisymmetric
        self._doubt = doubt
        """The relative error of taking the skin for the body, from its faceting and repair."""
        self._aliases = {name: list(others) for name, others in (aliases or {}).items() if name in materials}
        self._exact, self._materials = exact, tuple(materials)
        self.mesh, self.units, self.notes = mesh, units, tuple(dict.fromkeys(notes))
        if exact is not None:
            self.bounds = exact.bounds
        elif skin is not None:
            self.bounds = np.array([skin.vertices.min(axis=0), skin.vertices.max(axis=0)])
        self.bounds.flags.writeable = False
        self.dim: int = self.bounds.shape[1]
        if axisymmetric and (self.dim > 2 or self.bounds[0, 0] < -resolution(self.bounds, 1e-9)):
            raise GeometryError(
                "an axisymmetric body is a 1D or 2D section with x as its radius, so x must not be negative; but this"
                f" one is {self.dim}D and starts at x = {self.bounds[0, 0]:g}. Give the half that lies at x >= 0"
            )
        # Plane names follow the bounds, so they are made afresh here; `_labels` holds the names that are inherited.
        given = frozenset().union(*labels)
        planes = [frozenset([name]) - given for name in naming.plane_names(self.dim)]
        if skin is None:
            tags = tuple(label | plane for label, plane in zip(labels, planes, strict=True))
        else:
            if exact is None and self.dim > 1:
                skin, labels = naming.add_faces(skin, labels)
            skin, tags = naming.add_names(skin, labels, naming.planes_of(skin, self.bounds), planes)
        self._skin = skin
        automatic = frozenset().union(*planes)
        self._labels: Labels = tuple(names - automatic for names in tags)
        self.tags: Labels = tuple(names | {"all"} for names in tags)

    @property
    def _parts(self) -> dict[str, Any]:
        parts = {"skin": self._skin, "labels": self._labels, "materials": self._materials, "exact": self._exact}
        return parts | {
            "mesh": self.mesh,
            "units": self.units,
            "notes": self.notes,
            "aliases": self._aliases,
            "doubt": self._doubt,
            "inner": self._inner,
            "axisymmetric": self.axisymmetric,
        }

    def _with(self, **changes: Any) -> "Geometry":
        return Geometry(**self._parts | changes)

    def __repr__(self) -> str:
        box = " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in self.bounds.T)
        return f"<{type(self).__name__} in {box}, measure {self.measure:.6g}, of {', '.join(self._materials)}>"

    @property
    def skin(self) -> Skin:
        """The facets of the outer boundary and of the material interfaces."""
        if self._skin is None:
            raise GeometryError(f"this needs a shape of at most three dimensions, and the box has {self.dim}")
        return self._skin

    @property
    def diameter(self) -> float:
        """The diagonal of the bounds."""
        return extent(self.bounds)

    @cached_property
    def _measures(self) -> np.ndarray:
        shares = np.ones(1) if self._skin is None else material_measures(self.skin, len(self._materials))
        return shares if self._exact is None else shares / shares.sum() * self._exact.measure

    @property
    def measure(self) -> float:
        """Length, area or volume."""
        return float(self._measures.sum())

    @property
    def materials(self) -> Materials:
        """The measure of each material, in the order of the indices that `material_at` gives."""
        return Materials(zip(self._materials, self._measures.tolist(), strict=True), self._aliases)

    @cached_property
    def _hull(self) -> Skin:
        return subset(self.skin, self.skin.outer < 0)

    @cached_property
    def _walls(self) -> Skin:
        """The hull, and then both sides of each interface."""
        return joined([self._hull, self._sides.inner_skin()]) if (self.skin.outer >= 0).any() else self._hull

    @cached_property
    def _facet_measures(self) -> np.ndarray:
        """The measure of true boundary that each facet of the hull stands for."""
        if self._exact is None:
            return self._hull.measures
        patch = self._exact.patch_of(self._hull.normals)
        return self._hull.measures * (self._exact.patches / np.bincount(patch, self._hull.measures))[patch]

    @cached_property
    def _patch_tags(self) -> np.ndarray | None:
        """The tag of each patch of an exact shape, unless names divide a patch."""
        if self._exact is None or self._skin is None:
            return None if self._exact is None else np.arange(len(self.tags))
        patch = self._exact.patch_of(self._hull.normals)
        tags = np.empty(len(self._exact.patches), dtype=np.int64)
        tags[patch] = self._hull.tag
        return tags if (tags[patch] == self._hull.tag).all() else None

    @cached_property
    def tag_measures(self) -> np.ndarray:
        """The measure of each piece in `tags`."""
        if self._exact is not None and self._patch_tags is not None:
            return np.bincount(self._patch_tags, self._exact.patches)
        return np.bincount(self._hull.tag, self._facet_measures)

    @property
    def boundary_measure(self) -> float:
        """Perimeter or surface area. In 1D each end counts one."""
        return float(self.tag_measures.sum())

    @cached_property
    def _sides(self) -> Sides:
        return Sides(self, self._inner)

    @cached_property
    def _names(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for tag, names in enumerate(self.tags):
            for name in names:
                found.setdefault(name, []).append(tag)
        order = ["all", *naming.plane_names(self.dim), *sorted(found, key=naming.natural)]
        return {name: found[name] for name in order if name in found}

    @property
    def boundaries(self) -> dict[str, float]:
        """The measure of each named part of the boundary. Names may overlap."""
        return {name: float(self.tag_measures[tags].sum()) for name, tags in self._names.items()}

    def tags_of(self, names: str | Sequence[str]) -> np.ndarray:
        """The indices into `tags` of the pieces that carry any of the names."""
        names = [names] if isinstance(names, str) else list(names)
        for name in names or [""]:
            if not isinstance(name, str) or name not in self._names:
                fault = f"unknown boundary name {name!r}" if name else "a boundary name is empty"
                if name in naming.plane_names(self.dim):
                    fault = f"the boundary {name!r} is empty, since no face lies in that bounding plane"
                if isinstance(name, str) and name in self._inner:
                    fault = f"{name!r} is an inner face, where a part of the outer boundary is needed"
                why = "".join(f" ({note})" for note in self.notes if repr(name) in note)
                raise GeometryError(f"{fault}{why}; the valid names are {naming.listing(list(self._names))}")
        return np.unique(np.concatenate([self._names[name] for name in names]))

    def _chosen(self, on: On) -> np.ndarray:
        if isinstance(on, str) or not len(on) or np.asarray(on).dtype.kind not in "iu":
            return self.tags_of(on if isinstance(on, str) else list(on))
        tags = np.unique(on)
        if tags[0] < 0 or tags[-1] >= self._sides.count:
            raise GeometryError(f"tags must lie between 0 and {self._sides.count - 1}, not {tags.tolist()}")
        return tags

    @cached_property
    def _shells(self) -> tuple[np.ndarray, np.ndarray]:
        return naming.shells(self._hull)

    @cached_property
    def bodies(self) -> int:
        """The number of separate pieces."""
        if self._exact is not None:
            return 1
        return len(self._hull.facets) // 2 if self.dim == 1 else len(naming.body_shells(self._hull))

    @cached_property
    def reentrant(self) -> bool:
        """Whether some body has a re-entrant corner or edge, a hole or a cavity: that is, it is not convex."""
        if self._exact is not None or self.dim == 1:
            return False
        shell, enclosed = self._shells
        if (enclosed <= 0).any():
            return True
        for facets, measure in zip(groups(shell), enclosed, strict=True):
            points = self._hull.vertices[np.unique(self._hull.facets[facets])]
            size, area = extent(points), self._hull.measures[facets].sum()
            hull = ConvexHull((points - points.mean(axis=0)) / size)
            dent = hull.volume * size**self.dim - measure
            if dent > 1e-6 * size * area or area > (1 + 1e-5) * hull.area * size ** (self.dim - 1):
                return True
        return False

    def contains(self, points: ArrayLike) -> np.ndarray:
        """Whether each point is in the body. Its boundary, to within rounding, counts as inside."""
        points = as_points(points, self.dim)
        if self._exact is not None:
            return self._exact.contains(points, resolution(self.bounds, 1e-11))
        return material_at(self.skin, points) >= 0

    def material_at(self, points: ArrayLike) -> np.ndarray:
        """The index into `materials` at each point, or -1 outside."""
        points = as_points(points, self.dim)
        if len(self._materials) == 1:
            return self.contains(points).astype(np.int64) - 1
        found = material_at(self.skin, points)
        if self._exact is not None:
            inside = self.contains(points)
            beyond_facets = inside & (found < 0)
            found[beyond_facets] = self.skin.inner[self.skin.closest(points[beyond_facets])[1]]
            found[~inside] = -1
        return found

    @cached_property
    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        return sampling.tight_box(self._hull)

    def sample_interior(self, n: int, seed: int = 0) -> np.ndarray:
        """`n` uniform Sobol points, (n, dim). The first m of them are the sample of m points."""
        return self._interior(n, seed, 0)

    def _interior(self, n: int, seed: int, extra: int) -> np.ndarray:
        """Interior points, each followed by `extra` more coordinates of the same Sobol sequence."""

        def keep(cube: np.ndarray) -> np.ndarray:
            space = cube[:, : self.dim]
            cube[:, : self.dim] = self._exact.interior(space) if self._exact else self._box[0] + space @ self._box[1]
            return cube if self._exact else cube[self.contains(space)]

        share = 1 if self._exact else self.measure / abs(np.linalg.det(self._box[1]))
        return sampling.sobol(n, self.dim + extra, seed, keep, share)

    def sample_boundary(self, n: int, on: On = "all", seed: int = 0) -> BoundarySample:
        """`n` uniform Sobol points with their normals and tags. `on` is a name, several, or an array of tags."""
        return self._boundary(sampling.sobol(n, max(self.dim - 1, 1), seed), self._chosen(on))

    def _boundary(self, cube: np.ndarray, tags: np.ndarray) -> BoundarySample:
        if self._exact is not None and self._patch_tags is not None and tags[-1] < len(self.tags):
            patches = np.flatnonzero(np.isin(self._patch_tags, tags))
            item, cube = sampling.choose(self._exact.patches[patches], cube)
            points, normals = np.empty((2, len(cube), self.dim))
            for i, patch in enumerate(patches.tolist()):
                points[item == i], normals[item == i] = self._exact.surface(patch, cube[item == i, : self.dim - 1])
            return BoundarySample(points, normals, self._patch_tags[patches[item]])
        facets = self._facets_of(tags)
        measures = np.r_[self._facet_measures, self._walls.measures[len(self._facet_measures) :]]
        item, cube = sampling.choose(measures[facets], cube)
        corners = self._walls.vertices[self._walls.facets[facets[item]]]
        return self._on_facets(sampling.on_simplices(corners, cube), facets[item])

    def _facets_of(self, tags: np.ndarray) -> np.ndarray:
        facets = np.flatnonzero(np.isin(self._walls.tag, tags))
        return facets[np.argsort(self._walls.tag[facets], kind="stable")]

    def _on_facets(self, points: np.ndarray, facets: np.ndarray) -> BoundarySample:
        normals, tags = self._walls.normals[facets], self._walls.tag[facets]
        if self._exact is not None and (outer := tags < len(self.tags)).any():
            points = points.copy()
            points[outer], normals[outer] = self._exact.project(points[outer], normals[outer])
        return BoundarySample(points, normals, tags)

    @cached_property
    def _fill(self) -> tuple[np.ndarray, np.ndarray]:
        return planar.fill(self.skin)

    def quadrature(self, n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """About `n` points and their weights: Gauss rules on exact shapes and polygons, Sobol points otherwise."""
        if self._exact is not None and len(self._materials) == 1:
            cube, weights = self._exact.interior_rule(n)
            return self._exact.interior(cube), weights * self.measure
        if self.dim == 1 or (self.dim == 2 and 4 * len(self.skin.facets) <= n):
            corners, material = self._fill
            points, weights, cell = sampling.simplex_rule(corners, volumes(corners), n)
            return points, weights * (self._measures / np.bincount(material[cell], weights))[material[cell]]
        points = self.sample_interior(max(n, 1), seed)
        return points, sampling.balanced(self.material_at(points), self._measures)

    def boundary_quadrature(self, n: int, on: On = "all", seed: int = 0) -> tuple[BoundarySample, np.ndarray]:
        """About `n` boundary points and their weights: Gauss rules where `n` allows, Sobol points otherwise."""
        tags = self._chosen(on)
        if self._exact is not None and self._patch_tags is not None:
            patches, parts = np.flatnonzero(np.isin(self._patch_tags, tags)), []
            for patch in patches.tolist():
                measure = self._exact.patches[patch]
                count = n * (measure / self.tag_measures[tags].sum() + 1 / len(patches)) / 2
                cube, weights = self._exact.surface_rule(patch, count)
                tag = np.full(len(cube), self._patch_tags[patch])
                parts.append((*self._exact.surface(patch, cube), tag, weights * measure))
            points, normals, tags, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
            return BoundarySample(points, normals, tags), weights
        facets = self._facets_of(tags)
        if self.dim == 1 or 2 ** (self.dim - 1) * len(facets) <= n:
            corners = self._hull.vertices[self._hull.facets[facets]]
            points, weights, owner = sampling.simplex_rule(corners, self._facet_measures[facets], n)
            return self._on_facets(points, facets[owner]), weights
        sample = self.sample_boundary(max(n, 1), tags, seed)
        return sample, sampling.balanced(np.searchsorted(tags, sample.tags), self.tag_measures[tags])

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
            self._sides.between(*between)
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
            skin, chosen = selection.select(skin, where, self._exact, chosen)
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
        units, doubt = self.units or other.units, max(self._doubt, other._doubt)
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
            exact=self._exact and self._exact.mapped(matrix, shift),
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
        exact = transforms.extruded_exact(self._exact, height)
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
