import numpy as np
import pytest

import fieldgp as fg
from fieldgp.geometry import Ball, Box, Disk, Interval, Polygon
from fieldgp.operators import Dirichlet, Flux, Neumann, Robin, coefficient, div, dot, grad, laplace, u

PI = np.pi


def holds(estimate, exact, within):
    """Whether an estimate is both accurate and honest about it."""
    return abs(estimate.mean - exact) <= min(within, 2.5 * estimate.std + 1e-9 * abs(exact))


def test_nafems_t4():
    conditions = [Dirichlet(100, on="ymin"), Flux(0, on="xmin"), Robin(750, 0, on="rest")]
    solution = fg.Problem(Box([0, 0], [0.6, 1]), div(52 * grad(u)) == 0, conditions).solve(1e-4)
    assert solution.mean([0.6, 0.2])[0] == pytest.approx(18.25, abs=0.01)
    assert solution.flux("ymin").mean == pytest.approx(-solution.flux("rest").mean, rel=1e-9)


def test_l_section(l_section):
    solution = fg.Problem(l_section, -laplace(u) == 1, [Dirichlet(0)]).solve(1e-5)
    mean, std = solution.integral()
    assert abs(mean - 0.2140758) < 2 * std + 5e-8 < 3e-6
    assert solution.flux("all").mean == pytest.approx(-3) and abs(solution.balance().mean) < 1e-10


@pytest.mark.parametrize(("dim", "counts"), [(1, (6, 48)), (2, (40, 1000)), (3, (40, 600))])
def test_the_error_falls_with_the_fourth_power_of_the_spacing(dim, counts, score):
    """Every kind of term at once, on u = exp(x + y + z) with the diffusion (1 + x)·T."""
    tensor = np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]])[:dim, :dim]
    total, first = tensor.sum(), tensor[0].sum()

    def exact(*p):
        return np.exp(sum(p))

    field = coefficient([lambda x: exact(x), lambda x, y: exact(x, y), lambda x, y, z: exact(x, y, z)][dim - 1])
    equation = -div(coefficient(lambda x: 1 + x) * tensor * grad(u)) + dot([3] * dim, grad(u)) + 2 * u
    source = field * (lambda x: 3 * dim + 2 - first - (1 + x) * total)
    conditions = [Robin(4, field * (1 + first / 2), on="xmax"), Dirichlet(field, on="rest")]
    problem = fg.Problem(Box([0] * dim, [1] * dim), equation == source, conditions)
    solutions = [problem.condition(fg.Weak(points=count), solver=fg.SDD(tolerance=1e-10)) for count in counts]
    coarse, fine = (score(solution, exact) for solution in solutions)
    ratio = solutions[1].report.rows / solutions[0].report.rows
    assert 3.7 < dim * np.log(coarse.error / fine.error) / np.log(ratio) < 5
    assert min(coarse.cover, fine.cover) >= 0.95 and fine.width < coarse.width / 10


def test_refinement_recovers_the_full_rate_at_a_corner(l_section, score):
    def exact(x, y):
        return np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * ((np.arctan2(y, x) + 1e-9) % (2 * PI)))

    problem = fg.Problem(l_section, laplace(u) == 0, [Dirichlet(exact)])
    coarse, fine = problem.solve(5e-4), problem.solve(5e-6)
    rate = np.log(score(coarse, exact).error / score(fine, exact).error) / np.log(fine.report.rows / coarse.report.rows)
    assert rate > 1.7 and score(fine, exact).error < 5e-6


def bracket(dim):
    section = Polygon([[0, 0], [3, 0], [3, 1], [1, 1], [1, 2], [0, 2]]) - Disk([2, 0.5], 0.25)
    return (section if dim == 2 else section.extrude(0.5)).named("hot", lambda y: y > 1.999999)


def cooled(part, scale=1.0, offset=0.0):
    conditions = [Dirichlet(100 + offset, on="hot"), Robin(0.3 / scale**2, offset, on="rest")]
    return fg.Problem(part, div(grad(u) / scale) == 0, conditions).solve(0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_units_origin_and_offset_do_not_matter(dim):
    part = bracket(dim)
    points = part.sample_interior(300)
    mean, std = cooled(part).evaluate(points)
    far = np.full(dim, 1e5)
    for other, there, offset in [
        (cooled(part.translate(far)), points + far, 0),
        (cooled(part.scale(1000), scale=1000), points * 1000, 0),
        (cooled(part, offset=273.15), points, 273.15),
    ]:
        moved, spread = other.evaluate(there)
        assert np.mean(np.abs(moved - offset - mean) <= 2 * np.hypot(std, spread)) > 0.98
        assert np.linalg.norm(moved - offset - mean) < 0.005 * np.linalg.norm(mean)
        assert 0.5 < np.linalg.norm(spread) / np.linalg.norm(std) < 2


def test_rotation_does_not_matter():
    part, angle = bracket(2), np.radians(37)
    points = part.sample_interior(300)
    turned = points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    first, second = cooled(part).evaluate(points), cooled(part.rotate(37)).evaluate(turned)
    assert np.mean(np.abs(first.mean - second.mean) <= 2 * np.hypot(first.std, second.std)) > 0.98
    assert np.linalg.norm(first.mean - second.mean) < 0.005 * np.linalg.norm(first.mean)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_thin_layer_with_a_contrast_of_ten_thousand(dim):
    wall = Box([0] * dim, [1] * dim).with_material("film", Box([0.4] + [0] * (dim - 1), [0.402] + [1] * (dim - 1)))
    conditions = [Dirichlet(1, on="xmin"), Dirichlet(0, on="xmax"), Flux(0, on="rest")]
    solution = fg.Problem(wall, div({"body": 1, "film": 1e-4} * grad(u)) == 0, conditions).solve(solver="direct")
    assert solution.flux("xmin").mean == pytest.approx(1 / (0.998 + 20), rel=1e-6)
    assert solution.average("film").mean == pytest.approx((0.598 + 10) / 20.998, rel=1e-6)


def test_a_heated_core_in_a_shell(score):
    ball = Ball([0, 0, 0], 1).with_material("core", Ball([0, 0, 0], 0.5))

    def exact(x, y, z):
        r = np.sqrt(x**2 + y**2 + z**2)
        return np.where(r < 0.5, 1 / 24 + (0.25 - r**2) / 600, (1 / r - 1) / 24)

    equation = -div({"body": 1, "core": 100} * grad(u)) == {"body": 0, "core": 1}
    solution = fg.Problem(ball, equation, [Dirichlet(0)]).solve(0.02)
    found = score(solution, exact)
    assert found.error < 0.02 and found.cover >= 0.9
    assert solution.flux("all").mean == pytest.approx(-PI / 6, rel=3e-3)


def test_a_small_hole(score):
    ring = Disk([0, 0], 1) - Disk([0, 0], 0.002).named("pin", "all")
    solution = fg.Problem(ring, laplace(u) == 0, [Dirichlet(1, on="pin"), Dirichlet(0, on="rest")]).solve(0.002)
    found = score(solution, lambda x, y: np.log(np.hypot(x, y)) / np.log(0.002))
    assert found.error < 0.002 and found.cover >= 0.9
    assert holds(solution.flux("pin"), 2 * PI / np.log(500), 0.003)


def test_a_narrow_slot_does_not_conduct():
    """Two unit bars with a slot of 0.001 between them, each held at its own value."""
    bars = Box([0, 0, 0], [1, 0.3, 0.3]) | Box([0.2, 0.301, 0], [1.2, 0.6, 0.3])
    conditions = [Dirichlet(1, on="xmin"), Dirichlet(0, on="xmax"), Flux(0, on="rest")]
    solution = fg.Problem(bars, laplace(u) == 0, conditions).solve(solver="direct")
    np.testing.assert_allclose(solution.mean([[0.6, 0.299, 0.1], [0.6, 0.302, 0.1]]), [1, 0], atol=1e-7)
    with pytest.raises(ValueError, match=r"not unique on the body around \(0\.[67]"):
        fg.Problem(bars, laplace(u) == 0, [conditions[0], conditions[2]]).solve()


def test_a_thin_curved_wall(score):
    """Through-wall conduction in a pipe whose wall is a twentieth of its radius."""
    pipe = (Disk([0, 0], 1) - Disk([0, 0], 0.95)).extrude(0.5)
    pipe = pipe.named("bore", lambda x, y: np.hypot(x, y) < 0.9500001)
    conditions = [Flux(1, on="bore"), Flux(0, on=["zmin", "zmax"]), Robin(2, 0, on="rest")]
    found = score(
        fg.Problem(pipe, laplace(u) == 0, conditions).solve(0.02), lambda x, y, z: 0.95 * (0.5 - np.log(np.hypot(x, y)))
    )
    assert found.error < 0.005 and found.cover >= 0.9


def test_a_narrow_source_is_not_stepped_over():
    def source(x, y):
        return np.exp(-((x - 0.37) ** 2 + (y - 0.61) ** 2) / 0.004**2) / (PI * 0.004**2)

    solution = fg.Problem(Box([0, 0], [1, 1]), -laplace(u) == source, [Dirichlet(0)]).solve()
    assert holds(solution.flux("all"), -1, 0.01)


def test_flux_is_shared_between_sides_that_meet():
    conditions = [Dirichlet(lambda x, y: np.exp(x) * np.sin(y))]
    solution = fg.Problem(Box([0, 0], [1, 1]), laplace(u) == 0, conditions).solve(1e-3, form="weak")
    assert holds(solution.flux("xmax"), np.e * (1 - np.cos(1)), 1e-3) and holds(solution.flux("ymin"), 1 - np.e, 1e-3)
    mean, std = solution.gradient([[0.3, 0.4]])
    assert np.all(np.abs(mean - np.exp(0.3) * np.array([np.sin(0.4), np.cos(0.4)])) < 2 * std) and std.max() < 0.01


def test_neumann_is_a_slope_and_flux_a_flux():
    for condition, slope in [(Neumann(2, on="xmax"), 2), (Flux(2, on="xmax"), 0.4)]:
        for form in ("weak", "strong"):
            problem = fg.Problem(Interval(0, 1), div(5 * grad(u)) == 0, [Dirichlet(0, on="xmin"), condition])
            assert problem.solve(1e-4, form=form).mean([1])[0] == pytest.approx(slope, rel=1e-4)


def test_unbalanced_fluxes_have_no_steady_state(l_section):
    with pytest.raises(ValueError, match="add up to 3"):
        fg.Problem(l_section, -laplace(u) == 1, [Flux(0)], mean=0).solve()


def test_a_stationary_kernel_sharpens_weak_rows(score):
    def exact(x, y):
        return np.exp(x) * np.sin(2 * y)

    problem = fg.Problem(Box([0, 0], [1, 1]), -laplace(u) / 3 == exact, [Dirichlet(exact)])
    kernels = None, fg.Matern(2.5), fg.SquaredExponential()
    alone, rough, smooth = (score(problem.condition(fg.Weak(points=40), kernel=k), exact) for k in kernels)
    assert rough.error < alone.error and smooth.error < alone.error / 2 and min(rough.cover, smooth.cover) >= 0.95


@pytest.mark.parametrize("dim", [1, 2])
def test_a_jump_inside_a_formula_shows_in_the_std(dim, score):
    conditions = [Dirichlet(0, on="xmin"), Dirichlet(1, on="xmax"), Flux(0, on="rest")]
    equation = div((lambda x: np.where(x < 0.37, 1, 100)) * grad(u)) == 0
    solution = fg.Problem(Box([0] * dim, [1] * dim), equation, conditions).solve(1e-4 * 50 ** (dim - 1), form="weak")
    found = score(solution, lambda x, y=0: np.where(x < 0.37, x, 0.37 + (x - 0.37) / 100) / 0.3763)
    assert found.error < solution.report.tolerance and found.cover >= 0.9


@pytest.mark.parametrize("seed", range(2))
def test_facets_in_the_corners_of_a_patch_keep_its_condition(seed):
    block = Box([0, 0, 0], [1, 1, 0.3]).named(
        "pad", lambda x, y, z: (z < 1e-6) & (abs(x - 0.5) < 0.1) & (abs(y - 0.4) < 0.2)
    )
    solution = fg.Problem(block, laplace(u) == 0, [Flux(1, on="pad"), Robin(1, 0, on="rest")]).condition(seed=seed)
    assert solution.flux("pad").mean == pytest.approx(0.08, rel=1e-6) == -solution.flux("rest").mean


ENDS = [Dirichlet(1, on="xmin"), Dirichlet(0, on="xmax"), Flux(0, on="rest")]


@pytest.mark.parametrize("k", [1e-6, 1e6])
@pytest.mark.parametrize("across", [True, False])
def test_a_contrast_of_a_million_in_a_layer_of_one_part_in_25_000(k, across):
    film = Box([0.4, 0, 0], [0.40004, 1, 1]) if across else Box([0, 0.4, 0], [1, 0.40004, 1])
    problem = fg.Problem(
        Box([0] * 3, [1] * 3).with_material("film", film), div({"body": 1, "film": k} * grad(u)) == 0, ENDS
    )
    solution = problem.solve(form=fg.Weak(points=60))
    exact = 1 / (0.99996 + 4e-5 / k) if across else 0.99996 + 4e-5 * k
    assert solution.report.solver == "sdd" and holds(solution.flux("xmin"), exact, 1e-3 * exact)
    assert solution.flux("all").mean == pytest.approx(0, abs=1e-6 * exact)


@pytest.mark.parametrize(("shape", "tolerance"), [(Disk(), 1e-7), (Ball(), 1e-5)])
def test_round_shapes_keep_their_accuracy(shape, tolerance, score):
    """Their facets alone would be off by 6e-6 and 3e-4."""
    solution = fg.Problem(shape, -laplace(u) == 2 * shape.dim, [Robin(2, 0)]).solve(tolerance, form="weak")
    found = score(solution, lambda *p: 2 - np.square(p).sum(axis=0))
    assert found.error < tolerance and found.cover >= 0.95


def test_facets_that_stand_for_a_circle_count_in_the_std(score):
    ring = Disk([0, 0], 1) - Disk([0, 0], 0.5)
    found = score(
        fg.Problem(ring, -laplace(u) == 4, [Dirichlet(0)]).solve(1e-5),
        lambda x, y: 1 - x**2 - y**2 + 0.75 * np.log2(np.hypot(x, y)),
    )
    assert found.error < 3e-5 and found.cover >= 0.95


@pytest.mark.parametrize("seed", range(3))
def test_holes_smaller_than_a_cell_are_seen(seed):
    """The field is nearly linear, but the flux is that of Rayleigh's series for a square array."""
    turns, sheet = np.arange(32) * PI / 16, np.linspace(0, 1, 25)[1::2]
    rings = [[x, y] + np.column_stack([np.cos(turns), np.sin(turns)]) / 50 for x in sheet for y in sheet]
    plate = Polygon([[0, 0], [1, 0], [1, 1], [0, 1]], rings)
    share, problem = 1 - plate.measure, fg.Problem(plate, laplace(u) == 0, ENDS)
    exact = 1 - 2 * share / (1 + share - 0.3058 * share**4)
    first = problem.condition(fg.Weak(points=20), seed=seed)
    assert first.flux("xmin").mean > 1.05 * exact and holds(first.flux("xmin"), exact, exact)
    assert holds(problem.solve(seed=seed, quantities=[lambda s: s.flux("xmin")]).flux("xmin"), exact, 0.01 * exact)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("gap", [0.02, 0.4])
def test_the_tip_of_a_crack_is_seen(gap, seed):
    """A baffle that leaves this gap in a long strip lengthens it by -(4/π) ln sin(π gap/2), by conformal mapping."""
    strip = Box([0, 0], [5, 1]) - Box([2.5, gap], [2.5001, 2])
    exact = 1 / (5 - 4 / PI * np.log(np.sin(PI * gap / 2)))
    mean, std = fg.Problem(strip, laplace(u) == 0, ENDS).solve(0.03, seed=seed).flux("xmin")
    assert abs(mean - exact) < 2 * std < 0.25 * exact


def test_quantities_draw_points_of_their_own(l_section):
    problem = fg.Problem(l_section, -laplace(u) == 1, [Dirichlet(0, on="xmin"), Robin(1, 0, on="rest")])

    def corner(solution):
        return solution.evaluate([0, 0])

    plain, aimed, exact = problem.solve(1e-3), problem.solve(1e-3, quantities=[corner]), corner(problem.solve(1e-6))
    assert corner(aimed).std < 1e-3 * exact.mean < corner(plain).std and holds(corner(aimed), exact.mean, 1e-3)


def test_a_skin_that_is_not_closed_is_not_passed_in_silence():
    skin = Box([0, 0, 0], [1, 1, 1]).skin
    corners = skin.vertices[skin.facets]
    corners[0] += 0.02 * skin.normals[0]
    torn = fg.geometry.Geometry(
        fg.geometry.Skin(corners.reshape(-1, 3), np.arange(36).reshape(-1, 3), skin.inner, skin.outer, 0 * skin.tag)
    )
    torn.reentrant = True
    with pytest.warns(fg.AccuracyWarning, match="miss the volume of the body"):
        fg.Problem(torn, -laplace(u) == 1, [Robin(1, 0)]).solve(form="weak", budget=fg.Budget(rounds=2))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_fast_flow_carries_its_inlet_values_through(dim, score):
    def exact(x, y, z=0):
        return np.sin(3 * (y - x / 2))

    equation = -1e-6 * laplace(u) + dot([1, 0.5, 0][:dim], grad(u)) == 0
    conditions = [Dirichlet(lambda x, y: exact(x, y), on=["xmin", "ymin"]), Flux(0, on="rest")]
    found = score(fg.Problem(Box([0] * dim, [1] * dim), equation, conditions).solve(), exact)
    assert found.error < 0.01 and found.cover >= 0.95


@pytest.mark.parametrize("dim", [2, 3])
def test_a_huge_film_coefficient_costs_no_more_than_a_value(dim):
    part = bracket(dim)
    held, film = (fg.Problem(part, -laplace(u) == 1, [each]).solve(0.03) for each in (Dirichlet(7), Robin(1e9, 7)))
    assert film.report.rows < 2 * held.report.rows and film.flux("all").mean == pytest.approx(-part.measure)
    assert abs(film.average().mean - held.average().mean) < 2 * film.average().std


def test_a_large_film_coefficient_keeps_its_resistance():
    conditions = [Flux(1, on="xmin"), Robin(1e5, 0, on="xmax"), Flux(0, on="rest")]
    solution = fg.Problem(Box([0, 0], [1, 1]), laplace(u) == 0, conditions).solve(form="weak")
    assert solution.mean([1, 0.5])[0] == pytest.approx(1e-5, rel=1e-3)


@pytest.mark.parametrize("length", [1, 10])
def test_a_wire_up_to_20_000_times_as_long_as_thick(length):
    """An endless fin draws its excess temperature times √(h · perimeter · k · area)."""
    wire, conditions = Box([0, 0, 0], [5e-4, 5e-4, length]), [Dirichlet(100, on="zmin"), Robin(10, 20, on="rest")]
    solution = fg.Problem(wire, div(400 * grad(u)) == 0, conditions).solve()
    assert solution.flux("zmin").mean == pytest.approx(80 * (10 * 2e-3 * 400 * 2.5e-7) ** 0.5, rel=1e-4)
    assert len(solution.report.history) == 1


def test_one_round_in_3d_splits_a_singular_edge_several_times():
    """A quarter turn swaps the electrodes with the insulation, so by duality a unit of depth conducts exactly 1."""
    block = Box([0, 0, 0], [1, 1, 0.3])
    for name, sign in (("high", 1), ("low", -1)):
        block = block.named(
            name, lambda x, y, z, s=sign: (s * (x - 0.5) > 0) & (s * (y - 0.5) > 0) & (abs(z - 0.15) < 0.15 - 1e-9)
        )
    problem = fg.Problem(block, laplace(u) == 0, [Dirichlet(1, "high"), Dirichlet(0, "low"), Flux(0, "rest")])
    solution = problem.solve(0.004)
    first, second, *_ = (each.estimated_error for each in solution.report.history)
    assert second < first / 4
    mean, std = solution.flux("high")
    assert abs(mean - 0.3) < 2 * std < 0.012
