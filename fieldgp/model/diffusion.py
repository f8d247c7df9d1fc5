"""The diffusion as a finished solution needs it, to turn a gradient into a heat flux."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .coordinates import at_time
from .model import Model


def diffusion_uses(model: Model) -> frozenset[str]:
    return frozenset().union(*(entry.uses for entry in model.law.diffusion.values()))


def tensors_at(model: Model, points: np.ndarray, material: np.ndarray, u: np.ndarray) -> np.ndarray:
    """As (n, dim, dim)."""
    return model.law.tensor(model.site(points, material=material, state={model.value: u}), model.dim)


@dataclass(frozen=True)
class DiffusionTable:
    """What can be stored without the user's functions: `tensors` (materials, levels, dim, dim) at `levels` of u."""

    levels: np.ndarray
    tensors: np.ndarray

    @classmethod
    def of(cls, model: Model, values: Callable[[], np.ndarray]) -> "DiffusionTable | None":
        """None if there is no diffusion, or it varies with place or time. `values` gives a sample of u."""
        uses = diffusion_uses(model)
        if not model.law.diffusion or not uses <= {"material", "u"}:
            return None
        if "u" not in uses:
            return cls._at(model, np.zeros(1))
        low, high = np.percentile(values(), [0, 100])
        try:  # far beyond the sample, in case it missed a peak
            half = max((high - low) / 2, 1e-9 * abs(high), 1e-150)
            return cls._at(model, (low + high) / 2 + half * np.sinh(np.linspace(-3, 3, 2049)))
        except ValueError:
            return cls._at(model, np.linspace(low, high, 1025))

    @classmethod
    def _at(cls, model: Model, levels: np.ndarray) -> "DiffusionTable":
        points = at_time(np.tile(model.space.bounds[0], (len(levels), 1)), model.span[0] if model.span else None)
        tensors = [tensors_at(model, points, np.full(len(levels), i), levels) for i in range(len(model.materials))]
        return cls(levels, np.array(tensors))

    def at(self, material: np.ndarray, u: np.ndarray) -> np.ndarray:
        below, share = np.divmod(np.interp(u, self.levels, np.arange(len(self.levels))), 1)
        low, high = (self.tensors[material, index.astype(int)] for index in (below, below + (share > 0)))
        return low + share[:, None, None] * (high - low)
