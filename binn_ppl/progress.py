"""Progress bars that work in terminals and notebooks, and work spread over the cores."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

from tqdm import tqdm

Task = TypeVar("Task")
Result = TypeVar("Result")


def progress_bar(total: int, description: str, unit: str, show: bool | None) -> tqdm:
    """A text bar. With ``show=None`` it appears only where a person is watching."""
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    # Plain text needs no widget extension, and survives in a saved notebook.
    return tqdm(total=total, desc=description, unit=unit, disable=not show, mininterval=0.5)


def core_count() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_all_cores(
    work: Callable[[Task, threading.Event], Result], tasks: Sequence[Task]
) -> list[Result]:
    """Run ``work(task, stop)`` in threads. Ctrl-C or a failure sets ``stop``, for it to heed."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(min(core_count(), len(tasks)))
    try:
        futures = [pool.submit(work, task, stop) for task in tasks]
        for future in as_completed(futures):
            future.result()
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
