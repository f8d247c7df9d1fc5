"""The `fieldgp` command: its arguments, messages and exit status. The work is in `commands`, loaded when needed."""

import argparse
import ctypes
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import __version__

_STATUS = "Exit status: 0 done; 2 bad input; 3 tolerance missed, with the best result still written."


def run() -> int:
    """`main` as a whole process. The libraries make a million objects that live to its end, which takes the collector
    of cycles a second to go over again and again, and the interpreter another to take apart."""
    gc.set_threshold(50_000)
    _reuse_freed_memory()
    status = _command(None, True)
    if sys.argv[1] == "study":  # its workers are ended on the way out
        return status
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)


def _reuse_freed_memory() -> None:
    """By default glibc keeps a heap for each thread, and hands each large array back to the system, which must clear it
    again for the next. With one heap for arrays of up to 32 MB, a solve takes a sixth less memory."""
    trim_threshold, mmap_threshold, most_arenas = -1, -3, -8  # the numbers of malloc.h
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in {trim_threshold: 256 << 20, mmap_threshold: 32 << 20, most_arenas: 1}.items():
            tune(option, value)


def main(arguments: Sequence[str] | None = None) -> int:
    return _command(arguments, False)


def _command(arguments: Sequence[str] | None, whole_process: bool) -> int:
    options = _parser().parse_args(arguments)
    options.whole_process = whole_process
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may have letters that the console lacks
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            from . import commands, inspecting

            return getattr(inspecting if options.command == "inspect" else commands, options.command)(options)
    except BrokenPipeError:  # as in `fieldgp inspect part.stl | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (Exception, KeyboardInterrupt) as error:
        if options.traceback:
            raise
        status, message = _explain(error)
        print(f"fieldgp: {message}", file=sys.stderr)
        return status


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        return 130, "interrupted"
    if isinstance(error, OSError) and error.filename:
        return 2, f"error: {error.filename2 or error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError | MemoryError):
        return 2, f"error: {str(error) or 'out of memory; lower max_points in [solve]'}"
    return 1, f"internal error: {type(error).__name__}: {error}. Run again with --traceback, and report what it prints."


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"fieldgp: warning: {message}", file=sys.stderr)


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fieldgp",
        description="Solve PDEs on your own geometry, with an error bar on every answer.",
        epilog=_STATUS,
    )
    parser.add_argument("--version", action="version", version=f"fieldgp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, subject: str, shown: str) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary, epilog=_STATUS, allow_abbrev=False)
        sub.add_argument(subject, type=Path, metavar=shown)
        sub.add_argument("--traceback", action="store_true", help="show where in the code an error arose")
        return sub.add_argument

    many: dict[str, Any] = {"type": _assignment, "action": "append", "default": []}
    solve = command("solve", "solve a case file", "case", "CASE.toml")
    inspect = command(
        "inspect", "list the boundaries, materials and contacts of a geometry or case", "geometry", "GEOMETRY"
    )
    study = command("study", "solve a case for many values of its parameters", "case", "CASE.toml")
    probe = command("probe", "evaluate a saved solution at points", "solution", "SOLUTION.npz")
    export = command("export", "write a saved solution for ParaView, or as a picture", "solution", "SOLUTION.npz")

    for add in (solve, study):
        add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
        add("--solver", choices=("auto", "direct", "sdd"), help="override the case's solver")
        add("--device", metavar="D", help="auto, cpu or cuda")
    for add in (solve, study, inspect):
        add("--set", metavar="NAME=VALUE", help="change one of the case's parameters; may be repeated", **many)
    solve("--probe", type=Path, metavar="POINTS.csv", help="write the mean and std at these points to probes.csv")

    inspect("--json", action="store_true", help="print JSON")
    inspect("--units", help="convert to these units of length, such as m or mm")
    inspect("--layers", nargs="+", metavar="NAME", help="read only these layers of a DXF drawing")
    inspect("--flat", action="store_true", help="read a surface that lies in a coordinate plane as a 2D shape")
    inspect("--join", action="store_true", help="unite the bodies of a mesh that touch without sharing nodes")
    inspect("--gap", type=float, metavar="D", help="bond solids that are no further apart than this")
    inspect("--without", nargs="+", metavar="NAME", help="leave out the solids with these names")
    inspect("--out", type=Path, metavar="DIR", help="write labelled pictures of the faces and contacts, and faces.vtu")

    study("--vary", metavar="NAME=V1,V2,...", help="values, or LOW:HIGH:COUNT; repeat it for a grid", **many)
    study("--sobol", type=int, metavar="N", help="spread N runs over the ranges given as --vary NAME=LOW:HIGH")
    study("--runs", type=Path, metavar="RUNS.csv", help="a list of runs, with a column for each parameter")
    study("--workers", type=int, default=1, metavar="N", help="the number of local processes")
    study("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    study("--fields", action="store_true", help="export each run's field too")
    study("--restart", action="store_true", help="set finished runs aside instead of resuming")

    probe("points", type=Path, metavar="POINTS.csv")
    probe("--out", type=Path, required=True, metavar="FILE.csv")

    export("--out", type=Path, required=True, metavar="FILE", help="a .vtu, .pvd, .png, .jpg, .svg or .pdf")
    export("--times", type=float, nargs="+", metavar="T", help="the times to show")
    export("--resolution", type=int, metavar="N", help="about how many points the cells have")
    export("--mesh", type=Path, metavar="FILE", help="evaluate on this mesh")
    export("--samples", type=int, default=0, metavar="N", help="add N samples of the posterior")
    return parser
