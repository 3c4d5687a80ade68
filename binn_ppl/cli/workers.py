"""How the command uses the machine: its cores, and processes that start while it reads."""

import gc
import os
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from binn_ppl.cli.caching import keep_compiled_code, share_compiled_code

_owns_the_process = False


def own_the_process() -> None:
    """Say that no script of the user's is running, whose JAX we would be setting up."""
    global _owns_the_process
    _owns_the_process = True
    # Imports and tracing make millions of lasting objects, which Python would keep checking.
    gc.set_threshold(50_000)


def set_up_jax() -> None:
    """A script that calls the command keeps its own settings."""
    if _owns_the_process:
        keep_compiled_code()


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
    """An executor whose processes are already starting, or None to leave that to the library."""
    from binn_ppl.api.workers import HereAndThere, keep_to_one_thread, others_for, started

    others = others_for(fits) * _owns_the_process
    if others < 1 or (pool := started(others, share_compiled_code)) is None:
        yield None
        return
    keep_to_one_thread()
    try:
        with HereAndThere(pool, others) as executor:
            yield executor
    finally:
        pool.shutdown(wait=False)
