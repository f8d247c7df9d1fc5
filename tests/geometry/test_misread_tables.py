"""A table's units are kept, its doubtful numbers are named, and its totals are not data."""

import warnings

import pytest

from fieldgp.cases.points import read_points, read_sensors
from fieldgp.geometry import Box, GeometryError, GeometryWarning
from fieldgp.geometry.text import read_columns


@pytest.mark.parametrize(
    "content",
    [
        "x (cm),y (cm)\n0,0\n2,0\n0,1\n",
        "Y_cm;X_cm\n0;0\n0;2\n1;0\n",
        "x [cm] y [mm]\n0 0\n2 0\n0 10\n",
        "x,y\ncentimetres,mm\n0,0\n2,0\n0,10\n",
        "r (cm),h (cm)\n0,0\n2,0\n0,1\n",
        "Gusset outline [cm]\nx,y\n0,0\n2,0\n0,1\n",
        "x,y\n0,0\n2,0\n0,1\n# units: cm\n",
        "x,y,unit\n0,0,cm\n2,0,cm\n0,1,cm\n",
        "# Gusset (all dimensions in cm)\n0,0\n2,0\n0,1\n",
    ],
)
def test_an_outline_keeps_its_unit(load, write, content):
    assert load(write("a.csv", content), units="mm").bounds[1] == pytest.approx([20, 10])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n0;0\n1.500;0\n0;2\n", "'1.500' on line 3 was read as 1.5"),
        ("x\ty\n100\t0\n100\t2\n1.500\t0\n", "'1.500' on line 4"),
        ("x;y\n0;0\n1.500;0\n0;0.25\n", None),
        ("x;y\n0;0\n1,500;0\n0;2\n", None),
        ("x,y,radius\n0,0,\n1.5,0,0.1\n0,2,\n", "radius was ignored"),
        ("x (px),y (px)\n0,0\n1.5,0\n0,2\n", "'px' is not known"),
    ],
)
def test_doubtful_thousands_units_and_columns_are_named(load, write, content, message):
    assert 1.5 in load(write("a.csv", content), message).bounds


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,bulge\n0,0,1\n1,0,0\n0,1,0\n", "bulge"),
        ("r,theta (deg)\n1,0\n2,10\n1,90\n", "angles"),
        ("x,y,unit\n0,0,cm\n2,0,cm\n0,1,m\n", "mixes the units"),
    ],
)
def test_an_outline_that_is_not_plain_vertices_is_refused(load, write, content, message):
    with pytest.raises(GeometryError, match=message):
        load(write("a.csv", content))


@pytest.mark.parametrize(
    "row", ["Average,2,15", "Grand Total:,,30", "Mittelwert,2,15", "Std. dev.,1,5", "Zone A total,4,30", ",2,15"]
)
def test_a_summary_is_not_a_reading(write, row):
    with pytest.warns(GeometryWarning, match="skipped: line 4"):
        sensors = read_sensors(write("a.csv", f"name,x,value\nA,1,10\nB,3,20\n{row}\n"), noise=1)
    assert len(sensors.points) == 2


@pytest.mark.parametrize(
    "rows", ["A,1,10\nB,3,20\nC,2,15", "mean,1,10\nmean,3,20\nmax,2,15", "A,1,10\nB,3,20\nmax load point,2,70"]
)
def test_readings_that_resemble_a_summary_are_kept(write, rows):
    with warnings.catch_warnings(action="error"):
        assert read_columns(write("a.csv", f"name,x,value\n{rows}"), ["x", "value"])["x"].tolist() == [1, 3, 2]


def test_points_are_converted_to_the_unit_of_the_body(write):
    body = Box([0, 0], [50, 50]).to_units("mm", current="mm")
    path = write("a.csv", "x (m),y (m)\n0.02,0.04\n")
    assert read_points(path, body.translate([1, 1]))[0] == pytest.approx([20, 40])
    with pytest.warns(GeometryWarning, match="as they stand too"):
        assert read_points(path, body)[0] == pytest.approx([20, 40])
    with pytest.warns(GeometryWarning, match="not converted"):
        assert read_points(path, body.scale(0.001))[0] == pytest.approx([0.02, 0.04])
