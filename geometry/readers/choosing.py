"""The names by which the solids of a file are known, and which solids the user leaves out."""

from collections.abc import Sequence

from ..errors import GeometryError, some
from ..naming import RESERVED
from .reading import Reading


def chosen(names: Sequence[Sequence[str]], reading: Reading) -> tuple[list[list[str]], list[bool]]:
    """Given every name of each solid: those names but for reserved words, and whether each solid is to be read."""
    found, known = [list(own) for own in names], {name for own in names for name in own}
    for word in RESERVED:
        # A name that every solid has means what the word does.
        if word in known and not all(word in own for own in names):
            new = f"{word}_part"
            while new in known:
                new += "_"
            reading.warn(f"the part {word!r} was renamed {new!r}, since that name is reserved")
            found, known = [[new if name == word else name for name in own] for own in found], known - {word} | {new}
    unwanted, reading.without = reading.without, ()
    if unknown := [repr(name) for name in unwanted if name not in known]:
        solids = some(dict.fromkeys(own[0] for own in found), 12)
        raise GeometryError(f"it has no solid {some(unknown)} to leave out; its solids are {solids}")
    kept = [set(own).isdisjoint(unwanted) for own in found]
    if not any(kept):
        raise GeometryError(f"nothing is left without {some(map(repr, unwanted))}")
    if unwanted:
        gone = dict.fromkeys(repr(own[0]) for own, keep in zip(found, kept, strict=True) if not keep)
        reading.notes.append(f"left out, as asked: {some(gone)}")
    return found, kept
