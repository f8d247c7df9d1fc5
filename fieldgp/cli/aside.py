"""Doing one job on another core while the command gets on with the next."""

import json
import os
import signal
import sys
import warnings
from collections.abc import Callable
from types import TracebackType

from threadpoolctl import ThreadpoolController


class Aside:
    """With `fork`, and where that is safe, a child process gets ready at once and does the job when it is started.

    The child knows nothing of what happens after it is made, so the job must find its input in a file. If there is no
    child, or if it fails, the job is done here as the block ends, so that its error is reported as any other.
    """

    def __init__(self, prepare: Callable[[], object], job: Callable[..., object], fork: bool):
        self._job, self._child = job, 0
        self._arguments: tuple | None = None
        if fork and sys.platform == "linux" and (cores := len(os.sched_getaffinity(0))) > 1:
            # NumPy's idle threads spin, and would leave the child no core.
            for library in ThreadpoolController().select(internal_api="openblas").lib_controllers:
                library.set_num_threads(min(library.num_threads, cores - 1))
            self._pipe = os.pipe()
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about NumPy's idle threads
                self._child = os.fork()
            if not self._child:
                try:
                    os.close(self._pipe[1])
                    prepare()
                    job(*json.loads(os.read(self._pipe[0], 512)))
                    os._exit(0)
                finally:
                    os._exit(1)

    def start(self, *arguments: float | None) -> None:
        self._arguments = arguments
        if self._child:
            os.write(self._pipe[1], json.dumps(arguments).encode())

    def __enter__(self) -> "Aside":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        done = False
        if self._child:
            if self._arguments is None:
                os.kill(self._child, signal.SIGKILL)
            done = os.waitpid(self._child, 0)[1] == 0
            for end in self._pipe:
                os.close(end)
        if self._arguments is not None and not done and kind is None:
            self._job(*self._arguments)
