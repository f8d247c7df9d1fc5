"""What is hidden, referenced, parameterised, tangled or unsupported in a mesh is read rightly or named."""

import zipfile

import meshio
import numpy as np
import pytest
import pyvista
import trimesh

from fieldgp.geometry import GeometryError

CUBE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)], float)
NODES = "".join(f"{i},{x},{y},{z}\n" for i, (x, y, z) in enumerate(CUBE, 1))
BRICK = f"*NODE\n{NODES}*ELEMENT,TYPE=C3D8,ELSET=E\n1,1,2,3,4,5,6,7,8\n"
SURFACES = "*SURFACE,NAME=A\nE,S1\nE,S2\n*SURFACE,NAME=B\n1,S2\n1,S3\n1,S4\n"


@pytest.mark.parametrize(
    ("cards", "area"),
    [
        ("*SURFACE,NAME=C,COMBINE=UNION\nA,B\n", 4),
        ("*SURFACE,NAME=C,COMBINE=INTERSECTION\nA,B\n", 1),
        ("*SURFACE,NAME=C,COMBINE=DIFFERENCE\nb,a\n", 2),
        ("*NSET,NSET=C,ELSET=E\n", 6),
        ("*ELEMENT,TYPE=S4,ELSET=_F\n2,1,2,3,4\n*SURFACE,NAME=C\n_F,SPOS\n", 1),
        ('*NSET,NSET=C,\n INPUT="top, nodes.inp"\n', 1),
        ("*PARAMETER\nk=2\n*MATERIAL,NAME=M\n*CONDUCTIVITY\n<k>\n*SURFACE,NAME=C\nE,S1\n", 1),
    ],
)
def test_abaqus_names_that_refer_to_others(load, write, cards, area):
    write("top, nodes.inp", "** the lid\n5,6,7,8")
    assert load(write("a.inp", BRICK + SURFACES + cards)).boundaries["C"] == pytest.approx(area)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("*SURFACE,NAME=C\nE,S1\nLost,S2\n", "set 'LOST'"),
        ("*SURFACE,NAME=C,COMBINE=UNION\nA,Lost\n", "combines unknown"),
        ("*SURFACE,NAME=C,CROP\nA\n0,0,0,1,1,1\n", "cropped"),
        ("*MODEL CHANGE,REMOVE\nE\n", "*MODEL CHANGE"),
    ],
)
def test_abaqus_names_what_it_ignores(load, write, cards, message):
    assert load(write("a.inp", BRICK + SURFACES + cards), message).measure == pytest.approx(1)


def test_abaqus_system_of_two_points_keeps_z(load, write):
    body = load(write("a.inp", "*SYSTEM\n0,0,0,0,2,5\n" + BRICK))
    assert body.bounds == pytest.approx(np.array([[-1, 0, 0], [0, 1, 1]]))


GRIDS = "".join(f"GRID,{i},,{x},{y},{z}\n" for i, (x, y, z) in enumerate(CUBE, 1))
TETRA = GRIDS + "CTETRA,1,1,1,2,4,5\n"
SHEET = "*ELEMENT,TYPE=CPS3,ELSET=E{0}\n{0},{1}\n*SOLID SECTION,ELSET=E{0}\n{2}\n"


@pytest.mark.parametrize(
    ("name", "text", "measure", "message"),
    [
        ("a.inp", f"*NODE\n{NODES}*ELEMENT,TYPE=CAX4R\n1,1,2,3,4\n", 1, "axisymmetric"),
        ("a.bdf", GRIDS + "CQUADX4,1,1,1,2,3,4\n", 1, "axisymmetric"),
        ("a.bdf", GRIDS + "CTRIA3,1,1,1,2,3\nCTRIA3,2,2,1,3,4\nPSHELL,1,1,.1\nPSHELL,2,1,.2\n", 1, "thickness"),
        ("a.bdf", GRIDS + "CTRIA3,1,1,1,2,3\nCTRIA3,2,2,1,3,4\nPSHELL,1,1,.1\nPSHELL,2,1,1.-1\n", 1, None),
        ("a.inp", f"*NODE\n{NODES}" + SHEET.format(1, "1,2,3", "") + SHEET.format(2, "1,3,4", "2."), 1, "thickness"),
        ("a.inp", f"*NODE\n{NODES}" + SHEET.format(1, "1,2,3", ",") + SHEET.format(2, "1,3,4", "1."), 1, None),
        ("a.bdf", TETRA + "CROD,2,2,2,7\n", 1 / 6, "beam"),
        ("a.bdf", TETRA + "CHEXA20F,2,1,1,2,3\n", 1 / 6, "CHEXA20F"),
        ("a.bdf", TETRA + "ENDDATA\nCTETRA,2,1,2,4,5,7\n", 1 / 6, "after ENDDATA"),
        ("a.bdf", TETRA + 'INCLUDE "other part.bdf"\n', 1 / 6, "'other part.bdf' is missing"),
        ("a.fem", TETRA + "# a, b\n// c\n,CORDM,1\nCELAS2,9,1.,1,1\n", 1 / 6, None),
    ],
)
def test_decks_name_what_they_change(load, write, name, text, measure, message):
    assert load(write(name, text), message).measure == pytest.approx(measure)


@pytest.mark.parametrize(
    ("name", "text", "units"),
    [
        ("a.fem", TETRA + "DTI,UNITS,1,KG,N,CM,S\n", "cm"),
        ("a.fem", "UNITS SYSTEM=MPA\nBEGIN BULK\n" + TETRA, "mm"),
        ("a.bdf", TETRA + "PARAM    UNITSYS  LBF-IN\n", "in"),
        ("a.inp", "*Heading\nBracket 2, model in inches\n** deflections in mm\n" + BRICK, "in"),
        ("a.bdf", "$* UNITS: mm (milli-newton)\n" + TETRA, "mm"),
        ("a.inp", "*Heading\nA brick, Unit system: MM_TON_S_C\n" + BRICK, "mm"),
        ("a.inp", "** Units: in, lbf, s\n" + BRICK, "in"),
        ("a.inp", "** Dimensions: 1000 x 1000 mm\n** Units: W/(m K)\n" + BRICK, None),
        ("a.inp", "** conductivity units: W m-1 K-1\n** Units: mm or m\n" + BRICK, None),
    ],
)
def test_decks_keep_a_stated_unit(load, write, name, text, units):
    assert load(write(name, text)).units == units


def hexahedron_in_gmsh_order(count):
    edges = [(0, 1), (0, 3), (0, 4), (1, 2), (1, 5), (2, 3), (2, 6), (3, 7), (4, 5), (4, 7), (5, 6), (6, 7)]
    points = np.vstack([CUBE, CUBE[edges].mean(axis=1), np.full((7, 3), 0.5)])
    grids = "".join(f"GRID,{i},,{x},{y},{z}\n" for i, (x, y, z) in enumerate(points, 1))
    return grids + "CHEXA,1,1," + ",".join(map(str, range(1, count + 1)))


def test_gmsh_writes_complete_hexahedra_to_nastran_in_its_own_order(load, write):
    assert load(write("a.bdf", hexahedron_in_gmsh_order(27))).measure == pytest.approx(1)


MEDIT = "Dimension 2\nVertices 3\n0 0 0\n1 0 0\n0 1 0\nTriangles 1\n1 2 3 0\n"
GMSH = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.inp", BRICK + "*NSET,NSET=N\n1,<last>\n", r"<last>, and \*PARAMETER"),
        ("a.inp", BRICK + "*Symmetric model generation, revolve\n", "SYMMETRIC MODEL GENERATION"),
        ("a.inp", BRICK.replace("6,7,8\n", "6,8,7\n"), "twisted"),
        ("a.bdf", TETRA + "BEGIN SUPER=1\n" + TETRA, "BEGIN SUPER"),
        ("a.bdf", TETRA + "SEBULK,2,MIRROR,1\n", "SEBULK"),
        ("a.bdf", TETRA + "CTETRA,2,=,2,4,5,7\n", "repeats or deletes"),
        ("a.bdf", TETRA + "/,2,3\n", "repeats or deletes"),
        ("a.bdf", TETRA + "GRID,9,,%width%,0.,0.\n", "names a variable"),
        ("a.bdf", TETRA + "GRID,1,,-1.,0.,0.\n", "grid point 1 is defined in two places"),
        ("a.bdf", hexahedron_in_gmsh_order(20), "mid-side nodes"),
        ("a.bdf", hexahedron_in_gmsh_order(25), "25 nodes"),
        ("a.mesh", MEDIT + "TrianglesP3 0\n", "trianglesp3"),
        ("a.mesh", MEDIT + MEDIT, "several lists"),
        ("a.msh", GMSH + "$Elements\n1\n1 2 0 1 2 3\n$EndElements\n" * 2, r"several \$Elements"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals(load, write, name, text, message):
    with pytest.raises(GeometryError, match=message):
        load(write(name, text))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_node_pushed_through_its_neighbours(load, dim):
    grid = pyvista.ImageData(dimensions=(4, 4, 4 if dim == 3 else 1)).cast_to_unstructured_grid().triangulate()
    kind, cells = ("triangle", "tetra")[dim - 2], grid.cell_connectivity.reshape(-1, dim + 1).copy()
    cells[::2, :2] = cells[::2, 1::-1]
    points = np.array(grid.points)
    assert load(meshio.Mesh(points, [(kind, np.vstack([cells, cells[:1]]))])).measure == pytest.approx(3**dim)
    points[(points[:, :dim] == 1).all(axis=1), 0] = -0.5
    with pytest.raises(GeometryError, match="inside out"):
        load(meshio.Mesh(points, [(kind, cells)]))


@pytest.mark.parametrize("suffix", ["vti", "vts", "vtu"])
@pytest.mark.parametrize(("where", "flag"), [("cell_data", 32), ("point_data", 2)])
def test_vtk_blanking(load, tmp_path, suffix, where, flag):
    grid = pyvista.ImageData(dimensions=(4, 2, 2))
    grid = {"vti": grid, "vts": grid.cast_to_structured_grid(), "vtu": grid.cast_to_unstructured_grid()}[suffix]
    flags = np.zeros(grid.n_cells if where == "cell_data" else grid.n_points, dtype=np.uint8)
    flags[0] = flag
    getattr(grid, where)["vtkGhostType"] = flags
    grid.save(tmp_path / f"a.{suffix}")
    assert load(tmp_path / f"a.{suffix}", "1 hidden").bounds.tolist() == [[1, 0, 0], [3, 1, 1]]


def test_vtk_curved_cells_that_are_not_followed(load):
    points = [*CUBE[:4], (0.5, -0.1, 0), (0.5, 1, 0)]
    grid = pyvista.UnstructuredGrid([6, *range(6)], [pyvista.CellType.QUADRATIC_LINEAR_QUAD], points)
    assert load(grid, "split into flat").measure == pytest.approx(1.05)


def mesh_of(*sizes):
    boxes = trimesh.util.concatenate([trimesh.creation.box([size] * 3) for size in sizes])
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in boxes.vertices)
    triangles = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in boxes.faces)
    return f"<mesh><vertices>{vertices}</vertices><triangles>{triangles}</triangles></mesh>"


@pytest.fixture
def package(tmp_path):
    """A 3MF whose object 1 is a unit cube."""

    def package(objects, items, root="", members=None):
        resources = f'<resources><object id="1">{mesh_of(1)}</object>{objects}</resources>'
        with zipfile.ZipFile(tmp_path / "a.3mf", "w") as archive:
            archive.writestr("3D/3dmodel.model", f"<model {root}>{resources}<build>{items}</build></model>")
            for name, text in (members or {}).items():
                archive.writestr(name, text)
        return tmp_path / "a.3mf"

    return package


def bambu(package, role):
    objects = f'<object id="2" type="other">{mesh_of(3)}</object><object id="3"><components>'
    objects += '<component objectid="1"/><component objectid="2"/></components></object>'
    config = f'<config><object id="3"><part id="2" subtype="{role}"/></object></config>'
    return package(objects, '<item objectid="3"/>', members={"Metadata/model_settings.config": config})


def prusa(package, role):
    volume = f'<volume firstid="12" lastid="23"><metadata key="volume_type" value="{role}"/></volume>'
    members = {"Metadata/Slic3r_PE_model.config": f'<config><object id="2">{volume}</object></config>'}
    return package(f'<object id="2">{mesh_of(1, 3)}</object>', '<item objectid="2"/>', members=members)


@pytest.mark.parametrize(
    ("slicer", "aid", "negative"),
    [(bambu, "modifier_part", "negative_part"), (prusa, "SupportBlocker", "NegativeVolume")],
)
def test_3mf_parts_of_slicers(load, package, slicer, aid, negative):
    assert load(slicer(package, aid)).measure == pytest.approx(1)
    with pytest.raises(GeometryError, match="negative part"):
        load(slicer(package, negative))


CURA = '<metadatagroup><metadata name="cura:infill_mesh">True</metadata></metadatagroup>'


@pytest.mark.parametrize(
    ("second", "item", "message"),
    [
        (f'<object id="2">{CURA}{mesh_of(3)}</object>', "", None),
        (f'<object id="2" type="other">{mesh_of(3)}</object>', "", "type 'other'"),
        (f'<object id="2">{mesh_of(3)}</object>', 'printable="0"', "not printable"),
        ('<object id="2"><mesh><beamlattice/></mesh></object>', "", "beamlattice"),
    ],
    ids=["cura", "other", "unprintable", "lattice"],
)
def test_3mf_objects_that_are_left_out(load, package, second, item, message):
    path = package(second, f'<item objectid="1"/><item objectid="2" {item}/>')
    assert load(path, message).measure == pytest.approx(1)


def test_3mf_extensions_and_the_units_of_parts(load, package):
    needs = 'xmlns:p="http://schemas.microsoft.com/3dmanufacturing/{}/2015/06" requiredextensions="p"'
    inner = {
        "3D/b.model": f'<model unit="centimeter"><resources><object id="1">{mesh_of(1)}</object></resources></model>'
    }
    item = '<item objectid="1" p:path="/3D/b.model"/>'
    assert load(package("", item, needs.format("production"), inner)).measure == pytest.approx(1000)
    with pytest.raises(GeometryError, match="extension .*slice"):
        load(package("", item, needs.format("slice"), inner))


def test_3mf_components_are_counted_before_they_are_copied(load, package):
    pair = '<object id="{0}"><components><component objectid="{1}"/><component objectid="{1}"/></components></object>'
    with pytest.raises(GeometryError, match=f"{12 * 2**24:,} triangles"):
        load(package("".join(pair.format(i + 1, i) for i in range(1, 25)), '<item objectid="25"/>'))
