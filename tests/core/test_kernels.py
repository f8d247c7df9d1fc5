from itertools import product

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gamma, kv

import fieldgp as fg
from fieldgp.kernels.gram import Correlation
from fieldgp.kernels.lattice import Lattice
from fieldgp.kernels.layers import Layer
from fieldgp.kernels.splines import SplineRows
from fieldgp.model.functionals import Functionals, pointwise, stacked

LENGTHS = np.array([0.7, 1.3])
POLYNOMIALS = {1.5: [1, 1], 2.5: [1, 1, 1 / 3], 3.5: [1, 1, 2 / 5, 1 / 15], 4.5: [1, 1, 3 / 7, 2 / 21, 1 / 105]}


def kernel_of(nu):
    return fg.Matern(nu, lengths=LENGTHS) if nu else fg.SquaredExponential(lengths=LENGTHS)


def block(kernel, left, right, fused=True):
    correlation = Correlation(kernel, np.zeros(left.points.shape[2]), "cpu", fused)
    return correlation.block(correlation.place(left), correlation.place(right)).numpy()


@pytest.mark.parametrize("nu", [None, *POLYNOMIALS])
def test_derivatives_agree_with_autodiff(nu):
    x, y = np.random.default_rng(0).uniform(size=(2, 5, 2))
    order = int(nu or 4)
    indices = [index for index in product(range(order + 1), repeat=2) if sum(index) <= order]
    for alpha, beta in list(product(indices, indices))[:: 1 if order < 3 else 17] + [(indices[-1], indices[order])]:
        a, b = (torch.tensor(p, requires_grad=True) for p in (x, y))
        r = ((a - b) / torch.tensor(LENGTHS)).norm(dim=1)
        s = (2 * (nu or 0)) ** 0.5 * r
        k = sum(c * s**i for i, c in enumerate(POLYNOMIALS[nu])) * torch.exp(-s) if nu else torch.exp(-r * r / 2)
        for p, index in ((a, alpha), (b, beta)):
            for axis in [0] * index[0] + [1] * index[1]:
                k = torch.autograd.grad(k.sum(), p, create_graph=True)[0][:, axis]
        found = block(kernel_of(nu), pointwise(x, {alpha: 1.0}), pointwise(y, {beta: 1.0})).diagonal()
        np.testing.assert_allclose(found, k.detach(), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("nu", [None, *POLYNOMIALS])
def test_coincident_points_give_the_spectral_moments(nu, fused):
    """The variance of the nth derivative is the 2nth moment of a normal, or of a t distribution with 2ν degrees."""
    for n in range(int(nu or 4) + 1):
        moment = np.prod(np.arange(1, 2 * n, 2)) * (nu**n * gamma(nu - n) / gamma(nu) if nu else 1)
        rows = pointwise(np.array([[0.3, 0.4]]), {(n, 0): 1.0})
        assert block(kernel_of(nu), rows, rows, fused)[0, 0] == pytest.approx(moment / LENGTHS[0] ** (2 * n))


@pytest.mark.parametrize("nu", [0.5, 5.5, 8.5])
def test_matern_is_the_bessel_function(nu):
    r = np.linspace(0.05, 3, 20)
    s = (2 * nu) ** 0.5 * r
    found = block(
        fg.Matern(nu, lengths=1), pointwise(r[:, None], {(0,): 1.0}), pointwise(np.zeros((1, 1)), {(0,): 1.0})
    )
    np.testing.assert_allclose(found[:, 0], 2 ** (1 - nu) / gamma(nu) * s**nu * kv(nu, s), rtol=1e-10)


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 4), st.sampled_from([None, 2.5, 4.5]), st.integers(1, 300), st.integers(1, 2), st.integers(0, 99))
def test_compiled_sums_equal_the_torch_path(dim, nu, count, atoms, seed):
    rng = np.random.default_rng(seed)
    indices = [tuple(np.bincount(rng.integers(dim, size=order), minlength=dim).tolist()) for order in (0, 1, 2, 2)]
    stencils = (((indices[0], 1.0),), ((indices[1], 2.0), (indices[2], -1.0)), ((indices[3], 1.0),))
    rows = Functionals(rng.normal(size=(count, atoms, dim)) * 3, stencils, rng.normal(size=(count, atoms, 3)))
    rows = stacked([rows, pointwise(rng.normal(size=(300, dim)), {indices[0]: 1.0})])
    kernel = fg.Matern(nu, lengths=0.8) if nu else fg.SquaredExponential(lengths=0.8)
    expected = block(kernel, rows, rows, fused=False)
    np.testing.assert_allclose(block(kernel, rows, rows), expected, atol=1e-13 * np.abs(expected).max())
    correlation, weights = Correlation(kernel, np.zeros(dim), "cpu"), rng.normal(size=(len(rows), 3))
    placed = correlation.place(rows)
    np.testing.assert_allclose(
        correlation.product(placed, placed, torch.tensor(weights)), expected @ weights, atol=1e-9
    )
    np.testing.assert_allclose(correlation.diagonal(placed), expected.diagonal(), rtol=1e-10)
    assert np.linalg.eigvalsh(expected).min() > -1e-10 * expected.max()


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_the_lattice_has_the_covariance_of_its_layers(dim):
    rng, axes = np.random.default_rng(dim), np.eye(dim, dtype=int)
    stencils = ((((0,) * dim, 1.0),), ((tuple(axes[-1]), 0.5),), tuple((tuple(2 * axis), 0.1) for axis in axes))
    rows = Functionals(rng.random((6, 2, dim)), stencils, rng.normal(size=(6, 2, 3)))
    layers = [Layer(tuple(np.linspace(0.5, 0.8, dim)), 1.0), Layer((2.0,) * dim, 0.5)]
    lattice = Lattice(layers, np.array([[0] * dim, [1] * dim]), 2, torch.device("cpu"))
    splines = SplineRows(lattice, rows)
    expected = sum(a**2 * block(fg.SquaredExponential(lengths=lengths), rows, rows) for lengths, a in layers)
    found = splines(lattice.covariance(splines.transposed(torch.eye(6, dtype=torch.float64))))
    np.testing.assert_allclose(found, expected, atol=2e-3 * expected.max())
    if dim < 3:
        np.testing.assert_allclose(np.cov(splines(lattice.draws(2000, rng))), expected, atol=0.1 * expected.max())


def test_a_rough_kernel_is_refused(smooth):
    with pytest.raises(ValueError, match=r"too rough.*nu=2\.5"):
        smooth["disk"][0].solve(kernel=fg.Matern(1.5))


@pytest.mark.parametrize("make", [lambda: fg.Matern(2), lambda: fg.Matern(lengths=-1), lambda: fg.SDD(momentum=1)])
def test_bad_settings_are_refused(make):
    with pytest.raises(ValueError, match="Give|Choose"):
        make()
