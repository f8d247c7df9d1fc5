"""What the benchmarks share: a fresh process for each run, a stopwatch, error measures and Markdown tables."""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

Record = dict[str, Any]


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    made.add_argument("--quick", action="store_true", help="a small trial, to see that the script works")
    made.add_argument(
        "--cache",
        type=Path,
        default=Path(tempfile.gettempdir(), "fieldgp-benchmarks"),
        help="the folder for references, geometry files and pictures (default: %(default)s)",
    )
    return made


def threads() -> int:
    """Every library gets this many: OMP_NUM_THREADS, or else all cores."""
    return int(os.environ.get("OMP_NUM_THREADS") or os.cpu_count() or 1)


@contextmanager
def stopwatch() -> Iterator[Record]:
    """Yields a record that gains the block's `seconds` and `cpu` seconds, and the process's peak `megabytes` so far."""
    record: Record = {}
    start, used = time.perf_counter(), time.process_time()
    yield record
    record["seconds"], record["cpu"] = time.perf_counter() - start, time.process_time() - used
    record["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def _child(pipe: Connection, run: Callable[..., Record], arguments: tuple) -> None:
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # keep the peers' chatter out of the tables
    try:
        pipe.send(run(*arguments))
    except Exception as error:
        pipe.send({"failed": f"{type(error).__name__}: {error}"})
        raise


def isolated(run: Callable[..., Record], *arguments: Any, limit: float | None = 900) -> Record:
    """The record of `run` in a fresh process, or one that says why it `failed`."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(theirs, run, arguments))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(limit) else {"failed": f"not done in {limit:g} s"}
    except EOFError:
        return {"failed": "the process died"}
    finally:
        process.join(2)
        process.kill()


def warm_up() -> None:
    """Load fieldgp's libraries and compiled loops, which are left off the clock like a peer's."""
    import fieldgp as fg
    from fieldgp.operators import Dirichlet, laplace, u

    notched = fg.geometry.Box([0, 0, 0], [2, 2, 1]) - fg.geometry.Box([1, 1, -1], [3, 3, 2])
    fg.Problem(notched, -laplace(u) == 1, [Dirichlet(0)]).condition(fg.Weak(points=10)).mean([0.5] * 3)


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def relative_error(values: np.ndarray, truth: np.ndarray) -> float:
    return rms(values - truth) / rms(truth)


def scores(solution: Any, points: np.ndarray, truth: np.ndarray) -> Record:
    """A solution's report, with its relative L2 `error`, its RMS `std` on that scale, and the share within 2 std."""
    mean, std = solution.evaluate(points, check=False)
    return vars(solution.report) | {
        "error": relative_error(mean, truth),
        "std": rms(std) / rms(truth),
        "cover": float(np.mean(np.abs(mean - truth) <= 2 * std)),
    }


class Table:
    """A Markdown table, printed a row at a time. Each column is a heading and a format for the records."""

    COMMON = {
        "Points": "{points:,}",
        "Rows": "{rows:,}",
        "Seconds": "{seconds:.2f}",
        "Peak MB": "{megabytes:,.0f}",
        "Error": "{error:.1e}",
        "RMS std": "{std:.1e}",
        "Within 2 std": "{cover:.0%}",
    }

    def __init__(self, *columns: str | tuple[str, str]):
        self.columns = dict((each, self.COMMON[each]) if isinstance(each, str) else each for each in columns)
        print(f"\n| {' | '.join(self.columns)} |\n|{'---|' * len(self.columns)}", flush=True)

    def add(self, record: Record, **more: Any) -> Record:
        record, cells = record | more, []
        for pattern in self.columns.values():
            try:
                cells.append(pattern.format(**record))
            except KeyError:
                cells.append("")
        print(f"| {' | '.join(cells)} | {record.get('failed', '')}".rstrip(), flush=True)
        return record
