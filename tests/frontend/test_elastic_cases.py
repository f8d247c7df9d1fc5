import json
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv

BAR = """
[parameters]
pull = 6
[geometry]
shape = "box"
lower = [0, 0]
upper = [4, 2]
[elasticity]
young = 100
poisson = 0.25
plane = "stress"
[[elasticity.conditions]]
on = ["xmin", "ymin"]
sliding = true
[[elasticity.conditions]]
on = "xmax"
force = ["pull", 0]
"""
HEAT = '[equation]\ndiffusion = 1\n[[conditions]]\non = "all"\ndirichlet = 30\n'
WARM = BAR.replace('plane = "stress"', 'plane = "stress"\nexpansion = 1e-3\nreference = 20')


def test_heat_and_a_pull_together(fieldgp):
    quantities = """[quantities]
    tip = { displacement = [4, 2] }
    warm = { average = "all" }
    along = { stress = [1, 1], component = "xx" }
    held = { reaction = "xmin" }"""
    Path("points.csv").write_text("x,y\n2,1\n")
    assert fieldgp("solve case.toml --out out --probe points.csv", WARM + HEAT + quantities).status == 0
    found = {
        name: each["mean"] for name, each in json.loads(Path("out/summary.json").read_text())["quantities"].items()
    }
    assert found == pytest.approx(
        {"tip_x": 0.16, "tip_y": 0.005, "warm": 30, "along": 3, "held_x": -6, "held_y": 0}, abs=1e-5
    )
    assert fieldgp("probe out/solution.npz points.csv --out again.csv").status == 0
    (row,) = fieldgp.table("again.csv")
    assert row == fieldgp.table("out/probes.csv")[0] and "uy_std" in row
    assert [float(row[key]) for key in ("mean", "ux", "von_mises")] == pytest.approx([30, 0.08, 3], rel=1e-5)
    grid = pv.read("out/solution.vtu")
    np.testing.assert_allclose(grid.warp_by_vector().points, grid.points * [1.04, 1.0025, 1], atol=1e-5)
    np.testing.assert_allclose(grid["stress"], np.tile([3, 0, 0, 0, 0, 0], (grid.n_points, 1)), atol=3e-3)
    assert {"mean", "displacement_std", "stress_std", "von_mises_std"} <= set(grid.point_data)
    assert Path("out/solution.png").stat().st_size > 10_000


def test_a_study_and_a_gauge(fieldgp):
    assert fieldgp("study case.toml --vary pull=2,4 --out study", BAR).status == 0
    rows = fieldgp.table("study/results.csv")
    assert [float(row["largest_displacement"]) for row in rows] == pytest.approx(
        np.hypot(0.02, 0.0025) * np.array([2, 4])
    )
    gauge = '[[sensors]]\npoints = [[1, 1]]\nvalues = [0.015]\nnoise = 1e-4\nof = "strain"\ndirection = [1, 1]'
    case = BAR.replace("[parameters]\npull = 6", "[uncertain]\npull = { mean = 0, std = 50 }") + gauge
    assert fieldgp("solve case.toml --out out", case).status == 0
    assert json.loads(Path("out/summary.json").read_text())["uncertain"]["pull"]["mean"] == pytest.approx(8, rel=1e-4)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (BAR.replace("young = 100", ""), "give young"),
        (BAR.replace('plane = "stress"', ""), "Say what the section stands for"),
        (BAR.replace("young", "gravity = [0, -1]\nyoung"), "needs the density"),
        (BAR + HEAT, "give expansion"),
        (WARM, "nothing heats the body"),
        (BAR + '[[conditions]]\non = "all"\nflux = 0', "elasticity.conditions"),
        (BAR + "[quantities]\nq = { value = [1, 1] }", "needs an [equation]"),
        (BAR.replace('["pull", 0]', "3"), "a list of 2 components"),
        (BAR.replace('["xmin", "ymin"]', '"xmin"'), "can slide along (0, 1)"),
    ],
    ids=range(9),
)
def test_refusals(fieldgp, case, message):
    result = fieldgp("solve case.toml --out out", case)
    assert result.status == 2 and message in result.err
