"""What output asks of a solution."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..inference.posterior import Estimate
from ..inference.results import PointSet, Report
from ..model.frame import Domain


class Source(Protocol):
    domain: Domain
    points: PointSet
    report: Report
    times: np.ndarray | None

    def evaluate(self, points: ArrayLike, *, check: bool = True) -> Estimate: ...

    def mean(self, points: ArrayLike, *, check: bool = True) -> np.ndarray: ...

    def _fields(self, points: np.ndarray, gradient: bool) -> dict[str, np.ndarray]:
        """The arrays to show, by name."""

    def sample(self, points: ArrayLike, count: int = 1, seed: int = 0, *, check: bool = True) -> np.ndarray: ...
