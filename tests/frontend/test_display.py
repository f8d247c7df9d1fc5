import numpy as np
import pytest

import fieldgp as fg
from fieldgp.geometry import Ball, Box, Cylinder, Disk, Interval
from fieldgp.operators import Dirichlet, Flux, Robin, laplace, u


def rough(shape):
    return fg.Problem(shape, -laplace(u) == 1, [Robin(1, 0)]).condition(fg.Weak(points=20))


SHAPES = {
    "bar": lambda: Interval(0, 2),
    "washer": lambda: Disk([0, 0], 1) - Disk([0.3, 0], 0.2),
    "rod": lambda: Cylinder([0, 0, 0], [0, 0, 2], 1),
    "ball": lambda: Ball([1e4, 0, 0], 1e-2),
    "wire": lambda: Cylinder([0, 0, 0], [0, 0, 1], 2.5e-4),
    "thin pipe": lambda: (Disk([0, 0], 1) - Disk([0, 0], 0.995)).extrude(0.5),
    "slots": lambda: (
        Box([0, 0, 0], [2, 1, 1]) - Box([0.5, 0.2, -1], [0.501, 2, 2]) - Box([1, 0.4, 0.4], [1.1, 0.5, 0.5])
    ),
    "film": lambda: Box([0, 0, 0], [1, 1, 0.01]).with_material("film", Box([0, 0, 0.005], [1, 1, 0.00504])),
}


@pytest.mark.parametrize("name", SHAPES)
def test_cells_fill_each_material(name):
    shape = SHAPES[name]()
    solution = rough(shape)
    points, simplices, material = solution.cells(3000)
    volumes = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]) / [1, 2, 6][shape.dim - 1]
    assert volumes.min() > 0 and len(points) > 1500
    np.testing.assert_allclose(np.bincount(material, volumes), list(shape.materials.values()), rtol=0.005)
    assert np.isfinite(solution.mean(points)).all()


def test_the_count_sets_the_fineness_of_a_plain_body():
    solution = rough(Box([0, 0, 0], [1, 2, 1]))
    for count in (1000, 20000):
        assert count / 2 < len(solution.cells(count)[0]) < 2 * count


def test_a_slice_shows_a_slot_and_the_step_across_it():
    bars = Box([0, 0, 0], [1, 0.3, 0.3]) | Box([0.2, 0.301, 0], [1.2, 0.6, 0.3])
    conditions = [Dirichlet(1, on="xmin"), Dirichlet(0, on="xmax"), Flux(0, on="rest")]
    cut = fg.Problem(bars, laplace(u) == 0, conditions).solve().to_pyvista().slice("z", origin=(0, 0, 0.1))
    assert cut.area == pytest.approx(0.599, rel=1e-6)
    np.testing.assert_allclose(cut["mean"], cut.points[:, 1] < 0.3005, atol=1e-3)
