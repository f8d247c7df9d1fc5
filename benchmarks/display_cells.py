"""The exported cells of solved parts as ParaView sees them, and the time that the export and the picture take.

    python benchmarks/display_cells.py SOLUTION.npz ... [--earlier CHECKOUT] [--pvpython COMMAND]

The extracted surface and the volume are held against the materials' own. Plot Over Line runs along 20 random chords,
and a sample is missed if it is in the body, further than 3e-4 diameters from its skin, and gets no value. Times are
the least CPU time of three runs, with all libraries loaded. With --earlier, another checkout of fieldgp takes turns.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
CHORDS, MARGIN = 20, 3e-4


def time_outputs(file: Path, out: Path) -> None:
    """Print the CPU seconds of an export and of a picture. The first of the runs loads what they need."""
    import fieldgp as fg

    seconds: dict[str, list[float]] = {"export": [], "plot": []}
    for _ in range(4):
        for method, name in (("export", "part.vtu"), ("plot", "part.png")):
            write, start = getattr(fg.load(file), method), time.process_time()
            write(out / name)
            seconds[method].append(time.process_time() - start)
    print(json.dumps({method: min(runs[1:]) for method, runs in seconds.items()}))


def timed(checkout: Path, file: Path, out: Path) -> dict[str, float]:
    command = [sys.executable, __file__, "--time", file, out]
    run = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, stdout=subprocess.PIPE, check=True)
    return json.loads(run.stdout)


def filtered(file: Path, out: Path, pvpython: str) -> dict[str, float]:
    import fieldgp as fg
    from fieldgp.geometry.topology import unit
    from fieldgp.model.coordinates import space_of

    body = space_of(fg.load(file).domain)
    skin, middles = body.skin, body.sample_interior(CHORDS)
    ways = 0.3 * body.diameter * unit(np.random.default_rng(0).normal(size=middles.shape))
    lines = np.stack([middles - ways, middles + ways], axis=1)
    (out / "lines.json").write_text(json.dumps(lines.tolist()))
    files = [out / name for name in ("part.vtu", "lines.json", "found.json")]
    subprocess.run([pvpython, HERE / "paraview_filters.py", *files], check=True)
    seen = json.loads(files[-1].read_text())
    found = np.array(seen["found"], dtype=bool)
    samples = np.linspace(lines[:, 0], lines[:, 1], found.shape[1], axis=1).reshape(-1, 3)
    inside = body.contains(samples) & (skin.closest(samples)[0] > MARGIN * body.diameter)
    return {
        "area": seen["area"] / (skin.measures @ (1 + (skin.outer >= 0))) - 1,
        "volume": seen["volume"] / body.measure - 1,
        "regions": seen["regions"],
        "solids": max(len(body.materials), body.bodies),
        "samples": int(inside.sum()),
        "missed": int((inside & ~found.ravel()).sum()),
    }


def main() -> None:
    from harness import Table, parser

    command = parser(__doc__)
    command.add_argument("solutions", type=Path, nargs="+")
    command.add_argument("--earlier", type=Path, help="another checkout, whose times ours are divided by")
    command.add_argument("--pvpython", default="pvpython", help="a Python that has ParaView (default: %(default)s)")
    options = command.parse_args()
    ratios = [("Export / earlier", "{export_ratio:.2f}"), ("Picture / earlier", "{plot_ratio:.2f}")]
    table = Table(
        ("Part", "`{name}`"),
        ("Area", "{area:+.2%}"),
        ("Volume", "{volume:+.2%}"),
        ("Regions / solids", "{regions} / {solids}"),
        ("Samples missed", "{missed} of {samples:,}"),
        ("Export, s", "{export:.2f}"),
        ("Picture, s", "{plot:.2f}"),
        *ratios * bool(options.earlier),
    )
    for file in options.solutions[: 1 if options.quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            earlier = timed(options.earlier, file, Path(folder)) if options.earlier else {}
            ours = timed(HERE.parent, file, Path(folder))
            ours |= {f"{name}_ratio": ours[name] / seconds for name, seconds in earlier.items()}
            table.add(ours | filtered(file, Path(folder), options.pvpython), name=file.stem)


if __name__ == "__main__":
    time_outputs(*map(Path, sys.argv[2:])) if sys.argv[1:2] == ["--time"] else main()
