"""Writing files so that a reader sees the old content or the new, never a part."""

import csv
import json
import math
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the name of `path`, which replaces `path` if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"{target} is a folder; give the name of a file to write")
    target.parent.mkdir(parents=True, exist_ok=True)
    # A folder, unlike mkstemp, leaves the writer to create the file, with the user's usual permissions.
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder:
        temporary = Path(folder, target.name)
        try:
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
        except OSError as error:
            if error.errno and error.filename in (None, str(temporary)):  # a full disk names no file
                error.filename = str(target)
            raise
        temporary.replace(target)


@contextmanager
def locked(lock: Path, job: str) -> Iterator[None]:
    """Keep other processes from doing this `job` in the folder of the file `lock`. The lock ends with the process."""
    from filelock import FileLock, Timeout

    try:
        held = FileLock(lock).acquire(blocking=False)
    except Timeout:
        raise ValueError(f"another {job} is running in {lock.parent}; wait for it, or use another folder") from None
    with held:
        try:
            yield
        finally:
            with suppress(OSError):  # on Windows it goes when it is released
                lock.unlink()


def frames_of(index: Path) -> tuple[Path, list[Path]]:
    """The folder that holds the frames of a time series, and those that are in it now."""
    folder = index.with_name(f"{index.stem}_frames")
    return folder, [file for file in folder.glob("*.vtu") if re.fullmatch(r"\d+_\d+", file.stem)]


def remove_frames(folder: Path, frames: Iterable[Path]) -> None:
    """The folder goes too, unless it holds something else."""
    for file in frames:
        with suppress(FileNotFoundError, NotADirectoryError):
            file.unlink()
    with suppress(OSError):
        folder.rmdir()


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in UTF-8. Numbers keep every digit, None is empty, and no text can act as a spreadsheet formula."""
    with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def write_json(path: str | os.PathLike[str], content: Any) -> None:
    """Write `content` as strict JSON."""
    with atomic(path) as temporary:
        temporary.write_text(json.dumps(plain(content), indent=2) + "\n", encoding="utf-8")


def plain(value: Any) -> Any:
    """`value` in JSON's own types. Infinities and NaN, which JSON lacks, become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value
