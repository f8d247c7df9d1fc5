"""From a STEP file to a VTK file, as whole processes: `fieldgp solve` against Netgen with NGSolve.

    python benchmarks/whole_command.py CASE.toml ...

Each case holds a STEP part at 1 where one coordinate is below a level, as in hot = "z < 2", and cools the rest to 0.
fieldgp also estimates its error and draws its picture. The peer takes Netgen's default mesh, curved, with quadratic
elements. The two take turns, and each is credited with the median of its runs. If CASE.csv holds reference values u
at points x, y, z, a further run off the clock gives the errors there.
"""

import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

PEER_LIMIT = 120


def peer(case: Path, out: Path, points: Path | None = None) -> None:
    import ngsolve as ng
    from netgen.occ import OCCGeometry

    content = tomllib.loads(case.read_text())
    axis, level = content["boundaries"]["hot"].split("<")
    cooling = next(each["robin"]["h"] for each in content["conditions"] if "robin" in each)
    with ng.TaskManager():
        mesh = ng.Mesh(OCCGeometry(str(case.parent / content["geometry"]["file"])).GenerateMesh())
        mesh.Curve(2)
        space, below = ng.H1(mesh, order=2), float(level) - getattr(ng, axis.strip())
        # The hot patch is no face of the part, so its value is held by a penalty.
        hot = ng.IfPos(below, 1e3 / ng.specialcf.mesh_size, 0)
        (u, v), field = space.TnT(), ng.GridFunction(space)
        left = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx + (hot + cooling) * u * v * ng.ds, symmetric=True)
        load = ng.LinearForm(hot * v * ng.ds).Assemble()
        field.vec.data = left.Assemble().mat.Inverse(inverse="sparsecholesky") * load.vec
        ng.VTKOutput(mesh, [field], ["u"], str(out / "peer"), order=2).Do()
    if points:
        import numpy as np
        from elements import values_at

        np.save(out / "peer.npy", values_at(field, np.loadtxt(points, delimiter=",", skiprows=1)[:, :3]))


def seconds(command: list) -> float:
    """Infinite if it fails."""
    start = time.perf_counter()
    try:
        subprocess.run(command, capture_output=True, check=True, timeout=PEER_LIMIT)
    except (subprocess.CalledProcessError, subprocess.TimeoutExpired):
        return float("inf")
    return time.perf_counter() - start


def main() -> None:
    import numpy as np
    from harness import Table, parser, relative_error

    command = parser(__doc__)
    command.add_argument("cases", type=Path, nargs="+")
    options = command.parse_args()
    table = Table(
        ("Part", "`{name}`"),
        ("fieldgp, s", "{ours:.1f}"),
        ("Error", "{our_error:.1e}"),
        ("Peer, s", "{theirs:.1f}"),
        ("Its error", "{their_error:.1e}"),
        ("fieldgp / peer", "{ratio:.2f}"),
    )
    ratios = []
    for case in options.cases:
        with tempfile.TemporaryDirectory() as folder:
            out, reference = Path(folder), case.with_suffix(".csv")
            ours = [sys.executable, "-m", "fieldgp", "solve", case, "--out", out]
            theirs = [sys.executable, __file__, "--peer", case, out]
            record, probed = {"name": case.stem}, reference.exists()
            seconds(ours + ["--probe", reference] * probed)
            meshed = np.isfinite(seconds(theirs + [reference] * probed))
            if probed:
                truth = np.genfromtxt(reference, delimiter=",", names=True)["u"]
                mean = np.genfromtxt(out / "probes.csv", delimiter=",", names=True)["mean"]
                record["our_error"] = relative_error(mean, truth)
            if probed and meshed:
                inside = np.isfinite(values := np.load(out / "peer.npy"))
                record["their_error"] = relative_error(values[inside], truth[inside])
            runs = [(seconds(ours), seconds(theirs) if meshed else np.inf) for _ in range(1 if options.quick else 3)]
            record["ours"], their_seconds = np.median(runs, axis=0)
            if meshed:
                ratios.append(record["ours"] / their_seconds)
                record |= {"theirs": their_seconds, "ratio": ratios[-1]}
            table.add(record, **{} if meshed else {"failed": "the peer failed"})
    print(f"\nThe geometric mean of fieldgp / peer is {np.exp(np.mean(np.log(ratios))):.2f}.")


if __name__ == "__main__":
    peer(*map(Path, sys.argv[2:])) if sys.argv[1:2] == ["--peer"] else main()
