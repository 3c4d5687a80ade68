"""Jacobians in forward mode, without working the function out again for each direction."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def jacobian(function: Callable[[Array], tuple[Any, Any]], at: Array) -> tuple[Any, Any]:
    """As ``jax.jacfwd(function, has_aux=True)(at)``."""
    _, linear, other = jax.linearize(function, at, has_aux=True)
    # Otherwise XLA fuses each exp, log and division into the loop over the directions.
    linear = jax.lax.optimization_barrier(linear)
    return jax.vmap(linear, out_axes=-1)(jnp.eye(len(at), dtype=at.dtype)), other
