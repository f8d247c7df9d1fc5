"""Each term of the error model is needed: on some problem the std covers the error with it, and does not without.

The terms overlap on purpose. Where no problem isolates one, the neighbours that would cover for it are switched off in
both solves. The few that never change a std by more than a small factor are held to their values instead.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf

import fieldgp as fg
from fieldgp.geometry import Box, Disk, Interval, Polygon
from fieldgp.operators import (
    Dirichlet,
    Displacement,
    Fixed,
    Flux,
    Force,
    Initial,
    PointSource,
    Pressure,
    Sliding,
    Traction,
    div,
    dot,
    dt,
    grad,
    laplace,
    nonlinear,
    stress,
    u,
    w,
)
from fieldgp.weak.analyses import sensitivity
from fieldgp.weak.analyses.stages import SOFTENING, SURPLUS, TIME
from fieldgp.weak.estimation import adjoints, error_terms
from fieldgp.weak.physics import diffusion
from fieldgp.weak.physics.elasticity import Elasticity
from fieldgp.weak.residuals import boundary, measure, narrow_loads, unfitted
from fieldgp.weak.space import timeline

PI = np.pi
BAR, SQUARE = Interval(0, 1), Box([0, 0], [1, 1])
QUADRANT = (Disk() & Box([0, 0], [2, 2])).named("rim", lambda x, y: (x > 1e-9) & (y > 1e-9))
L_SECTION = Polygon([[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]])
ENDS = [Dirichlet(1, "xmin"), Dirichlet(0, "xmax"), Flux(0, "rest")]
PULLED, BENT = ([Fixed("xmin"), Force(force, "xmax")] for force in ([1, 0], [0, 1]))
GUIDED = [Sliding(["xmin", "ymin", "ymax"])]


def altered(module, name, change):
    """A switch that passes what a function returns through `change`."""

    def switch(patch):
        function = getattr(module, name)
        patch.setattr(module, name, lambda *arguments: change(function(*arguments)))

    return switch


def zeroed(module, name):
    return altered(module, name, lambda value: None if value is None else 0 * value)


def unweighted(column):
    """Not quite to zero, since a quantity's floor divides by the weights."""
    return altered(error_terms, "weights", lambda weights: weights * np.where(np.arange(-4, 0) == column, 1e-30, 1))


def silent(residual):
    return residual._replace(change=0 * residual.change, energy=0 * residual.energy)


def no_step(found):
    residual, pull = found
    return silent(residual), pull._replace(columns=0 * pull.columns, inflow=0 * pull.inflow)


SWITCHES = {
    "surplus": unweighted(SURPLUS),
    "softening": unweighted(SOFTENING),
    "time": unweighted(TIME),
    "full_surplus": altered(diffusion, "calibration_of", lambda found: found._replace(surplus=error_terms.HALF)),
    "UNRESOLVED": lambda patch: patch.setattr(error_terms, "UNRESOLVED", np.inf),
    "FILLED": lambda patch: patch.setattr(error_terms, "FILLED", 0),
    "gains": zeroed(error_terms, "gains"),
    "outer_flux": altered(boundary, "outer_flux", lambda found: map(silent, found)),
    "flux_jump": altered(boundary, "flux_jump", silent),
    "slit_factor": altered(boundary, "slit_factor", np.ones_like),
    "value_step": altered(boundary, "value_step", no_step),
    "filling": zeroed(measure, "filling"),
    "peak": zeroed(measure, "peak"),
    "point_sources": altered(error_terms, "point_sources", lambda _: None),
    "loads": zeroed(unfitted, "loads"),
    "narrow_loads": altered(narrow_loads, "locate", lambda _: []),
    "stiffness": zeroed(unfitted, "stiffness"),
    "melting_front": zeroed(unfitted, "melting_front"),
    "imposed_flux": zeroed(unfitted, "imposed_flux"),
    "kinks": zeroed(error_terms, "kinks"),
    "interpolation": lambda patch: patch.setattr(timeline, "MARGIN", 0),
    "local_variance": zeroed(error_terms, "local_variance"),
    "coherent_floor": zeroed(error_terms, "coherent_floor"),
    "scatter": zeroed(error_terms, "scatter"),
    "saturation": zeroed(sensitivity, "saturation"),
    "rising_saturation": altered(sensitivity, "saturation", lambda v: 0 * v + Elasticity.calibration.saturation),
    "sideways": zeroed(error_terms, "sideways"),
    "across": zeroed(error_terms, "across"),
    "sideways_flux": zeroed(error_terms, "sideways_flux"),
    "faceting": zeroed(error_terms, "faceting"),
    "unmeasured": altered(error_terms, "unmeasured", lambda _: (None, 0.0)),
    "waves": zeroed(error_terms, "waves"),
    "gradient_density": zeroed(error_terms, "gradient_density"),
    "hidden": zeroed(adjoints, "hidden"),
    "near_the_point": zeroed(adjoints, "near_the_point"),
}


class Case(NamedTuple):
    """What is `asked` of one round on so many `points`, and the `right` answer. With `own_floor` it is a `Quantity`."""

    problem: fg.Problem
    asked: Callable
    right: Any
    points: int = 10
    solver: Any = "auto"
    own_floor: bool = False

    def answer(self, *off):
        form = fg.Weak(points=self.points)
        with pytest.MonkeyPatch.context() as patch:
            for term in off:
                SWITCHES[term](patch)
            if self.own_floor:
                quantity = fg.Quantity(self.asked, tolerance=0.9)
                return self.asked(self.problem.solve(0.9, form=form, quantities=[quantity]))
            return self.asked(self.problem.condition(form, solver=self.solver))

    def stds_off(self, *off):
        """How many stds hold 95 % of the errors, in the component that needs the most."""
        mean, std = self.answer(*off)
        assert np.isfinite(std).all()
        ratios = np.abs(mean - self.right) / (std + 1e-12 * np.abs(self.right).max())
        return np.quantile(np.atleast_1d(ratios), 0.95, axis=0, method="higher").max()


def field(problem, exact, count=300, of=u, **options):
    places = problem.domain.sample_interior(count, seed=1)
    return Case(problem, lambda s: s.evaluate(places, of), exact(*places.T), **options)


def displacement(problem, exact, **options):
    places = problem.domain.sample_interior(300, seed=1)
    return Case(problem, lambda s: s.displacement(places), np.column_stack(exact(*places.T)), **options)


def against_finer(problem, tolerance, member="displacement", **options):
    places = problem.domain.sample_interior(300, seed=1)

    def asked(solution):
        return getattr(solution, member)(places)

    return Case(problem, asked, asked(problem.solve(tolerance, seed=3)).mean, **options)


def plate(body, conditions, young=1, poisson=0.3, force=0, **thermal):
    return fg.Problem(body, -div(stress(w, young, poisson, **thermal)) == force, conditions, plane="stress")


def inflow(solution):
    return solution.flux("xmin")


def pull(solution):
    return fg.Estimate(*np.array(solution.reaction("xmin"))[:, 0])


def perforated():
    turns, centres = np.arange(16) * PI / 8, np.linspace(0, 1, 17)[1::2]
    holes = [[x, y] + 0.03 * np.c_[np.cos(turns), np.sin(turns)] for x in centres for y in centres]
    return Polygon([[0, 0], [1, 0], [1, 1], [0, 1]], holes)


def speckled():
    body = SQUARE
    for centre in 0.2 + 0.3 * np.indices((3, 3)).reshape(2, -1).T:
        body = body.with_material("speck", Box(centre - 0.06, centre + 0.06))
    return body


def baffled():
    return Box([0, 0], [5, 1]) - Box([2.5, 0.4], [2.5001, 2])


def filmed():
    return SQUARE.with_material("film", Box([0, 0.4], [1, 0.40001]))


def line_load(x):
    """Its integral is one."""
    return np.exp(-(((x - 0.37) / 1e-7) ** 2)) / (1e-7 * PI**0.5)


def quartic():
    return field(fg.Problem(BAR, -laplace(u) == (lambda x: 12 * x**2), [Dirichlet(0)]), lambda x: x - x**4, points=6)


def boundary_layer():
    problem = fg.Problem(BAR, dot([300], grad(u)) == laplace(u), ENDS[:2])
    return field(problem, lambda x: 1 - np.exp(300 * (x - 1)), points=6)


def holes():
    """Rayleigh's series for a square array."""
    share = 1 - (body := perforated()).measure
    return Case(fg.Problem(body, laplace(u) == 0, ENDS), inflow, 1 - 2 * share / (1 + share - 0.3058 * share**4))


def specks():
    problem = fg.Problem(speckled(), div({"body": 1, "speck": 1e-3} * grad(u)) == 0, ENDS)
    return Case(problem, inflow, inflow(problem.solve(1e-3, seed=3)).mean)


def baffle():
    """By conformal mapping."""
    right = 1 / (5 - 4 / PI * np.log(np.sin(0.2 * PI)))
    return Case(fg.Problem(baffled(), laplace(u) == 0, ENDS), inflow, right, points=20)


def corner():
    """The published torsion integral of the L."""
    return Case(fg.Problem(L_SECTION, -laplace(u) == 1, [Dirichlet(0)]), lambda s: s.integral(), 0.2140758, points=20)


def unfinished_descent():
    return corner()._replace(points=300, solver=fg.SDD(steps=1))


def rippled_edge():
    def exact(x, y):
        return np.sin(40 * x) * np.exp(-40 * y)

    return field(fg.Problem(SQUARE, laplace(u) == 0, [Dirichlet(exact)]), exact)


def film():
    return Case(fg.Problem(filmed(), div({"body": 1, "film": 1e6} * grad(u)) == 0, ENDS), inflow, 11 - 1e-5)


def source_in_a_bar():
    problem = fg.Problem(BAR, -laplace(u) == 0, [Dirichlet(0), PointSource([0.37], 1)])
    return Case(problem, lambda s: s.evaluate([0.37]), 0.37 * 0.63, points=6)


def source_in_a_disk():
    problem, r = fg.Problem(Disk(), -laplace(u) == 0, [Dirichlet(0), PointSource([0, 0], 2 * PI)]), np.logspace(-9, -2)
    return Case(problem, lambda s: s.evaluate(np.c_[r, 0 * r]), -np.log(r), points=20)


def rippled_source():
    problem = fg.Problem(BAR, -laplace(u) == (lambda x: 9e4 * np.sin(300 * x)), [Dirichlet(0)])
    return field(problem, lambda x: np.sin(300 * x) - x * np.sin(300), points=6)


def line_source():
    return Case(fg.Problem(SQUARE, -laplace(u) == line_load, [Dirichlet(0, "xmin"), Flux(0, "rest")]), inflow, -1)


def jump_in_a_formula():
    return Case(
        fg.Problem(BAR, div((lambda x: np.where(x < 0.37, 1, 100)) * grad(u)) == 0, ENDS[:2]), inflow, 1 / 0.3763
    )


def melting():
    """Neumann's solution, at a Stefan number of 0.01."""
    root = brentq(lambda a: a * np.exp(a**2) * erf(a) * PI**0.5 - 0.01, 0.01, 1)
    equation = nonlinear(lambda u: 1 + 1e6 * (abs(u - 5e-5) < 5e-5)) * dt(u) == laplace(u)
    problem = fg.Problem(BAR.over(0, 0.2), equation, [Dirichlet(1, "xmin"), Flux(0, "rest"), Initial(0)])
    return Case(problem, inflow, 1 / (erf(root) * (0.2 * PI) ** 0.5), points=30)


def decay():
    problem = fg.Problem(BAR.over(0, 1), dt(u) == laplace(u) - 3 * u, [Flux(0), Initial(1)])
    return Case(problem, lambda s: s.average(), np.exp(-3))


def following(value, times):
    """A bar that holds almost no heat follows the value at its ends, so every step is exact."""
    problem = fg.Problem(BAR.over(0, 1), 1e-6 * dt(u) == laplace(u), [Dirichlet(value), Initial(0)])
    return Case(problem, lambda s: s.evaluate(np.c_[0 * times + 0.5, times]), value(times), points=8)


def ramp():
    return following(lambda t: np.maximum(t - 0.37, 0), np.linspace(0.3, 0.44, 100))


def swing():
    return following(lambda t: np.sin(5 * t), np.linspace(0.05, 0.95, 100))


def insulated_bar():
    problem = fg.Problem(BAR.over(0, 0.02), dt(u) == laplace(u), [Flux(0), Initial(lambda x: np.cos(PI * x))])
    return field(problem, lambda x, t: np.exp(-(PI**2) * t) * np.cos(PI * x), points=30)


def round_rim():
    problem = fg.Problem(QUADRANT, -laplace(u) == 4, [Dirichlet(0, "rim"), Flux(0, "rest")])
    return field(problem, lambda x, y: 1 - x**2 - y**2, points=100)


def probes():
    def exact(x, y):
        return np.exp(3 * x) * np.sin(3 * y)

    return field(fg.Problem(SQUARE, laplace(u) == 0, [Dirichlet(exact)]), exact, 12, points=20, own_floor=True)


def cantilever():
    return against_finer(plate(Box([0, 0], [10, 1]), BENT), 1e-5, points=20)


def portal():
    frame = Box([0, 0], [2, 1]) - Box([0.01, -1], [1.99, 0.99])
    return against_finer(plate(frame, [Fixed("ymin"), Force([1, 0], "ymax")]), 1e-3)


def pulled_holes():
    return against_finer(plate(perforated(), PULLED), 5e-3)


def stress_among_holes():
    return against_finer(plate(perforated(), PULLED), 5e-3, "stress")


def pulled_specks():
    return against_finer(plate(speckled(), PULLED, {"body": 1, "speck": 1e-3}), 2e-3)


def deep_crack():
    return against_finer(plate(baffled(), PULLED), 0.02, points=20)


def short_crack():
    return against_finer(plate(Box([0, 0], [4, 1]) - Box([1, 0.92], [1.0001, 2]), PULLED), 1e-3, points=20)


def necked():
    body = SQUARE | Box([0.9, 0.49], [1.2, 0.51]) | Box([1.05, 0], [2, 1])
    return plate(body, [Fixed("xmin"), Displacement("xmax", x=1, y=0)])


def swinging_neck():
    return against_finer(necked(), 1e-3, points=300)


def shear_at_a_neck():
    """By symmetry there is none."""
    return Case(necked(), lambda s: fg.Estimate(*np.array(s.reaction("xmin"))[:, 1]), np.zeros(1), points=300)


def pulled_film():
    problem = plate(filmed(), [Fixed("xmin"), Displacement("xmax", x=1)], {"body": 1, "film": 1e6}, 0)
    return Case(problem, pull, 1e-5 - 11)


def waved(k):
    return plate(SQUARE, GUIDED, poisson=0, force=[lambda x: k**2 * np.cos(k * x), 0])


def one_wave():
    return displacement(waved(2 * PI), lambda x, y: (np.cos(2 * PI * x) - 1, 0 * x))


def three_waves():
    return displacement(waved(6 * PI), lambda x, y: (np.cos(6 * PI * x) - 1, 0 * x))


def dials():
    return field(waved(2 * PI), lambda x, y: np.cos(2 * PI * x) - 1, 12, w[0], points=20, own_floor=True)


def line_force():
    return Case(plate(SQUARE, [Fixed("xmin")], force=[line_load, 0]), pull, -1)


def rippled_warming():
    problem = plate(SQUARE, GUIDED, poisson=0, expansion=1, rise=lambda x: np.sin(150 * x) ** 2)
    return displacement(problem, lambda x, y: (x / 2 - np.sin(300 * x) / 600, 0 * x))


def spinning_disk():
    conditions = [Sliding(["xmin", "ymin"]), Pressure(-1, "rim")]
    problem = plate(QUADRANT, conditions, poisson=0, force=[lambda x: 8 * x, lambda y: 8 * y])
    return displacement(problem, lambda x, y: np.array([x, y]) * (4 - x**2 - y**2), points=300)


def unfinished_rubber():
    equation = -div(stress(w, 1, 0.49)) == [lambda x: 6 * x, 0]
    problem = fg.Problem(SQUARE, equation, GUIDED, plane="strain")
    return field(problem, lambda x, y: (3 * x - x**3) * 1.49 * 0.02 / 0.51, of=w[0], points=20, solver=fg.SDD(steps=1))


@cache
def made(case):
    return case()


HEAT = [
    ("surplus", quartic, "scatter"),
    ("softening", holes, "scatter"),
    ("outer_flux", holes, ""),
    ("flux_jump", specks, ""),
    ("slit_factor", baffle, ""),
    ("value_step", corner, "scatter surplus"),
    ("filling", film, ""),
    ("peak", source_in_a_bar, "scatter"),
    ("point_sources", source_in_a_disk, ""),
    ("loads", rippled_source, "scatter"),
    ("narrow_loads", line_source, "loads"),
    ("stiffness", jump_in_a_formula, ""),
    ("melting_front", melting, "scatter time"),
    ("time", decay, ""),
    ("kinks", ramp, ""),
    ("interpolation", swing, "kinks"),
    ("local_variance", rippled_edge, "scatter coherent_floor"),
    ("scatter", quartic, "surplus"),
    ("saturation", quartic, "surplus"),
    ("faceting", round_rim, ""),
    ("unmeasured", unfinished_descent, "scatter softening"),
    ("waves", insulated_bar, "local_variance interpolation time"),
    ("hidden", probes, "scatter surplus"),
    ("near_the_point", probes, "scatter surplus"),
]
ELASTICITY = [
    ("surplus", portal, "scatter"),
    ("UNRESOLVED", portal, "scatter"),
    ("softening", pulled_holes, "scatter"),
    ("outer_flux", pulled_holes, ""),
    ("flux_jump", pulled_specks, ""),
    ("slit_factor", short_crack, ""),
    ("value_step", cantilever, "surplus saturation outer_flux"),
    ("filling", pulled_film, "surplus scatter sideways_flux"),
    ("loads", three_waves, "scatter"),
    ("narrow_loads", line_force, "loads"),
    ("imposed_flux", rippled_warming, "outer_flux"),
    ("local_variance", one_wave, "sideways across"),
    ("scatter", deep_crack, ""),
    ("saturation", three_waves, "loads"),
    ("rising_saturation", three_waves, "loads outer_flux"),
    ("sideways", short_crack, "local_variance across"),
    ("across", swinging_neck, "scatter"),
    ("sideways_flux", shear_at_a_neck, ""),
    ("faceting", spinning_disk, ""),
    ("unmeasured", unfinished_rubber, "scatter surplus softening"),
    ("gradient_density", stress_among_holes, ""),
    ("hidden", dials, "scatter surplus"),
    ("near_the_point", dials, "scatter surplus"),
]


@pytest.mark.filterwarnings("ignore:.*the descent did not converge")
@pytest.mark.parametrize(("term", "case", "neighbours"), HEAT + ELASTICITY)
def test_the_std_covers_the_error_with_the_term_and_not_without(term, case, neighbours):
    with_it, without = (made(case).stds_off(*neighbours.split(), *off) for off in ([], [term]))
    assert with_it <= 2 < without


@pytest.mark.parametrize("case", [quartic, cantilever])
def test_the_coherent_floor_adds_a_quarter_to_the_mean_variance_of_the_columns(case):
    others = "scatter", "local_variance", "sideways"
    with_it, without = (np.square(made(case).answer(*others, *off).std) for off in ([], ["coherent_floor"]))
    assert with_it.sum() / without.sum() == pytest.approx(1.25, abs=0.04)
    # It is a constant on a scalar, and a share of a vector itself.
    shape = np.square(made(case).answer(*others).mean) if with_it.ndim > 1 else np.ones(len(with_it))
    np.testing.assert_allclose((with_it - without) / (with_it - without).sum(), shape / shape.sum(), rtol=1e-3)


def test_with_advection_the_surplus_counts_twice_as_much():
    others = "scatter", "softening", "value_step", "outer_flux"
    full, half = (made(boundary_layer).answer(*others, *off).std for off in ([], ["full_surplus"]))
    np.testing.assert_allclose(full, 2 * half, rtol=1e-3)


def test_a_surplus_that_is_only_the_filling_counts_by_half_in_elasticity_too():
    """Pure bending is quadratic. So what the cubics add is not the quadratics' error, of which little would count."""
    problem = plate(Box([0, 0], [30, 1]), [Fixed("xmin"), Traction([lambda y: 0.5 - y, 0], "xmax")], poisson=0)
    case = displacement(problem, lambda x, y: (x * (0.5 - y), x**2 / 2), points=20)
    np.testing.assert_allclose(case.answer().mean, case.right, atol=1e-4)
    weight = case._replace(asked=lambda solution: solution._fit.errors.weights[SURPLUS]).answer
    assert (weight(), weight("FILLED")) == (error_terms.HALF, Elasticity.calibration.surplus)


def errors_with_and_without_gains(case):
    return (np.linalg.norm(made(case).answer(*off).mean - made(case).right) for off in ([], ["gains"]))


@pytest.mark.parametrize("case", [cantilever, portal, pulled_specks])
def test_the_gains_bring_a_stiff_mean_nearer(case):
    with_them, without = errors_with_and_without_gains(case)
    assert with_them < 0.8 * without


@pytest.mark.parametrize("case", [one_wave, spinning_disk])
def test_the_gains_do_not_spoil_a_smooth_mean(case):
    with_them, without = errors_with_and_without_gains(case)
    assert with_them < 1.1 * without


def test_the_mean_of_heat_gains_nothing():
    assert made(holes).answer().mean == made(holes).answer("gains").mean
