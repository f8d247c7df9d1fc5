"""From an STL to 1 % error: fieldgp against Gmsh with NGSolve, on the steady 3D cases of a folder.

    python benchmarks/from_file.py FOLDER

A case is a TOML case file with an STL and constant coefficients. Its reference is cubic elements on the STL's own
facets. The clock runs from reading the file to having u at 1,000 points; imports are left out on both sides.
fieldgp runs once, with the case's own settings. The peer tries a ladder of settings, and is credited with the
fastest that is at least as accurate: the search, which needs the answer, is not charged to it. If none is, it is
credited with its most accurate one.
"""

import tomllib
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from harness import Record, Table, isolated, parser, relative_error, scores, stopwatch, threads, warm_up
from parts import Part

SIZES = (1 / 5, 1 / 10, 1 / 20, 1 / 40)
"""The peer's largest cells, in diameters."""


def with_fieldgp(case: Path, points: np.ndarray, truth: np.ndarray) -> Record:
    from fieldgp.cases.case import CaseFile

    warm_up()
    with stopwatch() as record:
        built = CaseFile(case).build({})
        solution = built.problem.solve(**built.options)
        solution.mean(points)
    return scores(solution, points, truth) | record


def read_part(case: Path) -> tuple[Path, Part]:
    content = tomllib.loads(case.read_text())
    part = Part(shape=lambda kit: None, size=0, quantity=("average", None), **content["equation"])
    for condition in content["conditions"]:
        if "robin" not in condition:
            kind = "dirichlet" if "dirichlet" in condition else "flux"
            getattr(part, kind)[condition["on"]] = condition[kind]
        elif condition["robin"]["ambient"] == 0:
            part.cooling[condition["on"]] = condition["robin"]["h"]
        else:
            raise ValueError(f"{case} has an ambient other than 0, which the peer's script does not handle")
    return case.parent / content["geometry"]["file"], replace(part, flux={k: v for k, v in part.flux.items() if v})


def gmsh_mesh(stl: Path, size: float, turn: int, every_facet: bool = False) -> Any:
    """Split the STL into faces at sharp edges, mesh them afresh with `turn` cells to a full circle, and fill them.

    With `every_facet`, a fold of 2° is a sharp edge, so the cells fill the STL's own shape.
    """
    import gmsh
    from netgen import meshing

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.merge(str(stl))
    model, box = gmsh.model, np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    model.mesh.classifySurfaces(np.radians(2 if every_facet else 40), True, True, np.radians(2 if every_facet else 180))
    model.mesh.createGeometry()
    faces = [tag for _, tag in model.getEntities(2)]
    model.geo.addVolume([model.geo.addSurfaceLoop(faces)])
    model.geo.synchronize()
    largest = size * np.linalg.norm(box[1] - box[0])
    gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", -2 if turn else 0)  # -2: on faces only
    # Only the edges follow curvature: Gmsh's own option does so on faces too, at several times the cost.
    for _, curve in model.getEntities(1) if turn else []:
        along = np.linspace(*np.ravel(model.getParametrizationBounds(1, curve)), 33)
        chords = np.diff(np.reshape(model.getValue(1, curve, along), (-1, 3)), axis=0)
        lengths = np.linalg.norm(chords, axis=1)
        angle = np.linalg.norm(np.diff(chords / lengths[:, None], axis=0), axis=1).sum()
        if (count := round(turn * angle / (2 * np.pi))) > lengths.sum() / largest:
            model.mesh.setTransfiniteCurve(curve, count + 1)
    model.mesh.generate(3)

    tags, coordinates, _ = model.mesh.getNodes()
    number = np.zeros(int(tags.max()) + 1, dtype=np.int32)
    number[tags] = np.arange(len(tags))
    mesh = meshing.Mesh(dim=3)
    mesh.AddPoints(coordinates.reshape(-1, 3))
    mesh.AddElements(3, mesh.AddRegion("body", 3), number[model.mesh.getElementsByType(4)[1]].reshape(-1, 4), 0)
    for face in faces:
        triangles = number[model.mesh.getElementsByType(2, face)[1]].reshape(-1, 3)
        mesh.AddElements(2, mesh.AddRegion("rest", 2), triangles, 0)
    gmsh.finalize()
    return mesh


def with_peer(case: Path, points: np.ndarray, truth: np.ndarray, size: float, turn: int, order: int) -> Record:
    import gmsh  # noqa: F401
    import ngsolve as ng
    from elements import Elements, named, values_at

    ng.SetNumThreads(threads())
    with stopwatch() as record:
        stl, part = read_part(case)
        mesh = named(gmsh_mesh(stl, size, turn), part)
        with ng.TaskManager():
            values = values_at(Elements(mesh, part, order).solve(direct=True), points)
    inside = np.isfinite(
        values
    )  # a coarse mesh leaves out a few points near curved faces; they are not held against it
    setting = f"order {order}, cells of 1/{1 / size:g}" + (f", {turn} to a circle" if turn else "")
    return record | {"error": relative_error(values[inside], truth[inside]), "setting": setting}


def make_reference(case: Path, path: Path) -> Record:
    import ngsolve as ng
    from elements import Elements, named, probes, values_at

    ng.SetNumThreads(threads())
    stl, part = read_part(case)
    mesh = named(gmsh_mesh(stl, 1 / 50, 0, every_facet=True), part)
    with ng.TaskManager():
        points = probes(mesh, 1000)
        coarse, fine = (values_at(Elements(mesh, part, order).solve(direct=True), points) for order in (2, 3))
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, points=points, u=fine, change=relative_error(coarse, fine))
    return {}


def main() -> None:
    command = parser(__doc__)
    command.add_argument("folder", type=Path)
    options = command.parse_args()
    cases = []
    for case in sorted(options.folder.glob("*.toml")):
        geometry = tomllib.loads(case.read_text())["geometry"]
        if geometry.get("file", "").lower().endswith(".stl") and "time" not in geometry:
            cases.append(case)
    if not cases:
        command.error(f"{options.folder} holds no steady case on an STL")
    table = Table(
        ("Case", "`{name}`"), ("Method", "{setting}"), "Seconds", "Peak MB", "Error", ("fieldgp / peer", "{ratio:.2f}")
    )
    ratios = []
    for case in cases[:1] if options.quick else cases:
        path = options.cache / "from_file" / f"{case.stem}.npz"
        if not path.exists() and (failed := isolated(make_reference, case, path).get("failed")):
            raise RuntimeError(f"No reference for {case}: {failed}")
        with np.load(path) as stored:
            known = case, stored["points"], stored["u"]
            table.add({"error": stored["change"]}, name=case.stem, setting="the reference's last change")
        ours = table.add(isolated(with_fieldgp, *known), setting="fieldgp")
        if "failed" in ours:
            continue
        runs = []
        for turn, order in product((0, 12), (1, 2, 3)):
            for size in SIZES[:2] if options.quick else SIZES:
                runs.append(run := isolated(with_peer, *known, size, turn, order, limit=30))
                good = [each["seconds"] for each in runs if each.get("error", 1) <= ours["error"]]
                if run.get("seconds", 0) >= min([*good, 4 * ours["seconds"]]):
                    break
        for label, target in (("equal error", ours["error"]), ("1 %", 0.01)):
            good = [run for run in runs if run.get("error", 1) <= target]
            best = min(good, key=lambda run: run["seconds"]) if good else min(runs, key=lambda run: run.get("error", 1))
            ratio, how = ours["seconds"] / best["seconds"], "at" if good else "short of"
            table.add(best, setting=f"peer {how} {label}: {best['setting']}", ratio=ratio)
            ratios += [ratio] * (label == "equal error")
    print(f"\nAt equal error, the geometric mean of fieldgp / peer is {np.exp(np.mean(np.log(ratios))):.2f}.")


if __name__ == "__main__":
    main()
