"""Saying how far apart the separate bodies of a file are."""

import numpy as np

from ..base import Geometry
from ..errors import some
from ..naming import body_shells
from ..skin import Skin, subset
from ..topology import resolution
from .reading import Reading

_MOST_NAMED, _MOST_PROBES, _ROUNDS = 4, 2000, 30


def loose_bodies(geometry: Geometry, reading: Reading) -> str:
    """The warning about a geometry of several bodies. It names those that lie nearest to the largest."""
    warning = f"it has {geometry.bodies} separate bodies, and each needs a boundary condition of its own"
    if geometry.dim < 3:
        return warning
    hull, names = subset(geometry.skin, geometry.skin.outer < 0), list(geometry.materials)
    largest, *others = bodies = body_shells(hull)
    if len(others) > _MOST_NAMED:
        distances = subset(hull, largest).closest(hull.vertices)[0][hull.facets].min(axis=1)
        others = sorted(others, key=lambda facets: distances[facets].min())[:_MOST_NAMED]
    found, units = [], reading.gap_units or reading.true_units or ""
    for facets in others:
        around = subset(hull, np.setdiff1d(np.concatenate(bodies), facets))
        distance, own, other = _nearest(body := subset(hull, facets), around)
        pair = [repr(names[index]) for index in (body.inner[own], around.inner[other])]
        first, second = pair if pair[0] != pair[1] else ("one", "another")
        if distance <= resolution(hull.vertices, 1e-6):
            found.append((0.0, f"{first} meets {second} but shares no face with it"))
        else:
            apart = f"{distance / reading.gap_scale:.3g} {units}".rstrip()
            found.append((distance, f"{first} lies {apart} from {second}"))
    remedy = "give a wider gap" if geometry.mesh is None else "give join and a wider gap"
    return (
        f"{warning}: {some(dict.fromkeys(text for _, text in sorted(found)))}. To bond faces that lie apart, {remedy}"
    )


def _nearest(body: Skin, around: Skin) -> tuple[float, int, int]:
    """The least distance between two skins, and the facet of each at which it is. Points go to and fro between the
    two, and the nearer half of them stays in each round."""
    points = np.vstack([each[:: len(each) // _MOST_PROBES + 1] for each in (body.vertices, body.centres)])
    for _ in range(_ROUNDS):
        _, other, feet = around.closest(points)
        distances, own, points = body.closest(feet)
        points = points[np.argsort(distances)[: max(len(points) // 2, 8)]]
    best = distances.argmin()
    return float(distances[best]), own[best], other[best]
