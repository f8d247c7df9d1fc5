import numpy as np
import pytest
import skfem
from skfem.models import laplace as stiffness
from skfem.models import mass, unit_load

import fieldgp as fg
from fieldgp.geometry import Interval, Polygon
from fieldgp.operators import Dirichlet, Flux, Initial, Radiation, Robin, Uncertain, div, dt, grad, laplace, partial, u

BAR = Interval(0, 1)


def heated_bar(sensors=()):
    """u = a + q·x."""
    conditions = [Dirichlet(Uncertain("a", 1, 2), on="xmin"), Flux(Uncertain("q", 0, 3), on="xmax")]
    return fg.Problem(BAR, laplace(u) == 0, conditions, sensors)


@pytest.mark.parametrize("form", ["weak", "strong"])
def test_the_posterior_is_that_of_linear_regression(form):
    sensors = [
        fg.Sensors([0.2, 0.9], [1.0, 2.1], 0.1),
        fg.Sensors([0.5], [1.3], 0.4, of=partial(u, "x")),
        fg.Sensors([0.1, 0.7], [1.0], 0.2, weights=[[-1, 1]]),
    ]
    design = np.array([[1, 0.2], [1, 0.9], [0, 1], [0, 0.6]]) / np.array([0.1, 0.1, 0.4, 0.2])[:, None]
    covariance = np.linalg.inv(design.T @ design + np.diag([1 / 4, 1 / 9]))
    mean = covariance @ (design.T @ [10, 21, 3.25, 5] + [1 / 4, 0])
    solution = heated_bar(sensors).solve(1e-4, form=form)
    np.testing.assert_allclose(list(solution.parameters.values()), np.c_[mean, covariance.diagonal() ** 0.5], rtol=1e-3)
    np.testing.assert_allclose(solution.flux("xmax"), solution.parameters["q"], rtol=1e-3)
    ends = np.array([[1, 0], [1, 1]])
    np.testing.assert_allclose(solution.covariance([0, 1]), ends @ covariance @ ends.T, rtol=1e-2)
    np.testing.assert_allclose(np.cov(solution.sample([0, 1], 2000).T), ends @ covariance @ ends.T, atol=2e-3)


def test_without_readings_the_prior_is_carried_through():
    solution = heated_bar().solve()
    np.testing.assert_allclose(solution.evaluate([0.5]), [[1], [2.5]])
    np.testing.assert_allclose(list(solution.parameters.values()), [[1, 2], [0, 3]])


def test_the_next_sensor_goes_where_it_tells_most():
    first = fg.Sensors([0.0], [1.0], 0.01)
    candidates = np.linspace(0, 1, 11)
    place, std = heated_bar(first).solve().suggest_sensor(0.01, parameter="q", candidates=candidates)
    assert place == [1.0]
    assert std == pytest.approx(
        heated_bar([first, fg.Sensors(place, [2.0], 0.01)]).solve().parameters["q"].std, rel=1e-3
    )


def test_a_flux_on_a_part_is_recovered_with_an_honest_interval():
    """The readings come from scikit-fem's quadratic elements on an L-shaped bar."""
    ticks = np.linspace(0, 2, 17)
    mesh = skfem.MeshTet.init_tensor(ticks, ticks, ticks[:5])
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda p: (p[0] > 1) & (p[1] > 1)))
    cells, hot = skfem.Basis(mesh, skfem.ElementTetP2()), mesh.facets_satisfying(lambda p: p[0] == 2)
    heated, cooled = cells.boundary(hot), cells.boundary(np.setdiff1d(mesh.boundary_facets(), hot))
    field = skfem.solve(20 * stiffness.assemble(cells) + 3 * mass.assemble(cooled), 750 * unit_load.assemble(heated))
    places = np.array([[1.7, 0.5, 0.49], [1.2, 0.01, 0.2], [0.5, 0.5, 0.49], [0.5, 1.5, 0.01], [0.01, 1.9, 0.2]])
    clean = cells.probes(places.T) @ field + 20

    part = Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]).extrude(0.5)
    conditions = [Flux(Uncertain("q", 0, 5000), on="xmax"), Robin(3, 20, on="rest")]
    rng, solution, found = np.random.default_rng(0), None, []
    for _ in range(100):
        sensors = fg.Sensors(places, clean + rng.normal(0, 0.3, 5), 0.3)
        solution = fg.Problem(part, div(20 * grad(u)) == 0, conditions, sensors).solve(
            0.005, solver="direct", reuse=solution
        )
        found.append(solution.parameters["q"])
    mean, std = np.transpose(found)
    assert 90 <= np.sum(np.abs(mean - 750) < 1.96 * std) <= 99 and std.max() < 15


def test_a_transient_source_is_recovered():
    conditions = [Flux(0), Initial(Uncertain("start", 0, 10))]
    sensors = fg.Sensors([[0.2, 1], [0.8, 3]], [5, 9], 1e-3)
    solution = fg.Problem(BAR.over(0, 4), dt(u) - laplace(u) == Uncertain("q", 0, 10), conditions, sensors).solve()
    assert [each.mean for each in solution.parameters.values()] == pytest.approx([2, 3], abs=1e-3)


def test_a_load_is_recovered_through_radiation():
    conditions = [Flux(Uncertain("q", 1e4, 1e5), on="xmin"), Radiation(1, 300, on="xmax")]
    solution = fg.Problem(BAR, div(500 * grad(u)) == 0, conditions, fg.Sensors([1], [900], 0.1)).solve()
    assert solution.parameters["q"].mean == pytest.approx(5.670374419e-8 * (900**4 - 300**4), rel=1e-4)


def test_readings_that_contradict_the_problem_are_flagged():
    with pytest.warns(fg.AccuracyWarning, match="readings disagree"):
        fg.Problem(BAR, -laplace(u) == 1, [Dirichlet(0)], fg.Sensors([0.5], [3], 0.01)).solve()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([2], [1], 1), "outside"),
        (([0.5], [np.nan], 1), "finite"),
        (([0.5], [1], 0), "positive"),
        (([0, 1], [1], 1), "each point"),
    ],
)
def test_bad_sensors_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        heated_bar(fg.Sensors(*arguments))
