"""Collocation on problems that need all their points: SDD, beside the direct solver while that fits.

    python benchmarks/scaling.py
    python benchmarks/scaling.py --cases square --points 1000000 --draws 2
    python benchmarks/scaling.py --cases square --solvers sdd --learn

The clock covers one whole round: sampling, finding the length scales, solving, drawing the pathwise samples, and
estimating the error. With --learn it covers two: the first has 70 % of the points, and LargestVariance adds the rest.
"""

import oscillating
from harness import Record, Table, isolated, parser, scores, stopwatch

DIRECT_UP_TO = 10**4


def solve(name: str, count: int, solver: str, draws: int, learn: bool) -> Record:
    import fieldgp as fg

    # Imports and compilation are off the clock.
    oscillating.problem("square", 35).condition(oscillating.form("square", 1000), solver=fg.SDD(draws=1), device="cpu")
    w = oscillating.frequency(name, count)
    problem, form = oscillating.problem(name, w), oscillating.form(name, round(0.7 * count) if learn else count)
    with stopwatch() as record:
        solution = problem.condition(form, solver=fg.SDD(draws=draws) if solver == "sdd" else solver, device="cpu")
        if learn:
            first, solution = solution, solution.refine(round(0.3 * count), fg.LargestVariance())
    if learn:
        record["first"] = scores(first, *oscillating.probes(name, w))["error"]
    found = scores(solution, *oscillating.probes(name, w))
    return found | record | {"w": w, "ratio": found["std"] / found["error"]}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cases", nargs="+", choices=oscillating.AXES, default=list(oscillating.AXES))
    arguments.add_argument("--points", nargs="+", type=int, default=[10**4, 10**5], help="inside the domain")
    arguments.add_argument("--solvers", nargs="+", choices=["direct", "sdd"], default=["direct", "sdd"])
    arguments.add_argument("--draws", type=int, default=32, help="pathwise samples for the std")
    arguments.add_argument("--learn", action="store_true", help="add points by posterior variance")
    options = arguments.parse_args()
    table = Table(
        ("Case", "{name}"),
        "Points",
        ("w", "{w:.0f}"),
        ("Solver", "{solver}"),
        ("Seconds", "{seconds:.0f}"),
        ("CPU seconds", "{cpu:.0f}"),
        "Peak MB",
        *[("First round's error", "{first:.1e}")] * options.learn,
        "Error",
        ("Std / error", "{ratio:.1f}"),
        ("Within 2 std", "{cover:.1%}"),
    )
    for name in options.cases:
        for count in [2000] if options.quick else options.points:
            for solver in options.solvers:
                if solver == "sdd" or count <= DIRECT_UP_TO:
                    table.add(
                        isolated(solve, name, count, solver, options.draws, options.learn, limit=None),
                        name=name,
                        points=count,
                        solver=solver,
                    )


if __name__ == "__main__":
    main()
