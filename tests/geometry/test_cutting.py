import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import roots_legendre

from fieldgp.geometry import Ball, Box, Cylinder, Disk, Geometry, Interval, Skin
from fieldgp.geometry.cutting import monomials, placement
from fieldgp.geometry.cutting.cells import Cells
from fieldgp.geometry.cutting.finder import Finder
from fieldgp.geometry.cutting.patches import Patches
from fieldgp.geometry.cutting.pieces import Pieces
from fieldgp.geometry.cutting.surface import Surface

DEGREE = 6
SEEDED = settings(max_examples=12, deadline=None, derandomize=True, database=None)


def random_body(dim, rng):
    """Boxes on a coarse grid, so that faces are coplanar and edges meet; with a slot, a cavity and an insert."""

    def box():
        lower = rng.integers(0, 3, dim)
        return Box(lower, lower + rng.integers(1, 3, dim))

    body = Box([0] * dim, [2] * dim) | box() | box()
    at, width = rng.uniform(0.2, 0.4), 10 ** rng.uniform(-4, -1.5)
    body -= Box([at] + [rng.choice([-1, 0.5])] * (dim - 1), [at + width] + [5] * (dim - 1))
    body -= Box([1.4] * dim, [1.4 + 10 ** rng.uniform(-2.5, -0.5)] * dim)
    body = body.with_material("insert", Box([0.5] * dim, [1.0] + [2.0] * (dim - 1)))
    return (
        body.rotate(rng.uniform(0, 90), rng.normal(size=3) if dim == 3 else (0, 0, 1))
        if dim > 1 and rng.random() < 0.5
        else body
    )


def cut(body, count, rng):
    points = placement.first_points(body, count, np.zeros((0, body.dim)), rng)
    return Pieces(Surface(body), Cells.delaunay(points))


def in_cells(pieces, cell, function, degree):
    """A polynomial's coefficients in the local coordinates of each cell."""
    nodes = monomials.exponents(pieces.dim, degree) / degree
    return np.linalg.solve(monomials.at(nodes, degree), function(pieces.cells.place(cell, nodes[None])).T).T


def outward_flux(skin, material, field):
    """∮ field · n over a material's own facets, by a Gauss rule on the square."""
    corners, (x, w) = skin.vertices[skin.facets], roots_legendre(6)
    x, w, dim = (x + 1) / 2, w / 2, skin.vertices.shape[1]
    nodes, weights = np.ones((1, 1)), np.ones(1)
    if dim == 2:
        nodes, weights = np.column_stack([1 - x, x]), w
    if dim == 3:
        a, b = (each.ravel() for each in np.meshgrid(x, x, indexing="ij"))
        nodes, weights = np.column_stack([1 - a, a * (1 - b), a * b]), 2 * np.outer(w * x, w).ravel()
    sign = 1.0 * (skin.inner == material) - (skin.outer == material)
    return np.einsum("f,q,fqi,fi->", sign * skin.measures, weights, field(nodes @ corners), skin.normals)


@pytest.mark.parametrize("dim", [1, 2, 3])
@SEEDED
@given(seed=st.integers(0, 10**6), count=st.sampled_from([3, 20, 80]))
def test_moments_obey_the_divergence_theorem(dim, seed, count):
    rng = np.random.default_rng(seed)
    body = random_body(dim, rng)
    pieces, way, centre = cut(body, count, rng), rng.normal(size=dim) / 4, rng.uniform(0, 2, dim)

    def power(degree):
        return lambda points: ((points - centre) @ way) ** degree

    def field(degree):  # its divergence is power(degree)
        return lambda points: power(degree + 1)(points)[..., None] * way / (way @ way) / (degree + 1)

    moments, patches = pieces.moments(DEGREE), Patches(pieces, np.arange(body.sides.count))
    shares = moments[:, 0] / np.abs(pieces.cells.signed_volumes[pieces.cell])
    assert pieces.defect < 1e-11 and shares.min() > -1e-12 and shares.max() < 1 + 1e-12
    for degree in (1, DEGREE - 1, DEGREE):
        inside = np.sum(in_cells(pieces, pieces.cell, power(degree), DEGREE) * moments, axis=1)
        around = in_cells(pieces, pieces.cell[patches.piece], power(degree + 1), DEGREE + 1)
        around = np.einsum("pm,pim,i->p", around, patches.normal_moments(DEGREE + 1), way) / (way @ way) / (degree + 1)
        for material in range(2):
            exact = pytest.approx(outward_flux(body.skin, material, field(degree)), rel=1e-6, abs=1e-7)
            assert inside[pieces.material == material].sum() == exact
            assert around[pieces.material[patches.piece] == material].sum() == exact


@pytest.mark.parametrize("dim", [1, 2, 3])
@SEEDED
@given(seed=st.integers(0, 10**6))
def test_each_piece_holds_its_own_points_and_their_share(dim, seed):
    rng = np.random.default_rng(seed)
    body = random_body(dim, rng)
    pieces = cut(body, 8, rng)
    finder, numbers = Finder.of(pieces)
    sound = np.flatnonzero(pieces.volumes[: pieces.cut] > 1e-9)
    own = pieces.cells.place(pieces.cell[: pieces.cut], pieces.sample(5))[sound].reshape(-1, dim)
    np.testing.assert_array_equal(numbers[finder(own)[0]], np.repeat(sound, 5))
    counts = np.bincount(numbers[finder(body.sample_interior(20_000))[0]], minlength=len(numbers))
    expected = 20_000 * pieces.volumes / body.measure
    assert (np.abs(counts - expected) < 5 * np.sqrt(expected) + 3).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_bodies_that_meet_only_along_an_edge_share_no_piece(dim):
    pair = Box([0] * dim, [1] * dim) | Box([1, 1, 0][:dim], [2, 2, 1][:dim])
    pieces = cut(pair, 30, np.random.default_rng(0))
    centres = pieces.moments(1)[:, None, 1:] / pieces.volumes[:, None, None]
    first = pieces.cells.place(pieces.cell, centres)[:, 0, 0] < 1
    assert pieces.volumes[first].sum() == pytest.approx(1, abs=1e-12)
    assert (first[pieces.links[:, 0]] == first[pieces.links[:, 2]]).all()


def test_a_crack_of_no_width_spoils_no_moment():
    skin = Box([0, 0, 0], [1, 2, 3]).skin
    soup = Skin(
        skin.vertices[skin.facets].reshape(-1, 3), np.arange(36).reshape(-1, 3), skin.inner, skin.outer, 0 * skin.tag
    )
    pieces = cut(Geometry(soup), 40, np.random.default_rng(0))
    assert pieces.defect < 1e-12 and pieces.moments(0).min() > -1e-12


@pytest.mark.parametrize("shape", [Interval(0, 1), Disk(), Ball(), Cylinder([0, 0, 0], [1, 1, 1], 0.3)])
def test_round_shapes_keep_their_true_measures(shape):
    pieces = cut(shape, 30, np.random.default_rng(0))
    assert pieces.volumes.sum() == pytest.approx(shape.measure, rel=2e-7)
    assert Patches(pieces, np.arange(len(shape.tags))).moments(0).sum() == pytest.approx(shape.boundary_measure)
