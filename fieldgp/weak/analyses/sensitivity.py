"""How much of a quantity's error each piece causes, by the quantity's adjoint."""

import numpy as np

from ..physics.protocol import Calibration
from ..residuals.measure import share
from ..space.basis import DEGREE
from .stages import DATA, SOFTENING, SURPLUS, Stage

STEERING = 0.2
"""The tolerance of an adjoint that only weighs pieces against each other."""


def caused(stage: Stage, calibration: Calibration, loads: np.ndarray) -> np.ndarray:
    """As (columns of `loads`, pieces), where each column is a quantity applied to each function.

    A piece that is too stiff by the share ε changes a quantity by ε ∫ ∇z : A ∇u, where z is its adjoint. That is at
    most ε |z| |u| in the piece's energy norm. Data that the piece misses changes it by that times z.
    """
    space, found = stage.system.space, stage.residuals
    surplus = space.energy(stage.columns[:, SURPLUS], stage.stiffness)
    surplus *= saturation(share(surplus, found.energy), calibration)
    yields = (found.excess + share(found.steps + surplus, found.energy)) * np.sqrt(found.energy)
    adjoints = stage.system.adjoint.solve(loads, None, DEGREE - 1, STEERING)
    by_stiffness = [(yields * np.sqrt(space.energy(z, stage.stiffness))).sum(axis=0) for z in adjoints.T]
    return by_stiffness + np.abs(found.missed * space.averages(adjoints)).sum(axis=1)


def saturation(shares: np.ndarray, calibration: Calibration) -> np.ndarray:
    """The energy of the cubics' error over that of the surplus, given the surplus's share of u's own. Each degree
    leaves about the same share of the error before it, so where the quadratics miss all of u, the cubics are no
    better."""
    return np.clip(shares, calibration.saturation, 1)


def causes(stage: Stage, calibration: Calibration) -> np.ndarray:
    """As (fields, pieces): what each piece may add to the error of a field's average, where that is weighted towards
    the largest errors. A vector is averaged along its own direction. Its floor is a share of itself, so its error is
    taken relative to that average, and scaled to its RMS."""
    space, means = stage.system.space, stage.system.space.averages(stage.u[:, None])[0]
    weights = np.sqrt(sum(space.squares(stage.columns[:, j]) for j in (SURPLUS, SOFTENING, DATA)) / space.volumes)
    weights /= (weights @ space.volumes + 1e-300)[:, None]
    lengths = np.sqrt(space.by_field @ means**2) + 1e-150
    rms, average = np.sqrt(lengths**2 @ space.volumes / space.volumes.sum()), (weights * lengths) @ space.volumes
    ways = means * (np.minimum(rms / (average + 1e-150), 1)[:, None] / lengths)[space.field_of]
    densities = np.where(space.is_vector[:, None], ways, 1) * weights[space.field_of]
    loads = np.column_stack([space.spread_out(densities * chosen[:, None]) for chosen in space.by_field])
    return caused(stage, calibration, loads)
