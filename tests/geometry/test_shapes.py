import io
import pickle
import subprocess
import sys
from math import e, pi

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist
from scipy.special import i1

from fieldgp.geometry import Ball, Box, Cylinder, Disk, GeometryError, Interval, Polygon, describe, from_arrays, thin

ELL = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
# Each shape with its measure, boundary measure, centroid's x and integral of exp(x).
SHAPES = {
    "interval": (lambda: Interval(0, 2), 2, 2, 1, e**2 - 1),
    "square": (lambda: Box([0, 0], [1, 2]), 2, 6, 0.5, 2 * (e - 1)),
    "box": (lambda: Box([0, 0, 0], [1, 2, 3]), 6, 22, 0.5, 6 * (e - 1)),
    "4D box": (lambda: Box([0] * 4, [1, 1, 1, 2]), 2, 14, 0.5, 2 * (e - 1)),
    "disk": (lambda: Disk([1, 0], 1), pi, 2 * pi, 1, 2 * pi * i1(1) * e),
    "ball": (lambda: Ball(), 4 * pi / 3, 4 * pi, 0, 4 * pi / e),
    "cylinder": (lambda: Cylinder([0, 0, 0], [2, 0, 0], 1), 2 * pi, 6 * pi, 1, pi * (e**2 - 1)),
    "polygon": (lambda: Polygon(ELL[::-1]), 3, 8, 5 / 6, e**2 + e - 2),
}


@pytest.mark.parametrize("name", SHAPES)
def test_measures_samples_and_quadrature(name):
    make, measure, boundary, centroid, integral = SHAPES[name]
    body = make()
    assert (body.measure, body.boundary_measure) == pytest.approx((measure, boundary))
    points = body.sample_interior(4096, seed=3)
    assert body.contains(points).all()
    assert points[:, 0].mean() == pytest.approx(centroid, abs=3e-3)
    assert (body.sample_interior(100, seed=3) == points[:100]).all()
    assert (body.sample_interior(100, seed=4) != points[:100]).any()
    nodes, weights = body.quadrature(2000)
    assert weights @ np.exp(nodes[:, 0]) == pytest.approx(integral, rel=1e-9)
    # By the divergence theorem, the same integral is a flux.
    sample, weights = body.boundary_quadrature(2000)
    assert weights @ (np.exp(sample.points[:, 0]) * sample.normals[:, 0]) == pytest.approx(integral, rel=1e-9)
    sample = body.sample_boundary(8192)
    assert body.contains(sample.points).all()
    assert not body.contains(sample.points + 1e-8 * sample.normals).any()
    assert np.bincount(sample.tags) / 8192 == pytest.approx(body.tag_measures / boundary, abs=1e-3)


@pytest.mark.parametrize("name", SHAPES)
def test_arrays_round_trip_without_pickle(name):
    body = SHAPES[name][0]()
    if body.dim < 3:
        body = body.named("near", lambda x: x < 0.4).with_material("core", body.scale(0.5))
    np.savez(file := io.BytesIO(), **body.to_arrays())
    file.seek(0)
    copy = from_arrays(np.load(file, allow_pickle=False))
    assert describe(copy) == describe(body)
    assert (copy.sample_boundary(50).points == body.sample_boundary(50).points).all()


def test_arrays_of_a_later_version_are_refused():
    arrays = Disk().to_arrays()
    arrays["header"] = np.array(str(arrays["header"]).replace('"version": 2', '"version": 3'))
    with pytest.raises(GeometryError, match="format 3"):
        from_arrays(arrays)


def test_a_used_geometry_can_go_to_a_worker():
    body = Polygon(ELL)
    assert body.skin.closest([[3, 0.5]])[0] == pytest.approx([1])
    assert pickle.loads(pickle.dumps(body)).skin.closest([[1.5, 1.25]])[2] == pytest.approx(np.array([[1.5, 1]]))


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-7, 0), (1e5, 0), (1, 1e6)])
def test_inside_tests_agree_with_shapely_in_any_units(scale, shift):
    rng = np.random.default_rng(0)
    turn = np.sort(rng.uniform(0, 2 * pi, 60))
    star = rng.uniform(0.3, 1, (60, 1)) * np.column_stack([np.cos(turn), np.sin(turn)])
    hole = [[-0.1, -0.1], [0.1, -0.1], [0, 0.1]]
    points = rng.uniform(-1, 1, (20000, 3))
    expected = shapely.contains_xy(shapely.Polygon(star, [hole]), points[:, :2])
    flat = Polygon(star * scale + shift, [np.array(hole) * scale + shift])
    assert (flat.contains(points[:, :2] * scale + shift) == expected).all()
    prism = flat.extrude(scale).translate([0, 0, shift])
    assert (prism.contains(points * scale + shift) == (expected & (points[:, 2] > 0))).all()
    assert prism.contains(prism.skin.vertices).all()
    assert not prism.contains([np.nan, 0, 0]).any()
    assert prism.skin.closest(np.array([0, 0.2, 1.5]) * scale + shift)[0] == pytest.approx([scale / 2])


def test_a_tilted_foil_is_sampled_evenly():
    foil = Box([0, 0, 0], [1, 1, 1e-5]).rotate(40, [1, 2, 3])
    points = foil.sample_interior(4096)
    assert foil.contains(points).all()
    assert points.mean(axis=0) == pytest.approx(foil.bounds.mean(axis=0), abs=2e-3)


def test_normals_on_slanted_edges_and_beside_corners():
    sample = Polygon([[0, 0], [4, 0], [0, 3]]).sample_boundary(4096)
    assert np.unique(sample.normals.round(12), axis=0).tolist() == [[-1, 0], [0, -1], [0.6, 0.8]]


def test_reentrant():
    cube = Box([0, 0, 0], [1, 1, 1])
    assert not any(body.reentrant for body in (Disk(), cube.rotate(20), cube | cube.translate([2, 0, 0])))
    assert Polygon(ELL).reentrant
    assert (cube - cube.scale(0.1, about=[0.5] * 3)).reentrant
    assert (cube - Box([0.5, 0.5, -1], [0.501, 0.501, 2])).reentrant


def test_space_time():
    domain = Polygon(ELL).over(1, 3)
    assert (domain.dim, domain.measure, domain.bounds.tolist()) == (3, 6, [[0, 0, 1], [2, 2, 3]])
    assert domain.sample_interior(4096).mean(axis=0) == pytest.approx([5 / 6, 5 / 6, 2], abs=5e-3)
    sample = domain.sample_boundary(256, "xmax")
    assert sample.points.mean(axis=0) == pytest.approx([2, 0.5, 2], abs=5e-3)
    assert (sample.normals == [1, 0]).all()
    assert (domain.sample_initial(10)[:, 2] == 1).all()
    assert domain.contains([[0.5, 0.5, 3], [0.5, 0.5, 3.1], [1.5, 1.5, 2]]).tolist() == [True, False, False]


@pytest.mark.parametrize("varied", [False, True])
def test_thin_matches_the_plain_greedy_loop(varied):
    rng = np.random.default_rng(1)
    points, existing = rng.random((1500, 2)), rng.random((20, 2))
    radii = rng.uniform(0.01, 0.06, 1500) if varied else np.full(1500, 0.03)
    kept = []
    for i, point in enumerate(points):
        if cdist([point], np.vstack([existing, points[kept]])).min() >= radii[i]:
            kept.append(i)
    assert thin(points, radii if varied else 0.03, existing).tolist() == kept


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box([0, 1], [1, 1]), "must exceed"),
        (lambda: Box([0, 0], [1, 1, 1]), r"shape \(2\)"),
        (lambda: Disk([0, np.nan], 1), "finite"),
        (lambda: Ball(radius=-1), "positive"),
        (lambda: Cylinder([0, 0, 0], [0, 0, 0], 1), "must differ"),
        (lambda: Polygon([[0, 0], [1, 1], [1, 0], [0, 1]]), r"self-intersection at \(0.5, 0.5\)"),
        (lambda: Polygon(ELL, [[[5, 5], [6, 5], [6, 6]]]), "hole lies outside"),
        (lambda: Disk().over(1, 1), "must come after"),
        (lambda: Disk().contains([[0, 0, 0]]), r"\(n, 2\)"),
        (lambda: Disk().sample_interior(-1), "whole number"),
        (lambda: Disk().sample_boundary(1, "xmin"), "no face lies in that bounding plane; the valid names are all"),
        (lambda: Interval(0, 1).tags_of("left"), "'left'; the valid names are all, xmin, xmax"),
        (lambda: Interval(0, 1).tags_of([]), "empty"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(GeometryError, match=message):
        make()


def test_a_shape_that_outlives_the_interpreter_prints_no_notice():
    code = (
        "import ctypes, fieldgp; box = fieldgp.geometry.Box([0, 0, 0], [1, 1, 1]); "
        "print(box.skin.closest([[0.5, 0.5, 3]])[0][0]); ctypes.pythonapi.Py_IncRef(ctypes.py_object(box))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("2.0\n", "")
