"""Solve the parts of parts.py with default settings, and score each against its NGSolve reference.

    python benchmarks/verification.py [NAME ...] [--tolerance 0.01]

References are kept in the cache folder. Delete a part's file there after changing the part.
"""

from harness import Record, Table, isolated, parser, scores, stopwatch, warm_up
from parts import PARTS
from reference import reference


def solve(name: str, known: Record, tolerance: float, seconds: float) -> Record:
    from fieldgp import Budget

    part = PARTS[name]
    warm_up()
    with stopwatch() as record:
        solution = part.problem(known["stl"]).solve(tolerance, budget=Budget(seconds=seconds))
    kind, where = part.quantity
    value, spread = getattr(solution, kind)(where)
    record = scores(solution, known["points"], known["u"]) | record
    return record | {
        "met": "yes" if record["converged"] else "no",
        "kind": f"{kind}, {where}" if where else kind,
        "value": value,
        "spread": spread,
        "off": (value - known["quantity"]) / spread,
    }


def main() -> None:
    command = parser(__doc__)
    command.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(PARTS)}")
    command.add_argument("--tolerance", type=float, default=0.01)
    command.add_argument("--seconds", type=float, default=120, help="the time budget of each solve")
    options = command.parse_args()
    if unknown := set(options.names) - set(PARTS):
        command.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    table = Table(
        ("Part", "`{name}`"),
        "Points",
        "Seconds",
        ("Tolerance met", "{met}"),
        "Error",
        "RMS std",
        "Within 2 std",
        ("Reference's doubt", "{doubt:.0e}"),
    )
    records = []
    for name in options.names or (["pinhole", "wedge"] if options.quick else PARTS):
        known = reference(name, options.cache)
        records.append(table.add(known | isolated(solve, name, known, options.tolerance, options.seconds), name=name))
    table = Table(
        ("Part", "`{name}`"),
        ("Quantity", "{kind}"),
        ("fieldgp ± std", "{value:.5g} ± {spread:.2g}"),
        ("Reference ± doubt", "{quantity:.5g} ± {quantity_doubt:.1g}"),
        ("Off by, in std", "{off:+.1f}"),
    )
    for record in records:
        table.add(record)


if __name__ == "__main__":
    main()
