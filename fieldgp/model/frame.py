"""The domain as coefficients see it."""

from collections.abc import Mapping

import numpy as np

from ..geometry import Geometry, SpaceTime
from ..operators.scalars import Index, Site, unit
from .coordinates import axes_of, space_of

Domain = Geometry | SpaceTime


class Frame:
    """A domain's axes and extent: what coefficients need to be evaluated on it."""

    def __init__(self, domain: Domain):
        self.domain = domain
        self.space, self.axes = space_of(domain), axes_of(domain)
        self.span = (domain.t0, domain.t1) if isinstance(domain, SpaceTime) else None
        self.dim = self.space.dim
        self.extents = domain.bounds[1] - domain.bounds[0]
        self.materials = self.space.materials.names
        self.value: Index = (0,) * len(self.axes)
        self.slopes = [unit(axis, len(self.axes)) for axis in range(self.dim)]
        self.components = 1
        """Those of the unknown: of the named `unknowns` of a system, or else of the vector w if there are several.
        For a vector on a plane section, `plane` is "stress" or "strain"."""
        self.unknowns: tuple[str, ...] = ()
        self.plane: str | None = None
        self.level = 0.0
        """A typical value of u."""
        self.centre: dict[str, float] = {}
        """The values of the uncertain scalars at which the problem is solved and its error estimated."""

    def site(
        self,
        points: np.ndarray,
        normals: np.ndarray | None = None,
        material: np.ndarray | None = None,
        state: Mapping[Index, np.ndarray] | None = None,
    ) -> Site:
        if material is None and len(self.materials) == 1:
            material = np.zeros(len(points), dtype=int)
        elif material is None:
            inward = 0 if normals is None else 1e-7 * self.space.diameter * normals
            material = np.maximum(self.space.material_at(points[:, : self.dim] - inward), 0)
        step = 1e-5 * (float(np.abs(state[self.value]).max(initial=0)) or 1.0) if state else 1e-5
        place = points, self.axes, self.extents, self.materials, material, normals
        return Site(*place, state or {}, step, self.centre, self.space.sides.volumes)

    def resting(self, site: Site) -> Site:
        """The site with u at its typical value and no slope."""
        state = {
            index: np.zeros(len(site.points)) for index in (unit(i, len(self.axes)) for i in range(len(self.axes)))
        }
        state[self.value] = np.full(len(site.points), self.level)
        return self.site(site.points, site.normals, site.material, state)
