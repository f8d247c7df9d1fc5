"""The sparse algebra of weak rows, against SciPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from fieldgp.solvers.devices import LEAST_SHARED, Backend
from fieldgp.solvers.sparse.elimination import Multifrontal, SparseLU
from fieldgp.solvers.sparse.matrix import SparseGram
from fieldgp.solvers.sparse.pattern import Pattern

BACKENDS = {"numpy": (None, 1), "two threads": (None, 2), "torch": ("cpu", 1)}


@pytest.fixture(params=BACKENDS)
def backend(request):
    with (chosen := Backend(*BACKENDS[request.param])).working():
        yield chosen


def assembled(backend, kind="definite", m=3, bodies=1, points=500):
    """Random local matrices on tetrahedra, with m unknowns at each corner: summed into a `SparseGram`, and by SciPy."""
    rng = np.random.default_rng(0)
    nodes = np.vstack([Delaunay(rng.random((points, 3))).simplices + body * points for body in range(bodies)])
    nodes = rng.permutation(bodies * points)[nodes]
    local = rng.normal(size=(len(nodes), 4 * m, 4 * m))
    local = {"definite": local @ local.mT, "indefinite": local + local.mT, "unsymmetric": local, "zero": 0 * local}[
        kind
    ]
    unknowns = (nodes[:, :, None] * m + np.arange(m)).reshape(len(nodes), -1)
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
    expected = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))

    pattern = Pattern.of(nodes, np.zeros((2, 0), dtype=int), m, nodes, np.arange(4)[:, None])
    gram = SparseGram(pattern, backend.zeros(pattern.entries), backend, kind != "unsymmetric")
    by_component = local.reshape(-1, 4, m, 4, m).transpose(0, 2, 4, 1, 3)
    gram.add(nodes, pattern.positions(nodes, nodes), backend.put(by_component))
    return gram, expected


def same(gram, expected):
    assert abs(gram.to_scipy() - expected).max() < 1e-10


@pytest.mark.parametrize("m", [1, 2, 3])
def test_sums_parts_and_transposes(m, backend):
    gram, expected = assembled(backend, "unsymmetric", m, points=60)
    same(gram, expected)
    same(gram.transposed(), expected.T)
    same(gram.plus(-3, gram.transposed()), expected - 3 * expected.T)
    for size in (m, 23 * m, 60 * m):
        same(gram.leading(size), expected[:size, :size])
        same(gram.leading(size).transposed(), expected[:size, :size].T)


@pytest.mark.parametrize(("m", "points"), [(1, 8000), (2, 60), (3, 60), (3, 8000)])
def test_products(m, points, backend):
    gram, expected = assembled(backend, "unsymmetric", m, points=points)
    assert (len(gram.pattern.columns) > LEAST_SHARED) == (points > 60), "the larger ones are for sharing among threads"
    columns = np.random.default_rng(1).normal(size=(m * points, 3)) * [1, 0, 1]
    np.testing.assert_allclose(gram @ columns, expected @ columns, atol=1e-10)
    np.testing.assert_allclose(gram @ columns[:, 0], expected @ columns[:, 0], atol=1e-10)
    first = backend.get(gram.product(backend.put(columns.T), 23 * m))
    np.testing.assert_allclose(first.T, (expected @ columns)[: 23 * m], atol=1e-10)


@pytest.mark.parametrize(("m", "bodies", "points"), [(3, 1, 400), (1, 3, 500), (2, 2, 5)])
@pytest.mark.parametrize("kind", ["definite", "indefinite", "unsymmetric"])
def test_elimination_by_fronts(kind, m, bodies, points, backend):
    gram, expected = assembled(backend, kind, m, bodies, points)
    values = np.random.default_rng(1).normal(size=(gram.pattern.size, 2))
    weights, right = backend.get(Multifrontal(gram).apply(backend.put(values))), spsolve(expected, values)
    np.testing.assert_allclose(weights, right, atol=1e-7 * np.abs(right).max())
    fronts = gram.pattern.plans["fronts"]
    assert sum(front.pivots == len(front.nodes) for front in fronts) == bodies
    assert points < 100 or any(front.children for front in fronts)


@pytest.mark.parametrize("kind", ["definite", "unsymmetric"])
def test_scaled_elimination_by_superlu(kind):
    gram, expected = assembled(Backend(None), kind, points=60)
    values = np.random.default_rng(1).normal(size=(gram.pattern.size, 2))
    np.testing.assert_allclose(expected @ SparseLU(gram).apply(values), values, atol=1e-7)


def test_a_singular_matrix_is_refused(backend):
    with pytest.raises(ValueError, match="no unique solution"):
        Multifrontal(assembled(backend, "zero", points=20)[0])
