"""A body's materials, which may go by several names."""

from collections.abc import Mapping, Sequence
from typing import Any

Aliases = Mapping[str, Sequence[str]]
"""For a material, its further names from the narrowest to the widest. Several materials may share one."""


class Materials(dict[str, float]):
    """The measure of each material. A further name, such as a part's for all its instances, gives their sum."""

    def __init__(self, measures: Any = (), aliases: Aliases | None = None):
        super().__init__(measures)
        self.names = tuple(
            (name, *(a for a in (aliases or {}).get(name, ()) if not dict.__contains__(self, a))) for name in self
        )
        """For each material, every name that it goes by."""

    def indices(self, name: object) -> tuple[int, ...]:
        return tuple(index for index, names in enumerate(self.names) if name in names)

    def __missing__(self, name: str) -> float:
        if not (indices := self.indices(name)):
            raise KeyError(name)
        return sum(self[self.names[index][0]] for index in indices)

    def __contains__(self, name: object) -> bool:
        return bool(self.indices(name))

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if self.indices(name) else default
