"""A hundred thousand and a million weak rows of one part, with Gmsh and NGSolve beside them.

    python benchmarks/large_part.py CASE

The case is as for from_file.py, which must have run on its folder to make the reference. The clock runs from reading
the STL to the error estimate; imports are left out. "One round" starts from all its points, and "refined" holds
every round from the usual first one.
"""

from pathlib import Path

import numpy as np
from from_file import gmsh_mesh, read_part
from harness import Record, Table, isolated, parser, relative_error, scores, stopwatch, threads, warm_up


def with_fieldgp(case: Path, points: np.ndarray, truth: np.ndarray, rows: int, refined: bool) -> Record:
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
    return scores(solution, points, truth) | record | {"method": f"fieldgp, {'refined' if refined else 'one round'}"}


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
    options = command.parse_args()
    if not (path := options.cache / "from_file" / f"{options.case.stem}.npz").exists():
        command.error(f"there is no reference {path}; run from_file.py on the case's folder first")
    with np.load(path) as stored:
        known = options.case, stored["points"], stored["u"]
    table = Table(("Method", "{method}"), "Rows", "Seconds", "Peak MB", "Error", "RMS std")
    for refined in (False, True):
        for rows in (10**4, 10**5) if options.quick else (10**5, 10**6):
            table.add(isolated(with_fieldgp, *known, rows, refined))
    table.add(isolated(with_peer, *known, 1 / 20 if options.quick else 1 / 45))


if __name__ == "__main__":
    main()
