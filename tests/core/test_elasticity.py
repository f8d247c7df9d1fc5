import warnings
from math import log, pi

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fieldgp as fg
from fieldgp.geometry import Box, Cylinder, Disk, Polygon
from fieldgp.operators import (
    Dirichlet,
    Displacement,
    Fixed,
    Flux,
    Force,
    Pressure,
    Sliding,
    Traction,
    Uncertain,
    coefficient,
    div,
    grad,
    identity,
    laplace,
    strain,
    stress,
    trace,
    transpose,
    u,
    w,
)

ROUGHLY = fg.Weak(points=25)


def balance(young=1, poisson=0.3, force=0, **thermal):
    return -div(stress(w, young, poisson, **thermal)) == force


def holds(estimate, exact, within):
    """Accurate, honest and sharp, against the largest of the exact values."""
    mean, std, size = *map(np.ravel, estimate), np.abs(exact).max()
    assert np.all(np.abs(mean - np.ravel(exact)) <= np.minimum(within * size, 3 * std + 1e-7 * size)), estimate
    assert np.all(std <= 2 * within * size), estimate


@pytest.mark.parametrize("dim", [2, 3])
def test_the_patch_test(dim):
    """Any linear displacement is met exactly, round a notch and across an interface, by a law written out by hand."""
    body = Polygon([[0, 0], [2, 0], [2, 1], [1, 0.6], [0, 1]]).with_material("same", Disk([0.2, 0.1], 0.4))
    body, slopes = body.extrude(0.7) if dim == 3 else body, np.random.default_rng(0).normal(size=(3, 3))
    slopes[dim:], slopes[:, dim:] = 0, 0
    law = 2 * (grad(w) + transpose(grad(w))) + 3 * trace(grad(w)) * identity
    exact = 2 * (slopes + slopes.T) + 3 * np.trace(slopes) * np.eye(3)
    place = [coefficient(each) for each in (lambda x: x, lambda y: y, lambda z: z)][:dim]
    given = {
        axis: sum(a * x for a, x in zip(row, place, strict=False))
        for axis, row in zip("xyz"[:dim], slopes, strict=False)
    }
    conditions = [Displacement("rest", **given), Traction(exact[0, :dim], on="xmax")]
    solution = fg.Problem(body, div(law) == 0, conditions, plane="strain" if dim == 2 else None).condition(ROUGHLY)
    points = body.sample_interior(50)
    np.testing.assert_allclose(solution.displacement(points).mean, points @ slopes[:dim, :dim].T, atol=1e-6)
    np.testing.assert_allclose(solution.stress(points).mean, np.tile(exact, (50, 1, 1)), atol=1e-4)
    np.testing.assert_allclose(
        solution.evaluate(points, strain(w)[0, 1]).mean, (slopes[0, 1] + slopes[1, 0]) / 2, atol=1e-5
    )
    np.testing.assert_allclose(solution.reaction("rest").mean, -exact[0, :dim] * body.boundaries["xmax"], atol=1e-5)


def test_nafems_le1():
    ellipses = Disk().scale([3.25, 2.75]).named("outer", "all") - Disk().scale([2, 1])
    problem = fg.Problem(
        ellipses & Box([0, 0], [4, 4]),
        balance(210e3),
        [Sliding(["xmin", "ymin"]), Pressure(-10, "outer")],
        plane="stress",
    )
    solution = problem.solve(quantities=[fg.Quantity(hoop := lambda s: s.stress([2, 0], "yy"), tolerance=0.005)])
    assert solution.report.converged and hoop(solution).mean == pytest.approx(92.7, rel=0.005)
    holds(solution.reaction("ymin"), [0, -32.5], 0.005)


@pytest.mark.parametrize("poisson", [0.3, 0.49])
@pytest.mark.parametrize("kind", ["strain", "axisymmetric"])
def test_a_thick_tube_under_pressure(kind, poisson):
    """Lamé's solution."""
    if kind == "strain":
        body = (Disk([0, 0], 2) - Disk([0, 0], 1).named("bore", "all")) & Box([0, 0], [3, 3])
        conditions, options = [Sliding(["xmin", "ymin"]), Pressure(3, "bore")], {"plane": "strain"}
    else:
        body, conditions, options = (
            Box([1, 0], [2, 1]).as_axisymmetric(),
            [Sliding(["ymin", "ymax"]), Pressure(3, "xmin")],
            {},
        )
    solution, r = fg.Problem(body, balance(1, poisson), conditions, **options).solve(1e-3), np.linspace(1, 2, 7)
    points, hoop, axial = np.c_[r, 0 * r], *(("yy", "zz") if kind == "strain" else ("zz", "yy"))
    holds(solution.displacement(points), np.c_[(1 + poisson) * ((1 - 2 * poisson) * r + 4 / r), 0 * r], 1e-3)
    holds(solution.stress(points, hoop), 1 + 4 / r**2, 0.06)
    assert solution.stress(points, axial).mean == pytest.approx(2 * poisson, abs=0.05)


def test_a_hanging_rod_on_its_axis():
    """It hangs from a uniform traction, and rests on nothing but a sliding plane below."""
    rod = Box([0, 0], [1, 3]).as_axisymmetric()
    conditions = [Force([0, 6 * pi], "ymax"), Displacement("ymin", y=lambda x: 0.3 * x**2 / 5)]
    solution = fg.Problem(rod, balance(5, 0.3, [0, -2]), conditions).condition(ROUGHLY)
    holds(solution.displacement([[0, 3], [1, 3]]), [[0, 1.8], [-0.36, 1.86]], 1e-5)
    holds(solution.von_mises([[0, 1.5], [0.5, 3]]), [3, 6], 1e-5)


def test_a_thin_strip_does_not_lock():
    """200 times as long as thick. With no Poisson effect, beam theory is right to 2e-5."""
    strip = Box([0, 0, 0], [200, 30, 1])
    solution = fg.Problem(strip, balance(1e3, 0), [Fixed("xmin"), Force([0, 0, 0.01], "xmax")]).solve(0.02)
    assert solution.report.solver == "sdd"
    holds(solution.displacement([200, 15, 0.5]), [0, 0, 0.01 * 200**3 / (3e3 * 2.5)], 0.02)
    holds(solution.stress([100, 15, 0], "xx"), 0.01 * 100 * 0.5 / 2.5, 0.1)
    assert solution.largest_displacement().mean == pytest.approx(32 / 3, rel=0.02)


def test_rotation_and_units_change_nothing():
    section = Polygon([[0, 0], [3, 0], [3, 1], [1, 1], [1, 2], [0, 2]]).named("foot", "xmin").named("tip", "xmax")
    turn, points, found = (
        Rotation.from_euler("z", 37, degrees=True).as_matrix()[:2, :2],
        section.sample_interior(40),
        [],
    )
    for matrix, scale, shift, young in ((np.eye(2), 1, 0, 1), (turn, 1e-3, 50, 2e11)):
        body = (section.rotate(37) if shift else section).scale(scale).translate([shift, 0])
        conditions = [Fixed("foot"), Traction(young * matrix @ [1, 2], "tip")]
        solution = fg.Problem(body, balance(young), conditions, plane="stress").solve(3e-3)
        places = scale * points @ matrix.T + [shift, 0]
        (mean, std), mises = solution.displacement(places), solution.von_mises(places)
        found.append(
            [
                np.c_[mean @ matrix / scale, mises.mean / young],
                np.c_[std[:, ::-1] / scale + std / scale, mises.std / young],
            ]
        )
    (first, first_std), (second, second_std) = found
    assert np.all(np.abs(first - second) < 2 * np.hypot(first_std, second_std))
    assert np.linalg.norm((first - second)[:, :2]) < 3e-3 * np.linalg.norm(first[:, :2])


def test_a_bimetal_strip():
    """Timoshenko's curvature, for equal layers of which one is twice as stiff."""
    strip = Box([0, 0], [40, 2]).with_material("lower", Box([-1, -1], [50, 1]))
    equation = balance({"lower": 2, "body": 1}, 0.3, expansion={"lower": 3e-3, "body": 1e-3}, rise=5)
    solution = fg.Problem(strip, equation, [Fixed("xmin")], plane="stress").solve(2e-3)
    heights = solution.displacement([[10, 1], [20, 1], [30, 1]]).mean[:, 1]
    assert np.diff(heights, 2) / 100 == pytest.approx(24 * 0.01 / (2 * (14 + 2.5)), rel=2e-3)


def test_thermal_stress_carries_the_temperatures_std(tmp_path):
    tube = Box([1, 0], [2, 0.5]).as_axisymmetric()
    ends = [Dirichlet(Uncertain("bore", 100, 5), "xmin"), Dirichlet(0, "xmax"), Flux(0, "rest")]
    heated = balance(200e3, 0.3, expansion=1e-5, rise=fg.Problem(tube, laplace(u) == 0, ends).solve())
    fg.Problem(tube, heated, [Sliding(["ymin", "ymax"])]).solve(1e-3).save(tmp_path / "tube.npz")
    exact = 200 / (2 * 0.7 * log(2)) * (1 - 8 / 3 * log(2))
    mean, std = fg.load(tmp_path / "tube.npz").stress([1, 0.25], "zz")
    assert (mean[0], std[0]) == (pytest.approx(exact, rel=3e-3), pytest.approx(-0.05 * exact, rel=0.1))


def test_a_body_that_cannot_expand_is_all_stress():
    solution = fg.Problem(Disk(), balance(3, 0.25, expansion=2, rise=1), [Fixed()], plane="strain").solve()
    assert solution.report.converged
    holds(solution.stress([0.3, 0.2]), -12 * np.eye(3), 1e-4)
    for ask in (solution.mean, solution.gradient, lambda _: solution.max(), lambda _: solution.average()):
        with pytest.raises(ValueError, match="is a displacement"):
            ask([0.3, 0.2])


def test_a_gauge_and_a_dial_find_an_unknown_load():
    conditions = [Sliding(["xmin", "ymin"]), Force([Uncertain("pull", 0, 100), 0], "xmax")]
    sensors = [fg.Sensors([[2, 1]], 1.4, 0.04, of=strain(w)[0, 0]), fg.Sensors([[4, 0.5]], 5.6, 0.12, of=w[0])]
    solution = fg.Problem(Box([0, 0], [4, 1]), balance(5), conditions, sensors, plane="stress").solve()
    assert solution.parameters["pull"] == pytest.approx((7, 0.12), rel=1e-3)
    assert np.ravel(solution.von_mises([1, 0.5])) == pytest.approx([7, 0.12], rel=1e-3)


def test_other_loads_reuse_the_factorisation():
    body, solution = Box([0, 0], [4, 1]), None
    for young, load in ((1, 1), (2, 1), (2, 3)):
        conditions = [Sliding(["xmin", "ymin"]), Pressure(-load, "xmax")]
        solution = fg.Problem(body, balance(young), conditions, plane="stress").solve(reuse=solution)
        assert solution.report.reused == (load == 3)
        assert solution.displacement([4, 0]).mean[0, 0] == pytest.approx(4 * load / young)


def test_infinite_stress_is_called_so():
    ell = Polygon([[0, 0], [3, 0], [3, 1], [1, 1], [1, 2], [0, 2]])
    problem = fg.Problem(ell, balance(), [Fixed("xmin"), Force([0, 1], "xmax")], plane="strain")
    solution = problem.solve()
    for point in ([1, 1], [0, 0]):
        with pytest.warns(fg.AccuracyWarning, match="is infinite"):
            assert solution.von_mises(point).std == np.inf
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(solution.von_mises([[1, 2], [3, 0], [0, 1], [1.01, 1]]).std).all()
    near = [[1 + gap, 1] for gap in (0.003, 0.03, 0.3)]
    (mean, std), finer = solution.stress(near, "xx"), problem.solve(1e-4).stress(near, "xx").mean
    assert np.all(np.abs(mean - finer) < 2 * std)
    with pytest.warns(fg.AccuracyWarning, match="its true value is infinite"):
        assert not problem.solve(
            quantities=[fg.Quantity(lambda s: s.von_mises([1, 1]), tolerance=0.01)]
        ).report.converged


def test_a_sleeve_slides_on_a_faceted_shaft():
    """Held outside, and twisted by a body force. Friction at the bore would stiffen it."""
    turns = np.linspace(0, 2 * pi, 48, endpoint=False)
    bore = Polygon(np.c_[np.cos(turns), np.sin(turns)]).named("bore", "all")
    equation = balance(2.6, 0.3, [lambda y: -8 * y, lambda x: 8 * x])
    solution = fg.Problem(Disk([0, 0], 2) - bore, equation, [Sliding("bore"), Fixed("rest")], plane="strain").solve(
        2e-3
    )
    assert solution.displacement([1.5, 0]).mean[0, 1] == pytest.approx(4.25 * 1.5 - 1.5**3 - 1 / 1.5, rel=5e-3)


@pytest.mark.parametrize(
    ("body", "conditions", "message"),
    [
        (Box([0, 0], [2, 1]), [Sliding("ymin")], r"'body' around \(1, 0.5\) can slide along \(1, 0\)"),
        (Disk([3, 0], 1).scale([1, 1.0001]), [Sliding()], r"turn about \(3, 0\)"),
        (Cylinder([0, 0, 0], [0, 0, 1], 1), [Sliding()], r"turn about the axis \(0, 0, 1\)"),
        (Box([0, 0], [1, 1]) | Box([2, 0], [3, 1]).with_material("nut"), [Fixed("xmin")], "'nut' .* has no support"),
        (Box([1, 0], [2, 1]).as_axisymmetric(), [Sliding("xmin")], r"slide along \(0, 1\)"),
        (Box([0, 0], [1, 1]), [Fixed("xmin"), Pressure(1)], "shares a face"),
        (Box([0, 0], [1, 1]), [Dirichlet(0)], "is for u"),
        (Box([0, 0], [1, 1]), [Fixed("xmin"), Force([0, 0, 1], "xmax")], "z component"),
        (Box([0, 0], [1, 1]), [Fixed("xmin"), Traction(1, "xmax")], "needs a vector"),
    ],
)
def test_refused_supports(body, conditions, message):
    with pytest.raises(ValueError, match=message):
        plane = "stress" if body.dim == 2 and not body.axisymmetric else None
        fg.Problem(body, balance(), conditions, plane=plane).condition(ROUGHLY)


@pytest.mark.parametrize(
    ("equation", "plane", "message"),
    [
        (balance(), None, "Say what the section stands for"),
        (balance(1, 0.5), "strain", "Poisson's ratio is 0.5"),
        (balance(-1), "strain", "Young's modulus"),
        (balance(lambda x: 1 + x), "strain", "one certain value"),
        (laplace(w) == 0, "strain", "not symmetric"),
        (div(stress(w, 1, 0)) + w == 0, "strain", "no balance of forces"),
        (balance(force=1), "strain", "must be a vector"),
        (laplace(u) == 0, "strain", "plane is for the vector"),
    ],
)
def test_refused_equations(equation, plane, message):
    with pytest.raises(ValueError, match=message):
        fg.Problem(Box([0, 0], [1, 1]), equation, [Fixed()], plane=plane)
