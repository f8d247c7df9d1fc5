import igl
import numpy as np
import pytest
import trimesh

from fieldgp import geometry
from fieldgp.geometry import Ball, GeometryError, describe


def surface(*triangles):
    corners = np.concatenate(triangles).reshape(-1, 3)
    return trimesh.Trimesh(corners, np.arange(len(corners)).reshape(-1, 3), process=False)


def block(lower=(0, 0, 0), upper=(1, 1, 1), halvings=0):
    mesh = trimesh.creation.box(bounds=[lower, upper])
    for _ in range(halvings):
        mesh = mesh.subdivide()
    return np.array(mesh.triangles)


def stl(**solids):
    return "".join(
        trimesh.exchange.stl.export_stl_ascii(surface(each)).replace("solid ", f"solid {name}", 1)
        for name, each in solids.items()
    )


@pytest.mark.parametrize("scale", [1e-4, 1e3])
@pytest.mark.parametrize("seed", range(3))
def test_lost_triangles_are_filled_in(load, sound, scale, seed):
    triangles = np.random.default_rng(seed).permutation(block(halvings=3))[12:]
    body = sound(load(surface(scale * triangles), "holes"))
    assert (body.measure / scale**3, body.boundary_measure / scale**2) == pytest.approx((1, 6), rel=2e-3)


def test_a_hole_in_a_curved_face_leaves_volume_in_doubt(load, sound):
    ball = trimesh.creation.icosphere(4)
    body = sound(load(surface(ball.triangles[ball.triangles_center[:, 2] < 0.95]), "of the volume in doubt"))
    stated = float(next(note for note in body.notes if "in doubt" in note).split()[3]) / 100
    assert 1e-4 < 1 - body.measure / ball.volume < stated < 0.02


def test_stray_faces_are_dropped(load, sound):
    fin, flake = [[0, 0, 1], [1, 0, 1], [0.5, -1, 2]], [[3, 0, 0], [3, 0.1, 0], [3, 0, 0.1]]
    assert sound(load(surface(block(), [fin, flake]), "2 stray")).measure == pytest.approx(1)


def test_a_wide_crack_is_closed(load, sound):
    triangles = block(halvings=1)
    triangles[triangles[:, :, 2].min(axis=1) == 1] += [0, 0, 5e-4]
    assert sound(load(surface(triangles), "cracks")).measure == pytest.approx(1, rel=1e-3)


def test_a_shell_that_passes_through_itself_keeps_its_outside(load, sound):
    """A bar is bent into a loop, and rises and narrows a little, so that one end runs through the other."""
    bar = surface(block(halvings=4)).process()
    along, across, up = bar.vertices.T
    angle, radius = 1.1 * 2 * np.pi * along, 3 + (across - 0.5) * (1 - 0.3 * along)
    bar.vertices = np.column_stack([radius * np.sin(angle), radius * np.cos(angle), up + 0.4 * along])
    body = sound(load(bar, "was dropped"))
    points = np.random.default_rng(0).uniform(*bar.bounds, (100_000, 3))
    inside = igl.fast_winding_number(np.array(bar.vertices), np.array(bar.faces), points) > 0.5
    assert body.measure == pytest.approx(inside.mean() * np.prod(bar.extents), rel=0.015)
    assert body.measure < 0.97 * bar.volume


def test_a_bowl_has_no_inside():
    ball = trimesh.creation.icosphere(3)
    with pytest.raises(GeometryError, match="not closed"):
        geometry.load(surface(ball.triangles[ball.triangles_center[:, 2] < 0.2]))


def test_a_narrow_slot_between_shells_stays_open(load):
    pair = surface(block(), block((1.0003, 0, 0), (2, 1, 1)))
    assert load(pair, "separate").bodies == 2
    assert load(pair, "joined", gap=1e-3).bodies == 1


@pytest.mark.parametrize("upright", [1, -1])
def test_a_wedge_of_a_gap_is_bonded_between_flush_sides(load, write, sound, upright):
    lid = block((0, 0, 1), (3, 1, 1.5))
    lid[:, :, 2] += 0.01 * lid[:, :, 0] * (lid[:, :, 2] == 1)
    solids = {"base": block(upper=(3, 1, 1)) * [1, upright, upright], "lid": lid * [1, upright, upright]}
    body = sound(load(write("box.stl", stl(**solids)), "joined", gap=0.04))
    assert body.measure == pytest.approx(4.5, rel=1e-4)
    assert [each["area"] for each in describe(body)["contacts"]] == pytest.approx([3], rel=0.02)


def test_hundreds_of_solids_are_bonded(load, write, sound):
    """A wall of bricks, each course shifted by half a brick, at an angle to the axes."""
    turn = trimesh.transformations.rotation_matrix(0.7, [1, 2, 3])[:3, :3]
    places = [(2 * i + k % 2, 0, k) for i in range(15) for k in range(16)]
    bricks = {f"brick{n}": block(at, np.add(at, (2, 1, 1))) @ turn.T for n, at in enumerate(places)}
    body = sound(load(write("wall.stl", stl(**bricks)), "joined"))
    assert list(body.materials.values()) == pytest.approx([2] * 240, rel=1e-3)
    contacts = [each["area"] for each in describe(body)["contacts"] if each["area"] > 1e-3]
    assert contacts == pytest.approx([1] * (14 * 16 + 29 * 15), rel=1e-3)


def test_one_ball_less_another(sound):
    assert sound(Ball([0, 0, 0], 1) - Ball([1, 0, 0], 1)).measure == pytest.approx(11 / 12 * np.pi, rel=1e-3)
