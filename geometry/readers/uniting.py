"""Making one geometry of bodies that may touch or overlap."""

from collections.abc import Collection, Sequence

import numpy as np

from ..base import Geometry
from ..bonding import THIN, Bond, Unbondable, bond, rough_hull
from ..errors import GeometryError, place, some
from ..naming import RESERVED, Labels, faces_numbered_as, number_tags, tags_numbered_as
from ..overlay import overlay, untangled
from ..sampling import choose
from ..skin import Skin, cones, joined, material_at, material_measures, used_materials, winding
from ..topology import extent, resolution
from .choosing import chosen
from .reading import Reading

_GAP, _CAD_GAP = 1e-5, 5e-4
"""Of the diameter: the gap that is bonded in a faceted file, and in a CAD assembly, unless the user gives another."""


def boundary_name(name: str, reading: Reading) -> str:
    if name in RESERVED:
        reading.warn(f"the boundary {name!r} was renamed '{name}_group', since that name is reserved")
        return f"{name}_group"
    return name


def _without_crossings(skin: Skin, names: Sequence[str], reading: Reading) -> Skin:
    """A shell that passes through itself has some of its boundary inside the body."""
    outer = np.flatnonzero(skin.outer < 0)
    probes = outer[choose(skin.measures[outer], (np.arange(4096)[:, None] + 0.5) / 4096)[0]]
    buried = material_at(skin, skin.centres[probes] + resolution(skin.vertices, 1e-8) * skin.normals[probes]) >= 0
    if buried.mean() <= 1e-3:
        return skin
    mended = None if skin.inner.any() or len(outer) < len(skin.facets) else untangled(skin)
    whose = f" of {some(repr(names[m]) for m in np.unique(skin.inner[probes[buried]]))}" * (len(names) > 1)
    reading.warn(
        f"the surface{whose} passes through itself, as near {place(skin.centres[probes[buried][0]])}: about"
        f" {100 * buried.mean():.2g} % of it lies inside the body, and "
        + ("was dropped" if mended else "its measures count the overlap twice")
    )
    return mended or skin


def _mended(bodies: list[Skin], materials: Sequence[str], reading: Reading) -> list[Skin]:
    """The solids of an assembly, with those that pass through themselves made sound where that can be done."""
    found, names = list(bodies), []
    for k, body in enumerate(bodies):
        probes = choose(body.measures, (np.arange(256)[:, None] + 0.5) / 256)[0]
        ahead = body.centres[probes] + resolution(body.vertices, 1e-8) * body.normals[probes]
        sound = untangled(body, inverted=True) if winding(body.vertices, body.facets, ahead).any() else None
        if sound and (change := abs(cones(sound).sum() - cones(body).sum())) > 1e-6 * cones(body).sum():
            found[k], reading.doubt = sound, reading.doubt + change
            names.append(repr(materials[body.inner[0]]))
    if names:
        reading.warn(f"the surface of {some(dict.fromkeys(names))} passes through itself; all that it encloses is used")
    return found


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


def _bonded(bodies: list[Skin], rank: np.ndarray, gap: float, by_pair: bool) -> tuple[list[Skin], Bond | None]:
    """The bodies that Manifold refuses, and the bond of the rest."""
    try:
        return [], bond(bodies, rank, gap, by_pair)
    except Unbondable as error:
        taken = np.setdiff1d(np.arange(len(bodies)), error.bodies)
        found = bond([bodies[k] for k in taken], rank[taken], gap, by_pair) if len(taken) else None
        return [bodies[k] for k in error.bodies], found


def _joined_solids(
    bodies: list[Skin], labels: Labels, materials: Sequence[str], reading: Reading, cad: bool, late: Collection[int]
) -> tuple[Skin, Labels, np.ndarray, float]:
    """Solids of one material each as one skin, with its labels; the volume that each material lost; and the gap."""
    material, diameter = np.array([body.inner[0] for body in bodies]), extent(joined(bodies).vertices)
    volumes = np.array([material_measures(body, len(materials)).sum() for body in bodies])
    size = np.bincount(material, volumes, len(materials))
    rank, share = np.argsort(np.lexsort([volumes, size[material]])), _CAD_GAP if cad else _GAP
    gap, sound = reading.gap_or(share * diameter), _mended(bodies, materials, reading)

    def numbered(skin: Skin) -> tuple[Skin, Labels]:
        early = [k for k, own in enumerate(material) if own not in late] or list(range(len(bodies)))
        first, thinnest = [bodies[k] for k in early], min(2 * volumes[k] / bodies[k].measures.sum() for k in early)
        least = reading.gap_or(min(share * extent(joined(first).vertices), THIN * thinnest))
        try:
            hull = rough_hull(first, rank[early], least)
        except Unbondable:  # until they were mended
            return skin, labels
        return (skin, tags_numbered_as(hull, labels)) if cad else faces_numbered_as(hull, skin, labels)

    try:
        refused, found = _bonded(sound, rank, gap, reading.gap is None)
        if found and reading.gap is None and found.widest > _GAP * diameter:
            apart = f"{found.widest / reading.gap_scale:.2g}"
            reading.warn(
                f"solids that are drawn up to {apart} apart were bonded; give a smaller gap to leave that open"
            )
        if found and not refused:
            return *numbered(found.skin), np.bincount(material, found.lost, len(materials)), gap
    except MemoryError:
        raise
    except Exception as error:  # Whatever fails in Manifold, the solids are sound, and may still be overlaid.
        reading.warn(f"bonding failed, through no fault of the file ({type(error).__name__}: {str(error)[:100]})")
        refused, found = sound, None
    names = some(dict.fromkeys(repr(materials[body.inner[0]]) for body in refused))
    try:
        skin, labels = _overlaid(
            [found.skin, *refused] if found else refused,
            tags_numbered_as(joined(bodies), labels) if cad else labels,
            size,
        )
    except GeometryError as error:
        remedy = "Or unite the solids in CAD, or name some in `without`"
        raise GeometryError(f"it was read, but fieldgp failed to bond {names}: {error}. {remedy}") from None
    reading.warn(f"fieldgp could not press {names} across a gap, so only faces that touch exactly were bonded there")
    return skin, labels, np.maximum(size - material_measures(skin, len(materials)), 0), gap


def unite(
    bodies: list[Skin],
    labels: Labels,
    materials: Sequence[str],
    reading: Reading,
    cad: bool = False,
    late: Collection[int] = (),
) -> Geometry:
    """The union of skins that share one list of labels and materials. In an overlap the smaller material holds.

    In a `cad` file each label is one face, and solids are expected to touch. The faces of the materials that are
    `late` are numbered after the others.
    """
    renamed, kept = chosen([[name] for name in materials], reading)
    materials, bodies = [own[0] for own in renamed], [body for body in bodies if kept[body.inner[0]]]
    shares = [material_measures(body, len(materials)) for body in bodies]
    size, whole, across = np.sum(shares, axis=0), joined(bodies), ""
    if len(bodies) > 1 and whole.vertices.shape[1] == 3 and all(np.count_nonzero(each) == 1 for each in shares):
        skin, labels, lost, gap = _joined_solids(bodies, labels, materials, reading, cad, late)
        gave_way = [materials[m] for m in np.argsort(-lost) if lost[m] > 1e-6 * size[m]]
        overlap = lost.sum() / size.sum() * bool(gave_way)
        across = f", across gaps of up to {gap / reading.gap_scale:.2g}"
    else:
        skin, labels = _overlaid(bodies, labels, size)
        gave_way, overlap = [], 1 - material_measures(skin, len(materials)).sum() / size.sum()
        overlap *= overlap > 1e-6
    skin, names = used_materials(skin, materials)
    if vanished := [repr(name) for name, amount in zip(materials, size, strict=True) if amount and name not in names]:
        reading.warn(f"nothing is left of {some(vanished)}, which others cover or which is too thin to bond")
    skin = _without_crossings(skin, names, reading) if skin.vertices.shape[1] == 3 else skin
    geometry = Geometry(*(number_tags(skin, labels) if cad else (skin, labels)), names)
    if overlap:
        who = f", and {some(map(repr, dict.fromkeys(gave_way)))} gave way" * (
            len(set(materials)) > 1 and bool(gave_way)
        )
        reading.warn(f"bodies overlap, by {100 * overlap:.3g} % of their total; their union is used{who}")
    if len(bodies) > 1 and geometry.boundary_measure < (1 - 1e-6) * whole.measures[whole.outer < 0].sum():
        note = f"bodies that touch were joined{across}"
        reading.notes.append(note) if cad or overlap else reading.warn(note)
    return geometry
