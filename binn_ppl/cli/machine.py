"""How the command uses the machine: its cores, its memory and its cache."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

from binn_ppl.cli.caching import keep_compiled_code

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
