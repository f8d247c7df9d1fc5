"""A geometry as plain arrays, for saving without pickle."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from .errors import GeometryError
from .exact import ExactBall, ExactBox, ExactCylinder
from .skin import Mesh, Skin

_VERSION = 2
_KINDS = {"skin": Skin, "mesh": Mesh, "box": ExactBox, "ball": ExactBall, "cylinder": ExactCylinder}


def pack(parts: dict[str, Any]) -> dict[str, np.ndarray]:
    """The arguments of `Geometry` as arrays."""
    header = {"version": _VERSION, "labels": [sorted(label) for label in parts["labels"]]}
    header |= {key: parts[key] for key in ("materials", "units", "notes", "aliases", "doubt", "inner", "axisymmetric")}
    arrays = {"header": np.array(json.dumps(header))}
    for prefix, kind in _KINDS.items():
        part = parts.get(prefix, parts["exact"])
        if isinstance(part, kind):
            arrays |= {f"{prefix}_{field.name}": np.asarray(getattr(part, field.name)) for field in fields(kind)}
    return arrays


def unpack(arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    try:
        parts = json.loads(str(arrays["header"])) | {"skin": None}
        if (version := parts.pop("version")) not in range(1, _VERSION + 1):
            raise GeometryError(f"the geometry was saved in format {version}, not {_VERSION}; upgrade fieldgp")
        parts["labels"] = tuple(map(frozenset, parts["labels"]))
        for prefix, kind in _KINDS.items():
            keys = [f"{prefix}_{field.name}" for field in fields(kind)]
            if keys[0] in arrays:
                parts[prefix if kind in (Skin, Mesh) else "exact"] = kind(
                    *(np.asarray(arrays[key])[()] for key in keys)
                )
    except (KeyError, json.JSONDecodeError) as error:
        raise GeometryError(f"these arrays are not a saved geometry, or are incomplete: {error}") from None
    return parts
