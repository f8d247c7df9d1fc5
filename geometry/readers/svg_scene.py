"""What an SVG shows: its shapes in the order of painting, through groups, references and nested viewports.

svgelements reads each shape. Its own walk is not used: it draws symbols where they are defined, hands x and y down to
children, and knows only the simplest selectors.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import svgelements

from ..errors import GeometryError
from ..topology import dots, unit
from ..units import METRES
from .outlines import TURN
from .reading import Reading, limit
from .svg_styles import Styles, tag_of

_PIXEL = 0.0254 / 96
_PIXELS = {name: metres / _PIXEL for name, metres in METRES.items()}
_PIXELS |= {"": 1, "px": 1, "pt": 96 / 72, "pc": 16, "q": 96 / 101.6}
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_PRINTED = re.compile(rf"{_NUMBER}\s*(?i:mm|cm|m|in|pt|pc|q)")
_SHAPES = {"path": svgelements.Path, "rect": svgelements.Rect, "circle": svgelements.Circle}
_SHAPES |= {"ellipse": svgelements.Ellipse, "line": svgelements.SimpleLine}
# For each length, whether a percentage is of the viewport's width, its height, or their root mean square.
_LENGTHS = dict.fromkeys(["x", "cx", "rx", "x1", "x2", "width"], 0) | {"r": 2}
_LENGTHS |= dict.fromkeys(["y", "cy", "ry", "y1", "y2", "height"], 1)
_INHERITED = re.compile("fill.*|stroke.*|marker.*|color|visibility|--.*")
_UNDRAWN = re.compile(
    r"\{.*|defs|symbol|marker|pattern|mask|clipPath|filter|\w+Gradient|style|script|title|desc|metadata|view|font.*"
)
_EFFECTS = re.compile(
    "clip-path|mask|filter|marker(-start|-mid|-end)?|transform-origin|scale|rotate|translate|mix-blend-mode"
)
Colour = tuple[int, int, int, float]


class Shape(NamedTuple):
    curves: list[np.ndarray]
    fill: Colour | None
    even_odd: bool
    stroked: bool
    dashed: bool
    width: float  # of the stroke, if that is stated


def _numbers(text: str) -> list[float]:
    return [float(word) for word in re.findall(_NUMBER, text)]


def _pixels(text: str, whole: float) -> float:
    """A length in user units. A percentage is of `whole`."""
    match, sizes = re.fullmatch(rf"({_NUMBER})\s*(\D*)", text.lower()), _PIXELS | {"%": whole / 100}
    if not match or match[2] not in sizes:
        raise GeometryError(f"the length {text!r} is not supported; give it as a number, in mm or in px")
    return float(match[1]) * sizes[match[2]]


def _steps(segment: Any) -> int:
    if isinstance(segment, svgelements.Linear):
        return 1
    if hasattr(segment, "sweep"):
        return max(int(np.ceil(abs(segment.sweep) / TURN - 1e-6)), 1)
    legs = np.diff([[point.x, point.y] for point in segment], axis=0)
    legs = unit(legs[legs.any(axis=1)])
    return int(1.5 * np.arccos(np.clip(dots(legs[1:], legs[:-1]), -1, 1)).sum() / TURN) + 1


def _subpaths(tag: str, own: dict[str, str], size: tuple[float, float]) -> list[np.ndarray]:
    if tag in ("polyline", "polygon"):
        numbers = _numbers(own.get("points", ""))
        points = np.reshape(numbers[: len(numbers) // 2 * 2], (-1, 2))
        return [np.vstack([points, points[:1]]) if tag == "polygon" else points] * (len(points) > 1)
    wholes = (*size, float(np.hypot(*size)) / 2**0.5)
    values: dict[str, Any] = {"d": own.get("d", "")} if tag == "path" else {}
    values |= {key: _pixels(own[key], wholes[axis]) for key, axis in _LENGTHS.items() if own.get(key, "auto") != "auto"}
    if tag == "ellipse":
        values = dict.fromkeys(["rx", "ry"], values.get("rx", values.get("ry", 0))) | values
    needed = {"rect": ["width", "height"], "circle": ["r"], "ellipse": ["rx", "ry"]}.get(tag, [])
    if any(values.get(key, 0) <= 0 for key in needed):
        return []
    faulty = GeometryError(f"the {tag} {own.get('id', own.get('d', ''))[:40]!r} is faulty; draw it again")
    if re.search(r"(?i)[^\d\s,.+\-emlhvcsqtaz]", values.get("d", "").removeprefix("none")):
        raise faulty
    try:
        segments = _SHAPES[tag](values).segments(transformed=False)
    except (ValueError, TypeError, AttributeError):
        raise faulty from None
    paths: list[list] = []
    for segment in segments:
        if isinstance(segment, svgelements.Move) or not paths:
            paths.append([])
        elif segment.start is not None and (steps := _steps(segment)) > 1:
            paths[-1].extend(np.asarray(segment.npoint(np.arange(1, steps) / steps)).tolist())
        paths[-1].append([segment.end.x, segment.end.y])
    return [np.array(path, dtype=float) for path in paths if len(path) > 1]


def _moved(shapes: Iterator[Shape], transform: str) -> Iterator[Shape]:
    m = svgelements.Matrix(transform).render(ppi=96)
    linear = np.array([[m.a, m.b], [m.c, m.d]])
    for shape in shapes if m.determinant else ():
        curves = [curve @ linear + [m.e, m.f] for curve in shape.curves]
        yield shape._replace(curves=curves, width=shape.width * abs(m.determinant) ** 0.5)


class Scene:
    def __init__(self, root: Element, reading: Reading) -> None:
        self._root, self._reading, self._segments = root, reading, 0
        self._ids = {f"#{element.get('id')}": element for element in reversed(list(root.iter()))}
        self._least, self._subpaths = cache(self._count), cache(self._read)
        try:
            limit(self._least(root), "segments")
        except RecursionError:
            raise GeometryError("a <use> refers to itself, or groups are nested too deeply; ungroup it") from None
        self._style = cache(Styles(root, reading).of)

    def shapes(self) -> list[Shape]:
        """In the root's user units, whose real size is noted if the drawing has one."""
        own = self._style(self._root)
        frame, fit = _numbers(own.get("viewBox", "")), own.get("preserveAspectRatio", "")
        box, sides = frame[2:], [own.get(key, "") for key in ("width", "height")]
        page = [_pixels(side, 0) if re.fullmatch(rf"{_PRINTED.pattern}|[\d.]+(px)?", side) else 0 for side in sides]
        if len(box) == 2 and min(box) > 0:
            scales = [side / span for side, span in zip(page, box, strict=True) if side > 0]
        else:
            box, scales = [side or 1000 for side in page], [1.0]
            sides += [element.get(key, "") for element in self._root.iter() for key in ("width", "r")]
        shapes = self._walk(self._root, {"fill": "black"}, 1.0, tuple(box))
        if len(frame) == 4 and min(frame[2:]) > 0:
            shapes = self._framed(shapes, frame, "the page")
        if "none" in fit and len(scales) == 2:
            shapes = _moved(shapes, f"scale(1, {scales.pop() / scales[0]})")
        if scales and any(map(_PRINTED.fullmatch, sides)):
            self._note_unit([_PIXEL * scale for scale in sorted(scales, reverse="slice" in fit)])
        return list(shapes)

    def _note_unit(self, sizes: list[float]) -> None:
        """The first size holds, unless the page's other side differs only by rounding and gives a named unit."""
        close = [size for size in sizes if abs(size / sizes[0] - 1) < 1e-3]
        names = [name for name, metres in METRES.items() for size in close if abs(size / metres - 1) < 1e-4]
        self._reading.units = names[0] if names else f"{1000 * sizes[0]:.9g} mm"
        if not names:
            self._reading.warn(f"it is drawn in units of {self._reading.units}, and keeps them unless it is converted")

    def _target(self, element: Element) -> Element | None:
        return self._ids.get(element.get("href") or element.get("{http://www.w3.org/1999/xlink}href", ""))

    def _count(self, element: Element) -> int:
        """About the fewest segments that an element can make, found without parsing it."""
        if tag_of(element) == "use" and (target := self._target(element)) is not None:
            return self._least(target)
        data = element.get("d", element.get("points", ""))
        own = max(len(re.findall(_NUMBER, data)) // 2 - 1, len(re.findall("[hvHV]", data)), 1) if data else 1
        own = {"rect": 4, "circle": 180, "ellipse": 180}.get(tag_of(element), own)
        return max(own, sum(self._least(child) for child in element if not _UNDRAWN.fullmatch(tag_of(child))))

    def _read(self, element: Element, size: tuple[float, float]) -> list[np.ndarray]:
        return _subpaths(tag_of(element), self._style(element), size)

    def _colour(self, style: dict[str, str], key: str, opacity: float) -> Colour | None:
        """The paint of a fill, a stroke or a gradient's stop, unless it cannot be seen."""
        opacity *= _pixels(style.get(f"{key.removesuffix('-color')}-opacity", "1"), 1)
        text = style.get(key, "none")
        if variable := re.fullmatch(r"var\(\s*([\w-]+)\s*,?\s*(.*)\)", text):
            text = style.get(variable[1], variable[2] or "black")
        if link := re.match(r"url\(\W*?(#[^)'\"\s]+)", text):
            server = self._ids.get(link[1], Element("missing"))
            server = linked if not len(server) and (linked := self._target(server)) is not None else server
            stops = [{"stop-color": "black"} | self._style(stop) for stop in server if tag_of(stop) == "stop"]
            colours = [self._colour(stop, "stop-color", opacity) for stop in stops]
            if not colours and opacity > 0:
                self._reading.warn("a pattern, or a paint that is not defined, was taken as solid")
                return 0, 0, 0, opacity
            return min(filter(None, colours), default=None)
        text = (style.get("color", "black") if text.lower() == "currentcolor" else text).lower()
        colour = svgelements.Color(re.sub(r"(?<=[\d%])[\s/]+(?=[\d.])", ",", text))
        if colour == "black" and not re.match("black|#|rgb|hsl", text):
            self._reading.warn(f"the colour {text!r} is not known, and was taken as black")
        if colour.value is None or colour.alpha * opacity <= 0:
            return None
        return colour.red, colour.green, colour.blue, colour.alpha / 255 * opacity

    def _shape(self, element: Element, style: dict[str, str], opacity: float, size: tuple) -> Iterator[Shape]:
        fill, stroke = (self._colour(style, key, opacity) for key in ("fill", "stroke"))
        curves = self._subpaths(element, size)
        self._segments += sum(len(curve) - 1 for curve in curves)
        limit(self._segments, "segments")
        dashes, width = _numbers(style.get("stroke-dasharray", "")), _numbers(style.get("stroke-width", ""))
        stroked, dashed = stroke is not None and width != [0], any((dashes * 2)[1::2])
        if curves and style.get("visibility", "").lower() not in ("hidden", "collapse"):
            yield Shape(curves, fill, style.get("fill-rule") == "evenodd", stroked, dashed, sum(width))

    def _children(self, parent: Element, style: dict[str, str], opacity: float, size: tuple) -> Iterator[Shape]:
        children = [child for child in parent if not _UNDRAWN.fullmatch(tag_of(child))]
        if tag_of(parent) == "switch":
            children = [child for child in children if "requiredExtensions" not in child.attrib][:1]
        for child in children:
            yield from self._walk(child, style, opacity, size)

    def _viewport(self, element: Element, style: dict[str, str], opacity: float, size: tuple) -> Iterator[Shape]:
        x, y = (_pixels(style.get(key, "0"), whole) for key, whole in zip("xy", size, strict=True))
        width, height = (_pixels(style.get(key, "100%"), size[i]) for i, key in enumerate(["width", "height"]))
        box = _numbers(style.get("viewBox", "")) or [0, 0, width, height]
        if min(width, height, *box[2:]) <= 0:
            return
        fit = svgelements.Viewbox.viewbox_transform(x, y, width, height, *box, style.get("preserveAspectRatio"))
        shapes = _moved(self._children(element, style, opacity, tuple(box[2:])), fit)
        clips = style.get("overflow") not in ("visible", "auto")
        yield from self._framed(shapes, [x, y, width, height], f"a <{tag_of(element)}>") if clips else shapes

    def _framed(self, shapes: Iterator[Shape], frame: list[float], name: str) -> Iterator[Shape]:
        for shape in shapes:
            reach = np.abs((np.concatenate(shape.curves) - frame[:2]) / frame[2:] - 0.5).max()
            if reach > 0.51 and (shape.fill or shape.stroked):
                self._reading.warn(f"shapes that the edge of {name} cuts off were read whole")
            yield shape

    def _walk(
        self, element: Element, outer: dict[str, str], opacity: float, size: tuple, given: dict[str, str] | None = None
    ) -> Iterator[Shape]:
        """`given` is the width and height of the <use> that refers to the element."""
        tag, own = tag_of(element), self._style(element)
        opacity *= _pixels(own.get("opacity", "1"), 1)
        if own.get("display", "").lower() == "none" or opacity <= 0:
            return
        style = {key: value for key, value in outer.items() if _INHERITED.fullmatch(key)} | own
        for effect in (key for key in own if _EFFECTS.fullmatch(key) and own[key] not in ("none", "normal")):
            self._reading.warn(f"its {effect} was ignored, so the shape may not be as it looks; apply or remove it")
        shapes: Iterator[Shape] = iter(())
        if tag in (*_SHAPES, "polyline", "polygon"):
            shapes = self._shape(element, style, opacity, size)
            if any(tag_of(child).startswith(("animate", "set")) for child in element):
                self._reading.warn("its animation was ignored")
        elif tag in ("g", "a", "switch") or element is self._root:
            shapes = self._children(element, style, opacity, size)
        elif tag in ("svg", "symbol"):
            shapes = self._viewport(element, style | (given or {}), opacity, size)
        elif tag == "use" and (target := self._target(element)) is not None:
            x, y = (_pixels(own.get(key, "0"), whole) for key, whole in zip("xy", size, strict=True))
            given = {key: own[key] for key in ("width", "height") if key in own}
            shapes = _moved(self._walk(target, style, opacity, size, given), f"translate({x}, {y})")
        elif tag == "use":
            self._reading.warn("a <use> of something that is not in the file was left out; embed what it refers to")
        else:
            self._reading.warn(f"its <{tag}> was ignored; only shapes and paths are read")
        yield from _moved(shapes, own["transform"]) if "transform" in own else shapes
