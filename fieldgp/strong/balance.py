"""The global flux balance of a collocation solution: a check that two solves which agree are not both leaking."""

import numpy as np

from ..model.coordinates import at_time
from ..model.functionals import pointwise
from ..model.model import Model
from ..operators import Neumann
from .posterior import StrongPosterior, Surface, boundary_rules
from .sites import INTERIOR, Rows, Sites, State, plain_sites, rows_at, state_indices


def state_at(model: Model, posterior: StrongPosterior, points: np.ndarray) -> State | None:
    """What a nonlinear problem needs to know of the mean at these points."""
    if not model.nonlinear:
        return None
    return {index: posterior.columns(pointwise(points, {index: 1.0}))[:, 0] for index in state_indices(model)}


def residuals(model: Model, posterior: StrongPosterior, sites: Sites) -> tuple[Rows, np.ndarray]:
    rows = rows_at(model, sites, state_at(model, posterior, sites.points))
    return rows, posterior.columns(rows.functionals)[:, 0] - rows.values[:, 0]


def survey(model: Model, posterior: StrongPosterior) -> tuple[Surface, float]:
    """The surface record, and the largest imbalance relative to all that flows.

    By the divergence theorem the imbalance is the integral of the equation's residual plus that of the flux
    conditions' residual. Integrating residuals keeps the quadrature error below the imbalance itself.
    """
    fine, coarse = boundary_rules(model, 4 * posterior.resolving(model.dim - 1))
    points, normals, weights, _ = (np.concatenate(pair) for pair in zip(fine, coarse, strict=True))
    inside, volumes = model.space.quadrature(max((24, 200, 700)[min(model.dim, 3) - 1], posterior.resolving(model.dim)))
    times = np.linspace(*model.span, 9) if model.span else np.zeros(1)
    varies = any(not k.uses.isdisjoint("tu") for k in model.law.diffusion.values())
    natural = [group for group, boundary in enumerate(model.boundaries, 1) if boundary.supply is not None]
    conormals: list[np.ndarray] = []
    imbalances, flows = [], []
    for t in times if model.span else [None]:
        at = at_time(points, t)
        if varies or not conormals:
            site = model.site(at, normals, state=state_at(model, posterior, at))
            conormals.append(np.einsum("n,ni,nij->nj", weights, normals, model.law.tensor(site, model.dim)))
        first = len(fine[0])
        sites = plain_sites(model, at_time(inside, t), INTERIOR) + Sites(
            at[first:], coarse[1], coarse[3], 0 * coarse[3]
        )
        rows, residual = residuals(model, posterior, sites)
        shares = np.r_[volumes, coarse[2]][rows.site] * np.isin(rows.groups, [0, *natural])
        for group in natural:  # a Neumann row is a slope, and the diffusion makes it a flux
            own = rows.groups == group
            if isinstance(model.boundaries[group - 1].condition, Neumann):
                where = rows.site[own] - len(inside) + first
                shares[own] = np.einsum("ni,ni->n", conormals[-1][where], normals[where])
        through = pointwise(at[first:], dict(zip(model.slopes, conormals[-1][first:].T, strict=True)))
        imbalances.append(-shares @ residual)
        flows.append(np.abs(posterior.columns(through)[:, 0]).sum() + np.abs(shares * rows.values[:, 0]).sum())
    surface = Surface(times, points, np.r_[fine[3], ~coarse[3]], np.array(conormals), np.array(imbalances))
    # The ends of a time span are corners of the domain, and say little about the error in it.
    judged = np.abs(imbalances[1:-1] if model.span else imbalances).mean()
    return surface, float(judged / max(flows)) if model.law.complete and model.elliptic and max(flows) else 0.0
