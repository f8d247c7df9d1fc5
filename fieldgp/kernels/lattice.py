"""Sums of squared exponentials as random splines on a lattice, so that a Gram product costs the same for each row.

White noise blurred by a Gaussian has a squared exponential covariance, and the blur acts on one axis at a time. Here
it gives the coefficients of a tensor product of B-splines. With B the blur, and S the rows applied to the splines, the
Gram matrix is S B Bᵀ Sᵀ: positive semi-definite, whatever the lattice leaves out.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np
import torch

from .layers import Layer

KNOTS, SOURCES = 3.5, 2.8
"""The knots of the splines, and the sources of noise, along one length scale."""
BAND = 24


class _Blur:
    """Along one axis, from sources to `size` coefficients, in dense bands. `length` is in cells."""

    def __init__(self, size: int, length: float, order: int, device: torch.device):
        # The splines themselves blur with a variance of order / 12.
        variance, step = length**2 / 2 - order / 12, length / SOURCES
        sources = np.arange(-3.5 * length, size + 3.5 * length, step)
        height = (step * length / (2 * np.pi) ** 0.5 / variance) ** 0.5
        self.size, self.sources = size, len(sources)
        self._bands = []
        for start in range(0, len(sources), BAND):
            own = sources[start : start + BAND]
            low, high = np.clip([own[0] - 5.6 * length, own[-1] + 5.6 * length], 0, size).astype(int).tolist()
            band = height * np.exp(-np.square(np.arange(low, high)[:, None] - own) / (2 * variance))
            self._bands.append((slice(low, high), slice(start, start + BAND), torch.as_tensor(band, device=device)))

    def transposed(self, values: torch.Tensor) -> torch.Tensor:
        """From (coefficients, rest) to (rest, sources). After a turn through all axes, the columns come first."""
        values = values.reshape(self.size, -1)
        noise = values.new_empty((values.shape[1], self.sources))
        for reached, own, band in self._bands:
            noise[:, own].addmm_(values[reached].T, band, beta=0)
        return noise

    def add(self, noise: torch.Tensor, total: torch.Tensor) -> torch.Tensor:
        """From (rest, sources) into (coefficients, rest)."""
        noise, values = noise.view(-1, self.sources), total.view(self.size, -1)
        for reached, own, band in self._bands:
            values[reached].addmm_(band, noise[:, own].T)
        return values


class Lattice:
    """A prior on the box `bounds`, for rows with up to this many `derivatives`. The first layer is the shortest."""

    def __init__(self, layers: Sequence[Layer], bounds: np.ndarray, derivatives: int, device: torch.device):
        self.layers, self.device = layers, device
        self.order = max(derivatives, 2) + (8 if bounds.shape[1] < 4 else 6)
        self.spacing = np.array(layers[0].lengths) / KNOTS
        # Points a little off the surface may be asked about too.
        cells = np.ceil(1.01 * (bounds[1] - bounds[0]) / self.spacing).astype(int)
        self.corner = bounds.mean(axis=0) - cells * self.spacing / 2
        self.shape: list[int] = (cells + self.order - 1).tolist()
        self._blurs = [
            [_Blur(*axis, self.order, device) for axis in zip(self.shape, layer.lengths / self.spacing, strict=True)]
            for layer in layers
        ]

    def covariance(self, loads: torch.Tensor) -> torch.Tensor:
        """The covariance matrix of the coefficients times `loads`, which is (coefficients, columns)."""
        total = torch.zeros_like(loads)
        for layer, blurs in zip(self.layers, self._blurs, strict=True):
            noise = loads
            for blur in blurs:
                noise = blur.transposed(noise)
            _add_blurred(total, noise.mul_(layer.amplitude**2), blurs)
        return total

    def draws(self, count: int, rng: np.random.Generator) -> torch.Tensor:
        """The coefficients of `count` functions from the prior."""
        total = torch.zeros((prod(self.shape), count), dtype=torch.float64, device=self.device)
        for layer, blurs in zip(self.layers, self._blurs, strict=True):
            noise = rng.normal(scale=layer.amplitude, size=count * prod(blur.sources for blur in blurs))
            _add_blurred(total, torch.as_tensor(noise, device=self.device), blurs)
        return total


def _add_blurred(total: torch.Tensor, noise: torch.Tensor, blurs: list[_Blur]) -> None:
    for blur in reversed(blurs[1:]):
        noise = blur.add(noise, noise.new_zeros(noise.numel() // blur.sources * blur.size))
    blurs[0].add(noise, total)
