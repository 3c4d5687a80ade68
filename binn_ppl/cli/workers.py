"""A process for each core. Small fits are mostly Python, at which threads must take turns."""

import gc
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from binn_ppl.cli.caching import keep_compiled_code

# A process takes seconds to start and half a gigabyte, which only this many fits repay.
_FITS_EACH, _MOST_PROCESSES = 20, 8
_owns_the_process = False


def own_the_process() -> None:
    """Say that no script of the user's is running, which a new process would run again."""
    global _owns_the_process
    _owns_the_process = True
    # Imports and tracing make millions of lasting objects, which Python would keep checking.
    gc.set_threshold(50_000)


@contextmanager
def sharing_the_machine(jobs: int | None) -> Iterator[None]:
    """Keep to this many cores, or to those that a container allows."""
    from binn_ppl.progress import core_count, using_cores

    with using_cores(jobs):
        if _owns_the_process:
            # JAX would start a thread for every core of the host.
            os.environ.setdefault("PJRT_NPROC", str(core_count()))
        yield


@contextmanager
def workers_for(fits: int) -> Iterator[Executor | None]:
    """An executor whose processes are already starting, or None if threads will have to do."""
    from binn_ppl.progress import core_count

    others = min(core_count(), fits // _FITS_EACH, _MOST_PROCESSES) - 1
    if others < 1 or not _owns_the_process or (pool := _started(others)) is None:
        yield None
        return
    try:
        with HereAndThere(pool, others) as executor:
            yield executor
    finally:
        pool.shutdown(wait=False)


def _started(count: int) -> Executor | None:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    try:
        pool = ProcessPoolExecutor(count, get_context("spawn"), _get_ready)
        for _ in range(count):
            pool.submit(int)
    except (OSError, NotImplementedError):  # Some sandboxes allow no other process.
        return None
    return pool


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


def _get_ready() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The command decides when to stop.
    threading.Thread(target=_leave_with_the_command, daemon=True).start()
    own_the_process()
    keep_compiled_code()
    import binn_ppl.api.many  # noqa: F401


def _leave_with_the_command() -> None:
    """A command that is killed cannot dismiss its workers."""
    from multiprocessing import parent_process

    if (command := parent_process()) is not None:
        command.join()
        os._exit(1)
