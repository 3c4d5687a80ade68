"""Draws from a culture's posterior. The same seed gives the same ones in every version."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import chdtri, ndtr, ndtri

from binn_ppl.compiling import PIECE, TINY_STEPS, compiled, in_pieces
from binn_ppl.inference.culture import smoother
from binn_ppl.inference.culture.linear import Weighed, linearised, weighted
from binn_ppl.inference.culture.mode import Mode
from binn_ppl.inference.culture.posterior import STRATA, Posterior, stratum
from binn_ppl.inference.posterior.laplace import lasting_normals
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.frame import Frame
from binn_ppl.models.culture.points import Points
from binn_ppl.models.culture.priors import FIXED, OWN, POSITION, Priors
from binn_ppl.models.culture.well import State, Well, edge_of

# Changes of a log SD, in which its posterior is tabulated.
_LOG_RATIOS = np.sinh(np.linspace(-6, 6, 401)) / 25
_FEWEST_DEGREES = 3.0
_LONE = POSITION["parabola"], POSITION["gompertz"]


class Draws(NamedTuple):
    """Along the draws: the stratum of each, and its unknowns but for the path.

    ``scale`` is the factor by which each strays further than a Normal draw would. ``beyond``
    holds the two standard Normals of the law past the data.
    """

    stratum: np.ndarray
    coefficients: np.ndarray
    spreads: np.ndarray
    noise: np.ndarray
    scale: np.ndarray
    beyond: np.ndarray

    def extended(self, posterior: Posterior) -> np.ndarray:
        """The coefficients, with those of the law past the data."""
        edge = edge_of(posterior.middle.state, posterior.well.points, np)
        return terms.extended(self.coefficients, self.beyond, edge, np)


class Paths(NamedTuple):
    """One series, along (draw, point), in the model's units.

    Attributes
    ----------
    states, steps
        With a further axis, of a path's columns. The second are its misses of the equations.
    rate
        d log u / dt, but for the process noise.
    left_out, widening
        The level as all the other readings tell it, and the factor that this puts on sigma.
    """

    states: Any
    steps: Any
    living: Any
    level: Any
    rate: Any
    left_out: Any
    widening: Any


@lru_cache(maxsize=16)
def normals(seed: int, stream: int, *shape: int) -> np.ndarray:
    return lasting_normals([seed, 7, stream], shape)


def spread_likelihoods(mode: Mode, priors: Priors) -> np.ndarray:
    """Along (SD, `_LOG_RATIOS`): the restricted likelihood of a balanced design like this one."""
    squares, determined = (x[:, None] + 1e-12 for x in mode.spreads)
    precision = np.append(priors.spread_sd**-2, np.zeros(len(mode.state.noise)))
    covariance = np.linalg.inv(mode.information + np.diag(precision))
    information = (1 / covariance.diagonal() - precision)[:FIXED, None]
    share = np.clip(information / squares / 2, 1e-9, 1 - 1e-9)
    ratio = 1 + share * np.expm1(2 * _LOG_RATIOS)
    return -(determined * np.log(ratio) + squares * (1 / ratio - 1)) / share / 2


def standard_normals(posterior: Posterior, count: int, seed: int) -> np.ndarray:
    """Along (draw, column), all that is random in `drawn_from`. The first column is the stratum."""
    shares = (np.argsort(normals(seed, 0, count)) + 0.5) / count
    widths = {1: len(posterior.middle.information), 2: 1, 3: terms.COEFFICIENTS, 6: 2}
    return np.column_stack(
        [ndtri(shares), *(normals(seed, k, count, n) for k, n in widths.items())]
    )


def drawn(posterior: Posterior, count: int, seed: int) -> Draws:
    return drawn_from(posterior, standard_normals(posterior, count, seed))


def drawn_from(posterior: Posterior, random: np.ndarray) -> Draws:
    modes, middle, priors = posterior.modes, posterior.middle, posterior.well.priors
    size = len(middle.information)
    share, of_sds, of_scale, standard, beyond = np.split(random, [1, 1 + size, 2 + size, -2], 1)
    at = np.searchsorted(STRATA[1:-1], ndtr(share[:, 0]))

    precision = np.append(priors.spread_sd**-2, np.zeros(size - FIXED))
    covariance = np.linalg.inv(middle.information + np.diag(precision))
    sd = np.sqrt(covariance.diagonal())
    scores = of_sds @ np.linalg.cholesky(covariance / np.outer(sd, sd)).T
    away = (middle.state.spreads - priors.spread_mean)[:, None] + _LOG_RATIOS
    logs = spread_likelihoods(middle, priors) - (away / priors.spread_sd[:, None]) ** 2 / 2
    mass = np.exp(logs - logs.max(axis=1, keepdims=True)) * np.gradient(_LOG_RATIOS)
    shares = (np.cumsum(mass, axis=1) - mass / 2) / mass.sum(axis=1, keepdims=True)
    ratios = [
        np.interp(ndtr(x), own, _LOG_RATIOS) for x, own in zip(scores.T, shares, strict=False)
    ]

    degrees = degrees_of_freedom(middle, posterior.well.points)
    scale = np.sqrt(degrees / chdtri(degrees, ndtr(of_scale[:, 0].clip(-6, 6))))
    standard = standard * scale[:, None]
    spreads = modes.state.spreads[at] + np.transpose(ratios)
    wider = np.exp(ratios).T
    coefficients = np.empty_like(standard)
    for k in range(len(modes.root)):
        own = wider[at == k], standard[at == k]
        coefficients[at == k] = _under_their_own_priors(stratum(modes, k), priors, *own)
    noise = modes.state.noise[at] + (scores * sd)[:, FIXED:]
    return Draws(at, coefficients, spreads, noise, scale, beyond.copy())


def _under_their_own_priors(
    mode: Mode, priors: Priors, wider: np.ndarray, standard: np.ndarray
) -> np.ndarray:
    """Draws of the coefficients, each with the law's SDs ``wider``, along (draw, SD)."""
    state, own = mode.state, priors.coefficients
    sd = own.scale * np.exp(np.append(state.spreads, 0))[own.spread]
    sd = (sd / np.sqrt(state.coefficient_weights))[terms.LAW]
    # A change in a prior's precision acts as a reading of zero would, with that precision.
    rows, off = mode.root[terms.LAW] / sd[:, None], state.coefficients[terms.LAW] / sd
    added, spread = wider**-2 - 1, own.spread[terms.LAW]
    bends, lone = spread == POSITION["spline"], np.isin(spread, _LONE).nonzero()[0]

    # The spline's bends share one SD, so along these axes they are independent.
    left, lengths, axes = np.linalg.svd(rows[bends], full_matrices=False)
    more = added[:, [POSITION["spline"]]]
    kept = 1 / np.maximum(1 + more * lengths**2, 1e-9)
    mean = -(kept * more * lengths * (off[bends] @ left)) @ axes
    away = standard + (standard @ axes.T * (np.sqrt(kept) - 1)) @ axes
    reaches = [rows[k] + ((kept - 1) * (axes @ rows[k])) @ axes for k in lone]
    # The few others follow one by one, by Potter's update of a square root.
    for k in lone:
        reach, row, more = reaches.pop(0), rows[k][:, None], added[:, [spread[k]]]
        kept = 1 / np.maximum(1 + more * (reach @ row), 1e-9)
        gain = kept * more * reach
        mean -= gain * (mean @ row + off[k])
        away -= gain * (away @ row) / (1 + np.sqrt(kept))
        reaches = [x - gain * (x @ row) for x in reaches]
    return state.coefficients + (mean + away) @ mode.root.T


def degrees_of_freedom(mode: Mode, points: Points) -> float:
    """Satterthwaite's, for Student's t. Sigma rests on the readings, and the rest on the series."""
    read, series = points.row >= 0, points.series.max() + 1
    spare = read.sum() - mode.coefficients.determined.sum() - len(mode.state.noise)
    own = mode.spreads.determined[[POSITION[name] for name in OWN]].max() / max(series - 1, 1)
    of_sigma = np.mean(points.sd[read] == 0) / max(spare, _FEWEST_DEGREES)
    return max(1 / (of_sigma + own**2 / (series + 1) + 1e-6), _FEWEST_DEGREES)


def _pointwise(coefficients: Array, state: Array, time: Array, alive: Any, frame: Frame) -> Array:
    log_living = state[terms.LOG_SIZE] - terms.decline(coefficients, time, frame)
    level = terms.level(coefficients, state, time, frame, alive)
    return jnp.append(jnp.stack([log_living, level]), terms.rates(coefficients, state, time, frame))


def _rate(lagging: Any, awake: Any) -> Array:
    """A Normal about no lag strays below zero, where it would speed the first growth."""
    return jnp.where(awake > 0, jnp.minimum(lagging, awake), lagging)


@compiled(TINY_STEPS)
def _exactly(coefficients: Array, states: Array, time: Array, alive: Array, frame: Frame) -> Array:
    each = jax.vmap(jax.vmap(_pointwise, (None, 1, 0, None, None)), (0, 0, None, None, None))
    log_living, level, *rates = jnp.moveaxis(each(coefficients, states, time, alive, frame), 2, 0)
    return jnp.stack([alive * jnp.exp(log_living), level, _rate(*rates)])


def evaluated(
    coefficients: np.ndarray, states: np.ndarray, time: np.ndarray, posterior: Posterior
) -> Paths:
    """Draws whose states are given. Each reading is then scored on its own draw's path."""
    alive, frame = posterior.nodes.alive[0], posterior.well.frame
    living, level, rate = in_pieces(
        lambda *x: _exactly(coefficients, *x, alive, frame), states.swapaxes(1, 2), time, size=PIECE
    )
    return Paths(states, None, living, level, rate, level, np.ones_like(level))


def _of_a_stratum(given: tuple, shocks: Array, well: Well) -> Paths:
    """To first order about its mode, by Durbin and Koopman's simulation smoother."""
    state, node, normal, changes, scale = given
    linear = linearised(state, node, well)
    model, effects = weighted(linear.model, normal), changes.T / linear.effect_sd[:, None]

    def given_the_readings(forcing: Array, misses: Array) -> tuple[Array, smoother.Smoothed]:
        own = model._replace(forcing=forcing, misses=misses)
        backward = smoother.smoothed(own, smoother.filtered(own))
        steps = forcing + model.variance[..., None] * backward.steps
        return smoother.propagated(model.transition, steps), backward

    shocks = shocks * scale[None, None]
    forcing = jnp.concatenate(
        [model.forcing, jnp.sqrt(model.variance)[..., None] * shocks[:, 1:]], 2
    )
    moved, backward = given_the_readings(forcing, jnp.hstack([model.misses, shocks[:, 0]]))
    columns = slice(1, 1 + len(effects))
    steps = (
        (model.variance[..., None] * backward.steps)
        .at[..., columns.stop :]
        .add(forcing[..., columns.stop :])
    )
    expected, noise = moved[..., columns] @ effects, moved[..., columns.stop :]

    def slopes(here: Array, time: Array) -> Any:
        def of(coefficients: Array, here: Array) -> tuple[Array, ...]:
            return (_pointwise(coefficients, here, time, node.alive, well.frame),) * 2

        return jax.jacrev(of, (0, 1), has_aux=True)(state.coefficients, here)

    (by_effect, by_state), centre = jax.vmap(slopes)(state.path, well.points.time)
    by_noise = jnp.sum(by_state[..., None] * noise[:, None], axis=2)
    change = by_effect @ changes.T + jnp.sum(by_state[..., None] * expected[:, None], axis=2)
    log_change, level_change, *rate_changes = jnp.moveaxis(change + by_noise, 1, 0)
    size = node.alive * jnp.exp(centre[:, :1])
    # Near a background the level is better known than either of its parts, and moves in a line.
    apart = jnp.var(level_change - size * log_change, axis=1, keepdims=True)
    factor = jnp.exp(jnp.clip(log_change, -30, 30))
    bend = size**3 / (size**2 + 25 * apart + 1e-300) * (factor - 1 - log_change)
    level = centre[:, 1:2] + level_change + bend

    lagging, awake = (centre[:, 2 + k, None] + rate_changes[k] for k in range(2))
    residual = backward.readings[:, :1] + backward.readings[:, columns] @ effects
    widening = 1 / jnp.clip(backward.reading_information, 1e-6, 1)[:, None]
    left_out = level - by_noise[:, 1] - (widening - 1) * residual / normal.precision[:, None]
    found = Paths(
        state.path[..., None] + expected + noise,
        linear.slopes[..., None]
        * (steps[..., :1] + steps[..., columns] @ effects + steps[..., columns.stop :]),
        size * factor,
        level,
        _rate(lagging, awake),
        left_out,
        jnp.sqrt(widening) + 0 * level,
    )
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), found)


@compiled(TINY_STEPS)
def _paths(given: tuple, shocks: Array, well: Well) -> Paths:
    return jax.lax.map(lambda own: _of_a_stratum(own, shocks, well), given)


def members(points: Points, series: int) -> np.ndarray:
    """The points of one series, without any padding."""
    happens = points.first | (points.step > 0) | (points.row >= 0) | (points.event >= 0)
    return np.flatnonzero((points.series == series) & happens)


def paths_of(posterior: Posterior, draws: Draws, series: int, seed: int) -> Paths:
    """Given the coefficients the series are independent, so each is drawn when it is wanted."""
    (points, frame, priors), modes = posterior.well, posterior.modes
    own = np.flatnonzero(points.series == series)
    own = own[: np.searchsorted(own, members(points, series)[-1]) + 1]
    padded = points.at(own).padded()
    at = own[np.minimum(np.arange(len(padded.time)), len(own) - 1)]
    real = np.arange(len(at)) < len(own)

    steps = stratum(priors.steps, at)
    steps = steps._replace(mean=steps.mean * real[:, None], scale=steps.scale * real[:, None])
    of_points = {
        name: getattr(modes.state, name)[:, at]
        for name in ("path", "step_weights", "leverage", "determined", "damped")
    }
    state: State = modes.state._replace(**of_points)
    normal = Weighed(
        np.where(real, modes.weighed.precision[:, at], 1e-15), real * modes.weighed.residual[:, at]
    )

    # Each stratum is given room for as many draws as the largest has.
    order = np.argsort(draws.stratum, kind="stable")
    counts = np.bincount(draws.stratum, minlength=len(modes.root))
    usual = int(np.ceil(np.diff(STRATA).max() * len(order))) + 1
    room = usual if counts.max() <= usual else len(order)
    first = np.cumsum(counts) - counts
    picked = order[np.minimum(first[:, None] + np.arange(room), len(order) - 1)]
    changes = draws.coefficients[picked] - modes.state.coefficients[:, None]
    given = state, posterior.nodes, normal, changes, draws.scale[picked]
    shocks = normals(seed, 10 + series, len(at), 1 + state.path.shape[2], room)
    with jax.enable_x64(True):
        found = _paths(given, shocks, Well(padded, frame, priors._replace(steps=steps)))
    place = np.argsort(order) - first[draws.stratum]
    kept = np.isin(own, members(points, series))
    return Paths(*(np.asarray(x)[draws.stratum, place, : len(own)][:, kept] for x in found))
