import math

import pytest
import pyvista as pv


def test_extremes_come_with_their_place(fieldgp, rod):
    quantities = '[quantities]\ntop = { max = "all" }\nends = { max = ["all"] }\nleft = { average = "xmin" }\n'
    found = fieldgp.solve(rod + quantities)["quantities"]
    assert found["top"]["mean"] == pytest.approx(0.75, rel=1e-4)
    assert found["top"]["place"] == pytest.approx([0.5], abs=1e-3)
    assert [found[name]["mean"] for name in ("ends", "left")] == pytest.approx([0, 0], abs=1e-4)
    grid = pv.read("out/solution.vtu")
    assert grid["heat_flux"][:, 0] == pytest.approx(12 * (grid.points[:, 0] - 0.5), abs=0.02)
    refused = fieldgp("solve case.toml --out out", rod + '[quantities]\ntop = { max = "xmn" }')
    assert refused.status == 2 and "did you mean 'xmin'" in refused.err


def test_a_tolerance_is_met_or_reported(fieldgp, rod):
    case = rod.replace('"q"', '"q * sin(20 * x)"').replace("1e-4", "0.01\nmax_rounds = 40")
    case += "[quantities]\nslope = { gradient = [0.3], tolerance = 1e-4 }\n"
    assert fieldgp("study case.toml --vary k=2 --out study", case).status == 0
    (row,), right = fieldgp.table("study/results.csv"), 0.3 * math.cos(6) - 0.015 * math.sin(20)
    assert abs(float(row["slope"]) - right) / 2.5 <= float(row["slope_std"]) <= 1e-4 * right
    short = fieldgp("solve case.toml --out out", case.replace("= 40", "= 1"))
    assert short.status == 3 and "0.0001 on slope was missed" in short.err
