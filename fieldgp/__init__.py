"""Solve PDEs on your own geometry with Gaussian processes, with an error bar on every answer."""

from importlib import import_module
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

# In a checkout, geometry/ and operators/ lie beside this package instead of inside it.
_here = Path(__file__).parent
if not (_here / "operators").is_dir():
    __path__.append(str(_here.parent))

# Names load on first use, so that `fieldgp --help` and `fieldgp inspect` do not wait for the solvers.
_HOMES = {
    "AccuracyWarning": "inference.results",
    "Budget": "inference.options",
    "Direct": "solvers",
    "DivergenceError": "solvers",
    "Estimate": "inference.posterior",
    "LargestMisfit": "adaptivity.acquisition",
    "LargestVariance": "adaptivity.acquisition",
    "Matern": "kernels.stationary",
    "Problem": "problem",
    "SDD": "solvers",
    "Sensors": "inference.sensors",
    "Solution": "solution",
    "SquaredExponential": "kernels.stationary",
    "Strong": "inference.options",
    "Weak": "inference.options",
    "load": "solution",
    "read_sensors": "cases.points",
}
__all__ = ["geometry", "operators", "studies", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
