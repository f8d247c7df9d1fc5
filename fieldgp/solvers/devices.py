"""Choosing a device, and asking what memory it has. Torch is loaded only if the answer needs it."""

import ctypes
import os
import re
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import psutil

Array = Any
"""Of NumPy or of Torch, as a `Backend` has it."""
T = TypeVar("T")
MOST_THREADS = 8
"""The loops are bound by memory, so more threads than this bring little."""
LEAST_SHARED = 100_000
"""Fewer multiplications than this take less time than waking a thread does."""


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
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:  # there is no driver, so Torch need not be loaded to ask it
        return "cpu"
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


def threads_allowed() -> int:
    """As many as `OMP_NUM_THREADS` says, or else one for each core that this process may use, up to `MOST_THREADS`."""
    if (asked := os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]).isdecimal() and int(asked):
        return int(asked)
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, MOST_THREADS)


class Backend:
    """Where the matrices of weak rows live: in Torch on a `device`, or without one in NumPy. `xp` is that library.

    While it is `working`, the host shares out its work among threads. The results do not depend on their number.
    """

    def __init__(self, device: str | None, threads: int = 1):
        self.device, self.xp = device, import_module("numpy" if device is None else "torch")
        self._wanted, self.threads = threads, 1
        self._pool: ThreadPoolExecutor | None = None

    @contextmanager
    def working(self) -> Iterator[None]:
        if self._wanted == self.threads:
            yield
            return
        from threadpoolctl import threadpool_limits

        # The idle threads of BLAS would spin on the cores that ours need.
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(self._wanted + 1) as pool:
            self.threads, self._pool = self._wanted, pool
            try:
                yield
            finally:
                self.threads, self._pool = 1, None

    def map(self, function: Callable[[Any], T], items: Iterable) -> Iterator[T]:
        """The results in order. The threads work only a few items ahead, so that few results are held at once."""
        if self._pool is None:
            yield from map(function, items)
            return
        ahead: deque[Future[T]] = deque()
        for item in items:
            ahead.append(self._pool.submit(function, item))
            if len(ahead) > self.threads:
                yield ahead.popleft().result()
        yield from (future.result() for future in ahead)

    def meanwhile(self, *jobs: Callable[[], object]) -> None:
        """Have an idle thread run jobs whose results are cached, and will be wanted later. Without threads they are
        left until then, and so is any error that they raise."""
        if self._pool is not None:
            self._pool.submit(lambda: [job() for job in jobs])

    def share(self, loop: Callable[..., None], work: np.ndarray, *arguments: Any) -> None:
        """Run a compiled `loop(low, high, *arguments)` over some items, with an equal part for each thread.
        `work` (items + 1,) is the running total of their costs, in multiplications."""
        if self._pool is None or work[-1] - work[0] < LEAST_SHARED:
            return loop(0, len(work) - 1, *arguments)
        ends = [0, *np.searchsorted(work, np.linspace(work[0], work[-1], self.threads + 1)[1:-1]).tolist()]
        others = [self._pool.submit(loop, low, high, *arguments) for low, high in pairwise(ends)]
        loop(ends[-1], len(work) - 1, *arguments)
        for future in others:
            future.result()

    def put(self, array: np.ndarray) -> Array:
        if self.device is None:
            return array
        return self.xp.asarray(np.require(array, None, ["C", "W"]), device=self.device)

    def get(self, array: Array) -> np.ndarray:
        return array if self.device is None else array.cpu().numpy()

    def zeros(self, *shape: int) -> Array:
        return self.xp.zeros(shape, dtype=self.xp.float64, device=self.device)
