"""One command at a time for each folder of results."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from binn_ppl.errors import InputError


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. The system frees it if the command is killed."""
    from filelock import FileLock, Timeout

    places = (folder, *folder.absolute().parents)
    nearest = next(at for at in places if at.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{nearest} is not a folder that you can write to. Choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".binn-ppl-lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another binn-ppl command is writing to {folder}. Wait for it to end, or choose "
            "another --out."
        ) from None
    except (NotImplementedError, OSError):
        pass  # Some network drives have no locks.
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()
        # A command that wrote nothing leaves no folder behind.
        with suppress(OSError):
            for made in places[: places.index(nearest)]:
                made.rmdir()
