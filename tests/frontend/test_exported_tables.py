"""Points as other programs export them, with the flux 1000 + 20 x + 4 y on top of a block, x and y being in mm."""

import re
import warnings

import numpy as np
import pytest

import fieldgp as fg
from fieldgp.cases.case import CaseFile
from fieldgp.cases.formula import Formula, Scope
from fieldgp.cases.points import read_points
from fieldgp.cases.table import Table
from fieldgp.cases.tabulated import TableFiles
from fieldgp.geometry import Box

BLOCK = Box([0, 0, 0], [100, 50, 10]).to_units("m", current="mm")
MILLIMETRES = np.array([(x, y, 10) for x in np.linspace(0, 100, 6) for y in np.linspace(0, 50, 5)])
COMSOL = "% Model:   a.mph\n% Version: COMSOL 6.1\n% Dimension: 3\n% Nodes:   30\n% Length unit:        mm\n"
CFD_POST = "\n[Name]\nwall\n\n[Data]\nNode Number, X [ m ], Y [ m ], Z [ m ], Wall Heat Flux [ W m^-2 ]"
# The text above the rows, and a row: x, y and z are in mm, and X, Y and Z in m.
EXPORTS = {
    "comsol csv": ('% Date,"Jan 1 2025, 10:00"\n% Nodes,30\n% Length unit,mm\n% x,y,z,q (W/m^2)', "{x},{y},{z},{q}"),
    "comsol quoted": ('"% Length unit","mm"\n"% x","y","z","q"', '"{x}","{y}","{z}","{q}"'),
    "comsol sweep": ("% Length unit,mm\n% X,Y,Z,q (W/m^2) @ t=5, h=2", "{x},{y},{z},{q}"),
    "comsol txt": (COMSOL + "% x      y      z      ht.ntflux (W/m^2) @ t=10", "{x}    {y}    {z}    {q}"),
    "comsol described": (COMSOL + "% X Y Z Total heat flux (W/(m*m))", "{x} {y} {z} {q}"),
    "comsol repeated": (COMSOL + "% X Y Z x (m) q (W/m^2)", "{x} {y} {z} {X} {q}"),
    "paraview": ('"q","Points:0","Points:1","Points:2"', "{q},{X},{Y},{Z}"),
    "paraview with time": ('"TimeStep","Time","Points:0","Points:1","Points:2","q"', "3,0.5,{X},{Y},{Z},{q}"),
    "paraview spreadsheet": (
        "Block Name,Point ID,Points_0,Points_1,Points_2,Points_Magnitude,q",
        "top,{n},{X},{Y},{Z},0.{n},{q}",
    ),
    "paraview resampled": (
        '"q","vtkValidPointMask","Points:0","Points:1","Points:2"\n0,0,0.05,0.02,0.01\nnan,0,0.03,0.03,0.01',
        "{q},1,{X},{Y},{Z}",
    ),
    "mechanical": (
        "Node Number\tX Location (mm)\tY Location (mm)\tZ Location (mm)\tTotal Heat Flux (W/m²)\t",
        "{n}\t{x:.4e}\t{y}\t{z:.0f}.\t{q}\t",
    ),
    "mechanical spaced": (
        "Node Number X Location (mm) Y Location (mm) Z Location (mm) Total Heat Flux (W/m²)",
        "{n} {x} {y} {z} {q}",
    ),
    "fluent": (
        "cellnumber,    x-coordinate,    y-coordinate,    z-coordinate,       heat-flux,    x-coordinate",
        "   {n}, {X:.9E}, {Y:.9E}, {Z:.9E}, {q:.9E}, {X:.9E}",
    ),
    "fluent spaced": (
        "nodenumber   x-coordinate   y-coordinate   z-coordinate   heat-flux",
        " {n}  {X}  {Y}  {Z}  {q}",
    ),
    "cfd-post": (CFD_POST + ", X [ m ], Y [ m ], Z [ m ]", "{n}, {X}, {Y}, {Z}, {q}, {X}, {Y}, {Z}"),
    "star-ccm+": ('"Boundary Heat Flux (W/m^2)","X (mm)","Y (mm)","Z (mm)"', "{q},{x},{y},{z}"),
    "star-ccm+ centroids": (
        '"Centroid[X] (m)","Centroid[Y] (m)","Centroid[Z] (m)","Heat Flux (W/m^2)","X (m)","Y (m)","Z (m)"',
        "{X},{Y},{Z},{q},{X},{Y},{Z}",
    ),
    "unit below": ("# q x y z\n# units: mm\n# -------", "{q} {x} {y} {z}"),
    "row of units": ("// Columns: x, y, z, q\n// [mm], [m], [mm], [W/m2]", "{x} {Y} {z} {q}"),
    "one unit for all": ("x (mm);y;z;q", "{x};{y};{z};{q}"),
    "one unit of its own": ("% Length unit,mm\n% x,y (m),z,q", "{x},{Y},{z},{q}"),
    "backwards": ("z_mm,y_mm,x_mm,q", "{z},{y},{x},{q}"),
}
UNNAMED = {"no header": ("# Units: mm", "{x},{y},{z},{q}"), "depth": ("x (mm),y (mm),depth (m),q", "{x},{y},{Z},{q}")}


def exported(above, row, below=""):
    rows = [
        row.format(n=n, x=x, y=y, z=z, X=x / 1e3, Y=y / 1e3, Z=z / 1e3, q=1000 + 20 * x + 4 * y)
        for n, (x, y, z) in enumerate(MILLIMETRES, 1)
    ]
    return "\n".join([above, *rows, below])


@pytest.fixture
def save(tmp_path):
    def saved(text):
        (tmp_path / "load.csv").write_bytes(text.encode("cp1252"))
        return tmp_path / "load.csv"

    with warnings.catch_warnings(action="error"):
        yield saved


@pytest.fixture
def flux(save):
    """A formula's value at (33, 21, 10) mm, where the flux is 1744."""

    def value(text, formula="load(x, y, z)", body=BLOCK, **keys):
        files = TableFiles(Table({"load": {"file": "load.csv", **keys}}, "tables", {}), save(text).parent)
        place = dict(zip("xyz", body.bounds[1] * [0.33, 0.42, 1], strict=True))
        return float(Formula.parse(formula, "xyz", Scope(files.on(body)))(**place))

    return value


@pytest.mark.parametrize("name", EXPORTS | UNNAMED)
def test_a_load(flux, name):
    assert flux(exported(*(EXPORTS | UNNAMED)[name])) == pytest.approx(1744)


@pytest.mark.parametrize("name", EXPORTS)
def test_probes(save, name):
    assert read_points(save(exported(*EXPORTS[name])), BLOCK) == pytest.approx(MILLIMETRES / 1000)


def test_sensors(save):
    sensors = fg.read_sensors(save(exported(*EXPORTS["paraview"])), 1, column="q")
    assert sensors.points == pytest.approx(MILLIMETRES / 1000) and sensors.values[-1] == 3200
    with pytest.raises(ValueError, match="its columns are q, Points:0"):
        fg.read_sensors(save(exported(*EXPORTS["paraview"])), 1)


def test_the_whole_command(fieldgp, save):
    case = """
    tables.load = { file = "load.csv", file_units = "mm" }
    geometry = { file = "block.wkt", file_units = "mm", units = "m" }
    equation = { diffusion = 50, source = "load(x, y)" }
    conditions = [{ on = "all", dirichlet = 0 }]
    quantities.heat = { flux = "all" }
    """
    save("").with_name("block.wkt").write_text("POLYGON ((0 0, 100 0, 100 50, 0 50, 0 0))")
    save(exported(*EXPORTS["star-ccm+"]).replace(" (mm)", ""))
    assert fieldgp.solve(case)["quantities"]["heat"]["mean"] == pytest.approx(-2100 * 0.1 * 0.05, rel=1e-3)


def test_a_body_that_was_scaled_to_metres(save):
    path = save(exported(*EXPORTS["star-ccm+ centroids"])).with_name("case.toml")
    path.with_name("block.wkt").write_text("POLYGON ((0 0, 100 0, 100 50, 0 50, 0 0))")
    path.write_text("""
    tables.load = "load.csv"
    geometry = { file = "block.wkt", file_units = "mm", units = "mm", scale = 0.001 }
    equation.diffusion = 1
    conditions = [{ on = "all", dirichlet = "load(x, y)" }]
    """)
    with pytest.warns(UserWarning, match="not converted to mm"):
        problem = CaseFile(path).build({}).problem
    assert problem.solve().mean([[0.033, 0.021]]) == pytest.approx(1744, rel=1e-3)


def test_decimal_commas(flux):
    assert flux(exported(*EXPORTS["mechanical"]).replace(".", ",")) == pytest.approx(1744)


def test_the_locations_of_cfd_post_are_joined_and_its_faces_skipped(flux):
    lines = exported(CFD_POST, "{n}, {X}, {Y}, {Z}, {q}", "\n[Faces]\n0, 1, 2, 3, 4\n1, 2, 3, 4, 5\n").split("\n")
    lines.insert(16, "[Faces]\n0, 1, 2\n" + CFD_POST)
    assert flux("\n".join(lines)) == pytest.approx(1744)


def test_a_fluent_profile(flux):
    fields = {**dict(zip("xyz", MILLIMETRES.T / 1000, strict=True)), "heat-flux": 1000 + MILLIMETRES @ [20, 4, 0]}
    text = "((wall point 30)\n" + "".join(f"({name}\n{' '.join(map(str, v))}\n)\n" for name, v in fields.items()) + ")"
    assert flux(text) == pytest.approx(1744)
    with pytest.raises(ValueError, match="profiles wall, wall"):
        flux(text + text)


@pytest.mark.parametrize(
    ("above", "row", "formula"),
    [
        (*EXPORTS["comsol csv"], "load(1000 * x, y / 0.001, 10)"),
        (*EXPORTS["comsol csv"], "load(x, y, 0.01)"),
        (*EXPORTS["paraview"], "load(x, y)"),
        (*EXPORTS["paraview"][:1], "{q},{x},{y},{z}", "load(1000 * x, 1000 * y, 1000 * z)"),
        (*EXPORTS["backwards"], "load(z, y, x)"),
        ("q,r (mm),z (mm)", "{q},{x},{y}", "load(sqrt(x^2 + (z - 0.01)^2), y)"),
    ],
)
def test_other_arguments_and_a_conversion_in_the_formula(flux, above, row, formula):
    assert flux(exported(above, row), formula) == pytest.approx(1744)


@pytest.mark.parametrize("text", ["q,X (mm)\n1000,0\n3000,100", "Distance (mm),q\n0,1000\n100,3000"])
def test_one_coordinate(flux, text):
    assert flux(text, "load(x)") == pytest.approx(1660)


def test_one_of_several_values_is_chosen(flux):
    text = exported('"T","q","Points:0","Points:1","Points:2"', "{n},{q},{X},{Y},{Z}")
    assert flux(text, columns=["q"]) == flux(text, columns=["x", "y", "z", "q"]) == pytest.approx(1744)


@pytest.mark.parametrize(
    ("above", "row", "words"),
    [
        ('"T","q","Points:0","Points:1"', "{n},{q},{X},{Y}", "T, q beside its coordinates"),
        ("% x,y,z,q @ t=0,q @ t=1", "{X},{Y},{Z},0,{q}", "columns = ['q @ t=1']"),
        ("x,y,p (Pa),q", "{X},{Y},{n},{q}", "a length for its column 'p (Pa)'"),
        ("x (mm),y (px),z (mm),q", "{x},{y},{z},{q}", "coordinates in mm, px, mm"),
        ("Position[X],Centroid[X],y,z,q", "{X},{Y},{Y},{Z},{q}", "beside its coordinates"),
        ("x,y,z,q", "{x} mm,{y},{z},{q}", "column 'x' holds '0.0 mm'"),
        ("x,y,z,q\n#DIV/0!,0,0,1", "{X},{Y},{Z},{q}", "line 2"),
        ("Node Number\tq", "{n}\t{q}", "takes 1 argument(s), Node Number"),
        ('"q","Points:0","Points:1","Points:2"', "{q},{x},{y},{z}", "file_units"),
        (COMSOL + "% Coordinates", "{x} {y} {z}", "Spreadsheet"),
        (CFD_POST + "\n0, 0, 0, 0, null", "{n}, {X}, {Y}, {Z}, {q}", "line 7"),
        (CFD_POST + "\n0, 0, 0, 0, 1\n[Data]\nx,y,z,T", "{X}, {Y}, {Z}, {q}", "other columns"),
    ],
)
def test_what_is_in_doubt_is_refused(flux, above, row, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        flux(exported(above, row))


def test_file_units(flux):
    text = exported(*EXPORTS["paraview"])
    assert flux(text, body=BLOCK.to_units("in"), file_units="m") == pytest.approx(1744)
    with pytest.raises(ValueError, match="are in mm, not m"):
        flux(exported(*EXPORTS["comsol csv"]), file_units="m")


def test_values_in_another_unit_of_length_are_warned_of(flux):
    text = exported("x (mm),y (mm),z (mm),q (W/mm²)", "{x},{y},{z},{q}")
    with pytest.warns(UserWarning, match="values are in W/mm² and the body is in m"):
        flux(text, "-load(x, y, z)")
    assert flux(text, "1e6 * load(x, y, z)") == pytest.approx(1744e6)


def test_in_python(save):
    path = save(exported(*EXPORTS["star-ccm+"]))
    assert fg.read_table(path)(33, 21, 10) == fg.read_table(path, units="m")(0.033, 0.021, 0.01) == pytest.approx(1744)
    with pytest.raises(ValueError, match="file_units"):
        fg.read_table(save(exported(*EXPORTS["paraview"])), units="m")
    with pytest.warns(UserWarning, match="order, z, y, x"):
        assert fg.read_table(save(exported(*EXPORTS["backwards"])))(10, 21, 33) == pytest.approx(1744)
