"""A culture's model to first order about a state, and the solution of that."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from binn_ppl.inference.culture import smoother
from binn_ppl.inference.culture.pinning import constrained
from binn_ppl.inference.culture.smoother import Filtered, Smoothed, StateSpace
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.points import KNOWN_TO, Points
from binn_ppl.models.culture.priors import Node
from binn_ppl.models.culture.readings import Readings, Scored
from binn_ppl.models.culture.terms import LOG_SIZE
from binn_ppl.models.culture.well import State, Well, coefficient_prior


class Linear(NamedTuple):
    """The change in the path, given that in the ``effects``: the coefficients in prior SDs.

    ``slopes`` turn the model's steps into misses of the equations.
    """

    model: StateSpace
    effects: Array
    effect_sd: Array
    level: Array
    slopes: Array


class Weighed(NamedTuple):
    """The readings as Normal ones: the root of each one's precision, and its residual in SDs."""

    precision: Any
    residual: Any


class Solved(NamedTuple):
    """The change in the effects, a root of their covariance, and the log of the integral."""

    change: Array
    root: Array
    log_integral: Array
    forward: Filtered
    backward: Smoothed


def linearised(state: State, node: Node, well: Well) -> Linear:
    """Its readings are yet to be `weighted`."""
    (points, frame, priors), path, coefficients = well, state.path, state.coefficients
    mean, effect_sd = coefficient_prior(state, node, priors)
    before, kept = jnp.roll(path, 1, axis=0), ~points.first[:, None]
    slopes = jax.vmap(jax.value_and_grad(terms.miss, (0, 1, 2)), (None, 0, 0, 0, None))
    miss, (by_effect, by_before, by_state) = slopes(coefficients, before, path, points, frame)

    # The midpoint rule is implicit, so each step is divided by its slope in the new size.
    scale = 1 / jnp.maximum(by_state[:, LOG_SIZE], terms.LEAST_SLOPE)
    own = -(by_before + kept * by_state.at[:, LOG_SIZE].set(0)) * scale[:, None]
    transition = (kept[..., None] * jnp.eye(path.shape[1])[None]).at[:, LOG_SIZE].set(own)
    misses = (path - kept * before - priors.steps.mean).at[:, LOG_SIZE].set(miss * scale)
    forcing = jnp.zeros((*path.shape, 1 + len(mean))).at[..., 0].set(-misses)
    forcing = forcing.at[:, LOG_SIZE, 1:].set(-by_effect * jnp.outer(scale, effect_sd))
    sd = priors.steps.sd(state.spreads, state.step_weights).at[:, LOG_SIZE].multiply(scale)

    def seen(coefficients: Array, here: Array, point: Points) -> Array:
        level = terms.level(coefficients, here, point.time, frame, node.alive)
        return jnp.where(point.known > 0, here[LOG_SIZE], level)

    slopes = jax.vmap(jax.value_and_grad(seen, (0, 1)), (None, 0, 0))
    level, (by_effect, loading) = slopes(coefficients, path, points)
    columns = jnp.column_stack([0 * level, -by_effect * effect_sd[None]])
    model = StateSpace(transition, forcing, sd**2, loading, columns)
    return Linear(
        model,
        (coefficients - mean) / effect_sd,
        effect_sd,
        level,
        jnp.ones_like(path).at[:, LOG_SIZE].divide(scale),
    )


def weighed(
    state: State, level: Array, well: Well, readings: Readings
) -> tuple[Weighed, Scored, Array]:
    """Fisher's scoring for the levels; and the log density, less what the filter will count."""
    points, frame, priors = well

    def scored(level: Array, point: Points) -> Any:
        def at(level: Array) -> tuple[Array, Scored]:
            return readings.scored(state.noise, level, point, frame, priors.outliers)

        return jax.jvp(at, (level,), (jnp.ones(()),))

    known = points.known > 0
    (density, own), (score, slopes) = jax.vmap(scored)(jnp.where(known, 1, level), points)
    precision = jnp.sqrt(own.weight * (1 + 2 * slopes.sd**2) + 1e-30) / own.sd
    residual = (score + (points.row >= 0) * state.leverage * slopes.sd / own.sd) / precision
    log_density = density.sum() + jnp.sum(residual**2) / 2
    off = jnp.log(jnp.where(known, points.known, 1)) - level
    precision, residual = (
        jnp.where(known, 1 / KNOWN_TO, precision),
        residual + known * off / KNOWN_TO,
    )
    return Weighed(precision, residual), own, log_density


def volume_slopes(state: State, well: Well, linear: Linear) -> tuple[Array, Array]:
    """Those of the log of Laplace's volume: in each effect, and in each step of the path.

    Steps and rates move the reading in proportion to the cells. So more cells magnify each one
    that the data determine, and without this term the baseline would sink. And a law that draws a
    culture back damps each step. Without that, a census would pass for a random walk.
    """
    (points, frame, _), path, model = well, state.path, linear.model
    share = jnp.exp(path[:, LOG_SIZE]) / terms.top_size(state.coefficients, frame)
    middling = (points.row >= 0) * share / (1 + (3 * share) ** 2)
    magnified = state.determined + state.rates_determined * middling / middling.sum()
    on_sizes = (0 * path).at[:, LOG_SIZE].set(-magnified)[::-1, :, None]
    backwards = jnp.roll(model.transition, -1, axis=0).swapaxes(1, 2)[::-1]
    on_steps = smoother.propagated(backwards, on_sizes)[::-1, :, 0]

    def volume(coefficients: Array) -> Array:
        each, before = jax.vmap(terms.miss, (None, 0, 0, 0, None)), jnp.roll(path, 1, axis=0)
        along = jnp.zeros_like(path).at[:, LOG_SIZE].set(1)
        of_law = state.coefficients.at[terms.LAW].set(coefficients[terms.LAW])
        slope = jax.jvp(lambda x: each(of_law, before, x, points, frame), [path], [along])[1]
        lost = jax.vmap(terms.decline, (None, 0, None))(coefficients, points.time, frame)
        # At a slope of 2 a step is undone at once. Rewarding more would stiffen a law for ever.
        return state.damped @ jnp.log(jnp.clip(slope, terms.LEAST_SLOPE, 2)) + magnified @ lost

    on_effects = jax.grad(volume)(state.coefficients) * linear.effect_sd
    return on_effects + on_steps[:, LOG_SIZE] @ model.forcing[:, LOG_SIZE, 1:], on_steps


def weighted(model: StateSpace, readings: Weighed) -> StateSpace:
    root = readings.precision[:, None]
    misses = (root * model.misses).at[:, 0].set(readings.residual)
    return model._replace(loading=root * model.loading, misses=misses)


def solved(
    model: StateSpace,
    effects: Array,
    forces: tuple[Array, Array],
    starts: Array,
    pinned: Any = None,
) -> Solved:
    """``forces`` on the effects and the steps move the solution, but add nothing to the integral.

    The steps at the series' ``starts`` are conditioned to sum to zero, or else all the series
    could stray together from the inoculum, the baseline and the law that they are to show.
    If the effects are ``pinned``, that is their miss and its slopes.
    """
    # A force on a step moves its prior's mean.
    pushes, identity = model.variance * forces[1], jnp.eye(len(effects))
    pushed = model._replace(forcing=model.forcing.at[..., 0].add(pushes))
    backward = smoother.smoothed(pushed, forward := smoother.filtered(pushed))
    backward = backward._replace(steps=backward.steps.at[..., 0].add(forces[1]))

    variance = starts[:, None] * model.variance
    before = variance.sum(axis=0) + 1e-100
    left = jnp.maximum(1 - jnp.sum(variance**2 * backward.step_information, axis=0) / before, 1e-6)
    sums = jnp.sum(variance[..., None] * backward.steps, axis=0) / jnp.sqrt(before * left)[:, None]

    rows = jnp.vstack([forward.whitened, sums])
    products = rows.T @ rows
    factor = jnp.linalg.cholesky(products[1:, 1:] * (1 + 1e-13 * identity) + identity)
    root = jax.scipy.linalg.solve_triangular(factor, identity, lower=True).T
    change = -root @ ((products[0, 1:] + effects - forces[0]) @ root)
    at = jnp.append(1, change := constrained(change, root, *pinned) if pinned else change)
    squares = jnp.sum((rows @ at) ** 2) + jnp.sum((effects + change) ** 2)
    squares += jnp.sum(pushes * (2 * backward.steps @ at - forces[1]))
    volume = jnp.log(jnp.append(forward.variance, left)).sum() / 2 + jnp.log(jnp.diag(factor)).sum()
    return Solved(change, root, -squares / 2 - volume, forward, backward)
