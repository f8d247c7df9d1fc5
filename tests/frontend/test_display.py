import numpy as np
import pytest
import pyvista as pv
import trimesh
from manifold3d import Manifold

import fieldgp as fg
from fieldgp.geometry import Ball, Box, Cylinder, Disk, Geometry, Interval
from fieldgp.geometry.skin import solid
from fieldgp.operators import Contact, Dirichlet, Flux, Robin, laplace, u
from fieldgp.output.display import fill
from fieldgp.output.filling.recovery import recover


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
    "foil": lambda: (
        Box([0, 0, 0], [1, 1, 1]) | Box([1.1, 0, 0], [2, 1, 1]) | Box([0.5, 0.4, 0.5], [1.5, 0.45, 0.50004])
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


def boundary(grid):
    """What VTK takes for it, with the `size` of each part: faces that no second cell has, or in 2D such edges."""
    surface = grid.extract_surface(algorithm=None)
    if grid.celltypes[0] == pv.CellType.TETRA:
        surface["size"] = surface.compute_cell_sizes()["Area"]
        return surface
    edges = surface.extract_feature_edges(feature_edges=False, non_manifold_edges=False, manifold_edges=False)
    edges["size"] = edges.compute_cell_sizes()["Length"]
    return edges


@pytest.mark.parametrize(
    ("name", "areas"),
    [
        ("washer", [2.4 * np.pi]),
        ("rod", [6 * np.pi]),
        ("wire", [5e-4 * np.pi]),
        ("thin pipe", [1.995 * np.pi + 2 * np.pi * (1 - 0.995**2)]),
        ("slots", [10 + 1.6 - 0.0016 + 0.06]),
        ("foil", [11.61]),
        ("film", [4 + 4 * 0.00996, 2 + 4 * 4e-5]),
    ],
)
def test_vtk_finds_only_the_true_surface_and_one_region_for_each_solid(name, areas, tmp_path):
    grid = pv.read(rough(SHAPES[name]()).export(tmp_path / "a.vtu", resolution=1000))
    surface = boundary(grid)
    np.testing.assert_allclose(np.bincount(surface["material"], surface["size"]), areas, rtol=0.005)
    assert grid.connectivity()["RegionId"].max() + 1 == (3 if name == "film" else 1)


@pytest.mark.parametrize("seed", range(7))
def test_cells_of_a_turned_and_rounded_part_hang_together(seed):
    """Crossing holes leave slivers, and STL's seven digits leave no face flat."""
    rng = np.random.default_rng(seed)
    block = Manifold.cube([3, 2, rng.uniform(0.2, 1)])
    for middle in rng.uniform([0.5, 0.5, 0], [2.5, 1.5, 0.2], (3, 3)):
        drill = Manifold.cylinder(18, rng.uniform(0.03, 0.3), -1, 200, center=True)
        block -= drill.rotate(rng.uniform(0, 360, 3)).translate(middle)
    mesh = block.rotate(rng.uniform(0, 360, 3)).translate([9, 0, 0]).scale([10.0 ** (seed % 7 - 3)] * 3).to_mesh()
    skin = solid(mesh.vert_properties.astype(float), mesh.tri_verts.astype(int))
    part = Geometry(skin)
    points, cells, *_ = fill(part, 500, np.zeros((0, 3)))
    volumes = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) / 6
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(part.measure, rel=0.005)
    grid = pv.UnstructuredGrid({pv.CellType.TETRA: cells}, points)
    assert boundary(grid).area == pytest.approx(skin.measures.sum(), rel=0.005)
    assert grid.connectivity()["RegionId"].max() + 1 == part.bodies
    inside = part.sample_interior(500)
    inside = inside[part.skin.closest(inside)[0] > 3e-4 * part.diameter]
    assert (grid.find_containing_cell(inside) >= 0).all()


def test_a_shaft_stays_clear_of_its_bore():
    """The gap is a tenth of what the skin may otherwise move."""
    shaft, bore = Disk([0, 0], 0.2).rotate(7), Disk([0, 0], 0.2001)
    part = ((Box([-1, -1], [1, 1]) - bore) | shaft).extrude(0.5)
    points, cells, *_ = fill(part, 1000, np.zeros((0, 3)))
    grid = pv.UnstructuredGrid({pv.CellType.TETRA: cells}, points)
    assert grid.connectivity()["RegionId"].max() + 1 == 2
    assert boundary(grid).area == pytest.approx(12 + 0.4 * np.pi, rel=0.002)


def test_running_out_of_splits_is_told_and_still_gives_cells(monkeypatch):
    monkeypatch.setattr("fieldgp.output.filling.solids._FEWEST_TO_RETRY", 100)
    monkeypatch.setattr("fieldgp.output.filling.solids.recover", lambda *given: recover(*given[:-1], 0))
    with pytest.warns(UserWarning, match="miss parts of its shape"):
        assert len(fill(SHAPES["slots"](), 100, np.zeros((0, 3))).simplices) > 1000


def test_a_finely_faceted_skin_makes_no_more_cells_than_it_needs():
    ball = fg.geometry.load(trimesh.creation.icosphere(6))
    points, cells, *_ = fill(ball, 1000, np.zeros((0, 3)))
    assert len(points) < len(ball.skin.vertices) / 3
    surface = boundary(pv.UnstructuredGrid({pv.CellType.TETRA: cells}, points))
    assert np.abs(np.linalg.norm(surface.cell_centers().points, axis=1) - 1).max() < 5e-4 * ball.diameter


@pytest.mark.parametrize("dim", [2, 3])
def test_each_named_face_can_be_picked_on_the_surface(dim, tmp_path):
    shape = (Box([0, 0], [2, 1]) - Disk([0.5, 0.5], 0.2)).with_material("steel", Box([1.3, 0], [2, 1]))
    shape = shape.extrude(1) if dim == 3 else shape
    shape = shape.named('pad <é&">', lambda x, y: (y > 0.999) & (x < 0.37)).named("joint", between=["body", "steel"])
    grid = pv.read(rough(shape).export(tmp_path / "a.vtu", resolution=300))
    surface = boundary(grid)
    for name, size in (('pad <\\xe9&">', 0.37), ("xmin", 1), ("ymax", 2), ("joint", 2)):
        assert surface["size"] @ surface[f"on_{name}"] == pytest.approx(size, rel=1e-3)
    assert surface["size"] @ (surface["face"] < 0) == pytest.approx(2)
    lists = [label.split(", ") for label in grid.field_data["face_names"]]
    for name, size in shape.boundaries.items():
        if name.startswith(("face", "hole")):
            chosen = np.isin(surface["face"], [face for face, names in enumerate(lists) if name in names])
            assert surface["size"] @ chosen == pytest.approx(size, rel=0.005)
            assert name.startswith("hole") or np.array_equal(chosen, surface["face_number"] == int(name[4:]))


def test_each_side_of_a_round_contact_shows_its_own_value():
    rod = Box([-1, -1, 0], [1, 1, 0.4]).with_material("core", Cylinder([0, 0, -1], [0, 0, 1], 0.5))
    rod = rod.named("end", lambda x, y, z: (z < 1e-6) & (x**2 + y**2 < 0.1))
    conditions = [
        Contact("body", "core", resistance=1e5),
        Dirichlet(1, on="end"),
        Dirichlet(0, on="xmin"),
        Flux(0, on="rest"),
    ]
    grid = fg.Problem(rod, laplace(u) == 0, conditions).condition(fg.Weak(points=60)).to_pyvista(resolution=1000)
    np.testing.assert_allclose(grid["mean"][grid.cells_dict[10]].T - grid["material"], 0, atol=0.01)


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
