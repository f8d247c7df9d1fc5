"""The terms of the weak form, and the regions that each is integrated over."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..geometry.cutting.patches import Patches
from ..model.model import Model
from ..operators.scalars import ZERO, Scalar
from ..solvers.devices import Backend
from .joints import Interfaces, Isothermal, Joint, Seam
from .regions import Entries, Faces, Region, Spot, Volumes, uses_of
from .space import Space


@dataclass(frozen=True, eq=False)
class Terms:
    """∫ capacity u_t v + ∇v · (diffusion ∇u) + (advection · ∇u + reaction u) v = ∫ load v, over a region.

    On the boundary the reaction is a film coefficient, and the load a supply of flux; or else u has a given `value`.
    """

    region: Region
    load: Scalar = ZERO
    reaction: Scalar = ZERO
    capacity: Scalar = ZERO
    advection: Entries = field(default_factory=dict)
    diffusion: Entries = field(default_factory=dict)
    value: Scalar | None = None

    @property
    def data(self) -> Scalar:
        return self.value or self.load

    @property
    def lower(self) -> list[Entries]:
        """The advection and the reaction, unless they are zero."""
        reaction: Entries = {} if self.reaction.constant == 0 else {(): self.reaction}
        return [entries for entries in (self.advection, reaction) if entries]

    @property
    def left(self) -> list[Entries]:
        """Every coefficient of the left side, the capacity last."""
        return [self.diffusion, *self.lower, {(): self.capacity}]

    @cached_property
    def operator_uses(self) -> frozenset[str]:
        """What the left side depends on, apart from its capacity."""
        return frozenset().union(*map(uses_of, self.left[:-1]))

    @cached_property
    def nonlinear(self) -> bool:
        """Whether any term but the capacity depends on u."""
        return "u" in self.operator_uses | self.load.uses


class Discretisation:
    """A space with its regions, on a backend. It serves any problem on the same body that `joins` alike.

    `cache` holds the matrices and factorisations that problems with the same left side can share.
    """

    def __init__(self, space: Space, backend: Backend, model: Model):
        self.space, self.backend = space, backend
        self.volumes = [region for cut in (True, False) if len((region := Volumes(space, cut)).piece)]
        self.interfaces = Interfaces(space) if len(space.interfaces.piece) else None
        self.seams = [Seam(space, *each) for each in model.seams]
        floating = {each.tags.tobytes(): Isothermal(space, each.tags) for each in model.boundaries if each.floats}
        self.joints: list[Joint] = [*filter(None, [self.interfaces]), *self.seams, *floating.values()]
        self._faces: dict[bytes, Faces] = {**floating}
        self.cache: dict[Any, Any] = {}

    def faces(self, tags: np.ndarray) -> Faces:
        if (key := tags.tobytes()) not in self._faces:
            self._faces[key] = Faces(self.space, Patches(self.space.pieces, tags))
        return self._faces[key]

    def terms(self, model: Model) -> list[Terms]:
        law = model.law
        advection: Entries = {(axis,): speed for axis, speed in law.advection.items()}
        diffusion: Entries = {key: scalar for key, scalar in law.diffusion.items() if scalar.constant != 0}
        found = [Terms(region, law.source, law.reaction, law.capacity, advection, diffusion) for region in self.volumes]
        for each in model.boundaries:
            if each.value or each.supply:
                region = self.faces(each.tags) if each.point is None else Spot(self.space, each.point)
                found.append(Terms(region, each.supply or ZERO, each.h, value=each.value))
        return found


def joins(model: Model) -> list[np.ndarray]:
    """Which faces are periodic, and which float."""
    return [*(part for seam in model.seams for part in seam), *(each.tags for each in model.boundaries if each.floats)]
