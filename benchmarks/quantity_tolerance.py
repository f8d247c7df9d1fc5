"""The points that a tolerance on a quantity needs, against two ways of refining the whole field until that quantity's
std is met: halving the field's tolerance, as a user would, and adding a quarter of the points at a time.

python benchmarks/quantity_tolerance.py
"""

import numpy as np

import fieldgp as fg
from fieldgp.geometry import Box
from fieldgp.operators import Dirichlet, Flux, Robin, div, grad, laplace, u

ENDS = [Dirichlet(1, "xmin"), Dirichlet(0, "xmax"), Flux(0, "rest")]


def cases():
    """A name, the problem, the quantity, its tolerance, and its exact value if there is one."""
    squares = Box([0, 0], [1, 1]).with_material("a", Box([0, 0], [0.5, 0.5])).with_material("a", Box([0.5] * 2, [1, 1]))
    for contrast, tolerance in ((10, 2e-3), (100, 0.03)):
        problem = fg.Problem(squares, div({"body": 1, "a": contrast} * grad(u)) == 0, ENDS)
        yield f"Checkerboard of contrast {contrast}, flux", problem, lambda s: s.flux("xmin"), tolerance, contrast**0.5
    slit = fg.Problem(Box([0, 0], [1, 1]) - Box([0.4999, -1], [0.5001, 0.7]), laplace(u) == 0, ENDS)
    yield "Square with a slit, flux", slit, lambda s: s.flux("xmin"), 2e-3, None
    board = Box([0, 0], [16, 1])
    for i in range(16):
        board -= Box([i + 0.3, 0.35], [i + 0.7, 0.65])
    board = board.named("chip", lambda x, y: (y < 1e-9) & (x > 0.4) & (x < 0.5))
    problem = fg.Problem(board, -laplace(u) == 1, [Flux(30, "chip"), Dirichlet(0, "ymax"), Flux(0, "rest")])
    yield "Board with 16 windows, peak", problem, lambda s: s.max(), 2e-4, None
    yield "The same, a value far from it", problem, lambda s: s.evaluate([[12.5, 0.2]]), 2e-4, None
    sink = Box([0, 0], [4, 0.3])
    for i in range(5):
        sink |= Box([0.8 * i + 0.3, 0], [0.8 * i + 0.45, 1.2])
    sink = sink.extrude(2).named("chip", lambda x, y, z: (y < 1e-9) & (abs(x - 0.8) < 0.1) & (abs(z - 1) < 0.1))
    problem = fg.Problem(sink, -laplace(u) == 1, [Flux(100, "chip"), Robin(2, 0, "rest")])
    yield "Finned sink in 3D, peak", problem, lambda s: s.max(), 2e-3, None


def main():
    print("| Case | Tolerance | Points | std | Error | By halving the field's | By small steps |")
    print("|---" * 7 + "|")
    for name, problem, ask, tolerance, right in cases():
        solution = problem.solve(quantities=[fg.Quantity(ask, tolerance=tolerance)])
        mean, std = map(np.sum, ask(solution))
        right = right or np.sum(ask(problem.solve(quantities=[fg.Quantity(ask, tolerance=tolerance / 5)])).mean)
        field = halved = problem.solve()
        while np.sum(ask(halved).std) > tolerance * abs(right) and halved.report.converged:
            halved = problem.solve(halved.report.tolerance / 2)
        while np.sum(ask(field).std) > tolerance * abs(right) and field.report.points < 20000:
            field = field.refine(field.report.points // 4)
        figures = f"{solution.report.points} | {std / abs(mean):.1e} | {abs(mean / right - 1):.1e}"
        print(f"| {name} | {tolerance:g} | {figures} | {halved.report.points} | {field.report.points} |", flush=True)


if __name__ == "__main__":
    main()
