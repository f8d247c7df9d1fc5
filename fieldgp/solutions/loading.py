"""Opening a stored solution as the kind that it was."""

from os import PathLike

from ..output import storage
from .deformation import Deformation
from .solution import Solution
from .system import SystemSolution


def load(path: str | PathLike) -> Solution:
    """Open what `Solution.save` wrote. It can be probed and exported, but not refined."""
    stored = storage.read(path)
    temperature, unknowns = stored.temperature, stored.unknowns
    if unknowns:
        system = SystemSolution(*stored[:-2])
        system._divide(unknowns)
        return system
    if "moduli" not in getattr(stored.posterior, "record", ()):
        return Solution(*stored[:-2])
    deformation = Deformation(*stored[:-2])
    deformation.temperature = temperature and Solution(*temperature[:-2])
    return deformation
