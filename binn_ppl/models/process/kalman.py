"""The filter that integrates a culture's path out, one reading at a time.

The state is the wander w: the log of the culture's size over that of the law's own solution. Each
step is Laplace's approximation about the likeliest w, given the readings so far. With a Gompertz
law and log-normal readings it is Kalman's filter, and exact.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Inputs, Instrument
from binn_ppl.models.law.basis import moves, partial_change
from binn_ppl.models.part import Params
from binn_ppl.models.process.pointwise import pointwise_change
from binn_ppl.models.readout.likelihood import Noise, stated_or

# The law's slope is taken over at least this much of log u on either side.
_LEAST_REACH = 0.01
# However wild a trial law is, a deviation grows by no more than this in its log in one step.
_MOST_GROWTH = 2.0
_LEAST_VARIANCE, _WIDEST, LARGEST_WANDER = 1e-14, 10.0, 30.0


class Shared(NamedTuple):
    """What every step reads: g as a function of log u, and the noise model's arrays."""

    law: Callable[[Array], Array]
    params: Params
    instrument: Instrument


class Interval(NamedTuple):
    """A reading, and the time since the one before it. Each member may hold many.

    Attributes
    ----------
    log_size, elapsed, diffusion
        The law's solution in the middle; the time that it has run; and s^2 times the duration.
    continues
        False for the first reading of a culture.
    level, living, size
        Without wander: the level, its living part, and the size that the noise follows.
    stated
        The SD that was given for the reading, or 0.
    shock
        Only where there is no ``value``: a standard Normal draw that moves the culture.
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
    shock: Any = None


class Filtered(NamedTuple):
    """What is known of the wander after a reading, and was before it.

    Attributes
    ----------
    persistence
        The share of the wander that lasted from the reading before.
    level, sd, reading_sd
        The forecast of the reading, its spread, and the instrument's part of that.
    """

    wander: Any
    variance: Any
    expected: Any
    expected_variance: Any
    persistence: Any
    level: Any
    sd: Any
    reading_sd: Any


def transition(
    law: Callable, log_size: Any, elapsed: Any, wander: Any, numbers: Any = jnp
) -> tuple[Any, Any]:
    """The share of ``wander`` that lasts, and that of the variance which is added meanwhile."""
    return decay(_chord(law, log_size, wander, numbers) * elapsed, numbers)


def _chord(law: Callable, log_size: Any, wander: Any, numbers: Any = jnp) -> Any:
    """The law's slope between its own solution and the culture."""
    reach = numbers.sqrt(wander**2 / 4 + _LEAST_REACH**2)
    above, below = (law(log_size + wander / 2 + way * reach) for way in (1, -1))
    return (above - below) / (2 * reach)


def decay(exponent: Any, numbers: Any = jnp) -> tuple[Any, Any]:
    """The same, if the wander grows by this much in its log."""
    bounded = _MOST_GROWTH * numbers.tanh(exponent / _MOST_GROWTH)
    exponent = numbers.where(exponent > 0, bounded, exponent)
    lasts, small = numbers.exp(exponent), numbers.abs(exponent) < 1e-3
    kept = (lasts**2 - 1) / (2 * numbers.where(small, 1.0, exponent))
    return lasts, numbers.where(small, 1 + exponent * (1 + exponent * 2 / 3), kept)


def step(noise: Noise, shared: Shared, before: Array, point: Interval) -> Filtered:
    """From the mean and the variance of the wander at the reading ``before``."""
    exponent = _exponent(shared.law, point, before[0])
    return _updated(noise, shared.params, shared.instrument, before, exponent, point)


def _exponent(law: Callable, point: Interval, wander: Array) -> Array:
    return _chord(law, point.log_size, wander * point.continues) * point.elapsed


def _updated(
    noise: Noise,
    params: Params,
    instrument: Instrument,
    before: Array,
    exponent: Array,
    point: Interval,
) -> Filtered:
    """The rest of a `step`, once the law has said how much the wander grows in its log."""
    lasts, kept = decay(exponent)
    lasts, added = lasts * point.continues, point.diffusion * kept + _LEAST_VARIANCE
    # Far from the data, nothing else would keep a wild draw's wander finite.
    expected = jnp.clip(lasts * before[0], -LARGEST_WANDER, LARGEST_WANDER)
    variance = jnp.minimum(lasts**2 * before[1] + added, LARGEST_WANDER**2)
    if point.value is None:
        expected += jnp.sqrt(added) * point.shock
    gained = point.living * (jnp.exp(expected) - 1)
    bare = Inputs(np.zeros(0), None, instrument=instrument)
    sigma = stated_or(point.stated, noise.sd(params, point.size + gained, bare), jnp)
    if point.value is None:
        none = 0 * variance
        return Filtered(expected, none, expected, none, lasts, point.level + gained, sigma, sigma)

    on_logs = noise.is_on_logs
    value = jnp.log(point.value) if on_logs else point.value
    scatter = sigma / (point.level + gained) if on_logs else sigma

    def about(wander: Array) -> tuple[Array, ...]:
        """A Gauss-Newton step from ``wander``, with the forecast that it rests on."""
        slope = point.living * jnp.exp(wander)
        level = point.level + (slope - point.living)
        level, slope = (jnp.log(level), slope / level) if on_logs else (level, slope)
        centre, own = level + slope * (expected - wander), slope**2 * variance
        sd = jnp.sqrt(scatter**2 + own)
        pull, weight = noise.influence((value - centre) / sd, own / sd**2, point.bound, params)
        move = expected - wander + point.counts * variance * slope * pull / sd
        wander += move if on_logs else _log_of_one_plus(move)
        left = jnp.maximum(1 - point.counts * weight * own / sd**2, _LEAST_VARIANCE)
        return jnp.clip(wander, -LARGEST_WANDER, LARGEST_WANDER), variance * left, centre, sd

    wander, left, level, sd = about(about(expected)[0])
    level, sd = (jnp.exp(level), jnp.exp(level) * sd) if on_logs else (level, sd)
    if noise.settings.of_counts:
        # A count's distribution takes a mean and an SD, which a log-normal size has exactly.
        size = point.living * jnp.exp(expected + jnp.minimum(variance, _WIDEST) / 2)
        level = point.level + (size - point.living)
        own = noise.sd(params, point.size + (size - point.living), bare)
        sd = jnp.sqrt(own**2 + size**2 * jnp.expm1(jnp.minimum(variance, _WIDEST)))
    return Filtered(wander, left, expected, variance, lasts, level, sd, sigma)


def _log_of_one_plus(change: Array) -> Array:
    """A reading is linear in the size, and not in its log. This stays finite for any fall."""
    falls = change < 0
    return jnp.where(falls, -1, 1) * jnp.log(1 + jnp.where(falls, change**2 - change, change))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def run(noise: Noise, shared: Shared, points: Interval, start: Array) -> Filtered:
    """Every `step` in turn, from the wander's mean and variance at the ``start``."""

    def advance(before: Array, point: Interval) -> tuple[Array, Filtered]:
        found = step(noise, shared, before, point)
        return jnp.stack(found[:2]), found

    columns = jax.tree.map(lambda x: x[:, None], points)
    return jax.tree.map(jnp.ravel, jax.lax.scan(advance, start[:, None], columns)[1])


def _run_jvp(noise: Noise, primals: tuple, tangents: tuple) -> tuple[Filtered, Filtered]:
    # As in the solver, all steps are differentiated at once, and only a recurrence of two numbers
    # is left to run in order.
    (law, params, instrument), points, start = primals
    (law_moves, *noise_moves), points_move, start_moves = tangents
    found = run(noise, *primals)
    before = jnp.column_stack([start, jnp.stack(found[:2])[:, :-1]])
    exponent, bend = jax.jvp(partial(_exponent, law, points), (before[0],), (1 + 0 * before[0],))
    pull = partial_change(
        lambda x: _exponent(x[0], x[1], before[0]), (law, points), (law_moves, points_move)
    )

    def updated(state: Array, shared: tuple, own: tuple) -> Filtered:
        moved = own[0] + bend * (state[0] - before[0])
        return _updated(noise, shared[0], shared[1], state, moved, own[1])

    read_by_the_law = {"log_size": None, "elapsed": None}
    gains, push = pointwise_change(
        updated,
        before,
        ((params, instrument), (exponent, points._replace(**read_by_the_law))),
        (tuple(noise_moves), (pull, points_move._replace(**read_by_the_law))),
    )

    def carry_on(change: tuple, own: tuple) -> tuple[tuple, tuple]:
        return tuple(
            x + by[0] * change[0] + by[1] * change[1] for x, by in zip(*own, strict=True)
        ), change

    steps = push[:2], (gains.wander.T, gains.variance.T)
    first = start_moves if moves(start_moves) else jnp.zeros_like(start)
    earlier = jax.lax.scan(carry_on, tuple(first), steps)[1]
    return found, jax.tree.map(
        lambda own, by: own + by[0] * earlier[0] + by[1] * earlier[1], push, gains
    )


run.defjvp(_run_jvp, symbolic_zeros=True)
