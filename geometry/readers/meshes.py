"""From finite elements to a geometry. The boundary is derived from the cells, and never taken from stored faces."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ..base import Geometry
from ..errors import GeometryError, place, some
from ..naming import Labels, add_name
from ..sides import InnerNames
from ..skin import Mesh, Skin, interfaces, subset, winding
from ..topology import (
    compact,
    extent,
    find_rows,
    groups,
    pieces,
    resolution,
    side_ids,
    sides,
    twins,
    unique_rows,
    volumes,
    weld,
)
from . import curved
from .choosing import chosen
from .elements import Elements
from .polygons import split_polygons
from .reading import Reading
from .solids import from_triangles, is_flat
from .uniting import boundary_name, unite


def from_faces(
    points: np.ndarray,
    faces: np.ndarray | list,
    reading: Reading,
    part: np.ndarray | None = None,
    names: Sequence = ("",),
) -> Geometry:
    """The solid that polygons enclose or, if the user says that they are flat, the region that they cover."""
    part = np.zeros(len(faces), dtype=np.int64) if part is None else part
    if (
        isinstance(faces, list)
        or faces.shape[1] != 3
        or not 0 <= faces.min(initial=0) <= faces.max(initial=0) < len(points)
    ):
        faces, owner = split_polygons(points, list(faces))
        part = part[owner]
    if not reading.flat or not len(faces) or not is_flat(points):
        return from_triangles(points, faces, reading, part, names)
    elements = Elements(points)
    numbers = elements.add("triangle", faces)
    for members in groups(part) if len(set(names)) > 1 else ():
        elements.name(names[part[members[0]]] or "body", numbers[members])
    return from_elements(elements, reading, welded=True)


def _partition(
    elements: Elements, owner: np.ndarray, cell: np.ndarray, reading: Reading
) -> tuple[np.ndarray, list[str]]:
    """The material of each cell, and the materials' names. Row r of the file's simplices is a copy of cell[r]."""
    members = {name: np.unique(cell[np.isin(owner, np.concatenate(rows))]) for name, rows in elements.sets.items()}
    names = list(dict.fromkeys([*(name for name, cells in members.items() if len(cells)), "body"]))
    material = np.full(cell.max() + 1, names.index("body"))
    sizes = np.array([len(members.get(name, ())) for name in names])
    for index in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        material[members[names[index]]] = index
    counts = np.bincount(material, minlength=len(names))
    if shared := [repr(name) for name, size, count in zip(names, sizes, counts, strict=True) if count < size]:
        reading.warn(f"cells in two groups went to the smaller one, and so were taken from {some(shared)}")
    return (np.cumsum(counts > 0) - 1)[material], [name for name, count in zip(names, counts, strict=True) if count]


def _skin(mesh: Mesh) -> tuple[Skin, np.ndarray]:
    """The sides of cells that part two materials or face outside, and the cell behind each."""
    k = mesh.simplices.shape[1]
    rows, ids = sides(mesh.simplices), side_ids(mesh.simplices)
    counts = np.bincount(ids)[ids]
    if counts.max() > 2:
        where = place(mesh.points[rows[counts.argmax()]].mean(axis=0))
        raise GeometryError(f"cells overlap at {where}, where more than two share a side; mesh the part again")
    first, second = twins(ids)
    parted = mesh.material[first // k] != mesh.material[second // k]
    outside = np.flatnonzero(counts == 1)
    kept = np.r_[outside, first[parted]]
    outer = np.r_[np.full(len(outside), -1), mesh.material[second[parted] // k]]
    return Skin(mesh.points, rows[kept], mesh.material[kept // k], outer, np.where(outer < 0, 0, -1)), kept // k


def _name_boundaries(
    skin: Skin, elements: Elements, materials: list[str], reading: Reading
) -> tuple[Skin, Labels, InnerNames]:
    faces, owner = elements.simplices(skin.facets.shape[1] - 1)
    facet = find_rows(skin.facets, faces)
    found = {name: facet[np.isin(owner, np.concatenate(rows))] for name, rows in elements.sets.items()}
    spans = skin.facets
    if elements.node_sets and skin.facets.shape[1] == 3 and len(quads := elements.quads()):
        # Half of a four-sided face is in a node set only if the whole face is.
        row = find_rows(quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), spans)
        spans = np.where(row[:, None] >= 0, quads[row // 2], spans[:, [0, 1, 2, 2]])
    for name, nodes in elements.node_sets.items():
        if not len(found.get(name, ())):
            found[name] = np.flatnonzero(np.isin(spans, nodes).all(axis=1))
    labels: Labels = (frozenset(),)
    inner, (pairs, pair) = {}, interfaces(skin)
    for name, facets in found.items():
        held = np.isin(np.arange(len(skin.facets)), facets)
        chosen, whole = held & (skin.outer < 0), np.isin(pair, pair[held])
        if chosen.any():
            skin, labels = add_name(skin, labels, chosen, boundary_name(name, reading))
        elif name not in materials and len(facets) and facets.min() >= 0 and (held == whole).all():
            inner[name] = [[materials[index] for index in pairs[each]] for each in np.unique(pair[held])]
            reading.notes.append(f"the group {name!r} lies inside the body, between materials, so it is an inner face")
        elif name not in materials:
            why = "holds no face of the boundary"
            if len(facets):
                why = "lies inside the body, and is not the whole interface between two materials"
            reading.notes.append(f"the group {name!r} {why}, so it is not a boundary name")
    return skin, labels, inner


def _check_contact(mesh: Mesh, skin: Skin, reading: Reading) -> None:
    """Refuse bodies that overlap, and warn of cells that touch without sharing nodes."""
    hull = subset(skin, skin.outer < 0)
    centres = mesh.points[mesh.simplices[:: len(mesh.simplices) // 100_000 + 1]].mean(axis=1)
    ahead = hull.centres + resolution(hull.vertices, 1e-7) * hull.normals
    inside, touching = np.split(winding(hull.vertices, hull.facets, np.vstack([centres, ahead])), [len(centres)])
    if (inside > 1).mean() > 0.002 and not reading.join:
        raise GeometryError(
            f"parts of the mesh overlap, as at {place(centres[inside.argmax()])}. Remove or move one of them, or take"
            " their union with load(..., join=True)"
        )
    if (touching > 0).any() and not reading.join:
        reading.warn(
            f"cells touch without sharing nodes, as at {place(hull.centres[touching.argmax()])}, so both sides count as"
            " boundary; load(..., join=True) bonds separate bodies that touch"
        )


def _axes(points: np.ndarray, dim: int, reading: Reading) -> list[int] | None:
    """The coordinates that a mesh of this dimension spreads along, or None if it is bent or tilted."""
    axes = np.flatnonzero(np.ptp(points, axis=0) > 1e-7 * extent(points)).tolist() if dim < 3 else [0, 1, 2]
    if len(axes) != dim:
        return None
    if axes != list(range(dim)):
        reading.warn(f"the mesh's {' and '.join('xyz'[a] for a in axes)} were taken as {' and '.join('xy'[:dim])}")
    return axes


def _surface(elements: Elements, reading: Reading) -> Geometry:
    """A mesh of faces that is not planar, taken as the boundary of a solid."""
    facets, owner = elements.simplices(2)
    first, cell = unique_rows(np.sort(facets, axis=1))
    part, names = _partition(elements, owner, cell, reading)
    skin = Skin(elements.points, facets[first], part, part, part)
    if elements.curved:
        skin = curved.follow(skin, elements, [0, 1, 2])
    return from_triangles(skin.vertices, skin.facets, reading, skin.tag, ["" if n == "body" else n for n in names])


def from_elements(elements: Elements, reading: Reading, welded: bool = False) -> Geometry:
    """The body that cells fill. With `welded`, nodes at the same place are taken to be the same node."""
    dim = elements.dim
    if dim == 0:
        raise GeometryError("it holds no cells; generate the mesh before saving it, and include the volume or surface")
    cells, owner = elements.simplices(dim)
    axes = _axes(elements.points[np.unique(cells)], dim, reading)
    if axes is None:
        if dim == 1:
            raise GeometryError(
                "it holds only lines or beams, which fill no area; save the surface or volume cells too"
            )
        return _surface(elements, reading)
    if welded or (elements.count > 8 and pieces(cells).max() + 1 == len(np.unique(owner))):
        elements.renumber(weld(elements.points, resolution(elements.points, 1e-10)))
        cells, owner = elements.simplices(dim)
    first, cell = unique_rows(np.sort(cells, axis=1))
    material, materials = _partition(elements, owner, cell, reading)
    names, kept = chosen([[name] for name in materials], reading)
    materials, wanted = [own[0] for own in compress(names, kept)], np.array(kept)[material]
    mesh = Mesh(elements.points[:, axes], cells[first[wanted]], (np.cumsum(kept) - 1)[material[wanted]])
    if np.abs(volumes(mesh.points[mesh.simplices])).sum() <= 1e-13 * extent(mesh.points[np.unique(cells)]) ** dim:
        raise GeometryError("its cells are flat, so they fill nothing")
    mesh = mesh if dim == 3 else curved.upright(mesh)
    skin, behind = _skin(mesh)
    faces = elements.simplices(dim - 1)[0]
    beams_astray = dim == 3 and not np.isin(elements.simplices(1)[0], cells).all()
    if beams_astray or (len(faces) and (find_rows(sides(cells), faces) < 0).any()):
        reading.warn("shell, beam or point elements that are not sides of its cells were left out")
    skin, labels, inner = _name_boundaries(skin, elements, materials, reading)
    if dim > 1:
        _check_contact(mesh, skin, reading)

    def finish(which: np.ndarray) -> Skin:
        part = replace(subset(skin, which), vertices=skin.vertices, facets=skin.facets[which])
        part = curved.follow(part, elements, axes) if elements.curved and dim > 1 else part
        return subset(part, np.arange(len(part.facets)))

    if reading.join and (body := pieces(mesh.simplices)[behind]).any():
        return unite([finish(facets) for facets in groups(body)], labels, materials, reading)
    whole = finish(np.arange(len(behind)))
    if len(whole.facets) > len(behind) and len(material) < 200_000:
        mesh = curved.refine(mesh, elements, axes)
    return Geometry(
        whole,
        labels,
        materials,
        inner=inner,
        mesh=curved.upright(Mesh(*compact(mesh.points, mesh.simplices), mesh.material)),
    )
