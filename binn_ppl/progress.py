"""Progress bars that work in terminals and notebooks, and work spread over the cores."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from tqdm import tqdm

Task = TypeVar("Task")
Result = TypeVar("Result")
_most_cores: int | None = None


def progress_bar(total: int, description: str, unit: str, show: bool | None) -> tqdm:
    """A text bar. With ``show=None`` it appears only where a person is watching."""
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    # Plain text needs no widget extension, and survives in a saved notebook.
    return tqdm(total=total, desc=description, unit=unit, disable=not show, mininterval=0.5)


def core_count() -> int:
    """The number of cores that this process may use, within any container's quota."""
    return _most_cores or _available_cores()


@cache
def _available_cores() -> int:
    import joblib

    return joblib.cpu_count()


@contextmanager
def using_cores(count: int | None) -> Iterator[None]:
    """Make `core_count` give this number, if there is one."""
    global _most_cores
    before, _most_cores = _most_cores, count
    try:
        yield
    finally:
        _most_cores = before


def on_all_cores(
    work: Callable[[Task, threading.Event], Result], tasks: Sequence[Task]
) -> list[Result]:
    """Run ``work(task, stop)`` in threads. Ctrl-C or a failure sets ``stop``, for it to heed."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(core_count())
    try:
        futures = [pool.submit(work, task, stop) for task in tasks]
        for future in as_completed(futures):
            future.result()
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
