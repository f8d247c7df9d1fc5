import numpy as np
import pytest

import fieldgp as fg
from fieldgp.geometry import Box, Disk, Interval
from fieldgp.operators import Dirichlet, Flux, Initial, Uncertain, div, dot, dt, grad, laplace, u

ENDS = [Dirichlet(1, "xmin"), Dirichlet(0, "xmax"), Flux(0, "rest")]


def checkerboard():
    """By duality its flux is the root of the contrast."""
    body = Box([0, 0], [1, 1]).with_material("a", Box([0, 0], [0.5, 0.5])).with_material("a", Box([0.5, 0.5], [1, 1]))
    return fg.Problem(body, div({"body": 1, "a": 10} * grad(u)) == 0, ENDS)


def meets(problem, ask, tolerance, right, **options):
    solution = problem.solve(quantities=[fg.Quantity(ask, tolerance=tolerance)], **options)
    mean, std = map(np.sum, ask(solution))
    assert solution.report.converged and abs(mean - right) / 2.5 <= std <= tolerance * abs(mean)
    return solution


def test_a_flux_meets_its_own_tolerance_and_keeps_it_when_saved(tmp_path):
    solution = meets(checkerboard(), lambda s: s.flux("xmin"), 2e-3, 10**0.5)
    solution.save(tmp_path / "saved.npz")
    assert fg.load(tmp_path / "saved.npz").flux("xmin") == pytest.approx(solution.flux("xmin"))


def test_a_value_is_met_without_the_rest_of_the_field():
    def exact(x, y):  # rough only at the far end
        return 1 + np.exp(x - 8) * np.sin(6 * x) * np.cos(np.pi * y)

    def source(x, y):
        return np.exp(x - 8) * ((35 + np.pi**2) * np.sin(6 * x) - 12 * np.cos(6 * x)) * np.cos(np.pi * y)

    problem = fg.Problem(Box([0, 0], [8, 1]), -laplace(u) == source, [Dirichlet(exact)])
    solution = meets(problem, lambda s: s.evaluate([[1, 0.3]]), 2e-6, exact(1, 0.3), form="weak")
    assert solution.std([[7.5, 0.3]]) > 100 * solution.std([[1, 0.3]])


def test_a_maximum():
    # The centre of a square under a uniform source, from the series of torsion.
    problem = fg.Problem(Box([0, 0], [1, 1]), -laplace(u) == 1, [Dirichlet(0)])
    meets(problem, lambda s: s.max(), 1e-4, 0.0736713533)


def test_time_advection_and_collocation_tighten_the_field():
    conditions = [Dirichlet(0), Initial(lambda x: np.sin(np.pi * x))]
    cooling = fg.Problem(Interval(0, 1).over(0, 0.5), dt(u) == laplace(u), conditions)
    meets(cooling, lambda s: s.flux("xmin", t=0.4), 1e-3, -np.pi * np.exp(-0.4 * np.pi**2))
    carried = fg.Problem(Interval(0, 1), dot([20], grad(u)) == laplace(u), ENDS[:2])
    meets(carried, lambda s: s.flux("xmax"), 1e-5, -20 / (1 - np.exp(-20)))
    wavy = fg.Problem(Interval(0, 1), -laplace(u) == (lambda x: 900 * np.sin(30 * x)), [Dirichlet(0)])
    meets(wavy, lambda s: s.evaluate([0.5]), 1e-4, np.sin(15) - np.sin(30) / 2, form="strong")


def test_an_uncertain_load_does_not_count_against_it():
    problem = fg.Problem(Interval(0, 1), -laplace(u) == Uncertain("q", 8, 2), [Dirichlet(0)])
    solution = problem.solve(quantities=[fg.Quantity(lambda s: s.max(), tolerance=1e-4)])
    assert solution.report.converged and solution.max() == pytest.approx((1, 0.25), rel=1e-3)


def test_misses_are_reported():
    def missed(problem, ask, words, tolerance=1e-5, **options):
        with pytest.warns(fg.AccuracyWarning, match=f"on it was missed: .*{words}"):
            solution = problem.solve(quantities=[fg.Quantity(ask, tolerance=tolerance, name="it")], **options)
        assert not solution.report.converged and solution.report.estimated_error < 0.01
        return solution.report.points

    missed(checkerboard(), lambda s: s.flux("xmin"), "budget", budget=fg.Budget(rounds=2))
    odd = fg.Problem(Interval(-1, 1), -laplace(u) == (lambda x: np.sin(3 * x)), [Dirichlet(0)])
    assert missed(odd, lambda s: s.evaluate([0]), "zero", 0.01) < 200
    faceted = fg.Problem(Disk() & Box([-2, 0], [2, 2]), -laplace(u) == 1, [Dirichlet(0)])
    assert missed(faceted, lambda s: s.average(), "facets", 1e-7) < 3000


def test_refusals():
    with pytest.raises(ValueError, match="between 0 and 1"):
        fg.Quantity(lambda s: s.max(), tolerance=2)
    with pytest.raises(ValueError, match="mean and its std"):
        checkerboard().solve(quantities=[fg.Quantity(lambda s: s.average().mean, tolerance=0.1)])


def test_each_run_of_a_study_meets_it(tmp_path):
    bar = Interval(0, 1)

    def model(q):
        return fg.Problem(bar, -laplace(u) == (lambda x: q * 400 * np.sin(20 * x)), [Dirichlet(0)])

    def run(tolerance):
        middle = fg.Quantity(lambda s: s.evaluate([0.5]), tolerance=tolerance)
        return fg.studies.run(model, [{"q": 1}, {"q": 2}], quantities={"middle": middle}, out=tmp_path)

    for row in run(1e-5).rows:
        right = row["q"] * (np.sin(10) - np.sin(20) / 2)
        assert row["status"] == "solved" and abs(row["middle"] - right) / 2.5 <= row["middle_std"] <= 1e-5 * abs(right)
    with pytest.raises(ValueError, match="quantities changed"):
        run(1e-6)
