import numpy as np
import pytest

import fieldgp as fg
from fieldgp.geometry import Box, Interval
from fieldgp.operators import Dirichlet, Flux, Initial, Robin, div, dt, grad, laplace, narrow, u

PI = np.pi
pytestmark = pytest.mark.filterwarnings("error::fieldgp.AccuracyWarning")


def holds(estimate, right, within):
    mean, std = map(np.sum, estimate)
    return abs(mean - right) < min(3 * std, within * abs(right)) and std < 2 * within * abs(right)


def test_a_laser_spot_on_a_plate():
    r = 2e-5

    def spot(x, y):
        return np.exp(-((x - 0.043) ** 2 + (y - 0.052) ** 2) / (2 * r**2)) / (2 * PI * r**2)

    conditions = [Flux(spot, on="zmax"), Dirichlet(20, on="zmin"), Flux(0, on="rest")]
    solution = fg.Problem(Box([0, 0, 0], [0.1, 0.1, 0.01]), div(20 * grad(u)) == 0, conditions).solve(0.03)
    peak = 20 + 1 / (40 * r * (2 * PI) ** 0.5) - np.log(2) / (0.4 * PI)
    assert holds(solution.flux("zmin"), -1, 0.02) and holds(solution.evaluate([0.043, 0.052, 0.01]), peak, 0.03)


def flash(flux):
    conditions = [Flux(flux, on="xmin"), Flux(0, on="xmax"), Initial(20)]
    return fg.Problem(Interval(0, 0.002).over(0, 2), 4e6 * dt(u) == div(20 * grad(u)), conditions)


@pytest.mark.parametrize("tolerance", [0.01, 5e-4])
def test_a_flash_delivers_its_heat(tolerance):
    solution = flash(lambda t: 8e7 * ((t >= 0.137) & (t < 0.1371))).solve(tolerance)
    assert solution.average().mean == pytest.approx(21, abs=1e-6) and solution.average().std < 1e-4


def test_a_function_that_cannot_be_bounded_is_pointed_to():
    def table(t):
        return np.array([0, 8e10, 0])[np.searchsorted([0.137, 0.1370001], t)]

    with pytest.warns(fg.AccuracyWarning, match=r"table\(t\) is zero wherever it was sampled.*narrow"):
        flash(table).solve()
    assert flash(narrow(table, t=(0.1369, 0.1371))).solve().average().mean == pytest.approx(21, abs=1e-4)


def test_a_spot_that_cannot_be_bounded_is_pointed_to():
    def spot(x, y):
        return (np.linalg.norm(np.column_stack([x - 0.3, y - 0.6]), axis=1) < 1e-4) / (PI * 1e-8)

    source = narrow(spot, x=(0.299, 0.301), y=(0.599, 0.601))
    assert holds(fg.Problem(Box([0, 0], [1, 1]), -laplace(u) == source, [Dirichlet(0)]).solve().flux("all"), -1, 0.02)


@pytest.mark.parametrize("ranges", [{}, {"y": (0, 1)}, {"x": (1, 0)}, {"x": 1}, {"x": ("a", "b")}])
def test_a_bad_window_is_refused(ranges):
    with pytest.raises(ValueError, match="narrow"):
        narrow(lambda x: x, **ranges)


def test_a_layer_too_thin_to_resolve_is_not_reported_as_nothing():
    problem = fg.Problem(
        Box([0, 0], [1, 1]), -laplace(u) == (lambda y: 1e6 * np.exp(-1e6 * abs(y - 0.4))), [Robin(1, 0)]
    )
    with pytest.warns(fg.AccuracyWarning, match="missed"):
        mean, std = problem.solve(budget=fg.Budget(rounds=1)).flux("all")
    assert abs(mean + 2) < 3 * std


def test_collocation_admits_that_it_misses_a_flash():
    with pytest.warns(fg.AccuracyWarning, match="no std is given"):
        solution = flash(lambda t: 8e7 * ((t >= 0.137) & (t < 0.1371))).solve(form="strong", budget=fg.Budget(rounds=2))
    assert solution.average().std == np.inf


def test_too_many_pulses_are_not_guessed_at():
    with pytest.warns(fg.AccuracyWarning, match="changes too often"):
        assert flash(lambda t: 1e6 * (t % 1e-6 < 1e-8)).solve().std([0, 2]) == np.inf


def test_a_train_of_pulses():
    conditions = [Flux(lambda t: 1e7 * (t % 1 < 1e-3), on="xmin"), Dirichlet(0, on="xmax"), Initial(0)]
    solution = fg.Problem(Interval(0, 0.01).over(0, 60), 4e6 * dt(u) == div(20 * grad(u)), conditions).solve()
    waves, ages = (np.arange(50) + 0.5) * PI / 0.01, np.arange(1, 61)[:, None] - 5e-4
    assert holds(
        solution.evaluate([0.005, 60]), 0.5 * np.sum(np.cos(waves * 0.005) * np.exp(-5e-6 * waves**2 * ages)), 0.01
    )


def test_a_year_of_daily_cycles(score):
    turn = 2 * PI / 86400
    wave = np.sqrt(1j * turn * 2e6 / 1.5)

    def exact(x, t):
        return (8 * np.exp(1j * turn * t - wave * x)).real

    conditions = [
        Dirichlet(lambda t: 8 * np.cos(turn * t), on="xmin"),
        Flux(0, on="xmax"),
        Initial(lambda x: exact(x, 0)),
    ]
    solution = fg.Problem(Interval(0, 3).over(0, 365 * 86400), 2e6 * dt(u) == div(1.5 * grad(u)), conditions).solve(
        0.03
    )
    found = score(solution, exact)
    assert found.error < 0.03 and found.cover >= 0.95


def test_a_moving_spot():
    """A line source crosses a sheet. Its past places each leave a widening Gaussian."""

    def spot(x, y, t):
        return np.exp(-((x - 0.3 - 0.4 * t) ** 2 + (y - 0.5) ** 2) / 4e-4) / (PI * 4e-4)

    sheet = Box([0, 0], [1, 1]).over(0, 1)
    solution = fg.Problem(sheet, dt(u) - 2e-3 * laplace(u) == spot, [Flux(0), Initial(0)]).solve(0.03)
    ages = (np.arange(4000) + 0.5) / 4000
    under = np.mean(np.exp(-((0.4 * ages) ** 2) / (4e-4 + 8e-3 * ages)) / (PI * (4e-4 + 8e-3 * ages)))
    assert holds(solution.evaluate([0.7, 0.5, 1]), under, 0.03) and holds(solution.average(), 1, 0.01)


def test_a_narrow_hot_start_keeps_its_heat():
    hot = Initial(lambda x: 1e5 * np.exp(-(((x - 0.37) / 1e-5) ** 2)) / PI**0.5)
    solution = fg.Problem(Interval(0, 1).over(0, 1), dt(u) == laplace(u), [Flux(0), hot]).solve(0.03)
    assert holds(solution.average(), 1, 0.01)


def test_a_spot_that_moves_over_a_solid_needs_one_round():
    """Against the half-space's Green's function, summed over the root of each past place's age."""

    def spot(x, y, t):
        return np.exp(-((x - 0.45 - 0.1 * t) ** 2 + (y - 0.5) ** 2) / 8e-4) / (PI * 8e-4)

    block, conditions = Box([0, 0, -0.5], [1, 1, 0]).over(0, 1), [Flux(spot, on="zmax"), Flux(0, on="rest"), Initial(0)]
    problem = fg.Problem(block, dt(u) == 2e-3 * laplace(u), conditions)
    solution = problem.solve(0.05, form=fg.Weak(points=30), solver=fg.Direct(), budget=fg.Budget(rounds=1))
    places = np.random.default_rng(0).uniform([0.4, 0.4, -0.1, 0.9], [0.65, 0.6, 0, 0.9], (1000, 4))
    (x, y, z, t), roots = places.T[:, :, None], (np.arange(400) + 0.5) / 400 * 0.9**0.5
    widths = 8e-4 + 8e-3 * roots**2
    exponents = ((x - 0.45 - 0.1 * (t - roots**2)) ** 2 + (y - 0.5) ** 2) / widths + z**2 / (8e-3 * roots**2)
    right = 2 * (0.9 / (PI * 2e-3)) ** 0.5 * np.mean(np.exp(-exponents) / (PI * widths), axis=1)
    mean, std = solution.evaluate(places)
    assert np.linalg.norm(mean - right) < 0.02 * np.linalg.norm(right)
    assert np.mean(np.abs(mean - right) < 2 * std) > 0.95 and holds(solution.average(), 2, 0.01)
    # A whole frame is interpolated in time first, and a few points last.
    assert np.allclose(solution.evaluate(places[:5]), [mean[:5], std[:5]], rtol=1e-9)
