"""The conditions of a vector unknown: supports and loads. Faces that have none are free."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from .conditions import AnyCondition, Names


@dataclass(frozen=True, repr=False, eq=False)
class Fixed(AnyCondition):
    """The faces do not move."""

    on: Names = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Sliding(AnyCondition):
    """The faces do not move along their normal, and slide without friction. A plane of symmetry is one."""

    on: Names = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Displacement(AnyCondition):
    """The components that are given take those values. The others are free."""

    on: Names = "all"
    _: KW_ONLY
    x: Any = None
    y: Any = None
    z: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.x is None and self.y is None and self.z is None:
            raise ValueError(f"{self} prescribes nothing. Give x, y or z.")


@dataclass(frozen=True, repr=False, eq=False)
class Traction(AnyCondition):
    """A force per unit area, as a vector."""

    value: Any
    on: Names = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Pressure(AnyCondition):
    """A positive one pushes on the faces."""

    value: Any
    on: Names = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Force(AnyCondition):
    """A vector that is spread evenly over the faces."""

    total: Any
    on: Names = "all"
