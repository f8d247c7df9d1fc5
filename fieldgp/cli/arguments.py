"""What the commands share in taking their arguments and naming their results."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def unique(assignments: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in assignments:
        if name in found:
            raise ValueError(f"the parameter {name} is given twice; give it once")
        found[name] = value
    return found


def protect(inputs: Sequence[Path | None], outputs: Sequence[Path]) -> None:
    for source in inputs:
        if source and source.exists() and any(path.exists() and path.samefile(source) for path in outputs):
            raise ValueError(f"the results would overwrite the input {source}; choose another --out")


def say_written(folder: Path, paths: Sequence[Path]) -> None:
    print(f"Wrote {', '.join(path.name for path in paths)} in {folder}")
