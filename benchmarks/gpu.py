"""Your GPU against your CPU: one whole round by each solver, on each device.

    python benchmarks/gpu.py [--device cuda:1] [--quick]

It needs a CUDA build of Torch, and nothing from the `bench` extra. A small round goes first, off the clock, to load
and compile. The last column is how far apart the two means are, in stds of the CPU's; it should be well below one.
"""

import numpy as np
import oscillating
from harness import Record, Table, isolated, parser, rms, stopwatch, threads

RUNS = [
    ("square", "direct", 8000),
    ("square", "sdd", 50_000),
    ("cube", "sdd", 20_000),
    ("notched block", "direct", 1500),
    ("notched block", "sdd", 8000),
]
"""The case, the solver and the points. The block is solved by weak rows, and the others by collocation."""


def solve(name: str, solver: str, count: int, device: str) -> Record:
    import fieldgp as fg
    from fieldgp.operators import Dirichlet, laplace, u

    def one_round(count: int) -> fg.Solution:
        if name in oscillating.AXES:
            problem, form = oscillating.problem(name, oscillating.frequency(name, count)), oscillating.form(name, count)
        else:
            block = fg.geometry.Box([0, 0, 0], [2, 2, 1]) - fg.geometry.Box([1, 1, -1], [3, 3, 2])
            problem, form = fg.Problem(block, -laplace(u) == 1, [Dirichlet(0)]), fg.Weak(points=count)
        return problem.condition(form, solver=solver, device=device)

    one_round(1000 if name in oscillating.AXES else 30)
    with stopwatch() as record:  # a round ends by reading its error from the device, so nothing is left running
        solution = one_round(count)
    mean, std = solution.evaluate(solution.domain.sample_interior(1000, seed=9))
    return record | {"rows": solution.report.rows, "mean": mean, "std": std}


def main() -> None:
    import torch

    from fieldgp.solvers.devices import check_device

    arguments = parser(__doc__)
    arguments.add_argument("--device", default="cuda", help="to set against the CPU (default: %(default)s)")
    options = arguments.parse_args()
    try:
        check_device(options.device)
    except ValueError as error:
        arguments.error(str(error))
    card = torch.cuda.get_device_name(torch.device(options.device)) if "cuda" in options.device else options.device
    print(f"{card} against {threads()} CPU threads, in float64 with Torch {torch.__version__}")
    table = Table(
        ("Case", "{name}"),
        ("Solver", "{solver}"),
        "Rows",
        ("Seconds on the CPU", "{before:.2f}"),
        ("On the device", "{seconds:.2f}"),
        ("Speed-up", "{gain:.2f}"),
        ("Apart, in stds", "{apart:.1e}"),
    )
    for name, solver, count in RUNS:
        points = count // 25 if options.quick else count
        cpu, other = (isolated(solve, name, solver, points, device) for device in ("cpu", options.device))
        if "failed" not in cpu | other:
            other["gain"] = cpu["seconds"] / other["seconds"]
            other["apart"] = rms(np.subtract(other["mean"], cpu["mean"])) / rms(cpu["std"])
        cpu["before"] = cpu.pop("seconds", np.nan)
        table.add(cpu | other, name=name, solver=solver)


if __name__ == "__main__":
    main()
