"""The record on disk from which a study resumes.

The first line of journal.jsonl holds the format's version and a digest of each input. Every later line is one run,
flushed to disk before the next is recorded.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..output.files import atomic, locked

VERSION = 1
_REMEDY = "use another folder, or start again with --restart (restart=True in Python)"
Record = dict[str, Any]
Fingerprint = dict[str, list[str]]
"""For each input: the digest to record, and then any others that stand for the same."""


def digest(content: Any) -> str:
    """A fingerprint of a file's bytes, or of a value's JSON."""
    if isinstance(content, Path):
        with content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).hexdigest()


def key_of(parameters: Mapping[str, Any]) -> str:
    """What identifies a run, wherever it stands in a design. 2 and 2.0 are one value."""
    whole = {name: int(v) if isinstance(v, float) and v.is_integer() else v for name, v in parameters.items()}
    return digest(whole)[:16]


class Journal:
    """Finished runs by key. Without a path they are kept in memory only."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self.records: dict[str, Record] = {}

    def add(self, record: Record) -> None:
        self.records[key_of(record["parameters"])] = record
        if self._path:
            with self._path.open("ab") as file:
                file.write(json.dumps(record).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())


@contextmanager
def open_journal(folder: Path | None, inputs: Fingerprint, restart: bool) -> Iterator[Journal]:
    """The journal in `folder`, locked against other studies, provided that it was made from the same `inputs`."""
    if folder is None:
        yield Journal()
        return
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "journal.jsonl"
    with locked(folder / ".journal.lock", "study"):
        journal = Journal(path)
        if path.exists() and restart:
            path.replace(folder / "journal.previous.jsonl")
        if path.exists():
            journal.records = _resume(path, inputs)
        if not journal.records:
            header = {"fieldgp_study": VERSION, "inputs": {name: digests[0] for name, digests in inputs.items()}}
            with atomic(path) as temporary:
                temporary.write_text(json.dumps(header) + "\n")
        yield journal


def _resume(path: Path, inputs: Fingerprint) -> dict[str, Record]:
    # What follows the last line break was being written when the study was killed.
    whole = path.read_bytes().rpartition(b"\n")[0]
    try:
        first, *lines = whole.split(b"\n")
        header = json.loads(first)
        version = header["fieldgp_study"]
        if version == VERSION:
            before = dict(header["inputs"])
            records = {key_of(run["parameters"]): run for run in map(json.loads, lines) if run["status"] != "failed"}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} is damaged, or is not a study's journal; {_REMEDY}") from None
    if version != VERSION:
        raise ValueError(f"{path} has format {version}, but this fieldgp reads {VERSION}; upgrade it, or {_REMEDY}")
    changed = sorted(name for name in {*before, *inputs} if before.get(name) not in inputs.get(name, ()))
    if changed and records:
        raise ValueError(f"{' and '.join(changed)} changed since the runs in {path.parent} were made; {_REMEDY}")
    os.truncate(path, len(whole) + 1)
    return records
