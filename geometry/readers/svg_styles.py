"""The properties that an SVG's attributes, style sheets and inline styles give its elements."""

import re
from collections import defaultdict
from xml.etree.ElementTree import Element

from .reading import Reading

_SIMPLE = r"(?:\*|[\w-]+)?(?:[.#][\w-]+)*"
_SELECTOR = re.compile(rf"{_SIMPLE}(?: (?:> )?(?=\S){_SIMPLE})*")
_SHAPING = re.compile(r"\b(fill|stroke|display|visibility|opacity|transform|clip-path|mask)\b")


def tag_of(element: Element) -> str:
    """An element of another namespace, such as an editor's own, keeps that in braces."""
    return element.tag.removeprefix("{http://www.w3.org/2000/svg}")


def _marks(element: Element) -> set[str]:
    return {"*", tag_of(element), f"#{element.get('id')}", *(f".{name}" for name in element.get("class", "").split())}


def _parts(selector: str) -> list[str]:
    return re.findall(r"\*|[.#]?[\w-]+", selector)


def _matches(steps: list[str], line: tuple[Element, ...]) -> bool:
    """Whether a selector picks the last of a line of descent."""
    *outer, last = steps
    if not line or not set(_parts(last)) <= _marks(line[-1]):
        return False
    if outer[-1:] == [">"]:
        return _matches(outer[:-1], line[:-1])
    return not outer or any(_matches(outer, line[:end]) for end in range(1, len(line)))


class Styles:
    """Selectors may be of types, classes and ids, and of their children and descendants. Others are warned of."""

    def __init__(self, root: Element, reading: Reading) -> None:
        self._parents = {child: parent for parent in root.iter() for child in parent}
        self._rules: dict[str, list[tuple[tuple[int, ...], list[str], str]]] = defaultdict(list)
        text = "".join("".join(element.itertext()) for element in root.iter() if tag_of(element) == "style")
        rules = re.findall(r"([^{};]+)(?:;|\{((?:[^{}]|\{[^{}]*\})*)\})", re.sub(r"(?s)/\*.*?\*/|<!--|-->", "", text))
        for order, (selectors, body) in enumerate(rules):
            for selector in selectors.replace(">", " > ").replace(":root", "svg").split(","):
                steps, parts = selector.split(), _parts(selector)
                if parts and _SELECTOR.fullmatch(" ".join(steps)):
                    rank = selector.count("#"), selector.count("."), len(parts) - selector.count("*"), order
                    self._rules[parts[-1]].append((rank, steps, body))
                elif (_SHAPING.search(body) or "@import" in selector) and ":hover" not in selector:
                    reading.warn(f"the style rule {selector.strip()!r} was ignored; save the drawing as plain SVG")

    def _line(self, element: Element) -> tuple[Element, ...]:
        return (*self._line(self._parents[element]), element) if element in self._parents else (element,)

    def of(self, element: Element) -> dict[str, str]:
        """An element's own attributes and properties, without those that it inherits."""
        rules = sorted(rule for mark in _marks(element) for rule in self._rules.get(mark, ())) if self._rules else []
        bodies = [body for _, steps, body in rules if _matches(steps, self._line(element))]
        pairs = re.findall(r"([\w-]+)\s*:([^;!]*)(!?)", ";".join([*bodies, element.get("style", "")]))
        found = element.attrib | {key.lower(): value for key, value, _ in sorted(pairs, key=lambda pair: pair[2])}
        return {key: value.strip() for key, value in found.items() if value.strip() not in ("", "inherit")}
