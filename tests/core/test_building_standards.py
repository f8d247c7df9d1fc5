"""The validation cases of ISO 10211, annex C. It asks for 0.1 K and 1 %, and for 0.005 K in case 4."""

import numpy as np
import pytest

import fieldgp as fg
from fieldgp.geometry import Box, Polygon
from fieldgp.operators import Flux, Robin, div, grad, u


def test_iso_10211_case_2():
    frame = [[0, 0], [500, 0], [500, 1.5], [1.5, 1.5], [1.5, 35], [15, 35], [15, 36.5], [0, 36.5]]
    roof = (
        Box([0, 0], [0.5, 0.0475])
        .with_material("insulation")
        .with_material("concrete", Box([0, 0.0415], [0.5, 0.0475]))
    )
    roof = roof.with_material("wood", Box([0, 0.0365], [0.015, 0.0415])).with_material(
        "metal", Polygon(np.divide(frame, 1e3))
    )
    k = {"insulation": 0.029, "concrete": 1.15, "wood": 0.12, "metal": 230}
    conditions = [Robin(1 / 0.06, 0, on="ymax"), Robin(1 / 0.11, 20, on="ymin"), Flux(0, on="rest")]
    solution = fg.Problem(roof, div(k * grad(u)) == 0, conditions).solve(1e-3)
    assert solution.flux("ymin").mean == pytest.approx(9.5, abs=0.1)
    corners = [[0, 0.0475], [0.5, 0.0475], [0, 0], [0.5, 0]]
    np.testing.assert_allclose(solution.mean(corners), [7.1, 0.8, 16.8, 18.3], atol=0.1)


def test_iso_10211_case_3():
    """The corner of two rooms, one above the other, whose floor runs out into a balcony."""

    def corner(inset):
        return Box([inset, inset, 0], [1.2, 1.2, 2.15])

    rooms = corner(0.2)
    walls = corner(-0.1).with_material("facing").with_material("wool", corner(0)).with_material("brick", corner(0.05))
    floor = Box([0.05, -0.7, 1], [1.2, 1.2, 1.15]).with_material("concrete")
    house = (walls - rooms) | floor | Box([0.2, 0.2, 1.15], [1.2, 1.2, 1.2]).with_material("screed")
    house = house.named("cut", ["xmax", "ymax", "zmin", "zmax"])
    for name, (low, high) in {"lower": (1e-4, 1.1), "upper": (1.1, 2.1499)}.items():
        house = house.named(
            name,
            lambda x, y, z, a=low, b=high: (np.minimum(x, y) > 0.19) & (np.maximum(x, y) < 1.1999) & (a < z) & (z < b),
        )
    k = {"facing": 1, "wool": 0.04, "brick": 0.7, "concrete": 2.5, "screed": 1}
    conditions = [Robin(5, 20, on="lower"), Robin(5, 15, on="upper"), Robin(20, 0, on="rest"), Flux(0, on="cut")]
    corners = fg.Quantity(lambda s: s.evaluate([[0.2, 0.2, 1], [0.2, 0.2, 1.2]]), tolerance=0.009)
    solution = fg.Problem(house, div(k * grad(u)) == 0, conditions).solve(quantities=[corners])
    flows = [solution.flux(name).mean for name in ("lower", "upper", "rest")]
    assert flows == pytest.approx([46.09, 13.89, -59.98], rel=0.01)
    assert [solution.min(on=name).mean for name in ("lower", "upper")] == pytest.approx([11.32, 11.11], abs=0.1)


def test_iso_10211_case_4():
    """An iron bar through a layer of insulation."""
    bar = Box([0.45, 0, 0.475], [0.55, 0.6, 0.525]).with_material("iron")
    wall = (Box([0, 0, 0], [1, 0.2, 1]) | bar).named("cut", ["xmin", "xmax", "zmin", "zmax"])
    conditions = [Robin(10, 0, on="ymin"), Robin(10, 1, on="rest"), Flux(0, on="cut")]
    solution = fg.Problem(wall, div({"iron": 50, "body": 0.1} * grad(u)) == 0, conditions).solve()
    assert solution.flux("rest").mean == pytest.approx(0.540, rel=0.01)
    assert solution.max(on="ymin").mean == pytest.approx(0.805, abs=0.005)
