from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import pyvista as pv
import trimesh
from matplotlib.image import imread
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import fieldgp as fg
from fieldgp.geometry import Box, Interval, Polygon
from fieldgp.operators import Dirichlet, Initial, dt, laplace, u
from fieldgp.output.grids import write_grid


def read(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert reader.GetErrorCode() == 0
    return pv.wrap(reader.GetOutput())


def ramp(shape):
    """The solution u = 1 + 2x."""
    return fg.Problem(shape, laplace(u) == 0, [Dirichlet(lambda x: 1 + 2 * x)]).solve(0.01)


@pytest.fixture(scope="module")
def plate():
    hole = [[0.4, 0.4], [0.6, 0.4], [0.6, 0.6], [0.4, 0.6]]
    shape = Polygon([[0, 0], [2, 0], [2, 1], [0, 1]], [hole])
    return ramp(shape.with_material('béton <&">', Box([1, 0], [2, 1])))


@pytest.fixture(scope="module")
def block(tmp_path_factory):
    path = tmp_path_factory.mktemp("block") / "block.stl"
    trimesh.creation.box(bounds=[[0, 0, 0], [2, 1, 1]]).export(path)
    return ramp(fg.geometry.load(path))


@pytest.fixture(scope="module")
def cooling():
    """The solution u = exp(2 - t) sin x."""
    conditions = [Dirichlet(0), Initial(lambda x: np.sin(x))]
    return fg.Problem(Interval(0, np.pi).over(2, 3), dt(u) - laplace(u) == 0, conditions).solve(1e-3)


def test_vtk_reads_the_field_with_its_hole_open(plate, tmp_path):
    plate.export(tmp_path / "a.vtu", resolution=1500, samples=2)
    grid = read(tmp_path / "a.vtu")
    exact = 1 + 2 * grid.points[:, 0]
    for name in ("mean", "sample_0", "sample_1"):
        np.testing.assert_allclose(grid[name], exact, atol=0.1)
    _, single, uses = np.unique(grid.points, axis=0, return_index=True, return_counts=True)
    single = single[uses == 1]  # each side of an interface has a point of its own
    np.testing.assert_allclose(grid["std"][single], plate.std(grid.points[single, :2]), rtol=1e-3, atol=1e-9)
    np.testing.assert_allclose(np.median(grid["gradient"], axis=0), [2, 0, 0], atol=0.02)
    areas = np.bincount(grid["material"], grid.compute_cell_sizes()["Area"])
    np.testing.assert_allclose(areas, [0.96, 1], rtol=1e-3)
    assert grid.find_containing_cell([0.5, 0.5, 0]) == -1
    assert list(grid.field_data["material_names"]) == ["body", 'b\\xe9ton <&">']


def test_the_points_file_has_roles_and_rounds(plate, tmp_path):
    plate.export(tmp_path / "a.vtu", resolution=100)
    cloud = read(tmp_path / "a_points.vtu")
    np.testing.assert_array_equal(cloud.points[:, :2], plate.points.coordinates)
    np.testing.assert_array_equal(np.array(cloud.field_data["role_names"])[cloud["role"]], plate.points.role)
    np.testing.assert_array_equal(cloud["round"], plate.points.round)


def test_slice_contour_and_volume_filters_work_on_an_stl(block):
    grid = block.to_pyvista(resolution=1500)
    assert grid.integrate_data()["Volume"][0] == pytest.approx(2, rel=1e-3)
    assert grid.slice("z", origin=(0, 0, 0.37)).area == pytest.approx(2, rel=1e-3)
    contour = grid.contour([2.2], "mean")
    assert contour.area == pytest.approx(1, rel=0.02)
    np.testing.assert_allclose(contour.points[:, 0], 0.6, atol=0.02)


@pytest.mark.parametrize("dim", [2, 3])
def test_an_imported_mesh_is_kept_or_evenly_refined(dim):
    corners = np.vstack([np.zeros(dim), np.eye(dim)])
    mesh = meshio.Mesh(corners, [("triangle" if dim == 2 else "tetra", [list(range(dim + 1))])])
    solution = ramp(fg.geometry.load(mesh))
    assert solution.to_pyvista(resolution=dim + 1).n_cells == 1
    grid = solution.to_pyvista(resolution=300)
    sizes = grid.compute_cell_sizes()["Area" if dim == 2 else "Volume"]
    assert grid.n_cells >= 64
    np.testing.assert_allclose(sizes, 1 / (2 if dim == 2 else 6) / grid.n_cells)
    assert grid.extract_surface(algorithm=None).area == pytest.approx(0.5 if dim == 2 else 1.5 + 3**0.5 / 2)


def test_a_users_mesh_is_left_alone_and_gets_nan_outside(plate, tmp_path):
    mesh = pv.ImageData(dimensions=(6, 2, 1), spacing=(0.5, 0.25, 1), origin=(0, 0.25, 0))
    mesh.save(tmp_path / "mesh.vti")
    for source in (mesh, tmp_path / "mesh.vti"):
        grid = plate.to_pyvista(mesh=source)
        expected = [[1, 2, 3, 4, 5, np.nan], [1, np.nan, 3, 4, 5, np.nan]]
        np.testing.assert_allclose(grid["mean"].reshape(2, 6), expected, atol=0.05)
    assert not mesh.array_names
    with pytest.raises(ValueError, match="no point of the mesh lies in the body"):
        plate.to_pyvista(mesh=pv.Sphere(center=(9, 9, 0)))


def test_a_series_has_physical_times_and_replaces_an_older_one(cooling, tmp_path):
    path = tmp_path / 'a&"b.pvd'
    cooling.export(path, resolution=50)
    assert len(ElementTree.parse(path).findall(".//DataSet")) == len(cooling.times)
    cooling.export(path, times=[2.75, 2, 2.1], resolution=50)
    entries = ElementTree.parse(path).findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [2, 2.1, 2.75]
    assert len(list(tmp_path.glob("*/*.vtu"))) == 3
    for entry in entries:
        grid = read(tmp_path / entry.get("file"))
        exact = np.exp(2 - float(entry.get("timestep"))) * np.sin(grid.points[:, 0])
        np.testing.assert_allclose(grid["mean"], exact, atol=3e-3)


def test_an_interrupted_series_leaves_the_old_one_whole(cooling, tmp_path, monkeypatch):
    cooling.export(tmp_path / "a.pvd", times=[2, 3], resolution=50)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}

    def write_until_interrupted(grid, path):
        if grid.field_data["TimeValue"][0] > 2.6:
            raise KeyboardInterrupt
        write_grid(grid, path)

    monkeypatch.setattr("fieldgp.output.grids.write_grid", write_until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        cooling.export(tmp_path / "a.pvd", times=[2.5, 2.7], resolution=50)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize(
    ("name", "options", "complaint"),
    [
        ("a.vtk", {}, "suffix"),
        ("a.vtu", {"times": [2, 3]}, "a .vtu holds one"),
        ("a.pvd", {"times": [2, 4]}, "outside the span"),
        ("a.vtu", {"resolution": 10**9}, "resolution"),
        ("a.vtu", {"samples": -1}, "samples"),
        ("a.vtu", {"mesh": "absent.vtu"}, "no mesh file"),
    ],
)
def test_bad_export_options_write_nothing(cooling, tmp_path, name, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        cooling.export(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["plate", "block", "cooling"])
def test_the_picture_is_cold_and_hot_where_the_field_is(name, request, tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    figure = request.getfixturevalue(name).plot(tmp_path / "a.png", view=(-80, 20))
    image = imread(tmp_path / "a.png")[::-1]
    left, bottom, right, top = figure.axes[0].get_window_extent().extents.astype(int)
    warmth = (image[..., 0] - image[..., 2])[bottom:top, left:right]
    hot, cold = (np.argwhere(sign * warmth > 0.25).mean(axis=0) for sign in (1, -1))
    assert hot[0] < cold[0] if name == "cooling" else hot[1] > cold[1] + 100


@pytest.mark.parametrize("name", ["a.vtu", "a.pvd"])
def test_a_write_that_runs_out_of_room_keeps_the_old_file_and_leaves_no_other(name, cooling, tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / name).write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (9000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"\.vtu") as caught:
            cooling.export(tmp_path / name, resolution=3000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert ".partial" not in caught.value.filename
    assert list(tmp_path.iterdir()) == [tmp_path / name] and (tmp_path / name).read_text() == "old"
