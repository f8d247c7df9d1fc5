"""What the rows miss of a narrow load altogether, because it lies between the points of a piece."""

from dataclasses import replace

import numpy as np

from ..geometry.cutting import monomials
from ..geometry.cutting.finder import Finder
from ..model.coordinates import at_time
from ..model.features import Probes
from ..model.model import Model
from .regions import Faces
from .space import Space
from .terms import Terms


class Witnesses:
    """The probes within a narrow load that lie in a region: each in a `member`, at the coordinates `local`."""

    def __init__(self, terms: Terms, probes: Probes, member: np.ndarray, local: np.ndarray):
        self.terms, self.probes, self.member, self.local = terms, probes, member, local

    def missed(self, t: float | None, polynomials: np.ndarray) -> np.ndarray:
        """For each member, the integral of the load, where its `polynomials` show less than a quarter of it."""
        region, probes, frame, count = self.terms.region, self.probes, self.probes.frame, len(polynomials)
        now = np.flatnonzero((probes.during[:, 0] <= (t or 0)) & ((t or 0) < probes.during[:, 1]))
        if not len(now):
            return np.zeros(count)
        site, member, weights = probes.site[now], self.member[now], probes.weights[now]
        true = self.terms.load(frame.resting(replace(site, points=at_time(site.points[:, : frame.dim], t))))
        fitted = monomials.evaluate(polynomials[member], self.local[now, None])[:, 0, 0]
        averages = region.weighted(polynomials, 0)[:, 0, 0] / region.measures
        lost, whole = (np.bincount(member, weights * np.abs(true - seen), count) for seen in (fitted, averages[member]))
        return lost * (lost > 0.75 * whole) / np.maximum(np.bincount(member, weights, count) / region.measures, 1)


def locate(model: Model, space: Space, terms: list[Terms]) -> list[Witnesses]:
    """Those of every load that varies in space and does not depend on u."""
    found, finder, tags = [], None, model.space.sides.count + 1
    for probes in model.features.witnesses:
        scalar, on, load = probes.coefficient
        if not load or scalar.uses.isdisjoint(model.axes[: model.dim]):
            continue
        finder = finder or Finder.of(space.pieces)
        piece, local = finder[0](probes.places)
        wanted = finder[1][piece] * tags + probes.tags
        for each in terms:
            region = each.region
            if isinstance(region, Faces) == (on is not None) and "u" not in each.load.uses:
                keys = region.piece * tags + (region.tags if isinstance(region, Faces) else -1)
                order = np.argsort(keys)
                member = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
                if len(own := np.flatnonzero(keys[member] == wanted)):
                    found.append(Witnesses(each, probes[own], member[own], local[own]))
    return found
