"""Running a design: skip what the journal has, spread the rest over workers, and gather the table."""

import inspect
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from ..cases.case import CaseFile
from ..cases.quantities import Measure
from ..output.files import plain
from .designs import MAX_RUNS, check_size
from .journal import digest, key_of, open_journal
from .results import OWN_COLUMNS, Results
from .runner import Runner
from .workers import on_cluster, on_processes

if TYPE_CHECKING:
    from ..problem import Problem


def run(
    model: str | os.PathLike[str] | Callable[..., "Problem"],
    design: Iterable[Mapping[str, Any]],
    *,
    quantities: Mapping[str, Measure] | None = None,
    solve: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    fields: bool = False,
    workers: int = 1,
    scheduler: Any = None,
    inputs: Iterable[str | os.PathLike[str]] = (),
    restart: bool = False,
    progress: bool = False,
) -> Results:
    """Solve `model` for each run of `design`. A run that fails is recorded, and the rest go on.

    model: a case file, or a function that takes a run's parameters by name and returns a `Problem`.
    quantities: name -> function from a solution to (mean, std), beside those of the case file. Each run is
        refined until every `Quantity` among them meets its tolerance.
    solve: keyword arguments of `Problem.solve`, which override the case file's.
    out: a folder for results.csv, and for the journal from which a later call resumes unless `restart` is set.
    fields: export each run's field into `out`.
    workers: the number of local processes; or `scheduler`, a Dask scheduler's address or a `distributed.Client`.
    inputs: files that a model function reads. If one has changed, the study refuses to resume.
    """
    folder = None if out is None else Path(out).resolve()
    if fields and folder is None:
        raise ValueError("fields=True needs a folder to write to; give out")
    if workers < 1 or (workers > 1 and scheduler is not None):
        raise ValueError("give either 1 or more local workers or a scheduler")
    source = model if callable(model) else CaseFile(model)
    runner = Runner(source, dict(quantities or {}), dict(solve or {}), folder if fields else None)
    runs = _checked(design, runner)
    files = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    fingerprint = runner.fingerprint() | {f"the file {file}": [digest(Path(file))] for file in files}

    with open_journal(folder, fingerprint, restart) as journal:
        finished = {
            key
            for key, record in journal.records.items()
            if not (fields and folder) or ("field" in record and (folder / record["field"]).exists())
        }
        distinct = {key_of(parameters): parameters for parameters in runs}
        todo = [parameters for key, parameters in distinct.items() if key not in finished]
        if isinstance(source, CaseFile):
            todo.sort(key=source.operator_key)
        if todo and scheduler is not None:
            records = on_cluster(runner, todo, scheduler)
        elif todo and workers > 1:
            records = on_processes(runner, todo, workers)
        else:
            records = (runner(parameters) for parameters in todo)
        try:
            with _orderly_end(), closing(records):
                done = len(distinct) - len(todo)
                for record in tqdm(records, total=len(distinct), initial=done, unit="run", disable=not progress):
                    journal.add(record)
        finally:
            pending = {"status": "pending", "quantities": {}}
            results = Results([journal.records.get(key_of(p), pending) | {"parameters": p} for p in runs])
            if folder:
                results.to_csv(folder / "results.csv")
    return results


@contextmanager
def _orderly_end() -> Iterator[None]:
    """SIGTERM, as a job queue sends it, exits by way of ending the workers and writing the table."""
    ours = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _checked(design: Iterable[Mapping[str, Any]], runner: Runner) -> list[dict[str, Any]]:
    """The design's runs, once every mistake that would fail them all has been ruled out."""
    from ..problem import Problem

    given = list(islice(design, MAX_RUNS + 1))
    check_size(len(given))
    if not all(isinstance(parameters, Mapping) for parameters in given):
        raise ValueError("a design is a list of dicts, one for each run; grid and sobol make one from ranges")
    runs = [plain(dict(parameters)) for parameters in given]
    for number, parameters in enumerate(runs, 1):
        if set(parameters) != set(runs[0]):
            raise ValueError(
                f"run {number} sets {sorted(parameters)}, but run 1 {sorted(runs[0])}; set the same in all"
            )
        for name, value in parameters.items():
            if not isinstance(value, int | float | str):
                raise ValueError(
                    f"in run {number}, {name} is {given[number - 1][name]!r}; give a finite number or text"
                )
    columns, measured = [*OWN_COLUMNS, *runs[0]], [*runner.quantities]
    if isinstance(runner.model, CaseFile):
        runner.model.check_names(runs[0])
        measured = list({*measured, *runner.model.measured()})
    else:
        _check_call("the model function does not take the design's parameters", runner.model, **runs[0])
    _check_call("solve holds options that a study cannot pass on", Problem.solve, None, **runner.options)
    columns += [name + suffix for name in measured for suffix in ("", "_std")]
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise ValueError(f"the table would have two columns named {twice[0]!r}; rename the parameter or quantity")
    return runs


def _check_call(complaint: str, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> None:
    try:
        inspect.signature(function).bind(*arguments, **named)
    except TypeError as error:
        raise ValueError(f"{complaint}: {error}") from None
