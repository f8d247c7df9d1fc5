"""Collocation on problems that need all their points."""

import numpy as np
from scipy.spatial import KDTree

import fieldgp as fg
from fieldgp.geometry import Box, Interval
from fieldgp.inference.candidates import Candidates
from fieldgp.operators import Dirichlet, Flux, Initial, Periodic, dt, laplace, u

SDD = fg.SDD(draws=4)


def ripples(w, size=1.0, origin=0.0):
    """Short waves on a long one, in a square of any size and place."""

    def exact(x, y):
        x, y = (x - origin) / size, y / size
        return np.sin(w * x + 1) * np.cos(0.8 * w * y) + x**2 * y

    def source(x, y):
        a, b = (x - origin) / size, y / size
        return (1.64 * w**2 * (exact(x, y) - a**2 * b) - 2 * b) / size**2

    return fg.Problem(Box([origin, 0], [origin + size, size]), -laplace(u) == source, [Dirichlet(exact)]), exact


def assert_accurate_honest_and_sharp(found, within):
    assert found.error < within and found.cover >= 0.95 and found.width < 10 * found.error


def test_the_direct_solver_finds_short_lengths_in_any_units(score):
    problem, exact = ripples(70, size=2e-3, origin=5.0)
    solution = problem.condition(fg.Strong(interior=2800, boundary=420), solver="direct")
    assert_accurate_honest_and_sharp(score(solution, exact), 1e-3)


def test_learning_by_variance_and_saving(score, tmp_path):
    problem, exact = ripples(45)
    first = problem.condition(fg.Strong(interior=1000, boundary=250), solver=SDD)
    second = first.refine((400, 40), fg.LargestVariance())
    assert second.report.points > 1650 and score(second, exact).error < score(first, exact).error / 2
    assert_accurate_honest_and_sharp(score(second, exact), 1e-3)
    second.save(tmp_path / "ripples.npz")
    points = problem.domain.sample_interior(50)
    np.testing.assert_allclose(fg.load(tmp_path / "ripples.npz").evaluate(points), second.evaluate(points), rtol=1e-4)


def test_three_dimensions(score):
    def exact(x, y, z):
        return np.sin(8 * x + 1) * np.cos(7 * y) * np.sin(9 * z + 2)

    problem = fg.Problem(Box([0] * 3, [1] * 3), -laplace(u) / 194 == exact, [Dirichlet(exact)])
    assert_accurate_honest_and_sharp(score(problem.condition(fg.Strong(interior=1100), solver=SDD), exact), 3e-3)


def test_periodic_heat_in_seconds(score):
    def exact(x, t):
        return np.sin(12 * np.pi * x - t / 20)

    def source(x, t):
        return 1e-4 * (12 * np.pi) ** 2 * exact(x, t) - np.cos(12 * np.pi * x - t / 20) / 20

    conditions = [Periodic("xmin", "xmax"), Initial(lambda x: exact(x, 0))]
    problem = fg.Problem(Interval(0, 1).over(0, 900), dt(u) - 1e-4 * laplace(u) == source, conditions)
    assert_accurate_honest_and_sharp(score(problem.condition(fg.Strong(interior=1400), solver=SDD), exact), 3e-3)


def test_a_stated_mean_and_an_integral(score):
    def exact(x, y):
        return np.cos(14 * np.pi * x) * np.cos(12 * np.pi * y)

    problem = fg.Problem(Box([0, 0], [1, 1]), -laplace(u) / (340 * np.pi**2) == exact, [Flux(0)], mean=0)
    solution = problem.condition(fg.Strong(interior=1600), solver=SDD)
    found, (mean, std) = score(solution, exact), solution.integral()
    assert found.error < 0.02 and found.cover >= 0.95 and abs(mean) < 2 * std


def test_an_unfinished_descent_shows_in_the_std(score):
    problem, exact = ripples(45)
    kernel, solver = fg.SquaredExponential(lengths=0.07), fg.SDD(steps=30, draws=4)
    found = score(problem.condition(fg.Strong(interior=1000), solver=solver, kernel=kernel), exact)
    assert found.error > 0.01 and found.cover >= 0.95


def test_many_clusters_lie_apart_where_the_variance_is():
    points = np.random.default_rng(0).random((40_000, 2))
    candidates = Candidates(points, points, np.zeros(len(points)), np.zeros(len(points)), lambda p: p[:, 0], 0)
    chosen = points[fg.LargestVariance()(candidates, 2000)]
    gaps = KDTree(chosen).query(chosen, [2])[0] / (0.3 / 2000) ** 0.5
    assert len(chosen) > 1980 and chosen[:, 0].min() > 0.69 and np.quantile(gaps, 0.05) > 0.4  # 0.13 if at random
