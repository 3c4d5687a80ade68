"""Compiling once, however many threads ask, with the options that suit each kind of function."""

import gc
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache, wraps
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from binn_ppl import mappings

# Grids are cut into pieces of one length, so that each function is compiled once.
GRID, PIECE = 256, 64
# Compiler options for every function, beneath any of its own.
DEFAULT_OPTIONS: dict[str, Any] = {}
# For loops that run long, and so repay every optimisation.
LONG_RUNNING = {"xla_backend_optimization_level": 3}
# For what runs once in a fit, and so repays none.
BRIEF = {"xla_backend_optimization_level": 0}
# For the solver's slopes, whose matrices are too small to share between cores.
SMALL_PRODUCTS = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_multi_thread_eigen": False}
# For a growth fit's hundreds of tiny steps, which repay neither a matrix library nor long tuning.
TINY_STEPS = SMALL_PRODUCTS | {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
}
# Wide vectors, and the matrix library for products alone, make the paper's training 15% faster.
THROUGHPUT = LONG_RUNNING | {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}

# NumPyro keeps its handlers on one global stack, so two threads must never trace at once.
TRACING = threading.RLock()
_all_programs: list[dict[Any, Any]] = []


@cache
def _understood(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except (RuntimeError, ValueError):
        return False
    return True


def _forget_programs() -> None:
    """Those that are needed again will be compiled again."""
    for programs in _all_programs:
        programs.clear()
    jax.clear_caches()
    gc.collect()


def _named(function: Callable, static: Mapping[str, Any]) -> Callable:
    def program(*arrays: Any) -> Any:
        return function(*arrays, **static)

    program.__name__ = function.__name__
    return program


def compiled(options: Mapping[str, Any] | None = None) -> Callable[[Callable], Callable]:
    """Like `jax.jit`, and safe in threads. Keyword arguments are static; the others are arrays.

    The result counts its compilations in ``.programs``.
    """

    def decorate(function: Callable) -> Callable:
        programs: dict[Any, Any] = {}
        _all_programs.append(programs)

        def make(arrays: tuple, static: Mapping[str, Any]) -> Any:
            mappings.make_room(_forget_programs)
            given = {**DEFAULT_OPTIONS, **(options or {})}.items()
            # On a GPU tiny steps take eight times as long, so they go there only if they must.
            on_cpu = options is TINY_STEPS and "cpu" in (jax.config.jax_platforms or "cpu")
            with jax.default_device("cpu") if on_cpu else nullcontext():
                lowered = jax.jit(_named(function, static)).lower(*arrays)
            return lowered.compile({k: v for k, v in given if _understood(k, v)})

        @wraps(function)
        def run(*arrays: Any, **static: Any) -> Any:
            leaves, structure = jax.tree.flatten(arrays)
            types = tuple([(x.shape, x.dtype) if hasattr(x, "dtype") else type(x) for x in leaves])
            key = structure, types, tuple(static.items()), jax.enable_x64.value
            if (program := programs.get(key)) is None:
                with TRACING:
                    program = programs[key] = programs.get(key) or make(arrays, static)
            return program(*arrays)

        run.programs = programs  # type: ignore[attr-defined]
        return run

    return decorate


def padded_size(count: int) -> int:
    """The next of the few array lengths for which code is compiled."""
    return max(2 * PIECE, 1 << (count - 1).bit_length())


def padded_length(count: int) -> int:
    """The same in finer steps, for a plate's wells: 64, 128, 192, 256, 384, 512, 768 and so on."""
    step = max(PIECE, padded_size(count) // 4)
    return -(-count // step) * step


def in_pieces(function: Callable[..., Any], *grids: np.ndarray, size: int = GRID) -> np.ndarray:
    """Apply ``function`` in float64 to pieces of the grids' last axis, and join the results."""
    count, pieces = grids[0].shape[-1], []
    with jax.enable_x64(True):
        for first in range(0, count, size):
            piece = np.minimum(np.arange(first, first + size), count - 1)
            pieces.append(np.asarray(function(*(grid[..., piece] for grid in grids))))
    return np.concatenate(pieces, axis=-1)[..., :count]


_blas_lock, _blas_limit, _blas_users = threading.Lock(), ExitStack(), 0
_thread_pools = cache(ThreadpoolController)


def _keep_freed_memory() -> None:
    """Freeing one large block makes glibc reuse the smaller ones, as it does in any long program.

    Until then it maps each array of draws afresh, and page faults take a fifth of a fit's time.
    """
    np.empty(30_000_000, np.uint8)


@contextmanager
def small_matrices() -> Iterator[None]:
    """Keep BLAS to one thread while any fit runs: on small matrices, more only get in the way."""
    global _blas_users
    with _blas_lock:
        if _blas_users == 0:
            _keep_freed_memory()
            _blas_limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.close()
