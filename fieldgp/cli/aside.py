"""Doing one job on another core while the command gets on with the next."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def aside(job: Callable[[], object], fork: bool) -> Iterator[None]:
    """The job is done when the block ends. With `fork`, and where that is safe, a child process does it meanwhile.

    It must not use Torch, whose threads a child does not inherit. If the child fails, the job is done again here, so
    that its error is reported as any other.
    """
    done = False
    if fork and sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about those threads
            child = os.fork()
        if not child:
            try:
                job()
                os._exit(0)
            finally:
                os._exit(1)
        try:
            yield
        finally:
            done = os.waitpid(child, 0)[1] == 0
    else:
        yield
    if not done:
        job()
