"""`fieldgp inspect`: what a geometry holds, as text, JSON and pictures."""

import json
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import geometry
from ..cases.case import CaseFile
from ..geometry.readers import Reading, read
from ..model.coordinates import space_of
from ..output.files import plain
from .arguments import protect, say_written, unique


def inspect(options: Namespace) -> int:
    reading = {name: value for name in ("layers", "flat", "join", "without") if (value := getattr(options, name))}
    reading |= {} if options.gap is None else {"gap": options.gap}
    if options.geometry.suffix.lower() == ".toml":
        if reading:
            raise ValueError(f"--{min(reading)} is for a geometry file; in a case, set {min(reading)} in [geometry]")
        shape = space_of(CaseFile(options.geometry).domain(unique(options.set)))
    elif options.set:
        raise ValueError("--set changes a case's parameters; give a case file, or leave it out")
    else:
        shape = read(options.geometry, Reading(**reading, gap_units=options.units))
    if options.units:
        if shape.units is None:
            raise ValueError(f"{options.geometry} does not state its unit of length, so leave out --units")
        shape = shape.to_units(options.units)
    facts = plain(geometry.describe(shape))
    print(json.dumps(facts, indent=2) if options.json else _as_text(facts))
    if options.out:
        from ..output.faces import write_faces

        protect([options.geometry], [options.out / "faces.vtu"])
        written = write_faces(shape, options.out)
        if not options.json:
            say_written(options.out, written)
    return 0


def _as_text(facts: dict[str, Any]) -> str:
    def vector(values: Sequence[float] | None, size: float) -> str:
        return "curved" if values is None else f"({', '.join(f'{v * (abs(v) > 1e-9 * size) + 0:.5g}' for v in values)})"

    size = float(np.ptp(facts["bounds"], axis=0).max())
    inner, outer = {1: ("length", "ends"), 2: ("area", "length")}.get(facts["dim"], ("volume", "area"))
    bodies = f"{facts['bodies']} bodies" if facts["bodies"] > 1 else "one body"
    lines = [
        f"{facts['dim']}D, {bodies}, units {facts['units'] or 'not stated'}",
        f"bounds {vector(facts['bounds'][0], size)} to {vector(facts['bounds'][1], size)}",
        *(f"note: {note}" for note in facts["notes"]),
    ]
    width = max(map(len, ["boundary", *facts["boundaries"], *facts["materials"]]))
    lines += ["", f"{'material':{width}} {inner:>12}" + "  also called" * bool(facts["aliases"])]
    for name, amount in facts["materials"].items():
        lines.append(f"{name:{width}} {amount:12.6g}  {', '.join(facts['aliases'].get(name, ()))}".rstrip())
    if facts["contacts"]:
        lines += ["", f"{'contact':{width}} {outer:>12}  between"]
        for number, contact in enumerate(facts["contacts"], 1):
            lines.append(f"{number:<{width}} {contact['area']:12.6g}  {' and '.join(contact['between'])}")
    for name, pairs in facts["inner_faces"].items():
        lines.append(f"inner face {name}: between {'; '.join(' and '.join(pair) for pair in pairs)}")
    if facts["loose"]:
        lines += ["", f"touching nothing: {', '.join(facts['loose'])}"]
    lines += ["", f"{'boundary':{width}} {outer:>12}  {'centre':32}  normal"]
    for name, amount in facts["boundaries"].items():
        face = facts["faces"].get(name)
        where = f"  {vector(face['centre'], size):32}  {vector(face['normal'], 1)}" if face else ""
        lines.append(f"{name:{width}} {amount:12.6g}{where}")
    return "\n".join(lines)
