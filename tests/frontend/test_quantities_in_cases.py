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
