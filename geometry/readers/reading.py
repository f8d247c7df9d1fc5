"""What every reader is handed: the user's options, the limits on size, and a place for notes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import GeometryError, positive
from ..units import METRES, symbol

MOST_BYTES = 1 << 30
MOST = {"triangles": 5_000_000, "cells": 5_000_000, "segments": 1_000_000, "separate shells": 10_000}


def limit(count: int, what: str) -> None:
    if count > MOST[what]:
        raise GeometryError(f"it has {count:,} {what}, and the limit is {MOST[what]:,}; export it more coarsely")


def finite(points: np.ndarray) -> None:
    if not np.isfinite(points).all() or np.abs(points).max(initial=0) > 1e60:
        raise GeometryError("some coordinates are NaN, infinite or absurdly large; export it again")


@dataclass
class Reading:
    layers: Sequence[str] | None = None
    flat: bool = False
    join: bool = False
    gap: float | None = None
    gap_units: str | None = None  # by default the file's
    without: Sequence[str] = ()  # the solids that are still to be left out
    stated: str | None = None  # the file's unit, as the user states it
    units: str | None = None  # as the file states them
    drawn_in: str | None = None  # the file's own unit, if the reader converts it to `units`
    doubt: float = 0.0  # the volume that repairs have left in doubt
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.gap = None if self.gap is None else positive(self.gap, "gap")
        self.without = (self.without,) if isinstance(self.without, str) else tuple(self.without)

    def warn(self, note: str) -> None:
        """Record something that may change what the user gets. Plain `notes` are for the harmless."""
        self.notes.append(note)
        self.warnings.append(note)

    @property
    def true_units(self) -> str | None:
        """The unit that the file is read in. A user who states the unit that it was converted from changes nothing."""
        return self.units if self.stated in (None, self.drawn_in) else self.stated

    @property
    def gap_scale(self) -> float:
        """The length of the gap's unit, in that which the file is read in."""
        return METRES[symbol(self.gap_units)] / METRES[self.true_units] if self.true_units and self.gap_units else 1.0

    def gap_or(self, default: float) -> float:
        """The widest gap across which solids are bonded, in the unit that the file is read in."""
        return default if self.gap is None else self.gap * self.gap_scale
