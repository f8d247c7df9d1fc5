"""Stress on real parts, as whole processes: `fieldgp solve` against an earlier fieldgp, NGSolve and CalculiX.

    python benchmarks/loaded_parts.py FOLDER [NAME ...] [--earlier SOURCE] [--sides SIDE ...]

FOLDER holds case files; if it has a limits.json too, those of its group "loaded" are taken. A case that has NAME.csv,
with reference displacements ux, uy, uz at points x, y, z, is given to the peers as well. It must be one STEP solid in
millimetres, with CAD faces that are `fixed` or carry a `force`.

  fieldgp         This checkout. It refines to its tolerance, estimates its error, and writes a VTK file and a picture.
  earlier         The same, from the checkout SOURCE.
  ngsolve         Netgen's default mesh, curved cubics, a sparse Cholesky factorisation, and a VTK file.
  ngsolve_coarse  The same on Netgen's "very coarse" mesh, since the default is often far finer than 1 % needs.
  calculix        Gmsh's quadratic tetrahedra, 12 to a circle, and the default solver of `ccx` (Debian's calculix-ccx).

All get the same threads and take turns, and each is credited with the median of its runs. The peak memory is that of a
side's largest process. Compiling, matching the faces and measuring the errors are off the clock.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
from pathlib import Path

import loaded_peers
import numpy as np
from harness import Record, Table, isolated, parser, relative_error, threads
from loaded_peers import PEERS

CHECKOUT = Path(__file__).resolve().parents[1]
SIDES = ("fieldgp", "earlier", *PEERS)
LIMIT = 900
"""The seconds after which a process is given up."""
SAME_FACE = 0.02
"""Two programs' areas of a face agree within this share, and its centres within this share of its size."""


def timed(command: list, folder: Path, source: Path = CHECKOUT) -> Record:
    """The `seconds`, `cpu` seconds and peak `megabytes` of a command, or why it `failed`."""
    counts = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), str(threads()))
    environment = os.environ | counts | {"PYTHONPATH": str(source)}
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log, process_group=0)
        timer = threading.Timer(LIMIT, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except (KeyboardInterrupt, SystemExit):
            os.killpg(process.pid, signal.SIGKILL)
            raise
        finally:
            timer.cancel()
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        log.seek(0)
        last = log.read().strip().rpartition("\n")[2]
    if process.returncode not in (0, 3):
        return {"failed": f"not done in {LIMIT} s" if seconds >= LIMIT else f"exit {process.returncode}: {last[:120]}"}
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return {"seconds": seconds, "cpu": usage.ru_utime + usage.ru_stime, "megabytes": megabytes}


class Fieldgp:
    def __init__(self, case: Path, folder: Path, source: Path):
        self.case, self.folder, self.source = case, folder, source

    def _command(self, *arguments: str | Path) -> Record:
        return timed([sys.executable, "-m", "fieldgp", *arguments], self.folder, self.source)

    def run(self) -> Record:
        return self._command("solve", self.case, "--out", self.folder)

    def result(self, reference: Path | None) -> Record:
        summary = json.loads((self.folder / "summary.json").read_text())
        record = {"unknowns": summary["rows"], "note": "" if summary["converged"] else "missed its tolerance"}
        if reference is None:
            return record
        if "failed" in (probed := self._command("probe", "solution.npz", reference, "--out", "probes.csv")):
            return record | {"note": f"not probed: {probed['failed']}"}
        return record | {"error": relative_error(displacements(self.folder / "probes.csv"), displacements(reference))}


class Peer:
    def __init__(self, case: Path, folder: Path, side: str):
        self.side, self.folder, content = side, folder, tomllib.loads(case.read_text())
        self.job = content["elasticity"] | {
            "file": str(case.parent / content["geometry"]["file"]),
            "reference": str(case.with_suffix(".csv")),
            "threads": threads(),
        }
        self.job |= isolated(with_faces, self.job, side)
        (folder / "job.json").write_text(json.dumps(self.job))

    def run(self) -> Record:
        if "failed" in self.job:
            return {"failed": self.job["failed"]}
        return timed([sys.executable, loaded_peers.__file__, self.side, self.folder], self.folder)

    def result(self, reference: Path | None) -> Record:
        assert reference
        values, unknowns = PEERS[self.side][2](self.job, self.folder)
        inside = np.isfinite(values).all(axis=1)
        note = "" if inside.all() else f"{np.sum(~inside)} of {len(inside)} points lie outside its mesh"
        error = relative_error(values[inside], displacements(reference)[inside])
        return {"unknowns": unknowns, "error": error, "note": note}


def with_faces(job: Record, side: str) -> Record:
    """The job's conditions with the peer's own numbers of their faces, which are known by their areas and centres."""
    command = [sys.executable, "-m", "fieldgp", "inspect", job["file"], "--json"]
    ours = json.loads(subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout)["faces"]
    theirs = PEERS[side][0](job["file"])

    def number(name: str) -> int:
        area, centre = ours[name]["area"], ours[name]["centre"]
        gaps = np.maximum(np.abs(theirs[:, 0] / area - 1), np.linalg.norm(theirs[:, 1:] - centre, axis=1) / area**0.5)
        if len(found := np.flatnonzero(gaps < SAME_FACE)) != 1:
            raise ValueError(f"{len(found)} of its faces match {name}")
        return int(found[0])

    if other := {key for condition in job["conditions"] for key in condition} - {"on", "fixed", "force"}:
        raise ValueError(f"the peers do not take {', '.join(other)}")
    return {"conditions": [each | {"faces": [*map(number, np.atleast_1d(each["on"]))]} for each in job["conditions"]]}


def displacements(path: Path) -> np.ndarray:
    table = np.genfromtxt(path, delimiter=",", names=True)
    return np.column_stack([table[name] for name in ("ux", "uy", "uz")])


def names_in(folder: Path) -> list[str]:
    if not (folder / "limits.json").exists():
        return sorted(path.stem for path in folder.glob("*.toml"))
    return [
        name for name, each in json.loads((folder / "limits.json").read_text()).items() if each["group"] == "loaded"
    ]


def measure(case: Path, sides: list[str], sources: dict[str, Path], runs: int) -> dict[str, Record]:
    """A record for each side that can take this case."""
    reference = case.with_suffix(".csv") if case.with_suffix(".csv").exists() else None
    with tempfile.TemporaryDirectory() as scratch:
        solvers: dict[str, Fieldgp | Peer] = {}
        for side in sides:
            (folder := Path(scratch, side)).mkdir()
            if side in sources or reference:
                solvers[side] = Fieldgp(case, folder, sources[side]) if side in sources else Peer(case, folder, side)
        records: dict[str, list[Record]] = {side: [] for side in solvers}
        for side in [*solvers] * runs:
            if not any("failed" in record for record in records[side]):
                records[side].append(solvers[side].run())
        return {
            side: own[-1]
            if "failed" in own[-1]
            else {key: np.median([record[key] for record in own]) for key in own[0]} | solvers[side].result(reference)
            for side, own in records.items()
        }


def compare(found: list[dict[str, Record]], sides: list[str]) -> None:
    """Geometric means for each side, over the parts that it and this fieldgp both solved."""
    table = Table(
        ("Geometric means", "{side}"), ("Parts", "{count}"), "Seconds", "Peak MB", "Error",
        ("fieldgp / it, time", "{seconds_ratio:.2f}"), ("Memory", "{megabytes_ratio:.2f}"),
        ("Error ", "{error_ratio:.2f}"),
    )  # fmt: skip
    for side in sides:
        pairs = [(part[side], part.get("fieldgp")) for part in found if "seconds" in part.get(side, {})]
        pairs = [(own, ours) for own, ours in pairs if ours is None or "seconds" in ours]
        record: Record = {"side": side, "count": len(pairs)}
        for key in ("seconds", "megabytes", "error"):
            if values := [own[key] for own, _ in pairs if key in own]:
                record[key] = np.exp(np.mean(np.log(values)))
            if ratios := [ours[key] / own[key] for own, ours in pairs if ours and key in ours and key in own]:
                record[f"{key}_ratio"] = np.exp(np.mean(np.log(ratios)))
        table.add(record)


def main() -> None:
    command = parser(__doc__)
    command.add_argument("folder", type=Path)
    command.add_argument("names", nargs="*", help="only these cases")
    command.add_argument("--earlier", type=Path, metavar="SOURCE", help="a checkout of an earlier fieldgp")
    command.add_argument("--sides", nargs="+", choices=SIDES, help="only these sides")
    command.add_argument("--runs", type=int, default=3, help="of each side on each part (default: %(default)s)")
    options = command.parse_intermixed_args()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # which ends the side that is running
    sources = {"fieldgp": CHECKOUT} | ({"earlier": options.earlier.resolve()} if options.earlier else {})
    sides = [side for side in SIDES if side in (options.sides or [*sources, *PEERS])]
    if "earlier" in sides and not (options.earlier and (options.earlier / "fieldgp" / "__main__.py").exists()):
        command.error("--earlier must name a folder that holds the package fieldgp")
    cases = [(options.folder / f"{name}.toml").resolve() for name in options.names or names_in(options.folder)]
    if not cases or not all(case.exists() for case in cases) or options.runs < 1:
        command.error(f"give one or more runs, and cases that are in {options.folder}")
    if options.quick:
        cases = cases[:1]
    else:  # the first solve from a checkout compiles its loops
        measure(cases[0], [side for side in sides if side in sources], sources, 1)
    table = Table(
        ("Part", "`{name}`"), ("Side", "{side}"), ("Unknowns", "{unknowns:,}"), "Seconds", ("CPU s", "{cpu:.1f}"),
        "Peak MB", "Error", ("Note", "{note}"),
    )  # fmt: skip
    found = []
    for case in cases:
        found.append(measure(case, sides, sources, 1 if options.quick else options.runs))
        for side, record in found[-1].items():
            table.add(record, name=case.stem, side=side)
    compare(found, sides)


if __name__ == "__main__":
    main()
