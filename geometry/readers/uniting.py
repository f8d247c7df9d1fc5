"""Making one geometry of bodies that may touch or overlap."""

from collections.abc import Sequence

import numpy as np

from ..base import Geometry
from ..bonding import bond
from ..errors import place, some
from ..naming import RESERVED, Labels, number_tags
from ..overlay import overlay, untangled
from ..sampling import choose
from ..skin import Skin, joined, material_at, material_measures, used_materials
from ..topology import extent, resolution
from .reading import Reading

_GAP, _CAD_GAP = 1e-5, 5e-4
"""Of the diameter: the gap that is bonded in a faceted file, and in a CAD assembly, unless the user gives another."""


def boundary_name(name: str, reading: Reading) -> str:
    if name in RESERVED:
        reading.warn(f"the boundary {name!r} was renamed '{name}_group', since that name is reserved")
        return f"{name}_group"
    return name


def _without_crossings(skin: Skin, reading: Reading) -> Skin:
    """A shell that passes through itself has some of its boundary inside the body."""
    outer = np.flatnonzero(skin.outer < 0)
    probes = outer[choose(skin.measures[outer], (np.arange(4096)[:, None] + 0.5) / 4096)[0]]
    buried = material_at(skin, skin.centres[probes] + resolution(skin.vertices, 1e-8) * skin.normals[probes]) >= 0
    if buried.mean() <= 1e-3:
        return skin
    mended = None if skin.inner.any() or len(outer) < len(skin.facets) else untangled(skin)
    reading.warn(
        f"the surface passes through itself, as near {place(skin.centres[probes[buried][0]])}: about"
        f" {100 * buried.mean():.2g} % of it lies inside the body, and "
        + ("was dropped" if mended else "its measures count the overlap twice")
    )
    return mended or skin


def _overlaid(bodies: list[Skin], labels: Labels, size: np.ndarray) -> tuple[Skin, Labels]:
    """The union of outlines, or of solids that have interfaces of their own. They must touch exactly."""
    low, high = (np.array([end(body.vertices, axis=0) for body in bodies]) for end in (np.min, np.max))
    slack = 1e-6 * extent(np.vstack([low, high]))
    # Bodies whose boxes are clear of each other go into one batch, so that few overlays are needed.
    batch = np.zeros(len(bodies), dtype=int)
    for i in range(1, len(bodies)):
        near = ((low[:i] <= high[i] + slack) & (high[:i] >= low[i] - slack)).all(axis=1)
        batch[i] = min(set(range(near.sum() + 1)) - set(batch[:i][near].tolist()))
    skin, *others = (joined([bodies[i] for i in np.flatnonzero(batch == b)]) for b in range(batch.max() + 1))

    def rule(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.where((b >= 0) & ((a < 0) | (size[b] <= size[a])), b, a)

    merged = labels
    for other in others:
        skin, merged = overlay(skin, merged, other, labels, rule) or (skin, merged)
    return skin, merged


def _default_gap(bodies: list[Skin], volumes: np.ndarray, diameter: float, cad: bool) -> float:
    """Well under the thinnest solid's thickness, so that two solids are never bonded past a layer between them."""
    thinnest = min(2 * volume / body.measures.sum() for body, volume in zip(bodies, volumes, strict=True))
    return min((_CAD_GAP if cad else _GAP) * diameter, thinnest / 5)


def unite(
    bodies: list[Skin], labels: Labels, materials: Sequence[str], reading: Reading, cad: bool = False
) -> Geometry:
    """The union of skins that share one list of labels and materials. In an overlap the smaller material holds.

    In a `cad` file each label is one face, and solids are expected to touch.
    """
    shares = [material_measures(body, len(materials)) for body in bodies]
    size, whole = np.sum(shares, axis=0), joined(bodies)
    gap, gave_way = reading.gap_or(_default_gap(bodies, np.sum(shares, axis=1), extent(whole.vertices), cad)), []
    if len(bodies) > 1 and whole.vertices.shape[1] == 3 and all(np.count_nonzero(each) == 1 for each in shares):
        material = [body.inner[0] for body in bodies]
        rank = np.argsort(np.lexsort([np.sum(shares, axis=1), size[material]]))
        skin, lost, widest = bond(bodies, rank, gap)
        if reading.gap is None and widest > _GAP * extent(whole.vertices):
            reading.warn(
                f"solids that are drawn up to {widest:.2g} apart were bonded; give a smaller gap to leave that open"
            )
        gave_way = [materials[material[k]] for k in np.argsort(-lost)[: np.count_nonzero(lost > 1e-6 * size[material])]]
        overlap = lost.sum() / size.sum() * bool(gave_way)
    else:
        skin, labels = _overlaid(bodies, labels, size)
        overlap = 1 - material_measures(skin, len(materials)).sum() / size.sum()
        overlap *= overlap > 1e-6
    skin, names = used_materials(skin, materials)
    skin = _without_crossings(skin, reading) if skin.vertices.shape[1] == 3 else skin
    geometry = Geometry(*(number_tags(skin, labels) if cad else (skin, labels)), names)
    if overlap:
        who = f", and {some(map(repr, dict.fromkeys(gave_way)))} gave way" * (
            len(set(materials)) > 1 and bool(gave_way)
        )
        reading.warn(f"bodies overlap, by {100 * overlap:.3g} % of their total; their union is used{who}")
    if len(bodies) > 1 and geometry.boundary_measure < (1 - 1e-6) * whole.measures[whole.outer < 0].sum():
        note = "bodies that touch were joined" + f", across gaps of up to {gap:.2g}" * (geometry.dim == 3)
        reading.notes.append(note) if cad or overlap else reading.warn(note)
    return geometry
