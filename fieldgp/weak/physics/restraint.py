"""Whether the supports of an elastic problem hold every body against rigid motion."""

import numpy as np

from ...geometry.cutting import monomials
from ...geometry.errors import place, some
from ...geometry.topology import dots, unit
from ..assembly.joints import GivenValues, smooth_normals
from ..space.space import Space

SLIP = 0.02
"""A rigid motion is free if it crosses the sliding faces at a lesser angle than this."""


def check_restraint(space: Space, supports: list[GivenValues]) -> None:
    """Refuse a body that some rigid motion moves without straining it."""
    tables = [_holds(support) for support in supports]
    for body in range(space.bodies.max() + 1):
        pieces, rows = space.bodies == body, [np.zeros((0, 2 * space.dim + 2))]
        for support, table in zip(supports, tables, strict=True):
            rows.append(table[pieces[support.restraint.faces.piece]].reshape(-1, table.shape[3]))
        if motion := _free_motion(np.vstack(rows), space.dim, bool(space.radius)):
            centre, names = np.average(space.centres[pieces], 0, space.volumes[pieces]), list(space.body.materials)
            made = some(repr(names[index]) for index in np.unique(space.pieces.material[pieces]))
            raise ValueError(
                f"The body of {made} around {_roughly(centre, space.body.diameter)} can {motion} "
                "without straining. Add a support that stops this, or bond it to a body that is held."
            )


def _holds(support: GivenValues) -> np.ndarray:
    """The rows of `_free_motion`, as (patches, probes, directions, 2·dim + 2)."""
    faces = support.restraint.faces
    ways = np.eye(faces.dim)[[key.test for key in support.values]]
    if not support.values:
        ways = monomials.evaluate(smooth_normals(faces), faces.probes.local).mT[:, :, None]
    points, ways = np.broadcast_arrays(faces.probes.points[:, :, None], ways)
    marks = np.column_stack([faces.measures, np.full(len(points), not support.values)])[:, None, None]
    return np.concatenate([points, ways, np.broadcast_to(marks, (*points.shape[:3], 2))], axis=3)


def _free_motion(rows: np.ndarray, dim: int, revolved: bool) -> str | None:
    """Each row has a point, a direction in which it is held, its weight, and whether its face slides."""
    if not len(rows):
        return "move freely, as it has no support,"
    points, ways = (np.pad(rows[:, start : start + dim], [(0, 0), (0, 3 - dim)]) for start in (0, dim))
    weights, sliding = np.sqrt(rows[:, -2] / rows[:, -2].sum()), rows[:, -1] > 0
    centre = weights**2 @ points
    reach = np.linalg.norm(weights[:, None] * (points - centre)) + 1e-300
    modes = np.eye(6)[:, [1] if revolved else [0, 1, 5] if dim == 2 else range(6)]
    # Each row's speeds under the three shifts and the three turns.
    speeds = np.concatenate(
        [np.broadcast_to(np.eye(3), (len(rows), 3, 3)), np.cross(np.eye(3), (points - centre)[:, None] / reach)], 1
    )
    speeds = speeds * weights[:, None, None]
    crossing = dots(speeds, ways[:, None])
    strengths, mixes = np.linalg.eigh((held := crossing[~sliding] @ modes).T @ held)
    if not (modes := modes @ mixes[:, strengths < 1e-13]).size:
        return None
    whole = np.einsum("nac,am->ncm", speeds[sliding], modes).reshape(-1, modes.shape[1])
    strengths, mixes = np.linalg.eigh(whole.T @ whole)
    modes = modes @ mixes / np.sqrt(np.abs(strengths) + 1e-13)
    strengths, mixes = np.linalg.eigh((slid := crossing[sliding] @ modes).T @ slid)
    if not (free := modes @ mixes[:, strengths < SLIP**2]).size:
        return None
    free = np.linalg.qr(free)[0]
    strengths, mixes = np.linalg.eigh(free[3:].T @ free[3:])
    shift, turn = np.split(free @ mixes[:, 0], 2)
    way = unit(shift if strengths[0] < 1e-3 else turn)
    way = np.round(way * np.sign(way[np.abs(way).argmax()]), 2) + 0.0
    if strengths[0] < 1e-3:
        return f"slide along {place(way[:dim])}"
    pivot = (centre + reach * np.cross(turn, shift) / (turn @ turn))[:dim]
    return f"turn about {f'the axis {place(way)} through ' * (dim == 3)}{_roughly(pivot, reach)}"


def _roughly(point: np.ndarray, size: float) -> str:
    return place(np.round(point, 2 - int(np.floor(np.log10(size)))) + 0.0)
