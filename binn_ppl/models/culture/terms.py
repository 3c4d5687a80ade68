"""The culture's equations, in the units of a `Frame`.

    d log U = (a(t) g(U) - kill(t)) dt + s dW
    reading = b + drift(t) + wander(t) + U exp(-decline(t)) + noise

The path of log U is an unknown, as the paper's u(t) is, and the first line is a factor on it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.culture.frame import Frame
from binn_ppl.models.culture.points import NEVER, Points

# Where each coefficient lies in their vector. The first three trade off along a ridge.
INOCULUM, BASELINE, LAG, SHARPNESS = range(4)
LAW, DECLINE, KILL, DRIFT = slice(4, 29), slice(29, 37), slice(37, 42), slice(42, 49)
DEBRIS = DRIFT.stop
COEFFICIENTS = DEBRIS + 1
# A draw has three more, of which the data can say nothing. See `extended`.
BEYOND = slice(COEFFICIENTS, COEFFICIENTS + 3)
# The columns of a path. Only replicates have the last two, which are logarithms of factors.
LOG_SIZE, WANDER, OWN_RATE, OWN_SIZE = range(4)

# Arrays are copied into JAX. While a user's float32 program holds one, it is float32 for all.
LAW_KNOTS = np.linspace(0.1, 1.0, 20)
_DECLINE_KNOTS = np.linspace(0, 0.9, 8) ** 2
# When each part of a kill ends, as a share of the time to the lowest reading.
_KILL_ENDS = np.array([0.15, 0.3, 0.55, 0.85, 1.1])
# The spline is in the logarithm of the size down to this share of the rise, and level below.
_LEVELS_OFF = 0.08
_LAST_SLOPE = (1 + 1 / np.hypot(1, _LEVELS_OFF) / np.arcsinh(1 / _LEVELS_OFF)) / 2
# Gompertz's logarithm levels off at sizes that are lost in the noise, or this share of a medium.
_LOST_IN_THE_MEDIUM = 0.25
# At sizes this many times smaller again, the law may take another value.
_FAINTER = 5.0
# Past the data: the SD of the change in the log of the law's slope, for each further largest size;
# and the median, and the SD of the log, of how many of those a culture could add in any case.
BEND_SD, ROOM = 3.0, (10.0, 1.7)
_SMALLEST, _LARGEST = 1e-100, 30.0
# A law that rises steeply with size could otherwise leave a step with no solution.
LEAST_SLOPE, _NEWTON_STEPS = 0.25, 4
# The share of a culture that is left when more is taken than it holds.
_LEAST_LEFT = 1e-3
# In e-folding times.
_SETTLING, FOG_PEAKS = np.array([0.3, 1.5]), np.array([0.3, 0.55, 1.0, 1.8])


def _ramps(x: Array, width: Any) -> Array:
    """max(x, 0), with the corner rounded over ``width`` on each side."""
    bend = jnp.clip(x + width, 0, 2 * width)
    return bend**2 / (4 * width) + jnp.maximum(x - width, 0)


def top_size(coefficients: Any, frame: Frame) -> Array:
    """About the largest size that was seen."""
    return _ramps(frame.lowest - coefficients[BASELINE], frame.scatter) + frame.rise


def shapes(coefficients: Array, log_size: Array, frame: Frame, knots: Any) -> list[Array]:
    """Of g at one size: 1, a line, a parabola, Gompertz's logarithm, a faint step, and a spline's.

    The knots lie at fixed readings, so that no baseline is favoured for where it puts them.
    """
    size, top = jnp.exp(jnp.minimum(log_size, _LARGEST)), top_size(coefficients, frame)
    share, risen = size / top, 1 + (size - top) / frame.rise
    medium = _ramps(coefficients[BASELINE] + frame.blank, frame.scatter)
    in_the_noise = frame.scatter / (1 + (frame.first / frame.scatter) ** 2) ** 1.5
    unseen = frame.unseen * (in_the_noise + _LOST_IN_THE_MEDIUM * medium) + _SMALLEST
    line = -jnp.expm1(frame.power * (jnp.minimum(log_size, _LARGEST) - jnp.log(top)))
    logarithm, faint = jnp.log((top + unseen) / (size + unseen)), 1 / (1 + _FAINTER * size / unseen)
    place = (risen + jnp.arcsinh(risen / _LEVELS_OFF) / np.arcsinh(1 / _LEVELS_OFF)) / 2
    spline = [_ramps(place - knot, LAW_KNOTS[1] - LAW_KNOTS[0]) for knot in knots]
    return [
        jnp.ones_like(line),
        line,
        jnp.minimum(share, 1) * (1 - share),
        logarithm,
        faint,
        *spline,
    ]


def overshoot(coefficients: Array, log_size: Array, frame: Frame) -> Array:
    """What the shapes would gain past the data, where nothing says that g goes on rising."""
    line, parabola, logarithm = coefficients[LAW][1:4]
    top = top_size(coefficients, frame)
    bends = coefficients[LAW][-len(LAW_KNOTS) :].sum() * top / frame.rise
    # The steeper of its slopes: where the data end, and far beyond.
    slope = jnp.maximum(_LAST_SLOPE * bends - logarithm, bends / 2) - line - parabola
    return jax.nn.relu(slope) * jax.nn.relu(jnp.exp(jnp.minimum(log_size, _LARGEST)) / top - 1)


def extended(coefficients: Any, beyond: Any, edge: Any, numbers: Any = jnp) -> Any:
    """With the highest level that was seen, and what two standard Normals make of g past that."""
    bend, room = BEND_SD * beyond[..., 0], ROOM[0] * numbers.exp(ROOM[1] * beyond[..., 1])
    return numbers.concatenate([coefficients, numbers.stack([edge + 0 * bend, bend, room], -1)], -1)


def _fitted_law(coefficients: Array, log_size: Array, frame: Frame, by_term: bool) -> Array:
    if by_term:
        each = shapes(coefficients, log_size, frame, LAW_KNOTS)
        whole = sum(map(jnp.multiply, coefficients[LAW], each))
    else:
        *skips, spline = shapes(coefficients, log_size, frame, [LAW_KNOTS.copy()])
        of_skips, of_spline = jnp.split(coefficients[LAW], [len(skips)])
        whole = jnp.sum(of_skips * jnp.stack(skips)) + jnp.sum(of_spline * spline)
    return whole - overshoot(coefficients, log_size, frame)


def warped(past: Any, bend: Any) -> Any:
    """How far the fitted law is followed at ``past`` times the largest size beyond the data."""
    return past * (1 + abs(bend) * past) ** (1 - 2 * (bend > 0))


def law(coefficients: Array, log_size: Array, frame: Frame, by_term: bool = False) -> Array:
    """g at one size. ``by_term`` it is five times faster on a grid, and slower to compile."""
    if frame.form is not None:
        return frame.form(coefficients[LAW], log_size, frame)
    if len(coefficients) == COEFFICIENTS:
        return _fitted_law(coefficients, log_size, frame, by_term)
    edge, bend, room = coefficients[BEYOND]
    edge = jnp.maximum(edge - coefficients[BASELINE], frame.scatter)
    past = jax.nn.relu(jnp.exp(jnp.minimum(log_size, _LARGEST)) / edge - 1)
    followed = jnp.where(past > 0, jnp.log(edge * (1 + warped(past, bend))), log_size)
    rate = _fitted_law(coefficients, followed, frame, by_term)
    return rate - jax.nn.relu(rate) * jnp.minimum(past / room, 2)


def clock(coefficients: Array, time: Array) -> Array:
    """The integral of a(t), which is Baranyi's, with a sharpness of its own."""
    sharpness = jnp.exp(coefficients[SHARPNESS])
    since = sharpness * jnp.maximum(time, 1e-12)
    waking = since + jnp.log(-jnp.expm1(-since)) - sharpness * coefficients[LAG]
    at_first = jnp.exp(-sharpness * jnp.maximum(coefficients[LAG], 0))
    return jax.nn.softplus(waking) / sharpness + at_first * jnp.minimum(time, 0)


def decline(coefficients: Array, time: Array, frame: Frame) -> Array:
    """Minus the logarithm of the share that is still read: the survivors, and the debris."""
    reach = frame.span - frame.onset + 1
    since = time - frame.onset - reach * _DECLINE_KNOTS.copy()
    ramps = _ramps(since, reach * np.gradient(_DECLINE_KNOTS))
    at_first = _ramps(since - time, reach * np.gradient(_DECLINE_KNOTS))
    died, debris = jnp.sum(coefficients[DECLINE] * (ramps - at_first)), coefficients[DEBRIS]
    return jax.nn.softplus(debris) - jnp.logaddexp(-died, debris)


def killed(coefficients: Array, time: Array, frame: Frame) -> Array:
    """The integral of kill(t), up to a constant: the rate at which an inoculum dies at first."""
    ends = (frame.trough + 0.1) * _KILL_ENDS.copy()
    return -jnp.sum(coefficients[KILL] * _ramps(ends - time, ends / 3))


def humps(time: Any, numbers: Any = jnp) -> Any:
    """Each rises from nothing to 1 at one of `FOG_PEAKS`, and dies away."""
    share = time / FOG_PEAKS.copy()
    return (share * numbers.exp(1 - share)) ** 4


def drift(coefficients: Array, time: Array, frame: Frame) -> Array:
    """The background's steady change, its settling after the plate goes in, and fog on the lid."""
    time = jnp.clip(time, 0, frame.span)
    shapes = jnp.concatenate(
        [time / frame.span, jnp.exp(-time / _SETTLING.copy()), humps(time)], axis=None
    )
    return jnp.sum(coefficients[DRIFT] * shapes)


def growth(coefficients: Array, state: Array, frame: Frame) -> Array:
    """g of the series in this state."""
    if len(state) <= OWN_RATE:
        return law(coefficients, state[LOG_SIZE], frame)
    own = law(coefficients, state[LOG_SIZE] - state[OWN_SIZE], frame)
    return jnp.exp(state[OWN_RATE]) * own


def _origin(coefficients: Array, before: Array, point: Points) -> Array:
    diluted = jnp.logaddexp(before[LOG_SIZE] + point.log_factor, point.log_added)
    left = 1 - point.removed * jnp.exp(jnp.minimum(-diluted, _LARGEST))
    diluted += jnp.log(jnp.maximum(left, _LEAST_LEFT))
    return jnp.where(point.first, coefficients[INOCULUM], diluted)


def miss(coefficients: Array, before: Array, state: Array, point: Points, frame: Frame) -> Array:
    """By how much log U misses the equation over the step to ``point``: the midpoint rule."""
    origin = _origin(coefficients, before, point)
    elapsed = clock(coefficients, point.time) - clock(coefficients, point.time - point.step)
    middle = state.at[LOG_SIZE].set((origin + state[LOG_SIZE]) / 2)
    lost = killed(coefficients, point.time, frame) - killed(
        coefficients, point.time - point.step, frame
    )
    return state[LOG_SIZE] - origin + lost - elapsed * growth(coefficients, middle, frame)


def _advanced(
    coefficients: Array, before: Array, step: Array, point: Points, frame: Frame
) -> Array:
    """The state at ``point`` that misses the equations by ``step``, by Newton's method."""

    def nearer(state: Array, _: None) -> tuple[Array, None]:
        along = jnp.zeros_like(state).at[LOG_SIZE].set(1)
        off, slope = jax.jvp(
            lambda x: miss(coefficients, before, x, point, frame), [state], [along]
        )
        return state - along * (off - step[LOG_SIZE]) / jnp.maximum(slope, LEAST_SLOPE), None

    start = ~point.first * before + step
    start = start.at[LOG_SIZE].set(_origin(coefficients, before, point) + step[LOG_SIZE])
    return jax.lax.scan(nearer, start, length=_NEWTON_STEPS)[0].clip(NEVER, _LARGEST)


def solved(coefficients: Array, state: Array, steps: Array, points: Points, frame: Frame) -> Array:
    """The path that goes on from ``state`` by these steps."""

    def onward(before: Array, given: tuple[Array, Points]) -> tuple[Array, Array]:
        return (_advanced(coefficients, before, *given, frame),) * 2

    return jax.lax.scan(onward, state, (steps, points))[1]


def living(coefficients: Array, state: Array, time: Array, frame: Frame) -> Array:
    """u, the part of the reading that is cells."""
    return jnp.exp(state[LOG_SIZE] - decline(coefficients, time, frame))


def level(coefficients: Array, state: Array, time: Array, frame: Frame, alive: Any = 1) -> Array:
    """The reading, but for its noise."""
    background = coefficients[BASELINE] + drift(coefficients, time, frame) + state[WANDER]
    return background + alive * living(coefficients, state, time, frame)


def rates(coefficients: Array, state: Array, time: Array, frame: Frame) -> Array:
    """d log u / dt, but for the process noise; and the same with no lag."""
    awake = jax.grad(clock, 1)(coefficients, jnp.maximum(time, 1e-6))
    dying = sum(jax.grad(loss, 1)(coefficients, time, frame) for loss in (decline, killed))
    return jnp.stack([awake, 1]) * growth(coefficients, state, frame) - dying
