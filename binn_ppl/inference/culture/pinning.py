"""Holding one quantity at a value, for its profile. It constrains each step of the search."""

import jax
import jax.numpy as jnp
from jax import Array

from binn_ppl.models.culture.knowledge import growth_of
from binn_ppl.models.culture.well import State, Well

# What a `Pin` may hold, by its index. A plateau is a size at which the law is held at zero.
PINNED = ("growth_law", "max_growth_rate", "initial_value", "noise")


def missed(state: State, well: Well, effect_sd: Array) -> tuple[Array, Array]:
    """By how much the coefficients miss the pin, and the slopes of that in their prior SDs."""
    pin = well.priors.pin
    assert pin is not None

    def miss(coefficients: Array) -> Array:
        growth = growth_of(coefficients, {}, state.path, well.points, well.frame)
        size = jnp.maximum(pin.level - growth.baseline, 1e-9 * growth.most)
        held = [growth.law(size[None])[0], *map(growth.quantity, PINNED[1:-1]), pin.value]
        return jnp.stack(held)[pin.index] - pin.value

    off, slopes = jax.value_and_grad(miss)(state.coefficients)
    return off, slopes * effect_sd


def constrained(change: Array, root: Array, miss: Array, slopes: Array) -> Array:
    """The nearest ``change`` that leaves no miss, under the covariance that ``root`` gives."""
    reach = slopes @ root
    return change - root @ reach * (miss + slopes @ change) / (reach @ reach + 1e-300)
