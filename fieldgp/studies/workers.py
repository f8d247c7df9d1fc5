"""Where runs execute: in local processes or on a Dask cluster. Both yield each record as its run ends."""

import functools
import os
import threading
import time
import uuid
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, suppress
from typing import Any

import cloudpickle
import psutil

from .journal import Record
from .runner import Runner, failure

Runs = Sequence[Mapping[str, Any]]
_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
_DIED = "the worker died during this run; it may have run out of memory"


def on_processes(runner: Runner, runs: Runs, count: int) -> Generator[Record, None, None]:
    import loky

    payload, waiting = _pack(runner), list(reversed(runs))
    count = min(count, len(runs))
    limits = {name: os.environ.get(name, str(max(1, loky.cpu_count() // count))) for name in _THREAD_LIMITS}
    busy: dict[Future[Record], tuple[Any, Mapping[str, Any]]] = {}
    # One pool for each worker, so that a crash breaks no run but its own. The timeout frees an idle one's memory.
    new_pool = functools.partial(
        loky.ProcessPoolExecutor, 1, timeout=20, initializer=_end_with, initargs=[os.getpid()], env=limits
    )
    idle = [new_pool() for _ in range(count)]
    try:
        while waiting or busy:
            while waiting and idle:
                pool, parameters = idle.pop(), waiting.pop()
                busy[pool.submit(_execute, payload, parameters)] = pool, parameters
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                pool, parameters = busy.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                idle.append(new_pool() if died else pool)
                yield failure(parameters, _DIED) if died else future.result()
    finally:
        for pool in [*idle, *(pool for pool, _ in busy.values())]:
            pool.shutdown(kill_workers=True)


def _end_with(study: int) -> None:
    """A worker watches the study's process, which cannot end its workers if it is killed."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(study)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        try:
            for child in psutil.Process().children(recursive=True):  # such as the reader of a STEP file
                child.kill()
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def on_cluster(runner: Runner, runs: Runs, scheduler: Any) -> Generator[Record, None, None]:
    try:
        import distributed
    except ImportError:
        raise ValueError("a study on a cluster needs Dask; in fieldgp's folder, run: pip install '.[dask]'") from None

    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(scheduler, timeout=15, set_as_default=False))
            except OSError as error:
                raise ValueError(f"no Dask scheduler answers at {scheduler} ({error}); start one there") from None
        # A task, not scattered data, so that the scheduler can make it again if its worker dies.
        payload = client.submit(bytes, _pack(runner))
        futures = {
            client.submit(_execute, payload, parameters, pure=False, priority=-i): parameters
            for i, parameters in enumerate(runs)
        }
        stack.callback(client.cancel, list(futures))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except distributed.KilledWorker:
                yield failure(futures[future], _DIED)
            except Exception as error:
                yield failure(futures[future], error)


def _pack(runner: Runner) -> bytes:
    try:
        # The token keeps a worker from answering a new study with the geometry that it loaded for an old one.
        return cloudpickle.dumps((runner, uuid.uuid4()))
    except Exception as error:
        raise ValueError(f"the model cannot be sent to workers ({error}); let it load what it needs itself") from error


@functools.lru_cache(maxsize=1)
def _unpack(payload: bytes) -> tuple[Runner, threading.Lock]:
    """A worker keeps its runner between runs, and with it the geometry and the last factorisation."""
    return cloudpickle.loads(payload)[0], threading.Lock()


def _execute(payload: bytes, parameters: Mapping[str, Any]) -> Record:
    runner, lock = _unpack(payload)
    with lock:
        return runner(parameters)
