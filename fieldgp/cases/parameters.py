"""The named numbers of a case, which may be formulas in one another."""

import graphlib
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from .formula import GRAMMAR, Lookup, Scope, names_in, suggestion
from .table import Table, number

_RESERVED = ("x", "y", "z", "t", "u", "pi", *GRAMMAR)


def check_name(table: Table, name: str) -> None:
    """Refuse a name that a formula could not refer to."""
    if not name.isidentifier():
        raise table.error("a name is a letter followed by letters, digits and underscores", name)
    if name in _RESERVED:
        raise table.error(f"choose another name; {', '.join(_RESERVED)} already have a meaning in formulas", name)


def check_changes(table: Table, names: Iterable[str]) -> None:
    for name in names:
        if _normal(name) not in map(_normal, table):
            raise ValueError(f"{name!r} is not in the case's [parameters]; {suggestion(name, list(table))}")


def resolve(table: Table, changes: Mapping[str, Any], tables: Mapping[str, Lookup]) -> Scope:
    """The value of each parameter in `table`, after `changes`. Their formulas may call the `tables`."""
    given = {_normal(name): table[name] for name in table}
    check_changes(table, changes)
    given |= {_normal(name): value for name, value in changes.items()}
    needs = {}
    for name, value in given.items():
        check_name(table, name)
        with table.blame(name):
            needs[name] = names_in(value) & set(given) if isinstance(value, str) else set()
    values = Scope(tables)
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise table.error(f"these depend on one another in a circle: {' -> '.join(error.args[1])}") from None
    for name in order:
        with table.blame(name):
            values[name] = number(given[name], values)
    for name in given:  # back into the order in which they were given
        values[name] = values.pop(name)
    return values


def mentioned(entries: Any, parameters: Mapping[str, float]) -> tuple[float, ...]:
    """The values of the parameters on which `entries`, any part of a case, may depend."""

    def words(value: Any) -> set[str]:
        if isinstance(value, dict | list):
            return set().union(*map(words, value.values() if isinstance(value, dict) else value))
        if isinstance(value, str):
            with suppress(ValueError):  # much of a case's text, such as a file name, is no formula
                return names_in(value)
        return set()

    found = words(entries)
    return tuple(value for name, value in parameters.items() if name in found)


def _normal(text: str) -> str:
    # As the formula parser does, so that the micro sign and the Greek mu are one name.
    return unicodedata.normalize("NFKC", text)
