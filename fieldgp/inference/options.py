"""What a user may choose about a solve, apart from the kernel, solver and acquisition."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..kernels.stationary import Kernel
from ..solvers import Solver
from ..solvers.devices import free_memory
from .goals import Goal


class _Positive:
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not (isinstance(value, int | float | np.number) and value > 0):
                raise ValueError(f"{type(self).__name__} has {name} = {value!r}. Give a positive number.")


@dataclass(frozen=True, kw_only=True)
class Budget(_Positive):
    """Limits on refinement. `memory` is in bytes, and by default 80 % of what is free.

    Each round is sized to fit what is left, and abandoned if it overruns. Some result is always given.
    """

    points: int | None = None
    seconds: float | None = 600
    memory: float | None = None
    rounds: int | None = 40


@dataclass(frozen=True, kw_only=True)
class Strong(_Positive):
    """Collocation, starting from this many points inside and on the boundary, the initial boundary included."""

    interior: int | None = None
    boundary: int | None = None

    name: ClassVar[str] = "strong"


@dataclass(frozen=True, kw_only=True)
class Weak(_Positive):
    """Weak rows, starting from about this many points."""

    points: int | None = None

    name: ClassVar[str] = "weak"


@dataclass(frozen=True)
class Settings:
    solver: Solver | None
    kernel: Kernel | None
    budget: Budget
    device: str
    seed: int

    def memory(self, device: str = "cpu") -> float:
        """What a round on this device may use. Its arrays pass through the host, so they must fit in both."""
        on_device = np.inf if device == "cpu" else 0.8 * free_memory(device)
        return min(self.budget.memory or 0.8 * free_memory("cpu"), on_device)

    def rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])


class Aim(NamedTuple):
    """What a round is for: it works towards `tolerance` and the `goals`, adds at most `room` points, and ends by the
    `deadline`. If it is the `last` that the time allows, it should use all its room."""

    tolerance: float = 0.0
    deadline: float = np.inf
    goals: Sequence[Goal] = ()
    room: float = np.inf
    last: bool = False


class OutOfTime(Exception):
    """A round was abandoned at its deadline."""


@dataclass
class Deadline:
    """A reading of `time.perf_counter` that a round must not run past."""

    at: float = np.inf

    def check(self) -> None:
        if time.perf_counter() > self.at:
            raise OutOfTime
