"""Write docs/api.md from the docstrings of the names in the public `__all__` lists."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parents[1] / "api.md"
MODULES = ["fieldgp", "fieldgp.geometry", "fieldgp.operators", "fieldgp.studies", "fieldgp.output"]
# An instance cannot have a docstring of its own.
CONSTANTS = {"u": "The scalar unknown.", "w": "The vector unknown.", "identity": "The 3 × 3 unit tensor."}
# Users get these from other calls, so their constructors are left out.
RESULTS = ("Solution", "Deformation", "SystemSolution", "Geometry", "Skin", "Operator", "Equation", "Results")
# These have the members of bases that are not public.
COMPOSED = ("Geometry", "Solution")
# The other packages use these members of a geometry, but they are not promised to users.
SHARED = ("sides", "hull", "walls", "facets_of", "on_facets")


def call(name: str, thing: Any) -> str:
    """The name with its public parameters, in a form that is the same in every version of Python."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return name
    shown = []
    for each in inspect.signature(thing).parameters.values():
        if each.name == "self" or each.name.startswith("_"):
            continue
        if each.kind is each.KEYWORD_ONLY and not any(text.startswith("*") for text in shown):
            shown.append("*")
        text = str(each.replace(annotation=each.empty))
        shown.append(re.sub(r"<.*>", "...", text))
    return f"{name}({', '.join(shown)})"


def described(name: str, thing: Any) -> str:
    text = thing.__doc__
    if not text or text.startswith(f"{name}("):  # the latter is what a dataclass makes up
        raise ValueError(f"{name} is public, and needs a docstring")
    # Lines of the form "argument: meaning" become a list.
    return re.sub(r"^(?:    )?(\w+): (?=\S)", r"- `\1`: ", inspect.cleandoc(text), flags=re.MULTILINE)


def members(kind: type) -> Iterator[str]:
    """The public methods and properties that the class defines. One that only refuses is made of a private method."""
    parts = reversed(kind.__mro__) if kind.__name__ in COMPOSED else [kind]
    for name, member in {name: member for part in parts for name, member in vars(part).items()}.items():
        private = name in SHARED or name.startswith("_") or getattr(member, "__name__", "").startswith("_")
        if not private and (inspect.isfunction(member) or isinstance(member, property | cached_property)):
            inherited = next((vars(base)[name] for base in kind.__mro__[1:] if name in vars(base)), member)
            text = f"`{call(name, member)}`: {described(name, member if member.__doc__ else inherited)}"
            for i, item in enumerate(re.split(r"^- ", text, flags=re.MULTILINE)):
                indent = "  " * (i > 0)
                words = " ".join(item.split())
                yield textwrap.fill(
                    words, 120, initial_indent=f"{indent}- ", subsequent_indent=f"{indent}  ", break_on_hyphens=False
                )


def entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    if name in CONSTANTS:
        yield CONSTANTS[name]
        return
    if name not in RESULTS and (signature := call(name, thing)) != name:
        yield textwrap.fill(f"`{signature}`", 120, break_on_hyphens=False)
    yield described(name, thing)
    if inspect.isclass(thing):
        yield "\n".join(members(thing))


def page() -> str:
    parts = [
        "# API reference",
        "Made from the docstrings by `python docs/scripts/make_api.py`. Every shape has the members of\n"
        "[Geometry](#geometry).",
    ]
    for module in map(import_module, MODULES):
        parts += [f"## {module.__name__}", described(module.__name__, module)]
        for name in module.__all__:
            if not inspect.ismodule(thing := getattr(module, name)):
                parts += entry(name, thing)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
