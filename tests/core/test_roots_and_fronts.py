import numpy as np
import pytest
from scipy.optimize import brentq

import fieldgp as fg
from fieldgp.geometry import Box, Interval
from fieldgp.operators import Dirichlet, Flux, Initial, Radiation, Robin, div, dt, grad, laplace, nonlinear, u

pytestmark = pytest.mark.filterwarnings("error::fieldgp.AccuracyWarning")
BOTH = pytest.mark.parametrize("form", ["weak", "strong"])


def wax(capacity, body=None):
    """3.6e8 J/m³ go in, of which 1.6e8 are latent, so it ends at 120."""
    equation = nonlinear(capacity) * dt(u) - div(0.2 * grad(u)) == 1e5
    return fg.Problem((body or Interval(0, 0.02)).over(0, 3600), equation, [Flux(0), Initial(20)])


@pytest.mark.parametrize(
    "capacity",
    [
        lambda u: 2e6 + 1.6e8 * (abs(u - 55) < 0.5),
        lambda u: np.array([2e6, 1.6e10 + 2e6, 2e6])[np.searchsorted([55, 55.01], u)],
        lambda u, x: 2e6 + 1.6e9 * (abs(u - 55 - x) < 0.05),
    ],
)
def test_latent_heat_is_not_stepped_over(capacity):
    assert wax(capacity).condition().average().mean == pytest.approx(120, abs=0.005)


def test_latent_heat_in_cut_cells():
    problem = wax(lambda u: 2e6 + 1.6e8 * (abs(u - 55) < 0.5), Box([0] * 3, [0.02] * 3))
    assert problem.condition(fg.Weak(points=10), solver="direct").average().mean == pytest.approx(120, abs=0.05)


def test_collocation_admits_that_it_steps_over_latent_heat():
    with pytest.warns(fg.AccuracyWarning, match="narrow peak of the capacity"):
        solution = wax(lambda u: 2e6 + 1.6e13 * (abs(u - 55) < 5e-6)).solve(form="strong")
    assert solution.average().std == np.inf


@BOTH
@pytest.mark.parametrize("guess", [None, -1e21])
def test_recombination_takes_the_positive_root(form, guess):
    conditions = [Flux(1e19, on="xmin"), Flux(nonlinear(lambda u: -1e-28 * u**2), on="xmax")]
    problem = fg.Problem(Interval(0, 1e-3), div(1e-9 * grad(u)) == 0, conditions, guess=guess)
    assert problem.solve(form=form).mean([1e-3])[0] == pytest.approx(1e47**0.5, rel=1e-3)


@BOTH
def test_past_runaway_there_is_no_steady_state(form):
    problem = fg.Problem(Interval(-1, 1), -laplace(u) == nonlinear(lambda u: 4 * (1 + u)), [Dirichlet(0)])
    with pytest.warns(fg.AccuracyWarning, match="no stable steady state"):
        solution = problem.solve(form=form)
    assert not solution.report.converged and solution.std([0]) == solution.flux("all").std == np.inf


def test_a_linear_equation_keeps_its_unstable_root_with_a_warning():
    with pytest.warns(fg.AccuracyWarning, match="unstable"):
        solution = fg.Problem(Interval(-1, 1), -laplace(u) - 4 * u == 4, [Dirichlet(0)]).solve()
    assert solution.report.converged and solution.mean([0])[0] == pytest.approx(1 / np.cos(2) - 1, rel=1e-4)


@pytest.mark.parametrize(("guess", "root"), [(0.2, 0), (0.35, 1), (0.3, 1), (lambda x: x, 1), (-5, 0)])
def test_a_guess_chooses_between_stable_roots(guess, root):
    equation = -laplace(u) == nonlinear(lambda u: u * (1 - u) * (u - 0.3))
    solution = fg.Problem(Interval(0, 1), equation, [Flux(0)], guess=guess).condition()
    assert solution.average().mean == pytest.approx(root, abs=1e-6)


def test_a_trivial_root_that_is_unstable_is_left():
    problem = fg.Problem(Interval(0, 1), -laplace(u) == nonlinear(lambda u: 1e4 * u * (1 - u)), [Dirichlet(0)])
    assert problem.solve().mean([0.5])[0] == pytest.approx(1, rel=1e-4)


def test_blowing_up_in_time_is_said():
    problem = fg.Problem(
        Interval(0, 1).over(0, 2), dt(u) - laplace(u) == nonlinear(lambda u: u**2), [Flux(0), Initial(1)]
    )
    with pytest.warns(fg.AccuracyWarning, match=r"runs away at t = (0.9|1)"):
        assert problem.solve().average().std == np.inf


def test_natural_convection_has_no_slope_to_start_from():
    film = Robin(nonlinear(lambda u: 1.42 * (abs(u - 20) / 0.05) ** 0.25), 20)
    problem = fg.Problem(Box([0, 0, 0], [0.05, 0.05, 0.005]), -div(200 * grad(u)) == 2 / 1.25e-5, [film])
    lumped = 20 + (2 / 0.006 / 1.42 * 0.05**0.25) ** 0.8
    assert problem.solve(form=fg.Weak(points=60)).average().mean == pytest.approx(lumped, abs=0.02)


def test_radiation_needs_to_know_the_scale():
    def lagging(zero, **scale):
        conditions = [Dirichlet(377 + zero, on="xmin"), Radiation(0.9, 25 + zero, on="xmax", h=5.43)]
        return fg.Problem(Interval(0, 0.025), div(0.072 * grad(u)) == 0, conditions, **scale).solve().mean([0.025])[0]

    right = brentq(
        lambda v: 2.88 * (650.15 - v) - 5.43 * (v - 298.15) - 0.9 * 5.670374419e-8 * (v**4 - 298.15**4), 300, 600
    )
    assert lagging(273.15) == pytest.approx(right) and lagging(0, temperature="celsius") == pytest.approx(
        right - 273.15
    )
    with pytest.warns(fg.AccuracyWarning, match="25 looks like Celsius"):
        assert lagging(0) == pytest.approx(lagging(0, temperature="kelvin"))
    with pytest.raises(ValueError, match="below absolute zero"):
        lagging(-30, temperature="kelvin")
    with pytest.raises(ValueError, match="'celsius' or 'kelvin'"):
        lagging(0, temperature="fahrenheit")


def test_a_guess_that_cannot_serve_is_refused():
    with pytest.raises(ValueError, match="is linear"):
        fg.Problem(Interval(0, 1), -laplace(u) == 1, [Dirichlet(0)], guess=1)
    with pytest.raises(ValueError, match="initial value"):
        fg.Problem(Interval(0, 1).over(0, 1), dt(u) == laplace(u), [Radiation(1, 300), Initial(300)], guess=1)
