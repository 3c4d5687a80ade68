"""Learning the variances by the restricted likelihood, and how well the data tell them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from binn_ppl.inference.culture import smoother
from binn_ppl.inference.culture.linear import Solved
from binn_ppl.inference.culture.pinning import constrained
from binn_ppl.inference.culture.smoother import StateSpace
from binn_ppl.models.culture.points import Points
from binn_ppl.models.culture.priors import (
    FIXED,
    JUMP_DEGREES,
    JUMP_ODDS,
    NORMAL,
    UPWARDS,
    Effects,
    Priors,
)
from binn_ppl.models.culture.readings import Readings
from binn_ppl.models.culture.terms import LOG_SIZE
from binn_ppl.models.culture.well import State, Well


class Fitted(NamedTuple):
    """Of effects, in their priors' SDs: each one's square, and the share that is determined."""

    squares: Any
    determined: Any


def by_spread(of_coefficients: Fitted, of_steps: Fitted, priors: Priors) -> Fitted:
    """Their sums for each learned SD."""
    position = jnp.append(priors.coefficients.spread, priors.steps.spread)
    pairs = zip(of_coefficients, of_steps, strict=True)
    return Fitted(*(jnp.zeros(FIXED + 1).at[position].add(jnp.append(*x))[:FIXED] for x in pairs))


def next_spreads(spreads: Array, fitted: Fitted, priors: Priors) -> tuple[Array, Array]:
    """A step of Fellner and Schall's; and what integrating over the SDs adds to the evidence."""
    away, precision = spreads - priors.spread_mean, priors.spread_sd**-2
    curvature = fitted.squares + fitted.determined + precision
    slope = fitted.squares - fitted.determined - away * precision
    log_prior = -jnp.sum(away**2 * precision + jnp.log(curvature / precision)) / 2
    return spreads + jnp.clip(1.5 * slope / (curvature + precision), -1, 1), log_prior


def next_weights(
    weights: Array, fitted: Fitted, effects: Effects, odds: Any = 0.0
) -> tuple[Array, Array]:
    """The same for the weights that make a Normal effect Student's, or at these odds a jump."""
    away = (jnp.log(weights) - weights + 1) / 2
    usual, jump = effects.degrees * away, JUMP_DEGREES * away + jnp.log(odds + 1e-300)
    degrees = JUMP_DEGREES + jax.nn.sigmoid(usual - jump) * (effects.degrees - JUMP_DEGREES)
    better = (degrees + fitted.determined) / (degrees + fitted.squares / weights)
    return better, jnp.logaddexp(usual, jump).sum()


def jump_odds(steps: Array, weights: Array, priors: Priors) -> Array:
    """For each fitted step of the path. A culture that is diluted often is expected to be."""
    effects = priors.steps
    of_size = (jnp.arange(steps.shape[1])[None] == LOG_SIZE) & (effects.scale > 0)
    falls = jnp.sum(of_size * (steps < 0) * JUMP_ODDS / (JUMP_ODDS + weights**2))
    often = JUMP_ODDS + jax.nn.relu(falls - 1) / (of_size.sum() + 1)
    odds = jnp.where(of_size, jnp.where(steps < 0, often, JUMP_ODDS * UPWARDS), JUMP_ODDS)
    return odds * (effects.degrees < NORMAL) * priors.jumps


class NoiseStep(NamedTuple):
    """The next parameters; their term of the evidence; and their slopes in each log sigma.

    ``precision`` is what is known of each apart from sigma: its prior's, and a shape's own.
    ``off_the_pin`` is how far a profile's search is from its value, in squared SDs.
    """

    noise: Array
    log_prior: Array
    slopes: Array
    precision: Array
    off_the_pin: Any


def next_noise(state: State, level: Array, well: Well, readings: Readings) -> NoiseStep:
    """A step of Fisher's scoring."""

    def logs(noise: Array, level: Array, point: Points) -> tuple[Array, Array]:
        density, own = readings.scored(noise, level, point, well.frame, well.priors.outliers)
        return jnp.stack([density, jnp.log(own.sd)]), own.trust * (point.bound == 0)

    level = jnp.where(well.points.row >= 0, level, 1)
    both, trust = jax.vmap(jax.jacfwd(logs, has_aux=True), (None, 0, 0))(
        state.noise, level, well.points
    )
    score, slopes = both[:, 0], both[:, 1] * trust[:, None]
    sd = readings.prior_sd(state.noise, well.priors.shifts)
    log_prior, pull = jax.value_and_grad(readings.log_prior)(state.noise, well.priors.shifts)
    gradient = score.sum(axis=0) + state.leverage @ slopes + pull
    precision = sd**-2 + jnp.sum(score**2, axis=0) * ~jnp.any(both[:, 1] != 0, axis=0)
    curvature = slopes.T @ ((2 - state.leverage[:, None]) * slopes) + jnp.diag(precision)
    factor = jnp.linalg.cholesky(curvature)
    change = jax.scipy.linalg.cho_solve((factor, True), gradient)
    off_the_pin = 0.0
    if pin := well.priors.pin:
        miss = (pin.weights @ state.noise - pin.value) * pin.weights.any()
        change = constrained(change, jnp.linalg.inv(factor).T, miss, pin.weights)
        off_the_pin = change @ curvature @ change * pin.weights.any()
    change /= jnp.maximum(jnp.abs(jnp.append(slopes @ change, change)).max(), 1)
    log_prior -= jnp.log(jnp.diag(factor)).sum()
    return NoiseStep(state.noise + change, log_prior, slopes, precision, off_the_pin)


def average_information(
    model: StateSpace,
    solution: Solved,
    effects: Array,
    steps: Array,
    of_noise: Array,
    priors: Priors,
) -> Array:
    """Of the log SDs and then the noise's parameters (Gilmour, Thompson and Cullis, 1995).

    ``effects`` and ``steps`` are as fitted. ``of_noise`` are the residuals times their slopes.
    """
    count = FIXED + of_noise.shape[1]

    def belonging(own: Effects) -> Array:
        return jax.nn.one_hot(jnp.where(own.spread < FIXED, own.spread, -1), count)

    # Student's weights were learned too, so such steps tell less of their scale (Lange et al.).
    told = jnp.sqrt(priors.steps.degrees / (priors.steps.degrees + 3))
    forcing = -(told * steps)[..., None] * belonging(priors.steps)
    misses = jnp.pad(of_noise, [(0, 0), (FIXED, 0)])
    rows = solution.forward.whitened[:, 1:]
    working = smoother.filtered(model._replace(forcing=forcing, misses=misses)).whitened
    working -= rows @ (effects[:, None] * belonging(priors.coefficients))
    followed = solution.root @ (solution.root.T @ (rows.T @ working))
    left = working - rows @ followed
    return 2 * (left.T @ left + followed.T @ followed)
