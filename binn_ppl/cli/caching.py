"""Keeping compiled code between runs of the command. The library leaves that to its user."""

import contextlib
import os


def keep_compiled_code() -> None:
    import jax
    import platformdirs

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with contextlib.suppress(OSError):
            folder = platformdirs.user_cache_dir("binn_ppl", ensure_exists=True)
            jax.config.update("jax_compilation_cache_dir", os.path.join(folder, "compiled"))
