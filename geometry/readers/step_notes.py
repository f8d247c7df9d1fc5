"""Telling the user how a STEP file was converted, and what in it gave no solid."""

import numpy as np

from ..errors import some
from ..units import METRES, spelled
from .reading import Reading
from .step_entities import Entities
from .step_products import products
from .step_text import StepText
from .tessellation import Part


def note_unit(millimetres: float, reading: Reading) -> None:
    reading.units = "mm"
    named = [name for name in METRES if np.isclose(1000 * METRES[name], millimetres, rtol=1e-6, atol=0)]
    reading.drawn_in = named[0] if named else None
    if reading.drawn_in != "mm":
        said = f"the file's unit is {f'the {spelled(named[0])}' if named else f'{millimetres:g} mm'}"
        if reading.gap_units:
            reading.notes.append(f"{said}, and its lengths were converted to {reading.gap_units}")
        else:
            rate = f" (1 {named[0]} = {millimetres:g} mm)" if named else ""
            reading.warn(f"{said}, and its lengths were converted to millimetres{rate}. Give `units` for another unit")


def note_omissions(
    entities: Entities, text: StepText, parts: list[Part], unfetched: dict[int, str], reading: Reading
) -> None:
    """Count the file's products and solids against the `parts` that the kernel faceted."""
    if text.hides:
        reading.warn("it marks some things as hidden; every solid was read, hidden or not")
    owners = [{text.faces[face].solid for face in np.unique(part.face).tolist() if face > 0} for part in parts]
    faceted = set().union(*owners)
    surfaces = {part.name for part, own in zip(parts, owners, strict=True) if 0 in own}
    unpainted = {part.name for part, own in zip(parts, owners, strict=True) if len(part.face) and not own}
    if absent := absent_parts(entities, unfetched, faceted, surfaces | unpainted):
        reading.warn(
            f"{len(absent)} of its parts could not be read: {some(absent).replace(', the part', '; the part')}"
        )
    if missing := sorted(repr(text.solids[n] or f"#{n}") for n in text.solids.keys() - faceted - text.copies):
        count = f"{len(missing)} of its {len(text.solids)} solids"
        reading.warn(f"{count} could not be faceted, or belong to no part: {some(missing)}")
    if text.solids.keys() - text.tessellated and surfaces:
        whose = some(map(repr, sorted(surfaces - {""})))
        reading.warn(f"it holds loose surfaces beside its solids{f', in {whose}' * bool(whose)}; they were left out")


def absent_parts(entities: Entities, unfetched: dict[int, str], faceted: set[int], surfaces: set[str]) -> list[str]:
    """A clause for each part that has none of the solids that were `faceted`, and is not among those of `surfaces`."""
    listed = products(entities) if unfetched or len(entities.of("PRODUCT")) > 1 else []
    held, found = {part for each in listed for part in each.holds}, []
    for each in listed:
        gave_facets = each.solids & faceted or (each.name in surfaces and not each.solids)
        if each.definition in unfetched or (each.definition in held and not each.holds and not gave_facets):
            fault = "could not be faceted" if each.solids else "has no solid"
            found.append(f"the part {each.name or f'#{each.product}'!r} {unfetched.get(each.definition, fault)}")
    return list(dict.fromkeys(found))
