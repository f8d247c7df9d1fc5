"""Where and when a solution can be evaluated."""

import numpy as np

from ..geometry import Geometry, SpaceTime

# Points from a mesh of the same curved part, or typed with few digits, lie this many diameters off its surface.
_SLACK = 2e-3


def space_of(domain: Geometry | SpaceTime) -> Geometry:
    return domain.space if isinstance(domain, SpaceTime) else domain


def axes_of(domain: Geometry | SpaceTime) -> tuple[str, ...]:
    """The names of a point's coordinates, time last."""
    dim = space_of(domain).dim
    names = tuple("xyz"[:dim]) if dim <= 3 else tuple(f"x{i + 1}" for i in range(dim))
    return (*names, "t") if isinstance(domain, SpaceTime) else names


def within(domain: Geometry | SpaceTime, points: np.ndarray) -> np.ndarray:
    """Which of `points` lie in the domain or on its surface."""
    space = space_of(domain)
    lower, upper = domain.bounds
    margin = np.where(np.arange(domain.dim) < space.dim, _SLACK * space.diameter, 1e-9 * (upper - lower))
    inside = np.all((points >= lower - margin) & (points <= upper + margin), axis=1)
    if space.dim <= 3 and inside.any():
        doubtful = np.flatnonzero(inside)[~space.contains(points[inside, : space.dim])]
        if len(doubtful):
            inside[doubtful] = space.skin.closest(points[doubtful, : space.dim])[0] <= _SLACK * space.diameter
    return inside


def require_within(domain: Geometry | SpaceTime, points: np.ndarray) -> None:
    """Refuse points outside the domain, naming the first."""
    outside = np.flatnonzero(~within(domain, points))
    if len(outside):
        axes = axes_of(domain)
        place = ", ".join(f"{axis} = {value:g}" for axis, value in zip(axes, points[outside[0]], strict=True))
        spans = ", ".join(f"{axis} from {a:g} to {b:g}" for axis, a, b in zip(axes, *domain.bounds, strict=True))
        which = f"point {outside[0] + 1} of {len(points)}" if len(points) > 1 else "the point"
        others = f", as do {len(outside) - 1} more" if len(outside) > 1 else ""
        raise ValueError(f"{which} ({place}) lies outside the body{others}; check the units: the body spans {spans}")


def checked_time(domain: Geometry | SpaceTime, t: float | None) -> float | None:
    """`t`, which defaults to the end of the time span, or None in a steady problem."""
    if not isinstance(domain, SpaceTime):
        if t is not None:
            raise ValueError("a time is given, but the problem is steady")
        return None
    if t is not None and not domain.t0 <= t <= domain.t1:
        raise ValueError(f"the time {t:g} is outside the span from {domain.t0:g} to {domain.t1:g}")
    return float(domain.t1 if t is None else t)


def at_time(points: np.ndarray, t: float | np.ndarray | None) -> np.ndarray:
    """Points in space as points of the domain."""
    return points if t is None else np.column_stack([points, np.full(len(points), t)])
