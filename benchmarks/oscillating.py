"""Problems that need all their points: the frequency w of the exact solution rises with their number."""

from typing import Any

import numpy as np

AXES = {"square": 2, "heat": 2, "cube": 3}
DIFFUSION = 0.01


def frequency(name: str, points: int) -> float:
    """The shortest waves then span 3.3 point spacings in the plane, and 3.9 in the cube."""
    return points**0.5 if AXES[name] == 2 else 0.75 * points ** (1 / 3)


def exact(w: float, x: Any, y: Any, z: Any = 0) -> Any:
    return np.sin(w * (x + 0.3 * y**2)) * np.cos(w * y) * np.cos(w * z)


def problem(name: str, w: float) -> Any:
    """Poisson's equation on the unit square or cube, or the heat equation with y as time; all with Dirichlet data."""
    from fieldgp import Problem, geometry
    from fieldgp.operators import Dirichlet, Initial, dt, laplace, u

    def poisson(x: Any, y: Any, z: Any) -> Any:
        across = np.cos(w * (x + 0.3 * y**2)) * (1.2 * w**2 * y * np.sin(w * y) - 0.6 * w * np.cos(w * y))
        return w**2 * (AXES[name] + 0.36 * y**2) * exact(w, x, y, z) + across * np.cos(w * z)

    def heat(x: Any, t: Any) -> Any:
        phase = w * (x + 0.3 * t**2)
        rate = 0.6 * w * t * np.cos(phase) * np.cos(w * t) - w * np.sin(phase) * np.sin(w * t)
        return rate + DIFFUSION * w**2 * exact(w, x, t)

    box = geometry.Box([0] * AXES[name], [1] * AXES[name])
    if name == "square":
        return Problem(box, -laplace(u) == (lambda x, y: poisson(x, y, 0)), [Dirichlet(lambda x, y: exact(w, x, y))])
    if name == "cube":
        return Problem(box, -laplace(u) == poisson, [Dirichlet(lambda x, y, z: exact(w, x, y, z))])
    conditions = [Dirichlet(lambda x, t: exact(w, x, t)), Initial(lambda x: exact(w, x, 0))]
    return Problem(geometry.Interval(0, 1).over(0, 1), dt(u) - DIFFUSION * laplace(u) == heat, conditions)


def form(name: str, points: int) -> Any:
    """So many points inside, and on the boundary 8 √N or 7.2 N^⅔ more."""
    from fieldgp import Strong

    return Strong(interior=points, boundary=round(8 * points**0.5) if AXES[name] == 2 else None)


def probes(name: str, w: float) -> tuple[np.ndarray, np.ndarray]:
    """Uniform random points, and the exact solution there."""
    points = np.random.default_rng(0).random((4000, AXES[name]))
    return points, exact(w, *points.T)
