"""Closed forms that take the free law's place. One compiled search serves all of a set."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Form:
    """The one at ``index`` among the ``formulas``, each a function of (u, constants).

    All are in the user's units. The law's coefficients are the logarithms of the constants.
    """

    index: Any
    formulas: tuple[Callable, ...] = field(metadata={"static": True})

    def __call__(self, coefficients: Array, log_size: Array, frame: Any) -> Array:
        size = frame.value_unit * jnp.exp(jnp.clip(log_size, -100, 30))
        return frame.time_unit * jax.lax.switch(
            self.index, self.formulas, size, jnp.exp(coefficients)
        )
