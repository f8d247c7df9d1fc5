import pickle
from pathlib import Path

import numpy as np
import pytest

import fieldgp as fg
from fieldgp.geometry import Box, Disk, Interval
from fieldgp.operators import Dirichlet, Flux, Initial, Uncertain, div, dt, grad, laplace, nonlinear, u

PI = np.pi


def holds(found, right, within):
    return abs(found.mean - right) <= 2.5 * found.std + 1e-9 and found.std < within


def saved(solution, folder):
    solution.save(folder / "saved.npz")
    return fg.load(folder / "saved.npz")


@pytest.mark.parametrize("form", ["weak", "strong"])
def test_extremes_and_boundary_averages_on_a_disk(form, tmp_path):
    # u = (1 - r²) / 4 + 0.2 x peaks inside at x = 0.4, and on the rim at x = 1.
    disk = Disk().named("east", lambda x: x > 0)
    solution = fg.Problem(disk, -laplace(u) == 1, [Dirichlet(lambda x: 0.2 * x)]).solve(1e-3, form=form)
    loaded = saved(solution, tmp_path)
    top, bottom, rim = loaded.max(), loaded.min(), loaded.max(on="east")
    assert holds(top, 0.29, 1e-3) and holds(bottom, -0.2, 1e-3) and holds(rim, 0.2, 1e-3)
    assert np.allclose([top.place, bottom.place, rim.place], [[0.4, 0], [-1, 0], [1, 0]], atol=0.01)
    assert holds(loaded.average(on="east"), 0.4 / PI, 1e-3)
    assert np.allclose(loaded.heat_flux([[0.2, 0.5]]).mean, [[-0.1, 0.25]], atol=2e-3)
    assert np.array_equal(pickle.loads(pickle.dumps(top)).place, top.place)


@pytest.mark.parametrize("form", ["weak", "strong"])
def test_at_a_time(form):
    conditions = [Dirichlet(0, "xmin"), Flux(0, "xmax"), Initial(lambda x: np.sin(PI * x / 2))]
    solution = fg.Problem(Interval(0, 1).over(0, 1), dt(u) == laplace(u), conditions).solve(1e-3, form=form)
    right = np.exp(-(PI**2) / 4 * 0.3)
    assert holds(solution.max(t=0.3), right, 2e-3) and solution.max(t=0.3).place == pytest.approx([1], abs=0.02)
    assert holds(solution.average(on="xmax", t=0.3), right, 2e-3)


def test_materials_have_their_own_extremes_and_one_heat_flux(tmp_path):
    wall = Box([0, 0], [1, 0.2]).with_material("foil", Box([0.5, -1], [0.501, 1]))
    conditions = [Dirichlet(100, "xmin"), Dirichlet(0, "xmax"), Flux(0, "rest")]
    solution = fg.Problem(wall, div({"body": 1, "foil": 1e-3} * grad(u)) == 0, conditions).solve()
    loaded, q = saved(solution, tmp_path), 100 / 1.999
    assert holds(loaded.max("foil"), 100 - 0.5 * q, 0.1) and holds(loaded.min("foil"), 0.499 * q, 0.1)
    assert holds(loaded.average(on=["xmin", "xmax"]), 50, 0.1)
    assert np.allclose(loaded.to_pyvista(resolution=300)["heat_flux"], [q, 0, 0], atol=0.01 * q)


def test_a_narrow_peak_is_found_beside_a_broad_one():
    def exact(x, y):
        return np.sin(PI * x) * np.sin(PI * y) + 1.2 * np.exp(-((x - 0.9) ** 2 + (y - 0.1) ** 2) / 1e-4)

    def source(x, y):
        r = ((x - 0.9) ** 2 + (y - 0.1) ** 2) / 1e-4
        return 2 * PI**2 * np.sin(PI * x) * np.sin(PI * y) + 4.8e4 * (1 - r) * np.exp(-r)

    found = fg.Problem(Box([0, 0], [1, 1]), -laplace(u) == source, [Dirichlet(0)]).solve().max()
    right = exact(*np.meshgrid(np.linspace(0.899, 0.901, 201), np.linspace(0.099, 0.101, 201))).max()
    assert holds(found, right, 0.05) and found.place == pytest.approx([0.9, 0.1], abs=2e-3)


def test_the_std_allows_for_a_rival_place():
    # The mean is highest at the left end, which is certain, but the right end may well be higher.
    conditions = [Dirichlet(1, "xmin"), Dirichlet(Uncertain("far", 0.9, 0.5), "xmax")]
    found = fg.Problem(Interval(0, 1), laplace(u) == 0, conditions).solve().max()
    assert found.place == pytest.approx([0]) and found.mean + 2 * found.std == pytest.approx(1.9, abs=1e-3)


def test_a_saved_solution_keeps_a_diffusion_in_u_but_not_one_in_x(tmp_path):
    ends, points = [Dirichlet(1, "xmin"), Dirichlet(0, "xmax")], [[0.1], [0.8]]
    solution = fg.Problem(Interval(0, 1), div(nonlinear(lambda u: np.exp(u)) * grad(u)) == 0, ends).solve(1e-4)
    for each in (solution, saved(solution, tmp_path), pickle.loads(pickle.dumps(solution))):
        assert np.allclose(each.heat_flux(points).mean, np.e - 1, rtol=1e-3)
    solution = fg.Problem(Interval(0, 1), div((lambda x: 1 + x) * grad(u)) == 0, ends).solve(1e-3)
    assert np.allclose(solution.to_pyvista()["heat_flux"][:, 0], 1 / np.log(2), rtol=1e-3)
    assert "heat_flux" not in saved(solution, tmp_path).to_pyvista().point_data
    with pytest.raises(ValueError, match="varies with place"):
        saved(solution, tmp_path).heat_flux(points)


def test_a_box_of_four_dimensions():
    conditions = [Dirichlet(lambda x1, x4: x1 + 2 * x4)]
    solution = fg.Problem(Box([0] * 4, [1] * 4), laplace(u) == 0, conditions).condition(fg.Strong(interior=60))
    assert solution.max().mean == pytest.approx(3, abs=0.01)
    assert solution.max(on="x4min").mean == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("name", ["weak-1.npz", "weak-2.npz"])
def test_older_files_answer_too(name):
    solution = fg.load(Path(__file__).parent / "stored" / name)
    space, t = solution._frame.space, None if solution.times is None else solution.times[-1]
    points = space.sample_boundary(2000, seed=5).points
    values = solution.mean(points if t is None else np.c_[points, np.full(2000, t)], check=False)
    assert solution.average(on="all").mean == pytest.approx(values.mean(), abs=0.01 * np.ptp(values) + 1e-6)
    assert values.max() - 1e-6 <= solution.max(on="all").mean <= values.max() + 0.05 * np.ptp(values) + 1e-6


def test_refusals():
    solution = fg.Problem(Interval(0, 1), laplace(u) == 0, [Dirichlet(1)]).solve()
    for ask, words in [
        (lambda: solution.max("xmin"), "give on='xmin'"),
        (lambda: solution.min("body", on="xmin"), "not both"),
        (lambda: solution.average(on="rest"), "is empty"),
        (lambda: solution.max(t=1), "steady"),
    ]:
        with pytest.raises(ValueError, match=words):
            ask()
