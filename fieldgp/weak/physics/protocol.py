"""What the rest of `weak` asks of a physics."""

from typing import NamedTuple, Protocol

import numpy as np

from ...model.base import BaseModel
from ..assembly.form import Form
from ..assembly.rows import Rows


class Calibration(NamedTuple):
    """How the measured errors of a physics relate to its true ones. `estimation.error_terms` has the formulas.

    `surplus` and `softening` are the shares of those columns that are taken for one std. The mean is moved by
    `surplus_gain` and `softening_gain` times them. Where the quadratics nearly do, the cubics' error is taken to have
    at least the share `saturation` of the surplus's energy.
    """

    surplus: float
    softening: float
    surplus_gain: float = 0.0
    softening_gain: float = 0.0
    saturation: float = 1.0


class Physics(Protocol):
    form: Form
    calibration: Calibration
    coarse_degree: int
    """That of the descent's coarse space. It must hold the ways in which the body gives most easily."""

    @property
    def model(self) -> BaseModel: ...

    def null_space(self, rows: Rows, t: float | None) -> list[np.ndarray]:
        """The pieces of each body on which the steady rows leave a constant open. Any other freedom is refused."""

    def sizes(self, averages: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """What each field's errors are relative to, given each component's average and each field's RMS about those."""

    def singular_edges(self) -> np.ndarray:
        """The ends (edges, 2, dim) of those along which the flux is infinite."""

    def record(self) -> dict[str, np.ndarray]:
        """What a finished solution needs besides the posterior to answer for this physics."""
