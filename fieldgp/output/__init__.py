"""Seeing a solution: VTK files, PyVista grids and pictures. `Solution` has each of these as a method."""

from importlib import import_module
from typing import Any

# Names load on first use, so that saving a solution does not wait for VTK and Matplotlib.
_HOMES = {"export": "grids", "plot": "figures", "to_pyvista": "grids"}
__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
