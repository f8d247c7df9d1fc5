"""Linear systems of several named unknowns, against closed forms and scikit-fem."""

import numpy as np
import pytest
import pyvista
from scipy import sparse
from scipy.linalg import expm

import fieldgp as fg
from fieldgp.geometry import Box, Interval, Polygon
from fieldgp.operators import (
    Contact,
    Dirichlet,
    Floating,
    Flux,
    Initial,
    Neumann,
    Periodic,
    PointSource,
    Radiation,
    Robin,
    Uncertain,
    Unknown,
    coefficient,
    div,
    dot,
    dt,
    grad,
    laplace,
    nonlinear,
    u,
)

FLUID, SOLID = Unknown("fluid"), Unknown("solid")
ROUGHLY = fg.Weak(points=30)


def holds(estimate, exact, within):
    """Accurate, honest and sharp, against the largest of the exact values."""
    mean, std, size = *map(np.ravel, estimate), np.abs(exact).max()
    assert np.all(np.abs(mean - np.ravel(exact)) <= np.minimum(within * size, 3 * std + 1e-7 * size)), estimate
    assert np.all(std <= 3 * within * size), estimate


def porous_slab(body, heating=1.0, sensors=()):
    """The solid is heated and the fluid cooled. They conduct 4 and 1, exchange 20, and are 0 at both ends."""
    equations = {
        FLUID: -laplace(FLUID) == 20 * (SOLID - FLUID),
        SOLID: div(4 * grad(SOLID)) + heating == 20 * (SOLID - FLUID),
    }
    ends = [Dirichlet(0, ["xmin", "xmax"]), Flux(0, "rest")]
    return fg.Problem(body, equations, {FLUID: ends, SOLID: ends}, sensors)


def slab_temperatures(x):
    """fluid + 4 solid is a parabola, and their difference obeys d'' = 25 d - 1/4."""
    total, gap = x * (1 - x) / 2, (1 - np.cosh(5 * (x - 0.5)) / np.cosh(2.5)) / 100
    return (total - 4 * gap) / 5, (total + gap) / 5


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_two_temperatures_agree_with_their_closed_form(dim):
    body = Box([0] * dim, [1, 0.3, 0.2][:dim])
    solution, points = porous_slab(body).solve(1e-3), body.sample_interior(60)
    fluid, solid = slab_temperatures(points[:, 0])
    assert solution.report.converged and list(solution) == ["fluid", "solid"]
    holds(solution[FLUID].evaluate(points), fluid, 1e-3)
    holds(solution["solid"].evaluate(points), solid, 1e-3)
    holds(solution.evaluate(points, SOLID - FLUID), solid - fluid, 5e-3)
    out_of_fluid = body.measure * (0.5 - np.tanh(2.5) / 5) / 5
    holds(solution[FLUID].flux("xmin"), -out_of_fluid, 5e-3)
    holds(solution[SOLID].flux("all"), 2 * out_of_fluid - body.measure, 5e-3)
    holds(solution[SOLID].max(), slab_temperatures(0.5)[1], 2e-3)
    assert solution[SOLID].balance().mean == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_transient_system_decays_by_its_matrix_exponential(dim):
    """Each unknown diffuses the other too, and is stored in the other's equation. A sine keeps its shape."""
    body, sine = Box([0] * dim, [1, 0.2][:dim]), lambda x: np.sin(np.pi * x)
    equations = {
        FLUID: dt(FLUID) + 0.3 * dt(SOLID) == laplace(FLUID + 0.2 * SOLID) + 3 * (SOLID - FLUID),
        SOLID: 5 * dt(SOLID) == laplace(0.4 * FLUID + 2 * SOLID) + 3 * (FLUID - SOLID),
    }
    ends = [Dirichlet(0, ["xmin", "xmax"]), Flux(0, "rest")]
    conditions = {FLUID: [*ends, Initial(0)], SOLID: [*ends, Initial(sine)]}
    solution = fg.Problem(body.over(0, 0.3), equations, conditions).solve(3e-3)
    rates = np.linalg.solve([[1, 0.3], [0, 5]], np.pi**2 * np.array([[1, 0.2], [0.4, 2]]) + [[3, -3], [-3, 3]])
    points = solution.domain.sample_interior(60)
    exact = np.array([expm(-rates * t)[:, 1] * sine(x) for x, *_, t in points])
    holds(solution[FLUID].evaluate(points), exact[:, 0], 5e-3)
    holds(solution[SOLID].evaluate(points), exact[:, 1], 5e-3)


def test_a_cooled_foam_in_3d_agrees_with_scikit_fem():
    """A fluid flows through an L-shaped foam whose foot is heated. Its walls pass heat from the solid to the fluid."""
    import skfem
    from skfem.helpers import dot as product

    section = Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]])
    equations = {
        FLUID: dot([0, 0, 2], grad(FLUID)) - 0.5 * laplace(FLUID) == coefficient(lambda x: 2 + x) * (SOLID - FLUID),
        SOLID: -3 * laplace(SOLID) == coefficient(lambda x: 2 + x) * (FLUID - SOLID),
    }
    conditions = {
        FLUID: [Dirichlet(20, "zmin"), Robin(1.5, SOLID, "xmin"), Flux(0, "rest")],
        SOLID: [Flux(40, "ymin"), Flux(1.5 * (FLUID - SOLID), "xmin"), Flux(0, "rest")],
    }
    solution = fg.Problem(section.extrude(1), equations, conditions).solve(5e-3)

    mesh = skfem.MeshHex.init_tensor(*[np.linspace(0, 2, 9)] * 2, np.linspace(0, 1, 6) ** 1.5)
    mesh = mesh.remove_elements(lambda x: (x[0] > 1) & (x[1] > 1))
    cells = skfem.Basis(mesh, skfem.ElementHex2(), intorder=5)
    wall, foot = (cells.boundary(lambda x, axis=axis: x[axis] < 1e-9, intorder=5) for axis in (0, 1))
    stiffness = skfem.BilinearForm(lambda a, v, _: product(a.grad, v.grad)).assemble(cells)
    carried = skfem.BilinearForm(lambda a, v, _: 2 * a.grad[2] * v).assemble(cells)
    exchange = skfem.BilinearForm(lambda a, v, w: (2 + w.x[0]) * a * v).assemble(cells)
    exchange += skfem.BilinearForm(lambda a, v, _: 1.5 * a * v).assemble(wall)
    matrix = sparse.bmat([[0.5 * stiffness + carried + exchange, -exchange], [-exchange, 3 * stiffness + exchange]])
    loads = np.r_[cells.zeros(), skfem.LinearForm(lambda v, _: 40 * v).assemble(foot)]
    inlet = cells.get_dofs(lambda x: x[2] < 1e-9).all()
    nodal = skfem.solve(*skfem.condense(matrix.tocsr(), loads, x=np.full(len(loads), 20.0), D=inlet)).reshape(2, -1)
    for unknown, reference in zip((FLUID, SOLID), nodal, strict=True):
        mean, std = solution[unknown].evaluate(cells.doflocs.T)
        assert np.linalg.norm(mean - reference) < 3e-3 * np.linalg.norm(reference - 20)
        assert np.mean(np.abs(mean - reference) < 2 * std + 1e-3 * np.ptp(reference)) > 0.98
    assert solution[SOLID].flux("ymin").mean == pytest.approx(80)


def test_each_unknown_meets_the_tolerance_in_its_own_units(l_section):
    """A tiny unknown with a singular corner, beside a huge one that is constant."""
    small, large = Unknown("small"), Unknown("large")
    equations = {large: laplace(large) == 0, small: -laplace(small) == 1e-18 * large}
    solution = fg.Problem(l_section, equations, {large: [Dirichlet(1e9)], small: [Dirichlet(0)]}).solve(1e-3)
    holds(solution[small].integral(), 0.2140758e-9, 1e-3)


def test_joints_act_on_their_own_unknown():
    """One has a contact, a floating face and periodic sides. The other is bonded, and heated by the first."""
    body = Box([0, 0], [2, 1]).with_material("right", Box([1, 0], [2, 1]))
    volts = [
        Dirichlet(0, "xmin"),
        Floating(3, "xmax"),
        Periodic("ymin", "ymax"),
        Contact("body", "right", resistance=2),
    ]
    equations = {SOLID: -laplace(SOLID) == {"body": 0, "right": 1} * coefficient(1) * FLUID, FLUID: laplace(FLUID) == 0}
    solution = fg.Problem(body, equations, {FLUID: volts, SOLID: [Dirichlet(0, "xmin"), Flux(0, "rest")]}).condition()
    assert solution[FLUID].mean([[0.5, 0.2], [1.5, 0.9]]) == pytest.approx([1.5, 10.5], rel=1e-6)
    assert solution[FLUID].through("right", "body").mean == pytest.approx(3, rel=1e-6)
    assert solution[SOLID].mean([[1, 0.3], [2, 0.6]]) == pytest.approx([10.5, 16], rel=1e-6)


def test_a_point_source_is_infinite_in_its_own_unknown_alone():
    equations = {FLUID: -laplace(FLUID) == SOLID, SOLID: laplace(SOLID) == 0}
    conditions = {FLUID: [Dirichlet(0)], SOLID: [Dirichlet(0), PointSource([0, 0], 2 * np.pi)]}
    solution = fg.Problem(fg.geometry.Disk(), equations, conditions).solve()
    holds(solution[FLUID].max(), 0.25, 1e-2)
    assert solution[SOLID].max().std == np.inf


def test_a_reading_of_one_unknown_informs_the_other_and_is_stored(tmp_path):
    fluid, solid = slab_temperatures(0.5)
    sensor = fg.Sensors([[0.5]], 7 * (solid - fluid), 0.07 * (solid - fluid), of=SOLID - FLUID)
    solution = porous_slab(Interval(0, 1), Uncertain("heating", 0, 100), [sensor]).solve(1e-4)
    solution.save(tmp_path / "both.npz")
    solution[SOLID].save(tmp_path / "solid.npz")
    both = fg.load(tmp_path / "both.npz")
    for found, exact in ((solution[FLUID], fluid), (both[FLUID], fluid), (fg.load(tmp_path / "solid.npz"), solid)):
        assert np.ravel(found.evaluate([0.5])) == pytest.approx([7 * exact, 0.07 * exact], rel=1e-3)
    assert both.parameters["heating"] == pytest.approx((7, 0.07), rel=1e-3)
    assert both[SOLID].heat_flux([0.2]).mean == pytest.approx(-4 * solution[SOLID].gradient([0.2]).mean)


def test_a_quantity_of_one_unknown_meets_its_own_tolerance():
    watts = fg.Quantity(lambda s: s[SOLID].flux("xmin"), tolerance=1e-6)
    solution = porous_slab(Interval(0, 1)).solve(quantities=[watts])
    assert solution.report.converged and len(solution.report.history) > 1
    holds(watts(solution), (0.5 - np.tanh(2.5) / 5) / 5 - 0.5, 1e-6)


def test_the_file_has_arrays_for_each_unknown(tmp_path):
    solution = porous_slab(Box([0, 0], [1, 0.3])).condition(ROUGHLY)
    grid = pyvista.read(solution.export(tmp_path / "slab.vtu", resolution=200))
    assert {f"{name}{end}" for name in solution for end in ("", "_std", "_gradient", "_flux")} <= set(grid.point_data)
    np.testing.assert_allclose([grid["fluid"], grid["solid"]], slab_temperatures(grid.points[:, 0]), atol=1e-4)
    for ask in (lambda: solution.mean([0.5, 0.1]), solution.max, lambda: solution.flux("xmin"), solution.plot):
        with pytest.raises(ValueError, match=r"Choose one first, as in solution\['fluid'\]"):
            ask()
    with pytest.raises(ValueError, match="Write it in fluid, solid"):
        solution.evaluate([0.5, 0.1])
    with pytest.raises(ValueError, match="no unknown 'gas'"):
        solution["gas"]


HELD, FREE = [Dirichlet(0)], [Flux(0)]
PAIR = {FLUID: laplace(FLUID) == FLUID - SOLID, SOLID: laplace(SOLID) == SOLID - FLUID}


@pytest.mark.parametrize(
    ("equations", "conditions", "message"),
    [
        (PAIR, {FLUID: FREE, SOLID: FREE}, "a constant can be added to fluid and solid"),
        (PAIR | {SOLID: laplace(SOLID) == 0}, {FLUID: HELD, SOLID: FREE}, "added to solid\\."),
        (PAIR, {FLUID: HELD}, "For the unknown solid: The boundary .* has no condition"),
        (PAIR, HELD, "as a dict from each Unknown"),
        (PAIR, {FLUID: HELD, SOLID: HELD, Unknown("gas"): HELD}, "conditions for gas"),
        (PAIR, {FLUID: HELD, SOLID: [Radiation(1, 300)]}, "must be linear"),
        (PAIR, {FLUID: HELD, SOLID: [Dirichlet(FLUID)]}, "where a value is needed"),
        (PAIR | {SOLID: laplace(SOLID) == nonlinear(lambda u: u**2)}, {FLUID: HELD, SOLID: HELD}, "must be linear"),
        (PAIR | {SOLID: laplace(SOLID) == u}, {FLUID: HELD, SOLID: HELD}, "holds u or w"),
        (PAIR | {SOLID: laplace(FLUID) == 1}, {FLUID: HELD, SOLID: HELD}, "does not hold it"),
        (PAIR | {SOLID: SOLID == FLUID}, {FLUID: HELD, SOLID: HELD}, "with positive diffusion"),
        ({FLUID: PAIR[FLUID]}, {FLUID: HELD}, "holds solid, but the unknowns are fluid"),
        (PAIR | {Unknown("solid_std"): PAIR[FLUID]}, {}, "would clash"),
        (PAIR | {SOLID: laplace(SOLID + FLUID) == 0}, {FLUID: HELD, SOLID: [Neumann(1)]}, "Give the whole as a Flux"),
        (
            {FLUID: laplace(FLUID + 2 * SOLID) == 0, SOLID: laplace(SOLID + FLUID) == 0},
            {FLUID: HELD, SOLID: HELD},
            "sharpen",
        ),
        (PAIR[FLUID], HELD, "Give a system as dicts"),
    ],
)
def test_refused_systems(equations, conditions, message):
    with pytest.raises(ValueError, match=message):
        fg.Problem(Interval(0, 1), equations, conditions).solve()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_cross_diffusion_does_not_depend_on_units(unit):
    """The solid's slope drives the fluid, and not the other way round. Their sum with a half is harmonic."""
    body = Box([0, 0], [1, 1]).with_material("same", Box([0, 0], [0.4, 1]))
    equations = {FLUID: laplace(FLUID + 0.5 / unit * SOLID) == 0, SOLID: laplace(SOLID) == 2 * unit}
    conditions = {
        FLUID: [Dirichlet(0, "xmin"), Floating(2, "xmax"), Periodic("ymin", "ymax")],
        SOLID: [Dirichlet(lambda x: unit * x**2)],
    }
    solution, points = fg.Problem(body, equations, conditions).condition(ROUGHLY), body.sample_interior(30)
    holds(solution[FLUID].evaluate(points), 2 * points[:, 0] - points[:, 0] ** 2 / 2, 1e-5)
    holds(solution[SOLID].evaluate(points), unit * points[:, 0] ** 2, 1e-5)


def test_a_fast_small_oscillation_is_not_damped_away():
    """It rides on a steady rise, and turns thirty times in the span."""
    time = coefficient(lambda t: t)
    equations = {
        FLUID: dt(FLUID) - laplace(FLUID) == 200 * (SOLID - time) + 1,
        SOLID: dt(SOLID) - laplace(SOLID) == -200 * (FLUID - time) + 1,
    }
    conditions = {FLUID: [Flux(0), Initial(0.02)], SOLID: [Flux(0), Initial(0)]}
    solution = fg.Problem(Interval(0, 1).over(0, 1), equations, conditions).solve()
    holds(solution[SOLID].average(), 1 - 0.02 * np.sin(200), 5e-3)


def test_a_strong_exchange_beside_a_weak_leak_is_held():
    equations = {
        FLUID: -laplace(FLUID) + FLUID == 1e7 * (SOLID - FLUID),
        SOLID: -laplace(SOLID) == 1e7 * (FLUID - SOLID) + 3,
    }
    solution = fg.Problem(Interval(0, 1), equations, {FLUID: FREE, SOLID: FREE}).condition()
    assert solution[SOLID].average().mean == pytest.approx(3, rel=1e-5)


def test_a_quantitys_own_floor_is_not_shared_with_another_unknown(l_section):
    """Or a reading of that one would narrow it."""
    equations = {FLUID: -laplace(FLUID) == 1, SOLID: -laplace(SOLID) == 1}
    average = fg.Quantity(lambda s: s[FLUID].average(), tolerance=0.2)
    solution = fg.Problem(l_section, equations, {FLUID: HELD, SOLID: HELD}).solve(0.2, quantities=[average])
    of_fluid, of_solid = solution[FLUID]._integral(None, None).columns[0, -3:-1]
    assert solution._posterior.floors and of_fluid > 0 and of_solid == 0


def test_an_unknown_without_values_is_judged_alike_in_kelvin_and_celsius():
    equations, errors = {FLUID: PAIR[FLUID], SOLID: laplace(SOLID) + (lambda x: x**4) == SOLID - FLUID}, []
    for zero in (0, 273.15):
        problem = fg.Problem(Interval(0, 1), equations, {FLUID: [Dirichlet(zero)], SOLID: FREE})
        errors.append(problem.condition(fg.Weak(points=4)).report.estimated_error)
    assert errors[0] == pytest.approx(errors[1], rel=1e-2)
