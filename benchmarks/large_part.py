"""A hundred thousand and a million weak rows of one part, with Gmsh and NGSolve beside them.

    python benchmarks/large_part.py CASE [--earlier SOURCE] [--without-peer]

The case is as for from_file.py. The reference is CASE.csv, with values u at points x, y, z; or else that which
from_file.py has made of the case's folder. The clock runs from reading the STL to the error estimate; imports are left
out. "One round" starts from all its points, and "refined" holds every round from the usual first one.
"""

import sys
from pathlib import Path

import numpy as np
from from_file import gmsh_mesh, read_part
from harness import Record, Table, isolated, parser, relative_error, scores, stopwatch, threads, warm_up


def with_fieldgp(
    case: Path, points: np.ndarray, truth: np.ndarray, rows: int, refined: bool, source: Path | None
) -> Record:
    if source:
        sys.path.insert(0, str(source))
    import fieldgp as fg
    from fieldgp.cases.case import CaseFile

    warm_up()
    count = 2000
    if not refined:  # rows grow about as this power of the points that are asked for
        trial = CaseFile(case).build({}).problem.condition(fg.Weak(points=count)).report.rows
        count = round(1.04 * count * (rows / trial) ** 1.05)
    with stopwatch() as record:
        solution = CaseFile(case).build({}).problem.condition("weak" if refined else fg.Weak(points=count))
        while (report := solution.report).rows < rows * refined:
            solution = solution.refine(round(report.points * min(1.5, max(0.05, 1.02 * rows / report.rows - 1))))
    return (
        scores(solution, points, truth)
        | record
        | {"method": f"{'earlier' if source else 'fieldgp'}, {'refined' if refined else 'one round'}"}
    )


def with_peer(case: Path, points: np.ndarray, truth: np.ndarray, size: float) -> Record:
    import ngsolve as ng
    from elements import Elements, named, values_at

    ng.SetNumThreads(threads())
    with stopwatch() as record:
        stl, part = read_part(case)
        elements = Elements(named(gmsh_mesh(stl, size, 12), part), part, 3)
        with ng.TaskManager():
            values = values_at(elements.solve(direct=False), points)
    inside = np.isfinite(values)
    error = relative_error(values[inside], truth[inside])
    return record | {"method": "Gmsh + NGSolve, order 3", "rows": elements.space.ndof, "error": error}


def main() -> None:
    command = parser(__doc__)
    command.add_argument("case", type=Path)
    command.add_argument("--earlier", type=Path, metavar="SOURCE", help="a checkout of an earlier fieldgp, to run too")
    command.add_argument("--without-peer", action="store_true")
    options = command.parse_args()
    if (table := options.case.with_suffix(".csv")).exists():
        columns = np.genfromtxt(table, delimiter=",", names=True)
        known = options.case, np.column_stack([columns[axis] for axis in "xyz"]), columns["u"]
    elif (path := options.cache / "from_file" / f"{options.case.stem}.npz").exists():
        with np.load(path) as stored:
            known = options.case, stored["points"], stored["u"]
    else:
        command.error(f"there is neither {table} nor {path}; run from_file.py on the case's folder first")
    table = Table(("Method", "{method}"), "Rows", "Seconds", "Peak MB", "Error", "RMS std")
    for refined in (False, True):
        for rows in (10**4, 10**5) if options.quick else (10**5, 10**6):
            for source in [None, *filter(None, [options.earlier])]:
                table.add(isolated(with_fieldgp, *known, rows, refined, source))
    if not options.without_peer:
        table.add(isolated(with_peer, *known, 1 / 20 if options.quick else 1 / 45))


if __name__ == "__main__":
    main()
