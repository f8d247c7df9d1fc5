"""The [solutions] of a case: results that it builds on, saved earlier or solved first from other case files."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from .parameters import check_name
from .table import Table

if TYPE_CHECKING:
    from ..solutions.solution import Solution

INITIAL = "initial"
"""The name under which a file that `initial` gives is kept."""


def names_a_file(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower().endswith((".npz", ".toml"))


def entries(case: Table) -> dict[str, tuple[Table, str]]:
    """For each solution's name, the table and key that give its file."""
    listed, found = case.table("solutions"), {}
    for name in listed:
        check_name(listed, name)
        taken = [*case.table("parameters"), *case.table("uncertain"), INITIAL]
        if clash := [each for each in (name, *(f"{name}_{axis}" for axis in "xyz")) if each in taken]:
            raise listed.error(f"the name {clash[0]} already has a meaning in this case; rename one", name)
        found[name] = (
            (listed.table(name).allow("file", "t"), "file") if isinstance(listed[name], dict) else (listed, name)
        )
    if names_a_file(case.table("equation").entries.get(INITIAL)):
        found[INITIAL] = case.table("equation"), INITIAL
    return found


class SavedSolution:
    """It is loaded when first needed, so that a worker is sent only its path."""

    def __init__(self, path: Path):
        self.path = path
        self._loaded: Solution | None = None

    def files(self) -> dict[str, Path]:
        return {}

    def solved(self, _: Mapping[str, float]) -> "Solution":
        from .. import load

        self._loaded = self._loaded or load(self.path)
        return self._loaded
