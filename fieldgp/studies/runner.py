"""One run of a study, in whichever process it lands."""

import functools
import inspect
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..cases.case import Case, CaseFile
from ..cases.quantities import Measure, measure
from ..inference.goals import Quantity
from ..output.files import plain
from .journal import Fingerprint, Record, digest, key_of

if TYPE_CHECKING:
    from ..problem import Problem
    from ..solutions.solution import Solution


@dataclass
class Runner:
    """Solves a model for one set of parameters after another, offering each solve the one before for reuse."""

    model: CaseFile | Callable[..., "Problem"]
    quantities: Mapping[str, Measure]
    options: Mapping[str, Any]
    folder: Path | None
    """The study's folder, if each run writes its field."""
    last: "Solution | None" = None

    def __call__(self, parameters: Mapping[str, Any]) -> Record:
        from .. import AccuracyWarning

        start = time.perf_counter()
        with _interruptible(), warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as said:
            try:
                record = self._solve(parameters)
            except Exception as error:
                record = failure(parameters, error)
        # Doubts about accuracy belong to the run, so they go in its row.
        for warning in said or ():
            if issubclass(warning.category, AccuracyWarning):
                record["message"] = f"{record['message']} {warning.message}".strip()
            else:
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        return plain(record | {"seconds": time.perf_counter() - start})

    def fingerprint(self) -> Fingerprint:
        """That of each thing on which the results depend, by a name that a message can use."""
        settings = {
            "the solve options": [digest(options) for options in _on_any_device(self.options)],
            "the quantities": [_source_digest(self.quantities)],
        }
        if not isinstance(self.model, CaseFile):
            return settings | {"the model function": [_source_digest({"model": self.model})]}
        files = {f"the file {name}": [digest(path)] for name, path in self.model.files().items()}
        rest = dict(self.model.content)
        table = rest.pop("solve", {})
        tables = _on_any_device(table) if isinstance(table, dict) else [table]
        cases = [rest] * (tables[0] == {}) + [rest | {"solve": each} for each in tables]
        return settings | files | {"the case": [digest(case) for case in cases]}

    def _solve(self, parameters: Mapping[str, Any]) -> Record:
        case = self.model.build(parameters) if isinstance(self.model, CaseFile) else Case(self.model(**parameters))
        options = {**case.options, **self.options}
        # The tolerances of the case's quantities hold even if the options name others to steer by.
        given = {**(case.quantities if "quantities" in self.options else {}), **self.quantities}
        demands = [replace(each, name=name) for name, each in given.items() if isinstance(each, Quantity)]
        options["quantities"] = [*options.get("quantities", ()), *demands]
        solution = self.last = case.problem.solve(**options, reuse=self.last)
        quantities = {**case.quantities, **self.quantities} or solution._summary()
        report, found = solution.report, measure(solution, quantities)
        record = {
            "parameters": parameters,
            "status": "solved" if report.converged else "missed",
            "quantities": {name: (each["mean"], each["std"]) for name, each in found.items()} | solution.parameters,
            "estimated_error": report.estimated_error,
            "points": report.points,
            "reused": report.reused,
            "message": "",
        }
        if self.folder:
            field = case.export(solution, self.folder / "runs" / key_of(parameters))
            record["field"] = field.relative_to(self.folder).as_posix()
        return record


def _on_any_device(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options without their device, on which no result depends; then with each that a journal may have counted."""
    rest = {name: value for name, value in options.items() if name != "device"}
    return [rest, *(rest | {"device": name} for name in ("auto", "cpu", "cuda", *(f"cuda:{n}" for n in range(64))))]


def failure(parameters: Mapping[str, Any], error: BaseException | str) -> Record:
    plain_words = isinstance(error, ValueError | str)
    message = str(error) if plain_words else f"{type(error).__name__}: {error}"
    return {"parameters": parameters, "status": "failed", "quantities": {}, "message": " ".join(message.split())}


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C stop the study. A solve answers it with its last round, which must not pass for a finished run."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = threading.Event()

    def note(*_: Any) -> None:
        pressed.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


def _source_digest(functions: Mapping[str, Callable[..., Any]]) -> str:
    def source(function: Callable[..., Any]) -> Any:
        if isinstance(function, Quantity):
            return [source(function.function), function.tolerance]
        if isinstance(function, functools.partial):
            return [source(function.func), [a for a in (*function.args, *function.keywords.values()) if np.isscalar(a)]]
        try:
            return inspect.getsource(function)
        except (OSError, TypeError):  # typed at a prompt, or not a plain function
            return getattr(function, "__qualname__", type(function).__qualname__)

    return digest({name: source(function) for name, function in functions.items()})
