"""Compiled programs in a folder, from which other processes take them ready to run.

JAX's own cache spares the compiling, but not the tracing, which takes a process seconds.
"""

import hashlib
import pickle
import platform
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro
from filelock import FileLock
from jax.experimental import serialize_executable

from binn_ppl.errors import InputError
from binn_ppl.files import atomic_path

_folder: Path | None = None
# By name, those that were made while there was no folder, each with an argument to try it on.
_waiting: dict[str, tuple[Any, Any]] = {}


def folder() -> Path | None:
    """Where the programs are kept, if anywhere."""
    return _folder


def keep_in(place: Path) -> None:
    """Keep programs there from now on, and those that were made so far."""
    global _folder
    _folder = place
    with jax.enable_x64(True):
        while _waiting:
            name, made = _waiting.popitem()
            _put(place / name, *made)


def forget_unkept() -> None:
    """Let go of the programs that are waiting for a folder."""
    _waiting.clear()


def shelved(title: str, facts: str, make: Callable[[str], Any], argument: Any) -> Any:
    """The program that these ``facts`` describe: from the folder, or else from ``make(name)``."""
    name = f"{title}_{hashlib.sha256((facts + _fingerprint()).encode()).hexdigest()[:24]}"
    if _folder is None:
        # Under its plain name, which JAX's own cache knows again after any change of the source.
        _waiting[f"jit_{name}.program"] = (program := make(title)), argument
        return program
    path = _folder / f"jit_{name}.program"
    with ExitStack() as stack:
        # A process that needs what another is compiling waits, and leaves it the cores.
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        with suppress(Exception):  # It is absent or damaged.
            return _loaded(path.read_bytes(), argument)
        _put(path, program := make(name), argument)
        return program


def _put(path: Path, program: Any, argument: Any) -> None:
    # One that came from JAX's cache is written without its code, which shows only when it runs.
    with suppress(OSError, InputError, RuntimeError, ValueError, NotImplementedError):
        _loaded(content := pickle.dumps(serialize_executable.serialize(program)), argument)
        with atomic_path(path, overwrite=True) as scratch:
            scratch.write_bytes(content)


def _loaded(content: bytes, argument: Any) -> Any:
    program = serialize_executable.deserialize_and_load(*pickle.loads(content))
    jax.block_until_ready(program(argument))
    return program


@cache
def _fingerprint() -> str:
    """Of all else that a program depends on: the source, the libraries and the processor."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    processor = platform.node()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = jax.__version__, jax.lib.__version__, numpyro.__version__, np.__version__
    return repr((digest.hexdigest(), versions, processor, jax.default_backend()))
