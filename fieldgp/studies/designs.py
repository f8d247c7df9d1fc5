"""Designs: lists of runs, each a dict from parameter names to values."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..output.files import plain

MAX_RUNS = 100_000


def grid(values: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Every combination of `values`, with the last name changing fastest."""
    for name, options in values.items():
        if isinstance(options, str) or not isinstance(options, Iterable):
            raise ValueError(f"the values of {name} are {options!r}; give a list")
    lists = {name: plain(list(itertools.islice(options, MAX_RUNS + 1))) for name, options in values.items()}
    check_size(math.prod(map(len, lists.values())))
    return [dict(zip(lists, combination, strict=True)) for combination in itertools.product(*lists.values())]


def sobol(ranges: Mapping[str, tuple[float, float]], count: int, seed: int = 0) -> list[dict[str, Any]]:
    """`count` runs spread evenly over the (low, high) `ranges`. A larger count starts with the same runs."""
    from scipy.stats import qmc

    check_size(count)
    if not ranges:
        raise ValueError("no range is given; give (low, high) for at least one parameter")
    for name, span in ranges.items():
        if np.shape(span) != (2,) or not -math.inf < span[0] < span[1] < math.inf:
            raise ValueError(f"the range of {name} is {span!r}; give two finite numbers, the lower first")
    unit = qmc.Sobol(len(ranges), rng=seed).random_base2(math.ceil(math.log2(count)))[:count]
    return [dict(zip(ranges, row, strict=True)) for row in qmc.scale(unit, *np.array([*ranges.values()]).T).tolist()]


def check_size(count: int) -> None:
    if not 0 < count <= MAX_RUNS:
        raise ValueError(f"the design has {count:,} runs; a study takes 1 to {MAX_RUNS:,}")
