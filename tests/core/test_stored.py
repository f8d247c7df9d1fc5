"""Files written by earlier releases, which must open for ever. Never rewrite them: add others for a new version."""

import json
from pathlib import Path

import numpy as np
import pytest

import fieldgp as fg
from fieldgp.operators import Unknown, laplace, strain, u, w

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("name", ["weak-1.npz", "strong-1.npz", "weak-2.npz"])
def test_a_released_file_opens_whole(name, tmp_path):
    """Each holds an insulated unit bar over the times 0 to 1, with u_t = u_xx + q and u = 0 at the start, so u = q t.

    A reading of 1.5 +- 0.01 at t = 0.5 informs the prior N(0, 10²) of q.
    """
    solution = fg.load(STORED / name)
    assert solution.report.form == name.partition("-")[0] and solution.report.points == len(solution.points.role)
    assert solution.parameters["q"] == pytest.approx((3, 0.02), abs=1e-3)
    mean, std = solution.evaluate([[0.3, 0.25]])
    assert (mean[0], std[0]) == pytest.approx((0.75, 0.005), abs=1e-3)
    assert solution.average() == pytest.approx((3, 0.02), abs=1e-3)
    assert solution.flux("xmin").mean == pytest.approx(0, abs=1e-3)
    assert solution.export(tmp_path / "bar.pvd").exists()


@pytest.mark.parametrize("name", ["rod-1", "plate-1"])
def test_a_released_file_gives_the_answers_that_it_gave_then(name, tmp_path):
    """`rod` is a round bar of two materials. `plate` has a hole, warms under an uncertain flux, and has a reading."""
    solution, then = fg.load(STORED / f"{name}.npz"), json.loads((STORED / "answers-1.json").read_text())[name]
    points, t = np.array(then.pop("points")), then.pop("t")
    space = solution.domain if t is None else solution.domain.space
    now = {
        "evaluate": solution.evaluate(points),
        "gradient": solution.gradient(points),
        "laplace": solution.evaluate(points, laplace(u)),
        "covariance": solution.covariance(points[:3]),
        "sample": solution.sample(points, 1, seed=2),
        "flux": solution.flux("rest", t),
        "average": [solution.average(material, t) for material in space.materials],
        "balance": solution.balance(t),
        "parameters": list(solution.parameters.values()),
    }
    solution.save(tmp_path / "again.npz")
    np.testing.assert_array_equal(fg.load(tmp_path / "again.npz").evaluate(points), now["evaluate"])
    for key, answer in then.items():
        np.testing.assert_allclose(now[key], answer, rtol=1e-7, atol=1e-12, err_msg=key)
    assert np.isfinite(solution.to_pyvista(resolution=300)["mean"]).all()


def test_a_released_file_tells_the_sides_of_a_slot_apart():
    """Two bars with a slot of 0.001 between them, held at 1 and at 0. The first has a cap of another material."""
    solution = fg.load(STORED / "bars-2.npz")
    np.testing.assert_allclose(
        solution.mean([[0.6, 0.3, 0.1], [0.6, 0.301, 0.1], [0.05, 0.1, 0.1]]), [1, 0, 1], atol=1e-6
    )
    assert solution.integral("cap").mean == pytest.approx(0.009)


def test_a_released_deformation_opens_with_its_temperature():
    """An axisymmetric ring of two materials, warmed by 10 all over, which expands freely by 1e-3 for each degree."""
    solution = fg.load(STORED / "ring-2.npz")
    assert solution.displacement([2, 1]).mean[0] == pytest.approx([0.02, 0.01], rel=1e-5)
    assert solution.von_mises([1.2, 0.5]).mean == pytest.approx(0, abs=1e-5)
    assert solution.temperature.integral().mean == pytest.approx(30 * np.pi)
    assert solution.temperature.flux("joint").mean == pytest.approx(0, abs=1e-5)


def released_answers(name, table="answers-2"):
    then = json.loads((STORED / f"{table}.json").read_text())[name]
    return fg.load(STORED / f"{name}.npz"), np.array(then.pop("points")), then


def test_a_released_assembly_keeps_its_contact_and_its_face_numbers(tmp_path):
    """Two solids from a STEP file. The upper one gives 2 W to the lower one through a contact resistance."""
    solution, points, then = released_answers("stack-2")
    assert dict(solution.domain.boundaries) == pytest.approx(then.pop("boundaries"))
    now = {
        "evaluate": solution.evaluate(points),
        "gradient": solution.gradient(points),
        "covariance": solution.covariance(points[:3]),
        "flux": solution.flux("zmin"),
        "through": solution.through("solid2", "solid1"),
        "average": [solution.average(material) for material in solution.domain.materials],
        "balance": solution.balance(),
    }
    for key, answer in then.items():
        np.testing.assert_allclose(now[key], answer, rtol=1e-7, atol=1e-12, err_msg=key)
    assert np.isfinite(solution.to_pyvista(resolution=300)["heat_flux"]).all()


@pytest.mark.parametrize("saved_again", [False, True])
def test_a_released_thermal_stress_gives_the_answers_that_it_gave_then(saved_again, tmp_path):
    """A bar of steel and brass that is fixed at one end, pushed at the other, and heated by an earlier solution."""
    solution, points, then = released_answers("bimetal-2")
    if saved_again:
        solution.save(tmp_path / "again.npz")
        solution = fg.load(tmp_path / "again.npz")
    now = {
        "displacement": solution.displacement(points),
        "stress": solution.stress(points),
        "von_mises": solution.von_mises(points),
        "reaction": solution.reaction("xmin"),
        "largest": solution.largest_displacement(),
    }
    for key, answer in then.items():
        np.testing.assert_allclose(now[key], answer, rtol=1e-7, atol=1e-12, err_msg=key)


def gauged_answers(solution, points):
    """A notched plate under an uncertain pull, read by a strain gauge and a dial. One stress and one reaction had
    tolerances, and so have floors of their own."""
    return {
        "displacement": solution.displacement(points),
        "stress": solution.stress(points),
        "von_mises": solution.von_mises(points),
        "strain": solution.evaluate(points, strain(w)[0, 0]),
        "pull": solution.parameters["pull"],
        "own_stress": solution.stress([1.4, 0.3], "xx"),
        "own_reaction": solution.reaction("ymin"),
        "reaction": solution.reaction("xmin"),
    }


def source_answers(solution, points):
    """A square with a point source, which the last of the points nearly touches. A flux and a value have floors."""
    return {
        "evaluate": solution.evaluate(points),
        "gradient": solution.gradient(points),
        "own_flux": solution.flux("xmin"),
        "own_value": solution.evaluate([0.8, 0.2]),
        "average": solution.average(),
    }


def system_answers(solution, points):
    """A notched porous slab, heated uncertainly, with a reading of its solid, whose flux has a floor of its own."""
    return {
        "fluid": solution["fluid"].evaluate(points),
        "gradient": solution["solid"].gradient(points),
        "difference": solution.evaluate(points, Unknown("solid") - Unknown("fluid")),
        "own_flux": solution["solid"].flux("xmin"),
        "average": solution["fluid"].average(),
        "heating": solution.parameters["heating"],
    }


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize(
    ("name", "table", "answers"),
    [
        ("gauged-2", "answers-2-floors", gauged_answers),
        ("source-2", "answers-2-floors", source_answers),
        ("gauged-3", "answers-3", gauged_answers),
        ("system-3", "answers-3", system_answers),
    ],
)
def test_a_stored_file_keeps_its_readings_and_the_floors_of_its_quantities(name, table, answers, saved_again, tmp_path):
    solution, points, then = released_answers(name, table)
    if saved_again:
        solution.save(tmp_path / "again.npz")
        solution = fg.load(tmp_path / "again.npz")
    for key, answer in answers(solution, points).items():
        np.testing.assert_allclose(answer, then[key], rtol=1e-7, atol=1e-12, err_msg=key)
    solution._posterior.floors.clear()
    for key, answer in answers(solution, points).items():
        assert np.allclose(answer, then[key], rtol=1e-7, atol=1e-12) != key.startswith("own"), key
