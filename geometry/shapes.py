"""Shapes given by a few numbers."""

import re
from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike

from .base import Geometry
from .errors import GeometryError, numbers, place, positive
from .exact import ExactBall, ExactBox, ExactCylinder
from .planar import outline
from .skin import solid
from .topology import extent


class Box(Geometry):
    """A box along the axes, in any dimension. Its faces are xmin ... zmax; beyond 3D, x1min, x1max, x2min, ..."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        lower = numbers(lower, "lower", (None,))
        upper = numbers(upper, "upper", (len(lower),))
        if not len(lower) or (upper <= lower).any():
            raise GeometryError(f"upper {place(upper)} must exceed lower {place(lower)} along every axis")
        exact = ExactBox(lower, upper)
        super().__init__(exact.facets() if len(lower) <= 3 else None, (frozenset(),) * (2 * len(lower)), exact=exact)


class Interval(Box):
    """The line from `a` to `b`. Its ends are xmin and xmax."""

    def __init__(self, a: float, b: float) -> None:
        super().__init__(numbers(a, "a", ()), numbers(b, "b", ()))


class Disk(Geometry):
    """A disk in the plane, with exact measures, points and normals."""

    def __init__(self, center: ArrayLike = (0, 0), radius: float = 1) -> None:
        exact = ExactBall(numbers(center, "a disk's center", (2,)), positive(radius, "radius"))
        super().__init__(exact.facets(), exact=exact)


class Ball(Geometry):
    """A ball in three dimensions, with exact measures, points and normals."""

    def __init__(self, center: ArrayLike = (0, 0, 0), radius: float = 1) -> None:
        exact = ExactBall(numbers(center, "a ball's center", (3,)), positive(radius, "radius"))
        super().__init__(exact.facets(), exact=exact)


class Cylinder(Geometry):
    """A round bar whose axis runs from `start` to `end`. Its faces are side, bottom (at `start`) and top."""

    def __init__(self, start: ArrayLike, end: ArrayLike, radius: float) -> None:
        exact = ExactCylinder(numbers(start, "start", (3,)), numbers(end, "end", (3,)), positive(radius, "radius"))
        if (exact.start == exact.end).all():
            raise GeometryError(f"a cylinder's start and end must differ, but both are {place(exact.end)}")
        super().__init__(exact.facets(), tuple(frozenset([name]) for name in ("side", "bottom", "top")), exact=exact)


class Polygon(Geometry):
    """The region inside `vertices` and outside each of `holes`. Rings run either way round, closed or not."""

    def __init__(self, vertices: ArrayLike, holes: Sequence[ArrayLike] = ()) -> None:
        rings = [numbers(vertices, "vertices", (None, 2)), *(numbers(ring, "each hole", (None, 2)) for ring in holes)]
        if any(len(np.unique(ring, axis=0)) < 3 for ring in rings):
            raise GeometryError("a polygon, and each of its holes, needs at least three different vertices")
        super().__init__(solid(*outline(valid(shapely.Polygon(rings[0], rings[1:])))))


def valid(polygon: shapely.Polygon) -> shapely.Polygon:
    """The polygon itself, unless it crosses itself or encloses nothing."""
    if not polygon.is_valid:
        reason = re.sub(r"\[(\S+) (\S+).*\]", r" at (\1, \2)", shapely.is_valid_reason(polygon)).lower()
        raise GeometryError(
            f"the outline is not a valid polygon: {reason}. Give the vertices in order round it, with holes inside it"
        )
    if polygon.area <= 1e-14 * extent(shapely.get_coordinates(polygon)) ** 2:
        raise GeometryError("the outline encloses no area: its vertices lie on one line")
    return polygon
