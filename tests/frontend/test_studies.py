import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import cloudpickle
import numpy as np
import psutil
import pytest
import pyvista as pv
from filelock import FileLock

import fieldgp as fg
from fieldgp import studies
from fieldgp.operators import Dirichlet, laplace, u
from fieldgp.studies.journal import digest


def rod_model(hook=lambda q: None):
    """The model -u'' = q on [0, 1], whose average is q / 12. `hook` sees each run begin."""
    shape = fg.geometry.Interval(0, 1)

    def model(q):
        hook(q)
        return fg.Problem(shape, -laplace(u) == q, [Dirichlet(0)])

    return model


def column(rows, name):
    return [float(row[name]) for row in rows]


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_designs():
    assert studies.grid({"a": np.arange(2), "b": ["x", "y"]}) == [{"a": a, "b": b} for a in (0, 1) for b in "xy"]
    runs = studies.sobol({"a": (2, 10), "b": (0, 1)}, 8, seed=3)
    assert sorted(int(run["a"]) for run in runs) == list(range(2, 10))
    assert studies.sobol({"a": (2, 10), "b": (0, 1)}, 5, seed=3) == runs[:5]
    with pytest.raises(ValueError, match="a study takes 1 to"):
        studies.grid(dict.fromkeys("abcdefgh", range(100)))


def test_a_grid_over_load_coefficient_and_shape_is_right_and_reuses(fieldgp, rod):
    result = fieldgp("study case.toml --vary q=6:18:3 --vary k=1,4 --vary length=1,2 --out out", rod)
    rows = fieldgp.table("out/results.csv")
    assert (result.status, result.err) == (0, "")
    assert column(rows, "q") == [6] * 4 + [12] * 4 + [18] * 4
    q, k, length, average, std = (
        np.array(column(rows, name)) for name in ("q", "k", "length", "average", "average_std")
    )
    np.testing.assert_allclose(average, q * length**2 / (12 * k), rtol=1e-3)
    assert (std > 0).all()
    assert [row["reused"] for row in rows].count("True") == 8
    assert Path("out/results.png").stat().st_size > 5000


def test_listed_and_sobol_runs_with_fields(fieldgp, rod):
    Path("runs.csv").write_text("k\n1\n3\n")
    assert fieldgp("study case.toml --runs runs.csv --vary q=1:2 --sobol 2 --fields --out out", rod).status == 0
    rows = fieldgp.table("out/results.csv")
    assert column(rows, "k") == [1, 1, 3, 3]
    for row in rows:
        peak = pv.read(Path("out", row["field"]))["mean"].max()
        assert peak == pytest.approx(float(row["q"]) / float(row["k"]) / 8, rel=1e-3)


def test_a_failed_run_is_recorded_and_the_rest_go_on(fieldgp, rod):
    result = fieldgp("study case.toml --vary length=-1,1 --out out", rod)
    failed, solved = fieldgp.table("out/results.csv")
    assert result.status == 3
    assert (failed["status"], failed["average"], solved["status"]) == ("failed", "", "solved")
    assert "must exceed" in failed["message"] and "must exceed" in result.err


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("", "nothing varies"),
        ("--vary lenght=1,2", "did you mean 'length'"),
        ("--vary q=1,two", "'two' is unknown"),
        ("--vary q=1:2", "LOW:HIGH:COUNT"),
        ("--vary q=1,2 --set q=3", "given twice"),
        ("--vary q=1,2 --sobol 4", "no range"),
        ("--vary q=1,2 --workers 0", "1 or more"),
        ("--vary length=-1,-2", "every run failed"),
    ],
)
def test_bad_studies_are_refused(fieldgp, rod, arguments, complaint):
    result = fieldgp(f"study case.toml {arguments} --out out", rod)
    assert result.status == 2 and complaint in result.err


def test_python_studies_give_a_dataframe_and_keep_text_as_text(tmp_path):
    model = rod_model()
    results = studies.run(
        lambda label, q: model(q),
        [{"label": "=A1", "q": 8}, {"label": "$\\b$", "q": 16}],
        quantities={"middle": lambda solution: solution.evaluate([[0.5]])},
        out=tmp_path,
    )
    frame = results.to_pandas()
    np.testing.assert_allclose(frame["middle"], [1, 2], rtol=1e-2)
    assert frame["label"][1] == "=A1" and ",'=A1," in (tmp_path / "results.csv").read_text()
    results.plot(tmp_path / "a.png")
    with pytest.raises(ValueError, match="two columns named 'q'"):
        studies.run(model, [{"q": 1}], quantities={"q": lambda solution: 0})


def test_ctrl_c_stops_a_study_even_if_the_solve_absorbs_it(tmp_path):
    begun = []

    def hook(q):
        begun.append(q)
        if begun == [1, 2]:
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)

    design = studies.grid({"q": [1, 2, 3]})
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            studies.run(rod_model(hook), design, out=tmp_path)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert (tmp_path / "results.csv").read_text().count("pending") == 2
    results = studies.run(rod_model(hook), design, out=tmp_path)
    assert begun == [1, 2, 2, 3]
    np.testing.assert_allclose(column(results.rows, "average"), np.array([1, 2, 3]) / 12, rtol=1e-2)


def test_a_killed_study_resumes_without_repeating_or_losing_runs(fieldgp, rod):
    Path("case.toml").write_text(rod)
    journal = Path("out/journal.jsonl")
    command = "study case.toml --vary k=1:1000:1000 --out out"
    with subprocess.Popen([sys.executable, "-m", "fieldgp", *command.split()]) as process:
        try:
            wait_for(lambda: journal.exists() and journal.read_text().count("\n") >= 3)
        finally:
            process.kill()
    finished = journal.read_text().split("\n")[1:-1]
    with journal.open("a") as file:
        file.write('{"parameters": {"k"')
    count = len(finished) + 2
    assert fieldgp(f"study case.toml --vary k=1:{count}:{count} --out out").status == 0
    rows = fieldgp.table("out/results.csv")
    assert column(rows, "seconds")[:-2] == [json.loads(line)["seconds"] for line in finished]
    assert len([json.loads(line) for line in journal.read_text().splitlines()]) == 1 + count
    np.testing.assert_allclose(column(rows, "average"), 1 / np.arange(1, count + 1), rtol=1e-3)


@pytest.mark.skipif(os.name != "posix", reason="Windows has no SIGTERM")
@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_the_workers_end_with_their_study_which_then_resumes(end, tmp_path):
    def model(q):
        if q > 1 and not (tmp_path / "resumed").exists():
            (tmp_path / f"busy-{os.getpid()}").touch()
            while True:
                pass
        return fg.Problem(fg.geometry.Interval(0, 1), -laplace(u) == q, [Dirichlet(0)])

    def job():
        studies.run(model, design, out=tmp_path, workers=1 if (tmp_path / "resumed").exists() else 2)

    def running(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() != psutil.STATUS_ZOMBIE

    design, workers = studies.grid({"q": [1, 2, 3]}), []
    (tmp_path / "job").write_bytes(cloudpickle.dumps(job))
    command = [sys.executable, "-c", "import pickle; pickle.load(open('job', 'rb'))()"]
    study = subprocess.Popen(command, cwd=tmp_path)
    try:
        wait_for(lambda: len(list(tmp_path.glob("busy-*"))) == 2 or study.poll() is not None)
        workers = [psutil.Process(int(path.name[5:])) for path in tmp_path.glob("busy-*")]
        getattr(study, end)()
        wait_for(lambda: not any(map(running, workers)), 20)
        study.wait(20)
    finally:
        for process in filter(running, workers):
            process.kill()
        study.kill()
    assert len(workers) == 2
    if end == "terminate":
        assert study.returncode == 143 and (tmp_path / "results.csv").read_text().count("pending") == 2
    first = json.loads((tmp_path / "journal.jsonl").read_text().splitlines()[1])
    (tmp_path / "resumed").touch()
    subprocess.run(command, cwd=tmp_path, check=True)
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert float(rows[0]["seconds"]) == first["seconds"]
    np.testing.assert_allclose(column(rows, "average"), np.array([1, 2, 3]) / 12, rtol=1e-2)


def test_a_changed_case_or_geometry_is_noticed(fieldgp, rod):
    case = rod.replace('shape = "interval"\nlower = 0\nupper = "length"', 'file = "part.wkt"').replace("1e-4", "0.05")
    Path("part.wkt").write_text("POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))")
    command = "study case.toml --vary q=1 --out out"
    assert fieldgp(command, case).status == 0
    first = fieldgp.table("out/results.csv")
    assert fieldgp(command, "# A comment changes nothing.\n" + case).status == 0
    assert "the case changed" in fieldgp(command, case.replace("k = 2", "k = 3")).err
    Path("part.wkt").write_text("POLYGON ((0 0, 2 0, 2 2, 0 2, 0 0))")
    assert "the file part.wkt changed" in fieldgp(command, case).err
    assert fieldgp.table("out/results.csv") == first
    assert fieldgp(command + " --restart").status == 0
    assert column(fieldgp.table("out/results.csv"), "average")[0] == pytest.approx(
        4 * float(first[0]["average"]), rel=0.1
    )


@pytest.mark.parametrize(("text", "complaint"), [('{"fieldgp_study": 2}\n', "format 2"), ("[]\n", "damaged")])
def test_a_journal_that_cannot_be_read_is_left_alone(tmp_path, text, complaint):
    (tmp_path / "journal.jsonl").write_text(text)
    with pytest.raises(ValueError, match=complaint):
        studies.run(rod_model(), [{"q": 1}], out=tmp_path)
    assert (tmp_path / "journal.jsonl").read_text() == text


def test_two_studies_cannot_share_a_folder(tmp_path):
    with FileLock(tmp_path / ".journal.lock"), pytest.raises(ValueError, match="another study is running"):
        studies.run(rod_model(), [{"q": 1}], out=tmp_path)


def test_a_crash_on_a_local_worker_costs_only_its_own_run():
    model = rod_model(lambda q: q == 2 and os._exit(1))
    quantities = {"average": lambda solution: solution.average(), "process": lambda solution: os.getpid()}
    rows = studies.run(model, studies.grid({"q": range(1, 6)}), quantities=quantities, workers=2).rows
    assert "worker died" in rows.pop(1)["message"]
    np.testing.assert_allclose(column(rows, "average"), np.array([1, 3, 4, 5]) / 12, rtol=1e-2)
    assert os.getpid() not in column(rows, "process")
    assert any(row["reused"] for row in rows)


def test_a_cluster_finishes_after_one_of_two_workers_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")

    def hold(q):
        (tmp_path / f"busy-{os.getpid()}").touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.02)

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=0, **loopback) as cluster, ThreadPoolExecutor(1) as thread:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads", "1"]
        command += ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--local-directory", str(tmp_path)]
        victim, survivor = workers = [subprocess.Popen(command) for _ in range(2)]
        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            design = studies.grid({"q": range(1, 9)})
            study = thread.submit(studies.run, rod_model(hold), design, scheduler=cluster.scheduler_address)
            wait_for(lambda: len(list(tmp_path.glob("busy-*"))) == 2 or study.done())
            victim.kill()
            (tmp_path / "go").touch()
            rows = study.result(timeout=180).rows
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert (tmp_path / f"busy-{victim.pid}").exists() and (tmp_path / f"busy-{survivor.pid}").exists()
    np.testing.assert_allclose(column(rows, "average"), np.arange(1, 9) / 12, rtol=1e-2)


def test_doubts_about_accuracy_reach_the_table(fieldgp, rod):
    case = rod.replace("1e-4", "1e-4\nmax_points = 60").replace('source = "q"', 'source = "q * cos(300 * (k - 2) * x)"')
    case += "[[sensors]]\npoints = [[0.5]]\nvalues = [0.75]\nnoise = 0.01"
    Path("runs.csv").write_text("k,q\n2,12\n2,24\n3,12\n")
    assert fieldgp("study case.toml --runs runs.csv --out out", case).status == 3
    sound, contradicted, coarse = fieldgp.table("out/results.csv")
    assert (sound["status"], sound["message"]) == ("solved", "")
    assert contradicted["status"] == "solved" and "readings disagree" in contradicted["message"]
    assert coarse["status"] == "missed" and "tolerance" in coarse["message"]


def test_a_released_journal_resumes(tmp_path):
    stored = Path(__file__).parent / "stored"
    shutil.copy(stored / "journal-1.jsonl", tmp_path / "journal.jsonl")
    design = [{"q": q} for q in (1, 2, 3, 6)]
    results = studies.run(stored / "bar.toml", design, solve={"solver": "direct"}, out=tmp_path)
    assert [row["mean"] for row in results.rows] == pytest.approx([1 / 12, 2 / 12, 3 / 12, 6 / 12])
    before, after = (path.read_text().splitlines() for path in (stored / "journal-1.jsonl", tmp_path / "journal.jsonl"))
    assert after[:-1] == before


@pytest.mark.parametrize("recorded", [{}, {"device": "auto"}])
def test_the_device_may_change_when_a_study_resumes(recorded, tmp_path):
    """Released journals count the device among the options."""
    stored = Path(__file__).parent / "stored"
    header, *runs = (stored / "journal-1.jsonl").read_text().splitlines()
    header = json.loads(header)
    header["inputs"]["the solve options"] = digest({"solver": "direct"} | recorded)
    (tmp_path / "journal.jsonl").write_text("\n".join([json.dumps(header), *runs, ""]))
    (tmp_path / "bar.toml").write_text((stored / "bar.toml").read_text() + 'device = "cpu"\n')
    results = studies.run(tmp_path / "bar.toml", [{"q": 1}], solve={"solver": "direct", "device": "cpu"}, out=tmp_path)
    assert results.rows[0]["seconds"] == json.loads(runs[0])["seconds"]
    with pytest.raises(ValueError, match="the solve options changed"):
        studies.run(tmp_path / "bar.toml", [{"q": 1}], solve={"solver": "sdd", "device": "cpu"}, out=tmp_path)
