"""The scale of temperature, which radiation needs to know."""

from collections.abc import Sequence

import numpy as np

from ..operators import Radiation
from ..operators.conditions import AnyCondition

ZEROS = {"celsius": -273.15, "kelvin": 0.0}
"""Absolute zero on each scale."""
COLD = 200.0
"""A temperature below this is more likely in Celsius than in kelvin."""


def zero_of(scale: str | None) -> float:
    if scale not in (None, *ZEROS):
        raise ValueError(f"The temperature scale is {scale!r}. Give 'celsius' or 'kelvin'.")
    return ZEROS[scale or "kelvin"]


def cautions(scale: str | None, conditions: Sequence[AnyCondition], coldest: float) -> list[str]:
    """Check the `coldest` boundary, ambient or initial value of a problem that radiates."""
    parts = [part for each in conditions for part in getattr(each, "parts", [each])]
    sigmas = np.array([each.sigma for each in parts if isinstance(each, Radiation) and each.sigma > 0])
    if scale and len(sigmas) and coldest < ZEROS[scale] - 1e-9:
        raise ValueError(
            f"The temperature {coldest:g} is below absolute zero in {scale}. Correct it, or the scale in `temperature`."
        )
    # Any other constant than Stefan and Boltzmann's, in some metric unit, belongs to a scale of the user's own.
    if scale or coldest >= COLD or not np.isclose(10 ** (np.log10(sigmas) % 1), 5.67, rtol=0.02).any():
        return []
    return [
        f"Radiation takes temperatures in kelvin, but {coldest:g} looks like Celsius, which gives a wrong answer. "
        'State the scale: temperature = "celsius" or "kelvin", under [equation] or as an argument of Problem.'
    ]
