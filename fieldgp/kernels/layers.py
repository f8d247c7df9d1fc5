"""Longer copies of a short squared exponential, which carry u across the domain.

Under one short kernel the rows of a differential equation have almost no variance in their long waves: the share
falls as (length / extent)⁴ for a Laplacian. The Gram matrix is then ill-conditioned in a way that no neighbourhood
sees, and a nugget wipes those waves out. Each copy fills in a band of them, which leaves the spectrum flat.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.functionals import Functionals
from .gram import Correlation
from .stationary import Kernel

GROWTH = 4
SHARES = (0.004, 0.03)
"""The height of the spectrum that the longer layers give, relative to that of the first: up to two axes, and beyond.
It is about what a neighbourhood takes the first layer's long waves to have."""


class Layer(NamedTuple):
    lengths: tuple[float, ...]
    amplitude: float


def layers_for(kernel: Kernel, equation: Functionals, extents: np.ndarray) -> list[Layer]:
    """The kernel, then ever longer ones. As in semi-coarsening, the stiffest axes of the equation grow first."""
    sample = equation[:: len(equation) // 64 + 1]
    terms = [(np.array(index), np.abs(weights).mean()) for index, weights in sample.derivatives()]

    def stiffness(lengths: np.ndarray) -> np.ndarray:
        return np.sum([(index > 0) * size / np.prod(lengths**index) for index, size in terms], axis=0)

    def spectrum(lengths: np.ndarray) -> float:
        correlation = Correlation(replace(kernel, lengths=tuple(lengths)), sample.points[0, 0], "cpu")
        return float(correlation.diagonal(correlation.place(sample)).mean()) * np.prod(np.minimum(lengths, extents))

    lengths = np.array(kernel._per_axis(len(extents)))
    layers, height = [Layer(tuple(lengths.tolist()), 1.0)], SHARES[len(extents) > 2] * spectrum(lengths)
    while (lengths < extents / 4).any() and (lengths < 4 * extents).all():
        steps = np.zeros(len(lengths))
        while steps.max() < 4:
            stiff = stiffness(lengths * GROWTH ** (steps / 4))
            steps += stiff >= 0.6 * stiff.max()
        lengths = lengths * GROWTH ** (steps / 4)
        layers.append(Layer(tuple(lengths.tolist()), float(height / spectrum(lengths)) ** 0.5))
    return layers
