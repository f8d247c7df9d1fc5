"""The parts that a STEP file lists, and the other files in which it may keep their shapes."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ..errors import GeometryError
from ..text import read_text
from .reading import MOST_BYTES
from .step_entities import TEXT, Entities, renumbered

SOLIDS = "MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP|TESSELLATED_SOLID|TESSELLATED_SHELL"
_DEFINITIONS = "PRODUCT_DEFINITION(_WITH_ASSOCIATED_DOCUMENTS)?"
_MOST_FILES = 5000
_INSTANCE = """AXIS2_PLACEMENT_3D('',#{1},$,$);|CARTESIAN_POINT('',(0.,0.,0.));|
NEXT_ASSEMBLY_USAGE_OCCURRENCE('','','',#{holder.definition},#{part.definition},$);|
PRODUCT_DEFINITION_SHAPE('','',#{2});|ITEM_DEFINED_TRANSFORMATION('','',#{0},#{0});|
(REPRESENTATION_RELATIONSHIP('','',#{part.shape},#{holder.shape})
REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION(#{4})SHAPE_REPRESENTATION_RELATIONSHIP());|
CONTEXT_DEPENDENT_SHAPE_REPRESENTATION(#{5},#{3});"""


class Product(NamedTuple):
    """A part or an assembly, by the numbers of its entities. `shape` is its representation, or 0. `solids` are its own,
    and `file` names the file that it refers to, if any."""

    name: str
    product: int
    definition: int
    shape: int
    solids: set[int]
    holds: list[int]
    file: str


def products(entities: Entities) -> list[Product]:
    refer = entities.references
    holds, shapes, linked = (defaultdict[int, list[int]](list) for _ in range(3))
    for holder, *parts in filter(None, map(refer, entities.of("NEXT_ASSEMBLY_USAGE_OCCURRENCE"))):
        holds[holder] += parts
    for aspect, *used in filter(None, map(refer, entities.of("SHAPE_DEFINITION_REPRESENTATION"))):
        for owner in refer(aspect):
            shapes[owner] += used
    for pair in map(refer, entities.of("(SHAPE_)?REPRESENTATION_RELATIONSHIP")):
        for shape in pair:
            linked[shape] += pair
    for holder in entities.of(r"\w*SHAPE_REPRESENTATION|MAPPED_ITEM|REPRESENTATION_MAP"):
        linked[holder] += refer(holder)

    solids, files, found = set(entities.of(SOLIDS)), _files(entities), []
    for definition in entities.of(_DEFINITIONS):
        reached, fresh = set(), set(shapes[definition])
        while fresh:
            reached |= fresh
            fresh = {item for number in fresh for item in linked.get(number, ())} - reached
        formation, *others = refer(definition) or [0]
        product, shape = (refer(formation) or [0])[0], (shapes[definition] or [0])[0]
        name = entities.name(product, 1) or entities.name(product)
        file = next((files[number] for number in (definition, shape, *others) if number in files), "")
        found.append(Product(name, product, definition, shape, reached & solids, holds[definition], file))
    return found


def _files(entities: Entities) -> dict[int, str]:
    """The name of the file that an entity stands for or refers to."""
    refer = entities.references

    def text(number: int) -> str:
        return entities.name(number).replace("\\\\", "\\")

    files = {number: text(number) or entities.name(number, 1) for number in entities.of("DOCUMENT_FILE")}
    for number in entities.of("APPLIED_EXTERNAL_IDENTIFICATION_ASSIGNMENT"):
        files |= {document: text(number) for document in refer(number) if document in files and text(number)}
    if files:
        for kinds in ("APPLIED_DOCUMENT_REFERENCE", "PROPERTY_DEFINITION", "PROPERTY_DEFINITION_REPRESENTATION"):
            for number in entities.of(kinds):
                if (users := refer(number)) and users[0] in files:
                    files |= dict.fromkeys([number, *users[1:]], files[users[0]])
    return files


class Gathered(NamedTuple):
    """The `entities` of a file, up to its `own` last one, and then those of the `files` that hold its parts.
    `unfetched` gives the reason for each part that could not be fetched, by its definition."""

    entities: Entities
    own: int
    files: list[Path]
    unfetched: dict[int, str]


def part_files(path: Path) -> list[Path]:
    """The other files that are read with this one. None, unless it is a readable STEP file that refers to some."""
    with suppress(GeometryError, OSError):
        if path.suffix.lower() in (".step", ".stp") and path.stat().st_size <= MOST_BYTES:
            return gathered(path).files if b"DOCUMENT_FILE" in path.read_bytes() else []
    return []


def gathered(path: Path) -> Gathered:
    entities, faults = Entities(read_text(path)), {}
    own = entities.last
    # Each part waits with the files that led to it.
    waiting = [(each, [path.resolve()]) for each in _elsewhere(entities)]
    fetched: dict[Path, list[Product]] = {}
    while waiting:
        holder, chain = waiting.pop(0)
        try:
            source = _find(holder.file, chain[-1].parent)
            if source in chain:
                raise GeometryError("it refers to itself")
            if len(fetched) >= _MOST_FILES or sum(each.stat().st_size for each in {source, *fetched}) > MOST_BYTES:
                raise GeometryError("the assembly is too large")
            if source not in fetched:
                fetched[source], further = _append(entities, Entities(read_text(source)), holder)
                waiting += [(each, [*chain, source]) for each in further]
        except GeometryError as error:
            faults[holder.definition] = f"is in the file {holder.file!r}, but {error}"
            continue
        for part in fetched[source]:
            numbers = range(entities.last + 1, entities.last + 8)
            for body in _INSTANCE.format(*numbers, holder=holder, part=part).split("|"):
                entities.add(body.lstrip())
    return Gathered(entities, own, list(fetched), faults)


def _elsewhere(entities: Entities) -> list[Product]:
    listed = products(entities) if entities.of("DOCUMENT_FILE") else []
    return [each for each in listed if each.file and each.shape and not each.solids and not each.holds]


def _find(name: str, folder: Path) -> Path:
    """A full path is one on the sender's machine, so only its last part is used. Windows ignores case."""
    given = PureWindowsPath(name)
    try:
        places = [folder.joinpath(*given.parts)] * (not given.anchor)
        places += [each for each in sorted(folder.iterdir()) if each.name.casefold() == given.name.casefold()]
        return next(place for place in places if place.is_file()).resolve()
    except (StopIteration, OSError, ValueError):
        raise GeometryError("that is not in the same folder") from None


def _append(entities: Entities, other: Entities, holder: Product) -> tuple[list[Product], list[Product]]:
    """Copy another file's entities. Returns its outermost products, and those that it keeps elsewhere in turn."""
    listed, numbers = products(other), {old: entities.last + 1 + index for index, old in enumerate(other)}
    held = {part for each in listed for part in each.holds}
    roots, further = [each for each in listed if each.definition not in held and each.shape], _elsewhere(other)
    if len(roots) == 1 and holder.name:  # it goes by the name that the assembly gives it
        names = "PRODUCT(" + ",".join(f"'{text}'" for text in re.findall(TEXT, entities[holder.product])[:2])
        other[roots[0].product] = re.sub(
            rf"PRODUCT\s*\(\s*{TEXT}\s*,\s*{TEXT}", lambda _: names, other[roots[0].product]
        )
    # A reference to nothing must not come to mean one of the assembly's own entities.
    numbers = dict.fromkeys((n for old in other for n in other.references(old)), 0) | numbers
    for body in other.values():
        entities.add(renumbered(body, numbers))

    def moved(each: Product) -> Product:
        product, definition, shape = (numbers.get(old, 0) for old in (each.product, each.definition, each.shape))
        return each._replace(product=product, definition=definition, shape=shape)

    return list(map(moved, roots)), list(map(moved, further))
