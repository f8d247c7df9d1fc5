"""What the rows miss of a narrow load altogether, because it lies between the points of a piece."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.cutting import monomials
from ...model.coordinates import at_time
from ...model.features import Probes
from ..assembly.discretisation import Terms
from ..assembly.regions import Faces
from ..assembly.rows import Rows

UNSEEN = 0.75
"""A load is missed where its polynomial is off by more than this share of what its average alone would be."""


@dataclass(frozen=True)
class NarrowLoad:
    """The probes within a narrow feature that lie in the region of some terms: each in a `member`, at the coordinates
    `local`."""

    terms: Terms
    probes: Probes
    member: np.ndarray
    local: np.ndarray

    def missed(self, rows: Rows, t: float | None, u: np.ndarray) -> np.ndarray:
        """As (members, entries of the load): ∫ |load − its polynomial|, where that is mostly unseen."""
        region, probes, frame = self.terms.region, self.probes, self.probes.frame
        polynomials = rows.data(region, self.terms.loads, t, u)[:, :, 0]
        found, count = np.zeros(polynomials.shape[:2]), len(polynomials)
        if not len(now := np.flatnonzero((probes.during[:, 0] <= (t or 0)) & ((t or 0) < probes.during[:, 1]))):
            return found
        site, member, weights = probes.site[now], self.member[now], probes.weights[now]
        site = frame.resting(replace(site, points=at_time(site.points[:, : frame.dim], t)))
        fitted = monomials.evaluate(polynomials[member], self.local[now, None])[:, :, 0]
        averages = (region.totals(polynomials) / region.measures[:, None])[member]
        for e, load in enumerate(self.terms.loads.values()):
            true = load(site)
            lost, whole = (
                np.bincount(member, weights * np.abs(true - seen[:, e]), count) for seen in (fitted, averages)
            )
            found[:, e] = lost * (lost > UNSEEN * whole)
        return found / np.maximum(np.bincount(member, weights, count) / region.measures, 1)[:, None]


def locate(rows: Rows) -> list[NarrowLoad]:
    """Those of every load that varies in space and does not depend on u."""
    model, found, sides = rows.model, [], len(rows.form.reported) + 1
    for probes in model.features.witnesses:
        scalar, on, is_load = probes.coefficient
        if not is_load or scalar.uses.isdisjoint(model.axes[: model.dim]):
            continue
        finder, order = rows.space.finder
        piece, local = finder(probes.places)
        wanted = order[piece] * sides + probes.tags
        for terms in rows.terms:
            region, loads = terms.region, terms.loads.values()
            if loads and isinstance(region, Faces) == (on is not None) and all("u" not in load.uses for load in loads):
                keys = region.piece * sides + (region.sides if isinstance(region, Faces) else -1)
                ranks = np.argsort(keys)
                member = ranks[np.searchsorted(keys[ranks], wanted).clip(max=len(keys) - 1)]
                if len(within := np.flatnonzero(keys[member] == wanted)):
                    found.append(NarrowLoad(terms, probes[within], member[within], local[within]))
    return found
