"""The whole path at once, by Newton's method. Its gradient is far quicker than step by step."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from binn_ppl.models.culture.frame import Frame
from binn_ppl.models.culture.points import Points
from binn_ppl.models.culture.terms import LEAST_SLOPE, LOG_SIZE, miss

# Newton's error is the square of its last step.
_LAST_STEP, _MOST_STEPS = 1e-5, 100


def _recurrence(factors: Array, terms: Array) -> Array:
    """x[k] = factors[k] * x[k - 1] + terms[k]."""

    def onward(before: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        return (given[0] * before + given[1],) * 2

    return jax.lax.scan(onward, jnp.zeros(terms.shape[1:]), (factors, terms))[1]


def _inverse(linear: Callable, misses: Array) -> Array:
    """Each miss depends on two neighbouring points, so two products show all the slopes."""
    odd = jnp.arange(len(misses)) % 2 == 1
    of_odd, of_even = linear(1.0 * odd), linear(1.0 * ~odd)
    own = jnp.maximum(jnp.where(odd, of_odd, of_even), LEAST_SLOPE)
    return _recurrence(-jnp.where(odd, of_even, of_odd) / own, misses / own)


def path_of(coefficients: Array, steps: Array, guess: Array, points: Points, frame: Frame) -> Array:
    """The path that misses the equations by ``steps``, sought from ``guess``."""
    others = _recurrence(1.0 * ~points.first, steps)

    def off(log_size: Array) -> Array:
        path = others.at[:, LOG_SIZE].set(log_size)
        each = jax.vmap(miss, (None, 0, 0, 0, None))
        return each(coefficients, jnp.roll(path, 1, 0), path, points, frame) - steps[:, LOG_SIZE]

    def solve(off: Callable, start: Array) -> Array:
        def nearer(search: tuple) -> tuple:
            misses, linear = jax.linearize(off, search[0])
            step = jnp.nan_to_num(_inverse(linear, misses)).clip(-1, 1)
            return search[0] - step, jnp.abs(step).max(), search[2] + 1

        def unfinished(search: tuple) -> Array:
            return (search[1] > _LAST_STEP) & (search[2] < _MOST_STEPS)

        return jax.lax.while_loop(unfinished, nearer, (start, jnp.inf, 0))[0]

    start = guess[:, LOG_SIZE].astype(others.dtype)
    return others.at[:, LOG_SIZE].set(jax.lax.custom_root(off, start, solve, _inverse))
