import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

import fieldgp as fg
from fieldgp.adaptivity.budgeting import next_aim
from fieldgp.geometry import Box, Disk
from fieldgp.inference.options import Aim
from fieldgp.inference.results import Round
from fieldgp.operators import Dirichlet, Flux, Initial, Robin, Uncertain, div, dt, grad, laplace, u

SQUARE = Box([0, 0], [1, 1])


@pytest.fixture
def torsion(l_section):
    return fg.Problem(l_section, -laplace(u) == 1, [Dirichlet(0)])


@pytest.mark.parametrize(("form", "solver"), [("weak", "direct"), ("strong", "direct"), ("strong", "sdd")])
def test_std_covariance_and_samples_tell_one_story(form, solver):
    solution = fg.Problem(SQUARE, -laplace(u) == 1, [Robin(3, 0)]).condition(form, solver=solver)
    points = SQUARE.sample_interior(40, seed=3)
    mean, std = solution.evaluate(points)
    covariance, samples = solution.covariance(points), solution.sample(points, 300, seed=1)
    np.testing.assert_allclose(np.sqrt(covariance.diagonal()), std, rtol=0.05)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9 * covariance.max()
    assert np.median(samples.std(axis=0) / std) == pytest.approx(1, abs=0.25)
    assert np.abs((samples.mean(axis=0) - mean) / std).max() < 0.4
    np.testing.assert_allclose(solution.sample(points[:3], 300, seed=1), samples[:, :3], atol=0.01 * std.min())


def test_a_seed_reproduces_a_run(torsion):
    first, again, other = (torsion.solve(0.003, seed=seed).mean([-0.5, 0.5]) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("budget", "cause"),
    [
        ({"points": 400}, "400 points"),
        ({"seconds": 1e-3}, "0.001 s"),
        ({"rounds": 2}, "2 rounds"),
        ({"memory": 2e7}, "memory"),
    ],
)
def test_a_missed_tolerance_is_said_and_the_result_kept(budget, cause, torsion):
    with pytest.warns(fg.AccuracyWarning, match=f"missed.*{cause}"):
        solution = torsion.solve(1e-8, budget=fg.Budget(**budget))
    assert not solution.report.converged and solution.report.points <= budget.get("points", np.inf)
    assert solution.integral().mean == pytest.approx(0.2140758, rel=0.01)


def test_ctrl_c_keeps_the_last_round(torsion):
    calls = []

    def impatient(candidates, count):
        calls.append(count)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return np.argsort(-candidates.misfit)[:count]

    with pytest.warns(fg.AccuracyWarning, match="interrupted"):
        solution = torsion.solve(1e-8, acquisition=impatient)
    assert len(solution.report.history) == 3 and solution.points.round.max() == 2


def test_the_default_acquisition_beats_variance_at_a_corner(torsion, capsys):
    budget = fg.Budget(points=500)
    with pytest.warns(fg.AccuracyWarning):
        misfit, variance = (
            torsion.solve(1e-8, acquisition=each, budget=budget, progress=True) for each in (None, fg.LargestVariance())
        )
    assert abs(misfit.integral().mean - 0.2140758) < abs(variance.integral().mean - 0.2140758)
    assert "estimated error" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["weak", "strong"])
def test_reuse_serves_new_loads_but_not_new_coefficients(form):
    disk = Disk([0, 0], 1)

    def solve(k, source, ambient, reuse):
        solution = fg.Problem(disk, -div(k * grad(u)) == source, [Robin(2, ambient)]).solve(form=form, reuse=reuse)
        mean, std = solution.evaluate([0, 0])
        assert abs(mean - ambient - source * (1 / k + 1) / 4) < 2 * std < 0.02 * source
        return solution

    first = solve(1, 1, 0, None)
    assert solve(1, 7, 300, first).report.reused and not solve(2, 1, 0, first).report.reused


def stored_problem():
    conditions = [Flux(Uncertain("q", 1, 1), on="xmin"), Robin(1, 0, on="rest"), Initial(0)]
    return fg.Problem(SQUARE.over(0, 1), dt(u) == laplace(u), conditions, fg.Sensors([[0.1, 0.5, 0.9]], [0.5], 0.05))


def answers(solution):
    points = solution.domain.sample_interior(20)
    numbers = [solution.evaluate(points), solution.gradient(points), solution.flux("rest", 0.5), solution.average()]
    return np.concatenate([np.ravel(each) for each in [*numbers, solution.balance(), solution.parameters["q"]]])


@pytest.mark.parametrize(("form", "solver"), [("weak", "direct"), ("strong", "direct"), ("strong", "sdd")])
def test_a_saved_solution_opens_whole(form, solver, tmp_path):
    solution = stored_problem().condition(form, solver=solver, kernel=fg.Matern() if form == "strong" else None)
    solution.save(tmp_path / "run.npz")
    for copy in (fg.load(tmp_path / "run.npz"), pickle.loads(pickle.dumps(solution))):
        np.testing.assert_allclose(answers(copy), answers(solution), rtol=1e-5, atol=1e-9)
        assert copy.report == solution.report and np.array_equal(copy.points.role, solution.points.role)


def test_foreign_damaged_and_newer_files_are_refused(tmp_path, torsion):
    path = tmp_path / "run.npz"
    torsion.condition().save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    for content in (b"", b"mean,std", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a fieldgp solution"):
            fg.load(path)
    np.savez(path, **arrays | {"header": json.dumps(json.loads(str(arrays["header"])) | {"version": 99})})
    with pytest.raises(ValueError, match="version 99"):
        fg.load(path)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.mean([0.5, -0.5]), "outside"),
        (lambda s: s.mean([[0, 0, 0]]), "columns x, y"),
        (lambda s: s.flux("top"), "ymax"),
        (lambda s: s.average("steel"), "body"),
        (lambda s: s.integral(t=1), "steady"),
        (lambda s: s.evaluate([0, 0], laplace(laplace(u))), "too rough"),
        (lambda s: s.refine(acquisition=lambda candidates, count: candidates.points), "indices"),
    ],
)
def test_bad_questions_name_their_cause(ask, message, torsion):
    with pytest.raises(ValueError, match=message):
        ask(torsion.condition())


@pytest.mark.parametrize(
    "option", [{"tolerance": 0}, {"form": "fem"}, {"solver": "cg"}, {"device": "tpu"}, {"seed": -1}]
)
def test_bad_options_are_refused(option, torsion):
    with pytest.raises(ValueError, match=next(iter(option))):
        torsion.solve(**option)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("fg.geometry.Disk([0, 0], 1).sample_interior(4)", ["torch", "fieldgp.operators", "fieldgp.problem"]),
        ("fg.operators.laplace", ["torch", "fieldgp.geometry", "fieldgp.problem"]),
        (
            "o = fg.operators; fg.Problem(fg.geometry.Disk([0, 0], 1), o.laplace(o.u) == 1, [o.Dirichlet(0)]).solve()",
            ["torch", "pyvista", "sklearn", "gmsh"],
        ),
    ],
)
def test_layers_load_only_what_they_need(code, absent):
    script = f"import sys, fieldgp as fg; {code}; print([name for name in {absent} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.parametrize("budget", [{"seconds": 0.3}, {"memory": 1.2e7}])
def test_the_first_round_is_sized_to_the_budget(budget):
    problem = fg.Problem(Box([0] * 3, [1] * 3), -laplace(u) == 1, [Dirichlet(0)])
    with pytest.warns(fg.AccuracyWarning, match="missed"):
        solution = problem.solve(1e-6, form="weak", budget=fg.Budget(**budget))
    assert solution.report.history[0].rows < problem.condition("weak").report.rows / 2
    mean, std = solution.average()
    assert abs(mean - 0.0201685) < 2 * std


def test_a_first_march_that_overruns_gives_way_to_a_rough_one(monkeypatch):
    monkeypatch.setattr("fieldgp.weak.fit.GRACE", 0.0)
    problem = fg.Problem(SQUARE.over(0, 1), dt(u) - laplace(u) == 1, [Flux(0), Initial(0)])
    with pytest.warns(fg.AccuracyWarning, match="time ran out"):
        solution = problem.solve(form="weak", budget=fg.Budget(seconds=1e-6))
    assert solution.average().mean == pytest.approx(1) and solution.report.estimated_error >= 1


@pytest.mark.parametrize("budget", [20, 37, 60, 100, 170])
def test_rounds_are_planned_to_use_the_time(budget):
    """On a clock by which a point takes a millisecond, and with rounds that would double the points."""
    rounds, spent = [Round(500, 0, 1, 0.5)], 0.5
    while not isinstance(aim := next_aim(fg.Budget(seconds=budget), rounds, True, budget - spent, Aim()), str):
        points = rounds[-1].points + (aim.room if aim.last else min(aim.room, rounds[-1].points))
        rounds.append(Round(points, 0, 1, points / 1000))
        spent += points / 1000
    assert 0.75 * budget < spent <= budget
