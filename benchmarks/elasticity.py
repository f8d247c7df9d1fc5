"""Elastic parts against NGSolve: errors, coverage and times.

Each part is drawn in OpenCASCADE and saved as STEP, which fieldgp solves to 3 %. The reference is curved elements of
order 4, on a mesh that is finer at the supports, and its doubt is the change from order 3. The timed peer is Netgen's
coarse mesh with curved quadratics. Both clocks run from the shape to the values at the points, without imports.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from harness import Record, Table, isolated, parser, relative_error, rms, stopwatch, threads, warm_up


@dataclass
class Part:
    """`solids` makes a shape for each material, which has a modulus and a growth. Faces go by the bounding planes."""

    about: str
    solids: Callable[[Any], dict[str, Any]]
    materials: dict[str, tuple[float, float]]
    fine: float
    """The reference has cells of half this size along a fixed face, and up to three times elsewhere."""
    poisson: float = 0.3
    fixed: list[str] = field(default_factory=list)
    sliding: list[str] = field(default_factory=list)
    tractions: dict[str, tuple[float, float, float]] = field(default_factory=dict)


def channel(occ: Any) -> dict[str, Any]:
    shape = occ.Box((0, 0, 0), (100, 30, 20)) - occ.Box((-1, 1, 1), (101, 29, 21))
    return {"steel": shape - occ.Cylinder((60, 15, -1), occ.Z, 8, 3)}


def bracket(occ: Any) -> dict[str, Any]:
    shape = occ.Box((0, 0, 0), (50, 24, 40)) - occ.Box((10, -1, 6), (51, 25, 41)) - occ.Box((6, -1, 10), (51, 25, 41))
    return {"steel": shape - occ.Cylinder((10, -1, 10), occ.Y, 4, 26) - occ.Cylinder((-1, 12, 28), occ.X, 5, 8)}


def bushed_plate(occ: Any) -> dict[str, Any]:
    bush = occ.Cylinder((0, 0, 0), occ.Z, 12, 6) * occ.Box((0, 0, 0), (40, 30, 6))
    return {"steel": occ.Box((0, 0, 0), (40, 30, 6)) - bush, "brass": bush - occ.Cylinder((0, 0, -1), occ.Z, 7, 8)}


def mount(occ: Any) -> dict[str, Any]:
    return {"rubber": occ.Box((0, 0, 0), (30, 20, 20)) - occ.Cylinder((15, -1, 10), occ.Y, 5, 22)}


STEEL = {"steel": (210e3, 0)}
PARTS = {
    "channel": Part(
        "Channel with walls 1/100 of its length, bent and twisted",
        channel,
        STEEL,
        1.8,
        fixed=["xmin"],
        tractions={"xmax": (0, 1, -1)},
    ),
    "bracket": Part(
        "Angle bracket with a fillet and a hole", bracket, STEEL, 2.5, fixed=["xmax"], tractions={"zmax": (5, 2, 0)}
    ),
    "bushed_plate": Part(
        "Brass bush bonded in a steel plate, warmed by 100 K",
        bushed_plate,
        {"steel": (210e3, 1.2e-3), "brass": (100e3, 1.9e-3)},
        1.5,
        sliding=["xmin", "ymin", "zmin"],
    ),
    "mount": Part(
        "Drilled rubber block, Poisson's ratio 0.49, pressed and sheared",
        mount,
        {"rubber": (5, 0)},
        2,
        0.49,
        ["zmin"],
        tractions={"zmax": (0.02, 0, -0.1)},
    ),
}


def shape_of(part: Part, fine: bool = False) -> Any:
    from netgen import occ

    solids = part.solids(occ)
    for name, solid in solids.items():
        solid.solids.name = name
    shape = occ.Glue(list(solids.values())) if len(solids) > 1 else next(iter(solids.values()))
    bounds = np.array([list(corner) for corner in shape.bounding_box])
    for face in shape.faces:
        own = np.array([list(corner) for corner in face.bounding_box])
        for end, axis in np.argwhere(np.abs(own[::-1] - bounds) < 1e-3):
            face.name = "xyz"[axis] + ("min", "max")[end]
            if fine and face.name in part.fixed:
                face.edges.maxh = part.fine / 2
    return shape


def with_peer(part: Part, points: np.ndarray, mesh: Any, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The displacement and the von Mises stress, which are NaN outside the mesh."""
    import ngsolve as ng

    mesh.Curve(order)
    held = {
        f"dirichlet{axis}": "|".join(part.fixed + [name for name in part.sliding if name[0] == axis]) for axis in "xyz"
    }
    space, nu, one = ng.VectorH1(mesh, order=order, **held), part.poisson, ng.Id(3)
    young, growth = (mesh.MaterialCF({name: each[i] for name, each in part.materials.items()}) for i in (0, 1))

    def hooke(strain: Any) -> Any:
        return young / (1 + nu) * (strain + nu / (1 - 2 * nu) * ng.Trace(strain) * one)

    (w, v), found = space.TnT(), ng.GridFunction(space)
    left = ng.BilinearForm(
        ng.InnerProduct(hooke(ng.Sym(ng.Grad(w))), ng.Sym(ng.Grad(v))).Compile() * ng.dx, symmetric=True
    )
    load = ng.LinearForm(space)
    load += young * growth / (1 - 2 * nu) * ng.div(v) * ng.dx
    for name, traction in part.tractions.items():
        load += ng.CF(traction) * v * ng.ds(name)
    found.vec.data = left.Assemble().mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * load.Assemble().vec
    deviator, at = ng.Deviator(hooke(ng.Sym(ng.Grad(found)))), mesh(*points.T)
    values = np.full((len(points), 4), np.nan)
    values[at["nr"] >= 0] = ng.CF((found, ng.sqrt(1.5 * ng.InnerProduct(deviator, deviator))))(at[at["nr"] >= 0])
    return values[:, :3], values[:, 3]


def make_reference(name: str, folder: Path) -> Record:
    import ngsolve as ng
    from elements import probes
    from netgen import occ

    ng.SetNumThreads(threads())
    part = PARTS[name]
    (shape := shape_of(part, True)).WriteStep(str(folder / f"{name}.step"))
    with ng.TaskManager():
        mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=3 * part.fine, grading=0.6))
        mesh.Curve(4)
        points = probes(mesh, 1000)
        coarse, fine = (np.column_stack(with_peer(part, points, mesh, order)) for order in (3, 4))
    inside = np.isfinite(coarse + fine).all(axis=1)
    np.savez(folder / f"{name}.npz", points=points[inside], truth=fine[inside], change=(fine - coarse)[inside])
    return {}


def timed_peer(name: str, points: np.ndarray, truth: np.ndarray) -> Record:
    import ngsolve as ng
    from netgen import meshing, occ

    ng.SetNumThreads(threads())
    with stopwatch() as record, ng.TaskManager():
        mesh = ng.Mesh(occ.OCCGeometry(shape_of(PARTS[name])).GenerateMesh(meshing.meshsize.coarse))
        moved, mises = with_peer(PARTS[name], points, mesh, 2)
    own = np.isfinite(mises)
    return record | {
        "error": relative_error(moved[own], truth[own, :3]),
        "stress": relative_error(mises[own], truth[own, 3]),
    }


def with_fieldgp(name: str, folder: Path, points: np.ndarray, truth: np.ndarray) -> Record:
    import torch  # noqa: F401

    import fieldgp as fg
    from fieldgp.operators import Fixed, Sliding, Traction, div, stress, w

    part = PARTS[name]
    warm_up()
    with stopwatch() as record, warnings.catch_warnings(action="ignore", category=fg.geometry.GeometryWarning):
        young, growth = ({name: each[i] for name, each in part.materials.items()} for i in (0, 1))
        conditions = [
            *map(Fixed, part.fixed),
            *map(Sliding, part.sliding),
            *(Traction(t, on) for on, t in part.tractions.items()),
        ]
        equation = -div(stress(w, young, part.poisson, expansion=growth, rise=float(any(growth.values())))) == 0
        solution = fg.Problem(fg.geometry.load(folder / f"{name}.step"), equation, conditions).solve(0.03)
        moved, mises = solution.displacement(points, check=False), solution.von_mises(points, check=False)
    record |= vars(solution.report) | {"seconds": record["seconds"]}
    for (mean, std), right, keys in (
        (moved, truth[:, :3], ("error", "std", "cover")),
        (mises, truth[:, 3], ("stress", "stress_std", "stress_cover")),
    ):
        found = (
            relative_error(mean, right),
            rms(std[np.isfinite(std)]) / rms(right),
            np.mean(np.abs(mean - right) <= 2 * std),
        )
        record |= dict(zip(keys, found, strict=True))
    return record


def main() -> None:
    command = parser(__doc__)
    command.add_argument("names", nargs="*", help=f"some of {', '.join(PARTS)}")
    options = command.parse_args()
    (folder := options.cache / "elasticity").mkdir(parents=True, exist_ok=True)
    table = Table(
        ("Part", "`{name}`: {about}"), ("Method", "{method}"), "Seconds", "Error", "RMS std", "Within 2 std",
        ("Stress error", "{stress:.1e}"), ("RMS std ", "{stress_std:.1e}"), ("Within 2 std ", "{stress_cover:.0%}"),
    )  # fmt: skip
    for name in options.names or list(PARTS)[-1 if options.quick else 0 :]:
        if not (folder / f"{name}.npz").exists() and (failed := isolated(make_reference, name, folder).get("failed")):
            raise RuntimeError(f"No reference for {name}: {failed}")
        with np.load(folder / f"{name}.npz") as stored:
            points, truth, change = stored["points"], stored["truth"], stored["change"]
        table.add(
            isolated(with_fieldgp, name, folder, points, truth), name=name, about=PARTS[name].about, method="fieldgp"
        )
        table.add(isolated(timed_peer, name, points, truth), method="NGSolve, quadratic")
        doubts = {"error": rms(change[:, :3]) / rms(truth[:, :3]), "stress": rms(change[:, 3]) / rms(truth[:, 3])}
        table.add(doubts, method="the reference's doubt")


if __name__ == "__main__":
    main()
