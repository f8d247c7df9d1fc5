import numpy as np
import pytest

import fieldgp as fg
from fieldgp.geometry import Box
from fieldgp.model.functionals import pointwise
from fieldgp.operators import Dirichlet, Robin, dot, grad, laplace, u

KERNEL = fg.Matern(3.5, lengths=0.6, amplitude=1)


@pytest.mark.parametrize(
    ("name", "start", "added"),
    [("disk", (20, 5), (10, 2)), ("cube", (100, 100), (25, 25)), ("heat", (40, 24), (10, 4))],
)
@pytest.mark.parametrize(("plain", "cluster"), [(True, True), (False, True), (False, False)])
def test_sdd_with_active_learning_beats_one_percent(name, start, added, plain, cluster, smooth, score):
    problem, exact = smooth[name]
    kernel = fg.SquaredExponential(lengths={"disk": 2, "cube": 0.45, "heat": [0.4, 2]}[name]) if plain else None
    solver = fg.SDD(plain=True, batch=64, steps=3000, draws=16) if plain else "sdd"
    solution = problem.condition(fg.Strong(interior=start[0], boundary=start[1]), solver=solver, kernel=kernel)
    for _ in range(4):
        solution = solution.refine(added, fg.LargestVariance(cluster=cluster))
    inside = solution.points.role == "interior"
    assert len(solution.report.history) == 5 and set(solution.points.round[~inside]) == set(range(5))
    if name == "disk":
        assert (inside.sum(), (~inside).sum()) == (60, 13)
    found = score(solution, exact)
    assert found.error < 0.01 and found.cover >= 0.9


@pytest.mark.parametrize(
    ("solver", "within"),
    [(fg.SDD(plain=True, batch=32, steps=8000, draws=1), 1e-2), (fg.SDD(batch=32, coarse=100, draws=1), 1e-3)],
)
def test_small_batches_agree_with_the_direct_solve(solver, within, smooth):
    problem, form = smooth["disk"][0], fg.Strong(interior=500, boundary=100)
    points = problem.domain.sample_interior(200, seed=5)
    direct, descent = (problem.condition(form, solver=each, kernel=KERNEL).mean(points) for each in ("direct", solver))
    assert np.linalg.norm(descent - direct) < within * np.linalg.norm(direct)


def test_a_large_problem_is_solved_from_a_part_of_its_rows(smooth, score):
    problem, exact = smooth["heat"]
    solution = problem.condition(fg.Strong(interior=40_000, boundary=1500), solver=fg.SDD(coarse=400, draws=4))
    assert solution.report.touched < 15_000 and score(solution, exact).error < 1e-5


@pytest.mark.parametrize("kernel", [KERNEL, fg.SquaredExponential(lengths=0.5)])
@pytest.mark.parametrize("solver", ["direct", fg.SDD(draws=400)])
def test_pathwise_samples_have_the_exact_posterior_std(solver, kernel, smooth):
    problem, form = smooth["disk"][0], fg.Strong(interior=60, boundary=20)
    rows = pointwise(problem.domain.sample_interior(50, seed=5), {(0, 0): 1.0})
    exact, other = (
        problem.condition(form, solver=each, kernel=kernel)._fit.centred.view(rows) for each in ("direct", solver)
    )
    std = np.sqrt(exact.variance())
    assert np.median(other.draws(400, 0).std(axis=1) / std) == pytest.approx(1, abs=0.15)
    assert np.median(np.sqrt(other.variance()) / std) == pytest.approx(1, abs=0.15)


def test_divergence_is_detected(smooth):
    with pytest.raises(fg.DivergenceError, match="smaller step"):
        smooth["disk"][0].condition(solver=fg.SDD(plain=True, step=5))


@pytest.mark.parametrize("speed", [0, 30])
def test_sdd_agrees_with_the_direct_solve_on_weak_rows(speed, l_section):
    part = l_section.extrude(0.4)
    equation = -laplace(u) + dot([speed, 0, 0], grad(u)) == 1
    problem = fg.Problem(part, equation, [Dirichlet(1, on="xmin"), Robin(2, 0, on="rest")])
    direct, descent = (problem.condition(solver=each) for each in ("direct", "sdd"))
    points = part.sample_interior(200)
    np.testing.assert_allclose(descent.mean(points), direct.mean(points), atol=1e-6)
    assert descent.report.estimated_error == pytest.approx(direct.report.estimated_error, rel=0.2)
    with pytest.raises(ValueError, match="Plain SDD"):
        problem.condition(solver=fg.SDD(plain=True))


def test_an_unfinished_descent_shows_in_the_std(l_section):
    problem = fg.Problem(l_section, -laplace(u) == 1, [Dirichlet(0)])
    rough, exact = problem.condition(solver=fg.SDD(steps=1)), problem.solve(1e-4)
    points = l_section.sample_interior(200)
    error = np.abs(rough.mean(points) - exact.mean(points))
    finished = np.abs(problem.condition(solver="sdd").mean(points) - exact.mean(points))
    assert error.mean() > 1.5 * finished.mean() and np.mean(error < 2 * rough.std(points)) >= 0.9


@pytest.mark.parametrize("form", [fg.Strong(interior=10**6), fg.Weak(points=10**7)])
def test_a_solve_that_cannot_fit_is_refused_up_front(form):
    problem = fg.Problem(Box([0] * 3, [1] * 3), -laplace(u) == 1, [Dirichlet(0)])
    with pytest.raises(MemoryError, match=r"need about .* GB"):
        problem.solve(form=form, solver="direct", budget=fg.Budget(memory=8e9))


def test_a_descent_that_a_fast_flow_defeats_says_so():
    equation = -1e-4 * laplace(u) + dot([1, 0.5, 0], grad(u)) == 1
    problem = fg.Problem(Box([0] * 3, [1] * 3), equation, [Dirichlet(0, on="xmin"), Robin(1e-4, 0, on="rest")])
    with pytest.warns(fg.AccuracyWarning, match="try the direct solver"):
        assert not problem.solve(form=fg.Weak(points=60), solver="sdd").report.converged
