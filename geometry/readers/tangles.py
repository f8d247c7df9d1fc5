"""Cells that are twisted or folded over, and so would give a wrong body."""

import numpy as np

from ..base import Geometry
from ..errors import GeometryError, place
from ..topology import area_vectors, dots, extent, sides, twins, unique_rows, volumes
from .elements import Elements
from .meshes import from_elements
from .reading import Reading

_REMEDY = "check the order of the cells' nodes, or mesh the part again"


def _check_faces(elements: Elements) -> None:
    """A four-sided face that folds on both its diagonals is a bow tie."""
    corners = elements.points[elements.quads()]
    normals = [area_vectors(np.roll(corners, -start, axis=1)[:, :3]) for start in range(4)]
    noise = 1e-12 * sum(dots(normal, normal) for normal in normals)
    crossed = (dots(normals[0], normals[2]) < -noise) & (dots(normals[1], normals[3]) < -noise)
    if crossed.any():
        raise GeometryError(f"a cell is twisted at {place(corners[crossed][0].mean(axis=0))}; {_REMEDY}")


def _check_middles(elements: Elements, reading: Reading) -> None:
    """An edge doubles back if its middle node is beyond the quarter point, or far to the side."""
    edges, middles = elements.curved_edges()
    ends = elements.points[edges]
    chord, offset = ends[:, 1] - ends[:, 0], middles - ends.mean(axis=1)
    square = dots(chord, chord) + (1e-9 * extent(elements.points)) ** 2
    astray = (np.abs(dots(offset, chord)) > 0.3 * square) | (dots(offset, offset) > 0.75**2 * square)
    if astray.any():
        fault = (
            f"{astray.sum()} mid-side nodes lie far from the middles of their edges, as at {place(middles[astray][0])}"
        )
        if astray.mean() > 0.02:
            raise GeometryError(f"{fault}; {_REMEDY}")
        reading.warn(f"{fault}, so the shape is in doubt there")


def _check_folds(elements: Elements, reading: Reading) -> None:
    """Once all are turned the right way out, two cells on the same side of the face that they share overlap."""
    dim = elements.dim
    cells, owner = elements.simplices(dim)
    if not len(cells):
        return
    spans = np.ptp(elements.points[np.flatnonzero(np.bincount(cells.ravel()))], axis=0)
    if dim == 2 and spans.min() > 1e-7 * spans.max():
        return
    signed = volumes(elements.points[:, np.sort(np.argsort(spans)[-dim:])][cells])
    if dim == 2:
        cells, signed = np.where(signed[:, None] < 0, cells[:, ::-1], cells), np.abs(signed)
    size = np.bincount(owner, signed)[owner]
    rows = sides(cells)
    turn = np.sign(rows - np.roll(rows, 1, axis=1))[:, : 1 if dim == 2 else 3].prod(axis=1)
    a, b = twins(unique_rows(np.sort(rows, axis=1))[1])
    a, b = (side[turn[a] == turn[b]] // (dim + 1) for side in (a, b))
    # A flat cell has no right way out, and a cell that is listed twice counts once.
    folded = (np.minimum(size[a], size[b]) > 1e-6 * np.maximum(size[a], size[b])) & (
        np.sort(cells[a], axis=1) != np.sort(cells[b], axis=1)
    ).any(axis=1)
    if folded.any():
        smaller = np.unique(np.where(size[a] < size[b], a, b)[folded])
        fault = (
            f"cells are inside out and overlap others, as at {place(elements.points[cells[smaller[0]]].mean(axis=0))}"
        )
        if np.abs(signed[smaller]).sum() > 1e-3 * signed.sum():
            raise GeometryError(f"{fault}; {_REMEDY}")
        reading.warn(f"a few small {fault}")


def from_cells(elements: Elements, reading: Reading, welded: bool = False) -> Geometry:
    """`from_elements`, for cells whose nodes come in whatever order and place a file gives them."""
    if elements.dim > 1:
        _check_faces(elements)
        _check_middles(elements, reading)
        _check_folds(elements, reading)
    return from_elements(elements, reading, welded)
