"""Where a solve runs: the GPU path without a GPU, and the CPU's threads."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_limits
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

import fieldgp as fg
from fieldgp.geometry import Box, Interval
from fieldgp.kernels.gram import Correlation, KernelGram
from fieldgp.kernels.lattice import Lattice
from fieldgp.kernels.layers import Layer
from fieldgp.kernels.splines import SplineRows
from fieldgp.model.functionals import pointwise
from fieldgp.operators import (
    Contact,
    Dirichlet,
    Fixed,
    Flux,
    Force,
    Unknown,
    div,
    dot,
    grad,
    laplace,
    nonlinear,
    stress,
    u,
    w,
)
from fieldgp.solvers.descent import BlockDescent, PlainDescent
from fieldgp.solvers.devices import free_memory
from fieldgp.solvers.sparse.matrix import SparseGram
from fieldgp.weak.estimation import sizing

KERNEL = fg.Matern(3.5, lengths=0.6, amplitude=1)


class FakeGPU(TorchFunctionMode):
    """Tensors made on "cuda" are computed on the CPU, but keep a GPU's rules: they do not mix with the host's, and
    NumPy cannot read them."""

    operations, fails = 0, False

    def __torch_function__(self, function, types, arguments=(), options=None):
        options, name = dict(options or {}), function.__name__
        tensors = [each for each in tree_leaves([arguments, options]) if isinstance(each, torch.Tensor)]
        there = any(hasattr(each, "on_gpu") for each in tensors)
        if there and function == torch.Tensor.device.__get__:
            return torch.device("cuda", 0)
        if there and name == "cpu":
            return arguments[0].clone()
        if there:
            assert name not in ("numpy", "__array__"), "NumPy cannot read a tensor on the GPU"
            assert all(hasattr(each, "on_gpu") or not each.dim() for each in tensors), f"{name} mixes devices"
        if str(options.get("device")).startswith("cuda"):
            there, options["device"] = True, "cpu"
        if there and self.fails:
            raise torch.cuda.OutOfMemoryError("CUDA out of memory.")
        self.operations += there
        result = function(*arguments, **options)
        for each in tree_leaves(result) if there else ():
            if isinstance(each, torch.Tensor):
                each.on_gpu = True
        return result


@pytest.fixture
def gpu(monkeypatch):
    def mem_get_info(device):
        if not isinstance(device, int) and torch.device(device).index is None:  # as in Torch 2.4
            raise ValueError("Expected a torch.device with a specified index or an integer")
        return memory.free, 16 * 10**9

    memory = SimpleNamespace(free=8 * 10**9, reserved=0, allocated=0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 0)
    monkeypatch.setattr(torch.cuda, "mem_get_info", mem_get_info)
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: memory.reserved)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: memory.allocated)
    with FakeGPU() as fake:
        fake.memory = memory
        yield fake


def test_the_fake_gpu_keeps_the_rules(gpu):
    there = torch.ones(3, device="cuda")
    assert (2 * there).device.type == "cuda" and there.cpu().numpy().sum() == 3
    for mistake in (there.numpy, lambda: there + torch.ones(3)):
        with pytest.raises(AssertionError):
            mistake()


@pytest.mark.parametrize(
    "solver", ["direct", fg.SDD(batch=16, draws=2, steps=4), fg.SDD(plain=True, steps=10, draws=2)]
)
def test_collocation_on_a_fake_gpu_agrees_with_the_cpu(solver, smooth, gpu):
    problem, form = smooth["disk"][0], fg.Strong(interior=40, boundary=20)
    points = problem.domain.sample_interior(20)
    cpu, cuda = (problem.condition(form, solver=solver, kernel=KERNEL, device=each) for each in ("cpu", "cuda"))
    np.testing.assert_allclose(cuda.evaluate(points), cpu.evaluate(points), rtol=1e-4)
    np.testing.assert_allclose(cuda.sample(points), cpu.sample(points), rtol=1e-4)
    assert gpu.operations > 100


def test_a_descent_by_neighbours_on_a_fake_gpu_agrees_with_the_cpu(gpu):
    problem = fg.Problem(Interval(0, 1), laplace(u) == (lambda x: -1e6 * np.sin(1000 * x)), [Dirichlet(0)])
    kernel, points = fg.SquaredExponential(lengths=0.0025, amplitude=1), np.linspace(0, 1, 50)
    cpu, cuda = (
        problem.condition(fg.Strong(interior=1024), solver=fg.SDD(draws=2), kernel=kernel, device=each)
        for each in ("cpu", "cuda")
    )
    assert cuda._posterior.process.layers and gpu.operations > 100
    np.testing.assert_allclose(cuda.mean(points), np.sin(1000 * points) - np.sin(1000) * points, atol=3e-3)
    np.testing.assert_allclose(cuda.mean(points), cpu.mean(points), atol=1e-5)


@pytest.mark.parametrize("speed", [0, 3])
@pytest.mark.parametrize("solver", ["direct", "sdd"])
def test_weak_rows_on_a_fake_gpu_agree_with_the_cpu(solver, speed, gpu):
    problem = fg.Problem(Box([0] * 3, [1] * 3), -laplace(u) + dot([speed, 0, 0], grad(u)) == 1, [Dirichlet(0)])
    cpu, cuda = (problem.condition(fg.Weak(points=10), solver=solver, device=each) for each in ("cpu", "cuda"))
    assert cuda.average() == pytest.approx(cpu.average(), rel=1e-2) and gpu.operations > 100


def weak_problem(kind):
    """A problem on a notched block of two materials, and a function that gives several of a solution's estimates."""
    block = Box([0, 0, 0], [2, 1, 0.5]) - Box([0.8, 0.6, -1], [1.2, 2, 1])
    block = block.with_material("tip", Box([1.5, -1, -1], [3, 2, 1]))
    points, ends = block.sample_interior(20), [Dirichlet(1, "xmin"), Dirichlet(0, "xmax"), Flux(0, "rest")]
    if kind == "elasticity":
        equation = -div(stress(w, {"body": 1, "tip": 3}, 0.3, expansion=0.1, rise=lambda y: y)) == 0
        problem = fg.Problem(block, equation, [Fixed("xmin"), Force([0, 0.01, 0.01], "xmax")])
        return problem, lambda s: [s.displacement(points), s.stress(points), s.reaction("xmin")]
    if kind == "system":
        a, b = Unknown("a"), Unknown("b")
        equations = {a: -laplace(a) + dot([2, 0, 0], grad(a)) == 5 * (b - a), b: div(4 * grad(b)) + 9 == 5 * (b - a)}
        problem = fg.Problem(block, equations, {a: ends, b: ends})
        return problem, lambda s: [s[a].evaluate(points), s[b].evaluate(points), s[b].flux("xmin")]
    if kind == "contact":
        problem = fg.Problem(block, laplace(u) == 0, [*ends, Contact("body", "tip", resistance=2)])
    else:
        problem = fg.Problem(block, -div(nonlinear(lambda u: 1 + u**2) * grad(u)) == 1, ends)
    return problem, lambda s: [s.evaluate(points), s.gradient(points), s.flux("xmin")]


@pytest.mark.parametrize("kind", ["elasticity", "contact", "nonlinear", "system"])
@pytest.mark.parametrize("solver", ["direct", "sdd"])
def test_each_physics_is_assembled_and_solved_on_a_fake_gpu_as_on_the_cpu(solver, kind, gpu, monkeypatch):
    problem, ask = weak_problem(kind)
    cpu = problem.condition(fg.Weak(points=10), solver=solver, device="cpu")
    assert gpu.operations == 0
    add, devices = SparseGram.add, set()

    def watched(gram, test, positions, local):
        devices.update(str(array.device) for array in (gram.values, local))
        add(gram, test, positions, local)

    monkeypatch.setattr(SparseGram, "add", watched)
    cuda = problem.condition(fg.Weak(points=10), solver=solver, device="cuda")
    assert devices == {"cuda:0"} and cuda.report.solver == solver
    for there, here in zip(ask(cuda), ask(cpu), strict=True):
        np.testing.assert_allclose(there, here, rtol=1e-5, atol=1e-7 * np.abs(here.mean).max())


@pytest.mark.parametrize(("kind", "solver"), [("elasticity", "sdd"), ("elasticity", "direct"), ("system", "sdd")])
def test_two_threads_give_the_very_numbers_of_one(kind, solver, monkeypatch):
    (problem, ask), answers = weak_problem(kind), []
    monkeypatch.setattr(sizing, "THREADS_FROM", 0)
    monkeypatch.setattr("fieldgp.solvers.devices.LEAST_SHARED", 0)
    for threads in (1, 2):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        # On one thread of ours, BLAS would keep however many it was started with, and round differently.
        with threadpool_limits(1, "blas"):
            solution = problem.condition(fg.Weak(points=40), solver=solver, device="cpu")
        with (backend := solution._fit.stages.parts.backend).working():
            assert backend.threads == threads
        answers.append(ask(solution))
    for one, two in zip(*answers, strict=True):
        np.testing.assert_array_equal(one, two)


def test_stress_in_3d_on_the_cpu_does_not_load_torch():
    program = """
import sys
import fieldgp as fg
from fieldgp.operators import Fixed, Force, div, stress, w

bar = fg.geometry.Box([0, 0, 0], [3, 1, 1])
problem = fg.Problem(bar, -div(stress(w, 1, 0.3)) == 0, [Fixed("xmin"), Force([0, 0, 1], "xmax")])
for solver in ("sdd", "direct"):
    solution = problem.solve(0.05, form=fg.Weak(points=20), solver=solver)
    solution.von_mises([1, 0.5, 1]), solution.reaction("xmin"), solution.largest_displacement()
    print(solution.report.solver, "torch" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["sdd", "False", "direct", "False"], done.stderr


def test_a_gpu_that_runs_out_of_memory_loses_no_round(smooth, gpu):
    def exhausting(candidates, count):
        gpu.fails = True
        return np.arange(count)

    problem = smooth["disk"][0]
    with pytest.warns(fg.AccuracyWarning, match="GPU ran out of memory"):
        solution = problem.solve(1e-12, kernel=KERNEL, device="cuda", acquisition=exhausting)
    with pytest.raises(MemoryError, match="device cpu"):
        problem.condition("strong", device="cuda")
    gpu.fails = False
    assert solution.mean([0, 0])[0] == pytest.approx(problem.condition("strong", kernel=KERNEL).mean([0, 0])[0])


@pytest.mark.parametrize("form", [fg.Strong(interior=4000), fg.Weak(points=1000)])
def test_a_round_must_fit_in_the_memory_of_the_gpu(form, smooth, gpu):
    vars(gpu.memory).update(free=10**6, reserved=5 * 10**6, allocated=2 * 10**6)
    assert free_memory("cuda") == free_memory("cuda:0") == 4 * 10**6
    with pytest.raises(MemoryError, match="only 0.0032 GB"):
        smooth["cube"][0].condition(form, solver="sdd", device="cuda")


@pytest.mark.parametrize("dim", [2, 3])
def test_the_lattice_on_a_fake_gpu_equals_the_compiled_one(dim, gpu):
    rng, axes = np.random.default_rng(0), np.eye(dim, dtype=int)
    rows = pointwise(rng.random((30, dim)), {tuple(2 * axis): rng.normal(size=30) for axis in axes} | {(1,) * dim: 2.0})
    weights, products = rng.normal(size=(30, 2)), []
    for device in map(torch.device, ("cpu", "cuda")):
        lattice = Lattice([Layer((0.3,) * dim, 1.0)], np.array([[0] * dim, [1] * dim]), dim, device)
        splines = SplineRows(lattice, rows)
        products.append(splines(lattice.covariance(splines.transposed(torch.tensor(weights, device=device)))).cpu())
    np.testing.assert_allclose(*products, rtol=1e-8)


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


def test_a_sparse_pass_never_reads_from_the_device(l_section, gpu, monkeypatch):
    solution = fg.Problem(l_section, -laplace(u) == 1, [Dirichlet(0)]).condition(solver="sdd", device="cuda")
    descent = solution._fit.history.last.system.descent(3, fg.SDD())
    values = torch.ones(2, solution.report.rows, dtype=torch.float64, device="cuda")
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


def test_every_tensor_of_a_weak_solve_is_made_on_its_device(l_section, gpu):
    """Any that is made on Torch's default device instead would hold no data here."""
    problem = fg.Problem(l_section.extrude(0.4), -laplace(u) == 1, [Dirichlet(0)])
    expected = problem.condition(fg.Weak(points=30)).average()
    with torch.device("meta"):
        assert problem.condition(fg.Weak(points=30), device="cuda").average() == pytest.approx(expected)
