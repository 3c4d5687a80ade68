"""A Kalman smoother with regression effects: de Jong's augmented filter.

    state_j = transition_j @ state_(j-1) + forcing_j @ [1, effects] + Normal(0, variance_j)
    0 = misses_j @ [1, effects] - loading_j @ state_j + Normal(0, 1)

The normal equations of the effects come out as a sum of squares, so they keep their sign however
small the variances are. Durbin and Koopman (2012), chapters 4 and 5, give the recursions.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class StateSpace(NamedTuple):
    """The terms above, each along the points first."""

    transition: Array
    forcing: Array
    variance: Array
    loading: Array
    misses: Array


class Filtered(NamedTuple):
    """Each point's innovation, by column; that one's variance; the gain; and the state's variance.

    The last is the first row of it, before the point is read.
    """

    innovations: Array
    variance: Array
    gain: Array
    cover: Array

    @property
    def whitened(self) -> Array:
        """The rows of the least-squares problem that is left for the effects."""
        return self.innovations / jnp.sqrt(self.variance)[:, None]


class Smoothed(NamedTuple):
    """The scores of the steps and of the readings, by column, and the variance of each.

    ``narrowed`` is the share of the first state's variance that this reading and later ones remove.
    """

    steps: Array
    step_information: Array
    readings: Array
    reading_information: Array
    narrowed: Array


def _times(left: Array, right: Array) -> Array:
    """A product too small to be worth a call to the matrix library."""
    return reduce(jnp.add, map(jnp.outer, left.T, right))


def filtered(model: StateSpace) -> Filtered:
    """The forward pass."""

    def step(carried: tuple[Array, Array], at: StateSpace) -> tuple[tuple[Array, Array], Filtered]:
        mean = _times(at.transition, carried[0]) + at.forcing
        cover = _times(_times(at.transition, carried[1]), at.transition.T) + jnp.diag(at.variance)
        reach = _times(at.loading[None], cover)[0]
        variance = 1 + jnp.sum(reach * at.loading)
        innovations, gain = at.misses - _times(at.loading[None], mean)[0], reach / variance
        after = mean + jnp.outer(gain, innovations), cover - jnp.outer(gain, reach)
        return after, Filtered(innovations, variance, gain, cover[0])

    return jax.lax.scan(step, (0 * model.forcing[0], 0 * model.transition[0]), model)[1]


def smoothed(model: StateSpace, forward: Filtered) -> Smoothed:
    """The backward pass."""

    def step(carried: tuple[Array, Array], given: tuple) -> tuple[tuple[Array, Array], Smoothed]:
        (score, information), (transition, loading, at) = carried, given
        reading = at.innovations / at.variance - _times(at.gain[None], score)[0]
        pull = _times(at.gain[None], information)[0]
        known = 1 / at.variance + jnp.sum(pull * at.gain)
        score = score + jnp.outer(loading, reading)
        information += jnp.outer(loading, known * loading - pull) - jnp.outer(pull, loading)
        before = _times(transition.T, score), _times(_times(transition.T, information), transition)
        narrowed = jnp.sum(information[0] * at.cover)
        return before, Smoothed(score, jnp.diag(information), reading, known, narrowed)

    start = 0 * model.forcing[0], 0 * model.transition[0]
    return jax.lax.scan(step, start, (model.transition, model.loading, forward), reverse=True)[1]


def propagated(transition: Array, forcing: Array) -> Array:
    """The states that this forcing gives, along (point, state, column)."""

    def step(state: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        return (_times(given[0], state) + given[1],) * 2

    return jax.lax.scan(step, 0 * forcing[0], (transition, forcing))[1]
