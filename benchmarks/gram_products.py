"""Gram products without the matrix: fieldgp's fused CPU loop against its plain tiled Torch path and KeOps.

    python benchmarks/gram_products.py

Each multiplies the Gram matrix of N rows in 3D, under the squared exponential kernel in float64, by one vector.
The best of three products counts, after one that compiles. KeOps needs a C++ compiler: pip install pykeops.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from harness import Record, Table, isolated, parser, relative_error, stopwatch

LENGTH = 0.3
ROWS = {"values": {(0, 0, 0): 1.0}, "Laplacians": {(2, 0, 0): 1.0, (0, 2, 0): 1.0, (0, 0, 2): 1.0}}


def closed_form(rows: str, squared: Any, exp: Callable) -> Any:
    """The covariance of two rows, from their squared distance in length scales."""
    envelope = exp(-squared / 2)
    return envelope if rows == "values" else envelope * (squared * (squared - 10) + 15) / LENGTH**4


def measure(method: str, rows: str, count: int) -> Record:
    import torch

    rng = np.random.default_rng(0)
    points, vector = rng.random((count, 3)), torch.tensor(rng.normal(size=(count, 1)))
    x = torch.tensor(points / LENGTH)
    if method == "KeOps":
        from pykeops.torch import LazyTensor

        squared = ((LazyTensor(x[:, None]) - LazyTensor(x[None])) ** 2).sum(-1)
        product = closed_form(rows, squared, LazyTensor.exp).__matmul__
    elif method == "tiled Torch, formula by hand":

        def product(v: Any) -> Any:
            tiles = x.split(2**17 // count + 1)
            return torch.cat([closed_form(rows, torch.cdist(tile, x) ** 2, torch.exp) @ v for tile in tiles])
    else:
        from fieldgp import SquaredExponential
        from fieldgp.kernels.gram import Correlation
        from fieldgp.model.functionals import pointwise

        correlation = Correlation(SquaredExponential(lengths=LENGTH), np.zeros(3), "cpu", fused=method == "fused")
        placed = correlation.place(pointwise(points, ROWS[rows]))

        def product(v: Any) -> Any:
            return correlation.product(placed, placed, v)

    result, runs = product(vector).numpy(), []
    for _ in range(3):
        with stopwatch() as record:
            product(vector)
        runs.append(record)
    truth = closed_form(rows, np.square(x.numpy()[:100, None] - x.numpy()).sum(axis=2), np.exp) @ vector.numpy()
    best = min(runs, key=lambda run: run["seconds"])
    return best | {"rate": count**2 / best["seconds"] / 1e6, "error": relative_error(result[:100], truth)}


def main() -> None:
    count = 2000 if parser(__doc__).parse_args().quick else 10_000
    table = Table(
        ("Rows", "{kind}"),
        ("Method", "{method}"),
        "Seconds",
        ("Million pairs a second", "{rate:.0f}"),
        ("Time over fused", "{ratio:.1f}"),
        "Peak MB",
        "Error",
    )
    for rows in ROWS:
        runs = {
            way: isolated(measure, way, rows, count)
            for way in ("fused", "tiled Torch", "tiled Torch, formula by hand", "KeOps")
        }
        for way, run in runs.items():
            table.add(run, kind=rows, method=way, ratio=run.get("seconds", np.nan) / runs["fused"]["seconds"])


if __name__ == "__main__":
    main()
