"""Where long edges are split, so that the points line up in rows round a hole and across a wall.

A hole's facets are long and narrow. Delaunay cells have them as faces only if the rows are square to its axis.
"""

import numpy as np

from ...geometry.topology import dots, unit

_ALIKE = np.cos(np.radians(8))
_PARALLEL = np.cos(np.radians(2))
_MOST_RULERS = 48
_CANDIDATES = 64
_OFF_CENTRE = 0.21
"""A mark is at most this share of an edge from its middle, so that neither part is short."""


def rulers_of(spans: np.ndarray) -> np.ndarray:
    """The directions that the most length of these vectors runs along, the commonest first."""
    rulers: list[np.ndarray] = []
    while len(spans) and len(rulers) < _MOST_RULERS:
        lengths = np.sqrt(dots(spans, spans))
        ways = spans / lengths[:, None]
        cosines = ways[:: 1 + len(ways) // _CANDIDATES] @ ways.T
        best = cosines[np.argmax((np.abs(cosines) > _PARALLEL) @ lengths)]
        rulers.append(unit(np.sign(best) * (np.abs(best) > _ALIKE) @ spans))
        spans = spans[np.abs(best) <= _ALIKE]
    return np.reshape(rulers, (-1, 3))


def marks(starts: np.ndarray, spans: np.ndarray, rulers: np.ndarray, step: float) -> np.ndarray:
    """The roundest mark near the middle of each edge, on the first ruler that it runs along, or else the nearest axis.
    A ruler has marks at `step` times powers of two."""
    rulers = np.r_[rulers, np.eye(3)]
    cosines = np.abs(unit(spans) @ rulers.T)
    cosines[:, :-3] = 2 * (cosines[:, :-3] > _ALIKE)
    ruler = rulers[np.argmax(cosines, axis=1)]
    length = dots(spans, ruler)
    gaps = step * 2.0 ** (np.ceil(np.log2(np.abs(length) / step))[:, None] - np.arange(4))
    middle = dots(starts, ruler)[:, None] + length[:, None] / 2
    offsets = (np.rint(middle / gaps) * gaps - middle) / length[:, None]
    offset = offsets[np.arange(len(spans)), np.argmax(np.abs(offsets) < _OFF_CENTRE, axis=1)]
    return starts + (0.5 + offset[:, None]) * spans
