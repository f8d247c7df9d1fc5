"""Having OpenCASCADE facet a STEP file, and reading the binary glTF that it returns."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import Any, NamedTuple

import numpy as np

from ..errors import GeometryError
from ..locate import Locator
from ..topology import extent
from .reading import limit
from .step_entities import decoded
from .step_text import FAR, StepText

_SECONDS = 300
_SINGLE = 1.2e-7
"""The relative error of single precision."""
_TYPES = {5121: "u1", 5123: "<u2", 5125: "<u4", 5126: "<f4"}


class Part(NamedTuple):
    """Triangles in millimetres, the true `normals` at their points, and the entity of the `face` that each lies on.
    The normals are zero where a tessellated part gives none."""

    name: str
    points: np.ndarray
    normals: np.ndarray
    triangles: np.ndarray
    face: np.ndarray


class Instance(NamedTuple):
    """A `part` put in its place by the 4 × 4 `matrix`. `path` is its own name, then those of what holds it."""

    part: int
    matrix: np.ndarray
    path: tuple[str, ...]


class Kernel:
    """Facets a file in another process. The first one starts at once, and gets ready while the file is being read."""

    def __enter__(self) -> "Kernel":
        self._stack = ExitStack()
        self._target = Path(self._stack.enter_context(tempfile.TemporaryDirectory()), "facets.glb")
        self._worker = self._started()
        self._pool = self._stack.enter_context(ThreadPoolExecutor(1))
        return self

    def __exit__(self, *_: object) -> None:
        self._worker.kill()
        self._stack.close()

    def _started(self) -> subprocess.Popen:
        command = [sys.executable, "-P", str(Path(__file__).with_name("step_worker.py")), str(self._target)]
        return self._stack.enter_context(subprocess.Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=PIPE))

    def run(self, step: bytes, sag: float, angle: float) -> bytes:
        if self._worker.stdin and self._worker.stdin.closed:
            self._worker = self._started()
        # Numba takes as long to start as the kernel does, and is needed next.
        self._pool.submit(Locator, np.eye(3), np.array([[0, 1, 2]]), np.zeros(1), np.zeros(1))
        try:
            said = self._worker.communicate(f"{sag} {angle}\n".encode() + step, _SECONDS)[1]
        except subprocess.TimeoutExpired:
            raise GeometryError(f"faceting it took over {_SECONDS} s, the limit; export an STL instead") from None
        if self._worker.returncode:
            reason = (said.decode(errors="replace").strip().splitlines() or ["it crashed"])[-1]
            raise GeometryError(f"the CAD kernel could not read it ({reason}); export it again, or as an STL")
        return self._target.read_bytes()


def tessellate(kernel: Kernel, text: StepText, sag: float, angle: float) -> tuple[list[Part], list[Instance]]:
    """Facets stray from their faces by about `sag` millimetres at most, and along edges turn by half the `angle`."""
    data = kernel.run(text.painted(), sag, angle)
    end = 20 + int.from_bytes(data[12:16], "little")
    document = json.loads(data[20:end].decode(errors="replace")) if data else {}

    def array(accessor: int, width: int) -> np.ndarray:
        entry = document["accessors"][accessor]
        start = end + 8 + document["bufferViews"][entry["bufferView"]].get("byteOffset", 0) + entry.get("byteOffset", 0)
        return np.frombuffer(data, _TYPES[entry["componentType"]], entry["count"] * width, start).reshape(-1, 3)

    colours = [each["pbrMetallicRoughness"]["baseColorFactor"][:3] for each in document.get("materials", [])]
    entities, parts = text.face_of(np.array([*colours, [np.nan] * 3])), []
    for mesh in document.get("meshes", []):
        faces = [each for each in mesh["primitives"] if each.get("mode", 4) == 4]
        if any("material" in each for each in faces):  # What has neither paint nor normals is then an annotation.
            faces = [each for each in faces if "material" in each or "NORMAL" in each["attributes"]]
        points = [array(each["attributes"]["POSITION"], 3) for each in faces]
        normals = [
            array(each["attributes"]["NORMAL"], 3) if "NORMAL" in each["attributes"] else np.zeros_like(own)
            for each, own in zip(faces, points, strict=True)
        ]
        starts = np.cumsum([0, *map(len, points)])
        triangles = [array(each["indices"], 1) + start for each, start in zip(faces, starts, strict=False)]
        # A face that took no paint is told from the others by a negative number.
        numbers = [entities[each.get("material", -1)] or -1 - i for i, each in enumerate(faces)]
        metres, outward, rows = (np.concatenate([np.empty((0, 3), "f4"), *x]) for x in (points, normals, triangles))
        face = np.repeat(numbers, list(map(len, triangles))).astype(np.int64)
        parts.append(Part(decoded(mesh.get("name", "")), _restored(metres, text), outward, rows.astype(np.int64), face))
    roots = [node for scene in document.get("scenes", [])[:1] for node in scene["nodes"]]

    def placed(motions: np.ndarray | None) -> list[Instance]:
        found = _placed(document, motions, roots, _shift(text.origin * text.millimetres), ())
        return [each for each in found if len(parts[each.part].face)]

    if not (instances := placed(None)):
        raise GeometryError("the CAD kernel found no faces in it; export it again, as solids")
    if _is_far(parts, instances):
        instances = placed(text.motions)
    limit(sum(len(parts[each.part].face) for each in instances), "triangles")
    return parts, instances


def _is_far(parts: list[Part], instances: list[Instance]) -> bool:
    """Whether the parts, or the origins that they were drawn about, are placed far from the origin."""
    boxes = [np.array([part.points.min(axis=0), part.points.max(axis=0)]) if len(part.face) else None for part in parts]
    points = np.concatenate([boxes[part] @ matrix[:3, :3].T + matrix[:3, 3] for part, matrix, _ in instances])
    return max(np.abs(each.matrix[:3, 3]).max() for each in instances) > FAR * extent(points)


def _restored(metres: np.ndarray, text: StepText) -> np.ndarray:
    """Millimetres from single precision. What was a number of six digits in the file's unit becomes that again."""
    own = metres.astype(float) * (1000 / text.millimetres)
    scale = 10.0 ** np.minimum(5 - np.floor(np.log10(np.abs(own) + 1e-300)), 11)
    short = np.round(own * scale) / scale
    return np.where(np.abs(short - own) <= _SINGLE * np.abs(own) + 1e-11, short, own) * text.millimetres


def _shift(offset: Any) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix


def _placed(
    document: dict, motions: np.ndarray | None, nodes: list[int], outer: np.ndarray, path: tuple[str, ...]
) -> Iterator[Instance]:
    """A placement that is one of the `motions` but for single precision becomes that one."""
    for node in (document["nodes"][index] for index in nodes):
        own = np.reshape(node.get("matrix", np.eye(4)), (4, 4)).T.astype(float)
        if "rotation" in node:
            *axis, cosine = np.divide(node["rotation"], np.linalg.norm(node["rotation"]))
            skew = np.cross(np.eye(3), axis)
            turn = np.eye(3) + 2 * cosine * skew + 2 * skew @ skew
            own[:3, :3] = np.round(turn) if np.abs(turn - np.round(turn)).max() < 3e-7 else turn
        own[:3, :3] *= node.get("scale", 1)
        own[:3, 3] = np.round(1000 * (own[:3, 3] + node.get("translation", 0)), 10)
        if motions is not None:
            blur = 2 * _SINGLE * np.r_[1, 1, 1, np.abs(own[:3, 3]).max() + 1e-6]
            misses = (np.abs(motions - own) / blur).max(axis=(1, 2))
            own = motions[misses.argmin()] if misses.min() <= 1 else own
        matrix, names = outer @ own, (decoded(node.get("name", "")), *path)
        if "mesh" in node:
            yield Instance(node["mesh"], matrix, names)
        yield from _placed(document, motions, node.get("children", []), matrix, names)
