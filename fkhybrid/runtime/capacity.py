"""How many batches an executor runs at once, which concurrent.futures has no way to ask."""

import os
import threading
import uuid
from collections.abc import Hashable
from typing import Any

from .settings import MAX_WORKERS

# Tells machines apart. A forked process inherits it, but has another process id.
_INTERPRETER = uuid.uuid4().int


def this_thread() -> Hashable:
    """Differs between any two threads that run at once, on any machines."""
    return _INTERPRETER, os.getpid(), threading.get_ident()


class Capacity:
    """The executor's stated number of threads, or the number seen at work if that is larger.

    Callers keep several batches open for each thread. If they all go to different threads, the
    count is multiplied by as much, so an executor that states nothing is soon filled too.
    """

    def __init__(self, executor: Any, otherwise: int) -> None:
        self._stated = _stated_threads(executor) or otherwise
        self._seen: set[Hashable] = set()

    @property
    def threads(self) -> int:
        return max(self._stated, len(self._seen))

    def saw(self, thread: Hashable) -> None:
        # A pool that replaces its workers shows new ones without end.
        if len(self._seen) < MAX_WORKERS:
            self._seen.add(thread)


def _stated_threads(executor: Any) -> int:
    """Zero if unknown. The private names only save the first rounds of batches."""
    for client in executor, getattr(executor, "_client", None):  # as in Client.get_executor()
        nthreads = getattr(client, "nthreads", None)
        if callable(nthreads) and getattr(client, "status", "running") == "running":
            return int(sum(nthreads().values()))
    size = getattr(executor, "_max_workers", 0)
    return size if isinstance(size, int) else 0
