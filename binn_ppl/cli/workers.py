"""A process for each core. Small fits are mostly Python, at which threads must take turns."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from binn_ppl.cli.caching import keep_compiled_code

# A process takes seconds to start and half a gigabyte, which only this many fits repay.
_FITS_EACH, _MOST_PROCESSES = 20, 8
_IDLE_SECONDS = 60


@contextmanager
def workers_for(fits: int) -> Iterator[Executor | None]:
    """An executor whose processes are already starting, or None if threads will do as well."""
    from binn_ppl.progress import core_count

    others, pool = min(core_count(), fits // _FITS_EACH, _MOST_PROCESSES) - 1, None
    if others > 0:
        import loky

        # Some sandboxes allow no other process.
        with suppress(OSError, NotImplementedError):
            starting = loky.ProcessPoolExecutor(
                others, timeout=_IDLE_SECONDS, initializer=_get_ready, initargs=(os.getpid(),)
            )
            starting.submit(int)
            pool = starting
    if pool is None:
        yield None
        return
    try:
        with HereAndThere(pool, others) as executor:
            yield executor
    finally:
        pool.shutdown(wait=False)


class HereAndThere(ThreadPoolExecutor):
    """Runs one task at a time in this process, and ``others`` in ``pool`` unless it breaks."""

    def __init__(self, pool: Executor, others: int) -> None:
        super().__init__(others + 1)
        self._pool, self._here = pool, threading.Semaphore()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        return super().submit(self._run, fn, *args, **kwargs)

    def _run(self, fn: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        if not self._here.acquire(blocking=False):
            with suppress(BrokenExecutor):
                return self._pool.submit(fn, *args, **kwargs).result()
            self._here.acquire()
        try:
            return fn(*args, **kwargs)
        finally:
            self._here.release()


def collect_garbage_rarely() -> None:
    """Imports and tracing make millions of lasting objects, which Python would keep checking."""
    gc.set_threshold(50_000)


def _get_ready(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The command decides when to stop.
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    collect_garbage_rarely()
    keep_compiled_code()
    import binn_ppl.api.many  # noqa: F401


def _leave_with(parent: int) -> None:
    """A command that is killed cannot dismiss its workers."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
