"""Choosing a device, and asking what memory it has. Torch is loaded only if the answer needs it."""

import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from typing import Any

import numpy as np
import psutil

Array = Any
"""Of NumPy or of Torch, as a `Backend` has it."""


def check_device(name: str) -> str:
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise ValueError(f"Unknown device {name!r}. Choose auto, cpu, cuda, or cuda:N for one GPU of several.")
    if name.startswith("cuda"):
        import torch

        if int(name.partition(":")[2] or 0) >= torch.cuda.device_count():
            raise ValueError(
                f"The device {name!r} was asked for, but Torch finds {torch.cuda.device_count()} CUDA GPUs. "
                "Use cpu or auto, or install a CUDA build of Torch on a machine with an NVIDIA GPU."
            )
    return name


def resolve_device(name: str) -> str:
    if name != "auto":
        return name
    import torch

    return "cuda" if torch.cuda.is_available() else "cpu"


def free_memory(device: str) -> int:
    """In bytes."""
    if device.startswith("cuda"):
        import torch

        # Torch 2.4 refuses a device without a number. Blocks that Torch has cached are free to it, not to the driver.
        number = int(device.partition(":")[2] or torch.cuda.current_device())
        cached = torch.cuda.memory_reserved(number) - torch.cuda.memory_allocated(number)
        return torch.cuda.mem_get_info(number)[0] + cached
    return psutil.virtual_memory().available


@contextmanager
def memory_errors() -> Iterator[None]:
    """Torch reports a lack of memory as a RuntimeError. Within this block it is a MemoryError, as NumPy's is."""
    try:
        yield
    except RuntimeError as error:
        torch = sys.modules.get("torch")
        if torch and isinstance(error, torch.cuda.OutOfMemoryError):
            raise MemoryError("The GPU ran out of memory. Use fewer points, or the device cpu.") from error
        if "DefaultCPUAllocator" in str(error):
            raise MemoryError("The computer ran out of memory. Use fewer points.") from error
        raise


def tile_size(device: Any) -> int:
    """The entries of a matrix to make at a time: few enough for a CPU's cache, or enough to keep a GPU busy."""
    return 2**16 if device.type == "cpu" else 2**21


class Backend:
    """Where the matrices of weak rows live: in Torch on a `device`, or without one in NumPy. `xp` is that library."""

    def __init__(self, device: str | None):
        self.device, self.xp = device, import_module("numpy" if device is None else "torch")

    def working(self) -> AbstractContextManager:
        """NumPy's idle threads spin on the cores that Torch needs, so it gets one while they take turns."""
        if self.device is None:
            return nullcontext()
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(internal_api="openblas").limit(limits=1)

    def put(self, array: np.ndarray) -> Any:
        return (
            array if self.device is None else self.xp.asarray(np.require(array, None, ["C", "W"]), device=self.device)
        )

    def get(self, array: Any) -> np.ndarray:
        return array if self.device is None else array.cpu().numpy()

    def zeros(self, *shape: int) -> Any:
        return self.xp.zeros(shape, dtype=self.xp.float64, device=self.device)

    def gather(self, rows: Array, places: Array) -> Array:
        """rows[:, places], by the call that is fastest in each library."""
        return rows.take(places, 1) if self.device is None else rows.gather(1, places.expand(len(rows), -1))

    def scatter_add(self, rows: Array, places: Array, values: Array) -> Array:
        """rows[:, places] += values, where a place may come more than once. Returns the rows."""
        if self.device is not None:
            return rows.scatter_add_(1, places.expand(len(rows), -1), values)
        for row, added in zip(rows, values, strict=True):
            np.add.at(row, places, added)
        return rows

    def inverse_roots(self, matrices: Array) -> tuple[Array, Array]:
        """The inverses of the matrices' lower Cholesky factors, and which matrices were not definite."""
        if self.device is not None:
            lower, failed = self.xp.linalg.cholesky_ex(matrices)
            identity = self.xp.eye(matrices.shape[1], dtype=lower.dtype, device=self.device)
            return self.xp.linalg.solve_triangular(lower, identity, upper=False), failed > 0
        from scipy.linalg import lapack

        roots, failed = matrices.copy(), np.zeros(len(matrices), dtype=bool)
        for number, upper in enumerate(roots.mT):
            failed[number] = lapack.dpotrf(upper, overwrite_a=True)[1] or lapack.dtrtri(upper, overwrite_c=True)[1]
        return roots, failed

    def inverses(self, matrices: Array) -> Array:
        return np.linalg.inv(matrices) if self.device is None else self.xp.linalg.inv_ex(matrices)[0].contiguous()

    def add_at(self, target: Any, rows: np.ndarray, values: Any) -> None:
        """target[rows] += values, where a row may come more than once."""
        if self.device is not None:
            target.index_add_(0, self.put(rows), values)
        else:
            width = target[0].size
            np.add.at(target.reshape(-1), (rows[:, None] * width + np.arange(width)).ravel(), values.ravel())
