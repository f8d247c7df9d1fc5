"""Where the error of a round would be left once some edges are split, foreseen without solving again.

Splitting halves a cell, and at a singular edge that only halves the error. With a forecast, one round can split the
same place several times. It decides only where points go: the next round measures its own error.
"""

import numpy as np

from ...geometry.cutting.cells import Cells
from ...geometry.cutting.pieces import on_fragments
from ...model.singular_edges import points_along
from ..space.space import Space

ON_EDGE, ON_BOUNDARY, INSIDE = 1.1, 1.8, 2.5
"""The powers of the cells' size with which the errors of real parts were seen to fall."""
_SAMPLES = 8


class Forecast:
    """In 3D. Each piece's `indicator` is shared among places: on a singular edge if one crosses its cell, or else
    on its boundary, or else within it.

    The errors of the pieces add up, but for the share `concentrated` of the squared error, in which their squares do.
    """

    def __init__(self, space: Space, singular_edges: np.ndarray, indicator: np.ndarray, concentrated: float):
        pieces, cells = space.pieces, space.pieces.cells
        edge = points_along(singular_edges, cells.sizes[pieces.cell].min() / _SAMPLES)
        on_boundary = on_fragments(pieces.corners, pieces.areas, pieces.start, _SAMPLES, 0.5)[1]
        boundary = cells.place(pieces.cell[: pieces.cut], on_boundary)
        inside = cells.place(pieces.cell[pieces.cut :], 0.125 + 0.5 * np.eye(4)[None, :, 1:])
        counts = np.repeat([_SAMPLES, 4], [len(boundary), len(inside)])

        crossed = cells.locate(edge)
        crossings = np.bincount(crossed, None, len(cells.sizes))
        by_cell = np.bincount(pieces.cell, indicator, len(cells.sizes))
        rest = indicator * (crossings[pieces.cell] == 0)
        self._places = np.r_[edge, boundary.reshape(-1, 3), inside.reshape(-1, 3)]
        self._shares = np.r_[by_cell[crossed] / crossings[crossed], np.repeat(rest / counts, counts)] / indicator.sum()
        self._concentrated, self._squares = concentrated, by_cell @ by_cell / indicator.sum() ** 2
        self._sizes = cells.sizes[np.r_[crossed, np.repeat(pieces.cell, counts)]]
        self._powers = np.repeat([ON_EDGE, ON_BOUNDARY, INSIDE], [len(edge), _SAMPLES * len(boundary), 4 * len(inside)])

    def on(self, cells: Cells) -> tuple[np.ndarray, np.ndarray, float]:
        """Those of these finer cells that would have an error, and each one's as a share of all that there is now.
        Last, the share of the squared error that would be left."""
        cell = cells.locate(self._places)
        left = np.bincount(cell, self._shares * np.minimum(cells.sizes[cell] / self._sizes, 1) ** self._powers)
        squared = (1 - self._concentrated) * left.sum() ** 2 + self._concentrated * (left @ left) / self._squares
        return np.flatnonzero(left), left[left > 0], float(squared)
