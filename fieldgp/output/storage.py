"""Solutions on disk: a NumPy archive of plain arrays and one JSON header, with no pickle."""

import json
import zipfile
import zlib
from dataclasses import asdict, replace
from os import PathLike
from typing import NamedTuple

import numpy as np

from .. import geometry
from ..inference.posterior import Posterior
from ..inference.results import PointSet, Report, Round
from ..inference.sensors import Readings
from ..model.diffusion import DiffusionTable
from ..model.frame import Domain, Frame
from ..model.functionals import Functionals
from ..operators.scalars import Prior
from .files import atomic

FORMAT, VERSION = "fieldgp solution", 3


class Stored(NamedTuple):
    """The parts of a solution. `rest` holds the boundary tags that no condition took by name. A displacement
    may have the `temperature` that loads it. A system has the `rest` and `diffusion` of each of its `unknowns`."""

    domain: Domain
    posterior: Posterior
    readings: Readings | None
    priors: list[Prior]
    rest: np.ndarray
    points: PointSet
    report: Report
    diffusion: DiffusionTable | None
    temperature: "Stored | None" = None
    unknowns: dict[str, tuple[np.ndarray, DiffusionTable | None]] | None = None


def write(solution: Stored, path: str | PathLike) -> None:
    header, groups = _taken_apart(solution)
    if solution.temperature:
        header["temperature"], more = _taken_apart(solution.temperature)
        groups |= {f"temperature.{group}": members for group, members in more.items()}
    arrays = {f"{group}/{name}": value for group, members in groups.items() for name, value in members.items()}
    with atomic(path) as temporary, open(temporary, "wb") as file:
        np.savez(file, header=json.dumps(header, default=lambda number: number.item()), **arrays)  # type: ignore[arg-type]


def _taken_apart(solution: Stored) -> tuple[dict, dict[str, dict[str, np.ndarray]]]:
    readings, frame = solution.readings, Frame(solution.domain)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "span": frame.span,
        "priors": [asdict(prior) for prior in solution.priors],
        "rest": solution.rest.tolist(),
        "report": asdict(solution.report),
        "sensor_stencils": readings.rows.stencils if readings else None,
    }
    groups = {
        "geometry": frame.space.to_arrays(),
        "posterior": solution.posterior.arrays(),
        "points": vars(solution.points),
    }
    if solution.diffusion:
        groups["diffusion"] = vars(solution.diffusion)
    if solution.unknowns:
        header["unknowns"] = {name: rest.tolist() for name, (rest, _) in solution.unknowns.items()}
        groups |= {f"diffusion {name}": vars(table) for name, (_, table) in solution.unknowns.items() if table}
    if readings:
        rows = readings.rows
        groups["sensors"] = {
            "points": rows.points,
            "weights": rows.weights,
            "values": readings.values,
            "noise": readings.noise,
        } | ({} if rows.components is None else {"components": rows.components})
    return header, groups


def read(path: str | PathLike) -> Stored:
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as archive:
            header = json.loads(str(archive["header"]))
            if header["format"] != FORMAT:
                raise KeyError("format")
            groups: dict[str, dict[str, np.ndarray]] = {}
            for name in archive.files:
                group, _, member = name.partition("/")
                groups.setdefault(group, {})[member] = archive[name]
        if header["version"] <= VERSION:
            return _rebuilt(header, groups)
    except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(
            f"{path} is not a fieldgp solution, or it is damaged ({error}). Give a file written by Solution.save."
        ) from error
    raise ValueError(
        f"{path} has format version {header['version']}, and this fieldgp reads up to {VERSION}. Upgrade it."
    )


def _rebuilt(header: dict, groups: dict[str, dict[str, np.ndarray]]) -> Stored:
    space = geometry.from_arrays(groups["geometry"])
    if header["version"] < 3 and header["report"]["form"] == "weak":
        _name_components(header, groups, space.dim)
    domain = space.over(*header["span"]) if header["span"] else space
    report = Report(**header["report"] | {"history": tuple(Round(**each) for each in header["report"]["history"])})
    posterior: Posterior
    if report.form == "weak":
        from ..weak.posterior import WeakPosterior

        posterior = WeakPosterior.from_arrays(groups["posterior"], space)
    else:
        from ..strong.posterior import StrongPosterior

        posterior = StrongPosterior.from_arrays(groups["posterior"], Frame(domain))
    readings = None
    if sensors := groups.get("sensors"):
        rows = Functionals.from_plain(sensors["points"], header["sensor_stencils"], sensors["weights"])
        readings = Readings(replace(rows, components=sensors.get("components")), sensors["values"], sensors["noise"])
    priors, rest = [Prior(**each) for each in header["priors"]], np.array(header["rest"], dtype=int)
    tables = {group: DiffusionTable(**members) for group, members in groups.items() if group.startswith("diffusion")}
    unknowns = {
        name: (np.array(left, dtype=int), tables.get(f"diffusion {name}"))
        for name, left in header.get("unknowns", {}).items()
    }
    inner = {group.partition(".")[2]: members for group, members in groups.items() if "." in group}
    temperature, points = _rebuilt(header["temperature"], inner) if inner else None, PointSet(**groups["points"])
    return Stored(
        domain, posterior, readings, priors, rest, points, report, tables.get("diffusion"), temperature, unknowns
    )


def _name_components(header: dict, groups: dict[str, dict[str, np.ndarray]], dim: int) -> None:
    """Bring weak rows up to version 3. Before it u was a scalar, or a displacement if it had moduli; and the sensors of
    a displacement gave their component as one more coordinate."""
    arrays = groups["posterior"]
    components = dim if "moduli" in arrays else 1
    arrays |= {"field_sizes": np.array([components]), "selected": np.array(0)}
    arrays["imbalances"] = np.repeat(arrays["imbalances"][:, None], components, axis=1)
    if "pole_radii" in arrays:
        arrays["pole_components"] = np.zeros(len(arrays["pole_radii"]), dtype=int)
    if components > 1:
        arrays |= {f"record_{name}": arrays.pop(name) for name in ("moduli", "shares", "supported", "ends")}
        if sensors := groups.get("sensors"):
            sensors |= {"points": sensors["points"][:, :, :-1], "components": sensors["points"][:, :, -1].astype(int)}
            stencils = header["sensor_stencils"]
            header["sensor_stencils"] = [[(index[:-1], factor) for index, factor in stencil] for stencil in stencils]
