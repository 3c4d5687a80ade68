"""Running fits in threads or on the user's executor, and telling its faults from a fit's."""

from collections.abc import Callable, Generator, Mapping
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    as_completed,
)
from typing import Any

from binn_ppl.errors import FitError, InputError
from binn_ppl.progress import core_count

# About a third of a fit holds the interpreter's lock, so further threads would only queue for it.
_MOST_THREADS = 6
# Sending a task to another process takes about as long as a fit, so they go in batches.
_FEWEST_BATCHES, _LARGEST_BATCH = 16, 8
_BROKEN = (
    "The executor broke: {!r}. A worker may have run out of memory, or failed to start; a script "
    "that spawns workers needs `if __name__ == '__main__':`. With checkpoint=, the same call "
    "goes on from the fits that finished."
)


def check_executor(executor: object) -> None:
    """Refuse what is no executor, and one whose workers would hang."""
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor; for Dask, client.get_executor()."
        )
    if isinstance(executor, ProcessPoolExecutor):
        # The standard library has no public way to ask a pool how it starts its workers.
        context = getattr(executor, "_mp_context", None)
        if context is not None and context.get_start_method() == "fork":
            raise InputError(
                "This ProcessPoolExecutor forks, and JAX hangs in a forked process. Create it "
                "with mp_context=multiprocessing.get_context('spawn'), or leave executor= out."
            )


def threads() -> Executor:
    """A spare one runs compiled code while another waits for the interpreter."""
    return ThreadPoolExecutor(min(core_count() + (core_count() > 1), _MOST_THREADS))


def as_finished(
    work: Callable[..., Any], tasks: Mapping[int, tuple], executor: Executor | None, brief: bool
) -> Generator[tuple[int, Any], None, None]:
    """Each task's key and result. ``work`` catches its own faults, so any other is the executor's.

    Tasks that are ``brief`` go to other processes in batches. Closing this cancels the rest.
    """
    if executor is None:
        yield from ((key, work(*task)) for key, task in tasks.items())
        return
    size, keys, broken = 1, list(tasks), None
    if brief and not isinstance(executor, ThreadPoolExecutor):
        size = min(1 + len(keys) // _FEWEST_BATCHES, _LARGEST_BATCH)
    batches = (keys[first : first + size] for first in range(0, len(keys), size))
    pending: dict[Future, list[int]] = {}
    try:
        for batch in batches:
            pending[_submitted(executor, work, [tasks[key] for key in batch])] = batch
        for future in as_completed(pending):
            # The fits that did finish are given first, even if a lost worker is heard of sooner.
            try:
                results = future.result()
            except Exception as error:
                broken = error
            else:
                yield from zip(pending.pop(future), results, strict=True)
    finally:
        for future in pending:
            future.cancel()
    if broken is not None:
        raise FitError(_BROKEN.format(broken)) from broken


def _submitted(executor: Executor, work: Callable[..., Any], batch: list[tuple]) -> Future:
    """If the executor will take no more, the future holds that error."""
    try:
        return executor.submit(_each, work, batch)
    except RuntimeError as error:
        refused: Future = Future()
        refused.set_exception(BrokenExecutor(str(error)))
        return refused


def _each(work: Callable[..., Any], batch: list[tuple]) -> list[Any]:
    return [work(*task) for task in batch]
