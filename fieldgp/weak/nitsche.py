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
    """For each patch: its `penalty`, its local matrix `own`, the matrix `across` of the far side's polynomials, and
    that of ∮ q(u) v, `flux`."""

    penalty: np.ndarray
    own: Any
    across: Any
    flux: Any


def ties(
    model: Model,
    backend: Backend,
    regions: list[Faces],
    stiffness: Any,
    diffusion: np.ndarray,
    t: float | None,
    u: np.ndarray,
) -> list[Tie]:
    """The terms on each region, given the pieces' local matrices of diffusion, and its average in each."""
    if not regions:
        return []
    entries: Entries = {key: scalar for key, scalar in model.law.diffusion.items() if scalar.constant != 0}
    keys = list(entries)
    fits = [region.coefficient(model, entries, t, u) for region in regions]
    largest = [_largest(tensors(keys, fit.averages, model.dim)) for fit in fits]
    involved = np.unique(np.concatenate([region.piece for region in regions]))
    on_skin = backend.zeros(len(involved), *stiffness.shape[1:])
    for region, (polynomials, averages), k in zip(regions, fits, largest, strict=True):
        squared = Fitted(polynomials * k[:, None, None], 0 * averages)
        region.add_matrices(backend, on_skin, np.searchsorted(involved, region.piece), keys, squared, True)
    bounds = _bounds(backend, on_skin, stiffness[backend.put(involved)])

    found = []
    for region, fit, k in zip(regions, fits, largest, strict=True):
        bound, partner = bounds[np.searchsorted(involved, region.piece)], region.patches.partner
        # A feature far smaller than its cell is held about as firmly as the material around it would hold it.
        least, share = 4 * np.maximum(k, _largest(diffusion[region.piece])) / region.widths, np.ones(len(bound))
        if inner := partner[0] >= 0:
            # The side that needs the lesser penalty speaks for the flux, whatever the contrast and the cut.
            least, share = np.minimum(least, least[partner]), bound[partner] / (bound + bound[partner])
        penalty = np.maximum(2 * share * bound, least) + _inflow(model, region, t, u)
        held, count = backend.zeros(len(bound), *stiffness.shape[1:]), len(bound)
        region.add_matrices(backend, held, np.arange(count), [()], Fitted(penalty[:, None, None], penalty[:, None]))
        flux = backend.put(share)[:, None, None] * region.conormal_matrices(backend, keys, fit)
        across = flux.mT - held
        found.append(Tie(penalty, -across - flux, across + flux[backend.put(partner)] if inner else across, flux))
    return found


def clamps(faces: Faces, film: np.ndarray, diffusion: np.ndarray) -> bool:
    """Whether a film coefficient is anywhere well beyond a usual penalty, which is some tens of diffusions a cell."""
    return bool((film * faces.space.cell_sizes[faces.piece] > 1000 * _largest(diffusion[faces.piece])).any())


def _largest(diffusion: np.ndarray) -> np.ndarray:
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
