"""The choice of prior on weak rows: the sparse energy prior alone, and with a Matérn 5/2 kernel added.

    python benchmarks/priors.py

Both are conditioned once, on the same points. Imports are left off the clock.
"""

from harness import Record, Table, isolated, parser, scores, stopwatch
from parts import PARTS
from reference import reference

NAMES = ("pinhole", "checkerboard", "wedge", "heater", "two_bodies")


def solve(name: str, known: Record, matern: bool) -> Record:
    import fieldgp as fg

    kernel = fg.Matern(2.5) if matern else None
    problem = PARTS[name].problem(known["stl"])
    problem.condition(fg.Weak(points=30), kernel=kernel)  # imports and compilation
    with stopwatch() as record:
        solution = problem.condition(fg.Weak(points=300), kernel=kernel)
    return scores(solution, known["points"], known["u"]) | record


def main() -> None:
    options = parser(__doc__).parse_args()
    table = Table(("Part", "`{name}`"), ("Prior", "{prior}"), "Rows", "Seconds", "Peak MB", "Error")
    for name in NAMES[:1] if options.quick else NAMES:
        known = reference(name, options.cache)
        for prior, matern in (("energy", False), ("energy + Matérn", True)):
            table.add(isolated(solve, name, known, matern), name=name, prior=prior)


if __name__ == "__main__":
    main()
