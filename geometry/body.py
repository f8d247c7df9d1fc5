"""What a body is made of, and what it can be asked: its measures, its names, and points in it and on it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from . import naming, planar, sampling
from .errors import GeometryError, as_points
from .exact import Exact
from .materials import Aliases, Materials
from .planes import plane_names, planes_of
from .sampling import BoundarySample
from .sides import InnerNames, Sides
from .skin import Mesh, Skin, joined, material_at, material_measures, subset
from .topology import extent, groups, resolution, volumes

On = str | Sequence[str] | np.ndarray


class Body:
    """`exact` is the formula of its shape, if it has one, and `hull` the outer part of its skin. `doubt` is the
    relative error of taking the skin for the body, from its faceting and repair."""

    def __init__(
        self,
        skin: Skin | None,
        labels: naming.Labels = (frozenset(),),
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
        self._inner, self.axisymmetric, self.doubt = dict(inner or {}), axisymmetric, doubt
        self._aliases = {name: list(others) for name, others in (aliases or {}).items() if name in materials}
        self.exact, self._materials = exact, tuple(materials)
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
        planes = [frozenset([name]) - given for name in plane_names(self.dim)]
        if skin is None:
            tags = tuple(label | plane for label, plane in zip(labels, planes, strict=True))
        else:
            if exact is None and self.dim > 1:
                skin, labels = naming.add_faces(skin, labels)
            skin, tags = naming.add_names(skin, labels, planes_of(skin, self.bounds), planes)
        self._skin, automatic = skin, frozenset().union(*planes)
        self._labels: naming.Labels = tuple(names - automatic for names in tags)
        self.tags: naming.Labels = tuple(names | {"all"} for names in tags)

    @property
    def _parts(self) -> dict[str, Any]:
        kept = {name: getattr(self, name) for name in ("exact", "mesh", "units", "notes", "doubt", "axisymmetric")}
        return kept | {name: getattr(self, f"_{name}") for name in ("skin", "labels", "materials", "aliases", "inner")}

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
        return shares if self.exact is None else shares / shares.sum() * self.exact.measure

    @property
    def measure(self) -> float:
        """Length, area or volume."""
        return float(self._measures.sum())

    @property
    def materials(self) -> Materials:
        """The measure of each material, in the order of the indices that `material_at` gives."""
        return Materials(zip(self._materials, self._measures.tolist(), strict=True), self._aliases)

    @cached_property
    def hull(self) -> Skin:
        return subset(self.skin, self.skin.outer < 0)

    @cached_property
    def _facet_measures(self) -> np.ndarray:
        """The measure of true boundary that each facet of the hull stands for."""
        if self.exact is None:
            return self.hull.measures
        patch = self.exact.patch_of(self.hull.normals)
        return self.hull.measures * (self.exact.patches / np.bincount(patch, self.hull.measures))[patch]

    @cached_property
    def _patch_tags(self) -> np.ndarray | None:
        """The tag of each patch of an exact shape, unless names divide a patch."""
        if self.exact is None or self._skin is None:
            return None if self.exact is None else np.arange(len(self.tags))
        patch = self.exact.patch_of(self.hull.normals)
        tags = np.empty(len(self.exact.patches), dtype=np.int64)
        tags[patch] = self.hull.tag
        return tags if (tags[patch] == self.hull.tag).all() else None

    @cached_property
    def tag_measures(self) -> np.ndarray:
        """The measure of each piece in `tags`."""
        if self.exact is not None and self._patch_tags is not None:
            return np.bincount(self._patch_tags, self.exact.patches)
        return np.bincount(self.hull.tag, self._facet_measures)

    @property
    def boundary_measure(self) -> float:
        """Perimeter or surface area. In 1D each end counts one."""
        return float(self.tag_measures.sum())

    @cached_property
    def sides(self) -> Sides:
        return Sides(self, self._inner)

    @cached_property
    def _names(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for tag, names in enumerate(self.tags):
            for name in names:
                found.setdefault(name, []).append(tag)
        order = ["all", *plane_names(self.dim), *sorted(found, key=naming.natural)]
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
                if name in plane_names(self.dim):
                    fault = f"the boundary {name!r} is empty, since no face lies in that bounding plane"
                if isinstance(name, str) and name in self._inner:
                    fault = f"{name!r} is an inner face, where a part of the outer boundary is needed"
                why = "".join(f" ({note})" for note in self.notes if repr(name) in note)
                raise GeometryError(f"{fault}{why}; the valid names are {naming.listing(list(self._names))}")
        return np.unique(np.concatenate([self._names[name] for name in names]))

    @cached_property
    def bodies(self) -> int:
        """The number of separate pieces."""
        if self.exact is not None:
            return 1
        return len(self.hull.facets) // 2 if self.dim == 1 else len(naming.body_shells(self.hull))

    @cached_property
    def reentrant(self) -> bool:
        """Whether some body has a re-entrant corner or edge, a hole or a cavity: that is, it is not convex."""
        if self.exact is not None or self.dim == 1:
            return False
        shell, enclosed = naming.shells(self.hull)
        if (enclosed <= 0).any():
            return True
        for facets, measure in zip(groups(shell), enclosed, strict=True):
            points = self.hull.vertices[np.unique(self.hull.facets[facets])]
            size, area = extent(points), self.hull.measures[facets].sum()
            hull = ConvexHull((points - points.mean(axis=0)) / size)
            dent = hull.volume * size**self.dim - measure
            if dent > 1e-6 * size * area or area > (1 + 1e-5) * hull.area * size ** (self.dim - 1):
                return True
        return False

    def contains(self, points: ArrayLike) -> np.ndarray:
        """Whether each point is in the body. Its boundary, to within rounding, counts as inside."""
        points = as_points(points, self.dim)
        if self.exact is not None:
            return self.exact.contains(points, resolution(self.bounds, 1e-11))
        return material_at(self.skin, points) >= 0

    def material_at(self, points: ArrayLike) -> np.ndarray:
        """The index into `materials` at each point, or -1 outside."""
        points = as_points(points, self.dim)
        if len(self._materials) == 1:
            return self.contains(points).astype(np.int64) - 1
        found = material_at(self.skin, points)
        if self.exact is not None:
            inside = self.contains(points)
            beyond_facets = inside & (found < 0)
            found[beyond_facets] = self.skin.inner[self.skin.closest(points[beyond_facets])[1]]
            found[~inside] = -1
        return found

    @cached_property
    def walls(self) -> Skin:
        """The hull, and then both sides of each interface."""
        return joined([self.hull, self.sides.inner_skin()]) if (self.skin.outer >= 0).any() else self.hull

    def _chosen(self, on: On) -> np.ndarray:
        if isinstance(on, str) or not len(on) or np.asarray(on).dtype.kind not in "iu":
            return self.tags_of(on if isinstance(on, str) else list(on))
        tags = np.unique(on)
        if tags[0] < 0 or tags[-1] >= self.sides.count:
            raise GeometryError(f"tags must lie between 0 and {self.sides.count - 1}, not {tags.tolist()}")
        return tags

    @cached_property
    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        return sampling.tight_box(self.hull)

    def sample_interior(self, n: int, seed: int = 0) -> np.ndarray:
        """`n` uniform Sobol points, (n, dim). The first m of them are the sample of m points."""
        return self._interior(n, seed, 0)

    def _interior(self, n: int, seed: int, extra: int) -> np.ndarray:
        """Interior points, each followed by `extra` more coordinates of the same Sobol sequence."""

        def keep(cube: np.ndarray) -> np.ndarray:
            space = cube[:, : self.dim]
            cube[:, : self.dim] = self.exact.interior(space) if self.exact else self._box[0] + space @ self._box[1]
            return cube if self.exact else cube[self.contains(space)]

        share = 1 if self.exact else self.measure / abs(np.linalg.det(self._box[1]))
        return sampling.sobol(n, self.dim + extra, seed, keep, share)

    def sample_boundary(self, n: int, on: On = "all", seed: int = 0) -> BoundarySample:
        """`n` uniform Sobol points with their normals and tags. `on` is a name, several, or an array of tags."""
        return self._boundary(sampling.sobol(n, max(self.dim - 1, 1), seed), self._chosen(on))

    def _boundary(self, cube: np.ndarray, tags: np.ndarray) -> BoundarySample:
        if self.exact is not None and self._patch_tags is not None and tags[-1] < len(self.tags):
            patches = np.flatnonzero(np.isin(self._patch_tags, tags))
            item, cube = sampling.choose(self.exact.patches[patches], cube)
            points, normals = np.empty((2, len(cube), self.dim))
            for i, patch in enumerate(patches.tolist()):
                points[item == i], normals[item == i] = self.exact.surface(patch, cube[item == i, : self.dim - 1])
            return BoundarySample(points, normals, self._patch_tags[patches[item]])
        facets = self.facets_of(tags)
        measures = np.r_[self._facet_measures, self.walls.measures[len(self._facet_measures) :]]
        item, cube = sampling.choose(measures[facets], cube)
        corners = self.walls.vertices[self.walls.facets[facets[item]]]
        return self.on_facets(sampling.on_simplices(corners, cube), facets[item])

    def facets_of(self, tags: np.ndarray) -> np.ndarray:
        facets = np.flatnonzero(np.isin(self.walls.tag, tags))
        return facets[np.argsort(self.walls.tag[facets], kind="stable")]

    def on_facets(self, points: np.ndarray, facets: np.ndarray) -> BoundarySample:
        normals, tags = self.walls.normals[facets], self.walls.tag[facets]
        if self.exact is not None and (outer := tags < len(self.tags)).any():
            points = points.copy()
            points[outer], normals[outer] = self.exact.project(points[outer], normals[outer])
        return BoundarySample(points, normals, tags)

    def quadrature(self, n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """About `n` points and their weights: Gauss rules on exact shapes and polygons, Sobol points otherwise."""
        if self.exact is not None and len(self._materials) == 1:
            cube, weights = self.exact.interior_rule(n)
            return self.exact.interior(cube), weights * self.measure
        if self.dim == 1 or (self.dim == 2 and 4 * len(self.skin.facets) <= n):
            corners, material = planar.fill(self.skin)
            points, weights, cell = sampling.simplex_rule(corners, volumes(corners), n)
            return points, weights * (self._measures / np.bincount(material[cell], weights))[material[cell]]
        points = self.sample_interior(max(n, 1), seed)
        return points, sampling.balanced(self.material_at(points), self._measures)

    def boundary_quadrature(self, n: int, on: On = "all", seed: int = 0) -> tuple[BoundarySample, np.ndarray]:
        """About `n` boundary points and their weights: Gauss rules where `n` allows, Sobol points otherwise."""
        tags = self._chosen(on)
        if self.exact is not None and self._patch_tags is not None:
            patches, parts = np.flatnonzero(np.isin(self._patch_tags, tags)), []
            for patch in patches.tolist():
                measure = self.exact.patches[patch]
                count = n * (measure / self.tag_measures[tags].sum() + 1 / len(patches)) / 2
                cube, weights = self.exact.surface_rule(patch, count)
                tag = np.full(len(cube), self._patch_tags[patch])
                parts.append((*self.exact.surface(patch, cube), tag, weights * measure))
            points, normals, tags, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
            return BoundarySample(points, normals, tags), weights
        facets = self.facets_of(tags)
        if self.dim == 1 or 2 ** (self.dim - 1) * len(facets) <= n:
            corners = self.hull.vertices[self.hull.facets[facets]]
            points, weights, owner = sampling.simplex_rule(corners, self._facet_measures[facets], n)
            return self.on_facets(points, facets[owner]), weights
        sample = self.sample_boundary(max(n, 1), tags, seed)
        return sample, sampling.balanced(np.searchsorted(tags, sample.tags), self.tag_measures[tags])
