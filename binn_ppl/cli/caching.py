"""Keeping compiled code between runs of the command. The library leaves that to its user."""

import atexit
import os
import re
import warnings
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

MOST_BYTES = 200_000_000
# JAX's warning, after which it compiles again, but mends nothing.
_FAULT = r"Error (reading|writing) persistent compilation cache entry"
_FILES_OF_JAX = ("*-cache", "*-atime", ".lockfile")


def keep_compiled_code() -> None:
    """Check the cache, turn it on, and seal what is added to it as the process ends."""
    import jax

    if (folder := _folder()) is None:
        return
    _discard_unsealed(folder)
    atexit.register(_seal, folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", MOST_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    warnings.filterwarnings("always", _FAULT)
    warnings.showwarning = partial(_start_afresh, folder, warnings.showwarning)


def _folder() -> Path | None:
    """One of our own, so that the size limit evicts no other program's code."""
    import platformdirs

    root = os.environ.get("JAX_COMPILATION_CACHE_DIR", platformdirs.user_cache_dir("binn_ppl"))
    return Path(root, "binn_ppl-compiled") if root else None


def _seals(folder: Path) -> dict[Path, Path]:
    """Each entry, by the name of an empty file that vouches for its present bytes.

    Where JAX finds zstd, as on Python 3.14, it keeps no checksum, and damaged code would run.
    """
    entries = folder.glob("*-cache")
    return {x.with_name(f"{x.name}.{zlib.crc32(x.read_bytes()):08x}"): x for x in entries}


def _seal(folder: Path) -> None:
    with suppress(OSError):
        for seal in _seals(folder):
            seal.touch()


def _discard_unsealed(folder: Path) -> None:
    with suppress(OSError):
        seals, kept = _seals(folder), set(folder.glob("*-cache.*"))
        for unmatched in kept ^ seals.keys():
            seals.get(unmatched, unmatched).unlink(missing_ok=True)


def _start_afresh(folder: Path, show: Any, message: Any, *place: Any, **more: Any) -> None:
    """Empty a cache that is damaged or stuck on its lock. If that fails, do without it."""
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    if not re.match(_FAULT, str(message)):
        return show(message, *place, **more)
    try:
        for file in (file for pattern in _FILES_OF_JAX for file in folder.glob(pattern)):
            file.unlink(missing_ok=True)
    except OSError:
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()
