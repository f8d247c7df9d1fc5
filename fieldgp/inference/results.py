"""Plain records of how a solve went."""

from dataclasses import dataclass

import numpy as np


class AccuracyWarning(UserWarning):
    """A solution may be less accurate than was asked for."""


@dataclass(frozen=True)
class PointSet:
    """The points conditioned on, each with its role (interior, boundary, interface or initial) and its round."""

    coordinates: np.ndarray
    role: np.ndarray
    round: np.ndarray


@dataclass(frozen=True)
class Round:
    points: int
    rows: int
    estimated_error: float
    seconds: float


@dataclass(frozen=True)
class Report:
    """`estimated_error` is the RMS std of the numerical error, relative to the size of u without a constant offset.

    `imbalance` is the largest failure of the global flux balance, relative to all that flows. `residual` is the
    relative residual that an iterative solver left, and `touched` the number of rows that it used.
    """

    form: str
    solver: str
    points: int
    rows: int
    converged: bool
    estimated_error: float
    tolerance: float
    seconds: float
    message: str
    reused: bool
    imbalance: float
    residual: float
    touched: int
    history: tuple[Round, ...]
