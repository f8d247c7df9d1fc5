"""A space with the regions that terms are integrated over, and the terms of a form on those."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...geometry.cutting.patches import Patches
from ...solvers.devices import Backend
from ..space.space import Space
from .form import Entries, Form, Supply, uses_of
from .joints import Floating, GivenValues, Interfaces
from .regions import Faces, Point, Region, Volumes
from .seams import Seam


@dataclass(frozen=True, eq=False)
class Terms:
    """Those of a form in one region. On the boundary they are a `supply`'s, and the reaction is its film."""

    region: Region
    loads: Entries
    reaction: Entries
    advection: Entries = field(default_factory=dict)
    capacity: Entries = field(default_factory=dict)
    stiffness: Entries = field(default_factory=dict)
    supply: Supply | None = None

    @property
    def name(self) -> tuple:
        """The same for the terms of another form that act on the same field and patches."""
        return self.region, self.supply and self.supply.field

    @cached_property
    def lower(self) -> Entries:
        """The advection and the reaction."""
        return {**self.advection, **self.reaction}

    @cached_property
    def nonlinear(self) -> bool:
        """Whether any term but the capacity depends on u."""
        return "u" in uses_of(self.stiffness, self.lower, self.loads)


class Discretisation:
    """It serves any form on the same body that has the same `couplings`.

    `cache` holds the matrices and factorisations that forms with the same left side can share.
    """

    def __init__(self, space: Space, backend: Backend, form: Form):
        self.space, self.backend, self._faces = space, backend, dict[bytes, Faces]()
        self.volumes = [region for cut in (True, False) if len((region := Volumes(space, cut)).piece)]
        self.inner_faces = Faces(space, space.interfaces) if len(space.interfaces.piece) else None
        self.seams = [Seam(self.faces(np.r_[rule.first, rule.second]), rule) for rule in form.periodic]
        self.floating = [Floating(self.faces(s.sides), s.field) for s in form.supplies if s.floats]
        self.cache: dict[Any, Any] = {}

    def faces(self, sides: np.ndarray) -> Faces:
        if (key := sides.tobytes()) not in self._faces:
            self._faces[key] = Faces(self.space, Patches(self.space.pieces, sides))
        return self._faces[key]

    def terms(self, form: Form) -> list[Terms]:
        """Those in the `volumes` come first."""
        inside = form.sources, form.reaction, form.advection, form.capacity, form.stiffness
        found = [Terms(region, *inside) for region in self.volumes]
        for supply in form.supplies:
            region = self.faces(supply.sides) if supply.point is None else Point(self.space, supply.point)
            found.append(Terms(region, supply.loads, supply.film, supply=supply))
        return found

    def given_values(self, form: Form) -> list[GivenValues]:
        return [GivenValues(self.faces(constraint.sides), constraint) for constraint in form.constraints]

    def interfaces(self, form: Form) -> list[Interfaces]:
        """For each field, if there are any."""
        faces = self.inner_faces
        return [Interfaces(faces, field, form) for field in range(len(form.field_sizes))] if faces else []


def couplings(form: Form) -> list[Any]:
    """What the fields are, and which of their faces are periodic or float."""
    floating = [part for supply in form.supplies if supply.floats for part in (supply.field, supply.sides)]
    return [form.field_sizes, *(part for periodic in form.periodic for part in periodic), *floating]
