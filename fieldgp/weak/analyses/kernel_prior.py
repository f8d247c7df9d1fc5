"""Adding a stationary kernel to the energy prior.

The rows are those of the cubics, and the energy field alone leaves all higher terms at zero. A smooth field predicts
them: it is fitted to the cubic solution, with a noise that stands for the energy field, and lends that solution its
quartic terms. The rows then fix the cubics again, so they still hold and fluxes still balance.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ...geometry.cutting import monomials
from ...kernels.gram import Correlation
from ...model.frame import Frame
from ...model.functionals import pointwise
from ...solvers.devices import resolve_device
from ..space import basis
from ..space.lookup import PieceLookup
from .linear import System

SAMPLES = 1000
"""The number of points at which the smooth field is fitted."""


def with_kernel(model: Frame, system: System, u: np.ndarray) -> np.ndarray:
    """The posterior mean under the combined prior, given the mean `u` under the energy prior alone."""
    space, settings = system.space, system.solving.settings
    kernel, device = settings.kernel, resolve_device(settings.device)
    assert kernel
    kernel._require(1)
    points, lookup = model.space.sample_interior(SAMPLES, settings.seed), PieceLookup.of(space)
    piece, local = lookup.locate(points)
    values = np.sum(lookup.derivatives(piece, local, []) * u[lookup.nodes[piece]], axis=1)
    values -= values.mean()

    def fitted(lengths: Any) -> tuple[float, Correlation, torch.Tensor]:
        """The negative log likelihood under the best noise, with the amplitude profiled out; and the weights."""
        correlation = Correlation(replace(kernel, lengths=lengths), points[0], device)
        placed = correlation.place(pointwise(points, {model.value: 1.0}))
        spectrum, modes = torch.linalg.eigh(correlation.block(placed, placed))
        shares = modes.T @ correlation.tensor(values)
        variances = spectrum.clamp(min=0) + correlation.tensor(np.logspace(-12, 0, 25))[:, None]
        scores = SAMPLES * (shares**2 / variances).sum(1).clamp(min=1e-300).log() + variances.log().sum(1)
        return float(scores.min()), correlation, modes @ (shares / variances[scores.argmin()])

    tried = [kernel.lengths] if kernel.lengths else model.space.diameter * np.array([0.1, 0.3, 1, 3])
    _, correlation, weights = min(map(fitted, tried), key=lambda fit: fit[0])

    # A quartic term depends only on the values along its own edge or triangle, so one cell of its support will do.
    dim, cubic, width = space.dim, space.sizes[basis.DEGREE], monomials.count(space.dim, basis.DEGREE)
    owner = np.zeros(space.size, dtype=int)
    owner[space.nodes] = np.arange(len(space.nodes))[:, None]
    chosen, lattice = np.unique(owner[cubic:]), monomials.exponents(dim, space.degree) / space.degree
    places = space.pieces.cells.place(space.pieces.cell[chosen], lattice[None]).reshape(-1, dim)
    sources, targets = (correlation.place(pointwise(where, {model.value: 1.0})) for where in (points, places))
    smooth = correlation.product(targets, sources, weights[:, None]).cpu().numpy().reshape(len(chosen), -1)
    higher = np.zeros(space.size)
    higher[space.nodes[chosen, width:]] = np.linalg.solve(basis.derivative(lattice, space.degree, []), smooth.T)[
        width:
    ].T
    return system.solve(-(system.gram @ higher)[:, None], (u + higher)[:, None])[:, 0]
