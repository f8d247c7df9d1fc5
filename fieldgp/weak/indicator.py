"""Which pieces are to blame for the error, and which edges would best be split to mend them."""

import numpy as np

from ..geometry.cutting.cells import Cells
from ..geometry.topology import subsets, unique_rows
from .basis import DEGREE
from .defects import share
from .implicit import DATA, SOFTENING, SURPLUS, Stage
from .space import Space


def caused(space: Space, stage: Stage, loads: np.ndarray) -> np.ndarray:
    """For each column of `loads`, a quantity applied to each function: how much of its error each piece causes.

    A piece that is too stiff by the share ε changes a quantity by ε ∫ ∇z · diffusion ∇u, where z is its adjoint.
    """
    found, surplus = stage.defects, space.energy(stage.fields[:, SURPLUS], stage.diffusion)
    yields = (found.loose + share(found.worth + surplus, found.energy)) * np.sqrt(found.energy)
    return np.array(
        [
            yields * np.sqrt(space.energy(z, stage.diffusion))
            + np.abs(found.missed) * np.linalg.norm(space.averages(z[:, None])[0], axis=0)
            for z in stage.system.adjoint.solve(loads, None, DEGREE - 1, 0.2).T
        ]
    )


def causes(space: Space, stage: Stage) -> np.ndarray:
    """What each piece may add to the error of u's average, where that is weighted towards the largest errors."""
    squares = sum(space.squares(stage.fields[:, j]) for j in (SURPLUS, SOFTENING, DATA))
    weights = np.sqrt(squares / space.volumes)
    return caused(space, stage, space.weighted_sum(weights / (weights @ space.volumes or 1), stage.u)[:, None])[0]


def edge_scores(cells: Cells, cell: np.ndarray, on_pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the cells that hold some pieces, and each edge's share of their blame. The longest get most."""
    ends = cells.simplices[cell][:, subsets(cells.dim + 1, 2)]
    squares = np.square(cells.points[ends[:, :, 0]] - cells.points[ends[:, :, 1]]).sum(axis=2)
    shares = (squares / squares.max(axis=1, keepdims=True)) ** 3
    first, edge = unique_rows(ends.reshape(-1, 2))
    scores = on_pieces[:, None] * shares / shares.sum(axis=1, keepdims=True)
    return ends.reshape(-1, 2)[first], np.bincount(edge, scores.ravel())
