"""Where the error of a round would be left once some edges are split, foreseen without solving again.

Splitting halves a cell, and at a singular edge that only halves the error. With a forecast, one round can split the
same place several times. It decides only where points go: the next round measures its own error.
"""

import numpy as np

from ..geometry.cutting.cells import Cells
from ..geometry.cutting.pieces import on_fragments
from ..model.model import Model
from ..model.singular_edges import along_singular_edges
from .space import Space

ON_EDGE, ON_SKIN, INSIDE = 1.1, 1.8, 2.5
"""The powers of the cells' size with which the errors of real parts were seen to fall."""
_SAMPLES = 8


class Forecast:
    """In 3D. Each piece's `blame` is shared among places: on a singular edge if one crosses its cell, or else
    on its skin, or else within it."""

    def __init__(self, space: Space, model: Model, blame: np.ndarray):
        pieces, cells = space.pieces, space.pieces.cells
        edge = along_singular_edges(model, cells.sizes[pieces.cell].min() / _SAMPLES)
        on_skin = on_fragments(pieces.corners, pieces.areas, pieces.start, _SAMPLES, 0.5)[1]
        skin = cells.place(pieces.cell[: pieces.cut], on_skin)
        inside = cells.place(pieces.cell[pieces.cut :], 0.125 + 0.5 * np.eye(4)[None, :, 1:])
        counts = np.repeat([_SAMPLES, 4], [len(skin), len(inside)])

        crossed = cells.locate(edge)
        crossings, by_cell = (
            np.bincount(crossed, None, len(cells.sizes)),
            np.bincount(pieces.cell, blame, len(cells.sizes)),
        )
        rest = blame * (crossings[pieces.cell] == 0)
        self._places = np.r_[edge, skin.reshape(-1, 3), inside.reshape(-1, 3)]
        self._shares = np.r_[by_cell[crossed] / crossings[crossed], np.repeat(rest / counts, counts)] / blame.sum()
        self._sizes = cells.sizes[np.r_[crossed, np.repeat(pieces.cell, counts)]]
        self._powers = np.repeat([ON_EDGE, ON_SKIN, INSIDE], [len(edge), _SAMPLES * len(skin), 4 * len(inside)])

    def on(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Those of these finer cells that would have an error, and each one's as a share of all that there is now."""
        cell = cells.locate(self._places)
        left = np.bincount(cell, self._shares * np.minimum(cells.sizes[cell] / self._sizes, 1) ** self._powers)
        return np.flatnonzero(left), left[left > 0]
