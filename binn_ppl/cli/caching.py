"""Keeping compiled code between runs of the command. The library leaves that to its user."""

import os
import re
import warnings
import zlib
from functools import partial
from pathlib import Path
from typing import Any

MOST_BYTES = 200_000_000
# JAX's warning, after which it compiles again, but mends nothing.
_FAULT = r"Error (reading|writing) persistent compilation cache entry"
_FILES_OF_JAX = ("*-cache", "*-atime", ".lockfile")


def keep_compiled_code() -> None:
    """Turn on JAX's cache, in a folder where its size limit evicts no other program's code."""
    import jax
    import platformdirs
    from jax._src import compilation_cache  # noqa: PLC2701

    root = os.environ.get("JAX_COMPILATION_CACHE_DIR", platformdirs.user_cache_dir("binn_ppl"))
    if not root:
        return
    folder = Path(root, "binn_ppl-compiled")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", MOST_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    # JAX prefers zstd where it finds it, and then keeps no checksum, so damaged code would run.
    vars(compilation_cache).update(
        compress_executable=zlib.compress, decompress_executable=zlib.decompress
    )
    warnings.filterwarnings("always", _FAULT)
    warnings.showwarning = partial(_start_afresh, folder, warnings.showwarning)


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
