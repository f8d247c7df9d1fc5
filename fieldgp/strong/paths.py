"""Draws from a stationary prior, as sums of random Fourier features."""

import numpy as np
import torch
from scipy.special import logsumexp

from ..kernels.gram import Correlation, Placed

FEATURES = 1024


class PriorPaths:
    """`count` functions of unit amplitude.

    What is left of a draw after conditioning comes from its rare high frequencies. So frequencies are drawn from the
    spectrum stretched by several factors, and weighted to make up for it.
    """

    def __init__(self, correlation: Correlation, count: int, rng: np.random.Generator):
        kernel, dim = correlation.kernel, len(correlation.origin)
        stretches = np.array([1, 1.5, 2.2, 3.3] if kernel._gaussian else [1, 3, 9, 27])
        self._frequencies = kernel._frequencies(FEATURES, dim, rng) * np.resize(stretches, FEATURES)[:, None]
        squared = np.square(self._frequencies).sum(axis=1)
        drawn = logsumexp([kernel._log_spectrum(squared / s**2, dim) - dim * np.log(s) for s in stretches], axis=0)
        weights = np.exp(kernel._log_spectrum(squared, dim) - drawn)
        real, imaginary = np.moveaxis(rng.normal(size=(count, 2, FEATURES)), 1, 0)
        self._amplitudes = (real + 1j * imaginary).T * np.sqrt(weights / weights.sum())[:, None]
        self._correlation = correlation

    def __call__(self, rows: Placed) -> torch.Tensor:
        """The rows applied to each function."""
        tensor, waves = self._correlation.tensor, 1j * self._frequencies
        symbols = [sum(factor * np.prod(waves**index, axis=1) for index, factor in each) for each in rows.stencils]
        amplitudes = np.hstack([np.reshape(symbol, (-1, 1)) * self._amplitudes for symbol in symbols])
        real, imaginary, frequencies = tensor(amplitudes.real), tensor(amplitudes.imag), tensor(self._frequencies.T)
        parts = []
        for points, weights in zip(
            rows.points.flatten(0, 1).split(512), rows.weights.flatten(0, 1).split(512), strict=True
        ):
            phase = points @ frequencies
            by_stencil = (torch.cos(phase) @ real - torch.sin(phase) @ imaginary).unflatten(1, (len(symbols), -1))
            parts.append((weights[:, :, None] * by_stencil).sum(dim=1))
        return torch.cat(parts).unflatten(0, (len(rows), -1)).sum(dim=1)
