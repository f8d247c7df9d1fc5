"""Turning the points and operators that a user asks about into functionals."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.coordinates import require_within
from ..model.frame import Frame
from ..model.functionals import Functionals, by_component, coefficients_at, pointwise
from ..operators.expressions import reduced
from ..operators.terms import Sum
from .vector_readings import Weights


def checked_points(frame: Frame, points: ArrayLike, inside: bool) -> np.ndarray:
    """The points as an (n, axes) array; if `inside`, they must lie in the domain."""
    array, width = np.asarray(points, dtype=float), len(frame.axes)
    if array.ndim < 2 and (width == 1 or array.size in (0, width)):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width or not np.isfinite(array).all():
        raise ValueError(
            f"Points must be finite and have the shape (n, {width}), with the columns {', '.join(frame.axes)}; "
            f"these have the shape {array.shape}."
        )
    if inside:
        require_within(frame.domain, array)
    return array


def functionals_of(operator: Any, frame: Frame, points: np.ndarray) -> tuple[Functionals, np.ndarray]:
    """The operator at each point, and its part that holds no u."""
    if frame.components > 1 and not frame.unknowns:
        weights, offset = Weights.of(operator, frame, points)
        return weights.at(frame.space, points), offset
    expression = reduced(operator, frame.axes)
    uses = frozenset().union(*(term.outer.uses | term.inner.uses for term in expression.terms))
    held = {term.component for term in expression.terms if term.index is not None}
    parts = [Sum(tuple(t for t in expression.terms if t.component == name)) for name in frame.unknowns] or [expression]
    if not held <= set(frame.unknowns or [None]):
        names = ", ".join(frame.unknowns) or "u"
        raise ValueError(f"{operator} holds an unknown that this problem does not have. Write it in {names}.")
    if "u" in uses or not any(part.expanded(frame.axes) for part in parts) or expression.free.priors:
        raise ValueError(f"{operator} is not a linear expression in u. Give one such as u, dn(u) or laplace(u).")
    normals = None
    if "normal" in uses:
        normals = frame.space.skin.normals[frame.space.skin.closest(points[:, : frame.dim])[1]]
    site = frame.site(points, normals, None if "material" in uses else np.zeros(len(points), dtype=int))
    read = {
        c: pointwise(points, coefficients_at(part, site)) for c, part in enumerate(parts) if part.expanded(frame.axes)
    }
    return by_component(read) if frame.unknowns else read[0], expression.free(site)
