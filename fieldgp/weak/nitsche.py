"""Nitsche's terms, which hold u to its given values, and join the materials across their interfaces.

With [v] the step of v across the skin, and q(v) = n · (diffusion ∇v) averaged over its two sides, they are

    ∮ penalty [u] [v] − q(u) [v] − q(v) [u].

On a boundary with given values the far side has those values, and no share in the average.

A film coefficient h beyond the penalty would clamp the whole plane of a face in each cell. There only the share
penalty / h of the film's terms is kept, and the rest of the flux is taken as q(u), which it equals.
"""

from typing import Any, NamedTuple

import numpy as np

from ..model.model import Model
from ..solvers.devices import Backend
from .regions import Entries, Faces, Fitted, tensors


class Tie(NamedTuple):
    """For each patch: a bound on its `diffusion`, the `bound` of `_bounds`, the `least` penalty and the `penalty`, its
    `share` in the average, and the local matrices of ∮ penalty u v, `held`, and of its share of ∮ q(u) v, `flux`."""

    diffusion: np.ndarray
    bound: np.ndarray
    least: np.ndarray
    penalty: np.ndarray
    share: np.ndarray
    held: Any
    flux: Any

    @property
    def own(self) -> Any:
        return self.held - self.flux - self.flux.mT

    @property
    def across(self) -> Any:
        """The matrices of given values on the far side."""
        return self.flux.mT - self.held


def ties(
    model: Model,
    backend: Backend,
    regions: list[Faces],
    entries: Entries,
    stiffness: Any,
    diffusion: np.ndarray,
    t: float | None,
    u: np.ndarray,
) -> list[Tie]:
    """The terms on each region, given the diffusion's `entries`, the pieces' local matrices of it, and its averages."""
    if not regions:
        return []
    keys, fits = list(entries), [region.coefficient(model, entries, t, u) for region in regions]
    largest = [largest_of(tensors(keys, fit.averages, model.dim)) for fit in fits]
    involved = np.unique(np.concatenate([region.piece for region in regions]))
    on_skin = backend.zeros(len(involved), *stiffness.shape[1:])
    for region, (polynomials, averages), k in zip(regions, fits, largest, strict=True):
        squared = Fitted(polynomials * k[:, None, None], 0 * averages)
        region.add_matrices(backend, on_skin, np.searchsorted(involved, region.piece), keys, squared, True)
    bounds = _bounds(backend, on_skin, stiffness[backend.put(involved)])

    found = []
    for region, fit, k in zip(regions, fits, largest, strict=True):
        bound, k = bounds[np.searchsorted(involved, region.piece)], np.maximum(k, largest_of(diffusion[region.piece]))
        # A feature far smaller than its cell is held about as firmly as the material around it would hold it.
        least, share = 4 * k / region.widths, np.ones(len(bound))
        if (partner := region.partner) is not None:
            # The side that needs the lesser penalty speaks for the flux, whatever the contrast and the cut.
            least, share = np.minimum(least, least[partner]), bound[partner] / (bound + bound[partner])
        penalty = np.maximum(2 * share * bound, least) + _inflow(model, region, t, u)
        held, count = backend.zeros(len(bound), *stiffness.shape[1:]), len(bound)
        region.add_matrices(backend, held, np.arange(count), [()], Fitted(penalty[:, None, None], penalty[:, None]))
        flux = backend.put(share)[:, None, None] * region.conormal_matrices(backend, keys, fit)
        found.append(Tie(k, bound, least, penalty, share, held, flux))
    return found


def clamps(faces: Faces, film: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
    """Where a film coefficient is well beyond a usual penalty, which is some tens of diffusions a cell."""
    return film * faces.space.cell_sizes[faces.piece] > 1000 * diffusion


def largest_of(diffusion: np.ndarray) -> np.ndarray:
    """A bound on each tensor's eigenvalues."""
    return np.abs(diffusion).sum(axis=2).max(axis=1)


def _bounds(backend: Backend, on_skin: Any, inside: Any) -> np.ndarray:
    """For each piece, a bound on ∮ q(v)² over the energy of v. Twice that as a penalty keeps the rows definite.

    It is the Frobenius norm of the one matrix against the other, without the first hat, since constants have neither.
    """
    xp = backend.xp
    strengths, directions = xp.linalg.eigh((inside + inside.mT)[:, 1:, 1:] / 2)
    directions = directions / xp.sqrt(abs(strengths) + 1e-15 * strengths[:, -1:] + 1e-300)[:, None]
    ratios = directions.mT @ on_skin[:, 1:, 1:] @ directions
    return np.linalg.norm(backend.get(ratios), axis=(1, 2)) + 1e-150


def _inflow(model: Model, region: Faces, t: float | None, u: np.ndarray) -> np.ndarray | float:
    """The speed at which the flow enters each patch. It brings the far side's values in, however weak the diffusion."""
    if not model.law.advection:
        return 0.0
    site = region.site(model, region.probes, t, u if model.nonlinear else None)
    outward = model.law.outflow(site).reshape(len(region.piece), -1)
    return np.maximum(-outward, 0).mean(axis=1)
