"""3MF: the objects on the build plate, through their components and transforms, without what slicers add."""

import re
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from ..base import Geometry
from ..errors import GeometryError
from ..units import METRES, symbol
from .meshes import from_faces
from .reading import MOST_BYTES, Reading, limit

_HARMLESS_EXTENSIONS = re.compile("/(production|material|trianglesets)/")
_OTHER_SHAPES = ("beamlattice", "booleanshape", "displacementmesh", "levelset", "mirrormesh")
_CURA_AIDS = re.compile("(cura:)?(infill|cutting|anti_overhang|support)_mesh")


def _transform(node: Element) -> np.ndarray:
    """The matrix that multiplies rows (x, y, z, 1) from the right."""
    matrix = np.eye(4)
    if text := node.get("transform"):
        matrix[:, :3] = np.array(text.split(), dtype=float).reshape(4, 3)
    return matrix


class _Package:
    def __init__(self, archive: zipfile.ZipFile, reading: Reading) -> None:
        self._archive, self._reading = archive, reading
        self._members = {info.filename.lower().lstrip("/"): info for info in archive.infolist()}
        self.document, self._objects = cache(self._parse), cache(self._list_objects)
        self.size, self._corners = cache(self._count), cache(self._read_mesh)
        links = self.document("_rels/.rels")
        self.root = next(
            (r.attrib["Target"] for r in links if r.get("Type", "").endswith("3dmodel")), "3d/3dmodel.model"
        )
        # Bambu Studio and OrcaSlicer give the roles of components; PrusaSlicer and its kin, of runs of triangles.
        self._roles = {
            (owner.get("id"), part.get("id")): part.get("subtype", "normal_part")
            for owner in self.document("metadata/model_settings.config")
            for part in owner.iterfind("part")
        }
        configs = (self.document(f"metadata/{name}_model.config") for name in ("slic3r_pe", "slic3r", "superslicer"))
        self._volumes = {owner.get("id"): owner.findall("volume") for config in configs for owner in config}

    def _parse(self, name: str) -> Element:
        if (info := self._members.get(name.lower().lstrip("/"))) is None:
            return Element("missing")
        if info.file_size > MOST_BYTES:
            raise GeometryError(f"it unpacks to over {MOST_BYTES >> 20} MB, the limit; export it more coarsely")
        data = self._archive.read(info)
        limit(data.count(b"<triangle "), "triangles")
        document = fromstring(data)
        spaces = dict(re.findall(r"xmlns:([\w.-]+)\s*=\s*[\"']([^\"']*)", data[:65536].decode(errors="ignore")))
        for space in (spaces.get(prefix, prefix) for prefix in document.get("requiredextensions", "").split()):
            if not _HARMLESS_EXTENSIONS.search(space):
                raise GeometryError(f"it needs the extension {space}, which is not supported; export a plain mesh")
        return document

    def unit(self, part: str) -> str:
        return symbol(self.document(part).get("unit", "millimeter"))

    def _list_objects(self, part: str) -> dict[str | None, Element]:
        return {found.get("id"): found for found in self.document(part).iterfind("{*}resources/{*}object")}

    def _target(self, link: Element, part: str) -> tuple[Element, str]:
        """The object that a build item or a component stands for, and the part of the package that holds it."""
        part = next((value for key, value in link.attrib.items() if key.endswith("}path")), part)
        if (found := self._objects(part).get(link.get("objectid"))) is None:
            raise GeometryError(f"object {link.get('objectid')} is missing; export it again")
        return found, part

    def _count(self, link: Element, part: str, depth: int = 0) -> int:
        if depth > 32:
            raise GeometryError(f"object {link.get('objectid')} is made of itself; export it again")
        found, part = self._target(link, part)
        inner = sum(self.size(component, part, depth + 1) for component in found.iterfind("{*}components/{*}component"))
        return max(inner + sum(map(len, found.iterfind("{*}mesh/{*}triangles"))), 1)

    def _is_material(self, role: str) -> bool:
        if "negative" in role.lower():
            raise GeometryError(
                "it has a negative part, which only a slicer subtracts; export it from the slicer as one STL with that"
                " part cut out"
            )
        if role.lower() in ("model", "surface", "normal_part", "modelpart"):
            return True
        known = re.search("(?i)support|modifier|_mesh", role)
        (self._reading.notes.append if known else self._reading.warn)(f"a part of the type {role!r} was left out")
        return False

    def _read_mesh(self, found: Element) -> np.ndarray:
        """The corners of an object's own triangles."""
        for shape in _OTHER_SHAPES:
            if any(found.find(f"{within}{{*}}{shape}") is not None for within in ("", "{*}mesh/")):
                self._reading.warn(f"its {shape} is not supported, and was left out; export a plain mesh")
        points = np.array(
            [[v.attrib[a] for a in "xyz"] for v in found.iterfind("{*}mesh/{*}vertices/{*}vertex")], float
        )
        rows = [[t.attrib[v] for v in ("v1", "v2", "v3")] for t in found.iterfind("{*}mesh/{*}triangles/{*}triangle")]
        triangles, kept = np.array(rows, dtype=np.int64).reshape(-1, 3), np.ones(len(rows), dtype=bool)
        if rows and not 0 <= triangles.min() <= triangles.max() < len(points):
            raise GeometryError("a triangle refers to a vertex that the file does not define; export it again")
        for volume in self._volumes.get(found.get("id"), ()):
            own = {entry.get("key"): entry.get("value", "") for entry in volume}
            if not self._is_material(own.get("volume_type", "modifier" if own.get("modifier") == "1" else "model")):
                kept[int(volume.attrib["firstid"]) : int(volume.attrib["lastid"]) + 1] = False
        return points.reshape(-1, 3)[triangles[kept]]

    def placed(self, link: Element, part: str, name: str = "", owner: str | None = None) -> Iterator[tuple]:
        """The meshes that a build item or a component stands for, each with its name and matrix."""
        found, home = self._target(link, part)
        aids = [
            entry.get("name", "")
            for entry in found.iterfind("{*}metadatagroup/{*}metadata")
            if _CURA_AIDS.fullmatch(entry.get("name", "")) and (entry.text or "").strip().lower() == "true"
        ]
        role = self._roles.get((owner, found.get("id")), aids[0] if aids else found.get("type"))
        if not self._is_material(role or "model"):
            return
        name, matrix = found.get("name") or name, _transform(link)
        matrix[:3] *= METRES[self.unit(home)] / METRES[self.unit(part)]
        if len(corners := self._corners(found)):
            yield corners, name or f"object{link.get('objectid')}", matrix
        for component in found.iterfind("{*}components/{*}component"):
            for corners, inner, within in self.placed(component, home, name, found.get("id")):
                yield corners, inner, within @ matrix


def read_3mf(path: Path, reading: Reading) -> Geometry:
    with zipfile.ZipFile(path) as archive:
        package = _Package(archive, reading)
        reading.units = package.unit(package.root)
        items = package.document(package.root).findall("{*}build/{*}item")
        if not items:
            raise GeometryError("it has no model with an object on the build plate; export it again")
        printed = [item for item in items if item.get("printable") not in ("0", "false")] or items
        if len(printed) < len(items):
            reading.warn(f"{len(items) - len(printed)} objects that are marked as not printable were left out")
        limit(sum(package.size(item, package.root) for item in printed), "triangles")
        meshes = [mesh for item in printed for mesh in package.placed(item, package.root)]
    moved = [corners[:, :: -1 if np.linalg.det(m) < 0 else 1] @ m[:3, :3] + m[3, :3] for corners, _, m in meshes]
    points = np.concatenate([np.empty((0, 3, 3)), *moved]).reshape(-1, 3)
    part = np.repeat(np.arange(len(moved)), [len(corners) for corners in moved])
    return from_faces(points, np.arange(len(points)).reshape(-1, 3), reading, part, [name for _, name, _ in meshes])
