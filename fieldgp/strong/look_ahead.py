"""The error of a problem that needs all its points: how far the mean would move if it had some more.

Its residual swings from one point to the next and mostly cancels, so the size of the residual says little.
"""

import numpy as np

from ..inference.posterior import rms
from ..model.functionals import Functionals
from ..model.model import Model
from . import balance
from .posterior import StrongPosterior
from .sites import INTERIOR, Rows, Sites, sample

SHARE = 0.25
"""The further points, as a share of those that there are."""
WORST = 32
"""So many of the checked points with the largest misfit join them, which brings in narrow loads and corners."""


def error_ahead(
    model: Model,
    posterior: StrongPosterior,
    values: np.ndarray,
    sites: Sites,
    checked: Sites,
    rows: Rows,
    residual: np.ndarray,
    probes: Functionals,
    seed: int,
    plain: float,
) -> float:
    """The RMS error at the probes, with a margin. The posterior was fitted to `values` at the `sites`, and leaves
    this `residual` in the `rows` of the `checked` sites. `plain` is the estimate from the size of that residual."""
    process, reach = posterior.process, rows.reach(model.extents)
    worst = np.argsort(-np.bincount(rows.site, np.square(residual / reach)))[:WORST]
    inside, outside = (int(np.ceil(SHARE * count)) for count in np.bincount(sites.place != INTERIOR, minlength=2))
    further = sample(model, inside, outside, seed) + checked[worst]
    more, missed = balance.residuals(model, posterior, further)
    left = values - process.apply(process.rows, posterior.weights)[:, 0]
    larger = process.extended(more.functionals, more.groups)
    weights = larger.weights(np.r_[left, -missed][:, None], tolerance=0.01)
    moved = larger.apply(probes, weights)[:, 0]

    # Where the further points leave most of the residual, as at a singularity, they leave most of the error too.
    unseen = ~np.isin(rows.site, worst)
    after = residual + larger.apply(rows.functionals, weights)[:, 0]
    fall = rms((after / reach)[unseen]) / (rms((residual / reach)[unseen]) or 1)
    error = 2 * rms(moved - moved.mean() * (model.mean is not None)) / (1 - min(fall, 0.7))
    # Points that make the residual worse have set the mean ringing, which overstates its error.
    return error if fall < 1 else min(error, plain)
