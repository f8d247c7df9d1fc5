import numpy as np
import pytest
from scipy.optimize import brentq

import fieldgp as fg
from fieldgp.geometry import Box, Interval
from fieldgp.operators import Dirichlet, Flux, Initial, Radiation, div, dt, grad, laplace, nonlinear, partial, u

PI = np.pi
BOTH = pytest.mark.parametrize("form", ["weak", "strong"])


@BOTH
def test_nafems_t2(form):
    conditions = [Dirichlet(1000, on="xmin"), Radiation(0.98, 300, on="xmax")]
    solution = fg.Problem(Interval(0, 0.1), div(55.6 * grad(u)) == 0, conditions).solve(1e-4, form=form)
    assert solution.mean([0.1])[0] == pytest.approx(927.0, abs=0.1)
    assert solution.flux("xmax").mean == pytest.approx(-556 * 73, rel=2e-3)


def test_a_body_that_only_radiates():
    solution = fg.Problem(
        Box([0] * 3, [0.1] * 3), -div(1e6 * grad(u)) == 6e5, [Radiation(0.5, 3)], temperature="kelvin"
    ).solve()
    assert solution.average().mean == pytest.approx((1e4 / 0.5 / 5.670374419e-8) ** 0.25, rel=1e-5)


@BOTH
def test_conductivity_that_grows_with_temperature(form, score):
    """Kirchhoff's transform: u + u²/2 is linear."""
    conditions = [Dirichlet(0, on="xmin"), Dirichlet(2, on="xmax"), Flux(0, on="rest")]
    problem = fg.Problem(Box([0, 0], [1, 0.5]), div(nonlinear(lambda u: 1 + u) * grad(u)) == 0, conditions)
    solution = problem.solve(1e-3, form=form)
    found = score(solution, lambda x, y: np.sqrt(1 + 8 * x) - 1)
    assert found.error < 1e-3 and found.cover >= 0.9
    assert solution.flux("xmax").mean == pytest.approx(2, rel=5e-3)


@BOTH
def test_bratu(form):
    problem = fg.Problem(Interval(0, 1), -laplace(u) == 3 * nonlinear(lambda u: np.exp(u)), [Dirichlet(0)])
    theta = brentq(lambda s: s - 6**0.5 * np.cosh(s / 4), 0, 4.7)
    assert problem.solve(1e-5, form=form).mean([0.5])[0] == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=2e-5)


def test_a_problem_without_a_solution_says_so():
    problem = fg.Problem(Interval(0, 1), -laplace(u) == 6 * nonlinear(lambda u: np.exp(u)), [Dirichlet(0)])
    with pytest.warns(fg.AccuracyWarning, match="Gauss-Newton"):
        assert not problem.solve(budget=fg.Budget(points=100)).report.converged


@pytest.mark.parametrize(
    "transport", [nonlinear(lambda u: u) * partial(u, "x"), partial(nonlinear(lambda u: u**2 / 2), "x")]
)
def test_burgers_against_cole_hopf(transport):
    nu = 0.02
    conditions = [Dirichlet(0), Initial(lambda x: -np.sin(PI * x))]
    solution = fg.Problem(Interval(-1, 1).over(0, 1), dt(u) + transport == nu * laplace(u), conditions).solve(1.5e-3)
    points = solution.domain.sample_interior(2000)
    roots, weights = np.polynomial.hermite.hermgauss(120)
    y = points[:, :1] - np.sqrt(4 * nu * points[:, 1:]) * roots
    kernel = weights * np.exp(-np.cos(PI * y) / (2 * PI * nu))
    mean, std = solution.evaluate(points)
    error = mean + (np.sin(PI * y) * kernel).sum(axis=1) / kernel.sum(axis=1)
    assert np.sqrt(np.mean(error**2)) < 1e-3 and np.mean(np.abs(error) < 2 * std) >= 0.9


@pytest.mark.parametrize("dim", [2, 3])
def test_a_conductivity_that_grows_in_one_of_two_materials(dim):
    """With the interface at T: (T + T²/2)/0.4 = 5 (2 − T)/0.6."""
    wall = Box([0] * dim, [1] * dim).with_material("metal", Box([0.4] + [0] * (dim - 1), [1] * dim))
    conditions = [Dirichlet(0, on="xmin"), Dirichlet(2, on="xmax"), Flux(0, on="rest")]
    problem = fg.Problem(wall, div({"body": nonlinear(lambda u: 1 + u), "metal": 5} * grad(u)) == 0, conditions)
    solution = problem.solve(1e-3, form=fg.Weak(points=60))
    between = brentq(lambda t: (t + t * t / 2) / 0.4 - 5 * (2 - t) / 0.6, 0, 2)
    assert solution.mean([0.4] + [0.5] * (dim - 1))[0] == pytest.approx(between, rel=1e-3)
    assert solution.flux("xmax").mean == pytest.approx(5 * (2 - between) / 0.6, rel=1e-3)
