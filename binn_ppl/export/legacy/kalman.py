"""The filter of an old fit's process noise. Its state is the log of the size over the law's."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.compiling import TINY_STEPS, compiled
from binn_ppl.export.legacy.curves import interpolated
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.likelihood import Noise, past_a_bound, stated_or
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings

_LEAST_VARIANCE, _WIDEST, LARGEST = 1e-14, 10.0, 30.0


class Interval(NamedTuple):
    """A reading, and the time since the one before it.

    Attributes
    ----------
    log_size, elapsed, diffusion, continues
        The law's solution in the middle; the time that it has run; s^2 times the duration; and
        False for a culture's first reading.
    level, living, size
        Without wander: the level, its living part, and the size that the noise follows.
    """

    log_size: Any
    elapsed: Any
    diffusion: Any
    continues: Any
    level: Any
    living: Any
    size: Any
    value: Any
    bound: Any
    counts: Any
    stated: Any


class Filtered(NamedTuple):
    """The wander after a reading and before it, the share of it that lasted, and the forecast."""

    wander: Any
    variance: Any
    expected: Any
    expected_variance: Any
    persistence: Any
    level: Any
    sd: Any


def chord(law: Callable, log_size: Any, wander: Any, numbers: Any = np) -> Any:
    """The law's slope between its own solution and the culture."""
    reach = numbers.sqrt(wander**2 / 4 + 1e-4)
    return (law(log_size + wander / 2 + reach) - law(log_size + wander / 2 - reach)) / (2 * reach)


def decay(exponent: Any, numbers: Any = np) -> tuple[Any, Any]:
    """The share of the wander that lasts, and that of the variance which is added meanwhile."""
    exponent = numbers.where(exponent > 0, 2 * numbers.tanh(exponent / 2), exponent)
    lasts, small = numbers.exp(exponent), numbers.abs(exponent) < 1e-3
    kept = (lasts**2 - 1) / (2 * numbers.where(small, 1.0, exponent))
    return lasts, numbers.where(small, 1 + exponent * (1 + exponent * 2 / 3), kept)


def _step(
    noise: Noise, inputs: Inputs, law: Callable, params: Params, before: Array, point: Interval
) -> Filtered:
    slope = chord(law, point.log_size, before[0] * point.continues, jnp)
    lasts, kept = decay(slope * point.elapsed, jnp)
    lasts, added = lasts * point.continues, point.diffusion * kept + _LEAST_VARIANCE
    expected = jnp.clip(lasts * before[0], -LARGEST, LARGEST)
    variance = jnp.minimum(lasts**2 * before[1] + added, LARGEST**2)
    gained, on_logs = point.living * (jnp.exp(expected) - 1), noise.is_on_logs
    sigma = stated_or(point.stated, noise.sd(params, point.size + gained, inputs), jnp)
    value = jnp.log(point.value) if on_logs else point.value
    scatter = sigma / (point.level + gained) if on_logs else sigma

    def about(wander: Array) -> tuple[Array, ...]:
        """A Gauss-Newton step from ``wander``, with the forecast that it rests on."""
        slope = point.living * jnp.exp(wander)
        level = point.level + (slope - point.living)
        level, slope = (jnp.log(level), slope / level) if on_logs else (level, slope)
        centre, own = level + slope * (expected - wander), slope**2 * variance
        sd = jnp.sqrt(scatter**2 + own)
        miss, share = (value - centre) / sd, own / sd**2
        weight = 1 / (share + (1 - share) * noise.settings.distribution.excess(miss, params))
        hazard, censored = past_a_bound(-point.bound * miss)
        pull = jnp.where(point.bound == 0, weight * miss, point.bound * hazard)
        weight = jnp.where(point.bound == 0, weight, censored)
        move = expected - wander + point.counts * variance * slope * pull / sd
        bent = jnp.sign(move) * jnp.log(1 + jnp.abs(move) + (move < 0) * move**2)
        wander = jnp.clip(wander + (move if on_logs else bent), -LARGEST, LARGEST)
        left = jnp.maximum(1 - point.counts * weight * share, _LEAST_VARIANCE)
        return wander, variance * left, centre, sd

    wander, left, level, sd = about(about(expected)[0])
    level, sd = (jnp.exp(level), jnp.exp(level) * sd) if on_logs else (level, sd)
    if noise.settings.of_counts:
        size = point.living * jnp.exp(expected + jnp.minimum(variance, _WIDEST) / 2)
        level = point.level + (size - point.living)
        own = noise.sd(params, point.size + (size - point.living), inputs)
        sd = jnp.sqrt(own**2 + size**2 * jnp.expm1(jnp.minimum(variance, _WIDEST)))
    return Filtered(wander, left, expected, variance, lasts, level, sd)


@compiled(TINY_STEPS)
def filtered(
    rows: tuple, ends: Array, inputs: Inputs, *, in_turn: bool, settings: Settings
) -> Filtered:
    """Each row's steps in turn; or side by side, from what is known before each."""

    def one(params: Params, table: Array, points: Interval, before: Array) -> Filtered:
        law = partial(interpolated, ends, table, numbers=jnp)
        step = partial(_step, Noise(settings), inputs, law, params)

        def advance(before: Array, point: Interval) -> tuple[Array, Filtered]:
            return jnp.stack((found := step(before, point))[:2]), found

        if not in_turn:
            return step(before, points)
        columns = jax.tree.map(lambda x: x[:, None], points)
        return jax.tree.map(jnp.ravel, jax.lax.scan(advance, before[:, :1], columns)[1])

    return jax.vmap(one)(*rows)
