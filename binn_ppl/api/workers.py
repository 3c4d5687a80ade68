"""A process for each core. Small fits are mostly Python, at which threads must take turns.

JAX is imported only where it is needed, so that the command can start its workers first.
"""

import gc
import importlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from binn_ppl.errors import FitWarning
from binn_ppl.progress import core_count

# A process takes seconds to start and half a gigabyte, which only this many fits repay.
_FITS_EACH, _MOST_PROCESSES = 20, 8
# Workers with nothing to do for so long give their memory back.
_IDLE_SECONDS = 300
# By their number of processes, pools that no call is using, each with the timer that ends it.
_idle: dict[int, tuple[Executor, threading.Timer]] = {}


class HereAndThere(ThreadPoolExecutor):
    """Runs one task at a time in this process, and the rest in ``pool`` unless it breaks."""

    def __init__(self, pool: Executor, others: int) -> None:
        # Each of the others has its next task waiting.
        super().__init__(2 * others + 1)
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


def others_for(fits: int) -> int:
    """How many processes are worth having beside this one."""
    return min(core_count(), fits // _FITS_EACH, _MOST_PROCESSES) - 1


def keep_to_one_thread() -> None:
    """Small programs lose more in handing work between threads than the threads gain."""
    os.environ["PJRT_NPROC"] = "1"
    import jax

    jax.config.update("jax_cpu_enable_async_dispatch", False)


def started(count: int, prepare: Callable[..., None], *arguments: Any) -> Executor | None:
    """Processes that begin with ``prepare``. Unlike Python's own, they run no script again."""
    from concurrent.futures import ProcessPoolExecutor

    from joblib.externals.loky.backend import get_context

    # Not loky's own executor, which takes the memory of compiled code for a leak, and restarts.
    begin = partial(_get_ready, os.getpid(), prepare, *arguments)
    try:
        with _safe_path():
            pool = ProcessPoolExecutor(count, get_context("loky"), begin)
            for _ in range(count):
                pool.submit(int)
    # Some sandboxes allow no other process, and nor does Python within a daemon.
    except (OSError, NotImplementedError, AssertionError):
        return None
    return pool


@contextmanager
def _safe_path() -> Iterator[None]:
    """A new Python seeks modules in the current folder, and would run a file beside the data."""
    before, os.environ["PYTHONSAFEPATH"] = os.environ.get("PYTHONSAFEPATH"), "1"
    try:
        yield
    finally:
        if before is None:
            os.environ.pop("PYTHONSAFEPATH", None)
        else:
            os.environ["PYTHONSAFEPATH"] = before


@contextmanager
def on_every_core(fits: int) -> Iterator[Executor]:
    """An executor for so many fits. Its processes wait a while, ready for the next call."""
    others = others_for(fits)
    if others < 1 or (pool := _resumed(others) or _started_like_us(others)) is None:
        with ThreadPoolExecutor(core_count()) as threads:
            yield threads
        return
    try:
        with HereAndThere(pool, others) as executor:
            yield executor
    finally:
        dismissal = threading.Timer(_IDLE_SECONDS, pool.shutdown)
        dismissal.daemon = True
        dismissal.start()
        if _idle.setdefault(others, (pool, dismissal))[0] is not pool:
            pool.shutdown(wait=False)


def _resumed(count: int) -> Executor | None:
    pool, dismissal = _idle.pop(count, (None, None))
    if pool is None or dismissal is None:
        return None
    dismissal.cancel()
    dismissal.join()
    return pool if _is_alive(pool) else None


def _is_alive(pool: Executor) -> bool:
    with suppress(RuntimeError):
        return bool(pool.submit(int))
    return False


def _started_like_us(count: int) -> Executor | None:
    from binn_ppl import compiling

    return started(count, _compile_with, compiling.DEFAULT_OPTIONS)


def _compile_with(options: dict[str, Any]) -> None:
    from binn_ppl import compiling

    compiling.DEFAULT_OPTIONS.update(options)


def _get_ready(parent: int, prepare: Callable[..., None], *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when to stop.
    threading.Thread(target=_leave_with, args=[parent], daemon=True).start()
    # Imports and tracing make millions of lasting objects, which Python would keep checking.
    gc.set_threshold(50_000)
    warnings.simplefilter("ignore", FitWarning)  # Each fit carries its own.
    keep_to_one_thread()
    prepare(*arguments)
    # Now, while the parent is still busy, and not with the first task.
    importlib.import_module("binn_ppl.api.many")
    gc.freeze()


def _leave_with(parent: int) -> None:
    """A process that is killed cannot dismiss its workers."""
    import psutil

    with suppress(psutil.Error):
        watched = psutil.Process(parent)
        while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
