"""Whether a finished solution needs any table beyond its range. What the iterates needed on the way does not count."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.base import BaseModel
from ..model.coordinates import at_time
from ..model.subdomains import Subdomain
from ..model.tables import Table, excursion, watching
from ..operators.functions import NotFinite
from ..operators.scalars import Scalar, Site
from .posterior import Estimate

Field = Callable[[np.ndarray], Estimate]
MOST_TIMES = 2048


def excursions(model: BaseModel, field: Field, seeds: np.ndarray, times: np.ndarray | None) -> list[str]:
    """A warning for each such table. `field` gives u, whose detail is at the `seeds` in space and at these `times`."""
    found: dict[Table, np.ndarray] = {}
    sites: dict[tuple[bytes, bool], tuple[Site, np.ndarray]] = {}
    for scalar, tags, _ in model.coefficients:
        if not (scalar.functions and _has_tables(model, scalar, tags)):
            continue
        if (key := (b"" if tags is None else tags.tobytes(), "u" in scalar.uses)) not in sites:
            sites[key] = _site(model, tags, field if "u" in scalar.uses else None, seeds, times)
        site, margin = sites[key]
        with watching() as watch:
            _values(scalar, site)
        for table in (table for table, points in watch.beyond.items() if len(points)):
            # A u that overshoots by less than its own error may well be within the range.
            tried = [site.nudged(model.value, sign * margin) for sign in (-1, 1)] if "u" in scalar.uses else []
            matters = np.all([_matters(scalar, table, each) for each in (site, *tried)], axis=0)
            if matters.any():
                with watching() as needed:
                    _values(scalar, site[matters])
                found[table] = np.r_[found.get(table, table.points[:0]), needed.beyond[table]]
    return [excursion(table, points) for table, points in found.items() if len(points)]


def _has_tables(model: BaseModel, scalar: Scalar, tags: np.ndarray | None) -> bool:
    """A coefficient by material reads only the functions of the materials that it is asked about, so ask each."""
    space = model.space
    place = space.sample_interior(1) if tags is None else space.sample_boundary(1, on=tags).points
    site = model.resting(_plain(model, at_time(place, model.span[0] if model.span else None)))
    with watching() as watch:
        for material in range(len(model.materials) if "material" in scalar.uses else 1):
            _values(scalar, replace(site, material=np.array([material])))
    return bool(watch.beyond)


def _values(scalar: Scalar, site: Site) -> np.ndarray:
    try:
        return scalar(site)
    except NotFinite:
        return np.full(len(site.points), np.nan)


def _matters(scalar: Scalar, table: Table, site: Site) -> np.ndarray:
    """Where the coefficient depends on what the table gives beyond its range: not so in a branch that is dropped."""
    with watching(table):
        shifted = _values(scalar, site)
    return shifted != _values(scalar, site)


def _plain(model: BaseModel, points: np.ndarray, state: dict | None = None) -> Site:
    """With one normal for all, since tables do not depend on it."""
    material = model.site(points).material
    return model.site(points, np.full((len(points), model.dim), model.dim**-0.5), material, state)


def _site(
    model: BaseModel, tags: np.ndarray | None, field: Field | None, seeds: np.ndarray, times: np.ndarray | None
) -> tuple[Site, np.ndarray]:
    """Points all over the region and the time span, with u if there is a `field`, and by how much u may be off."""
    space, count = model.space, len(model.materials) if tags is None else 1
    parts = [Subdomain(space, (i,)) for i in range(count)] if tags is None else [Subdomain(space, tags=tags)]
    near = [part.nearest(np.r_[part.spread(), seeds][i::count]) for i, part in enumerate(parts)]
    points = places = np.unique(np.concatenate([own[found] for own, found in near]), axis=0)
    if times is not None:
        times = np.r_[times[:: 1 + len(times) // MOST_TIMES], times[-1]]
        points = np.vstack([at_time(places, t) for t in (times[0], times[-1], np.resize(times, len(places)))])
        if field:  # follow the hottest and coldest places through time, and then look everywhere at their worst
            ranked = points[np.argsort(field(points).mean)[[0, 1, -2, -1]], :-1]
            followed = at_time(np.repeat(ranked, len(times), axis=0), np.tile(times, len(ranked)))
            worst = followed[np.argsort(field(followed).mean)[[0, -1]], -1]
            points = np.vstack([points, followed, *(at_time(places, t) for t in worst)])
    if field is None:
        return _plain(model, points), np.zeros(len(points))
    mean, std = field(points)
    state = {**model.resting(_plain(model, points)).state, model.value: mean}
    return _plain(model, points, state), np.minimum(3 * std, 0.2 * np.ptp(mean))
