"""Solutions on disk: a NumPy archive of plain arrays and one JSON header, with no pickle."""

import json
import zipfile
import zlib
from dataclasses import asdict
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

FORMAT, VERSION = "fieldgp solution", 2


class Stored(NamedTuple):
    """The parts of a solution. `rest` holds the boundary tags that no condition took by name. A displacement
    may have the `temperature` that loads it."""

    domain: Domain
    posterior: Posterior
    readings: Readings | None
    priors: list[Prior]
    rest: np.ndarray
    points: PointSet
    report: Report
    diffusion: DiffusionTable | None
    temperature: "Stored | None" = None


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
    if readings:
        rows = readings.rows
        groups["sensors"] = {
            "points": rows.points,
            "weights": rows.weights,
            "values": readings.values,
            "noise": readings.noise,
        }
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
    domain = space.over(*header["span"]) if header["span"] else space
    report = Report(**header["report"] | {"history": tuple(Round(**each) for each in header["report"]["history"])})
    posterior: Posterior
    if report.form == "weak":
        from ..weak.elastic.posterior import ElasticPosterior
        from ..weak.posterior import WeakPosterior

        kind = ElasticPosterior if "moduli" in groups["posterior"] else WeakPosterior
        posterior = kind.from_arrays(groups["posterior"], space)
    else:
        from ..strong.posterior import StrongPosterior

        posterior = StrongPosterior.from_arrays(groups["posterior"], Frame(domain))
    readings = None
    if sensors := groups.get("sensors"):
        rows = Functionals.from_plain(sensors["points"], header["sensor_stencils"], sensors["weights"])
        readings = Readings(rows, sensors["values"], sensors["noise"])
    priors, rest = [Prior(**each) for each in header["priors"]], np.array(header["rest"], dtype=int)
    diffusion = DiffusionTable(**groups["diffusion"]) if "diffusion" in groups else None
    inner = {group.partition(".")[2]: members for group, members in groups.items() if "." in group}
    temperature = _rebuilt(header["temperature"], inner) if inner else None
    return Stored(
        domain, posterior, readings, priors, rest, PointSet(**groups["points"]), report, diffusion, temperature
    )
