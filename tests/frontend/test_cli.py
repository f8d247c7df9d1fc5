import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import trimesh

import fieldgp as fg
from fieldgp.cli import inspecting


def test_help_loads_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fieldgp", "--help"], capture_output=True, text=True
    )
    assert run.returncode == 0 and "inspect" in run.stdout
    assert "argparse" in run.stderr and "numpy" not in run.stderr


def test_solve_writes_everything_and_the_saved_solution_serves_later(fieldgp, rod):
    Path("points.csv").write_text("label,x\nb,1.5\na,0.25\nend,2\n")
    result = fieldgp("solve case.toml --out out --probe points.csv --set length=2 --set q=8/2", rod)
    assert (result.status, result.err) == (0, "")
    assert result.out.startswith("Solved") and Path("out/solution.png").exists()
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["converged"] and summary["estimated_error"] <= 1e-4
    assert summary["parameters"] == {"k": 2, "q": 4, "length": 2}
    assert {"points", "form", "solver", "seconds"} <= set(summary)
    assert fieldgp("probe out/solution.npz points.csv --out again.csv").status == 0
    for name in ("out/probes.csv", "again.csv"):
        rows = fieldgp.table(name)
        assert list(rows[0]) == ["x", "mean", "std"]
        np.testing.assert_allclose([float(row["mean"]) for row in rows], [0.75, 0.4375, 0], atol=1e-3)
    assert fieldgp("export out/solution.npz --out again.vtu --samples 1").status == 0
    for name, array in (("out/solution.vtu", "mean"), ("again.vtu", "sample_0")):
        grid = pv.read(name)
        np.testing.assert_allclose(grid[array], grid.points[:, 0] * (2 - grid.points[:, 0]), atol=1e-3)


def test_a_transient_case_writes_a_series_over_a_parametric_span(fieldgp, rod):
    case = rod.replace("lower = 0", 'lower = 0\ntime = [0, "k/100"]').replace(
        'source = "q"', 'capacity = 1\ninitial = "sin(pi*x)"'
    )
    fieldgp.solve(case + '[output]\ntimes = [0.01, "k/100"]\nresolution = 101')
    reader = pv.get_reader("out/solution.pvd")
    assert reader.time_values == [0.01, 0.02]
    reader.set_active_time_value(0.02)
    assert reader.read()[0]["mean"].max() == pytest.approx(np.exp(-0.04 * np.pi**2), rel=2e-3)


def test_a_new_solve_leaves_no_results_of_the_last_one(fieldgp, rod):
    def listed():
        return {path.name for path in Path("out").iterdir()}

    transient = rod.replace("lower = 0", "lower = 0\ntime = [0, 1]").replace(
        'source = "q"', "capacity = 1\ninitial = 0"
    )
    common = {"solution.npz", "solution.png", "solution_points.vtu", "summary.json"}
    Path("points.csv").write_text("x\n0.5\n")
    fieldgp.solve(rod, "--probe points.csv")
    Path("out/notes.txt").touch()
    fieldgp.solve(transient + 'form = "weak"\n[output]\ntimes = [1]')
    assert listed() == common | {"solution.pvd", "solution_frames", "notes.txt"}
    Path("out/probes.csv").write_text("x\n0.5\n")
    fieldgp.solve(rod)
    assert listed() == common | {"solution.vtu", "notes.txt", "probes.csv"}


def test_an_install_that_cannot_be_written_to_still_compiles(tmp_path):
    """A file in the place of each cache folder stops even the superuser from making it."""
    (tmp_path / "home").touch()
    (tmp_path / "scratch").mkdir()
    for name, package in (("fieldgp", fg), ("fieldgp/geometry", fg.geometry), ("fieldgp/operators", fg.operators)):
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(package.__file__).parent, tmp_path / name, ignore=skipped, dirs_exist_ok=True)
    for start in list(tmp_path.rglob("__init__.py")):
        start.with_name("__pycache__").touch()
    code = "import numba, fieldgp as fg; print(fg.__file__); import fieldgp.geometry.cutting.pieces"
    places = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "scratch")}
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=places, capture_output=True, text=True)
    assert run.returncode == 0 and run.stdout.startswith(str(tmp_path)), run.stderr
    (shelter,) = (tmp_path / "scratch").iterdir()
    assert shelter.stat().st_mode & 0o077 == 0 and list(shelter.iterdir())


def test_a_second_solve_neither_enters_a_busy_folder_nor_replaces_results_unsaid(fieldgp, rod, monkeypatch):
    solve, during = fg.Problem.solve, []

    def solve_beside_another(*arguments, **options):
        monkeypatch.setattr(fg.Problem, "solve", solve)
        during.append(fieldgp("solve case.toml --set q=24 --out out"))
        return solve(*arguments, **options)

    monkeypatch.setattr(fg.Problem, "solve", solve_beside_another)
    first = fieldgp("solve case.toml --out out", rod)
    assert during[0].status == 2 and "another solve is running in out" in during[0].err and not during[0].out
    assert first.status == 0 and "Replaced" not in first.out
    assert json.loads(Path("out/summary.json").read_text())["parameters"]["q"] == 12
    assert "Replaced the results of an earlier solve" in fieldgp("solve case.toml --out out").out


def test_a_missed_tolerance_is_status_3_with_results(fieldgp, rod):
    case = rod.replace('source = "q"', 'source = "sin(300*x)"').replace("1e-4", "1e-9\nmax_points = 40")
    result = fieldgp("solve case.toml --out out", case)
    assert result.status == 3 and result.out.startswith("Tolerance missed")
    assert result.err.startswith("fieldgp: warning: ") and ".py" not in result.err
    assert json.loads(Path("out/summary.json").read_text())["converged"] is False
    assert Path("out/solution.vtu").exists()


@pytest.mark.parametrize(
    ("arguments", "points", "complaint"),
    [
        ("--out out --probe probes.csv", "y\n1\n", "columns"),
        ("--out out --probe probes.csv", "x\n0.5\n500\n", "point 2 of 2 (x = 500) lies outside"),
        ("--out out --probe probes.csv", "x\n0.5\nabc\n", "line 3"),
        ("--out out --probe absent.csv", "", "absent.csv"),
        ("--out . --probe probes.csv", "x\n0.5\n", "would overwrite the input"),
        ("--out probes.csv", "", "cannot be written as a folder"),
        ("--out out --set K=1", "", "did you mean 'k'"),
    ],
)
def test_bad_arguments_are_refused_before_solving(fieldgp, rod, monkeypatch, arguments, points, complaint):
    monkeypatch.setattr("fieldgp.Problem.solve", None)
    Path("probes.csv").write_text(points)
    result = fieldgp(f"solve case.toml {arguments}", rod)
    assert result.status == 2 and complaint in result.err
    assert Path("probes.csv").read_text() == points


def test_a_fault_of_ours_is_one_line_unless_a_traceback_is_asked_for(fieldgp, monkeypatch):
    monkeypatch.setattr(inspecting, "inspect", lambda options: {}["key"])
    result = fieldgp("inspect a.stl")
    assert result.status == 1 and result.err.count("\n") == 1 and "KeyError" in result.err
    with pytest.raises(KeyError):
        fieldgp("inspect a.stl --traceback")


def test_inspect_lists_and_shows_the_faces(fieldgp):
    trimesh.creation.box(bounds=[[0, 0, 0], [1, 2, 3]]).export("brick.stl")
    found = json.loads(fieldgp("inspect brick.stl --json --out faces").out)
    assert (found["dim"], found["measure"], found["boundary_measure"]) == pytest.approx((3, 6, 22))
    faces = pv.read("faces/faces.vtu").compute_cell_sizes()
    top = ["zmax" in faces.field_data["face_names"][face] for face in faces["face"]]
    assert faces["Area"][top].sum() == pytest.approx(2)
    np.testing.assert_allclose(faces.cell_centers().points[top, 2], 3)
    assert Path("faces/faces.png").stat().st_size > 10_000
    assert "(0.5, 1, 3)" in fieldgp("inspect brick.stl").out


def test_inspect_lists_and_shows_the_contacts(fieldgp):
    corners = {"base": [[0, 0, 0], [4, 4, 1]], "boss": [[1, 1, 1], [2, 3, 2]], "lid": [[0, 0, 2.01], [4, 4, 3]]}
    texts = {
        name: trimesh.exchange.stl.export_stl_ascii(trimesh.creation.box(bounds=at)) for name, at in corners.items()
    }
    Path("box.stl").write_text("".join(text.replace("solid ", f"solid {name}", 1) for name, text in texts.items()))
    found = json.loads(fieldgp("inspect box.stl --json --out faces").out)
    assert found["contacts"] == [{"between": ["base", "boss"], "area": pytest.approx(2)}] and found["loose"] == ["lid"]
    faces = pv.read("faces/faces.vtu").compute_cell_sizes()
    assert faces["Area"][faces["contact"] == 1].sum() == pytest.approx(2)
    assert Path("faces/contacts.png").stat().st_size > 10_000
    assert "touching nothing: lid" in fieldgp("inspect box.stl").out
    assert "boss and lid" in fieldgp("inspect box.stl --gap 0.02").out
    for gap, bodies in ((2e-5, 1), (5e-6, 2)):
        case = f'[geometry]\nfile = "box.stl"\nfile_units = "mm"\nunits = "m"\ngap = {gap}'
        assert json.loads(fieldgp("inspect case.toml --json", case).out)["bodies"] == bodies


def test_a_small_part_is_solved_without_loading_torch(tmp_path):
    case = '[geometry]\nshape = "box"\nlower = [0, 0, 0]\nupper = [1, 1, 1]\n[equation]\ndiffusion = 1\nsource = 1\n'
    (tmp_path / "case.toml").write_text(case + '[[conditions]]\non = "all"\nrobin = { h = 1, ambient = 0 }')
    line = [sys.executable, "-X", "importtime", "-m", "fieldgp", "solve", "case.toml", "--out", "out"]
    run = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert "sdd solver" in run.stdout and "numba.core" in run.stderr and "torch._C" not in run.stderr


@pytest.mark.parametrize("blocked", [False, True])
def test_as_a_process_the_picture_is_drawn_aside_and_its_failure_reported(blocked, rod, tmp_path):
    (tmp_path / "case.toml").write_text(rod + 'form = "weak"')
    if blocked:
        (tmp_path / "out" / "solution.png").mkdir(parents=True)
    line = [sys.executable, "-m", "fieldgp", "solve", "case.toml", "--out", "out"]
    run = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 2 * blocked and run.stdout.count("Solved") == (not blocked)
    assert run.stderr.count("solution.png") == blocked and (tmp_path / "out" / "solution.png").is_file() != blocked


def test_a_solve_that_cannot_tell_its_error_gives_no_std(fieldgp, rod):
    case = rod.replace('source = "q"', 'source = "40 * (1 + u)"\nnonlinear = true\nguess = "x"')
    result = fieldgp("solve case.toml --out out", case + "[quantities]\nmiddle = { value = [0.5] }")
    assert result.status == 3 and "no stable steady state" in result.err and "(std unknown)" in result.out
    assert json.loads(Path("out/summary.json").read_text())["quantities"]["middle"]["std"] is None
    assert Path("out/solution.png").exists()


def test_radiation_in_celsius_is_warned_of_until_the_scale_is_stated(fieldgp):
    pipe = """
        conditions = [
            { on = "bore", dirichlet = 377 },
            { on = "rest", robin = { h = 5.43, ambient = 25 }, radiation = { emissivity = 0.9, ambient = 25 } },
        ]
        quantities.surface.value = [0.11, 0]
        [geometry]
        shape = "disk"
        center = [0, 0]
        radius = 0.11
        subtract = { shape = "disk", center = [0, 0], radius = 0.085, name = "bore" }
        [equation]
        diffusion = 0.072
    """
    assert "looks like Celsius" in fieldgp("solve case.toml --out out", pipe).err
    summary = fieldgp.solve(pipe + 'temperature = "Celsius"')
    assert summary["quantities"]["surface"]["mean"] == pytest.approx(83.79, abs=0.02)
    assert "equation.temperature" in fieldgp("solve case.toml --out out", pipe + 'temperature = "F"').err
