"""Running fits on the user's executor, and telling its faults from those of a fit."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Any

from binn_ppl.errors import FitError, InputError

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


def submit(executor: Executor, work: Callable[..., Any], *arguments: Any) -> Future:
    """The future of ``work``. If the executor will take no more, the future holds that error."""
    try:
        return executor.submit(work, *arguments)
    except RuntimeError as error:
        refused: Future = Future()
        refused.set_exception(BrokenExecutor(str(error)))
        return refused


def outcome_of(future: Future) -> Any:
    """The future's result. The work catches its own faults, so any other is the executor's."""
    try:
        return future.result()
    except Exception as error:
        raise FitError(_BROKEN.format(error)) from error
