import numpy as np
import pytest
import torch

import fieldgp as fg
from fieldgp.geometry import Box
from fieldgp.kernels.gram import Correlation, KernelGram
from fieldgp.model.functionals import pointwise
from fieldgp.operators import Dirichlet, Robin, dot, grad, laplace, u
from fieldgp.solvers.descent import BlockDescent, PlainDescent
from fieldgp.weak import sizing

KERNEL = fg.Matern(3.5, lengths=0.6, amplitude=1)


@pytest.mark.parametrize(
    ("name", "start", "added"),
    [("disk", (20, 5), (10, 2)), ("cube", (100, 100), (25, 25)), ("heat", (40, 24), (10, 4))],
)
@pytest.mark.parametrize(("plain", "cluster"), [(True, True), (False, True), (False, False)])
def test_sdd_with_active_learning_beats_one_percent(name, start, added, plain, cluster, smooth, score):
    problem, exact = smooth[name]
    kernel = fg.SquaredExponential(lengths={"disk": 2, "cube": 0.45, "heat": [0.4, 2]}[name]) if plain else None
    solver = fg.SDD(plain=True, batch=64, steps=3000, draws=16) if plain else "sdd"
    solution = problem.condition(fg.Strong(interior=start[0], boundary=start[1]), solver=solver, kernel=kernel)
    for _ in range(4):
        solution = solution.refine(added, fg.LargestVariance(cluster=cluster))
    inside = solution.points.role == "interior"
    assert len(solution.report.history) == 5 and set(solution.points.round[~inside]) == set(range(5))
    if name == "disk":
        assert (inside.sum(), (~inside).sum()) == (60, 13)
    found = score(solution, exact)
    assert found.error < 0.01 and found.cover >= 0.9


@pytest.mark.parametrize(
    ("solver", "within"),
    [(fg.SDD(plain=True, batch=32, steps=8000, draws=1), 1e-2), (fg.SDD(batch=32, coarse=100, draws=1), 1e-3)],
)
def test_small_batches_agree_with_the_direct_solve(solver, within, smooth):
    problem, form = smooth["disk"][0], fg.Strong(interior=500, boundary=100)
    points = problem.domain.sample_interior(200, seed=5)
    direct, descent = (problem.condition(form, solver=each, kernel=KERNEL).mean(points) for each in ("direct", solver))
    assert np.linalg.norm(descent - direct) < within * np.linalg.norm(direct)


def test_a_large_problem_is_solved_from_a_part_of_its_rows(smooth, score):
    problem, exact = smooth["heat"]
    solution = problem.condition(fg.Strong(interior=40_000, boundary=1500), solver=fg.SDD(coarse=400, draws=4))
    assert solution.report.touched < 15_000 and score(solution, exact).error < 1e-5


@pytest.mark.parametrize("kernel", [KERNEL, fg.SquaredExponential(lengths=0.5)])
@pytest.mark.parametrize("solver", ["direct", fg.SDD(draws=400)])
def test_pathwise_samples_have_the_exact_posterior_std(solver, kernel, smooth):
    problem, form = smooth["disk"][0], fg.Strong(interior=60, boundary=20)
    rows = pointwise(problem.domain.sample_interior(50, seed=5), {(0, 0): 1.0})
    exact, other = (
        problem.condition(form, solver=each, kernel=kernel)._fit.centred.view(rows) for each in ("direct", solver)
    )
    std = np.sqrt(exact.variance())
    assert np.median(other.draws(400, 0).std(axis=1) / std) == pytest.approx(1, abs=0.15)
    assert np.median(np.sqrt(other.variance()) / std) == pytest.approx(1, abs=0.15)


def test_divergence_is_detected(smooth):
    with pytest.raises(fg.DivergenceError, match="smaller step"):
        smooth["disk"][0].condition(solver=fg.SDD(plain=True, step=5))


@pytest.mark.parametrize("torch_from", [0, 10**9], ids=["Torch", "NumPy"])
@pytest.mark.parametrize("speed", [0, 30])
def test_sdd_agrees_with_the_direct_solve_on_weak_rows(speed, torch_from, l_section, monkeypatch):
    monkeypatch.setattr(sizing, "TORCH_FROM", torch_from)
    part = l_section.extrude(0.4)
    equation = -laplace(u) + dot([speed, 0, 0], grad(u)) == 1
    problem = fg.Problem(part, equation, [Dirichlet(1, on="xmin"), Robin(2, 0, on="rest")])
    direct, descent = (problem.condition(solver=each) for each in ("direct", "sdd"))
    points = part.sample_interior(200)
    np.testing.assert_allclose(descent.mean(points), direct.mean(points), atol=1e-6)
    assert descent.report.estimated_error == pytest.approx(direct.report.estimated_error, rel=0.2)
    with pytest.raises(ValueError, match="Plain SDD"):
        problem.condition(solver=fg.SDD(plain=True))


def test_an_unfinished_descent_shows_in_the_std(l_section):
    problem = fg.Problem(l_section, -laplace(u) == 1, [Dirichlet(0)])
    rough, exact = problem.condition(solver=fg.SDD(steps=1)), problem.solve(1e-4)
    points = l_section.sample_interior(200)
    error = np.abs(rough.mean(points) - exact.mean(points))
    assert error.mean() > 5e-4 and np.mean(error < 2 * rough.std(points)) >= 0.9


@pytest.mark.parametrize("descent", [PlainDescent, BlockDescent])
def test_a_step_never_leaves_the_device(descent):
    """Meta tensors hold no data, so any read on the host, or any mixing with a CPU tensor, raises."""
    rows = pointwise(np.random.default_rng(0).random((40, 2)), {(2, 0): 1.0, (0, 2): 1.0})
    on_cpu, gram = (
        KernelGram(Correlation(KERNEL, np.zeros(2), d), rows, np.zeros(40, dtype=int)) for d in ("cpu", "meta")
    )
    solver = descent(on_cpu, fg.SDD(), np.random.default_rng(0))
    vars(solver).update(
        {name: value.to("meta") for name, value in vars(solver).items() if torch.is_tensor(value)}, gram=gram
    )
    values, batch = torch.empty(40, 3, dtype=torch.float64, device="meta"), torch.arange(8, device="meta")
    if descent is PlainDescent:
        residual = solver.step(batch, values, [values.clone() for _ in range(3)], 0.1, 0.1)
    else:
        residual = solver.step(batch, torch.arange(40, device="meta"), values, values.clone())
    assert (residual.device.type, residual.shape) == ("meta", (8, 3))


def test_a_sparse_pass_never_reads_from_the_device(l_section, monkeypatch):
    monkeypatch.setattr(sizing, "TORCH_FROM", 0)
    solution = fg.Problem(l_section, -laplace(u) == 1, [Dirichlet(0)]).condition(solver="sdd")
    descent = solution._fit.history.last.system._factor(3)
    values = torch.ones(2, solution.report.rows + 1, dtype=torch.float64)
    for name in ("item", "numpy", "tolist", "cpu", "__float__", "__bool__", "__int__"):
        monkeypatch.setattr(torch.Tensor, name, lambda *_, name=name: pytest.fail(f"{name} reads from the device"))
    assert descent.sweep(values)[0].shape == values.shape


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize(("form", "solver"), [("strong", "direct"), ("strong", "sdd"), ("weak", "sdd")])
def test_cuda_agrees_with_the_cpu(form, solver, smooth):
    problem = smooth["cube"][0]
    points = problem.domain.sample_interior(100)
    cpu, cuda = (problem.condition(form, solver=solver, device=device) for device in ("cpu", "cuda"))
    assert np.all(np.abs(cuda.mean(points) - cpu.mean(points)) < 3 * cpu.std(points))


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_cuda_without_a_gpu_is_refused(smooth):
    with pytest.raises(ValueError, match="finds 0 CUDA GPUs"):
        smooth["disk"][0].solve(device="cuda")


@pytest.mark.parametrize("form", [fg.Strong(interior=10**6), fg.Weak(points=10**7)])
def test_a_solve_that_cannot_fit_is_refused_up_front(form):
    problem = fg.Problem(Box([0] * 3, [1] * 3), -laplace(u) == 1, [Dirichlet(0)])
    with pytest.raises(MemoryError, match=r"need about .* GB"):
        problem.solve(form=form, solver="direct", budget=fg.Budget(memory=8e9))


def test_a_descent_that_a_fast_flow_defeats_says_so():
    equation = -1e-4 * laplace(u) + dot([1, 0.5, 0], grad(u)) == 1
    problem = fg.Problem(Box([0] * 3, [1] * 3), equation, [Dirichlet(0, on="xmin"), Robin(1e-4, 0, on="rest")])
    with pytest.warns(fg.AccuracyWarning, match="try the direct solver"):
        assert not problem.solve(form=fg.Weak(points=60), solver="sdd").report.converged


def test_every_tensor_of_a_weak_solve_is_made_on_its_device(l_section, monkeypatch):
    """Any that is made on Torch's default device instead would hold no data here."""
    monkeypatch.setattr(sizing, "TORCH_FROM", 0)
    problem = fg.Problem(l_section.extrude(0.4), -laplace(u) == 1, [Dirichlet(0)])
    expected = problem.condition(fg.Weak(points=30)).average()
    with torch.device("meta"):
        assert problem.condition(fg.Weak(points=30), device="cpu").average() == pytest.approx(expected)
