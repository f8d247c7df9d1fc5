"""Shapes, readers, named boundaries and materials, and sampling."""

from .base import Geometry, SpaceTime, from_arrays
from .errors import GeometryError, GeometryWarning
from .readers import load
from .sampling import BoundarySample, thin
from .shapes import Ball, Box, Cylinder, Disk, Interval, Polygon
from .skin import Mesh, Skin
from .summary import describe

__all__ = [
    "Ball",
    "BoundarySample",
    "Box",
    "Cylinder",
    "Disk",
    "Geometry",
    "GeometryError",
    "GeometryWarning",
    "Interval",
    "Mesh",
    "Polygon",
    "Skin",
    "SpaceTime",
    "describe",
    "from_arrays",
    "load",
    "thin",
]
