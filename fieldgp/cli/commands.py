"""What each command does. Every function takes the parsed arguments and returns the exit status."""

import dataclasses
import re
import sys
import tempfile
import warnings
from argparse import Namespace
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ..cases.case import Case, CaseFile
from ..cases.points import read_points
from ..cases.quantities import measure
from ..cases.table import number
from ..geometry.text import read_columns, read_text
from ..model.coordinates import axes_of, space_of
from ..output.files import frames_of, locked, remove_frames, write_csv, write_json
from .arguments import protect, say_written, unique
from .aside import Aside

if TYPE_CHECKING:
    from ..solutions.solution import Solution

SUMMARY_VERSION = 1


def solve(options: Namespace) -> int:
    case = CaseFile(options.case)
    inputs = [options.probe, *case.files().values()]
    outputs = ["solution.npz", "solution.vtu", "solution_points.vtu", *["probes.csv"] * bool(options.probe)]
    protect(inputs, [options.out / name for name in outputs])
    domain = case.domain(unique(options.set))
    # What reading the body has loaded, the child need not load again.
    with (
        ExitStack() as to_the_end,
        Aside(_prepare_to_draw, partial(_draw, options.out), options.whole_process) as picture,
    ):
        probed = space_of(domain) if "elasticity" in case.content else domain
        points = read_points(options.probe, probed) if options.probe else None
        built = case.build(unique(options.set))
        _check_writable(options.out)
        to_the_end.enter_context(locked(options.out / ".solve.lock", "solve"))
        replaced = (options.out / "solution.npz").exists()
        solution, quantities, written = _solve_and_write(options, built, inputs, points, picture)
    report = solution.report
    print(
        f"{'Solved' if report.converged else 'Tolerance missed'}: estimated error {report.estimated_error:.1e} "
        f"(tolerance {report.tolerance:g}), {report.points:,} points, {report.form} form, {report.solver} solver, "
        f"{report.seconds:.1f} s"
    )
    for name, each in (quantities | _uncertain(solution)).items():
        place = f" at ({', '.join(f'{c:.5g}' for c in each['place'])})" if "place" in each else ""
        std = f"{each['std']:.2g}" if np.isfinite(each["std"]) else "unknown"
        print(f"  {name} = {each['mean']:.6g} (std {std}){place}")
    if replaced:
        print(f"Replaced the results of an earlier solve in {options.out}")
    say_written(options.out, written)
    return 0 if report.converged else 3


def _uncertain(solution: "Solution") -> dict[str, dict[str, Any]]:
    return {name: estimate._asdict() for name, estimate in solution.parameters.items()}


def _prepare_to_draw() -> None:
    """Load Matplotlib, its fonts, and the compiled loops."""
    import_module("fieldgp.solutions.loading")
    from ..output.figures import rehearse

    rehearse()


def _draw(folder: Path, resolution: int | None) -> None:
    from .. import load

    load(folder / "solution.npz").plot(folder / "solution.png", resolution=resolution)


def _solve_and_write(
    options: Namespace, built: Case, inputs: list[Path | None], points: np.ndarray | None, picture: Aside
) -> tuple["Solution", dict[str, Any], list[Path]]:
    folder = options.out
    solution = built.problem.solve(**{**built.options, **_overrides(options)}, progress=sys.stderr.isatty())

    # The saved solution comes first, since all the rest can be made again from it.
    written = [folder / "solution.npz"]
    used = written[0].exists()
    solution.save(written[0])
    if used:
        _clear_results(folder, inputs)
    if shown := space_of(solution.domain).dim <= 3:
        picture.start(built.output.get("resolution"))
    if points is not None:
        written.append(_write_probes(solution, points, folder / "probes.csv"))
    quantities = measure(solution, built.quantities)
    summary = {
        "format": SUMMARY_VERSION,
        "fieldgp": __version__,
        **dataclasses.asdict(solution.report),
        "parameters": built.parameters,
        "quantities": quantities,
        "uncertain": _uncertain(solution),
    }
    written.append(folder / "summary.json")
    write_json(written[-1], summary)
    if shown:
        written += [built.export(solution, folder), folder / "solution.png"]
    else:
        warnings.warn("a field in more than 3 dimensions is neither exported nor drawn; use --probe", stacklevel=1)
    return solution, quantities, written


def study(options: Namespace) -> int:
    from .. import studies

    protect([options.runs], [options.out / "results.csv"])
    results = studies.run(
        options.case,
        _design(options),
        solve=_overrides(options),
        out=options.out,
        fields=options.fields,
        workers=options.workers,
        scheduler=options.scheduler,
        restart=options.restart,
        progress=sys.stderr.isatty(),
    )
    faults = [row for row in results.rows if row["status"] != "solved"]
    if all(row["status"] == "failed" for row in results.rows):
        raise ValueError(f"every run failed; the first: {faults[0]['message']}")
    for row in [row for row in results.rows if row["message"]][:5]:
        warnings.warn(f"run {row['run']} {row['status']}: {row['message']}", stacklevel=1)
    results.plot(options.out / "results.png")
    print(results)
    say_written(options.out, [Path("results.csv"), Path("results.png")])
    return 3 if faults else 0


def probe(options: Namespace) -> int:
    from .. import load

    protect([options.solution, options.points], [options.out])
    solution = load(options.solution)
    _write_probes(solution, read_points(options.points, solution.domain), options.out)
    return 0


def export(options: Namespace) -> int:
    from .. import load

    protect([options.solution, options.mesh], [options.out])
    solution, times = load(options.solution), options.times
    if options.out.suffix.lower() not in (".png", ".jpg", ".svg", ".pdf"):
        solution.export(
            options.out, times=times, resolution=options.resolution, mesh=options.mesh, samples=options.samples
        )
    elif options.mesh or options.samples or len(times or ()) > 1:
        raise ValueError("a picture takes one time, and neither --mesh nor --samples")
    else:
        solution.plot(options.out, t=times[0] if times else None, resolution=options.resolution)
    return 0


def _design(options: Namespace) -> list[dict[str, Any]]:
    """Every combination of the listed runs, the varied values and the fixed ones."""
    from ..studies import designs

    if not options.vary and not options.runs:
        raise ValueError("nothing varies; give --vary NAME=V1,V2,... or --runs RUNS.csv")
    listed = _listed_runs(options.runs, CaseFile(options.case)) if options.runs else [{}]
    unique([*options.vary, *options.set, *listed[0].items()])
    values, ranges = {name: [number(text, {})] for name, text in options.set}, {}
    for name, text in options.vary:
        if ":" not in text:
            values[name] = [number(part, {}) for part in text.split(",")]
            continue
        match [number(part, {}) for part in text.split(":")]:
            case [low, high] if options.sobol is not None:
                ranges[name] = low, high
            case [low, high, count] if count.is_integer() and 2 <= count <= designs.MAX_RUNS:
                values[name] = [float(f"{value:.14g}") for value in np.linspace(low, high, int(count))]
            case _:
                raise ValueError(
                    f"--vary {name}={text} is neither LOW:HIGH:COUNT, with a count from 2 to {designs.MAX_RUNS}, "
                    "nor LOW:HIGH with --sobol N"
                )
    spread = [{}] if options.sobol is None else designs.sobol(ranges, options.sobol)
    combinations = designs.grid(values)
    designs.check_size(len(listed) * len(spread) * len(combinations))
    return [a | b | c for a in listed for b in spread for c in combinations]


def _listed_runs(path: Path, case: CaseFile) -> list[dict[str, Any]]:
    """The rows of a CSV whose first line names parameters. A misspelt one must not be passed over."""
    header = next((line for line in read_text(path).splitlines() if line.strip() and line[0] != "#"), "")
    names = re.findall(r"[^\s,;|\"']+", header)
    case.check_names(names)
    if not names:
        raise ValueError(f"{path} is empty; give a line of parameter names, and a line of values for each run")
    columns = read_columns(path, names)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _overrides(options: Namespace) -> dict[str, Any]:
    return {name: value for name in ("solver", "device") if (value := getattr(options, name))}


def _check_writable(folder: Path) -> None:
    """Find out before a long solve, not after."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"{folder} cannot be written as a folder ({error.strerror}); choose another --out") from None


def _clear_results(folder: Path, inputs: list[Path | None]) -> None:
    """Remove what was made from an earlier solution, which would pass for this one's. The user's own files stay."""
    frames, old = frames_of(folder / "solution.pvd")
    names = ["summary.json", "solution.pvd", "solution.vtu", "solution_points.vtu", "solution.png"]
    with suppress(OSError), (folder / "probes.csv").open("rb") as file:
        names += ["probes.csv"] * file.readline().rstrip().endswith(b",mean,std")
    kept = {path.resolve() for path in inputs if path}
    for path in (folder / name for name in names):
        if path.is_file() and path.resolve() not in kept:
            path.unlink()
    remove_frames(frames, [path for path in old if path.resolve() not in kept])


def _write_probes(solution: "Solution", points: np.ndarray, path: Path) -> Path:
    columns = solution._columns(points)
    write_csv(path, [*axes_of(solution.domain), *columns], np.column_stack([points, *columns.values()]).tolist())
    return path
