"""Solve PDEs on your own geometry with Gaussian processes, with an error bar on every answer."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

# In a checkout, geometry/ and operators/ lie beside this package instead of inside it.
_here = Path(__file__).parent
if not (_here / "operators").is_dir():
    __path__.append(str(_here.parent))


def _can_make(folder: Path) -> bool:
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def _shelter_compiled_code() -> None:
    """Numba keeps compiled code beside its source or in the user's cache, and fails if it can write to neither. It
    is then given a temporary folder. What it loads from there is run, so nobody else may be able to write to it."""
    if os.name != "posix":
        return
    usual = os.environ.get("XDG_CACHE_HOME", "~/.cache") if sys.platform != "darwin" else "~/Library/Caches"
    places = os.environ.get("NUMBA_CACHE_DIR"), os.path.expanduser(f"{usual}/numba")
    if any(place and _can_make(Path(place).absolute()) for place in places) or _can_make(_here / "__pycache__"):
        return
    import tempfile

    folder = Path(tempfile.gettempdir(), f"fieldgp-{os.getuid()}")
    if not os.path.lexists(folder):
        folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    private = found.st_uid == os.getuid() and found.st_mode & 0o170777 == 0o040700
    os.environ["NUMBA_CACHE_DIR"] = str(folder) if private else tempfile.mkdtemp(prefix="fieldgp-")
    if "numba" in sys.modules:
        sys.modules["numba"].core.config.reload_config()


_shelter_compiled_code()

# Names load on first use, so that `fieldgp --help` and `fieldgp inspect` do not wait for the solvers.
_HOMES = {
    "AccuracyWarning": "inference.results",
    "Budget": "inference.options",
    "Deformation": "solutions.deformation",
    "Direct": "solvers",
    "DivergenceError": "solvers",
    "Estimate": "inference.posterior",
    "LargestMisfit": "adaptivity.acquisition",
    "LargestVariance": "adaptivity.acquisition",
    "Matern": "kernels.stationary",
    "Problem": "problem",
    "Quantity": "inference.goals",
    "SDD": "solvers",
    "Sensors": "inference.sensors",
    "Solution": "solutions.solution",
    "SquaredExponential": "kernels.stationary",
    "Strong": "inference.options",
    "SystemSolution": "solutions.system",
    "Table": "model.tables",
    "Weak": "inference.options",
    "load": "solutions.loading",
    "read_sensors": "cases.points",
    "read_table": "cases.tabulated",
    "using": "solutions.solution",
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
