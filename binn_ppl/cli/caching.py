"""Keeping compiled code between runs of the command. The library leaves that to its user."""

import contextlib
import os
import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

MOST_BYTES = 200_000_000
# JAX's warning, after which it compiles again, but never replaces the entry.
_UNREADABLE = r"Error reading persistent compilation cache entry for '(\w+)'"


def keep_compiled_code(whole: bool = False) -> None:
    """Set up the cache, and keep it sound and small. It holds ``whole`` programs too, if asked."""
    import jax
    import platformdirs

    from binn_ppl import shelf
    from binn_ppl.compiling import PROGRAM_PREFIX

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    with contextlib.suppress(OSError):
        if given := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
            # Other programs may keep their code there too.
            folder, ours = Path(given), f"jit_{PROGRAM_PREFIX}*"
        elif given is None:
            folder, ours = (
                Path(platformdirs.user_cache_dir("binn_ppl", ensure_exists=True), "compiled"),
                "*",
            )
            jax.config.update("jax_compilation_cache_dir", str(folder))
        else:
            return
        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = partial(_heal, folder, warnings.showwarning)
        if whole:
            folder.mkdir(parents=True, exist_ok=True)
            shelf.keep_in(folder)
        _prune(list(folder.glob(ours)))


def _heal(folder: Path, show: Any, message: Any, *place: Any, **more: Any) -> None:
    """Delete what JAX could not read, as a killed run leaves it, so that it is written anew."""
    if (unreadable := re.match(_UNREADABLE, str(message))) is None:
        return show(message, *place, **more)
    for entry in folder.glob(f"{unreadable[1]}-*"):
        with contextlib.suppress(OSError):
            entry.unlink()


def _prune(entries: list[Path]) -> None:
    """Delete those that were used longest ago, until the rest fit."""
    facts, kept = {entry: entry.stat() for entry in entries}, 0
    for entry in sorted(facts, key=lambda x: -max(facts[x].st_atime, facts[x].st_mtime)):
        if (kept := kept + facts[entry].st_size) > MOST_BYTES:
            entry.unlink(missing_ok=True)
