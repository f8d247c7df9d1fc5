"""Contacts, totals, point sources, inner, floating and periodic faces, and axisymmetry, against closed forms."""

from math import acosh, log, pi

import numpy as np
import pytest
from scipy.optimize import brentq

import fieldgp as fg
from fieldgp.geometry import Ball, Box, Cylinder, Disk, Interval
from fieldgp.operators import (
    Contact,
    Dirichlet,
    Floating,
    Flux,
    Initial,
    Periodic,
    PointSource,
    Power,
    Radiation,
    Robin,
    Uncertain,
    div,
    dot,
    dt,
    grad,
    laplace,
    nonlinear,
    power,
    u,
)

INSULATED = Flux(0, on="rest")
ENDS = [Dirichlet(1, on="xmin"), Dirichlet(0, on="xmax"), INSULATED]


def holds(estimate, exact, within):
    """Accurate, honest and sharp."""
    mean, std = map(np.ravel, estimate)
    assert np.all(np.abs(mean - exact) <= np.minimum(within * np.abs(exact), 3 * std + 1e-7 * np.abs(exact))), estimate
    assert np.all(std <= 2 * within * np.abs(exact)), estimate


def bar(dim):
    """Of a up to x = 0.4, and then of b."""
    return (
        Box([0] * dim, [1, 0.5, 0.5][:dim]).with_material("a").with_material("b", Box([0.4, -1, -1][:dim], [2] * dim))
    )


@pytest.mark.parametrize(("dim", "resistance"), [(1, 0.3), (2, 1e4), (2, 1e-7), (2, 0), (3, 0.3), (3, 1e-6)])
def test_resistances_in_series(dim, resistance):
    conditions = [*ENDS, Contact("b", "a", resistance=resistance)]
    solution = fg.Problem(bar(dim), -div({"a": 2, "b": 0.5} * grad(u)) == 0, conditions).solve(1e-3)
    flux = 1 / (0.2 + resistance + 1.2)
    holds(solution.through("a", "b"), flux * 0.5 ** (dim - 1), 1e-3)
    assert solution.through("b", "a").mean == pytest.approx(-solution.flux("xmin").mean, rel=1e-3)
    mean = solution.mean([[x, 0.2, 0.2][:dim] for x in (0.4 - 1e-6, 0.4 + 1e-6)])
    assert mean == pytest.approx([1 - 0.2 * flux, 1.2 * flux], abs=1e-4)
    grid = solution.to_pyvista(resolution=50)
    at_joint = grid["mean"][np.abs(grid.points[:, 0] - 0.4) < 1e-9]
    assert [at_joint.max(), at_joint.min()] == pytest.approx(mean, abs=1e-3)


@pytest.mark.parametrize("conductance", [3, 1e7])
def test_a_round_contact(conductance):
    body = Disk([0, 0], 2).with_material("sleeve").with_material("pin", Disk([0.0, 0], 1))
    conditions = [Dirichlet(0), Contact("pin", "sleeve", conductance=conductance)]
    solution = fg.Problem(body, -div({"pin": 1, "sleeve": 5} * grad(u)) == power({"pin": 2 * pi}), conditions).solve(
        1e-3
    )
    holds(solution.evaluate([[0, 0]]), log(2) / 5 + 1 / conductance + 0.5, 1e-3)
    holds(solution.through("pin", "sleeve"), 2 * pi, 1e-3)


def test_a_study_of_the_resistance_does_not_reuse_another_one():
    body, solution = bar(2), None
    for resistance in (1, 3, 3):
        problem = fg.Problem(body, -laplace(u) == 0, [*ENDS, Contact("a", "b", resistance=resistance)])
        solution = problem.solve(reuse=solution)
        holds(solution.flux("xmin"), 0.5 / (1 + resistance), 1e-3)
    assert solution.report.reused


@pytest.mark.parametrize("form", ["weak", "strong"])
def test_totals_are_spread_evenly(form):
    conditions = [Power(Uncertain("watts", 3, 0.1), on="xmin"), Dirichlet(0, on="xmax"), INSULATED]
    solution = fg.Problem(Box([0, 0], [2, 0.25]), -laplace(u) == power(5), conditions).solve(1e-3, form=form)
    assert solution.flux("xmax") == pytest.approx((-8, 0.1), rel=5e-3)
    assert solution.mean([[0, 0.1]]) == pytest.approx(12 * 2 + 10 * 2**2 / 2, rel=1e-3)


def test_sun_air_and_sky_each_have_their_own_ambient():
    face = Power(80, on="ymax") + Robin(10, 20, on="ymax") + Radiation(0.9, -13, on="ymax")
    problem = fg.Problem(Box([0, 0], [0.1, 0.02]), -div(200 * grad(u)) == 0, [face, INSULATED], temperature="celsius")
    exact = brentq(lambda t: 800 + 10 * (20 - t) + 0.9 * 5.670374419e-8 * (260.15**4 - (t + 273.15) ** 4), 0, 200)
    holds(problem.solve(1e-3).average(), exact, 1e-4)


@pytest.mark.parametrize(
    ("body", "at", "exact"),
    [
        (Interval(-1, 1), [0.5], 0.25),
        (Disk([0, 0], 1), [0.5, 0], log(2) / (2 * pi)),
        (Ball([0, 0, 0], 1), [0.5, 0, 0], 1 / (4 * pi)),
        ((Disk([0, 0], 1) & Box([0, -2], [2, 2])).as_axisymmetric(), [0.5, 0], 1 / (4 * pi)),
    ],
    ids=["1D", "2D", "3D", "on the axis"],
)
def test_a_point_source(body, at, exact):
    solution = fg.Problem(body, -laplace(u) == 0, [Dirichlet(0), PointSource([0] * body.dim, 1)]).solve(0.03)
    holds(solution.evaluate([at]), exact, 0.03)
    assert solution.flux("all").mean == pytest.approx(-1, rel=1e-3)
    if body.dim > 1:
        mean, std = solution.evaluate([[0] * body.dim])
        assert std > mean, "u is infinite at the source"
        assert solution.max().std == np.inf and solution.min().std < 0.05 * exact


@pytest.mark.parametrize(
    ("foil", "value"),
    [
        (Power(3, on="foil"), 6 / 105),
        (Dirichlet(2, on="foil"), 2),
        (Robin(35, 4, on="foil"), 1),
        (Floating(3, on="foil"), 6 / 105),
    ],
    ids=["power", "value", "film", "floating"],
)
def test_a_foil_between_two_materials(foil, value):
    body, ends = bar(2).named("foil", between=("a", "b")), Dirichlet(0, on=["xmin", "xmax"])
    solution = fg.Problem(body, -div({"a": 2, "b": 60} * grad(u)) == 0, [foil, ends, INSULATED]).solve(1e-3)
    holds(solution.evaluate([[0.4, 0.3], [0.7, 0.1]]), np.array([value, value / 2]), 1e-4)
    holds(solution.average(on="foil"), value, 1e-4)
    holds(solution.max(on="foil"), value, 1e-4)
    holds(solution.flux("foil"), 52.5 * value, 1e-3)
    holds(solution.through("b", "a"), 2.5 * value, 1e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_floating_bore(dim):
    body = Disk([0, 0], 1).named("rim", "all") - Disk([0.5, 0], 0.25).named("bore", "all")
    body = body.extrude(1) if dim == 3 else body
    conditions = [Floating(2 * pi, on="bore"), Dirichlet(0, on="rim"), INSULATED]
    solution = fg.Problem(body, -laplace(u) == 0, conditions).solve(tolerance := 1e-3 if dim == 2 else 1e-2)
    holds(solution.evaluate([[x, 0, 0.3][:dim] for x in (0.25, 0.75)]), acosh(1.625), tolerance)
    assert [solution.flux(name).mean for name in ("bore", "rim")] == pytest.approx([2 * pi, -2 * pi], rel=1e-4)


def test_a_floating_face_shorts_a_gap():
    """Two bars, whose facing ends are wired together."""
    body = (Box([0, 0], [1, 1]) | Box([2, 0], [5, 1])).named("first", near=[1, 0.5]).named("second", near=[2, 0.5])
    solution = fg.Problem(body, -laplace(u) == 0, [Floating(0, on=["first", "second"]), *ENDS]).solve(1e-3)
    assert [solution.flux(name).mean for name in ("first", "second")] == pytest.approx([-0.25, 0.25], rel=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_periodic_cell_with_a_hole(dim):
    """By Rayleigh's series. Insulated sides would give less, since the hole is off the centre."""
    cell = Box([0, 0], [1, 1]) - Disk([0.28, 0.5], 0.25)
    conditions = [Periodic("xmin", "xmax"), Dirichlet(0, on="ymin"), Dirichlet(1, on="ymax"), INSULATED]
    solution = fg.Problem(cell.extrude(1) if dim == 3 else cell, -laplace(u) == 0, conditions).solve(10.0 ** (dim - 5))
    holds(solution.flux("ymax"), 0.67163, 10.0 ** (dim - 5))
    assert solution.flux("xmin").mean == pytest.approx(-solution.flux("xmax").mean, abs=1e-6)


def test_periodic_faces_between_unlike_materials_with_a_flow(score):
    def exact(x, y):
        return np.where(x < 0.5, 1, 0.1) * np.sin(2 * pi * x) * np.cos(2 * pi * y + 1)

    def source(x, y):
        return (8 * pi**2 * np.cos(2 * pi * y + 1) - 6 * pi * np.sin(2 * pi * y + 1)) * np.sin(2 * pi * x)

    cell = Box([0, 0], [1, 1]).with_material("b", Box([0.5, -1], [2, 2]))
    equation = -div({"body": 1, "b": 10} * grad(u)) + dot({"body": [0, 3], "b": [0, 30]}, grad(u)) == source
    found = score(
        fg.Problem(cell, equation, [Periodic("xmin", "xmax"), Periodic("ymin", "ymax")], mean=0).solve(3e-3), exact
    )
    assert found.error < 3e-3 and found.cover >= 0.9


def test_a_periodic_ring_keeps_its_heat():
    conditions = [Periodic("xmin", "xmax"), Initial(lambda x: 2 + np.sin(2 * pi * x + 1))]
    solution = fg.Problem(Interval(0, 1).over(0, 0.02), dt(u) == laplace(u), conditions).solve(1e-3, form="weak")
    holds(solution.evaluate([[0, 0.02]]), 2 + np.sin(1) * np.exp(-0.08 * pi**2), 1e-3)


@pytest.mark.parametrize("section", [Interval(0, 0.1), Box([0, 0], [0.1, 1])], ids=["1D", "2D"])
def test_an_axisymmetric_rod(section, tmp_path):
    conditions = [Robin(800, 0, on="xmax"), INSULATED]
    fg.Problem(section.as_axisymmetric(), -div(200 * grad(u)) == power(1e5 * pi), conditions).solve().save(
        tmp_path / "a.npz"
    )
    solution = fg.load(tmp_path / "a.npz")
    holds(solution.evaluate([[0, 0.5][: section.dim]]), 750, 1e-4)
    holds(solution.average(), 687.5, 1e-4)
    holds(solution.average(on="rest" if section.dim > 1 else "all"), 687.5 if section.dim > 1 else 625, 1e-4)
    holds(solution.integral(), 6.875 * pi, 1e-4)
    holds(solution.flux("xmax"), -1e5 * pi, 1e-4)


def test_an_axisymmetric_shell_with_a_conductivity_in_u():
    """A hollow ball. By Kirchhoff's transform, u + u²/2 is linear in 1/r."""
    section = (Disk([0, 0], 2).named("outside", "all") - Disk([0, 0], 1).named("inside", "all")) - Box([-3, -3], [0, 3])
    conditions = [Power(8 * pi, on="inside"), Dirichlet(0, on="outside")]
    solution = fg.Problem(section.as_axisymmetric(), -div(nonlinear(lambda u: 1 + u) * grad(u)) == 0, conditions).solve(
        1e-3
    )
    holds(solution.evaluate([[0, 1], [0.6, -0.8]]), 3**0.5 - 1, 1e-3)


def test_an_axisymmetric_body_stores_the_heat_of_its_revolution():
    ring = Disk([3, 0], 1).as_axisymmetric().over(0, 2)
    solution = fg.Problem(ring, 5 * dt(u) == laplace(u), [Power(lambda t: 7 * t), Initial(0)]).solve()
    holds(solution.average(), 14 / (5 * 6 * pi**2), 2e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [*ENDS, Contact("a", "c", resistance=1)], "unknown material 'c'"),
        (lambda: [*ENDS, Contact("a", "a", resistance=1)], "does not touch 'a'; it touches b"),
        (lambda: [*ENDS, Contact("a", "b", resistance=-1)], "from 0 up"),
        (lambda: [*ENDS, Contact("a", "b")], "either a resistance or a conductance"),
        (lambda: [*ENDS, Contact("a", "b", resistance=1), Contact("b", "a", resistance=2)], "same solids"),
        (lambda: [*ENDS, PointSource([2, 0], 1)], "outside"),
        (lambda: [Power(lambda x: x)], "vary in time only"),
        (lambda: [Flux(1, on="xmin") + Robin(1, 0, on="xmax")], "same `on`"),
        (lambda: [Flux(1) + Dirichlet(0)], "no sum of fluxes"),
        (lambda: [Flux(1), Robin(1, 0)], "added with"),
        (lambda: [Floating(1, on="xmin"), INSULATED], "not unique"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        fg.Problem(bar(2), -laplace(u) == 0, make()).solve()


def test_what_cannot_be_axisymmetric():
    for body in (Disk([0, 0], 1), Cylinder([2, 0, 0], [2, 0, 1], 1)):
        with pytest.raises(ValueError, match="x must not be negative"):
            body.as_axisymmetric()
    with pytest.raises(ValueError, match="on the axis"):
        fg.Problem(Box([0, 0], [1, 1]).as_axisymmetric(), -laplace(u) == 0, ENDS)
