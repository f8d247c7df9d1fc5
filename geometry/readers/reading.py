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
    units: str | None = None  # as the file states them
    doubt: float = 0.0  # the volume that repairs have left in doubt
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.gap = None if self.gap is None else positive(self.gap, "gap")

    def warn(self, note: str) -> None:
        """Record something that may change what the user gets. Plain `notes` are for the harmless."""
        self.notes.append(note)
        self.warnings.append(note)

    def gap_or(self, default: float) -> float:
        """The widest gap across which solids are bonded, in the unit that the file is read in."""
        if self.gap is None:
            return default
        return self.gap * (METRES[symbol(self.gap_units)] / METRES[self.units] if self.units and self.gap_units else 1)
