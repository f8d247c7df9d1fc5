"""The finite-element sides of loaded_parts.py, each a whole process: python loaded_peers.py SIDE FOLDER.

FOLDER/job.json gives the STEP `file`, `young`, `poisson`, the `threads`, the `reference` CSV, and the `conditions`,
each with its `faces` as this side numbers them, and `fixed` or a total `force`. Results go into the folder.
"""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

ELEMENTS_PER_CIRCLE = 12
"""Gmsh's own default ignores curvature, which would leave a bolt hole with a handful of edges."""
EDGES = np.array([[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]])
"""The corners between which the nodes 4 to 9 of CalculiX's C3D10 lie."""


def reference_points(job: dict[str, Any]) -> np.ndarray:
    return np.loadtxt(job["reference"], delimiter=",", skiprows=1, usecols=(0, 1, 2))


def netgen_faces(file: str) -> np.ndarray:
    """The area and the centre of each face, (n, 4)."""
    from netgen.occ import OCCGeometry

    return np.array([[face.mass, *face.center] for face in OCCGeometry(file).shape.faces])


def with_ngsolve(job: dict[str, Any], folder: Path, coarse: bool = False) -> None:
    import ngsolve as ng
    from netgen.meshing import meshsize
    from netgen.occ import OCCGeometry

    ng.SetNumThreads(job["threads"])
    shape, nu, one = OCCGeometry(job["file"]).shape, job["poisson"], ng.Id(3)
    faces, conditions = shape.faces, {f"condition{n}": each for n, each in enumerate(job["conditions"])}
    for name, condition in conditions.items():
        for face in condition["faces"]:
            faces[face].name = name

    def stress(w: Any) -> Any:
        return job["young"] / (1 + nu) * (ng.Sym(ng.Grad(w)) + nu / (1 - 2 * nu) * ng.Trace(ng.Grad(w)) * one)

    with ng.TaskManager():
        mesh = ng.Mesh(OCCGeometry(shape).GenerateMesh(*[meshsize.very_coarse] * coarse))
        mesh.Curve(3)
        fixed = "|".join(name for name, condition in conditions.items() if condition.get("fixed"))
        space = ng.VectorH1(mesh, order=3, dirichlet=fixed)
        (w, v), moved, load = space.TnT(), ng.GridFunction(space), ng.LinearForm(space)
        left = ng.BilinearForm(ng.InnerProduct(stress(w), ng.Sym(ng.Grad(v))).Compile() * ng.dx, symmetric=True)
        for name, condition in conditions.items():
            if "force" in condition:
                load += ng.CF(tuple(condition["force"])) / ng.Integrate(ng.CF(1) * ng.ds(name), mesh) * v * ng.ds(name)
        moved.vec.data = left.Assemble().mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * load.Assemble().vec
        mises = np.sqrt(1.5) * ng.Norm(ng.Deviator(stress(moved)))
        ng.VTKOutput(mesh, [moved, mises], ["displacement", "von_mises"], str(folder / "peer"), order=2).Do()
    at = mesh(*reference_points(job).T)
    values = np.full((len(at), 3), np.nan)
    values[at["nr"] >= 0] = moved(at[at["nr"] >= 0])
    np.savez(folder / "peer.npz", values=values, unknowns=space.ndof)


def ngsolve_result(job: dict[str, Any], folder: Path) -> tuple[np.ndarray, int]:
    """The displacements at the reference's points, NaN outside the mesh, and the number of unknowns."""
    with np.load(folder / "peer.npz") as saved:
        return saved["values"], int(saved["unknowns"])


def _gmsh_with(file: str) -> Any:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 2)
    gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
    gmsh.model.occ.importShapes(file)
    gmsh.model.occ.synchronize()
    return gmsh


def gmsh_faces(file: str) -> np.ndarray:
    """As `netgen_faces`."""
    model = _gmsh_with(file).model
    return np.array([[model.occ.getMass(*face), *model.occ.getCenterOfMass(*face)] for face in model.getEntities(2)])


def with_calculix(job: dict[str, Any], folder: Path) -> None:
    gmsh = _gmsh_with(job["file"])
    gmsh.option.setNumber("General.NumThreads", job["threads"])
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", ELEMENTS_PER_CIRCLE)
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    mesh, faces = gmsh.model.mesh, gmsh.model.getEntities(2)
    mesh.generate(3)
    tags, coordinates, _ = mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    numbers, cells = mesh.getElementsByType(11)
    cells = cells.reshape(-1, 10)[:, [*range(8), 9, 8]].astype(int)
    # CalculiX refuses a cell that its curving turns inside out. Straightening it is quicker than Gmsh's optimiser.
    for _ in range(10):
        if not len(inverted := cells[mesh.getElementQualities(numbers, "minSJ") <= 0]):
            break
        points[inverted[:, 4:]] = points[inverted[:, EDGES]].mean(axis=2)
        for node in np.unique(inverted[:, 4:]):
            mesh.setNode(node, points[node], [])
    fixed, forces = np.zeros(len(points), dtype=bool), np.zeros_like(points)
    for condition in job["conditions"]:
        nodes = [mesh.getElementsByType(9, faces[face][1])[1] for face in condition["faces"]]
        triangles = np.concatenate(nodes).reshape(-1, 6).astype(int)
        fixed[triangles] |= condition.get("fixed", False)
        # An even traction puts a third of a quadratic triangle's force on the middle of each edge.
        corners = points[triangles[:, :3]]
        areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
        shares = np.bincount(triangles[:, 3:].ravel(), np.repeat(areas, 3), len(points)) / (3 * areas.sum())
        forces += np.outer(shares, condition.get("force", [0, 0, 0]))
    gmsh.finalize()
    deck = [
        "*NODE",
        *(f"{n},{points[n, 0]:.12g},{points[n, 1]:.12g},{points[n, 2]:.12g}" for n in np.unique(cells)),
        "*ELEMENT,TYPE=C3D10,ELSET=PART",
        *(",".join(map(str, [n, *cell])) for n, cell in enumerate(cells.tolist(), 1)),
        f"*MATERIAL,NAME=SOLID\n*ELASTIC\n{job['young']:.12g},{job['poisson']:.12g}",
        "*SOLID SECTION,ELSET=PART,MATERIAL=SOLID\n*STEP\n*STATIC\n*BOUNDARY",
        *(f"{n},1,3" for n in np.flatnonzero(fixed)),
        "*CLOAD",
        *(f"{n},{axis + 1},{forces[n, axis]:.12g}" for n, axis in np.argwhere(forces)),
        "*NODE FILE\nU\n*EL FILE\nS\n*END STEP\n",
    ]
    (folder / "peer.inp").write_text("\n".join(deck))
    np.savez(folder / "peer.npz", points=points, cells=cells)
    said = subprocess.run(["ccx", "peer"], cwd=folder, capture_output=True, text=True).stdout
    if "Job finished" not in said or "*ERROR" in said:
        sys.exit("CalculiX: " + " ".join(said[max(said.find("*ERROR"), 0) :].split())[:100])


def calculix_result(job: dict[str, Any], folder: Path) -> tuple[np.ndarray, int]:
    """As `ngsolve_result`. Newton's method finds each point's barycentric coordinates in the curved cells near it."""
    with np.load(folder / "peer.npz") as saved:
        points, cells = saved["points"], saved["cells"]
    moved = np.zeros_like(points)
    for line in (folder / "peer.frd").read_text().split(" -4  DISP")[1].split("\n -3")[0].split("\n"):
        if line.startswith(" -1"):
            moved[int(line[3:13])] = [float(line[start : start + 12]) for start in (13, 25, 37)]

    def shapes(shares: np.ndarray) -> np.ndarray:
        return np.column_stack([shares * (2 * shares - 1), 4 * shares[:, EDGES].prod(axis=2)])

    nodes, asked = points[cells], reference_points(job)
    low, high, values = nodes.min(axis=1), nodes.max(axis=1), np.full((len(asked), 3), np.nan)
    steps = np.c_[-np.ones(3), np.eye(3)]  # in the barycentric coordinates, along the three edges from corner 0
    for row, point in enumerate(asked):
        near = np.flatnonzero((np.abs(point - (low + high) / 2) <= 0.6 * (high - low)).all(axis=1))
        shares = np.full((len(near), 4), 0.25)
        for _ in range(12):
            miss = point - np.einsum("cn,cnd->cd", shapes(shares), nodes[near])
            slopes = np.stack([shapes(shares + step) - shapes(shares - step) for step in steps], axis=2) / 2
            change = np.linalg.pinv(nodes[near].mT @ slopes) @ miss[:, :, None]
            shares = np.clip(shares + change[:, :, 0] @ steps, -1, 2)
        inside = (shares.min(axis=1) > -1e-6) & (np.abs(miss) < 1e-6 * (high - low)[near]).all(axis=1)
        if inside.any():
            values[row] = shapes(shares[inside])[0] @ moved[cells[near[inside][0]]]
    return values, 3 * len(np.unique(cells))


PEERS = {
    "ngsolve": (netgen_faces, with_ngsolve, ngsolve_result),
    "ngsolve_coarse": (netgen_faces, partial(with_ngsolve, coarse=True), ngsolve_result),
    "calculix": (gmsh_faces, with_calculix, calculix_result),
}

if __name__ == "__main__":
    PEERS[sys.argv[1]][1](json.loads(Path(sys.argv[2], "job.json").read_text()), Path(sys.argv[2]))
